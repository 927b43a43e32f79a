"""A scenario once it is checked and resolved, and the arrays that follow from it."""

import datetime
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epigas.errors import InputError
from epigas.kernels.core.table import INFECTION_CLOCK, Schedule, Table
from epigas.kernels.jit import Floats
from epigas.schema.base import Notice
from epigas.system.coefficients import Phases, build_table, plan_phases
from epigas.system.formulas import Value
from epigas.system.interventions import Change, Intervention, Reset
from epigas.system.layout import Layout, layout_of
from epigas.system.population import Population
from epigas.system.schedule import build_schedule, empty_schedule, output_times
from epigas.system.structure import Progression, Structure

_MOST_NODES = 400


@dataclass(frozen=True)
class System:
    structure: Structure
    population: Population
    values: dict[str, Value]
    duration: float
    output_step: float
    interventions: tuple[Intervention, ...] = ()
    start_date: datetime.date | None = None
    infection_scale: float = 1.0  # what an `r0` asks of a user's own model
    least_nodes: int = 0  # lets it share a layout with a system that needs more
    warnings: tuple[Notice, ...] = ()

    @cached_property
    def times(self) -> Floats:
        return output_times(self.duration, self.output_step)

    @cached_property
    def dates(self) -> list[datetime.date] | None:
        if self.start_date is None:
            return None
        return list((np.datetime64(self.start_date) + self.times.astype(np.int64)).tolist())

    @cached_property
    def phases(self) -> Phases:
        changes = [each for each in self.interventions if isinstance(each, Change)]
        return plan_phases(self.values, changes, len(self.population.sizes), self.duration)

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.structure, len(self.population.sizes), self.nodes)

    @cached_property
    def table(self) -> Table:
        return build_table(self.layout, self.population, self.phases.phases, self.infection_scale)

    @cached_property
    def start(self) -> Floats:
        """The state vector at time 0. People start in the first stage of a compartment, at age 0."""
        layout = self.layout
        x = np.zeros(layout.size)
        x[layout.one] = 1
        for name, counts in self.population.initial.items():
            x[layout.local[name][0] : layout.people : layout.width] = counts
        if layout.sink > layout.recorded:
            for channel, slot in zip(*np.nonzero(layout.memory), strict=True):
                x[layout.memory[channel, slot] :][: layout.nodes.shape[1]] = x[slot]
        return x

    @cached_property
    def first_cases(self) -> Floats:
        """The people infected at the start, in each group."""
        return self.count(self.structure.infected)

    @cached_property
    def plain(self) -> "System":
        """The same without interventions."""
        return replace(self, interventions=()) if self.interventions else self

    @property
    def resets(self) -> int:
        return sum(isinstance(each, Reset) for each in self.interventions)

    def count(self, compartments: frozenset[str]) -> Floats:
        initial = self.population.initial
        return sum((initial[name] for name in sorted(compartments)), np.zeros(len(self.population.sizes)))

    def lasting(self, duration: float, outputs: int = 1) -> "System":
        return replace(self, duration=duration, output_step=duration / outputs, start_date=None)

    def schedule(self, batches_a_day: float | None = None, whole: bool = False) -> Schedule:
        if not self.interventions:
            return empty_schedule(self.layout, self.duration)
        schedule = build_schedule(self.layout, self.phases, self.interventions, self.duration, batches_a_day, whole)
        for place, change in enumerate(self.phases.triggered):
            if change.trigger and change.trigger.series == "cumulative":
                groups = change.trigger.groups
                before = self.first_cases[list(groups)].sum() if groups else self.first_cases.sum()
                schedule.triggers["above"][place] -= before
                schedule.triggers["below"][place] -= before
        return schedule

    @cached_property
    def nodes(self) -> int:
        """Enough Gauss–Legendre nodes for novelty within 1e-9 at every age that matters."""
        if INFECTION_CLOCK not in self.structure.laws:
            return 0
        aged = [each for each in self.structure.infections if each.law == INFECTION_CLOCK]
        exits = [each for each in self.structure.transitions if isinstance(each, Progression)]
        staleness = stay = 0.0
        for phase in self.phases.phases:
            staleness = max(staleness, *(float(np.max(each.fading_rate(phase.values))) for each in aged))
            leaving = [
                np.min(sum(each.rate(phase.values) for each in exits if each.source == name))
                for name in self.structure.infectious
            ]
            stay = max(stay, sum(1 / max(float(rate), 1 / self.duration) for rate in leaving))
        nodes = 4 * math.ceil(1.5 * math.sqrt(1 + staleness * min(stay, self.duration)))
        if nodes > _MOST_NODES:
            raise InputError(
                "/model",
                "staleness_rate times the infectious period is above 4,000, which leaves almost no new contacts. "
                "Lower the staleness_rate.",
            )
        return max(nodes, self.least_nodes)
