"""The ODE's absolute tolerances, which adapt so that a tiny remnant of infection stays accurate.

An integrator compares its error in each entry of the state with that entry's size. An entry's *floor* is the least size
that it is taken to have, so that below the floor the error is judged absolutely and not relatively.

One fixed floor would not do. Between two waves, the infected may fall to 1e-30 of a person, and their exact amount
then sets the time of the next wave. Such an amount, in a *slot* (a stage of a compartment in a group) from which
infection can regrow, is a *remnant*. It keeps its relative accuracy until it is negligible, near the bottom of the
floats' range, and is then set to 0.

Two kinds of entry keep a higher floor, since relative accuracy in them would need tiny steps for no gain. One is rising
from 0, which it does as a high power of time. The other is small beside the remnant that it flows into.
"""

from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.core.state import Run, count_carriers
from epigas.kernels.core.table import PROGRESSION, ReactionTable, Schedule
from epigas.kernels.jit import helper, inline
from epigas.kernels.ode.derivative import IDLE

# All these numbers are chosen by judgement.
# A remnant of fewer people than this is set to 0. It cannot be much smaller, since floats lose digits under 1e-308, and
# the error allowed in a remnant must stay above that.
NEGLIGIBLE = 1e-280
# Where nothing could revive a remnant, it is followed only down to this share of its size. A smaller share would
# spend more steps on an epidemic that is over.
_SPENT_SHARE = 1e-100
# A floor is this share of one person, or of a smaller amount that the entry matters beside, such as the slot that it
# feeds. A smaller share would follow small entries more accurately, in more steps.
_FLOOR_SHARE = 1e-3
# A slot feeds another if more than this share of the people who progress from it go there, as E feeds I. A smaller
# share would give more slots the higher floor, which saves steps but loosens their accuracy.
_LEAST_FEEDING_SHARE = 0.3
# Infection that cannot rebound is dying out once the infected are under this share of the size from which
# `_SPENT_SHARE` was taken. Their error may then be larger by the factor. Larger values save more steps in the tail of
# an epidemic, and follow the tail less accurately.
_DYING_OUT_SHARE = 0.01
_DYING_OUT_ERROR_FACTOR = 100.0

# How a slot's floor is set.
PLAIN = 0  # it has the usual floor
RISING = 1  # infection could regrow from it, but it is still filling from 0, so it has the usual floor for now
REMNANT = 2  # its floor is negligible, or a share of the slot that it feeds


class Floors(NamedTuple):
    """The floors of one run, and how they are kept up to date."""

    sizes: Floats  # [entry of x]: the floor, in people
    kinds: Ints  # [slot]: PLAIN, RISING or REMNANT
    feeds: Ints  # [slot]: the slot that it feeds and from which infection could regrow, or itself if there is none


@inline
def _follow_remnants(table: ReactionTable, run: Run, floors: Floors) -> None:
    """Set the floors that depend on the present state."""
    for slot in range(len(table.slots)):
        if floors.kinds[slot] == REMNANT:
            fed_slot = floors.feeds[slot]
            share_of_fed = _FLOOR_SHARE * min(table.one_person, run.x[fed_slot]) if fed_slot != slot else 0.0
            floors.sizes[slot] = max(run.now[0].negligible, share_of_fed)

    # In the model of repeat contacts, a slot has *quadrature terms*, extra entries that stand for its people's
    # infection ages (see `core/ages.py`). They matter in proportion to its people.
    node_count = table.nodes.shape[1]
    if node_count == 0:
        return
    for channel in range(len(table.channels)):
        for slot in range(len(table.slots)):
            first_entry = table.quadrature_starts[channel, slot]
            if first_entry:
                for entry in range(first_entry, first_entry + node_count):
                    floors.sizes[entry] = max(floors.sizes[slot], _FLOOR_SHARE * min(table.one_person, run.x[slot]))


@inline
def _find_feeds(table: ReactionTable, run: Run, floors: Floors) -> None:
    """Fill `floors.feeds` from the rates of progression in force. This overwrites `floors.sizes`."""
    rates = table.rates[run.now[0].phase]
    exit_rates = floors.sizes  # Compiled code cannot allocate an array, so this one is borrowed.
    for slot in range(len(table.slots)):
        floors.feeds[slot] = slot
        exit_rates[slot] = 0.0
    if len(table.stores):  # Some rates are formulas, so their shares may change at any time.
        return
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        if reaction.kind == PROGRESSION:
            exit_rates[reaction.source] += rates[index]
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        if reaction.kind != PROGRESSION or reaction.target >= len(table.slots):
            continue
        if rates[index] > _LEAST_FEEDING_SHARE * exit_rates[reaction.source] and table.slots[reaction.target].regrows:
            floors.feeds[reaction.source] = reaction.target


@helper
def set_floors(table: ReactionTable, schedule: Schedule, run: Run, move_activity: Ints, floors: Floors) -> None:
    """Set all floors afresh, as is needed at the start and after any intervention.

    A *move* is an intervention that takes people from one compartment to another, such as a vaccination campaign.
    `move_activity[move]` is IDLE unless the move is under way.
    """
    now = run.now[0]
    now.negligible = max(now.negligible, NEGLIGIBLE)
    _find_feeds(table, run, floors)

    # With less than one person infected, the usual floor shrinks in proportion.
    carriers = count_carriers(table, run.x)  # the infectious, and those on the way to it
    usual_floor = _FLOOR_SHARE * table.one_person
    if carriers > NEGLIGIBLE:
        usual_floor = max(_FLOOR_SHARE * min(table.one_person, carriers), NEGLIGIBLE)
    floors.sizes.fill(usual_floor)

    smallest_remnant = table.one_person
    for slot in range(len(table.slots)):
        size = max(run.x[slot], _FLOOR_SHARE * run.x[floors.feeds[slot]])
        if not table.slots[slot].regrows:
            floors.kinds[slot] = PLAIN
        elif size > now.negligible:
            floors.kinds[slot] = REMNANT
            smallest_remnant = min(smallest_remnant, size)
        else:
            floors.kinds[slot] = RISING

    # A move may take its source right down to 0, where no relative accuracy is possible.
    for move in range(len(schedule.moves)):
        if move_activity[move] != IDLE:
            for index in range(schedule.moves[move].first_route, schedule.moves[move].last_route):
                source = schedule.routes[index].source
                floors.kinds[source] = PLAIN
                floors.sizes[source] = _FLOOR_SHARE * table.one_person

    # Once nothing could revive a remnant, it need not be followed so far down. This is done only once in a run.
    no_interventions_left = schedule.stops[now.stop].time == np.inf and not len(schedule.triggers)
    if no_interventions_left and not table.rebounds and now.negligible == NEGLIGIBLE:
        now.negligible = max(_SPENT_SHARE * smallest_remnant, NEGLIGIBLE)
    _follow_remnants(table, run, floors)


@inline
def _drop_negligible(table: ReactionTable, run: Run) -> None:
    """Set all negligible remnants to 0 together, with their quadrature terms.

    A remnant that was left behind would be far below any floor, where rounding errors could grow into a false epidemic.
    """
    for slot in range(len(table.slots)):
        if table.slots[slot].regrows and run.x[slot] <= run.now[0].negligible:
            run.x[slot] = 0.0
            for channel in range(len(table.channels)):
                first_entry = table.quadrature_starts[channel, slot]
                if first_entry:
                    for entry in range(first_entry, first_entry + table.nodes.shape[1]):
                        run.x[entry] = 0.0


@inline
def update_floors(table: ReactionTable, run: Run, slopes: Floats, floors: Floors) -> bool:
    """Bring the floors up to date after a step. Returns True if a remnant has become negligible, and was set to 0.

    `slopes[slot]` has the sign of each slot's derivative at the start of the step.
    """
    now = run.now[0]
    underflowed = False
    for slot in range(len(table.slots)):
        if floors.kinds[slot] == RISING:
            # It has finished rising from 0 once it passes its floor, or turns down.
            if run.x[slot] > now.negligible and (run.x[slot] > floors.sizes[slot] or slopes[slot] < 0):
                floors.kinds[slot] = REMNANT
        elif floors.kinds[slot] == REMNANT and max(run.x[slot], floors.sizes[slot]) <= now.negligible:
            underflowed = True
    if underflowed:
        _drop_negligible(table, run)
    _follow_remnants(table, run, floors)
    now.underflowed |= underflowed
    return underflowed


@inline
def carrier_error_factor(table: ReactionTable, run: Run) -> float:
    """Give the factor on the error that is allowed in the infected, which is 1 until they are dying out for good."""
    # Where infection cannot rebound, `set_floors` has raised `negligible` to _SPENT_SHARE of the smallest remnant.
    threshold = _DYING_OUT_SHARE * run.now[0].negligible
    cannot_rebound = threshold > NEGLIGIBLE
    are_few = count_carriers(table, run.x) * _SPENT_SHARE < threshold
    return _DYING_OUT_ERROR_FACTOR if are_few and cannot_rebound else 1.0
