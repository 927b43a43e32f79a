"""The right-hand side of the ODE: the table's flows, the memory of infection ages, and even moves."""

from typing import NamedTuple

from epigas.kernels.core.ages import carry_memory
from epigas.kernels.core.interventions import movable
from epigas.kernels.core.rates import set_flows
from epigas.kernels.core.state import Run
from epigas.kernels.core.table import INFECTION_CLOCK, Schedule, Table
from epigas.kernels.jit import Floats, Ints, helper, inline

IDLE, FLOWING, DRY = range(3)  # what an even move is doing
_SPARE, _PULL = range(2)
_ARRIVING, _CLAIMED = range(2)
_MOST_PASSES = 1000


class EvenMoves(NamedTuple):
    doing: Ints  # [move]
    by_move: Floats  # [2, move]: the rate that a dry move has to spare, and that over what arrives at its sources
    by_slot: Floats  # [2, slot]: the people a day who arrive, and the sum of the pulls on them


@inline
def _carry(table: Table, schedule: Schedule, x: Floats, change: Floats, index: int, amount: float) -> None:
    route = schedule.routes[index]
    carry_memory(table, x, change, route.source, route.target, amount)
    change[route.source] -= amount
    change[route.target] += amount
    change[route.tally] += amount


@inline
def _pass_on_arrivals(table: Table, schedule: Schedule, moves: EvenMoves, x: Floats, change: Floats) -> float:
    """Let all dry moves at once take whoever is arriving at their sources, and return how many a day that is.

    Where they ask for more than arrives, they share it in proportion, so their order does not matter.
    """
    arriving, claimed = moves.by_slot[_ARRIVING], moves.by_slot[_CLAIMED]
    spare, pull = moves.by_move[_SPARE], moves.by_move[_PULL]
    for slot in range(len(arriving)):
        arriving[slot], claimed[slot] = max(change[slot], 0.0), 0.0
    for move in range(len(schedule.moves)):
        supply = movable(schedule, arriving, move)
        pull[move] = spare[move] / supply if spare[move] > 0 and supply > 1e-270 else 0.0
        for index in range(schedule.moves[move].first_route, schedule.moves[move].last_route):
            claimed[schedule.routes[index].source] += pull[move]
    moved = 0.0
    for move in range(len(schedule.moves)):
        for index in range(schedule.moves[move].first_route, schedule.moves[move].last_route):
            source = schedule.routes[index].source
            amount = arriving[source] * pull[move] / max(1.0, claimed[source])
            _carry(table, schedule, x, change, index, amount)
            spare[move] -= amount
            moved += amount
    return moved


@helper
def _add_even_moves(table: Table, schedule: Schedule, moves: EvenMoves, x: Floats, change: Floats) -> None:
    any_dry = False
    for move in range(len(schedule.moves)):
        entry, dry = schedule.moves[move], moves.doing[move] == DRY
        moves.by_move[_SPARE, move] = entry.rate * dry
        any_dry |= dry
        held = movable(schedule, x, move) if moves.doing[move] == FLOWING else 0.0
        for index in range(entry.first_route, entry.last_route if held else 0):
            _carry(table, schedule, x, change, index, entry.rate / held * x[schedule.routes[index].source])
    # One dry move may feed another, so people are passed on until none is left to pass.
    total = 0.0
    for _ in range(_MOST_PASSES * any_dry):
        moved = _pass_on_arrivals(table, schedule, moves, x, change)
        total += moved
        if not moved > 1e-14 * total:
            break


@helper
def _add_memory(table: Table, run: Run, x: Floats, change: Floats) -> None:
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        carry_memory(table, x, change, reaction.source, reaction.target, run.flows[index])
    for channel in range(len(table.channels)):
        if table.channels[channel].law == INFECTION_CLOCK:
            staleness_rate = table.fading[run.now[0].phase, channel, 0]
            for first in table.memory[channel]:
                for node in range(table.nodes.shape[1] if first else 0):
                    change[first + node] -= staleness_rate * table.nodes[0, node] * x[first + node]


@inline
def derivative(
    table: Table, schedule: Schedule, run: Run, moves: EvenMoves, time: float, x: Floats, change: Floats
) -> float:
    """Fill `change` with dx/dt, and return the sum of all flows."""
    total = set_flows(table, run, x, time)
    for entry in range(table.sink):
        change[entry] = 0.0
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        flow = run.flows[index]
        change[reaction.source] -= flow
        change[reaction.target] += flow
        change[reaction.tally] += flow
    if table.nodes.shape[1]:
        _add_memory(table, run, x, change)
    if len(schedule.moves):
        _add_even_moves(table, schedule, moves, x, change)
    return total


@helper
def slope(
    table: Table, schedule: Schedule, run: Run, moves: EvenMoves, time: float, x: Floats, change: Floats
) -> float:
    """`derivative`, for code that is not hot."""
    return derivative(table, schedule, run, moves, time, x, change)
