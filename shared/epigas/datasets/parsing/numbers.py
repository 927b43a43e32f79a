"""Numbers as people write them: decimal commas, thousands separators, footnote marks, and marks for missing."""

import re
from dataclasses import dataclass

import polars as pl

from epigas.advice import suggest
from epigas.datasets.parsing.words import ascii_digits, counts_people, names_a_ratio
from epigas.datasets.report import Report

# Only among numbers: among labels, NA is Namibia.
MISSING = frozenset(
    [
        *"na n/a n.a. n.a nan null nil none nd n.d. n/d s/d k.a. missing unknown suppressed".split(),  # noqa: SIM905
        *". .. ... … - -- --- – — x * ** ? : / #n/a #nv #value! #div/0! \\n".split(),  # noqa: SIM905
        "",
    ]
)
_WITHHELD = ["suppressed", "x", "*", "**"]
_SENTINELS = (-99, -999, -9999, -99999)
_MARKS = r"\s*(?:\(\s*[A-Za-z]+\s*\d*\s*\)|\[\w{1,3}\]|[*†‡¹²³⁴⁵⁶⁷⁸⁹]+|%)$"
_SPACED = r"^[+-]?\d{1,3}(?:[\s'’]\d{3})+(?:[.,]\d+)?$"
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_EXPONENT = r"(?:[eE][+-]?\d+)?$"
_POINT = rf"^[+-]?(?:(?:\d{{1,3}}(?:,\d{{2,3}})*,\d{{3}}|\d+)(?:\.\d*)?|\.\d+){_EXPONENT}"
_COMMA = rf"^[+-]?(?:(?:\d{{1,3}}(?:\.\d{{3}})+|\d+)(?:,\d+)?|,\d+){_EXPONENT}"


def is_number(text: str) -> bool:
    text = re.sub(r"[\s'’]", "", ascii_digits(re.sub(_MARKS, "", text))).replace("−", "-")
    return bool(re.match(_POINT, text) or re.match(_COMMA, text))


@dataclass(frozen=True)
class Numbers:
    """A column of cells that may be numbers. Only those that are not plain integers are looked at closely."""

    header: str
    whole: pl.Series
    others: pl.DataFrame  # each distinct other cell: text, clean, count, missing, point, comma, either

    @classmethod
    def survey(cls, header: str, cells: pl.Series) -> "Numbers":
        whole = cells.cast(pl.Int64, strict=False)
        others = cells.filter(whole.is_null()).rename("text").value_counts(name="count").sort("text")
        clean = pl.col("text").str.replace(_MARKS, "").str.replace("^[−–]", "-")
        clean = pl.when(clean.str.contains(_SPACED)).then(clean.str.replace_all(r"[\s'’]", "")).otherwise(clean)
        others = others.with_columns(clean=clean, missing=pl.col("text").str.to_lowercase().is_in(MISSING))
        foreign = others["clean"].filter(others["clean"].str.contains(r"^[^A-Za-z]*[\d&&[^0-9]][^A-Za-z]*$"))
        digits = {text: ascii_digits(text) for text in foreign}
        clean = pl.col("clean")
        others = others.with_columns(clean.replace(digits)).with_columns(
            point=clean.str.contains(_POINT), comma=clean.str.contains(_COMMA), either=clean.str.contains(_EITHER)
        )
        return cls(header, whole, others)

    def _count(self, condition: pl.Expr) -> int:
        return int(self.others.filter(condition)["count"].sum())

    @property
    def readable(self) -> int:
        return self.whole.count() + self._count(pl.col("point") | pl.col("comma"))

    @property
    def unreadable(self) -> int:
        """The cells that speak against this being numbers at all. A suppressed count such as <5 does not."""
        return self._count(
            ~(pl.col("point") | pl.col("comma") | pl.col("missing") | pl.col("text").str.contains("^[<>≤≥]"))
        )

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell proves."""
        written = ~pl.col("text").str.ends_with("e0")  # a workbook's real numbers prove nothing about its text
        alone = {".": pl.col("point") & ~pl.col("comma") & written, ",": pl.col("comma") & ~pl.col("point")}
        return {mark for mark, condition in alone.items() if self._count(condition)}

    def read(self, cells: pl.Series, elsewhere: set[str], report: Report) -> tuple[pl.Series, pl.Series]:
        """The values, and where cells that are not marks for missing could not be read.

        A cell that is empty or says "missing" is null. One that hides a number, such as <5, is NaN.
        """
        values = self.whole.cast(pl.Float64)
        if self.others.height:
            clean = pl.col("clean")
            as_comma = pl.col("comma") & (~pl.col("point") | (self._decimal(elsewhere, report) == ","))
            swapped = pl.when(as_comma).then(clean.str.replace_all(".", "", literal=True).str.replace(",", "."))
            number = swapped.when(pl.col("point")).then(clean.str.replace_all(",", "")).cast(pl.Float64, strict=False)
            known = self.others.select("text", value=pl.when(number.abs() < 1e100).then(number))
            values = values.fill_null(cells.replace_strict(known["text"], known["value"], default=None))
        negatives = values.filter(values < 0).unique()
        if len(negatives) == 1 and negatives[0] in _SENTINELS:
            values = values.set(values.fill_null(0) < 0, None)
            sentinel = f"{negatives[0]:g}"
            message = f"In {self.header!r}, {sentinel} was taken as a mark for missing."
            report.warn(
                "numbers_guessed", message, measure=self.header, column=self.header, example=sentinel, read_as="missing"
            )
        missing = self.others.filter("missing")["text"]
        unreadable = values.is_null() & ~cells.is_in(missing.implode())
        withheld = missing.filter(missing.str.to_lowercase().is_in(_WITHHELD))
        return values.set(unreadable | cells.is_in(withheld.implode()), float("nan")), unreadable

    def _decimal(self, elsewhere: set[str], report: Report) -> str:
        """The decimal mark, which matters only to cells such as 1,234."""
        either = self.others.filter("either")["clean"]
        if report.options.decimal_comma is not None:
            return "," if report.options.decimal_comma else "."
        if either.is_empty():
            return "."
        used = {mark for mark in ".," if either.str.contains(mark, literal=True).any()}
        mark = used.pop()
        other = "," if mark == "." else "."
        proven = self.marks or elsewhere
        small_wholes = self.whole.count() > 0 and not (self.whole.abs() >= 1000).any()
        # Counts are whole, and a column of decimals would not be whole just where it is under a thousand.
        thousands = not names_a_ratio(self.header) and (counts_people(self.header) or small_wholes)
        if not used and len(proven) == 1 and (self.marks or not thousands or proven == {other}):
            if (
                proven == {mark}
                and counts_people(self.header)
                and len(either) > self._count(~pl.col("either") & pl.col("text").str.contains(mark, literal=True))
            ):
                message = f"In {self.header!r}, {either[0]} was read as a decimal, since other cells are decimals."
                report.warn(
                    "numbers_guessed",
                    f"{message} If it is thousands, mend those cells.",
                    measure=self.header,
                    column=self.header,
                    example=either[0],
                    read_as="decimal",
                )
            return next(iter(proven))
        if not used and not self.marks:
            if mark == "," and report.reading.separator == "," and not names_a_ratio(self.header):
                return other
            if thousands and not (self.whole.abs() >= 1000).any():
                advice = suggest("decimal_comma", lead="give")
                message = f"In {self.header!r}, {either[0]} was read as thousands. If it is a decimal, {advice}."
                report.warn(
                    "numbers_guessed",
                    message,
                    "decimal_comma",
                    measure=self.header,
                    column=self.header,
                    example=either[0],
                    read_as="thousands",
                    settings=[advice],
                )
                return other
            if names_a_ratio(self.header) or (mark == "." and report.reading.separator == "," and not thousands):
                return mark
        comma, point = suggest("decimal_comma", True, lead="Give"), suggest("decimal_comma", False)
        detail = (
            f"In {self.header!r}, {either[0]} could be a decimal or a number of thousands. "
            f"{comma} if the file's decimal mark is a comma, or else {point}."
        )
        raise report.refusal("decimal_comma", detail, column=self.header, example=either[0], settings=[comma, point])
