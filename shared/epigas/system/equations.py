"""The coefficients that vary with time or state, as one graph of operations with the common parts shared.

Every node has a value for each group. The kernels run the graph as a program, and the theory differentiates it.
A varying coefficient is the number in the table, which holds its constant factors, times its node.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from epigas.errors import InputError
from epigas.system.formulas import Formula, Term
from epigas.system.layout import Layout, Step
from epigas.system.scope import COMPARTMENT, DEFINITION, PEOPLE, PI, TIME, scale_of, value_of, varies
from epigas.system.transitions import ONE, Flow, Infection, Progression

LEAF, CONSTANT, TIMED, STATEFUL = range(4)  # how often a node must be worked out
FASTEST_EXIT = 1e7  # per day: how a flow that would take more than its source holds is held back
_MOST_NODES = 100_000


class Varied(NamedTuple):
    """What the graph needs to know of a season or a curve. Its numbers are inputs."""

    number: int  # its index in the request
    parameter: str
    inverse: bool  # whether it divides the parameter, as one of a period does its rate
    knots: int  # 0 for a season
    limited: bool  # whether it is of `transmission`, but only in some groups or layers


class Guard(NamedTuple):
    """A node that must stay finite and not negative, or, if it is a sum of shares, at 1."""

    node: int
    formula: Formula
    is_sum: bool = False


@dataclass(frozen=True, eq=False)
class Equations:
    nodes: list[Term]  # each after those that it uses
    levels: list[int]
    rates: dict[int, int]  # the node of each step that has one
    weights: dict[int, int]  # of each term of a channel
    reaches: dict[int, int]  # of each channel
    parts: list[int]  # of each part of the contacts that varies as one
    guards: list[Guard]
    factors: dict[str, int]  # the product of the seasons and curves of each parameter
    capped: frozenset[str]  # the sources that a flow may empty
    varying: frozenset[str]  # the names whose values the table leaves to the graph

    def __bool__(self) -> bool:
        return bool(self.rates or self.weights or self.reaches or self.parts)


def input_name(index: int, what: str) -> str:
    return f"interventions.{index} {what}"


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[Term] = []
        self.levels: list[int] = []
        self._places: dict[Term, int] = {}

    def leaf(self, level: int, *term: object) -> int:
        if term not in self._places:
            if len(self.nodes) >= _MOST_NODES:
                raise InputError("/model", f"Its formulas have over {_MOST_NODES:,} operations in all. Simplify them.")
            self._places[term] = len(self.nodes)
            self.nodes.append(term)
            self.levels.append(level)
        return self._places[term]

    def number(self, value: float) -> int:
        return self.leaf(LEAF, "number", value)

    def input(self, name: str) -> int:
        return self.leaf(LEAF, "input", name)

    def apply(self, operation: str, *arguments: int) -> int:
        if (precise := self._without_cancelling(operation, *arguments)) is not None:
            return precise
        level = max(CONSTANT, *(self.levels[each] for each in arguments))
        return self.leaf(STATEFUL if operation == "contacts" else level, operation, *arguments)

    def product(self, nodes: list[int]) -> int:
        result = nodes[0] if nodes else self.number(1.0)
        for each in nodes[1:]:
            result = self.apply("multiply", result, each)
        return result

    def _without_cancelling(self, operation: str, *arguments: int) -> int | None:
        """The forms in which papers saturate, which as written lose all their digits when cases are few."""
        one, terms = ("number", 1.0), [self.nodes[each] for each in arguments]
        match operation, terms:
            case "subtract", [a, ("exp", x)] if a == one:
                return self.apply("negate", self.apply("expm1", x))
            case "subtract", [("exp", x), b] if b == one:
                return self.apply("expm1", x)
            case "log", [("add", a, b)] if one in (self.nodes[a], self.nodes[b]):
                return self.apply("log1p", b if self.nodes[a] == one else a)
            case "subtract", [a, ("power", base, exponent)] if a == one and self.nodes[base][0] == "subtract":
                _, left, chance = self.nodes[base]
                if self.nodes[left] == one:
                    log = self.apply("log1p", self.apply("negate", chance))
                    precise = self.apply("negate", self.apply("expm1", self.apply("multiply", exponent, log)))
                    as_written = self.leaf(max(CONSTANT, self.levels[arguments[1]]), operation, *arguments)
                    return self.apply("choose", self.apply("at_most", chance, left), precise, as_written)
        return None

    def vanishing_with(self, leaf: int) -> list[bool]:
        """Whether each node is sure to go to 0 at least in proportion to a leaf."""
        found: list[bool] = []
        for place, (operation, *own) in enumerate(self.nodes):
            match operation:
                case "multiply" | "min":
                    vanishes = found[own[0]] or found[own[1]]
                case "add" | "subtract" | "max" | "choose":
                    vanishes = found[own[-2]] and found[own[-1]]
                case "divide":
                    vanishes = found[own[0]] and not found[own[1]]
                case "power":
                    vanishes = found[own[0]] and self.nodes[own[1]][0] == "number" and self.nodes[own[1]][1] >= 1
                case "negate" | "abs" | "tanh" | "expm1" | "log1p":
                    vanishes = found[own[0]]
                case _:
                    vanishes = place == leaf or (operation, *own) == ("number", 0.0)
            found.append(vanishes)
        return found


class _Builder:
    def __init__(self, layout: Layout, varied: tuple[Varied, ...], changed: frozenset[str]) -> None:
        self.graph, self._layout, self._scope, self._changed = _Graph(), layout, layout.structure.scope, changed
        self.guards: dict[int, Guard] = {}
        self.capped: set[str] = set()
        self._defined: dict[tuple[str, bool], int] = {}
        self._vanishing: dict[int, list[bool]] = {}
        self.shapes: dict[int, int] = {}
        by_parameter: dict[str, list[int]] = {}
        self._local: list[int] = []  # the factors of limited ones on flows that use no contacts
        first_knot = 0
        for each in varied:
            departure = self._departure(each, first_knot)
            first_knot += each.knots
            self.shapes[each.number] = self._factor(each, departure, "on")
            if each.limited:
                self._local.append(self._factor(each, departure, "on locally"))
            else:
                by_parameter.setdefault(each.parameter, []).append(self.shapes[each.number])
        self.factors = {name: self.graph.product(nodes) for name, nodes in by_parameter.items()}
        self.varying = self._scope.dependents(self._scope.varying | self.factors.keys())

    def _departure(self, varied: Varied, first_knot: int) -> int:
        """A season or a curve, less 1."""
        graph = self.graph
        time = graph.leaf(TIMED, "time")
        if varied.knots:
            stepped = graph.input(input_name(varied.number, "stepped"))
            level, slope, origin = (
                graph.leaf(LEAF, "curve", part, first_knot, varied.knots, stepped) for part in range(3)
            )
            line = graph.apply("add", level, graph.product([slope, graph.apply("subtract", time, origin)]))
            return graph.apply("subtract", line, graph.number(1.0))
        amplitude, peak, pace = (graph.input(input_name(varied.number, each)) for each in ("amplitude", "peak", "pace"))
        return graph.product(
            [amplitude, graph.apply("cos", graph.product([pace, graph.apply("subtract", time, peak)]))]
        )

    def _factor(self, varied: Varied, departure: int, switch: str) -> int:
        graph = self.graph
        one = graph.number(1.0)
        factor = graph.apply("add", one, graph.product([graph.input(input_name(varied.number, switch)), departure]))
        factor = graph.apply("max", factor, graph.number(0.0))  # rounding may take a line below the 0 at its end
        return graph.apply("divide", one, factor) if varied.inverse else factor

    def formula(self, formula: Formula, transmits: bool) -> int | None:
        """Its node, if it varies. `transmits` says whether changes of transmission act on its contacts."""
        if not varies(formula, self.varying):
            return None
        wanted, definitions = set(formula.names), []
        for name, definition in reversed(self._scope.definitions):
            if name in wanted and (name, transmits) not in self._defined and varies(definition, self.varying):
                wanted |= definition.names
                definitions.append((name, definition))
        for name, definition in reversed(definitions):
            self._defined[name, transmits] = self._definition(name, self._terms(definition, transmits))
        node = self._terms(formula, transmits)
        self.guards.setdefault(node, Guard(node, formula))
        return node

    def _definition(self, name: str, node: int) -> int:
        graph = self.graph
        if name not in self._changed:
            return node
        given = graph.input(value_of(name))
        chosen = graph.apply("choose", graph.apply("equal", given, given), given, node)
        return graph.product([chosen, graph.input(scale_of(name))])

    def _terms(self, formula: Formula, transmits: bool) -> int:
        graph, nodes = self.graph, list[int]()
        for operation, *arguments in formula.terms:
            if operation == "number":
                nodes.append(graph.number(arguments[0]))
            elif operation == "name":
                nodes.append(self._name(arguments[0], transmits))
            else:
                changed = "changed_" if operation == "contacts" and transmits else ""
                own = [nodes[each] for each in arguments]
                nodes.append(
                    graph.leaf(STATEFUL, changed + operation, *own) if changed else graph.apply(operation, *own)
                )
        return nodes[-1]

    def _name(self, name: str, transmits: bool) -> int:
        graph, meaning = self.graph, self._scope.meaning(name)
        if meaning == COMPARTMENT:
            return self._people_in(name)
        if meaning == PEOPLE:
            return graph.leaf(STATEFUL, "people")
        if meaning in (TIME, PI):
            return graph.leaf(TIMED, "time") if meaning == TIME else graph.number(math.pi)
        defined = self._defined.get((name, transmits)) if meaning == DEFINITION else None
        node = graph.input(name) if defined is None else defined
        return graph.product([node, self.factors[name]]) if name in self.factors else node

    def _people_in(self, compartment: str) -> int:
        slots = self._layout.local[compartment]
        return self.graph.leaf(STATEFUL, "slots", slots[0], len(slots))

    def rate(self, step: Step) -> int | None:
        transition, graph = step.transition, self.graph
        if transition is None:
            return None
        own_contacts = step.transmits and not isinstance(transition, Infection)  # whose law has the changed ones
        nodes = [self.formula(each, own_contacts) for each in (transition.rate, step.share) if each is not ONE]
        if step.transmits:
            nodes.append(self.factors.get("transmission"))
            nodes += self._local * self._layout.is_local(step)
        varying = [each for each in nodes if each is not None]
        if not (isinstance(transition, Flow) and transition.source):
            return graph.product(varying) if varying else None
        # A flow's constant factors come in here too, since it is the whole flow that the source limits.
        flow, held = graph.product([*varying, graph.input(f"step {step.place}")]), self._people_in(transition.source)
        if len(self._vanishing.get(held, ())) <= flow:
            self._vanishing[held] = graph.vanishing_with(held)
        if not self._vanishing[held][flow]:
            self.capped.add(transition.source)
            flow = graph.apply("min", flow, graph.product([held, graph.number(FASTEST_EXIT)]))
        return flow if step.is_whole else graph.apply("divide", flow, held)

    def guard_split(self, progression: Progression) -> None:
        shares = [share for _, share in progression.targets]
        if any(varies(share, self.varying) for share in shares):
            nodes = [
                self._terms(share, False) if (own := self.formula(share, False)) is None else own for share in shares
            ]
            total = self.graph.number(0.0)
            for node in nodes:
                total = self.graph.apply("add", total, node)
            self.guards[total] = Guard(total, shares[0], is_sum=True)


@lru_cache(maxsize=64)
def equations_of(
    layout: Layout, varied: tuple[Varied, ...], parts: tuple[tuple[int, ...], ...], changed: frozenset[str]
) -> Equations:
    """`parts` has the limited seasons and curves of each part of the contacts; `changed`, the changed definitions."""
    builder = _Builder(layout, varied, changed)

    def present(nodes: list[int | None]) -> dict[int, int]:
        return {place: node for place, node in enumerate(nodes) if node is not None}

    rates = present([builder.rate(step) for step in layout.steps])
    weights = present([builder.formula(weight, False) for _, weight in layout.terms])
    reaches = present([builder.formula(each.reach, False) for each in layout.channelled])
    for each in layout.structure.ordered:
        if isinstance(each, Progression):
            builder.guard_split(each)
        elif isinstance(each, Infection) and any(
            varies(own, builder.varying) for own in (each.fading_rate, each.floor)
        ):
            raise InputError(
                each.fading_rate.pointer or "/interventions",
                "How contacts fade cannot follow a season, a curve, time or the state. Give it timed changes.",
            )
    graph = builder.graph
    part_nodes = [graph.product([builder.shapes[index] for index in part]) for part in parts]
    guards, capped = list(builder.guards.values()), frozenset(builder.capped)
    return Equations(
        graph.nodes, graph.levels, rates, weights, reaches, part_nodes, guards, builder.factors, capped, builder.varying
    )
