"""A warning for even moves that compete for an empty source.

The ODE shares those who arrive there in proportion to the moves' rates. Stochastic runs move people in batches, and
cannot.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.schema.base import Notice
from epigas.schema.notices import warning
from epigas.solvers.trajectory import Trajectory
from epigas.system.system import System

_PROBES = 256


def rivalry_warnings(system: System, solve: Callable[[System, Floats], Trajectory]) -> list[Notice]:
    layout, moves = system.layout, system.moves
    even = [each if each.every == np.inf else replace(each, end=np.inf) for each in moves if each.end > each.start]
    if len(even) < 2:
        return []
    entered = {step.target for step in layout.steps} | {layout.local[each.target][0] for each in moves}
    rivals = [
        (one, other)
        for one, other in combinations([each for each in even if layout.local[each.source][0] in entered], 2)
        if one.source == other.source
        and one.target != other.target
        and max(one.start, other.start) < min(one.end, other.end)
    ]
    if not rivals:
        return []
    first, last = min(one.start for one, _ in rivals), min(system.duration, max(one.end for one, _ in rivals))
    times = np.unique([0, *np.linspace(first, last, _PROBES), system.duration])
    try:
        people = solve(system, times).states[:, : layout.people].reshape(len(times), layout.groups, layout.width)
    except InputError:
        people = np.zeros((len(times), layout.groups, layout.width))  # with no solve to tell, any may run dry
    dry = {name: people[:, :, layout.local[name]].sum(axis=2) < 0.5 for name in {one.source for one, _ in rivals}}
    for one, other in rivals:
        during = (max(one.start, other.start) < times) & (times < min(one.end, other.end))
        groups = sorted(set(one.groups or range(layout.groups)).intersection(other.groups or range(layout.groups)))
        if groups and dry[one.source][during][:, groups].all(axis=1).any():
            message = (
                f"Moves {one.index} and {other.index} both take from {one.source} when it has run dry. Whoever arrives "
                "there goes with the next batch, so they are not shared by the moves' rates as in a solve. To fix the "
                "shares, use a progression with a split, or lower the counts."
            )
            indices = [one.index, other.index]
            return [warning("moves_compete", message, "/interventions", interventions=indices, compartment=one.source)]
    return []
