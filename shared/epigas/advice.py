"""Advice that names a setting, written so that each client can put its own way of giving that setting in its place.

A message names settings as the HTTP API takes them: "If the month is first, give day_first=false." A user of the
command line needs `--read day_first=false` there, and a user of the explorer needs the label of a control. So the
message is built from a `Setting`, which is also listed under `settings` in its details:

    month_first = suggest("day_first", False, lead="give")
    report.warn("dates_guessed", f"If the month is first, {month_first}.", settings=[month_first])

List a message's settings in the order in which it has them. A client finds the `words` of each, from the last to the
first, and replaces them. It needs to know no sentence.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

# A value as a request takes it. `sum_over` takes a list of columns, and `where` a label (or None, for any) by column.
SettingValue = bool | str | list[str] | dict[str, str | None] | None


@dataclass(frozen=True)
class Setting:
    """A setting that a message names. In an f-string it stands for its `words`."""

    name: str  # a field of the request, or an option for reading a file
    value: SettingValue  # None where the message suggests no value
    lead: str | None  # what `words` begins with, such as "give", where a client may need another verb
    words: str  # exactly as the message has them

    def __str__(self) -> str:
        return self.words


def suggest(name: str, value: SettingValue = None, *, lead: str | None = None, written: str | None = None) -> Setting:
    """A setting, spelt as in a query (`kind=new`), or as its name in backticks if it has no value.

    `written` gives any other spelling.
    """
    spelling = written or as_in_query(name, value)
    return Setting(name, value, lead, f"{lead} {spelling}" if lead else spelling)


def mention(name: str, *, lead: str | None = None) -> Setting:
    """A setting that a message names bare, with no value and no backticks."""
    return suggest(name, lead=lead, written=name)


def give_kind(kind: str) -> Setting:
    """The advice to say what the counts are, spelt as in a JSON body."""
    return suggest("kind", kind, lead="give", written=f'"kind": "{kind}"')


def upload_with(words: str = "Upload with") -> Setting:
    """The words that introduce options for reading a file. Python and the command line call those options `read`."""
    return suggest("read", written=words)


def as_in_query(name: str, value: SettingValue) -> str:
    """A setting as a query string has it, or its name in backticks if it has no value."""
    if value is None:
        return f"`{name}`"
    if isinstance(value, bool):
        return f"{name}={'true' if value else 'false'}"
    if isinstance(value, list):
        return f"{name}={','.join(value)}"
    if isinstance(value, dict):
        [(column, label)] = value.items()
        return f"{name}={column}={'VALUE' if label is None else label}"
    return f"{name}={value}"


def respelt(message: str, details: Mapping[str, Any], spell: Callable[[Setting], str]) -> str:
    """The message, with the words of each setting in its details replaced by what `spell` gives for that setting."""
    unread, finished = message, ""
    for fields in reversed(details.get("settings", [])):
        setting = Setting(fields["name"], fields["value"], fields["lead"], fields["words"])
        before, words, after = unread.rpartition(setting.words)
        if words:
            unread = before
            finished = spell(setting) + after + finished
    return unread + finished
