"""The right-hand side of the ODE, dx/dt, which the Runge–Kutta and implicit integrators call.

The state `x` holds the people in each *slot* (a stage of a compartment in a group), and then running totals called
*tallies* (see `core/table.py`). Its derivative has three parts:

1. The flows of the model's reactions. Most models have nothing else.
2. In the model of repeat contacts, where a case meets fewer new people as its infection ages, the change in the
   *quadrature terms*. Those are extra entries of `x` that stand for the cases' ages (see `core/ages.py`).
3. *Even moves*, which take people from one compartment to another at a constant rate, as a vaccination campaign does.

Most of this file deals with an even move whose source has run dry. It can then take only the people who arrive there,
and may have to share them with other such moves. A move has a *route* from each slot of its source.

Throughout, `change` is the array that receives dx/dt.
"""

from typing import NamedTuple

from epigas.arrays import Floats, Ints
from epigas.kernels.core.ages import carry_quadrature_terms
from epigas.kernels.core.interventions import count_movable, count_recipients
from epigas.kernels.core.rates import set_flows
from epigas.kernels.core.state import Run
from epigas.kernels.core.table import FADING_RATE, INFECTION_CLOCK, NODE_POSITION, ReactionTable, Schedule
from epigas.kernels.jit import helper, inline

# What an even move is doing.
IDLE = 0  # nothing, since the time is outside its dates
FLOWING = 1  # taking people at its full rate
DRY = 2  # taking only those who arrive at its empty source

# The rows of `EvenMoves.by_slot`. They are for `_share_arrivals`, which explains the *trace*.
_PREVIOUS_INFLOW = 0
_DEMAND = 1  # the outflow for each unit of trace
_TRACE = 2
_INFLOW = 3
_PREVIOUS_OUTFLOW = 4
_CHECKPOINT = 5  # the trace at the last checkpoint
_CHECKPOINT_CHANGE = 6  # how much it had changed since the checkpoint before
SHARING_ROWS = 7

# The settings of the iteration in `_share_arrivals`. All are chosen by judgement, and trade time against accuracy.
_MOST_ITERATIONS = 2000
_FLOW_TOLERANCE = 1e-14  # the relative change in the flows at which it has converged; this is near rounding
_UNDAMPED_ITERATIONS = 32  # enough for a chain of moves; only a cycle should need more
_ITERATIONS_PER_CHECKPOINT = 32
_CHECKPOINTS_PER_EXTRAPOLATION = 3  # Aitken's formula needs three values
_LARGEST_TRACE = 1e100  # the trace of a source that fills faster than moves can empty it would otherwise overflow
# A long iteration counts against the run's allowance of steps. Each full block of iterations is charged as some steps.
_ITERATIONS_PER_BLOCK = 256
_STEPS_PER_BLOCK = 32


class EvenMoves(NamedTuple):
    """The state of a run's even moves."""

    activity: Ints  # [move]: IDLE, FLOWING or DRY
    by_slot: Floats  # [SHARING_ROWS, slot]: room to work in


@inline
def _extrapolate_traces(moves: EvenMoves, checkpoint_number: int) -> None:
    """Record the traces at a checkpoint, and at every third one jump towards their limit by Aitken's Δ² method.

    That speeds up `_share_arrivals` where moves form a cycle, since it then converges only geometrically.
    """
    trace = moves.by_slot[_TRACE]
    checkpoint = moves.by_slot[_CHECKPOINT]
    previous_change = moves.by_slot[_CHECKPOINT_CHANGE]
    is_due = checkpoint_number % _CHECKPOINTS_PER_EXTRAPOLATION == 0
    for slot in range(len(trace)):
        change = trace[slot] - checkpoint[slot]
        is_converging = change * previous_change[slot] > 0 and abs(change) < abs(previous_change[slot])
        if is_due and is_converging:
            limit = trace[slot] + change * change / (previous_change[slot] - change)
            # A move is in proportion to the trace only up to 1, so beyond that the trace may no more than double.
            trace[slot] = min(max(limit, 0.0), max(1.0, 2 * trace[slot]))
        checkpoint[slot] = trace[slot]
        previous_change[slot] = change


@inline
def _share_arrivals(schedule: Schedule, moves: EvenMoves, change: Floats) -> int:
    """Find how the dry moves share whoever arrives at their sources, where one move may feed another.

    Each empty source is imagined to hold a vanishingly small *trace* of people. It is measured in units such that a
    move takes people in proportion to the trace, and reaches its full rate once its sources hold one unit. A
    fixed-point iteration raises the traces until each source's outflow equals its inflow, so the order of the moves
    does not matter.

    `change` is dx/dt without the dry moves. The traces are left in `moves`. Returns the number of iterations.
    """
    trace = moves.by_slot[_TRACE]
    demand = moves.by_slot[_DEMAND]
    inflow = moves.by_slot[_INFLOW]
    previous_inflow = moves.by_slot[_PREVIOUS_INFLOW]
    previous_outflow = moves.by_slot[_PREVIOUS_OUTFLOW]
    for slot in range(len(trace)):
        previous_inflow[slot] = trace[slot] = previous_outflow[slot] = 0.0

    for iteration in range(1, _MOST_ITERATIONS):
        # Find the flows that the present traces give.
        for slot in range(len(trace)):
            demand[slot] = 0.0
            inflow[slot] = change[slot]
        for move in range(len(schedule.moves)):
            if moves.activity[move] == DRY:
                rate_per_unit = schedule.moves[move].rate / max(1.0, count_movable(schedule, trace, move))
                for index in range(schedule.moves[move].first_route, schedule.moves[move].last_route):
                    route = schedule.routes[index]
                    demand[route.source] += rate_per_unit
                    inflow[route.target] += rate_per_unit * trace[route.source]

        # Stop if they are those of the iteration before.
        difference = 0.0
        total_inflow = 0.0
        for slot in range(len(trace)):
            if demand[slot]:
                outflow = demand[slot] * trace[slot]
                difference += abs(inflow[slot] - previous_inflow[slot]) + abs(outflow - previous_outflow[slot])
                previous_inflow[slot] = inflow[slot]
                previous_outflow[slot] = outflow
                total_inflow += abs(inflow[slot])
        if not difference > _FLOW_TOLERANCE * total_inflow:
            return iteration

        # Move each trace to where its outflow would match its inflow.
        for slot in range(len(trace)):
            if demand[slot]:
                balanced_trace = min(max(inflow[slot], 0.0) / demand[slot], _LARGEST_TRACE)
                if iteration < _UNDAMPED_ITERATIONS:
                    trace[slot] = balanced_trace
                else:
                    trace[slot] = (trace[slot] + balanced_trace) / 2  # Going halfway damps any oscillation.
        if iteration % _ITERATIONS_PER_CHECKPOINT == 0:
            _extrapolate_traces(moves, iteration // _ITERATIONS_PER_CHECKPOINT)
    return _MOST_ITERATIONS


@inline
def unused_share(schedule: Schedule, moves: EvenMoves, move: int) -> float:
    """Give the share of a dry move's rate that found nobody to move, at the last evaluation of the derivative."""
    return max(0.0, 1 - count_movable(schedule, moves.by_slot[_TRACE], move))


@inline
def _add_move(
    table: ReactionTable,
    schedule: Schedule,
    move: int,
    rate_per_person: float,
    supply: Floats,
    x: Floats,
    change: Floats,
) -> None:
    """Add one move to dx/dt. It takes from each source slot in proportion to supply[slot].

    The supply is the state `x` for a flowing move, and the traces for a dry one.
    """
    for index in range(schedule.moves[move].first_route, schedule.moves[move].last_route):
        route = schedule.routes[index]
        flow = rate_per_person * supply[route.source]
        carry_quadrature_terms(table, x, change, route.source, route.target, flow)
        change[route.source] -= flow
        change[route.target] += flow
        change[route.tally] += flow


@helper
def _add_even_moves(
    table: ReactionTable, schedule: Schedule, run: Run, moves: EvenMoves, x: Floats, change: Floats
) -> None:
    """Add the even moves to dx/dt. The dry ones come last, since they take whoever the others bring."""
    any_dry = False
    for move in range(len(schedule.moves)):
        if moves.activity[move] == DRY:
            any_dry = True
        elif moves.activity[move] == FLOWING:
            # The rate is spread over the source and over any on whom it is wasted, as doses are on the already immune.
            recipients = count_recipients(schedule, x, move)
            if recipients != 0:
                _add_move(table, schedule, move, schedule.moves[move].rate / recipients, x, x, change)
    if not any_dry:
        return

    iterations = _share_arrivals(schedule, moves, change)
    run.now[0].work += iterations // _ITERATIONS_PER_BLOCK * _STEPS_PER_BLOCK
    trace = moves.by_slot[_TRACE]
    for move in range(len(schedule.moves)):
        if moves.activity[move] == DRY:
            units = count_movable(schedule, trace, move)
            if units != 0:
                _add_move(table, schedule, move, schedule.moves[move].rate / max(1.0, units), trace, x, change)


@helper
def _add_infection_ages(table: ReactionTable, run: Run, x: Floats, change: Floats) -> None:
    """Add the change in the quadrature terms to dx/dt. They travel with the people, and decay as infections age."""
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        carry_quadrature_terms(table, x, change, reaction.source, reaction.target, run.flows[index])
    for channel in range(len(table.channels)):
        if table.channels[channel].law != INFECTION_CLOCK:
            continue
        staleness_rate = table.fading[run.now[0].phase, channel, FADING_RATE]
        for first_entry in table.quadrature_starts[channel]:
            if first_entry:  # It is 0 for a slot that has no terms.
                for node in range(table.nodes.shape[1]):
                    decay_rate = staleness_rate * table.nodes[NODE_POSITION, node]
                    change[first_entry + node] -= decay_rate * x[first_entry + node]


@inline
def derivative(
    table: ReactionTable, schedule: Schedule, run: Run, moves: EvenMoves, time: float, x: Floats, change: Floats
) -> float:
    """Fill `change` with dx/dt, and return the sum of the reactions' flows. Both are in people a day."""
    total_flow = set_flows(table, run, x, time)
    for entry in range(table.sink):  # The entries before the sink are those that evolve in time.
        change[entry] = 0.0
    for index in range(len(table.reactions)):
        reaction = table.reactions[index]
        flow = run.flows[index]
        change[reaction.source] -= flow
        change[reaction.target] += flow
        change[reaction.tally] += flow
    if table.nodes.shape[1]:  # The state has quadrature terms.
        _add_infection_ages(table, run, x, change)
    if len(schedule.moves):
        _add_even_moves(table, schedule, run, moves, x, change)
    return total_flow


@helper
def call_derivative(
    table: ReactionTable, schedule: Schedule, run: Run, moves: EvenMoves, time: float, x: Floats, change: Floats
) -> float:
    """Call `derivative` without inlining it, which compiles faster. This is for use outside hot loops."""
    return derivative(table, schedule, run, moves, time, x, change)
