"""From what a user asks for to the rows that answer it: one for each unit and day, of one period and version."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import polars as pl

from epigas.advice import mention, suggest, upload_with
from epigas.datasets.kinds import Judged, are_fractions, close_call, judge_kind
from epigas.datasets.parsing import roles as r
from epigas.datasets.parsing import words as w
from epigas.datasets.query.regions import find_region
from epigas.datasets.repeats import one_row_a_day
from epigas.datasets.table import DAY, PERIOD, UNIT, VALUE, Column, Table
from epigas.errors import Fault, InputError, unknown_name
from epigas.schema.base import Notice
from epigas.schema.datasets import Where
from epigas.schema.notices import warning

_MOST_WITNESSES = 4  # other measures that are asked whether a label is a total


class Selecting(Protocol):
    @property
    def where(self) -> Where | None: ...
    @property
    def sum_over(self) -> list[str] | None: ...


@dataclass(frozen=True)
class Selection:
    region: str | None = None
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    sum_over: Sequence[str] = ()
    kind: str | None = None
    until: float | None = None  # the last day whose rows are looked at

    @classmethod
    def of(cls, request: Selecting, region: str | None = None, kind: str | None = None) -> "Selection":
        where = {
            column: [
                each if isinstance(each, str) else f"{each:.15g}" for each in (own if isinstance(own, list) else [own])
            ]
            for column, own in (request.where or {}).items()
        }
        return cls(region, where, request.sum_over or (), kind)


def find_header(name: str, headers: Sequence[str]) -> str | None:
    folds = (fold for fold in (str.strip, w.plain, w.words) if fold(name))
    return next((each for fold in folds for each in headers if fold(each) == fold(name)), None)


def _matching(cells: pl.Series, header: str, wanted: Sequence[str]) -> list[str]:
    labels, found = cells.unique(maintain_order=True).cast(pl.String).to_list(), []
    for each in wanted:
        own = [each.strip()] if each.strip() in labels else []
        own = own or [label for label in labels if w.code_or_name(label) == w.code_or_name(each.strip())]
        if not own:
            fault = unknown_name("value", each, labels[:5000], "/where")
            raise InputError.of(fault.amended(f"In {header!r}: ", column=header))
        found += own
    return list(dict.fromkeys(found))


def what_is_counted(table: Table, column: Column, units: list[int]) -> str:
    """A column's header, with the labels that say what these units count."""
    telling = [each for each, role in table.roles.items() if role == r.VARIABLE]
    labels = [own[0] for each in telling if len(own := table.units[each].gather(units).unique()) == 1]
    return " ".join(
        [*(each for each in labels if not w.TOTAL.names(each) or w.SO_FAR.names(each)), column.header or column.name]
    )


class Chosen:
    """The rows of one measure that a selection picks.

    `units` are those that were asked for. `rows` also has the other places, ages and sexes, since they are evidence of
    which labels are totals.
    """

    def __init__(self, table: Table, column: Column, selection: Selection) -> None:
        self.table, self.name, self.region, layout = table, column.name, selection.region, table.layout
        self.selected: dict[str, str | list[str]] = {}
        self.warnings: list[Notice] = [*layout.warnings, *column.warnings]
        self.listed: set[str] = set()  # the columns of which several labels were asked for
        self._column, self._rows = column, table.rows
        if selection.until is not None:
            self._rows = self._rows.filter(pl.col(DAY) <= selection.until)
        self.summable = {self._header("/sum_over", each) for each in selection.sum_over}
        self.units = self._alike = list(range(len(table.units)))
        for name, wanted in [*((name, [label]) for name, label in column.where.items()), *selection.where.items()]:
            self._select(self._header("/where", name), wanted)
        if selection.region is not None:
            header, units, warnings = find_region(table, selection.region)
            self.warnings += warnings
            self._narrow(header, units, table.units[header].gather(units).unique(maintain_order=True).to_list()[:1])
        if not self.units or not (layout.line_list or self._rows[UNIT].is_in(self.units).any()):
            asked = "; ".join(f"{header}={labels}" for header, labels in self.selected.items())
            raise InputError("/where", f"No row has all of these: {asked}. Leave one out.")
        self.period = self._one_period()
        days = (table.rows if layout.line_list else self._rows)[DAY].unique().sort().to_numpy()
        self.days = days if selection.until is None else days[days <= selection.until]
        if layout.version_column and layout.version_column not in self.summable:
            self.selected.setdefault(layout.version_column, "latest")

        said = what_is_counted(table, column, self.units)
        own = self._own(column, self._alike)
        judged = Judged(column.kind, column.rival_kind)
        if (
            selection.kind is None
            and not table.sums_in_doubt
            and not layout.records
            and r.VARIABLE in table.roles.values()
        ):
            judged = judge_kind(
                one_row_a_day(own, "last", "new")[0],
                said,
                layout.file * (column.header is None),
                layout.period_known or layout.date_is == "end",
            )
        self.kind = selection.kind or judged.kind
        if judged.rival and not selection.kind:
            self.warnings.append(close_call(said if r.VARIABLE in table.roles.values() else self.name, judged))
        if (
            (window := w.WINDOW.search(w.words(said)))
            and (self.period or layout.period) == "day"
            and self.kind == "new"
        ):
            message = f"{self.name!r} seems to span {window[1]} days, though it is given for each day. If it is a sum"
            message += f", fit it with period {window[1]} and date_is end."
            self.warnings.append(warning("rolling_window", message, "/measure", column=self.name, days=int(window[1])))
        self.ratio = w.names_a_ratio(said) or not column.additive
        self.rows, self.clashes, note = one_row_a_day(own, self._repeats(self.ratio), self.kind)
        self.warnings += [note] if note else []
        self.fractions = are_fractions(self.rows[VALUE], said)

    def evidence(self) -> Iterator[pl.DataFrame]:
        """The rows of this measure if it adds up, and then those of others that do."""
        if not self.ratio:
            yield self.rows
        others = {each.column: each for each in self.table.layout.measures if each.additive and not each.where}
        for each in sorted(others.values(), key=lambda each: not w.counts_people(each.name))[:_MOST_WITNESSES]:
            if each.column != self._column.column or len(self._alike) < len(self.table.units):
                rows = one_row_a_day(self._own(each, None), self._repeats(False), each.kind)[0]
                yield rows.filter((pl.col(VALUE) % 1 == 0).all().over(UNIT))

    def clash_at(self, unit: int) -> Fault:
        """Why a unit whose rows conflict cannot be used."""
        day, labels = self.clashes[unit], ", ".join(filter(None, self.table.units.row(unit)))
        when = datetime.date.fromordinal(int(day)) if self.table.layout.calendar else f"day {day:g}"
        settings = [
            upload_with("Upload the file with"),
            suggest("repeats", "sum"),
            suggest("repeats", "last"),
            suggest("layout", "line_list"),
            suggest("where", lead="with"),
            upload_with("upload with"),
            mention("label_columns"),
        ]
        upload, add_up, take_last, line_list, with_where, upload_again, label_columns = settings
        detail = (
            f"Several rows{f' for {labels}' * bool(labels)}{f' on {when}' * self.table.layout.dated} have different "
            f"values of {self.name!r}, and no label tells them apart. {upload} {add_up} if they are parts, {take_last} "
            f"if the later holds, or {line_list} if each is one case. If a column of numbers tells them apart, select "
            f"by it {with_where}, or {upload_again} it among {label_columns}."
        )
        return Fault("/where", detail, {"column": self.name, "settings": settings})

    def _own(self, column: Column, units: list[int] | None) -> pl.DataFrame:
        rows = self._rows.select(UNIT, DAY, pl.col(column.column).alias(VALUE))
        return rows if units is None or len(units) == len(self.table.units) else rows.filter(pl.col(UNIT).is_in(units))

    def _repeats(self, ratio: bool) -> str | None:
        layout = self.table.layout
        if layout.version_column:
            return "sum" if layout.version_column in self.summable else "latest"
        return None if ratio and layout.repeats == "sum" else layout.repeats

    def _numbers(self) -> dict[str, str]:
        return {each.header or each.name: each.column for each in self.table.layout.measures if not each.where}

    def _header(self, pointer: str, name: str) -> str:
        layout = self.table.layout
        labelled = [each for each in (*self.table.units.columns, *layout.remarks) if each]
        if (header := find_header(name, [*labelled, *self._numbers()])) is not None:
            return header
        if find_header(name, layout.unkept):
            upload, option = upload_with("Upload the file with"), mention("label_columns")
            detail = f"{layout.file}: {name!r} was not kept as labels. {upload} it among {option}."
            raise InputError(pointer, detail, file=layout.file, column=name, settings=[upload, option])
        raise InputError.of(
            unknown_name("column", name, labelled, pointer).amended(f"{layout.file}: ", file=layout.file)
        )

    def _select(self, header: str, wanted: Sequence[str]) -> None:
        table = self.table
        if header in table.units.columns:
            labels = _matching(table.units[header], header, wanted)
            self._narrow(header, table.units[header].is_in(labels).arg_true().to_list(), labels)
            self.listed |= {header} if len(wanted) > 1 else set()
            return
        if header in table.layout.remarks:
            column = table.layout.remarks[header]
            labels = _matching(table.rows[column], header, wanted)
            self._rows = self._rows.filter(pl.col(column).cast(pl.String).is_in(labels))
        else:
            labels = list(wanted)
            numbers = pl.Series(labels, dtype=pl.String).cast(pl.Float64, strict=False)
            if numbers.has_nulls():
                example = suggest("where", {header: "1"})
                detail = f"{header!r} holds numbers. Give one, such as {example}."
                raise InputError("/where", detail, column=header, settings=[example])
            self._rows = self._rows.filter(pl.col(self._numbers()[header]).is_in(numbers.implode()))
        self.selected[header] = labels[0] if len(labels) == 1 else labels

    def _narrow(self, header: str, units: list[int], labels: list[str]) -> None:
        allowed = set(units)
        self.units = [each for each in self.units if each in allowed]
        if self.table.roles[header] not in (*r.PARTS, r.LEVEL):
            self._alike = [each for each in self._alike if each in allowed]
        if header in self.selected and not self.units:
            labels = [str(self.selected[header]), *labels]
        self.selected[header] = labels[0] if len(labels) == 1 else labels

    def _one_period(self) -> str | None:
        """Where rows cover periods of different lengths, keep those of the commonest."""
        if PERIOD not in self._rows.columns:
            return None
        own = self._rows.filter(pl.col(UNIT).is_in(self.units) & pl.col(self._column.column).is_not_null())
        counts = own.group_by(PERIOD, maintain_order=True).agg(pl.col(DAY).n_unique(), pl.col(UNIT).n_unique())
        if counts.is_empty():
            return None
        period, _, units = counts.sort(DAY, descending=True, maintain_order=True).row(0)
        header = next(name for name, column in self.table.layout.remarks.items() if column == PERIOD)
        settings = [suggest("where", {header: str(each)}) for each in counts[PERIOD][:8]]
        choices = " or ".join(map(str, settings))
        if units < own[UNIT].n_unique():
            detail = f"These rows cover periods of different lengths. Give one region, or {choices}."
            raise InputError("/where", detail, column=header, settings=settings)
        if len(counts) > 1:
            message = f"The rows cover periods of different lengths, and only those of a {period} were used."
            message += f" Choose with {choices}."
            self.warnings.append(warning("periods_mixed", message, "/where", period=period, settings=settings))
            self.selected[header] = period
        self._rows = self._rows.filter(pl.col(PERIOD) == period)
        return str(period)
