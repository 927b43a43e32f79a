"""A file's data as it is stored: units, which are the distinct combinations of labels, and their values by day."""

import io
from dataclasses import dataclass

import polars as pl
from pydantic import BaseModel

UNIT = "unit"


class Column(BaseModel):
    name: str
    column: str  # in the rows
    kind: str
    additive: bool
    aliases: list[str] = []


class Layout(BaseModel):
    """Part of stored format 1: a field may be added with a default, but none may change its meaning."""

    file: str
    measures: list[Column]
    region_column: str | None
    dated: bool
    calendar: bool
    period: str | None
    line_list: bool


@dataclass(frozen=True)
class Table:
    layout: Layout
    units: pl.DataFrame  # a row for each unit, and a column for each label, named by its header
    rows: pl.DataFrame  # UNIT, "day" and the measures, sorted by unit and day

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
