"""The agents of a spatial SIR model: their states, their positions on the unit square, and how they move.

There are three kinds of movement, each from the paper behind one model.

- GAS (Dickson 2020): particles whose velocities follow Langevin's equation, an Ornstein–Uhlenbeck process.
- FORAGING (Kolokolnikov and Iron 2020): everybody gets a new uniform position in each step.
- HOMES (Cotton 2020): everybody's offset from a fixed home follows an Ornstein–Uhlenbeck process, so that people keep
  meeting the same neighbours.

An agent who crosses an edge of the square comes in at the opposite one. Each model's `agents.py` works out its
`AgentRules`, and `runs.py` calls the functions here.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epigas.arrays import Floats, Ints, Words
from epigas.kernels.core.generator import uniform
from epigas.kernels.core.random import normal_pair
from epigas.kernels.jit import helper, inline

GAS, FORAGING, HOMES = range(3)

# An agent's state. The last three are held only within a step.
SUSCEPTIBLE, INFECTIOUS, REMOVED = range(3)
AT_RISK = 3  # a susceptible who has gone out in this step, and so can be infected
NEWLY_INFECTED = 4  # in this step, and so not infectious until the next
UNASSIGNED = 5  # taken out of one state by an intervention, and not yet given another

# The columns of `AgentRules.by_phase`.
GOING_OUT = 0  # a susceptible's chance of going out in a step
INFECTING = 1  # the chance that one meeting with a case infects
RECOVERING = 2  # a case's chance of recovering in a step
CELLS_ACROSS = 3  # for HOMES: the cells along a side of the square; people who share a cell meet
HOME_RANGE = 4  # for HOMES: the standard deviation of the offset from home, which is infinite for random mixing

X, Y = range(2)  # the columns of a position
NOBODY = -1  # in place of an index
_LAST_FLOAT_UNDER_ONE = 1 - 2.0**-53

Indices = NDArray[np.int32]


class AgentRules(NamedTuple):
    """How a model's agents move and meet. Lengths are in units of the square's side."""

    kind: int  # GAS, FORAGING or HOMES
    step: float  # in days
    radius: float  # within which agents meet, except for HOMES
    walls: bool  # if so, agents cannot meet across an edge of the square, though they still move across it
    autocorrelation: float  # the correlation of a velocity, or of an offset from home, from one step to the next
    mean_displacement: float  # a gas particle's mean displacement for each unit of its old plus its new velocity
    displacement_sd: float  # the standard deviation of its displacement about that mean
    by_phase: Floats  # [phase, column], where a phase is a combination of interventions that are in force together
    # [column of `by_phase`, 2]: up to two factors that vary with time, such as a season, multiply each column. These
    # are the registers that hold them (see `core/instructions.py`), or −1 for none.
    factors: Ints


class Crowd(NamedTuple):
    """One run's agents, and the workspace in which `encounters.py` indexes them by their cells in a grid.

    The solver holds all runs in one `Crowd`, whose first four arrays have a leading axis for the run.
    """

    position: Floats  # [agent, 2]: x and y
    motion: Floats  # [agent, 2]: the velocity or the offset from home, in standard deviations
    state: NDArray[np.int8]  # [agent]
    home: Indices  # [agent]: the number of the agent's home
    heads: Indices  # [cell]: where the cell's list of agents starts
    # For HOMES, the next case in each case's list. Otherwise, the agent in each row of `sorted_positions`.
    links: Indices
    sorted_positions: Floats  # [row, 2]: positions, in order of cell


@inline
def crowd_of(crowds: Crowd, run_index: int) -> Crowd:
    """Return one run's agents. The index by cell is made afresh in each step, so all runs share its workspace."""
    return Crowd(
        crowds.position[run_index],
        crowds.motion[run_index],
        crowds.state[run_index],
        crowds.home[run_index],
        crowds.heads,
        crowds.links,
        crowds.sorted_positions,
    )


@inline
def _wrap(coordinate: float) -> float:
    """Bring a coordinate into [0, 1). A tiny negative one would round to 1, which lies in no cell."""
    return min(coordinate - float(np.floor(coordinate)), _LAST_FLOAT_UNDER_ONE)


@helper
def scatter(crowd: Crowd, stream: Words) -> None:
    """Start everybody susceptible, with a uniform position and with motion from its stationary distribution."""
    for agent in range(len(crowd.state)):
        crowd.state[agent] = SUSCEPTIBLE
        crowd.home[agent] = agent
        crowd.position[agent, X] = uniform(stream)
        crowd.position[agent, Y] = uniform(stream)
        crowd.motion[agent, X], crowd.motion[agent, Y] = normal_pair(stream)


@helper
def move_agents(crowd: Crowd, rules: AgentRules, home_range: float, stream: Words) -> None:
    """Move every agent through one step."""
    people = len(crowd.state)
    homes_across = round(math.sqrt(people))
    innovation_sd = math.sqrt(1 - rules.autocorrelation**2)  # this keeps the variance of the motion at 1
    for agent in range(people):
        position = crowd.position[agent]
        if rules.kind == FORAGING or home_range == np.inf:
            position[X] = uniform(stream)
            position[Y] = uniform(stream)
            continue

        motion = crowd.motion[agent]
        old_x, old_y = motion[X], motion[Y]
        noise_x, noise_y = normal_pair(stream)
        motion[X] = rules.autocorrelation * old_x + innovation_sd * noise_x
        motion[Y] = rules.autocorrelation * old_y + innovation_sd * noise_y
        if rules.kind == GAS:
            # Given the velocities at both ends of a step, the displacement is normal. So this solves Langevin's
            # equation exactly, however long the step.
            noise_x, noise_y = normal_pair(stream)
            position[X] = _wrap(
                position[X] + rules.mean_displacement * (old_x + motion[X]) + rules.displacement_sd * noise_x
            )
            position[Y] = _wrap(
                position[Y] + rules.mean_displacement * (old_y + motion[Y]) + rules.displacement_sd * noise_y
            )
        else:
            # Each home has a slightly greater y than the last, so the homes wind round the torus in a helix. That is an
            # even lattice even if the number of people is not a square.
            home = crowd.home[agent]
            home_x = (home % homes_across + 0.5) / homes_across
            home_y = (home + 0.5) / people
            position[X] = _wrap(home_x + home_range * motion[X])
            position[Y] = _wrap(home_y + home_range * motion[Y])


@helper
def relabel(crowd: Crowd, old_state: int, new_state: int, eligible: float, wanted: float, stream: Words) -> None:
    """Give `new_state` to `wanted` agents, drawn at random from the `eligible` number who are in `old_state`.

    This is selection sampling: each in turn is taken with probability (still wanted) / (still eligible).
    """
    for agent in range(len(crowd.state)):
        if wanted <= 0:
            return
        if crowd.state[agent] == old_state:
            if uniform(stream) * eligible < wanted:
                crowd.state[agent] = new_state
                wanted -= 1
            eligible -= 1
