"""The four numbers that every model's theory reports: attack rate, herd threshold, growth rate and doubling time.

A model that has closed forms passes them to `basics`. Any other calls `numerical_basics`, which works them out
numerically. The numbers describe the epidemic without interventions, and each is None where it is not defined.
"""

import math
from typing import TypedDict

from epigas.system.system import System
from epigas.theory.final_size import final_attack_rate, solve_to_the_end
from epigas.theory.thresholds import growth_rate, herd_threshold

_SLOWEST_GROWTH = 1e-300  # derived: a rate much nearer 0 would give a doubling time that overflows a float


class Basics(TypedDict):
    """The fields that all models' theories share in a result."""

    final_attack_rate: float | None  # the share of people who are ever infected
    herd_immunity_threshold: float | None  # the share immune at which the reproduction number is 1
    growth_rate: float | None  # per day, at the start
    doubling_time: float | None  # in days


def basics(final_attack_rate: float | None, reproduction_number: float | None, growth: float | None) -> Basics:
    """Complete the four numbers, with the herd threshold as 1 − 1 / R and the doubling time as ln 2 / growth."""
    return Basics(
        final_attack_rate=final_attack_rate,
        herd_immunity_threshold=None if reproduction_number is None else 1 - 1 / max(1.0, reproduction_number),
        growth_rate=growth,
        doubling_time=math.log(2) / growth if growth is not None and growth > _SLOWEST_GROWTH else None,
    )


def numerical_basics(system: System) -> Basics:
    """Work out the four numbers by linear algebra and the ODE.

    `system` is a model and its population, resolved into arrays. It must have no interventions.
    """
    structure = system.structure
    # An attack rate needs cases who are people, unlike the `outside` compartments such as mosquitoes. It also needs an
    # epidemic that burns out, which means that the susceptible are never replenished.
    infects_people = bool(structure.infected - structure.outside)
    attack_rate = (
        final_attack_rate(system, solve_to_the_end(system)) if structure.burns_out and infects_people else None
    )
    figures = basics(attack_rate, reproduction_number=None, growth=growth_rate(system, system.start))
    figures["herd_immunity_threshold"] = herd_threshold(system)  # In a general model it need not be 1 − 1 / R0.
    return figures
