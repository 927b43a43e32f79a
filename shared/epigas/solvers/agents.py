"""Runs of agents with positions, their frames, and the measured novelty curve."""

import math

import numpy as np

from epigas.kernels.agents.crowd import CATCHING, GOING_OUT, HOMES, AgentRules, Crowd
from epigas.kernels.agents.encounters import AGES, MEETINGS, NOVEL, Diaries
from epigas.kernels.agents.runs import Film, agent_runs
from epigas.kernels.core.state import Batch, Run
from epigas.kernels.core.table import Schedule
from epigas.kernels.jit import Floats
from epigas.limits import Limits
from epigas.schema.base import Notice
from epigas.schema.simulation import Agents, Frame, Novelty
from epigas.solvers.base import Solver
from epigas.system.system import System

_DIARIES, _ENTRIES = 4096, 256
_AGE_BINS, _PERIODS = 20, 4


class AgentSolver(Solver):
    method: Agents

    def __init__(self, system: System, method: Agents, agent_rules: AgentRules, limits: Limits) -> None:
        super().__init__(system)
        people = system.population.total
        limits.check("max_agents", people, "/method/kind", "The number of agents", "Use fewer, or the exact method.")
        remedy = "Ask for fewer frames, or film a smaller population."
        limits.check("max_output_cells", 3 * people * method.frames, "/method/frames", "3 × agents × frames", remedy)
        self.method, self.rules = method, agent_rules
        step, rules = self.rules.step, self.rules.by_phase
        self.moves_a_day = 1 / step
        # A susceptible looks through the infectious in nine cells, but stops once infected.
        nearby = 0 if self.rules.kind == HOMES else people * self.rules.radius**2
        looked_at = min(nearby, 3 / max(rules[:, CATCHING].min(), 1e-9)) * rules[:, GOING_OUT].max()
        self.seconds = system.duration / step * (1e-7 + people * (3e-8 + 5e-9 * looked_at))
        moments = [
            time for each in system.interventions for time in (each.start, getattr(each, "end", 0)) if time < math.inf
        ]
        if any(abs(time / step - round(time / step)) > 1e-6 for time in (*moments, system.output_step)):
            message = (
                f"Agents move in steps of {step:g} days. An intervention between steps acts from the next one, and an "
                "output time between steps shows the one before. Give a step that divides those times."
            )
            self.warnings.append(Notice(code="output_between_steps", message=message))

    def _fill(self, schedule: Schedule, run: Run, batch: Batch) -> dict[str, Floats]:
        people, homes = int(self.system.population.total), self.rules.kind == HOMES
        crowd = Crowd(
            place=np.empty((people, 2)),
            motion=np.empty((people, 2)),
            state=np.empty(people, np.int8),
            home=np.empty(people, np.int32),
            heads=np.empty(max(4, 1 << people.bit_length()), np.int32),
            links=np.empty(people, np.int32),
            sorted=np.empty((0 if homes else people, 2)),
        )
        diaries = Diaries(
            of=np.empty(people, np.int32),
            met=np.empty((_DIARIES * homes, _ENTRIES), np.int32),
            entries=np.empty(_DIARIES * homes, np.int32),
            opened=np.empty(_DIARIES * homes),
            bin_width=_PERIODS / _AGE_BINS / self.system.values["recovery_rate"],
            curve=np.zeros((_AGE_BINS, 3)),
        )
        times = self._frame_times()[: None if batch.first == 0 else 0]
        film = Film(np.append(times, np.inf), np.empty((len(times), 3, people)))
        agent_runs(self.table, schedule, run, batch, crowd, self.rules, diaries, film)
        extras = {"frames": film.frames.round(5)} if len(times) else {}
        return extras | ({"novelty": diaries.curve} if homes else {})

    def _frame_times(self) -> Floats:
        return np.linspace(0, self.system.duration, self.method.frames)

    def frames(self, total: dict[str, Floats]) -> list[Frame] | None:
        if "frames" not in total:
            return None
        return [
            Frame(time=time, x=x.tolist(), y=y.tolist(), state=state.astype(int).tolist())
            for time, (x, y, state) in zip(self._frame_times().tolist(), total["frames"], strict=True)
        ]

    def novelty(self, total: dict[str, Floats]) -> Novelty | None:
        if "novelty" not in total:
            return None
        curve = total["novelty"]
        meetings, novel, ages = curve[curve[:, MEETINGS] > 0][:, [MEETINGS, NOVEL, AGES]].T
        staleness = np.maximum(self.system.values["staleness_rate"] * ages / meetings, 1e-300)
        return Novelty(
            age=(ages / meetings).tolist(),
            meetings=meetings.astype(int).tolist(),
            measured=(novel / meetings).tolist(),
            expected=(-np.expm1(-staleness) / staleness).tolist(),
        )
