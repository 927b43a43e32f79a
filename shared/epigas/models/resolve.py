"""From a scenario as it was written to its model and a system that is ready to run."""

import datetime
from collections.abc import Collection

import numpy as np

from epigas.advice import mention, suggest
from epigas.errors import InputError, require
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.calibration import calibrated
from epigas.models.declarations import declaration_warnings
from epigas.models.registry import MODELS
from epigas.models.unit_warnings import slip_warnings
from epigas.schema.base import Notice
from epigas.schema.notices import pointing_at, warning
from epigas.schema.scenario import Scenario
from epigas.system.interventions import Intervention, Move, has_effect, resolve_interventions
from epigas.system.population import Population, fill_initial, resolve_population
from epigas.system.structure import Structure
from epigas.system.system import System


def resolves_quickly(scenario: Scenario) -> bool:
    """Whether resolving it is sure to take well under a millisecond."""
    plain = not (scenario.groups or scenario.country or getattr(scenario.model, "doubling_time", None))
    few = len(scenario.interventions) < 5 and not any(
        each.kind in ("season", "curve") or getattr(each, "repeat_every", None) for each in scenario.interventions
    )
    return plain and few and MODELS[scenario.model.kind].resolves_quickly


def resolve(scenario: Scenario, limits: Limits, whole: bool = False) -> tuple[Model, System]:
    """A scenario's model and system. `whole` is for stochastic runs, and rounds a country's groups to whole people."""
    model = MODELS[scenario.model.kind](scenario.model)
    if (scenario.groups or scenario.country) and not model.takes_groups:
        able = ", ".join(kind for kind, each in MODELS.items() if each.takes_groups)
        pointer = "/groups" if scenario.groups else "/country"
        raise InputError(pointer, f"{scenario.model.kind} cannot take groups. Give a population, or use: {able}.")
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
    """The system of a scenario whose parts are resolved, and its model with any r0 or doubling time met.

    The interventions at the indices `kept` stay in it even if they have no effect.
    """
    imports: list[Intervention] = [each for each in interventions if isinstance(each, Move)]
    model = calibrated(model, population, lambda trial: _system(scenario, trial, population, imports, limits))
    return model, _system(scenario, model, population, interventions, limits, kept)


def _system(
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

    warnings = slip_warnings(scenario, model.structure, population.total)
    warnings += declaration_warnings(model.structure)
    warnings += [pointing_at(_contacts_pointer(scenario), notice) for notice in population.warnings]
    warnings += _population_warnings(scenario, model.structure, population, interventions)
    if late := [each.index for each in interventions if each.start > scenario.duration]:
        warnings.append(_too_late(scenario, late))
    system = System(
        structure=model.structure,
        population=population,
        values=model.parameters(population),
        duration=float(scenario.duration),
        output_step=float(scenario.output_step),
        interventions=tuple(
            each for each in interventions if has_effect(each, scenario.duration) or each.index in kept
        ),
        start_date=scenario.start_date,
        outcomes=_outcomes(scenario.outcomes, model.structure) if scenario.outcomes else (),
        infection_scale=model.infection_scale,
        warnings=tuple(warnings),
    )
    _ = system.table  # building it checks every formula under every change
    return system


def _outcomes(names: list[str], structure: Structure) -> tuple[str, ...]:
    for place, name in enumerate(names):
        require(f"/outcomes/{place}", "series", name, structure.series)
    return tuple(dict.fromkeys(names))


def _too_late(scenario: Scenario, indices: list[int]) -> Notice:
    """The warning that the interventions at these indices start after the end."""
    pointer = "/interventions"
    if len(indices) == 1:
        has_start = hasattr(scenario.interventions[indices[0]], "start")
        pointer += f"/{indices[0]}/start" if has_start else f"/{indices[0]}"
    message = f"Intervention {', '.join(map(str, indices))} starts after the duration, so it has no effect."
    return warning("intervention_too_late", message, pointer, interventions=indices)


def _contacts_pointer(scenario: Scenario) -> str:
    """Where a scenario with groups gives their contacts."""
    if scenario.country:
        return "/country"
    return "/layers" if scenario.layers else "/contacts"


def _population_warnings(
    scenario: Scenario, structure: Structure, population: Population, interventions: list[Intervention]
) -> list[Notice]:
    present, warnings = population.present, []
    others = sorted(present & structure.susceptible - {*structure.untouched})
    if others and not structure.declared_susceptible:
        r0, susceptible = mention("r0"), suggest("susceptible", lead="the model's")
        message = (
            f"{r0} is defined with everyone in {structure.untouched[0]}, but some people start in {', '.join(others)}, "
            "where they can be infected too. reproduction_number counts them all. If they were never infected or "
            f"vaccinated either, list all such compartments in {susceptible}."
        )
        warnings.append(
            warning(
                "several_susceptible",
                message,
                "/model/susceptible",
                assumed=structure.untouched[0],
                compartments=others,
                settings=[r0, susceptible],
            )
        )
    groups = len(population.names)
    if groups and not structure.uses_contacts and (population.contacts != np.eye(groups)).any():
        message = (
            "The contacts affect nothing, since the model has no infection and no formula with contacts(). To mix "
            "the groups, write contacts(I / N) in place of I / N."
        )
        warnings.append(warning("contacts_unused", message, _contacts_pointer(scenario)))
    entered = present | {each.target for each in interventions if isinstance(each, Move)}
    if structure.infectious and not entered & structure.carriers and not structure.seeds_itself:
        message = "Nobody is infected, so nothing spreads. `initial` replaces the default first case: add cases to it."
        warnings.append(warning("no_cases", message, "/groups" if scenario.groups else "/initial"))
    return warnings
