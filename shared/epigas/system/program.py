"""The graph of equations, lowered to the instructions that the kernels run."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from epigas.arrays import Floats, Records
from epigas.kernels.core import instructions as code
from epigas.system.equations import Equations
from epigas.system.formulas import Term, Values
from epigas.system.graph import CONSTANT, LEAF, LEAVES, STATEFUL, TIMED, used_by


@dataclass(frozen=True)
class Program:
    instructions: Records
    stores: Records
    sections: tuple[int, int, int]  # where the constant, the timed and the stateful instructions start
    registers: dict[int, int]  # of each node that is used
    leaves: list[Term]

    def fill_constants(self, constants: Floats, values: Values) -> None:
        """constants[variant, leaf, group], for one phase."""
        for place, (kind, name, *_) in enumerate(self.leaves):
            constants[:, place] = 0.0 if kind == "curve" else name if kind == "number" else values[name]


@lru_cache(maxsize=64)
def lower(equations: Equations) -> Program:
    nodes, levels = equations.nodes, equations.levels
    kinds = (
        (code.RATE, equations.rates),
        (code.WEIGHT, equations.weights),
        (code.REACH, equations.reaches),
        (code.PART, dict(enumerate(equations.parts))),
    )
    roots = [*(node for _, own in kinds for node in own.values()), *(each.node for each in equations.guards)]
    order = sorted(sorted(used_by(nodes, [*roots, *equations.factors.values()])), key=levels.__getitem__)
    registers = {node: place for place, node in enumerate(order)}
    from_curve: list[bool] = []
    for operation, *arguments in nodes:
        from_curve.append(operation == "curve" or (operation not in LEAVES and any(from_curve[k] for k in arguments)))

    def instruction(node: int) -> tuple[object, ...]:
        operation, *arguments = nodes[node]
        if operation in ("number", "input"):
            return code.OPERATIONS["input"], 0, 0, 0, False
        if operation == "curve":
            part, first, count, stepped = arguments
            return code.CURVE_LEVEL + part, first, first + count, registers[stepped], False
        if operation in ("less", "at_most") and levels[node] == STATEFUL:
            operation = f"nearly_{operation}"
        own = arguments if operation in LEAVES else [registers[each] for each in arguments]
        return code.OPERATIONS[operation], *[*own, 0, 0, 0][:3], levels[node] == TIMED and not from_curve[node]

    stores = [(kind, registers[node], place) for kind, own in kinds for place, node in own.items()]
    stores += [
        (code.SUM if each.is_sum else code.GUARD, registers[each.node], k) for k, each in enumerate(equations.guards)
    ]
    constant, timed, stateful = (sum(levels[node] < each for node in order) for each in (CONSTANT, TIMED, STATEFUL))
    return Program(
        np.array([instruction(node) for node in order], code.INSTRUCTION),
        np.array(stores, code.STORE),
        (constant, timed, stateful),
        registers,
        [nodes[node] for node in order if levels[node] == LEAF],
    )
