"""A scenario with some of its numbers open to change, as sweeps, fits and uncertain parameters need it.

New values are checked by the objects that hold them, and only the part of the system that they lie in is worked out
again.
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any, cast

import numpy as np
from pydantic import BaseModel, ValidationError

from epigas.arrays import Floats, Ints
from epigas.errors import InputError, Location
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.broadcasting import Broadcaster
from epigas.models.paths import counts_people
from epigas.models.resolve import assemble
from epigas.schema.parsing import parse
from epigas.schema.scenario import Scenario
from epigas.system.interventions import resolve_interventions
from epigas.system.population import fill_initial, resolve_population
from epigas.system.system import System
from epigas.system.variants import Stacked, Variants

_OF_POPULATION = {"population", "initial", "groups", "contacts", "layers", "country", "transfers"}
_OF_INTERVENTIONS = {"interventions", "start_date", "country"}


class Variation:
    def __init__(
        self,
        scenario: Scenario,
        model: Model,
        places: Sequence[Location],
        limits: Limits,
        whole: bool = False,
        kept: Collection[int] = (),
    ) -> None:
        """The interventions at the indices `kept` stay in every system, as they must to be run together."""
        self._whole, self._kept, self.places, self._limits = whole, kept, places, limits
        self._scenario = _without_the_rest(fill_initial(scenario, model.structure), model.structure.living[0], places)
        self.model = model.varying([place[1:] for place in places if place[0] == "model"])
        varied = {place[0] for place in places}
        self._new_population, self._new_interventions = varied & _OF_POPULATION, varied & _OF_INTERVENTIONS
        self._population = resolve_population(self._scenario, model.structure, whole and not self._new_population)
        self._interventions = resolve_interventions(self._scenario, model.changeable, self._population)

    def scenario(self, values: Sequence[object]) -> Scenario:
        """The scenario with a value in each place."""
        edits = dict(zip(self.places, values, strict=True))
        try:
            scenario: Scenario = _edited(self._scenario, edits) if edits else self._scenario
        except ValidationError:  # parsing the whole says where the fault is
            return parse(Scenario, _edited(self._scenario.model_dump(exclude_none=True), edits))
        return scenario

    def at(self, values: Sequence[object], **timing: float) -> tuple[Model, System]:
        """The model and the system with these values, and with any other `duration` or `output_step`."""
        scenario, model, population = self.scenario(values), self.model, self._population
        if scenario.model is not model.spec:
            model = model.with_spec(scenario.model)
        if self._new_population:
            population = resolve_population(scenario, model.structure, self._whole)
        interventions = self._interventions
        if self._new_interventions:
            interventions = resolve_interventions(scenario, model.changeable, population)
        return assemble(scenario.model_copy(update=timing), model, population, interventions, self._limits, self._kept)


class VariantBuilder:
    """Makes variants from values[variant, place], each of which is within the bounds of its field."""

    def __init__(
        self, variation: Variation, typical: Sequence[float], timing: Mapping[str, float] = {}, stacked: bool = False
    ) -> None:
        """`typical` has a value for each place. With `stacked`, variants are built one by one, and never broadcast."""
        self._variation, self._timing = variation, timing
        self.model, self.system = variation.at(typical, **timing)
        scenario = variation.scenario(typical)
        written = variation.model.with_spec(scenario.model)
        self._broadcaster = Broadcaster(scenario, written, self.model, self.system, variation.places, not stacked)
        self.seconds = self._broadcaster.seconds  # the estimated cost of one variant in a large batch

    def __call__(self, values: Floats) -> Variants:
        if self._broadcaster.serves(values):
            return self._broadcaster.variants(values)
        return Stacked([self.one(row)[1] for row in values])

    def one(self, values: Floats) -> tuple[Model, System]:
        return self._variation.at(values.tolist(), **self._timing)

    def possible(self, values: Floats) -> tuple[Ints, Variants | None]:
        """The rows that make a valid scenario, and their variants if there are any."""
        rows = np.arange(len(values))
        if self._broadcaster.serves(values):
            try:
                return rows, self(values)
            except InputError:
                rows = np.array(self._valid(values, rows), np.int64)
                return rows, self(values[rows]) if len(rows) else None
        systems = {}
        for row in rows.tolist():
            with suppress(InputError):
                systems[row] = self.one(values[row])[1]
        return np.array(list(systems), np.int64), Stacked(list(systems.values())) if systems else None

    def _valid(self, values: Floats, rows: Ints) -> list[int]:
        try:
            self(values[rows])
        except InputError:
            halves = np.array_split(rows, 2) if len(rows) > 1 else []
            return [row for half in halves for row in self._valid(values, half)]
        return list(rows)


def interventions_at(places: Sequence[Location]) -> set[int]:
    return {int(place[1]) for place in places if place[0] == "interventions"}


def _without_the_rest(scenario: Scenario, first: str, places: Sequence[Location]) -> Scenario:
    """Drop any initial count of the first compartment if numbers of people vary, since it must take the remainder."""
    if not any(counts_people(place) and place[0] != "interventions" for place in places):
        return scenario

    def without(holder: Any) -> Any:
        return holder.model_copy(update={"initial": {name: n for name, n in holder.initial.items() if name != first}})

    if scenario.groups is None:
        return cast(Scenario, without(scenario))
    return scenario.model_copy(update={"groups": list(map(without, scenario.groups))})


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
