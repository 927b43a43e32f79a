"""Builds a system's `Equations`: one expression graph for all the coefficients that vary with time or state.

They vary through the user's formulas, and through modulations. A modulation multiplies a parameter by a cosine (a
season), or by a factor that is given at some times, its knots (a curve). A change scales or sets a parameter by a
constant. The graph takes the request's parameters as named inputs, so `System` reuses it for all requests of the same
form. Here a node is an index into the graph, and a step is one reaction within a group. An intervention is targeted if
it acts on `transmission` in some groups or layers only.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from epigas.errors import InputError
from epigas.system.equations import FASTEST_EXIT, LOCAL_SCALE, Equations, Guard, modulation_input, step_input
from epigas.system.formulas import Formula
from epigas.system.graph import CURVE_LEVEL, CURVE_ORIGIN, CURVE_SLOPE, LEAF, STATEFUL, TIMED, Graph
from epigas.system.layout import Layout
from epigas.system.scope import COMPARTMENT, DEFINITION, PEOPLE, PI, TIME, scale_of, value_of, varies
from epigas.system.steps import Step
from epigas.system.targeted_interventions import with_targeted_interventions
from epigas.system.transitions import Flow, Infection, Progression


class ModulationForm(NamedTuple):
    """What the graph needs to know of a season or a curve, which is all but its numbers."""

    request_index: int
    parameter: str
    inverse: bool  # whether it divides the parameter: it was given for a period, which is kept as a rate
    knots: int  # the number of a curve's points; 0 for a season
    is_targeted: bool


@lru_cache(maxsize=64)
def equations_of(
    layout: Layout,
    modulations: tuple[ModulationForm, ...],
    contact_parts: tuple[tuple[int, ...], ...],
    changed_parameters: frozenset[str],
    any_targeted: bool,
) -> Equations:
    """Build the graph of the varying rates, infectiousness weights and reaches (see `transitions.Infection`).

    `contact_parts` has, for each part of the contacts, the indices in the request of the modulations that scale it.
    `changed_parameters` names those that changes act on. `any_targeted` says whether any intervention is targeted.
    """
    builder = _Builder(layout, modulations, changed_parameters, any_targeted)
    rates = _by_index(builder.rate_node(step) for step in layout.steps)
    weights = _by_index(builder.formula_node(term.weight) for term in layout.terms)
    reaches = _by_index(builder.formula_node(infection.reach) for infection in layout.channelled)
    for transition in layout.structure.ordered:
        if isinstance(transition, Progression):
            builder.guard_split(transition)
        elif isinstance(transition, Infection):
            _check_fading_is_constant(transition, builder.varying_names)
    part_nodes = [builder.product_of_modulations(indices) for indices in contact_parts]
    return Equations(
        nodes=builder.graph.nodes,
        levels=builder.graph.levels,
        rates=rates,
        weights=weights,
        reaches=reaches,
        contact_parts=part_nodes,
        guards=list(builder.guards.values()),
        factors=builder.factors,
        emptiable=frozenset(builder.emptiable),
        varying_names=builder.varying_names,
        rounding_floors=frozenset(builder.rounding_floors),
    )


def _by_index(nodes: Iterable[int | None]) -> dict[int, int]:
    """Key the nodes by their positions, leaving out the None of each constant coefficient."""
    return {index: node for index, node in enumerate(nodes) if node is not None}


def _check_fading_is_constant(infection: Infection, varying_names: frozenset[str]) -> None:
    """Refuse a varying rate or floor for the weakening of transmission. The table holds those only as constants."""
    if varies(infection.fading_rate, varying_names) or varies(infection.floor, varying_names):
        raise InputError(
            infection.fading_rate.pointer or "/interventions",
            "How contacts fade cannot follow a season, a curve, time or the state. Give it timed changes.",
        )


class _Builder:
    """Adds coefficients to a graph, and gathers the other fields of `Equations` on the way."""

    def __init__(
        self,
        layout: Layout,
        modulations: tuple[ModulationForm, ...],
        changed_parameters: frozenset[str],
        any_targeted: bool,
    ) -> None:
        self.graph = Graph()
        self.guards: dict[int, Guard] = {}  # by node
        self.emptiable: set[str] = set()
        self.rounding_floors: set[int] = set()
        self._layout = layout
        self._scope = layout.structure.scope
        self._changed_parameters = changed_parameters
        self._any_targeted = any_targeted
        self._definition_nodes: dict[str, int] = {}  # for the parameters that are themselves varying formulas
        self._vanishing_with: dict[int, list[bool]] = {}  # `Graph.vanishing_with`, by the node of a flow's source
        self._modulation_nodes: dict[int, int] = {}  # each modulation's factor, by its index in the request
        # The factors of the targeted modulations, for transmission that uses no contact matrix, as from water.
        self._local_factors: list[int] = []
        self.factors = self._add_modulations(modulations)
        self.varying_names = self._scope.varying_with(self._scope.varying | self.factors.keys())

    # Seasons and curves

    def _add_modulations(self, modulations: tuple[ModulationForm, ...]) -> dict[str, int]:
        """Add each modulation's factor to the graph. Returns, by parameter, the product of the untargeted ones."""
        by_parameter: dict[str, list[int]] = {}
        first_knot = 0  # The schedule holds all curves' knots in one array.
        for modulation in modulations:
            if modulation.knots:
                departure = self._curve_departure(modulation, first_knot)
            else:
                departure = self._season_departure(modulation)
            first_knot += modulation.knots
            factor = self._switched_factor(modulation, departure, "on")
            self._modulation_nodes[modulation.request_index] = factor
            if modulation.is_targeted:
                self._local_factors.append(self._switched_factor(modulation, departure, "on locally"))
            else:
                by_parameter.setdefault(modulation.parameter, []).append(factor)
        return {parameter: self.graph.product(factors) for parameter, factors in by_parameter.items()}

    def _input(self, modulation: ModulationForm, quantity: str) -> int:
        return self.graph.input(modulation_input(modulation.request_index, quantity))

    def _curve_departure(self, curve: ModulationForm, first_knot: int) -> int:
        """Add a curve's factor minus 1.

        Between two knots, the factor is the line level + slope × (t − origin), whose three coefficients the kernels
        (the numba routines that run a model) set as they pass each knot.
        """
        graph = self.graph
        time = graph.node(TIMED, "time")
        stepped = self._input(curve, "stepped")
        level = graph.node(LEAF, "curve", CURVE_LEVEL, first_knot, curve.knots, stepped)
        slope = graph.node(LEAF, "curve", CURVE_SLOPE, first_knot, curve.knots, stepped)
        origin = graph.node(LEAF, "curve", CURVE_ORIGIN, first_knot, curve.knots, stepped)
        rise = graph.product([slope, graph.apply("subtract", time, origin)])
        return graph.apply("subtract", graph.apply("add", level, rise), graph.number(1.0))

    def _season_departure(self, season: ModulationForm) -> int:
        """Add a season's factor minus 1, which is amplitude × cos(2π (t − peak) / period)."""
        graph = self.graph
        time = graph.node(TIMED, "time")
        amplitude = self._input(season, "amplitude")
        peak = self._input(season, "peak")
        angular_frequency = self._input(season, "pace")
        angle = graph.product([angular_frequency, graph.apply("subtract", time, peak)])
        return graph.product([amplitude, graph.apply("cos", angle)])

    def _switched_factor(self, modulation: ModulationForm, departure: int, switch: str) -> int:
        """Add 1 + switch × departure, where the input `switch` is 1 while the modulation acts and 0 otherwise."""
        graph = self.graph
        one = graph.number(1.0)
        factor = graph.apply("add", one, graph.product([self._input(modulation, switch), departure]))
        factor = graph.apply("max", factor, graph.number(0.0))  # A curve that falls to 0 may round to just below it.
        self.rounding_floors.add(factor)
        return graph.apply("divide", one, factor) if modulation.inverse else factor

    def product_of_modulations(self, request_indices: tuple[int, ...]) -> int:
        return self.graph.product([self._modulation_nodes[index] for index in request_indices])

    # Formulas

    def formula_node(self, formula: Formula, apply_targeted: bool = False) -> int | None:
        """Add a formula, to be checked during a run for a negative or infinite value. Returns None if it is constant.

        With `apply_targeted`, the formula is a flow of new cases, and targeted interventions are applied inside it.
        """
        if not varies(formula, self.varying_names):
            return None
        self._add_definitions_used_by(formula)
        node = self._add_expression(formula)
        if apply_targeted and self._any_targeted:
            infectious = {self._people_in(name) for name in sorted(self._layout.structure.infectious)}
            local_factor = self.graph.product([self.graph.input(LOCAL_SCALE), *self._local_factors])
            node = with_targeted_interventions(self.graph, node, infectious, local_factor)
        self.guards.setdefault(node, Guard(node, formula))
        return node

    def _add_definitions_used_by(self, formula: Formula) -> None:
        """Add the varying definitions (parameters that are formulas) that a formula uses, directly or not."""
        used_names = set(formula.names)
        missing = []
        for name, definition in reversed(self._scope.definitions):  # Each uses only earlier ones, so one pass will do.
            if name in used_names and name not in self._definition_nodes and varies(definition, self.varying_names):
                used_names |= definition.names
                missing.append((name, definition))
        for name, definition in reversed(missing):
            self._definition_nodes[name] = self._under_changes(name, self._add_expression(definition))

    def _under_changes(self, name: str, definition: int) -> int:
        """Apply changes to a parameter that is a formula: a set value replaces it, and a scale multiplies it."""
        graph = self.graph
        if name not in self._changed_parameters:
            return definition
        set_value = graph.input(value_of(name))
        is_set = graph.apply("equal", set_value, set_value)  # It is NaN while not set, and NaN does not equal itself.
        value = graph.apply("choose", is_set, set_value, definition)
        return graph.product([value, graph.input(scale_of(name))])

    def _add_expression(self, formula: Formula) -> int:
        """Copy a formula's operations into the graph, and return the node of its result."""
        graph = self.graph
        in_graph: list[int] = []
        for operation, *arguments in formula.nodes:
            if operation == "number":
                in_graph.append(graph.number(*arguments))
            elif operation == "name":
                in_graph.append(self._name_node(*arguments))
            else:
                in_graph.append(graph.apply(operation, *(in_graph[argument] for argument in arguments)))
        return in_graph[-1]

    def _name_node(self, name: str) -> int:
        """Find the node for a name in a formula. That of a parameter includes its seasons and curves."""
        graph = self.graph
        meaning = self._scope.meaning(name)
        if meaning == COMPARTMENT:
            return self._people_in(name)
        if meaning == PEOPLE:
            return graph.node(STATEFUL, "people")
        if meaning == TIME:
            return graph.node(TIMED, "time")
        if meaning == PI:
            return graph.number(math.pi)
        is_varying_definition = meaning == DEFINITION and name in self._definition_nodes
        node = self._definition_nodes[name] if is_varying_definition else graph.input(name)
        return graph.product([node, self.factors[name]]) if name in self.factors else node

    def _people_in(self, compartment: str) -> int:
        """Find the node that sums a compartment over its stages."""
        slots = self._layout.slots_in_group[compartment]
        return self.graph.node(STATEFUL, "slots", slots[0], len(slots))

    # Rates and shares

    def rate_node(self, step: Step) -> int | None:
        """Add the product of the varying factors of a step's rate. Returns None if it has none."""
        transition = step.transition
        if transition is None:  # A transfer between groups has a constant rate.
            return None
        bypasses_contacts = self._layout.bypasses_contacts(step)
        formula_uses_contacts = step.transmits and not isinstance(transition, Infection) and not bypasses_contacts
        possible_factors = [self.formula_node(transition.rate, formula_uses_contacts), self.formula_node(step.share)]
        if step.transmits:
            possible_factors.append(self.factors.get("transmission"))
        if bypasses_contacts:
            possible_factors += self._local_factors
        factors = [node for node in possible_factors if node is not None]
        if isinstance(transition, Flow) and transition.source:
            return self._capped_flow(step, transition.source, factors)
        return self.graph.product(factors) if factors else None

    def _capped_flow(self, step: Step, source: str, varying_factors: list[int]) -> int:
        """Add a `Flow` out of a compartment, capped if it could otherwise go on after that is empty.

        A flow of 100 doses a day would do so, for example. The cap is `FASTEST_EXIT` times the people in the source. It
        applies to the whole flow, so the constant factors are multiplied in here too.
        """
        graph = self.graph
        flow = graph.product([*varying_factors, graph.input(step_input(step.index))])
        people = self._people_in(source)
        if len(self._vanishing_with.get(people, ())) <= flow:  # The flow's node is newer than the last analysis.
            self._vanishing_with[people] = graph.vanishing_with({people})
        if not self._vanishing_with[people][flow]:
            self.emptiable.add(source)
            flow = graph.apply("min", flow, graph.product([people, graph.number(FASTEST_EXIT)]))
        # A source with several stages has a step for each, and they share the flow by taking a rate per person.
        return flow if step.is_whole_flow else graph.apply("divide", flow, people)

    def guard_split(self, progression: Progression) -> None:
        """Have the kernels check that a progression's shares sum to 1, if any of them varies."""
        shares = [share for _, share in progression.targets]
        if not any(varies(share, self.varying_names) for share in shares):
            return
        share_nodes = []
        for share in shares:
            node = self.formula_node(share)
            share_nodes.append(self._add_expression(share) if node is None else node)
        total = self.graph.number(0.0)
        for node in share_nodes:
            total = self.graph.apply("add", total, node)
        self.guards[total] = Guard(total, shares[0], is_sum=True)
