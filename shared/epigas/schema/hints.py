"""Guessing what the writer of a wrong request meant, so that its error can say how to mend it.

There is a function for each of three common mistakes: a field that is misnamed or misplaced (`unknown_field`), a number
that is written as text (`advice_on_number_as_text`), and a body that is not JSON at all (`describe_json_error`). They
only word an error. A request is never corrected by a guess.

A `Fault` is one wrong place in a request, with a sentence of advice. An object's `kind` is the field that chooses its
class, such as "sir" for a model.
"""

import json
import re
from collections.abc import Collection, Iterator
from functools import cache
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel

from epigas.errors import LONGEST_QUOTE, Fault, choices_among, unknown_name

_SchemaClass = type[BaseModel]

# Names that the literature and other tools use, with the fields that each may mean here, the likeliest first.
_SYNONYMS = {
    "beta": ["transmission_rate"],
    "gamma": ["recovery_rate"],
    "n": ["population"],
    "size": ["population"],
    "days": ["duration"],
    "time": ["duration"],
    "end": ["duration"],
    "start": ["start_date"],
    "start_date": ["start"],
    "until": ["end"],
    "incubation_period": ["latent_period"],
    "serial_interval": ["generation_time"],
    "type": ["kind"],
    "factor": ["scale"],
    "from": ["source", "start"],
    "to": ["target", "end"],
    "measures": ["interventions"],
    "replicates": ["runs"],
}
# These could mean too many things for a guess at which other object they belong to.
_VAGUE_NAMES = ("from", "to", "start", "end", "time", "kind", "type")
# The objects in these fields have field names that mean nothing elsewhere. So an error can safely say that a misplaced
# field belongs inside such an object (`r0` inside `model`), or outside it (`population` beside `model`).
_DISTINCTIVE_NESTINGS = ("model", "scenario", "baseline")
# A percentage in one of these fields, or inside one, cannot be meant as a share.
_FIELDS_THAT_COUNT_PEOPLE = {"count", "initial", "above", "release_below", "population", "size"}

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"  # as in 3, -0.5, .5 or 1e5
# The characters to look at on each side of a syntax error. It is chosen by judgement, to hold any number whole.
_JSON_CONTEXT = 40


class _Nesting(NamedTuple):
    """A field that holds other objects, as a scenario's `model` does."""

    parent: _SchemaClass
    field: str
    children: set[_SchemaClass]  # the classes that the field takes


def unknown_field(name: str, schema_class: _SchemaClass, base: _SchemaClass) -> Fault:
    """The fault for a field that a class lacks: which of its fields was meant, or else where this one belongs.

    The subclasses of `base` are searched for other places that take the field.
    """

    def fault(advice: str, suggestion: str | None = None) -> Fault:
        quoted = name[:LONGEST_QUOTE]
        details = {"name": quoted, "suggestion": suggestion, **choices_among(list(schema_class.model_fields))}
        # The pointer is empty, since the caller knows where the field lies and fills that in.
        return Fault("", f"Unknown field {quoted!r}. {advice}", details)

    # In YAML, {population: 60,000} has a second key, 000.
    if re.fullmatch(r"\d{1,3}", name):
        return fault("If it is the end of a number such as 60,000, leave out the comma.")

    lower_case = name.casefold()
    meanings = [lower_case, *_SYNONYMS.get(lower_case, [])]
    for meaning in meanings:
        if meaning in schema_class.model_fields:
            return fault(f"Did you mean {meaning!r}?", meaning)
    if lower_case in ("duration", "days") and "end" in schema_class.model_fields:
        return fault("Give `end`, the day on which it stops.", "end")

    if lower_case not in _VAGUE_NAMES:
        for meaning in meanings:
            belongs = _where_it_belongs(meaning, schema_class, _nestings(base))
            if belongs:
                # The details get no suggestion, since that field would be just as unknown here.
                return fault(f"It {belongs}." if meaning == name else f"Did you mean {meaning!r}? That {belongs}.")
    return unknown_name("field", name, schema_class.model_fields)


def _where_it_belongs(field: str, schema_class: _SchemaClass, nestings: list[_Nesting]) -> str | None:
    """Words such as "goes inside `model`", if the field belongs to another kind, or one level down or up."""
    siblings: set[_SchemaClass] = set()  # the classes that could stand where this one does
    for nesting in nestings:
        if schema_class in nesting.children:
            siblings |= nesting.children
    kinds_with_field = [kind_of(sibling) for sibling in siblings if field in sibling.model_fields]
    kinds = sorted(kind for kind in kinds_with_field if kind)
    if kinds:
        return f"belongs to the kind {' or '.join(map(repr, kinds))}, not to {kind_of(schema_class)!r}"

    for nesting in nestings:
        if nesting.field not in _DISTINCTIVE_NESTINGS:
            continue
        if issubclass(schema_class, nesting.parent) and any(field in child.model_fields for child in nesting.children):
            return f"goes inside `{nesting.field}`"
        if schema_class in nesting.children and field in nesting.parent.model_fields:
            if nesting.field == "model":
                return "goes one level up, beside `model`"
            route = " for /v1/simulations" if field in ("runs", "seed", "method") else ""
            return f'is no part of a scenario. It goes beside one, as in {{"scenario": {{…}}, "{field}": …}}{route}'
    return None


@cache
def kind_of(schema_class: _SchemaClass) -> str | None:
    """The one value that a class allows for its `kind`, such as "sir". None if it has no such single value."""
    field = schema_class.model_fields.get("kind")
    values = get_args(field.annotation) if field else ()
    return values[0] if len(values) == 1 and isinstance(values[0], str) else None


@cache
def _nestings(base: _SchemaClass) -> list[_Nesting]:
    """Every field that holds objects, in `base` and in all the classes that descend from it."""
    classes = [base]
    for schema_class in classes:  # the list grows as it is walked, which makes this a breadth-first search
        classes.extend(schema_class.__subclasses__())
    nestings = []
    for parent in classes:
        for name, field in parent.model_fields.items():
            children = set(_classes_in(field.annotation))
            if children:
                nestings.append(_Nesting(parent, name, children))
    return nestings


def _classes_in(annotation: Any) -> Iterator[_SchemaClass]:
    """The schema classes in a type annotation, however deep in lists and unions."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _classes_in(argument)


def advice_on_number_as_text(text: str, location: Collection[object] = ()) -> str | None:
    """How to write a number that was given as text, or None if the text is not like a number.

    `location` has the names of the fields that lead to the text, which show what sort of number is wanted.
    """
    text = text.strip()[:LONGEST_QUOTE]
    percentage = re.fullmatch(rf"({_NUMBER})\s*%", text)
    if percentage:
        return _advice_on_percentage(text, float(percentage[1]) / 100, location)
    if re.fullmatch(r"[1-9]\d{0,2}(?:\.\d{3})+", text):  # 60.000, which is sixty thousand in much of Europe
        advice = f"Write a number with no quotes, and nothing between any thousands: {text.replace('.', '')}"
        if text.count(".") == 1:
            return f"{advice}, unless you mean {float(text):g}."
        return f"{advice}."
    if re.fullmatch(r"[1-9]\d{0,2}(?:[,_' \u00a0\u202f]\d{3})+(?:\.\d+)?", text):  # 60,000 or 60 000
        return f"Write {text} as {re.sub(r'[^0-9.]', '', text)}, with no quotes and nothing between the thousands."
    if re.fullmatch(r"-?\d+,\d+", text):  # 2,5
        return f"Write {text} as {text.replace(',', '.')}, with a decimal point and no quotes."
    if re.fullmatch(_NUMBER, text):
        return f"This is text, since it is in quotes. Write the number {text} without them."
    if re.fullmatch(rf"{_NUMBER}\s*[a-zA-Z/][a-zA-Z/ ]*", text):  # 5 days, or 0.2/day
        return f"Give a number alone, unlike {text!r}. Times are in days, rates are per day and counts are people."
    return None


def _advice_on_percentage(text: str, share: float, location: Collection[object]) -> str:
    """What to write for a percentage, which depends on whether the field takes people, a factor or a share."""
    if _FIELDS_THAT_COUNT_PEOPLE.intersection(location):
        advice = f"This counts people, so give the number of people that {text} is"
        if "count" in location:  # the intervention `move` takes a count of people, and `move_share` takes a share
            advice += f", or use the kind move_share with a share of {share:.12g}"
        return f"{advice}."
    if "scale" in location and -1 <= share < 1:
        # "30%" may mean a cut by 30% or a cut to 30%, while "-30%" can only mean the first.
        advice = f"A scale is a factor. A cut of {abs(100 * share):g}% is the number {1 - abs(share):.12g}"
        if share > 0:
            advice += f", and a cut to {text} is the number {share:.12g}"
        return f"{advice}."
    return f"Write {text} as the number {share:.12g}, with no quotes or percent sign."


def describe_json_error(error: json.JSONDecodeError) -> str:
    """A sentence that says where a text stops being JSON, and why."""
    return f"{_cause_of(error)}, at line {error.lineno}, column {error.colno}."


def _cause_of(error: json.JSONDecodeError) -> str:
    """The mistake that the text around a syntax error shows, or else the parser's own words."""
    before = error.doc[max(0, error.pos - _JSON_CONTEXT) : error.pos]
    after = error.doc[error.pos : error.pos + _JSON_CONTEXT]
    number = _number_across(before, after)
    stopped_at_digit = after[:1].isdigit()
    with_thousands = re.search(r"\d{1,3}(,\d{3})+$", number)

    if after.startswith(("//", "/*", "#")):
        return "JSON has no comments. Take this one out"
    if re.fullmatch(r"\d+(\.\d+)?%", number):
        return f"JSON has no percent sign. Write {number} as {float(number[:-1]) / 100:.12g}"
    if stopped_at_digit and with_thousands:
        return f"A number has no commas. Write {with_thousands[0]} as {with_thousands[0].replace(',', '')}"
    if stopped_at_digit and re.fullmatch(r"\d+,\d+", number):
        return f"A number has a decimal point. Write {number} as {number.replace(',', '.')}"
    # Some versions of Python stop at the bracket after a trailing comma, and others name the comma themselves.
    if (after.startswith(("}", "]")) and before.rstrip().endswith(",")) or "trailing comma" in error.msg:
        return "The last item takes no comma after it"
    if after.startswith(("'", "“", "”", "‘")):
        return 'Text and names go in straight double quotes, "like this"'
    if after.startswith(("True", "False", "None")):
        return "JSON writes true, false and null"
    if re.match(r"\.\d", after):
        return "A number starts with a digit. Write .5 as 0.5"
    return error.msg.removesuffix(" at")


def _number_across(before: str, after: str) -> str:
    """The number, as it was written, in the middle of which the parser stopped: 60,000 from `60,` and `000}`."""
    leading_digits = re.search(r"[\d.,]*\d,?$", before)
    start = leading_digits[0].lstrip(",") if leading_digits else ""
    # The rest runs over digits, percent signs, and commas that have a digit after them.
    rest = re.split(r"[^\d,%]|,(?!\d)", after)[0]
    return start + rest
