"""Finish a stiff run of the ODE with SciPy's LSODA, from where the explicit integrator gave up.

A system is stiff when some rates are far faster than the epidemic, which forces an explicit method into tiny steps.
`ode.py` then calls `advance_implicitly`. LSODA only takes the steps. Each is handed to the same compiled routines
(*kernels*) that serve the explicit methods, which record the outputs, find the peaks and apply the interventions.

The integrator starts afresh at each *stop*, which is a time at which an intervention acts. Each entry of the state has
a *floor*, the size under which its error is measured absolutely and not relatively. The kernels lower the floors as an
epidemic dwindles, so that a remnant from which it may regrow keeps its accuracy.
"""

import math
from typing import Any

import numpy as np
import scipy

from epigas.arrays import Floats
from epigas.kernels.core.state import INTERRUPTED, RUNNING, STIFF, Run, is_stopped
from epigas.kernels.core.table import ReactionTable, Schedule
from epigas.kernels.jit import for_arguments_like
from epigas.kernels.ode.integration import OdeWorkspace, Outputs
from epigas.kernels.stiff.entries import accept_implicit_step, find_derivative, prepare_implicit_run

IMPLICIT_STEP_SECONDS = 1.5e-4  # the rough cost of one step through SciPy
_TOLERANCE = 1e-10  # for each step; it leaves the whole solution within 1e-6

# The most entries in a state that LSODA is tried on. It was chosen by judgement: LSODA factors a dense Jacobian, at a
# cost that grows as the cube of the entries, but a smaller limit would refuse more models.
_MOST_ENTRIES = 2500
# A floor that falls to this share of itself calls for a restart with new tolerances. It was chosen by judgement: a
# larger share restarts more often, and a smaller one follows a remnant less accurately.
_FLOOR_FALL = 1e-3

# LSODA is taken to be creeping after so many steps of the same size, within this relative tolerance. Both were chosen
# by judgement: fewer steps would hand sound runs to BDF, and more would waste work on creeping ones.
_CREEPING_STEPS = 200
_SAME_STEP_TOLERANCE = 1e-3

# The kernels take a step as a quartic in θ, the fraction of the step. This matrix gives its coefficients of θ to θ⁴
# from the changes in the state at four fractions.
_STEP_FRACTIONS = np.array([0.25, 0.5, 0.75, 1.0])
_FIT_QUARTIC = np.linalg.inv(_STEP_FRACTIONS[:, None] ** np.arange(1, 5))


def advance_implicitly(
    table: ReactionTable,
    schedule: Schedule,
    run: Run,
    workspace: OdeWorkspace,
    outputs: Outputs,
    until: float,
    affordable_work: float,
    step_cost: float,
) -> None:
    """Advance a run that has the status STIFF to `until`. The run keeps that status if it cannot be finished.

    Work is counted in explicit steps. An implicit step costs `step_cost` of them, and a run may spend `affordable_work`
    in all.
    """
    now = run.now[0]
    # The entries of the state that are integrated come before the *sink*, a dummy for people who leave the model.
    entries = table.sink
    if entries > _MOST_ENTRIES or now["work"] > affordable_work:
        return
    now["status"] = RUNNING
    derivative = _Derivative(table, schedule, run, workspace)
    # `for_arguments_like` picks the compiled version for these types once, and not at each step.
    accept_step = for_arguments_like(accept_implicit_step, table, schedule, run, workspace, outputs, 0.0)

    workspace.moves.activity.fill(0)
    prepare_implicit_run(table, schedule, run, workspace, outputs)
    method = scipy.integrate.LSODA
    while now["status"] == RUNNING and now["time"] < until:
        stop = min(schedule.stops["time"][now["stop"]], until)
        floors = workspace.floors.sizes.copy()
        derivative.hold_empty_entries()
        start = run.x[:entries].copy()
        integrator = method(derivative, now["time"], start, stop, rtol=_TOLERANCE, atol=floors * _TOLERANCE)
        method = scipy.integrate.LSODA  # a switch to BDF lasts only until the next restart
        creep = _CreepDetector()

        while integrator.status == "running":
            if is_stopped(run.control):
                now["status"] = INTERRUPTED
                return
            step_start = now["time"]
            now["work"] += step_cost * _take_step(integrator, entries)
            if integrator.status == "failed" or now["work"] > affordable_work or not np.isfinite(integrator.y).all():
                now["status"] = STIFF
                now["work"] = np.inf  # so that no later call tries again
                return
            if integrator.t == step_start:
                continue

            step = integrator.t - step_start
            states_within = integrator.dense_output()(step_start + _STEP_FRACTIONS * step)
            workspace.quartic[:] = _FIT_QUARTIC @ (states_within.T - run.x[:entries])
            now["events"] += run.flows.sum() * step  # those that an exact stochastic run would have
            must_restart = accept_step(table, schedule, run, workspace, outputs, float(integrator.t))
            if must_restart:  # as when an intervention has switched within the step
                break
            run.x[:entries] = integrator.y

            # LSODA's tolerances are fixed when it starts, so it starts again once an entry has sunk near its old floor.
            floor_has_fallen = workspace.floors.sizes < _FLOOR_FALL * floors
            if (floor_has_fallen & (integrator.y < floors)).any():
                break
            if creep.is_creeping_after_step(integrator):
                method = scipy.integrate.BDF
                break
        prepare_implicit_run(table, schedule, run, workspace, outputs)


def _take_step(integrator: Any, entries: int) -> float:
    """Take one step, and return its cost as a multiple of that of a step which factors no Jacobian."""
    factorisations_before = integrator.nlu
    integrator.step()
    factorisations = int(integrator.nlu - factorisations_before)
    # Roughly: a Jacobian takes a derivative for each entry, and its LU factorisation is cubic in them.
    factorisation_cost = entries / 10 + (entries / 100) ** 3
    return 1 + factorisations * factorisation_cost


class _Derivative:
    """dx/dt of one run, in the form that SciPy calls.

    An empty entry is held at exactly 0 until it has an inflow. Otherwise rounding in the linear solves would seed it,
    and an epidemic could grow from nothing.
    """

    def __init__(self, table: ReactionTable, schedule: Schedule, run: Run, workspace: OdeWorkspace) -> None:
        self._run = run
        self._entries = table.sink
        self._arguments = (table, schedule, run, workspace.moves)
        self._state = run.x.copy()
        self._derivative = np.zeros_like(run.x)
        self._is_released = np.ones(self._entries, bool)
        self._kernel = for_arguments_like(find_derivative, *self._arguments, 0.0, self._state, self._derivative)

    def hold_empty_entries(self) -> None:
        self._is_released[:] = self._run.x[: self._entries] != 0

    def __call__(self, time: float, state: Floats) -> Floats:
        self._state[: self._entries] = state * self._is_released
        self._kernel(*self._arguments, float(time), self._state, self._derivative)
        derivative = self._derivative[: self._entries]
        np.logical_or(self._is_released, derivative, out=self._is_released)
        return derivative.copy()


class _CreepDetector:
    """Notices when LSODA has missed the stiffness, so that BDF, which is always implicit, can take over.

    Started where the fast rates are in balance, LSODA may never notice them, and creep on at one tiny step.
    """

    def __init__(self) -> None:
        self._equal_steps = 0
        self._last_step = 0.0

    def is_creeping_after_step(self, integrator: Any) -> bool:
        has_gone_implicit = integrator.nlu > 0
        if not has_gone_implicit and math.isclose(integrator.step_size, self._last_step, rel_tol=_SAME_STEP_TOLERANCE):
            self._equal_steps += 1
        else:
            self._equal_steps = 0
        self._last_step = integrator.step_size
        return self._equal_steps == _CREEPING_STEPS
