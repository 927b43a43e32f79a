"""From a scenario as it was written to one that is ready to run."""

import datetime
from dataclasses import replace

from epigas.errors import InputError
from epigas.limits import Limits
from epigas.models.compartments import CompartmentsModel
from epigas.models.decaying import DecayingModel
from epigas.models.generations import nominal_r0
from epigas.models.ideal_gas import IdealGasModel
from epigas.models.measures import Measure, Move, has_effect, resolve_measures
from epigas.models.model import Model, People, tidy
from epigas.models.people import contact_warnings, fill_initial, resolve_people
from epigas.models.repeat_contact import RepeatContactModel
from epigas.models.rgb import RgbModel
from epigas.models.saturating import SaturatingModel
from epigas.models.schedule import count_outputs
from epigas.models.seir import SeirModel
from epigas.models.setup import Setup
from epigas.models.sir import SirModel
from epigas.models.structure import Structure
from epigas.schema.base import Notice
from epigas.schema.scenario import Scenario

MODELS: dict[str, type[Model]] = {
    "sir": SirModel,
    "ideal_gas": IdealGasModel,
    "saturating": SaturatingModel,
    "rgb": RgbModel,
    "repeat_contact": RepeatContactModel,
    "decaying": DecayingModel,
    "seir": SeirModel,
    "compartments": CompartmentsModel,
}


def resolve(scenario: Scenario, limits: Limits) -> Setup:
    model = MODELS[scenario.model.kind](scenario.model)
    if scenario.groups and not model.takes_groups:
        able = ", ".join(kind for kind, each in MODELS.items() if each.takes_groups)
        raise InputError("/groups", f"{scenario.model.kind} cannot take groups. Give a population, or use: {able}.")
    people = resolve_people(fill_initial(scenario, model.structure), model.structure)
    pointer = "/groups" if scenario.groups else "/population"
    limits.check("max_population", people.total, pointer, "The population", "Use fewer people.")
    if scenario.start_date and scenario.duration > (datetime.date.max - scenario.start_date).days:
        raise InputError("/duration", "This runs past the year 9999. Shorten it, or leave out start_date.")

    measures = resolve_measures(scenario, model, people.names)
    warnings = contact_warnings(people) + _start_warnings(model.structure, people, measures)
    if late := [str(each.index) for each in measures if each.start > scenario.duration]:
        message = f"Intervention {', '.join(late)} starts after the duration, so it has no effect."
        warnings.append(Notice(code="intervention_too_late", message=message))
    setup = Setup(
        model=model,
        people=people,
        values=model.parameters(people),
        duration=float(scenario.duration),
        output_step=float(scenario.output_step),
        measures=tuple(each for each in measures if has_effect(each, scenario.duration)),
        start_date=scenario.start_date,
        warnings=tuple(warnings),
    )
    if scenario.model.kind == "compartments" and scenario.model.r0 is not None:
        setup = replace(setup, infection_scale=_scale_for(scenario.model.r0, setup))
    _ = setup.table  # building it checks every formula under every change
    return setup


def _start_warnings(structure: Structure, people: People, measures: list[Measure]) -> list[Notice]:
    present = {name for name, counts in people.initial.items() if counts.any()}
    warnings = []
    if others := sorted(present & structure.susceptible - {structure.untouched}):
        message = (
            f"r0 is defined with everyone in {structure.untouched}, but some people start in {', '.join(others)}, "
            "where they can be infected too. reproduction_number counts them all."
        )
        warnings.append(Notice(code="several_susceptible", message=message))
    entered = present | {each.target for each in measures if isinstance(each, Move)}
    if structure.infections and not entered & structure.carriers and not structure.seeds_itself:
        message = "Nobody is infected, so nothing spreads. `initial` replaces the default first case: add cases to it."
        warnings.append(Notice(code="no_cases", message=message))
    return warnings


def _scale_for(r0: float, setup: Setup) -> float:
    present = nominal_r0(setup)
    if not present or nominal_r0(replace(setup, infection_scale=0.0)):
        raise InputError(
            "/model/r0",
            "r0 cannot be met by scaling the infection rates: as given they make it 0 or infinite, or cases also "
            "arise by arrival. Check that the first compartment can be infected and that cases recover.",
        )
    return tidy(r0 / present)


def count_cells(setup: Setup) -> int:
    """The numbers in one run's output: stages and tallies, by group and in total, at each time."""
    layout = setup.layout
    columns = (layout.recorded // layout.groups + 2) * (layout.groups + bool(setup.people.names))
    return count_outputs(setup.duration, setup.output_step) * columns


def check_cells(setup: Setup, limits: Limits, name: str = "max_output_cells", copies: int = 1) -> None:
    what = "Output times × series × groups"
    limits.check(name, count_cells(setup) * copies, "/output_step", what, "Raise output_step or shorten duration.")
