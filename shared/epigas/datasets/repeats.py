"""Rows that share their date and labels: repeats, versions of one value, or records of different people."""

import polars as pl

from epigas.advice import suggest
from epigas.datasets.table import DAY, UNIT, VALUE
from epigas.schema.base import Notice
from epigas.schema.notices import warning


def are_records(frame: pl.DataFrame, keys: list[str], measures: list[str], others: list[str]) -> bool:
    """Whether each row is a few people, as in a list of notifications. Such rows may be alike in every cell."""
    sizes = frame.group_by(keys).len()["len"]
    if (sizes > 1).sum() < max(1, 0.02 * len(sizes)):
        return False
    small = frame.select(
        whole=pl.all_horizontal((pl.col(each).fill_nan(None) % 1 == 0).all() for each in measures),
        ones=pl.max_horizontal((pl.col(each).abs() == 1).mean() for each in measures),
        empty=pl.all_horizontal(pl.col(each).fill_null(0) == 0 for each in measures).mean(),
    ).row(0)
    distinct = frame.select(*keys, *measures, *others).n_unique()
    # A table that was pasted in twice has like rows too, but never three, and never unlike ones.
    twice = sizes.max() == 2 and distinct == len(sizes) and small[1] < 1
    return bool(small[0] and (small[1] or 0) >= 0.3 and small[2] < 0.05 and not twice)


def are_versions(values: pl.DataFrame) -> bool:
    """Whether the rows for one date and set of labels are successive revisions of one value.

    Revisions stay near one another, whereas late reports that should be added up would dwindle.
    """
    before = pl.when(pl.col("cell") == pl.col("cell").shift()).then(pl.col(VALUE).shift())
    steps = values.select(VALUE, before=before).drop_nulls().filter(pl.max_horizontal(VALUE, "before") >= 5)
    kept, alike = steps.select(
        kept=(pl.col(VALUE) >= pl.col("before")).mean(), alike=(pl.col(VALUE) <= 1.25 * pl.col("before")).mean()
    ).row(0)
    return len(steps) >= 5 and kept >= 0.85 and alike >= 0.5


def one_row_a_day(
    rows: pl.DataFrame, repeats: str | None, kind: str
) -> tuple[pl.DataFrame, dict[int, float], Notice | None]:
    """Reduce the rows to one for each unit and day, in the way that `repeats` says.

    Returns those rows, the first day of conflict for each unit whose rows conflict, and a notice of any assumption.
    """
    again = (rows[UNIT].diff() == 0) & (rows[DAY].diff() == 0)
    if not again.any():
        return rows, {}, None
    if repeats == "latest":
        return rows.filter(~again.shift(-1).fill_null(False)), {}, None
    values, grouped = pl.col(VALUE), rows.group_by(UNIT, DAY, maintain_order=True)
    known = values.filter(values.is_finite())
    if repeats == "last" or (repeats == "by_time" and kind != "new"):
        return grouped.agg(values.drop_nulls().last()), {}, None
    total = pl.when(known.len() > 0).then(known.sum()).otherwise(values.drop_nulls().first())
    if repeats == "sum":
        return grouped.agg(total), {}, None
    cells = grouped.agg(total, count=(known != 0).sum(), most=known.max(), least=known.min())
    clash, note = cells["count"] > 1, None
    rare = clash.sum() <= max(1, 0.1 * len(cells))
    if repeats == "by_time" and clash.sum() > len(cells) / 2:
        note = warning("rows_combined", "Counts at several times of one day were added up.", combined_by="sum")
        clash = cells["count"] < 0
    elif rare and kind != "new" and repeats is None:
        near = clash & (cells["least"] >= (0.75 if kind == "cumulative" else 1) * cells["most"])
        cells, clash = cells.with_columns(cells["most"].zip_with(near, cells[VALUE]).alias(VALUE)), clash & ~near
        if (near & (cells["least"] < cells["most"])).any():
            advice = suggest("repeats", lead="Give")
            message = f"Some dates have two running totals, of which the larger was used. {advice} to choose."
            note = warning("rows_combined", message, combined_by="largest", settings=[advice])
    first = cells.filter(clash).group_by(UNIT).agg(pl.col(DAY).min())
    return cells.select(UNIT, DAY, VALUE), dict(first.rows()), note
