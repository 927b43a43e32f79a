"""A scenario's interventions, checked against its model and put in the one form that the rest of `system/` reads.

A request may use dates, names of groups and periods. Here those become days from the start, indices and rates.
`models/resolve.py` calls `resolve_interventions`. There are five kinds, each with a class below. `phases.py` applies
the changes, which scale or set a parameter. `equation_builder.py` applies the seasons and curves, together called
modulations, which vary a parameter with time. `schedule.py` applies the moves of people and the resets of contacts.
"""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError, require_known, within
from epigas.kernels.core.table import CALENDAR_CLOCK, INFECTION_CLOCK
from epigas.schema import interventions as schema
from epigas.schema.scenario import Scenario
from epigas.system.formulas import round_last_bits
from epigas.system.population import Population
from epigas.system.structure import Structure

# All these are chosen by judgement. Higher limits would admit more scenarios, at a cost in memory and time.
MOST_TRIGGERS = 8  # Each one doubles the sets of coefficients that are worked out before a run.
_MOST_REPEATS = 100_000  # of all interventions together, since each repeat adds to the schedule
_SMALLEST_PERIOD = 1e-12  # A period, or a factor on one, must have a reciprocal that can serve in a rate.
_REPEAT_SLACK = 1e-9  # in repeats: rounding must not lose one that falls on the last day
_OVERLAP_SLACK = 1e-12  # relative: rounding must not make back-to-back repeats seem to overlap


@dataclass(frozen=True)
class Trigger:
    """Switches a change on when a series rises to `above`, and off when it falls to `below`."""

    series: str
    above: float
    below: float  # −∞ if it is never released
    groups: tuple[int, ...] | None  # the groups over which the series is summed; None for all


@dataclass(frozen=True)
class _Timed:
    """When an intervention acts, in days from the scenario's start, and on whom."""

    index: int  # in the request
    start: float
    end: float  # equal to the start for a move that is made all at once
    every: float  # the days between repeats; infinite if it does not repeat
    groups: tuple[int, ...] | None  # None for all

    def occurrence_offsets(self, duration: float) -> Floats:
        """List the offset from `start` of each occurrence that begins by `duration`. The first is 0."""
        if self.every == math.inf:
            return np.zeros(1)
        repeats = max(0, math.floor((duration - self.start) / self.every + _REPEAT_SLACK))
        return np.asarray(np.arange(repeats + 1) * self.every, np.float64)


@dataclass(frozen=True)
class _OfParameter(_Timed):
    """An intervention on one of the model's parameters, or on `transmission`, which scales every infection."""

    parameter: str
    layers: tuple[int, ...] | None  # the settings of contact, such as school, in which it acts; None for all

    @property
    def is_targeted(self) -> bool:
        """Whether it acts on transmission in some groups or layers only, and so scales part of the contact matrix."""
        return self.parameter == "transmission" and bool(self.groups or self.layers)


@dataclass(frozen=True)
class Change(_OfParameter):
    """Multiplies a parameter by `scale`, or sets it to `value`. Exactly one of those is given."""

    scale: float | None
    value: float | None
    trigger: Trigger | None  # None if it holds throughout its time


@dataclass(frozen=True)
class Season(_OfParameter):
    """Multiplies a parameter by a cosine about 1 (sinusoidal forcing)."""

    inverse: bool  # whether it divides the parameter: it was given for a period, which is kept as a rate
    amplitude: float
    peak: float  # a day on which the factor is highest
    period: float

    def factor(self, time: Floats) -> Floats:
        return np.asarray(1 + self.amplitude * np.cos(math.tau * (time - self.peak) / self.period))

    @property
    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest factor."""
        return 1 - self.amplitude, 1 + self.amplitude


@dataclass(frozen=True)
class Curve(_OfParameter):
    """Multiplies a parameter by a factor that is given at some times, its knots, and is constant outside them."""

    inverse: bool  # as for a season
    time: Floats  # [knot]
    scales: Floats  # [knot]
    stepped: bool  # whether each scale holds until the next knot, rather than being joined to it by a line

    def factor(self, time: Floats) -> Floats:
        if self.stepped:
            latest_knot = (self.time.searchsorted(time, "right") - 1).clip(min=0)
            return np.asarray(self.scales[latest_knot])
        return np.asarray(np.interp(time, self.time, self.scales))

    @property
    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest factor."""
        return float(self.scales.min()), float(self.scales.max())


@dataclass(frozen=True)
class Move(_Timed):
    """Moves a number or a share of people between compartments, as in vaccination or importation."""

    source: str
    target: str
    count: float  # 0 where it moves a share
    share: float  # 0 where it moves a count
    wasted_on: tuple[str, ...]  # other compartments that use up some of the count, as the immune use up doses


@dataclass(frozen=True)
class Reset:
    """Makes a share of contacts new again, in a model where people come to meet those whom they have met before."""

    index: int  # in the request
    start: float
    share: float


Modulation = Season | Curve
Intervention = Change | Season | Curve | Move | Reset


def modulation_factor_at(modulations: Sequence[Modulation], parameter: str, times: Floats) -> Floats:
    """Find what seasons and curves multiply a parameter by at each time, in a population without groups."""
    product: Floats = np.ones(len(times))
    for modulation in modulations:
        if modulation.parameter == parameter:
            in_force = (modulation.start <= times) & (times < modulation.end)
            factor = np.where(in_force, modulation.factor(times), 1)
            product *= factor**-1 if modulation.inverse else factor
    return product


def highest_factor(modulations: Sequence[Modulation], *parameters: str) -> float:
    """Give an upper bound, over all times, on the product of the seasons and curves of these parameters."""
    bound = 1.0
    for modulation in modulations:
        if modulation.parameter in parameters:
            lowest, highest = modulation.extremes
            bound *= max(1.0, 1 / lowest if modulation.inverse else highest)
    return bound


def has_effect(intervention: Intervention, duration: float) -> bool:
    """Whether an intervention begins within the scenario, and does more than multiply by 1 or move nobody."""
    match intervention:
        case Change():
            return intervention.start < duration and intervention.scale != 1
        case Season() | Curve():
            return intervention.start < duration and intervention.extremes != (1, 1)
        case Move():
            return intervention.start <= duration and intervention.count + intervention.share > 0
    return intervention.start <= duration and intervention.share > 0


@dataclass(frozen=True)
class Changeable:
    """What a model lets interventions act on."""

    structure: Structure
    names: Sequence[str]  # of the parameters that a change may name
    periods: Mapping[str, str]  # the parameters that are periods, each with the rate that is its reciprocal
    signed: bool  # whether a parameter may be negative
    steady: Sequence[str]  # the parameters that no season or curve can vary


def resolve_interventions(scenario: Scenario, model: Changeable, population: Population) -> list[Intervention]:
    """Check and convert a scenario's interventions, keeping their order."""
    resolver = _Resolver(scenario.start_date, model, population)
    interventions = []
    repeats = 0.0
    for index, request in enumerate(scenario.interventions):
        with within("interventions", index):
            interventions.append(resolver.resolve(index, request))
            repeats += scenario.duration / _repeat_interval(request)
            if repeats > _MOST_REPEATS:
                raise InputError(
                    "/repeat_every", f"This makes over {_MOST_REPEATS:,} repeats in all. Repeat less often."
                )
    triggers = sum(isinstance(change, Change) and change.trigger is not None for change in interventions)
    if triggers > MOST_TRIGGERS:
        raise InputError("/interventions", f"Give at most {MOST_TRIGGERS} changes with `when`.")
    return interventions


def _repeat_interval(request: schema.AnyIntervention) -> float:
    return getattr(request, "repeat_every", None) or math.inf


class _Timing(NamedTuple):
    """The fields of `_Timed`, in order, with which every intervention but a reset begins."""

    request_index: int
    start: float
    end: float
    every: float
    groups: tuple[int, ...] | None


@dataclass(frozen=True)
class _Resolver:
    """Converts one requested intervention at a time. An error's pointer, such as "/end", is to a field within it."""

    start_date: datetime.date | None
    model: Changeable
    population: Population

    def resolve(self, index: int, request: schema.AnyIntervention) -> Intervention:
        start = self._day_from_start("/start", request.start)
        if isinstance(request, schema.ResetNovelty):
            if not self.model.structure.laws & {INFECTION_CLOCK, CALENDAR_CLOCK}:  # the two laws of repeat contacts
                raise InputError("/kind", "reset_novelty needs the repeat_contact model or law.")
            return Reset(index, start, float(request.share))
        end = self._end(request, start)
        every = _repeat_interval(request)
        if end - start > every * (1 + _OVERLAP_SLACK):
            raise InputError(
                "/repeat_every", "Each time must end before the next begins. Give an end that is no later."
            )
        groups = _indices_of("/groups", "group", request.groups, self.population.names)
        timing = _Timing(index, start, end, every, groups)
        if isinstance(request, schema.Move | schema.MoveShare):
            return self._move(request, timing)
        parameter = self._parameter(request)
        layers = _indices_of("/layers", "layer", request.layers, self.population.layer_names)
        if isinstance(request, schema.Change):
            return self._change(request, timing, parameter, layers)
        return self._modulation(request, timing, parameter, layers)

    def _end(self, request: schema.AnyIntervention, start: float) -> float:
        """Find the day on which an intervention ends. Without an `end`, a move is instant, and the others never end."""
        requested_end = getattr(request, "end", None)
        if requested_end is None:
            return start if isinstance(request, schema.Move | schema.MoveShare) else math.inf
        end = self._day_from_start("/end", requested_end)
        if end <= start:
            raise InputError("/end", "Give an end that comes after the start.")
        return end

    def _move(self, request: schema.Move | schema.MoveShare, timing: _Timing) -> Move:
        compartments = self.model.structure.compartments
        source, target = request.source, request.target
        require_known("/source", "compartment", source, compartments)
        require_known("/target", "compartment", target, compartments)
        if source == target:
            raise InputError("/target", "Give a target that differs from the source.")
        if isinstance(request, schema.MoveShare):
            return Move(*timing, source, target, count=0.0, share=float(request.share), wasted_on=())
        # The count is shared among these compartments, as doses are among S and R, but only the source's people move.
        among = {
            compartments[index] for index in _indices_of("/among", "compartment", request.among, compartments) or ()
        }
        if among and source not in among:
            raise InputError("/among", f"Only the source's part of the count moves, so list {source} here too.")
        return Move(*timing, source, target, count=request.count, share=0.0, wasted_on=tuple(sorted(among - {source})))

    def _parameter(self, request: schema.Change | schema.Season | schema.Curve) -> str:
        """Name the parameter that is acted on. For a period, that is the rate which is its reciprocal."""
        model = self.model
        require_known("/parameter", "parameter", request.parameter, ["transmission", *model.names])
        parameter = model.periods.get(request.parameter, request.parameter)
        # Where transmission weakens with time, the solvers keep one rate and one floor of that for all groups.
        if request.groups:
            affected = model.structure.scope.using([parameter])
            for infection in model.structure.infections:
                if affected & (infection.fading_rate.names | infection.floor.names):
                    raise InputError("/groups", f"{parameter} is the same for everyone. Leave out groups.")
        return parameter

    def _change(
        self, request: schema.Change, timing: _Timing, parameter: str, layers: tuple[int, ...] | None
    ) -> Change:
        trigger = None if request.when is None else self._trigger(request.when)
        is_of_period = parameter != request.parameter
        field = "value" if request.scale is None else "scale"
        amount = getattr(request, field)
        if is_of_period and amount < _SMALLEST_PERIOD:
            raise InputError(f"/{field}", f"{request.parameter} must stay above 0. Give a larger {field}.")
        if amount < 0 and not self.model.signed:
            raise InputError("/value", f"{request.parameter} cannot be negative.")
        if is_of_period:
            amount = round_last_bits(1 / amount)  # To double a period is to halve its rate.
        if field == "value":
            return Change(*timing, parameter, layers, scale=None, value=amount, trigger=trigger)
        return Change(*timing, parameter, layers, scale=amount, value=None, trigger=trigger)

    def _modulation(
        self, request: schema.Season | schema.Curve, timing: _Timing, parameter: str, layers: tuple[int, ...] | None
    ) -> Modulation:
        if parameter in self.model.steady:
            raise InputError(
                "/parameter", f"{request.parameter} cannot follow a {request.kind}. Give it timed changes."
            )
        inverse = parameter != request.parameter
        modulation: Modulation
        if isinstance(request, schema.Season):
            peak = self._day("/peak", request.peak)
            modulation = Season(
                *timing, parameter, layers, inverse, float(request.amplitude), peak, float(request.period)
            )
        else:
            knots = self._knot_times(request.time)
            stepped = request.interpolation == "step"
            modulation = Curve(*timing, parameter, layers, inverse, knots, np.array(request.scales, float), stepped)
        if inverse and min(modulation.extremes) < _SMALLEST_PERIOD:
            raise InputError(
                "/parameter", f"{request.parameter} must stay above 0, but this {request.kind} takes it there."
            )
        return modulation

    def _trigger(self, when: schema.Trigger) -> Trigger:
        require_known("/when/series", "series", when.series, self.model.structure.series)
        below = -math.inf if when.release_below is None else when.release_below
        groups = _indices_of("/when/groups", "group", when.groups, self.population.names)
        return Trigger(when.series, float(when.above), below, groups)

    def _knot_times(self, moments: list[float | datetime.date]) -> Floats:
        times = np.array([self._day("/time", moment) for moment in moments])
        out_of_order = np.flatnonzero(np.diff(times) <= 0) + 1
        if len(out_of_order):
            raise InputError(f"/time/{out_of_order[0]}", "Give each time once, in rising order.")
        return times

    def _day_from_start(self, pointer: str, moment: float | datetime.date) -> float:
        """Convert as `_day` does, but refuse a moment before the scenario starts."""
        day = self._day(pointer, moment)
        if day < 0:
            raise InputError(pointer, f"Give a date on or after the start_date, {self.start_date}.")
        return day

    def _day(self, pointer: str, moment: float | datetime.date) -> float:
        """Convert a date to days since the scenario's start. A number is in days already."""
        if not isinstance(moment, datetime.date):
            return float(moment)
        if self.start_date is None:
            raise InputError(pointer, "A date needs the scenario to have a start_date. Add one, or give days.")
        return float((moment - self.start_date).days)


def _indices_of(pointer: str, noun: str, names: list[str] | None, known: Sequence[str]) -> tuple[int, ...] | None:
    """Find the sorted indices of some names among the `known` ones, refusing any other. None stays None."""
    if names is None:
        return None
    for position, name in enumerate(names):
        require_known(f"{pointer}/{position}", noun, name, known)
    return tuple(sorted({known.index(name) for name in names}))
