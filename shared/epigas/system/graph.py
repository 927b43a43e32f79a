"""A graph of operations in which equal parts are one node. Every node has a value for each group."""

from collections.abc import Collection, Iterable, Sequence

from epigas.errors import InputError
from epigas.system.formulas import Term

# A node's level says when it must be evaluated: it is given, or is found once for each phase, or at each time, or in
# each state.
LEAF, CONSTANT, TIMED, STATEFUL = range(4)
LEAVES = ("number", "input", "curve", "slots", "people", "time")  # the operations whose arguments are not nodes
_MOST_NODES = 100_000


def used_by(nodes: Sequence[Term], roots: Iterable[int], known: Collection[int] = ()) -> set[int]:
    """The roots and every node that they depend on. The search does not go into the arguments of `known` nodes."""
    waiting = list(used := set(roots))
    for each in waiting:
        if each not in known and nodes[each][0] not in LEAVES:
            waiting += set(nodes[each][1:]) - used
            used.update(nodes[each][1:])
        elif nodes[each][0] == "curve":  # its last argument says whether it is stepped
            used.add(nodes[each][-1])
    return used


class Graph:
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
        return self.leaf(STATEFUL if operation.endswith("contacts") else level, operation, *arguments)

    def product(self, nodes: list[int]) -> int:
        result = nodes[0] if nodes else self.number(1.0)
        for each in nodes[1:]:
            result = self.apply("multiply", result, each)
        return result

    def _without_cancelling(self, operation: str, *arguments: int) -> int | None:
        """A node that computes the same value without catastrophic cancellation, or None if no rule applies.

        The saturating forms 1 − exp(x), exp(x) − 1, log(1 + x) and 1 − (1 − p)ⁿ lose all their digits as written when
        cases are few, so they are rewritten with `expm1` and `log1p`.
        """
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

    def vanishing_with(self, zeros: Collection[int], everywhere: bool = False) -> list[bool]:
        """For each node, whether it is sure to go to 0 at least linearly as the nodes `zeros` do.

        They go to 0 in the node's own group only, or with `everywhere` in all groups, so that sums over groups do too.
        """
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
                case "contacts" | "total":
                    vanishes = everywhere and found[own[0]]
                case _:
                    vanishes = (operation, *own) == ("number", 0.0)
            found.append(vanishes or place in zeros)
        return found

    def using(self, chosen: Collection[int]) -> list[bool]:
        """Whether each node is one of these, or is worked out from one."""
        found: list[bool] = []
        for place, (operation, *own) in enumerate(self.nodes):
            found.append(place in chosen or (operation not in LEAVES and any(found[each] for each in own)))
        return found
