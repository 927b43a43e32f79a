"""From the rows under a header to tidy rows: labels, a day, and measures."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from epigas.advice import mention
from epigas.datasets.files.grid import LENGTH, LINE
from epigas.datasets.layout.columns import (
    is_code,
    is_coordinate,
    is_row_number,
    lists_cases,
    numeric_columns,
    panel_codes,
)
from epigas.datasets.layout.header import Body
from epigas.datasets.layout.timing import Timing, check_undated, date_parts, dates_across, dates_down, other_dates
from epigas.datasets.parsing import words as w
from epigas.datasets.parsing.numbers import Numbers
from epigas.datasets.parsing.roles import names_a_place
from epigas.datasets.parsing.words import counts_people
from epigas.datasets.report import Report
from epigas.datasets.table import DAY, PERIOD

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
                message = f"An empty cell in {body.names[column]!r} was taken to repeat the one above."
                report.warn("labels_filled", message, column=body.names[column])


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
        report.warn(
            "short_rows", f"{message} Their last cells were taken as missing.", count=len(short), line=short[LINE][0]
        )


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
        each for each in body.names if each not in dated and (each in stated.labels or not is_row_number(body, each))
    ]
    numeric = numeric_columns(body, others)
    labels = [each for each in others if each in stated.labels or each not in numeric or is_code(body, each)]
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
        report.warn("no_dates", "No dates were found, so this was read as a table of regions.", "date_column")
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
    numbered = {each for each in free if each not in stated.labels | stated.values and is_row_number(body, each)}
    rest = [each for each in free if each not in numbered]
    numeric = numeric_columns(body, [each for each in rest if each not in stated.labels | dates])
    numeric |= {each: Numbers.survey(body.names[each], body.frame[each]) for each in stated.values - timed}
    across = timing is not None and not body.frame[DAY].is_duplicated().any() and report.options.layout != "line_list"
    codes = {each for each in numeric if each not in stated.values and is_code(body, each, across)}
    open_to_doubt = {each: own for each, own in numeric.items() if each not in stated.values}
    codes |= panel_codes(
        body, [each for each in rest if each not in numeric or each in codes], open_to_doubt, bool(stated.values)
    )
    labels = [each for each in rest if each not in numeric or each in codes]
    measured = [each for each in rest if each in numeric and each not in codes and numeric[each].readable]
    measured = [each for each in measured if each in stated.values or not is_coordinate(body.names[each])]

    if measured:
        _fill_down(body, labels, report)
    frame, layout = body.frame, report.options.layout
    listed = timing and (
        layout == "line_list" or (not (layout or stated.values) and lists_cases(body, labels, measured, report))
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
                option = mention("value_columns")
                message += f" If it is one, give it in {option}."
                report.warn("column_not_numbers", message, "value_columns", column=body.names[each], settings=[option])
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


def _one_row_a_case(body: Body, tidy: pl.DataFrame, report: Report) -> pl.DataFrame:
    """Rows that look alike are different people, unless they share an id."""
    ids = [each for each, name in body.names.items() if w.PERSON.names(name) and w.CODE.within(name)]
    if ids and body.frame[ids[0]].n_unique() > len(body.frame) / 2:
        first = body.frame.select(pl.struct(*body.names).is_first_distinct() | (pl.col(ids[0]) == "")).to_series()
        body.drop(~first, "it repeats an earlier row", report)
        report.reading.rows = len(body.frame)
        return tidy.filter(first)
    return tidy
