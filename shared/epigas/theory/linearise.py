"""Any system, linearised about states with few cases. Every figure of its theory comes from this."""

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.core import table as t
from epigas.system.equations import FASTEST_EXIT
from epigas.system.layout import Step
from epigas.system.system import System
from epigas.theory.duals import Dual, across
from epigas.theory.flows import Flows
from epigas.theory.next_generation import CONVERTED, Linearised

_FEW = 1e-60  # carriers in each slot: too few to saturate anything, but enough to settle a ratio or a comparison
_MOST_COUPLED = 2000
_QUADRATURE = np.polynomial.legendre.leggauss(48)


class TooLargeError(Exception):
    """Transfers or shedding join more carriers than can be worked with as one matrix."""


def linearise(system: System, x: Floats, phase: int = 0, whole: Floats | None = None) -> Linearised:
    """Linearise about one state at time 0, by the derivatives of the flows.

    The sizes of populations are taken from the state `whole`, which is `x` by default.
    """
    return linearise_each(system, x[None], system.table, np.array([phase]), None if whole is None else whole[None])


def linearise_each(system: System, x: Floats, table: t.Table, rows: Ints, whole: Floats | None = None) -> Linearised:
    """Linearise about each of the states x[state, slot], with the coefficients in its own row of the table.

    The rows must agree in their fading, contacts and curves.
    """
    states = [by_group(system, each) for each in (x, x if whole is None else whole)]

    def at(few: float) -> Linearised:
        return _assemble(system, _with_carriers(system, few, *states), states[1], np.zeros(1), table, rows)

    linear, operations = at(_FEW), {node[0] for node in system.equations.nodes} if system.equations else set()
    # A flow such as I ** 0.9 has no derivative at 0, and I ** 1.1 has 0, which shows in a state with fewer still.
    return linear if operations.isdisjoint(("power", "sqrt", "log")) else linear.in_the_limit(at(_FEW**2))


def linearise_by_flows(system: System, states: Floats, flows: Floats, times: Floats, phase: int) -> Linearised:
    """Linearise about states[time, slot] by the actual flows[time, reaction] per carrier, in place of derivatives.

    Where several carriers cause a flow, it is shared among them as it would be if they were few.
    """
    whole = by_group(system, states)
    total = (whole * carries(system)).sum(axis=(1, 2), keepdims=True)
    few = _with_carriers(system, _FEW * (whole / np.where(total > 0, total, 1) + 1e-20), whole, whole)
    actual = flows.reshape(len(flows), system.layout.groups, -1)
    return _assemble(system, few, whole, times, system.table, np.array([phase]), actual)


def flows_at(system: System, x: Floats, carriers: float) -> Floats:
    """[group, step]: the flows at time 0, with so many in each carrier's slot. Saturating laws are taken as linear."""
    whole = by_group(system, x[None])
    flows = Flows(
        system, _with_carriers(system, carriers, whole, whole), whole, np.zeros(1), system.table, np.zeros(1, np.int64)
    )
    with np.errstate(all="ignore"):
        values = [flows.of(step).value[0] for step in system.layout.steps]
    return np.column_stack(np.broadcast_arrays(np.zeros(system.layout.groups), *values)[1:])


def by_group(system: System, states: Floats) -> Floats:
    return states[:, : system.layout.people].reshape(len(states), system.layout.groups, -1)


def carries(system: System) -> Floats:
    """For each slot of a group, whether it carries the infection."""
    return np.asarray(system.layout.slots["carrier"][: system.layout.width])


def _with_carriers(system: System, few: Floats | float, x: Floats, whole: Floats) -> Floats:
    """The states `x` with `few` in each carrier's slot. An empty group gets none, or its I / N would be infinite."""
    living, result = system.layout.living, np.where(carries(system), few, x)
    if system.equations:
        result[:, :, :living] *= whole[:, :, :living].any(axis=2, keepdims=True)
    return result


def _assemble(
    system: System, x: Floats, whole: Floats, times: Floats, table: t.Table, rows: Ints, actual: Floats | None = None
) -> Linearised:
    """Sort the derivatives of every flow into or out of a carrier into the matrices of a `Linearised`.

    `step.tally[1]` says whether a step counts as a new case. With `actual` flows, the derivatives are scaled to match.
    """
    layout, carriers = system.layout, np.flatnonzero(carries(system))
    number = {slot: place for place, slot in enumerate(carriers.tolist())}
    flows = Flows(system, x, whole, times, table, rows)
    varying = system.equations.rates if system.equations else {}
    slopes: list[tuple[Step, int, Floats]] = []
    with np.errstate(all="ignore"):
        for step in (step for step in layout.steps if step.source in number or step.target in number):
            if step.source in number and step.place not in varying and step.channel < 0 and step.partner is None:
                slopes.append((step, step.source, flows.rates[:, :, step.place, None]))
                continue
            flow = flows.of(step)
            if step.source in number:  # its people leave in proportion to themselves, whatever else drives it
                own = _own_slope(flow, step.source)
                if actual is None:  # a flow that is limited only by its source running out has no rate per carrier
                    own = np.where(np.isclose(own, FASTEST_EXIT, rtol=1e-9), np.nan, own)
                flow = Dual(0 * flow.value, {step.source: own})
            if actual is not None:
                flow = _per_carrier(flow, actual[:, :, step.place], whole, step.source in number)
            slopes += [(step, slot, slope) for slot, slope in flow.slopes.items()]

    groups, count, everyone = layout.groups, len(carriers), np.arange(layout.groups)
    coupled = any(step.transfer >= 0 or (slope.shape[2] > 1 and not step.tally[1]) for step, _, slope in slopes)
    if coupled and groups * count > _MOST_COUPLED:
        raise TooLargeError
    blocks, size = (1, groups * count) if coupled else (groups, count)
    entries = sorted({number[step.target] for step, _, _ in slopes if step.tally[1] and step.target in number})
    within = [slope for step, _, slope in slopes if step.source in number or not step.tally[1]]
    leaving, recounted, shedding = np.zeros((3, max(map(len, within), default=1), blocks, size, size))
    births = {-1: np.zeros((len(x), groups, len(entries), groups, count))}

    def add(matrix: Floats, to: int, by: int, slope: Floats, transfer: int = -1) -> None:
        if not coupled:
            matrix[:, :, to, by] += slope[:, :, 0]
        elif slope.shape[2] > 1:
            matrix.reshape(-1, groups, count, groups, count)[:, :, to, :, by] += slope
        else:
            there = everyone if transfer < 0 else np.array(layout.destinations[transfer])
            matrix[:, 0, there * count + to, everyone * count + by] += slope[:, :, 0]

    for step, slot, slope in slopes:
        by, to = number[slot], number.get(-1 if step.target is None else step.target)
        if step.source in number:
            add(leaving, by, by, slope)
        if to is None:
            continue
        if step.source in number:
            add(leaving, to, by, -slope, step.transfer)
        if step.tally[1]:
            channel = CONVERTED if step.source in number else step.channel
            births.setdefault(channel, np.zeros_like(births[-1]))[:, :, entries.index(to), :, by] += across(
                slope, groups
            )
        if step.tally[1] == (step.source in number):
            add(recounted if step.tally[1] else shedding, to, by, slope)
    places = np.array(entries, np.int64)
    return Linearised(
        carriers,
        (everyone[:, None] * count + places).ravel() if coupled else places,
        leaving,
        recounted,
        shedding,
        {c: each.reshape(len(x), groups * len(entries), blocks, size) for c, each in sorted(births.items())},
        {c: _fading(table, rows[0], c, np.resize(carriers, size)) for c in births if c >= 0},
    )


def _own_slope(flow: Dual, slot: int) -> Floats:
    slope = flow.slopes.get(slot, np.zeros((1, 1, 1)))
    return slope if slope.shape[2] == 1 else np.diagonal(slope, axis1=1, axis2=2)[:, :, None]


def _per_carrier(few: Dual, actual: Floats, whole: Floats, is_exit: bool) -> Dual:
    """Scale a flow's slopes so that they account for all of its actual value that would not flow without carriers."""
    slopes = {slot: np.nan_to_num(slope, posinf=1e200).clip(0) for slot, slope in few.slopes.items()}
    expected = sum(
        (
            each[:, :, 0] * whole[:, :, slot] if each.shape[2] == 1 else (each * whole[:, None, :, slot]).sum(axis=2)
            for slot, each in slopes.items()
        ),
        np.zeros_like(actual),
    )
    imported = np.where(few.value > 1e-30, few.value, 0.0)
    known = (expected > 1e-250) & (expected > 1e-9 * imported)
    scale = np.where(known, (actual - imported).clip(0) / expected, 1.0)
    scaled = {slot: slope * scale[:, :, None] for slot, slope in slopes.items()}
    # A flow that begins only above a threshold has no slope to go by, so the carriers that it uses share it evenly.
    unexplained = np.where(expected == 0, (actual - imported).clip(0), 0.0)
    if unexplained.any():
        people = sum((whole[:, :, slot] for slot in slopes), np.zeros_like(actual))
        share = np.where(people > 1e-250, unexplained / people, 0.0)[:, :, None]
        scaled = {slot: slope + across(share, slope.shape[2]) for slot, slope in scaled.items()}
    return Dual(few.value, scaled)


def _fading(table: t.Table, phase: int, channel: int, carriers: Ints) -> tuple[Floats, Floats]:
    """A channel's fading as a mixture of exponentials."""
    law, first, last, _ = table.channels[channel].tolist()
    rate, floor = table.fading[phase, channel]
    everywhere = np.ones(len(carriers))
    if law == t.DECAYING:
        return np.array([floor, 1 - floor]), np.outer([0, rate], everywhere)
    if law not in (t.INFECTION_CLOCK, t.CALENDAR_CLOCK):
        return np.ones(1), np.zeros((1, len(carriers)))
    # n(a) is the integral of e^(−α a u) over u; the fourth power crowds the nodes where it matters.
    points, weights = _QUADRATURE
    ageing = np.isin(carriers, table.terms[first:last]) if law == t.INFECTION_CLOCK else everywhere
    return 2 * weights * ((points + 1) / 2) ** 3, np.outer(rate * ((points + 1) / 2) ** 4, ageing)
