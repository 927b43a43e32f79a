"""The right-hand side of the ODE: the table's flows, the memory of infection ages, and even moves."""

from typing import NamedTuple

from epigas.kernels.core.ages import carry_memory
from epigas.kernels.core.interventions import movable
from epigas.kernels.core.rates import set_flows
from epigas.kernels.core.state import Run
from epigas.kernels.core.table import INFECTION_CLOCK, Schedule, Table
from epigas.kernels.jit import Floats, Ints, helper, inline

IDLE, FLOWING, DRY = range(3)  # what an even move is doing
_ARRIVING, _CLAIMED, _TRACE, _FED, _TAKEN = range(5)
_MOST_ROUNDS = 2000


class EvenMoves(NamedTuple):
    doing: Ints  # [move]
    by_slot: Floats  # [5, slot]: room to work in


@inline
def _share_arrivals(schedule: Schedule, moves: EvenMoves, change: Floats) -> None:
    """Find how the dry moves share whoever arrives at their sources, where one may feed another.

    Each source is given a trace of people, so small that a move is at full strength once its sources hold one
    unit of it. The traces are raised until as many leave each as arrive, so the moves' order does not matter.
    """
    arriving, claimed, trace = moves.by_slot[_ARRIVING], moves.by_slot[_CLAIMED], moves.by_slot[_TRACE]
    fed, taken = moves.by_slot[_FED], moves.by_slot[_TAKEN]
    for slot in range(len(trace)):
        arriving[slot] = trace[slot] = taken[slot] = 0.0
    for _ in range(_MOST_ROUNDS):
        for slot in range(len(trace)):
            claimed[slot], fed[slot] = 0.0, change[slot]
        for move in range(len(schedule.moves)):
            if moves.doing[move] == DRY:
                pull = schedule.moves[move].rate / max(1.0, movable(schedule, trace, move))
                for index in range(schedule.moves[move].first_route, schedule.moves[move].last_route):
                    route = schedule.routes[index]
                    claimed[route.source] += pull
                    fed[route.target] += pull * trace[route.source]
        shift = total = 0.0
        for slot in range(len(trace)):
            if claimed[slot]:
                shift += abs(fed[slot] - arriving[slot]) + abs(claimed[slot] * trace[slot] - taken[slot])
                arriving[slot], taken[slot] = fed[slot], claimed[slot] * trace[slot]
                total += abs(fed[slot])
        if not shift > 1e-14 * total:
            return
        for slot in range(len(trace)):
            if claimed[slot]:
                trace[slot] = min(max(arriving[slot], 0.0) / claimed[slot], 1e100)


@helper
def _add_even_moves(table: Table, schedule: Schedule, moves: EvenMoves, x: Floats, change: Floats) -> None:
    # A dry move takes whoever flows into its source, so it comes after the others.
    for doing in (FLOWING, DRY):
        shared = doing == FLOWING
        for move in range(len(schedule.moves)):
            if moves.doing[move] != doing:
                continue
            if not shared:
                _share_arrivals(schedule, moves, change)
                shared = True
            supply = x if doing == FLOWING else moves.by_slot[_TRACE]
            held = movable(schedule, supply, move)
            pull = schedule.moves[move].rate / (held if doing == FLOWING else max(1.0, held))
            for index in range(schedule.moves[move].first_route, schedule.moves[move].last_route if held else 0):
                route = schedule.routes[index]
                amount = pull * supply[route.source]
                carry_memory(table, x, change, route.source, route.target, amount)
                change[route.source] -= amount
                change[route.target] += amount
                change[route.tally] += amount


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
