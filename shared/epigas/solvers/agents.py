"""Runs of agents with positions, their frames, and the measured novelty curve."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError, Location
from epigas.kernels.agents.crowd import CATCHING, GOING_OUT, HOMES, AgentRules, Crowd
from epigas.kernels.agents.encounters import AGES, MEETINGS, NOVEL, Diaries
from epigas.kernels.agents.runs import Film, advance_agents
from epigas.kernels.core.table import Schedule
from epigas.limits import Limits
from epigas.schema.notices import warning
from epigas.schema.simulation import Agents, Frame, Novelty
from epigas.solvers.base import StochasticSolver
from epigas.solvers.state import State
from epigas.system.system import System

# A model's method with its defaults filled in, and the rules of its agents.
RulesFor = Callable[[System, Agents], tuple[Agents, AgentRules]]

_DIARIES, _ENTRIES = 4096, 256
_AGE_BINS, _PERIODS = 20, 4


class AgentSolver(StochasticSolver):
    method: Agents

    def __init__(self, system: System, method: Agents, rules_for: RulesFor, limits: Limits) -> None:
        super().__init__(system)
        self.method, self.rules = rules_for(system, method)
        people = system.population.total
        limits.check("max_agents", people, "/method/kind", "The number of agents", "Use fewer, or the exact method.")
        remedy = "Ask for fewer frames, or film a smaller population."
        limits.check("max_output_cells", 3 * people * method.frames, "/method/frames", "3 × agents × frames", remedy)
        step, self._people = self.rules.step, int(people)
        self._rules_for = rules_for
        self._diaries = min(self._people, _DIARIES) * (self.rules.kind == HOMES)
        self.moves_a_day = 1 / step
        self.run_bytes = 41 * self._people + 4 * self._diaries * min(self._people, _ENTRIES)
        moments = [
            time
            for each in system.interventions
            for time in (each.start, getattr(each, "end", 0), getattr(each, "every", 0))
            if time < math.inf
        ]
        if any(abs(time / step - round(time / step)) > 1e-6 for time in (*moments, system.output_step)):
            message = (
                f"Agents move in steps of {step:g} days. An intervention between steps acts from the next one, and an "
                "output time between steps shows the one before. Give a step that divides those times."
            )
            self.warnings.append(warning("output_between_steps", message, "/method", step=step))

    @property
    def seconds(self) -> float:
        # A susceptible looks through the infectious in nine cells, but stops once infected.
        people, chances = self.system.population.total, self.rules.by_phase
        nearby = 0 if self.rules.kind == HOMES else people * self.rules.radius**2
        looked_at = min(nearby, 3 / max(chances[:, CATCHING].min(), 1e-9)) * chances[:, GOING_OUT].max()
        return float(self.system.duration / self.rules.step * (1e-7 + people * (3e-8 + 5e-9 * looked_at)))

    @property
    def identity(self) -> object:
        return super().identity, self.rules

    def _prepare(self, state: State) -> None:
        if any(each.population.total != self._people for each in state.variants):
            raise ValueError("Runs of agents that are started together have one population.")
        count, people = len(state.indices), self._people
        state.own = {
            "place": np.empty((count, people, 2)),
            "motion": np.empty((count, people, 2)),
            "state": np.empty((count, people), np.int8),
            "home": np.empty((count, people), np.int32),
            "of": np.empty((count, people), np.int32),
            "met": np.empty((count, self._diaries, min(people, _ENTRIES)), np.int32),
            "entries": np.empty((count, self._diaries), np.int32),
            "opened": np.empty((count, self._diaries)),
            "used": np.empty((count, 1), np.int32),
        }

    def _advance(self, state: State, schedule: Schedule, states: Floats, until: float) -> dict[str, Floats]:
        people, homes = self._people, self.rules.kind == HOMES
        crowds = Crowd(
            **{name: own for name, own in state.own.items() if name in Crowd._fields},
            heads=np.empty(max(4, 1 << people.bit_length()), np.int32),
            links=np.empty(people, np.int32),
            sorted=np.empty((0 if homes else people, 2)),
        )
        diaries = Diaries(
            **{name: own for name, own in state.own.items() if name in Diaries._fields},
            bin_width=_PERIODS / _AGE_BINS / self.system.values["recovery_rate"],
            curve=np.zeros((_AGE_BINS, 3)),
        )
        each_rules = [self._rules_for(each, self.method)[1] for each in state.variants if each is not self.system]
        rules = self.rules._replace(by_phase=np.vstack([each.by_phase for each in each_rules or [self.rules]]))
        times = self._frame_times()
        times = times[(state.time < times) & (times <= until) & (state.indices.start == 0)]
        film = Film(np.append(times, np.inf), np.empty((len(times), 3, people)))
        advance_agents(state.table, schedule, state.runs, states, until, rules, crowds, diaries, film)
        extras = {"frames": film.frames.round(5)} if len(times) else {}
        return extras | ({"novelty": diaries.curve} if homes else {})

    def _frame_times(self) -> Floats:
        return np.linspace(0, self.system.duration, self.method.frames)

    def check_may_vary(self, location: Location, pointer: str) -> None:
        if location == ("population",):
            raise InputError(pointer, "Runs of agents have one population. Use the exact method, or fix it.")

    def result_fields(self, extras: Mapping[str, Floats]) -> dict[str, Any]:
        return {"frames": self._frames(extras), "novelty": self._novelty(extras)}

    def _frames(self, extras: Mapping[str, Floats]) -> list[Frame] | None:
        if "frames" not in extras:
            return None
        return [
            Frame(time=time, x=x.tolist(), y=y.tolist(), state=state.astype(int).tolist())
            for time, (x, y, state) in zip(self._frame_times().tolist(), extras["frames"], strict=True)
        ]

    def _novelty(self, extras: Mapping[str, Floats]) -> Novelty | None:
        if "novelty" not in extras:
            return None
        curve = extras["novelty"]
        meetings, novel, ages = curve[curve[:, MEETINGS] > 0][:, [MEETINGS, NOVEL, AGES]].T
        staleness = np.maximum(self.system.values["staleness_rate"] * ages / meetings, 1e-300)
        return Novelty(
            age=(ages / meetings).tolist(),
            meetings=meetings.astype(int).tolist(),
            measured=(novel / meetings).tolist(),
            expected=(-np.expm1(-staleness) / staleness).tolist(),
        )
