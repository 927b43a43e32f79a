"""Which of a file's labels tell series apart, which order the versions of a value, and which names the regions."""

from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from epigas.advice import suggest
from epigas.datasets.files.grid import LINE
from epigas.datasets.layout.tidy import ROW, Tidy
from epigas.datasets.layout.timing import days_of_column
from epigas.datasets.parsing import roles as r
from epigas.datasets.parsing import words as w
from epigas.datasets.repeats import are_records, are_versions
from epigas.datasets.table import DAY, PERIOD, VALUE
from epigas.errors import InputError

ORDER = "order"  # of the versions
_PERIODS = {
    period: w.Meaning(names)
    for period, names in {
        "day": "day daily",
        "week": "week weekly",
        "month": "month monthly",
        "quarter": "quarter quarterly",
        "year": "year yearly annual",
    }.items()
}


@dataclass(frozen=True)
class Labels:
    keys: list[str]
    region: str | None
    version: str | None
    records: bool
    distinct: bool = False  # whether no two rows have the same keys and day


def unify_spellings(tidy: Tidy) -> None:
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


def read_periods(tidy: Tidy) -> None:
    """A label such as "Week" or "Month" says what period a row covers."""
    for column, header in list(tidy.labels.items()):
        labels = tidy.frame[column].unique().head(6).cast(pl.String)
        periods = {each: name for each in labels for name, meaning in _PERIODS.items() if meaning.names(each)}
        if (
            len(periods) == len(labels)
            and column not in tidy.stated.labels
            and (len(labels) > 1 or "resol" in header.casefold())
        ):
            if PERIOD not in tidy.frame.columns:
                named = pl.col(column).cast(pl.String).replace(periods).cast(pl.Categorical)
                tidy.frame = tidy.frame.with_columns(named.alias(PERIOD))
            tidy.remarks[column] = tidy.labels.pop(column)


def choose_labels(tidy: Tidy, line_list: bool) -> Labels:
    """The keys are the labels that tell series apart, and those that only rename them."""
    chooser = _Chooser(tidy)
    return chooser.of_line_list() if line_list else chooser.of_counts()


class _Chooser:
    def __init__(self, tidy: Tidy) -> None:
        self._tidy, self._headers, frame = tidy, tidy.labels, tidy.frame
        self._values = {each: frame[each].unique(maintain_order=True).cast(pl.String) for each in tidy.labels}
        self._sizes = {each: len(values) for each, values in self._values.items()}
        self._blanks = {each: (frame[each] == "").sum() / len(frame) for each in tidy.labels}
        self._roles = {
            each: r.OTHER if each in tidy.dates else r.role_of(header, self._values[each].head(300))
            for each, header in tidy.labels.items()
        }
        self._usable = [each for each in tidy.labels if self._blanks[each] < 1 and each != tidy.stated.version]
        self._counts: dict[frozenset[str], int] = {}
        self._time = [DAY, *{PERIOD} & {*frame.columns}]

    def _count(self, *columns: str) -> int:
        if (key := frozenset(columns)) not in self._counts:
            self._counts[key] = self._tidy.frame.select(pl.struct(pl.lit(0), *key).hash().n_unique()).item()
        return self._counts[key]

    def _is_coded(self, column: str) -> bool:
        values = self._values[column].head(300)
        return bool(
            values.str.contains(r"^(?:[A-Z]{0,4}[-_.]?[\d.]+|[A-Z]{1,3}(?:-[A-Z\d]{1,3})?|)$").sum()
            >= 0.8 * len(values)
        )

    def _region(self, choices: list[str]) -> str | None:
        """The smallest places that nearly every row has, by name if they have one."""

        def merit(column: str) -> tuple[int, ...]:
            size, role = self._sizes[column], self._roles[column]
            named = not w.CODE.within(self._headers[column])
            return size > 1, self._blanks[column] < 0.2, role == r.PLACE, named, size

        best = self._tidy.stated.region or max(choices, key=merit, default=None)
        if best is None or best == self._tidy.stated.region or not self._is_coded(best):
            return best
        names = [each for each in choices if not self._is_coded(each) and self._sizes[each] >= 0.5 * self._sizes[best]]
        names = [
            each for each in names if self._count(best, each) <= 1.05 * self._sizes[best] and self._blanks[each] < 0.2
        ]
        return max(
            (each for each in names if self._roles[each] == r.PLACE or self._sizes[each] >= self._sizes[best]),
            key=merit,
            default=best,
        )

    def of_line_list(self) -> Labels:
        most = min(200, max(2, len(self._tidy.frame) / 2))
        usable = [
            each for each in self._usable if not w.NOTE.within(self._headers[each]) and each not in self._tidy.dates
        ]
        numbered = [
            each
            for each in usable
            if w.CODE.within(self._headers[each]) and self._sizes[each] > len(self._tidy.frame) / 4
        ]
        places = [each for each in usable if self._roles[each] == r.PLACE and each not in numbered]
        region = self._region(places or [each for each in numbered if self._roles[each] == r.PLACE])
        keys = {*places, region, *(each for each in usable if self._sizes[each] <= most), *self._tidy.stated.labels}
        return Labels([each for each in self._headers if each in keys], region, None, True)

    def of_counts(self) -> Labels:
        tidy, roles, rows = self._tidy, self._roles, len(self._tidy.frame)
        version = tidy.stated.version
        noted = [each for each in self._usable if w.NOTE.within(self._headers[each])]
        ordered = [
            each
            for each in self._usable
            if w.VERSION.within(self._headers[each]) and roles[each] in (r.OTHER, r.VARIABLE)
        ]
        ordered = [each for each in ordered if each in tidy.dates or self._values[each].str.contains(r"\d").all()]
        unique = [each for each in self._usable if roles[each] == r.OTHER and self._sizes[each] > max(0.9 * rows, 3)]
        late = list(dict.fromkeys([*ordered, *(each for each in self._usable if each in tidy.dates), *noted]))
        early = [
            each
            for each in self._usable
            if each not in late
            and (each not in unique or tidy.report.reading.layout == "regions" or self._count(DAY) == 1)
        ]
        # In a file with one row for each day, a label that changes from day to day is a remark.
        single = self._count(*self._time) == rows
        steady = [
            each for each in early if not single or self._sizes[each] == 1 or roles[each] not in (r.OTHER, r.LEVEL)
        ]
        places = [
            each for each in steady if roles[each] in (r.PLACE, r.OTHER) and not w.TRAIT.within(self._headers[each])
        ]
        diseases = [each for each in steady if roles[each] == r.VARIABLE and not w.VARIABLE.names(self._headers[each])]
        region = self._region(
            [each for each in places if roles[each] == r.PLACE and self._sizes[each] > 1] or places or diseases
        )
        keys = [each for each in self._usable if each == region or each in tidy.stated.labels]
        keys += [each for each in steady if roles[each] == r.VARIABLE and self._sizes[each] <= 100 and each not in keys]
        keys = self._telling(
            [*keys, version] if version else keys, sorted(steady, key=self._sizes.__getitem__), aliases=True
        )
        if version is None and not tidy.report.options.repeats:
            version = next((each for each in ordered if each not in keys and self._splits(keys, each)), None)
            keys += [version] if version else []
        layout, records = tidy.report.reading.layout, False
        if (
            layout == "long"
            and version is None
            and self._count(*keys, *self._time) < rows
            and tidy.report.options.repeats != "last"
        ):
            records = are_records(
                tidy.frame, [*keys, *self._time], list(tidy.measures), [*{ROW} & {*tidy.frame.columns}]
            )
        if not records and not tidy.report.options.repeats:
            dates = [each for each in late if each in tidy.dates and each not in keys]
            if version is None and (version := next((each for each in dates if self._revises(keys, each)), None)):
                keys.append(version)
                header = self._headers[version]
                advice = suggest("sum_over", [header], lead="give")
                message = f"{header!r} seems to date versions of each value, so the latest was used."
                message += f" If they are parts, {advice}."
                tidy.report.warn("versions_guessed", message, "version_column", column=header, settings=[advice])
            keys = self._telling(keys, [each for each in late if each not in ordered or version is None], aliases=False)
        if version:
            tidy.frame = tidy.frame.with_columns(self._order(version).alias(ORDER))
        distinct = self._count(*keys, *self._time) == rows
        return Labels(
            [each for each in self._headers if each in keys and each != version], region, version, records, distinct
        )

    def _telling(self, keys: list[str], candidates: list[str], aliases: bool) -> list[str]:
        keys, rows = list(keys), len(self._tidy.frame)
        units, cells = self._count(*keys), self._count(*keys, *self._time)
        for column in (each for each in candidates if each not in keys and (aliases or cells < rows)):
            with_it = self._count(*keys, column)
            more = self._count(*keys, column, *self._time) if with_it > units and cells < rows else cells
            if (aliases and with_it == units) or more > cells or (aliases and self._roles[column] in (r.AGE, r.SEX)):
                keys.append(column)
                units, cells = with_it, more
        return keys

    def _splits(self, keys: list[str], column: str) -> bool:
        return self._count(*keys, column, *self._time) > self._count(*keys, *self._time)

    def _order(self, column: str) -> pl.Series:
        """Dates in order of time, and other labels by the numbers in them."""
        cells, header = self._tidy.frame[column].cast(pl.String), self._headers[column]
        padded = cells.str.replace_all(r"(\d+)", "0000000000$1").str.replace_all(r"0*(\d{10})", "$1")
        order = pl.DataFrame({"day": pl.repeat(0.0, len(cells), eager=True), "text": padded})
        if column in self._tidy.dates:
            with suppress(*[InputError] * bool(cells.str.contains(r"^\d{4}").all())):  # such weeks sort as they are
                order = order.with_columns(days_of_column(cells, header, self._tidy.report).alias("day"))
        return order.select(pl.struct("day", "text").rank("dense")).to_series()

    def _revises(self, keys: list[str], column: str) -> bool:
        if not self._splits(keys, column):
            return False
        frame = self._tidy.frame.with_columns(
            self._order(column).alias(ORDER), cell=pl.struct(*keys, *self._time).hash()
        )
        return are_versions(
            frame.sort("cell", ORDER, LINE).select("cell", pl.col(next(iter(self._tidy.measures))).alias(VALUE))
        )
