"""What a column of numbers is: counts, codes, a row's number, or a trait of the one case that its row is."""

import re

import polars as pl

from epigas.advice import suggest
from epigas.datasets.layout.header import Body
from epigas.datasets.parsing import words as w
from epigas.datasets.parsing.numbers import Numbers
from epigas.datasets.parsing.roles import names_a_place
from epigas.datasets.parsing.words import counts_people
from epigas.datasets.report import Report
from epigas.datasets.table import DAY


def is_code(body: Body, column: str, series_across: bool = False) -> bool:
    """Whether a column of numbers holds labels, such as ids, ages or place codes, rather than counts.

    With `series_across` there is one row for each date, so numbers under a place's name are that place's counts.
    """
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


def is_coordinate(header: str) -> bool:
    return w.COORDINATE.names(header) or w.words(header).startswith(("latitud", "longitud"))


def is_row_number(body: Body, column: str) -> bool:
    named = column in body.unnamed or w.ROW_NUMBER.names(body.names[column])
    if not named and (column != "0" or len(body.frame) < 20 or w.PERSON.names(body.names[column])):
        return False
    numbers = body.frame[column].cast(pl.Int64, strict=False).drop_nulls()
    distinct = len(numbers) > 0.9 * len(body.frame) and numbers.n_unique() == len(numbers)
    counting = distinct and numbers[0] <= 1 and (numbers.diff().drop_nulls() == 1).all()
    return counting or (distinct and column == "0" and column in body.unnamed)


def numeric_columns(body: Body, columns: list[str]) -> dict[str, Numbers]:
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


def panel_codes(body: Body, labels: list[str], numeric: dict[str, Numbers], counts_stated: bool) -> set[str]:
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


def lists_cases(body: Body, labels: list[str], measured: list[str], report: Report) -> bool:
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
        names, advice = [body.names[each] for each in measured], suggest("layout", "long", lead="give")
        message = (
            f"Each row was counted as one case, and {', '.join(names)} were not used. If they are counts, {advice}."
        )
        report.warn("layout_guessed", message, "layout", columns=names, settings=[advice])
        return True
    return False
