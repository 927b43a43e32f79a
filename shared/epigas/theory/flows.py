"""Evaluates a system's flows of people together with their derivatives, in states where there are few carriers.

A *system* is a model with its population and interventions, resolved into arrays. A *carrier* is anyone who is
infectious or on the way to it, as E and I are in SEIR. `linearise.py` calls this to get the entries of the
next-generation method's F and V.

This repeats the solvers' arithmetic (`kernels/core/rates.py`) on dual numbers, which carry their derivatives, or
*slopes*, with them (`duals.py`). It reads the same table of rates. Coefficients that vary with time or state are in
`system.equations`, as an expression graph whose *nodes* are single operations (`system/graph.py`).

A *slot* is one stage of one compartment, and a *step* is one transition from slot to slot, which every group has. A
*channel* is a route of infection whose force is worked out separately from its rate, and its *law* is that force's
form.
"""

from functools import cached_property

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.core import table as t
from epigas.kernels.core.formulas import BASE_MATRIX, CURRENT_MATRIX, FIRST_PART
from epigas.system.graph import CURVE_LEVEL, dependencies_of
from epigas.system.interventions import Curve
from epigas.system.steps import Step
from epigas.system.system import System
from epigas.theory import duals
from epigas.theory.duals import Dual, constant, multiply


class Flows:
    """The flows in states[state, group, slot], at times[state], before any weakening of transmission with time.

    The sizes of populations are constants, taken from `full_states`, in which the carriers have not been made few. That
    goes for N, and for any sum of compartments that has both carriers and others in it, such as S + I + R.

    `rows` is one row of the table's coefficients, or one for each state. All must have the same contacts.
    """

    def __init__(
        self, system: System, states: Floats, full_states: Floats, times: Floats, table: t.ReactionTable, rows: Ints
    ) -> None:
        self._system = system
        self._layout = system.layout
        self._states = states
        self._full_states = full_states
        self._times = times
        self._table = table
        self._rows = rows
        self._is_carrier = system.table.slots["carrier"][: system.layout.slots_per_group].tolist()
        self._node_values: dict[int, Dual] = {}
        self._summed_slots: dict[int, list[int]] = {}  # of each node that is a plain sum of compartments
        self._forces: dict[int, Dual] = {}  # by channel
        self.rates = table.rates[rows].reshape(len(rows), self._layout.groups, -1)  # [state, group, step]

    def of(self, step: Step) -> Dual:
        """Give a step's flow in each state and group, in people a day."""
        equations = self._system.equations
        flow = constant(self.rates[:, :, step.index])
        if equations and step.index in equations.rates:
            flow = multiply(flow, self._node_value(equations.rates[step.index]))
        if step.source is not None and not step.is_whole_flow:  # The rate is for each person in the source.
            flow = multiply(flow, self._people_in([step.source]))
        if step.channel >= 0:
            if step.channel not in self._forces:
                self._forces[step.channel] = self._force_of_infection(step.channel)
            flow = multiply(flow, self._forces[step.channel])
        elif step.partner is not None:  # One slot drives it, as I does in β S I / N.
            flow = multiply(flow, self._people_in([step.partner]))
        return flow

    def _people_in(self, slots: list[int]) -> Dual:
        """Sum some slots. The slope by each carrier among them is the number of times that it is listed."""
        slopes = {slot: np.full((1, 1, 1), float(slots.count(slot))) for slot in slots if self._is_carrier[slot]}
        people = self._states[:, :, slots[0]] if len(slots) == 1 else self._states[:, :, slots].sum(axis=2)
        return Dual(people, slopes)

    def _force_of_infection(self, channel: int) -> Dual:
        """Give a channel's force on each group, as reach × contacts × prevalence.

        The *reach* is a factor on the contacts, and is usually 1. The saturating law, 1 − e^(−reach × I / N), is taken
        as reach × I / N, as it is when cases are few.
        """
        table, equations = self._table, self._system.equations
        law, first_term, end_of_terms, _ = table.channels[channel].tolist()
        prevalence = constant(0.0)  # weighted by infectiousness
        for term in range(first_term, end_of_terms):  # There is a term for each slot that infects.
            if equations and term in equations.weights:
                weight = self._node_value(equations.weights[term])
            else:
                weight = constant(table.weights[self._rows, term])
            prevalence = duals.apply("add", prevalence, multiply(weight, self._people_in([int(table.terms[term])])))
        if law != t.DENSITY:  # Every other law divides by the group's size. An empty group infects nobody.
            prevalence = multiply(prevalence, constant(1 / np.where(self._sizes > 0, self._sizes, np.inf)))
        if equations and channel in equations.reaches:
            reach = self._node_value(equations.reaches[channel])
        else:
            reach = constant(table.reach[self._rows, channel])
        return multiply(reach, duals.mix_groups(self._contacts_in_force, prevalence))

    @cached_property
    def _sizes(self) -> Floats:
        """The living people, N, as [state, group]."""
        return np.asarray(self._full_states[:, :, : self._layout.living].sum(axis=2))

    # The expression graph

    def _node_value(self, wanted: int) -> Dual:
        """Evaluate a node of the graph, after any that it needs and that are not yet known."""
        assert self._system.equations is not None
        nodes = self._system.equations.nodes
        missing = dependencies_of(nodes, [wanted], known=self._node_values) - self._node_values.keys()
        for index in sorted(missing):
            self._node_values[index] = self._evaluate(index, *nodes[index])
        return self._node_values[wanted]

    def _evaluate(self, index: int, operation: str, *arguments: int) -> Dual:
        slots = self._slots_if_plain_sum(operation, arguments)
        if slots:
            self._summed_slots[index] = slots
            mixes_carriers_and_others = len({self._is_carrier[slot] for slot in slots}) > 1
            if mixes_carriers_and_others:  # It is the size of a population.
                return constant(self._full_states[:, :, slots].sum(axis=2))
            return self._people_in(slots)
        match operation:
            case "number" | "input":
                assert self._system.program is not None
                return constant(self._table.constants[self._rows, self._system.program.registers[index]])
            case "curve":
                # A curve is a factor on a parameter, which the user gives at some times, its knots. The graph has it as
                # level + slope × (t − origin). Here the level is given the whole value, and the other two are 0.
                coefficient, first_knot, *_ = arguments
                factor = self._curves[first_knot].factor(self._times)[:, None]
                return constant(factor if coefficient == CURVE_LEVEL else np.zeros_like(factor))
            case "time":
                return constant(self._times[:, None])
            case "people":
                return constant(self._sizes)
        operands = [self._node_values[argument] for argument in arguments]
        match operation:
            case "total":
                return duals.mix_groups(np.ones((1, self._layout.groups, self._layout.groups)), *operands)
            case "contacts":
                return duals.mix_groups(self._contact_matrix(BASE_MATRIX), *operands)
            case "changed_contacts":
                return duals.mix_groups(self._contacts_in_force, *operands)
        return duals.apply(operation, *operands)

    def _slots_if_plain_sum(self, operation: str, arguments: tuple[int, ...]) -> list[int] | None:
        """List the slots that a node adds up, if it is a compartment or a sum of compartments."""
        if operation == "slots":
            first_slot, count = arguments
            return list(range(first_slot, first_slot + count))
        if operation == "add" and all(argument in self._summed_slots for argument in arguments):
            return [slot for argument in arguments for slot in self._summed_slots[argument]]
        return None

    @cached_property
    def _curves(self) -> dict[int, Curve]:
        """The system's curves, keyed as in the graph: by the index of each one's first knot among all their knots."""
        curves = {}
        first_knot = 0
        for modulation in self._system.modulations:
            if isinstance(modulation, Curve):
                curves[first_knot] = modulation
                first_knot += len(modulation.time)
        return curves

    # Contacts, as [state, susceptible group, infectious group]

    def _contact_matrix(self, column: int) -> Floats:
        """Look up the matrix in a column of `contact_indices`, such as BASE_MATRIX for that without interventions."""
        index = self._table.contact_indices[self._rows[0], column]
        return np.asarray(self._table.contacts[index].T[None])

    @cached_property
    def _contacts_in_force(self) -> Floats:
        """The contacts under all interventions. Seasons and curves may scale parts of them separately."""
        equations = self._system.equations
        if not (equations and equations.contact_parts):
            return self._contact_matrix(CURRENT_MATRIX)
        scaled_parts = []
        for part, node in enumerate(equations.contact_parts):
            factor = self._node_value(node).value[:, :1, None]  # It is the same in every group.
            scaled_parts.append(factor * self._contact_matrix(FIRST_PART + part))
        return sum(scaled_parts[1:], scaled_parts[0])
