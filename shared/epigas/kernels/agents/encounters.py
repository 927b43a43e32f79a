"""Who meets whom. The infectious are listed by cell, so a step costs time in proportion to the agents."""

import math
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Words
from epigas.kernels.agents.crowd import (
    CATCHING,
    CAUGHT,
    CELLS,
    GOING_OUT,
    INFECTIOUS,
    NOBODY,
    OUT,
    SUSCEPTIBLE,
    AgentRules,
    Crowd,
    Indices,
)
from epigas.kernels.core.random import scramble, uniform
from epigas.kernels.core.state import Run, is_stopped
from epigas.kernels.core.table import I_SLOT
from epigas.kernels.jit import helper, inline

MEETINGS, NOVEL, AGES = range(3)


class Diaries(NamedTuple):
    """Whom each of a run's first cases has met. Only so many cases keep a diary, to bound the memory.

    They measure novelty: the share of a case's meetings that are with someone new, by the time since infection.
    """

    of: Indices  # [agent]: the case's diary, or NOBODY
    met: Indices  # [diary, entry]
    entries: Indices  # [diary]
    opened: Floats  # [diary]: the time of infection
    used: Indices  # [1]: how many diaries have been opened
    bin_width: float
    curve: Floats  # [age bin, 3]: meetings, novel ones, and the sum of their ages


@inline
def diaries_of(diaries: Diaries, run: int) -> Diaries:
    """One run's diaries. All runs add to one curve."""
    own = (diaries.of[run], diaries.met[run], diaries.entries[run], diaries.opened[run], diaries.used[run])
    return Diaries(*own, diaries.bin_width, diaries.curve)


@inline
def _gap(difference: float, walls: bool) -> float:
    return abs(difference) if walls else min(abs(difference), 1 - abs(difference))


@inline
def _cell(crowd: Crowd, agent: int, side: int) -> int:
    return int(crowd.place[agent, 0] * side) * side + int(crowd.place[agent, 1] * side)


@inline
def _around(index: int, side: int) -> int:
    return index + side * ((index < 0) - (index >= side))


@inline
def _catches(crowd: Crowd, rules: AgentRules, x: float, y: float, side: int, chance: float, stream: Words) -> bool:
    """Whether a susceptible at (x, y) is infected. Each infectious agent within the radius has the given chance."""
    reach = 1 if side > 1 else 0
    for column in range(int(x * side) - reach, int(x * side) + reach + 1):
        for row in range(int(y * side) - reach, int(y * side) + reach + 1):
            cell = _around(column, side) * side + _around(row, side)
            for case in range(crowd.heads[cell], crowd.heads[cell + 1]):
                across = _gap(crowd.sorted[case, 0] - x, rules.walls)
                along = _gap(crowd.sorted[case, 1] - y, rules.walls)
                if across * across + along * along < rules.radius**2 and uniform(stream) < chance:
                    return True
    return False


@inline
def _bin(crowd: Crowd, agent: int, side: int) -> int:
    """An agent's key in the counting sort: a case's cell, or for someone at risk their column, after all cells."""
    if crowd.state[agent] == INFECTIOUS:
        return _cell(crowd, agent, side)
    return side * side + int(crowd.place[agent, 0] * side)


@helper
def meet_within_radius(crowd: Crowd, rules: AgentRules, current: Floats, run: Run) -> None:
    infectious, stream = run.x[I_SLOT], run.stream
    side = int(min(1 / rules.radius, math.sqrt(min(8 * infectious, len(crowd.heads))) - 1))
    side = side if side >= 3 else 1  # with fewer, a cell would be its own neighbour
    bins = side * side + side
    # A counting sort puts neighbours side by side, so the search stays in the cache however many there are.
    crowd.heads[: bins + 1].fill(0)
    for agent in range(len(crowd.state)):
        if crowd.state[agent] == SUSCEPTIBLE and uniform(stream) < current[GOING_OUT]:
            crowd.state[agent] = OUT
        if crowd.state[agent] in (INFECTIOUS, OUT):
            crowd.heads[_bin(crowd, agent, side)] += 1
    for each in range(bins):
        crowd.heads[each + 1] += crowd.heads[each]
    for agent in range(len(crowd.state)):
        if crowd.state[agent] in (INFECTIOUS, OUT):
            each = _bin(crowd, agent, side)
            crowd.heads[each] -= 1
            row = crowd.heads[each]
            crowd.sorted[row, 0], crowd.sorted[row, 1] = crowd.place[agent, 0], crowd.place[agent, 1]
            crowd.links[row] = agent
    for row in range(crowd.heads[side * side], crowd.heads[bins]):
        if row % 256 == 0 and is_stopped(run.control):  # in a dense crowd, one step can take minutes
            return
        caught = _catches(crowd, rules, crowd.sorted[row, 0], crowd.sorted[row, 1], side, current[CATCHING], stream)
        crowd.state[crowd.links[row]] = CAUGHT if caught else SUSCEPTIBLE


@inline
def _bucket(crowd: Crowd, cell: int) -> int:
    """A cell's place in `crowd.heads`. There are far more cells than agents, so cells are hashed."""
    return int(scramble(np.uint64(cell)) & np.uint64(len(crowd.heads) - 1))


@inline
def _note_meeting(diaries: Diaries, case: int, other: int, time: float) -> None:
    diary = diaries.of[case]
    if diary == NOBODY or diaries.entries[diary] == diaries.met.shape[1]:
        return
    novel = True
    for entry in range(diaries.entries[diary]):
        novel &= diaries.met[diary, entry] != other
    if novel:
        diaries.met[diary, diaries.entries[diary]] = other
        diaries.entries[diary] += 1
    age = time - diaries.opened[diary]
    if age < diaries.bin_width * len(diaries.curve):
        row = diaries.curve[int(age / diaries.bin_width)]
        row[MEETINGS] += 1
        row[NOVEL] += novel
        row[AGES] += age


@helper
def meet_in_cells(crowd: Crowd, diaries: Diaries, current: Floats, run: Run) -> None:
    """People who share a cell meet, and every meeting of a case with a susceptible infects."""
    side, time, stream = int(current[CELLS]), run.now[0].time, run.stream
    crowd.heads.fill(NOBODY)
    for agent in range(len(crowd.state)):
        if crowd.state[agent] == INFECTIOUS:
            bucket = _bucket(crowd, _cell(crowd, agent, side))
            crowd.links[agent], crowd.heads[bucket] = crowd.heads[bucket], agent
    for agent in range(len(crowd.state)):
        if agent % 256 == 0 and is_stopped(run.control):
            return
        cell = _cell(crowd, agent, side)
        case = crowd.heads[_bucket(crowd, cell)]
        while case != NOBODY:
            # The chance, nearly 1, makes up for fitting a whole number of cells across the square.
            if case != agent and _cell(crowd, case, side) == cell and uniform(stream) < current[CATCHING]:
                _note_meeting(diaries, case, agent, time)
                if crowd.state[agent] == SUSCEPTIBLE:
                    crowd.state[agent] = CAUGHT
            case = crowd.links[case]
