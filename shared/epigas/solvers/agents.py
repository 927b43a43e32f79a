"""The solver of the agents method, for individuals who move about a square and infect those near them.

`methods/agents.py` makes it. The model supplies the rules of movement and meeting, and the compiled routines
(*kernels*) in `kernels/agents` take the steps. This file holds the agents' arrays, and adds two things to a
simulation's result:

- *Frames* are snapshots of every agent in the first run, for an animation.
- *Novelty* is the share of a case's meetings that are with someone new, by the time since its infection. It is measured
  where agents have homes. To measure it, the earliest cases of each run keep a *diary* of whom they have met.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError, Location
from epigas.kernels.agents.crowd import GOING_OUT, HOMES, INFECTING, AgentRules, Crowd
from epigas.kernels.agents.encounters import AGES, MEETINGS, NOVEL, Diaries
from epigas.kernels.agents.runs import Film, advance_agents
from epigas.kernels.core.table import Schedule
from epigas.limits import Limits
from epigas.schema.notices import warning
from epigas.schema.simulation import Agents, Frame, Novelty
from epigas.solvers.base import StochasticSolver, is_whole_steps
from epigas.solvers.state import State
from epigas.system.system import System

# A model's `agent_rules`, which gives the request's method with its defaults filled in, and the rules of its agents.
RulesFor = Callable[[System, Agents], tuple[Agents, AgentRules]]

# These four were chosen by judgement. More bins would resolve the ages better, with fewer meetings in each. Larger
# diaries would measure novelty more exactly, and take more memory.
_MOST_DIARIES = 4096  # in a run
_MOST_DIARY_ENTRIES = 256
_AGE_BINS = 20  # of the novelty curve
_PERIODS_BINNED = 4  # mean infectious periods, by the end of which 98% of cases have recovered

_FRAME_DECIMALS = 5  # of a position; more would lengthen the answer and not show on a screen
_BYTES_PER_AGENT = 41  # in the arrays of `_prepare`: four floats, one byte and two 32-bit indices
_BYTES_PER_DIARY_ENTRY = 4

# The rough cost of one step, in seconds.
_STEP_SECONDS = 1e-7
_SECONDS_PER_AGENT = 3e-8
_SECONDS_PER_NEIGHBOUR = 5e-9


class AgentSolver(StochasticSolver):
    """Stochastic runs of agents with positions, in fixed time steps."""

    method: Agents

    def __init__(self, system: System, method: Agents, rules_for: RulesFor, limits: Limits) -> None:
        super().__init__(system)
        self.method, self.rules = rules_for(system, method)
        people = system.population.total
        limits.check("max_agents", people, "/method/kind", "The number of agents", "Use fewer, or the exact method.")
        remedy = "Ask for fewer frames, or film a smaller population."
        limits.check("max_output_cells", 3 * people * method.frames, "/method/frames", "3 × agents × frames", remedy)

        self._rules_for = rules_for
        self._people = int(people)
        self._has_homes = self.rules.kind == HOMES
        self._diary_count = min(self._people, _MOST_DIARIES) if self._has_homes else 0
        self._diary_length = min(self._people, _MOST_DIARY_ENTRIES)
        diary_bytes = _BYTES_PER_DIARY_ENTRY * self._diary_count * self._diary_length
        self.run_bytes = _BYTES_PER_AGENT * self._people + diary_bytes

        step = self.rules.step
        self.moves_a_day = 1 / step
        if not all(is_whole_steps(time, step) for time in _times_that_matter(system)):
            message = (
                f"Agents move in steps of {step:g} days. An intervention between steps acts from the next one, and an "
                "output time between steps shows the one before. Give a step that divides those times."
            )
            self.warnings.append(warning("output_between_steps", message, "/method", step=step))

    @property
    def seconds(self) -> float:
        people = self.system.population.total
        chances = self.rules.by_phase
        # A susceptible who goes out is compared with the cases in nine cells of a grid, until one infects it. About a
        # third of those cases are within the radius, so that takes 3 / (the chance of infection) tries.
        nearby = 0 if self._has_homes else people * self.rules.radius**2
        tries_until_infected = 3 / max(chances[:, INFECTING].min(), 1e-9)
        neighbours = min(nearby, tries_until_infected) * chances[:, GOING_OUT].max()
        step_seconds = _STEP_SECONDS + people * (_SECONDS_PER_AGENT + _SECONDS_PER_NEIGHBOUR * neighbours)
        return float(self.system.duration / self.rules.step * step_seconds)

    @property
    def identity(self) -> object:
        return super().identity, self.rules

    def check_may_vary(self, location: Location, pointer: str) -> None:
        if location == ("population",):
            raise InputError(pointer, "Runs of agents have one population. Use the exact method, or fix it.")

    def result_fields(self, extras: Mapping[str, Floats]) -> dict[str, Any]:
        return {
            "frames": self._frames(extras["frames"]) if "frames" in extras else None,
            "novelty": self._novelty(extras["novelty"]) if "novelty" in extras else None,
        }

    def _prepare(self, state: State) -> None:
        if any(variant.population.total != self._people for variant in state.variants):
            raise ValueError("Runs of agents that are started together have one population.")
        runs, people = len(state.indices), self._people
        state.run_arrays = {
            # The fields of `Crowd` that belong to one run.
            "position": np.empty((runs, people, 2)),
            "motion": np.empty((runs, people, 2)),
            "state": np.empty((runs, people), np.int8),
            "home": np.empty((runs, people), np.int32),
            # And those of `Diaries`.
            "of_agent": np.empty((runs, people), np.int32),
            "met": np.empty((runs, self._diary_count, self._diary_length), np.int32),
            "entries": np.empty((runs, self._diary_count), np.int32),
            "infected_at": np.empty((runs, self._diary_count)),
            "used": np.empty((runs, 1), np.int32),
        }

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> dict[str, Floats]:
        crowds = self._crowds(state)
        diaries = self._diaries(state)
        rules = self._rules_of_variants(state)
        film = self._film(state, until)
        advance_agents(state.table, schedule, state.runs, states, until, rules, crowds, diaries, film)
        extras = {}
        if len(film.frames):
            extras["frames"] = film.frames.round(_FRAME_DECIMALS)
        if self._has_homes:
            extras["novelty"] = diaries.curve
        return extras

    def _crowds(self, state: State) -> Crowd:
        """Give the agents of all runs, with the workspace in which the kernel lists them by their cells in a grid."""
        people = self._people
        power_of_two_above_people = 1 << people.bit_length()
        return Crowd(
            **{name: array for name, array in state.run_arrays.items() if name in Crowd._fields},
            heads=np.empty(max(4, power_of_two_above_people), np.int32),  # a hash table needs a power of two
            links=np.empty(people, np.int32),
            sorted_positions=np.empty((0 if self._has_homes else people, 2)),
        )

    def _diaries(self, state: State) -> Diaries:
        """Give the diaries of all runs, with an empty novelty curve for them to add to."""
        return Diaries(
            **{name: array for name, array in state.run_arrays.items() if name in Diaries._fields},
            bin_width=_PERIODS_BINNED / _AGE_BINS / self.system.values["recovery_rate"],
            curve=np.zeros((_AGE_BINS, 3)),
        )

    def _rules_of_variants(self, state: State) -> AgentRules:
        """Stack the chances of all *variants*, or sets of parameter values, in the order of the reaction table's rows.

        Each variant has a row for each *phase*, which is a combination of interventions that are in force together.
        """
        chances = []
        for variant in state.variants:
            if variant is not self.system:
                _, rules = self._rules_for(variant, self.method)
                chances.append(rules.by_phase)
        return self.rules._replace(by_phase=np.vstack(chances or [self.rules.by_phase]))

    def _film(self, state: State, until: float) -> Film:
        """Make room for the frames that fall within this advance. Only the ensemble's first run is filmed."""
        times = self._frame_times() if state.indices.start == 0 else np.zeros(0)
        times = times[(state.time < times) & (times <= until)]
        return Film(np.append(times, np.inf), np.empty((len(times), 3, self._people)))

    def _frame_times(self) -> Floats:
        return np.linspace(0, self.system.duration, self.method.frames)

    def _frames(self, frames: Floats) -> list[Frame]:
        """Convert frames[time, 3, agent], which holds x, y and the state of infection."""
        return [
            Frame(time=time, x=x.tolist(), y=y.tolist(), state=state.astype(int).tolist())
            for time, (x, y, state) in zip(self._frame_times().tolist(), frames, strict=True)
        ]

    def _novelty(self, curve: Floats) -> Novelty:
        """Set the measured novelty in curve[age bin, column] beside the value that Cotton (2020) expects.

        That is (1 − e^(−α a)) / (α a) at the age of infection a. The *staleness rate* α says how quickly a case's
        meetings come to be with people whom it has already met.
        """
        bins = curve[curve[:, MEETINGS] > 0]
        meetings = bins[:, MEETINGS]
        summed_ages = bins[:, AGES]
        staleness = self.system.values["staleness_rate"] * summed_ages / meetings
        staleness = np.maximum(staleness, 1e-300)  # so that the formula gives its limit of 1 at 0
        return Novelty(
            age=(summed_ages / meetings).tolist(),
            meetings=meetings.astype(int).tolist(),
            measured=(bins[:, NOVEL] / meetings).tolist(),
            expected=(-np.expm1(-staleness) / staleness).tolist(),
        )


def _times_that_matter(system: System) -> list[float]:
    """List the times and intervals that should be whole numbers of steps: the interventions', and the output step."""
    times: list[float] = []
    for intervention in system.interventions:
        times += [intervention.start, getattr(intervention, "end", 0), getattr(intervention, "every", 0)]
    return [time for time in (*times, system.output_step) if time < math.inf]
