"""What the names in a model's formulas stand for, and what each formula depends on."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epigas.system.formulas import ACROSS_GROUPS, Formula, Value, Values

PARAMETER, DEFINITION, COMPARTMENT, PEOPLE, TIME, PI = range(6)
_BUILT_IN = {"N": PEOPLE, "t": TIME, "pi": PI}


class Trend(NamedTuple):
    """The compartments with which a formula rises and falls, and its sign, taking every parameter to be positive."""

    rises_with: frozenset[str] = frozenset()
    falls_with: frozenset[str] = frozenset()
    negative: bool = False

    def negated(self) -> "Trend":
        return Trend(self.falls_with, self.rises_with, not self.negative)

    def joined(self, other: "Trend") -> "Trend":
        return Trend(self.rises_with | other.rises_with, self.falls_with | other.falls_with)

    def size(self) -> "Trend":
        return self.negated() if self.negative else self


@dataclass(frozen=True)
class Scope:
    compartments: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()  # those given as numbers; an unlisted name is taken to be a parameter too
    definitions: tuple[tuple[str, Formula], ...] = ()  # parameters that are formulas, each after those that it uses

    @cached_property
    def _meanings(self) -> dict[str, int]:
        named = dict.fromkeys(self.compartments, COMPARTMENT) | dict.fromkeys(self.parameters, PARAMETER)
        return _BUILT_IN | named | {name: DEFINITION for name, _ in self.definitions}

    @property
    def names(self) -> list[str]:
        return list(self._meanings)[::-1]

    def meaning(self, name: str) -> int:
        return self._meanings.get(name, PARAMETER)

    @cached_property
    def varying(self) -> frozenset[str]:
        """The names that vary with time or with the state."""
        return self.dependents(name for name, kind in self._meanings.items() if kind in (COMPARTMENT, PEOPLE, TIME))

    def dependents(self, names: Iterable[str]) -> frozenset[str]:
        """These names, the definitions that call `total()` or `contacts()`, and all definitions that use either."""
        return frozenset(self.using([*names, *(name for name, formula in self.definitions if varies(formula, ()))]))

    def using(self, names: Iterable[str]) -> set[str]:
        """These names, and the definitions that use any of them."""
        found = set(names)
        for name, formula in self.definitions:
            if formula.names & found:
                found.add(name)
        return found

    @cached_property
    def with_contacts(self) -> frozenset[str]:
        """The definitions that use `contacts()`."""
        return frozenset(self.using(name for name, formula in self.definitions if _calls_contacts(formula)))

    def uses_contacts(self, formula: Formula) -> bool:
        return bool(formula.names & self.with_contacts) or _calls_contacts(formula)

    def completed(self, values: Values) -> Values:
        """`values`, with the value of each constant definition added. Any change of a definition is applied."""
        if not self.definitions:
            return values
        known: dict[str, Value] = dict(values)
        for name, formula in self.definitions:
            if name not in self.varying:
                value = formula.value(known)
                if (given := known.get(value_of(name))) is not None:
                    value = np.where(np.isnan(given), value, given) * known[scale_of(name)]
                known[name] = value
        return known

    def trend(self, formula: Formula) -> Trend:
        return self._trend(formula, self._trends)

    def without(self, formula: Formula, empty: Collection[str]) -> frozenset[str] | None:
        """The compartments that a formula still depends on when those in `empty` are 0; None if it is then 0."""
        named = {name: None if name in empty else frozenset([name]) for name in self.compartments}
        named = {name: each for name, each in named.items() if self.meaning(name) == COMPARTMENT}
        for name, definition in self.definitions:
            named[name] = _feeding(definition, named)
        return _feeding(formula, named)

    @cached_property
    def _trends(self) -> dict[str, Trend]:
        trends = {name: Trend(frozenset([name])) for name, kind in self._meanings.items() if kind == COMPARTMENT}
        for name, formula in self.definitions:
            trends[name] = self._trend(formula, trends)
        return trends

    @staticmethod
    def _trend(formula: Formula, named: dict[str, Trend]) -> Trend:
        trends: list[Trend] = []
        for operation, *arguments in formula.terms:
            leaf = operation in ("number", "name")
            trends.append(
                named.get(arguments[0], Trend()) if leaf else _combined(operation, [trends[k] for k in arguments])
            )
        return trends[-1]


def _combined(operation: str, parts: list[Trend]) -> Trend:
    a, b = parts[0], parts[-1]
    match operation:
        case "negate":
            return a.negated()
        case "subtract":
            return a.joined(b.negated())
        case "multiply" | "divide":
            size = a.size().joined(b.size() if operation == "multiply" else b.size().negated())
            return size.negated() if a.negative != b.negative else size
        case "power":  # whether a power rises with its exponent depends on its base
            return (a.negated() if b.negative else a).joined(b).joined(b.negated())
        case "less" | "at_most" | "equal":
            return Trend()
        case "choose":
            return parts[1].joined(b)
    return a.joined(b)


def _feeding(formula: Formula, named: dict[str, frozenset[str] | None]) -> frozenset[str] | None:
    found: list[frozenset[str] | None] = []
    for operation, *arguments in formula.terms:
        if operation in ("number", "name"):
            found.append(named.get(arguments[0], frozenset()))
            continue
        parts = [found[each] for each in (arguments[:1] if operation == "divide" else arguments[-2:])]
        left = [each for each in parts if each is not None]
        vanishes = len(left) < len(parts) if operation in ("multiply", "min") else not left
        found.append(None if vanishes and operation not in ("exp", "cos") else frozenset().union(*left))
    return found[-1]


def _calls_contacts(formula: Formula) -> bool:
    return any(term[0] == "contacts" for term in formula.terms)


def varies(formula: Formula, varying: Collection[str]) -> bool:
    """Whether the kernels must work a formula out as they go."""
    return not formula.names.isdisjoint(varying) or any(term[0] in ACROSS_GROUPS for term in formula.terms)


def value_of(definition: str) -> str:
    """The name under which a change's value for a definition is kept; NaN while there is none."""
    return f"{definition} value"


def scale_of(definition: str) -> str:
    return f"{definition} scale"
