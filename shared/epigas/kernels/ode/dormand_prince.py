"""Dormand and Prince's explicit pair of orders 5 and 4, with dense output of order 4.

It gives up with the status STIFF when it has used its allowance of steps; an implicit method can carry
on from the state that it leaves.
"""

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.state import INTERRUPTED, OUT_OF_RANGE, STIFF, Run, is_stopped
from epigas.kernels.core.table import Schedule, Table
from epigas.kernels.jit import inline
from epigas.kernels.ode.derivative import derivative, slope
from epigas.kernels.ode.floors import leeway
from epigas.kernels.ode.integration import LARGEST, TOLERANCE, Integration, Outputs, absorb

STAGES = 7
# Row s weights the earlier slopes for stage s; the last row is the solution itself.
_WEIGHTS = np.array(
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
_TIMES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_FIFTH = np.append(_WEIGHTS[-1], 0)
_ERROR = np.array([5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40]) - _FIFTH
# The dense output is the cubic through both ends and their slopes, plus Shampine's multiple of θ²(1 − θ)².
_FIRST, _LAST = np.eye(STAGES)[[0, -1]]
_BULGE = np.array(
    [
        *(-12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072),
        *(701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423),
    ]
)
_DENSE = np.column_stack(
    [_FIRST, 3 * _FIFTH - 2 * _FIRST - _LAST + _BULGE, _FIRST + _LAST - 2 * _FIFTH - 2 * _BULGE, _BULGE]
)
_FOUR_FIFTHS_OF_ONE = 0x3FF0000000000000 // 5 * 4


@inline
def _fifth_root(value: float) -> float:
    """Within 5%, which is all that the choice of a step needs. A float's bits are nearly its logarithm."""
    return float(np.int64(np.float64(value).view(np.int64) // 5 + _FOUR_FIFTHS_OF_ONE).view(np.float64))


@inline
def _try_step(
    table: Table, schedule: Schedule, run: Run, work: Integration, slopes: Floats, span: float
) -> tuple[float, float]:
    """The relative error of a step, and the total flow at its end."""
    trial = run.scratch
    total = 0.0
    for stage in range(1, STAGES):
        # The newest slope comes last and alone, so that the rest of the sum need not wait for it.
        newest = span * _WEIGHTS[stage, stage - 1]
        for i in range(table.sink):
            rise = 0.0
            for earlier in range(stage - 1):
                rise += _WEIGHTS[stage, earlier] * slopes[earlier, i]
            trial[i] = run.x[i] + span * rise + newest * slopes[stage - 1, i]
        time = run.now[0].time + _TIMES[stage] * span
        total = derivative(table, schedule, run, work.moves, time, trial, slopes[stage])
    worst, allowed = 0.0, leeway(table, run)
    for i in range(table.sink):
        error = 0.0
        for stage in range(STAGES):
            if _ERROR[stage]:
                error += _ERROR[stage] * slopes[stage, i]
        size = max(abs(run.x[i]), abs(trial[i]), work.floors.sizes[i])
        error = abs(span * error) / (size * allowed if i < len(table.slots) and table.slots[i].carrier else size)
        if not error < np.inf:
            return np.inf, total
        worst = max(worst, error)
    return worst, total


@inline
def cross_by_stages(
    table: Table, schedule: Schedule, run: Run, work: Integration, out: Outputs, slopes: Floats, stop: float
) -> None:
    """Integrate up to a stop, or to a crossing before it."""
    now = run.now[0]
    total = slope(table, schedule, run, work.moves, now.time, run.x, slopes[0])
    if now.step == 0:
        now.step = 1e-3 * (stop - now.time)
    while now.time < stop:
        if is_stopped(run.control):
            now.status = INTERRUPTED
            return
        now.work += 1
        end = stop if now.time + 1.01 * now.step >= stop else now.time + now.step
        span = end - now.time
        if now.work > now.most_work or span <= 0:
            now.status = STIFF
            return
        error, total_after = _try_step(table, schedule, run, work, slopes, span)
        proposal = span * min(5.0, max(0.2, 0.9 * _fifth_root(TOLERANCE / error)))
        if error > TOLERANCE:
            now.step = proposal
            continue
        now.step = max(proposal, now.step) if end == stop else proposal
        now.events += span * (total + total_after) / 2
        total = total_after
        for i in range(table.sink):
            for power in range(4):
                rise = 0.0
                for stage in range(STAGES):
                    if _DENSE[stage, power]:
                        rise += _DENSE[stage, power] * slopes[stage, i]
                work.quartic[power, i] = span * rise
            slopes[0, i] = slopes[STAGES - 1, i]
        if absorb(table, schedule, run, work, out, end):
            return
        for slot in range(len(table.slots)):
            if not run.x[slot] < LARGEST:
                now.status = OUT_OF_RANGE
                return
