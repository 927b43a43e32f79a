"""How large an epidemic gets in the end. Every function takes a system without interventions."""

import math
from collections.abc import Callable

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.kernels.stochastic.final_size import final_size_chances
from epigas.solvers.ode import solve_ode
from epigas.solvers.trajectory import Trajectory, attack_rate
from epigas.system.system import System


def shares(system: System) -> tuple[float, float]:
    """The shares susceptible and infected at the start, in one well-mixed population."""
    total = system.population.total
    return float(system.population.initial["S"][0]) / total, float(system.first_cases[0]) / total


def final_size(reproduction: float, susceptible: float, infected: float) -> float:
    """The root z of Kermack and McKendrick's z = i + s (1 − e^(−R z)).

    Newton's steps fall to it from above. They are arranged so that a root far below the last guess keeps its digits.
    """
    size = infected + susceptible * (infected > 0)
    for _ in range(200):
        exposure, before = reproduction * size, size
        escaping = math.exp(-exposure)
        slope = 1 - susceptible * reproduction * escaping
        if not slope > 0:
            break
        size = max(infected, (infected - susceptible * (math.expm1(-exposure) + exposure * escaping)) / slope)
        if abs(size - before) <= 1e-15 * size:
            break
    return size


def to_the_end(system: System) -> Trajectory | None:
    """The trajectory until the epidemic is over, with only its two ends as output; None if that takes too long."""
    exits = system.table.rates[0, system.table.reactions["second"] == system.layout.one]
    duration = 100 / max(exits[exits > 0].min(initial=math.inf), 1e-15) or system.duration
    duration = max(duration, system.duration * system.is_timed)
    carriers = system.layout.slots["carrier"]
    for _ in range(8):
        try:
            trajectory = solve_ode(system.lasting(duration), seconds=1)
        except InputError:
            return None
        first, last = trajectory.states[:, : len(carriers)][:, carriers].sum(axis=1)
        if last <= 1e-9 * min(first, 1.0) or last <= 1e-10 * first:
            return trajectory
        duration *= 5
    return None


def final_attack_rate(system: System, whole: Trajectory | None) -> float | None:
    return None if whole is None else attack_rate(system, whole.states[-1])


def size_distribution(force: Callable[[Floats], Floats], recovery: float, susceptible: int, cases: int) -> Floats:
    """The chance of each number of further infections, where `force` depends on the number infectious alone."""
    infectious = np.arange(susceptible + cases + 2.0).clip(1)
    chances = np.empty(susceptible + 1)
    final_size_chances(force(infectious) / (recovery * infectious), cases, np.zeros(len(infectious)), chances)
    return chances
