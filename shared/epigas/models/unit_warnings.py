"""Warnings of numbers that are allowed but probably in the wrong unit: a percentage, a share, a period for a rate."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epigas.advice import mention
from epigas.arrays import Floats
from epigas.errors import Location, pointer_to
from epigas.schema.base import Notice
from epigas.schema.notices import warning
from epigas.schema.scenario import Scenario
from epigas.system.structure import Structure

_PERCENTAGE = 10  # a factor from here up is seldom meant
_CROWD = 100  # in a smaller population, parts of a person may be shares on purpose
_FASTEST = 3  # recoveries a day
_RATE, _PERIOD = mention("recovery_rate"), mention("infectious_period")


def slip_warnings(scenario: Scenario, structure: Structure, people: float) -> list[Notice]:
    found = [*_percentages(scenario), *_period(scenario), *(_shares(scenario, structure) if people >= _CROWD else ())]
    return found[:10]


def may_be_slips(place: Location, values: Floats) -> Any:
    """Whether each value, at that place in a scenario, could bring one of these warnings."""
    if place[-1] in ("count", "above") or "initial" in place:
        return (values > 0) & (values < 1)
    if place[-1] in ("scale", "susceptibility"):
        return values >= _PERCENTAGE
    rates = {"recovery_rate": values >= _FASTEST, "infectious_period": values * _FASTEST <= 1}
    return rates.get(str(place[-1]), np.zeros(len(values), bool))


def _percentages(scenario: Scenario) -> Iterator[Notice]:
    for index, group in enumerate(scenario.groups or ()):
        if _PERCENTAGE <= group.susceptibility <= 100:
            subject = f"Group {group.name} has a susceptibility of"
            yield _like_percentage(subject, group.susceptibility, f"/groups/{index}/susceptibility", group=group.name)
    for index, each in enumerate(scenario.interventions):
        if each.kind == "change" and each.scale and _PERCENTAGE <= each.scale <= 100:
            subject = f"Intervention {index} has a scale of"
            yield _like_percentage(subject, each.scale, f"/interventions/{index}/scale", intervention=index)
        elif each.kind == "curve" and (median := sorted(each.scales)[len(each.scales) // 2]) >= _PERCENTAGE:
            subject = f"Intervention {index} has scales around"
            yield _like_percentage(subject, median, f"/interventions/{index}/scales", intervention=index)


def _like_percentage(subject: str, factor: float, pointer: str, **details: object) -> Notice:
    cut = f", and a cut of {factor:g}% is {1 - factor / 100:.6g}" if factor < 100 else ""
    meant = f"It is a factor and not a percentage: {factor:g}% is {factor / 100:.6g}{cut}."
    message = f"{subject} {factor:g}, which multiplies by {factor:g}. {meant}"
    return warning("factor_like_percentage", message, pointer, factor=factor, **details)


def _period(scenario: Scenario) -> Iterator[Notice]:
    rate, period = (getattr(scenario.model, name, None) for name in ("recovery_rate", "infectious_period"))
    if rate and rate >= _FASTEST:
        hours, settings = 24 / rate, [_RATE, _PERIOD]
        meant = f"If cases last {rate:g} days, give that as {_PERIOD}."
        message = f"A {_RATE} of {rate:g} a day ends a case in {hours:.2g} hours. {meant}"
        yield warning("period_like_rate", message, "/model/recovery_rate", value=rate, hours=hours, settings=settings)
    elif period and period * _FASTEST <= 1:
        hours, settings = 24 * period, [_PERIOD, _RATE]
        message = f"An {_PERIOD} of {period:g} days is {hours:.2g} hours. If it is a rate per day, give it as {_RATE}."
        pointer = "/model/infectious_period"
        yield warning("period_like_rate", message, pointer, value=period, hours=hours, settings=settings)


def _shares(scenario: Scenario, structure: Structure) -> Iterator[Notice]:
    starts = [each.initial or {} for each in scenario.groups or ()] or [scenario.initial or {}]
    for name in structure.living[1:]:
        counts = [each.get(name, 0) for each in starts]
        most = max(counts)
        # Whole cases may be spread over the groups on purpose.
        spread = name in structure.carriers and abs(sum(counts) - max(1, round(sum(counts)))) < 1e-6
        if 0 < most < 1 and not spread:
            group: Location = ("groups", counts.index(most)) if scenario.groups else ()
            message = f"Only {most:.3g} of a person starts in {name}. initial counts people, not shares of them."
            yield warning(
                "count_like_share", message, pointer_to(*group, "initial", name), count=most, compartment=name
            )
    for index, each in enumerate(scenario.interventions):
        if each.kind == "move" and 0 < each.count < 1 and not each.repeat_every and each.source in structure.living:
            meant = f"To move {100 * each.count:g}% of {each.source}, use the kind move_share."
            message = f"Intervention {index} moves only {each.count:g} of a person. {meant}"
            pointer = f"/interventions/{index}/count"
            yield warning(
                "count_like_share", message, pointer, count=each.count, intervention=index, compartment=each.source
            )
        elif each.kind == "change" and each.when and 0 < each.when.above < 1:
            message = f"Intervention {index} comes on above {each.when.above:g} of a person. A trigger counts people."
            pointer = f"/interventions/{index}/when/above"
            yield warning("count_like_share", message, pointer, count=each.when.above, intervention=index)
