"""Infection ages, for repeat contacts: one by one in exact runs, and by quadrature in the ODE.

Ages are followed one by one only for the built-in model, which has one channel and one infectious slot.
"""

import math

from epigas.arrays import Floats
from epigas.kernels.core.random import below, uniform
from epigas.kernels.core.rates import clock, novelty, pressure
from epigas.kernels.core.state import Run
from epigas.kernels.core.table import Table
from epigas.kernels.jit import helper


@helper
def carry_ages(table: Table, run: Run, source: int, target: int, count: float) -> None:
    """Keep the list of ages in step with `count` people who are about to change slots."""
    leaves = source < len(table.slots) and table.slots[source].infectious
    enters = target < len(table.slots) and table.slots[target].infectious
    for person in range(int(count) * (leaves or enters)):
        age = clock(table, run, 0, run.now[0].time)
        if leaves:
            first, left = run.first_age[source // table.width], int(run.x[source]) - person
            chosen = first + below(run.stream, left)
            age, run.ages[chosen] = run.ages[chosen], run.ages[first + left - 1]
        if enters:
            run.ages[run.first_age[target // table.width] + int(run.x[target]) + person] = age


@helper
def infector_novelty(table: Table, run: Run, group: int) -> float:
    """Draw who met a person of this group, and give the chance that the meeting is a new one."""
    left = uniform(run.stream) * run.x[table.channels[0].force + group]
    chosen = 0
    for source in range(table.groups):
        contacts = table.contacts[table.patterns[run.now[0].row, 0], source, group]
        share = contacts * pressure(table, run, run.x, run.x, 0, source)
        if share > 0 and left >= 0:
            chosen = source
        left -= share
    person = below(run.stream, run.x[chosen * table.width + table.terms[0]])
    return novelty(clock(table, run, 0, run.now[0].time) - run.ages[run.first_age[chosen] + person])


@helper
def carry_memory(table: Table, x: Floats, change: Floats, source: int, target: int, amount: float) -> None:
    """Add to `change` the quadrature terms that go with `amount` people. Newcomers have age 0."""
    for channel in range(len(table.channels)):
        old = table.memory[channel, source] if source < len(table.slots) else 0
        new = table.memory[channel, target] if target < len(table.slots) else 0
        if not (old or new) or amount == 0:
            continue
        for node in range(table.nodes.shape[1]):
            carried = amount
            if old:
                kept = x[old + node] / x[source]
                carried *= kept if math.isfinite(kept) else 1.0
                change[old + node] -= carried
            if new:
                change[new + node] += carried


@helper
def reset_novelty(table: Table, run: Run, share: float) -> None:
    """Restart the novelty clock of a share of people, whichever way it is kept."""
    now = run.now[0]
    now.resets += 1
    for origin in range(now.resets):
        run.shares[origin] *= 1 - share
    run.shares[now.resets] = share
    for channel in range(len(table.channels)):
        run.clocks[channel, 1 + now.resets] = clock(table, run, channel, now.time)
        for slot in range(len(table.slots)):
            first = table.memory[channel, slot]
            if first:
                for place in range(first, first + table.nodes.shape[1]):
                    run.x[place] += share * (run.x[slot] - run.x[place])
    if len(run.ages):
        for group in range(table.groups):
            for person in range(int(run.x[group * table.width + table.terms[0]])):
                if uniform(run.side) < share:
                    run.ages[run.first_age[group] + person] = run.clocks[0, 1 + now.resets]
