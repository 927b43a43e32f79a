"""Keeping account of how a file was read, and of all that was left out of it."""

from collections.abc import Iterable

from epigas.errors import InputError
from epigas.schema.base import Notice
from epigas.schema.datasets import LeftOut, Reading, ReadOptions
from epigas.schema.notices import is_among, pointing_at, warning

_MOST_PLACES = 100
_OF_THE_FILE = (
    "left_out",
    "kind_guessed",
    "stray_cells",
    "encoding_guessed",
    "other_sheets",
    "files_joined",
    "no_header",
    "no_dates",
    "region_blank",
    "column_not_numbers",
)


class Report:
    def __init__(self, name: str, options: ReadOptions, most_bytes: int) -> None:
        self.options, self.most_bytes = options, most_bytes
        self.reading = Reading(file=name, format="")
        self.warnings: list[Notice] = []
        self.has_header_first = False  # whether the format itself names the columns
        self.week_hint = ""  # the headers and the first row, which may say how weeks are numbered
        # Warnings to repeat whenever a series is read, each with the column that it concerns, or None for all.
        self.bearing: list[tuple[str | None, Notice]] = []

    def for_part(self, name: str) -> "Report":
        """A fresh one for a sheet, or another part of the same file."""
        part = Report(self.reading.file, self.options, self.most_bytes)
        part.reading = self.reading.model_copy(update={"sheet": name or None}, deep=True)
        part.warnings, part.bearing = list(self.warnings), list(self.bearing)
        return part

    def refusal(self, option: str, detail: str, **details: object) -> InputError:
        """An error that points at the option which settles it, or at `files`."""
        return InputError(f"/{option}", f"{self.reading.file}: {detail}", file=self.reading.file, **details)

    def warn(
        self, code: str, message: str, option: str = "files", *, measure: str | None = None, **details: object
    ) -> None:
        """Add a warning that points at the option which settles it, or at `files`.

        `measure` is the header of the one column of counts that it bears on, if it does not bear on all.
        """
        file = self.reading.file
        notice = warning(code, f"{file}: {message}", f"/{option}", file=file, **details)
        if is_among(notice, self.warnings):
            return
        self.warnings.append(notice)
        if code not in _OF_THE_FILE:
            # It is repeated in answer to later requests, which do not have the upload's options.
            self.bearing.append((measure, pointing_at(None, notice)))

    def lost(self, count: int, what: str, line: int, column: str | None = None) -> None:
        """Note that what was left out may have been data."""
        file = self.reading.file
        message = f"{file}: {count} {what}, from line {line}, were left out."
        self.bearing.append((column, warning("left_out", message, file=file, count=count, line=line, column=column)))

    def leave_out(self, reason: str, count: int, places: Iterable[tuple[int, str | None, str]]) -> None:
        """Note `count` rows or cells, of which `places` gives the first few as line, column and text."""
        listed = self.reading.left_out
        self.reading.left_out_count += count
        for line, column, text in places:
            last = listed[-1] if listed else None
            if last and column is None and (last.reason, last.column, last.last_line) == (reason, None, line - 1):
                last.last_line = line
            elif len(listed) < _MOST_PLACES:
                listed.append(LeftOut(line=line, last_line=line, column=column, text=text[:80], reason=reason))

    def close(self) -> None:
        first: dict[str, LeftOut] = {}
        self.reading.left_out.sort(key=lambda place: place.line)
        for place in self.reading.left_out:
            first.setdefault(place.reason, place)
        if first:
            reasons = "; ".join(
                f"{reason} (line {each.line}{f', column {each.column}' if each.column else ''}: {each.text[:40]!r})"
                for reason, each in first.items()
            )
            count = self.reading.left_out_count
            examples = [each.model_dump(include={"reason", "line", "column", "text"}) for each in first.values()]
            message = f"{count} rows or cells were left out: {reasons}."
            self.warn("left_out", message, count=count, line=examples[0]["line"], examples=examples)
