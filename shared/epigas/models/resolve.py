"""Resolve a scenario: turn it from what the user wrote into a model, and a `System` that is ready to run.

Every analysis starts with `resolve`. It looks up the model, resolves the population and the interventions, calibrates
transmission to any r0 or doubling time, and gathers the warnings that can be given before anything is solved. The
system is plain data, so solvers need not know which model it came from.
"""

import datetime
from collections.abc import Collection

import numpy as np

from epigas.advice import mention, suggest
from epigas.errors import InputError, require_known
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.calibration import calibrated
from epigas.models.declarations import declaration_warnings
from epigas.models.registry import MODELS
from epigas.models.unit_warnings import unit_warnings
from epigas.schema.base import Notice
from epigas.schema.notices import pointing_at, warning
from epigas.schema.scenario import Scenario
from epigas.system.interventions import Intervention, Move, has_effect, resolve_interventions
from epigas.system.population import Population, fill_initial, resolve_population
from epigas.system.structure import Structure
from epigas.system.system import System

# Chosen by judgement. With more, their many combinations could hold up the API. Fewer would send more work to threads.
_MOST_QUICK_INTERVENTIONS = 4


def resolves_quickly(scenario: Scenario) -> bool:
    """Whether resolving it is sure to take well under a millisecond, so that the API may do so on its event loop."""
    if scenario.groups or scenario.country or getattr(scenario.model, "doubling_time", None):
        return False
    if len(scenario.interventions) > _MOST_QUICK_INTERVENTIONS:
        return False
    for intervention in scenario.interventions:
        if intervention.kind in ("season", "curve") or getattr(intervention, "repeat_every", None):
            return False
    return MODELS[scenario.model.kind].resolves_quickly


def resolve(scenario: Scenario, limits: Limits, whole: bool = False) -> tuple[Model, System]:
    """Give a scenario's model and system. `whole` is for stochastic runs, and rounds a country's groups to people."""
    model = MODELS[scenario.model.kind](scenario.model)
    if (scenario.groups or scenario.country) and not model.takes_groups:
        kinds = ", ".join(kind for kind, model_class in MODELS.items() if model_class.takes_groups)
        pointer = "/groups" if scenario.groups else "/country"
        raise InputError(pointer, f"{scenario.model.kind} cannot take groups. Give a population, or use: {kinds}.")
    population = resolve_population(fill_initial(scenario, model.structure), model.structure, whole)
    interventions = resolve_interventions(scenario, model.changeable, population)
    return assemble(scenario, model, population, interventions, limits)


def assemble(
    scenario: Scenario,
    model: Model,
    population: Population,
    interventions: list[Intervention],
    limits: Limits,
    kept: Collection[int] = (),
) -> tuple[Model, System]:
    """Finish resolving a scenario whose population and interventions are resolved, as sweeps do for each point.

    The model that is returned meets any r0 or doubling time. Interventions that have no effect are left out of the
    system, apart from those at the indices `kept`.
    """
    # R0 is defined before any intervention changes a rate. *Moves*, which take people from one compartment to another,
    # are kept in the calibration, since imported cases may be what lets a group be infected.
    moves: list[Intervention] = [intervention for intervention in interventions if isinstance(intervention, Move)]
    model = calibrated(model, population, lambda trial: _build_system(scenario, trial, population, moves, limits))
    return model, _build_system(scenario, model, population, interventions, limits, kept)


def _build_system(
    scenario: Scenario,
    model: Model,
    population: Population,
    interventions: list[Intervention],
    limits: Limits,
    kept: Collection[int] = (),
) -> System:
    pointer = "/groups" if scenario.groups else "/population"
    limits.check("max_population", population.total, pointer, "The population", "Use fewer people.")
    if scenario.start_date and scenario.duration > (datetime.date.max - scenario.start_date).days:
        raise InputError("/duration", "This runs past the year 9999. Shorten it, or leave out start_date.")

    warnings = _warnings(scenario, model.structure, population, interventions)
    effective_interventions = tuple(
        intervention
        for intervention in interventions
        if has_effect(intervention, scenario.duration) or intervention.index in kept
    )
    system = System(
        structure=model.structure,
        population=population,
        values=model.parameters(population),
        duration=float(scenario.duration),
        output_step=float(scenario.output_step),
        interventions=effective_interventions,
        start_date=scenario.start_date,
        outcomes=_checked_outcomes(scenario.outcomes, model.structure) if scenario.outcomes else (),
        infection_scale=model.infection_scale,
        warnings=tuple(warnings),
    )
    _ = system.table  # building this table of the transitions' rates checks every formula under every intervention
    return system


def _checked_outcomes(names: list[str], structure: Structure) -> tuple[str, ...]:
    """Check that each outcome names one of the model's series, and drop any repeats."""
    for index, name in enumerate(names):
        require_known(f"/outcomes/{index}", "series", name, structure.series)
    return tuple(dict.fromkeys(names))


def _warnings(
    scenario: Scenario, structure: Structure, population: Population, interventions: list[Intervention]
) -> list[Notice]:
    """Gather the warnings that need no solve."""
    warnings = unit_warnings(scenario, structure, population.total)
    warnings += declaration_warnings(structure)
    warnings += [pointing_at(_contacts_pointer(scenario), notice) for notice in population.warnings]
    possible_warnings = (
        _several_susceptible(structure, population),
        _contacts_unused(scenario, structure, population),
        _no_cases(scenario, structure, population, interventions),
        _intervention_too_late(scenario, interventions),
    )
    return warnings + [notice for notice in possible_warnings if notice is not None]


def _contacts_pointer(scenario: Scenario) -> str:
    """Where a scenario with groups gives their contacts."""
    if scenario.country:
        return "/country"
    return "/layers" if scenario.layers else "/contacts"


# Each of the following gives the warning whose code is its name, or None if that does not apply.


def _several_susceptible(structure: Structure, population: Population) -> Notice | None:
    # R0 is defined with everyone in the compartments of the never infected, which are `fully_susceptible`.
    others = sorted((population.present & structure.susceptible).difference(structure.fully_susceptible))
    if not others or structure.declared_susceptible:
        return None
    assumed = structure.fully_susceptible[0]
    r0 = mention("r0")
    susceptible = suggest("susceptible", lead="the model's")
    message = (
        f"{r0} is defined with everyone in {assumed}, but some people start in {', '.join(others)}, "
        "where they can be infected too. reproduction_number counts them all. If they were never infected or "
        f"vaccinated either, list all such compartments in {susceptible}."
    )
    pointer = "/model/susceptible"
    return warning(
        "several_susceptible", message, pointer, assumed=assumed, compartments=others, settings=[r0, susceptible]
    )


def _contacts_unused(scenario: Scenario, structure: Structure, population: Population) -> Notice | None:
    groups = len(population.names)
    if not groups or structure.uses_contacts or (population.contacts == np.eye(groups)).all():
        return None
    message = (
        "The contacts affect nothing, since the model has no infection and no formula with contacts(). To mix "
        "the groups, write contacts(I / N) in place of I / N."
    )
    return warning("contacts_unused", message, _contacts_pointer(scenario))


def _no_cases(
    scenario: Scenario, structure: Structure, population: Population, interventions: list[Intervention]
) -> Notice | None:
    moved_into = {intervention.target for intervention in interventions if isinstance(intervention, Move)}
    occupied = population.present | moved_into
    # `carriers` are the infectious compartments and those that lead to them, such as E. A model `seeds_itself` if cases
    # can arise without infection, as by arriving from elsewhere.
    if not structure.infectious or occupied & structure.carriers or structure.seeds_itself:
        return None
    message = "Nobody is infected, so nothing spreads. `initial` replaces the default first case: add cases to it."
    return warning("no_cases", message, "/groups" if scenario.groups else "/initial")


def _intervention_too_late(scenario: Scenario, interventions: list[Intervention]) -> Notice | None:
    indices = [intervention.index for intervention in interventions if intervention.start > scenario.duration]
    if not indices:
        return None
    pointer = "/interventions"
    if len(indices) == 1:
        has_start = hasattr(scenario.interventions[indices[0]], "start")
        pointer += f"/{indices[0]}/start" if has_start else f"/{indices[0]}"
    message = f"Intervention {', '.join(map(str, indices))} starts after the duration, so it has no effect."
    return warning("intervention_too_late", message, pointer, interventions=indices)
