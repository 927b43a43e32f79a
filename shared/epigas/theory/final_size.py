"""How large an epidemic gets in the end, if nothing is done. The models' theories call these.

There are three ways: the final size equation for models like SIR, integration of the ODE for any other, and the exact
distribution for a small stochastic epidemic. A `System` is a model and its population, resolved into arrays. Those that
are passed here must have no interventions.
"""

import math
from collections.abc import Callable

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.kernels.stochastic.final_size import final_size_chances
from epigas.solvers.ode import solve_ode
from epigas.solvers.trajectory import Trajectory, attack_rate
from epigas.system.system import System

_MOST_NEWTON_STEPS = 200  # chosen by judgement, to be ample even at R = 1, where each step only halves the error
_NEWTON_TOLERANCE = 1e-15  # relative: a few units in a float's last digit

# The ODE is solved for longer and longer until the epidemic is over. These settings are chosen by judgement: longer or
# more tries would finish slower epidemics, but delay the answer.
_FIRST_TRY_IN_STAYS = 100  # times the longest mean stay in a compartment
_SLOWEST_EXIT_RATE = 1e-15  # per day; it keeps that first try finite
_LENGTHENING = 5  # each try is this many times as long as the last
_MOST_TRIES = 8
_SECONDS_PER_TRY = 1
# The epidemic is over when what is left of it is this share of one case, or this share of the first cases.
_OVER_AT_SHARE_OF_A_CASE = 1e-9
_OVER_AT_SHARE_OF_FIRST_CASES = 1e-10


def initial_shares(system: System) -> tuple[float, float]:
    """Give the shares susceptible and infected at the start, in one well-mixed population with a compartment S."""
    total = system.population.total
    return float(system.population.initial["S"][0]) / total, float(system.first_cases[0]) / total


def final_size(r0: float, susceptible: float, infected: float) -> float:
    """Find the share ever infected: the root z of Kermack and McKendrick's z = i + s (1 − e^(−R0 z)).

    s and i are the shares susceptible and infected at the start. Newton's steps fall to the root from above. They are
    arranged so that a root far below the last guess keeps its digits.
    """
    size = infected + susceptible if infected > 0 else infected  # With no first cases, the root that is wanted is 0.
    for _ in range(_MOST_NEWTON_STEPS):
        previous_size = size
        cumulative_hazard = r0 * size
        escape_chance = math.exp(-cumulative_hazard)
        slope = 1 - susceptible * r0 * escape_chance
        if not slope > 0:
            break
        numerator = infected - susceptible * (math.expm1(-cumulative_hazard) + cumulative_hazard * escape_chance)
        size = max(infected, numerator / slope)
        if abs(size - previous_size) <= _NEWTON_TOLERANCE * size:
            break
    return size


def solve_to_the_end(system: System) -> Trajectory | None:
    """Solve the ODE until the epidemic is over, with only its two ends as output. Gives None if that takes too long."""
    duration = _first_duration_to_try(system)
    is_carrier = system.layout.slots["carrier"]  # Those who are infectious, or on the way to it.
    for _ in range(_MOST_TRIES):
        try:
            trajectory = solve_ode(system.with_duration(duration), seconds=_SECONDS_PER_TRY)
        except InputError:  # The solve has failed, or run out of time.
            return None
        people = trajectory.states[:, : len(is_carrier)]
        at_start, at_end = people[:, is_carrier].sum(axis=1)
        one_case = min(at_start, 1.0)  # It is less where the population is given as shares.
        if at_end <= _OVER_AT_SHARE_OF_A_CASE * one_case or at_end <= _OVER_AT_SHARE_OF_FIRST_CASES * at_start:
            return trajectory
        duration *= _LENGTHENING
    return None


def _first_duration_to_try(system: System) -> float:
    """Guess how long the epidemic lasts, from the slowest of the rates that depend on nobody else, such as recovery."""
    table = system.table
    # A flow is a rate times two entries of the state. Where it depends on nobody else, the second is the constant 1.
    spontaneous_rates = table.rates[0, table.reactions["second"] == system.layout.one]
    slowest_rate = spontaneous_rates[spontaneous_rates > 0].min(initial=math.inf)
    duration: float = _FIRST_TRY_IN_STAYS / max(slowest_rate, _SLOWEST_EXIT_RATE)
    if duration == 0:  # There is no such rate.
        return system.duration
    # A formula of time may hold the epidemic back until late in the scenario.
    return max(duration, system.duration) if system.is_timed else duration


def final_attack_rate(system: System, whole_epidemic: Trajectory | None) -> float | None:
    """Read the share ever infected from the result of `solve_to_the_end`."""
    return None if whole_epidemic is None else attack_rate(system, whole_epidemic.states[-1])


def size_distribution(force: Callable[[Floats], Floats], recovery_rate: float, susceptible: int, cases: int) -> Floats:
    """Find the exact chance of each number of further infections, from 0 to `susceptible`, in a stochastic SIR model.

    `force` gives the force of infection from the number infectious, on which alone it must depend.
    """
    infectious = np.arange(susceptible + cases + 2.0).clip(
        min=1
    )  # The entry for nobody is unused, but must not be 0 / 0.
    # Times the number susceptible, this is the odds that the next event is an infection and not a recovery.
    odds_per_susceptible = force(infectious) / (recovery_rate * infectious)
    chances = np.empty(susceptible + 1)
    scratch = np.zeros(len(infectious))
    final_size_chances(odds_per_susceptible, cases, scratch, chances)
    return chances
