"""`System`: a scenario once it is checked and resolved, and the arrays that follow from it.

A scenario is a request's model, population and interventions, from which `models/resolve.py` makes a `System`. That is
plain data, and is all that the solvers and the theory see, so they work with every model. Each derived piece is built
on first use, mostly by the file of its name. The chief ones are:

    layout      where each compartment, stage and group lies in the state vector
    phases      the parameters under each combination of interventions that can be in force together
    equations   the coefficients that vary with time or state, if any do
    table       every transition in every group, with a row of coefficients for each phase (`coefficients.py`)
    schedule    the times and thresholds at which things happen

The kernels, which are the numba routines that run a model, read the last two.
"""

import datetime
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epigas.advice import mention
from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.kernels.core.instructions import TOTAL
from epigas.kernels.core.table import INFECTION_CLOCK, ReactionTable, Schedule
from epigas.schema.base import Notice
from epigas.system.breaks import breaks_of
from epigas.system.coefficients import build_table
from epigas.system.contacts import ContactMask, varying_parts
from epigas.system.equation_builder import ModulationForm, equations_of
from epigas.system.equations import Equations
from epigas.system.formulas import Value
from epigas.system.interventions import Change, Curve, Intervention, Modulation, Move, Reset, Season
from epigas.system.layout import Layout, layout_of
from epigas.system.phases import Phases, plan_phases
from epigas.system.population import Population
from epigas.system.program import Program, compile_program
from epigas.system.schedule import build_schedule, count_from_first_cases, empty_schedule, output_times
from epigas.system.scope import varies
from epigas.system.structure import Structure
from epigas.system.table_inputs import TableInputs
from epigas.system.transitions import Progression

# The limit on `System.age_nodes`, chosen by judgement. A higher one would admit contacts that go stale faster, but each
# node adds an equation to the ODE for every infectious stage in every group.
_MOST_AGE_NODES = 400
# The nanoseconds that a kernel takes over one operation of a formula, and for each group on top. They are rough values,
# chosen by judgement, which only guide estimates of a job's work.
_INSTRUCTION_NANOSECONDS = 3
_GROUP_NANOSECONDS = 2


@dataclass(frozen=True)
class System:
    """A model with its numbers, its population and its interventions. Times are in days."""

    structure: Structure
    population: Population
    values: dict[str, Value]  # of the parameters, before any intervention
    duration: float
    output_step: float
    interventions: tuple[Intervention, ...] = ()
    start_date: datetime.date | None = None
    outcomes: tuple[str, ...] = ()  # the series whose totals and peaks the request asks for
    infection_scale: float = 1.0  # the factor on the rates of infection that makes the model meet a given `r0`
    least_age_nodes: int = 0  # a lower bound on `age_nodes`, to share a layout with a system that needs more
    warnings: tuple[Notice, ...] = ()

    # Times

    @cached_property
    def times(self) -> Floats:
        """The times at which results are reported."""
        return output_times(self.duration, self.output_step)

    @cached_property
    def dates(self) -> list[datetime.date] | None:
        """The date of each of `times`, if the scenario has a start date."""
        if self.start_date is None:
            return None
        return list((np.datetime64(self.start_date) + self.times.astype(np.int64)).tolist())

    def with_duration(self, duration: float, outputs: int = 1) -> "System":
        """Copy the system with another duration, cut into so many output steps, and with no dates or outcomes."""
        return replace(self, duration=duration, output_step=duration / outputs, start_date=None, outcomes=())

    # Interventions

    @cached_property
    def without_interventions(self) -> "System":
        """The same system without interventions."""
        return replace(self, interventions=()) if self.interventions else self

    @cached_property
    def moves(self) -> list[Move]:
        """The interventions that move people between compartments, as vaccination does."""
        return [move for move in self.interventions if isinstance(move, Move)]

    @cached_property
    def modulations(self) -> list[Modulation]:
        """The seasons and curves, which multiply a parameter by a cosine or by a factor given at some times."""
        return [modulation for modulation in self.interventions if isinstance(modulation, Season | Curve)]

    @property
    def resets(self) -> int:
        """The number of interventions that make contacts new again, where people keep meeting the same ones."""
        return sum(isinstance(intervention, Reset) for intervention in self.interventions)

    @cached_property
    def _parameter_interventions(self) -> list[Change | Modulation]:
        return [
            intervention for intervention in self.interventions if isinstance(intervention, Change | Season | Curve)
        ]

    @cached_property
    def phases(self) -> Phases:
        groups = len(self.population.sizes)
        return plan_phases(self.values, self.structure.scope, self._parameter_interventions, groups, self.duration)

    @cached_property
    def contact_parts(self) -> dict[tuple[int, ...], ContactMask]:
        """The sets of contacts that seasons and curves scale separately, if any is aimed at some groups or layers."""
        return varying_parts(self.population, self.modulations) if self.modulations else {}

    @cached_property
    def breaks(self) -> Floats:
        """The times at which a formula of time jumps or turns sharply."""
        return breaks_of(self.table, self.phases, self.duration)

    def schedule(self, batches_a_day: float | None = None, whole_people: bool = False) -> Schedule:
        """Build the schedule for one kind of solver.

        A move that is spread over time, such as a vaccination campaign, is made in so many `batches_a_day`. If that is
        None, the move is a continuous flow of the ODE. With `whole_people`, each batch is a whole number.
        """
        if not (self.interventions or self.is_timed):
            return empty_schedule(self.layout, self.duration)
        schedule = build_schedule(
            self.layout, self.phases, self.interventions, self.breaks, self.duration, batches_a_day, whole_people
        )
        if self.phases.triggered:
            count_from_first_cases(schedule, self.phases, self.first_cases[None])  # as [variant, group]
        return schedule

    # The state

    @cached_property
    def layout(self) -> Layout:
        population = self.population
        groups = len(population.sizes)
        fixed_contacts = not self.contact_parts
        return layout_of(self.structure, groups, self.age_nodes, population.transfer_routes, fixed_contacts)

    @cached_property
    def start(self) -> Floats:
        """The state vector at time 0. People start in the first stage of a compartment, as if just infected."""
        layout = self.layout
        state = np.zeros(layout.size)
        state[layout.one] = 1  # the constant entry, which stands in for a factor that a reaction lacks
        for name, counts in self.population.initial.items():
            state[layout.first_stages(name)] = counts
        # The infection clock (see `age_nodes`) keeps an entry for each node and each infectious stage, or slot. No
        # contact has gone stale yet, so each of those entries holds all the slot's people.
        if self.age_nodes:
            for channel, slot in zip(*np.nonzero(layout.quadrature_starts), strict=True):
                first_node = layout.quadrature_starts[channel, slot]
                state[first_node : first_node + self.age_nodes] = state[slot]
        return state

    @cached_property
    def first_cases(self) -> Floats:
        """The people infected at the start, in each group."""
        return self.count(self.structure.infected - self.structure.outside)

    def count(self, compartments: frozenset[str]) -> Floats:
        """Count the people who start in some compartments, in each group."""
        initial = self.population.initial
        return sum((initial[name] for name in sorted(compartments)), np.zeros(len(self.population.sizes)))

    # Coefficients

    @cached_property
    def equations(self) -> Equations | None:
        """The coefficients that vary with time or state, if any do."""
        if not (self.modulations or self.structure.has_formulas):
            return None
        forms = tuple(_form_of(modulation) for modulation in self.modulations)
        changed_parameters = frozenset(change.parameter for change in self.interventions if isinstance(change, Change))
        any_targeted = any(intervention.is_targeted for intervention in self._parameter_interventions)
        return equations_of(self.layout, forms, tuple(self.contact_parts), changed_parameters, any_targeted) or None

    @property
    def program(self) -> Program | None:
        """The equations as instructions for the kernels."""
        return compile_program(self.equations) if self.equations else None

    @property
    def table_inputs(self) -> TableInputs:
        return TableInputs(
            layout=self.layout,
            population=self.population,
            contact_parts=self.contact_parts,
            modulations=self.modulations,
            equations=self.equations,
            program=self.program,
            phases=self.phases,
            infection_scale=self.infection_scale,
            outcome_compartments=tuple(name for name in self.outcomes if name in self.layout.slots_in_group),
        )

    @cached_property
    def table(self) -> ReactionTable:
        return build_table(self.table_inputs)

    @property
    def is_timed(self) -> bool:
        """Whether any coefficient varies with time."""
        return self.table.first_timed < self.table.first_stateful

    @property
    def formula_seconds(self) -> float:
        """Roughly what it costs a kernel to work out, once, the coefficients that vary."""
        if not self.equations:
            return 0.0
        table = self.table
        instructions = len(table.program) - table.first_timed + len(table.stores)
        # The operations numbered after TOTAL are those that multiply by a contact matrix, at a nanosecond an entry.
        stateful_operations = table.program["operation"][table.first_stateful :]
        matrix_passes = np.count_nonzero(stateful_operations > TOTAL) + len(self.contact_parts)
        per_instruction = _INSTRUCTION_NANOSECONDS + _GROUP_NANOSECONDS * table.groups
        return 1e-9 * (instructions * per_instruction + float(matrix_passes) * table.groups**2)

    def register_of(self, parameter: str) -> int:
        """Find where `program` puts the product of a parameter's seasons and curves. Returns −1 if it has none."""
        if self.equations is None or parameter not in self.equations.factors:
            return -1
        return compile_program(self.equations).registers[self.equations.factors[parameter]]

    # The infection clock is a model of repeat contacts. As its infection ages, a case meets more and more people whom
    # it has met before: its contacts go stale, at the `staleness_rate`.

    @cached_property
    def age_nodes(self) -> int:
        """How many Gauss–Legendre nodes the ODE needs to follow the share of a case's contacts that are still new.

        That share is a mixture of exponentials in the age of infection. The count keeps it within 1e-9 at every age
        that matters, and is 0 for a model without the infection clock.
        """
        if INFECTION_CLOCK not in self.structure.laws:
            return 0
        staleness_rate, infectious_days = self._highest_staleness_and_longest_stay()
        # The count is a multiple of 4, so that nearby parameters share a layout.
        nodes = 4 * math.ceil(1.5 * math.sqrt(1 + staleness_rate * min(infectious_days, self.duration)))
        if nodes > _MOST_AGE_NODES:
            rate = mention("staleness_rate")
            detail = f"{rate} times the infectious period is above 4,000, which leaves almost no new contacts."
            raise InputError("/model", f"{detail} Lower the {rate}.", settings=[rate, rate])
        return max(nodes, self.least_age_nodes)

    def _highest_staleness_and_longest_stay(self) -> tuple[float, float]:
        """Find the highest staleness rate, and the longest mean infectious period, in any phase and any group."""
        structure, scope = self.structure, self.structure.scope
        varying = scope.varying_with(scope.varying | {modulation.parameter for modulation in self.modulations})
        # Exit rates that vary are left out, which can only lengthen the stay. A staleness rate that varies is refused
        # when the table is built.
        exits = [
            transition
            for transition in structure.transitions
            if isinstance(transition, Progression) and not varies(transition.rate, varying)
        ]
        staleness_rates = [
            infection.fading_rate
            for infection in structure.infections
            if infection.law == INFECTION_CLOCK and not varies(infection.fading_rate, varying)
        ]
        highest_staleness = longest_stay = 0.0
        for phase in self.phases.phases:
            for staleness_rate in staleness_rates:
                highest_staleness = max(highest_staleness, float(np.max(staleness_rate(phase.values))))
            stays = []
            for name in structure.infectious:
                exit_rate = sum(progression.rate(phase.values) for progression in exits if progression.source == name)
                stays.append(1 / max(float(np.min(exit_rate)), 1 / self.duration))  # at most the duration
            longest_stay = max(longest_stay, sum(stays))
        return highest_staleness, longest_stay


def _form_of(modulation: Modulation) -> ModulationForm:
    knots = len(modulation.time) if isinstance(modulation, Curve) else 0
    return ModulationForm(modulation.index, modulation.parameter, modulation.inverse, knots, modulation.is_targeted)
