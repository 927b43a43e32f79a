"""The solvers of Sheeley's RGB model, which advances by collisions and has no ODE.

People are molecules that all collide in pairs, once in each *collision time*. A case (red) stays infectious for c
collisions, infects each susceptible (blue) that it hits, and is then removed (green). `RgbModel` solves the paper's
deterministic recurrence with `solve_recurrence`, and simulates random pairings of whole people with `PairingSolver`.
One compiled routine, or *kernel*, does both: see `kernels/stochastic/collisions.py`.

A *phase* is a combination of interventions that are in force together. A *variant* is one set of parameter values. A
*move* is an intervention that takes people from one compartment to another, as vaccination does.
"""

import math

import numpy as np

from epigas.advice import mention
from epigas.arrays import Floats, Ints
from epigas.errors import InputError
from epigas.kernels.core.table import I_SLOT, S_SLOT, Schedule
from epigas.kernels.stochastic.collisions import (
    CHANCE,
    COLLISION_TIME,
    LAST_COLLISION,
    RED,
    RED_STEPS,
    advance_collisions,
)
from epigas.schema.simulation import Agents
from epigas.solvers.base import Solver, StochasticSolver
from epigas.solvers.state import State
from epigas.solvers.trajectory import RT_TERMS, Trajectory, phases_at, switches_of
from epigas.system.interventions import highest_factor, modulation_factor_at
from epigas.system.system import System

_TIME_SETTING = mention("collision_time")  # the setting's name, as error messages show it

# A run keeps a *history*, with a row of counts for each collision.
_HISTORY_COLUMNS = 4
_SPARE_ROWS = 3  # for the start, for the collision after the end, and for rounding
_MOST_COLLISIONS = 5_000_000  # chosen by judgement, to keep a run's history within 160 MB

# These two were chosen by judgement.
_MOVES_PER_COLLISION = 8  # batches of a move that is spread over time; more are smoother, and slower
_LEAST_RISE = 1e-6  # relative; a smaller rise over the last collision may be rounding, and is not counted as growth

# The rough cost of pairing everyone once, in seconds.
_PAIRING_SECONDS = 3e-7
_SECONDS_PER_ROOT_PERSON = 1e-9  # a hypergeometric draw slows with the square root of the population


def collision_rules(system: System, duration: float) -> Floats:
    """Give each phase's collision time, its c and its chance of infection at a collision, as [phase, 3].

    It refuses moves that the model cannot make, and a `duration` of too many collisions. A `duration` of 0 skips that
    second check.
    """
    rows = []
    for phase in system.phases.phases:
        collision_time = phase.values["collision_time"]
        if duration > collision_time * _MOST_COLLISIONS:
            raise InputError(
                "/duration",
                f"This is more than {_MOST_COLLISIONS:,} collisions. Shorten it, or lengthen {_TIME_SETTING}.",
                limit=_MOST_COLLISIONS,
                settings=[_TIME_SETTING],
            )
        recoveries_per_collision = collision_time * phase.values["recovery_rate"]
        # Rounding to 13 digits lets a c that was given as a whole number come back as one.
        c = float(f"{1 / recoveries_per_collision:.13g}") if recoveries_per_collision else np.inf
        rows.append((collision_time, c, phase.transmission))
    for move in system.moves:
        if move.source != "S":
            raise InputError(
                f"/interventions/{move.index}/source",
                "In rgb, the time since infection decides who is in I and R, so a move can only take from S.",
            )
    return np.array(rows)


class _CollisionSolver(Solver):
    """Runs that advance a collision at a time. With fractions of people, as here, they follow the recurrence."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._rules = collision_rules(system, system.duration)
        self._shortest_collision_time = float(self._rules[:, COLLISION_TIME].min())
        self.moves_a_day = _MOVES_PER_COLLISION / self._shortest_collision_time

    def _prepare(self, state: State) -> None:
        most_steps = math.ceil(self.system.duration / _rules_of_variants(state)[:, COLLISION_TIME].min())
        runs = len(state.indices)
        state.run_arrays = {
            "last": np.zeros(runs, LAST_COLLISION),
            "history": np.empty((runs, most_steps + _SPARE_ROWS, _HISTORY_COLUMNS)),
        }

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> None:
        rules = _rules_of_variants(state)
        # A season, or a curve through points that the user gives, may scale these two parameters over time. The kernel
        # works out each factor in a numbered *register* (see `kernels/core/instructions.py`), and needs those numbers.
        factors = np.array([self.system.register_of("transmission"), self.system.register_of("recovery_rate")])
        advance_collisions(
            state.table,
            schedule,
            state.runs,
            states,
            until,
            rules,
            factors,
            state.run_arrays["last"],
            state.run_arrays["history"],
        )


class PairingSolver(_CollisionSolver, StochasticSolver):
    """Stochastic runs in which whole people are paired at random. It is the agents method for this model."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.method = Agents(kind="agents")
        self.run_bytes = 8 * _HISTORY_COLUMNS * math.ceil(system.duration / self._shortest_collision_time)
        highest_chance = self._rules[:, CHANCE].max() * highest_factor(system.modulations, "transmission")
        if highest_chance > 1:
            raise InputError(
                "/interventions",
                "A collision of red with blue already infects, so rgb agents cannot scale transmission above 1. "
                f"Change {_TIME_SETTING} instead.",
                settings=[_TIME_SETTING],
            )

    @property
    def seconds(self) -> float:
        step_seconds = _PAIRING_SECONDS + _SECONDS_PER_ROOT_PERSON * math.sqrt(self.system.population.total)
        return self.system.duration / self._shortest_collision_time * step_seconds


def solve_recurrence(system: System, times: Floats | None = None) -> Trajectory:
    """Solve the deterministic recurrence, at `times` or else at the system's output times.

    It advances in one call, since an output between two collisions is interpolated towards the later one.
    """
    solver = _CollisionSolver(system)
    if times is not None:
        solver.times = times
    state = solver.start(parameters=None, runs=range(1))
    recorded = solver.advance(state, system.duration)
    peaks = recorded.peaks[0]
    _note_peaks_at_end(system, peaks, recorded.states[0, -1], solver.times[-1])
    if times is None:
        recorded = recorded.at_outputs(system)
        times = system.times

    steps = int(state.runs.now["work"][0])
    history = state.run_arrays["history"][0]
    switches = switches_of(state)
    rt = _rt(system, recorded.states[0], times, phases_at(system, switches, times))
    return Trajectory(
        states=recorded.states[0],
        rt_terms=np.zeros((0, 1, RT_TERMS)),  # these serve only to find an ODE's Rt
        peaks=peaks,
        switches=switches,
        events=steps,
        steps=steps,
        rising=bool(history[steps, RED] > history[steps - 1, RED] * (1 + _LEAST_RISE)),
        history=history[: steps + 1],
        shortfalls=state.runs.shortfalls[0].tolist(),
        outcomes=recorded.outcomes,
        rt=rt[None],
    )


def _rules_of_variants(state: State) -> Floats:
    """Stack the rules of the phases of each variant in turn."""
    return np.vstack([collision_rules(variant, variant.duration) for variant in state.variants])


def _note_peaks_at_end(system: System, peaks: Floats, final_state: Floats, final_time: float) -> None:
    """Raise any peak that the final state exceeds. The end may lie between collisions, where the kernel notes none.

    `peaks` has a height and a time for the infectious, and then for each outcome that is a compartment.
    """
    slots_by_compartment = system.layout.slots_in_group
    outcome_slots = [slots_by_compartment[name][0] for name in system.outcomes if name in slots_by_compartment]
    for peak, final_count in zip(peaks, final_state[[I_SLOT, *outcome_slots]], strict=False):
        height, _ = peak
        if final_count > height:
            peak[:] = final_count, final_time


def _rt(system: System, states: Floats, times: Floats, phases: Ints) -> Floats:
    """Give Rt at each time: c × the chance of infection × the susceptible share. It is NaN where nobody recovers."""
    rules = collision_rules(system, duration=0)[phases]
    chance = rules[:, CHANCE] * modulation_factor_at(system.modulations, "transmission", times)
    with np.errstate(all="ignore"):
        c = rules[:, RED_STEPS] / modulation_factor_at(system.modulations, "recovery_rate", times)
        return np.where(c < np.inf, c * chance * states[:, S_SLOT] / system.population.total, np.nan)
