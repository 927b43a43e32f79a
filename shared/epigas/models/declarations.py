"""Warnings that a model seems to lack a declaration, without which its figures would mislead."""

import re
from functools import lru_cache

from epigas.advice import suggest
from epigas.schema.base import Notice
from epigas.schema.notices import warning
from epigas.system.structure import Structure
from epigas.system.transitions import Arrival, Flow

_OF_THE_DEAD = re.compile(r"D(\d*|[a-z]|_\w+)|.*(?i:dead|death|deceased|fatalit).*|(.*_)?(?i:died)(_.*)?")
_INFECTED = suggest("infected", lead="the model's")
_OUTSIDE = suggest("outside", lead="the model's")


@lru_cache(maxsize=128)
def declaration_warnings(structure: Structure) -> list[Notice]:
    checks = (_infected_missing, _infected_incomplete, _arrivals_are_cases, _dead_in_population, _never_infectious)
    return [notice for check in checks if (notice := check(structure))]


def _infected_missing(structure: Structure) -> Notice | None:
    if structure.infections or structure.declared_infected:
        return None
    message = (
        "Nothing says who is infected, so r0 and rt are null, the peak and the total are 0, and transmission scales "
        f"nothing. List the infected compartments in {_INFECTED}."
    )
    return warning("infected_missing", message, "/model/infected", settings=[_INFECTED])


def _infected_incomplete(structure: Structure) -> Notice | None:
    entered = {each.target for each in structure.contagions if isinstance(each, Flow) and each.target}
    missing = sorted((entered & structure.carriers | structure.infectious) - structure.infected - structure.outside)
    if not missing or not any(isinstance(each, Flow) for each in structure.contagions):
        return None
    message = (
        f"People in {', '.join(missing)} carry the infection, but a flow into there is neither counted as a case nor "
        f"scaled by transmission. Add them to {_INFECTED}."
    )
    return warning("infected_incomplete", message, "/model/infected", compartments=missing, settings=[_INFECTED])


def _arrivals_are_cases(structure: Structure) -> Notice | None:
    counted = {
        each.target
        for each, parents in structure.shedding.items()
        if isinstance(each, Arrival | Flow) and each.target in structure.infectious - structure.outside - parents
    }
    counted |= {
        each.target
        for each in structure.transitions
        if isinstance(each, Arrival)
        and each.target in structure.infectious - structure.outside
        and set(each.per) - {each.target}
    }
    if not counted:
        return None
    names = sorted(map(str, counted))
    message = (
        f"What arrives in {', '.join(names)} is counted as people, and as cases. If it is a reservoir such as water, "
        f"list it in {_OUTSIDE}."
    )
    return warning("arrivals_are_cases", message, "/model/outside", compartments=names, settings=[_OUTSIDE])


def _dead_in_population(structure: Structure) -> Notice | None:
    left = {each.source for each in structure.transitions}
    dead = [name for name in structure.living if name not in left and _OF_THE_DEAD.fullmatch(name)]
    if not dead:
        return None
    message = f"{', '.join(dead)} seems to hold the dead, who still count in N. List it in {_OUTSIDE}."
    return warning("dead_in_population", message, "/model/outside", compartments=dead, settings=[_OUTSIDE])


def _never_infectious(structure: Structure) -> Notice | None:
    counted = [each.target for each in structure.infections if structure.is_case(each, each.target)]
    harmless = sorted({name for name in counted if not structure.becomes_infectious(name)})
    if not harmless or structure.declared_infected:
        return None
    message = (
        f"People who enter {', '.join(harmless)} are counted as cases, but never become infectious. If that is a "
        f"quarantine or a boost of immunity, list the compartments that are truly infected in {_INFECTED}."
    )
    return warning("never_infectious", message, "/model/infected", compartments=harmless, settings=[_INFECTED])
