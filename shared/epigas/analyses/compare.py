"""Alternatives against a baseline, with run i of each on the same random stream."""

import numpy as np
from scipy.special import stdtrit

from epigas.analyses.ensemble import keyed
from epigas.analyses.methods import Path
from epigas.analyses.partials import FIGURE_FINENESS, Digest, Partial, part_of, under
from epigas.analyses.plan import Plan, Progress, batches, identify, with_seed
from epigas.analyses.simulate import FEWER_RUNS, Simulator, check_output
from epigas.analyses.solve import Solve
from epigas.analyses.tally import Tally
from epigas.errors import within
from epigas.limits import Limits
from epigas.models.resolve import count_cells
from epigas.schema.comparison import Comparison, ComparisonRequest, Deterministic, Difference, Differences
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import Binomial, Simulation
from epigas.schema.solution import Solution

_FIGURES = ("total_infected", "peak_infected", "peak_time", "attack_rate")
_COARSER = "Raise output_step, or give fewer alternatives."


def plan_comparison(request: ComparisonRequest, limits: Limits) -> Plan[Comparison]:
    return (_Solved if isinstance(request.method, Deterministic) else _Sampled)(request, limits)


def _scenarios(request: ComparisonRequest) -> dict[Path, Scenario]:
    return {("baseline",): request.baseline} | {("alternatives", n): each for n, each in request.alternatives.items()}


def _comparison(
    request: ComparisonRequest, seed: int | None, results: list[Solution | Simulation], differences: list[Differences]
) -> Comparison:
    names = list(request.alternatives)
    return Comparison(
        runs=None if seed is None else request.runs,
        seed=seed,
        baseline=results[0],
        alternatives=dict(zip(names, results[1:], strict=True)),
        differences=dict(zip(names, differences, strict=True)),
        warnings=[
            notice.model_copy(update={"message": f"{name}: {notice.message}"})
            for name, result in zip(["baseline", *names], results, strict=True)
            for notice in result.warnings
        ],
    )


class _Solved(Plan[Comparison]):
    """A few solves are one small piece of work, so all of it is done in finishing."""

    request: ComparisonRequest

    def __init__(self, request: ComparisonRequest, limits: Limits) -> None:
        self.request, self.solves = request, {}
        for path, scenario in _scenarios(request).items():
            with within(*path):
                self.solves[path] = Solve(scenario, limits)
        cells = sum(count_cells(each.setup) for each in self.solves.values())
        limits.check("max_output_cells", cells, "/alternatives", "Output times × series × scenarios", _COARSER)
        self.divide(1, sum(each.seconds for each in self.solves.values()), limits, "/alternatives", _COARSER)
        self.identity = identify(request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> Partial:
        return {}

    def finish(self, total: Partial, progress: Progress) -> Comparison:
        solved: list[Solution | Simulation] = []
        for path, solve in self.solves.items():
            with within(*path):
                solved.append(solve.answer())
        differences = []
        for each in solved[1:]:
            gaps = {name: getattr(each.summary, name) - getattr(solved[0].summary, name) for name in _FIGURES}
            exact = {name: Difference(estimate=gap, low=gap, high=gap, quantiles=None) for name, gap in gaps.items()}
            differences.append(Differences(**exact))
        return _comparison(self.request, None, solved, differences)


class _Sampled(Plan[Comparison]):
    request: ComparisonRequest

    def __init__(self, request: ComparisonRequest, limits: Limits) -> None:
        self.request, self.seed = with_seed(request, limits)
        method, scenarios = request.method, _scenarios(request)
        assert not isinstance(method, Deterministic)
        self.simulators = [Simulator(each, method, request, limits, path) for path, each in scenarios.items()]
        # Runs stay paired only if they are made alike, so those that take steps all take the shortest.
        steps = [
            each.method.step or 1 for each in (s.sampler for s in self.simulators) if isinstance(each.method, Binomial)
        ]
        if steps and (method.kind == "auto" or len(set(steps)) > 1):
            common = Binomial(kind="binomial", step=min(steps))
            self.simulators = [
                Simulator(scenario, common, request, limits, path) if "binomial" in old.setup.model.methods else old
                for (path, scenario), old in zip(scenarios.items(), self.simulators, strict=True)
            ]
        setups = [each.setup for each in self.simulators]
        what = "Output times × series × scenarios"
        limits.check("max_ensemble_cells", sum(map(count_cells, setups)), "/alternatives", what, _COARSER)
        check_output(request, setups, limits)
        seconds = sum(each.seconds for each in self.simulators)
        least = max(each.summariser.least_runs(each.seconds) for each in self.simulators)
        self.divide(request.runs, seconds, limits, "/runs", FEWER_RUNS, least)
        self.identity = identify(self.request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> Partial:
        progress.units = len(self.span(chunk)) * len(self.simulators)
        tallies = [Tally(each.summariser, self.span(chunk)) for each in self.simulators]
        gaps = []
        for batch in batches(self.span(chunk), min(each.summariser.batch_size for each in self.simulators)):
            figures = []
            for each, tally in zip(self.simulators, tallies, strict=True):
                own = tally.add(each.draw(self.seed, batch, progress), batch.start)[0]
                figures.append(np.vstack([own, own[0] / each.setup.people.total]))
            gaps.append(np.vstack([each - figures[0] for each in figures[1:]]))
        total: Partial = {"differences": Digest.of(np.hstack(gaps), FIGURE_FINENESS)}
        for index, tally in enumerate(tallies):
            total |= under(str(index), tally.close())
        return total

    def finish(self, total: Partial, progress: Progress) -> Comparison:
        digest, levels = total["differences"], self.request.quantiles
        quantiles, sd = digest.quantiles(levels), digest.sd

        def difference(cell: int) -> Difference:
            mean = float(digest.mean[cell])
            half = None if sd is None else float(stdtrit(digest.runs - 1, 0.975) * sd[cell] / digest.runs**0.5)
            low, high = (None, None) if half is None else (mean - half, mean + half)
            return Difference(estimate=mean, low=low, high=high, quantiles=keyed(levels, quantiles[:, cell]))

        differences = [
            Differences(**{name: difference(first + place) for place, name in enumerate(_FIGURES)})
            for first in range(0, len(digest.mean), len(_FIGURES))
        ]
        results: list[Solution | Simulation] = [
            each.result(self.seed, part_of(str(index), total)) for index, each in enumerate(self.simulators)
        ]
        return _comparison(self.request, self.seed, results, differences)
