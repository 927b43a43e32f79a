"""The forecast: quantiles that are averaged over the regression and two sets of analogues."""

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats
from epigas.counts.cleaning import History
from epigas.surveillance.forecast.analogues import analogues
from epigas.surveillance.forecast.constants import Constants
from epigas.surveillance.forecast.regression import predictors, regress
from epigas.surveillance.forecast.trend import Trend, follow

PERIODS_USED = 156
_USUAL = Constants()


def ensemble(trend: Trend, regions: NDArray[np.int64], levels: Floats, year: float, constants: Constants) -> Floats:
    """[region, horizon, level] on the common scale."""
    named = predictors(trend, year)
    quantiles = regress(trend, named, levels, constants)[0][regions]
    # Analogues mislead until the past holds both rises and falls, and a lone region has few of them.
    periods, cells = trend.begun.any(axis=1).sum(), trend.begun.sum()
    weight = constants.analogue_weight * np.clip((periods - 20) / 32, 0, 1) * cells / (cells + 150)
    if weight > 0:
        seasonal = 1.0 * (4 <= year < periods - 4)
        sets = [(constants.analogues, seasonal / 4), (constants.analogues * 2 // 3, seasonal)]
        found = [analogues(trend, named, regions, levels, *each, year) for each in sets]
        if usable := [each for each in found if each is not None]:
            quantiles += weight * (np.mean(usable, axis=0) - quantiles)
    return np.asarray(quantiles)


def forecast_periods(
    history: History,
    regions: NDArray[np.int64],
    horizon: int,
    levels: Floats,
    year: float,
    constants: Constants = _USUAL,
) -> tuple[Floats, Floats]:
    """Quantiles [region, horizon, level] of the counts to come, and each region's level in the last period."""
    trend = follow(history, horizon, constants)
    now = trend.scale.back(trend.level[-1, regions, None, None], regions)
    quantiles = _saturated(trend.scale.back(ensemble(trend, regions, levels, year, constants), regions), now, constants)
    return np.maximum.accumulate(quantiles, axis=-1), now[:, 0, 0]


def _saturated(quantiles: Floats, now: Floats, constants: Constants) -> Floats:
    """Cap the quantiles' growth smoothly, and more tightly the more cases there are now.

    In four periods, 10 cases can multiply by about 3,000, and 100,000 cases by about 8.
    """
    steps = np.arange(1, quantiles.shape[1] + 1)[:, None]
    most = np.log(4 + constants.saturation / (now + 1) ** 0.75) * np.sqrt(steps / 4)
    share = np.log((quantiles + 1) / (now + 1)).clip(0) / most
    return np.where(share > 0, (now + 1) * np.exp(most * share / np.cbrt(1 + share**3)) - 1, quantiles)
