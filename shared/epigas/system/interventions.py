"""Interventions, checked against their scenario and put in one spelling."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from epigas.errors import InputError, require, within
from epigas.kernels.core.table import CALENDAR_CLOCK, INFECTION_CLOCK
from epigas.schema import interventions as given
from epigas.schema.scenario import Scenario
from epigas.system.formulas import tidy
from epigas.system.population import Population
from epigas.system.structure import Structure

MOST_TRIGGERS = 8


@dataclass(frozen=True)
class Trigger:
    series: str
    above: float
    below: float
    groups: tuple[int, ...] | None


@dataclass(frozen=True)
class Change:
    index: int  # in the request
    start: float
    end: float
    groups: tuple[int, ...] | None
    parameter: str
    scale: float | None
    value: float | None
    trigger: Trigger | None
    layers: tuple[int, ...] | None


@dataclass(frozen=True)
class Move:
    index: int
    start: float
    end: float  # equal to the start if all move at once
    groups: tuple[int, ...] | None
    source: str
    target: str
    count: float


@dataclass(frozen=True)
class Reset:
    index: int
    start: float
    share: float


Intervention = Change | Move | Reset


@dataclass(frozen=True)
class Changeable:
    """What a model lets interventions act on."""

    structure: Structure
    names: Sequence[str]  # of the parameters that a change may name
    periods: Mapping[str, str]  # those that are periods, each with the rate that is its reciprocal
    signed: bool  # whether a parameter may be negative


def resolve_interventions(scenario: Scenario, model: Changeable, population: Population) -> list[Intervention]:
    interventions = []
    for index, each in enumerate(scenario.interventions):
        with within("interventions", index):
            interventions.append(_resolve(index, each, scenario.start_date, model, population))
    if sum(isinstance(each, Change) and each.trigger is not None for each in interventions) > MOST_TRIGGERS:
        raise InputError("/interventions", f"Give at most {MOST_TRIGGERS} changes with `when`.")
    return interventions


def has_effect(intervention: Intervention, duration: float) -> bool:
    if isinstance(intervention, Change):
        return intervention.start < duration and intervention.scale != 1
    return (
        intervention.start <= duration
        and (intervention.count if isinstance(intervention, Move) else intervention.share) > 0
    )


def _resolve(
    index: int,
    each: given.Change | given.Move | given.ResetNovelty,
    start_date: datetime.date | None,
    model: Changeable,
    population: Population,
) -> Intervention:
    groups, start = population.names, _time("/start", each.start, start_date)
    if isinstance(each, given.ResetNovelty):
        if not model.structure.laws & {INFECTION_CLOCK, CALENDAR_CLOCK}:
            raise InputError("/kind", "reset_novelty needs the repeat_contact model or law.")
        return Reset(index, start, float(each.share))
    end = None if each.end is None else _time("/end", each.end, start_date)
    if end is not None and end <= start:
        raise InputError("/end", "Give an end that comes after the start.")
    chosen = _chosen("/groups", "group", each.groups, groups)
    if isinstance(each, given.Move):
        for pointer, name in (("/source", each.source), ("/target", each.target)):
            require(pointer, "compartment", name, model.structure.compartments)
        if each.source == each.target:
            raise InputError("/target", "Give a target that differs from the source.")
        return Move(index, start, end or start, chosen, each.source, each.target, each.count)

    require("/parameter", "parameter", each.parameter, ["transmission", *model.names])
    parameter, scale, value = _as_rate(each, model.periods)
    if chosen and any(parameter in i.fading_rate.names | i.floor.names for i in model.structure.infections):
        raise InputError("/groups", f"{parameter} is the same for everyone. Leave out groups.")
    if value is not None and value < 0 and not model.signed:
        raise InputError("/value", f"{parameter} cannot be negative.")
    trigger = None if each.when is None else _trigger(each.when, model, groups)
    layers = _chosen("/layers", "layer", each.layers, population.layer_names)
    return Change(index, start, end or math.inf, chosen, parameter, scale, value, trigger, layers)


def _as_rate(change: given.Change, periods: Mapping[str, str]) -> tuple[str, float | None, float | None]:
    """A change of a period is kept as the change of its rate."""
    if change.parameter not in periods:
        return change.parameter, change.scale, change.value
    field = "value" if change.scale is None else "scale"
    amount = getattr(change, field)
    if amount < 1e-12:
        raise InputError(f"/{field}", f"{change.parameter} must stay above 0. Give a larger {field}.")
    rate = periods[change.parameter]
    return (rate, None, tidy(1 / amount)) if change.scale is None else (rate, tidy(1 / amount), None)


def _trigger(when: given.Trigger, model: Changeable, groups: Sequence[str]) -> Trigger:
    flows = sorted({f"flow:{each.name}" for each in model.structure.transitions if each.name})
    require("/when/series", "series", when.series, [*model.structure.compartments, "incidence", "cumulative", *flows])
    below = -math.inf if when.release_below is None else when.release_below
    return Trigger(when.series, float(when.above), below, _chosen("/when/groups", "group", when.groups, groups))


def _time(pointer: str, moment: float | datetime.date, start_date: datetime.date | None) -> float:
    if not isinstance(moment, datetime.date):
        return float(moment)
    if start_date is None:
        raise InputError(pointer, "A date needs the scenario to have a start_date. Add one, or give days.")
    if moment < start_date:
        raise InputError(pointer, f"Give a date on or after the start_date, {start_date}.")
    return float((moment - start_date).days)


def _chosen(pointer: str, what: str, names: list[str] | None, known: Sequence[str]) -> tuple[int, ...] | None:
    if names is None:
        return None
    for place, name in enumerate(names):
        require(f"{pointer}/{place}", what, name, known)
    return tuple(sorted({known.index(name) for name in names}))
