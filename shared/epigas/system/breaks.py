"""The times at which a formula jumps or turns sharply, found before any run."""

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.kernels.core.breaks import find_breaks
from epigas.kernels.core.table import Table
from epigas.system.equations import Equations
from epigas.system.graph import TIMED, used_by
from epigas.system.phases import Phases

_STEADY = ("time", "add", "subtract", "multiply", "negate")
_MOST_BREAKS = 200_000
_MOST_OPERATIONS = 200_000_000


def breaks_of(table: Table, phases: Phases, duration: float) -> Floats:
    """The sorted times at which a solver must stop so as not to step over a jump, kink or pulse in a formula."""
    timed = table.program[table.first_timed : table.first_stateful]
    if timed["of_time"].sum() <= 1:  # at most time itself
        return np.zeros(0)
    ends = [*phases.starts[1:], duration]
    spans = [
        (phase, *span)
        for row, *span in zip(phases.lookup.tolist(), phases.starts, ends, strict=True)
        for phase in set(row)
    ]
    rows, breaks = np.array(spans), np.empty(_MOST_BREAKS)
    sections = np.array([table.first_constant, table.first_timed, table.first_stateful])
    registers = np.zeros((3, len(table.program), table.groups))
    allowed = _MOST_OPERATIONS // (len(timed) * (4 + table.groups))
    count = find_breaks(
        table.program,
        sections,
        table.constants,
        rows[:, 0].astype(np.int64),
        rows[:, 1:].copy(),
        registers,
        breaks,
        allowed,
    )
    if count < 0:
        raise InputError(
            "/duration",
            "A season or a formula of t turns or jumps too often to be followed for so long. Shorten the duration.",
        )
    return np.unique(breaks[:count])


def inputs_to_breaks(equations: Equations) -> set[str]:
    """The names of the values on which the breaks depend."""
    nodes = equations.nodes
    turning = [
        argument
        for level, (operation, *own) in zip(equations.levels, nodes, strict=True)
        if level == TIMED and operation not in _STEADY
        for argument in (own[1:] if operation == "divide" else own)
    ]
    return {nodes[each][1] for each in used_by(nodes, turning) if nodes[each][0] == "input"}
