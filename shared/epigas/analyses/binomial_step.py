"""Choosing and checking the step of the binomial method, by comparing its mean-field map with the ODE."""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from epigas.analyses.sampler import event_seconds
from epigas.errors import InputError
from epigas.kernels.binomial import FEW_INFECTED, binomial_runs
from epigas.kernels.run import RUNNING, Batch, new_run
from epigas.kernels.table import PROGRESSION
from epigas.models.basic_theory import attack_rate
from epigas.models.course import Course, follow
from epigas.models.generations import reproduction_number
from epigas.models.setup import Setup
from epigas.schema.base import Notice

_CHECK_SECONDS = 0.1  # no single map may cost more


@dataclass(frozen=True)
class _Gap:
    """How far the map is from the ODE."""

    attack_rate: float
    peak_time: float  # relative
    peak_height: float  # relative
    extinction: float

    def within(self, share: float) -> bool:
        return self.attack_rate <= 0.005 * share and self.peak_time <= 0.02 * share and self.extinction <= 0.01


def default_step(setup: Setup) -> float:
    """The longest power of two that is accurate.

    It is chosen without the interventions, so that a scenario shares its runs with its baseline until they
    start, and with half of each tolerance to spare for them.
    """
    setup = _with_a_case(setup.plain)
    longest = max(1.0, setup.duration / 100_000)
    step = 2.0 ** math.floor(math.log2(min(longest, 0.25 / max(_fastest_exit(setup), 1e-30))))
    truth = _truth(setup)
    for _ in range(12):
        gap = _gap(setup, truth, step, FEW_INFECTED)
        if gap is None or (gap.within(0.5) and gap.peak_height <= 0.05):
            break
        step /= 2
    return step


def _with_a_case(setup: Setup) -> Setup:
    """A scenario whose cases are all imported later needs one now, to have an epidemic to judge by."""
    structure, people = setup.structure, setup.people
    if setup.count(structure.carriers).any() or not structure.infections:
        return setup
    case = np.minimum(1.0, people.initial[structure.untouched]) * (
        np.arange(len(people.sizes)) == people.sizes.argmax()
    )
    moved = {structure.untouched: people.initial[structure.untouched] - case, min(structure.infectious): case}
    return replace(setup, people=replace(people, initial=people.initial | moved))


def step_warnings(setup: Setup, step: float, exact_below: int) -> list[Notice]:
    warnings = []
    gap = _gap(setup, _truth(setup), step, exact_below)
    if gap is not None and not gap.within(1):
        message = (
            f"A step of {step:g} days is too long for these rates. Against the ODE it moves the attack rate by about "
            f"{gap.attack_rate:.3f} and the peak time by {gap.peak_time:.1%}, and it moves the chance of early "
            f"extinction by {gap.extinction:.3f}. Give a shorter step, or use the exact method."
        )
        warnings.append(Notice(code="step_too_long", message=message))
    steps = setup.output_step / step
    if steps < 50 and abs(steps - round(steps)) > 1e-6:
        message = (
            f"Some output times fall between steps of {step:g} days, and show the state after the step before. "
            "Give a step that divides output_step."
        )
        warnings.append(Notice(code="output_between_steps", message=message))
    return warnings


def _fastest_exit(setup: Setup) -> float:
    reactions = setup.table.reactions
    exits = reactions["kind"] == PROGRESSION
    totals = (np.bincount(reactions["source"], rates * exits).max() for rates in setup.table.rates)
    return float(max(totals))


def _truth(setup: Setup) -> Course | None:
    try:
        return follow(setup, np.array([0, setup.duration]), seconds=2)
    except InputError:
        return None


def _gap(setup: Setup, truth: Course | None, step: float, exact_below: int) -> _Gap | None:
    """None if there is no ODE solution to compare with."""
    if truth is None:
        return None
    if setup.duration / step * 4 * event_seconds(setup) > _CHECK_SECONDS:
        # The errors are in proportion to the step, so a longer one that is affordable tells them.
        longer = _gap(setup, truth, 2 * step, exact_below)
        return longer and _Gap(*(each / 2 for each in astuple(longer)))
    schedule = setup.schedule(np.array([0, setup.duration]), 1 / step)
    run = new_run(setup.table, schedule, setup.layout.size, np.zeros(3))
    batch = Batch(0, 0, 0, setup.start, np.empty((1, *truth.states.shape)), np.empty((1, *truth.peaks.shape)))
    binomial_runs(setup.table, schedule, run, batch, step)
    if run.now["status"][0] != RUNNING:
        return None
    mapped = Course(batch.states[0], truth.gauges, batch.peaks[0], [], 0)
    (height, moment), (true_height, true_moment) = mapped.peaks[0], truth.peaks[0]
    # Triggers make many peaks of one height, and a plateau has no peak: neither has a time to compare.
    final = truth.states[-1, : setup.layout.people] @ setup.layout.slots["infectious"]
    timeless = setup.regimes.triggered or final > true_height * (1 - 1e-6)
    return _Gap(
        attack_rate=abs((attack_rate(setup, mapped) or 0) - (attack_rate(setup, truth) or 0)),
        peak_time=0.0
        if timeless
        else abs(moment - true_moment) / max(true_moment, 1 / max(_fastest_exit(setup), 1e-30)),
        peak_height=abs(height - true_height) / max(true_height, 1e-30),
        extinction=_extinction_gap(setup, step, exact_below),
    )


def _extinction_gap(setup: Setup, step: float, exact_below: int) -> float:
    """A step thins the variance of a case's offspring by the factor 1 − γ step / 2, and lines survive more."""
    reproduction = reproduction_number(setup)
    if not reproduction or reproduction <= 1:
        return 0.0
    cases = float(setup.first_cases.sum())
    dying_out = reproduction ** -max(cases, exact_below)
    return float(dying_out - dying_out ** (1 / max(0.5, 1 - step * _fastest_exit(setup) / 2)))
