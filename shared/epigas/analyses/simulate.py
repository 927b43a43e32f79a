"""An ensemble of stochastic runs."""

from epigas.analyses.agents import AgentSampler
from epigas.analyses.ensemble import Summariser
from epigas.analyses.methods import Path, choose_sampler
from epigas.analyses.partials import Partial
from epigas.analyses.plan import Plan, Progress, identify, with_seed
from epigas.analyses.sampler import Runs
from epigas.analyses.solve import rgb_warnings
from epigas.analyses.tally import Tally
from epigas.errors import within
from epigas.limits import Limits
from epigas.models.resolve import check_cells, resolve
from epigas.models.setup import Setup
from epigas.schema.base import Notice
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import Keeping, Method, Sampling, Simulation, SimulationRequest

FEWER_RUNS = "Ask for fewer runs, a shorter duration or a smaller population, or use the binomial method."


class Simulator:
    """The scenario at `path` in a request, with its method and the summary of its runs."""

    def __init__(self, scenario: Scenario, method: Method, request: Sampling, limits: Limits, path: Path) -> None:
        self._path = path
        with within(*path):
            self.setup = resolve(scenario, limits)
            check_cells(self.setup, limits, "max_ensemble_cells")
        self.sampler = choose_sampler(self.setup, method, limits, path)
        self.summariser = Summariser(self.setup, request)
        self.seconds = self.sampler.seconds + self.summariser.seconds

    @property
    def warnings(self) -> list[Notice]:
        return [*self.setup.warnings, *self.sampler.warnings, *rgb_warnings(self.setup)]

    def draw(self, seed: int, span: range, progress: Progress) -> Runs:
        with within(*self._path):
            return self.sampler.draw(seed, span, progress)

    def result(self, seed: int, total: Partial) -> Simulation:
        agents = self.sampler if isinstance(self.sampler, AgentSampler) else None
        return Simulation(
            **self.summariser.fields(total),
            seed=seed,
            method=self.sampler.method,
            frames=agents.frames(total) if agents else None,
            novelty=agents.novelty(total) if agents else None,
            warnings=self.warnings,
        )


class SimulationPlan(Plan[Simulation]):
    def __init__(self, request: SimulationRequest, limits: Limits) -> None:
        self.request, self.seed = with_seed(request, limits)
        self.simulator = simulator = Simulator(request.scenario, request.method, request, limits, ("scenario",))
        check_output(request, [simulator.setup], limits)
        least = simulator.summariser.least_runs(simulator.seconds)
        self.divide(request.runs, simulator.seconds, limits, "/runs", FEWER_RUNS, least)
        settings = self.request.model_dump_json(exclude={"scenario", "method"})
        self.identity = identify(simulator.setup.identity, simulator.sampler.method.model_dump_json(), settings)

    def run(self, chunk: int, progress: Progress) -> Partial:
        progress.units, tally = len(self.span(chunk)), Tally(self.simulator.summariser, self.span(chunk))
        for batch in tally.batches():
            tally.add(self.simulator.draw(self.seed, batch, progress), batch.start)
        return tally.close()

    def finish(self, total: Partial, progress: Progress) -> Simulation:
        return self.simulator.result(self.seed, total)


def check_output(request: Keeping, setups: list[Setup], limits: Limits) -> None:
    """Refuse an answer that samples or quantiles would make too large."""
    cells = bands = 0
    for setup in setups:
        one_run = len(setup.times) * (len(setup.structure.compartments) + 2 + len(setup.layout.flows()))
        cells += one_run * min(request.keep_runs, request.runs)
        bands += one_run * (1 + len(setup.people.names)) * len(request.quantiles)
    limits.check("max_output_cells", cells, "/keep_runs", "The numbers in the kept runs", "Keep fewer runs.")
    limits.check("max_output_cells", bands, "/quantiles", "The numbers in the quantiles", "Ask for fewer quantiles.")
