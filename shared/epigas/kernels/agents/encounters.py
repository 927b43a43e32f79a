"""Who meets whom in one step of a spatial agent-based model, and who is infected as a result.

The unit square is divided into a grid of cells, and the infectious are listed by cell (the method of cell lists). An
agent then need only be compared with the cases nearby, so a step costs time in proportion to the agents, and not to
the pairs of them. `runs.py` calls one of two functions, each of which marks those who are infected as NEWLY_INFECTED.

- `meet_within_radius`, for gas particles and foragers, who meet when they are closer than a fixed distance.
- `meet_in_cells`, for agents with homes, who meet when they share a cell. It also keeps the cases' `Diaries`.

Both take `parameters`, which are the columns of `AgentRules.by_phase` as they stand in this step.
"""

import math
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Words
from epigas.kernels.agents.crowd import (
    AT_RISK,
    CELLS_ACROSS,
    GOING_OUT,
    INFECTING,
    INFECTIOUS,
    NEWLY_INFECTED,
    NOBODY,
    SUSCEPTIBLE,
    AgentRules,
    Crowd,
    Indices,
    X,
    Y,
)
from epigas.kernels.core.generator import scramble, uniform
from epigas.kernels.core.state import Run, is_stopped
from epigas.kernels.core.table import I_SLOT
from epigas.kernels.jit import helper, inline

# The columns of `Diaries.curve`: all meetings, those with someone new, and the sum of the cases' ages of infection.
MEETINGS, NOVEL, AGES = range(3)

# This was chosen by judgement: finer cells leave fewer cases to compare with each susceptible, but take longer to clear
# and to sum.
_MOST_CELLS_PER_CASE = 8
# On a smaller grid that wraps round, the three by three cells around an agent would include some of them twice.
_FEWEST_CELLS_ACROSS = 3
# In a dense crowd one step can take minutes, so it checks this often whether the job has been cancelled. The number was
# chosen by judgement: a larger one is slower to cancel, and a smaller one spends more time on checks.
_AGENTS_BETWEEN_CHECKS = 256


class Diaries(NamedTuple):
    """Contact diaries, which say whom each case has met. To bound memory, only a run's earliest cases keep one.

    They measure *novelty*: the share of a case's meetings that are with someone new, by the time since infection. The
    solver holds all runs in one `Diaries`, whose first five arrays have a leading axis for the run.
    """

    of_agent: Indices  # [agent]: the index of the case's diary, or NOBODY
    met: Indices  # [diary, entry]: the agents whom the case has met
    entries: Indices  # [diary]: how many agents the case has met
    infected_at: Floats  # [diary]: the time of infection
    used: Indices  # [1]: how many diaries have been opened
    bin_width: float  # of the ages of infection, in days
    curve: Floats  # [age bin, column]


@inline
def diaries_of(diaries: Diaries, run_index: int) -> Diaries:
    """Return one run's diaries. All runs add to one curve."""
    return Diaries(
        diaries.of_agent[run_index],
        diaries.met[run_index],
        diaries.entries[run_index],
        diaries.infected_at[run_index],
        diaries.used[run_index],
        diaries.bin_width,
        diaries.curve,
    )


@inline
def _separation(difference: float, walls: bool) -> float:
    """Return the distance along one axis. Without walls, the shorter way may be across the square's edge."""
    return abs(difference) if walls else min(abs(difference), 1 - abs(difference))


@inline
def _cell_of(crowd: Crowd, agent: int, cells_across: int) -> int:
    """Return the number of an agent's cell. The cells are numbered column by column."""
    column = int(crowd.position[agent, X] * cells_across)
    row = int(crowd.position[agent, Y] * cells_across)
    return column * cells_across + row


@inline
def _wrap_index(index: int, cells_across: int) -> int:
    """Bring a row or column that is just off the grid in at the other side. This is quicker than a remainder."""
    if index < 0:
        return index + cells_across
    if index >= cells_across:
        return index - cells_across
    return index


@inline
def _is_infected_at(
    crowd: Crowd, rules: AgentRules, x: float, y: float, cells_across: int, chance: float, stream: Words
) -> bool:
    """Draw whether a susceptible at (x, y) is infected. Each case within the radius infects with the given chance.

    A cell is at least as wide as the radius, so only the susceptible's own cell and the eight around it are searched.
    """
    cells_each_way = 1 if cells_across > 1 else 0
    own_column = int(x * cells_across)
    own_row = int(y * cells_across)
    for column in range(own_column - cells_each_way, own_column + cells_each_way + 1):
        for row in range(own_row - cells_each_way, own_row + cells_each_way + 1):
            cell = _wrap_index(column, cells_across) * cells_across + _wrap_index(row, cells_across)
            for case in range(crowd.heads[cell], crowd.heads[cell + 1]):
                dx = _separation(crowd.sorted_positions[case, X] - x, rules.walls)
                dy = _separation(crowd.sorted_positions[case, Y] - y, rules.walls)
                if dx * dx + dy * dy < rules.radius**2 and uniform(stream) < chance:
                    return True
    return False


@inline
def _sort_key(crowd: Crowd, agent: int, cells_across: int) -> int:
    """Return a key that puts the cases first, by cell, and then those at risk, by column of the grid."""
    if crowd.state[agent] == INFECTIOUS:
        return _cell_of(crowd, agent, cells_across)
    return cells_across * cells_across + int(crowd.position[agent, X] * cells_across)


@helper
def meet_within_radius(crowd: Crowd, rules: AgentRules, parameters: Floats, run: Run) -> None:
    """Draw which susceptibles go out in this step, and which of those are infected by a case within the radius."""
    stream = run.stream
    most_cells = min(_MOST_CELLS_PER_CASE * run.x[I_SLOT], len(crowd.heads))
    # Taking 1 from the root leaves room in `crowd.heads` for the keys of those at risk.
    cells_across = int(min(1 / rules.radius, math.sqrt(most_cells) - 1))
    if cells_across < _FEWEST_CELLS_ACROSS:
        cells_across = 1
    cell_count = cells_across * cells_across
    key_count = cell_count + cells_across

    # A counting sort puts neighbours side by side in memory, so the search stays in the cache however many there are.
    # First count the agents with each key, and sum the counts to find where each key's rows end.
    crowd.heads[: key_count + 1].fill(0)
    for agent in range(len(crowd.state)):
        if crowd.state[agent] == SUSCEPTIBLE and uniform(stream) < parameters[GOING_OUT]:
            crowd.state[agent] = AT_RISK
        if crowd.state[agent] in (INFECTIOUS, AT_RISK):
            crowd.heads[_sort_key(crowd, agent, cells_across)] += 1
    for key in range(key_count):
        crowd.heads[key + 1] += crowd.heads[key]
    # Then fill each key's rows from their end, which leaves crowd.heads[key] at their start.
    for agent in range(len(crowd.state)):
        if crowd.state[agent] in (INFECTIOUS, AT_RISK):
            key = _sort_key(crowd, agent, cells_across)
            crowd.heads[key] -= 1
            row = crowd.heads[key]
            crowd.sorted_positions[row, X] = crowd.position[agent, X]
            crowd.sorted_positions[row, Y] = crowd.position[agent, Y]
            crowd.links[row] = agent

    for row in range(crowd.heads[cell_count], crowd.heads[key_count]):  # the rows of those at risk
        if row % _AGENTS_BETWEEN_CHECKS == 0 and is_stopped(run.control):
            return
        x, y = crowd.sorted_positions[row, X], crowd.sorted_positions[row, Y]
        is_infected = _is_infected_at(crowd, rules, x, y, cells_across, parameters[INFECTING], stream)
        crowd.state[crowd.links[row]] = NEWLY_INFECTED if is_infected else SUSCEPTIBLE


@inline
def _bucket_of(crowd: Crowd, cell: int) -> int:
    """Hash a cell to an index of `crowd.heads`, whose length is a power of two. Cells can far outnumber agents."""
    return int(scramble(np.uint64(cell)) & np.uint64(len(crowd.heads) - 1))


@inline
def _note_meeting(diaries: Diaries, case: int, contact: int, time: float) -> None:
    """Enter a meeting in a case's diary and in the curve of novelty, if the case has a diary that is not full."""
    diary = diaries.of_agent[case]
    if diary == NOBODY or diaries.entries[diary] == diaries.met.shape[1]:
        return
    is_novel = True
    for entry in range(diaries.entries[diary]):  # with no early exit, the search can use vector instructions
        is_novel &= diaries.met[diary, entry] != contact
    if is_novel:
        diaries.met[diary, diaries.entries[diary]] = contact
        diaries.entries[diary] += 1

    infection_age = time - diaries.infected_at[diary]
    if infection_age < diaries.bin_width * len(diaries.curve):
        age_bin = diaries.curve[int(infection_age / diaries.bin_width)]
        age_bin[MEETINGS] += 1
        age_bin[AGES] += infection_age
        if is_novel:
            age_bin[NOVEL] += 1


@helper
def meet_in_cells(crowd: Crowd, diaries: Diaries, parameters: Floats, run: Run) -> None:
    """Let each case meet the agents who share its cell. Every meeting with a susceptible infects."""
    cells_across = int(parameters[CELLS_ACROSS])
    time = run.now[0].time
    stream = run.stream

    # Each bucket of the hash table gets a linked list of its cases.
    first_case = crowd.heads
    next_case = crowd.links
    first_case.fill(NOBODY)
    for agent in range(len(crowd.state)):
        if crowd.state[agent] == INFECTIOUS:
            bucket = _bucket_of(crowd, _cell_of(crowd, agent, cells_across))
            next_case[agent] = first_case[bucket]
            first_case[bucket] = agent

    for agent in range(len(crowd.state)):
        if agent % _AGENTS_BETWEEN_CHECKS == 0 and is_stopped(run.control):
            return
        cell = _cell_of(crowd, agent, cells_across)
        case = first_case[_bucket_of(crowd, cell)]
        while case != NOBODY:
            shares_cell = case != agent and _cell_of(crowd, case, cells_across) == cell  # other cells share the bucket
            # The chance, nearly 1, makes up for fitting a whole number of cells across the square.
            if shares_cell and uniform(stream) < parameters[INFECTING]:
                _note_meeting(diaries, case, agent, time)
                if crowd.state[agent] == SUSCEPTIBLE:
                    crowd.state[agent] = NEWLY_INFECTED
            case = next_case[case]
