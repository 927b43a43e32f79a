"""Warnings of numbers that are allowed, but are probably in the wrong unit.

There are three such slips: a percentage for a factor (50 for 0.5), a share of the population for a count of people
(0.01 initial cases), and a period for a rate or the reverse (a recovery rate of 7, for 7 days).

`resolve.py` asks for `unit_warnings` on every scenario. A sweep, which solves many points at once, asks
`may_be_in_wrong_unit` which of them to look at one by one. Both go by the same rules, which come first here.

Three kinds of intervention are checked. A *change* multiplies a parameter by its `scale`, a *curve* multiplies it by
`scales` that vary with time, and a *move* takes a `count` of people from one compartment to another.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from epigas.advice import mention
from epigas.arrays import Floats
from epigas.errors import Location, pointer_to
from epigas.schema.base import Notice
from epigas.schema.notices import warning
from epigas.schema.scenario import Scenario
from epigas.system.structure import Structure

# These were chosen by judgement. Each trades slips that are missed against warnings of numbers that were meant.
_LEAST_PERCENTAGE = 10  # a factor from here up is seldom meant
_FASTEST_RECOVERY = 3  # per day, which ends a case in 8 hours
_LEAST_POPULATION = 100  # in a smaller one, parts of a person may be shares on purpose
_MOST_WARNINGS = 10  # more would bury the rest of the answer

_ROUNDING = 1e-6  # people; a total this near to a whole number counts as whole
_RATE = mention("recovery_rate")
_PERIOD = mention("infectious_period")


# The rules. Each takes a number, or an array of them.


def _looks_like_percentage(factor: float | Floats) -> Any:
    return factor >= _LEAST_PERCENTAGE


def _looks_like_share(count: float | Floats) -> Any:
    return (count > 0) & (count < 1)


def _looks_like_period(recovery_rate: float | Floats) -> Any:
    return recovery_rate >= _FASTEST_RECOVERY


def _looks_like_rate(infectious_period: float | Floats) -> Any:
    return infectious_period * _FASTEST_RECOVERY <= 1


_RULE_OF_FIELD: dict[str | int, Callable[[Floats], Any]] = {
    "initial": _looks_like_share,
    "count": _looks_like_share,
    "above": _looks_like_share,  # the number of people at which a triggered intervention comes on
    "scale": _looks_like_percentage,
    "susceptibility": _looks_like_percentage,
    "recovery_rate": _looks_like_period,
    "infectious_period": _looks_like_rate,
}


def may_be_in_wrong_unit(location: Location, values: Floats) -> Any:
    """Say for each value whether, at that location in a scenario, it could bring one of these warnings.

    The warnings themselves also look at the rest of the scenario, and may then let a value pass. A curve's points
    are not covered, since its warning goes by their median.
    """
    field = "initial" if "initial" in location else location[-1]
    rule = _RULE_OF_FIELD.get(field)
    return np.zeros(len(values), bool) if rule is None else rule(values)


def unit_warnings(scenario: Scenario, structure: Structure, people: float) -> list[Notice]:
    """Warn of each likely slip in a scenario, whose population is `people`."""
    warnings = [*_factor_warnings(scenario), *_recovery_warnings(scenario)]
    if people >= _LEAST_POPULATION:
        warnings += _initial_count_warnings(scenario, structure)
        warnings += _intervention_count_warnings(scenario, structure)
    return warnings[:_MOST_WARNINGS]


def _factor_warnings(scenario: Scenario) -> Iterator[Notice]:
    """Warn of factors that look like percentages.

    A single factor above 100 is let pass, as no likely percentage. A curve has no such bound, since its points may be
    an index, as of mobility, that runs either side of 100.
    """
    for index, group in enumerate(scenario.groups or ()):
        if _looks_like_percentage(group.susceptibility) and group.susceptibility <= 100:
            subject = f"Group {group.name} has a susceptibility of"
            pointer = f"/groups/{index}/susceptibility"
            yield _percentage_warning(subject, group.susceptibility, pointer, group=group.name)
    for index, intervention in enumerate(scenario.interventions):
        if intervention.kind == "change":
            scale = intervention.scale
            if scale and _looks_like_percentage(scale) and scale <= 100:
                subject = f"Intervention {index} has a scale of"
                yield _percentage_warning(subject, scale, f"/interventions/{index}/scale", intervention=index)
        elif intervention.kind == "curve":
            median = sorted(intervention.scales)[len(intervention.scales) // 2]
            if _looks_like_percentage(median):
                subject = f"Intervention {index} has scales around"
                yield _percentage_warning(subject, median, f"/interventions/{index}/scales", intervention=index)


def _percentage_warning(subject: str, factor: float, pointer: str, **details: object) -> Notice:
    as_cut = f", and a cut of {factor:g}% is {1 - factor / 100:.6g}" if factor < 100 else ""
    advice = f"It is a factor and not a percentage: {factor:g}% is {factor / 100:.6g}{as_cut}."
    message = f"{subject} {factor:g}, which multiplies by {factor:g}. {advice}"
    return warning("factor_like_percentage", message, pointer, factor=factor, **details)


def _recovery_warnings(scenario: Scenario) -> Iterator[Notice]:
    """Warn of a recovery so fast that its rate and its period have probably been swapped."""
    rate = getattr(scenario.model, "recovery_rate", None)
    period = getattr(scenario.model, "infectious_period", None)
    if rate and _looks_like_period(rate):
        hours = 24 / rate
        advice = f"If cases last {rate:g} days, give that as {_PERIOD}."
        message = f"A {_RATE} of {rate:g} a day ends a case in {hours:.2g} hours. {advice}"
        pointer = "/model/recovery_rate"
        yield warning("period_like_rate", message, pointer, value=rate, hours=hours, settings=[_RATE, _PERIOD])
    elif period and _looks_like_rate(period):
        hours = 24 * period
        message = f"An {_PERIOD} of {period:g} days is {hours:.2g} hours. If it is a rate per day, give it as {_RATE}."
        pointer = "/model/infectious_period"
        yield warning("period_like_rate", message, pointer, value=period, hours=hours, settings=[_PERIOD, _RATE])


def _initial_count_warnings(scenario: Scenario, structure: Structure) -> Iterator[Notice]:
    """Warn of a compartment that starts with part of a person, and has no whole one in any group."""
    if scenario.groups:
        initial_by_group = [group.initial or {} for group in scenario.groups]
    else:
        initial_by_group = [scenario.initial or {}]
    for compartment in structure.living[1:]:  # the first holds whoever is left over
        counts = [initial.get(compartment, 0) for initial in initial_by_group]
        largest = max(counts)
        if not _looks_like_share(largest):
            continue
        total = sum(counts)
        # `carriers` are the compartments of the infected, such as E and I.
        if compartment in structure.carriers and abs(total - max(1, round(total))) < _ROUNDING:
            continue  # whole cases may be spread over the groups on purpose
        group_location: Location = ("groups", counts.index(largest)) if scenario.groups else ()
        pointer = pointer_to(*group_location, "initial", compartment)
        message = f"Only {largest:.3g} of a person starts in {compartment}. initial counts people, not shares of them."
        yield warning("count_like_share", message, pointer, count=largest, compartment=compartment)


def _intervention_count_warnings(scenario: Scenario, structure: Structure) -> Iterator[Notice]:
    """Warn of an intervention that moves part of a person just once, or that comes on at part of a person."""
    for index, intervention in enumerate(scenario.interventions):
        if intervention.kind == "move":
            count, source = intervention.count, intervention.source
            if _looks_like_share(count) and not intervention.repeat_every and source in structure.living:
                advice = f"To move {100 * count:g}% of {source}, use the kind move_share."
                message = f"Intervention {index} moves only {count:g} of a person. {advice}"
                pointer = f"/interventions/{index}/count"
                yield warning("count_like_share", message, pointer, count=count, intervention=index, compartment=source)
        elif intervention.kind == "change" and intervention.when and _looks_like_share(intervention.when.above):
            threshold = intervention.when.above
            message = f"Intervention {index} comes on above {threshold:g} of a person. A trigger counts people."
            pointer = f"/interventions/{index}/when/above"
            yield warning("count_like_share", message, pointer, count=threshold, intervention=index)
