"""The job behind `POST /v1/comparisons`: how alternative scenarios differ from a baseline.

Deterministic scenarios are solved once each, and their differences are exact. Otherwise the runs are paired by common
random numbers: run i of every scenario has the same random stream and the same uncertain values. Each difference is
taken within a pair, which cancels much of the noise, and its mean has a paired t interval.

What is compared are *figures*: single numbers such as the total infected or the time of the peak. Each *outcome*, a
further series that a scenario names, has figures too. They are compared where both scenarios name that outcome.

Workers share the runs in *chunks* (`analyses/plan.py`). Each chunk's differences become a *digest*, which holds their
moments and a sketch of their quantiles, and can be merged with those of other chunks.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from epigas.analyses.plan import Plan, make_cache_key, with_seed
from epigas.analyses.scenarios.ensemble import ScenarioEnsemble, UncertainEnsemble
from epigas.analyses.scenarios.simulate import FEWER_RUNS, check_output_size, uncertain_scenarios
from epigas.analyses.scenarios.solve import Solve
from epigas.arrays import Floats
from epigas.errors import Location, pointer_to, within
from epigas.limits import Limits
from epigas.methods.binomial import binomial_steps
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
from epigas.schema.solution import Solution, Summary
from epigas.solvers.progress import Progress
from epigas.solvers.state import Recorded
from epigas.summaries.accumulator import Accumulator
from epigas.summaries.chunks import ChunkResult, batches, with_prefix, without_prefix
from epigas.summaries.quantiles import FIGURE_FINENESS, Digest
from epigas.summaries.report import OUTCOME_FIGURES, TOTAL_INFECTED, WHOLE_POPULATION, by_level
from epigas.system.observables import count_cells
from epigas.uncertainty.scenario import UncertainScenario

_MAIN_FIGURES = ("total_infected", "peak_infected", "peak_time", "attack_rate")
_UPPER_LEVEL = 0.975  # the quantile that ends a two-sided 95% interval
_OUTPUT_SIZE = "Output times × series × scenarios"
_LESS_OUTPUT = "Raise output_step, or give fewer alternatives."


def plan_comparison(request: ComparisonRequest, limits: Limits) -> Plan[Comparison]:
    if isinstance(request.method, Deterministic) and not request.varies:
        return _DeterministicComparison(request, limits)
    return _PairedComparison(request, limits)


class _DeterministicComparison(Plan[Comparison]):
    """One solve of each scenario. That is too little work to divide among workers, so `finish` does all of it."""

    request: ComparisonRequest

    def __init__(self, request: ComparisonRequest, limits: Limits) -> None:
        self.request = request
        self.solves: dict[Location, Solve] = {}
        for location, scenario in _scenarios_by_location(request).items():
            with within(*location):
                self.solves[location] = Solve(scenario, limits)
        cells = sum(count_cells(solve.system) for solve in self.solves.values())
        limits.check("max_output_cells", cells, "/alternatives", _OUTPUT_SIZE, _LESS_OUTPUT)
        seconds = sum(solve.seconds for solve in self.solves.values())
        self.divide(1, seconds, limits, "/alternatives", _LESS_OUTPUT)
        self.identity = make_cache_key(request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        return {}

    def finish(self, merged: ChunkResult, progress: Progress) -> Comparison:
        solutions = []
        for location, solve in self.solves.items():
            progress.check()
            with within(*location):
                solution = solve.answer()
            solution.warnings = warnings_within(location, solution.warnings)
            solutions.append(solution)
        baseline, *alternatives = solutions
        differences = [_exact_differences(baseline.summary, alternative.summary) for alternative in alternatives]
        return _comparison(self.request, seed=None, results=list(solutions), differences=differences)


def _exact_differences(baseline: Summary, alternative: Summary) -> Differences:
    """Subtract the figures of one solve from those of another. Each is exact, so its interval has no width."""
    baseline_outcomes = baseline.outcomes or {}
    alternative_outcomes = alternative.outcomes or {}
    shared_outcomes = _shared_outcomes(baseline_outcomes, alternative_outcomes)
    values = [getattr(alternative, figure) - getattr(baseline, figure) for figure in _MAIN_FIGURES]
    for name in shared_outcomes:
        for figure in OUTCOME_FIGURES:
            values.append(getattr(alternative_outcomes[name], figure) - getattr(baseline_outcomes[name], figure))
    differences = (Difference(estimate=value, low=value, high=value, quantiles=None) for value in values)
    return _take_differences(differences, shared_outcomes)


class _RunFigures(NamedTuple):
    """The figures of a batch of one scenario's runs. Each array is [figure, run]."""

    main: Floats
    by_outcome: dict[str, Floats]


class _PairedComparison(Plan[Comparison]):
    """An ensemble of each scenario. A unit of work is one run of every scenario."""

    request: ComparisonRequest

    def __init__(self, request: ComparisonRequest, limits: Limits) -> None:
        self.request, self.seed = with_seed(request, limits)
        self.warnings: list[Notice] = []
        self.ensembles = self._make_ensembles(limits)  # the baseline's comes first

        systems = [ensemble.system for ensemble in self.ensembles]
        limits.check("max_ensemble_cells", sum(map(count_cells, systems)), "/alternatives", _OUTPUT_SIZE, _LESS_OUTPUT)
        check_output_size(request, systems, limits)
        seconds = sum(ensemble.seconds for ensemble in self.ensembles)
        fewest_per_chunk = max(ensemble.report.least_runs(ensemble.seconds) for ensemble in self.ensembles)
        self.divide(request.runs, seconds, limits, "/runs", FEWER_RUNS, fewest_per_chunk)
        self.identity = make_cache_key(self.request.model_dump_json())

    def _make_ensembles(self, limits: Limits) -> list[ScenarioEnsemble]:
        """Make an ensemble for each scenario, with methods that are as alike as the models allow."""
        request = self.request
        scenarios = _scenarios_by_location(request)
        uncertain: list[UncertainScenario] = []
        if request.varies:
            uncertain, self.warnings = uncertain_scenarios(request, scenarios, request.method, self.seed, limits)

        def make_ensemble(index: int, method: AnyMethod) -> ScenarioEnsemble:
            if uncertain:
                return UncertainEnsemble(uncertain[index], method, request, limits)
            location = list(scenarios)[index]
            return ScenarioEnsemble(scenarios[location], method, request, limits, location)

        ensembles = [make_ensemble(index, request.method) for index in range(len(scenarios))]
        # Runs stay paired only if they are made alike. So if any scenario is run in binomial steps, every scenario that
        # supports them is run with the shortest of those steps.
        steps = binomial_steps(ensemble.solver.method for ensemble in ensembles)
        if steps and (request.method.kind == "auto" or len(set(steps)) > 1):
            common_method = Binomial(kind="binomial", step=min(steps))
            for index, ensemble in enumerate(ensembles):
                if "binomial" in methods_for(ensemble.model):
                    ensembles[index] = make_ensemble(index, common_method)
        return ensembles

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        """Summarise each scenario's runs under its index, and all the paired differences in one digest of quantiles."""
        runs = self.units_in(chunk)
        progress.units = len(runs) * len(self.ensembles)
        accumulators = [Accumulator(ensemble.report, runs, len(self.ensembles)) for ensemble in self.ensembles]
        batch_size = min(ensemble.report.batch_size for ensemble in self.ensembles)
        differences = []
        for batch in batches(runs, batch_size):
            figures_by_scenario = []
            for ensemble, accumulator in zip(self.ensembles, accumulators, strict=True):
                recorded = ensemble.draw(self.seed, batch, progress)
                figures = accumulator.add(recorded, batch.start)
                figures_by_scenario.append(_figures_to_compare(ensemble, recorded, figures))
            differences.append(_paired_differences(*figures_by_scenario))
        result: ChunkResult = {"differences": Digest.of(np.hstack(differences), FIGURE_FINENESS)}
        for index, accumulator in enumerate(accumulators):
            result |= with_prefix(str(index), accumulator.close())
        return result

    def finish(self, merged: ChunkResult, progress: Progress) -> Comparison:
        estimates = _estimate_differences(merged["differences"], self.request.quantiles)
        baseline, *alternatives = self.ensembles
        differences = [
            _take_differences(estimates, _shared_outcomes(baseline.system.outcomes, alternative.system.outcomes))
            for alternative in alternatives
        ]
        results: list[Solution | Simulation] = [
            ensemble.result(self.seed, without_prefix(str(index), merged))
            for index, ensemble in enumerate(self.ensembles)
        ]
        comparison = _comparison(self.request, self.seed, results, differences)
        comparison.warnings += self.warnings
        return comparison


def _figures_to_compare(ensemble: ScenarioEnsemble, recorded: Recorded, figures: Floats) -> _RunFigures:
    """Take the whole population's figures with its attack rate, and each outcome's, from figures[row, figure, run].

    The rows are the whole population, the groups and then the outcomes.
    """
    attack_rates = figures[WHOLE_POPULATION, TOTAL_INFECTED] / ensemble.report.sizes_of(recorded)[WHOLE_POPULATION]
    outcomes = ensemble.system.outcomes
    first_outcome_row = len(figures) - len(outcomes)
    return _RunFigures(
        main=np.vstack([figures[WHOLE_POPULATION], attack_rates]),
        by_outcome=dict(zip(outcomes, figures[first_outcome_row:], strict=True)),
    )


def _paired_differences(baseline: _RunFigures, *alternatives: _RunFigures) -> Floats:
    """Subtract the baseline's figures, run by run. Returns [figure of each alternative in turn, run]."""
    rows = []
    for alternative in alternatives:
        rows.append(alternative.main - baseline.main)
        for name in _shared_outcomes(baseline.by_outcome, alternative.by_outcome):
            rows.append(alternative.by_outcome[name] - baseline.by_outcome[name])
    return np.vstack(rows)


def _estimate_differences(digest: Digest, levels: list[float]) -> Iterator[Difference]:
    """For each row of the paired differences: its mean, the 95% t interval of that mean, and its quantiles."""
    quantiles = digest.quantiles(levels)
    sd = digest.sd  # None if there is only one run
    for row, mean in enumerate(digest.mean.tolist()):
        low = high = None
        if sd is not None:
            half_width = float(stdtrit(digest.runs - 1, _UPPER_LEVEL) * sd[row] / digest.runs**0.5)
            low = mean - half_width
            high = mean + half_width
        yield Difference(estimate=mean, low=low, high=high, quantiles=by_level(levels, quantiles[:, row]))


def _scenarios_by_location(request: ComparisonRequest) -> dict[Location, Scenario]:
    """The baseline and then the alternatives, each by the keys that lead to it in the request."""
    scenarios: dict[Location, Scenario] = {("baseline",): request.baseline}
    for name, alternative in request.alternatives.items():
        scenarios["alternatives", name] = alternative
    return scenarios


def _shared_outcomes(of_baseline: Iterable[str], of_alternative: Iterable[str]) -> list[str]:
    """The outcomes that both scenarios name, in the baseline's order."""
    alternative_names = set(of_alternative)
    return [name for name in of_baseline if name in alternative_names]


def _take_differences(differences: Iterator[Difference], outcomes: list[str]) -> Differences:
    """Take one alternative's differences from the iterator: those of the main figures, and then each outcome's."""
    main = {figure: next(differences) for figure in _MAIN_FIGURES}
    by_outcome = {}
    for name in outcomes:
        by_figure = {figure: next(differences) for figure in OUTCOME_FIGURES}
        by_outcome[name] = OutcomeDifferences(**by_figure)
    return Differences(**main, outcomes=by_outcome or None)


def _comparison(
    request: ComparisonRequest, seed: int | None, results: list[Solution | Simulation], differences: list[Differences]
) -> Comparison:
    """Assemble the answer from each scenario's result, with the baseline's first. `seed` is None for single solves."""
    names = list(request.alternatives)
    baseline, *alternatives = results
    warnings = []
    for name, result in zip(["baseline", *names], results, strict=True):
        warnings += [amended(notice, f"{name}: ", scenario=name) for notice in result.warnings]
    return Comparison(
        runs=None if seed is None else request.runs,
        seed=seed,
        baseline=baseline,
        alternatives=dict(zip(names, alternatives, strict=True)),
        differences=dict(zip(names, differences, strict=True)),
        warnings=warnings + _unshared_outcome_warnings(request),
    )


def _unshared_outcome_warnings(request: ComparisonRequest) -> list[Notice]:
    baseline_outcomes = set(request.baseline.outcomes or ())
    warnings = []
    for name, alternative in request.alternatives.items():
        unshared = sorted(baseline_outcomes.symmetric_difference(alternative.outcomes or ()))
        if unshared:
            message = (
                f"{name}: {', '.join(unshared)} is among the outcomes of only one of this scenario and the baseline, "
                "so it has no difference. List it in both."
            )
            pointer = pointer_to("alternatives", name, "outcomes")
            warnings.append(warning("outcomes_differ", message, pointer, scenario=name, outcomes=unshared))
    return warnings
