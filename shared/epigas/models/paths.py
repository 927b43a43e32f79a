"""Read the dotted paths, such as `model.r0` or `groups.adults.size`, by which a request names a number in a scenario.

Sweeps, fits and uncertain parameters say with such paths what is to vary. This turns each into a *location*, which is
the keys that lead to the number, such as ("groups", 1, "size"). `variation.py` then puts new values there.
"""

from collections.abc import Sequence
from typing import Any

from epigas.errors import InputError, Location, unknown_name
from epigas.schema.scenario import Scenario
from epigas.system.population import fill_initial
from epigas.system.system import System

# The fields whose text is a name or a choice. Any other text is a date or a formula, which a number may replace.
_TEXT_FIELDS = ("kind", "name", "source", "target", "parameter", "series", "clock", "interpolation")
# The fields that decide the output times or the size of the state.
_SHAPING_FIELDS = ("duration", "output_step", "start_date", "stages")


class PathReader:
    """Finds the locations that paths into one scenario stand for."""

    def __init__(self, scenario: Scenario, system: System) -> None:
        structure = system.structure
        self._fields = fill_initial(scenario, structure).model_dump()
        # A compartment that `initial` leaves out holds nobody, and a path may give it people. The exception is the
        # first living one, usually S, which holds whoever is left over.
        zeros = {name: 0.0 for name in structure.compartments if name != structure.living[0]}
        for group_or_scenario in self._fields["groups"] or [self._fields]:
            group_or_scenario["initial"] = zeros | group_or_scenario["initial"]

    def locate(self, path: str, pointer: str) -> tuple[Location, Any]:
        """Give the location that a path stands for, and the value there, which is None if it was left out.

        `pointer` is the JSON pointer of the request's field that holds the path. Any error names that field.
        """
        keys: list[str | int] = []
        node: Any = self._fields
        unread = path
        while unread:
            if not isinstance(node, dict | list):
                raise InputError(pointer, f"The scenario has nothing inside {path.removesuffix('.' + unread)}.")
            key_of_name = _keys_by_name(node, is_groups=keys == ["groups"])
            # A group's name may itself hold a dot, so this takes the longest name that fits.
            fitting_names = [name for name in key_of_name if f"{unread}.".startswith(f"{name}.")]
            if not fitting_names:
                fault = unknown_name("name", unread.partition(".")[0], key_of_name, pointer)
                raise InputError.of(fault.amended(f"In {path!r}: ", path=path))
            name = max(fitting_names, key=len)
            key: Any = key_of_name[name]
            keys.append(key)
            node = node[key]
            unread = unread[len(name) + 1 :]
        if isinstance(node, dict | list | bool) or (isinstance(node, str) and keys[-1] in _TEXT_FIELDS):
            raise InputError(pointer, f"{path} is not a number or a date. Give the path of one.")
        return tuple(keys), node


def _keys_by_name(node: dict[str, Any] | list[Any], is_groups: bool) -> dict[str, str | int]:
    """Map each name that may come next in a path to its key. A list's items go by index, and groups by name too."""
    if isinstance(node, dict):
        return {key: key for key in node}
    keys: dict[str, str | int] = {}
    if is_groups:
        keys.update({group["name"]: index for index, group in enumerate(node)})
    keys.update({str(index): index for index in range(len(node))})
    return keys


def is_fixed(location: Location) -> bool:
    """Whether the value at a location decides the shape of the answer or the model, and so cannot vary between runs."""
    if location[0] == "country":
        return True
    # A user's own parameter or compartment may happen to be called `duration` or `stages`.
    is_named_by_user = location[:2] == ("model", "parameters") or "initial" in location
    return location[-1] in _SHAPING_FIELDS and not is_named_by_user


def counts_people(location: Location) -> bool:
    """Whether a location holds a number of people, which must be whole in stochastic runs."""
    if location[0] == "groups":
        return location[2] != "susceptibility"
    if location[0] == "interventions":
        return location[2] == "count"
    return location[0] in ("population", "initial")


def check_distinct(locations: Sequence[object], pointer: str) -> None:
    """Refuse a location that two paths name. `pointer` has {} where the later path's index goes."""
    for index, location in enumerate(locations):
        if location in locations[:index]:
            raise InputError(pointer.format(index), "This place is already named by an earlier path. Give it once.")
