"""Alternatives against a baseline, with run i of each on the same random stream."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from epigas.analyses.plan import Plan, identify, with_seed
from epigas.analyses.scenarios.ensemble import ScenarioEnsemble, UncertainEnsemble
from epigas.analyses.scenarios.simulate import FEWER_RUNS, check_output, uncertain_scenarios
from epigas.analyses.scenarios.solve import Solve
from epigas.errors import Location, pointer_to, within
from epigas.limits import Limits
from epigas.methods.binomial import steps_of
from epigas.methods.registry import methods_for
from epigas.schema.base import Notice
from epigas.schema.comparison import (
    Comparison,
    ComparisonRequest,
    Difference,
    Differences,
    OutcomeDifferences,
)
from epigas.schema.notices import amended, warning, warnings_within
from epigas.schema.scenario import Scenario
from epigas.schema.simulation import AnyMethod, Binomial, Deterministic, Simulation
from epigas.schema.solution import Solution
from epigas.solvers.progress import Progress
from epigas.summaries.accumulator import Accumulator
from epigas.summaries.chunks import ChunkResult, batches, part_of, under
from epigas.summaries.quantiles import FIGURE_FINENESS, Digest
from epigas.summaries.report import OUTCOME_FIGURES, keyed
from epigas.system.observables import count_cells

_FIGURES = ("total_infected", "peak_infected", "peak_time", "attack_rate")
_COARSER = "Raise output_step, or give fewer alternatives."


def plan_comparison(request: ComparisonRequest, limits: Limits) -> Plan[Comparison]:
    return (_Solved if isinstance(request.method, Deterministic) and not request.varies else _Sampled)(request, limits)


def _scenarios(request: ComparisonRequest) -> dict[Location, Scenario]:
    return {("baseline",): request.baseline} | {("alternatives", n): each for n, each in request.alternatives.items()}


def _differences(figures: Iterator[Difference], outcomes: list[str]) -> Differences:
    """From the next few figures: the main ones, and then those of each outcome."""
    main = {name: next(figures) for name in _FIGURES}
    own = {each: OutcomeDifferences(**{name: next(figures) for name in OUTCOME_FIGURES}) for each in outcomes}
    return Differences(**main, outcomes=own or None)


def _unmatched_outcomes(request: ComparisonRequest) -> list[Notice]:
    warnings = []
    for name, alternative in request.alternatives.items():
        if odd := sorted(set(alternative.outcomes or ()) ^ set(request.baseline.outcomes or ())):
            message = (
                f"{name}: {', '.join(odd)} is among the outcomes of only one of this scenario and the baseline, so it "
                "has no difference. List it in both."
            )
            pointer = pointer_to("alternatives", name, "outcomes")
            warnings.append(warning("outcomes_differ", message, pointer, scenario=name, outcomes=odd))
    return warnings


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
            amended(notice, f"{name}: ", scenario=name)
            for name, result in zip(["baseline", *names], results, strict=True)
            for notice in result.warnings
        ]
        + _unmatched_outcomes(request),
    )


class _Solved(Plan[Comparison]):
    """A few solves are one small piece of work, so all of it is done in finishing."""

    request: ComparisonRequest

    def __init__(self, request: ComparisonRequest, limits: Limits) -> None:
        self.request, self.solves = request, {}
        for path, scenario in _scenarios(request).items():
            with within(*path):
                self.solves[path] = Solve(scenario, limits)
        cells = sum(count_cells(each.system) for each in self.solves.values())
        limits.check("max_output_cells", cells, "/alternatives", "Output times × series × scenarios", _COARSER)
        self.divide(1, sum(each.seconds for each in self.solves.values()), limits, "/alternatives", _COARSER)
        self.identity = identify(request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        return {}

    def finish(self, total: ChunkResult, progress: Progress) -> Comparison:
        solved: list[Solution | Simulation] = []
        for path, solve in self.solves.items():
            progress.check()
            with within(*path):
                solution = solve.answer()
            solution.warnings = warnings_within(path, solution.warnings)
            solved.append(solution)
        differences, baseline = [], solved[0].summary
        for each in (each.summary for each in solved[1:]):
            before, after = baseline.outcomes or {}, each.outcomes or {}
            shared = [name for name in before if name in after]
            gaps = [getattr(each, name) - getattr(baseline, name) for name in _FIGURES]
            for own, base in ((after[name], before[name]) for name in shared):
                gaps += [getattr(own, name) - getattr(base, name) for name in OUTCOME_FIGURES]
            exact = (Difference(estimate=gap, low=gap, high=gap, quantiles=None) for gap in gaps)
            differences.append(_differences(exact, shared))
        return _comparison(self.request, None, solved, differences)


class _Sampled(Plan[Comparison]):
    request: ComparisonRequest

    def __init__(self, request: ComparisonRequest, limits: Limits) -> None:
        self.request, self.seed = with_seed(request, limits)
        method, scenarios = request.method, _scenarios(request)
        varied, self.warnings = (
            uncertain_scenarios(request, scenarios, method, self.seed, limits) if request.varies else ([], [])
        )

        def ensemble(index: int, method: AnyMethod) -> ScenarioEnsemble:
            if varied:
                return UncertainEnsemble(varied[index], method, request, limits)
            path = list(scenarios)[index]
            return ScenarioEnsemble(scenarios[path], method, request, limits, path)

        self.ensembles = [ensemble(index, method) for index in range(len(scenarios))]
        # Runs stay paired only if they are made alike, so those that take steps all take the shortest.
        steps = steps_of(ensemble.solver.method for ensemble in self.ensembles)
        if steps and (method.kind == "auto" or len(set(steps)) > 1):
            common = Binomial(kind="binomial", step=min(steps))
            self.ensembles = [
                ensemble(index, common) if "binomial" in methods_for(old.model) else old
                for index, old in enumerate(self.ensembles)
            ]
        systems = [each.system for each in self.ensembles]
        what = "Output times × series × scenarios"
        limits.check("max_ensemble_cells", sum(map(count_cells, systems)), "/alternatives", what, _COARSER)
        check_output(request, systems, limits)
        seconds = sum(each.seconds for each in self.ensembles)
        least = max(each.report.least_runs(each.seconds) for each in self.ensembles)
        self.divide(request.runs, seconds, limits, "/runs", FEWER_RUNS, least)
        self.identity = identify(self.request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        progress.units = len(self.span(chunk)) * len(self.ensembles)
        accumulators = [Accumulator(each.report, self.span(chunk), len(self.ensembles)) for each in self.ensembles]
        gaps = []
        for batch in batches(self.span(chunk), min(each.report.batch_size for each in self.ensembles)):
            figures = []
            for each, accumulator in zip(self.ensembles, accumulators, strict=True):
                runs, outcomes = each.draw(self.seed, batch, progress), each.system.outcomes
                own = accumulator.add(runs, batch.start)
                main = np.vstack([own[0], own[0, 0] / each.report.sizes_of(runs)[0]])
                figures.append({"": main, **dict(zip(outcomes, own[len(own) - len(outcomes) :], strict=True))})
            base, *others = figures
            gaps.append(np.vstack([each[name] - base[name] for each in others for name in base if name in each]))
        total: ChunkResult = {"differences": Digest.of(np.hstack(gaps), FIGURE_FINENESS)}
        for index, accumulator in enumerate(accumulators):
            total |= under(str(index), accumulator.close())
        return total

    def finish(self, total: ChunkResult, progress: Progress) -> Comparison:
        digest, levels = total["differences"], self.request.quantiles
        quantiles, sd = digest.quantiles(levels), digest.sd

        def difference(cell: int) -> Difference:
            mean = float(digest.mean[cell])
            half = None if sd is None else float(stdtrit(digest.runs - 1, 0.975) * sd[cell] / digest.runs**0.5)
            low, high = (None, None) if half is None else (mean - half, mean + half)
            return Difference(estimate=mean, low=low, high=high, quantiles=keyed(levels, quantiles[:, cell]))

        cells, (base, *others) = (
            map(difference, range(len(digest.mean))),
            (each.system.outcomes for each in self.ensembles),
        )
        differences = [_differences(cells, [name for name in base if name in each]) for each in others]
        results: list[Solution | Simulation] = [
            each.result(self.seed, part_of(str(index), total)) for index, each in enumerate(self.ensembles)
        ]
        comparison = _comparison(self.request, self.seed, results, differences)
        comparison.warnings += self.warnings
        return comparison
