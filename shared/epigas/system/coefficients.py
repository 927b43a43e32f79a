"""Builds the reaction table: the arrays from which the kernels work out every flow of people.

The kernels are the numba routines that run a model. The table (`kernels/core/table.py`) has a row of coefficients for
each phase, which is a combination of interventions that can be in force together. All that is constant within a phase
is worked out here, before a run starts. So a kernel only picks a row, and an intervention that would make such a rate
negative is refused at once rather than halfway through a job. Factors that vary with time or state are left at 1, for
the program of `program.py` to supply during the run.

`System.table` calls this for one set of parameters, and `variants.Broadcast` for many sets (variants) at once. A step
is one reaction within a group, and a channel is an infection with a force of infection that is worked out separately.
`transitions.Infection` defines a channel's reach and fading, and `interventions.py` the changes, seasons and curves.
"""

import math

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.errors import InputError
from epigas.kernels.core import instructions
from epigas.kernels.core import table as t
from epigas.system.contacts import changed_layers
from epigas.system.equations import LOCAL_SCALE, modulation_input, step_input
from epigas.system.formulas import Formula, Value, Values
from epigas.system.interventions import Change, Season
from epigas.system.phases import Phase, selection_mask, too_many_phases
from epigas.system.scope import varies
from epigas.system.steps import Step
from epigas.system.table_inputs import TableInputs
from epigas.system.transitions import ONE, Flow, Infection, Progression

# All these limits are chosen by judgement. Tighter ones would refuse more of the requests that could be run.
_MOST_COEFFICIENTS = 20_000_000  # bounds a table's memory, at 160 MB
_MOST_FORMULAS = 300_000  # bounds the time to build it, since Python evaluates each formula in each phase
_HIGHEST_RATE = 1e60  # leaves room to multiply a rate by counts of people without overflow
_SPLIT_TOLERANCE = 1e-9  # lets the shares of a split among targets miss 1 by rounding, but not by a mistake
# A population of up to 100 may be meant as shares or percentages, as in S = 0.99 and I = 0.01. "One person", by which
# the solvers tell that an infection has died out, is then taken to be a small share of the total.
_LARGEST_TOTAL_OF_SHARES = 100
_PERSON_AS_A_SHARE = 1e-8

# Empty arrays stand for what a table lacks, so that every table has the same type and numba compiles only once.
_NO_PROGRAM = np.zeros(0, instructions.INSTRUCTION)
_NO_STORES = np.zeros(0, instructions.STORE)
_EMPTY_2D = np.zeros((0, 0))
_EMPTY_3D = np.zeros((0, 0, 0))


def build_table(inputs: TableInputs, variants: int = 1) -> t.ReactionTable:
    """Build the reaction table that the kernels read.

    With several `variants`, a parameter's value may be an array with a row for each. The coefficients of a variant in a
    phase are then in row `phase × variants + variant`.
    """
    _check_size(inputs)
    table = _unfilled_table(inputs, variants)
    for index, phase in enumerate(inputs.phases.phases):
        rows = slice(index * variants, (index + 1) * variants)
        _PhaseFiller(inputs, table, rows, phase).fill()
    if not table.rates.max() < _HIGHEST_RATE:  # Unlike `>=`, this refuses NaN too.
        raise InputError("/interventions", "These scales multiply to a rate too large to work with. Lower them.")
    return table


def _check_size(inputs: TableInputs) -> None:
    """Refuse a table that would take too much memory, or too long to fill."""
    layout, phases, program = inputs.layout, inputs.phases.phases, inputs.program
    program_inputs = len(program.leaves) if program else 0
    formulas = len(phases) * (len(layout.steps) + len(layout.terms) + program_inputs)
    matrices = len({phase.contact_changes for phase in phases}) * (1 + len(inputs.contact_parts))
    coefficients = formulas * layout.groups + matrices * layout.groups**2
    most_formulas = 2 * _MOST_FORMULAS if program else _MOST_FORMULAS  # A program's inputs are only copied.
    if coefficients > _MOST_COEFFICIENTS or formulas > most_formulas:
        raise too_many_phases()


def _unfilled_table(inputs: TableInputs, variants: int) -> t.ReactionTable:
    """Make a table that is complete but for its rates, weights, reaches, fading and the program's constants."""
    layout, program = inputs.layout, inputs.program
    groups = layout.groups
    rows = len(inputs.phases.phases) * variants
    contacts, patterns = _contact_patterns(inputs)
    first_constant, first_timed, first_stateful = program.section_starts if program else (0, 0, 0)
    people = inputs.population.total
    return t.ReactionTable(
        groups=groups,
        slots_per_group=layout.slots_per_group,
        living_slots=layout.living,
        recorded=layout.recorded,
        sink=layout.sink,
        closed=layout.closed,
        # Varying coefficients, or transfers between groups, can also revive an infection that is dying away.
        rebounds=layout.structure.rebounds or bool(program or layout.destinations),
        one_person=1.0 if people > _LARGEST_TOTAL_OF_SHARES else _PERSON_AS_A_SHARE * people,
        slots=layout.slots_without_regrowth(inputs.equations.emptiable if inputs.equations else frozenset()),
        reactions=layout.reactions,
        stoichiometry=_EMPTY_2D if program or inputs.outcome_compartments else layout.stoichiometry,
        outcomes=layout.indicators(inputs.outcome_compartments) if inputs.outcome_compartments else _EMPTY_2D,
        channels=layout.channels,
        terms=layout.term_slots,
        quadrature_starts=layout.quadrature_starts,
        nodes=layout.nodes,
        rates=np.empty((rows, len(layout.reactions))),
        weights=np.empty((rows, len(layout.terms), groups)),
        reach=np.empty((rows, len(layout.channelled), groups)),
        fading=np.empty((rows, len(layout.channelled), 2)),
        contacts=contacts,
        contact_indices=patterns.repeat(variants, axis=0),
        program=program.instructions if program else _NO_PROGRAM,
        first_constant=first_constant,
        first_timed=first_timed,
        first_stateful=first_stateful,
        stores=program.stores if program else _NO_STORES,
        constants=np.empty((rows, first_constant, groups)) if program else _EMPTY_3D,
        registers=_EMPTY_3D,  # `variants.with_working_rows` makes room for these
    )


def _contact_patterns(inputs: TableInputs) -> tuple[Floats, Ints]:
    """Collect the contact matrices, [matrix, infectious group, susceptible group], and each phase's indices into them.

    A phase's indices name the matrix in force, the matrix without interventions, and then each part of the matrix in
    force that seasons and curves scale separately.
    """
    population, phases = inputs.population, inputs.phases.phases
    matrices = [population.contacts.T]
    unchanged = 0  # the index of that first matrix
    if not (inputs.contact_parts or any(phase.contact_changes for phase in phases)):
        return np.array(matrices, order="C"), np.zeros((len(phases), 2), np.int64)
    indices_under: dict[tuple[Change, ...], list[int]] = {}
    for changes in dict.fromkeys(phase.contact_changes for phase in phases):
        layers = changed_layers(population, changes)
        in_force = unchanged
        if changes:
            in_force = len(matrices)
            matrices.append(layers.sum(axis=0).T)
        first_part = len(matrices)
        matrices += [(layers * mask).sum(axis=0).T for mask in inputs.contact_parts.values()]
        indices_under[changes] = [in_force, unchanged, *range(first_part, len(matrices))]
    return np.array(matrices, order="C"), np.array([indices_under[phase.contact_changes] for phase in phases])


class _PhaseFiller:
    """Fills the table's rows for one phase: one row for each variant."""

    def __init__(self, inputs: TableInputs, table: t.ReactionTable, rows: slice, phase: Phase) -> None:
        self._inputs = inputs
        self._table = table
        self._rows = rows
        self._phase = phase
        self._varying_names = inputs.equations.varying_names if inputs.equations else None

    def fill(self) -> None:
        """Evaluate and check every coefficient that is constant in this phase."""
        layout, program = self._inputs.layout, self._inputs.program
        step_inputs = self._fill_rates()
        if layout.channelled:
            self._fill_channels()
        for transition in layout.structure.transitions:
            if isinstance(transition, Progression):
                self._check_split(transition)
        if program:
            values = {**self._phase.values, **step_inputs, **self._modulation_inputs()}
            program.fill_constants(self._table.constants[self._rows], values)

    def _fill_rates(self) -> Values:
        """Write each step's rate, and return those that the program must apply instead, by their names as its inputs.

        The returned rates are those of each `Flow` out of a compartment. The program caps the whole of such a flow, so
        that it cannot take more people than there are, and its rate in the table is therefore 1.
        """
        layout, rows = self._inputs.layout, self._rows
        rates = self._table.rates[rows].reshape(rows.stop - rows.start, layout.groups, -1)  # [variant, group, step]
        step_inputs = {}
        for step in layout.steps:
            if isinstance(step.transition, Flow) and step.source is not None:
                rates[..., step.index] = 1.0
                step_inputs[step_input(step.index)] = self._constant_rate(step)
            else:
                rates[..., step.index] = self._constant_rate(step)
        return step_inputs

    def _fill_channels(self) -> None:
        """Write what the forces of infection need: how infectious each slot is, the reach, and how contacts fade."""
        layout, table, rows = self._inputs.layout, self._table, self._rows
        values = self._phase.values
        for index, term in enumerate(layout.terms):
            table.weights[rows, index] = self._value_if_constant(term.weight)
        for channel, infection in enumerate(layout.channelled):
            table.reach[rows, channel] = self._value_if_constant(infection.reach)
            fading_rate = infection.fading_rate(values)
            if np.ndim(fading_rate) > 0 and np.shape(fading_rate)[-1] > 1:
                raise InputError(
                    infection.fading_rate.pointer, "staleness_rate cannot differ by group. Give one value."
                )
            floors = table.fading[rows, channel, 1:]
            floors[:] = infection.floor(values)
            table.fading[rows, channel, :1] = fading_rate
            if floors.max() > 1:
                raise InputError("/interventions", "A change takes floor above 1. Keep it between 0 and 1.")

    def _varies(self, formula: Formula) -> bool:
        return self._varying_names is not None and varies(formula, self._varying_names)

    def _value_if_constant(self, formula: Formula) -> Value:
        """Evaluate a formula in this phase. One that varies with time or state is left to the program, and gives 1."""
        return 1.0 if self._varies(formula) else formula(self._phase.values)

    def _constant_rate(self, step: Step) -> Value:
        """Multiply together those factors of a step's rate that are constant in this phase."""
        inputs, transition = self._inputs, step.transition
        population, layout = inputs.population, inputs.layout
        if transition is None:  # The step is a transfer to another group.
            return population.transfer_rates(step.transfer, layout.names[step.source or 0])
        rate = self._value_if_constant(transition.rate)
        if step.share is not ONE:
            rate = rate * self._value_if_constant(step.share)
        if isinstance(transition, Progression):  # Each of k stages is left k times as fast, which keeps the mean stay.
            rate = rate * transition.stages
        if step.transmits:
            # Arithmetic on a float is many times quicker than on an array of one.
            susceptibility = population.susceptibility if layout.groups > 1 else float(population.susceptibility[0])
            infection_scale = inputs.infection_scale if step.infects_people else 1.0
            rate = rate * (susceptibility * (self._phase.transmission * infection_scale))
        if isinstance(transition, Infection) and step.channel < 0:
            # There is one group and no separate force of infection, so the contact rate and 1 / N go into the rate.
            matrix_in_force = self._table.contact_indices[self._rows.start, 0]
            contact_rate = self._table.contacts.item(matrix_in_force, 0, 0)
            divisor = population.total if transition.law == t.MASS_ACTION else 1.0
            rate = rate * (contact_rate / divisor)
        if self._phase.contact_changes and layout.bypasses_contacts(step):
            rate = rate * self._local_scale()
        return rate

    def _local_scale(self) -> Value:
        """Find each group's factor from the changes aimed at it, for transmission that uses no contact matrix."""
        scale: Value = 1.0
        for change in self._phase.contact_changes:
            if not change.layers:  # Such transmission belongs to no layer.
                in_groups = selection_mask(change.groups, self._inputs.layout.groups)
                # A change of transmission always has a scale. The `or` is only for the type checker.
                scale = np.where(in_groups, scale * (change.scale or 0.0), scale)
        return scale

    def _check_split(self, progression: Progression) -> None:
        """Refuse constant shares that do not sum to 1. The kernels check those that vary."""
        _, first_share = progression.targets[0]
        if first_share is ONE:  # There is one target, and so no split.
            return
        shares = [share for _, share in progression.targets]
        if any(map(self._varies, shares)):
            return
        totals = np.ravel(sum(share(self._phase.values) for share in shares))
        wrong_totals = totals[~(np.abs(totals - 1) <= _SPLIT_TOLERANCE)]
        if len(wrong_totals):
            split_pointer, _, _ = first_share.pointer.rpartition("/")
            raise InputError(
                split_pointer,
                f"The shares of a split must sum to 1, under every change too. These sum to {wrong_totals[0]:.10g}.",
            )

    def _modulation_inputs(self) -> Values:
        """Give the program its inputs, in this phase, for seasons, curves and changes that are aimed at groups."""
        values: dict[str, Value] = {LOCAL_SCALE: self._local_scale()}
        for modulation in self._inputs.modulations:
            # A switch is 1 where the season or curve acts, and 0 where it does not.
            switch = 1.0 if modulation.index in self._phase.modulations else 0.0
            switch_by_group = switch * selection_mask(modulation.groups, self._inputs.layout.groups)
            quantities = {
                # One that is aimed at some groups or layers scales a part of the contacts, which singles those out.
                "on": switch if modulation.is_targeted else switch_by_group,
                # This switch is for transmission that uses no contact matrix, and so belongs to no layer.
                "on locally": 0.0 if modulation.layers else switch_by_group,
            }
            if isinstance(modulation, Season):
                quantities["amplitude"] = modulation.amplitude
                quantities["peak"] = modulation.peak
                quantities["pace"] = math.tau / modulation.period  # the angular frequency, in radians a day
            else:
                quantities["stepped"] = float(modulation.stepped)
            for quantity, value in quantities.items():
                values[modulation_input(modulation.index, quantity)] = value
        return values
