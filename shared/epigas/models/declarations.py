"""Warnings that a model seems to lack a declaration, without which its figures would mislead."""

import re
from functools import lru_cache

from epigas.schema.base import Notice
from epigas.system.structure import Structure
from epigas.system.transitions import Arrival, Flow

_OF_THE_DEAD = re.compile(r"D(\d*|[a-z]|_\w+)|.*(?i:dead|death|deceased|fatalit).*|(.*_)?(?i:died)(_.*)?")


@lru_cache(maxsize=128)
def declaration_warnings(structure: Structure) -> list[Notice]:
    found = {
        "infected_missing": _infected_missing(structure),
        "infected_incomplete": _infected_incomplete(structure),
        "arrivals_are_cases": _arrivals_are_cases(structure),
        "dead_in_population": _dead_in_population(structure),
        "never_infectious": _never_infectious(structure),
    }
    return [Notice(code=code, message=message) for code, message in found.items() if message]


def _infected_missing(structure: Structure) -> str | None:
    if structure.infections or structure.declared_infected:
        return None
    return (
        "Nothing says who is infected, so r0 and rt are null, the peak and the total are 0, and transmission scales "
        "nothing. List the infected compartments in the model's `infected`."
    )


def _infected_incomplete(structure: Structure) -> str | None:
    entered = {each.target for each in structure.contagions if isinstance(each, Flow) and each.target}
    missing = sorted((entered & structure.carriers | structure.infectious) - structure.infected - structure.outside)
    if not missing or not any(isinstance(each, Flow) for each in structure.contagions):
        return None
    return (
        f"People in {', '.join(missing)} carry the infection, but a flow into there is neither counted as a case nor "
        "scaled by transmission. Add them to the model's `infected`."
    )


def _arrivals_are_cases(structure: Structure) -> str | None:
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
    return (
        f"What arrives in {', '.join(sorted(map(str, counted)))} is counted as people, and as cases. If it is a "
        "reservoir such as water, list it in the model's `outside`."
    )


def _dead_in_population(structure: Structure) -> str | None:
    left = {each.source for each in structure.transitions}
    dead = [name for name in structure.living if name not in left and _OF_THE_DEAD.fullmatch(name)]
    if not dead:
        return None
    return f"{', '.join(dead)} seems to hold the dead, who still count in N. List it in the model's `outside`."


def _never_infectious(structure: Structure) -> str | None:
    counted = [each.target for each in structure.infections if structure.is_case(each, each.target)]
    harmless = sorted({name for name in counted if not structure.becomes_infectious(name)})
    if not harmless or structure.declared_infected:
        return None
    return (
        f"People who enter {', '.join(harmless)} are counted as cases, but never become infectious. If that is a "
        "quarantine or a boost of immunity, list the compartments that are truly infected in the model's `infected`."
    )
