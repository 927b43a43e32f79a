"""An ensemble of stochastic runs."""

from epigas.analyses.plan import Plan, identify, with_seed
from epigas.analyses.solve_warnings import move_short
from epigas.errors import Location, within
from epigas.kernels.jit import Floats
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.resolve import resolve
from epigas.schema.base import Notice
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import Keeping, Method, Sampling, Simulation, SimulationRequest
from epigas.solvers.agents import AgentSolver
from epigas.solvers.progress import Progress
from epigas.solvers.state import Recorded
from epigas.summaries.accumulator import Accumulator
from epigas.summaries.chunks import ChunkResult
from epigas.summaries.report import EnsembleReport, outbreak_warnings
from epigas.system.observables import check_cells
from epigas.system.system import System

FEWER_RUNS = "Ask for fewer runs, a shorter duration or a smaller population, or use the binomial method."


class ScenarioEnsemble:
    """The scenario at `path` in a request, with its method and the summary of its runs."""

    def __init__(
        self,
        scenario: Scenario | tuple[Model, System],
        method: Method,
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
        self.solver = self.model.solver(self.system, method, limits, path)
        self.report = EnsembleReport(self.system, request)
        self.seconds = self.solver.seconds + self.report.seconds

    def warnings(self, total: ChunkResult) -> list[Notice]:
        shares = total["short"].values / total["figures"].runs if self.system.moves else ()
        short = [
            move_short(move, f"fewer people than it asks for, in {100 * share:.3g}% of the runs,")
            for move, share in zip(self.system.moves, shares, strict=True)
            if share
        ]
        return [*self.system.warnings, *self.solver.warnings, *self.model.warnings(self.system), *short]

    def draw(self, seed: int, span: range, progress: Progress) -> Recorded:
        with within(*self._path):
            return self.solver.draw(seed, span, progress)

    def result(self, seed: int, total: ChunkResult) -> Simulation:
        agents = self.solver if isinstance(self.solver, AgentSolver) else None
        extras: dict[str, Floats] = {name: total[name].values for name in ("frames", "novelty") if name in total}
        fields = self.report.fields(total)
        return Simulation(
            **fields,
            seed=seed,
            method=self.solver.method,
            frames=agents.frames(extras) if agents else None,
            novelty=agents.novelty(extras) if agents else None,
            warnings=self.warnings(total) + outbreak_warnings(fields["outbreak"]),
        )


class SimulationPlan(Plan[Simulation]):
    def __init__(self, request: SimulationRequest, limits: Limits) -> None:
        self.request, self.seed = with_seed(request, limits)
        self.ensemble = ensemble = ScenarioEnsemble(request.scenario, request.method, request, limits, ("scenario",))
        check_output(request, [ensemble.system], limits)
        least = ensemble.report.least_runs(ensemble.seconds)
        self.divide(request.runs, ensemble.seconds, limits, "/runs", FEWER_RUNS, least)
        settings = self.request.model_dump_json(exclude={"scenario", "method"})
        self.identity = identify(ensemble.model.kind, ensemble.system, ensemble.solver.identity, settings)

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        progress.units, accumulator = len(self.span(chunk)), Accumulator(self.ensemble.report, self.span(chunk))
        for batch in accumulator.batches():
            accumulator.add(self.ensemble.draw(self.seed, batch, progress), batch.start)
        return accumulator.close()

    def finish(self, total: ChunkResult, progress: Progress) -> Simulation:
        return self.ensemble.result(self.seed, total)


def check_output(request: Keeping, systems: list[System], limits: Limits) -> None:
    """Refuse an answer that samples or quantiles would make too large."""
    cells = bands = 0
    for system in systems:
        one_run = len(system.times) * len(system.structure.series)
        cells += one_run * min(request.keep_runs, request.runs)
        bands += one_run * (1 + len(system.population.names)) * len(request.quantiles)
    limits.check("max_output_cells", cells, "/keep_runs", "The numbers in the kept runs", "Keep fewer runs.")
    limits.check("max_output_cells", bands, "/quantiles", "The numbers in the quantiles", "Ask for fewer quantiles.")
