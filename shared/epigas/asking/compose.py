"""One request from a caller's arguments: a bare scenario or data, with further fields beside it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel

from epigas.asking.data import File, files_of, frame_of, has_dates, is_dataset_id, is_numbers
from epigas.asking.routes import ROUTES, Route
from epigas.asking.values import fields_of, plain
from epigas.errors import InputError, within
from epigas.schema.base import Notice, Tabular
from epigas.schema.datasets import Dataset
from epigas.schema.interventions import Move, MoveShare
from epigas.schema.parsing import parse
from epigas.schema.scenario import Scenario

Fields = dict[str, Any]
Load = Callable[[list[File], Fields], str]  # makes a dataset of files, with options for reading them, and gives its id
_Result = TypeVar("_Result", bound=Tabular)

USUAL_GENERATION_TIME = {"mean": 5, "sd": 2.5}
_ASSUMED = Notice(
    code="generation_time_assumed",
    message=(
        "The time from one infection to the next was taken as 5 days, with an sd of 2.5, about as for COVID-19. "
        "Whether Rt is above 1 does not depend on that, but how far does. Give your disease's own generation time."
    ),
)


class Composed(NamedTuple):
    request: Fields
    assumptions: list[Notice]

    def attach(self, result: _Result) -> _Result:
        """Tell a result what was asked, for its figures, and what was assumed."""
        result._remember(self.request)
        getattr(result, "warnings", []).extend(self.assumptions)
        return result


def compose(route_name: str, given: Any, fields: Mapping[str, Any], load: Load) -> Composed:
    route, assumptions = ROUTES[route_name], []
    request = fields_of(given) if isinstance(given, BaseModel) and not isinstance(given, Dataset) else given
    if request is None or isinstance(request, Mapping):
        request = {**(request or {}), **fields}
    elif route.takes_data and not route.scenario_at:
        request = _of_data(route_name, given, dict(fields))
        if route_name == "rt" and request.get("generation_time") is None:
            request["generation_time"], assumptions = USUAL_GENERATION_TIME, [_ASSUMED]
    else:
        what = "a scenario or a request" if route.scenario_at else "a request"
        raise InputError("", f"Give {what} as a dict, or as a class from epigas.schema, not a {type(given).__name__}.")
    if route_name == "forecasts" and "region" in request and "regions" not in request:
        region = request.pop("region")
        request["regions"] = None if region is None else [region]
    if route.scenario_at:
        request = _around_scenario(route, request)
    elif route_name != "solve" and "model" in request:
        raise InputError(
            "/model", f"{route_name} takes {'counts' if route.takes_data else 'no model'}, not a scenario."
        )
    if not route.takes_data:
        return Composed(plain(request), assumptions)
    options = request.pop("read", None) or {}
    if not isinstance(options, Mapping):
        raise InputError("/read", 'Give the options for reading by name, as in {"day_first": true}.')
    if isinstance(request.get("observations"), list | tuple):
        request["observations"] = [_with_index(each) for each in request["observations"]]
    request = plain(_with_index(request))
    if not _load_datasets(request, lambda files: load(files, plain(options))) and options:
        raise InputError("/read", "These options are for files and frames, and the request names none.")
    return Composed(request, assumptions)


def _of_data(route_name: str, data: Any, fields: Fields) -> Fields:
    if "dataset" in fields:
        raise InputError("/dataset", "The data are given twice. Give them once.")
    if is_numbers(data) and (fields.get("dates") is not None or not has_dates(data)):
        if fields.get("dates") is not None:
            data = frame_of(data, date=fields.pop("dates"))
        elif route_name == "rt":
            data = frame_of(data, day=range(len(data)))
        else:
            raise InputError("/dates", "A column of counts needs its dates. Give dates=, or the whole frame.")
    return {"dataset": data, **fields}


def _with_index(holder: Any) -> Any:
    """A pandas column of `values` gives its index as their dates, if they have no others."""
    if isinstance(holder, Mapping) and has_dates(holder.get("values")) and not holder.keys() & {"dates", "time"}:
        index = holder["values"].index
        return {**holder, "time" if index.dtype.kind in "iuf" else "dates": index}
    return holder


def _around_scenario(route: Route, request: Fields) -> Fields:
    assert route.scenario_at
    if route.scenario_at == "baseline" and "scenario" in request and "baseline" not in request:
        request["baseline"] = request.pop("scenario")
    if "model" in request and route.scenario_at not in request:
        beside = {*route.request.model_fields, "read"}
        scenario = {name: value for name, value in request.items() if name not in beside}
        request = {route.scenario_at: scenario} | {name: request[name] for name in request if name in beside}
    if route.scenario_at == "baseline" and "alternatives" not in request and "baseline" in request:
        acting = plain(request["baseline"])
        request |= {"baseline": _without_measures(acting), "alternatives": {"with measures": acting}}
    return request


def _without_measures(scenario: Any) -> Any:
    """Seasons, curves and imported cases are nobody's choice, so they stay."""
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


def data_places(request: Fields) -> list[tuple[tuple[str | int, ...], Fields, str]]:
    """Where a request may name data: each place's path, the object that holds it, and its key there."""
    observations = request.get("observations")
    holders: list[tuple[tuple[str | int, ...], Any]] = [((), request), (("densities",), request.get("densities"))]
    holders += (
        [(("observations", k), each) for k, each in enumerate(observations)] if isinstance(observations, list) else []
    )
    places = [((*path, "dataset"), each, "dataset") for path, each in holders if isinstance(each, dict)]
    if not isinstance(request.get("densities"), dict):
        places.append((("densities",), request, "densities"))
    return [each for each in places if each[1].get(each[2]) is not None]


def _load_datasets(request: Fields, load: Callable[[list[File]], str]) -> int:
    """Put an id in the place of each path or frame, and count them. Data that are named twice are read once."""
    ids: dict[object, str] = {}
    for path, holder, name in data_places(request):
        if isinstance(data := holder[name], Dataset):
            holder[name] = data.id
        elif not is_dataset_id(data):
            with within(*path):
                files = files_of(data)
            if (key := tuple(files)) not in ids:
                ids[key] = load(files)
            holder[name] = ids[key]
    return len(ids)
