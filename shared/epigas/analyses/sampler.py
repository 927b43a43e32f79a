"""Runs of one setup by one method."""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from epigas.analyses.partials import Partial
from epigas.analyses.plan import Progress
from epigas.errors import InputError
from epigas.kernels import collisions
from epigas.kernels.binomial import binomial_runs
from epigas.kernels.blocks import LARGE
from epigas.kernels.exact import exact_runs
from epigas.kernels.jit import Floats
from epigas.kernels.lanes import LANES, lane_runs, new_lanes
from epigas.kernels.run import RUNNING, Batch, Run, new_run
from epigas.kernels.table import INFECTION_CLOCK, Schedule
from epigas.kernels.walk import walk_runs
from epigas.limits import Limits
from epigas.models.course import check_status, collision_rules, follow
from epigas.models.measures import Change
from epigas.models.setup import Setup
from epigas.schema.base import Notice
from epigas.schema.simulation import Agents, Binomial, Exact

_MOVES_A_DAY = 64  # batches of an even move in an exact run


@dataclass(frozen=True)
class Runs:
    states: Floats  # [run, output time, recorded slot]
    peaks: Floats  # [run, level, 2]
    extras: Partial


class Sampler(ABC):
    method: Exact | Binomial | Agents
    seconds: float  # the estimated cost of one run
    most_work = np.inf  # events or steps in one run
    moves_a_day: float = _MOVES_A_DAY

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.warnings: list[Notice] = []
        self.table = setup.table._replace(nodes=np.zeros((2, 0)))
        self._schedule: Schedule | None = None

    def record_at(self, times: Floats) -> None:
        """Choose the output times, which also checks the interventions for whole people."""
        self._schedule = self.setup.schedule(times, self.moves_a_day, whole=True)

    def draw(self, seed: int, span: range, progress: Progress, branch: int = 0) -> Runs:
        schedule = self._schedule
        assert schedule is not None
        run = new_run(self.table, schedule, self.setup.layout.size, progress.control)
        run.now["whole"], run.now["most_work"] = True, self.most_work
        states = np.empty((len(span), len(schedule.times) - 1, self.table.recorded))
        batch = Batch(seed, branch, span.start, self.setup.start, states, np.empty((len(span), len(run.peaks), 2)))
        extras = self._fill(schedule, run, batch)
        check_status(self.setup, run)
        return Runs(states, batch.peaks, extras or {})

    @abstractmethod
    def _fill(self, schedule: Schedule, run: Run, batch: Batch) -> Partial | None: ...


def expected_events(setup: Setup) -> tuple[float, float]:
    """The events and the peak of one exact run, from the ODE. Measures that cut them down are not counted on."""
    ends = np.array([0, setup.duration])
    courses = [follow(setup.plain, ends, seconds=2)]
    with suppress(InputError):
        courses += [follow(setup, ends, seconds=2)] if setup.measures else []
    busiest = max(courses, key=lambda course: course.events)
    return busiest.events, float(busiest.peaks[0, 0])


def event_seconds(setup: Setup) -> float:
    """Roughly what it costs to find all flows and act on them once."""
    layout = setup.layout
    forces = len(layout.channelled) * (20 + layout.groups * (5 + layout.width + layout.groups / 8))
    triggers = len(setup.regimes.triggered) * (layout.recorded + len(layout.reactions))
    return 1e-9 * (16 + 2.5 * len(layout.reactions) + forces + triggers)


class ExactSampler(Sampler):
    """Small tables go in lanes, and large counts in blocks. With `plain`, every event is fired one by one."""

    def __init__(self, setup: Setup, limits: Limits, plain: bool = False) -> None:
        super().__init__(setup)
        self.method = Exact(kind="exact")
        self._ages = INFECTION_CLOCK in setup.structure.laws
        if self._ages:
            remedy = "Exact runs follow each case's age. Use fewer people, or /v1/solve."
            limits.check("max_aged_population", setup.people.total, "/population", "The population", remedy)
        fades = max(setup.structure.laws, default=0) >= INFECTION_CLOCK
        self._large = np.inf if plain or fades else float(LARGE)
        timed_only = all(isinstance(each, Change) and not each.trigger for each in setup.measures)
        self._in_lanes = not plain and timed_only and len(self.table.changes) > 0
        self.most_work = limits.max_job_seconds / event_seconds(setup)
        events, peak = expected_events(setup)
        # A block costs some twenty events, and holds about √(2 I / reactions) of them.
        block = min(math.sqrt(peak / len(self.table.reactions)), 0.001 * peak / len(setup.people.sizes))
        saving = 20 / block if peak > self._large and block > 20 else 1.0
        self.seconds = event_seconds(setup) * (events * saving + min(events, 2 * LARGE) * (1 - saving))
        self._in_lanes &= peak <= 1.2 * LARGE and events < 1e6
        self.seconds /= 3 if self._in_lanes else 1

    def _fill(self, schedule: Schedule, run: Run, batch: Batch) -> None:
        wanted = np.ones(len(batch.states), np.int64)
        if self._ages:
            sizes = self.setup.people.sizes.astype(np.int64)
            run = run._replace(ages=np.empty(sizes.sum()), first_age=sizes.cumsum() - sizes)
        elif self._in_lanes and len(wanted) >= LANES // 2:
            lanes = new_lanes(self.table, len(batch.start), len(wanted))
            lane_runs(self.table, schedule, run, batch, lanes)
            wanted = lanes.left * (run.now["status"] == RUNNING)
        exact_runs(self.table, schedule, run, batch, wanted, self._large)


class BinomialSampler(Sampler):
    def __init__(self, setup: Setup, step: float) -> None:
        super().__init__(setup)
        self.method, self.step = Binomial(kind="binomial", step=step), step
        self.moves_a_day = 1 / step
        self.seconds = setup.duration / step * (event_seconds(setup) + 3e-8 * len(self.table.reactions))

    def _fill(self, schedule: Schedule, run: Run, batch: Batch) -> None:
        binomial_runs(self.table, schedule, run, batch, self.step)


class WalkSampler(BinomialSampler):
    def __init__(self, setup: Setup, step: float) -> None:
        super().__init__(setup, step)
        self.seconds = 1.5e-7 * min(setup.duration / step, expected_events(setup)[0])

    def _fill(self, schedule: Schedule, run: Run, batch: Batch) -> None:
        walk_runs(self.table, schedule, run, batch, self.step)


class PairingSampler(Sampler):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.method = Agents(kind="agents")
        self._rules = collision_rules(setup, setup.duration)
        if self._rules[:, collisions.CHANCE].max() > 1:
            raise InputError(
                "/interventions",
                "A collision of red with blue already infects, so rgb agents cannot scale transmission above 1. "
                "Change collision_time instead.",
            )
        spacing = self._rules[:, collisions.COLLISION_TIME].min()
        self.moves_a_day = 8 / spacing
        self.seconds = setup.duration / spacing * (3e-7 + 1e-9 * setup.people.total**0.5)

    def _fill(self, schedule: Schedule, run: Run, batch: Batch) -> None:
        history = collisions.new_history(schedule.duration, self._rules)
        collisions.collision_runs(self.table, schedule, run, batch, self._rules, history)
