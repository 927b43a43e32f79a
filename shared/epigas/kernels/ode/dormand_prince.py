"""Dormand and Prince's explicit pair of orders 5 and 4, with dense output of order 4.

It gives up with the status STIFF when it has used its allowance of steps; an implicit method can carry
on from the state that it leaves.
"""

import numpy as np
from scipy.integrate import RK45

from epigas.kernels.core.state import (
    OUT_OF_RANGE,
    STIFF,
    Run,
)
from epigas.kernels.core.table import Schedule, Table
from epigas.kernels.jit import Floats, inline
from epigas.kernels.ode.derivative import derivative, slope
from epigas.kernels.ode.floors import leeway
from epigas.kernels.ode.integration import LARGEST, TOLERANCE, Integration, Outputs, absorb

STAGES = 7
# Row s weights the earlier slopes for stage s; the last row is the solution itself.
_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_TIMES = np.append(RK45.C, 1.0)
_ERROR = np.array(RK45.E)
_DENSE = np.array(RK45.P)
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
