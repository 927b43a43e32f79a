"""A file's data as it is stored: units, which are the distinct combinations of labels, and their values by day."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import polars as pl
from pydantic import BaseModel

from epigas.datasets.parsing.roles import roles_of
from epigas.errors import InputError
from epigas.schema.base import Notice

UNIT, DAY, VALUE, PERIOD = "unit", "day", "value", "period"
_NO_DATASET = (
    "There is no such file here. Give a path or a frame; a dataset's id works only with the service that has it."
)


class Column(BaseModel):
    name: str
    column: str  # in the rows
    kind: str
    additive: bool
    aliases: list[str] = []
    header: str | None = None  # of its column in the file
    where: dict[str, str] = {}  # for a measure that is one label of a column that says what rows count
    listed: bool = True  # not so for a column whose rows count several things
    rival_kind: str | None = None
    warnings: list[Notice] = []


class Layout(BaseModel):
    """Part of stored format 1: a field may be added with a default, but none may change its meaning."""

    file: str
    measures: list[Column]
    region_column: str | None
    dated: bool
    calendar: bool
    period: str | None
    line_list: bool
    roles: dict[str, str] | None = None  # of the units' columns; None where the upload did not judge them
    remarks: dict[str, str] = {}  # from a header to its column in the rows, for labels that tell no units apart
    unkept: list[str] = []
    version_column: str | None = None  # among the remarks. Rows of one unit and day are in its order
    repeats: str | None = None  # what rows of one unit and day are: sum, last, by_time, or None if not known
    records: bool = False  # whether each row is its own people, so that no row is a total
    period_known: bool = False  # if not, it was judged from the gaps between dates
    date_is: str | None = None
    missing: str | None = None
    warnings: list[Notice] = []  # those of the upload that bear on every series


@dataclass(frozen=True)
class Table:
    layout: Layout
    units: pl.DataFrame  # a row for each unit, and a column for each label, named by its header
    rows: pl.DataFrame  # UNIT, DAY, the measures and the remarks, sorted by unit and day

    @cached_property
    def roles(self) -> dict[str, str]:
        return roles_of(self.units) if self.layout.roles is None else self.layout.roles

    @property
    def sums_in_doubt(self) -> bool:
        """Whether the table was stored without `roles`, by a release that summed over any labels.

        For such a table a doubtful sum is still made, with a warning, where otherwise it would be refused.
        """
        return self.layout.roles is None

    def pack(self) -> list[bytes]:
        packed = [self.layout.model_dump_json().encode()]
        for frame in (self.units, self.rows):
            buffer = io.BytesIO()
            frame.write_parquet(buffer, statistics=False)
            packed.append(buffer.getvalue())
        return packed


def unpack_tables(parts: list[bytes]) -> list[Table]:
    return [
        Table(Layout.model_validate_json(layout), pl.read_parquet(io.BytesIO(units)), pl.read_parquet(io.BytesIO(rows)))
        for layout, units, rows in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    ]


def tables_of(datasets: Mapping[str, list[Table]], dataset_id: str, pointer: str = "/dataset") -> list[Table]:
    """The tables of a dataset that a request names at `pointer`. Over HTTP, an unknown one is a 404 before this."""
    if dataset_id not in datasets:
        raise InputError(pointer, _NO_DATASET)
    return datasets[dataset_id]
