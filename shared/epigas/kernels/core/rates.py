"""The flow of every reaction in a given state."""

import math

from epigas.arrays import Floats
from epigas.kernels.core.formulas import evaluate
from epigas.kernels.core.state import Run
from epigas.kernels.core.table import CALENDAR_CLOCK, DECAYING, DENSITY, INFECTION_CLOCK, SATURATING, Table
from epigas.kernels.jit import helper, inline


@inline
def novelty(staleness: float) -> float:
    """Cotton's chance that a meeting is with someone new, (1 − e^(−α a)) / (α a)."""
    return -math.expm1(-staleness) / staleness if staleness > 0 else 1.0


@inline
def clock(table: Table, run: Run, channel: int, time: float) -> float:
    """The integral of a channel's staleness or decay rate up to `time`."""
    now = run.now[0]
    return float(run.clocks[channel, 0] + table.fading[now.phase, channel, 0] * (time - now.since))


@inline
def fade(table: Table, run: Run, channel: int, time: float) -> float:
    """The factor by which decay, or staleness on the calendar clock, scales a channel. It never rises between stops."""
    law = table.channels[channel].law
    if law == DECAYING:
        floor = float(table.fading[run.now[0].phase, channel, 1])
        return floor + (1 - floor) * math.exp(-clock(table, run, channel, time))
    if law != CALENDAR_CLOCK:
        return 1.0
    staleness = clock(table, run, channel, time)
    factor = 0.0
    for origin in range(run.now[0].resets + 1):
        factor += run.shares[origin] * novelty(staleness - run.clocks[channel, 1 + origin])
    return factor


@inline
def fresh_people(table: Table, x: Floats, channel: int, slot: int) -> float:
    """The people in a slot, each weighted by the novelty of their meetings if the ODE follows that."""
    if table.channels[channel].law != INFECTION_CLOCK or table.nodes.shape[1] == 0:
        return float(x[slot])
    total = 0.0
    for node in range(table.nodes.shape[1]):
        total += table.nodes[1, node] * x[table.memory[channel, slot] + node]
    return total


@inline
def group_size(table: Table, x: Floats, group: int) -> float:
    size = 0.0
    for slot in range(group * table.width, group * table.width + table.living):
        size += x[slot]
    return size


@inline
def pressure(table: Table, run: Run, x: Floats, sizes: Floats, channel: int, group: int) -> float:
    """What one contact with a group contributes to a channel; `sizes` is the state that gives N."""
    entry = table.channels[channel]
    total = 0.0
    for term in range(entry.first_term, entry.last_term):
        people = fresh_people(table, x, channel, group * table.width + table.terms[term])
        total += table.weights[run.now[0].row, term, group] * people
    if entry.law == DENSITY or total == 0:
        return total
    size = group_size(table, sizes, group)
    return total / size if size > 0 else 0.0


@inline
def find_forces(table: Table, run: Run, x: Floats, sizes: Floats, time: float) -> None:
    """Write the force of each channel on each group into `x`."""
    row = run.now[0].row
    contacts = table.contacts[table.patterns[row, 0]]
    for channel in range(len(table.channels)):
        entry = table.channels[channel]
        force = x[entry.force : entry.force + table.groups]
        force.fill(0.0)
        factor = fade(table, run, channel, time)
        for source in range(table.groups):
            push = factor * pressure(table, run, x, sizes, channel, source)
            if push != 0:
                met = contacts[source]
                for group in range(len(force)):
                    force[group] += met[group] * push
        if entry.law == SATURATING:
            for group in range(table.groups):
                force[group] = -math.expm1(-table.reach[row, channel, group] * force[group])


@helper
def set_forces(table: Table, run: Run, x: Floats, sizes: Floats, time: float) -> None:
    """`find_forces` as a call that is not inlined, for use outside hot loops."""
    find_forces(table, run, x, sizes, time)


@inline
def multiply_flows(table: Table, run: Run, x: Floats) -> float:
    row = run.now[0].row
    total = 0.0
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        flow = table.rates[row, index] * x[reaction.first] * x[reaction.second]
        run.flows[index] = flow
        total += flow
    return total


@inline
def set_flows(table: Table, run: Run, x: Floats, time: float) -> float:
    """Fill `run.flows`, and return their sum."""
    if len(table.stores):
        evaluate(table, run, x, time)
    return flows_from_row(table, run, x, time)


@inline
def flows_from_row(table: Table, run: Run, x: Floats, time: float) -> float:
    """As `set_flows`, but with the coefficients already in `now.row`, which are not evaluated again."""
    if len(table.channels):
        set_forces(table, run, x, x, time)
    return multiply_flows(table, run, x)


@inline
def choose(flows: Floats, point: float) -> int:
    """The reaction in whose interval of the cumulative flows `point` lies, found without a branch."""
    chosen = 0
    passed = 0.0
    for index in range(len(flows) - 1):
        passed += flows[index]
        chosen += passed <= point
    return chosen & 0xFFFFFF  # shows the compiler that it is not negative
