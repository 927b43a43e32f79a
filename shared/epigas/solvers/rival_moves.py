"""Warn where two moves compete for an empty compartment, since stochastic runs then differ from the ODE.

A *move* is an intervention that takes people from one compartment to another, as a vaccination campaign does. One that
is spread over time may run its source dry. If two moves draw on one empty source, the ODE shares the people who still
arrive there (by birth, say) in proportion to the moves' rates. Stochastic runs move people in batches, so whichever
batch comes next takes them all. `methods/choice.py` adds this warning to every stochastic solver.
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
from epigas.system.interventions import Move
from epigas.system.system import System

Solve = Callable[[System, Floats], Trajectory]  # the model's deterministic solve, at some times

_TIMES_CHECKED = 256  # chosen by judgement: more would notice a shorter dry spell, and cost more
_DRY_BELOW = 0.5  # people; fewer round to nobody


def rivalry_warnings(system: System, solve: Solve) -> list[Notice]:
    """Warn of the first two moves that both take from a compartment while a deterministic solve finds it empty."""
    rivals = _rival_pairs(system)
    if not rivals:
        return []
    earliest = min(first.start for first, _ in rivals)
    latest = min(system.duration, max(first.end for first, _ in rivals))
    times = np.unique([0, *np.linspace(earliest, latest, _TIMES_CHECKED), system.duration])
    people = _people_at(system, solve, times)

    layout = system.layout
    sources = {first.source for first, _ in rivals}
    is_dry = {source: people[:, :, layout.slots_in_group[source]].sum(axis=2) < _DRY_BELOW for source in sources}
    all_groups = range(layout.groups)
    for first, second in rivals:
        both_act = (max(first.start, second.start) < times) & (times < min(first.end, second.end))
        shared_groups = sorted(set(first.groups or all_groups) & set(second.groups or all_groups))
        dry_while_both_act = is_dry[first.source][both_act][:, shared_groups]  # [time, shared group]
        if shared_groups and dry_while_both_act.all(axis=1).any():
            return [_competition_warning(first, second)]
    return []


def _rival_pairs(system: System) -> list[tuple[Move, Move]]:
    """List the pairs of moves that take people at the same time, to different targets, from a source that refills."""
    spread_moves = [move for move in system.moves if move.end > move.start]  # the others act at one instant
    if len(spread_moves) < 2:
        return []
    # A move that repeats is taken to go on for ever.
    spread_moves = [move if move.every == np.inf else replace(move, end=np.inf) for move in spread_moves]

    # People enter a compartment at its first slot, which is the entry of the state for its first stage.
    layout = system.layout
    refilled_slots = {transition.target for transition in layout.steps}  # `steps` has one group's transitions
    refilled_slots |= {layout.slots_in_group[move.target][0] for move in system.moves}
    candidates = [move for move in spread_moves if layout.slots_in_group[move.source][0] in refilled_slots]
    return [
        (first, second)
        for first, second in combinations(candidates, 2)
        if first.source == second.source
        and first.target != second.target
        and max(first.start, second.start) < min(first.end, second.end)
    ]


def _people_at(system: System, solve: Solve, times: Floats) -> Floats:
    """Give the deterministic counts as [time, group, slot]. If the solve fails, all are taken to be dry."""
    layout = system.layout
    shape = (len(times), layout.groups, layout.slots_per_group)
    try:
        return solve(system, times).states[:, : layout.people].reshape(shape)
    except InputError:
        return np.zeros(shape)


def _competition_warning(first: Move, second: Move) -> Notice:
    message = (
        f"Moves {first.index} and {second.index} both take from {first.source} when it has run dry. Whoever arrives "
        "there goes with the next batch, so they are not shared by the moves' rates as in a solve. To fix the "
        "shares, use a progression with a split, or lower the counts."
    )
    indices = [first.index, second.index]
    return warning("moves_compete", message, "/interventions", interventions=indices, compartment=first.source)
