"""Choosing and checking the step of the binomial method, by comparing its mean-field map with the ODE."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace

import numpy as np

from epigas.errors import InputError
from epigas.kernels.core.state import RUNNING, Batch, new_run
from epigas.kernels.core.table import PROGRESSION
from epigas.kernels.stochastic.binomial import FEW_INFECTED, binomial_runs
from epigas.schema.base import Notice
from epigas.solvers.costs import event_seconds
from epigas.solvers.ode import solve_ode
from epigas.solvers.trajectory import Trajectory, attack_rate
from epigas.system.system import System

Reproduction = Callable[[System], float | None]  # the people whom one case infects at the start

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


def default_step(system: System, reproduction: Reproduction) -> float:
    """The longest power of two that is accurate.

    It is chosen without the interventions, so that a scenario shares its runs with its baseline until they
    start, and with half of each tolerance to spare for them.
    """
    system = _with_a_case(system.plain)
    longest = max(1.0, system.duration / 100_000)
    step = 2.0 ** math.floor(math.log2(min(longest, 0.25 / max(_fastest_exit(system), 1e-30))))
    truth = _truth(system)
    for _ in range(12):
        gap = _gap(system, truth, step, FEW_INFECTED, reproduction)
        if gap is None or (gap.within(0.5) and gap.peak_height <= 0.05):
            break
        step /= 2
    return step


def _with_a_case(system: System) -> System:
    """A scenario whose cases are all imported later needs one now, to have an epidemic to judge by."""
    structure, people = system.structure, system.population
    if system.count(structure.carriers).any() or not structure.infections:
        return system
    case = np.minimum(1.0, people.initial[structure.untouched]) * (
        np.arange(len(people.sizes)) == people.sizes.argmax()
    )
    moved = {structure.untouched: people.initial[structure.untouched] - case, min(structure.infectious): case}
    return replace(system, population=replace(people, initial=people.initial | moved))


def step_warnings(system: System, step: float, exact_below: int, reproduction: Reproduction) -> list[Notice]:
    warnings = []
    gap = _gap(system, _truth(system), step, exact_below, reproduction)
    if gap is not None and not gap.within(1):
        message = (
            f"A step of {step:g} days is too long for these rates. Against the ODE it moves the attack rate by about "
            f"{gap.attack_rate:.3f} and the peak time by {gap.peak_time:.1%}, and it moves the chance of early "
            f"extinction by {gap.extinction:.3f}. Give a shorter step, or use the exact method."
        )
        warnings.append(Notice(code="step_too_long", message=message))
    steps = system.output_step / step
    if steps < 50 and abs(steps - round(steps)) > 1e-6:
        message = (
            f"Some output times fall between steps of {step:g} days, and show the state after the step before. "
            "Give a step that divides output_step."
        )
        warnings.append(Notice(code="output_between_steps", message=message))
    return warnings


def _fastest_exit(system: System) -> float:
    reactions = system.table.reactions
    exits = reactions["kind"] == PROGRESSION
    totals = (np.bincount(reactions["source"], rates * exits).max() for rates in system.table.rates)
    return float(max(totals))


def _truth(system: System) -> Trajectory | None:
    try:
        return solve_ode(system, np.array([0, system.duration]), seconds=2)
    except InputError:
        return None


def _gap(
    system: System, truth: Trajectory | None, step: float, exact_below: int, reproduction: Reproduction
) -> _Gap | None:
    """None if there is no ODE solution to compare with."""
    if truth is None:
        return None
    if system.duration / step * 4 * event_seconds(system) > _CHECK_SECONDS:
        # The errors are in proportion to the step, so a longer one that is affordable tells them.
        longer = _gap(system, truth, 2 * step, exact_below, reproduction)
        return longer and _Gap(*(each / 2 for each in astuple(longer)))
    schedule = system.schedule(np.array([0, system.duration]), 1 / step)
    run = new_run(system.table, schedule, system.layout.size, np.zeros(3))
    batch = Batch(0, 0, 0, system.start, np.empty((1, *truth.states.shape)), np.empty((1, *truth.peaks.shape)))
    binomial_runs(system.table, schedule, run, batch, step)
    if run.now["status"][0] != RUNNING:
        return None
    mapped = Trajectory(batch.states[0], truth.gauges, batch.peaks[0], [], 0)
    (height, moment), (true_height, true_moment) = mapped.peaks[0], truth.peaks[0]
    # Triggers make many peaks of one height, and a plateau has no peak: neither has a time to compare.
    final = truth.states[-1, : system.layout.people] @ system.layout.slots["infectious"]
    timeless = system.phases.triggered or final > true_height * (1 - 1e-6)
    return _Gap(
        attack_rate=abs((attack_rate(system, mapped) or 0) - (attack_rate(system, truth) or 0)),
        peak_time=0.0
        if timeless
        else abs(moment - true_moment) / max(true_moment, 1 / max(_fastest_exit(system), 1e-30)),
        peak_height=abs(height - true_height) / max(true_height, 1e-30),
        extinction=_extinction_gap(system, step, exact_below, reproduction),
    )


def _extinction_gap(system: System, step: float, exact_below: int, reproduction: Reproduction) -> float:
    """A step thins the variance of a case's offspring by the factor 1 − γ step / 2, and lines survive more."""
    offspring = reproduction(system)
    if not offspring or offspring <= 1:
        return 0.0
    cases = float(system.first_cases.sum())
    dying_out = offspring ** -max(cases, exact_below)
    return float(dying_out - dying_out ** (1 / max(0.5, 1 - step * _fastest_exit(system) / 2)))
