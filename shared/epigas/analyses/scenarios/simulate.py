"""An ensemble of runs of one scenario."""

from epigas.analyses.plan import Plan, identify, with_seed
from epigas.analyses.scenarios.ensemble import ScenarioEnsemble, UncertainEnsemble
from epigas.errors import Location
from epigas.limits import Limits
from epigas.methods.registry import METHODS
from epigas.schema.base import Notice
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import AnyMethod, Deterministic, Keeping, Simulation, SimulationRequest, Varying
from epigas.solvers.progress import Progress
from epigas.summaries.accumulator import Accumulator
from epigas.summaries.chunks import ChunkResult
from epigas.system.system import System
from epigas.uncertainty.draws import UncertainNumbers, UncertainScenario, check_paths

_AT: Location = ("scenario",)
FEWER_RUNS = "Ask for fewer runs, a shorter duration or a smaller population, or use the binomial method."


def uncertain_scenarios(
    request: Varying, scenarios: dict[Location, Scenario], method: AnyMethod, seed: int, limits: Limits
) -> tuple[list[UncertainScenario], list[Notice]]:
    """Each scenario with the uncertain numbers that it has, and any warnings about them."""
    numbers = UncertainNumbers(request.uncertain or [], request.draws or {}, seed)
    whole = not isinstance(method, Deterministic)
    stacked = method.kind in METHODS and METHODS[method.kind].reads_systems
    varied = [UncertainScenario(each, path, numbers, limits, whole, stacked) for path, each in scenarios.items()]
    return varied, check_paths(varied) + numbers.unused_draws(request.runs)


class SimulationPlan(Plan[Simulation]):
    def __init__(self, request: SimulationRequest, limits: Limits) -> None:
        self.request, self.seed = with_seed(request, limits)
        self.warnings: list[Notice] = []
        if request.varies:
            (varied,), self.warnings = uncertain_scenarios(
                request, {_AT: request.scenario}, request.method, self.seed, limits
            )
            ensemble: ScenarioEnsemble = UncertainEnsemble(varied, request.method, request, limits)
        else:
            ensemble = ScenarioEnsemble(request.scenario, request.method, request, limits, _AT)
        self.ensemble = ensemble
        check_output(request, [ensemble.system], limits)
        least = ensemble.report.least_runs(ensemble.seconds)
        self.divide(request.runs, ensemble.seconds, limits, "/runs", FEWER_RUNS, least)
        settings = self.request.model_dump_json(exclude=None if request.varies else {"scenario", "method"})
        self.identity = identify(ensemble.model.kind, ensemble.system, ensemble.solver.identity, settings)

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        progress.units, accumulator = len(self.span(chunk)), Accumulator(self.ensemble.report, self.span(chunk))
        for batch in accumulator.batches():
            accumulator.add(self.ensemble.draw(self.seed, batch, progress), batch.start)
        return accumulator.close()

    def finish(self, total: ChunkResult, progress: Progress) -> Simulation:
        result = self.ensemble.result(self.seed, total)
        result.warnings += self.warnings
        return result


def check_output(request: Keeping, systems: list[System], limits: Limits) -> None:
    """Refuse an answer that samples or quantiles would make too large."""
    cells = bands = 0
    for system in systems:
        one_run = len(system.times) * len(system.structure.series)
        cells += one_run * min(request.keep_runs, request.runs)
        bands += one_run * (1 + len(system.population.names)) * len(request.quantiles)
    limits.check("max_output_cells", cells, "/keep_runs", "The numbers in the kept runs", "Keep fewer runs.")
    limits.check("max_output_cells", bands, "/quantiles", "The numbers in the quantiles", "Ask for fewer quantiles.")
