"""Sheeley's collisions: his recurrence, and random pairings of whole people."""

import numpy as np

from epigas.errors import InputError
from epigas.kernels.core.state import Batch, Run, new_run
from epigas.kernels.core.table import I_SLOT, S_SLOT, Schedule
from epigas.kernels.jit import Floats
from epigas.kernels.ode import integration
from epigas.kernels.stochastic import collisions
from epigas.schema.simulation import Agents
from epigas.solvers.base import Solver
from epigas.solvers.failures import check_status
from epigas.solvers.trajectory import MOST_SWITCHES, Trajectory, switches_of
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


def solve_recurrence(system: System, times: Floats) -> Trajectory:
    rules = collision_rules(system, times[-1])
    schedule = system.schedule(times, 8 / rules[:, collisions.COLLISION_TIME].min())
    run = new_run(system.table, schedule, system.layout.size, np.zeros(3), MOST_SWITCHES * bool(len(schedule.triggers)))
    batch = Batch(0, 0, 0, system.start, np.empty((1, len(times), system.layout.recorded)), np.empty((1, 1, 2)))
    history = collisions.new_history(schedule.duration, rules)
    collisions.collision_runs(system.table, schedule, run, batch, rules, history)
    check_status(system, run)
    states, peaks, switches = batch.states[0], batch.peaks[0], switches_of(system, run)
    if states[-1, I_SLOT] > peaks[0, 0]:
        peaks[0] = states[-1, I_SLOT], times[-1]
    # rt is c times the blue share, under the rules in force at each output time.
    on = np.zeros(len(times), np.int64)
    for trigger, moment, _ in run.log[: run.now["switches"][0]]:
        on[times >= moment] ^= 1 << int(trigger)
    current = rules[schedule.phases[np.searchsorted(system.phases.starts, times, side="right") - 1, on]]
    gauges = np.zeros((len(times), 1, 4))
    gauges[:, 0, integration.INFECTING] = current[:, collisions.CHANCE] * states[:, S_SLOT] / system.population.total
    gauges[:, 0, integration.TURNOVER] = 1 / np.maximum(current[:, collisions.COLLISIONS], 1e-300)
    steps = int(run.now["work"][0])
    rising = bool(history[steps, collisions.RED] > history[steps - 1, collisions.RED] * (1 + 1e-6))
    return Trajectory(states, gauges, peaks, switches, steps, steps, rising, history[: steps + 1])


class PairingSolver(Solver):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.method = Agents(kind="agents")
        self._rules = collision_rules(system, system.duration)
        if self._rules[:, collisions.CHANCE].max() > 1:
            raise InputError(
                "/interventions",
                "A collision of red with blue already infects, so rgb agents cannot scale transmission above 1. "
                "Change collision_time instead.",
            )
        spacing = self._rules[:, collisions.COLLISION_TIME].min()
        self.moves_a_day = 8 / spacing
        self.seconds = system.duration / spacing * (3e-7 + 1e-9 * system.population.total**0.5)

    def _fill(self, schedule: Schedule, run: Run, batch: Batch) -> None:
        history = collisions.new_history(schedule.duration, self._rules)
        collisions.collision_runs(self.table, schedule, run, batch, self._rules, history)
