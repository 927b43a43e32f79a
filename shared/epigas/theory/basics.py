"""The derived quantities that all models have. Every function takes a system without interventions."""

import math
from typing import TypedDict

from epigas.kernels.core.table import CALENDAR_CLOCK, DECAYING
from epigas.system.system import System
from epigas.theory.final_size import final_attack_rate, to_the_end
from epigas.theory.next_generation import linearise, untouched


class Basics(TypedDict):
    final_attack_rate: float | None
    herd_immunity_threshold: float | None
    growth_rate: float | None
    doubling_time: float | None


def basics(final_attack_rate: float | None, reproduction: float | None, growth_rate: float | None) -> Basics:
    return Basics(
        final_attack_rate=final_attack_rate,
        herd_immunity_threshold=None if reproduction is None else 1 - 1 / max(1.0, reproduction),
        growth_rate=growth_rate,
        doubling_time=math.log(2) / growth_rate if growth_rate and growth_rate > 1e-300 else None,
    )


def from_table(system: System) -> Basics:
    """The basics of any model, by linear algebra and integration."""
    fades = bool(system.structure.laws & {CALENDAR_CLOCK, DECAYING})
    return basics(
        final_attack_rate(system, to_the_end(system)) if system.structure.burns_out else None,
        None if fades else linearise(system, untouched(system)).reproduction(),
        linearise(system, system.start).growth_rate(faded=not fades),
    )
