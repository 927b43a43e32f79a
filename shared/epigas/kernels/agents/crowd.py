"""Agents on the unit square: who they are, and how they move."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats, Ints, Words
from epigas.kernels.core.random import normal_pair, uniform
from epigas.kernels.jit import helper, inline

GAS, FORAGING, HOMES = range(3)
SUSCEPTIBLE, INFECTIOUS, REMOVED = range(3)
OUT, CAUGHT, UNASSIGNED = range(3, 6)  # states that last only within a step
# The columns of `AgentRules.by_phase`, which has a row for each phase. The first three are chances in one step.
GOING_OUT, CATCHING, RECOVERING, CELLS, SPREAD = range(5)
NOBODY = -1

Indices = NDArray[np.int32]


class AgentRules(NamedTuple):
    """How a model's agents move and meet, in units of the square's side."""

    kind: int
    step: float
    radius: float
    walls: bool
    memory: float  # the correlation of a velocity, or of an offset from home, from one step to the next
    drift: float  # a gas particle's displacement for each unit of its old plus its new velocity
    jitter: float  # the standard deviation of the rest of its displacement
    by_phase: Floats
    factors: Ints  # [column of `by_phase`, 2]: the registers of seasons and curves that multiply it, or −1


class Crowd(NamedTuple):
    place: Floats  # [agent, 2]
    motion: Floats  # [agent, 2]: the velocity or the offset from home, in standard deviations
    state: NDArray[np.int8]
    home: Indices
    heads: Indices  # [cell]: where its list of the infectious starts
    links: Indices  # for homes, each case's successor in its list; otherwise, the agent in each row of `sorted`
    sorted: Floats  # [row, 2]: places, in order of cell


@inline
def crowd_of(crowds: Crowd, run: int) -> Crowd:
    """One run's agents. The lists by cell are made afresh in each step, so all runs share them."""
    own = (crowds.place[run], crowds.motion[run], crowds.state[run], crowds.home[run])
    return Crowd(*own, crowds.heads, crowds.links, crowds.sorted)


@inline
def _wrapped(coordinate: float) -> float:
    return min(coordinate - float(np.floor(coordinate)), 1 - 2.0**-53)


@helper
def scatter(crowd: Crowd, stream: Words) -> None:
    """Start everyone susceptible, in equilibrium."""
    for agent in range(len(crowd.state)):
        crowd.state[agent], crowd.home[agent] = SUSCEPTIBLE, agent
        crowd.place[agent, 0], crowd.place[agent, 1] = uniform(stream), uniform(stream)
        crowd.motion[agent, 0], crowd.motion[agent, 1] = normal_pair(stream)


@helper
def move(crowd: Crowd, rules: AgentRules, spread: float, stream: Words) -> None:
    people = len(crowd.state)
    columns = round(math.sqrt(people))
    fresh = math.sqrt(1 - rules.memory**2)
    for agent in range(people):
        place, motion = crowd.place[agent], crowd.motion[agent]
        if rules.kind == FORAGING or spread == np.inf:
            place[0], place[1] = uniform(stream), uniform(stream)
            continue
        old_x, old_y = motion[0], motion[1]
        kick_x, kick_y = normal_pair(stream)
        motion[0] = rules.memory * old_x + fresh * kick_x
        motion[1] = rules.memory * old_y + fresh * kick_y
        if rules.kind == GAS:
            # The exact solution of Langevin's equation over a step, however long.
            kick_x, kick_y = normal_pair(stream)
            place[0] = _wrapped(place[0] + rules.drift * (old_x + motion[0]) + rules.jitter * kick_x)
            place[1] = _wrapped(place[1] + rules.drift * (old_y + motion[1]) + rules.jitter * kick_y)
        else:
            # Homes wind round the torus in a helix, which is an even lattice for any number of people.
            home = crowd.home[agent]
            place[0] = _wrapped((home % columns + 0.5) / columns + spread * motion[0])
            place[1] = _wrapped((home + 0.5) / people + spread * motion[1])


@helper
def relabel(crowd: Crowd, old: int, new: int, among: float, count: float, stream: Words) -> None:
    """Give the state `new` to `count` agents, drawn at random from the `among` whose state is `old`."""
    for agent in range(len(crowd.state)):
        if count <= 0:
            return
        if crowd.state[agent] == old:
            if uniform(stream) * among < count:
                crowd.state[agent] = new
                count -= 1
            among -= 1
