"""The facts of a warning or an error, as data that JSON can hold.

A message is written for people. Its `details` repeat the numbers, names and dates in it for programs, which then have
no need to parse the sentence.
"""

import dataclasses
import datetime
import math
from collections.abc import Mapping
from typing import Any

Details = dict[str, Any]


def as_details(facts: Mapping[str, object]) -> Details:
    """The facts with only JSON's own types in them, so that they are the same after being stored or sent.

    A date becomes its ISO text, a dataclass an object, and a number that is not finite null. Any other collection
    becomes a list. The keys of a mapping must already be text.
    """
    return {name: _as_json_value(fact) for name, fact in facts.items()}


def _as_json_value(fact: Any) -> Any:
    if hasattr(fact, "tolist"):  # a NumPy scalar or array
        fact = fact.tolist()
    if isinstance(fact, float):
        return fact if math.isfinite(fact) else None
    if isinstance(fact, str):  # JSON can spell characters that UTF-8 cannot, such as \ud800, and those become "?"
        return fact.encode(errors="replace").decode()
    if fact is None or isinstance(fact, int):
        return fact
    if isinstance(fact, datetime.date):
        return fact.isoformat()
    if isinstance(fact, Mapping):
        return as_details(fact)
    if dataclasses.is_dataclass(fact):
        return as_details(vars(fact))
    return [_as_json_value(item) for item in fact]
