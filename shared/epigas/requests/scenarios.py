"""Wrapping a bare scenario in a route's request, and setting a field on every scenario of a request."""

from collections.abc import Mapping
from typing import Any

from epigas.analyses.analysis import Analysis
from epigas.errors import InputError, within
from epigas.requests.values import Fields, plain
from epigas.schema.interventions import Move, MoveShare
from epigas.schema.parsing import parse
from epigas.schema.scenario import Scenario


def scenarios_in(request: Fields) -> list[Fields]:
    """Every scenario in a request, including the request itself if it is a bare scenario."""
    others = request.get("alternatives")
    found = [request if "model" in request else None, request.get("scenario"), request.get("baseline")]
    return [each for each in [*found, *(others.values() if isinstance(others, dict) else ())] if isinstance(each, dict)]


def require_alike(path: str, values: list[Any]) -> None:
    """Refuse to set a field on every scenario if they differ in it, since that would erase what is being compared."""
    if any(each != values[0] for each in values):
        raise InputError("", f"The scenarios differ in {path}, so it cannot be set for all. Give it in each of them.")


def around_scenario(route: Analysis, given: Mapping[str, Any], fields: Mapping[str, Any]) -> Fields:
    """The route's request, from either a request or a bare scenario, and from keywords.

    Keywords that are fields of a scenario are set on each of the request's scenarios. A comparison that is given one
    bare scenario and no alternatives compares it with itself without measures.
    """
    assert route.scenario_field
    own = {name: value for name, value in fields.items() if name in Scenario.model_fields}
    if not ({*given, *fields} - {*own}) & {"model", "scenario", "baseline"}:
        given, fields, own = {**given, **fields}, {}, {}  # the keywords are the scenario itself
    request = {**given, **{name: value for name, value in fields.items() if name not in own}}
    for name in request.keys() & {"scenario", "baseline", "alternatives"}:
        request[name] = plain(request[name])
    if route.scenario_field == "baseline" and isinstance(request.get("scenario"), dict) and "baseline" not in request:
        request = request.pop("scenario") | request
    scenarios = scenarios_in(request)
    for name, value in own.items():
        require_alike(name, [plain(each.get(name)) for each in scenarios])
        for each in scenarios:
            each[name] = value
    if "model" not in request or route.scenario_field in request:
        return request
    beside = {*route.request.model_fields, "read"}
    scenario = plain({name: value for name, value in request.items() if name not in beside})
    request = {route.scenario_field: scenario} | {name: request[name] for name in request if name in beside}
    if route.scenario_field == "baseline" and "alternatives" not in request:
        request |= {"baseline": _without_measures(scenario), "alternatives": {"with measures": scenario}}
    return request


def _without_measures(scenario: Any) -> Any:
    """The scenario without its control measures. Seasons, curves and imported cases are not measures, so they stay."""
    with within("baseline"):
        parsed = parse(Scenario, scenario)
    transitions = getattr(parsed.model, "transitions", ())
    infected = {"E", "I", *(getattr(parsed.model, "infected", None) or ())}
    infected |= {name for each in transitions if each.kind == "infection" for name in (each.target, *each.by)}
    stays = [
        each.kind in ("season", "curve")
        or (isinstance(each, Move | MoveShare) and each.target in infected and each.source not in infected)
        for each in parsed.interventions
    ]
    if all(stays):
        raise InputError("/alternatives", "The scenario has no measures to compare. Add some, or give alternatives.")
    return scenario | {
        "interventions": [each for each, kept in zip(scenario["interventions"], stays, strict=True) if kept]
    }
