"""An expression graph, in which equal subexpressions are one node (common subexpression elimination).

`equation_builder.py` puts all the rates of a model that vary with time or state into one such graph, so that what they
share is worked out once. Every node has a value for each group of the population. A node is a tuple, and comes after
those it uses:

    ("number", value)            ("input", name), a parameter that is supplied later
    ("time",)                    ("people",), the group's living people, N
    ("slots", first, count)      the people in a compartment, summed over the slots of its stages in the state vector
    ("curve", coefficient, first knot, knot count, index of the input that says whether it is stepped)
    (operation, index, …)        an operation, such as "add" or "exp", on earlier nodes

A curve is a factor on a parameter that is given at some times, its knots. It is joined by lines, or else stepped.
"""

from collections.abc import Collection, Iterable, Sequence

from epigas.errors import InputError
from epigas.system.formulas import Node

# A node's level says how often it must be evaluated. A LEAF is given. A CONSTANT is worked out when interventions
# change the parameters, a TIMED node at each time, and a STATEFUL node in each state.
LEAF, CONSTANT, TIMED, STATEFUL = range(4)
LEAF_OPERATIONS = ("number", "input", "curve", "slots", "people", "time")  # those that operate on no other nodes
# Between two knots, a curve is level + slope × (t − origin). The kernels, which are the numba routines that evaluate
# the graph, number these coefficients in the same order.
CURVE_LEVEL, CURVE_SLOPE, CURVE_ORIGIN = range(3)

# Chosen by judgement. A higher limit would admit larger models, and let a request spend longer on building its graph.
_MOST_NODES = 100_000
_ONE = ("number", 1.0)


def dependencies_of(nodes: Sequence[Node], roots: Iterable[int], known: Collection[int] = ()) -> set[int]:
    """Find the indices of the roots and of every node that they depend on, but look no further than `known` nodes."""
    needed = set(roots)
    queue = list(needed)
    for index in queue:  # The queue grows as it is read.
        operation, *arguments = nodes[index]
        if index not in known and operation not in LEAF_OPERATIONS:
            queue += set(arguments) - needed
            needed.update(arguments)
        elif operation == "curve":
            stepped_input = arguments[-1]
            needed.add(stepped_input)
    return needed


class Graph:
    """A graph that is being built. Each method that adds a node returns its index, or that of an equal earlier one."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.levels: list[int] = []
        self._indices: dict[Node, int] = {}

    def node(self, level: int, *node: object) -> int:
        """Add a node exactly as it is given."""
        if node not in self._indices:
            if len(self.nodes) >= _MOST_NODES:
                raise InputError("/model", f"Its formulas have over {_MOST_NODES:,} operations in all. Simplify them.")
            self._indices[node] = len(self.nodes)
            self.nodes.append(node)
            self.levels.append(level)
        return self._indices[node]

    def number(self, value: float) -> int:
        return self.node(LEAF, "number", value)

    def input(self, name: str) -> int:
        return self.node(LEAF, "input", name)

    def apply(self, operation: str, *arguments: int) -> int:
        """Add an operation on earlier nodes, in a more accurate form if it has one."""
        accurate_form = self._without_cancellation(operation, *arguments)
        if accurate_form is not None:
            return accurate_form
        # These multiply by a contact matrix, which the kernels do only in their pass over the state.
        if operation in ("contacts", "changed_contacts"):
            level = STATEFUL
        else:
            level = max(CONSTANT, *(self.levels[argument] for argument in arguments))
        return self.node(level, operation, *arguments)

    def product(self, factors: list[int]) -> int:
        """Multiply nodes together, from left to right. The product of none is 1."""
        product = factors[0] if factors else self.number(1.0)
        for factor in factors[1:]:
            product = self.apply("multiply", product, factor)
        return product

    def _without_cancellation(self, operation: str, *arguments: int) -> int | None:
        """Add a node that has the same value without catastrophic cancellation. Returns None if no rule applies.

        The saturating forms 1 − exp(x), exp(x) − 1, log(1 + x) and 1 − (1 − p)ⁿ lose all their digits as written when
        cases are few, so they are rewritten with `expm1` and `log1p`.
        """
        match operation, [self.nodes[argument] for argument in arguments]:
            case "subtract", [left, ("exp", x)] if left == _ONE:
                return self.apply("negate", self.apply("expm1", x))
            case "subtract", [("exp", x), right] if right == _ONE:
                return self.apply("expm1", x)
            case "log", [("add", first, second)] if _ONE in (self.nodes[first], self.nodes[second]):
                return self.apply("log1p", second if self.nodes[first] == _ONE else first)
            case "subtract", [left, ("power", base, n)] if left == _ONE:
                match self.nodes[base]:
                    case ("subtract", one, p) if self.nodes[one] == _ONE:
                        return self._chance_of_at_least_one(one, p, n, power=arguments[1])
        return None

    def _chance_of_at_least_one(self, one: int, p: int, n: int, power: int) -> int:
        """Add 1 − (1 − p)ⁿ, where `power` is the node of (1 − p)ⁿ. If p > 1, 1 − p has no log, so it is as written."""
        log_escape = self.apply("log1p", self.apply("negate", p))
        accurate = self.apply("negate", self.apply("expm1", self.apply("multiply", n, log_escape)))
        as_written = self.node(max(CONSTANT, self.levels[power]), "subtract", one, power)
        return self.apply("choose", self.apply("at_most", p, one), accurate, as_written)

    def vanishing_with(self, zeros: Collection[int], in_all_groups: bool = False) -> list[bool]:
        """Say of each node whether it is sure to go to 0, at least linearly, as the nodes `zeros` do.

        For example, γ × I vanishes with I, but a constant does not. By default, `zeros` go to 0 in one group only. With
        `in_all_groups` they do so everywhere, so that their sums over groups vanish too.
        """
        vanishes: list[bool] = []
        for index, node in enumerate(self.nodes):
            match node:
                case ("multiply" | "min", left, right):
                    follows = vanishes[left] or vanishes[right]
                case ("add" | "subtract" | "max", left, right) | ("choose", _, left, right):
                    follows = vanishes[left] and vanishes[right]
                case ("divide", numerator, denominator):
                    follows = vanishes[numerator] and not vanishes[denominator]
                case ("power", base, exponent):
                    follows = vanishes[base] and self._is_number_of_at_least_one(exponent)
                case ("negate" | "abs" | "tanh" | "expm1" | "log1p", argument):
                    follows = vanishes[argument]
                case ("contacts" | "total", argument):
                    follows = in_all_groups and vanishes[argument]
                case _:
                    follows = node == ("number", 0.0)
            vanishes.append(follows or index in zeros)
        return vanishes

    def _is_number_of_at_least_one(self, index: int) -> bool:
        operation, *arguments = self.nodes[index]
        return bool(operation == "number" and arguments[0] >= 1)

    def depending_on(self, sources: Collection[int]) -> list[bool]:
        """Say of each node whether it is one of `sources`, or is worked out from one."""
        depends: list[bool] = []
        for index, (operation, *arguments) in enumerate(self.nodes):
            inherits = operation not in LEAF_OPERATIONS and any(depends[argument] for argument in arguments)
            depends.append(index in sources or inherits)
        return depends
