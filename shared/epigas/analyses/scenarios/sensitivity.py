"""Sobol's indices, by Saltelli's design.

It takes two samples, A and B. For each uncertain number it adds a third: A, with that number's column taken from B.
"""

import math

import numpy as np
from scipy.special import ndtri

from epigas.analyses.plan import Plan, identify, with_seed
from epigas.analyses.scenarios.ensemble import UncertainEnsemble
from epigas.arrays import Floats
from epigas.limits import Limits
from epigas.schema.base import Interval
from epigas.schema.notices import warning
from epigas.schema.sensitivities import Sensitivity, SensitivityRequest, SobolIndices
from epigas.schema.simulation import Deterministic, Sampling
from epigas.solvers.progress import Progress
from epigas.summaries.chunks import ChunkResult, Rows, Total, batches, merge
from epigas.summaries.report import OUTCOME_FIGURES, Z95
from epigas.uncertainty.draws import UncertainNumbers, UncertainScenario, check_paths

_FIGURES = ("total_infected", "peak_infected", "peak_time", "attack_rate", "r0", "reproduction_number")
_OUTPUTS = 64  # of a solve: enough for its warnings
_STEADY = 1e-6  # a figure whose sd is a smaller share of its mean varies only by the solver's error
_FEWEST = 64
_BATCH = 256  # of the base sample
_THEORY_SECONDS = 1e-3  # for R0 and the reproduction number, by the next-generation matrix


class SensitivityPlan(Plan[Sensitivity]):
    """A unit is one row of the base sample."""

    request: SensitivityRequest

    def __init__(self, request: SensitivityRequest, limits: Limits) -> None:
        self.request, self.seed = with_seed(request, limits)
        self.numbers = UncertainNumbers(request.uncertain, {}, self.seed)
        scenario = request.scenario.model_copy(update={"output_step": request.scenario.duration / _OUTPUTS})
        varied = UncertainScenario(scenario, ("scenario",), self.numbers, limits, whole=False)
        check_paths([varied])
        self.ensemble = UncertainEnsemble(varied, Deterministic(kind="deterministic"), Sampling(), limits)
        system, self.width = self.ensemble.system, len(request.uncertain) + 2
        self.names = [*_FIGURES, *(f"outcomes.{each}.{name}" for each in system.outcomes for name in OUTCOME_FIGURES)]
        runs = 1 << math.ceil(math.log2(request.runs))
        cells = runs * self.width * len(self.names) / 10
        limits.check("max_output_cells", cells, "/runs", "A tenth of the solves × figures", "Ask for fewer runs.")
        by_formula = self.ensemble.model.resolves_quickly and system.layout.groups == 1 and not system.modulations
        seconds = self.width * (self.ensemble.seconds + (5e-5 if by_formula else _THEORY_SECONDS))
        self.divide(runs, seconds, limits, "/runs", "Ask for fewer runs, or fewer uncertain numbers.")
        self.identity = identify(self.request.model_dump_json())

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        from scipy.stats import qmc  # slow to import, and needed by nothing else

        span, count = self.span(chunk), self.width - 2
        progress.units = len(span) * self.width
        sequence = qmc.Sobol(2 * count, rng=np.random.default_rng(self.seed))
        scores = ndtri((sequence.fast_forward(span.start) if span.start else sequence).random(len(span)))
        a, b = (self.numbers.at_scores(each)[:, None] for each in np.hsplit(scores, 2))
        values = np.concatenate([a, b, np.where(np.eye(count, dtype=bool), b, a)], axis=1)
        total: ChunkResult = {}
        for rows in batches(range(len(span)), _BATCH):
            own = values[rows.start : rows.stop].reshape(-1, count)
            total = merge(total, self._solve(own, (span.start + rows.start) * self.width, progress))
        return total

    def _solve(self, values: Floats, first: int, progress: Progress) -> ChunkResult:
        ensemble, model, report = self.ensemble, self.ensemble.model, self.ensemble.report
        runs = ensemble.run_with(values, self.seed, range(first, first + len(values)), progress)
        theory = []
        for rows in batches(range(len(values)), ensemble.batch_size):
            for row, system in zip(rows, ensemble.scenario.build(values[rows.start : rows.stop]), strict=True):
                progress.check()
                start = (runs.states[row, 0], system.phases.lookup[0, 0])
                theory.append((model.r0(system), model.reproduction_number(system, *start)))
        main, *others = report.figures_of(runs)
        outcomes = others[len(others) - len(ensemble.system.outcomes) :]
        figures = np.vstack([main, main[0] / report.sizes_of(runs)[0], np.array(theory, float).T, *outcomes])
        return {"figures": Rows(figures.T.copy()), **{name: Total(each) for name, each in runs.extras.items()}}

    def finish(self, total: ChunkResult, progress: Progress) -> Sensitivity:
        figures = total["figures"].values.reshape(self.units, self.width, -1).T
        paths, indices, steady = [each.path for each in self.request.uncertain], {}, []
        for name, values in zip(self.names, figures, strict=True):
            progress.check()
            if values.std() > _STEADY * abs(values.mean()) and values[:2].std() > 0:
                indices[name] = dict(zip(paths, sobol_indices(values), strict=True))
            else:
                nothing = Interval(estimate=None, low=None, high=None)
                indices[name] = dict.fromkeys(paths, SobolIndices(first=nothing, total=nothing))
                steady += [name] * (name not in _FIGURES[-2:])
        warnings = self.ensemble.warnings(total, self.units * self.width)
        if self.units < _FEWEST:
            message = f"With a base sample under {_FEWEST}, the indices and their limits are unreliable. Raise runs."
            warnings.append(warning("few_runs", message, "/runs", runs=self.units, fewest=_FEWEST))
        if steady:
            message = f"{', '.join(steady)}: the uncertain numbers make no difference here, so the indices are null."
            warnings.append(warning("figure_constant", message, "/uncertain", figures=steady))
        return Sensitivity(
            runs=self.units, solves=self.units * self.width, seed=self.seed, indices=indices, warnings=warnings
        )


def sobol_indices(values: Floats) -> list[SobolIndices]:
    """From one figure's values[2 + number, row].

    SciPy's limits come from a bootstrap that takes no seed. These are by the delta method, for independent rows. A
    Sobol sequence is more even than that, so they err on the wide side.
    """
    from scipy import stats

    a, b, *mixed = (values - values[:2].mean()) / values[:2].std()
    given = {"f_A": a[None].copy(), "f_B": b[None].copy(), "f_AB": np.array(mixed)[:, None]}
    if len(mixed) == 1:  # SciPy wants two
        given["f_AB"] = given["f_AB"].repeat(2, axis=0)
    found, variance = stats.sobol_indices(func=given, n=len(a)), (a**2 + b**2) / 2

    def interval(estimate: float, terms: Floats) -> Interval:
        half = Z95 * float(np.std(terms - estimate * variance, ddof=1)) / math.sqrt(len(a))
        estimate, low, high = np.clip([estimate, estimate - half, estimate + half], 0, 1).tolist()
        return Interval(estimate=estimate, low=low, high=high)

    return [
        SobolIndices(first=interval(first, b * (own - a)), total=interval(whole, (a - own) ** 2 / 2))
        for own, first, whole in zip(mixed, found.first_order, found.total_order, strict=False)
    ]
