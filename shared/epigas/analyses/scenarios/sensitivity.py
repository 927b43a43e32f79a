"""The job behind `POST /v1/sensitivities`: which uncertain numbers decide a scenario's figures, by Sobol' indices.

A *figure* is one number of a deterministic solve, such as its peak. An uncertain number's first-order index is the
share of a figure's variance that it explains alone, and its total index adds its interactions with the others.

They are estimated by Saltelli's design (Saltelli and others, 2010). That takes two samples of the uncertain numbers, A
and B, from a Sobol' sequence. For each number it adds a sample AB, which is A with that number's column taken from B.
So with k uncertain numbers, each row of the design takes k + 2 solves. Workers share the rows in *chunks*
(`analyses/plan.py`).
"""

import math

import numpy as np
from scipy.special import ndtri

from epigas.analyses.plan import Plan, make_cache_key, with_seed
from epigas.analyses.scenarios.ensemble import UncertainEnsemble
from epigas.arrays import Floats
from epigas.limits import Limits
from epigas.schema.base import Interval, Notice
from epigas.schema.notices import warning
from epigas.schema.sensitivities import Sensitivity, SensitivityRequest, SobolIndices
from epigas.schema.simulation import Deterministic, Sampling
from epigas.solvers.progress import Progress
from epigas.solvers.state import Recorded
from epigas.summaries.chunks import ChunkResult, Rows, Total, batches, merge
from epigas.summaries.report import OUTCOME_FIGURES, TOTAL_INFECTED, WHOLE_POPULATION, Z95
from epigas.uncertainty.draws import UncertainNumbers
from epigas.uncertainty.scenario import UncertainScenario, check_paths

_EPIDEMIC_FIGURES = ("total_infected", "peak_infected", "peak_time", "attack_rate")
_THEORY_FIGURES = ("r0", "reproduction_number")
_BASE_SAMPLES = 2  # A and B, which come before the samples AB

# These are chosen by judgement.
_OUTPUT_INTERVALS = 64  # of a solve: enough for its warnings, and its figures do not depend on them
_LEAST_VARIATION = 1e-6  # a figure whose sd is a smaller share of its mean varies only by the solver's error
_FEWEST_RELIABLE_ROWS = 64  # fewer bring a warning; this trades a missed warning against a needless one
_ROWS_PER_BATCH = 256  # trades speed against the memory for their solves

# Rough costs of R0 and the reproduction number for one solve, which only estimate the work.
_FORMULA_SECONDS = 5e-5
_NEXT_GENERATION_SECONDS = 1e-3


class SensitivityPlan(Plan[Sensitivity]):
    """The plan that estimates Sobol' indices. It splits the work by rows of Saltelli's design."""

    request: SensitivityRequest

    def __init__(self, request: SensitivityRequest, limits: Limits) -> None:
        self.request, self.seed = with_seed(request, limits)
        self.numbers = UncertainNumbers(request.uncertain, draws={}, seed=self.seed)
        scenario = request.scenario.model_copy(update={"output_step": request.scenario.duration / _OUTPUT_INTERVALS})
        uncertain = UncertainScenario(scenario, ("scenario",), self.numbers, limits, whole_people=False)
        check_paths([uncertain])
        self.ensemble = UncertainEnsemble(uncertain, Deterministic(kind="deterministic"), Sampling(), limits)

        self.solves_per_row = _BASE_SAMPLES + len(request.uncertain)
        self.figure_names = [*_EPIDEMIC_FIGURES, *_THEORY_FIGURES]
        for outcome in self.ensemble.system.outcomes:
            self.figure_names += [f"outcomes.{outcome}.{figure}" for figure in OUTCOME_FIGURES]

        rows = 1 << math.ceil(math.log2(request.runs))  # a Sobol' sequence is balanced only at powers of two
        # Every solve's figures are held until the end. They are not in the answer, so there may be ten times as many as
        # the limit on an answer's size allows.
        cells = rows * self.solves_per_row * len(self.figure_names) / 10
        limits.check("max_output_cells", cells, "/runs", "A tenth of the solves × figures", "Ask for fewer runs.")
        row_seconds = self.solves_per_row * (self.ensemble.seconds + self._theory_seconds())
        self.divide(rows, row_seconds, limits, "/runs", "Ask for fewer runs, or fewer uncertain numbers.")
        self.identity = make_cache_key(self.request.model_dump_json())

    def _theory_seconds(self) -> float:
        system = self.ensemble.system
        # A simple model in one group, with no seasons or curves over time, needs no next-generation matrix.
        has_formula = self.ensemble.model.resolves_quickly and system.layout.groups == 1 and not system.modulations
        return _FORMULA_SECONDS if has_formula else _NEXT_GENERATION_SECONDS

    def run(self, chunk: int, progress: Progress) -> ChunkResult:
        rows = self.units_in(chunk)
        progress.units = len(rows) * self.solves_per_row
        design = self._design(rows)
        result: ChunkResult = {}
        for batch in batches(range(len(rows)), _ROWS_PER_BATCH):
            values = design[batch.start : batch.stop].reshape(-1, len(self.request.uncertain))
            first_solve = (rows.start + batch.start) * self.solves_per_row
            result = merge(result, self._solve(values, first_solve, progress))
        return result

    def _design(self, rows: range) -> Floats:
        """These rows of Saltelli's design, as [row, sample, uncertain number]. The samples are A, B and each AB."""
        from scipy.stats import qmc  # slow to import, and needed by nothing else

        number_count = len(self.request.uncertain)
        sequence = qmc.Sobol(_BASE_SAMPLES * number_count, rng=np.random.default_rng(self.seed))
        if rows.start:
            sequence.fast_forward(rows.start)
        # The uniform points become standard normal *scores*, which each number's distribution turns into values.
        scores_a, scores_b = np.hsplit(ndtri(sequence.random(len(rows))), _BASE_SAMPLES)
        sample_a = self.numbers.at_scores(scores_a)[:, None]
        sample_b = self.numbers.at_scores(scores_b)[:, None]
        samples_ab = np.where(np.eye(number_count, dtype=bool), sample_b, sample_a)
        return np.concatenate([sample_a, sample_b, samples_ab], axis=1)

    def _solve(self, values: Floats, first_solve: int, progress: Progress) -> ChunkResult:
        """Solve at values[solve, uncertain number]. Gives figures[solve, figure], and the counts for any warnings."""
        report = self.ensemble.report
        solves = self.ensemble.run_with(values, self.seed, range(first_solve, first_solve + len(values)), progress)
        theory = self._theory_figures(values, solves, progress)
        by_row = report.figures_of(solves)  # the whole population, the groups and then the outcomes
        attack_rates = by_row[WHOLE_POPULATION, TOTAL_INFECTED] / report.sizes_of(solves)[WHOLE_POPULATION]
        outcomes = by_row[len(by_row) - len(self.ensemble.system.outcomes) :]
        figures = np.vstack([by_row[WHOLE_POPULATION], attack_rates, theory, *outcomes])
        warning_counts = {name: Total(counts) for name, counts in solves.extras.items()}
        return {"figures": Rows(figures.T.copy()), **warning_counts}

    def _theory_figures(self, values: Floats, solves: Recorded, progress: Progress) -> Floats:
        """R0 and the reproduction number at the start, as [figure, solve], with NaN where one is not defined."""
        model = self.ensemble.model
        figures = []
        for batch in batches(range(len(values)), self.ensemble.batch_size):
            systems = self.ensemble.scenario.build(values[batch.start : batch.stop])
            for index, system in zip(batch, systems, strict=True):
                progress.check()
                initial_state = solves.states[index, 0]
                initial_phase = system.phases.lookup[0, 0]  # the interventions in force at first, with no triggers on
                figures.append((model.r0(system), model.reproduction_number(system, initial_state, initial_phase)))
        return np.array(figures, float).T

    def finish(self, merged: ChunkResult, progress: Progress) -> Sensitivity:
        figures = merged["figures"].values.reshape(self.units, self.solves_per_row, -1).T  # [figure, sample, row]
        paths = [number.path for number in self.request.uncertain]
        indices = {}
        constant_figures = []
        for name, values in zip(self.figure_names, figures, strict=True):
            progress.check()
            if _varies(values):
                indices[name] = dict(zip(paths, sobol_indices(values), strict=True))
                continue
            undefined = Interval(estimate=None, low=None, high=None)
            indices[name] = dict.fromkeys(paths, SobolIndices(first=undefined, total=undefined))
            if name not in _THEORY_FIGURES:  # R0 is expected to be constant if only an intervention is uncertain
                constant_figures.append(name)
        solve_count = self.units * self.solves_per_row
        warnings = self.ensemble.warnings(merged, solve_count) + _index_warnings(self.units, constant_figures)
        return Sensitivity(runs=self.units, solves=solve_count, seed=self.seed, indices=indices, warnings=warnings)


def _varies(values: Floats) -> bool:
    """Whether a figure's values[sample, row] have any variance to share out. That is false if any is NaN."""
    return bool(values.std() > _LEAST_VARIATION * abs(values.mean()) and values[:_BASE_SAMPLES].std() > 0)


def _index_warnings(rows: int, constant_figures: list[str]) -> list[Notice]:
    warnings = []
    if rows < _FEWEST_RELIABLE_ROWS:
        message = (
            f"With a base sample under {_FEWEST_RELIABLE_ROWS}, the indices and their limits are unreliable. "
            "Raise runs."
        )
        warnings.append(warning("few_runs", message, "/runs", runs=rows, fewest=_FEWEST_RELIABLE_ROWS))
    if constant_figures:
        names = ", ".join(constant_figures)
        message = f"{names}: the uncertain numbers make no difference here, so the indices are null."
        warnings.append(warning("figure_constant", message, "/uncertain", figures=constant_figures))
    return warnings


def sobol_indices(values: Floats) -> list[SobolIndices]:
    """Estimate each uncertain number's indices, with 95% limits, from one figure's values[sample, row].

    SciPy gives the estimates, but its limits come from a bootstrap that takes no seed. So the limits here are by the
    delta method, which takes the rows to be independent. A Sobol' sequence is more even than independent draws, so the
    limits err on the wide side.
    """
    from scipy import stats

    base_values = values[:_BASE_SAMPLES]
    at_a, at_b, *at_each_ab = (values - base_values.mean()) / base_values.std()
    row_count = len(at_a)
    evaluations = {"f_A": at_a[None].copy(), "f_B": at_b[None].copy(), "f_AB": np.array(at_each_ab)[:, None]}
    if len(at_each_ab) == 1:  # SciPy needs at least two numbers, so the one is given twice
        evaluations["f_AB"] = evaluations["f_AB"].repeat(2, axis=0)
    estimates = stats.sobol_indices(func=evaluations, n=row_count)
    variance_terms = (at_a**2 + at_b**2) / 2

    def interval(estimate: float, numerator_terms: Floats) -> Interval:
        """An index is a ratio of two means over the rows. The values are standardised, so its denominator is 1."""
        residuals = numerator_terms - estimate * variance_terms
        half_width = Z95 * float(np.std(residuals, ddof=1)) / math.sqrt(row_count)
        estimate, low, high = np.clip([estimate, estimate - half_width, estimate + half_width], 0, 1).tolist()
        return Interval(estimate=estimate, low=low, high=high)

    return [
        SobolIndices(
            first=interval(first_order, at_b * (at_ab - at_a)),
            total=interval(total_order, (at_a - at_ab) ** 2 / 2),
        )
        for at_ab, first_order, total_order in zip(
            at_each_ab, estimates.first_order, estimates.total_order, strict=False
        )
    ]
