"""The right-hand side of the ODE: the table's flows, the memory of infection ages, and even moves."""

from typing import NamedTuple

from epigas.arrays import Floats, Ints
from epigas.kernels.core.ages import carry_memory
from epigas.kernels.core.interventions import movable, reachable
from epigas.kernels.core.rates import set_flows
from epigas.kernels.core.state import Run
from epigas.kernels.core.table import INFECTION_CLOCK, Schedule, Table
from epigas.kernels.jit import helper, inline

# An even move takes people at a constant rate from its start to its end. Outside those times it is IDLE. It is DRY
# while its source is empty, and then takes only those who arrive there.
IDLE, FLOWING, DRY = range(3)
_ARRIVING, _CLAIMED, _TRACE, _FED, _TAKEN, _MARK, _STRIDE = range(7)
SHARING_ROWS = 7
_MOST_ROUNDS = 2000
_LAP = 32  # rounds


class EvenMoves(NamedTuple):
    doing: Ints  # [move]
    by_slot: Floats  # [SHARING_ROWS, slot]: room to work in


@inline
def _leap_ahead(moves: EvenMoves, lap: int) -> None:
    """Speed up `_share_arrivals` by Aitken's extrapolation. Where moves form a cycle, it converges geometrically."""
    trace, mark, stride = moves.by_slot[_TRACE], moves.by_slot[_MARK], moves.by_slot[_STRIDE]
    for slot in range(len(trace)):
        step = trace[slot] - mark[slot]
        if lap % 3 == 0 and step * stride[slot] > 0 and abs(step) < abs(stride[slot]):
            limit = trace[slot] + step * step / (stride[slot] - step)
            trace[slot] = min(max(limit, 0.0), max(1.0, 2 * trace[slot]))  # moves are in proportion only up to 1
        mark[slot], stride[slot] = trace[slot], step


@inline
def _share_arrivals(schedule: Schedule, moves: EvenMoves, change: Floats) -> int:
    """Find how the dry moves share whoever arrives at their sources, where one may feed another.

    Each source is given a trace of people, so small that a move is at full strength once its sources hold one
    unit of it. A fixed-point iteration raises the traces until each source's outflow equals its inflow, so the
    moves' order does not matter. Returns the number of iterations.
    """
    arriving, claimed, trace = moves.by_slot[_ARRIVING], moves.by_slot[_CLAIMED], moves.by_slot[_TRACE]
    fed, taken = moves.by_slot[_FED], moves.by_slot[_TAKEN]
    for slot in range(len(trace)):
        arriving[slot] = trace[slot] = taken[slot] = 0.0
    for done in range(1, _MOST_ROUNDS):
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
            return done
        for slot in range(len(trace)):
            if claimed[slot]:
                wanted = min(max(arriving[slot], 0.0) / claimed[slot], 1e100)
                trace[slot] = wanted if done < _LAP else (trace[slot] + wanted) / 2  # damped, against oscillation
        if done % _LAP == 0:
            _leap_ahead(moves, done // _LAP)
    return _MOST_ROUNDS


@inline
def unused_share(schedule: Schedule, moves: EvenMoves, move: int) -> float:
    """The share of a dry move's rate that found nobody to move, at the last evaluation of the derivative."""
    return max(0.0, 1 - movable(schedule, moves.by_slot[_TRACE], move))


@helper
def _add_even_moves(table: Table, schedule: Schedule, run: Run, moves: EvenMoves, x: Floats, change: Floats) -> None:
    # A dry move takes whoever flows into its source, so it comes after the others.
    for doing in (FLOWING, DRY):
        shared = doing == FLOWING
        for move in range(len(schedule.moves)):
            if moves.doing[move] != doing:
                continue
            if not shared:
                run.now[0].work += _share_arrivals(schedule, moves, change) // (8 * _LAP) * _LAP
                shared = True
            supply = x if doing == FLOWING else moves.by_slot[_TRACE]
            held = reachable(schedule, x, move) if doing == FLOWING else movable(schedule, supply, move)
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
        _add_even_moves(table, schedule, run, moves, x, change)
    return total


@helper
def slope(
    table: Table, schedule: Schedule, run: Run, moves: EvenMoves, time: float, x: Floats, change: Floats
) -> float:
    """`derivative` as a call that is not inlined, for use outside hot loops."""
    return derivative(table, schedule, run, moves, time, x, change)
