"""Compiles the graph of the coefficients that vary with time or state into instructions that the kernels interpret.

The kernels are the numba routines that run a model. This is how a user's formulas run quickly in them, without numba
compiling anything for a request. Each node of the graph (`graph.py`) that is needed becomes one instruction, and
instruction k writes its result to register k. They are sorted by how often they must be run: leaves (given numbers) and
constants when interventions change the parameters, then those that depend on time, then those that depend on the state.
`System` calls this, and `kernels/core/instructions.py` is the interpreter.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from epigas.arrays import Floats, Records
from epigas.kernels.core import instructions as code
from epigas.system.equations import Equations
from epigas.system.formulas import Node, Values
from epigas.system.graph import CONSTANT, LEAF, LEAF_OPERATIONS, STATEFUL, TIMED, dependencies_of


@dataclass(frozen=True)
class Program:
    """The instructions for a system's varying coefficients, and what is done with their results."""

    instructions: Records
    stores: Records  # which register multiplies which coefficient of the reaction table, or is checked for its range
    section_starts: tuple[int, int, int]  # where the constant, the timed and the stateful instructions start
    registers: dict[int, int]  # by the index of each node that is needed
    leaves: list[Node]  # the nodes of the first registers, whose values are given

    def fill_constants(self, constants: Floats, values: Values) -> None:
        """Write the leaves' values into constants[variant, leaf, group]. A variant is one set of parameters."""
        for register, leaf in enumerate(self.leaves):
            match leaf:
                case ("number", number):
                    constants[:, register] = number
                case ("input", name):
                    constants[:, register] = values[name]
                case _:  # A curve joins given points (knots). The kernels set its coefficients as they pass each one.
                    constants[:, register] = 0.0


@lru_cache(maxsize=64)
def compile_program(equations: Equations) -> Program:
    """Compile the nodes that some coefficient, range check (guard) or factor of time needs, and drop the rest."""
    nodes, levels = equations.nodes, equations.levels
    uses = _uses(equations)
    roots = [node for _, node, _ in uses] + list(equations.factors.values())
    # No node has a lower level than its arguments, so this order keeps each after those that it uses.
    needed = sorted(dependencies_of(nodes, roots), key=lambda node: (levels[node], node))
    registers = {node: register for register, node in enumerate(needed)}
    follows_curve = _depending_on_curves(nodes)
    instructions = [_instruction(nodes[node], levels[node], follows_curve[node], registers) for node in needed]
    stores = [(kind, registers[node], index) for kind, node, index in uses]

    def section_start(level: int) -> int:
        return sum(levels[node] < level for node in needed)

    return Program(
        instructions=np.array(instructions, code.INSTRUCTION),
        stores=np.array(stores, code.STORE),
        section_starts=(section_start(CONSTANT), section_start(TIMED), section_start(STATEFUL)),
        registers=registers,
        leaves=[nodes[node] for node in needed if levels[node] == LEAF],
    )


def _uses(equations: Equations) -> list[tuple[int, int, int]]:
    """List what the kernels do with results, as (kind of store, node, index of the coefficient or the guard)."""
    uses = [(code.RATE, node, step) for step, node in equations.rates.items()]
    uses += [(code.WEIGHT, node, term) for term, node in equations.weights.items()]
    uses += [(code.REACH, node, channel) for channel, node in equations.reaches.items()]
    uses += [(code.PART, node, part) for part, node in enumerate(equations.contact_parts)]
    for index, guard in enumerate(equations.guards):
        uses.append((code.SUM if guard.is_sum else code.GUARD, guard.node, index))
    return uses


def _depending_on_curves(nodes: list[Node]) -> list[bool]:
    """Say of each node whether it is worked out from a curve."""
    depends: list[bool] = []
    for operation, *arguments in nodes:
        if operation in LEAF_OPERATIONS:
            depends.append(operation == "curve")
        else:
            depends.append(any(depends[argument] for argument in arguments))
    return depends


def _instruction(node: Node, level: int, follows_curve: bool, registers: dict[int, int]) -> tuple[object, ...]:
    """Encode a node as its operation's number, three operands, and whether `breaks.py` should search it for jumps."""
    operation, *arguments = node
    if operation in ("number", "input"):
        return code.OPERATIONS["input"], 0, 0, 0, False
    if operation == "curve":
        coefficient, first_knot, knot_count, stepped = arguments
        return code.CURVE_LEVEL + coefficient, first_knot, first_knot + knot_count, registers[stepped], False
    if operation in ("less", "at_most") and level == STATEFUL:
        # A comparison of the state becomes a narrow ramp, so that the ODE cannot switch at a threshold without end.
        operation = f"nearly_{operation}"
    operands = arguments if operation in LEAF_OPERATIONS else [registers[argument] for argument in arguments]
    padded_operands = [*operands, 0, 0, 0][:3]
    is_of_time_alone = level == TIMED and not follows_curve  # Solvers already stop at a curve's knots.
    return code.OPERATIONS[operation], *padded_operands, is_of_time_alone
