"""Sheeley's collisions: his recurrence, and random pairings of whole people."""

import math

import numpy as np

from epigas.advice import mention
from epigas.arrays import Floats, Ints
from epigas.errors import InputError
from epigas.kernels.core.table import I_SLOT, S_SLOT, Schedule
from epigas.kernels.stochastic import collisions
from epigas.schema.simulation import Agents
from epigas.solvers.base import Solver, StochasticSolver
from epigas.solvers.state import State
from epigas.solvers.trajectory import Trajectory, phases_at, switches_of
from epigas.system.interventions import factor_at, highest_factor
from epigas.system.system import System

_COLLISION_TIME = mention("collision_time")
_MOST_COLLISIONS = 5_000_000


def collision_rules(system: System, duration: float) -> Floats:
    """[phase, 3]: the collision time, the collisions c for which a case is infectious, and the chance of infection."""
    rows = []
    for phase in system.phases.phases:
        spacing, recovery = phase.values["collision_time"], phase.values["recovery_rate"]
        if duration > spacing * _MOST_COLLISIONS:
            raise InputError(
                "/duration",
                f"This is more than {_MOST_COLLISIONS:,} collisions. Shorten it, or lengthen {_COLLISION_TIME}.",
                limit=_MOST_COLLISIONS,
                settings=[_COLLISION_TIME],
            )
        count = float(f"{1 / (spacing * recovery):.13g}") if spacing * recovery else np.inf
        rows.append((spacing, count, phase.transmission))
    for move in system.moves:
        if move.source != "S":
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
        return np.vstack([collision_rules(each, each.duration) for each in state.variants])

    def _prepare(self, state: State) -> None:
        steps = math.ceil(self.system.duration / self._rules_of(state)[:, collisions.COLLISION_TIME].min())
        count = len(state.indices)
        state.own = {"last": np.zeros(count, collisions.LAST_COLLISION), "history": np.empty((count, steps + 3, 4))}

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> None:
        factors = np.array([self.system.register_of(name) for name in ("transmission", "recovery_rate")])
        own = (self._rules_of(state), factors, state.own["last"], state.own["history"])
        collisions.advance_collisions(state.table, schedule, state.runs, states, until, *own)


def solve_recurrence(system: System, times: Floats | None = None) -> Trajectory:
    """Solve the deterministic recurrence.

    It advances in one call, since an output between two collisions is interpolated towards the later one.
    """
    solver = _CollisionSolver(system)
    solver.times = solver.times if times is None else times
    state = solver.start(None, range(1))
    recorded = solver.advance(state, system.duration)
    peaks, history, steps = recorded.peaks[0], state.own["history"][0], int(state.runs.now["work"][0])
    # The end may lie between collisions, where the kernel notes no peak.
    watched = [system.layout.local[name][0] for name in system.outcomes if name in system.layout.local]
    for level, height in enumerate(recorded.states[0, -1, [I_SLOT, *watched]]):
        if height > peaks[level, 0]:
            peaks[level] = height, solver.times[-1]
    if times is None:
        recorded, times = recorded.at_outputs(system), system.times
    switches = switches_of(state)
    return Trajectory(
        states=recorded.states[0],
        gauges=np.zeros((0, 1, 4)),
        peaks=peaks,
        switches=switches,
        events=steps,
        steps=steps,
        rising=bool(history[steps, collisions.RED] > history[steps - 1, collisions.RED] * (1 + 1e-6)),
        history=history[: steps + 1],
        short=state.runs.short[0].tolist(),
        outcomes=recorded.outcomes,
        rt=_rt(system, recorded.states[0], times, phases_at(system, switches, times))[None],
    )


def _rt(system: System, states: Floats, times: Floats, phases: Ints) -> Floats:
    """c × the chance of infection × the susceptible (blue) share, under the rules in force at each time."""
    rules = collision_rules(system, 0)[phases]
    chance = rules[:, collisions.CHANCE] * factor_at(system.modulations, "transmission", times)
    with np.errstate(all="ignore"):
        c = rules[:, collisions.COLLISIONS] / factor_at(system.modulations, "recovery_rate", times)
        return np.where(c < np.inf, c * chance * states[:, S_SLOT] / system.population.total, np.nan)


class PairingSolver(_CollisionSolver, StochasticSolver):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.method = Agents(kind="agents")
        self.run_bytes = 32 * math.ceil(system.duration / self._spacing)
        if self._rules[:, collisions.CHANCE].max() * highest_factor(system.modulations, "transmission") > 1:
            raise InputError(
                "/interventions",
                "A collision of red with blue already infects, so rgb agents cannot scale transmission above 1. "
                f"Change {_COLLISION_TIME} instead.",
                settings=[_COLLISION_TIME],
            )

    @property
    def seconds(self) -> float:
        return self.system.duration / self._spacing * (3e-7 + 1e-9 * math.sqrt(self.system.population.total))
