"""The phases of a scenario: each combination of changes, seasons and curves that can be in force together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from epigas.arrays import Ints
from epigas.errors import InputError
from epigas.system.formulas import Value, Values
from epigas.system.interventions import Change, Modulation
from epigas.system.scope import DEFINITION, Scope, scale_of, value_of

_MOST_PHASES = 4096
_MOST_LOOKUPS = 500_000


@dataclass(frozen=True)
class Phase:
    values: Values
    transmission: Value = 1.0
    contact_changes: tuple[Change, ...] = ()
    modulations: frozenset[int] = frozenset()  # the indices of the seasons and curves that are in force


@dataclass(frozen=True)
class Phases:
    phases: list[Phase]
    starts: list[float]  # of the segments between timed changes
    lookup: Ints  # [segment, bits of the triggers that are on]
    triggered: list[Change]


def plan_phases(
    values: Values, scope: Scope, timed: Sequence[Change | Modulation], groups: int, duration: float
) -> Phases:
    if not timed:
        return Phases([Phase(scope.completed(values))], [0.0], np.zeros((1, 1), np.int64), [])
    changes = [each for each in timed if isinstance(each, Change)]
    triggered = [change for change in changes if change.trigger]
    values = dict(values)
    for name in {change.parameter for change in changes if scope.meaning(change.parameter) == DEFINITION}:
        values |= {value_of(name): math.nan, scale_of(name): 1.0}
    bits = {change.index: 1 << place for place, change in enumerate(triggered)}
    windows = {time for change in triggered for time in (change.start, change.end)}
    phases: list[Phase] = []
    by_numbers: dict[object, int] = {}
    by_members: dict[tuple[int, ...], list[int]] = {}
    starts: list[float] = []
    rows: list[list[int]] = []
    everyone = np.ones(groups)
    for moment, current in _in_force(timed, duration):
        members = tuple(each.index for each in current)
        if members not in by_members:
            if len(by_members) + 1 << len(triggered) > _MOST_PHASES:
                raise too_many_phases()
            by_members[members] = []
            for on in range(1 << len(triggered)):
                phase = _apply(values, scope, [each for each in current if bits.get(each.index, 0) & ~on == 0], groups)
                numbers = tuple((everyone * value).tobytes() for value in (*phase.values.values(), phase.transmission))
                key = (numbers, phase.contact_changes, phase.modulations)
                by_members[members].append(by_numbers.setdefault(key, len(phases)))
                if by_numbers[key] == len(phases):
                    phases.append(phase)
        if not rows or by_members[members] != rows[-1] or moment in windows:
            starts.append(moment)
            rows.append(by_members[members])
            if len(rows) << len(triggered) > _MOST_LOOKUPS:
                raise too_many_phases()
    return Phases(phases, starts, np.array(rows, np.int64), triggered)


def too_many_phases() -> InputError:
    return InputError(
        "/interventions",
        "These changes combine in too many ways for a model of this size. Each `when` doubles their number; "
        "use fewer triggered or timed changes.",
    )


def _in_force(timed: Sequence[Change | Modulation], duration: float) -> list[tuple[float, list[Change | Modulation]]]:
    """Each time at which an intervention begins or ends, with those then in force, in the order of application."""
    events: dict[float, list[tuple[int, bool]]] = {0.0: []}
    for place, each in enumerate(timed):
        shifts = each.occasions(duration)
        starts = each.start + shifts
        ends = np.minimum(each.end + shifts, np.append(starts[1:], math.inf))
        for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
            events.setdefault(start, []).append((place, True))
            events.setdefault(end, []).append((place, False))
    began: dict[int, float] = {}
    moments = []

    def order(place: int) -> tuple[object, ...]:
        """Values are set before scales apply. Of two values, a triggered one wins, and then the later to begin."""
        each = timed[place]
        sets = isinstance(each, Change) and each.value is not None
        return not sets, isinstance(each, Change) and bool(each.trigger), began[place] * sets, place

    for moment in sorted(time for time in events if time <= duration):
        for place, begins in events[moment]:
            if begins:
                began[place] = moment
            else:
                del began[place]
        moments.append((moment, [timed[place] for place in sorted(began, key=order)]))
    return moments


def _apply(base: Values, scope: Scope, current: list[Change | Modulation], groups: int) -> Phase:
    values, transmission, contact_changes = dict(base), 1.0, []
    for change in (each for each in current if isinstance(each, Change)):
        if change.is_of_contacts:
            contact_changes.append(change)
        elif change.parameter == "transmission":
            transmission = transmission * cast(Value, change.scale)
        else:
            name = change.parameter
            if scope.meaning(name) == DEFINITION:
                name = value_of(name) if change.scale is None else scale_of(name)
            new = change.value if change.scale is None else values[name] * change.scale
            values[name] = np.where(named(change.groups, groups), new, values[name]) if change.groups else new
    modulations = frozenset(each.index for each in current if not isinstance(each, Change))
    return Phase(scope.completed(values), transmission, tuple(contact_changes), modulations)


def named(chosen: tuple[int, ...] | None, count: int) -> Value:
    """A flag for each group or layer. Where none is chosen, all are."""
    return np.ones(count, bool) if chosen is None else np.isin(np.arange(count), chosen)
