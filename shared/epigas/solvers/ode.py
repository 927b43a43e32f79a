"""The deterministic solver: a Taylor method or a Runge–Kutta pair, and LSODA for a run that they find stiff."""

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.core.state import STIFF, STOP_FLAG, run_of
from epigas.kernels.core.table import CALENDAR_CLOCK, DENSITY, INFECTION_CLOCK, MASS_ACTION, Schedule, variant_of
from epigas.kernels.ode.derivative import SHARING_ROWS, EvenMoves
from epigas.kernels.ode.dormand_prince import STAGES
from epigas.kernels.ode.explicit import advance_explicitly
from epigas.kernels.ode.floors import Floors
from epigas.kernels.ode.integration import Integration, Outputs, outputs_of
from epigas.kernels.ode.taylor import new_series
from epigas.solvers.base import MOST_SWITCHES, Solver
from epigas.solvers.progress import Interrupted, progress_over_solves
from epigas.solvers.state import State
from epigas.solvers.stiff import IMPLICIT_STEP_SECONDS, advance_implicitly
from epigas.solvers.trajectory import Trajectory, switches_of
from epigas.system.interventions import Curve
from epigas.system.outcomes import at_outputs
from epigas.system.system import System

_EXPLICIT_STEPS = 30_000
_TRIAL_SECONDS = 0.15
_NO_TURNOVER = np.zeros((0, 0))


class OdeSolver(Solver):
    plain = False  # whether to keep to the Runge–Kutta pair

    def __init__(
        self,
        system: System,
        times: Floats | None = None,
        turnover: Floats | None = None,
        seconds: float = 10,
        flows: bool = False,
    ) -> None:
        """A run may do about `seconds` of work.

        With `turnover[phase, slot]` it also records the gauges, from which rt and novelty follow. With `flows` it
        records both the gauges and the flow of each reaction.
        """
        super().__init__(system, times)
        if flows and turnover is None:
            turnover = np.zeros((len(system.phases.phases), system.layout.people))
        self._flows = flows
        self._turnover, self._step_seconds = turnover, step_seconds(system)
        # A large model's steps are dear, so it gets no more of them than its time allows.
        self._affordable = seconds / self._step_seconds
        restarts = len(self.schedule.stops) + MOST_SWITCHES * bool(len(self.schedule.triggers))
        self.most_work = min(_EXPLICIT_STEPS + 40 * restarts, self._affordable)
        self.run_bytes = 1 + 24 * MOST_SWITCHES * bool(len(self.schedule.triggers))
        laws = [each.law in (INFECTION_CLOCK, CALENDAR_CLOCK) for each in system.layout.channelled]
        self._stale_channel = laws.index(True) if any(laws) else -1

    def _prepare(self, state: State) -> None:
        if self._turnover is not None and len(state.variants) > 1:
            raise ValueError("Gauges are for one variant.")
        if progress := progress_over_solves():
            state.runs = state.runs._replace(control=progress.control)
        entries, slots = state.table.sink, len(state.table.slots)
        moves = EvenMoves(np.zeros(len(self.schedule.moves), np.int64), np.zeros((SHARING_ROWS, slots)))
        floors = Floors(np.empty(entries), np.empty(slots, np.int64), np.empty(slots, np.int64))
        by_series = not self.plain and has_series(self.system) and not state.schedule.moves["rate"].any()
        state.workspace = (
            Integration(np.empty((4, entries)), floors, moves),
            np.zeros((STAGES, len(state.runs.scratch))),
            new_series(state.table, len(state.runs.scratch) * by_series),
        )

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> dict[str, Floats]:
        table, runs, (work, slopes, series) = state.table, state.runs, state.workspace
        gauges = np.zeros((len(states), states.shape[1] * (self._turnover is not None), table.groups, 4))
        turnover = _NO_TURNOVER if self._turnover is None else self._turnover
        flows = np.zeros((len(states), states.shape[1] * self._flows, len(table.reactions)))
        outputs = Outputs(states, gauges, flows, turnover, self._stale_channel)
        stiff = advance_explicitly(table, schedule, runs, outputs, until, work, slopes, series)
        for i in np.flatnonzero(runs.now["status"] == STIFF).tolist() if stiff else ():
            own = (variant_of(schedule, runs.now["variant"][i]), run_of(runs, i), work, outputs_of(outputs, i))
            advance_implicitly(table, *own, until, self._affordable, IMPLICIT_STEP_SECONDS / self._step_seconds + 1)
        if runs.control[STOP_FLAG]:
            raise Interrupted
        return {"gauges": gauges, "flows": flows}


def solve_ode(
    system: System,
    times: Floats | None = None,
    turnover: Floats | None = None,
    seconds: float = 10,
    flows: bool = False,
) -> Trajectory:
    """Solve a system at its output times, or at others up to its duration."""
    solver = OdeSolver(system, times, turnover, seconds, flows)
    state = solver.start(None, range(1))
    recorded = solver.advance(state, system.duration)
    now, gauges, flowing = state.runs.now[0], recorded.extras["gauges"][0], recorded.extras["flows"][0]
    if times is None and system.outcomes:
        recorded, gauges, flowing = (
            recorded.at_outputs(system),
            at_outputs(system, gauges, 0),
            at_outputs(system, flowing, 0),
        )
    return Trajectory(
        states=recorded.states[0],
        gauges=gauges,
        peaks=recorded.peaks[0],
        switches=switches_of(state),
        events=float(now["events"]),
        steps=float(now["work"]),
        rising=bool(now["rising"]),
        underflowed=bool(now["underflowed"]),
        short=state.runs.short[0].tolist(),
        outcomes=recorded.outcomes,
        flows=flowing if flows else None,
    )


def trial_seconds(system: System, most: float) -> float:
    """What a solve costs, by the steps of a trial. One that is cut short is taken to go on at the same pace."""
    solver = OdeSolver(system, np.array([system.duration]), seconds=_TRIAL_SECONDS)
    state = solver.start(None, range(1))
    solver.advance(state, system.duration, lenient=True)
    now = state.runs.now[0]
    if now["status"] == STIFF:
        return float(min(most, _TRIAL_SECONDS * system.duration / max(now["time"], 1e-300)))
    return float(now["work"] * step_seconds(system))


def has_series(system: System) -> bool:
    """Whether the Taylor method can solve a system. The caller must also check that it has no even moves."""
    if system.phases.triggered or not system.structure.laws <= {MASS_ACTION, DENSITY}:
        return False
    equations = system.equations
    if equations is None:
        return True
    curves = all(isinstance(each, Curve) for each in system.modulations) and not system.structure.has_formulas
    return curves and equations.has_straight_rates


def step_seconds(system: System) -> float:
    """Roughly what one step of the integrator costs."""
    layout = system.layout
    mixing = len(layout.channelled) * layout.groups**2
    memory = len(layout.reactions) * len(layout.nodes[0])
    return (
        1e-7 + 2e-8 * (layout.size + len(layout.reactions)) + 2e-9 * mixing + 1e-8 * memory + 6 * system.formula_seconds
    )
