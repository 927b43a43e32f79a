"""The table's numbers in each phase.

All that is constant within a phase is worked out before a run starts. So a kernel only picks a row, and a change
that would make such a rate negative is refused at once rather than halfway through a job.
"""

import math

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.errors import InputError
from epigas.kernels.core import instructions
from epigas.kernels.core import table as t
from epigas.system.contacts import changed_layers
from epigas.system.equations import LOCAL_SCALE, input_name
from epigas.system.formulas import Formula, Value, Values
from epigas.system.interventions import Change, Season
from epigas.system.layout import Step
from epigas.system.parts import Parts
from epigas.system.phases import Phase, named, too_many_phases
from epigas.system.scope import varies
from epigas.system.transitions import ONE, Flow, Infection, Progression

_MOST_COEFFICIENTS = 20_000_000
_MOST_FORMULAS = 300_000
_NO_PROGRAM, _NO_STORES = np.zeros(0, instructions.INSTRUCTION), np.zeros(0, instructions.STORE)
_NO_ROWS, _NO_BLOCKS = np.zeros((0, 0)), np.zeros((0, 0, 0))


def build_table(parts: Parts, variants: int = 1) -> t.Table:
    """The table that kernels read.

    With several `variants`, a parameter's value may be an array with a row for each. The coefficients of a variant in a
    phase are then in row `phase × variants + variant`.
    """
    layout, phases, program = parts.layout, parts.phases.phases, parts.program
    structure, groups, count = layout.structure, layout.groups, len(phases)
    formulas = count * (len(layout.steps) + len(layout.terms) + len(program.leaves if program else ()))
    matrices = len({phase.contact_changes for phase in phases}) * (1 + len(parts.contact_parts))
    if formulas * groups + matrices * groups**2 > _MOST_COEFFICIENTS or formulas > _MOST_FORMULAS * (1 + bool(program)):
        raise too_many_phases()
    contacts, patterns = _contact_patterns(parts)
    constant, timed, stateful = program.sections if program else (0, 0, 0)
    total, rows = parts.population.total, count * variants
    table = t.Table(
        groups=groups,
        width=layout.width,
        living=layout.living,
        recorded=layout.recorded,
        sink=layout.sink,
        closed=layout.closed,
        rebounds=structure.rebounds or bool(program or layout.destinations),
        person=1.0 if total > 100 else 1e-8 * total,
        slots=layout.slots_with(parts.equations.capped if parts.equations else frozenset()),
        reactions=layout.reactions,
        changes=_NO_ROWS if program or parts.watched else layout.changes,
        outcomes=layout.indicators(parts.watched) if parts.watched else _NO_ROWS,
        channels=layout.channels,
        terms=layout.term_slots,
        memory=layout.memory,
        nodes=layout.nodes,
        rates=np.empty((rows, len(layout.reactions))),
        weights=np.empty((rows, len(layout.terms), groups)),
        reach=np.empty((rows, len(layout.channelled), groups)),
        fading=np.empty((rows, len(layout.channelled), 2)),
        contacts=contacts,
        patterns=patterns.repeat(variants, axis=0),
        program=program.instructions if program else _NO_PROGRAM,
        first_constant=constant,
        first_timed=timed,
        first_stateful=stateful,
        stores=program.stores if program else _NO_STORES,
        constants=np.empty((rows, constant, groups)) if program else _NO_BLOCKS,
        registers=_NO_BLOCKS,
    )
    for row, phase in enumerate(phases):
        _Rows(parts, table, slice(row * variants, (row + 1) * variants), phase).fill()
    if not table.rates.max() < 1e60:
        raise InputError("/interventions", "These scales multiply to a rate too large to work with. Lower them.")
    return table


def _contact_patterns(parts: Parts) -> tuple[Floats, Ints]:
    """`Table.contacts` and `Table.patterns`: the contact matrices, and each phase's indices into them.

    A phase's row names its own matrix, the matrix without interventions, and then each part of its own matrix that
    seasons and curves scale separately.
    """
    population = parts.population
    matrices = [population.contacts.T]
    if not (parts.contact_parts or any(phase.contact_changes for phase in parts.phases.phases)):
        return np.array(matrices, order="C"), np.zeros((len(parts.phases.phases), 2), np.int64)
    rows: dict[tuple[Change, ...], list[int]] = {}
    for changes in dict.fromkeys(phase.contact_changes for phase in parts.phases.phases):
        layers, first = changed_layers(population, changes), len(matrices)
        if changes:
            matrices.append(layers.sum(axis=0).T)
        rows[changes] = [first * bool(changes), 0, *range(len(matrices), len(matrices) + len(parts.contact_parts))]
        matrices += [(layers * cells).sum(axis=0).T for cells in parts.contact_parts.values()]
    return np.array(matrices, order="C"), np.array([rows[phase.contact_changes] for phase in parts.phases.phases])


class _Rows:
    """Fills the table's rows for one phase: one row for each variant."""

    def __init__(self, parts: Parts, table: t.Table, rows: slice, phase: Phase) -> None:
        self._parts, self._table, self._rows, self._phase = parts, table, rows, phase
        self._varying = parts.equations.varying if parts.equations else None

    def fill(self) -> None:
        parts, table, rows, values = self._parts, self._table, self._rows, self._phase.values
        layout, inputs = parts.layout, {}
        rates = table.rates[rows].reshape(rows.stop - rows.start, layout.groups, -1)
        for step in layout.steps:
            if isinstance(step.transition, Flow) and step.source is not None:
                rates[..., step.place], inputs[f"step {step.place}"] = 1.0, self._rate(step)
            else:
                rates[..., step.place] = self._rate(step)
        for place, (_, weight) in enumerate(layout.terms):
            table.weights[rows, place] = self._constant(weight)
        for place, infection in enumerate(layout.channelled):
            table.reach[rows, place] = self._constant(infection.reach)
            if np.shape(fading_rate := infection.fading_rate(values))[-1:] > (1,):
                raise InputError(
                    infection.fading_rate.pointer, "staleness_rate cannot differ by group. Give one value."
                )
            table.fading[rows, place, :1], table.fading[rows, place, 1:] = fading_rate, infection.floor(values)
            if table.fading[rows, place, 1].max() > 1:
                raise InputError("/interventions", "A change takes floor above 1. Keep it between 0 and 1.")
        for each in layout.structure.transitions:
            if isinstance(each, Progression) and each.targets[0][1] is not ONE:
                self._check_split(each)
        if parts.program:
            parts.program.fill_constants(table.constants[rows], {**values, **inputs, **self._modulations()})

    def _varies(self, formula: Formula) -> bool:
        return self._varying is not None and varies(formula, self._varying)

    def _constant(self, formula: Formula) -> Value:
        return 1.0 if self._varies(formula) else formula(self._phase.values)

    def _rate(self, step: Step) -> Value:
        """The constant part of a step's rate. Kernels multiply it by any factors that vary with time or state."""
        parts, transition = self._parts, step.transition
        population, layout = parts.population, parts.layout
        if transition is None:
            return population.transfer_rates(step.transfer, layout.names[step.source or 0])
        rate = self._constant(transition.rate)
        if step.share is not ONE:
            rate = rate * self._constant(step.share)
        if isinstance(transition, Progression):
            rate = rate * transition.stages
        if step.transmits:
            # Arithmetic on a float is many times quicker than on an array of one.
            susceptibility = population.susceptibility if layout.groups > 1 else float(population.susceptibility[0])
            scale = parts.infection_scale if step.infects_people else 1.0
            rate = rate * (susceptibility * (self._phase.transmission * scale))
        if isinstance(transition, Infection) and step.channel < 0:
            size = population.total if transition.law == t.MASS_ACTION else 1.0
            rate = rate * (self._table.contacts.item(self._table.patterns[self._rows.start, 0], 0, 0) / size)
        return rate * self._local_scale() if self._phase.contact_changes and layout.is_local(step) else rate

    def _local_scale(self) -> Value:
        scale: Value = 1.0
        for change in (each for each in self._phase.contact_changes if not each.layers):
            scale = np.where(named(change.groups, self._parts.layout.groups), scale * (change.scale or 0.0), scale)
        return scale

    def _check_split(self, progression: Progression) -> None:
        shares = [share for _, share in progression.targets]
        if any(map(self._varies, shares)):
            return
        totals = np.ravel(sum(share(self._phase.values) for share in shares))
        if len(wrong := totals[~(np.abs(totals - 1) <= 1e-9)]):
            raise InputError(
                shares[0].pointer.rpartition("/")[0],
                f"The shares of a split must sum to 1, under every change too. These sum to {wrong[0]:.10g}.",
            )

    def _modulations(self) -> Values:
        """The values, in this phase, of the graph's inputs for seasons, curves and group-limited changes."""
        inputs: dict[str, Value] = {LOCAL_SCALE: self._local_scale()}
        for each in self._parts.modulations:
            on = 1.0 * (each.index in self._phase.modulations)
            in_groups = on * named(each.groups, self._parts.layout.groups)
            own = {"on": on if each.is_of_contacts else in_groups, "on locally": in_groups * (not each.layers)}
            if isinstance(each, Season):
                own |= {"amplitude": each.amplitude, "peak": each.peak, "pace": math.tau / each.period}
            else:
                own["stepped"] = 1.0 * each.stepped
            inputs |= {input_name(each.index, name): value for name, value in own.items()}
        return inputs
