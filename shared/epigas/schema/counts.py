"""The fields that give a series of reported counts, which the requests for Rt and for forecasts share.

The counts come either from an uploaded dataset, or in the request itself as `dates` and `values`. A dataset's
*measures* are its columns of numbers, such as cases or deaths. Its reader guesses whether each holds new counts,
running totals or current counts, and `kind` overrides that guess.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from epigas.errors import InputError
from epigas.schema.base import Bounded, Date, Name, Request
from epigas.schema.datasets import DateIs, Headers, MeasureKind, Text, Where

MOST_POINTS = 20_000  # chosen by judgement: over fifty years of daily counts, yet still quick to check

# These choose a series from a dataset. Only the request for Rt has a `region`, so they are read with a default.
_DATASET_FIELDS = ("measure", "where", "sum_over", "region")


class CountsRequest(Request):
    """The base of a request that works from counts alone, with no scenario."""

    dataset: Name | None = None
    """The id of an uploaded dataset."""
    measure: Text | None = None
    """Its measure; by default the only one, or `cases`."""
    where: Where | None = None
    """Selects its rows by any columns, as in `{"sexe": 0}`. A list of values adds up their rows."""
    # For example, a column of laboratories whose counts should be added. Places, ages and sexes are summed unasked.
    sum_over: Headers | None = None
    """Its columns whose values are parts of one count, though nothing in the file shows it."""
    dates: Annotated[list[Date], Field(min_length=1, max_length=MOST_POINTS)] | None = None
    """The date of each value, in place of a dataset."""
    values: Annotated[list[Bounded | None], Field(min_length=1, max_length=MOST_POINTS)] | None = None
    """The counts or rates; null where one is missing."""
    kind: MeasureKind | None = None
    """What the values are: by default as the dataset judged, or `new`. Running totals are differenced."""
    date_is: DateIs | None = None
    """Whether a date is the first or the last day of its period; by default as the dataset is, or the first."""

    @model_validator(mode="after")
    def _check_source_of_counts(self) -> Self:
        self._require_one("dataset", ("dates", "values"))
        if self.dates is None or self.values is None:
            return self
        for name in _DATASET_FIELDS:
            if getattr(self, name, None):
                raise InputError(f"/{name}", f"{name} belongs to a dataset. Leave it out, or give a dataset.")
        if len(self.dates) != len(self.values):
            raise InputError("/values", "Give one value for each date.")
        if len(set(self.dates)) < len(self.dates):
            raise InputError("/dates", "A date is given twice. Give one value for each.")
        return self
