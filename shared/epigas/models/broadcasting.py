"""Many variants of a scenario at once, by resolving it with a column of values in place of each number that differs.

That works for the model's numbers, the people at the start, and the amounts of changes and curves. Any other number
moves a time at which the solver must stop, or changes the shape of an array, so its variants are built one by one.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from epigas.arrays import Floats
from epigas.errors import InputError, Location
from epigas.kernels.core.table import INFECTION_CLOCK
from epigas.models.base import Model
from epigas.models.calibration import needs_calibration
from epigas.schema.scenario import Scenario
from epigas.system.breaks import inputs_to_breaks
from epigas.system.formulas import Value
from epigas.system.interventions import Change, Curve, Intervention
from epigas.system.scope import scale_of, value_of
from epigas.system.system import System
from epigas.system.variants import Broadcast

_R0 = ("model", "r0")
_R0_RANGE = 1e3  # either way from the typical r0, over which it is checked to be in proportion to infection


class Broadcaster:
    def __init__(
        self, scenario: Scenario, written: Model, model: Model, system: System, places: Sequence[Location], wanted: bool
    ) -> None:
        """The scenario, model and system are a typical variant's. `written` is its model before any calibration."""
        self._written, self._model, self._system, self._places = written, model, system, list(places)
        self._interventions = {each.index: each for each in system.interventions}
        self._of_periods = {
            index
            for index, each in enumerate(scenario.interventions)
            if getattr(each, "parameter", "") in model.periods
        }
        self._calibrated = needs_calibration(written, system.population)
        self.able = (
            wanted
            and model.takes_arrays
            and INFECTION_CLOCK not in system.structure.laws
            and all(map(self._takes, places))
            and not self._moves_breaks()
            and (not self._calibrated or self._keeps_calibration())
        )

    @property
    def seconds(self) -> float:
        system, table = self._system, self._system.table
        if self.able:
            return 1e-6 + 1e-8 * (table.rates.size + table.constants.size + 5 * len(system.schedule().stops))
        stages = (1 + len(system.phases.phases)) * (5e-5 + 5e-6 * len(system.layout.steps))
        return 1e-4 + stages + 4e-5 * len(system.interventions) + 2e-5 * table.groups + 1.5e-3 * self._calibrated

    def serves(self, values: Floats) -> bool:
        if not (self.able and self._calibrated and _R0 in self._places):
            return self.able
        factors = values[:, self._places.index(_R0)] / self._written.spec.r0
        return bool(factors.min() >= 1 / _R0_RANGE and factors.max() <= _R0_RANGE)

    def variants(self, values: Floats) -> Broadcast:
        system, spec = self._system, self._written.spec
        columns = dict(zip(self._places, values.T[:, :, None], strict=True))
        numbers, scale = system.values, system.infection_scale
        if self._calibrated and _R0 in columns:
            scale = scale * columns[_R0] / spec.r0
        elif own := {place[1:]: column for place, column in columns.items() if place[0] == "model"}:
            for place, column in own.items():
                spec = _with(spec, place, column)
            with np.errstate(all="ignore"):  # the table refuses what is not finite
                numbers = self._written.with_spec(spec).parameters(system.population)
        return Broadcast(system, len(values), numbers, scale, self._initial(columns), self._amounts(columns))

    def _initial(self, columns: dict[Location, Floats]) -> dict[str, Floats]:
        population, living = self._system.population, self._system.structure.living
        initial: dict[str, Floats] = {}
        for place, column in columns.items():
            if _is_initial(place):
                name = str(place[-1])
                if name not in initial:
                    initial[name] = population.initial[name][None].repeat(len(column), axis=0)
                group = population.names.index(population.listed[int(place[1])]) if population.names else 0
                initial[name][:, group] = column[:, 0]
        if initial.keys() & set(living):
            rest = population.sizes - sum(initial.get(name, population.initial[name]) for name in sorted(living[1:]))
            if (rest < -1e-14 * population.sizes).any():
                raise InputError("/initial", "initial places more people than there are. Lower it.")
            initial[living[0]] = rest.clip(0)
        return initial

    def _amounts(self, columns: dict[Location, Floats]) -> list[Intervention]:
        interventions = dict(self._interventions)
        for place, column in columns.items():
            if place[0] != "interventions":
                continue
            each = interventions[int(place[1])]
            if isinstance(each, Curve):
                if each.scales.ndim == 1:
                    each = replace(each, scales=each.scales[None].repeat(len(column), axis=0))
                each.scales[:, int(place[3])] = column[:, 0]
            elif isinstance(each, Change):
                amount: Value = 1 / column.clip(1e-300) if each.index in self._of_periods else column
                each = replace(each, **{str(place[2]): amount})
            interventions[each.index] = each
        return list(interventions.values())

    def _takes(self, place: Location) -> bool:
        if place[0] == "interventions":
            each = self._interventions.get(int(place[1]))
            amount = isinstance(each, Change) and place[2] in ("scale", "value") and not each.is_of_contacts
            return amount or (isinstance(each, Curve) and place[2] == "scales")
        if _is_initial(place):  # a country shares its counts among its groups
            shared = place[0] == "initial" and self._system.population.names
            return not shared and place[-1] != self._system.structure.living[0]
        return place[0] == "model"

    def _moves_breaks(self) -> bool:
        """Whether a formula of time may jump or turn at different times in different variants."""
        system, names = self._system, set[str]()
        for place in self._places:
            if place[0] == "model":
                names |= {".".join(map(str, place)), *map(str, place[2:3])}
            elif place[0] == "interventions":
                names.add(getattr(self._interventions[int(place[1])], "parameter", ""))
        names = system.structure.scope.using(names)
        names |= {form(name) for name in names for form in (value_of, scale_of)}
        return bool(system.equations and names & inputs_to_breaks(system.equations))

    def _keeps_calibration(self) -> bool:
        """Whether all variants can use the typical one's calibrated transmission, scaled by r0 if that varies."""
        structure, spec = self._system.structure, self._written.spec
        deciding = [place for place in self._places if place[0] == "model"]
        if spec.doubling_time is not None or len(structure.untouched) > 1:
            deciding += filter(_is_initial, self._places)
        deciding += [place for place in self._places if _is_initial(place) and place[-1] in structure.outside]
        if deciding != [_R0] or self._model.spec != spec or not spec.r0:
            return not deciding
        # log R0 is convex in log factor. So if R0 is in proportion at both ends and at 1, it is so in between.
        for factor in (1 / _R0_RANGE, _R0_RANGE):
            r0 = self._model.r0(replace(self._system, infection_scale=self._system.infection_scale * factor))
            if r0 is None or abs(r0 / (spec.r0 * factor) - 1) > 1e-9:
                return False
        return True


def _is_initial(place: Location) -> bool:
    return place[0] == "initial" or (place[0] == "groups" and place[2] == "initial")


def _with(node: Any, place: Location, column: Floats) -> Any:
    """A copy with a column at a place, unchecked."""
    if not place:
        return column
    key = place[0]
    if isinstance(node, BaseModel):
        return node.model_copy(update={str(key): _with(getattr(node, str(key)), place[1:], column)})
    edited = node.copy()
    edited[key] = _with(node[key], place[1:], column)
    return edited
