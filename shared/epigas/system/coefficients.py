"""The coefficients of each phase, which is a combination of changes that are in force together.

All are worked out before a run starts, so a kernel only ever picks a row, and a change that would make a
rate negative is refused at once rather than halfway through a job.
"""

import math
from dataclasses import dataclass

import numpy as np

from epigas.errors import InputError
from epigas.kernels.core import table as t
from epigas.kernels.jit import Floats, Ints
from epigas.system.formulas import Value, Values
from epigas.system.interventions import Change
from epigas.system.layout import Layout, Step
from epigas.system.population import Population
from epigas.system.structure import ONE, Infection, Progression

_MOST_PHASES = 4096
_MOST_COEFFICIENTS = 20_000_000
_MOST_FORMULAS = 300_000


@dataclass(frozen=True)
class Phase:
    values: Values
    transmission: float = 1.0
    contact_changes: tuple[Change, ...] = ()


@dataclass(frozen=True)
class Phases:
    phases: list[Phase]
    starts: list[float]  # of the segments between timed changes
    lookup: Ints  # [segment, bits of the triggers that are on]
    triggered: list[Change]


def plan_phases(values: Values, changes: list[Change], groups: int, duration: float) -> Phases:
    if not changes:
        return Phases([Phase(values)], [0.0], np.zeros((1, 1), np.int64), [])
    triggered = [change for change in changes if change.trigger]
    moments = sorted({0.0} | {time for change in changes for time in (change.start, change.end) if time <= duration})
    if len(moments) << len(triggered) > _MOST_PHASES:
        raise _too_many()
    bits = {change.index: 1 << place for place, change in enumerate(triggered)}
    # Values are set before scales act. Of two values the later holds, and a triggered one is the later.
    changes = sorted(changes, key=lambda change: (change.value is None, bool(change.trigger), change.start))
    phases: list[Phase] = []
    known: dict[object, int] = {}
    starts: list[float] = []
    rows: list[list[int]] = []
    for moment in moments:
        current = [change for change in changes if change.start <= moment < change.end]
        row = []
        for on in range(1 << len(triggered)):
            phase = _apply(values, [each for each in current if bits.get(each.index, 0) & ~on == 0], groups)
            numbers = b"".join(np.full(groups, value).tobytes() for value in phase.values.values())
            row.append(known.setdefault((numbers, phase.transmission, phase.contact_changes), len(phases)))
            if row[-1] == len(phases):
                phases.append(phase)
        if not rows or row != rows[-1] or any(moment in (each.start, each.end) for each in triggered):
            starts.append(moment)
            rows.append(row)
    return Phases(phases, starts, np.array(rows, np.int64), triggered)


def _too_many() -> InputError:
    return InputError(
        "/interventions",
        "These changes combine in too many ways for a model of this size. Each `when` doubles their number; "
        "use fewer triggered or timed changes.",
    )


def _apply(base: Values, changes: list[Change], groups: int) -> Phase:
    values, transmission, contact_changes = dict(base), 1.0, []
    for change in changes:
        if change.parameter != "transmission":
            old = values[change.parameter]
            new = change.value if change.scale is None else old * change.scale
            values[change.parameter] = np.where(_named(change.groups, groups), new, old) if change.groups else new
        elif change.groups or change.layers:
            contact_changes.append(change)
        else:
            transmission *= change.scale or 0.0
    return Phase(values, transmission, tuple(contact_changes))


def _named(chosen: tuple[int, ...] | None, count: int) -> Value:
    """Which of so many groups or layers a change reaches."""
    return np.isin(np.arange(count), chosen or range(count))


def build_table(layout: Layout, population: Population, phases: list[Phase], infection_scale: float) -> t.Table:
    groups, count = layout.groups, len(phases)
    patterns = {changes: None for phase in phases for changes in [phase.contact_changes]}
    formulas = count * (len(layout.steps) + len(layout.terms))
    if formulas * groups + len(patterns) * population.layers.size > _MOST_COEFFICIENTS or formulas > _MOST_FORMULAS:
        raise _too_many()
    contacts = np.array([_contacts(population, changes).T for changes in patterns], order="C")
    numbers = {changes: number for number, changes in enumerate(patterns)}
    table = t.Table(
        groups=groups,
        width=layout.width,
        recorded=layout.recorded,
        sink=layout.sink,
        closed=layout.structure.closed,
        rebounds=layout.structure.rebounds,
        slots=layout.slots,
        reactions=layout.reactions,
        changes=layout.changes,
        channels=layout.channels,
        terms=layout.term_slots,
        memory=layout.memory,
        nodes=layout.nodes,
        rates=np.empty((count, len(layout.reactions))),
        weights=np.empty((count, len(layout.terms), groups)),
        reach=np.empty((count, len(layout.channelled), groups)),
        fading=np.empty((count, len(layout.channelled), 2)),
        contacts=contacts,
        patterns=np.array([numbers[phase.contact_changes] for phase in phases], np.int64),
    )
    for row, phase in enumerate(phases):
        _fill(table, row, layout, population, phase, infection_scale)
    if not table.rates.max() < 1e60:
        raise InputError("/interventions", "These scales multiply to a rate too large to work with. Lower them.")
    return table


def _contacts(population: Population, changes: tuple[Change, ...]) -> Floats:
    if not changes:
        return population.contacts
    layers = population.layers
    for change in changes:
        named = _named(change.groups, layers.shape[1])
        reached = _named(change.layers, len(layers))[:, None, None] & (named[:, None] | named)
        layers = np.where(reached, layers * (change.scale or 0.0), layers)
    return np.asarray(layers.sum(axis=0))


def _fill(table: t.Table, row: int, layout: Layout, population: Population, phase: Phase, scale: float) -> None:
    values = phase.values
    # Arithmetic on a float is many times quicker than on an array of one.
    susceptibility = population.susceptibility if layout.groups > 1 else float(population.susceptibility[0])
    force = susceptibility * (phase.transmission * scale)
    rates = table.rates[row].reshape(layout.groups, -1)
    for place, step in enumerate(layout.steps):
        rate = _rate(step, values)
        if isinstance(step.transition, Infection):
            rate = rate * force
            if step.channel < 0:
                size = population.total if step.transition.law == t.MASS_ACTION else 1.0
                rate *= table.contacts.item(table.patterns[row], 0, 0) / size
        rates[:, place] = rate
    for place, (_, weight) in enumerate(layout.terms):
        table.weights[row, place] = weight(values)
    for place, infection in enumerate(layout.channelled):
        table.reach[row, place] = infection.reach(values)
        table.fading[row, place] = infection.fading_rate(values), infection.floor(values)
        if table.fading[row, place, 1] > 1:
            raise InputError("/interventions", "A change takes floor above 1. Keep it between 0 and 1.")
    for each in layout.structure.transitions:
        if isinstance(each, Progression) and each.targets[0][1] is not ONE:
            _check_split(each, values)


def _rate(step: Step, values: Values) -> Value:
    rate = step.transition.rate(values)
    if step.share is not ONE:
        rate = rate * step.share(values)
    return rate * step.transition.stages if isinstance(step.transition, Progression) else rate


def _check_split(progression: Progression, values: Values) -> None:
    for total in np.ravel(sum(share(values) for _, share in progression.targets)):
        if not math.isclose(total, 1, abs_tol=1e-9):
            raise InputError(
                progression.targets[0][1].pointer.rpartition("/")[0],
                f"The shares of a split must sum to 1, under every change too. These sum to {total:.10g}.",
            )
