"""Datasets: files of counts that a user has uploaded to `/v1/datasets`, as they were published.

`ReadOptions` steers the reading of the files, and `Dataset` reports what was found in them. A dataset has *measures*,
which are its columns of numbers, such as cases or deaths. Its *label columns*, such as region or age, tell its series
apart. `Series` is one measure over time, for one choice of labels.
"""

import datetime
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from pydantic import Field

from epigas.schema.base import Notice, Request, Result, Tabular
from epigas.tables import Row

# These are chosen by judgement, to lie beyond any published file and still be quick to check.
_LONGEST_TEXT = 300  # characters in a header or a label
_MOST_COLUMNS_NAMED = 100
_MOST_LABELS_SELECTED = 1000  # in one column
_LAST_HEADER_LINE = 400

Text = Annotated[str, Field(min_length=1, max_length=_LONGEST_TEXT)]
MeasureKind = Literal["cumulative", "new", "current"]  # a running total, incidence, or prevalence
DateIs = Literal["start", "end"]  # which day of its week or month a date stands for
Headers = Annotated[list[Text], Field(max_length=_MOST_COLUMNS_NAMED)]
Label = Annotated[str, Field(max_length=_LONGEST_TEXT)] | Annotated[float, Field(strict=True, allow_inf_nan=False)]
_Labels = Annotated[list[Label], Field(min_length=1, max_length=_MOST_LABELS_SELECTED)]
# Selects rows: for each of some columns, the label or labels to keep.
Where = Annotated[dict[Text, Label | _Labels], Field(max_length=_MOST_COLUMNS_NAMED)]


class ReadOptions(Request):
    """What a file cannot say of itself. An ordinary file needs none of these."""

    date_column: Text | None = None
    """The header of the column of dates, weeks or day numbers."""
    region_column: Text | None = None
    """The header of the column that names the regions."""
    sheet: Text | None = None
    """A workbook's sheet, by its name or its number from 1; or a file in a zip; or a list in JSON."""
    encoding: Text | None = None
    """The text's encoding, such as `utf-8` or `cp1250`."""
    day_first: bool | None = None
    """Whether 01/02/2021 is 1 February rather than 2 January."""
    week_system: Literal["iso", "mmwr"] | None = None
    """How weeks are numbered: `iso` weeks start on Monday, and `mmwr` weeks on Sunday."""
    decimal_comma: bool | None = None
    """Whether 1,234 is a little over one, and 1.234 over a thousand."""
    date_is: DateIs | None = None
    """Whether a date is the first or the last day of its period. By default, as its header says, or the first."""
    missing: Literal["zero", "unknown"] | None = None
    """What an empty cell means, and a date with no row of new counts. By default unknown, but zero in a line list."""
    time_unit: Literal["day", "week", "month", "year"] | None = None
    """What numbers in place of dates count, as in 12, 202053 or 1950.04."""
    period: Literal["day", "week", "fortnight", "month", "quarter", "year"] | None = None
    """What one date stands for."""
    repeats: Literal["sum", "last"] | None = None
    """Whether rows with the same date and labels are parts to add up, or versions of which the last holds."""
    version_column: Text | None = None
    """The header of the column that orders the versions of a value. The latest holds."""
    label_columns: Headers = []
    """Headers of columns that label the rows, though they may hold numbers. Repeat it for several."""
    value_columns: Headers = []
    """Headers of columns that hold counts, though they may look like labels. Repeat it for several."""
    layout: Literal["long", "wide", "line_list"] | None = None
    """Whether dates run down or across, or each row is one case."""
    header_line: Annotated[int, Field(ge=0, le=_LAST_HEADER_LINE)] | None = None
    """The line of the header, from 1; or 0 if there is none."""
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    """The character between cells."""
    filename: Text | None = None
    """The name of a file that is sent as the raw body."""


class Measure(Result):
    """A column of numbers."""

    name: str
    """Its trimmed header; `count` for a single wide file or line list."""
    # The enumeration is left open, so that a generated client can still read a kind that a later release adds.
    kind: Annotated[str, Field(json_schema_extra={"x-extensible-enum": ["cumulative", "new", "current"]})]
    """`cumulative`, `new` in each period, or `current`; judged from its name and its values."""
    aliases: list[str]
    """Its other names, such as `cases`, `deaths` or `recovered`."""
    file: str | None
    """The file that holds it; null if it is derived from other measures."""
    where: dict[str, str] = {}
    """For a measure that is some rows of a column, the label that selects them."""


class LabelColumn(Result):
    """A column that tells series apart."""

    name: str
    """Its header."""
    role: str
    """`place`, `age` or `sex`, whose rows are summed; `level` of geography; `variable`, `version` or `other`."""
    values: list[str]
    """Its first fifty values."""
    count: int
    """How many different values it has."""


class LeftOut(Result):
    """Rows or a cell that were not used."""

    line: int
    """The line of the file, or the row of the sheet, from 1."""
    last_line: int
    """The last of a run of lines that were left out for one reason."""
    column: str | None
    """The cell's column; null for whole rows."""
    text: str
    """How it begins."""
    reason: str
    """Why it was left out."""


class Reading(Result):
    """How one file was read."""

    file: str
    """Its name."""
    format: str
    """`csv`, `workbook`, `json` or `parquet`, after `gzip+` or `zip+` if it was compressed."""
    sheet: str | None = None
    """The sheet that was read."""
    encoding: str | None = None
    """The text's encoding."""
    separator: str | None = None
    """The character between cells."""
    header_line: int | None = None
    """The line of the header; null if there is none."""
    layout: str = ""
    """`long` (dates down), `wide` (dates across), `line_list` (a row for each case) or `regions` (no dates)."""
    rows: int = 0
    """The rows of data that were used."""
    date_columns: list[str] = []
    """The columns that gave the dates, in a long file or line list."""
    date_format: str | None = None
    """How the dates were written."""
    period: str | None = None
    """What one date stands for, as in a series; the commonest, if the file has several."""
    date_is: str | None = None
    """`start` or `end`, if the file or an option says which day of its period a date is."""
    region_column: str | None = None
    """The column that names the regions."""
    label_columns: list[str] = []
    """All columns whose values can select a region."""
    labels: list[LabelColumn] = []
    """What each of those stands for."""
    value_columns: list[str] = []
    """The columns of numbers. Each can be a `measure`, with `where` to select its rows."""
    ignored_columns: list[str] = []
    """The columns that give neither dates nor values, and tell no series apart. `where` can select by most."""
    left_out: list[LeftOut] = []
    """The first hundred places that were left out."""
    left_out_count: int = 0
    """All rows and cells that were left out."""


class DatasetSummary(Result):
    """A dataset, without its contents."""

    id: str
    """Its name in requests."""
    created_at: datetime.datetime
    """When it was uploaded."""
    expires_at: datetime.datetime
    """When it will be forgotten."""
    file_names: list[str]
    """The files that it was read from."""
    first_date: datetime.date | None
    """Its earliest date; null without calendar dates."""
    last_date: datetime.date | None
    """Its latest date; null without calendar dates."""


class Dataset(DatasetSummary):
    """What was found in some files."""

    measures: list[Measure]
    """What can be asked for as `measure`."""
    regions: list[str]
    """The regions, up to 50,000. A value of any other label column can be asked for as well."""
    files: list[Reading]
    """How each file was read."""
    warnings: list[Notice]
    """What was guessed or left out."""


class DatasetList(Result):
    """Datasets, newest first."""

    datasets: list[DatasetSummary]
    """One page of them."""
    total: int
    """How many there are on all pages."""


class Series(Tabular):
    """One measure in one region, as published."""

    measure: str
    """The measure's name."""
    kind: str
    """`cumulative`, `new` or `current`."""
    region: str | None
    """The region that was asked for."""
    period: str | None
    """What one date stands for: `day`, `week`, `fortnight`, `month`, `quarter`, `year`, or such as `3 days`."""
    period_days: float | None = None
    """That in days; null for months, quarters and years."""
    date_is: str | None = None
    """`start` or `end`: which day of its period a date is."""
    dates: list[datetime.date] | None
    """The dates, ascending; null if the file has no calendar dates."""
    time: list[float] | None
    """The day numbers, if the file has those in place of dates."""
    values: list[float | None]
    """The values; a missing one is null or absent, and not zero, unless the upload said so."""
    selected: dict[str, str | list[str]] = {}
    """For each column of which only some rows were used, their label: one that was asked for, or a total."""
    summed_over: list[str] = []
    """The columns over whose labels rows were added up."""
    warnings: list[Notice]
    """What was guessed, left out or combined in this series."""

    def rows(self) -> Iterator[Row]:
        """A row for each date or day number. A file with neither, such as a table of regions, gives a single row."""
        time_column = "time" if self.dates is None else "date"
        times: Sequence[object] = self.dates or self.time or [None]
        for time, value in zip(times, self.values, strict=False):
            yield {time_column: time, "region": self.region, "measure": self.measure, "value": value}
