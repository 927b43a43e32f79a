"""The coefficients that vary with time or state, as one graph of operations with the common parts shared.

The kernels run the graph as a program, and the theory differentiates it.
A varying coefficient is the number in the table, which holds its constant factors, times its node.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from epigas.errors import InputError
from epigas.system.formulas import Formula, Term
from epigas.system.graph import LEAF, STATEFUL, TIMED, Graph
from epigas.system.layout import Layout, Step
from epigas.system.scope import COMPARTMENT, DEFINITION, PEOPLE, PI, TIME, scale_of, value_of, varies
from epigas.system.targeted_interventions import under_limited_measures
from epigas.system.transitions import Flow, Infection, Progression

FASTEST_EXIT = 1e7  # per person per day: the cap on a flow that does not fall to 0 as its source empties
LOCAL_SCALE = "local scale"  # the input for the changes of transmission that are limited to a group


class Varied(NamedTuple):
    """What the graph needs to know of a season or a curve. Its numbers are inputs."""

    number: int  # its index in the request
    parameter: str
    inverse: bool  # whether it divides the parameter: it was given for a period, which is kept as a rate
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
    rates: dict[int, int]  # for each step whose rate varies, the node of the varying factor
    weights: dict[int, int]  # the same for the weight of each term of a channel
    reaches: dict[int, int]  # the same for the reach of each channel
    parts: list[int]  # the node that scales each part of the contacts (see `contacts.varying_parts`)
    guards: list[Guard]
    factors: dict[str, int]  # the product of the seasons and curves of each parameter
    capped: frozenset[str]  # the sources that a flow may empty
    varying: frozenset[str]  # the names whose values the table leaves to the graph
    floored: frozenset[int]  # the nodes that only keep a season or a curve from rounding below 0

    def __bool__(self) -> bool:
        return bool(self.rates or self.weights or self.reaches or self.parts)

    @cached_property
    def has_straight_rates(self) -> bool:
        """Whether only rates vary, and each is linear in time between the knots of curves."""
        degrees: list[float] = []
        for level, (operation, *own) in zip(self.levels, self.nodes, strict=True):
            if level < TIMED or operation == "time":
                degrees.append(float(level == TIMED))
            elif operation == "multiply":
                degrees.append(degrees[own[0]] + degrees[own[1]])
            elif operation in ("add", "subtract") or (operation == "max" and len(degrees) in self.floored):
                degrees.append(max(degrees[each] for each in own))
            else:
                degrees.append(degrees[own[0]] if operation == "divide" and not degrees[own[1]] else math.inf)
        others = self.weights or self.reaches or self.parts or any(each.is_sum for each in self.guards)
        return not others and all(degrees[node] <= 1 for node in self.rates.values())


def input_name(index: int, what: str) -> str:
    return f"interventions.{index} {what}"


class _Builder:
    def __init__(self, layout: Layout, varied: tuple[Varied, ...], changed: frozenset[str], limited: bool) -> None:
        self.graph, self._layout, self._scope, self._changed = Graph(), layout, layout.structure.scope, changed
        self._limited = limited
        self.guards: dict[int, Guard] = {}
        self.capped: set[str] = set()
        self.floored: set[int] = set()
        self._defined: dict[str, int] = {}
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
        """The node for a season's or a curve's factor minus 1."""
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
        self.floored.add(factor)
        return graph.apply("divide", one, factor) if varied.inverse else factor

    def formula(self, formula: Formula, transmits: bool = False) -> int | None:
        """The formula's node, or None if it is constant within a phase.

        With `transmits`, interventions on `transmission` that are limited to groups or layers are applied inside it.
        """
        if not varies(formula, self.varying):
            return None
        wanted, definitions = set(formula.names), []
        for name, definition in reversed(self._scope.definitions):
            if name in wanted and name not in self._defined and varies(definition, self.varying):
                wanted |= definition.names
                definitions.append((name, definition))
        for name, definition in reversed(definitions):
            self._defined[name] = self._definition(name, self._terms(definition))
        node = self._terms(formula)
        if transmits and self._limited:
            infectious = {self._people_in(name) for name in sorted(self._layout.structure.infectious)}
            local = self.graph.product([self.graph.input(LOCAL_SCALE), *self._local])
            node = under_limited_measures(self.graph, node, infectious, local)
        self.guards.setdefault(node, Guard(node, formula))
        return node

    def _definition(self, name: str, node: int) -> int:
        """Apply changes to a parameter that is a formula: a set value replaces it, and a scale multiplies it."""
        graph = self.graph
        if name not in self._changed:
            return node
        given = graph.input(value_of(name))
        chosen = graph.apply("choose", graph.apply("equal", given, given), given, node)  # NaN means not set
        return graph.product([chosen, graph.input(scale_of(name))])

    def _terms(self, formula: Formula) -> int:
        graph, nodes = self.graph, list[int]()
        for operation, *arguments in formula.terms:
            if operation == "number":
                nodes.append(graph.number(arguments[0]))
            elif operation == "name":
                nodes.append(self._name(arguments[0]))
            else:
                nodes.append(graph.apply(operation, *(nodes[each] for each in arguments)))
        return nodes[-1]

    def _name(self, name: str) -> int:
        graph, meaning = self.graph, self._scope.meaning(name)
        if meaning == COMPARTMENT:
            return self._people_in(name)
        if meaning == PEOPLE:
            return graph.leaf(STATEFUL, "people")
        if meaning in (TIME, PI):
            return graph.leaf(TIMED, "time") if meaning == TIME else graph.number(math.pi)
        defined = self._defined.get(name) if meaning == DEFINITION else None
        node = graph.input(name) if defined is None else defined
        return graph.product([node, self.factors[name]]) if name in self.factors else node

    def _people_in(self, compartment: str) -> int:
        slots = self._layout.local[compartment]
        return self.graph.leaf(STATEFUL, "slots", slots[0], len(slots))

    def rate(self, step: Step) -> int | None:
        transition, graph = step.transition, self.graph
        if transition is None:
            return None
        own_contacts = step.transmits and not (isinstance(transition, Infection) or self._layout.is_local(step))
        nodes = [self.formula(transition.rate, own_contacts), self.formula(step.share)]
        if step.transmits:
            nodes.append(self.factors.get("transmission"))
            nodes += self._local * self._layout.is_local(step)
        varying = [each for each in nodes if each is not None]
        if not (isinstance(transition, Flow) and transition.source):
            return graph.product(varying) if varying else None
        # A flow's constant factors come in here too, since it is the whole flow that the source limits.
        flow, held = graph.product([*varying, graph.input(f"step {step.place}")]), self._people_in(transition.source)
        if len(self._vanishing.get(held, ())) <= flow:
            self._vanishing[held] = graph.vanishing_with({held})
        if not self._vanishing[held][flow]:
            self.capped.add(transition.source)
            flow = graph.apply("min", flow, graph.product([held, graph.number(FASTEST_EXIT)]))
        return flow if step.is_whole else graph.apply("divide", flow, held)

    def guard_split(self, progression: Progression) -> None:
        shares = [share for _, share in progression.targets]
        if any(varies(share, self.varying) for share in shares):
            nodes = [self._terms(share) if (own := self.formula(share)) is None else own for share in shares]
            total = self.graph.number(0.0)
            for node in nodes:
                total = self.graph.apply("add", total, node)
            self.guards[total] = Guard(total, shares[0], is_sum=True)


@lru_cache(maxsize=64)
def equations_of(
    layout: Layout,
    varied: tuple[Varied, ...],
    parts: tuple[tuple[int, ...], ...],
    changed: frozenset[str],
    limited: bool,
) -> Equations:
    """The graph of a layout's varying coefficients.

    `parts` has, for each part of the contacts, the indices of the seasons and curves that scale it. `changed` names the
    parameters that changes act on. `limited` says whether any intervention on `transmission` is limited to groups or
    layers.
    """
    builder = _Builder(layout, varied, changed, limited)

    def present(nodes: list[int | None]) -> dict[int, int]:
        return {place: node for place, node in enumerate(nodes) if node is not None}

    rates = present([builder.rate(step) for step in layout.steps])
    weights = present([builder.formula(weight) for _, weight in layout.terms])
    reaches = present([builder.formula(each.reach) for each in layout.channelled])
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
        graph.nodes,
        graph.levels,
        rates,
        weights,
        reaches,
        part_nodes,
        guards,
        builder.factors,
        capped,
        builder.varying,
        frozenset(builder.floored),
    )
