"""The many runs of one scenario: the solver that makes them, the report that summarises them, and their warnings.

Simulations, comparisons, stochastic sweeps and sensitivities all build on this. In a `ScenarioEnsemble` the runs differ
only by chance. In an `UncertainEnsemble` each also has its own values of some numbers, and may be a deterministic
solve. Run i depends only on the request, the seed and i, so any worker can make any of the runs.

A scenario is *resolved* into a model, which has the theory, and a *system*, which has its numbers as the arrays that a
solver needs. Errors and warnings carry a *pointer*, such as "/scenario/duration", to the field that they concern.
"""

import numpy as np

from epigas.analyses.scenarios.solve import solve_seconds_by_trial
from epigas.analyses.scenarios.solve_warnings import shortfall_warning
from epigas.arrays import Floats
from epigas.errors import InputError, Location, within
from epigas.limits import Limits
from epigas.methods.binomial import binomial_steps
from epigas.methods.choice import solver_for
from epigas.models.base import Model
from epigas.models.resolve import resolve
from epigas.schema.base import Notice
from epigas.schema.notices import amended, warning, warnings_within
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import AnyMethod, Binomial, Deterministic, Sampling, Simulation
from epigas.solvers.base import StochasticSolver
from epigas.solvers.progress import Progress
from epigas.solvers.solves import DeterministicEnsembleSolver
from epigas.solvers.state import Recorded
from epigas.summaries.chunks import ChunkResult, Rows, Total, batches
from epigas.summaries.report import EnsembleReport, outbreak_warnings
from epigas.system.observables import check_cells
from epigas.system.system import System
from epigas.uncertainty.scenario import UncertainScenario

_RunSolver = StochasticSolver | DeterministicEnsembleSolver

# A method must suit extreme values too, so it is tried on the most extreme of the first runs. Both counts are chosen
# by judgement, and trade the chance of missing a hard run against the time taken to accept a request.
_RUNS_SEARCHED_FOR_EXTREMES = 200
_MOST_EXTREME_RUNS = 6

# Bounds on a batch of runs with uncertain numbers, chosen by judgement. Smaller batches would cost more to set up.
_BATCH_SECONDS = 0.1  # solves report no progress within a batch
_BATCH_BYTES = 32 << 20  # for the coefficients, of which each run has its own
_BYTES_PER_NUMBER = 8
_NUMBERS_PER_STOP = 7  # roughly, for each time at which the solver must stop for an intervention

# Every result must have these fields, though only agent-based runs fill them: with the people's positions over time,
# and with the share of meetings that are with someone new.
_NO_SOLVER_FIELDS = {"frames": None, "novelty": None}

_NOTABLE_SHARE_OF_RUNS = 0.01  # chosen by judgement: a warning about the course of fewer runs would be noise
# These are in the order in which `DeterministicEnsembleSolver` counts the runs. Each message follows "In 12% of the
# runs, ".
_COURSE_WARNINGS = (
    warning(
        "still_growing",
        "infections are still rising at the end, so the peak and total may lie beyond it. Raise duration.",
        "/duration",
    ),
    warning(
        "fractional_rebound",
        "the infected fall under half a person and then grow again. With whole people the outbreak would probably end "
        "there; a stochastic method gives the odds.",
    ),
)


class ScenarioEnsemble:
    """A scenario with a solver for its runs. `seconds` is the estimated cost of making and summarising one."""

    def __init__(
        self,
        scenario: Scenario | tuple[Model, System],
        method: AnyMethod,
        request: Sampling,
        limits: Limits,
        at: Location,
    ) -> None:
        """`scenario` may already be resolved. `at` has the keys that lead to it in the request, as ("baseline",)."""
        self._at = at
        with within(*at):
            if isinstance(scenario, Scenario):
                scenario = resolve(scenario, limits, whole=True)
            self.model, self.system = scenario
            check_cells(self.system, limits, "max_ensemble_cells")
        self.solver = self._make_solver(self.model, self.system, method, limits)
        self.report = EnsembleReport(self.system, request, self.solver.whole_people)
        self.seconds = self.solver.seconds + self.report.seconds

    def draw(self, seed: int, runs: range, progress: Progress) -> Recorded:
        """Make the runs that have these numbers."""
        assert isinstance(self.solver, StochasticSolver)
        with within(*self._at):
            return self.solver.simulate_runs(seed, runs, progress)

    def result(self, seed: int, merged: ChunkResult) -> Simulation:
        """Turn the merged summaries of all runs into the answer."""
        solver_records = {name: part.values for name, part in merged.items() if isinstance(part, Total | Rows)}
        solver_fields = _NO_SOLVER_FIELDS | self.solver.result_fields(solver_records)
        fields = self.report.fields(merged)
        warnings = self.warnings(merged, fields["runs"])
        if self.solver.whole_people:  # only with whole people can an outbreak fail by chance
            warnings += outbreak_warnings(fields["outbreak"])
        return Simulation(**fields, **solver_fields, seed=seed, method=self.solver.method, warnings=warnings)

    def warnings(self, merged: ChunkResult, run_count: int) -> list[Notice]:
        """The warnings about the scenario, the method and the runs, with pointers from the request's root."""
        about_runs = [*self._shortfall_warnings(merged, run_count), *_course_warnings(merged, run_count)]
        return [
            *warnings_within(self._at, self.system.warnings),
            *self.solver.warnings,
            *warnings_within(self._at, [*self.model.warnings(self.system), *about_runs]),
        ]

    def _shortfall_warnings(self, merged: ChunkResult, run_count: int) -> list[Notice]:
        """Warn of each intervention that moves people, such as a vaccination, and found too few in any run."""
        if not self.system.moves:
            return []
        warnings = []
        for move, short_runs in zip(self.system.moves, merged["short"].values, strict=True):
            if short_runs:
                how_few = f"fewer people than it asks for, in {100 * short_runs / run_count:.3g}% of the runs,"
                warnings.append(shortfall_warning(move, how_few, share_of_runs=short_runs / run_count))
        return warnings

    def _make_solver(self, model: Model, system: System, method: AnyMethod, limits: Limits) -> _RunSolver:
        if not isinstance(method, Deterministic):
            return solver_for(model, system, method, limits, self._at)
        solve_without_ode = None if model.has_ode else model.solve
        with within(*self._at):
            seconds = solve_seconds_by_trial(model, system, limits)
            return DeterministicEnsembleSolver(system, seconds, limits.max_immediate_seconds, solve_without_ode)


def _course_warnings(merged: ChunkResult, run_count: int) -> list[Notice]:
    """Warn if many deterministic runs are cut off by the duration, or grow back from a fraction of a person."""
    if "course" not in merged:  # stochastic runs do not count these
        return []
    warnings = []
    for notice, affected_runs in zip(_COURSE_WARNINGS, merged["course"].values, strict=False):
        if affected_runs > _NOTABLE_SHARE_OF_RUNS * run_count:
            prefix = f"In {100 * affected_runs / run_count:.3g}% of the runs, "
            warnings.append(amended(notice, prefix, share_of_runs=affected_runs / run_count))
    return warnings


class UncertainEnsemble(ScenarioEnsemble):
    """An ensemble in which each run has its own values of the uncertain numbers. `system` has the typical values."""

    def __init__(self, scenario: UncertainScenario, method: AnyMethod, request: Sampling, limits: Limits) -> None:
        self.scenario = scenario
        super().__init__((scenario.build.model, scenario.build.system), method, request, limits, scenario.at)
        for column, field in scenario.fields.items():
            self.solver.check_may_vary(field.location, scenario.numbers.columns[column].pointer)

        # All runs share one solver. So if any of those tried takes binomial steps, all take the shortest such step.
        tried_solvers = [self.solver, *self._solvers_of_extreme_runs(method, limits)]
        steps = binomial_steps(solver.method for solver in tried_solvers)
        if steps:
            common_method = Binomial(kind="binomial", step=min(steps))
            if any(solver.method != common_method for solver in tried_solvers):
                self.solver = self._make_solver(self.model, self.system, common_method, limits)
                tried_solvers = [self.solver, *self._solvers_of_extreme_runs(common_method, limits)]
        self.solver.warnings = _one_warning_per_code(tried_solvers)

        mean_solver_seconds = sum(solver.seconds for solver in tried_solvers) / len(tried_solvers)
        run_seconds = scenario.build.seconds + mean_solver_seconds
        self.seconds = run_seconds + self.report.seconds
        self.batch_size = self._batch_size(run_seconds)

    def draw(self, seed: int, runs: range, progress: Progress) -> Recorded:
        return self.run_with(self.scenario.of_runs(runs), seed, runs, progress)

    def run_with(self, values: Floats, seed: int, runs: range, progress: Progress) -> Recorded:
        """Make the runs that have these numbers, with values[run, field] for the scenario's uncertain fields."""
        recorded = []
        for batch in batches(runs, self.batch_size):
            batch_values = values[batch.start - runs.start : batch.stop - runs.start]
            progress.check()
            try:
                recorded.append(self.solver.run_through(self.scenario.build(batch_values), batch, seed, progress))
            except InputError:
                # The batch is run again one by one, so that the error can name the run at fault and its values.
                for run, run_values in zip(batch, batch_values, strict=True):
                    with self.scenario.naming_values(f"In run {run}, with", run_values):
                        variant = self.scenario.build(run_values[None])
                        self.solver.run_through(variant, range(run, run + 1), seed, progress)
                raise
        return Recorded.joined(recorded)

    def _batch_size(self, run_seconds: float) -> int:
        """How many runs to make at once, within the bounds on time and memory."""
        reaction_table = self.system.table
        numbers_per_run = reaction_table.rates.size + reaction_table.constants.size + reaction_table.contacts.size
        numbers_per_run += _NUMBERS_PER_STOP * len(self.solver.schedule.stops)
        most_by_time = _BATCH_SECONDS / run_seconds
        most_by_memory = _BATCH_BYTES / _BYTES_PER_NUMBER / numbers_per_run
        return max(1, int(min(self.solver.batch_size, most_by_time, most_by_memory)))

    def _solvers_of_extreme_runs(self, method: AnyMethod, limits: Limits) -> list[_RunSolver]:
        """Make a solver for each of a few extreme runs, to see what method and step they need.

        They are the early runs with the greatest and the least value of each uncertain number, until there are enough.
        """
        if isinstance(method, Deterministic):
            return []
        values = self.scenario.of_runs(range(_RUNS_SEARCHED_FOR_EXTREMES))
        extreme_runs = np.column_stack([values.argmax(axis=0), values.argmin(axis=0)]).ravel().tolist()
        distinct_runs = list(dict.fromkeys(extreme_runs))
        solvers = []
        for run in distinct_runs[:_MOST_EXTREME_RUNS]:
            with self.scenario.naming_values(f"In run {run}, with", values[run]):
                model, system = self.scenario.build.resolve_one(values[run])
            solvers.append(self._make_solver(model, system, method, limits))
        return solvers


def _one_warning_per_code(solvers: list[_RunSolver]) -> list[Notice]:
    """Pool the solvers' warnings. Where several have one code, that of the earliest solver is kept."""
    by_code = {}
    for solver in reversed(solvers):
        for notice in solver.warnings:
            by_code[notice.code] = notice
    return list(by_code.values())
