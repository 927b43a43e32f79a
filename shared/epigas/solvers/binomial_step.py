"""Choosing and checking the step of the binomial method, by comparing its mean-field map with the ODE."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.kernels.core.table import PROGRESSION
from epigas.schema.base import Notice
from epigas.schema.notices import warning
from epigas.solvers.binomial import MeanFieldMap
from epigas.solvers.costs import binomial_step_seconds, event_seconds
from epigas.solvers.failures import BadRateError
from epigas.solvers.ode import solve_ode
from epigas.solvers.trajectory import Trajectory, attack_rate
from epigas.system.equations import FASTEST_EXIT
from epigas.system.observables import observables_of
from epigas.system.system import System

Reproduction = Callable[[System], float | None]  # the people whom one case infects at the start

_CHECK_SECONDS = 0.1  # the most that one run of the mean-field map may cost
_RUN_SECONDS = 1.0  # the default step is not shortened to make a run cost more
_PROBES, _PROBED_CELLS = 512, 500_000
_FEW_PEOPLE = 20  # a smaller series is judged as if it were this large, since chance outweighs the step there
_HALVINGS, _HALVINGS_FOR_SERIES = 12, 4


@dataclass(frozen=True)
class _Gap:
    """How far the map is from the ODE."""

    attack_rate: float
    peak_time: float  # relative
    extinction: float
    series: float  # the largest error in any series, relative to its maximum between the same two interventions
    worst_series: str

    def halved(self) -> "_Gap":
        return _Gap(self.attack_rate / 2, self.peak_time / 2, self.extinction / 2, self.series / 2, self.worst_series)

    def figures_within(self, share: float) -> bool:
        return self.attack_rate <= 0.005 * share and self.peak_time <= 0.02 * share and self.extinction <= 0.01

    def series_within(self, share: float) -> bool:
        return self.series <= 0.05 * share


class StepCheck:
    """The errors that steps of different lengths make in one system."""

    def __init__(self, system: System, exact_below: int, reproduction: Reproduction) -> None:
        self._system, self._exact_below, self._reproduction = system, exact_below, reproduction
        self._observables = observables_of(system)
        self._steady_exit, self._fastest_exit = _fastest_exits(system)
        self._truths: dict[bytes, Trajectory | None] = {}
        self._gaps: dict[float, _Gap | None] = {}

    def default_step(self) -> float:
        """The longest power of two that is accurate, as far as that is affordable.

        It is chosen without the interventions, with half of each tolerance to spare for them, and is then shortened
        only if they need it. So a scenario usually shares its runs with its baseline until they start.
        """
        plain = _with_a_case(self._system.plain)
        alone = self
        with suppress(BadRateError):  # the interventions may be what keeps a rate in range
            alone = self if plain is self._system else StepCheck(plain, self._exact_below, self._reproduction)
        longest = max(1.0, plain.duration / 100_000)
        step = 2.0 ** math.floor(math.log2(min(longest, 0.25 / alone._steady_exit)))
        while step * alone._fastest_exit > 0.25 and self._affords(step / 2):
            step /= 2
        step, spare = alone._shortened(step, 0.5, _HALVINGS_FOR_SERIES)
        while step * self._fastest_exit > 1 and self._affords(step / 2):
            step /= 2
        return self._shortened(step, 1.0, spare)[0]

    def warnings(self, step: float) -> list[Notice]:
        warnings, gap, reasons = [], self._gap(step), []
        details: dict[str, object] = {}
        if step * self._fastest_exit > 1 + 1e-9:
            reasons.append(
                f"Nobody can stay for less than a step, but one stay lasts {1 / self._fastest_exit:.3g} days."
            )
            details["shortest_stay"] = 1 / self._fastest_exit
        if gap is not None and not (gap.figures_within(1) and gap.series_within(1)):
            reasons.append(
                f"Against the ODE it moves the attack rate by about {gap.attack_rate:.3f}, the peak time by "
                f"{gap.peak_time:.1%} and {gap.worst_series} by up to {gap.series:.0%}, and it moves the chance of "
                f"early extinction by {gap.extinction:.3f}."
            )
            details |= {
                "attack_rate_error": gap.attack_rate,
                "peak_time_error": gap.peak_time,
                "series": gap.worst_series,
                "series_error": gap.series,
                "extinction_error": gap.extinction,
            }
        if reasons:
            message = f"A step of {step:g} days is too long for these rates. {' '.join(reasons)}"
            remedy = "Give a shorter step, or use the exact method."
            warnings.append(warning("step_too_long", f"{message} {remedy}", "/method", step=step, **details))
        steps = self._system.output_step / step
        if steps < 50 and abs(steps - round(steps)) > 1e-6:
            message = (
                f"Some output times fall between steps of {step:g} days, and show the state after the step before. "
                "Give a step that divides output_step."
            )
            warnings.append(warning("output_between_steps", message, "/method", step=step))
        return warnings

    def _affords(self, step: float) -> bool:
        return self._system.duration / step * binomial_step_seconds(self._system) <= _RUN_SECONDS

    def _shortened(self, step: float, share: float, spare: int) -> tuple[float, int]:
        """Halve a step until its errors are within `share` of the tolerances.

        At most `spare` halvings are made for the sake of the series alone. Returns the step, and how many of those
        remain.
        """
        for _ in range(_HALVINGS):
            gap = self._gap(step)
            if gap is None or not self._affords(step / 2):
                break
            if gap.figures_within(share):
                if gap.series_within(share) or not spare:
                    break
                spare -= 1
            step /= 2
        return step, spare

    def _gap(self, step: float) -> _Gap | None:
        """None if there is no ODE solution to compare with."""
        if step not in self._gaps:
            if self._system.duration / step * 4 * event_seconds(self._system) <= _CHECK_SECONDS:
                self._gaps[step] = self._measured_gap(step)
            elif (longer := self._gap(2 * step)) is None:
                self._gaps[step] = None
            else:  # the errors are in proportion to the step, so a longer one that is affordable tells them
                self._gaps[step] = longer.halved()
        return self._gaps[step]

    def _probes(self, step: float) -> Floats:
        """The times at which to compare the map with the ODE, evenly spaced on the grid of steps.

        Where they are over a day apart, more are added just after each start and end of an intervention.
        """
        duration = self._system.duration
        probes = min(_PROBES, max(16, _PROBED_CELLS // len(self._observables.terms.rises)))
        spacing = step * 2 ** max(0, math.ceil(math.log2(duration / probes / step)))
        delays = 2.0 ** np.arange(math.ceil(math.log2(spacing)) + 1) - 1 if spacing > 1 else np.zeros(0)
        closer = np.add.outer(_edges(self._system)[1:], delays).ravel()[:probes]
        times = np.union1d(np.arange(0, duration, spacing), np.floor(closer / step) * step)
        return np.append(times[times < duration * (1 - 1e-9)], duration)

    def _measured_gap(self, step: float) -> _Gap | None:
        system = self._system
        times = self._probes(step)
        try:
            if (key := times.tobytes()) not in self._truths:
                self._truths[key] = None
                self._truths[key] = solve_ode(system, times, seconds=2)
            solver = MeanFieldMap(system, times, step)
            mapped = solver.advance(solver.start(None, range(1)), system.duration)
        except InputError:
            return None
        if (truth := self._truths[key]) is None:
            return None
        (height, moment), (true_height, true_moment) = mapped.peaks[0, 0], truth.peaks[0]
        # Triggers make many peaks of one height, and a plateau has no peak: neither has a time to compare.
        final = truth.states[-1, : system.layout.people] @ system.layout.slots["infectious"]
        timeless = system.phases.triggered or final > true_height * (1 - 1e-6)
        peak = abs(height - true_height) / max(true_height, _FEW_PEOPLE), "the peak"
        return _Gap(
            abs(attack_rate(system, mapped.states[0, -1]) - attack_rate(system, truth.states[-1])),
            0.0 if timeless else abs(moment - true_moment) / max(true_moment, 1 / self._fastest_exit),
            self._extinction_gap(step),
            *max(peak, self._series_gap(times, mapped.states, truth.states[None], step)),
        )

    def _series_gap(self, times: Floats, mapped: Floats, true: Floats, step: float) -> tuple[float, str]:
        system, observables = self._system, self._observables
        mapped, true = (observables.series(states)[..., 0] for states in (mapped, true))
        batch = sum(each.count / (each.end - each.start) * step for each in system.moves if each.end > each.start)
        if system.phases.triggered:  # their cycles drift apart, as those of any two runs do
            errors, sizes = np.abs((mapped - true).mean(axis=2, keepdims=True)), true.mean(axis=2, keepdims=True)
        else:
            edges = times.searchsorted(_edges(system))
            edges = np.unique(edges[edges < len(times)])
            errors, sizes = (np.maximum.reduceat(each, edges, axis=2) for each in (np.abs(mapped - true), true))
        gaps = ((errors - batch).clip(0) / np.maximum(sizes, _FEW_PEOPLE)).max(axis=2)
        scope, row = np.unravel_index(gaps.argmax(), gaps.shape)
        return float(gaps.max()), observables.names[row] + (f" in {observables.groups[scope - 1]}" if scope else "")

    def _extinction_gap(self, step: float) -> float:
        """How much a step lowers the chance of early extinction.

        It scales the variance of a case's offspring by 1 − γ step / 2, so chains of infection survive more often.
        """
        offspring = self._reproduction(self._system)
        if not offspring or offspring <= 1:
            return 0.0
        dying_out = offspring ** -max(float(self._system.first_cases.sum()), self._exact_below)
        return float(dying_out - dying_out ** (1 / max(0.5, 1 - step * self._fastest_exit / 2)))


def _edges(system: System) -> Floats:
    """Time 0, and each time at which a change or a move starts or ends."""
    return np.unique([*system.phases.starts, *(time for each in system.moves for time in (each.start, each.end))])


def _with_a_case(system: System) -> System:
    """The system, given one initial case if it has none, so that there is an epidemic to judge a step by."""
    structure, population = system.structure, system.population
    infectious, susceptible = structure.infectious - structure.outside, structure.untouched[0]
    if system.count(structure.carriers).any() or not infectious:
        return system
    largest = np.arange(len(population.sizes)) == population.sizes.argmax()
    case = np.minimum(1.0, population.initial[susceptible]) * largest
    moved = {susceptible: population.initial[susceptible] - case, min(infectious): case}
    return replace(system, population=replace(population, initial=population.initial | moved))


def _fastest_exits(system: System) -> tuple[float, float]:
    """The highest rate of progression out of any slot in any phase: from constant rates alone, and from all."""
    reactions = system.table.reactions
    exits = reactions["kind"] == PROGRESSION
    varying = np.isin(
        np.arange(len(reactions)) % len(system.layout.steps), list(system.equations.rates) if system.equations else []
    )
    steady = max(np.bincount(reactions["source"], rates * (exits & ~varying)).max() for rates in system.table.rates)
    steady = max(float(steady), 1e-30)
    return steady, max(steady, _fastest_seen(system) if varying.any() else 0.0)


def _fastest_seen(system: System) -> float:
    """The highest rate of progression out of any slot along the ODE's solution, ignoring nearly empty slots.

    It raises BadRateError if a rate turns negative or undefined on the way.
    """
    reactions, slots = system.table.reactions, system.layout.people
    times = np.linspace(0, system.duration, min(_PROBES, max(16, _PROBED_CELLS // len(reactions))))
    try:
        course = solve_ode(system, times, seconds=2, flows=True)
    except BadRateError:
        raise
    except InputError:
        return 0.0
    assert course.flows is not None
    people, exits = course.states[:, :slots], reactions["kind"] == PROGRESSION
    leaving = np.array([np.bincount(reactions["source"][exits], flows[exits], slots) for flows in course.flows])
    counted = people > np.maximum(0.05 * people.max(axis=0), 1e-6)
    counted &= leaving < FASTEST_EXIT / 2 * people  # a flow that empties its source at once does so at any step
    return float((leaving[counted] / people[counted]).max(initial=0.0))
