"""Build many variants of a scenario at once, by NumPy broadcasting.

A *variant* is the scenario with other values at a few *locations*, such as ("model", "r0"). Sweeps, fits and uncertain
runs need thousands. Resolving them one by one is slow, so this resolves one typical variant, and then repeats the
arithmetic with a column of values in place of each number that differs.

That works for the model's numbers, the people at the start, and the amounts in two kinds of intervention: a *change*,
which scales or sets a parameter, and a *curve*, which scales it by a factor that varies with time. Any other number
moves a *stop* (a time at which the solver must halt, as when a lockdown starts), or alters the shape of an array, so
`variation.py` builds its variants one by one.

A `System` is a scenario as the arrays that solvers run, and the *spec* is the request's `model` object.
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

Columns = dict[Location, Floats]  # for each location that varies, its values as [variant, 1]

_R0 = ("model", "r0")
# R0 is checked to be in proportion to transmission within this factor of the typical r0, either way. It was chosen by
# judgement: a wider range would serve more variants, but fewer models would pass the check.
_R0_RANGE = 1e3
_PROPORTION_TOLERANCE = 1e-9  # relative; it allows for rounding alone
_ROUNDING = 1e-14  # initial counts may exceed their group's size by this share of it, through rounding
_SHORTEST_PERIOD = 1e-300  # keeps the rate of a period of 0 finite

# The estimated seconds to build one variant. They serve only to plan work, so they are rough.
_BROADCAST_SECONDS = 1e-6
_SECONDS_PER_NUMBER = 1e-8  # for each number that a broadcast variant holds
_NUMBERS_PER_STOP = 5
_RESOLVE_SECONDS = 1e-4  # this and the rest are for a variant that is built alone
_SECONDS_PER_PHASE = 5e-5  # a phase is a combination of interventions that are in force together
_SECONDS_PER_TRANSITION = 5e-6  # in each phase
_SECONDS_PER_INTERVENTION = 4e-5
_SECONDS_PER_GROUP = 2e-5
_CALIBRATION_SECONDS = 1.5e-3


class Broadcaster:
    """Builds variants from values[variant, location]. `is_possible` says whether these locations allow that at all."""

    def __init__(
        self,
        scenario: Scenario,
        uncalibrated: Model,
        model: Model,
        system: System,
        locations: Sequence[Location],
        wanted: bool,
    ) -> None:
        """The scenario, the models and the system are those of the typical variant.

        `uncalibrated` is the model as the request gives it, and `model` has had its transmission scaled to meet any r0
        or doubling time. A caller with its own reason not to broadcast passes `wanted=False`, which saves the checks.
        """
        self._uncalibrated = uncalibrated
        self._model = model
        self._system = system
        self._locations = list(locations)
        # Both of these go by an intervention's index in the request.
        self._interventions = {intervention.index: intervention for intervention in system.interventions}
        self._changes_of_periods = {
            index
            for index, intervention in enumerate(scenario.interventions)
            if getattr(intervention, "parameter", "") in model.periods
        }
        self._is_calibrated = needs_calibration(uncalibrated, system.population)
        self.is_possible = (
            wanted
            and model.can_broadcast
            and INFECTION_CLOCK not in system.structure.laws  # transmission must not depend on the age of infection
            and all(map(self._can_be_column, locations))
            and not self._moves_breaks()
            and (not self._is_calibrated or self._shares_calibration())
        )

    @property
    def seconds(self) -> float:
        """The estimated cost of one variant: by broadcasting if that is possible, and otherwise built alone."""
        system = self._system
        table = system.table
        if self.is_possible:
            numbers = table.rates.size + table.constants.size + _NUMBERS_PER_STOP * len(system.schedule().stops)
            return _BROADCAST_SECONDS + _SECONDS_PER_NUMBER * numbers
        phase_seconds = _SECONDS_PER_PHASE + _SECONDS_PER_TRANSITION * len(system.layout.steps)
        seconds = _RESOLVE_SECONDS + (1 + len(system.phases.phases)) * phase_seconds
        seconds += _SECONDS_PER_INTERVENTION * len(system.interventions)
        seconds += _SECONDS_PER_GROUP * table.groups
        if self._is_calibrated:
            seconds += _CALIBRATION_SECONDS
        return seconds

    def serves(self, values: Floats) -> bool:
        """Whether `variants` can take these values. A calibrated r0 must stay within the range that was checked."""
        if not (self.is_possible and self._is_calibrated and _R0 in self._locations):
            return self.is_possible
        factors = values[:, self._locations.index(_R0)] / self._uncalibrated.spec.r0
        return bool(factors.min() >= 1 / _R0_RANGE and factors.max() <= _R0_RANGE)

    def variants(self, values: Floats) -> Broadcast:
        """Build a variant for each row of values[variant, location]."""
        system = self._system
        columns = dict(zip(self._locations, values.T[:, :, None], strict=True))
        parameters = system.values
        infection_scale = system.infection_scale
        if self._is_calibrated and _R0 in columns:
            infection_scale = infection_scale * columns[_R0] / self._uncalibrated.spec.r0
        elif any(location[0] == "model" for location in columns):
            parameters = self._parameters(columns)
        initial = self._initial_counts(columns)
        interventions = self._varied_interventions(columns)
        return Broadcast(system, len(values), parameters, infection_scale, initial, interventions)

    def _parameters(self, columns: Columns) -> dict[str, Value]:
        """Let the model work out its parameters from a spec that holds columns."""
        spec = self._uncalibrated.spec
        for location, column in columns.items():
            if location[0] == "model":
                spec = _with_column(spec, location[1:], column)
        with np.errstate(all="ignore"):  # the reaction table refuses what is not finite
            return self._uncalibrated.with_spec(spec).parameters(self._system.population)

    def _initial_counts(self, columns: Columns) -> dict[str, Floats]:
        """Give the people at the start as [variant, group], for each compartment in which they vary."""
        population = self._system.population
        initial: dict[str, Floats] = {}
        for location, column in columns.items():
            if not _is_initial_count(location):
                continue
            compartment = str(location[-1])
            if compartment not in initial:
                initial[compartment] = population.initial[compartment][None].repeat(len(column), axis=0)
            group = 0
            if population.names:  # the system sorts the groups by name, and a location counts them as they were listed
                group = population.names.index(population.listed[int(location[1])])
            initial[compartment][:, group] = column[:, 0]

        # The first compartment of living people, usually S, holds everyone who is not in another.
        living = self._system.structure.living
        if initial.keys() & set(living):
            elsewhere = sum(initial.get(name, population.initial[name]) for name in sorted(living[1:]))
            remainder = population.sizes - elsewhere
            if (remainder < -_ROUNDING * population.sizes).any():
                raise InputError("/initial", "initial places more people than there are. Lower it.")
            initial[living[0]] = remainder.clip(min=0)
        return initial

    def _varied_interventions(self, columns: Columns) -> list[Intervention]:
        """Give all the interventions, with a column in place of each amount that varies."""
        interventions = dict(self._interventions)
        for location, column in columns.items():
            if location[0] != "interventions":
                continue
            index = int(location[1])
            intervention = interventions[index]
            if isinstance(intervention, Curve):
                if intervention.scales.ndim == 1:  # each variant needs its own copy of the points
                    intervention = replace(intervention, scales=intervention.scales[None].repeat(len(column), axis=0))
                point = int(location[3])
                intervention.scales[:, point] = column[:, 0]
            elif isinstance(intervention, Change):
                amount: Value = column
                if index in self._changes_of_periods:  # the system changes the rate, which is 1 / the period
                    amount = 1 / column.clip(min=_SHORTEST_PERIOD)
                field = str(location[2])  # "scale" or "value"
                intervention = replace(intervention, **{field: amount})
            interventions[index] = intervention
        return list(interventions.values())

    def _can_be_column(self, location: Location) -> bool:
        """Whether the number at a location is of a kind that can be broadcast."""
        if location[0] == "interventions":
            intervention = self._interventions.get(int(location[1]))
            field = location[2]
            if isinstance(intervention, Change):  # a targeted one scales part of the contact matrix
                return field in ("scale", "value") and not intervention.is_targeted
            return isinstance(intervention, Curve) and field == "scales"
        if _is_initial_count(location):
            if location[0] == "initial" and self._system.population.names:
                return False  # a country shares such a count among its groups
            return location[-1] != self._system.structure.living[0]
        return location[0] == "model"

    def _moves_breaks(self) -> bool:
        """Whether a formula of time may jump or turn at different times in different variants.

        Those times are its *breaks*. The solver stops at each, and broadcast variants share one list of stops.
        """
        system = self._system
        varied: set[str] = set()
        for location in self._locations:
            if location[0] == "model":
                # Formulas know the number by its dotted path, or by its name under ("model", "parameters").
                varied.add(".".join(map(str, location)))
                varied.update(map(str, location[2:3]))
            elif location[0] == "interventions":
                varied.add(getattr(self._interventions[int(location[1])], "parameter", ""))
        affected = system.structure.scope.using(varied)
        # For a parameter defined by a formula, the value or factor that a change gives it goes by a separate name.
        affected |= {*map(value_of, affected), *map(scale_of, affected)}
        return bool(system.equations and affected & inputs_to_breaks(system.equations))

    def _shares_calibration(self) -> bool:
        """Whether all variants can use the typical one's calibrated transmission, scaled by r0 if that varies."""
        influences = [location for location in self._locations if self._influences_calibration(location)]
        if not influences:
            return True
        spec = self._uncalibrated.spec
        # Varying r0 works by rescaling `infection_scale`. That is no use if calibration rewrote the spec instead.
        if influences != [_R0] or self._model.spec != spec or not spec.r0:
            return False
        return self._r0_is_proportional()

    def _influences_calibration(self, location: Location) -> bool:
        """Whether the transmission that meets the r0 or the doubling time depends on the number at a location."""
        if not _is_initial_count(location):
            return location[0] == "model"
        structure = self._system.structure
        return (
            self._uncalibrated.spec.doubling_time is not None  # growth depends on who is susceptible at the start
            or len(structure.fully_susceptible) > 1  # R0 depends on how people divide among the never infected
            or location[-1] in structure.outside  # R0 takes vectors and reservoirs as they are at the start
        )

    def _r0_is_proportional(self) -> bool:
        """Whether scaling transmission by any factor within `_R0_RANGE` scales R0 by the same."""
        # log R0 is convex in log factor. So if R0 is in proportion at both ends and at 1, it is so in between.
        for factor in (1 / _R0_RANGE, _R0_RANGE):
            scaled = replace(self._system, infection_scale=self._system.infection_scale * factor)
            r0 = self._model.r0(scaled)
            if r0 is None or abs(r0 / (self._uncalibrated.spec.r0 * factor) - 1) > _PROPORTION_TOLERANCE:
                return False
        return True


def _is_initial_count(location: Location) -> bool:
    """Whether it is ("initial", compartment) or ("groups", index, "initial", compartment)."""
    return location[0] == "initial" or (location[0] == "groups" and location[2] == "initial")


def _with_column(node: Any, location: Location, column: Floats) -> Any:
    """Copy a part of a spec with a column at a location. It skips pydantic's checks, which would refuse an array."""
    if not location:
        return column
    key = location[0]
    if isinstance(node, BaseModel):
        child = _with_column(getattr(node, str(key)), location[1:], column)
        return node.model_copy(update={str(key): child})
    edited = node.copy()
    edited[key] = _with_column(node[key], location[1:], column)
    return edited
