"""Keeping account of how a file was read, and of all that was left out of it."""

from collections.abc import Iterable

from epigas.errors import InputError
from epigas.schema.base import Notice
from epigas.schema.datasets import LeftOut, Reading, ReadOptions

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

    def refusal(self, option: str, detail: str) -> InputError:
        """An error that points at the option which settles it, or at `files`."""
        return InputError(f"/{option}", f"{self.reading.file}: {detail}")

    def warn(self, code: str, message: str, column: str | None = None) -> None:
        notice = Notice(code=code, message=f"{self.reading.file}: {message}")
        if notice not in self.warnings:
            self.warnings.append(notice)
            self.bearing += [(column, notice)] * (code not in _OF_THE_FILE)

    def lost(self, count: int, what: str, line: int, column: str | None = None) -> None:
        """Note that what was left out may have been data."""
        message = f"{self.reading.file}: {count} {what}, from line {line}, were left out."
        self.bearing.append((column, Notice(code="left_out", message=message)))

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
            self.warn("left_out", f"{self.reading.left_out_count} rows or cells were left out: {reasons}.")
