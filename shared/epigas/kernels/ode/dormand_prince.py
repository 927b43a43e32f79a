"""The explicit Runge–Kutta pair of Dormand and Prince (1980), of orders 5 and 4, with adaptive steps.

It is the method of SciPy's RK45, and has the same dense output of order 4 (Shampine 1986). `explicit.py` uses it for
any model that the faster Taylor method cannot solve, and the tests check that method against it.

It gives up with the status STIFF when it has used its allowance of steps. An implicit method can then carry on from the
state that it leaves.

The state's entries before `table.sink` are those that evolve in time, and the first of those are the people in each
*slot*, or stage of a compartment in a group (see `core/table.py`). `run.now[0]` is the record of a run's scalars. A
*stop* is a time at which the integrator must halt, because an intervention is due or the solve ends.
"""

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.state import INTERRUPTED, OUT_OF_RANGE, STIFF, Run, is_stopped
from epigas.kernels.core.table import ReactionTable, Schedule
from epigas.kernels.jit import inline
from epigas.kernels.ode.derivative import call_derivative, derivative
from epigas.kernels.ode.floors import carrier_error_factor
from epigas.kernels.ode.integration import LARGEST, TOLERANCE, OdeWorkspace, Outputs, accept_step

# The Butcher tableau. Row s weights the slopes of the earlier stages, to give the state at stage s. The last row gives
# the solution itself, so the last slope of one step is the first of the next.
STAGES = 7
_STAGE_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_STAGE_TIMES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])  # as fractions of the step
_FIFTH_ORDER = np.append(_STAGE_WEIGHTS[-1], 0)
_FOURTH_ORDER = np.array([5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40])
_ERROR = _FOURTH_ORDER - _FIFTH_ORDER

# The dense output is a quartic in θ, the fraction of the step. It is the cubic through both ends with their slopes,
# plus Shampine's multiple of θ²(1 − θ)². _DENSE[stage, power − 1] weights a stage's slope for each power of θ.
_DENSE_DEGREE = 4
_FIRST_SLOPE = np.eye(STAGES)[0]
_LAST_SLOPE = np.eye(STAGES)[-1]
_SHAMPINE_TERM = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)
_DENSE = np.column_stack(
    [
        _FIRST_SLOPE,
        3 * _FIFTH_ORDER - 2 * _FIRST_SLOPE - _LAST_SLOPE + _SHAMPINE_TERM,
        _FIRST_SLOPE + _LAST_SLOPE - 2 * _FIFTH_ORDER - 2 * _SHAMPINE_TERM,
        _SHAMPINE_TERM,
    ]
)

# The control of the step's length. These are chosen by judgement, at the sizes customary for this method. Bolder ones
# would have more steps rejected, and more cautious ones would take more steps.
_FIRST_STEP_SHARE = 1e-3  # of the time to the first stop; a poor guess is put right within a few steps
_SAFETY = 0.9  # the next step is this share of the longest that should pass, so that few are rejected
_LEAST_STEP_FACTOR = 0.2  # the limits on the change from one step to the next
_MOST_STEP_FACTOR = 5.0
_MOST_STRETCH = 1.01  # a step is lengthened by up to this factor to reach a stop, rather than leave a sliver

_FOUR_FIFTHS_OF_ONE_BITS = 0x3FF0000000000000 // 5 * 4  # from the float 1.0, read as an integer


@inline
def _rough_fifth_root(value: float) -> float:
    """Give a fifth root within 5%, which is all that the choice of a step needs, and is far quicker than a power.

    A float's bits, read as an integer, are nearly its logarithm plus a constant. So this divides them by 5, and puts
    back the four fifths of the constant that were lost.
    """
    bits = np.float64(value).view(np.int64)
    return float(np.int64(bits // 5 + _FOUR_FIFTHS_OF_ONE_BITS).view(np.float64))


@inline
def _try_step(
    table: ReactionTable, schedule: Schedule, run: Run, workspace: OdeWorkspace, slopes: Floats, step: float
) -> tuple[float, float]:
    """Fill slopes[stage, entry] for a step, given the first stage's. The run stays where it is.

    Returns the largest relative error of any entry, and the total flow at the end of the step.
    """
    trial = run.scratch
    total_flow = 0.0
    for stage in range(1, STAGES):
        # The newest slope is added last and alone, so that the processor can sum the rest without waiting for it.
        newest_weight = step * _STAGE_WEIGHTS[stage, stage - 1]
        for entry in range(table.sink):
            older_slopes = 0.0
            for earlier in range(stage - 1):
                older_slopes += _STAGE_WEIGHTS[stage, earlier] * slopes[earlier, entry]
            trial[entry] = run.x[entry] + step * older_slopes + newest_weight * slopes[stage - 1, entry]
        time = run.now[0].time + _STAGE_TIMES[stage] * step
        total_flow = derivative(table, schedule, run, workspace.moves, time, trial, slopes[stage])

    worst_error = 0.0
    # The *carriers*, who are infectious or on the way to it, may have a larger error once they are dying out for good.
    carrier_factor = carrier_error_factor(table, run)
    for entry in range(table.sink):
        slope_error = 0.0
        for stage in range(STAGES):
            if _ERROR[stage]:  # The compiler unrolls the loop, and this lets it drop the terms that are 0.
                slope_error += _ERROR[stage] * slopes[stage, entry]
        # An entry's floor is the size under which its error is judged absolutely (see `floors.py`).
        size = max(abs(run.x[entry]), abs(trial[entry]), workspace.floors.sizes[entry])
        if entry < len(table.slots) and table.slots[entry].carrier:
            size *= carrier_factor
        error = abs(step * slope_error) / size
        if not error < np.inf:  # This catches NaN too.
            return np.inf, total_flow
        worst_error = max(worst_error, error)
    return worst_error, total_flow


@inline
def _finish_step(table: ReactionTable, workspace: OdeWorkspace, slopes: Floats, step: float) -> None:
    """Write an accepted step's dense output into `workspace.quartic`, and keep its last slope as the next's first."""
    for entry in range(table.sink):
        for power in range(_DENSE_DEGREE):
            weighted_slopes = 0.0
            for stage in range(STAGES):
                if _DENSE[stage, power]:
                    weighted_slopes += _DENSE[stage, power] * slopes[stage, entry]
            workspace.quartic[power, entry] = step * weighted_slopes
        slopes[0, entry] = slopes[STAGES - 1, entry]


@inline
def advance_by_dormand_prince(
    table: ReactionTable,
    schedule: Schedule,
    run: Run,
    workspace: OdeWorkspace,
    outputs: Outputs,
    slopes: Floats,
    stop: float,
) -> None:
    """Integrate a run up to the time `stop`, and write its outputs on the way.

    It returns sooner if the run fails, or if the ODE changes before then, as when a threshold triggers a lockdown.
    """
    now = run.now[0]
    total_flow = call_derivative(table, schedule, run, workspace.moves, now.time, run.x, slopes[0])
    if now.step == 0:  # This is the run's first step.
        now.step = _FIRST_STEP_SHARE * (stop - now.time)
    while now.time < stop:
        if is_stopped(run.control):
            now.status = INTERRUPTED
            return
        now.work += 1
        end = stop if now.time + _MOST_STRETCH * now.step >= stop else now.time + now.step
        step = end - now.time
        if now.work > now.most_work or step <= 0:
            now.status = STIFF
            return

        error, total_flow_at_end = _try_step(table, schedule, run, workspace, slopes, step)
        step_factor = _SAFETY * _rough_fifth_root(TOLERANCE / error)  # The error grows as the step's fifth power.
        next_step = step * min(_MOST_STEP_FACTOR, max(_LEAST_STEP_FACTOR, step_factor))
        if error > TOLERANCE:
            now.step = next_step
            continue
        # A step that was cut short to meet the stop is no reason to shorten the next.
        now.step = max(next_step, now.step) if end == stop else next_step

        # The integral of the total flow, here by the trapezium rule, estimates the events in a stochastic run.
        now.events += step * (total_flow + total_flow_at_end) / 2
        total_flow = total_flow_at_end
        _finish_step(table, workspace, slopes, step)
        must_restart = accept_step(table, schedule, run, workspace, outputs, end)
        if must_restart:
            return
        for slot in range(len(table.slots)):
            if not run.x[slot] < LARGEST:
                now.status = OUT_OF_RANGE
                return
