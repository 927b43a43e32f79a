"""SciPy's LSODA, which carries a stiff run on from where the explicit method left it."""

import math

import numpy as np
import scipy

from epigas.arrays import Floats
from epigas.kernels.core.state import INTERRUPTED, RUNNING, STIFF, Run, is_stopped
from epigas.kernels.core.table import Schedule, Table
from epigas.kernels.jit import for_arguments_like
from epigas.kernels.ode.integration import Integration, Outputs
from epigas.kernels.stiff.entries import absorb_step, find_slope, settle_run

IMPLICIT_STEP_SECONDS = 1.5e-4
_TOLERANCE = 1e-10  # for each step; it leaves the whole solution within 1e-6
_MOST_ENTRIES = 2500  # it factors a dense Jacobian
_CREEPING_STEPS = 200
_THETAS = np.array([0.25, 0.5, 0.75, 1.0])
_FIT_QUARTIC = np.linalg.inv(_THETAS[:, None] ** np.arange(1, 5))


def advance_implicitly(
    table: Table,
    schedule: Schedule,
    run: Run,
    work: Integration,
    out: Outputs,
    until: float,
    affordable: float,
    price: float,
) -> None:
    """Advance a run that has the status STIFF to `until`. It keeps that status if it cannot be finished.

    Work is counted in explicit steps. An implicit step costs `price` of them, and a run may spend `affordable` in all.
    """
    now, entries = run.now[0], table.sink
    if entries > _MOST_ENTRIES or now["work"] > affordable:
        return
    now["status"] = RUNNING
    x, change, live = run.x.copy(), np.zeros_like(run.x), np.ones(entries, bool)
    quick_slope = for_arguments_like(find_slope, table, schedule, run, work.moves, 0.0, x, change)
    quick_absorb = for_arguments_like(absorb_step, table, schedule, run, work, out, 0.0)

    def slope(moment: float, state: Floats) -> Floats:
        """dx/dt. An entry is held at 0 until it has an inflow, or rounding in the linear solves would seed it."""
        x[:entries] = state * live
        quick_slope(table, schedule, run, work.moves, float(moment), x, change)
        np.logical_or(live, change[:entries], out=live)
        return change[:entries].copy()

    work.moves.doing.fill(0)
    settle_run(table, schedule, run, work, out)
    method = usual = scipy.integrate.LSODA
    while now["status"] == RUNNING and now["time"] < until:
        stop, floors = min(schedule.stops["time"][now["stop"]], until), work.floors.sizes.copy()
        live[:] = run.x[:entries] != 0
        solver = method(slope, now["time"], run.x[:entries].copy(), stop, rtol=_TOLERANCE, atol=floors * _TOLERANCE)
        method, unchanged, span = usual, 0, 0.0
        while solver.status == "running":
            if is_stopped(run.control):
                now["status"] = INTERRUPTED
                return
            before = now["time"]
            factored = solver.nlu
            solver.step()
            now["work"] += price * (1 + (solver.nlu - factored) * (entries / 10 + (entries / 100) ** 3))
            if solver.status == "failed" or now["work"] > affordable or not np.isfinite(solver.y).all():
                now["status"], now["work"] = STIFF, np.inf
                return
            if solver.t == before:
                continue
            points = solver.dense_output()(before + _THETAS * (solver.t - before))
            work.quartic[:] = _FIT_QUARTIC @ (points.T - run.x[:entries])
            now["events"] += run.flows.sum() * (solver.t - before)
            if quick_absorb(table, schedule, run, work, out, float(solver.t)):
                break
            run.x[:entries] = solver.y
            # LSODA's tolerances are fixed when it starts, so it starts again once an entry has sunk near its old floor.
            if ((work.floors.sizes < 1e-3 * floors) & (solver.y < floors)).any():
                break
            # Started where the fast rates are in balance, LSODA may never notice them, and creep on at one tiny step.
            unchanged = (unchanged + 1) * (not solver.nlu and math.isclose(solver.step_size, span, rel_tol=1e-3))
            span = solver.step_size
            if unchanged == _CREEPING_STEPS:
                method = scipy.integrate.BDF
                break
        settle_run(table, schedule, run, work, out)
