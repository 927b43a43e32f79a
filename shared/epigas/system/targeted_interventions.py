"""Applies targeted interventions, those on `transmission` in some groups or layers, inside a formula for new cases.

A layer is a setting of contact, such as school, and `contacts(x)` multiplies x by the contact matrix. Take the flow

    S * (beta * contacts(I / N) + water * W)

which has two routes of infection: people and water. A targeted intervention must scale each route exactly once. So a
route through `contacts()` gets the changed contact matrix, and any other is multiplied by its own group's factor. A
`contacts()` that a route is divided by, as in `contacts(I) / contacts(N)`, keeps the unchanged matrix, or the change
would cancel.

`equation_builder.py` calls this with the formula as nodes of an expression graph (`graph.py`). The routes are traced
from the formula's result down to its leaves, and then rebuilt from the leaves up.
"""

from collections.abc import Collection
from typing import NamedTuple

from epigas.system.graph import Graph

# A route that passes only through these operations is taken to add to the flow in proportion to its own size.
_PROPORTIONAL_OPERATIONS = ("add", "negate", "min", "max", "choose", "multiply", "divide")


class _Visit(NamedTuple):
    """A node as a route of infection reaches it. A shared node can be reached both inside and outside a function."""

    node: int
    inside_function: bool  # whether it lies inside an operation that is not proportional, as x does in 1 − exp(−x)


def with_targeted_interventions(graph: Graph, flow: int, infectious: Collection[int], local_factor: int) -> int:
    """Add the rewritten formula to the graph, and return its node.

    `flow` is the node of the formula as written. `infectious` has the nodes that count infectious people, and
    `local_factor` is the node of each group's factor on the routes that use no contacts.
    """
    tracer = _RouteTracer(graph, infectious)
    root = _Visit(flow, inside_function=False)
    onward_from: dict[_Visit, dict[int, _Visit]] = {}
    queue = [root]
    for visit in queue:  # The queue grows as it is read.
        if visit not in onward_from:
            onward_from[visit] = tracer.onward(visit)
            queue += onward_from[visit].values()

    rewritten: dict[_Visit, int] = {}
    for visit in sorted(onward_from):  # A node's arguments have lower indices, so they are rewritten before it.
        operation, *arguments = graph.nodes[visit.node]
        if operation == "contacts":
            rewritten[visit] = graph.apply("changed_contacts", *arguments)
        elif onward_from[visit]:
            for position, argument_visit in onward_from[visit].items():
                arguments[position] = rewritten[argument_visit]
            rewritten[visit] = graph.apply(operation, *arguments)
        elif tracer.uses_infectious[visit.node] or not visit.inside_function:  # This is a route without contacts.
            rewritten[visit] = graph.product([visit.node, local_factor])
        else:  # This is no route, but only a part of a function's shape, like the 1 in 1 − exp(−x).
            rewritten[visit] = visit.node
    return rewritten[root]


class _RouteTracer:
    """Decides through which arguments of an operation infection passes. Its lists have a flag for each node."""

    def __init__(self, graph: Graph, infectious: Collection[int]) -> None:
        self._nodes = graph.nodes
        contacts = {index for index, (operation, *_) in enumerate(graph.nodes) if operation == "contacts"}
        self.uses_infectious = graph.depending_on(infectious)
        self._uses_contacts = graph.depending_on(contacts)
        self._zero_without_contacts = graph.vanishing_with(contacts)
        self._zero_without_cases = graph.vanishing_with(infectious, in_all_groups=True)

    def onward(self, visit: _Visit) -> dict[int, _Visit]:
        """Find the arguments through which infection passes, keyed by position. There are none at a route's end."""
        operation, *arguments = self._nodes[visit.node]
        if operation == "contacts" or not self._uses_contacts[visit.node]:
            return {}
        positions = list(range(len(arguments)))
        if operation == "multiply":  # To scale both factors would scale the route twice.
            positions = [max(positions, key=lambda position: self._rank_as_route(arguments[position]))]
        elif operation == "divide":
            numerator = arguments[0]
            in_numerator = self._uses_contacts[numerator] or self.uses_infectious[numerator]
            # The route is in the denominator only in a form such as 1 − 1 / (1 + x).
            positions = [1] if visit.inside_function and not in_numerator else [0]
        elif operation == "choose":  # It passes through both branches, but not through the condition.
            positions = positions[1:]
        inside_function = visit.inside_function or operation not in _PROPORTIONAL_OPERATIONS
        return {position: _Visit(arguments[position], inside_function) for position in positions}

    def _rank_as_route(self, factor: int) -> tuple[bool, ...]:
        """Give a sort key for a product's factors. Infection is taken to pass through the one that ranks highest.

        The surest sign comes first. In `S * contacts(I)` the second factor wins, since it uses the contact matrix and
        is 0 without cases.
        """
        return (
            self._zero_without_cases[factor] and self._uses_contacts[factor],
            self._zero_without_contacts[factor],
            self._zero_without_cases[factor],
            self._uses_contacts[factor],
            self.uses_infectious[factor],
        )
