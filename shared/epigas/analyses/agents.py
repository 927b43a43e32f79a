"""Runs of agents with positions, their frames, and the measured novelty curve."""

import math

import numpy as np

from epigas.analyses import habits
from epigas.analyses.partials import Partial, Rows, Total
from epigas.analyses.sampler import Sampler
from epigas.errors import InputError
from epigas.kernels.agents import Film, agent_runs
from epigas.kernels.crowd import CATCHING, GOING_OUT, HOMES, Crowd
from epigas.kernels.encounters import AGES, MEETINGS, NOVEL, Diaries
from epigas.kernels.jit import Floats
from epigas.kernels.run import Batch, Run
from epigas.kernels.table import Schedule
from epigas.limits import Limits
from epigas.models.setup import Setup
from epigas.schema.base import Notice
from epigas.schema.simulation import Agents, Frame, Novelty

_KINDS = {
    "ideal_gas": (habits.gas, ("step", "speed", "friction", "frames")),
    "saturating": (habits.foraging, ("step", "boundary", "frames")),
    "repeat_contact": (habits.homes, ("step", "relaxation_rate", "frames")),
}
_DIARIES, _ENTRIES = 4096, 256
_AGE_BINS, _PERIODS = 20, 4


def check_options(kind: str, method: Agents) -> None:
    options = _KINDS[kind][1] if kind in _KINDS else ()
    for name, field in Agents.model_fields.items():
        if name not in ("kind", *options) and getattr(method, name) != field.default:
            others = f"Their options are: {', '.join(options)}." if options else "They have no positions or options."
            raise InputError(f"/method/{name}", f"{kind} agents have no {name}. {others}")


class AgentSampler(Sampler):
    method: Agents

    def __init__(self, setup: Setup, method: Agents, limits: Limits) -> None:
        super().__init__(setup)
        people = setup.people.total
        limits.check("max_agents", people, "/method/kind", "The number of agents", "Use fewer, or the exact method.")
        remedy = "Ask for fewer frames, or film a smaller population."
        limits.check("max_output_cells", 3 * people * method.frames, "/method/frames", "3 × agents × frames", remedy)
        self.method, self.habits = _KINDS[setup.kind][0](setup, method)
        step, rules = self.habits.step, self.habits.rules
        self.moves_a_day = 1 / step
        # A susceptible looks through the infectious in nine cells, but stops once infected.
        nearby = 0 if self.habits.kind == HOMES else people * self.habits.radius**2
        looked_at = min(nearby, 3 / max(rules[:, CATCHING].min(), 1e-9)) * rules[:, GOING_OUT].max()
        self.seconds = setup.duration / step * (1e-7 + people * (3e-8 + 5e-9 * looked_at))
        moments = [time for each in setup.measures for time in (each.start, getattr(each, "end", 0)) if time < math.inf]
        if any(abs(time / step - round(time / step)) > 1e-6 for time in (*moments, setup.output_step)):
            message = (
                f"Agents move in steps of {step:g} days. An intervention between steps acts from the next one, and an "
                "output time between steps shows the one before. Give a step that divides those times."
            )
            self.warnings.append(Notice(code="output_between_steps", message=message))

    def _fill(self, schedule: Schedule, run: Run, batch: Batch) -> Partial:
        people, homes = int(self.setup.people.total), self.habits.kind == HOMES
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
            bin_width=_PERIODS / _AGE_BINS / self.setup.values["recovery_rate"],
            curve=np.zeros((_AGE_BINS, 3)),
        )
        times = self._frame_times()[: None if batch.first == 0 else 0]
        film = Film(np.append(times, np.inf), np.empty((len(times), 3, people)))
        agent_runs(self.table, schedule, run, batch, crowd, self.habits, diaries, film)
        extras: Partial = {"frames": Rows(film.frames.round(5))} if len(times) else {}
        return extras | ({"novelty": Total(diaries.curve)} if homes else {})

    def _frame_times(self) -> Floats:
        return np.linspace(0, self.setup.duration, self.method.frames)

    def frames(self, total: Partial) -> list[Frame] | None:
        if "frames" not in total:
            return None
        return [
            Frame(time=time, x=x.tolist(), y=y.tolist(), state=state.astype(int).tolist())
            for time, (x, y, state) in zip(self._frame_times().tolist(), total["frames"].values, strict=True)
        ]

    def novelty(self, total: Partial) -> Novelty | None:
        if "novelty" not in total:
            return None
        curve = total["novelty"].values
        meetings, novel, ages = curve[curve[:, MEETINGS] > 0][:, [MEETINGS, NOVEL, AGES]].T
        staleness = np.maximum(self.setup.values["staleness_rate"] * ages / meetings, 1e-300)
        return Novelty(
            age=(ages / meetings).tolist(),
            meetings=meetings.astype(int).tolist(),
            measured=(novel / meetings).tolist(),
            expected=(-np.expm1(-staleness) / staleness).tolist(),
        )
