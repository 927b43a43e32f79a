"""Warnings that a user's own model seems to lack a declaration, without which its results would mislead.

epigas infers each compartment's role from the transitions. Where it cannot, the user must list which compartments are
`infected`, and which are `outside` the living population, such as the dead, vectors and reservoirs. `resolve.py` asks
for these warnings. Each function below gives the one whose code is its name, or None.

In a `Structure`, the *carriers* are the infectious compartments and those that lead to them, such as E and I. A `Flow`
is a transition whose whole rate the user writes as a formula, so only the declarations can say that it infects.
"""

import re
from functools import lru_cache

from epigas.advice import suggest
from epigas.schema.base import Notice
from epigas.schema.notices import warning
from epigas.system.structure import Structure
from epigas.system.transitions import Arrival, Flow

_NAMES_OF_THE_DEAD = re.compile(
    r"D(\d*|[a-z]|_\w+)"  # D, D2, Dh, D_old
    r"|.*(?i:dead|death|deceased|fatalit).*"
    r"|(.*_)?(?i:died)(_.*)?"  # as a whole word only, since "studied" holds it too
)
_INFECTED = suggest("infected", lead="the model's")
_OUTSIDE = suggest("outside", lead="the model's")


@lru_cache(maxsize=128)
def declaration_warnings(structure: Structure) -> list[Notice]:
    """Give all of these warnings. They are cached, since a sweep resolves the same structure many times."""
    checks = (_infected_missing, _infected_incomplete, _arrivals_are_cases, _dead_in_population, _never_infectious)
    notices = [check(structure) for check in checks]
    return [notice for notice in notices if notice is not None]


def _infected_missing(structure: Structure) -> Notice | None:
    if structure.infections or structure.declared_infected:
        return None
    message = (
        "Nothing says who is infected, so r0 and rt are null, the peak and the total are 0, and transmission scales "
        f"nothing. List the infected compartments in {_INFECTED}."
    )
    return warning("infected_missing", message, "/model/infected", settings=[_INFECTED])


def _infected_incomplete(structure: Structure) -> Notice | None:
    # `contagions` are the transitions out of uninfected compartments that infected ones drive.
    infecting_flows = [transition for transition in structure.contagions if isinstance(transition, Flow)]
    entered_carriers = {flow.target for flow in infecting_flows if flow.target} & structure.carriers
    missing = sorted((entered_carriers | structure.infectious) - structure.infected - structure.outside)
    if not infecting_flows or not missing:
        return None
    message = (
        f"People in {', '.join(missing)} carry the infection, but a flow into there is neither counted as a case nor "
        f"scaled by transmission. Add them to {_INFECTED}."
    )
    return warning("infected_incomplete", message, "/model/infected", compartments=missing, settings=[_INFECTED])


def _arrivals_are_cases(structure: Structure) -> Notice | None:
    # People do not multiply in proportion to other compartments, but a pathogen that is shed into water does. So an
    # infectious compartment that fills in that way is probably a reservoir. An arrival's `per` lists what drives it.
    infectious_people = structure.infectious - structure.outside
    counted = set()
    for transition, shedders in structure.shedding.items():
        if isinstance(transition, Arrival | Flow) and transition.target in infectious_people - shedders:
            counted.add(transition.target)
    for transition in structure.transitions:
        if isinstance(transition, Arrival) and transition.target in infectious_people:
            other_parents = set(transition.per) - {transition.target}
            if other_parents:
                counted.add(transition.target)
    if not counted:
        return None
    names = sorted(map(str, counted))
    message = (
        f"What arrives in {', '.join(names)} is counted as people, and as cases. If it is a reservoir such as water, "
        f"list it in {_OUTSIDE}."
    )
    return warning("arrivals_are_cases", message, "/model/outside", compartments=names, settings=[_OUTSIDE])


def _dead_in_population(structure: Structure) -> Notice | None:
    with_a_way_out = {transition.source for transition in structure.transitions}
    dead = [name for name in structure.living if name not in with_a_way_out and _NAMES_OF_THE_DEAD.fullmatch(name)]
    if not dead:
        return None
    message = f"{', '.join(dead)} seems to hold the dead, who still count in N. List it in {_OUTSIDE}."
    return warning("dead_in_population", message, "/model/outside", compartments=dead, settings=[_OUTSIDE])


def _never_infectious(structure: Structure) -> Notice | None:
    counted = [infection.target for infection in structure.infections if structure.is_case(infection, infection.target)]
    harmless = sorted({name for name in counted if not structure.becomes_infectious(name)})
    if not harmless or structure.declared_infected:
        return None
    message = (
        f"People who enter {', '.join(harmless)} are counted as cases, but never become infectious. If that is a "
        f"quarantine or a boost of immunity, list the compartments that are truly infected in {_INFECTED}."
    )
    return warning("never_infectious", message, "/model/infected", compartments=harmless, settings=[_INFECTED])
