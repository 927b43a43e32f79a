"""A median regression of the change to come, over all regions and periods, with a second regression for its spread.

With few counts it keeps to its prior effects, so it needs no other forecaster for a short history.
"""

import numpy as np
import scipy
from scipy.special import stdtrit

from epigas.arrays import Floats
from epigas.counts.cleaning import lagged, mean_of
from epigas.surveillance.forecast.constants import Constants
from epigas.surveillance.forecast.trend import Trend

_SPREAD_EFFECTS = np.array([0.55, 0.1, 0.1, 0.1, 0.1, 0.05])
_MOST_REGIONS = 200  # to learn from


def predictors(trend: Trend, year: float) -> dict[str, Floats]:
    """The regression's predictors by name, each as [period, region]. `year` is the number of periods in a year.

    They are scaled so that one ridge penalty suits them all.
    """
    level, slope, known = trend.level, trend.slope, np.nan_to_num
    common, own = trend.pooled(slope), level * trend.begun
    height = level - own.cumsum(axis=0) / np.maximum(trend.begun.cumsum(axis=0), 1)
    keep = 0.5 ** (1 / 6)
    lately = scipy.signal.lfilter([1], [1, -keep], own, axis=0) / scipy.signal.lfilter(
        [1], [1, -keep], np.ones((len(own), 1)), axis=0
    )
    begun = np.where(trend.begun, level, np.nan)
    seasons = [
        lagged(begun, round(year * back) - shift)
        for back in (1, 2, 3)
        for shift in (1, 3, 5)
        if round(year * back) > 2 * shift
    ]
    share = trend.scale.share(known(trend.history.cleaned))
    steps = -np.diff([lagged(np.log(trend.history.cleaned + 0.5), back) for back in range(5)], axis=0)
    acceleration = trend.history.within_week_acceleration.clip(-1, 1) * share**0.25 / (1 + (trend.noise / 0.1) ** 2)
    return {
        "slope": slope,
        "steepness": np.maximum(slope - 0.4, 0),
        "steady_growth": known(np.exp(-((steps.std(axis=0) / (0.12 * steps.mean(axis=0).clip(1e-6))).clip(0, 10) ** 2)))
        * slope,
        "surprise": known(trend.observed - level),
        "turn": known(slope - lagged(slope, 1)),
        "earlier_slope": known(lagged(slope, 2)),
        "others_slope": common - slope,
        "others_slope_if_noisy": (common - slope) * (trend.noise / (trend.noise + 0.1) - 0.5),
        "others_turn": known(common - lagged(common, 1)),
        "above_usual": 0.2 * height,
        "above_lately": 0.3 * (own - lately),
        "height": 0.5 * np.minimum(level + 0.3, 2 * height).clip(0),
        "growth_when_high": 0.5 * (level + 1).clip(0, 2) * np.maximum(slope, 0),
        "height_above_others": 0.2 * (height - trend.pooled(height)),
        "last_years": 0.2 * known(mean_of(*seasons) - level) if seasons else 0 * level,
        "within_week_acceleration": acceleration,
        "others_within_week_acceleration": trend.pooled(acceleration),
    }


def regress(trend: Trend, named: dict[str, Floats], levels: Floats, constants: Constants) -> tuple[Floats, Floats]:
    """Quantiles [region, horizon, level] on the common scale, and the effects [horizon, predictor] that it found."""
    table, regions = np.stack(list(named.values()), axis=-1), trend.level.shape[1]
    teaching = (
        trend.begun
        & (lagged(trend.begun.astype(np.float64), 1) > 0)
        & (np.arange(regions) % -(-regions // _MOST_REGIONS) == 0)
    )
    pooled, prior = min(regions, _MOST_REGIONS), np.array([constants.effects.get(name, 0.0) for name in named])
    size = np.minimum(trend.scale.share(np.nan_to_num(trend.history.cleaned)), 2) ** 0.25
    # An outbreak that has just begun, and is still small, may be about to explode.
    begun, cases = trend.begun.sum(axis=0), np.nan_to_num(trend.history.cleaned[-1])
    onset = 0.5 * np.exp(-((begun / 5) ** 2)) / (1 + np.sqrt(cases / 100)) * (cases > 0)
    # The regions share their periods, so a few periods teach little however many regions there are.
    ridge = constants.prior_weight * pooled**0.5 * (1 + 3 * (25 / len(table)) ** 2)
    quantiles, found = np.empty((regions, len(trend.reach), len(levels))), []
    for step, (reach, spread) in enumerate(zip(trend.reach, trend.spread, strict=True)):
        change = lagged(trend.reported, -1 - step) - trend.level
        used, further = teaching & np.isfinite(change), np.full(spread.shape, 0.1 * min(step + 1, 6))
        widths = np.stack(
            [
                spread,
                trend.noise,
                reach * np.abs(trend.slope),
                reach * np.abs(trend.pooled(trend.slope)),
                size * further,
                further,
            ],
            axis=-1,
        )
        effects, scales, shape = prior * reach, _SPREAD_EFFECTS, stdtrit(5, levels) / 0.95
        if (count := int(used.sum())) > 5:
            effects = _median_fit(table[used], change[used], 1 / (spread[used] + 0.05), effects, ridge)
            errors = change[used] - table[used] @ effects
            scales = _spread_fit(widths[used], np.abs(errors), 2 * pooled + 10)
            seen = np.quantile(errors / (widths[used] @ scales), [0.5, *levels])
            shape += (seen[1:] - seen[0] - shape) * count / (count + 8 * pooled + 50)
        quantiles[:, step] = (trend.level[-1] + table[-1] @ effects)[:, None] + np.outer(widths[-1] @ scales, shape)
        quantiles[:, step] += np.outer((step + 1) * onset, shape.clip(0))
        found.append(effects / reach)
    return quantiles, np.array(found)


def _median_fit(table: Floats, values: Floats, weights: Floats, prior: Floats, ridge: float) -> Floats:
    """Least absolute deviations, by reweighted least squares."""
    effects = prior
    for _ in range(8):
        weighted = table.T * (weights**2 / np.maximum(np.abs(values - table @ effects) * weights, 0.3))
        effects = np.asarray(
            np.linalg.solve(weighted @ table + ridge * np.eye(len(prior)), weighted @ values + ridge * prior),
            np.float64,
        )
    return effects


def _spread_fit(table: Floats, sizes: Floats, prior_count: float) -> Floats:
    """Positive coefficients that predict the mean absolute error, fitted by multiplicative updates."""
    effects, pull = _SPREAD_EFFECTS, prior_count / _SPREAD_EFFECTS.sum()
    for _ in range(12):
        mean = table @ effects
        effects = (
            effects
            * ((table.T @ (sizes / mean**2) + pull * _SPREAD_EFFECTS / effects) / (table.T @ (1 / mean) + pull)) ** 0.7
        )
    return effects
