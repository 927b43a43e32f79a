"""An ensemble of stochastic runs."""

from epigas.analyses.agents import AgentSampler
from epigas.analyses.ensemble import Summariser
from epigas.analyses.methods import choose_sampler
from epigas.analyses.partials import Partial, merge
from epigas.analyses.plan import Plan, Progress, batches, identify, with_seed
from epigas.analyses.solve import rgb_warnings
from epigas.errors import within
from epigas.limits import Limits
from epigas.models.resolve import check_cells, resolve
from epigas.models.setup import Setup
from epigas.schema.simulation import Keeping, Simulation, SimulationRequest

FEWER_RUNS = "Ask for fewer runs, a shorter duration or a smaller population, or use the binomial method."


class SimulationPlan(Plan[Simulation]):
    def __init__(self, request: SimulationRequest, limits: Limits) -> None:
        self.request, self.seed = with_seed(request, limits)
        with within("scenario"):
            self.setup = resolve(request.scenario, limits)
            check_cells(self.setup, limits, "max_ensemble_cells")
        self.sampler = choose_sampler(self.setup, request.method, limits, ("scenario",))
        self.summariser = Summariser(self.setup, request, request.keep_runs)
        check_output(request, [self.setup], limits)
        each = self.sampler.seconds + self.summariser.seconds
        self.divide(request.runs, each, limits, "/runs", FEWER_RUNS, self.summariser.least_runs(each))
        settings = self.request.model_dump_json(exclude={"scenario", "method"})
        self.identity = identify(self.setup.identity, self.sampler.method.model_dump_json(), settings)

    def run(self, chunk: int, progress: Progress) -> Partial:
        span = self.span(chunk)
        progress.units = len(span)
        total: Partial = {}
        for batch in batches(span, self.summariser.batch_size):
            total = merge(total, self.summariser.tally(self.sampler.draw(self.seed, batch, progress), batch.start))
        return total

    def finish(self, total: Partial) -> Simulation:
        agents = self.sampler if isinstance(self.sampler, AgentSampler) else None
        return Simulation(
            **self.summariser.fields(total),
            seed=self.seed,
            method=self.sampler.method,
            frames=agents.frames(total) if agents else None,
            novelty=agents.novelty(total) if agents else None,
            warnings=[*self.setup.warnings, *self.sampler.warnings, *rgb_warnings(self.setup)],
        )


def check_output(request: Keeping, setups: list[Setup], limits: Limits) -> None:
    """Refuse an answer that samples or quantiles would make too large."""
    cells = bands = 0
    for setup in setups:
        one_run = len(setup.times) * (len(setup.structure.compartments) + 2 + len(setup.layout.flows()))
        cells += one_run * min(request.keep_runs, request.runs)
        bands += one_run * (1 + len(setup.people.names)) * len(request.quantiles)
    limits.check("max_output_cells", cells, "/keep_runs", "The numbers in the kept runs", "Keep fewer runs.")
    limits.check("max_output_cells", bands, "/quantiles", "The numbers in the quantiles", "Ask for fewer quantiles.")
