"""The force of infection, and the flow of every reaction, in a given state.

The ODE takes the flows as its derivative, and the stochastic methods take them as the rates of events. A reaction's
flow is its rate times two entries of the state vector `x` (see `table.py`). Where a route of infection is no such
simple product it is a *channel*, and its force of infection is first written into `x` to be one of the two:

    force on group g = fading factor × Σ over groups h of contacts[h, g] × (weighted infectious in h) / N of h

Transmission may fade by exponential decay, or by repeat contacts (Cotton 2020, arXiv:2005.10311). There, *staleness*
grows with time at the rate α, and *novelty* is the falling chance that a meeting is with someone new.

A *slot* is a stage of a compartment in a group. `run.now[0]` is the record of a run's scalars, and its `row` says which
row of coefficients is in force.
"""

import math

from epigas.arrays import Floats
from epigas.kernels.core.formulas import CURRENT_MATRIX, evaluate_coefficients
from epigas.kernels.core.state import CLOCK_READING, FIRST_ORIGIN, Run
from epigas.kernels.core.table import (
    CALENDAR_CLOCK,
    DECAYING,
    DENSITY,
    FADING_FLOOR,
    FADING_RATE,
    INFECTION_CLOCK,
    NODE_WEIGHT,
    SATURATING,
    ReactionTable,
)
from epigas.kernels.jit import helper, inline

# Masking a reaction's index with this leaves it as it is, since `system/layout.py` allows far fewer than 2²⁴ reactions.
_INDEX_MASK = 0xFFFFFF


@inline
def novelty(staleness: float) -> float:
    """Give Cotton's chance that a meeting is with someone new, (1 − e^(−α a)) / (α a), from the staleness α a."""
    return -math.expm1(-staleness) / staleness if staleness > 0 else 1.0


@inline
def read_clock(table: ReactionTable, run: Run, channel: int, time: float) -> float:
    """Give the integral of a channel's staleness or decay rate up to `time`. Interventions may change that rate."""
    now = run.now[0]
    rate = table.fading[now.phase, channel, FADING_RATE]
    return float(run.clocks[channel, CLOCK_READING] + rate * (time - now.clocks_time))


@inline
def fading_factor_at(table: ReactionTable, run: Run, channel: int, time: float) -> float:
    """Give the factor by which decay, or staleness on the calendar clock, scales a channel's force.

    It never rises between one timed intervention and the next, so its present value is a bound on later ones.
    """
    law = table.channels[channel].law
    if law == DECAYING:
        floor = float(table.fading[run.now[0].phase, channel, FADING_FLOOR])
        return floor + (1 - floor) * math.exp(-read_clock(table, run, channel, time))
    if law != CALENDAR_CLOCK:
        return 1.0
    # Each share of the people has grown stale since its own origin, which is the start or a reset.
    reading = read_clock(table, run, channel, time)
    mean_novelty = 0.0
    for origin in range(run.now[0].resets + 1):
        staleness = reading - run.clocks[channel, FIRST_ORIGIN + origin]
        mean_novelty += run.origin_shares[origin] * novelty(staleness)
    return mean_novelty


@inline
def novelty_weighted_people(table: ReactionTable, x: Floats, channel: int, slot: int) -> float:
    """Count the people in a slot, each weighted by their novelty if the ODE follows infection ages (see `ages.py`)."""
    node_count = table.nodes.shape[1]
    if table.channels[channel].law != INFECTION_CLOCK or node_count == 0:
        return float(x[slot])
    total = 0.0
    for node in range(node_count):
        total += table.nodes[NODE_WEIGHT, node] * x[table.quadrature_starts[channel, slot] + node]
    return total


@inline
def group_size(table: ReactionTable, x: Floats, group: int) -> float:
    """Count the living people in a group, which is its N."""
    size = 0.0
    for slot in range(group * table.slots_per_group, group * table.slots_per_group + table.living_slots):
        size += x[slot]
    return size


@inline
def infection_pressure(
    table: ReactionTable, run: Run, x: Floats, x_for_sizes: Floats, channel: int, group: int
) -> float:
    """Give what one contact with a group adds to a channel's force: I / N, or just I if it is density-dependent.

    I is weighted by infectiousness and read from `x`. N is read from `x_for_sizes`.
    """
    definition = table.channels[channel]
    infectious = 0.0
    for term in range(definition.first_term, definition.last_term):
        people = novelty_weighted_people(table, x, channel, group * table.slots_per_group + table.terms[term])
        infectious += table.weights[run.now[0].row, term, group] * people
    if definition.law == DENSITY or infectious == 0:
        return infectious
    size = group_size(table, x_for_sizes, group)
    return infectious / size if size > 0 else 0.0


@inline
def set_forces_inline(table: ReactionTable, run: Run, x: Floats, x_for_sizes: Floats, time: float) -> None:
    """Write the force of infection of each channel on each group into `x`.

    The groups' sizes are read from `x_for_sizes`, which is usually `x` too. To bound the forces from above, pass an
    upper bound on the state as `x` and a lower one as `x_for_sizes`.
    """
    row = run.now[0].row
    contacts = table.contacts[table.contact_indices[row, CURRENT_MATRIX]]
    for channel in range(len(table.channels)):
        definition = table.channels[channel]
        forces = x[definition.force : definition.force + table.groups]
        forces.fill(0.0)
        fading_factor = fading_factor_at(table, run, channel, time)
        for infecting_group in range(table.groups):
            pressure = fading_factor * infection_pressure(table, run, x, x_for_sizes, channel, infecting_group)
            if pressure != 0:
                contact_rates = contacts[infecting_group]
                for group in range(len(forces)):
                    forces[group] += contact_rates[group] * pressure
        if definition.law == SATURATING:
            for group in range(table.groups):
                forces[group] = -math.expm1(-table.reach[row, channel, group] * forces[group])


@helper
def set_forces(table: ReactionTable, run: Run, x: Floats, x_for_sizes: Floats, time: float) -> None:
    """Call `set_forces_inline` without inlining it, which compiles faster. This is for use outside hot loops."""
    set_forces_inline(table, run, x, x_for_sizes, time)


@inline
def multiply_flows(table: ReactionTable, run: Run, x: Floats) -> float:
    """Fill `run.flows` and return their sum. The coefficients, and the forces in `x`, must be up to date."""
    row = run.now[0].row
    total = 0.0
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        flow = table.rates[row, index] * x[reaction.first] * x[reaction.second]
        run.flows[index] = flow
        total += flow
    return total


@inline
def set_flows(table: ReactionTable, run: Run, x: Floats, time: float) -> float:
    """Fill `run.flows` for the state `x` at `time`, and return their sum. Flows are in people a day."""
    if len(table.stores):  # Some coefficients are formulas of time or state.
        evaluate_coefficients(table, run, x, time)
    return flows_from_row(table, run, x, time)


@inline
def flows_from_row(table: ReactionTable, run: Run, x: Floats, time: float) -> float:
    """Do as `set_flows`, but take the row of coefficients as it stands, without evaluating any formula."""
    if len(table.channels):
        set_forces(table, run, x, x, time)
    return multiply_flows(table, run, x)


@inline
def choose_reaction(flows: Floats, point: float) -> int:
    """Choose the next reaction as Gillespie's direct method does, given a uniform `point` below the flows' sum."""
    # This counts the cumulative sums that the point has passed. A search that stopped at the first one beyond it would
    # need a branch, which the processor could not predict.
    chosen = 0
    cumulative_flow = 0.0
    for index in range(len(flows) - 1):
        cumulative_flow += flows[index]
        chosen += cumulative_flow <= point
    return chosen & _INDEX_MASK  # This shows the compiler that the index is not negative, which spares a test.
