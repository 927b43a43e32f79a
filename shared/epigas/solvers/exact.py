"""Exact runs: every event at its own time."""

import math

import numpy as np

from epigas.kernels.core.state import RUNNING, Batch, Run
from epigas.kernels.core.table import INFECTION_CLOCK, Schedule
from epigas.kernels.stochastic.blocks import LARGE
from epigas.kernels.stochastic.exact import exact_runs
from epigas.kernels.stochastic.lanes import LANES, lane_runs, new_lanes
from epigas.limits import Limits
from epigas.schema.simulation import Exact
from epigas.solvers.base import Solver
from epigas.solvers.costs import event_seconds, expected_events
from epigas.system.interventions import Change
from epigas.system.system import System


class ExactSolver(Solver):
    """Small tables go in lanes, and large counts in blocks. With `plain`, every event is fired one by one."""

    def __init__(self, system: System, limits: Limits, plain: bool = False) -> None:
        super().__init__(system)
        self.method = Exact(kind="exact")
        self._ages = INFECTION_CLOCK in system.structure.laws
        if self._ages:
            remedy = "Exact runs follow each case's age. Use fewer people, or /v1/solve."
            limits.check("max_aged_population", system.population.total, "/population", "The population", remedy)
        fades = max(system.structure.laws, default=0) >= INFECTION_CLOCK
        self._large = np.inf if plain or fades else float(LARGE)
        timed_only = all(isinstance(each, Change) and not each.trigger for each in system.interventions)
        self._in_lanes = not plain and timed_only and len(self.table.changes) > 0
        self.most_work = limits.max_job_seconds / event_seconds(system)
        events, peak = expected_events(system)
        # A block costs some twenty events, and holds about √(2 I / reactions) of them.
        block = min(math.sqrt(peak / len(self.table.reactions)), 0.001 * peak / len(system.population.sizes))
        saving = 20 / block if peak > self._large and block > 20 else 1.0
        self.seconds = event_seconds(system) * (events * saving + min(events, 2 * LARGE) * (1 - saving))
        self._in_lanes &= peak <= 1.2 * LARGE and events < 1e6
        self.seconds /= 3 if self._in_lanes else 1

    def _fill(self, schedule: Schedule, run: Run, batch: Batch) -> None:
        wanted = np.ones(len(batch.states), np.int64)
        if self._ages:
            sizes = self.system.population.sizes.astype(np.int64)
            run = run._replace(ages=np.empty(sizes.sum()), first_age=sizes.cumsum() - sizes)
        elif self._in_lanes and len(wanted) >= LANES // 2:
            lanes = new_lanes(self.table, len(batch.start), len(wanted))
            lane_runs(self.table, schedule, run, batch, lanes)
            wanted = lanes.left * (run.now["status"] == RUNNING)
        exact_runs(self.table, schedule, run, batch, wanted, self._large)
