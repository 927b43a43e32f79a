"""Sheeley's collisions: his recurrence, and random pairings of whole people."""

import math

import numpy as np

from epigas.errors import InputError
from epigas.kernels.core.table import I_SLOT, S_SLOT, Schedule
from epigas.kernels.jit import Floats
from epigas.kernels.ode import integration
from epigas.kernels.stochastic import collisions
from epigas.schema.simulation import Agents
from epigas.solvers.base import Solver, StochasticSolver
from epigas.solvers.state import State
from epigas.solvers.trajectory import Trajectory, switches_of
from epigas.system.system import System

_MOST_COLLISIONS = 5_000_000


def collision_rules(system: System, duration: float) -> Floats:
    """[phase, 3]: the RGB model's collision time, c, and the chance that a collision infects."""
    rows = []
    for phase in system.phases.phases:
        spacing, recovery = phase.values["collision_time"], phase.values["recovery_rate"]
        if duration > spacing * _MOST_COLLISIONS:
            raise InputError(
                "/duration",
                f"This is more than {_MOST_COLLISIONS:,} collisions. Shorten it, or lengthen collision_time.",
            )
        count = float(f"{1 / (spacing * recovery):.13g}") if spacing * recovery else np.inf
        rows.append((spacing, count, phase.transmission))
    for move in system.interventions:
        if getattr(move, "source", "S") != "S":
            raise InputError(
                f"/interventions/{move.index}/source",
                "In rgb, the time since infection decides who is in I and R, so a move can only take from S.",
            )
    return np.array(rows)


class _CollisionSolver(Solver):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._rules = collision_rules(system, system.duration)
        self._spacing = float(self._rules[:, collisions.COLLISION_TIME].min())
        self.moves_a_day = 8 / self._spacing

    def _rules_of(self, state: State) -> Floats:
        return np.vstack([collision_rules(each, each.duration) for each in state.systems])

    def _prepare(self, state: State) -> None:
        steps = math.ceil(self.system.duration / self._rules_of(state)[:, collisions.COLLISION_TIME].min())
        count = len(state.indices)
        state.own = {"last": np.zeros(count, collisions.LAST_COLLISION), "history": np.empty((count, steps + 3, 4))}

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> None:
        own = (self._rules_of(state), state.own["last"], state.own["history"])
        collisions.advance_collisions(state.table, schedule, state.runs, states, until, *own)


def solve_recurrence(system: System, times: Floats | None = None) -> Trajectory:
    """It is solved in one go, since an output between collisions is interpolated towards the next."""
    solver = _CollisionSolver(system)
    solver.times = times = system.times if times is None else times
    state = solver.start(None, range(1))
    recorded = solver.advance(state, system.duration)
    states, peaks, now, history = recorded.states[0], recorded.peaks[0], state.runs.now[0], state.own["history"][0]
    if states[-1, I_SLOT] > peaks[0, 0]:
        peaks[0] = states[-1, I_SLOT], times[-1]
    # rt is c times the blue share, under the rules in force at each output time.
    on = np.zeros(len(times), np.int64)
    for trigger, moment, _ in state.runs.log[0, : now["switches"]]:
        on[times >= moment] ^= 1 << int(trigger)
    segments = np.searchsorted(system.phases.starts, times, side="right") - 1
    current = collision_rules(system, 0)[system.phases.lookup[segments, on]]
    gauges = np.zeros((len(times), 1, 4))
    gauges[:, 0, integration.INFECTING] = current[:, collisions.CHANCE] * states[:, S_SLOT] / system.population.total
    gauges[:, 0, integration.TURNOVER] = 1 / np.maximum(current[:, collisions.COLLISIONS], 1e-300)
    steps = int(now["work"])
    rising = bool(history[steps, collisions.RED] > history[steps - 1, collisions.RED] * (1 + 1e-6))
    return Trajectory(states, gauges, peaks, switches_of(state), steps, steps, rising, history=history[: steps + 1])


class PairingSolver(_CollisionSolver, StochasticSolver):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.method = Agents(kind="agents")
        self.run_bytes = 32 * math.ceil(system.duration / self._spacing)
        if self._rules[:, collisions.CHANCE].max() > 1:
            raise InputError(
                "/interventions",
                "A collision of red with blue already infects, so rgb agents cannot scale transmission above 1. "
                "Change collision_time instead.",
            )

    @property
    def seconds(self) -> float:
        return self.system.duration / self._spacing * (3e-7 + 1e-9 * math.sqrt(self.system.population.total))
