"""The derived quantities that all models have. Every function takes a system without interventions."""

import math
from typing import TypedDict

from epigas.system.system import System
from epigas.theory.final_size import final_attack_rate, to_the_end
from epigas.theory.thresholds import growth_rate, herd_threshold


class Basics(TypedDict):
    final_attack_rate: float | None
    herd_immunity_threshold: float | None
    growth_rate: float | None
    doubling_time: float | None


def basics(final_attack_rate: float | None, reproduction: float | None, growth: float | None) -> Basics:
    return Basics(
        final_attack_rate=final_attack_rate,
        herd_immunity_threshold=None if reproduction is None else 1 - 1 / max(1.0, reproduction),
        growth_rate=growth,
        doubling_time=math.log(2) / growth if growth and growth > 1e-300 else None,
    )


def from_table(system: System) -> Basics:
    """The basics of any model, by linear algebra and integration."""
    structure = system.structure
    ends = structure.burns_out and structure.infected - structure.outside
    attack = final_attack_rate(system, to_the_end(system)) if ends else None
    figures = basics(attack, None, growth_rate(system, system.start))
    figures["herd_immunity_threshold"] = herd_threshold(system)
    return figures
