"""Interventions, checked against their scenario and put in a canonical form: days, indices and rates."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError, require, within
from epigas.kernels.core.table import CALENDAR_CLOCK, INFECTION_CLOCK
from epigas.schema import interventions as given
from epigas.schema.scenario import Scenario
from epigas.system.formulas import tidy
from epigas.system.population import Population
from epigas.system.structure import Structure

MOST_TRIGGERS = 8
_MOST_REPEATS = 100_000  # in all


@dataclass(frozen=True)
class Trigger:
    series: str
    above: float
    below: float
    groups: tuple[int, ...] | None


@dataclass(frozen=True)
class _Timed:
    index: int  # in the request
    start: float
    end: float  # for a move of all at once, equal to the start
    every: float  # infinite if it does not repeat
    groups: tuple[int, ...] | None

    def occasions(self, duration: float) -> Floats:
        """The offset from `start` of each occurrence that begins by `duration`. The first is 0."""
        if self.every == math.inf:
            return np.zeros(1)
        repeats = max(0, math.floor((duration - self.start) / self.every + 1e-9))
        return np.asarray(np.arange(repeats + 1) * self.every, np.float64)


@dataclass(frozen=True)
class _OfParameter(_Timed):
    parameter: str
    layers: tuple[int, ...] | None

    @property
    def is_of_contacts(self) -> bool:
        return self.parameter == "transmission" and bool(self.groups or self.layers)


@dataclass(frozen=True)
class Change(_OfParameter):
    scale: float | None
    value: float | None
    trigger: Trigger | None


@dataclass(frozen=True)
class Season(_OfParameter):
    inverse: bool  # whether it divides the parameter: it was given for a period, which is kept as a rate
    amplitude: float
    peak: float
    period: float

    def factor(self, time: Floats) -> Floats:
        return np.asarray(1 + self.amplitude * np.cos(math.tau * (time - self.peak) / self.period))

    @property
    def extremes(self) -> tuple[float, float]:
        return 1 - self.amplitude, 1 + self.amplitude


@dataclass(frozen=True)
class Curve(_OfParameter):
    inverse: bool
    time: Floats
    scales: Floats
    stepped: bool

    def factor(self, time: Floats) -> Floats:
        if self.stepped:
            return np.asarray(self.scales[(self.time.searchsorted(time, "right") - 1).clip(0)])
        return np.asarray(np.interp(time, self.time, self.scales))

    @property
    def extremes(self) -> tuple[float, float]:
        return float(self.scales.min()), float(self.scales.max())


@dataclass(frozen=True)
class Move(_Timed):
    source: str
    target: str
    count: float  # 0 where it moves a share
    share: float
    wasted_on: tuple[str, ...]  # the other compartments among which the count is shared


@dataclass(frozen=True)
class Reset:
    index: int
    start: float
    share: float


Modulation = Season | Curve
Intervention = Change | Season | Curve | Move | Reset


def factor_at(modulations: Sequence[Modulation], parameter: str, times: Floats) -> Floats:
    """What seasons and curves multiply a parameter by, in a population without groups."""
    product: Floats = np.ones(len(times))
    for each in (each for each in modulations if each.parameter == parameter):
        product *= np.where((each.start <= times) & (times < each.end), each.factor(times), 1) ** (-1) ** each.inverse
    return product


def highest_factor(modulations: Sequence[Modulation], *parameters: str) -> float:
    """An upper bound, over all times, on the product of the seasons and curves of these parameters."""
    own = [each for each in modulations if each.parameter in parameters]
    return math.prod(max(1.0, 1 / each.extremes[0] if each.inverse else each.extremes[1]) for each in own)


@dataclass(frozen=True)
class Changeable:
    """What a model lets interventions act on."""

    structure: Structure
    names: Sequence[str]  # of the parameters that a change may name
    periods: Mapping[str, str]  # those that are periods, each with the rate that is its reciprocal
    signed: bool  # whether a parameter may be negative
    steady: Sequence[str]  # those that no season or curve can vary


def resolve_interventions(scenario: Scenario, model: Changeable, population: Population) -> list[Intervention]:
    resolver, interventions, repeats = _Resolver(scenario.start_date, model, population), [], 0.0
    for index, each in enumerate(scenario.interventions):
        with within("interventions", index):
            interventions.append(resolver.intervention(index, each))
            repeats += scenario.duration / (getattr(each, "repeat_every", None) or math.inf)
            if repeats > _MOST_REPEATS:
                raise InputError(
                    "/repeat_every", f"This makes over {_MOST_REPEATS:,} repeats in all. Repeat less often."
                )
    if sum(isinstance(each, Change) and each.trigger is not None for each in interventions) > MOST_TRIGGERS:
        raise InputError("/interventions", f"Give at most {MOST_TRIGGERS} changes with `when`.")
    return interventions


def has_effect(each: Intervention, duration: float) -> bool:
    match each:
        case Change():
            return each.start < duration and each.scale != 1
        case Season() | Curve():
            return each.start < duration and each.extremes != (1, 1)
        case Move():
            return each.start <= duration and each.count + each.share > 0
    return each.start <= duration and each.share > 0


@dataclass(frozen=True)
class _Resolver:
    start_date: datetime.date | None
    model: Changeable
    population: Population

    def intervention(self, index: int, each: given.AnyIntervention) -> Intervention:
        start = self._start("/start", each.start)
        if isinstance(each, given.ResetNovelty):
            if not self.model.structure.laws & {INFECTION_CLOCK, CALENDAR_CLOCK}:
                raise InputError("/kind", "reset_novelty needs the repeat_contact model or law.")
            return Reset(index, start, float(each.share))
        until = getattr(each, "end", None)
        moves = isinstance(each, given.Move | given.MoveShare)
        end = (start if moves else math.inf) if until is None else self._start("/end", until)
        if until is not None and end <= start:
            raise InputError("/end", "Give an end that comes after the start.")
        every = getattr(each, "repeat_every", None) or math.inf
        if end - start > every * (1 + 1e-12):
            raise InputError(
                "/repeat_every", "Each time must end before the next begins. Give an end that is no later."
            )
        timing = (index, start, end, every, _places("/groups", "group", each.groups, self.population.names))
        if isinstance(each, given.Move | given.MoveShare):
            return Move(*timing, *self._move(each))
        parameter, inverse = self._parameter(each)
        layers = _places("/layers", "layer", each.layers, self.population.layer_names)
        if isinstance(each, given.Change):
            trigger = None if each.when is None else self._trigger(each.when)
            return Change(*timing, parameter, layers, *self._amounts(each, inverse), trigger)
        if parameter in self.model.steady:
            raise InputError("/parameter", f"{each.parameter} cannot follow a {each.kind}. Give it timed changes.")
        modulation: Modulation
        if isinstance(each, given.Season):
            shape = (float(each.amplitude), self._time("/peak", each.peak), float(each.period))
            modulation = Season(*timing, parameter, layers, inverse, *shape)
        else:
            points = (self._knots(each.time), np.array(each.scales, float), each.interpolation == "step")
            modulation = Curve(*timing, parameter, layers, inverse, *points)
        if inverse and modulation.extremes[0] < 1e-12:
            raise InputError("/parameter", f"{each.parameter} must stay above 0, but this {each.kind} takes it there.")
        return modulation

    def _move(self, each: given.Move | given.MoveShare) -> tuple[str, str, float, float, tuple[str, ...]]:
        compartments = self.model.structure.compartments
        for pointer, name in (("/source", each.source), ("/target", each.target)):
            require(pointer, "compartment", name, compartments)
        if each.source == each.target:
            raise InputError("/target", "Give a target that differs from the source.")
        if isinstance(each, given.MoveShare):
            return each.source, each.target, 0.0, float(each.share), ()
        among = [compartments[place] for place in _places("/among", "compartment", each.among, compartments) or ()]
        if among and each.source not in among:
            raise InputError("/among", f"Only the source's part of the count moves, so list {each.source} here too.")
        return each.source, each.target, each.count, 0.0, tuple(sorted(set(among) - {each.source}))

    def _parameter(self, each: given.Change | given.Season | given.Curve) -> tuple[str, bool]:
        """The parameter that is acted on, and whether the request named a period, which is kept as its rate."""
        model = self.model
        require("/parameter", "parameter", each.parameter, ["transmission", *model.names])
        parameter = model.periods.get(each.parameter, each.parameter)
        scope = model.structure.scope
        fading = {name for own in model.structure.infections for name in own.fading_rate.names | own.floor.names}
        if each.groups and fading & scope.using([parameter]):
            raise InputError("/groups", f"{parameter} is the same for everyone. Leave out groups.")
        return parameter, parameter != each.parameter

    def _amounts(self, change: given.Change, inverse: bool) -> tuple[float | None, float | None]:
        field = "value" if change.scale is None else "scale"
        amount = getattr(change, field)
        if inverse and amount < 1e-12:
            raise InputError(f"/{field}", f"{change.parameter} must stay above 0. Give a larger {field}.")
        if amount < 0 and not self.model.signed:
            raise InputError("/value", f"{change.parameter} cannot be negative.")
        amount = tidy(1 / amount) if inverse else amount
        return (None, amount) if change.scale is None else (amount, None)

    def _trigger(self, when: given.Trigger) -> Trigger:
        require("/when/series", "series", when.series, self.model.structure.series)
        below = -math.inf if when.release_below is None else when.release_below
        groups = _places("/when/groups", "group", when.groups, self.population.names)
        return Trigger(when.series, float(when.above), below, groups)

    def _knots(self, moments: list[float | datetime.date]) -> Floats:
        times = np.array([self._time("/time", each) for each in moments])
        if len(early := np.flatnonzero(np.diff(times) <= 0)):
            raise InputError(f"/time/{early[0] + 1}", "Give each time once, in rising order.")
        return times

    def _start(self, pointer: str, moment: float | datetime.date) -> float:
        if (time := self._time(pointer, moment)) < 0:
            raise InputError(pointer, f"Give a date on or after the start_date, {self.start_date}.")
        return time

    def _time(self, pointer: str, moment: float | datetime.date) -> float:
        if not isinstance(moment, datetime.date):
            return float(moment)
        if self.start_date is None:
            raise InputError(pointer, "A date needs the scenario to have a start_date. Add one, or give days.")
        return float((moment - self.start_date).days)


def _places(pointer: str, what: str, names: list[str] | None, known: Sequence[str]) -> tuple[int, ...] | None:
    if names is None:
        return None
    for place, name in enumerate(names):
        require(f"{pointer}/{place}", what, name, known)
    return tuple(sorted({known.index(name) for name in names}))
