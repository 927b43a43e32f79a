"""Finds a system's breaks: the times at which a formula of time jumps, has a kink or changes sharply.

A solver that chooses its own steps could step clean over a short pulse, such as `1 if 10 < t < 10.1 else 0`. So
`System`, the resolved scenario, finds these times before any run, and the schedule makes every solver stop at them. The
search itself, which uses interval arithmetic, is in `kernels/core/breaks.py`.
"""

import numpy as np

from epigas.arrays import Floats, Ints
from epigas.errors import InputError
from epigas.kernels.core.breaks import find_breaks
from epigas.kernels.core.table import ReactionTable
from epigas.system.equations import Equations
from epigas.system.graph import TIMED, dependencies_of
from epigas.system.phases import Phases

# These operations add no break, whatever their arguments are.
_SMOOTH_OPERATIONS = ("time", "add", "subtract", "multiply", "negate")
# The limits on the search's memory and time are chosen by judgement. Higher ones would admit formulas that turn more
# often, but would let one request hold a server for longer.
_MOST_BREAKS = 200_000
_MOST_OPERATIONS = 200_000_000
_OVERHEAD_IN_GROUPS = 4  # a rough guess: an instruction's fixed cost equals its arithmetic for so many groups


def breaks_of(table: ReactionTable, phases: Phases, duration: float) -> Floats:
    """Find the times at which a solver must stop so as not to step over a jump, kink or pulse. They are sorted."""
    # The formulas are compiled to instructions (`program.py`). These are the ones that depend on time but not on state.
    timed_instructions = table.program[table.first_timed : table.first_stateful]
    if timed_instructions["of_time"].sum() <= 1:  # At most t itself is flagged, so there is nothing to search.
        return np.zeros(0)
    span_phases, span_times = _spans_to_search(phases, duration)
    section_starts = np.array([table.first_constant, table.first_timed, table.first_stateful])
    registers = np.zeros((3, len(table.program), table.groups))  # values, and their lower and upper bounds
    breaks = np.empty(_MOST_BREAKS)
    operations_per_evaluation = len(timed_instructions) * (_OVERHEAD_IN_GROUPS + table.groups)
    most_evaluations = _MOST_OPERATIONS // operations_per_evaluation
    break_count = find_breaks(
        table.program, section_starts, table.constants, span_phases, span_times, registers, breaks, most_evaluations
    )
    if break_count < 0:  # The search ran out of room or of evaluations.
        raise InputError(
            "/duration",
            "A season or a formula of t turns or jumps too often to be followed for so long. Shorten the duration.",
        )
    return np.unique(breaks[:break_count])


def _spans_to_search(phases: Phases, duration: float) -> tuple[Ints, Floats]:
    """List each span between timed changes, once for every phase (set of parameter values) that can hold in it.

    Which phase does hold depends on the interventions that thresholds trigger, and so on the run. Returns phase[span],
    and [span, 2] for the start and the end.
    """
    ends = [*phases.starts[1:], duration]
    span_phases = []
    span_times = []
    for possible_phases, start, end in zip(phases.lookup.tolist(), phases.starts, ends, strict=True):
        for phase in set(possible_phases):
            span_phases.append(phase)
            span_times.append((start, end))
    return np.array(span_phases, np.int64), np.array(span_times, np.float64)


def inputs_to_breaks(equations: Equations) -> set[str]:
    """Name the inputs, such as a pulse's start, that can shift a break. Changing any other leaves the breaks alone."""
    nodes = equations.nodes
    deciding_nodes = []
    for level, (operation, *arguments) in zip(equations.levels, nodes, strict=True):
        if level == TIMED and operation not in _SMOOTH_OPERATIONS:
            # A quotient changes sharply only through its denominator.
            deciding_nodes += arguments[1:] if operation == "divide" else arguments
    names = set()
    for index in dependencies_of(nodes, deciding_nodes):
        match nodes[index]:
            case ("input", name):
                names.add(name)
    return names
