"""A model and its interventions as plain arrays: the reaction table and the schedule that the kernels read.

`system/` builds both from a request. A *kernel* is a function that numba compiles, and since a model is only data, one
kernel serves every model.

The state of a run is one vector, `x`. Its entries are, in order:

1. The people in each *slot*, which is one stage of one compartment in one group.
2. The *tallies*, which are running totals of new infections and of named flows.
3. For the ODE with repeat contacts, the quadrature terms that stand for infection ages (see `ages.py`).
4. The *sink*, a dummy entry. Arrivals come from it, departures go to it, and it tallies flows that nobody counts.
5. The constant 1.
6. The force of infection of each *channel* on each group. A channel is a route of infection whose force is more than
   one slot times a constant, as it is with several groups, a changing population or a nonlinear law.

A *reaction* takes people from one entry to another. With that layout its flow, in people a day, is always

    rates[phase, reaction] × x[first] × x[second]

Recovery is γ × I × 1, and infection is (β / N) × S × I, or a rate × S × a channel's force.

A *phase* is one combination of interventions in force, and has a row in each array of coefficients. A *variant* is the
same model with other parameter values, and each variant has phases of its own. If coefficients vary within a phase, as
with a season, the arrays end in extra rows that `formulas.py` fills with the present values.
"""

from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.kernels.jit import shared

# Unsigned indices spare numba a test for negative ones at every look-up.
_INDEX = np.uint32

# The kinds of reaction. An arrival comes from outside the model, as a birth does. All that are neither infections nor
# arrivals count as progressions.
INFECTION, PROGRESSION, ARRIVAL = range(3)

REACTION = np.dtype(
    [
        ("first", _INDEX),  # the two entries of x that multiply its rate
        ("second", _INDEX),
        ("source", _INDEX),  # the entry that people leave
        ("target", _INDEX),  # the entry that they join
        ("tally", _INDEX),  # the entry that counts them
        ("group", _INDEX),
        ("destination", _INDEX),  # the group of its target
        ("kind", np.int8),
        ("infects", np.bool_),  # whether it counts as a new case
        ("channel", np.int16),  # the channel that drives it, or −1
        ("gain", np.float32),  # the change in the number infectious: −1, 0 or 1
        ("carried", np.float32),  # 1 if it takes an infectious person to another group, and otherwise 0
    ],
    align=True,
)

SLOT = np.dtype(
    [
        ("infectious", np.bool_),
        ("carrier", np.bool_),  # infectious, or on the way to it
        ("regrows", np.bool_),  # whether a fraction of a person here can multiply again in the ODE
        ("rises", np.bool_),  # whether any reaction enters it
        ("falls", np.bool_),  # whether any reaction leaves it
    ]
)

# A channel's *law* is the form of its force of infection. Their order matters: those from INFECTION_CLOCK on fade with
# time. With *repeat contacts* people keep meeting the same others, so their contacts go *stale* (see `rates.py`).
MASS_ACTION = 0  # I / N
DENSITY = 1  # I
SATURATING = 2  # 1 − e^(−reach × I / N), where the reach is the effective number of people met on one outing
INFECTION_CLOCK = 3  # I / N with repeat contacts: each case meets fewer new people as its infection ages
CALENDAR_CLOCK = 4  # I / N with repeat contacts: everyone meets fewer new people as time passes
DECAYING = 5  # I / N, times a factor that decays exponentially to a floor

CHANNEL = np.dtype(
    [
        ("law", np.int64),
        ("first_term", np.int64),  # it infects by the slots in ReactionTable.terms[first_term:last_term]
        ("last_term", np.int64),
        ("force", np.int64),  # the entry of x with its force on the first group; the other groups follow
    ]
)

# Compartments are sorted by name, which fixes the entries and the reactions of a one-group S, I, R model.
I_SLOT, R_SLOT, S_SLOT, CASES_SLOT = range(4)
RECOVERY, CONTAGION = range(2)

NODE_POSITION, NODE_WEIGHT = range(2)  # the rows of `ReactionTable.nodes`
FADING_RATE, FADING_FLOOR = range(2)  # the last axis of `ReactionTable.fading`


class ReactionTable(NamedTuple):
    """A model's structure, and its coefficients in each phase."""

    # The layout of x, and facts about the whole model.
    groups: int
    slots_per_group: int  # the number of slots in each group
    living_slots: int  # how many of those hold living people, and so count towards N; they come first
    recorded: int  # the number of slots and tallies, which are the entries that outputs record
    sink: int  # the sink's index; the entries before it evolve in time, and the constant 1 follows it
    closed: bool  # whether every group keeps its size
    rebounds: bool  # whether infection that has begun to die away can grow again with no intervention
    one_person: float  # the size of one person: 1, or a small amount where the population is given as shares

    # The structure.
    slots: Records  # of SLOT
    reactions: Records  # of REACTION; those with the same source lie together
    # [reaction, recorded entry]: what one event adds to the entry. Only a small model without channels has this filled.
    stoichiometry: Floats
    outcomes: Floats  # [compartment whose peak is wanted, entry]: 1 at its slots, and otherwise 0
    channels: Records  # of CHANNEL
    terms: Ints  # [term]: a slot, counted within its group, by which a channel infects
    quadrature_starts: Ints  # [channel, slot]: where that slot's quadrature terms start in x, or 0 if it has none
    nodes: Floats  # [2, node]: Gauss–Legendre nodes and weights on (0, 1); empty without quadrature terms

    # The coefficients.
    rates: Floats  # [phase, reaction]
    weights: Floats  # [phase, term, group]: the relative infectiousness of the people in a term's slot
    reach: Floats  # [phase, channel, group]: for the law SATURATING
    fading: Floats  # [phase, channel, 2]: the rate of staleness or decay per day, and the floor of the decay
    contacts: Floats  # [matrix, infectious group, susceptible group]
    # [phase, 2 + part]: indices into `contacts`. They give the phase's matrix, the matrix without interventions, and
    # then each part of the matrix that varies with time on its own, such as school contacts.
    contact_indices: Ints

    # The formulas of coefficients that vary with time or state (see `instructions.py`). Most models have none.
    program: Records  # of INSTRUCTION
    first_constant: int  # where the instructions start that are constant within a phase; the inputs come before
    first_timed: int  # where those start that depend on time, but not on the state
    first_stateful: int  # where those start that depend on the state
    stores: Records  # of STORE: which result goes to which coefficient; empty if no coefficient varies
    constants: Floats  # [phase, input, group]
    registers: Floats  # [3, instruction, group]: each one's result, and its lower and upper bounds


# A stop is a time at which every method halts, because something changes then.
STOP = np.dtype(
    [
        ("time", np.float64),
        ("segment", np.int64),  # the segment that holds from then on
        ("move", np.int64),  # the move to make, or −1
        ("count", np.float64),  # the people whom that move takes
        ("reset", np.float64),  # the share of people whose contacts all become new again
    ]
)

# A trigger switches an intervention on when a series passes `above`, and off when it falls under `below`. It acts only
# between the times `start` and `end`.
TRIGGER = np.dtype([("above", np.float64), ("below", np.float64), ("start", np.float64), ("end", np.float64)])

# A move takes people from one compartment to another, as vaccination does. It has a route for each source slot. Some
# of its count may be wasted, as doses are on people who are already immune.
MOVE = np.dtype(
    [
        ("first_route", np.int64),  # its routes are Schedule.routes[first_route:last_route]
        ("last_route", np.int64),
        ("last_wasted", np.int64),  # routes from `last_route` to here use up part of the count, but move nobody
        ("rate", np.float64),  # people a day, for a move that the ODE spreads evenly; otherwise 0
        ("share", np.float64),  # of the source, for a move that has no count; otherwise 0
        ("start", np.float64),
        ("end", np.float64),
        ("every", np.float64),  # the days after which it repeats, or infinity
    ]
)
ROUTE = np.dtype([("source", _INDEX), ("target", _INDEX), ("tally", _INDEX)])

KNOT_TIME, KNOT_SCALE = range(2)  # the columns of `Schedule.knots`
STOPS, SEGMENTS, TRIGGERS, MOVES, ROUTES, KNOTS = range(6)  # the columns of `Schedule.variants`


class Schedule(NamedTuple):
    """When things happen in a run: its outputs, stops, triggers and moves. Times are in days.

    A *segment* is the span between two timed changes of the interventions. The segment and the triggers that are on
    decide the phase. The variants' rows follow one another in every array from `stops` to `knots`.
    """

    duration: float
    times: Floats  # the output times, and then infinity
    stops: Records  # of STOP, in order of time; the last is at infinity
    phases: Ints  # [segment, a number with a bit for each trigger that is on]
    triggers: Records  # of TRIGGER
    watched_slots: Floats  # [trigger, recorded entry]: a trigger's series is a weighted sum of the state …
    watched_flows: Floats  # [trigger, reaction]: … and of the flows
    moves: Records  # of MOVE
    routes: Records  # of ROUTE
    knots: Floats  # [point, 2]: a time and a factor, for each point of the curves by which parameters vary
    variants: Ints  # [variant + 1, 6]: where each variant's rows start in each array


@shared
def variant_of(schedule: Schedule, variant: int) -> Schedule:
    """Give a view of the schedule with only one variant's rows."""
    starts = schedule.variants[variant]
    ends = schedule.variants[variant + 1]
    return Schedule(
        schedule.duration,
        schedule.times,
        schedule.stops[starts[STOPS] : ends[STOPS]],
        schedule.phases[starts[SEGMENTS] : ends[SEGMENTS]],
        schedule.triggers[starts[TRIGGERS] : ends[TRIGGERS]],
        schedule.watched_slots[starts[TRIGGERS] : ends[TRIGGERS]],
        schedule.watched_flows[starts[TRIGGERS] : ends[TRIGGERS]],
        schedule.moves[starts[MOVES] : ends[MOVES]],
        schedule.routes[starts[ROUTES] : ends[ROUTES]],
        schedule.knots[starts[KNOTS] : ends[KNOTS]],
        schedule.variants,
    )
