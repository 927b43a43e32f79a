"""The force of infection, and the flow of every reaction, in a given state.

The ODE takes the flows as its derivative, and the stochastic methods take them as the rates of events. A *reaction* is
one transition in one group. Its flow is its rate times two entries of the state vector `x` (see `table.py`), which
holds the people in each *slot*, or stage of a compartment in a group. Infection in SIR is (β / N) × S × I. `x` also
holds a constant 1, so that recovery has the same form: γ × I × 1.

A route of infection that is no such simple product is a *channel*. Its force of infection is first written into `x`,
and its flow is then a rate × S × that force:

    force on group g = fading factor × Σ over groups h of contacts[h, g] × (weighted infectious in h) / N of h

The channel's *law* says which form this takes:

    MASS_ACTION      The fading factor is 1, as it is wherever no other is given below.
    DENSITY          There is no division by N.
    SATURATING       The force becomes 1 − e^(−reach × force), the chance of infection on one outing. The *reach* is the
                     number of people within the contact radius, times the chance of transmission from each.
    DECAYING         The fading factor decays exponentially from 1 to a floor.
    CALENDAR_CLOCK   The fading factor is the population's mean novelty.
    INFECTION_CLOCK  Each infectious person is weighted by their own novelty.

The last two are the model of repeat contacts (Cotton 2020, arXiv:2005.10311), in which people keep meeting the same
others. *Novelty* is the chance that a meeting is with someone new. It falls as the *staleness* α a grows, where α is a
rate per day. On the calendar clock, a is the days since the epidemic began, and on the infection clock it is the days
since the case became infectious. A *reset* is an intervention that puts a back to 0 for a share of the people.

`run.now[0]` is the record of a run's scalars. Its `phase` is the combination of interventions in force, and its `row`
is the row of the table's coefficients to use. The two are equal unless some coefficient varies within a phase, as with
a season. `row` is then an extra row, which `formulas.py` fills with the present values.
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
    """Give a channel's *clock*: the integral of its staleness rate α, or its rate of decay, from day 0 to `time`.

    That is α × time unless an intervention has changed α, so a reading is stored at each change and carried on from.
    """
    now = run.now[0]
    rate = table.fading[now.phase, channel, FADING_RATE]
    return float(run.clocks[channel, CLOCK_READING] + rate * (time - now.clocks_time))


@inline
def fading_factor_at(table: ReactionTable, run: Run, channel: int, time: float) -> float:
    """Give the factor by which decay, or staleness on the calendar clock, scales a channel's force.

    The factor never rises between one timed intervention and the next, so its present value bounds its later ones.
    """
    law = table.channels[channel].law
    if law == DECAYING:
        floor = float(table.fading[run.now[0].phase, channel, FADING_FLOOR])
        return floor + (1 - floor) * math.exp(-read_clock(table, run, channel, time))
    if law != CALENDAR_CLOCK:
        return 1.0
    # An *origin* is a time at which some people's contacts were all new: day 0, and then each reset. After one reset of
    # 30%, for example, 70% of the people have grown stale since day 0 and 30% since the reset. This averages over them.
    reading = read_clock(table, run, channel, time)
    mean_novelty = 0.0
    for origin in range(run.now[0].resets + 1):
        staleness = reading - run.clocks[channel, FIRST_ORIGIN + origin]
        mean_novelty += run.origin_shares[origin] * novelty(staleness)
    return mean_novelty


@inline
def novelty_weighted_people(table: ReactionTable, x: Floats, channel: int, slot: int) -> float:
    """Count the people in a slot. In the ODE on the infection clock, each is weighted by their novelty.

    Novelty is the integral of e^(−α a u) over u from 0 to 1, which is taken by quadrature at a few values of u, the
    *nodes*. For each node, `x` holds the sum of e^(−α a u) over the slot's people (see `ages.py`). An exact stochastic
    run has no nodes. It counts people in full here, and accepts each infection with the novelty of its infector.
    """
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
    for term in range(definition.first_term, definition.last_term):  # There is a term for each slot that infects.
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
    if len(table.stores):  # There is a store for each coefficient that is a formula of time or state.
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
    """Choose the next reaction as Gillespie's direct method does, from a `point` uniform on (0, total flow)."""
    # This counts the cumulative sums that the point has passed. A search that stopped at the first one beyond it would
    # need a branch, which the processor could not predict.
    chosen = 0
    cumulative_flow = 0.0
    for index in range(len(flows) - 1):
        cumulative_flow += flows[index]
        chosen += cumulative_flow <= point
    return chosen & _INDEX_MASK  # This shows the compiler that the index is not negative, which spares a test.
