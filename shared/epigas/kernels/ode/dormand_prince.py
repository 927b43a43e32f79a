"""Dormand and Prince's explicit pair of orders 5 and 4, with dense output of order 4.

It gives up with the status STIFF when it has used its allowance of steps; an implicit method can carry
on from the state that it leaves.
"""

import numpy as np
from scipy.integrate import RK45

from epigas.kernels.core.formulas import load_phase
from epigas.kernels.core.interventions import next_stop
from epigas.kernels.core.state import (
    OUT_OF_RANGE,
    RUNNING,
    STIFF,
    Run,
    Runs,
    run_of,
)
from epigas.kernels.core.table import Schedule, Table, variant_of
from epigas.kernels.jit import Floats, inline, kernel
from epigas.kernels.ode.derivative import IDLE, derivative, slope
from epigas.kernels.ode.floors import leeway
from epigas.kernels.ode.integration import Integration, Outputs, absorb, outputs_of, settle
from epigas.kernels.pinning import pin

TOLERANCE = 1e-8  # for each step; it leaves the whole solution within 1e-6
STAGES = 7
# Row s weights the earlier slopes for stage s; the last row is the solution itself.
_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_TIMES = np.append(RK45.C, 1.0)
_ERROR = np.array(RK45.E)
_DENSE = np.array(RK45.P)
_LARGEST = 1e100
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
def _cross_segment(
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
            if not run.x[slot] < _LARGEST:
                now.status = OUT_OF_RANGE
                return


@kernel
def advance_explicitly(
    tables: Table, schedules: Schedule, runs: Runs, outputs: Outputs, until: float, room: Integration, slopes: Floats
) -> bool:
    """A run that fails is left with its status, and the others go on. True if any was found stiff."""
    stiff = False
    table, work = pin(tables), pin(room)
    for i in range(len(runs.now)):
        run, schedule = pin(run_of(runs, i)), pin(variant_of(schedules, runs.now[i].variant))
        now, out = run.now[0], pin(outputs_of(outputs, i))
        now.output = 0
        work.moves.doing.fill(IDLE)
        load_phase(table, schedule, run)
        while now.status == RUNNING:
            settle(table, schedule, run, work, out)
            if now.time >= until or now.status != RUNNING:
                break
            _cross_segment(table, schedule, run, work, out, slopes, min(until, next_stop(schedule, run)))
        stiff |= now.status == STIFF
    return stiff
