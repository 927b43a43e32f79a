"""The flow of each step of a system, with its derivatives by the carriers, in states where they are few."""

from functools import cached_property

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.kernels.core import table as t
from epigas.kernels.core.formulas import BASE, CURRENT, FIRST_PART
from epigas.system.graph import used_by
from epigas.system.interventions import Curve
from epigas.system.layout import Step
from epigas.system.system import System
from epigas.theory import duals
from epigas.theory.duals import Dual, constant, multiply


class Flows:
    """The flows in the states `x[state, group, slot]`, before any fading.

    The sizes of populations are constants, taken from `whole`. That goes for N, and for any sum of compartments that
    has both carriers and others in it, such as S + I + R.
    """

    def __init__(self, system: System, x: Floats, whole: Floats, times: Floats, table: t.Table, rows: Ints) -> None:
        """`rows` is one row of the table's coefficients, or one for each state. All must have the same contacts."""
        self._system, self._table, self._layout, self._rows = system, table, system.layout, rows
        self._x, self._whole, self._times = x, whole, times
        self._carries = system.table.slots["carrier"][: system.layout.width].tolist()
        self._nodes: dict[int, Dual] = {}
        self._summed: dict[int, list[int]] = {}  # the slots of each node that is a plain sum of compartments
        self._forces: dict[int, Dual] = {}
        self.rates = table.rates[rows].reshape(len(rows), self._layout.groups, -1)  # [state, group, step]

    def of(self, step: Step) -> Dual:
        flow, equations = constant(self.rates[:, :, step.place]), self._system.equations
        if equations and step.place in equations.rates:
            flow = multiply(flow, self.node(equations.rates[step.place]))
        if step.source is not None and not step.is_whole:
            flow = multiply(flow, self._slots([step.source]))
        if step.channel >= 0:
            return multiply(flow, self._force(step.channel))
        return flow if step.partner is None else multiply(flow, self._slots([step.partner]))

    def node(self, wanted: int) -> Dual:
        assert self._system.equations is not None
        nodes = self._system.equations.nodes
        for each in sorted(used_by(nodes, [wanted], self._nodes) - self._nodes.keys()):
            self._nodes[each] = self._work_out(each, *nodes[each])
        return self._nodes[wanted]

    def _work_out(self, place: int, operation: str, *arguments: int) -> Dual:
        if operation == "slots":
            self._summed[place] = list(range(arguments[0], arguments[0] + arguments[1]))
        elif operation == "add" and all(each in self._summed for each in arguments):
            self._summed[place] = [slot for each in arguments for slot in self._summed[each]]
        if slots := self._summed.get(place):
            is_size = len({self._carries[slot] for slot in slots}) > 1
            return constant(self._whole[:, :, slots].sum(axis=2)) if is_size else self._slots(slots)
        match operation:
            case "number" | "input":
                assert self._system.program is not None
                return constant(self._table.constants[self._rows, self._system.program.registers[place]])
            case "curve":  # its level is its value, and it has no slope
                return constant(self._curves[arguments[1]].factor(self._times)[:, None] * (arguments[0] == 0))
            case "time":
                return constant(self._times[:, None])
            case "people":
                return constant(self._sizes)
        own = [self._nodes[each] for each in arguments]
        if operation == "total":
            return duals.mixed(np.ones((1, self._layout.groups, self._layout.groups)), own[0])
        if operation.endswith("contacts"):
            return duals.mixed(self._pattern(BASE) if operation == "contacts" else self._contacts, own[0])
        return duals.apply(operation, *own)

    def _slots(self, slots: list[int]) -> Dual:
        slopes = {slot: np.full((1, 1, 1), float(slots.count(slot))) for slot in slots if self._carries[slot]}
        return Dual(self._x[:, :, slots[0]] if len(slots) == 1 else self._x[:, :, slots].sum(axis=2), slopes)

    def _force(self, channel: int) -> Dual:
        if channel not in self._forces:
            table, equations = self._table, self._system.equations
            law, first, last, _ = table.channels[channel].tolist()
            pressure = constant(0.0)
            for term in range(first, last):
                weight = constant(table.weights[self._rows, term])
                weight = self.node(equations.weights[term]) if equations and term in equations.weights else weight
                pressure = duals.apply("add", pressure, multiply(weight, self._slots([int(table.terms[term])])))
            if law != t.DENSITY:
                pressure = multiply(pressure, constant(1 / np.where(self._sizes > 0, self._sizes, np.inf)))
            reach = constant(table.reach[self._rows, channel])
            reach = self.node(equations.reaches[channel]) if equations and channel in equations.reaches else reach
            self._forces[channel] = multiply(reach, duals.mixed(self._contacts, pressure))
        return self._forces[channel]

    @cached_property
    def _sizes(self) -> Floats:
        return np.asarray(self._whole[:, :, : self._layout.living].sum(axis=2))

    @cached_property
    def _curves(self) -> dict[int, Curve]:
        """The system's curves, keyed by the index of each one's first knot."""
        curves = [each for each in self._system.modulations if isinstance(each, Curve)]
        return dict(zip(np.cumsum([0, *(len(each.time) for each in curves)]).tolist(), curves, strict=False))

    def _pattern(self, column: int) -> Floats:
        return np.asarray(self._table.contacts[self._table.patterns[self._rows[0], column]].T[None])

    @cached_property
    def _contacts(self) -> Floats:
        parts = self._system.equations.parts if self._system.equations else []
        varied = [self.node(node).value[:, :1, None] * self._pattern(FIRST_PART + k) for k, node in enumerate(parts)]
        return sum(varied[1:], varied[0]) if varied else self._pattern(CURRENT)
