"""What the writer of a wrong request probably meant."""

import json
import re
from collections.abc import Collection, Iterator
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel

from epigas.errors import Fault, choices_among, unknown

_Class = type[BaseModel]

# Other names that the field's literature and other tools use.
_SYNONYMS = {
    "beta": "transmission_rate",
    "gamma": "recovery_rate",
    "n": "population",
    "size": "population",
    "days": "duration",
    "time": "duration",
    "end": "duration",
    "start": "start_date",
    "start_date": "start",
    "until": "end",
    "incubation_period": "latent_period",
    "serial_interval": "generation_time",
    "type": "kind",
    "factor": "scale",
    "from": "source start",
    "to": "target end",
    "measures": "interventions",
    "replicates": "runs",
}
# Those whose fields have names that mean nothing else, so that a misplaced one can be sent to its place.
_WHOLES = ("model", "scenario", "baseline")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def unknown_field(name: str, holder: _Class, base: _Class) -> Fault:
    """Say where a field belongs, if some other subclass of `base` has it, and otherwise which it resembles."""

    def fault(advice: str, suggestion: str | None = None) -> Fault:
        details = {"name": name[:100], "suggestion": suggestion, **choices_among(list(holder.model_fields))}
        return Fault("", f"Unknown field {name[:100]!r}. {advice}", details)

    field = name.casefold()
    if re.fullmatch(r"\d{1,3}", name):
        return fault("If it is the end of a number such as 60,000, leave out the comma.")
    meanings = [field, *_SYNONYMS.get(field, "").split()]
    if own := [each for each in meanings if each in holder.model_fields]:
        return fault(f"Did you mean {own[0]!r}?", own[0])
    if field in ("duration", "days") and "end" in holder.model_fields:
        return fault("Give `end`, the day on which it stops.", "end")
    for each in meanings if field not in ("from", "to", "start", "end", "time", "kind", "type") else ():
        if place := _place_of(each, holder, _slots(base)):
            # There is no suggestion, since that field would be just as unknown here.
            return fault(f"It {place}." if each == name else f"Did you mean {each!r}? That {place}.")
    return unknown("field", name, holder.model_fields)


def _place_of(field: str, holder: _Class, slots: list[tuple[_Class, str, set[_Class]]]) -> str | None:
    kin = {each for *_, members in slots if holder in members for each in members if field in each.model_fields}
    if kinds := sorted(filter(None, map(kind_of, kin))):
        return f"belongs to the kind {' or '.join(map(repr, kinds))}, not to {kind_of(holder)!r}"
    for parent, slot, members in (each for each in slots if each[1] in _WHOLES):
        if issubclass(holder, parent) and any(field in each.model_fields for each in members):
            return f"goes inside `{slot}`"
        if holder in members and field in parent.model_fields:
            if slot == "model":
                return "goes one level up, beside `model`"
            route = " for /v1/simulations" * (field in ("runs", "seed", "method"))
            return f'is no part of a scenario. It goes beside one, as in {{"scenario": {{…}}, "{field}": …}}{route}'
    return None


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


def number_in_text(text: str, place: Collection[object] = ()) -> str | None:
    """How to write a number that was given as text. `place` has the names that lead to it."""
    text = text.strip()[:100]
    if found := re.fullmatch(rf"({_NUMBER})\s*%", text):
        share = float(found[1]) / 100
        if {*place} & {"count", "initial", "above", "release_below", "population", "size"}:
            other = f", or use the kind move_share with a share of {share:.12g}" * ("count" in place)
            return f"This counts people, so give the number of people that {text} is{other}."
        if "scale" in place and -1 <= share < 1:
            cut = f"A cut of {abs(100 * share):g}% is the number {1 - abs(share):.12g}"
            return f"A scale is a factor. {cut}" + (
                f", and a cut to {text} is the number {share:.12g}." if share > 0 else "."
            )
        return f"Write {text} as the number {share:.12g}, with no quotes or percent sign."
    if re.fullmatch(r"[1-9]\d{0,2}(?:\.\d{3})+", text):
        return f"Write a number with no quotes, and nothing between any thousands: {text.replace('.', '')}" + (
            f", unless you mean {float(text):g}." if text.count(".") == 1 else "."
        )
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
    elif rest[:1].isdigit() and (grouped := re.search(r"\d{1,3}(,\d{3})+$", number)):
        cause = f"A number has no commas. Write {grouped[0]} as {grouped[0].replace(',', '')}"
    elif rest[:1].isdigit() and re.fullmatch(r"\d+,\d+", number):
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
