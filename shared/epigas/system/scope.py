"""What the names in a model's formulas stand for, and what can be told about a formula without evaluating it.

A name is a compartment, a parameter with a number, a definition (a parameter that is itself a formula), or one of the
built-in N (the living people), t (the time) and pi. `equation_builder.py` asks which formulas vary during a run, and so
must be left to the kernels, the numba routines that run a model. `structure.py` asks with which compartments a flow
rises, and so infers who infects whom in a model that a user wrote.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epigas.system.formulas import ACROSS_GROUPS, Formula, Value, Values

PARAMETER, DEFINITION, COMPARTMENT, PEOPLE, TIME, PI = range(6)  # what a name can mean
_BUILT_IN = {"N": PEOPLE, "t": TIME, "pi": PI}

# The compartments on which an expression depends, or None if it is sure to be 0.
_Dependence = frozenset[str] | None


class Trend(NamedTuple):
    """The compartments with which a formula rises and falls, and its sign, taking every parameter to be positive.

    For example, `beta * S * I / (1 + R)` rises with S and I, and falls with R. A compartment is in both sets if it may
    act either way.
    """

    rises_with: frozenset[str] = frozenset()
    falls_with: frozenset[str] = frozenset()
    negative: bool = False

    def negated(self) -> "Trend":
        return Trend(self.falls_with, self.rises_with, not self.negative)

    def plus(self, other: "Trend") -> "Trend":
        """Give the trend of a sum, which is taken to be positive."""
        return Trend(self.rises_with | other.rises_with, self.falls_with | other.falls_with)

    def magnitude(self) -> "Trend":
        """Give the trend of the absolute value."""
        return self.negated() if self.negative else self


@dataclass(frozen=True)
class Scope:
    """The names that one model's formulas may use. A built-in model uses only parameters, and leaves this empty."""

    compartments: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()  # those given as numbers; an unlisted name is taken to be a parameter too
    definitions: tuple[tuple[str, Formula], ...] = ()  # each after those that it uses

    @cached_property
    def _meanings(self) -> dict[str, int]:
        """Each name's meaning. A model's own names hide the built-in ones, and its parameters hide its compartments."""
        meanings = dict(_BUILT_IN)
        meanings |= dict.fromkeys(self.compartments, COMPARTMENT)
        meanings |= dict.fromkeys(self.parameters, PARAMETER)
        meanings |= {name: DEFINITION for name, _ in self.definitions}
        return meanings

    @property
    def names(self) -> list[str]:
        """Every name, with the built-in ones last."""
        return list(reversed(self._meanings))

    def meaning(self, name: str) -> int:
        return self._meanings.get(name, PARAMETER)

    @cached_property
    def varying(self) -> frozenset[str]:
        """The names that vary with time or with the state."""
        return self.varying_with(name for name, kind in self._meanings.items() if kind in (COMPARTMENT, PEOPLE, TIME))

    def varying_with(self, names: Iterable[str]) -> frozenset[str]:
        """Find all the names that the kernels must work out as they go, given that `names` vary.

        A definition that calls `total()` or `contacts()` is always among them.
        """
        across_groups = [name for name, formula in self.definitions if _sums_over_groups(formula)]
        return frozenset(self.using([*names, *across_groups]))

    def using(self, names: Iterable[str]) -> set[str]:
        """Extend some names with the definitions that use any of them, directly or not."""
        users = set(names)
        for name, formula in self.definitions:
            if formula.names & users:
                users.add(name)
        return users

    @cached_property
    def _definitions_using_contacts(self) -> frozenset[str]:
        return frozenset(self.using(name for name, formula in self.definitions if _calls_contacts(formula)))

    def uses_contacts(self, formula: Formula) -> bool:
        """Whether a formula calls `contacts()`, itself or through a definition."""
        return bool(formula.names & self._definitions_using_contacts) or _calls_contacts(formula)

    def completed(self, values: Values) -> Values:
        """Add to `values` the value of each constant definition, as set or scaled by any intervention on it."""
        if not self.definitions:
            return values
        completed: dict[str, Value] = dict(values)
        for name, formula in self.definitions:
            if name in self.varying:
                continue
            value = formula.value(completed)
            set_value = completed.get(value_of(name))
            if set_value is not None:  # Some intervention changes this definition, though perhaps not at present.
                value = np.where(np.isnan(set_value), value, set_value) * completed[scale_of(name)]
            completed[name] = value
        return completed

    def trend(self, formula: Formula) -> Trend:
        """Find with which compartments a formula rises and falls."""
        return _trend(formula, self._trends_of_names)

    @cached_property
    def _trends_of_names(self) -> dict[str, Trend]:
        compartments = [name for name, kind in self._meanings.items() if kind == COMPARTMENT]
        trends = {name: Trend(rises_with=frozenset([name])) for name in compartments}
        for name, formula in self.definitions:
            trends[name] = _trend(formula, trends)
        return trends

    def dependence_without(self, formula: Formula, empty: Collection[str]) -> _Dependence:
        """Find the compartments that a formula still depends on when those in `empty` are 0; None if it is then 0."""
        of_names: dict[str, _Dependence] = {}
        for name in self.compartments:
            if self.meaning(name) == COMPARTMENT:
                of_names[name] = None if name in empty else frozenset([name])
        for name, definition in self.definitions:
            of_names[name] = _dependence(definition, of_names)
        return _dependence(formula, of_names)


def _trend(formula: Formula, of_names: dict[str, Trend]) -> Trend:
    """Carry trends through a formula, from its names to its result. Numbers and parameters have no trend."""
    trends: list[Trend] = []
    for operation, *arguments in formula.nodes:
        if operation in ("number", "name"):
            trends.append(of_names.get(arguments[0], Trend()))
        else:
            trends.append(_trend_of_operation(operation, [trends[argument] for argument in arguments]))
    return trends[-1]


def _trend_of_operation(operation: str, arguments: list[Trend]) -> Trend:
    first, last = arguments[0], arguments[-1]
    match operation:
        case "negate":
            return first.negated()
        case "subtract":
            return first.plus(last.negated())
        case "multiply" | "divide":
            effect_of_last = last.magnitude() if operation == "multiply" else last.magnitude().negated()
            magnitude = first.magnitude().plus(effect_of_last)
            return magnitude.negated() if first.negative != last.negative else magnitude
        case "power":
            effect_of_base = first.negated() if last.negative else first
            # Whether a power rises with its exponent depends on its base, so the exponent may act either way.
            return effect_of_base.plus(last).plus(last.negated())
        case "less" | "at_most" | "equal":
            return Trend()
        case "choose":
            _, if_true, if_false = arguments
            return if_true.plus(if_false)
    return first.plus(last)  # Any other operation is taken to rise with its arguments.


def _dependence(formula: Formula, of_names: dict[str, _Dependence]) -> _Dependence:
    """Carry dependence on compartments through a formula, dropping the terms that are sure to be 0."""
    dependences: list[_Dependence] = []
    for operation, *arguments in formula.nodes:
        if operation in ("number", "name"):
            dependences.append(of_names.get(arguments[0], frozenset()))
            continue
        # Neither a denominator nor the condition of a choice can make a flow by itself.
        contributing = arguments[:1] if operation == "divide" else arguments[-2:]
        of_arguments = [dependences[argument] for argument in contributing]
        nonzero = [dependence for dependence in of_arguments if dependence is not None]
        if operation in ("multiply", "min"):
            is_zero = None in of_arguments
        elif operation in ("exp", "cos"):  # These are 1 at 0.
            is_zero = False
        else:
            is_zero = not nonzero
        dependences.append(None if is_zero else frozenset().union(*nonzero))
    return dependences[-1]


def _calls_contacts(formula: Formula) -> bool:
    return "contacts" in formula.operations


def _sums_over_groups(formula: Formula) -> bool:
    return not formula.operations.isdisjoint(ACROSS_GROUPS)


def varies(formula: Formula, varying_names: Collection[str]) -> bool:
    """Whether the kernels must work a formula out as they go, since it uses a varying name or sums over groups."""
    return not formula.names.isdisjoint(varying_names) or _sums_over_groups(formula)


def value_of(definition: str) -> str:
    """Name the entry, among the parameters, for the value to which a change sets a definition. It is NaN if unset."""
    return f"{definition} value"


def scale_of(definition: str) -> str:
    """Name the entry, among the parameters, for the factor by which changes scale a definition."""
    return f"{definition} scale"
