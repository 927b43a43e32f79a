"""The job behind `POST /v1/communities`: Dickson's (2020) aggregation bias.

Communities of different densities each have an epidemic of their own, from one case. Each follows Dickson's *ideal gas*
model, which is SIR with density-dependent transmission, run as his *random walk* of daily binomial steps. The answer
sets each community beside their *aggregate*, which is their sum run by run, and beside one *pooled* deterministic SIR
solve of everyone at the mean density.

Dickson estimates the critical density, below which cases decline, as the density times the share of outbreaks that end
early. That share is taken here from the densest community. An observer who sees only the aggregate would multiply it by
the mean density instead, and so get too low a value. The answer has both estimates, and the true value,
which is the recovery rate divided by `pair_rate`, the daily rate of transmission within a pair in one unit of area.

Workers share the runs in *chunks* (`analyses/plan.py`). A *system* is a scenario as the arrays that a solver needs, and
a *report* summarises the runs of one ensemble.
"""

import numpy as np

from epigas.analyses.plan import Plan, make_cache_key, with_seed
from epigas.analyses.scenarios.simulate import check_output_size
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
from epigas.schema.solution import Solution
from epigas.solvers.base import StochasticSolver
from epigas.solvers.progress import Progress
from epigas.solvers.state import Recorded
from epigas.summaries.accumulator import Accumulator
from epigas.summaries.chunks import ChunkResult, Total, batches, with_prefix, without_prefix
from epigas.summaries.report import WHOLE_POPULATION, EnsembleReport, outbreak_warnings
from epigas.system.observables import check_cells

# The aggregate's peak is sought at evenly spaced *probe* times. These two are chosen by judgement: more probes would
# find the peak more precisely, and take longer.
_PROBES_PER_INFECTIOUS_PERIOD = 20
_MOST_PROBES = 2000
_SECONDS_PER_PROBE = 2e-8  # a rough cost for one run, which only sizes a job's chunks
_MOST_BATCH_RUNS = 512  # chosen by judgement to bound memory, since each run holds its state at every probe

_LONGEST_DURATION = 1e12  # days; as an output step, it leaves only the start and the end of a run
# A sign in Dickson's equation 17 for the time of the peak. His paper prints +, though his integral gives −.
_AS_PRINTED = +1

# The scenarios that are run are made here, so their warnings may point at fields that the user never wrote. These are
# the fields that the request has too, at which a warning may go on pointing.
_SHARED_FIELDS = ("/duration", "/output_step", "/outbreak_threshold")


class CommunitiesPlan(Plan[Communities]):
    """The plan of the communities' runs. A unit of work is one run of every community."""

    request: CommunitiesRequest

    def __init__(self, request: CommunitiesRequest, limits: Limits) -> None:
        self.request, self.seed = with_seed(request, limits)
        self.limits = limits
        _check_communities(request)
        self.population = sum(map(_population_of, request.communities))
        self.area = sum(community.area for community in request.communities)
        limits.check("max_population", self.population, "/communities", "The population", "Use fewer people.")

        # The aggregate's system is never run. It gives the summed runs their output times and their population.
        _, aggregate_system = resolve(self._scenario(self.population, self.area, first_cases=0), limits)
        self.aggregate_report = EnsembleReport(aggregate_system, request)
        ensemble_count = len(request.communities) + 1
        check_cells(aggregate_system, limits, "max_ensemble_cells", ensemble_count)
        check_output_size(request, [aggregate_system] * ensemble_count, limits)

        # A community's index picks its random stream. Sorting by name keeps its runs the same in any order of listing.
        self.communities = sorted(request.communities, key=lambda community: community.name)
        self.solvers = [
            self._solver(community, request.duration, request.output_step) for community in self.communities
        ]
        self._record_at_probes_too(aggregate_system.times)
        self.reports = [EnsembleReport(solver.system, request) for solver in self.solvers]
        self.densest = max(self.communities, key=lambda community: _population_of(community) / community.area)
        self._early_end_solver = self._solver_to_expected_peak(self.densest)

        probe_seconds = _SECONDS_PER_PROBE * len(self._probe_indices)
        seconds = sum(
            solver.seconds + self.aggregate_report.seconds + probe_seconds
            for solver in (*self.solvers, self._early_end_solver)
        )
        fewest_per_chunk = self.aggregate_report.least_runs(seconds / ensemble_count)
        self.divide(request.runs, seconds, limits, "/runs", "Ask for fewer runs or communities.", fewest_per_chunk)
        self.identity = make_cache_key(self.request.model_dump_json())

    def _scenario(self, population: int, area: float, first_cases: int, **other_fields: object) -> Scenario:
        """The ideal gas scenario for so many people in an area."""
        request = self.request
        model = {"kind": "ideal_gas", "pair_rate": request.pair_rate / area, "recovery_rate": request.recovery_rate}
        fields = {
            "model": model,
            "population": population,
            "initial": {"I": first_cases},
            "duration": request.duration,
            "output_step": request.output_step,
        }
        return parse(Scenario, fields | other_fields)

    def _solver(self, community: Community, duration: float, output_step: float) -> StochasticSolver:
        """The solver of one community, whose first case appears at its seed time."""
        seeding = {"kind": "move", "source": "S", "target": "I", "count": 1, "start": community.seed_time}
        scenario = self._scenario(
            _population_of(community),
            community.area,
            first_cases=0,
            duration=duration,
            output_step=output_step,
            interventions=[seeding],
        )
        model, system = resolve(scenario, self.limits)
        return solver_for(model, system, Binomial(kind="binomial"), self.limits, location=())

    def _solver_to_expected_peak(self, community: Community) -> StochasticSolver:
        """A solver that stops at the expected time of the peak. A run with nobody infectious then has ended early."""
        pair_rate = self.request.pair_rate / community.area
        susceptible = _population_of(community) - 1
        # The 1 is the first case. Where the formula gives no time, or under a day, the runs last for one daily step.
        days_to_peak = peak_time(pair_rate, self.request.recovery_rate, susceptible, 1, _AS_PRINTED) or 0
        end_time = community.seed_time + max(1, days_to_peak)
        return self._solver(community, min(end_time, _LONGEST_DURATION), output_step=_LONGEST_DURATION)

    def _record_at_probes_too(self, output_times: Floats) -> None:
        """Record at the probe times too, so that the aggregate's peak does not depend on the output step."""
        request = self.request
        probe_count = 2 + int(_PROBES_PER_INFECTIOUS_PERIOD * request.duration * request.recovery_rate)
        probe_times = np.linspace(0, request.duration, min(_MOST_PROBES, probe_count))
        self._recorded_times = np.union1d(output_times, probe_times)
        self._probe_indices = np.searchsorted(self._recorded_times, probe_times)
        self._output_indices = np.searchsorted(self._recorded_times, output_times)
        for solver in self.solvers:
            solver.times = self._recorded_times

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        """Summarise each community's runs under its index, and their aggregate under "all". Count the early ends."""
        runs = self.units_in(chunk)
        ensemble_count = len(self.communities) + 1
        progress.units = len(runs) * ensemble_count
        accumulators = [Accumulator(report, runs, ensemble_count) for report in self.reports]
        aggregate = Accumulator(self.aggregate_report, runs, ensemble_count)
        early_ends = 0
        for batch in batches(runs, min(_MOST_BATCH_RUNS, self.aggregate_report.batch_size)):
            early_ends += self._count_early_ends(batch, progress)
            summed_states = np.zeros(1)
            highest_peaks = np.zeros((len(batch), 2))  # of any one community
            for stream, (solver, accumulator) in enumerate(zip(self.solvers, accumulators, strict=True)):
                recorded = solver.simulate_runs(self.seed, batch, progress, stream)
                summed_states = summed_states + recorded.states
                highest_peaks = _higher_peaks(highest_peaks, recorded.peaks[:, WHOLE_POPULATION])
                accumulator.add(self._at_output_times(recorded.states, recorded.peaks), batch.start)
            # A community's own peak may fall between the probes, and the aggregate's cannot be lower than it.
            aggregate_peaks = _higher_peaks(highest_peaks, self._peaks_at_probes(summed_states))
            aggregate.add(self._at_output_times(summed_states, aggregate_peaks[:, None]), batch.start)
        result = with_prefix("all", aggregate.close()) | {"ended": Total(np.array([early_ends], float))}
        for index, accumulator in enumerate(accumulators):
            result |= with_prefix(str(index), accumulator.close())
        return result

    def _count_early_ends(self, batch: range, progress: Progress) -> int:
        """Make the densest community's runs again from the same stream, and count those that are over by its peak."""
        stream = self.communities.index(self.densest)
        recorded = self._early_end_solver.simulate_runs(self.seed, batch, progress, stream)
        infectious_at_end = recorded.states[:, -1, I_SLOT]
        return int((infectious_at_end == 0).sum())

    def _peaks_at_probes(self, states: Floats) -> Floats:
        """The most infectious at any probe, as [run, (height, time)], from states[run, recorded time, compartment]."""
        infectious = states[:, self._probe_indices, I_SLOT]
        probe_times = self._recorded_times[self._probe_indices]
        return np.stack([infectious.max(axis=1), probe_times[infectious.argmax(axis=1)]], axis=1)

    def _at_output_times(self, states: Floats, peaks: Floats) -> Recorded:
        return Recorded(states.take(self._output_indices, axis=1), peaks, extras={})

    def finish(self, merged: ChunkResult, progress: Progress) -> Communities:
        request = self.request
        ensembles = {}
        warnings = []
        for index, (community, solver) in enumerate(zip(self.communities, self.solvers, strict=True)):
            ensemble = Ensemble(**self.reports[index].fields(without_prefix(str(index), merged)))
            ensembles[community.name] = ensemble
            for notice in (*solver.system.warnings, *solver.warnings, *outbreak_warnings(ensemble.outbreak)):
                warnings.append(self._about_community(community, notice))
        early_end_share = float(merged["ended"].values[0]) / request.runs
        return Communities(
            runs=request.runs,
            seed=self.seed,
            communities={community.name: ensembles[community.name] for community in request.communities},
            aggregate=Ensemble(**self.aggregate_report.fields(without_prefix("all", merged))),
            pooled=self._pooled_solution(),
            early_end_share=early_end_share,
            critical_density=CriticalDensities(
                actual=request.recovery_rate / request.pair_rate,
                from_mean_density=early_end_share * self.population / self.area,
                from_densest=early_end_share * _population_of(self.densest) / self.densest.area,
            ),
            warnings=warnings,
        )

    def _pooled_solution(self) -> Solution:
        """Solve for everyone as one population, with a first case for each community."""
        scenario = self._scenario(self.population, self.area, first_cases=len(self.communities))
        solution = Solve(scenario, self.limits).answer()
        solution.warnings = [
            notice if notice.pointer in _SHARED_FIELDS else pointing_at(None, notice) for notice in solution.warnings
        ]
        return solution

    def _about_community(self, community: Community, notice: Notice) -> Notice:
        """Turn a warning about the scenario that was made for a community into one about that community."""
        if notice.pointer not in _SHARED_FIELDS:
            pointer = f"/communities/{self.request.communities.index(community)}"
            if notice.code == "intervention_too_late":  # the scenario's only intervention seeds the first case
                pointer += "/seed_time"
            notice = pointing_at(pointer, notice)
        return amended(notice, f"{community.name}: ", community=community.name)


def _check_communities(request: CommunitiesRequest) -> None:
    """Refuse a repeated name, and what the walk cannot run: its rates are probabilities for a step of one day."""
    names = set[str]()
    for index, community in enumerate(request.communities):
        if community.name in names:
            raise InputError(f"/communities/{index}/name", "Give each community its own name.")
        names.add(community.name)
        if _population_of(community) < 2 or request.pair_rate / community.area > 1:
            raise InputError(
                f"/communities/{index}", "Give a community at least 2 people, and an area of at least pair_rate."
            )
    if request.recovery_rate > 1:
        raise InputError("/recovery_rate", "In the walk this is a chance for each step. Give at most 1.")


def _higher_peaks(first: Floats, second: Floats) -> Floats:
    """For each run, the higher of two peaks, or the first if they are level. Each is [run, (height, time)]."""
    return np.where(second[:, :1] > first[:, :1], second, first)


def _population_of(community: Community) -> int:
    return round(community.density * community.area)
