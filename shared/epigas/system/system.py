"""A scenario once it is checked and resolved, and the arrays that follow from it."""

import datetime
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epigas.advice import mention
from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.kernels.core.instructions import TOTAL
from epigas.kernels.core.table import INFECTION_CLOCK, Schedule, Table
from epigas.schema.base import Notice
from epigas.system.breaks import breaks_of
from epigas.system.coefficients import build_table
from epigas.system.contacts import Cells, varying_parts
from epigas.system.equations import Equations, Varied, equations_of
from epigas.system.formulas import Value
from epigas.system.interventions import Change, Curve, Intervention, Modulation, Move, Reset, Season
from epigas.system.layout import Layout, layout_of
from epigas.system.parts import Parts
from epigas.system.phases import Phases, plan_phases
from epigas.system.population import Population
from epigas.system.program import Program, lower
from epigas.system.schedule import build_schedule, count_from_first_cases, empty_schedule, output_times
from epigas.system.scope import varies
from epigas.system.structure import Structure
from epigas.system.transitions import Progression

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
    outcomes: tuple[str, ...] = ()
    infection_scale: float = 1.0  # the factor on the rates of infection that makes the model meet a given `r0`
    least_nodes: int = 0  # a lower bound on `nodes`, so that it can share a layout with a system that needs more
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
        timed = [each for each in self.interventions if isinstance(each, Change | Season | Curve)]
        return plan_phases(self.values, self.structure.scope, timed, len(self.population.sizes), self.duration)

    @cached_property
    def moves(self) -> list[Move]:
        return [each for each in self.interventions if isinstance(each, Move)]

    @cached_property
    def modulations(self) -> list[Modulation]:
        return [each for each in self.interventions if isinstance(each, Season | Curve)]

    @cached_property
    def contact_parts(self) -> dict[tuple[int, ...], Cells]:
        return varying_parts(self.population, self.modulations)

    @cached_property
    def layout(self) -> Layout:
        population, fixed_contacts = self.population, not (self.modulations and self.contact_parts)
        return layout_of(self.structure, len(population.sizes), self.nodes, population.transfer_routes, fixed_contacts)

    @cached_property
    def equations(self) -> Equations | None:
        """The coefficients that vary with time or state, if any do."""
        if not (self.modulations or self.structure.has_formulas):
            return None
        varied = tuple(
            Varied(each.index, each.parameter, each.inverse, len(getattr(each, "time", ())), each.is_of_contacts)
            for each in self.modulations
        )
        changed = frozenset(each.parameter for each in self.interventions if isinstance(each, Change))
        limited = any(getattr(each, "is_of_contacts", False) for each in self.interventions)
        return equations_of(self.layout, varied, tuple(self.contact_parts), changed, limited) or None

    @property
    def program(self) -> Program | None:
        return lower(self.equations) if self.equations else None

    @property
    def formula_seconds(self) -> float:
        """Roughly what it costs to work out the coefficients that vary."""
        if not self.equations:
            return 0.0
        table = self.table
        across = np.count_nonzero(table.program["operation"][table.first_stateful :] > TOTAL) + len(self.contact_parts)
        steps = len(table.program) - table.first_timed + len(table.stores)
        return 1e-9 * (steps * (3 + 2 * table.groups) + float(across) * table.groups**2)

    def register_of(self, parameter: str) -> int:
        """Where kernels find the factor of a parameter's seasons and curves; −1 if it has none."""
        if self.equations is None or parameter not in self.equations.factors:
            return -1
        return lower(self.equations).registers[self.equations.factors[parameter]]

    @property
    def parts(self) -> Parts:
        watched = tuple(name for name in self.outcomes if name in self.layout.local)
        varying = (self.modulations, self.contact_parts if self.modulations else {}, self.equations, self.program)
        return Parts(self.layout, self.population, self.phases, self.infection_scale, *varying, watched)

    @cached_property
    def table(self) -> Table:
        return build_table(self.parts)

    @property
    def is_timed(self) -> bool:
        """Whether any coefficient varies with time."""
        return self.table.first_timed < self.table.first_stateful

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
        return self.count(self.structure.infected - self.structure.outside)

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
        return replace(self, duration=duration, output_step=duration / outputs, start_date=None, outcomes=())

    @cached_property
    def breaks(self) -> Floats:
        return breaks_of(self.table, self.phases, self.duration)

    def schedule(self, batches_a_day: float | None = None, whole: bool = False) -> Schedule:
        if not (self.interventions or self.is_timed):
            return empty_schedule(self.layout, self.duration)
        schedule = build_schedule(
            self.layout, self.phases, self.interventions, self.breaks, self.duration, batches_a_day, whole
        )
        if self.phases.triggered:
            count_from_first_cases(schedule, self.phases, self.first_cases[None])
        return schedule

    @cached_property
    def nodes(self) -> int:
        """How many Gauss–Legendre nodes the ODE needs for novelty to be within 1e-9 at every relevant infection age."""
        if INFECTION_CLOCK not in self.structure.laws:
            return 0
        scope = self.structure.scope
        aged = [each for each in self.structure.infections if each.law == INFECTION_CLOCK]
        varying = scope.dependents(scope.varying | {each.parameter for each in self.modulations})
        # Exit rates that vary are left out, which can only lengthen the stay. A staleness rate that varies is refused
        # when the table is built.
        exits = [
            each
            for each in self.structure.transitions
            if isinstance(each, Progression) and not varies(each.rate, varying)
        ]
        staleness = stay = 0.0
        for phase in self.phases.phases:
            rates = [
                float(np.max(each.fading_rate(phase.values))) for each in aged if not varies(each.fading_rate, varying)
            ]
            staleness = max([staleness, *rates])
            leaving = [
                np.min(sum(each.rate(phase.values) for each in exits if each.source == name))
                for name in self.structure.infectious
            ]
            stay = max(stay, sum(1 / max(float(rate), 1 / self.duration) for rate in leaving))
        nodes = 4 * math.ceil(1.5 * math.sqrt(1 + staleness * min(stay, self.duration)))
        if nodes > _MOST_NODES:
            rate = mention("staleness_rate")
            detail = f"{rate} times the infectious period is above 4,000, which leaves almost no new contacts."
            raise InputError("/model", f"{detail} Lower the {rate}.", settings=[rate, rate])
        return max(nodes, self.least_nodes)
