"""A titled table with notes and warnings, written as text for a terminal or as HTML for a notebook or a page."""

import html
import textwrap
from dataclasses import dataclass, field

# These were chosen by judgement. With more, a result would not fit on a screen, and a page would be slow to open.
MOST_ROWS_ON_A_SCREEN = 12
MOST_ROWS_ON_A_PAGE = 200
_MOST_WARNINGS_IN_TEXT = 5
_MOST_WARNINGS_IN_HTML = 20
_MOST_CELL_CHARACTERS = 60
_MOST_WARNING_CHARACTERS = 400

_CELL_STYLE = "text-align: left"
_WARNING_STYLE = "border-left: 4px solid #e69f00; padding: 4px 10px"


@dataclass
class ShortTable:
    """What there is to show of a result. Every cell is already text."""

    title: str
    rows: list[list[str]]
    header: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unlisted: int = 0  # rows that exist, but were left out of `rows`

    def as_text(self, most: int = MOST_ROWS_ON_A_SCREEN, warnings: bool = True) -> str:
        """The first `most` rows in aligned columns, under the title and over the notes."""
        rows = [self.header, *self.rows[:most]] if self.header else self.rows[:most]
        rows = [[cell[:_MOST_CELL_CHARACTERS] for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [self.title]
        for row in rows:
            lines.append("  " + "   ".join(map(str.ljust, row, widths)).rstrip())
        lines += self._notes(most)
        if warnings:
            lines += self._warning_lines()
        return "\n".join(lines)

    def as_html(self, most: int = MOST_ROWS_ON_A_SCREEN, heading: str = "strong") -> str:
        """The same as HTML, with the warnings first, and the title in the element `heading`."""
        rows = [_html_row("td", row) for row in self.rows[:most]]
        if self.header:
            rows.insert(0, _html_row("th", self.header))
        warnings = "".join(_element("p", text, _WARNING_STYLE) for text in self.warnings[:_MOST_WARNINGS_IN_HTML])
        notes = "".join(_element("p", text) for text in self._notes(most))
        return f"<div>{_element(heading, self.title)}{warnings}<table>{''.join(rows)}</table>{notes}</div>"

    def _notes(self, most: int) -> list[str]:
        row_count = len(self.rows) + self.unlisted
        if row_count > most:
            return [f"The first {most} of {row_count:,} rows.", *self.notes]
        return self.notes

    def _warning_lines(self) -> list[str]:
        shown = self.warnings[:_MOST_WARNINGS_IN_TEXT]
        lines = [f"Warning: {textwrap.shorten(text, _MOST_WARNING_CHARACTERS)}" for text in shown]
        if len(self.warnings) > len(shown):
            lines.append(f"And {len(self.warnings) - len(shown):,} more warnings.")
        return lines


def _html_row(tag: str, cells: list[str]) -> str:
    return f"<tr>{''.join(_element(tag, cell, _CELL_STYLE) for cell in cells)}</tr>"


def _element(tag: str, text: str, style: str = "") -> str:
    attribute = f' style="{style}"' if style else ""
    return f"<{tag}{attribute}>{html.escape(text)}</{tag}>"
