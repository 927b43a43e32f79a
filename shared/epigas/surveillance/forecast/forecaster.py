"""Forecasts of a panel's counts from any of its periods, and their scores against what followed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats
from epigas.counts.cleaning import History, carried_on, in_weeks, lagged, of_days, of_periods
from epigas.counts.panel import value_per_case
from epigas.schema.forecasts import HUB_LEVELS
from epigas.surveillance.forecast import days
from epigas.surveillance.forecast.ensemble import PERIODS_USED, forecast_periods

SCORED = np.array(HUB_LEVELS)


def interval_scores(quantiles: Floats, outcomes: Floats) -> Floats:
    """The weighted interval score of quantiles[..., SCORED], which is twice their mean pinball loss."""
    errors = outcomes[..., None] - quantiles
    return np.asarray(2 * ((SCORED - (errors < 0)) * errors).mean(axis=-1))


@dataclass(frozen=True)
class Forecaster:
    values: Floats  # [period of the data, region], up to the origin
    regions: NDArray[np.int64]  # those to forecast
    daily: bool  # whether the data are daily
    summed: bool  # whether days are forecast as weeks
    current: bool  # whether the values are current numbers, so that a week has the mean of its days
    year: float  # the periods in a year, or the weeks if the data are daily
    horizon: int

    @property
    def stride(self) -> int:
        """The data's periods in one of the forecast's."""
        return 7 if self.summed else 1

    def in_periods(self, values: Floats) -> Floats:
        return in_weeks(values).sum(axis=1) / (7 if self.current else 1) if self.summed else values

    def history(self, back: int = 0) -> tuple[History, Floats, Floats]:
        """The history as it stood `back` forecast periods ago, converted to cases.

        Also returns those cases in the data's own periods, and what one case adds to each region's values.
        """
        values = self.values[: len(self.values) - back * self.stride][-PERIODS_USED * (7 if self.daily else 1) :]
        grain = value_per_case(values)
        cases = values / grain
        if self.current and self.daily:  # a level holds until it is next read
            cases = np.where(np.isfinite(carried_on(cases[::-1])[::-1]), carried_on(cases), np.nan)
        return of_days(cases) if self.daily else of_periods(cases), cases, grain

    def quantiles(self, levels: Floats, back: int = 0) -> Floats:
        """[region, horizon, level]; NaN for a region that has no counts by then."""
        history, cases, grain = self.history(back)
        if self.daily and not self.summed:
            weeks, now = forecast_periods(history, self.regions, (self.horizon + 9) // 7, days.LEVELS, self.year)
            own = zip(weeks, now, cases.T[self.regions], strict=True)
            quantiles = np.array([days.into_days(*each, self.horizon, levels, not self.current) for each in own])
        else:
            quantiles = forecast_periods(history, self.regions, self.horizon, levels, self.year)[0]
            quantiles /= 7 if self.summed and self.current else 1
        quantiles = np.where(
            (grain == 1)[self.regions, None, None], quantiles.round(), quantiles * grain[self.regions, None, None]
        )
        return np.where(np.asarray(np.isnan(history.cleaned).all(axis=0))[self.regions, None, None], np.nan, quantiles)

    def scores(self, back: int) -> Floats:
        """Backtest from the origin `back` periods ago, and give five sums over the regions as [horizon, 5].

        They are the number of forecasts scored, our interval score, the flat forecast's, and the numbers of outcomes
        inside our 50% and 95% intervals.
        """
        series = self.in_periods(self.values)[:, self.regions]
        past = series[: len(series) - back][-PERIODS_USED:]
        outcomes = np.vstack([series[len(series) - back :], np.full((self.horizon, len(self.regions)), np.nan)])[
            : self.horizon
        ].T
        ours, flat = self.quantiles(SCORED, back), flat_forecast(past, self.horizon)
        scored = (outcomes >= 0) & np.isfinite(ours[..., 0]) & np.isfinite(flat[..., 0])
        held = [(ours[..., low] <= outcomes) & (outcomes <= ours[..., -1 - low]) for low in (6, 1)]
        figures = [scored, interval_scores(ours, outcomes), interval_scores(flat, outcomes), *held]
        return np.array([np.where(scored, each, 0.0).sum(axis=0) for each in figures]).T


def flat_forecast(past: Floats, horizon: int) -> Floats:
    """The baseline: the last value, plus quantiles of the past changes over each horizon, taken with both signs."""
    last, quantiles = carried_on(past)[-1], np.zeros((past.shape[1], horizon, len(SCORED)))
    for step in range(horizon):
        for place, changes in enumerate((past - lagged(past, max(1, min(step + 1, len(past) - 1)))).T):
            if len(known := changes[np.isfinite(changes)]):
                quantiles[place, step] = np.quantile(np.append(known, -known), SCORED)
    return np.asarray(np.maximum(last[:, None, None] + quantiles, 0))
