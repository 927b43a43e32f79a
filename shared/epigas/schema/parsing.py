"""Validating plain data as a request, with errors that point at the field and say what to change.

pydantic does the checking, but its errors are written for programmers, and their paths hold the names of its own
machinery. `explain` turns them into an `InputError`, which has a *fault* for each wrong field: a JSON pointer
such as `/model/r0`, and a sentence of advice. The Python functions reach `explain` through `parse`, and the API calls
it on FastAPI's errors.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeGuard, TypeVar

from pydantic import BaseModel, ValidationError

from epigas.details import Details
from epigas.errors import Fault, InputError, choices_among, pointer_to, unknown_name
from epigas.schema.hints import advice_on_number_as_text

_Model = TypeVar("_Model", bound=BaseModel)

# Only this many of pydantic's errors are explained. It is chosen by judgement, as the most that anyone mends at once.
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


def parse(schema_class: type[_Model], data: object) -> _Model:
    """The data as an instance of the class. Raises InputError if they do not fit it."""
    try:
        return schema_class.model_validate(data)
    except ValidationError as error:
        raise explain(error.errors(include_url=False), data) from None


def explain(errors: Sequence[Mapping[str, Any]], data: object) -> InputError:
    """Turn pydantic's errors about `data` into one InputError."""
    faults_by_pointer: dict[str, list[Fault]] = {}
    for error in errors[:_MOST_ERRORS]:
        error_pointer = _pointer_of(error, data)
        for relative_fault in _faults_of(error):
            fault = relative_fault.at(error_pointer + relative_fault.pointer)
            faults_here = faults_by_pointer.setdefault(fault.pointer, [])
            if fault not in faults_here:
                faults_here.append(fault)

    # Where a field takes one of several types, each type reports its own failure. The one that got deepest into the
    # value is the one that the writer meant. A fault of the whole request, whose pointer is empty, is always kept.
    deepest = []
    for pointer, faults in faults_by_pointer.items():
        has_deeper_fault = any(other.startswith(pointer + "/") for other in faults_by_pointer)
        if pointer == "" or not has_deeper_fault:
            deepest.append(_any_of(faults))
    return InputError.of(*deepest)


def _any_of(faults: list[Fault]) -> Fault:
    """Join the faults of one field, one for each type that it may take. Where details clash, the first fault wins."""
    details: Details = {}
    for fault in reversed(faults):
        details |= fault.details
    return Fault(faults[0].pointer, " Or: ".join(fault.detail for fault in faults), details)


def _pointer_of(error: Mapping[str, Any], data: Any) -> str:
    """The JSON pointer to an error.

    pydantic's path also names the member of each union that it tried, as in ("model", "sir", "r0"). So the path is
    followed through the data, and only the steps that exist there are kept.
    """
    keys: list[str | int] = []
    value = data
    kind_skipped = False  # an object's kind is skipped only once, since a field may have the same name
    for step_number, step in enumerate(error["loc"], 1):
        is_last_step = step_number == len(error["loc"])
        if isinstance(value, dict) and value.get("kind") == step and not kind_skipped:
            kind_skipped = True
        elif (isinstance(value, dict) and step in value) or (isinstance(value, list) and isinstance(step, int)):
            keys.append(step)
            value = value[step]
            kind_skipped = False
        elif is_last_step and error["type"] == "missing":
            keys.append(step)
    return pointer_to(*keys)


def _faults_of(error: Mapping[str, Any]) -> list[Fault]:
    """What one of pydantic's errors means, with pointers that start at the value which it is about."""
    context = error.get("ctx", {})
    if isinstance(context.get("error"), InputError):  # raised by one of the schema's own validators
        return list(context["error"].errors)
    if error["type"] == "union_tag_invalid":
        kinds = [tag.strip("' ") for tag in context["expected_tags"].split(",")]
        return [unknown_name("kind", context["tag"], kinds, "/kind")]
    if error["type"] == "union_tag_not_found":
        return [Fault("/kind", "This object must state its kind.")]
    details = {key: context[constraint] for constraint, key in _CONSTRAINTS.items() if constraint in context}
    if error["type"] == "literal_error":  # pydantic gives the choices only as text: 'iso' or 'mmwr'
        details |= choices_among(re.findall(r"'([^']*)'", context["expected"]))
    return [Fault("", _advice(error), details)]


def _advice(error: Mapping[str, Any]) -> str:
    """A sentence that says what to change. For the less common errors, it is pydantic's own."""
    context = error.get("ctx", {})
    value = error.get("input")
    match error["type"]:
        case "missing":
            return "This field is required; add it."
        case "finite_number":
            return "Give a finite number, not NaN or infinity."
        case "model_type" | "model_attributes_type" | "dict_type":
            return "Give a JSON object here."
        case "float_type" | "int_type" if isinstance(value, str):
            advice = advice_on_number_as_text(value, error["loc"])
            if advice:
                return advice
        case "bool_type":
            return "Give true or false, without quotes."
        case "less_than_equal" if context["le"] == 1 and _looks_like_percentage(value):
            return f"Give a number of at most 1. It is a share, so {value:g}% is {value / 100:.12g}."
        case "less_than_equal":
            return f"Give a number of at most {context['le']:.16g}."
        case "greater_than_equal":
            return f"Give a number of at least {context['ge']:.16g}."
    return str(error["msg"]).removeprefix("Value error, ").rstrip(".") + "."


def _looks_like_percentage(value: object) -> TypeGuard[float]:
    """Whether a share above 1 was probably meant in percent, as when someone writes 40 for 0.4.

    The bound of 2 is chosen by judgement: a value such as 1.5 is likelier to be meant as a factor than as 1.5%.
    """
    return isinstance(value, int | float) and 2 <= value <= 100
