"""The transition table that the ODE, exact and binomial kernels all read.

One vector `x` holds, in order: the people in each slot (a stage of a compartment in a group), tallies
of infections and named flows, the ODE's memory of infection ages, a sink, the constant 1, and the
force of each channel on each group. A reaction's flow is then always

    rates[phase, reaction] × x[first] × x[second]

A phase is the set of coefficients in force under one combination of interventions; runs with different
parameters have different phases. `formulas.py` has the coefficients that vary within one. A channel is an
infection whose force is more than one slot times a constant.
"""

from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.kernels.jit import shared

# Unsigned indices spare numba a test for negative ones at every look-up.
_INDEX = np.uint32

INFECTION, PROGRESSION, ARRIVAL = range(3)
REACTION = np.dtype(
    [
        ("first", _INDEX),
        ("second", _INDEX),
        ("source", _INDEX),
        ("target", _INDEX),
        ("tally", _INDEX),
        ("group", _INDEX),
        ("destination", _INDEX),  # the group of its target
        ("kind", np.int8),
        ("infects", np.bool_),
        ("channel", np.int16),
        ("gain", np.float32),  # the change in the number infectious
        ("carried", np.float32),  # 1 if it takes an infectious person to another group
    ],
    align=True,
)

SLOT = np.dtype(
    [
        ("infectious", np.bool_),
        ("carrier", np.bool_),  # infectious, or on the way to it
        ("regrows", np.bool_),  # whether a fraction of a person here can multiply again
        ("rises", np.bool_),  # whether any reaction enters it
        ("falls", np.bool_),  # whether any reaction leaves it
    ]
)

# The laws of infection. The order matters: those from INFECTION_CLOCK on fade with time.
MASS_ACTION, DENSITY, SATURATING, INFECTION_CLOCK, CALENDAR_CLOCK, DECAYING = range(6)
CHANNEL = np.dtype([("law", np.int64), ("first_term", np.int64), ("last_term", np.int64), ("force", np.int64)])

# Compartments are sorted by name, which fixes the slots and reactions of a one-group S, I, R model.
I_SLOT, R_SLOT, S_SLOT, CASES_SLOT = range(4)
RECOVERY, CONTAGION = range(2)


class Table(NamedTuple):
    groups: int
    width: int  # slots in each group
    living: int  # the first of them, which hold living people
    recorded: int  # slots and tallies
    sink: int  # where people who leave go; everything before it evolves in time
    closed: bool  # whether every group keeps its size
    rebounds: bool  # whether infection that has begun to die away can grow again with no intervention
    person: float  # 1, or a small amount where the population is given as shares
    slots: Records
    reactions: Records  # those of one source lie together
    changes: Floats  # [reaction, recorded slot]: what each does, for small tables without channels; else empty
    outcomes: Floats  # [compartment whose peak is wanted, entry]: 1 at its slots
    channels: Records
    terms: Ints  # the slots, within a group, by which each channel infects
    memory: Ints  # [channel, slot]: where that slot's quadrature of infection ages starts in x, or 0
    nodes: Floats  # [2, node]: Gauss–Legendre nodes and weights on (0, 1)
    rates: Floats  # [phase, reaction]
    weights: Floats  # [phase, term, group]
    reach: Floats  # [phase, channel, group]
    fading: Floats  # [phase, channel, 2]: the staleness or decay rate, and the floor
    contacts: Floats  # [pattern, infectious group, susceptible group]
    patterns: Ints  # [phase, 2 + part]: its contact pattern, the unchanged one, and those of its varying parts
    program: Records  # empty unless some coefficient varies with time or state
    first_constant: int
    first_timed: int
    first_stateful: int
    stores: Records
    constants: Floats  # [phase, leaf, group]
    registers: Floats  # [3, instruction, group]: values, and their lower and upper bounds


STOP = np.dtype(
    [
        ("time", np.float64),
        ("segment", np.int64),
        ("move", np.int64),  # −1 for none
        ("count", np.float64),
        ("reset", np.float64),
    ]
)
TRIGGER = np.dtype([("above", np.float64), ("below", np.float64), ("start", np.float64), ("end", np.float64)])
MOVE = np.dtype(
    [
        ("first_route", np.int64),
        ("last_route", np.int64),
        ("last_wasted", np.int64),  # routes from `last_route` to here use up part of the count, but move nobody
        ("rate", np.float64),  # people a day, for a move that the ODE spreads evenly
        ("share", np.float64),  # of the source, for a move that has no count
        ("start", np.float64),
        ("end", np.float64),
        ("every", np.float64),
    ]
)
ROUTE = np.dtype([("source", _INDEX), ("target", _INDEX), ("tally", _INDEX)])


STOPS, SEGMENTS, TRIGGERS, MOVES, ROUTES, KNOTS = range(6)  # the columns of `Schedule.variants`


class Schedule(NamedTuple):
    """When things happen in a run: outputs, stops (times at which every method halts), triggers and moves.

    A segment is the span between two timed changes. Runs with different parameters have a variant each, and the
    variants' rows follow one another in every array from `stops` to `knots`.
    """

    duration: float
    times: Floats  # the output times, then infinity
    stops: Records  # in order of time; the last is at infinity
    phases: Ints  # [segment, bits of the triggers that are on]
    triggers: Records
    watched_slots: Floats  # [trigger, recorded slot]: a trigger's series is linear in the state …
    watched_flows: Floats  # [trigger, reaction]: … and in the flows
    moves: Records
    routes: Records
    knots: Floats  # [point of any curve, 2]: its time and its scale
    variants: Ints  # [variant + 1, 6]: where each variant's rows start


@shared
def variant_of(schedule: Schedule, variant: int) -> Schedule:
    first, last = schedule.variants[variant], schedule.variants[variant + 1]
    return Schedule(
        schedule.duration,
        schedule.times,
        schedule.stops[first[STOPS] : last[STOPS]],
        schedule.phases[first[SEGMENTS] : last[SEGMENTS]],
        schedule.triggers[first[TRIGGERS] : last[TRIGGERS]],
        schedule.watched_slots[first[TRIGGERS] : last[TRIGGERS]],
        schedule.watched_flows[first[TRIGGERS] : last[TRIGGERS]],
        schedule.moves[first[MOVES] : last[MOVES]],
        schedule.routes[first[ROUTES] : last[ROUTES]],
        schedule.knots[first[KNOTS] : last[KNOTS]],
        schedule.variants,
    )
