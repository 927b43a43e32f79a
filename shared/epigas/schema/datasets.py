"""Uploaded case counts."""

import datetime
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from pydantic import Field

from epigas.schema.base import Notice, Request, Result, Tabular
from epigas.tables import Row

Text = Annotated[str, Field(min_length=1, max_length=300)]
MeasureKind = Literal["cumulative", "new", "current"]


class ReadOptions(Request):
    """What a file cannot say of itself. An ordinary file needs none of these."""

    date_column: Text | None = None
    """The header of the column of dates, weeks or day numbers."""
    region_column: Text | None = None
    """The header of the column that names the regions."""
    sheet: Text | None = None
    """The name of a workbook's sheet, or its number from 1."""
    encoding: Text | None = None
    """The text's encoding, such as `utf-8` or `cp1250`."""
    day_first: bool | None = None
    """Whether 01/02/2021 is 1 February rather than 2 January."""
    week_system: Literal["iso", "mmwr"] | None = None
    """How weeks are numbered: `iso` weeks start on Monday, and `mmwr` weeks on Sunday."""
    decimal_comma: bool | None = None
    """Whether 1,234 is a little over one, and 1.234 over a thousand."""
    filename: Text | None = None
    """The name of a file that is sent as the raw body."""


class Measure(Result):
    """A column of numbers."""

    name: str
    """Its trimmed header; `count` for a single wide file or line list."""
    kind: Annotated[str, Field(json_schema_extra={"x-extensible-enum": ["cumulative", "new", "current"]})]
    """`cumulative`, `new` in each period, or `current`; judged from its name and its values."""
    aliases: list[str]
    """Its other names, such as `cases`, `deaths` or `recovered`."""
    file: str | None
    """The file that holds it; null if it is derived from other measures."""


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
    """`csv` or `workbook`, after `gzip+` or `zip+` if it was compressed."""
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
    """What one date stands for: `day`, `week` or `month`."""
    region_column: str | None = None
    """The column that names the regions."""
    label_columns: list[str] = []
    """All columns whose values can select a region."""
    ignored_columns: list[str] = []
    """The columns that were not used."""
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
    """What one date stands for: `day`, `week` or `month`. A week or month is dated by its first day."""
    dates: list[datetime.date] | None
    """The dates, ascending; null if the file has no calendar dates."""
    time: list[float] | None
    """The day numbers, if the file has those in place of dates."""
    values: list[float | None]
    """The values; a missing one is null or absent, never zero."""
    warnings: list[Notice]
    """How parts were combined, where that was not plain."""

    def rows(self) -> Iterator[Row]:
        name = "time" if self.dates is None else "date"
        when: Sequence[object] = self.dates or self.time or [None]
        for moment, value in zip(when, self.values, strict=False):
            yield {name: moment, "region": self.region, "measure": self.measure, "value": value}
