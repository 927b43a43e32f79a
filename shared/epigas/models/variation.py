"""A scenario with some of its numbers open to change, as sweeps, fits and uncertain parameters need it.

Each such number has a *location*: the keys that lead to it, such as ("model", "r0"). A *variant* is the scenario with
one value at each of those locations. `Variation` resolves one variant at a time, and `VariantBuilder` makes batches.

Parsing and resolving a whole scenario for every variant would cost more than solving it. So a new value is checked only
by the pydantic object that holds it, and only the part of the system that it lies in is worked out again. (A
`System` is a scenario as the arrays that solvers run, and to *resolve* a scenario is to build that.)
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

# The scenario's fields from which its population is resolved, and those from which its interventions are.
_POPULATION_FIELDS = {"population", "initial", "groups", "contacts", "layers", "country", "transfers"}
_INTERVENTION_FIELDS = {"interventions", "start_date", "country"}


class Variation:
    """A scenario and the locations in it that vary, with all that the variants share resolved once."""

    def __init__(
        self,
        scenario: Scenario,
        model: Model,
        locations: Sequence[Location],
        limits: Limits,
        whole: bool = False,
        kept: Collection[int] = (),
    ) -> None:
        """`whole` is for stochastic runs, and rounds a country's groups to whole people.

        An intervention that has no effect is usually dropped. Those at the indices `kept` stay in every variant, since
        variants that are run together must have the same interventions.
        """
        self.locations = locations
        self._limits = limits
        self._whole = whole
        self._kept = kept

        self._scenario = fill_initial(scenario, model.structure)
        if any(counts_people(location) and location[0] != "interventions" for location in locations):
            # The first compartment of living people, usually S, must take up whoever is left over in each variant.
            self._scenario = _without_initial_count(self._scenario, model.structure.living[0])
        self.model = model.varying([location[1:] for location in locations if location[0] == "model"])

        varied_fields = {location[0] for location in locations}
        self._population_varies = bool(varied_fields & _POPULATION_FIELDS)
        self._interventions_vary = bool(varied_fields & _INTERVENTION_FIELDS)
        self._population = resolve_population(self._scenario, model.structure, whole and not self._population_varies)
        self._interventions = resolve_interventions(self._scenario, model.changeable, self._population)

    def scenario(self, values: Sequence[object]) -> Scenario:
        """Give the scenario with one value at each location."""
        edits = dict(zip(self.locations, values, strict=True))
        if not edits:
            return self._scenario
        try:
            scenario: Scenario = _edited(self._scenario, edits)
        except ValidationError:
            # That error names a field within one object. Parsing the whole scenario raises one with the full path.
            return parse(Scenario, _edited(self._scenario.model_dump(exclude_none=True), edits))
        return scenario

    def resolve_at(self, values: Sequence[object], **timing: float) -> tuple[Model, System]:
        """Resolve the variant with these values. `timing` may give it another `duration` or `output_step`."""
        scenario = self.scenario(values)
        model = self.model
        if scenario.model is not model.spec:  # an edit copies only what it touches, so a number of the model varies
            model = model.with_spec(scenario.model)
        population = self._population
        if self._population_varies:
            population = resolve_population(scenario, model.structure, self._whole)
        interventions = self._interventions
        if self._interventions_vary:
            interventions = resolve_interventions(scenario, model.changeable, population)
        return assemble(scenario.model_copy(update=timing), model, population, interventions, self._limits, self._kept)


class VariantBuilder:
    """Makes a batch of variants from values[variant, location], each of which is within the bounds of its field.

    Where it can, it builds them all at once (`broadcasting.py`). Otherwise it resolves each, and stacks their systems.
    """

    def __init__(
        self, variation: Variation, typical: Sequence[float], timing: Mapping[str, float] = {}, stacked: bool = False
    ) -> None:
        """`typical` has a value for each location, and `model` and `system` are those of that variant.

        `timing` is as for `Variation.resolve_at`. With `stacked`, variants are always built one by one.
        """
        self._variation = variation
        self._timing = timing
        self.model, self.system = variation.resolve_at(typical, **timing)
        scenario = variation.scenario(typical)
        uncalibrated = variation.model.with_spec(scenario.model)
        self._broadcaster = Broadcaster(
            scenario, uncalibrated, self.model, self.system, variation.locations, wanted=not stacked
        )
        self.seconds = self._broadcaster.seconds  # the estimated cost of one variant in a large batch

    def __call__(self, values: Floats) -> Variants:
        """Build a variant for each row. It raises an `InputError` if any row makes an invalid scenario."""
        if self._broadcaster.serves(values):
            return self._broadcaster.variants(values)
        return Stacked([self._system_at(row) for row in values])

    def resolve_one(self, values: Floats) -> tuple[Model, System]:
        """Resolve the single variant with values[location]."""
        return self._variation.resolve_at(values.tolist(), **self._timing)

    def valid_variants(self, values: Floats) -> tuple[Ints, Variants | None]:
        """Give the indices of the rows that make a valid scenario, and their variants if there are any."""
        if self._broadcaster.serves(values):
            return self._valid_variants_by_broadcasting(values)
        systems = {}
        for row in range(len(values)):
            with suppress(InputError):
                systems[row] = self._system_at(values[row])
        variants = Stacked(list(systems.values())) if systems else None
        return np.array(list(systems), np.int64), variants

    def _system_at(self, values: Floats) -> System:
        _, system = self.resolve_one(values)
        return system

    def _valid_variants_by_broadcasting(self, values: Floats) -> tuple[Ints, Variants | None]:
        """Do as `valid_variants` does, by broadcasting. One invalid row fails its batch, and must be searched for."""
        rows = np.arange(len(values))
        try:
            return rows, self(values)
        except InputError:
            rows = np.array(self._valid_rows(values, rows), np.int64)
            variants = self(values[rows]) if len(rows) else None
            return rows, variants

    def _valid_rows(self, values: Floats, rows: Ints) -> list[int]:
        """Find which of these rows make a valid scenario, by bisection."""
        try:
            self(values[rows])
        except InputError:
            if len(rows) <= 1:
                return []
            first_half, second_half = np.array_split(rows, 2)
            return self._valid_rows(values, first_half) + self._valid_rows(values, second_half)
        return list(rows)


def interventions_at(locations: Sequence[Location]) -> set[int]:
    """Give the indices of the interventions in which these locations lie."""
    return {int(location[1]) for location in locations if location[0] == "interventions"}


def _without_initial_count(scenario: Scenario, compartment: str) -> Scenario:
    """Leave a compartment out of the scenario's `initial`, or out of every group's."""

    def without_count(scenario_or_group: Any) -> Any:
        initial = {name: count for name, count in scenario_or_group.initial.items() if name != compartment}
        return scenario_or_group.model_copy(update={"initial": initial})

    if scenario.groups is None:
        return cast(Scenario, without_count(scenario))
    return scenario.model_copy(update={"groups": [without_count(group) for group in scenario.groups]})


def _edited(node: Any, edits: dict[Location, object]) -> Any:
    """Copy a pydantic object, a list or a dict, with new values at locations within it. The copy shares all else."""
    if () in edits:  # the node is itself the value to replace
        return edits[()]

    children: Any
    if isinstance(node, BaseModel):
        children = vars(node)
    elif isinstance(node, list):
        children = dict(enumerate(node))
    else:
        children = node
    edits_by_child: dict[str | int, dict[Location, object]] = {}
    for location, value in edits.items():
        child_edits = edits_by_child.setdefault(location[0], {})
        child_edits[location[1:]] = value
    new_children = {key: _edited(children.get(key), child_edits) for key, child_edits in edits_by_child.items()}

    if isinstance(node, list):
        return list((children | new_children).values())
    if not isinstance(node, BaseModel):
        return children | new_children
    if all(isinstance(child, BaseModel) for child in new_children.values()):  # these have checked themselves
        return node.model_copy(update={str(key): child for key, child in new_children.items()})
    return node.model_validate(children | new_children)
