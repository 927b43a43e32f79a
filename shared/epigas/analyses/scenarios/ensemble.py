"""The runs of one scenario: how they are made, and how they are summarised."""

import numpy as np

from epigas.analyses.scenarios.solve import tried_seconds
from epigas.analyses.scenarios.solve_warnings import move_short
from epigas.arrays import Floats
from epigas.errors import InputError, Location, within
from epigas.limits import Limits
from epigas.methods.binomial import steps_of
from epigas.methods.choice import solver_for
from epigas.models.base import Model
from epigas.models.resolve import resolve
from epigas.schema.base import Notice
from epigas.schema.notices import amended, warning, warnings_within
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import AnyMethod, Binomial, Deterministic, Sampling, Simulation
from epigas.solvers.base import StochasticSolver
from epigas.solvers.progress import Progress
from epigas.solvers.solves import Solves
from epigas.solvers.state import Recorded
from epigas.summaries.chunks import ChunkResult, Rows, Total, batches
from epigas.summaries.report import EnsembleReport, outbreak_warnings
from epigas.system.observables import check_cells
from epigas.system.system import System
from epigas.uncertainty.draws import UncertainScenario

_PROBED_RUNS, _MOST_PROBES = 200, 6
_BATCH_SECONDS = 0.1  # solves report no progress within a batch
_BATCH_BYTES = 32 << 20  # of the tables of a batch's variants
_NO_SOLVER_FIELDS = {"frames": None, "novelty": None}  # a result must have these, though only agents fill them
# In the order in which solves count them. Each message follows "In 12% of the runs, ".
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
    """The scenario at `path` in a request, with its method and the summary of its runs."""

    def __init__(
        self,
        scenario: Scenario | tuple[Model, System],
        method: AnyMethod,
        request: Sampling,
        limits: Limits,
        path: Location,
    ) -> None:
        self._path = path
        with within(*path):
            self.model, self.system = (
                resolve(scenario, limits, whole=True) if isinstance(scenario, Scenario) else scenario
            )
            check_cells(self.system, limits, "max_ensemble_cells")
        self.solver = self._solver(self.model, self.system, method, limits)
        self.report = EnsembleReport(self.system, request, self.solver.whole)
        self.seconds = self.solver.seconds + self.report.seconds

    def warnings(self, total: ChunkResult, runs: int) -> list[Notice]:
        """The warnings about these runs, with pointers from the request's root."""
        short = [
            move_short(
                move,
                f"fewer people than it asks for, in {100 * count / runs:.3g}% of the runs,",
                share_of_runs=count / runs,
            )
            for move, count in zip(self.system.moves, total["short"].values if self.system.moves else (), strict=True)
            if count
        ]
        course = [
            amended(notice, f"In {100 * count / runs:.3g}% of the runs, ", share_of_runs=count / runs)
            for notice, count in zip(
                _COURSE_WARNINGS, total["course"].values if "course" in total else (), strict=False
            )
            if count > 0.01 * runs
        ]
        return [
            *warnings_within(self._path, self.system.warnings),
            *self.solver.warnings,
            *warnings_within(self._path, [*self.model.warnings(self.system), *short, *course]),
        ]

    def draw(self, seed: int, span: range, progress: Progress) -> Recorded:
        assert isinstance(self.solver, StochasticSolver)
        with within(*self._path):
            return self.solver.draw(seed, span, progress)

    def result(self, seed: int, total: ChunkResult) -> Simulation:
        extras = {name: part.values for name, part in total.items() if isinstance(part, Total | Rows)}
        solver_fields = _NO_SOLVER_FIELDS | self.solver.result_fields(extras)
        fields = self.report.fields(total)
        return Simulation(
            **fields,
            **solver_fields,
            seed=seed,
            method=self.solver.method,
            warnings=self.warnings(total, fields["runs"]) + outbreak_warnings(fields["outbreak"]) * self.solver.whole,
        )

    def _solver(self, model: Model, system: System, method: AnyMethod, limits: Limits) -> StochasticSolver | Solves:
        if not isinstance(method, Deterministic):
            return solver_for(model, system, method, limits, self._path)
        with within(*self._path):
            own = None if model.has_ode else model.solve
            return Solves(system, tried_seconds(model, system, limits), limits.max_immediate_seconds, own)


class UncertainEnsemble(ScenarioEnsemble):
    """Each run has its own values. The system is a typical run's, and the method suits some extreme runs too."""

    def __init__(self, scenario: UncertainScenario, method: AnyMethod, request: Sampling, limits: Limits) -> None:
        self.scenario, build = scenario, scenario.build
        super().__init__((build.model, build.system), method, request, limits, scenario.at)
        for column, location in scenario.places.items():
            self.solver.check_may_vary(location, scenario.numbers.columns[column].pointer)
        solvers = [self.solver, *self._extreme_solvers(method, limits)]
        if steps := steps_of(solver.method for solver in solvers):
            common = Binomial(kind="binomial", step=min(steps))
            if any(each.method != common for each in solvers):
                self.solver = self._solver(self.model, self.system, common, limits)
                solvers = [self.solver, *self._extreme_solvers(common, limits)]
        self.solver.warnings = list({each.code: each for own in solvers[::-1] for each in own.warnings}.values())
        one_run = build.seconds + sum(each.seconds for each in solvers) / len(solvers)
        self.seconds, table = one_run + self.report.seconds, self.system.table
        numbers = table.rates.size + table.constants.size + table.contacts.size + 7 * len(self.solver.schedule.stops)
        self.batch_size = max(1, int(min(self.solver.batch_size, _BATCH_SECONDS / one_run, _BATCH_BYTES / 8 / numbers)))

    def draw(self, seed: int, span: range, progress: Progress) -> Recorded:
        return self.run_with(self.scenario.of_runs(span), seed, span, progress)

    def run_with(self, values: Floats, seed: int, span: range, progress: Progress) -> Recorded:
        """These runs, with values[run, place]."""
        parts = []
        for runs in batches(span, self.batch_size):
            own = values[runs.start - span.start : runs.stop - span.start]
            progress.check()
            try:
                parts.append(self.solver.run_through(self.scenario.build(own), runs, seed, progress))
            except InputError:
                for run, row in zip(runs, own, strict=True):
                    with self.scenario.naming(row, f"In run {run}, with"):
                        self.solver.run_through(self.scenario.build(row[None]), range(run, run + 1), seed, progress)
                raise
        return Recorded.joined(parts)

    def _extreme_solvers(self, method: AnyMethod, limits: Limits) -> list[StochasticSolver | Solves]:
        """Solvers for those of the first runs that have the least and the greatest values of the first few numbers."""
        if isinstance(method, Deterministic):
            return []
        values = self.scenario.of_runs(range(_PROBED_RUNS))
        ends = np.column_stack([values.argmax(axis=0), values.argmin(axis=0)]).ravel().tolist()
        solvers = []
        for run in list(dict.fromkeys(ends))[:_MOST_PROBES]:
            with self.scenario.naming(values[run], f"In run {run}, with"):
                model, system = self.scenario.build.one(values[run])
            solvers.append(self._solver(model, system, method, limits))
        return solvers
