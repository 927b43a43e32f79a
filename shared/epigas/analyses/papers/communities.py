"""Dickson's aggregation bias: independent communities, seen one by one and as a whole."""

import numpy as np

from epigas.analyses.plan import Plan, identify, with_seed
from epigas.analyses.scenarios.simulate import check_output
from epigas.analyses.scenarios.solve import Solve
from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.kernels.core.table import I_SLOT
from epigas.limits import Limits
from epigas.methods.choice import solver_for
from epigas.models.ideal_gas.model import peak_time
from epigas.models.resolve import resolve
from epigas.schema.base import Notice
from epigas.schema.communities import Communities, CommunitiesRequest, Community, CriticalDensities
from epigas.schema.notices import amended, pointing_at
from epigas.schema.parsing import parse
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import Binomial, Ensemble
from epigas.solvers.base import StochasticSolver
from epigas.solvers.progress import Progress
from epigas.solvers.state import Recorded
from epigas.summaries.accumulator import Accumulator
from epigas.summaries.chunks import ChunkResult, Total, batches, part_of, under
from epigas.summaries.report import EnsembleReport, outbreak_warnings
from epigas.system.observables import check_cells

_MOST_PROBES = 2000
# The user writes none of the scenarios that are run. Of the fields that their warnings point at, the request has these.
_SHARED_FIELDS = ("/duration", "/output_step", "/outbreak_threshold")


class CommunitiesPlan(Plan[Communities]):
    request: CommunitiesRequest

    def __init__(self, request: CommunitiesRequest, limits: Limits) -> None:
        self.request, self.seed = with_seed(request, limits)
        self.limits, listed = limits, request.communities
        for index, each in enumerate(listed):
            if each.name in [other.name for other in listed[:index]]:
                raise InputError(f"/communities/{index}/name", "Give each community its own name.")
            if _people(each) < 2 or request.pair_rate / each.area > 1:
                raise InputError(
                    f"/communities/{index}", "Give a community at least 2 people, and an area of at least pair_rate."
                )
        if request.recovery_rate > 1:
            raise InputError("/recovery_rate", "In the walk this is a chance for each step. Give at most 1.")
        self.people, self.area = sum(map(_people, listed)), sum(each.area for each in listed)
        limits.check("max_population", self.people, "/communities", "The population", "Use fewer people.")
        self.whole = EnsembleReport(resolve(self._scenario(self.people, self.area, 0), limits)[1], request)
        check_cells(self.whole.system, limits, "max_ensemble_cells", len(listed) + 1)
        check_output(request, [self.whole.system] * (len(listed) + 1), limits)

        # A community's stream goes by its name, not by its place in the list.
        self.communities = sorted(listed, key=lambda each: each.name)
        self.solvers = [self._solver(each, request.duration, request.output_step) for each in self.communities]
        # The aggregate's peak is sought at times of its own, so that it does not depend on the output step.
        probes = np.linspace(
            0, request.duration, min(_MOST_PROBES, 2 + int(20 * request.duration * request.recovery_rate))
        )
        self._times = np.union1d(self.whole.system.times, probes)
        self._probes, self._outputs = (np.searchsorted(self._times, each) for each in (probes, self.whole.system.times))
        for solver in self.solvers:
            solver.times = self._times
        self.reports = [EnsembleReport(each.system, request) for each in self.solvers]
        self.densest = max(self.communities, key=lambda each: _people(each) / each.area)
        rates = (request.pair_rate / self.densest.area, request.recovery_rate)
        judged_at = self.densest.seed_time + max(1, peak_time(*rates, _people(self.densest) - 1, 1, +1) or 0)
        # The same runs of the densest community again, up to the time at which they are judged.
        self.judge = self._solver(self.densest, min(judged_at, 1e12), 1e12)

        seconds = sum(each.seconds + self.whole.seconds + 2e-8 * len(probes) for each in (*self.solvers, self.judge))
        least = self.whole.least_runs(seconds / (len(listed) + 1))
        self.divide(request.runs, seconds, limits, "/runs", "Ask for fewer runs or communities.", least)
        self.identity = identify(self.request.model_dump_json())

    def _scenario(self, people: int, area: float, cases: int, **rest: object) -> Scenario:
        request = self.request
        model = {"kind": "ideal_gas", "pair_rate": request.pair_rate / area, "recovery_rate": request.recovery_rate}
        timing = {"duration": request.duration, "output_step": request.output_step}
        return parse(Scenario, {"model": model, "population": people, "initial": {"I": cases}, **timing, **rest})

    def _solver(self, community: Community, duration: float, output_step: float) -> StochasticSolver:
        seeding = {"kind": "move", "source": "S", "target": "I", "count": 1, "start": community.seed_time}
        timing = {"duration": duration, "output_step": output_step, "interventions": [seeding]}
        model, system = resolve(self._scenario(_people(community), community.area, 0, **timing), self.limits)
        return solver_for(model, system, Binomial(kind="binomial"), self.limits, ())

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        progress.units = len(self.span(chunk)) * (len(self.solvers) + 1)
        *accumulators, aggregate = (
            Accumulator(each, self.span(chunk), len(self.reports) + 1) for each in (*self.reports, self.whole)
        )
        ended = 0
        for batch in batches(self.span(chunk), min(512, self.whole.batch_size)):
            judged = self.judge.draw(self.seed, batch, progress, self.communities.index(self.densest))
            ended += int((judged.states[:, -1, I_SLOT] == 0).sum())
            summed, highest = np.zeros(1), np.zeros((len(batch), 2))
            for index, (solver, accumulator) in enumerate(zip(self.solvers, accumulators, strict=True)):
                runs = solver.draw(self.seed, batch, progress, index)
                summed, highest = summed + runs.states, _higher(highest, runs.peaks[:, 0])
                accumulator.add(self._at_outputs(runs.states, runs.peaks), batch.start)
            infectious = summed[:, self._probes, I_SLOT]
            peaks = np.stack([infectious.max(axis=1), self._times[self._probes][infectious.argmax(axis=1)]], axis=1)
            aggregate.add(self._at_outputs(summed, _higher(highest, peaks)[:, None]), batch.start)
        total = under("all", aggregate.close()) | {"ended": Total(np.array([ended], float))}
        for index, accumulator in enumerate(accumulators):
            total |= under(str(index), accumulator.close())
        return total

    def _at_outputs(self, states: Floats, peaks: Floats) -> Recorded:
        return Recorded(states.take(self._outputs, axis=1), peaks, {})

    def finish(self, total: ChunkResult, progress: Progress) -> Communities:
        request = self.request
        share = float(total["ended"].values[0]) / request.runs
        ensembles = {
            community.name: Ensemble(**report.fields(part_of(str(index), total)))
            for index, (community, report) in enumerate(zip(self.communities, self.reports, strict=True))
        }
        warnings = [
            self._about(community, notice)
            for community, solver in zip(self.communities, self.solvers, strict=True)
            for notice in (
                *solver.system.warnings,
                *solver.warnings,
                *outbreak_warnings(ensembles[community.name].outbreak),
            )
        ]
        pooled = Solve(self._scenario(self.people, self.area, len(self.communities)), self.limits).answer()
        pooled.warnings = [
            notice if notice.pointer in _SHARED_FIELDS else pointing_at(None, notice) for notice in pooled.warnings
        ]
        return Communities(
            runs=request.runs,
            seed=self.seed,
            communities={each.name: ensembles[each.name] for each in request.communities},
            aggregate=Ensemble(**self.whole.fields(part_of("all", total))),
            pooled=pooled,
            early_end_share=share,
            critical_density=CriticalDensities(
                actual=request.recovery_rate / request.pair_rate,
                from_mean_density=share * self.people / self.area,
                from_densest=share * _people(self.densest) / self.densest.area,
            ),
            warnings=warnings,
        )

    def _about(self, community: Community, notice: Notice) -> Notice:
        """A warning of the scenario that was made for a community, as one about that community."""
        if notice.pointer not in _SHARED_FIELDS:
            notice = pointing_at(f"/communities/{self.request.communities.index(community)}", notice)
        return amended(notice, f"{community.name}: ", community=community.name)


def _higher(first: Floats, second: Floats) -> Floats:
    """The higher of two peaks, each [run, 2]."""
    return np.where(second[:, :1] > first[:, :1], second, first)


def _people(community: Community) -> int:
    return round(community.density * community.area)
