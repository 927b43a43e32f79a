"""Works out a scenario's phases: each combination of changes, seasons and curves that can be in force together.

A change scales or sets a parameter. Seasons and curves, together called modulations, multiply one by a factor that
varies with time.

Time is cut into segments wherever such an intervention begins or ends. Within a segment, a change that has a trigger
(`when`), such as a lockdown above 1,000 cases, may be on or off, depending on the run. So the phase is looked up by the
segment and by which triggers are on. `System` calls `plan_phases` before any run, and `coefficients.py` then gives each
phase a row of the reaction table. A solver applies an intervention just by moving to another row.
"""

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

# Both limits are chosen by judgement, and lower ones would refuse more scenarios. The first bounds the time to work out
# the phases, and the second the memory of `Phases.lookup`.
_MOST_PHASES = 4096
_MOST_LOOKUPS = 500_000


@dataclass(frozen=True)
class Phase:
    """The parameters under one combination of interventions."""

    values: Values
    transmission: Value = 1.0  # the product of the scales on all transmission
    contact_changes: tuple[Change, ...] = ()  # the changes of transmission in some groups or layers only
    modulations: frozenset[int] = frozenset()  # the indices, in the request, of the seasons and curves in force


@dataclass(frozen=True)
class Phases:
    """All of a scenario's phases, and when each holds."""

    phases: list[Phase]
    starts: list[float]  # the time at which each segment starts
    lookup: Ints  # [segment, triggers that are on]: the index of the phase; bit k of the column is for trigger k
    triggered: list[Change]  # the changes that have triggers, in the order of those bits


def single_phase(values: Values) -> Phases:
    """Make the phases of a scenario in which the parameters never change."""
    return Phases([Phase(values)], starts=[0.0], lookup=np.zeros((1, 1), np.int64), triggered=[])


def plan_phases(
    values: Values, scope: Scope, interventions: Sequence[Change | Modulation], groups: int, duration: float
) -> Phases:
    """Find every phase that a run can meet, given the parameters' `values` without interventions."""
    if not interventions:
        return single_phase(scope.completed(values))
    changes = [change for change in interventions if isinstance(change, Change)]
    triggered = [change for change in changes if change.trigger]
    catalogue = _PhaseCatalogue(_with_unchanged_definitions(values, scope, changes), scope, triggered, groups)
    # A run must stop where a trigger starts or ceases to be watched, even if the phases there stay the same.
    trigger_limits = {time for change in triggered for time in (change.start, change.end)}
    starts: list[float] = []
    lookup: list[list[int]] = []
    for time, active in _active_over_time(interventions, duration):
        row = catalogue.lookup_row(active)
        if not lookup or row != lookup[-1] or time in trigger_limits:
            starts.append(time)
            lookup.append(row)
            if len(lookup) * len(row) > _MOST_LOOKUPS:
                raise too_many_phases()
    return Phases(catalogue.phases, starts, np.array(lookup, np.int64), triggered)


def too_many_phases() -> InputError:
    return InputError(
        "/interventions",
        "These changes combine in too many ways for a model of this size. Each `when` doubles their number; "
        "use fewer triggered or timed changes.",
    )


def _with_unchanged_definitions(values: Values, scope: Scope, changes: Sequence[Change]) -> Values:
    """Add a set value (none yet) and a scale (1) for each changed parameter that is defined by a formula.

    Such a parameter has no number of its own to change, so its changes act on these two instead.
    """
    extended = dict(values)
    for name in {change.parameter for change in changes if scope.meaning(change.parameter) == DEFINITION}:
        extended[value_of(name)] = math.nan
        extended[scale_of(name)] = 1.0
    return extended


class _PhaseCatalogue:
    """Collects the distinct phases. Combinations of interventions that give the same numbers share one."""

    def __init__(self, values: Values, scope: Scope, triggered: Sequence[Change], groups: int) -> None:
        self.phases: list[Phase] = []
        self._values = values
        self._scope = scope
        self._groups = groups
        self._ones = np.ones(groups)
        self._trigger_bits = {change.index: 1 << bit for bit, change in enumerate(triggered)}
        self._trigger_states = 2 ** len(triggered)
        self._index_by_content: dict[object, int] = {}
        self._rows: dict[tuple[int, ...], list[int]] = {}  # by the indices of the active interventions

    def lookup_row(self, active: Sequence[Change | Modulation]) -> list[int]:
        """Find the index of the phase for each state of the triggers, while these interventions are active."""
        key = tuple(intervention.index for intervention in active)
        if key not in self._rows:
            if (len(self._rows) + 1) * self._trigger_states > _MOST_PHASES:
                raise too_many_phases()
            self._rows[key] = [self._phase_index(active, triggers_on) for triggers_on in range(self._trigger_states)]
        return self._rows[key]

    def _phase_index(self, active: Sequence[Change | Modulation], triggers_on: int) -> int:
        in_force = []
        for intervention in active:
            bit = self._trigger_bits.get(intervention.index)
            if bit is None or triggers_on & bit:
                in_force.append(intervention)
        phase = _phase_under(in_force, self._values, self._scope, self._groups)
        # Each number is spread over the groups, so that one value matches an array of that same value.
        numbers = tuple((self._ones * value).tobytes() for value in (*phase.values.values(), phase.transmission))
        content = (numbers, phase.contact_changes, phase.modulations)
        index = self._index_by_content.setdefault(content, len(self.phases))
        if index == len(self.phases):
            self.phases.append(phase)
        return index


def _active_over_time(
    interventions: Sequence[Change | Modulation], duration: float
) -> list[tuple[float, list[Change | Modulation]]]:
    """List each time at which an intervention begins or ends, with those then active, in the order of application."""
    events: dict[float, list[tuple[int, bool]]] = {0.0: []}  # by time: an intervention's position, and if it begins
    for position, intervention in enumerate(interventions):
        offsets = intervention.occurrence_offsets(duration)
        starts = intervention.start + offsets
        next_starts = np.append(starts[1:], math.inf)
        ends = np.minimum(intervention.end + offsets, next_starts)  # Rounding must not make repeats overlap.
        for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
            events.setdefault(start, []).append((position, True))
            events.setdefault(end, []).append((position, False))

    active_since: dict[int, float] = {}

    def order_of_application(position: int) -> tuple[object, ...]:
        """Sort set values before scales. The last value wins: a triggered one, or else the latest to begin."""
        intervention = interventions[position]
        sets_value = isinstance(intervention, Change) and intervention.value is not None
        is_triggered = isinstance(intervention, Change) and intervention.trigger is not None
        return not sets_value, is_triggered, active_since[position] if sets_value else 0.0, position

    timeline = []
    for time in sorted(time for time in events if time <= duration):
        for position, begins in events[time]:
            if begins:
                active_since[position] = time
            else:
                del active_since[position]
        active = [interventions[position] for position in sorted(active_since, key=order_of_application)]
        timeline.append((time, active))
    return timeline


def _phase_under(in_force: Sequence[Change | Modulation], base_values: Values, scope: Scope, groups: int) -> Phase:
    """Apply some interventions to the parameters, in the order given."""
    values = dict(base_values)
    transmission = 1.0
    contact_changes = []
    modulations = []
    for intervention in in_force:
        if not isinstance(intervention, Change):
            modulations.append(intervention.index)
        elif intervention.is_targeted:
            contact_changes.append(intervention)
        elif intervention.parameter == "transmission":
            transmission = transmission * cast(Value, intervention.scale)  # It can be scaled, but never set.
        else:
            _change_parameter(values, intervention, scope, groups)
    return Phase(scope.completed(values), transmission, tuple(contact_changes), frozenset(modulations))


def _change_parameter(values: dict[str, Value], change: Change, scope: Scope, groups: int) -> None:
    name = change.parameter
    if scope.meaning(name) == DEFINITION:
        name = value_of(name) if change.scale is None else scale_of(name)
    changed: Value = change.value if change.scale is None else values[name] * change.scale
    if change.groups:
        changed = np.where(selection_mask(change.groups, groups), changed, values[name])
    values[name] = changed


def selection_mask(indices: tuple[int, ...] | None, count: int) -> Value:
    """Flag which of `count` groups or layers an intervention names. None means all of them."""
    return np.ones(count, bool) if indices is None else np.isin(np.arange(count), indices)
