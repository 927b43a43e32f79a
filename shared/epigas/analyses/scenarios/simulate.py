"""The job behind `POST /v1/simulations`: many runs of one scenario, summarised by means and quantiles.

The runs differ by chance, or in the values of uncertain numbers, or both. Workers take them in *chunks*, and reduce
each chunk to a summary that can be merged with the others, so memory does not grow with the number of runs.
`ensemble.py` makes the runs. Comparisons and communities use the checks here too.
"""

from epigas.analyses.plan import Plan, make_cache_key, with_seed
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
from epigas.uncertainty.draws import UncertainNumbers
from epigas.uncertainty.scenario import UncertainScenario, check_paths

_SCENARIO: Location = ("scenario",)  # the key under which the request has its scenario, for errors to point there
FEWER_RUNS = "Ask for fewer runs, a shorter duration or a smaller population, or use the binomial method."


class SimulationPlan(Plan[Simulation]):
    """The plan of an ensemble, whose units of work are its runs."""

    def __init__(self, request: SimulationRequest, limits: Limits) -> None:
        self.request, self.seed = with_seed(request, limits)
        self.warnings: list[Notice] = []
        ensemble: ScenarioEnsemble
        if request.varies:
            scenarios = {_SCENARIO: request.scenario}
            (uncertain,), self.warnings = uncertain_scenarios(request, scenarios, request.method, self.seed, limits)
            ensemble = UncertainEnsemble(uncertain, request.method, request, limits)
        else:
            ensemble = ScenarioEnsemble(request.scenario, request.method, request, limits, _SCENARIO)
        self.ensemble = ensemble

        check_output_size(request, [ensemble.system], limits)
        fewest_per_chunk = ensemble.report.least_runs(ensemble.seconds)
        self.divide(request.runs, ensemble.seconds, limits, "/runs", FEWER_RUNS, fewest_per_chunk)

        # The cache key has the *system*, which is the scenario as arrays, and the solver, in place of the scenario and
        # the method as written. So two ways of writing one scenario share a result. With uncertain numbers the written
        # form is kept too, since each of those names a field of it, such as `model.r0`.
        settings = self.request.model_dump_json(exclude=None if request.varies else {"scenario", "method"})
        self.identity = make_cache_key(ensemble.model.kind, ensemble.system, ensemble.solver.identity, settings)

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        runs = self.units_in(chunk)
        progress.units = len(runs)
        accumulator = Accumulator(self.ensemble.report, runs)
        for batch in accumulator.batches():
            accumulator.add(self.ensemble.draw(self.seed, batch, progress), batch.start)
        return accumulator.close()

    def finish(self, merged: ChunkResult, progress: Progress) -> Simulation:
        result = self.ensemble.result(self.seed, merged)
        result.warnings += self.warnings
        return result


def uncertain_scenarios(
    request: Varying, scenarios: dict[Location, Scenario], method: AnyMethod, seed: int, limits: Limits
) -> tuple[list[UncertainScenario], list[Notice]]:
    """Give each scenario the request's uncertain numbers, and list any warnings about those.

    `scenarios` is keyed by where the request has each one. Run i has the same values in all of them.
    """
    numbers = UncertainNumbers(request.uncertain or [], request.draws or {}, seed)
    whole_people = not isinstance(method, Deterministic)
    # Some methods cannot take arrays of values, and need each run's scenario to be built in full.
    one_by_one = method.kind in METHODS and METHODS[method.kind].needs_system_per_run
    uncertain = [
        UncertainScenario(scenario, location, numbers, limits, whole_people, one_by_one)
        for location, scenario in scenarios.items()
    ]
    return uncertain, check_paths(uncertain) + numbers.unused_draws_warnings(request.runs)


def check_output_size(request: Keeping, systems: list[System], limits: Limits) -> None:
    """Refuse an answer that would be too large, by the runs that it keeps in full or by its quantiles."""
    in_kept_runs = 0
    in_quantiles = 0
    for system in systems:
        in_one_run = len(system.times) * len(system.structure.series)
        in_kept_runs += in_one_run * min(request.keep_runs, request.runs)
        # There are quantiles for the whole population, and for each group.
        in_quantiles += in_one_run * (1 + len(system.population.names)) * len(request.quantiles)
    limits.check("max_output_cells", in_kept_runs, "/keep_runs", "The numbers in the kept runs", "Keep fewer runs.")
    remedy = "Ask for fewer quantiles."
    limits.check("max_output_cells", in_quantiles, "/quantiles", "The numbers in the quantiles", remedy)
