"""The request and result of `POST /v1/rt`: the effective reproduction number over time, from counts alone.

Rt follows from the counts and the generation time by the renewal equation. The default method smooths the counts first.
The other is that of Cori and others (2013), as in the R package EpiEstim.
"""

import datetime
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from epigas.errors import InputError
from epigas.schema.base import IMPLIED, SMALLEST_POSITIVE, WHOLE, Amount, Notice, Request, Tabular, Whole
from epigas.schema.counts import CountsRequest
from epigas.schema.datasets import Text
from epigas.tables import Row

# These are in days. They are chosen by judgement, to lie beyond any acute infection.
_LONGEST_MEAN_OR_SD = 100  # of a generation time or a delay
_LONGEST_GENERATION_TIME = 500  # the last day that `weights` can cover
_LONGEST_WINDOW = 365

Days = Annotated[float, Field(strict=True, ge=0, le=_LONGEST_MEAN_OR_SD)]


class GenerationTime(Request):
    """The time from one infection to those that it causes: a gamma distribution, or the share of each day."""

    mean: Annotated[float, Field(strict=True, ge=1, le=_LONGEST_MEAN_OR_SD)] | None = None
    """Its mean, in days."""
    sd: Days | None = None
    """Its standard deviation, in days."""
    weights: Annotated[list[Amount], Field(min_length=1, max_length=_LONGEST_GENERATION_TIME)] | None = None
    """The shares of days 1, 2 and so on, in place of `mean` and `sd`. They are scaled to sum to 1."""

    @model_validator(mode="after")
    def _check_moments_or_weights(self) -> Self:
        self._require_one(("mean", "sd"), "weights")
        if self.weights and sum(self.weights) < SMALLEST_POSITIVE:  # they are divided by their sum
            raise InputError("/weights", "Give at least one weight above 0.")
        return self


class Delay(Request):
    """The time from infection, or from another event, to its report."""

    mean: Days
    """Its mean, in days."""
    sd: Days = 0
    """Its standard deviation, in days."""


class Smooth(Request):
    """A negative-binomial smoother that allows for weekdays, late reports and noise beyond Poisson's."""

    kind: Literal["smooth"] = IMPLIED


class Cori(Request):
    """EpiEstim's estimate, from the counts as they are. Its limits are too narrow unless they are Poisson."""

    kind: Literal["cori"] = IMPLIED
    window: Annotated[Whole, Field(ge=1, le=_LONGEST_WINDOW), WHOLE] = 7
    """The days that each estimate covers, ending on its date."""


class RtRequest(CountsRequest):
    """Counts by day or week, and the disease's generation time."""

    region: Text | None = None
    """The dataset's region; by default the total."""
    generation_time: GenerationTime
    """The time from one infection to those that it causes."""
    delay: Delay | None = None
    """The time from infection to report. With it, estimates are dated by infection."""
    method: Annotated[Smooth | Cori, Field(discriminator="kind")] = Smooth()
    """How to estimate it."""


class Rt(Tabular):
    """The reproduction number on each date of the counts. A value is null where nothing can be said."""

    dates: list[datetime.date] | None
    """The dates of the counts; null if the dataset has day numbers."""
    time: list[float] | None
    """The day numbers, if the dataset has those."""
    mean: list[float | None]
    """The people whom one case infects. For weekly counts, that in the middle of the week."""
    low: list[float | None]
    """Its lower 95% limit."""
    high: list[float | None]
    """Its upper 95% limit."""
    probability_growing: list[float | None]
    """The chance that it is above 1."""
    growth_rate: list[float | None]
    """The growth of new cases, per day."""
    doubling_time: list[float | None]
    """The days in which new cases double; null unless they grow."""
    warnings: list[Notice]
    """What was done about gaps, corrections and weekdays, and the dataset's own warnings."""

    def rows(self) -> Iterator[Row]:
        """A row for each date or day number."""
        time_column = "time" if self.dates is None else "date"
        figures = ("mean", "low", "high", "probability_growing", "growth_rate", "doubling_time")
        for index, time in enumerate(self.dates or self.time or []):
            cells = {name: getattr(self, name)[index] for name in figures}
            yield {time_column: time, **cells}
