"""From the rows under a header to tidy rows: labels, a day, and measures."""

import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from epigas.datasets import words as w
from epigas.datasets.grid import LENGTH, LINE
from epigas.datasets.header import Body
from epigas.datasets.numbers import Numbers
from epigas.datasets.report import Report
from epigas.datasets.roles import names_a_place
from epigas.datasets.table import DAY, PERIOD
from epigas.datasets.timing import Timing, check_undated, date_parts, dates_across, dates_down, other_dates
from epigas.datasets.words import counts_people

STAMP, ROW = "stamp", "row"  # ROW is a hash of all else that the row says
COUNT = "count"


@dataclass
class Tidy:
    """The frame has LINE, DAY, perhaps PERIOD, and the labels, remarks and measures, all under private names."""

    frame: pl.DataFrame
    labels: dict[str, str]  # column to header
    measures: dict[str, str]
    calendar: bool
    date_is: str | None
    stated: "Stated"
    report: Report
    remarks: dict[str, str] = field(default_factory=dict)  # labels that never tell series apart
    dates: set[str] = field(default_factory=set)  # the labels that are other dates
    aliases: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Stated:
    """The columns that the user's options name."""

    region: str | None
    version: str | None
    labels: set[str]  # with those two
    values: set[str]

    @classmethod
    def find(cls, body: Body, report: Report) -> "Stated":
        options = report.options
        region, version = (
            body.find(option, name, report) if (name := getattr(options, option)) else None
            for option in ("region_column", "version_column")
        )
        labels, values = (
            {body.find(option, name, report) for name in getattr(options, option)}
            for option in ("label_columns", "value_columns")
        )
        labels |= set(filter(None, (region, version)))
        if both := labels & values:
            raise report.refusal("value_columns", f"{body.names[min(both)]!r} is given as labels too. Choose one.")
        return cls(region, version, labels, values)


def tidy_up(body: Body, report: Report) -> Tidy:
    stated = Stated.find(body, report)
    if len(body.names) > 1:
        cells = pl.sum_horizontal(pl.col(each) != "" for each in list(body.names)[:200])
        body.drop(body.frame.select(cells == 0).to_series(), "it is empty", report)
    if body.frame.is_empty():
        raise report.refusal("files", "There are no rows of data under the header. Send a table of counts.")
    across = dates_across(body, report)
    tidy = _wide(body, across, stated, report) if across else _long(body, dates_down(body, report), stated, report)
    if tidy.frame.is_empty():
        raise report.refusal("files", "No row has both a date and a number. Send a table of counts.")
    return tidy


def _is_code(body: Body, column: str, series_across: bool = False) -> bool:
    """With `series_across` there is one row for each date, so numbers under a place's name are that place's."""
    name, cells = body.names[column], body.frame[column].head(5000)
    if cells.str.contains(r"^0\d+$").any() and not counts_people(name):
        return True
    if re.search(r"\w (?:id|uid|uuid|code)$", w.words(name)) and not series_across:
        return True
    if w.VERSION.names(name) or w.SEXES.names(name) or w.AGE.names(name):
        return True
    if cells.str.contains(r"^-|[.,]\d*[1-9]").sum() > len(cells) / 10 and not w.CODE.within(name):
        return False
    if series_across and cells.n_unique() > 1:
        numbers = cells.cast(pl.Int64, strict=False)
        return (w.PERSON.names(name) or w.CODE.within(name)) and bool((numbers.diff().abs()[1:] == 1).all())
    placed = any(each.names(name) for each in w.PLACES)
    return placed or w.PERSON.names(name) or (w.CODE.within(name) and not counts_people(w.CODE.removed_from(name)))


def _is_coordinate(header: str) -> bool:
    return w.COORDINATE.names(header) or w.words(header).startswith(("latitud", "longitud"))


def _fill_down(body: Body, columns: list[str], report: Report) -> None:
    """A pivot table names a place only on the first of its rows."""
    for column in columns if body.frame[DAY].is_duplicated().any() else ():
        cells = body.frame[column]
        named = cells.filter(cells != "")
        if cells[0] and 1 < len(named) <= len(cells) / 2 and named.is_unique().all():
            filled = body.frame.with_columns(cells.replace("", None).forward_fill())
            if (
                not filled.select(DAY, *columns).is_duplicated().any()
                and body.frame.select(DAY, *columns).is_duplicated().any()
            ):
                body.frame = filled
                report.warn(
                    "labels_filled", f"An empty cell in {body.names[column]!r} was taken to repeat the one above."
                )


def _is_row_number(body: Body, column: str) -> bool:
    named = column in body.unnamed or w.ROW_NUMBER.names(body.names[column])
    if not named and (column != "0" or len(body.frame) < 20 or w.PERSON.names(body.names[column])):
        return False
    numbers = body.frame[column].cast(pl.Int64, strict=False).drop_nulls()
    distinct = len(numbers) > 0.9 * len(body.frame) and numbers.n_unique() == len(numbers)
    counting = distinct and numbers[0] <= 1 and (numbers.diff().drop_nulls() == 1).all()
    return counting or (distinct and column == "0" and column in body.unnamed)


def _survey(body: Body, columns: list[str]) -> dict[str, Numbers]:
    """Those of the columns that hold numbers."""
    found = {}
    for column in columns:
        cells = body.frame[column]
        glance = Numbers.survey("", cells.gather_every(max(1, len(cells) // 2000)))
        if glance.readable >= glance.unreadable:
            numbers = glance if len(cells) < 4000 else Numbers.survey("", cells)
            if numbers.readable >= numbers.unreadable:
                found[column] = Numbers(body.names[column], numbers.whole, numbers.others)
    return found


def _read(numbers: Numbers, cells: pl.Series, places: pl.DataFrame, marks: set[str], report: Report) -> pl.Series:
    """`places` has each cell's line and column name."""
    values, unreadable = numbers.read(cells, marks, report)
    if unreadable.any():
        shown = places.with_columns(cells.alias("text")).filter(unreadable).head(20).rows()
        report.leave_out("it is not a number", int(unreadable.sum()), shown)
        report.lost(
            int(unreadable.sum()),
            f"cells that are not numbers, such as {shown[0][2][:20]!r}",
            shown[0][0],
            numbers.header,
        )
    return values


def _warn_of_short_rows(body: Body, report: Report) -> None:
    short = body.frame.filter(pl.col(LENGTH) < len(body.names))
    if 0 < len(short) <= len(body.frame) / 2:
        message = f"{len(short)} rows, from line {short[LINE][0]}, have fewer cells than the header."
        report.warn("short_rows", f"{message} Their last cells were taken as missing.")


def _drop_notes(body: Body, columns: list[str], report: Report) -> None:
    """Without dates down the side, a footnote is a row with no number in it."""
    worded = pl.any_horizontal(
        pl.col(each).str.contains(r"^[^\p{L}]*\d") for each in columns[:: 1 + len(columns) // 500]
    )
    filled = pl.all_horizontal(pl.col(each).str.len_chars().is_between(1, 8) for each in columns[:3])
    numberless = body.frame.select(~worded).to_series()
    last = len(numberless) - int(numberless.reverse().arg_min() or 0)
    at_foot = pl.Series(np.arange(len(numberless)) >= last)
    body.drop(numberless & at_foot & ~body.frame.select(filled).to_series(), "it is a note under the table", report)


def _wide(body: Body, timing: Timing, stated: Stated, report: Report) -> Tidy:
    report.reading.layout, dated = "wide", timing.columns
    _drop_notes(body, dated, report)
    repeated = pl.all_horizontal(pl.col(each) == body.names[each] for each in dated[:3])
    body.drop(body.frame.select(repeated).to_series(), "it repeats the header", report)
    _warn_of_short_rows(body, report)
    others = [
        each for each in body.names if each not in dated and (each in stated.labels or not _is_row_number(body, each))
    ]
    numeric = _survey(body, others)
    labels = [each for each in others if each in stated.labels or each not in numeric or _is_code(body, each)]
    frame, height = body.frame, len(body.frame)
    for each in (each for each in others if each not in labels and not numeric[each].marks):
        # Numbers that many rows share, and that tell apart rows which are otherwise alike, are codes.
        apart = frame.select(*labels, each).n_unique() > (frame.select(labels).n_unique() if labels else 1)
        named = w.AGES.within(body.names[each]) or names_a_place(body.names[each])
        labels += [each] * (apart and (named or frame[each].n_unique() <= height / 2))
    cells = pl.concat([frame[each] for each in dated], rechunk=False)
    row, place = (
        pl.Series(np.tile(np.arange(height, dtype=np.uint32), len(dated))),
        np.repeat(np.arange(len(dated), dtype=np.uint32), height),
    )
    names = pl.Series([body.names[each] for each in dated], dtype=pl.Categorical)
    places = pl.DataFrame({LINE: frame[LINE].gather(row), "column": names.gather(place)})
    values = _read(Numbers.survey(COUNT, cells), cells, places, set(), report)
    tidy = frame.select(LINE, *(pl.col(each).cast(pl.Categorical) for each in labels))[row]
    tidy = tidy.with_columns(timing.days.gather(place).alias(DAY), values.alias(COUNT))
    if timing.periods is not None:
        tidy = tidy.with_columns(timing.periods.cast(pl.Categorical).gather(place).alias(PERIOD))
    report.reading.rows = height
    report.reading.ignored_columns = [
        name for each, name in body.names.items() if each not in dated and each not in labels
    ]
    return Tidy(
        tidy,
        {each: body.names[each] for each in labels},
        {COUNT: COUNT},
        timing.calendar,
        timing.date_is,
        stated,
        report,
    )


def _date_rows(body: Body, timing: Timing | None, report: Report) -> None:
    if timing is None:
        check_undated(body, report)
        report.warn("no_dates", "No dates were found, so this was read as a table of regions.")
        _drop_notes(body, list(body.names)[1:] or ["0"], report)
        body.frame = body.frame.with_columns(pl.lit(0.0).alias(DAY))
        return
    body.frame = body.frame.with_columns(timing.days.alias(DAY))
    if timing.periods is not None:
        body.frame = body.frame.with_columns(timing.periods.cast(pl.Categorical).alias(PERIOD))
    last = int(body.frame[DAY].is_not_null().arg_true().max() or 0)  # type: ignore[arg-type]
    below, column = pl.Series(np.arange(len(body.frame)) > last), timing.columns[0]
    full = body.frame.select(pl.sum_horizontal(pl.col(each) != "" for each in list(body.names)[:200]) > 2).to_series()
    body.drop(below, "it has no date and is under the table", report, may_be_data=(below & full).sum() > 2)
    body.drop(body.frame[column] == body.names[column], "it repeats the header", report)
    body.drop(body.frame[DAY].is_null(), "its date is missing or unreadable", report, may_be_data=True)
    report.reading.date_columns = [body.names[each] for each in timing.columns]


def _long(body: Body, timing: Timing | None, stated: Stated, report: Report) -> Tidy:
    timed = set(timing.columns if timing else ())
    dates = other_dates(body, timing, report) if timing else set()
    parts = date_parts(body) - timed - stated.values - stated.labels if timing else set()
    _date_rows(body, timing, report)
    _warn_of_short_rows(body, report)
    free = [each for each in body.names if each not in timed | parts]
    numbered = {each for each in free if each not in stated.labels | stated.values and _is_row_number(body, each)}
    rest = [each for each in free if each not in numbered]
    numeric = _survey(body, [each for each in rest if each not in stated.labels | dates])
    numeric |= {each: Numbers.survey(body.names[each], body.frame[each]) for each in stated.values - timed}
    across = timing is not None and not body.frame[DAY].is_duplicated().any() and report.options.layout != "line_list"
    codes = {each for each in numeric if each not in stated.values and _is_code(body, each, across)}
    open_to_doubt = {each: own for each, own in numeric.items() if each not in stated.values}
    codes |= _panel_codes(
        body, [each for each in rest if each not in numeric or each in codes], open_to_doubt, bool(stated.values)
    )
    labels = [each for each in rest if each not in numeric or each in codes]
    measured = [each for each in rest if each in numeric and each not in codes and numeric[each].readable]
    measured = [each for each in measured if each in stated.values or not _is_coordinate(body.names[each])]

    if measured:
        _fill_down(body, labels, report)
    frame, layout = body.frame, report.options.layout
    listed = timing and (
        layout == "line_list" or (not (layout or stated.values) and _lists_cases(body, labels, measured, report))
    )
    remarks = [each for each in body.names if each in parts or (listed and each in measured)]
    tidy = frame.select(
        LINE, DAY, *{PERIOD} & {*frame.columns}, *(pl.col(each).cast(pl.Categorical) for each in labels + remarks)
    )
    report.reading.rows = len(frame)
    if listed:
        report.reading.layout, measures = "line_list", {COUNT: COUNT}
        tidy = _one_row_a_case(body, tidy, report).with_columns(pl.lit(1.0).alias(COUNT))
    elif not measured:
        cause = "no column of numbers" if timing else "no column of dates and none of numbers"
        raise report.refusal("files", f"There is {cause}. Send a table of counts.")
    else:
        report.reading.layout, measures = "long" if timing else "regions", {each: body.names[each] for each in measured}
        for each in set(labels) - codes - dates:
            if counts_people(body.names[each]) and frame[each].head(200).str.contains(r"^\d").any():
                message = f"Most cells of {body.names[each]!r} are not numbers, so it is no measure."
                report.warn("column_not_numbers", f"{message} If it is one, give it in value_columns.")
        marks = set().union(*(numeric[each].marks for each in measured))
        for each in measured:
            places = frame.select(LINE, column=pl.lit(body.names[each]))
            tidy = tidy.with_columns(_read(numeric[each], frame[each], places, marks, report).alias(each))
        if timing and len(timing.columns) == 1 and frame[timing.columns[0]].head(100).str.contains(":").any():
            tidy = tidy.with_columns(frame[timing.columns[0]].alias(STAMP))
        if others := [each for each in body.names if each not in {*measured, *timed, *(numbered & body.unnamed)}]:
            tidy = tidy.with_columns(frame.select(pl.struct(others).hash().alias(ROW)))
    report.reading.ignored_columns = [
        name for each, name in body.names.items() if each not in {*labels, *measures, *timed}
    ]
    return Tidy(
        tidy,
        {each: body.names[each] for each in labels},
        measures,
        timing is not None and timing.calendar,
        timing.date_is if timing else None,
        stated,
        report,
        {each: body.names[each] for each in remarks},
        dates & set(labels),
        {each: body.aliases.get(each, []) for each in measures},
    )


def _panel_codes(body: Body, labels: list[str], numeric: dict[str, Numbers], counts_stated: bool) -> set[str]:
    """Numeric columns that tell rows of one date apart, and are named as labels or alike on every date."""
    frame, codes = body.frame, set[str]()
    uncounted = [
        c for c, each in numeric.items() if each.readable and not each.marks and not counts_people(body.names[c])
    ]
    candidates, days = [column for column in uncounted if column not in labels], frame[DAY].n_unique()
    cells = frame.select(DAY, *labels).n_unique() if candidates and days > 1 else len(frame)
    for column in candidates:
        name, size = body.names[column], frame[column].n_unique() if cells < len(frame) else 0
        named = names_a_place(name) or any(each.within(name) for each in (w.AGES, w.SEXES, w.VERSION))
        if size and ((named and size <= len(frame) / 3) or frame.select(DAY, column).n_unique() >= 0.9 * days * size):
            more = frame.select(DAY, *labels, *codes, column).n_unique()
            codes, cells = codes | ({column} if more > cells else set()), more
    aged = any(w.AGES.within(body.names[each]) for each in codes) and cells < len(frame)  # as in a line list
    return codes if counts_stated or aged or len(codes) < len(numeric.keys() - set(labels)) else set()


def _lists_cases(body: Body, labels: list[str], measured: list[str], report: Report) -> bool:
    """Whether each row is one case, whose numbers (a weight, a test's value) are not counts."""
    frame = body.frame
    repeated_days = frame[DAY].is_duplicated().any()
    if not measured:
        counted = [each for each, name in body.names.items() if w.COUNT.names(name) or w.CASES.names(name)]
        if counted and not (repeated_days and frame[counted[0]].n_unique() == len(frame)):
            raise report.refusal(
                "files", f"The column {body.names[counted[0]]!r} holds no numbers. Write counts as digits."
            )
        return True
    aged = [c for c in measured if w.AGES.within(body.names[c]) and not re.search(r"\d", body.names[c])]
    traits = bool(aged) or any(w.AGE.names(name) for name in body.names.values())
    named = [c for c, name in body.names.items() if w.PERSON.names(name) or (traits and w.CODE.within(name))]
    ids = [column for column in named if frame[column].n_unique() > 0.9 * len(frame)]
    if traits and repeated_days:
        ids += [c for c in measured if frame[c].cast(pl.Int64, strict=False).diff()[1:].eq_missing(1).all()]

    patients = traits and any(w.PATIENT.within(body.names[each]) and w.CODE.within(body.names[each]) for each in ids)

    def counts(column: str) -> bool:
        if patients and not (w.COUNT.names(body.names[column]) or w.CASES.names(body.names[column])):
            return False
        yes_or_no = traits and ids and frame[column].is_in(["0", "1", ""]).all()
        return counts_people(body.names[column]) and column not in ids and not yes_or_no

    if any(map(counts, measured)):
        return False
    repeats = frame.select(DAY, *(each for each in labels if each not in ids)).n_unique() < 0.7 * len(frame)
    if (ids and (repeats or traits)) or (repeats and traits):
        names = ", ".join(body.names[each] for each in measured)
        report.warn(
            "layout_guessed",
            f"Each row was counted as one case, and {names} were not used. If they are counts, give layout=long.",
        )
        return True
    return False


def _one_row_a_case(body: Body, tidy: pl.DataFrame, report: Report) -> pl.DataFrame:
    """Rows that look alike are different people, unless they share an id."""
    ids = [each for each, name in body.names.items() if w.PERSON.names(name) and w.CODE.within(name)]
    if ids and body.frame[ids[0]].n_unique() > len(body.frame) / 2:
        first = body.frame.select(pl.struct(*body.names).is_first_distinct() | (pl.col(ids[0]) == "")).to_series()
        body.drop(~first, "it repeats an earlier row", report)
        report.reading.rows = len(body.frame)
        return tidy.filter(first)
    return tidy
