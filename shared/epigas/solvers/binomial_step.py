"""Choose and check the time step of the binomial method, by comparing its mean-field map with the ODE.

A step biases the runs, since rates are held fixed throughout it. The *mean-field map* takes the same steps with each
random draw replaced by its mean, so its difference from the ODE's solution shows that bias without any noise.
`methods/binomial.py` asks a `StepCheck` for a default step, and for warnings about whichever step is used.

The errors are of two kinds. The *figures* are three single numbers: the attack rate, the time of the peak and the
chance of early extinction. The *series* are all the curves that an answer reports, which are held to a looser
tolerance.

A *system* is a model with its population and interventions, as arrays. A *move* is an intervention that takes people
from one compartment to another, as vaccination does. A *triggered* intervention switches at a threshold.
"""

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
from epigas.solvers.base import is_whole_steps
from epigas.solvers.binomial import MeanFieldMap
from epigas.solvers.costs import binomial_step_seconds, event_seconds
from epigas.solvers.failures import BadRateError
from epigas.solvers.ode import solve_ode
from epigas.solvers.state import Recorded
from epigas.solvers.trajectory import Trajectory, attack_rate
from epigas.system.equations import FASTEST_EXIT
from epigas.system.observables import observables_of
from epigas.system.system import System

Reproduction = Callable[[System], float | None]  # gives the people whom one case infects at the start

# The numbers below were all chosen by judgement. The first are the errors that a step may make. Halving them doubles
# the cost of a run.
_ATTACK_RATE_TOLERANCE = 0.005  # as a share of the population
_PEAK_TIME_TOLERANCE = 0.02  # relative
_EXTINCTION_TOLERANCE = 0.01  # as a chance
_SERIES_TOLERANCE = 0.05  # relative
_FEW_PEOPLE = 20  # errors in a smaller series are taken relative to this, since chance outweighs the step there

# These guide the search for a default step.
_STEP_PER_STAY = 0.25  # it starts at no more than this share of the shortest mean stay in a compartment
_STEPS_IN_LONG_RUN = 100_000  # and at no more than a day, unless a run would then have more steps than this
_MOST_HALVINGS = 12
_MOST_HALVINGS_FOR_SERIES = 4  # where the figures are already accurate
_RUN_SECONDS = 1.0  # the default step is not shortened if one run would then cost more than this

# These bound the cost of a check. A *probe* is a time at which the map is compared with the ODE.
_MAP_SECONDS = 0.1  # the most that one run of the mean-field map may cost
_MAP_STEP_IN_EVENTS = 4  # the rough cost of one of its steps
_SOLVE_SECONDS = 2  # the most that one solve of the ODE may cost
_FEWEST_PROBES = 16
_MOST_PROBES = 512
_MOST_PROBED_VALUES = 500_000  # over all probes

_MANY_STEPS_PER_OUTPUT = 50  # with so many, an output that is up to a step early is not worth a warning
_NEARLY_EMPTY_SHARE = 0.05  # of a compartment's own peak; rates of exit from an emptier one do not limit the step
_NEARLY_EMPTY_PEOPLE = 1e-6
_SLOWEST_EXIT = 1e-30  # per day; it keeps the mean stay finite where nobody ever leaves
_ROUNDING = 1e-9  # relative
_ODE_ACCURACY = 1e-6  # relative


@dataclass(frozen=True)
class _Errors:
    """How far the mean-field map is from the ODE, at one step."""

    attack_rate: float
    peak_time: float  # relative
    extinction: float
    series: float  # the largest error in any series, relative to its maximum between the same two interventions
    worst_series: str

    def halved(self) -> "_Errors":
        return _Errors(
            self.attack_rate / 2, self.peak_time / 2, self.extinction / 2, self.series / 2, self.worst_series
        )

    def figures_within(self, tolerance_share: float) -> bool:
        """Say whether the figures' errors are within a share of their tolerances. Extinction's is never reduced."""
        return (
            self.attack_rate <= _ATTACK_RATE_TOLERANCE * tolerance_share
            and self.peak_time <= _PEAK_TIME_TOLERANCE * tolerance_share
            and self.extinction <= _EXTINCTION_TOLERANCE
        )

    def series_within(self, tolerance_share: float) -> bool:
        return self.series <= _SERIES_TOLERANCE * tolerance_share


class StepCheck:
    """Measures the errors that steps of different lengths make in one system, and remembers them."""

    def __init__(self, system: System, exact_below: int, reproduction: Reproduction) -> None:
        """While fewer than `exact_below` people are infected, the solver goes event by event, and makes no error."""
        self._system = system
        self._exact_below = exact_below
        self._reproduction = reproduction
        self._observables = observables_of(system)
        self._fastest_constant_exit, self._fastest_exit = _fastest_exits(system)
        self._solution_by_probes: dict[bytes, Trajectory | None] = {}
        self._errors_by_step: dict[float, _Errors | None] = {}

    def default_step(self) -> float:
        """Find the longest power of two that is accurate, as far as that is affordable.

        The step is chosen without the interventions, and within half of the tolerances, to leave room for them. It is
        then shortened only if the interventions need it. So a scenario usually has the same step as its *baseline*,
        which has no interventions, and hence the same runs until the first intervention starts.
        """
        baseline_system = _with_a_case(self._system.without_interventions)
        baseline = self
        if baseline_system is not self._system:
            with suppress(BadRateError):  # the interventions may be what keeps a rate in range
                baseline = StepCheck(baseline_system, self._exact_below, self._reproduction)

        longest = max(1.0, baseline_system.duration / _STEPS_IN_LONG_RUN)
        longest = min(longest, _STEP_PER_STAY / baseline._fastest_constant_exit)
        step = 2.0 ** math.floor(math.log2(longest))
        while step * baseline._fastest_exit > _STEP_PER_STAY and self._is_affordable(step / 2):
            step /= 2
        step, series_halvings = baseline._shortened(step, 0.5, _MOST_HALVINGS_FOR_SERIES)

        while step * self._fastest_exit > 1 and self._is_affordable(step / 2):  # no stay can be shorter than a step
            step /= 2
        step, _ = self._shortened(step, 1.0, series_halvings)
        return step

    def warnings(self, step: float) -> list[Notice]:
        """Warn if a step is too long, or does not divide the interval between outputs."""
        warnings = self._too_long_warnings(step)
        output_step = self._system.output_step
        if output_step / step < _MANY_STEPS_PER_OUTPUT and not is_whole_steps(output_step, step):
            message = (
                f"Some output times fall between steps of {step:g} days, and show the state after the step before. "
                "Give a step that divides output_step."
            )
            warnings.append(warning("output_between_steps", message, "/method", step=step))
        return warnings

    def _too_long_warnings(self, step: float) -> list[Notice]:
        reasons = []
        details: dict[str, object] = {}
        if step * self._fastest_exit > 1 + _ROUNDING:
            shortest_stay = 1 / self._fastest_exit
            reasons.append(f"Nobody can stay for less than a step, but one stay lasts {shortest_stay:.3g} days.")
            details["shortest_stay"] = shortest_stay
        errors = self._errors(step)
        if errors is not None and not (errors.figures_within(1) and errors.series_within(1)):
            reasons.append(
                f"Against the ODE it moves the attack rate by about {errors.attack_rate:.3f}, the peak time by "
                f"{errors.peak_time:.1%} and {errors.worst_series} by up to {errors.series:.0%}, and it moves the "
                f"chance of early extinction by {errors.extinction:.3f}."
            )
            details |= {
                "attack_rate_error": errors.attack_rate,
                "peak_time_error": errors.peak_time,
                "series": errors.worst_series,
                "series_error": errors.series,
                "extinction_error": errors.extinction,
            }
        if not reasons:
            return []
        message = f"A step of {step:g} days is too long for these rates. {' '.join(reasons)}"
        remedy = "Give a shorter step, or use the exact method."
        return [warning("step_too_long", f"{message} {remedy}", "/method", step=step, **details)]

    def _is_affordable(self, step: float) -> bool:
        return self._system.duration / step * binomial_step_seconds(self._system) <= _RUN_SECONDS

    def _shortened(self, step: float, tolerance_share: float, series_halvings: int) -> tuple[float, int]:
        """Halve a step until its errors are within a share of the tolerances.

        At most `series_halvings` are made for the sake of the series alone. Returns the step, and how many of those
        remain.
        """
        for _ in range(_MOST_HALVINGS):
            errors = self._errors(step)
            if errors is None or not self._is_affordable(step / 2):
                break
            if errors.figures_within(tolerance_share):
                if errors.series_within(tolerance_share) or not series_halvings:
                    break
                series_halvings -= 1
            step /= 2
        return step, series_halvings

    def _errors(self, step: float) -> _Errors | None:
        """Give a step's errors, or None if there is no solution of the ODE to compare with."""
        if step not in self._errors_by_step:
            map_seconds = self._system.duration / step * _MAP_STEP_IN_EVENTS * event_seconds(self._system)
            if map_seconds <= _MAP_SECONDS:
                self._errors_by_step[step] = self._measured_errors(step)
            else:  # the errors are in proportion to the step, so they are half those of a step twice as long
                of_longer = self._errors(2 * step)
                self._errors_by_step[step] = None if of_longer is None else of_longer.halved()
        return self._errors_by_step[step]

    def _measured_errors(self, step: float) -> _Errors | None:
        system = self._system
        times = self._probe_times(step)
        try:
            solution = self._solution_at(times)
            solver = MeanFieldMap(system, times, step)
            mapped = solver.advance(solver.start(parameters=None, runs=range(1)), system.duration)
        except InputError:
            return None
        if solution is None:
            return None

        height, _ = mapped.peaks[0, 0]
        true_height, _ = solution.peaks[0]
        height_error = abs(height - true_height) / max(true_height, _FEW_PEOPLE)
        series_error, worst_series = max((height_error, "the peak"), self._series_error(times, mapped, solution, step))
        return _Errors(
            attack_rate=abs(attack_rate(system, mapped.states[0, -1]) - attack_rate(system, solution.states[-1])),
            peak_time=self._peak_time_error(mapped, solution),
            extinction=self._extinction_error(step),
            series=series_error,
            worst_series=worst_series,
        )

    def _solution_at(self, times: Floats) -> Trajectory | None:
        """Solve the ODE, once for each set of times. A failure is raised the first time, and gives None after that."""
        key = times.tobytes()
        if key not in self._solution_by_probes:
            self._solution_by_probes[key] = None
            self._solution_by_probes[key] = solve_ode(self._system, times, seconds=_SOLVE_SECONDS)
        return self._solution_by_probes[key]

    def _probe_times(self, step: float) -> Floats:
        """Choose the times at which to compare the map with the ODE, evenly spaced on the grid of steps.

        Where they are over a day apart, more are added 0, 1, 3, 7, … days after each start and end of an intervention.
        """
        duration = self._system.duration
        count = _probe_count(len(self._observables.terms.rises))  # `rises` has an entry for each series
        doublings = max(0, math.ceil(math.log2(duration / count / step)))
        spacing = step * 2**doublings
        delays = 2.0 ** np.arange(math.ceil(math.log2(spacing)) + 1) - 1 if spacing > 1 else np.zeros(0)
        after_edges = np.add.outer(_edges(self._system)[1:], delays).ravel()[:count]
        times = np.union1d(np.arange(0, duration, spacing), np.floor(after_edges / step) * step)
        return np.append(times[times < duration * (1 - _ROUNDING)], duration)

    def _peak_time_error(self, mapped: Recorded, solution: Trajectory) -> float:
        """Give the shift in the time of the peak, relative to that time or to the shortest stay, if that is longer."""
        layout = self._system.layout
        _, time = mapped.peaks[0, 0]
        true_height, true_time = solution.peaks[0]
        finally_infectious = solution.states[-1, : layout.people] @ layout.slots["infectious"]
        # Interventions that switch on and off make many peaks of one height, and a plateau has no peak.
        if self._system.phases.triggered or finally_infectious > true_height * (1 - _ODE_ACCURACY):
            return 0.0
        error: float = abs(time - true_time) / max(true_time, 1 / self._fastest_exit)
        return error

    def _series_error(self, times: Floats, mapped: Recorded, solution: Trajectory, step: float) -> tuple[float, str]:
        """Give the largest relative error in any series, and that series' name."""
        system, observables = self._system, self._observables
        # These are [scope, series, time], where scope 0 is the whole population and the rest are its groups.
        mapped_series = observables.series(mapped.states)[..., 0]
        true_series = observables.series(solution.states[None])[..., 0]
        differences = mapped_series - true_series
        if system.phases.triggered:
            # The cycles of switching on and off fall out of step, as those of any two runs do, so only the means can be
            # compared.
            errors = np.abs(differences.mean(axis=2, keepdims=True))
            sizes = true_series.mean(axis=2, keepdims=True)
        else:
            # Each stretch between interventions is judged on its own scale.
            stretch_starts = times.searchsorted(_edges(system))
            stretch_starts = np.unique(stretch_starts[stretch_starts < len(times)])
            errors = np.maximum.reduceat(np.abs(differences), stretch_starts, axis=2)
            sizes = np.maximum.reduceat(true_series, stretch_starts, axis=2)

        # A move that is spread over time comes in one batch a step, so an error of that many people is excused.
        batch = sum(move.count / (move.end - move.start) * step for move in system.moves if move.end > move.start)
        relative_errors = ((errors - batch).clip(min=0) / np.maximum(sizes, _FEW_PEOPLE)).max(axis=2)
        scope, series = np.unravel_index(relative_errors.argmax(), relative_errors.shape)
        name = observables.names[series]
        if scope:
            name += f" in {observables.groups[scope - 1]}"
        return float(relative_errors.max()), name

    def _extinction_error(self, step: float) -> float:
        """Give how much a step lowers the chance of early extinction, which is R^−cases in continuous time.

        R is the reproduction number at the start. A step scales the variance of a case's offspring by 1 − γ step / 2,
        where γ is the fastest rate of progression, so chains of infection survive more often. The logarithm of the
        chance of extinction is taken to be in inverse proportion to that variance.
        """
        reproduction_number = self._reproduction(self._system)
        if not reproduction_number or reproduction_number <= 1:
            return 0.0
        cases = max(float(self._system.first_cases.sum()), self._exact_below)
        extinction = reproduction_number**-cases
        variance_ratio = max(0.5, 1 - step * self._fastest_exit / 2)  # it is 0.5 where a stay is a single step
        return float(extinction - extinction ** (1 / variance_ratio))


def _probe_count(values_per_probe: int) -> int:
    return min(_MOST_PROBES, max(_FEWEST_PROBES, _MOST_PROBED_VALUES // values_per_probe))


def _edges(system: System) -> Floats:
    """Give time 0, and each time at which a move or a change of parameters starts or ends."""
    times = list(system.phases.starts)
    for move in system.moves:
        times += [move.start, move.end]
    return np.unique(times)


def _with_a_case(system: System) -> System:
    """Give the system one initial case if it has none, so that there is an epidemic to judge a step by."""
    structure, population = system.structure, system.population
    infectious = structure.infectious - structure.outside
    susceptible = structure.fully_susceptible[0]
    if system.count(structure.carriers).any() or not infectious:
        return system
    cases = np.zeros(len(population.sizes))
    largest_group = population.sizes.argmax()
    cases[largest_group] = min(1.0, population.initial[susceptible][largest_group])
    seeded = {susceptible: population.initial[susceptible] - cases, min(infectious): cases}
    return replace(system, population=replace(population, initial=population.initial | seeded))


def _fastest_exits(system: System) -> tuple[float, float]:
    """Find the highest rate per day at which people progress out of any compartment, under any interventions.

    Returns the highest among the constant rates, and then the highest among all, with those that are formulas.
    """
    reactions = system.table.reactions  # the transitions of each group in turn
    transition_of_reaction = np.arange(len(reactions)) % len(system.layout.steps)
    varies = np.isin(transition_of_reaction, list(system.equations.rates) if system.equations else [])
    is_constant_exit = (reactions["kind"] == PROGRESSION) & ~varies
    fastest_constant = _SLOWEST_EXIT
    for rates in system.table.rates:
        exit_rates = np.bincount(reactions["source"], np.where(is_constant_exit, rates, 0.0))
        fastest_constant = max(fastest_constant, float(exit_rates.max()))
    if not varies.any():
        return fastest_constant, fastest_constant
    return fastest_constant, max(fastest_constant, _fastest_exit_in_solution(system))


def _fastest_exit_in_solution(system: System) -> float:
    """Find the highest rate of progression along the ODE's solution, out of any compartment that is not nearly empty.

    It raises BadRateError if a rate turns negative or undefined on the way.
    """
    reactions = system.table.reactions
    times = np.linspace(0, system.duration, _probe_count(len(reactions)))
    try:
        solution = solve_ode(system, times, seconds=_SOLVE_SECONDS, flows=True)
    except BadRateError:
        raise
    except InputError:
        return 0.0
    assert solution.flows is not None

    slots = system.layout.people  # one for each stage of each compartment in each group
    people = solution.states[:, :slots]
    is_exit = reactions["kind"] == PROGRESSION
    leaving = np.array([np.bincount(reactions["source"][is_exit], flows[is_exit], slots) for flows in solution.flows])
    counted = people > np.maximum(_NEARLY_EMPTY_SHARE * people.max(axis=0), _NEARLY_EMPTY_PEOPLE)
    # A flow near the cap FASTEST_EXIT empties its source at once, and would do so at any step.
    counted &= leaving < FASTEST_EXIT / 2 * people
    return float((leaving[counted] / people[counted]).max(initial=0.0))
