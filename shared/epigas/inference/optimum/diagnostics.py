"""Warnings that a fit should not be trusted: its residuals contradict its loss, or it needs too many people.

The plans in `analyses/fits` add these to their results. A series' *loss* names the distribution that its counts are
assumed to have, such as Poisson. A count's *leverage*, from 0 to 1, is how far the fitted value follows that count.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.inference.likelihoods import GAUSSIAN_LOSSES
from epigas.inference.observations import INSTANT, ObservedSeries
from epigas.inference.optimum.residual_noise import PEARSON_OFFSET, ResidualNoise, estimate_noise
from epigas.inference.problem import FitProblem
from epigas.models.resolve import resolve
from epigas.schema.base import Notice
from epigas.schema.notices import amended, warning
from epigas.schema.scenario import Scenario
from epigas.solvers.trajectory import attack_rate

NOT_CONVERGED = warning(
    "not_converged",
    "The search was still improving when it stopped. Start from these estimates, or free fewer parameters.",
    "/free",
)

# All of the thresholds below are chosen by judgement. They trade missed faults against needless warnings.
_NOTABLE_CORRELATION = 0.3  # between one residual and the next

# Counts are overdispersed if Pearson's statistic is this many times its degrees of freedom, and is significant too.
_OVERDISPERSION = 1.3
_OVERDISPERSION_P_VALUE = 1e-3

# Scatter is uneven if the larger half of the counts has this many times the mean squared residual of the smaller half.
_UNEVEN_RATIO = 10
_FEWEST_LARGE_COUNTS = 5
_NEGLIGIBLE_SQUARES = 1e-2  # a mean squared residual under this is never called uneven

# An attack rate is implausible if it is over this, and is this many times what the counts suggest.
_HIGH_ATTACK_RATE = 0.5
_ATTACK_RATE_RATIO = 2
_CASES_PER_PEAK = 5  # roughly, all who are ever ill for each who is ill at the peak


def loss_warnings(problem: FitProblem, counts: Floats, leverages: Floats, noises: Floats) -> list[Notice]:
    """Warn where the residuals contradict the loss, for methods whose intervals assume that the loss is right.

    It takes the fitted counts, their leverages, and each series' dispersion or standard deviation.
    """
    weights = problem.likelihood.weights(counts, noises)
    warnings = []
    for index, span in enumerate(problem.predictor.slices):
        notice = _loss_warning(problem, index, counts[span], leverages[span], weights[span], noises[index])
        if notice is not None:
            suffix = ": the limits may be too narrow."
            warnings.append(amended(notice, f"Observation {index} ", suffix, observation=index, widened=False))
    return warnings


def _loss_warning(
    problem: FitProblem, index: int, fitted: Floats, leverages: Floats, weights: Floats, dispersion: float
) -> Notice | None:
    """Find the first way in which one series contradicts its loss. The message is the middle of a sentence."""
    series = problem.observed_series[index]
    noise = estimate_noise(series, fitted, leverages, dispersion)
    if noise.accumulates:
        reason = "is a running total, so its errors add up. Fit its new cases"
        return warning("correlated_errors", reason, f"/observations/{index}", running_total=True)
    if noise.correlation > _NOTABLE_CORRELATION:
        remedy = "Try another model" if problem.drift else "Try `drift`, or another model"
        reason = f"has correlated residuals ({noise.correlation:.2f}). {remedy}"
        return warning("correlated_errors", reason, f"/observations/{index}", correlation=noise.correlation)

    kind = series.loss.kind
    variances = 1 / weights if kind in GAUSSIAN_LOSSES else 1 / weights + PEARSON_OFFSET
    pearson_squares = (series.values - fitted) ** 2 / variances
    if kind in ("poisson", "binomial") and _is_overdispersed(pearson_squares, len(fitted) - leverages.sum()):
        reason = f"scatters more than {kind} counts. Use negative_binomial"
        return warning("overdispersed", reason, series.loss_pointer(index), loss=kind)
    if kind == "squares" and _is_uneven(pearson_squares, fitted):
        reason = "scatters more where it is large, which squares ignores. Use negative_binomial"
        return warning("uneven_scatter", reason, series.loss_pointer(index))
    return None


def _is_overdispersed(pearson_squares: Floats, freedom: float) -> bool:
    statistic = pearson_squares.sum()
    return bool(statistic > _OVERDISPERSION * freedom and chdtrc(max(1, freedom), statistic) < _OVERDISPERSION_P_VALUE)


def _is_uneven(pearson_squares: Floats, fitted: Floats) -> bool:
    is_large = fitted > np.median(fitted)
    if is_large.sum() < _FEWEST_LARGE_COUNTS:
        return False
    threshold = max(_NEGLIGIBLE_SQUARES, _UNEVEN_RATIO * pearson_squares[~is_large].mean())
    return bool(pearson_squares[is_large].mean() > threshold)


def widening_warnings(observed_series: Sequence[ObservedSeries], noises: Sequence[ResidualNoise]) -> list[Notice]:
    """Warn where the residuals contradict the loss, for a best fit whose intervals have already allowed for that."""
    warnings = []
    for index, (series, noise) in enumerate(zip(observed_series, noises, strict=True)):
        pointer = f"/observations/{index}"
        if noise.accumulates:
            message = (
                f"Observation {index}: It is a running total, so its errors add up. Fitting its new cases instead "
                "makes better use of it."
            )
            notice = warning("correlated_errors", message, pointer, running_total=True)
        elif noise.correlation:
            message = (
                f"Observation {index}: Neighbouring residuals are correlated ({noise.correlation:.2f}), which suggests "
                "the wrong model."
            )
            notice = warning("correlated_errors", message, pointer, correlation=noise.correlation)
        elif series.loss.kind == "poisson" and _exceeds_poisson(noise, series.values):
            message = f"Observation {index} scatters more than Poisson counts. Try negative_binomial."
            notice = warning("overdispersed", message, series.loss_pointer(index), loss="poisson")
        else:
            continue
        warnings.append(amended(notice, suffix=" The intervals were widened to suit.", observation=index, widened=True))
    return warnings


def _exceeds_poisson(noise: ResidualNoise, counts: Floats) -> bool:
    return bool(noise.scale and noise.variance(counts.clip(min=0)).sum() > counts.sum())


def population_warnings(problem: FitProblem, scenario: Scenario) -> list[Notice]:
    """Warn if the counts, or the epidemic in the fitted scenario, are too large for the population."""
    limits = problem.limits
    data_end = max(INSTANT, *(series.end for series in problem.observed_series))
    try:
        model, system = resolve(scenario.model_copy(update={"duration": data_end}), limits)
        final_state = model.solve(system, np.array([0, data_end]), seconds=limits.max_immediate_seconds).states[-1]
    except InputError:
        return []
    structure = system.structure
    pointer = "/scenario/groups" if scenario.groups else "/scenario/population"

    warnings = []
    observed_share = 0.0  # the largest share of its population that any series counts
    suggested_attack_rate = 0.0
    for index, series in enumerate(problem.observed_series):
        name = series.observation.series
        people = float(system.population.sizes[list(series.groups)].sum())
        counted = float(series.values.max() if series.ends is None else series.values.sum())
        share = counted / people if people else 0.0
        observed_share = max(observed_share, share)
        ever_ill_share = share * _CASES_PER_PEAK if name in structure.compartments else share
        suggested_attack_rate = max(suggested_attack_rate, ever_ill_share)

        # A compartment of living people holds nobody twice. Nor does a count of infections if the epidemic *burns out*,
        # which means that the susceptible are never replenished.
        counts_people_once = name in structure.living or (structure.burns_out and name in ("incidence", "cumulative"))
        if counts_people_once and counted > people and (structure.closed or structure.burns_out):
            message = (
                f"Observation {index} counts {counted:,.0f} people, but the population is only {people:,.0f}, so no "
                "values can fit it. Give the population that was observed."
            )
            warnings.append(
                warning("counts_exceed_population", message, pointer, observation=index, count=counted, people=people)
            )

    fitted_attack_rate = attack_rate(system, final_state)
    if structure.burns_out and fitted_attack_rate > max(_HIGH_ATTACK_RATE, _ATTACK_RATE_RATIO * suggested_attack_rate):
        infected = min(1, fitted_attack_rate)
        message = (
            f"This fit has {infected:.0%} of the population infected by the last observation, though the counts "
            f"show {100 * observed_share:.2g}%. It ends the wave by running out of susceptible people. If that is not "
            "plausible, check the population, fix reporting, or free a change of transmission."
        )
        warnings.append(
            warning("most_already_infected", message, pointer, attack_rate=infected, observed_share=observed_share)
        )
    return warnings
