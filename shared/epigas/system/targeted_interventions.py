"""Rewrites the formula of a flow of new cases for interventions on `transmission` limited to groups or layers.

Such an intervention must scale each route of infection exactly once. A route through `contacts()` gets the changed
contact matrix, and any other is multiplied by its own group's factor. A `contacts()` that a route is divided by keeps
the unchanged matrix, or the change would cancel.
"""

from collections.abc import Collection

from epigas.system.graph import Graph

_IN_PROPORTION = ("add", "negate", "min", "max", "choose", "multiply", "divide")

Visit = tuple[int, bool]  # a node, and whether it lies inside a function that the flow is not in proportion to


def under_limited_measures(graph: Graph, flow: int, infectious: Collection[int], local: int) -> int:
    """The node of the rewritten `flow`.

    `infectious` has the nodes that count infectious people, and `local` is the node of each group's own factor.
    """
    contacts = {place for place, node in enumerate(graph.nodes) if node[0] == "contacts"}
    mixes, infects = graph.using(contacts), graph.using(infectious)
    needs_contacts, needs_cases = graph.vanishing_with(contacts), graph.vanishing_with(infectious, everywhere=True)

    def claim(factor: int) -> tuple[bool, ...]:
        """A sort key: infection is taken to pass through the factor of a product that ranks highest."""
        both = needs_cases[factor] and mixes[factor]
        return both, needs_contacts[factor], needs_cases[factor], mixes[factor], infects[factor]

    def onward(node: int, inside: bool) -> dict[int, Visit]:
        """The arguments of a node through which infection passes, keyed by their position."""
        operation, *own = graph.nodes[node]
        if not mixes[node] or operation == "contacts":
            return {}
        places = list(range(len(own)))
        if operation == "multiply":
            places = [max(places, key=lambda place: claim(own[place]))]
        elif operation == "divide":
            places = [int(inside and not (mixes[own[0]] or infects[own[0]]))]
        elif operation == "choose":
            places = places[1:]
        return {place: (own[place], inside or operation not in _IN_PROPORTION) for place in places}

    visits: dict[Visit, dict[int, Visit]] = {}
    waiting = [(flow, False)]
    for visit in waiting:
        if visit not in visits:
            visits[visit] = onward(*visit)
            waiting += visits[visit].values()
    changed: dict[Visit, int] = {}
    for (node, inside), further in sorted(visits.items()):
        operation, *own = graph.nodes[node]
        if operation == "contacts":
            result = graph.apply("changed_contacts", *own)
        elif further:
            result = graph.apply(operation, *(changed[further[k]] if k in further else own[k] for k in range(len(own))))
        else:
            result = graph.product([node, local]) if infects[node] or not inside else node
        changed[node, inside] = result
    return changed[flow, False]
