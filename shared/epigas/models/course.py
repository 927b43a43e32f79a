"""The deterministic course of a setup, from whichever solver suits it."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import LSODA

from epigas.errors import InputError
from epigas.kernels import collisions, dormand_prince, ode
from epigas.kernels import run as status
from epigas.kernels.jit import Floats
from epigas.kernels.run import Batch, Run, new_run
from epigas.kernels.table import CALENDAR_CLOCK, I_SLOT, INFECTION_CLOCK, S_SLOT, Schedule, Table
from epigas.models.generations import turnover
from epigas.models.setup import Setup
from epigas.schema.solution import Switch

TOLERANCE = 1e-8  # for each step; it leaves the whole solution within 1e-6
_MOST_SWITCHES = 2000
_EXPLICIT_STEPS = 30_000
_IMPLICIT_STEP_SECONDS = 1.5e-4
_MOST_STIFF_ENTRIES = 2500  # the implicit method factors a dense Jacobian
_MOST_COLLISIONS = 5_000_000
_THETAS = np.array([0.25, 0.5, 0.75, 1.0])
_FIT_QUARTIC = np.linalg.inv(_THETAS[:, None] ** np.arange(1, 5))


class Interrupted(Exception):  # noqa: N818
    """Another thread asked a kernel to stop."""


@dataclass(frozen=True)
class Course:
    states: Floats  # [output time, recorded slot]
    gauges: Floats  # [output time, group, 4]
    peaks: Floats  # [level, 2]
    switches: list[Switch]
    events: float  # how many an exact run would have
    steps: float = 0  # the work that it took, in explicit steps
    rising: bool = False  # whether the infected are increasing at the end
    history: Floats | None = None  # of the RGB recurrence


def follow(setup: Setup, times: Floats | None = None, gauges: bool = False, seconds: float = 10) -> Course:
    """Solve a setup at its output times, or at others. It may do about `seconds` of work, counted in steps."""
    times = setup.times if times is None else times
    if setup.kind == "rgb":
        return _follow_collisions(setup, times)
    integration = Integration(setup, times, gauges, seconds)
    integration.integrate()
    return integration.course()


class Integration:
    """The ODE solver and its workspace."""

    def __init__(self, setup: Setup, times: Floats, gauges: bool = False, seconds: float = 10) -> None:
        layout, schedule = setup.layout, setup.schedule(times)
        run = new_run(setup.table, schedule, layout.size, np.zeros(3), _MOST_SWITCHES * bool(len(schedule.triggers)))
        # A large model's steps are dear, so it gets no more of them than its time allows.
        self._affordable = seconds / step_seconds(setup)
        run.now["most_work"] = min(_EXPLICIT_STEPS + 40 * (len(schedule.stops) + len(run.log)), self._affordable)
        stale = [c for c, each in enumerate(layout.channelled) if each.law in (INFECTION_CLOCK, CALENDAR_CLOCK)]
        self.path = ode.Path(
            states=np.empty((len(times), layout.recorded)),
            gauges=np.zeros((len(times) * gauges, layout.groups, 4)),
            turnover=turnover(setup) if gauges else np.zeros((0, 0)),
            stale_channel=stale[0] if stale else -1,
            quartic=np.empty((4, layout.sink)),
            moving=np.zeros(len(schedule.moves), np.int64),
            floors=np.empty(layout.sink),
        )
        self._setup, self._run, self._system = setup, run, (setup.table, schedule, run, self.path)
        self._slopes = np.zeros((dormand_prince.STAGES, layout.size))

    def integrate(self) -> None:
        dormand_prince.integrate(*self._system, self._setup.start, self._slopes, TOLERANCE)
        if self._run.now["status"][0] == status.STIFF:
            _carry_on_implicitly(
                *self._system, self._affordable, _IMPLICIT_STEP_SECONDS / step_seconds(self._setup) + 1
            )

    def course(self) -> Course:
        setup, run, path = self._setup, self._run, self.path
        check_status(setup, run)
        now = run.now[0]
        switches = _switches(setup, run)
        return Course(
            path.states, path.gauges, run.peaks, switches, float(now["events"]), float(now["work"]), bool(now["rising"])
        )


def step_seconds(setup: Setup) -> float:
    """Roughly what one step of the integrator costs."""
    layout = setup.layout
    mixing = len(layout.channelled) * layout.groups**2
    memory = len(layout.reactions) * len(layout.nodes[0])
    return 1e-7 + 2e-8 * (layout.size + len(layout.reactions)) + 2e-9 * mixing + 1e-8 * memory


def _carry_on_implicitly(
    table: Table, schedule: Schedule, run: Run, path: ode.Path, affordable: float, price: float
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


def collision_rules(setup: Setup, duration: float) -> Floats:
    """[regime, 3]: the RGB model's collision time, c, and the chance that a collision infects."""
    rows = []
    for regime in setup.regimes.regimes:
        spacing, recovery = regime.values["collision_time"], regime.values["recovery_rate"]
        if duration > spacing * _MOST_COLLISIONS:
            raise InputError(
                "/duration",
                f"This is more than {_MOST_COLLISIONS:,} collisions. Shorten it, or lengthen collision_time.",
            )
        count = float(f"{1 / (spacing * recovery):.13g}") if spacing * recovery else np.inf
        rows.append((spacing, count, regime.transmission))
    for move in setup.measures:
        if getattr(move, "source", "S") != "S":
            raise InputError(
                f"/interventions/{move.index}/source",
                "In rgb, the time since infection decides who is in I and R, so a move can only take from S.",
            )
    return np.array(rows)


def _follow_collisions(setup: Setup, times: Floats) -> Course:
    rules = collision_rules(setup, times[-1])
    schedule = setup.schedule(times, 8 / rules[:, collisions.COLLISION_TIME].min())
    run = new_run(setup.table, schedule, setup.layout.size, np.zeros(3), _MOST_SWITCHES * bool(len(schedule.triggers)))
    batch = Batch(0, 0, 0, setup.start, np.empty((1, len(times), setup.layout.recorded)), np.empty((1, 1, 2)))
    history = collisions.new_history(schedule.duration, rules)
    collisions.collision_runs(setup.table, schedule, run, batch, rules, history)
    check_status(setup, run)
    states, peaks, switches = batch.states[0], batch.peaks[0], _switches(setup, run)
    if states[-1, I_SLOT] > peaks[0, 0]:
        peaks[0] = states[-1, I_SLOT], times[-1]
    # rt is c times the blue share, under the rules in force at each output time.
    on = np.zeros(len(times), np.int64)
    for trigger, moment, _ in run.log[: run.now["switches"][0]]:
        on[times >= moment] ^= 1 << int(trigger)
    current = rules[schedule.regimes[np.searchsorted(setup.regimes.starts, times, side="right") - 1, on]]
    gauges = np.zeros((len(times), 1, 4))
    gauges[:, 0, ode.INFECTING] = current[:, collisions.CHANCE] * states[:, S_SLOT] / setup.people.total
    gauges[:, 0, ode.TURNOVER] = 1 / np.maximum(current[:, collisions.COLLISIONS], 1e-300)
    steps = int(run.now["work"][0])
    rising = bool(history[steps, collisions.RED] > history[steps - 1, collisions.RED] * (1 + 1e-6))
    return Course(states, gauges, peaks, switches, steps, steps, rising, history[: steps + 1])


def _switches(setup: Setup, run: Run) -> list[Switch]:
    return [
        Switch(intervention=setup.regimes.triggered[int(trigger)].index, time=moment, on=bool(on))
        for trigger, moment, on in run.log[: run.now["switches"][0]].tolist()
    ]


def check_status(setup: Setup, run: Run) -> None:
    """Raise the error, if any, with which a kernel left a run."""
    now = run.now[0]
    match now["status"]:
        case status.RUNNING:
            return
        case status.INTERRUPTED:
            raise Interrupted
        case status.ENDLESS_SWITCHING:
            raise InputError(
                f"/interventions/{setup.regimes.triggered[now['last_trigger']].index}/when",
                f"This measure switches on and off without end near day {now['time']:.6g}. Widen the gap between "
                "above and release_below, or watch a compartment rather than a flow that the measure cuts at once.",
            )
        case status.TOO_LONG:
            raise InputError(
                "/duration",
                f"A run used up the work that is allowed by day {now['time']:.6g}. Shorten the duration, or use "
                "the binomial method.",
            )
    raise InputError(
        "/duration", f"The population grows beyond all bounds by day {now['time']:.6g}. Shorten the duration."
    )
