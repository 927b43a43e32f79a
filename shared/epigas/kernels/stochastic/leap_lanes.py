"""The arithmetic of one binomial step, or *leap*, for many runs at once.

Each run has a *lane*, which is its index on the last axis of every array here. `step_lanes.py` decides which runs are
in lanes at each step, and calls `find_flows` and then `leap`. Those do the arithmetic of `core/rates.py` and
`binomial.py` in the same order, so that a run is the very same in a lane as alone. `binomial.py` explains the method.

A reaction takes people from one *slot* (a stage of a compartment in a group) to another, and its *flow* is its expected
events a day. The loops over lanes are innermost and have no `if` statements, so that LLVM turns them into vector
instructions. A lane with no run has no people, so it draws no random numbers. `core/table.py` describes the reaction
table, which is the model as arrays.
"""

from typing import NamedTuple

from epigas.arrays import Floats
from epigas.kernels.core import random
from epigas.kernels.core.elementary import chance_of
from epigas.kernels.core.state import first_outcome_level
from epigas.kernels.core.table import ARRIVAL, DENSITY, INFECTION, ReactionTable
from epigas.kernels.jit import helper, inline
from epigas.kernels.stochastic.binomial import end_of_exits
from epigas.kernels.stochastic.binomial_lanes import CHANCE, DRAWN, LANES, TRIALS, Draws, draw_binomials

SCRATCH_ROWS = 6  # as many as `_draw_competing_exits` needs


class StepLanes(NamedTuple):
    """The lanes' workspace. If lanes are not used, the arrays from `x` to `peaks` have none."""

    x: Floats  # [entry, lane]: the state, as in `Run.x`
    rates: Floats  # [reaction, lane]
    weights: Floats  # [term, group, lane]: how infectious each slot is that adds to a force of infection
    flows: Floats  # [reaction, lane]; a leap replaces each with the number of events that it draws
    peaks: Floats  # [level, 2, lane]: the height and the time, as in `Run.peaks`
    joins_at: Floats  # [lane]: the time at which a waiting run joins its lane; infinite if none waits
    leaves_by: Floats  # [lane]: the run must leave before a step that would end after this time
    is_busy: Floats  # [lane]: 1 while a run is in the lane, and otherwise 0
    steps_taken: Floats  # [lane]: since the run joined
    scratch: Floats  # [SCRATCH_ROWS, lane], which holds nothing from one function to the next
    draws: Draws


@inline
def add_scaled(totals: Floats, values: Floats, factor: float) -> None:
    """Add factor × values[lane] to totals[lane], in every lane."""
    for lane in range(LANES):
        totals[lane] += factor * values[lane]


@inline
def _find_forces(table: ReactionTable, lanes: StepLanes, contact_pattern: int) -> None:
    """Write the force of infection on each group into the state, for each *channel*, or route of infection.

    `contact_pattern` is the index of the contact matrix, which all lanes share.
    """
    x = lanes.x
    pressure = lanes.scratch[0]  # what one contact with a group adds to the force
    group_size = lanes.scratch[1]
    for channel in table.channels:
        x[channel.force : channel.force + table.groups].fill(0.0)
        for source_group in range(table.groups):
            first_slot = source_group * table.slots_per_group
            pressure.fill(0.0)
            for term in range(channel.first_term, channel.last_term):
                weights = lanes.weights[term, source_group]
                infectious = x[first_slot + table.terms[term]]
                for lane in range(LANES):
                    pressure[lane] += weights[lane] * infectious[lane]
            if channel.law != DENSITY:  # transmission is frequency-dependent, and so divides by the group's size
                group_size.fill(0.0)
                for slot in range(first_slot, first_slot + table.living_slots):
                    add_scaled(group_size, x[slot], 1.0)
                for lane in range(LANES):
                    pressure[lane] = pressure[lane] / group_size[lane] if group_size[lane] > 0 else 0.0
            for group in range(table.groups):
                add_scaled(x[channel.force + group], pressure, table.contacts[contact_pattern, source_group, group])


@inline
def find_flows(table: ReactionTable, lanes: StepLanes, contact_pattern: int) -> None:
    """Fill `lanes.flows`. Each is the reaction's rate times two entries of the state, such as S and a force."""
    _find_forces(table, lanes, contact_pattern)
    for index in range(len(table.reactions)):
        flows = lanes.flows[index]
        rates = lanes.rates[index]
        first_factor = lanes.x[table.reactions[index].first]
        second_factor = lanes.x[table.reactions[index].second]
        for lane in range(LANES):
            flows[lane] = rates[lane] * first_factor[lane] * second_factor[lane]


@inline
def _draw_into(lanes: StepLanes, events: Floats) -> None:
    """Draw the binomials that have been set up in `lanes.draws`, and copy them to events[lane]."""
    draw_binomials(lanes.draws)
    for lane in range(LANES):
        events[lane] = lanes.draws.numbers[DRAWN + lane]


@inline
def _draw_lone_reaction(table: ReactionTable, lanes: StepLanes, reaction_index: int, days: float) -> None:
    """Draw the events of an arrival (such as births), or of a reaction that is the only exit from its slot."""
    numbers = lanes.draws.numbers
    flows = lanes.flows[reaction_index]
    reaction = table.reactions[reaction_index]
    if reaction.kind == ARRIVAL:  # a Poisson count, which is drawn as a binomial with very many trials
        for lane in range(LANES):
            numbers[TRIALS + lane] = random.POISSON_TRIALS
            numbers[CHANCE + lane] = flows[lane] * days / random.POISSON_TRIALS
    else:
        people = lanes.x[reaction.source]
        for lane in range(LANES):
            numbers[TRIALS + lane] = people[lane]
            numbers[CHANCE + lane] = flows[lane] * days / max(people[lane], 1.0)  # an empty slot gives 0, and not NaN
        if reaction.kind == INFECTION:
            for lane in range(LANES):
                numbers[CHANCE + lane] = chance_of(numbers[CHANCE + lane])
    _draw_into(lanes, flows)


@inline
def _draw_competing_exits(table: ReactionTable, lanes: StepLanes, first: int, end: int, days: float) -> None:
    """Draw how many people leave one slot by each of the reactions `first` to `end` − 1, as `binomial.py` does."""
    numbers = lanes.draws.numbers
    people = lanes.scratch[0]
    infection_hazard = lanes.scratch[1]
    progression_hazard = lanes.scratch[2]
    infection_factor = lanes.scratch[3]
    progression_factor = lanes.scratch[4]
    chance_left = lanes.scratch[5]

    # Each flow becomes a hazard: one person's rate, times the length of the step.
    source = lanes.x[table.reactions[first].source]
    for lane in range(LANES):
        people[lane] = source[lane]
        infection_hazard[lane] = 0.0
        progression_hazard[lane] = 0.0
    for index in range(first, end):
        hazards = lanes.flows[index]
        for lane in range(LANES):
            hazards[lane] = hazards[lane] * days / max(people[lane], 1.0)
        add_scaled(infection_hazard if table.reactions[index].kind == INFECTION else progression_hazard, hazards, 1.0)

    # These factors turn hazards into chances. Only those who do not progress can be infected.
    for lane in range(LANES):
        infection = infection_hazard[lane]
        progression = progression_hazard[lane]
        factor = max(0.0, 1 - progression) * chance_of(infection) / infection
        infection_factor[lane] = factor if infection > 0 else 0.0
        progression_factor[lane] = 1 / max(1.0, progression)

    # The multinomial is drawn as a series of binomials, each among the people who took none of the earlier exits.
    chance_left.fill(1.0)
    for index in range(first, end):
        hazards = lanes.flows[index]
        factors = infection_factor if table.reactions[index].kind == INFECTION else progression_factor
        for lane in range(LANES):
            chance = hazards[lane] * factors[lane]
            numbers[TRIALS + lane] = people[lane]
            numbers[CHANCE + lane] = chance / max(chance_left[lane], chance) if chance > 0 else 0.0
            chance_left[lane] -= chance
        leavers = lanes.flows[index]
        _draw_into(lanes, leavers)
        add_scaled(people, leavers, -1.0)


@inline
def _note_peaks(table: ReactionTable, lanes: StepLanes, time: float) -> None:
    """Update the peak of each *level*, which is a count whose peak is followed.

    The levels are the total infectious, then each group's if there are several, and then each *outcome*, which is a
    compartment whose peak the request asks for.
    """
    count = lanes.scratch[0]
    for level in range(len(lanes.peaks)):
        outcome = level - first_outcome_level(table)
        is_outcome = outcome >= 0
        first_slot = 0
        end_slot = len(table.slots)
        if level > 0 and not is_outcome:
            first_slot = (level - 1) * table.slots_per_group
            end_slot = level * table.slots_per_group
        count.fill(0.0)
        for slot in range(first_slot, end_slot):
            is_counted = table.outcomes[outcome, slot] > 0 if is_outcome else table.slots[slot].infectious
            if is_counted:
                add_scaled(count, lanes.x[slot], 1.0)
        heights = lanes.peaks[level, 0]
        times = lanes.peaks[level, 1]
        for lane in range(LANES):
            times[lane] = time if count[lane] > heights[lane] else times[lane]
            heights[lane] = max(heights[lane], count[lane])


@helper
def leap(table: ReactionTable, lanes: StepLanes, start_time: float, end_time: float) -> None:
    """Take one step in every lane, at the flows in `lanes.flows`. Nobody moves until every count has been drawn."""
    days = end_time - start_time
    first = 0
    while first < len(table.reactions):
        end = end_of_exits(table, first)
        if end == first + 1:
            _draw_lone_reaction(table, lanes, first, days)
        else:
            _draw_competing_exits(table, lanes, first, end, days)
        first = end
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        events = lanes.flows[index]
        add_scaled(lanes.x[reaction.source], events, -1.0)
        add_scaled(lanes.x[reaction.target], events, 1.0)
        add_scaled(lanes.x[reaction.tally], events, 1.0)
    add_scaled(lanes.steps_taken, lanes.is_busy, 1.0)
    _note_peaks(table, lanes, end_time)
