"""The places in a scenario that dotted paths name, as sweeps, fits and uncertain parameters write them."""

from collections.abc import Sequence
from typing import Any

from epigas.errors import InputError, Location, unknown
from epigas.schema.scenario import Scenario
from epigas.system.population import fill_initial
from epigas.system.system import System

_WORDS = ("kind", "name", "source", "target", "parameter", "series", "clock", "interpolation")
_FIXED = ("duration", "output_step", "start_date", "stages")


class Places:
    """What the paths into a scenario stand for."""

    def __init__(self, scenario: Scenario, system: System) -> None:
        self._fields = fill_initial(scenario, system.structure).model_dump()
        # A compartment that `initial` leaves out holds nobody, and may be given people.
        placed = [name for name in system.structure.compartments if name != system.structure.living[0]]
        for holder in self._fields["groups"] or [self._fields]:
            holder["initial"] = dict.fromkeys(placed, 0.0) | holder["initial"]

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
                fault = unknown("name", rest.partition(".")[0], choices, pointer)
                raise InputError.of(fault.amended(f"In {path!r}: ", path=path))
            keys.append(choices[name])
            node, rest = node[keys[-1]], rest[len(name) + 1 :]
        if isinstance(node, dict | list | bool) or (isinstance(node, str) and keys[-1] in _WORDS):
            raise InputError(pointer, f"{path} is not a number or a date. Give the path of one.")
        return tuple(keys), node


def is_fixed(place: Location) -> bool:
    """Whether it decides the shape of the answer or of the model, and so must be the same in every run."""
    named = place[:2] == ("model", "parameters") or "initial" in place
    return place[0] == "country" or (place[-1] in _FIXED and not named)


def counts_people(place: Location) -> bool:
    """Whether stochastic runs need a whole number there."""
    if place[0] == "groups":
        return place[2] != "susceptibility"
    return place[0] in ("population", "initial") or (place[0] == "interventions" and place[2] == "count")


def check_distinct(places: Sequence[object], pointer: str) -> None:
    for index, place in enumerate(places):
        if place in places[:index]:
            raise InputError(pointer.format(index), "This place is already named by an earlier path. Give it once.")
