"""Dotted paths into a scenario, as sweeps and fits use them."""

import copy
from collections.abc import Sequence
from typing import Any

from epigas.errors import InputError, Location, unknown
from epigas.schema.parsing import parse
from epigas.schema.scenario import Scenario
from epigas.system.population import fill_initial
from epigas.system.system import System


class Editable:
    """A scenario with some places in it open to change."""

    def __init__(self, scenario: Scenario, system: System) -> None:
        filled = fill_initial(scenario, system.structure)
        self._document = filled.model_dump(exclude_none=True)
        self._fields = filled.model_dump()
        # A compartment that `initial` leaves out holds nobody, and may be given people.
        for holder in self._fields["groups"] or [self._fields]:
            holder["initial"] = dict.fromkeys(system.structure.compartments[1:], 0.0) | holder["initial"]

    def locate(self, path: str, pointer: str) -> tuple[Location, Any]:
        """The keys that a path stands for, and the value there, which is None if it was left out."""
        keys: list[str | int] = []
        node: Any = self._fields
        rest = path
        while rest:
            if isinstance(node, list):
                names = {each["name"]: place for place, each in enumerate(node) if keys == ["groups"]}
                choices: dict[str, str | int] = {**names, **{str(place): place for place in range(len(node))}}
            elif isinstance(node, dict):
                choices = {key: key for key in node}
            else:
                raise InputError(pointer, f"The scenario has nothing inside {path.removesuffix('.' + rest)}.")
            # A group's name may itself hold a dot.
            name = max((each for each in choices if f"{rest}.".startswith(f"{each}.")), key=len, default=None)
            if name is None:
                raise InputError(pointer, f"In {path!r}: " + unknown("name", rest.partition(".")[0], choices))
            keys.append(choices[name])
            node, rest = node[keys[-1]], rest[len(name) + 1 :]
        if isinstance(node, dict | list | bool) or (isinstance(node, str) and keys[-1] in _WORDS):
            raise InputError(pointer, f"{path} is not a number or a date. Give the path of one.")
        return tuple(keys), node

    def with_values(self, places: Sequence[Location], values: Sequence[object]) -> Scenario:
        document = dict(self._document)
        for keys, value in zip(places, values, strict=True):
            node: Any = document
            for key in keys[:-1]:
                node[key] = node = copy.copy(node[key])
            node[keys[-1]] = value
        return parse(Scenario, document)


_WORDS = ("kind", "name", "source", "target", "parameter", "series", "clock")


def check_distinct(places: Sequence[object], pointer: str) -> None:
    for index, place in enumerate(places):
        if place in places[:index]:
            raise InputError(pointer.format(index), "This place is already named by an earlier path. Give it once.")
