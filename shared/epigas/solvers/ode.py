"""The deterministic solver: an explicit Runge–Kutta pair, and LSODA where that finds a system stiff."""

import numpy as np
from scipy.integrate import LSODA

from epigas.errors import InputError
from epigas.kernels.core import state as status
from epigas.kernels.core.state import Run, new_run
from epigas.kernels.core.table import CALENDAR_CLOCK, INFECTION_CLOCK, Schedule, Table
from epigas.kernels.jit import Floats
from epigas.kernels.ode import dormand_prince
from epigas.kernels.ode import integration as ode
from epigas.solvers.failures import check_status
from epigas.solvers.trajectory import MOST_SWITCHES, Trajectory, switches_of
from epigas.system.system import System

TOLERANCE = 1e-8  # for each step; it leaves the whole solution within 1e-6
_EXPLICIT_STEPS = 30_000
_IMPLICIT_STEP_SECONDS = 1.5e-4
_MOST_STIFF_ENTRIES = 2500  # the implicit method factors a dense Jacobian
_THETAS = np.array([0.25, 0.5, 0.75, 1.0])
_FIT_QUARTIC = np.linalg.inv(_THETAS[:, None] ** np.arange(1, 5))


def solve_ode(
    system: System, times: Floats | None = None, turnover: Floats | None = None, seconds: float = 10
) -> Trajectory:
    """Solve a system at its output times, or at others. It may do about `seconds` of work, counted in steps."""
    times = system.times if times is None else times
    integration = OdeSolver(system, times, turnover, seconds)
    integration.integrate()
    return integration.trajectory()


class OdeSolver:
    """The ODE solver and its workspace."""

    def __init__(self, system: System, times: Floats, turnover: Floats | None = None, seconds: float = 10) -> None:
        layout, schedule = system.layout, system.schedule(times)
        run = new_run(system.table, schedule, layout.size, np.zeros(3), MOST_SWITCHES * bool(len(schedule.triggers)))
        # A large model's steps are dear, so it gets no more of them than its time allows.
        self._affordable = seconds / step_seconds(system)
        run.now["most_work"] = min(_EXPLICIT_STEPS + 40 * (len(schedule.stops) + len(run.log)), self._affordable)
        stale = [c for c, each in enumerate(layout.channelled) if each.law in (INFECTION_CLOCK, CALENDAR_CLOCK)]
        self.path = ode.Integration(
            states=np.empty((len(times), layout.recorded)),
            gauges=np.zeros((len(times) * (turnover is not None), layout.groups, 4)),
            turnover=np.zeros((0, 0)) if turnover is None else turnover,
            stale_channel=stale[0] if stale else -1,
            quartic=np.empty((4, layout.sink)),
            moving=np.zeros(len(schedule.moves), np.int64),
            floors=np.empty(layout.sink),
        )
        self._setup, self._run, self._system = system, run, (system.table, schedule, run, self.path)
        self._slopes = np.zeros((dormand_prince.STAGES, layout.size))

    def integrate(self) -> None:
        dormand_prince.integrate(*self._system, self._setup.start, self._slopes, TOLERANCE)
        if self._run.now["status"][0] == status.STIFF:
            _carry_on_implicitly(
                *self._system, self._affordable, _IMPLICIT_STEP_SECONDS / step_seconds(self._setup) + 1
            )

    def trajectory(self) -> Trajectory:
        system, run, path = self._setup, self._run, self.path
        check_status(system, run)
        now = run.now[0]
        switches = switches_of(system, run)
        return Trajectory(
            path.states, path.gauges, run.peaks, switches, float(now["events"]), float(now["work"]), bool(now["rising"])
        )


def step_seconds(system: System) -> float:
    """Roughly what one step of the integrator costs."""
    layout = system.layout
    mixing = len(layout.channelled) * layout.groups**2
    memory = len(layout.reactions) * len(layout.nodes[0])
    return 1e-7 + 2e-8 * (layout.size + len(layout.reactions)) + 2e-9 * mixing + 1e-8 * memory


def _carry_on_implicitly(
    table: Table, schedule: Schedule, run: Run, path: ode.Integration, affordable: float, price: float
) -> None:
    """An implicit step does the work of `price` explicit ones, of which `affordable` may be spent in all."""
    now, entries = run.now[0], table.sink
    too_hard = InputError(
        "/duration",
        "This scenario is too stiff or too long to solve in the time allowed. Shorten the duration, or bring "
        "the fastest rates nearer to the others.",
    )
    if entries > _MOST_STIFF_ENTRIES:
        raise too_hard
    now["status"] = status.RUNNING
    x, change = run.x.copy(), np.zeros_like(run.x)

    def slope(moment: float, state: Floats) -> Floats:
        x[:entries] = state
        ode.slope(table, schedule, run, path, float(moment), x, change)
        return change[:entries].copy()

    while now["status"] == status.RUNNING and now["time"] < schedule.duration:
        stop = min(schedule.stops["time"][now["stop"]], schedule.duration)
        floors = np.maximum(path.floors * TOLERANCE / 100, 1e-100)
        solver = LSODA(slope, now["time"], run.x[:entries].copy(), stop, rtol=TOLERANCE / 100, atol=floors)
        while solver.status == "running":
            before = now["time"]
            factored = solver.nlu
            solver.step()
            now["work"] += price * (1 + (solver.nlu - factored) * (entries / 10 + (entries / 100) ** 3))
            if solver.status == "failed" or now["work"] > affordable or not np.isfinite(solver.y).all():
                raise too_hard
            if solver.t == before:
                continue
            points = solver.dense_output()(before + _THETAS * (solver.t - before))
            path.quartic[:] = _FIT_QUARTIC @ (points.T - run.x[:entries])
            now["events"] += run.flows.sum() * (solver.t - before)
            if ode.absorb_step(table, schedule, run, path, float(solver.t)):
                break
            run.x[:entries] = solver.y
        ode.settle(table, schedule, run, path)
