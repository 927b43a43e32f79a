"""From tidy rows to a table as it is stored: its units, its rows in order, and its measures."""

import polars as pl

from epigas.advice import suggest
from epigas.datasets.files.grid import LINE
from epigas.datasets.kinds import Judged, judge_kind
from epigas.datasets.layout.labels import ORDER, Labels, choose_labels, read_periods, unify_spellings
from epigas.datasets.layout.tidy import COUNT, ROW, STAMP, Tidy
from epigas.datasets.parsing import roles as r
from epigas.datasets.parsing import words as w
from epigas.datasets.repeats import one_row_a_day
from epigas.datasets.table import DAY, PERIOD, UNIT, VALUE, Column, Layout, Table
from epigas.periods import period_of
from epigas.schema.datasets import LabelColumn

_MOST_VARIABLES, _MOST_MEASURES = 100, 3000
_MOST_REMARKS = 5000  # different values in one column


def tabulate(tidy: Tidy) -> Table:
    report, reading, options = tidy.report, tidy.report.reading, tidy.report.options
    line_list, dated = reading.layout == "line_list", reading.layout != "regions"
    unify_spellings(tidy)
    if not line_list:
        read_periods(tidy)
    labels = choose_labels(tidy, line_list)
    region, keys = labels.region, labels.keys
    if region and len(blank := tidy.frame.filter(pl.col(region) == "")[LINE].unique(maintain_order=True)):
        message = f"{len(blank)} rows, from line {blank[0]}, have nothing in {tidy.labels[region]!r}"
        message += ", so they are in none of its regions."
        report.warn("region_blank", message, count=len(blank), line=blank[0], column=tidy.labels[region])
    frame = tidy.frame if labels.records or labels.distinct or options.repeats == "sum" else _drop_repeats(tidy, keys)
    units = frame.select(keys).unique(maintain_order=True) if keys else pl.DataFrame({"": [""]})
    if keys:
        frame = frame.join(units.with_row_index(UNIT), on=keys, maintain_order="left")
        units = units.select(pl.col(each).cast(pl.String).alias(tidy.labels[each]) for each in keys)
    else:
        frame = frame.with_columns(pl.lit(0, pl.UInt32).alias(UNIT))
    stamped = STAMP in frame.columns and not frame.select(UNIT, STAMP).is_duplicated().any()
    frame = frame.sort(UNIT, DAY, *[ORDER] * (ORDER in frame.columns), *[STAMP] * stamped, maintain_order=True)

    _warn_of_gaps(tidy, frame, labels)
    period, period_known, mixed = _period(tidy, frame, labels) if dated else (None, False, False)
    remarks, unkept = _remarks(tidy, frame, labels, mixed)
    rows = frame.select(UNIT, DAY, *tidy.measures, *remarks.values())
    if line_list:
        rows = rows.group_by(UNIT, DAY, *remarks.values(), maintain_order=True).agg(pl.col(COUNT).sum())
    reading.period, reading.region_column = period, region and tidy.labels[region]
    reading.date_is = options.date_is or tidy.date_is if dated else None
    roles = r.roles_of(units, tidy.stated.region and reading.region_column)
    layout = Layout(
        file=reading.file,
        measures=_measures(tidy, units, roles, rows, labels, period_known or reading.date_is == "end"),
        region_column=reading.region_column,
        dated=dated,
        calendar=tidy.calendar,
        period=period,
        line_list=line_list,
        roles=roles,
        remarks=remarks,
        unkept=unkept,
        version_column=labels.version and tidy.labels[labels.version],
        repeats="sum" if labels.records else options.repeats or ("by_time" if stamped else None),
        records=labels.records,
        period_known=period_known,
        date_is=reading.date_is,
        missing=options.missing,
        warnings=[notice for column, notice in report.bearing if column is None],
    )
    _describe_labels(tidy, units, roles, labels)
    return Table(layout, units, rows)


def _warn_of_gaps(tidy: Tidy, frame: pl.DataFrame, labels: Labels) -> None:
    """Warn of stale versions and empty records, which no series shows once versions are chosen or records added."""
    if labels.version:
        cells = frame.group_by(UNIT, DAY).agg(pl.col(ORDER).max(), pl.col(LINE).last())
        stale = cells.filter(pl.col(ORDER) < pl.col(ORDER).max().over(DAY))
        if 0 < len(stale) < len(cells) / 5:
            message = f"{len(stale)} rows, such as line {stale[LINE].min()!s}, are not in their date's latest version"
            message += ", and were kept. If a place was renamed, sums count it twice."
            tidy.report.warn("versions_differ", message, count=len(stale), line=stale[LINE].min())
    for column, header in tidy.measures.items() if labels.records else ():
        if empty := frame[column].null_count():
            tidy.report.lost(
                empty, f"records with nothing in {header!r}", min(frame.filter(pl.col(column).is_null())[LINE]), header
            )


def _period(tidy: Tidy, frame: pl.DataFrame, labels: Labels) -> tuple[str, bool, bool]:
    """The commonest period, whether the file or the user tells it, and whether rows have others."""
    stated = tidy.report.options.period
    if PERIOD in frame.columns and (frame[PERIOD].n_unique() > 1 or not stated):
        counts = frame.group_by(PERIOD, maintain_order=True).agg(pl.col(DAY).n_unique())
        return str(counts.sort(DAY, descending=True, maintain_order=True)[PERIOD][0]), True, len(counts) > 1
    days = frame[DAY].unique().to_numpy()
    weekly = any(map(w.WEEK.within, tidy.report.reading.date_columns[:1])) and not ((days - days[0]) % 7).any()
    period = stated or ("week" if weekly else period_of(days, tidy.calendar, 8 if labels.records else 3))
    return period, bool(stated or weekly), False


def _remarks(tidy: Tidy, frame: pl.DataFrame, labels: Labels, mixed: bool) -> tuple[dict[str, str], list[str]]:
    """The other columns that `where` can select by, and those that are not kept, such as names and free text."""
    remarks, unkept = {}, []
    for column, header in (tidy.labels | tidy.remarks).items():
        size = frame[column].n_unique() if column not in labels.keys else 0
        personal = labels.records and size > len(frame) / 2 and column not in tidy.remarks.keys() | tidy.dates
        if column == labels.version or (0 < size <= _MOST_REMARKS and not personal):
            remarks[header] = column
        elif size:
            unkept.append(header)
    if mixed:
        taken = {w.words(each) for each in (*tidy.labels.values(), *tidy.remarks.values(), *tidy.measures.values())}
        remarks["period length" if PERIOD in taken else PERIOD] = PERIOD
    return remarks, unkept


def _describe_labels(tidy: Tidy, units: pl.DataFrame, roles: dict[str, str], labels: Labels) -> None:
    reading = tidy.report.reading
    reading.label_columns = [tidy.labels[each] for each in labels.keys]
    reading.value_columns = list(tidy.measures.values())
    reading.ignored_columns += [
        name
        for each, name in (tidy.labels | tidy.remarks).items()
        if each not in (*labels.keys, labels.version) and name not in reading.ignored_columns
    ]
    columns = [(name, roles[name], units[name]) for name in reading.label_columns]
    columns += [(tidy.labels[labels.version], "version", tidy.frame[labels.version])] if labels.version else []
    for name, role, cells in columns:
        values = cells.unique(maintain_order=True).cast(pl.String)
        reading.labels.append(
            LabelColumn(name=name, role=role, values=[each[:300] for each in values.head(50)], count=len(values))
        )


def _drop_repeats(tidy: Tidy, keys: list[str]) -> pl.DataFrame:
    frame = tidy.frame
    same = [DAY, *keys, *tidy.measures, *(each for each in (STAMP, ROW, PERIOD, ORDER) if each in frame.columns)]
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


def _measures(
    tidy: Tidy, units: pl.DataFrame, roles: dict[str, str], rows: pl.DataFrame, labels: Labels, of_periods: bool
) -> list[Column]:
    """Each column of numbers; and before them one for each label that says what rows count, such as "deaths"."""
    reading = tidy.report.reading
    variables = [each for each, role in roles.items() if role == r.VARIABLE and reading.layout != "line_list"]
    fixed = " ".join(units[each][0] for each in variables if units[each].n_unique() == 1)
    varied = [each for each in variables if _makes_measures(units, roles, each, len(tidy.measures))]
    compartments = any(map(w.SUSCEPTIBLE.names, tidy.measures.values()))

    def measure(column: str, own: pl.DataFrame, where: dict[str, str]) -> Column:
        header, label = tidy.measures[column], next(iter(where.values()), None)
        name = header if label is None else f"{label or 'blank'}{f' {header}' * (len(tidy.measures) > 1)}"
        said = " ".join(filter(None, (label, fixed, header)))
        values = own.select(UNIT, DAY, pl.col(column).alias(VALUE))
        if reading.layout == "line_list" or (labels.records and not w.CUMULATIVE.within(said)):
            judged = Judged("new")
        elif compartments and w.COMPARTMENT.names(label or header):
            judged = Judged("current")
        else:
            file = reading.file.rpartition("/")[2] * (column == COUNT)
            judged = judge_kind(one_row_a_day(values, "last", "new")[0], said, file, of_periods)
        if judged.rival and (where or not varied):
            advice = suggest("kind", lead="give")
            message = f"{name!r} was taken as {judged.kind}, but may be {judged.rival}. If so, {advice}."
            tidy.report.warn(
                "kind_guessed", message, column=name, kind=judged.kind, rival=judged.rival, settings=[advice]
            )
        return Column(
            name=name,
            column=column,
            kind=judged.kind,
            additive=not w.names_a_ratio(header if label is None else said),
            aliases=[] if where else tidy.aliases.get(column, []),
            header=None if column == COUNT else header,
            where=where,
            listed=bool(where or varied in ([], [reading.region_column])),
            rival_kind=judged.rival,
            warnings=[notice for about, notice in tidy.report.bearing if about == header],
        )

    measures: list[Column] = []
    for variable in varied:
        names = units[variable].unique(maintain_order=True)
        if measures and len(measures) + len(names) * len(tidy.measures) > _MOST_MEASURES:
            break
        parts = {
            name: rows.filter(pl.col(UNIT).is_in((units[variable] == name).arg_true().implode())) for name in names
        }
        measures += [measure(column, parts[name], {variable: name}) for column in tidy.measures for name in names]
    return measures + [measure(column, rows, {}) for column in tidy.measures]


def _makes_measures(units: pl.DataFrame, roles: dict[str, str], column: str, value_columns: int) -> bool:
    """Whether each label of a column should become a measure of its own.

    Not if the column only describes places. Beside several columns of values, only if it plainly names what is counted.
    """
    labels, parts = units[column].unique(), [each for each, role in roles.items() if role in r.PARTS]
    if not 1 < len(labels) <= _MOST_VARIABLES:
        return False
    if parts and len(labels) < units.select(parts).n_unique() == units.select(*parts, column).n_unique():
        return False
    return value_columns == 1 or w.VARIABLE.names(column) or r.quantities_among(labels) > 1
