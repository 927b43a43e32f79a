"""A scenario once it is checked and resolved, and the arrays that follow from it."""

import datetime
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epigas.errors import InputError
from epigas.kernels.jit import Floats
from epigas.kernels.table import INFECTION_CLOCK, Schedule, Table
from epigas.models.arithmetic import Value
from epigas.models.layout import Layout, layout_of
from epigas.models.measures import Change, Measure
from epigas.models.model import Model, People
from epigas.models.regimes import Regimes, build_table, plan_regimes
from epigas.models.schedule import build_schedule, output_times
from epigas.models.structure import Progression, Structure
from epigas.schema.base import Notice

_MOST_NODES = 400


@dataclass(frozen=True)
class Setup:
    model: Model
    people: People
    values: dict[str, Value]
    duration: float
    output_step: float
    measures: tuple[Measure, ...] = ()
    start_date: datetime.date | None = None
    infection_scale: float = 1.0  # what an `r0` asks of a user's own model
    warnings: tuple[Notice, ...] = ()

    @property
    def structure(self) -> Structure:
        return self.model.structure

    @property
    def kind(self) -> str:
        return str(self.model.spec.kind)

    @cached_property
    def identity(self) -> bytes:
        """Equal for any two spellings of one scenario."""
        people = self.people
        arrays = [people.susceptibility, people.contacts, *people.initial.values(), *self.values.values()]
        words = (self.kind, self.structure.identity, people.listed, list(self.values), self.measures, self.warnings)
        numbers = (self.duration, self.output_step, self.start_date, self.infection_scale)
        return repr((words, numbers)).encode() + b"|".join(np.asarray(each).tobytes() for each in arrays)

    @cached_property
    def times(self) -> Floats:
        return output_times(self.duration, self.output_step)

    @cached_property
    def dates(self) -> list[datetime.date] | None:
        if self.start_date is None:
            return None
        return list((np.datetime64(self.start_date) + self.times.astype(np.int64)).tolist())

    @cached_property
    def regimes(self) -> Regimes:
        changes = [each for each in self.measures if isinstance(each, Change)]
        return plan_regimes(self.values, changes, len(self.people.sizes), self.duration)

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.structure, len(self.people.sizes), self._count_nodes())

    @cached_property
    def table(self) -> Table:
        return build_table(self.layout, self.people, self.regimes.regimes, self.infection_scale)

    @cached_property
    def start(self) -> Floats:
        """The state vector at time 0. People start in the first stage of a compartment, at age 0."""
        layout = self.layout
        x = np.zeros(layout.size)
        x[layout.one] = 1
        for name, counts in self.people.initial.items():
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
    def plain(self) -> "Setup":
        """The same without interventions."""
        return replace(self, measures=()) if self.measures else self

    def count(self, compartments: frozenset[str]) -> Floats:
        initial = self.people.initial
        return sum((initial[name] for name in sorted(compartments)), np.zeros(len(self.people.sizes)))

    def lasting(self, duration: float, outputs: int = 1) -> "Setup":
        return replace(self, duration=duration, output_step=duration / outputs, start_date=None)

    def schedule(self, times: Floats, batches_a_day: float | None = None, whole: bool = False) -> Schedule:
        schedule = build_schedule(self.layout, self.regimes, self.measures, times, batches_a_day, whole)
        for place, change in enumerate(self.regimes.triggered):
            if change.trigger and change.trigger.series == "cumulative":
                groups = change.trigger.groups
                before = self.first_cases[list(groups)].sum() if groups else self.first_cases.sum()
                schedule.triggers["above"][place] -= before
                schedule.triggers["below"][place] -= before
        return schedule

    def _count_nodes(self) -> int:
        """Enough Gauss–Legendre nodes for novelty within 1e-9 at every age that matters."""
        if INFECTION_CLOCK not in self.structure.laws:
            return 0
        aged = [each for each in self.structure.infections if each.law == INFECTION_CLOCK]
        exits = [each for each in self.structure.transitions if isinstance(each, Progression)]
        staleness = stay = 0.0
        for regime in self.regimes.regimes:
            staleness = max(staleness, *(float(np.max(each.fading_rate(regime.values))) for each in aged))
            leaving = [
                np.min(sum(each.rate(regime.values) for each in exits if each.source == name))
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
        return nodes
