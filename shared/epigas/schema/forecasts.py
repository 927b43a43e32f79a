"""The request and result of `POST /v1/forecasts`: short-term forecasts from counts alone, with no scenario.

A forecast is a set of predictive quantiles for each region and period ahead. That is the form that the collaborative
*forecast hubs* collect, and `Forecast.hub_rows` gives it in the layout of their files. A *backtest* forecasts from
earlier dates, its *origins*, and scores those forecasts against what followed.
"""

import datetime
from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from epigas.errors import InputError
from epigas.schema.base import MOST_QUANTILES, WHOLE, Date, Notice, Result, Tabular, Whole, quantile_cells
from epigas.schema.counts import CountsRequest
from epigas.schema.datasets import Text
from epigas.schema.jobs import JobSummary
from epigas.tables import Row

# The 23 quantile levels that the hubs ask for: 0.05 to 0.95 in steps of 0.05, and two more in each tail.
HUB_LEVELS = [0.01, 0.025, *(round(0.05 * step, 2) for step in range(1, 20)), 0.975, 0.99]

# These are chosen by judgement. Larger values would allow longer jobs and larger results.
_MOST_REGIONS = 5000  # room for every county of the United States
_LONGEST_HORIZON = 84  # periods, which is twelve weeks of daily counts
_MOST_BACKTEST_ORIGINS = 200
Level = Annotated[float, Field(strict=True, ge=0.001, le=0.999)]  # past errors say little about tails beyond these


class CountForecastRequest(CountsRequest):
    """Counts to forecast. Nothing else is needed."""

    regions: Annotated[list[Text], Field(min_length=1, max_length=_MOST_REGIONS)] | None = None
    """The regions to forecast; by default all. The others still inform them. `total` is the whole dataset."""
    period: Literal["day", "week"] | None = None
    """By default the data's. `week` sums daily counts into weeks that end on `as_of`."""
    horizon: Annotated[Whole, Field(ge=1, le=_LONGEST_HORIZON), WHOLE] | None = None
    """How many periods ahead: by default four weeks, and at most 84 days or 12 longer periods."""
    as_of: Date | None = None
    """Uses only periods that have ended by this date, and forecasts those that follow. By default the data's end."""
    quantiles: Annotated[list[Level], Field(min_length=1, max_length=MOST_QUANTILES)] = HUB_LEVELS
    """The levels to report; by default the forecast hubs' 23."""
    backtest: Annotated[Whole, Field(ge=1, le=_MOST_BACKTEST_ORIGINS), WHOLE] | None = None
    """Also forecasts from this many earlier periods, and scores those against what followed."""


class Observed(Result):
    """The latest counts, in the forecast's periods."""

    dates: list[datetime.date]
    """Their dates."""
    values: list[float | None]
    """Their values, after any differencing; null where one is missing."""


class RegionForecast(Result):
    """What one region may go on to report."""

    location: str
    """Its name in a hub's file: its value in a column called `location`, if there is one."""
    dates: list[datetime.date]
    """The periods ahead, dated as the data's are."""
    quantiles: dict[str, list[float]]
    """Predictive quantiles, keyed by level. They are whole if the data are."""
    observed: Observed
    """What came before."""


class Score(Result):
    """How earlier forecasts fared against what followed."""

    forecasts: int
    """How many were scored: one for each origin, region and period ahead."""
    interval_score: float | None
    """Their mean weighted interval score, in the data's unit. Lower is better."""
    flat_interval_score: float | None
    """The same for the last value carried on, with the spread of past changes."""
    relative_score: float | None
    """The first over the second. Below 1 beats the flat forecast."""
    held_50: float | None
    """The share of outcomes that the 50% interval held."""
    held_95: float | None
    """The share that the 95% interval held."""


class Backtest(Score):
    """Scores over all horizons, and for each."""

    origins: int
    """The earlier periods that were forecast from."""
    horizons: list[Score]
    """For one period ahead, two, and so on."""


class Forecast(Tabular):
    """Quantiles of the counts to come."""

    as_of: datetime.date
    """The last day of the last period that was used."""
    period: str
    """What one date stands for, such as `day` or `week`."""
    date_is: str
    """`start` or `end`: which day of its period a date is."""
    regions: dict[str, RegionForecast]
    """By name. A series with no region is called `total`."""
    backtest: Backtest | None
    """The scores of earlier forecasts; null if none were asked for."""
    warnings: list[Notice]
    """What was done about gaps, corrections and weekdays, and the dataset's own warnings."""

    def rows(self) -> Iterator[Row]:
        """For each region, a row for each recent count, and then one with the quantiles of each period ahead."""
        for name, region in self.regions.items():
            for date, value in zip(region.observed.dates, region.observed.values, strict=True):
                yield {"region": name, "date": date, "observed": value}
            for index, date in enumerate(region.dates):
                yield {"region": name, "date": date, "observed": None, **quantile_cells(region.quantiles, index)}

    def hub_rows(self, target: str) -> list[Row]:
        """The rows of a forecast hub's file, in which horizon 0 is the first week after the data."""
        # `target` is the hub's name for what is forecast, and is copied into every row.
        if self.period != "week":
            raise InputError("/format", 'A hub takes weekly forecasts. Ask for one with "period": "week".')
        reference_date = self.as_of + datetime.timedelta(weeks=1)  # the last day of the first week ahead
        rows = []
        for region in self.regions.values():
            for horizon in range(len(region.dates)):
                for level, values in region.quantiles.items():
                    value = values[horizon]
                    row = {
                        "reference_date": reference_date,
                        "target": target,
                        "horizon": horizon,
                        "target_end_date": reference_date + datetime.timedelta(weeks=horizon),
                        "location": region.location,
                        "output_type": "quantile",
                        "output_type_id": level,
                        "value": int(value) if value.is_integer() else value,
                    }
                    rows.append(row)
        return rows


class ForecastJob(JobSummary):
    """A job from /v1/forecasts."""

    kind: Literal["forecast"]
    result: Forecast | None
    """The quantiles and any backtest, once the job has succeeded."""
