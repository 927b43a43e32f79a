"""Finds the peaks of an ODE's solution within a step, so that they do not depend on the output times.

A *level* is a count of people whose peak is followed: level 0 is all the infectious, then come the infectious in each
group if there are several, and then each compartment that the request names as an outcome. It is a sum of *slots*,
which are the stages of compartments in groups.

Over one step an integrator gives each slot as a polynomial in time. So a level is a polynomial too, and has a peak
where its slope falls through 0. This file searches the quartics of Dormand–Prince and the implicit methods, and
`taylor_outputs.py` searches the Taylor method's series.
"""

from epigas.arrays import Floats
from epigas.kernels.core.state import Run, first_outcome_level, note_peak
from epigas.kernels.core.table import ReactionTable
from epigas.kernels.jit import inline

# These find a peak's time within 3e-14 of the step. Chosen by judgement: that is far inside the solution's own error,
# so more would only cost time.
_BISECTIONS = 45


@inline
def slot_range(table: ReactionTable, level: int) -> tuple[int, int]:
    """Give the start and the end of the range of slots that may count towards a level."""
    if level == 0 or level >= first_outcome_level(table):
        return 0, len(table.slots)
    group = level - 1
    return group * table.slots_per_group, (group + 1) * table.slots_per_group


@inline
def counts_towards(table: ReactionTable, level: int, slot: int) -> bool:
    """Say whether a slot in a level's `slot_range` is part of that level."""
    outcome = level - first_outcome_level(table)
    if outcome < 0:
        return bool(table.slots[slot].infectious)
    return bool(table.outcomes[outcome, slot] > 0)


@inline
def note_quartic_peak(
    table: ReactionTable, run: Run, quartic: Floats, level: int, step: float, last_theta: float
) -> None:
    """Note the highest point of a level during a step of `step` days, which starts from the run's present state.

    `quartic[power − 1, slot]` multiplies the powers of θ, the fraction of the step. The search ends at `last_theta`,
    which is under 1 if an intervention has cut the step short.
    """
    # The level is c0 + c1 θ + c2 θ² + c3 θ³ + c4 θ⁴.
    c0 = c1 = c2 = c3 = c4 = 0.0
    first_slot, end_slot = slot_range(table, level)
    for slot in range(first_slot, end_slot):
        if counts_towards(table, level, slot):
            c0 += run.x[slot]
            c1 += quartic[0, slot]
            c2 += quartic[1, slot]
            c3 += quartic[2, slot]
            c4 += quartic[3, slot]

    # The highest point is taken to be the end, unless the level is rising at the start and falling at the end.
    theta = last_theta
    slope_at_end = c1 + theta * (2 * c2 + theta * (3 * c3 + theta * 4 * c4))
    if c1 > 0 > slope_at_end:
        still_rising = 0.0
        for _ in range(_BISECTIONS):
            middle = (still_rising + theta) / 2
            slope = c1 + middle * (2 * c2 + middle * (3 * c3 + middle * 4 * c4))
            if slope > 0:
                still_rising = middle
            else:
                theta = middle
    height = c0 + theta * (c1 + theta * (c2 + theta * (c3 + theta * c4)))
    note_peak(run, level, height, run.now[0].time + theta * step)
