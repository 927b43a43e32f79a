"""The theory that all models share. Every function takes a setup without interventions."""

import math
from typing import TypedDict

from scipy.optimize import brentq

from epigas.errors import InputError
from epigas.kernels.table import CALENDAR_CLOCK, DECAYING
from epigas.models.course import Course, follow
from epigas.models.generations import linearise, untouched
from epigas.models.setup import Setup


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


def shares(setup: Setup) -> tuple[float, float]:
    """The shares susceptible and infected at the start, in one well-mixed population."""
    total = setup.people.total
    return float(setup.people.initial["S"][0]) / total, float(setup.first_cases[0]) / total


def final_size(reproduction: float, susceptible: float, infected: float) -> float:
    """The root z of Kermack and McKendrick's z = i + s (1 − e^(−R z))."""
    if infected == 0:
        return 0.0

    def excess(z: float) -> float:
        return (infected - susceptible * math.expm1(-reproduction * z)) / z - 1

    most = infected + susceptible
    return most if excess(most) >= 0 else float(brentq(excess, infected, most, xtol=1e-300, maxiter=1000))


def to_the_end(setup: Setup) -> Course | None:
    """The course until infection is spent, with only its two ends as output; None if that takes too long."""
    exits = setup.table.rates[0, setup.table.reactions["second"] == setup.layout.one]
    duration = 100 / max(exits[exits > 0].min(initial=math.inf), 1e-15) or setup.duration
    carriers = setup.layout.slots["infected"]
    for _ in range(8):
        try:
            course = follow(setup.lasting(duration), seconds=1)
        except InputError:
            return None
        first, last = course.states[:, : len(carriers)][:, carriers].sum(axis=1)
        if last <= 1e-9 * min(first, 1.0) or last <= 1e-10 * first:
            return course
        duration *= 5
    return None


def attack_rate(setup: Setup, course: Course | None) -> float | None:
    if course is None:
        return None
    layout = setup.layout
    tallies = course.states[-1, layout.people :].reshape(-1, layout.groups)
    new = sum(row.sum() for row, (_, infects) in zip(tallies, layout.tallies, strict=True) if infects)
    return float(new + setup.first_cases.sum()) / setup.people.total


def from_table(setup: Setup) -> Basics:
    """The basics of any model, by linear algebra and integration."""
    fades = bool(setup.structure.laws & {CALENDAR_CLOCK, DECAYING})
    return basics(
        attack_rate(setup, to_the_end(setup)) if setup.structure.burns_out else None,
        None if fades else linearise(setup, untouched(setup)).reproduction(),
        linearise(setup, setup.start).growth_rate(faded=not fades),
    )
