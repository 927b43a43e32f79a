"""The coefficients of a model that vary with time or state, such as a seasonal rate or a user's formula of I.

Such a coefficient is the product of two things: the number in the reaction table, which holds its constant factors,
and a node of one expression graph (`graph.py`), which holds the rest. This file has the record of that graph and of
what its nodes are for. `equation_builder.py` makes it, `program.py` turns it into instructions for the kernels, and
`theory/flows.py` differentiates it. Nodes are referred to by their indices.

The kernels are the numba routines that run a model. A season multiplies a parameter by a cosine, and a curve by a
factor that is given at some times, its knots.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from epigas.system.formulas import Formula, Node
from epigas.system.graph import TIMED

# The cap, per person per day, on a flow that does not fall to 0 as its source empties. It is chosen by judgement: the
# higher it is, the later it alters the user's flow, but the stiffer it makes the ODE.
FASTEST_EXIT = 1e7

# The graph holds none of a request's parameters, so that it can be reused. It reads them as inputs, by name.
LOCAL_SCALE = "local scale"  # each group's factor from the changes of `transmission` that are aimed at it


def modulation_input(index: int, quantity: str) -> str:
    """Name the input for one number, such as the amplitude, of the season or curve at `index` in the request."""
    return f"interventions.{index} {quantity}"


def step_input(index: int) -> str:
    """Name the input for the constant factors of a step, which is one reaction within a group."""
    return f"step {index}"


class Guard(NamedTuple):
    """A node that the kernels check as they run. It must stay finite and not negative, or, as a sum of shares, at 1."""

    node: int
    formula: Formula  # the one to blame in the error
    is_sum: bool = False


@dataclass(frozen=True, eq=False)
class Equations:
    """An expression graph, with the nodes that multiply each varying coefficient. It is false if none varies."""

    nodes: list[Node]  # each after those that it uses
    levels: list[int]  # how often each node must be evaluated; see `graph.py`
    rates: dict[int, int]  # by step, the node of the varying factor of its rate
    weights: dict[int, int]  # the same for the weight of each term in a force of infection
    reaches: dict[int, int]  # the same for the reach of each saturating force; see `transitions.Infection`
    contact_parts: list[int]  # the node that scales each part of the contacts; see `contacts.varying_parts`
    guards: list[Guard]
    factors: dict[str, int]  # by parameter, the node for the product of its seasons and curves
    emptiable: frozenset[str]  # the compartments that a flow may empty, whose exits `FASTEST_EXIT` caps
    varying_names: frozenset[str]  # the names in formulas whose values the table leaves to the graph
    rounding_floors: frozenset[int]  # the `max` nodes that only keep a season or a curve from rounding below 0

    def __bool__(self) -> bool:
        return bool(self.rates or self.weights or self.reaches or self.contact_parts)

    @cached_property
    def has_piecewise_linear_rates(self) -> bool:
        """Whether only rates vary, and each is linear in time between the knots of curves."""
        if self.weights or self.reaches or self.contact_parts or any(guard.is_sum for guard in self.guards):
            return False
        degrees = self._degrees_in_time()
        return all(degrees[node] <= 1 for node in self.rates.values())

    def _degrees_in_time(self) -> list[float]:
        """Find each node's degree as a polynomial in time. It is infinite for any other function of time or state."""
        degrees: list[float] = []
        for index, (operation, *arguments) in enumerate(self.nodes):
            if self.levels[index] < TIMED:
                degree = 0.0
            elif operation == "time":
                degree = 1.0
            elif operation == "multiply":
                degree = sum(degrees[argument] for argument in arguments)
            elif operation in ("add", "subtract") or (operation == "max" and index in self.rounding_floors):
                degree = max(degrees[argument] for argument in arguments)
            elif operation == "divide":
                numerator, denominator = arguments
                degree = degrees[numerator] if degrees[denominator] == 0 else math.inf
            else:
                degree = math.inf
            degrees.append(degree)
        return degrees
