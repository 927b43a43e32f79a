"""From tidy rows to a table: which labels tell series apart, which rows repeat, and what kind each measure is."""

import polars as pl

from epigas.datasets import words as w
from epigas.datasets.grid import LINE
from epigas.datasets.regions import is_placed
from epigas.datasets.table import UNIT, Column, Layout, Table
from epigas.datasets.tidy import DAY, ROW, STAMP, Tidy
from epigas.datasets.timing import period_of

_MOST_VARIABLES = 100


def tabulate(tidy: Tidy) -> Table:
    report = tidy.report
    line_list, dated = report.reading.layout == "line_list", report.reading.layout != "regions"
    _unify_spellings(tidy)
    if not line_list:
        _spread_variables(tidy)
    region, keys = _choose_labels(tidy, line_list)
    frame = tidy.frame
    if region and len(blank := frame.filter(pl.col(region) == "")[LINE].unique(maintain_order=True)):
        message = f"{len(blank)} rows, from line {blank[0]}, have nothing in {tidy.labels[region]!r}"
        report.warn("region_blank", f"{message}, so they are in none of its regions.")
    if not line_list:
        frame = _drop_repeats(tidy, keys)
    units = frame.select(keys).unique(maintain_order=True) if keys else pl.DataFrame({"": [""]})
    if keys:
        frame = frame.join(units.with_row_index(UNIT), on=keys, maintain_order="left")
    else:
        frame = frame.with_columns(pl.lit(0, pl.UInt32).alias(UNIT))
    frame = frame.select(UNIT, DAY, LINE, *tidy.measures, *[STAMP] * (STAMP in frame.columns))
    frame = frame.sort(UNIT, DAY, maintain_order=True)

    measures = [_describe(tidy, frame, column, name, line_list) for column, name in tidy.measures.items()]
    frame = _combine(tidy, frame, measures, line_list)
    period = (tidy.period or period_of(frame[DAY], tidy.calendar)) if dated else None
    reading = report.reading
    reading.period, reading.region_column = period, region and tidy.labels[region]
    reading.label_columns = [tidy.labels[each] for each in keys]
    reading.ignored_columns += [name for each, name in tidy.labels.items() if each not in keys]
    layout = Layout(
        file=reading.file,
        measures=measures,
        region_column=reading.region_column,
        dated=dated,
        calendar=tidy.calendar,
        period=period,
        line_list=line_list,
    )
    named = units.select(pl.col(each).cast(pl.String).alias(tidy.labels[each]) for each in keys) if keys else units
    return Table(layout, named, frame)


def _unify_spellings(tidy: Tidy) -> None:
    """Labels that differ only in letter case, spacing or leading zeros are one label."""
    for column in tidy.labels:
        labels = tidy.frame[column].unique(maintain_order=True).cast(pl.String)
        folded = (
            labels.str.normalize("NFKC")
            .str.to_lowercase()
            .str.replace_all(r"\s+", " ")
            .str.replace(r"^0*(\d+)(?:\.0)?$", "$1")
        )
        if folded.n_unique() < len(labels):
            first = pl.DataFrame({"label": labels, "folded": folded}).select(pl.col("label").first().over("folded"))
            unified = pl.col(column).cast(pl.String).replace(labels, first["label"]).cast(pl.Categorical)
            tidy.frame = tidy.frame.with_columns(unified)


def _spread_variables(tidy: Tidy) -> None:
    """A column that says what each row counts (cases, deaths) makes measures, which must never be summed."""
    for column, header in tidy.labels.items():
        names = [str(each) for each in tidy.frame[column].unique(maintain_order=True).head(_MOST_VARIABLES + 1)]
        if column == tidy.region or not 1 < len(names) <= _MOST_VARIABLES or w.LEVEL.within(header):
            continue
        roles = sum(any(each.within(name) for name in names) for each in (w.CASES, w.DEATHS, w.RECOVERED, w.CURRENT))
        if is_placed(header) or not (w.VARIABLE.names(header) or (roles > 1 and len(names) < 20)):
            continue
        spread = {
            f"{each}:{place}": (each, name, name if len(tidy.measures) == 1 else f"{name} {measure}")
            for each, measure in tidy.measures.items()
            for place, name in enumerate(names)
        }
        tidy.frame = tidy.frame.with_columns(
            pl.when(pl.col(column) == name).then(each).alias(new) for new, (each, name, _) in spread.items()
        ).drop(*tidy.measures)
        tidy.measures = {new: title or "blank" for new, (_, _, title) in spread.items()}
        del tidy.labels[column]
        tidy.frame = tidy.frame.rename({column: "variable"})
        return


def _choose_labels(tidy: Tidy, line_list: bool) -> tuple[str | None, list[str]]:
    """The region column, and all label columns that tell series apart or only rename them."""
    frame = tidy.frame
    sizes = {each: frame[each].n_unique() for each in tidy.labels}
    blanks = {each: float((frame[each] == "").mean() or 0) for each in tidy.labels}  # type: ignore[arg-type]
    usable = [each for each in tidy.labels if blanks[each] < 1 and not w.NOTE.within(tidy.labels[each])]

    def placed(column: str) -> bool:
        return is_placed(tidy.labels[column])

    def merit(column: str) -> tuple[int, ...]:
        header = tidy.labels[column]
        return (sizes[column] > 1, blanks[column] < 0.2, placed(column), not w.CODE.within(header), sizes[column])

    if line_list:
        keys = [each for each in usable if placed(each) or sizes[each] <= min(200, max(2, len(frame) / 2))]
        region = tidy.region or max(filter(placed, keys), key=merit, default=None)
        return region, [each for each in tidy.labels if each in keys or each == region]

    def count(*columns: str) -> int:
        return frame.select(pl.struct(pl.lit(0), *columns).hash().n_unique()).item()  # type: ignore[no-any-return]

    time = [DAY, *["variable"] * ("variable" in frame.columns)]
    single = count(*time) == len(frame)
    # In a file with one row for each day, a label that changes from day to day is a remark.
    steady = [each for each in usable if not single or sizes[each] == 1 or placed(each)]
    regions = [
        each for each in steady if not w.TRAIT.within(tidy.labels[each]) and not w.LEVEL.within(tidy.labels[each])
    ]
    region = tidy.region or max(regions, key=merit, default=None)
    keys = [region] if region else []
    units, cells = count(*keys), count(*keys, *time)
    for column in sorted(steady, key=sizes.__getitem__):
        if column in keys:
            continue
        with_it = count(*keys, column)
        more = count(*keys, column, *time) if with_it > units and cells < len(frame) else cells
        if with_it == units or more > cells:
            keys.append(column)
            units, cells = with_it, more
    return region, [each for each in tidy.labels if each in keys]


def _drop_repeats(tidy: Tidy, keys: list[str]) -> pl.DataFrame:
    frame = tidy.frame
    same = [DAY, *keys, *tidy.measures, *(each for each in (STAMP, ROW, "variable") if each in frame.columns)]
    first = frame.select(pl.struct(same).is_first_distinct()).to_series()
    if first.all():
        return frame
    if tidy.report.reading.layout == "wide":
        # Two rows with the same labels repeat each other only if all their cells do.
        lines = frame.group_by(LINE, maintain_order=True).agg(pl.struct(same).hash().sum().alias("hash"))
        again = lines.filter(~pl.col("hash").is_first_distinct())[LINE]
        first = (
            ~frame[LINE].is_in(again.implode()) & frame.select(pl.struct(LINE, *same).is_first_distinct()).to_series()
        )
    else:
        again = frame.filter(~first)[LINE]
    tidy.report.leave_out("it repeats an earlier row", len(again), ((line, None, "") for line in again.head(300)))
    tidy.report.reading.rows -= len(again)
    return frame.filter(first)


def _combine(tidy: Tidy, frame: pl.DataFrame, measures: list[Column], line_list: bool) -> pl.DataFrame:
    """One row for each unit and day."""
    same = (frame[UNIT].diff() == 0) & (frame[DAY].diff() == 0)
    if not same.any():
        return frame.select(UNIT, DAY, *tidy.measures)
    stamped = STAMP in frame.columns and not frame.select(UNIT, STAMP).is_duplicated().any()
    if stamped:
        frame = frame.sort(UNIT, DAY, STAMP)

    def combined(measure: Column) -> pl.Expr:
        values = pl.col(measure.column)
        if stamped and measure.kind != "new":
            return values.drop_nulls().last()
        return pl.when(values.count() > 0).then(values.sum() if measure.additive else values.mean())

    grouped = frame.group_by(UNIT, DAY, maintain_order=True)
    clashes = grouped.agg(
        pl.max_horizontal(pl.col(each).count() for each in tidy.measures).alias("n"), pl.col(LINE).last()
    )
    clashes = clashes.filter(pl.col("n") > 1)
    if len(clashes) and not line_list:
        how = "New counts were summed, and others take the day's last value" if stamped else "They were summed as parts"
        message = f"Rows such as line {clashes[LINE][0]} have an earlier row's date and labels but other values. {how}."
        tidy.report.warn("rows_combined", message)
    return grouped.agg(map(combined, measures))


def _describe(tidy: Tidy, frame: pl.DataFrame, column: str, name: str, line_list: bool) -> Column:
    said = f"{name} {tidy.report.reading.file.rpartition('/')[2]}" if name == "count" else name
    kind = "new" if line_list else _kind(tidy, frame.select(UNIT, column).drop_nulls(), name, said)
    return Column(
        name=name, column=column, kind=kind, additive=not w.RATIO.within(name), aliases=tidy.aliases.get(column, [])
    )


def _kind(tidy: Tidy, frame: pl.DataFrame, name: str, said: str) -> str:
    header, name, said = name, w.NEW_PLACES.removed_from(name), w.NEW_PLACES.removed_from(said)
    values = pl.col(frame.columns[1])
    step = pl.when(pl.col(UNIT).diff() == 0).then(values.diff())
    rises, falls, up, down, bends, level = frame.select(
        (step > 0).sum().alias("rises"),
        (step < 0).sum().alias("falls"),
        step.clip(lower_bound=0).sum().alias("up"),
        (-step).clip(lower_bound=0).sum().alias("down"),
        step.diff().abs().sum().alias("bends"),
        values.abs().sum().alias("level"),
    ).row(0)
    # Totals are sometimes corrected downwards, but rarely.
    climbs = rises > 0 and falls <= 0.1 * rises and down <= 0.2 * up
    if tidy.report.reading.layout == "regions" or not rises + falls or w.RATIO.within(name):
        return "cumulative" if w.CUMULATIVE.within(said) else "new" if w.NEW.within(said) else "current"
    if w.CUMULATIVE.within(said):
        return "cumulative"
    if w.NEW.within(name) or (w.NEW.within(said) and not climbs):
        return "new"
    if w.CURRENT.within(name) and not (climbs and rises >= 30):
        return "current"
    if climbs:
        if rises < 20 and not w.SO_FAR.within(said):
            message = f"{header!r} hardly falls, so it was taken as cumulative. If not, give `kind` in a fit."
            tidy.report.warn("kind_guessed", message)
        return "cumulative"
    return "current" if w.SO_FAR.within(name) and bends < 0.05 * level else "new"
