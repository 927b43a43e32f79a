"""A scenario with some of its numbers open to change, as sweeps and fits need it.

A place is named by a dotted path into the scenario as it was written. New values are checked by the objects that
hold them, and only the part of the system that they lie in is worked out again.
"""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from epigas.errors import InputError, Location, unknown
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.resolve import assemble
from epigas.schema.parsing import parse
from epigas.schema.scenario import Scenario
from epigas.system.interventions import resolve_interventions
from epigas.system.population import fill_initial, resolve_population
from epigas.system.system import System

_WORDS = ("kind", "name", "source", "target", "parameter", "series", "clock", "interpolation")
_OF_POPULATION = {"population", "initial", "groups", "contacts", "layers", "country", "transfers"}
_OF_INTERVENTIONS = {"interventions", "start_date", "country"}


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
                raise InputError(pointer, f"In {path!r}: " + unknown("name", rest.partition(".")[0], choices))
            keys.append(choices[name])
            node, rest = node[keys[-1]], rest[len(name) + 1 :]
        if isinstance(node, dict | list | bool) or (isinstance(node, str) and keys[-1] in _WORDS):
            raise InputError(pointer, f"{path} is not a number or a date. Give the path of one.")
        return tuple(keys), node


class Variation:
    def __init__(
        self, scenario: Scenario, model: Model, places: Sequence[Location], limits: Limits, whole: bool = False
    ) -> None:
        self._whole = whole
        self._scenario, self._places, self._limits = fill_initial(scenario, model.structure), places, limits
        self._model = model.varying([place[1:] for place in places if place[0] == "model"])
        varied = {place[0] for place in places}
        self._new_population, self._new_interventions = varied & _OF_POPULATION, varied & _OF_INTERVENTIONS
        self._population = resolve_population(self._scenario, model.structure, whole)
        self._interventions = resolve_interventions(self._scenario, model.changeable, self._population)

    def scenario(self, values: Sequence[object]) -> Scenario:
        """The scenario with a value in each place."""
        edits = dict(zip(self._places, values, strict=True))
        try:
            scenario: Scenario = _edited(self._scenario, edits)
        except ValidationError:  # parsing the whole says where the fault is
            return parse(Scenario, _edited(self._scenario.model_dump(exclude_none=True), edits))
        return scenario

    def at(self, values: Sequence[object], **timing: float) -> tuple[Model, System]:
        """The model and the system with these values, and with any other `duration` or `output_step`."""
        scenario, model, population = self.scenario(values), self._model, self._population
        if scenario.model is not model.spec:
            model = model.with_spec(scenario.model)
        if self._new_population:
            population = resolve_population(scenario, model.structure, self._whole)
        interventions = self._interventions
        if self._new_interventions:
            interventions = resolve_interventions(scenario, model.changeable, population)
        return assemble(scenario.model_copy(update=timing), model, population, interventions, self._limits)


def _edited(node: Any, edits: dict[Location, object]) -> Any:
    """A copy with the edits made, which shares everything else."""
    if () in edits:
        return edits[()]
    old: Any = vars(node) if isinstance(node, BaseModel) else dict(enumerate(node)) if isinstance(node, list) else node
    inner: dict[str | int, dict[Location, object]] = {}
    for place, value in edits.items():
        inner.setdefault(place[0], {})[place[1:]] = value
    new = {key: _edited(old.get(key), own) for key, own in inner.items()}
    if not isinstance(node, BaseModel):
        return list((old | new).values()) if isinstance(node, list) else old | new
    if all(isinstance(each, BaseModel) for each in new.values()):  # which have checked themselves
        return node.model_copy(update={str(key): each for key, each in new.items()})
    return node.model_validate(old | new)


def check_distinct(places: Sequence[object], pointer: str) -> None:
    for index, place in enumerate(places):
        if place in places[:index]:
            raise InputError(pointer.format(index), "This place is already named by an earlier path. Give it once.")
