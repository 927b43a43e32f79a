"""From plain data to a request, with errors that point at the field and say what to change."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from epigas.errors import Fault, InputError, choices_among, pointer_to, unknown
from epigas.schema.hints import number_in_text

_Model = TypeVar("_Model", bound=BaseModel)
_MOST_ERRORS = 20
# The key in an error's details, for each constraint that pydantic reports in the error's context.
_CONSTRAINTS = {
    "ge": "minimum",
    "le": "maximum",
    "gt": "exclusive_minimum",
    "lt": "exclusive_maximum",
    "min_length": "min_length",
    "max_length": "max_length",
}


def parse(model: type[_Model], given: object) -> _Model:
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise explain(error.errors(include_url=False), given) from None


def explain(errors: Sequence[Mapping[str, Any]], given: object) -> InputError:
    """Turn pydantic's errors about `given` into one InputError."""
    found: dict[str, list[Fault]] = {}
    for error in errors[:_MOST_ERRORS]:
        place = _place(error, given)
        for fault in _faults_of(error):
            pointer = place + fault.pointer
            if fault.at(pointer) not in found.setdefault(pointer, []):
                found[pointer].append(fault.at(pointer))
    # Each member of a union reports its own failure; the deepest is the one that the writer meant.
    deepest = [place for place in found if not place or not any(o.startswith(place + "/") for o in found)]
    return InputError.of(*(_any_of(found[place]) for place in deepest))


def _any_of(faults: list[Fault]) -> Fault:
    """One fault from those of a union's members at one pointer. Where their details clash, the first's hold."""
    details = {key: value for fault in reversed(faults) for key, value in fault.details.items()}
    return Fault(faults[0].pointer, " Or: ".join(fault.detail for fault in faults), details)


def _place(error: Mapping[str, Any], given: Any) -> str:
    """The pointer to an error, without the names of union members that pydantic puts in its path."""
    path: list[str | int] = []
    tag_passed = False
    for position, part in enumerate(error["loc"], 1):
        last = position == len(error["loc"])
        if isinstance(given, dict) and given.get("kind") == part and not tag_passed:
            tag_passed = True
        elif (isinstance(given, dict) and part in given) or (isinstance(given, list) and isinstance(part, int)):
            path.append(part)
            given, tag_passed = given[part], False
        elif last and error["type"] == "missing":
            path.append(part)
    return pointer_to(*path)


def _faults_of(error: Mapping[str, Any]) -> list[Fault]:
    """What one of pydantic's errors means, with pointers that start at its place."""
    context = error.get("ctx", {})
    if isinstance(context.get("error"), InputError):
        return list(context["error"].errors)
    if error["type"] == "union_tag_invalid":
        kinds = [tag.strip("' ") for tag in context["expected_tags"].split(",")]
        return [unknown("kind", context["tag"], kinds, "/kind")]
    if error["type"] == "union_tag_not_found":
        return [Fault("/kind", "This object must state its kind.")]
    details = {key: context[constraint] for constraint, key in _CONSTRAINTS.items() if constraint in context}
    if error["type"] == "literal_error":  # pydantic gives the choices only as text: 'iso' or 'mmwr'
        details |= choices_among(re.findall(r"'([^']*)'", context["expected"]))
    return [Fault("", _advice(error), details)]


def _advice(error: Mapping[str, Any]) -> str:
    context, given = error.get("ctx", {}), error.get("input")
    match error["type"]:
        case "missing":
            return "This field is required; add it."
        case "finite_number":
            return "Give a finite number, not NaN or infinity."
        case "model_type" | "model_attributes_type" | "dict_type":
            return "Give a JSON object here."
        case "float_type" | "int_type" if isinstance(given, str) and (advice := number_in_text(given, error["loc"])):
            return advice
        case "bool_type":
            return "Give true or false, without quotes."
        case "less_than_equal" if context["le"] == 1 and isinstance(given, int | float) and 2 <= given <= 100:
            return f"Give a number of at most 1. It is a share, so {given:g}% is {given / 100:.12g}."
        case "greater_than_equal" | "less_than_equal":
            word, bound = ("least", context["ge"]) if "ge" in context else ("most", context["le"])
            return f"Give a number of at {word} {bound:.16g}."
    return str(error["msg"]).removeprefix("Value error, ").rstrip(".") + "."
