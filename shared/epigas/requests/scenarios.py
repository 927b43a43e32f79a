"""Wrapping a bare scenario in a route's request, and setting a field on every scenario of a request.

Over HTTP a simulation is `{"scenario": {...}, "runs": 100}`. A Python caller may write `simulate(scenario, runs=100,
duration=60)` instead, with a *bare* scenario, and with keywords of which some belong to the request and some to the
scenario. This module sorts them out for `compose`. The command line's `--set` uses it too.

A *scenario* is a model with its population and interventions. An analysis's `scenario_field` is the field of its
request that takes one: `baseline` for a comparison, and otherwise `scenario`.
"""

from collections.abc import Mapping
from typing import Any

from epigas.analyses.analysis import Analysis
from epigas.errors import InputError, within
from epigas.requests.values import Fields, to_plain
from epigas.schema.interventions import AnyIntervention, Move, MoveShare
from epigas.schema.models import ModelSpec
from epigas.schema.parsing import parse
from epigas.schema.scenario import Scenario


def scenarios_in(request: Fields) -> list[Fields]:
    """Every scenario in a request, including the request itself if it is a bare scenario."""
    candidates: list[Any] = [request] if "model" in request else []
    candidates += [request.get("scenario"), request.get("baseline")]
    alternatives = request.get("alternatives")
    if isinstance(alternatives, dict):
        candidates += alternatives.values()
    return [candidate for candidate in candidates if isinstance(candidate, dict)]


def require_alike(path: str, values: list[Any]) -> None:
    """Refuse to set a field on every scenario if they differ in it, since that would erase what is being compared."""
    if any(value != values[0] for value in values):
        raise InputError("", f"The scenarios differ in {path}, so it cannot be set for all. Give it in each of them.")


def scenario_request(analysis: Analysis, argument: Mapping[str, Any], keywords: Mapping[str, Any]) -> Fields:
    """The request for an analysis of scenarios, from an `argument` that is a request or a bare scenario.

    Keywords that are fields of a scenario are set on each of the request's scenarios. If a comparison is given one
    bare scenario and no alternatives, its baseline is that same scenario with the control measures taken out.
    """
    assert analysis.scenario_field
    is_comparison = analysis.scenario_field == "baseline"
    request, overrides = _split_off_overrides(argument, keywords)
    # Converting also copies, so the overrides leave the caller's own scenarios as they were.
    for name in request.keys() & {"scenario", "baseline", "alternatives"}:
        request[name] = to_plain(request[name])
    if is_comparison and isinstance(request.get("scenario"), dict) and "baseline" not in request:
        # A comparison has no field called `scenario`, so this one is treated as a bare scenario.
        bare_scenario = request.pop("scenario")
        request = bare_scenario | request
    _set_on_all(scenarios_in(request), overrides)

    is_bare = "model" in request and analysis.scenario_field not in request
    if not is_bare:
        return request
    request_fields = {*analysis.request.model_fields, "read"}  # `read` has the options for reading a fit's files
    scenario = to_plain({name: value for name, value in request.items() if name not in request_fields})
    wrapped = {analysis.scenario_field: scenario}
    wrapped |= {name: value for name, value in request.items() if name in request_fields}
    if is_comparison and "alternatives" not in wrapped:
        wrapped["baseline"] = _without_measures(scenario)
        wrapped["alternatives"] = {"with measures": scenario}
    return wrapped


def _split_off_overrides(argument: Mapping[str, Any], keywords: Mapping[str, Any]) -> tuple[Fields, Fields]:
    """Merge the keywords into the argument. Returns that, and the keywords that must instead override its scenarios."""
    overrides = {name: value for name, value in keywords.items() if name in Scenario.model_fields}
    other_names = {*argument, *keywords} - overrides.keys()
    if not other_names & {"model", "scenario", "baseline"}:
        return {**argument, **keywords}, {}  # there is nothing to override: the keywords are the scenario itself
    request_keywords = {name: value for name, value in keywords.items() if name not in overrides}
    return {**argument, **request_keywords}, overrides


def _set_on_all(scenarios: list[Fields], overrides: Fields) -> None:
    for name, value in overrides.items():
        require_alike(name, [to_plain(scenario.get(name)) for scenario in scenarios])
        for scenario in scenarios:
            scenario[name] = value


def _without_measures(scenario: Any) -> Any:
    """The scenario without its control measures, as the counterfactual of a comparison."""
    with within("baseline"):
        parsed = parse(Scenario, scenario)
    infected = _infected_compartments(parsed.model)
    is_measure = [_is_control_measure(intervention, infected) for intervention in parsed.interventions]
    if not any(is_measure):
        raise InputError("/alternatives", "The scenario has no measures to compare. Add some, or give alternatives.")
    kept = [written for written, dropped in zip(scenario["interventions"], is_measure, strict=True) if not dropped]
    return scenario | {"interventions": kept}


def _is_control_measure(intervention: AnyIntervention, infected: set[str]) -> bool:
    """Whether an intervention is a control measure, rather than something that would happen anyway.

    The latter are seasonal forcing, a `curve` (a given course of a parameter, such as mobility) and imported cases,
    which are written as a move of people from an uninfected compartment to an infected one.
    """
    if isinstance(intervention, Move | MoveShare):
        imports_cases = intervention.target in infected and intervention.source not in infected
        return not imports_cases
    return intervention.kind not in ("season", "curve")


def _infected_compartments(model: ModelSpec) -> set[str]:
    """The compartments that hold infected people, as far as the request shows without its model being built."""
    infected = {"E", "I"}  # those of the built-in models
    infected.update(getattr(model, "infected", None) or ())
    for transition in getattr(model, "transitions", ()):
        if transition.kind == "infection":
            infected.add(transition.target)
            infected.update(transition.by)  # the infectious compartments
    return infected
