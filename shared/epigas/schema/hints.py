"""What the writer of a wrong request probably meant."""

import json
import re
from collections.abc import Iterator
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel

from epigas.errors import unknown

_Class = type[BaseModel]

# Other names that the field's literature and other tools use.
_SYNONYMS = {
    "beta": "transmission_rate",
    "gamma": "recovery_rate",
    "n": "population",
    "size": "population",
    "days": "duration",
    "incubation_period": "latent_period",
    "serial_interval": "generation_time",
    "type": "kind",
    "factor": "scale",
    "from": "source",
    "to": "target",
    "measures": "interventions",
    "replicates": "runs",
}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def unknown_field(name: str, holder: _Class, base: _Class) -> str:
    """Say where a field belongs, if some other subclass of `base` has it, and otherwise which it resembles."""
    opening, field = f"Unknown field {name[:100]!r}.", name.casefold()
    if re.fullmatch(r"\d{1,3}", name):
        return f"{opening} If it is the end of a number such as 60,000, leave out the comma."
    field = field if field in holder.model_fields else _SYNONYMS.get(field, field)
    if field in holder.model_fields:
        return f"{opening} Did you mean {field!r}?"
    called = "It" if field == name else f"Did you mean {field!r}? That"
    slots = _slots(base)
    kin = {each for *_, members in slots if holder in members for each in members if field in each.model_fields}
    if kinds := sorted(filter(None, map(kind_of, kin))):
        return f"{opening} {called} belongs to the kind {' or '.join(map(repr, kinds))}, not to {kind_of(holder)!r}."
    if field == "runs" and holder.__name__ == "Scenario":
        return f'{opening} It goes beside the scenario, as in {{"scenario": {{…}}, "runs": 1000}} for /v1/simulations.'
    for parent, slot, members in slots:
        if issubclass(holder, parent) and any(field in each.model_fields for each in members) and field != "kind":
            return f"{opening} {called} goes inside `{slot}`."
    for parent, slot, members in slots:
        if holder in members and field in parent.model_fields:
            return f"{opening} {called} goes one level up, beside `{slot}`."
    return unknown("field", name, holder.model_fields)


@cache
def kind_of(holder: _Class) -> str | None:
    """The one value that a class allows for its `kind`."""
    field = holder.model_fields.get("kind")
    values = get_args(field.annotation) if field else ()
    return values[0] if len(values) == 1 and isinstance(values[0], str) else None


@cache
def _slots(base: _Class) -> list[tuple[_Class, str, set[_Class]]]:
    """Each field that holds objects: its class, its name, and the classes that it takes."""
    classes = [base]
    for each in classes:
        classes += each.__subclasses__()
    fields = ((each, name, field) for each in classes for name, field in each.model_fields.items())
    return [(each, name, members) for each, name, field in fields if (members := set(_classes_in(field.annotation)))]


def _classes_in(annotation: Any) -> Iterator[_Class]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for each in get_args(annotation):
        yield from _classes_in(each)


def number_in_text(text: str) -> str | None:
    """How to write a number that was given as text."""
    text = text.strip()[:100]
    if found := re.fullmatch(rf"({_NUMBER})\s*%", text):
        return f"Write {text} as the number {float(found[1]) / 100:.12g}, with no quotes or percent sign."
    if re.fullmatch(r"[1-9]\d{0,2}(?:[,_' \u00a0\u202f]\d{3})+(?:\.\d+)?", text):
        return f"Write {text} as {re.sub(r'[^0-9.]', '', text)}, with no quotes and nothing between the thousands."
    if re.fullmatch(r"-?\d+,\d+", text):
        return f"Write {text} as {text.replace(',', '.')}, with a decimal point and no quotes."
    if re.fullmatch(_NUMBER, text):
        return f"This is text, since it is in quotes. Write the number {text} without them."
    if re.fullmatch(rf"{_NUMBER}\s*[a-zA-Z/][a-zA-Z/ ]*", text):
        return f"Give a number alone, unlike {text!r}. Times are in days, rates are per day and counts are people."
    return None


def json_fault(error: json.JSONDecodeError) -> str:
    """Where a text stops being JSON, and why."""
    before, rest = error.doc[max(0, error.pos - 40) : error.pos], error.doc[error.pos : error.pos + 40]
    digits = re.search(r"[\d.,]*\d,?$", before)
    number = (digits[0].lstrip(",") if digits else "") + re.split(r"[^\d,%]|,(?!\d)", rest)[0]
    if rest.startswith(("//", "/*", "#")):
        cause = "JSON has no comments. Take this one out"
    elif re.fullmatch(r"\d+(\.\d+)?%", number):
        cause = f"JSON has no percent sign. Write {number} as {float(number[:-1]) / 100:.12g}"
    elif re.search(r"\d,\d{3}", number):
        cause = f"A number has no commas. Write {number} as {number.replace(',', '')}"
    elif re.fullmatch(r"\d+,\d+", number):
        cause = f"A number has a decimal point. Write {number} as {number.replace(',', '.')}"
    elif (rest[:1] in ("}", "]") and before.rstrip().endswith(",")) or "trailing comma" in error.msg:
        cause = "The last item takes no comma after it"
    elif rest.startswith(("'", "“", "”", "‘")):
        cause = 'Text and names go in straight double quotes, "like this"'
    elif rest.startswith(("True", "False", "None")):
        cause = "JSON writes true, false and null"
    elif re.match(r"\.\d", rest):
        cause = "A number starts with a digit. Write .5 as 0.5"
    else:
        cause = error.msg.removesuffix(" at")
    return f"{cause}, at line {error.lineno}, column {error.colno}."
