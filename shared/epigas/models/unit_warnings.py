"""Warnings of numbers that are allowed but probably in the wrong unit: a percentage, a share, a period for a rate."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epigas.arrays import Floats
from epigas.errors import Location
from epigas.schema.base import Notice
from epigas.schema.scenario import Scenario
from epigas.system.structure import Structure

_PERCENTAGE = 10  # a factor from here up is seldom meant
_CROWD = 100  # in a smaller population, parts of a person may be shares on purpose
_FASTEST = 3  # recoveries a day


def slip_warnings(scenario: Scenario, structure: Structure, people: float) -> list[Notice]:
    found = [*_percentages(scenario), *_period(scenario), *(_shares(scenario, structure) if people >= _CROWD else ())]
    return [Notice(code=code, message=message) for code, message in found[:10]]


def may_be_slips(place: Location, values: Floats) -> Any:
    """Whether each value, at that place in a scenario, could bring one of these warnings."""
    if place[-1] in ("count", "above") or "initial" in place:
        return (values > 0) & (values < 1)
    if place[-1] in ("scale", "susceptibility"):
        return values >= _PERCENTAGE
    rates = {"recovery_rate": values >= _FASTEST, "infectious_period": values * _FASTEST <= 1}
    return rates.get(str(place[-1]), np.zeros(len(values), bool))


def _percentages(scenario: Scenario) -> Iterator[tuple[str, str]]:
    factors = [(f"Group {each.name} has a susceptibility of", each.susceptibility) for each in scenario.groups or ()]
    for index, each in enumerate(scenario.interventions):
        if each.kind == "change" and each.scale:
            factors.append((f"Intervention {index} has a scale of", each.scale))
        elif each.kind == "curve":
            factors.append((f"Intervention {index} has scales around", sorted(each.scales)[len(each.scales) // 2]))
    for what, factor in factors:
        if factor >= _PERCENTAGE and (factor <= 100 or "scales" in what):
            cut = f", and a cut of {factor:g}% is {1 - factor / 100:.6g}" * (factor < 100)
            meant = f"It is a factor and not a percentage: {factor:g}% is {factor / 100:.6g}{cut}."
            yield "factor_like_percentage", f"{what} {factor:g}, which multiplies by {factor:g}. {meant}"


def _period(scenario: Scenario) -> Iterator[tuple[str, str]]:
    rate, period = (getattr(scenario.model, name, None) for name in ("recovery_rate", "infectious_period"))
    if rate and rate >= _FASTEST:
        meant = f"If cases last {rate:g} days, give that as infectious_period."
        yield "period_like_rate", f"A recovery_rate of {rate:g} a day ends a case in {24 / rate:.2g} hours. {meant}"
    elif period and period * _FASTEST <= 1:
        meant = "If it is a rate per day, give it as recovery_rate."
        yield "period_like_rate", f"An infectious_period of {period:g} days is {24 * period:.2g} hours. {meant}"


def _shares(scenario: Scenario, structure: Structure) -> Iterator[tuple[str, str]]:
    starts = [each.initial or {} for each in scenario.groups or ()] or [scenario.initial or {}]
    for name in structure.living[1:]:
        counts = [each.get(name, 0) for each in starts]
        # Whole cases may be spread over the groups on purpose.
        spread = name in structure.carriers and abs(sum(counts) - max(1, round(sum(counts)))) < 1e-6
        if 0 < max(counts) < 1 and not spread:
            message = f"Only {max(counts):.3g} of a person starts in {name}. initial counts people, not shares of them."
            yield "count_like_share", message
    for index, each in enumerate(scenario.interventions):
        if each.kind == "move" and 0 < each.count < 1 and not each.repeat_every and each.source in structure.living:
            meant = f"To move {100 * each.count:g}% of {each.source}, use the kind move_share."
            yield "count_like_share", f"Intervention {index} moves only {each.count:g} of a person. {meant}"
        elif each.kind == "change" and each.when and 0 < each.when.above < 1:
            message = f"Intervention {index} comes on above {each.when.above:g} of a person. A trigger counts people."
            yield "count_like_share", message
