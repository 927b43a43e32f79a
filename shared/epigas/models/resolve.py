"""From a scenario as it was written to its model and a system that is ready to run."""

import datetime
from dataclasses import replace

from epigas.errors import InputError
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.models.doubling import with_doubling_time
from epigas.models.registry import MODELS
from epigas.schema.base import Notice
from epigas.schema.scenario import Scenario
from epigas.system.interventions import Intervention, Move, has_effect, resolve_interventions
from epigas.system.population import Population, fill_initial, resolve_population
from epigas.system.structure import Structure
from epigas.system.system import System


def resolves_quickly(scenario: Scenario) -> bool:
    """Whether resolving it is sure to take well under a millisecond."""
    plain = not (scenario.groups or scenario.country or getattr(scenario.model, "doubling_time", None))
    return plain and MODELS[scenario.model.kind].resolves_quickly and len(scenario.interventions) < 5


def resolve(scenario: Scenario, limits: Limits, whole: bool = False) -> tuple[Model, System]:
    """`whole` is for stochastic runs, and rounds a country's people."""
    model = MODELS[scenario.model.kind](scenario.model)
    if (scenario.groups or scenario.country) and not model.takes_groups:
        able = ", ".join(kind for kind, each in MODELS.items() if each.takes_groups)
        pointer = "/groups" if scenario.groups else "/country"
        raise InputError(pointer, f"{scenario.model.kind} cannot take groups. Give a population, or use: {able}.")
    population = resolve_population(fill_initial(scenario, model.structure), model.structure, whole)
    interventions = resolve_interventions(scenario, model.changeable, population)
    return assemble(scenario, model, population, interventions, limits)


def assemble(
    scenario: Scenario, model: Model, population: Population, interventions: list[Intervention], limits: Limits
) -> tuple[Model, System]:
    """The system of a scenario whose parts are resolved, and its model with any doubling time met."""
    if getattr(model.spec, "doubling_time", None):
        imports: list[Intervention] = [each for each in interventions if isinstance(each, Move)]
        model = with_doubling_time(model, lambda trial: _system(scenario, trial, population, imports, limits))
    return model, _system(scenario, model, population, interventions, limits)


def _system(
    scenario: Scenario, model: Model, population: Population, interventions: list[Intervention], limits: Limits
) -> System:
    pointer = "/groups" if scenario.groups else "/population"
    limits.check("max_population", population.total, pointer, "The population", "Use fewer people.")
    if scenario.start_date and scenario.duration > (datetime.date.max - scenario.start_date).days:
        raise InputError("/duration", "This runs past the year 9999. Shorten it, or leave out start_date.")

    warnings = population.warnings + _start_warnings(model.structure, population, interventions)
    if late := [str(each.index) for each in interventions if each.start > scenario.duration]:
        message = f"Intervention {', '.join(late)} starts after the duration, so it has no effect."
        warnings.append(Notice(code="intervention_too_late", message=message))
    system = System(
        structure=model.structure,
        population=population,
        values=model.parameters(population),
        duration=float(scenario.duration),
        output_step=float(scenario.output_step),
        interventions=tuple(each for each in interventions if has_effect(each, scenario.duration)),
        start_date=scenario.start_date,
        warnings=tuple(warnings),
    )
    if (scale := model.infection_scale(system)) != 1:
        system = replace(system, infection_scale=scale)
    _ = system.table  # building it checks every formula under every change
    return system


def _start_warnings(structure: Structure, population: Population, interventions: list[Intervention]) -> list[Notice]:
    present, warnings = population.present, []
    if others := sorted(present & structure.susceptible - {structure.untouched}):
        message = (
            f"r0 is defined with everyone in {structure.untouched}, but some people start in {', '.join(others)}, "
            "where they can be infected too. reproduction_number counts them all."
        )
        warnings.append(Notice(code="several_susceptible", message=message))
    entered = present | {each.target for each in interventions if isinstance(each, Move)}
    if structure.infections and not entered & structure.carriers and not structure.seeds_itself:
        message = "Nobody is infected, so nothing spreads. `initial` replaces the default first case: add cases to it."
        warnings.append(Notice(code="no_cases", message=message))
    return warnings
