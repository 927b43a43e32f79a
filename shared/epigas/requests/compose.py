"""One request from a caller's arguments: a bare scenario or data, with further fields beside it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel

from epigas.advice import suggest
from epigas.analyses.registry import ANALYSES
from epigas.errors import InputError, within
from epigas.requests.columns import dated_column, with_times
from epigas.requests.data import File, files_of, is_dataset_id, is_numbers
from epigas.requests.scenarios import around_scenario
from epigas.requests.values import Fields, fields_of, plain
from epigas.schema.base import Notice, Tabular
from epigas.schema.datasets import Dataset, ReadOptions
from epigas.schema.notices import warning

Load = Callable[[list[File], Fields], str]  # makes a dataset of files, with options for reading them, and gives its id
_Result = TypeVar("_Result", bound=Tabular)

_RUNS_UNUSED = warning(
    "runs_unused",
    'Each scenario was solved once, so `runs` had no effect. For random runs, give "method": {"kind": "auto"}.',
    "/runs",
)
_GENERATION_TIME = suggest("generation_time", written="generation time")
_ASSUMED = warning(
    "generation_time_assumed",
    "The time from one infection to the next was taken as 5 days, with an sd of 2.5, about as for COVID-19. "
    f"Whether Rt is above 1 does not depend on that, but how far does. Give your disease's own {_GENERATION_TIME}.",
    "/generation_time",
    mean=5,
    sd=2.5,
    settings=[_GENERATION_TIME],
)


class Composed(NamedTuple):
    request: Fields
    assumptions: list[Notice]

    def attach(self, result: _Result) -> _Result:
        """Record the request on its result, for titles and plots, and add the assumptions to its warnings."""
        result._remember(self.request)
        getattr(result, "warnings", []).extend(self.assumptions)
        return result


def compose(route_name: str, given: Any, fields: Mapping[str, Any], load: Load) -> Composed:
    """Build the request for a route from a function's first argument (`given`) and its keywords (`fields`).

    Each path or frame in it is passed to `load`, and replaced by the dataset id which that returns.
    """
    route, assumptions = ANALYSES[route_name], list[Notice]()
    if isinstance(given, BaseModel) and not isinstance(given, Dataset):
        given = fields_of(given)
    is_request = given is None or isinstance(given, Mapping)
    if route.takes_counts_alone:
        request = {**(given or {}), **fields} if is_request else _of_data(route_name, given, dict(fields), assumptions)
        _complete_counts(route_name, request, isinstance(given, Mapping), assumptions)
    elif not is_request:
        what = "a scenario or a request" if route.scenario_field else "a request"
        raise InputError("", f"Give {what} as a dict, or as a class from epigas.schema, not a {type(given).__name__}.")
    elif route.scenario_field:
        request = around_scenario(route, given or {}, fields)
    else:
        request = {**(given or {}), **fields}
    if "model" in request and route_name != "solve" and not route.scenario_field:
        raise InputError(
            "/model", f"{route_name} takes {'counts' if route.takes_datasets else 'no model'}, not a scenario."
        )
    varies = any(request.get(name) is not None for name in ("method", "uncertain", "draws"))
    if route_name in ("comparisons", "sweeps") and "runs" in request and not varies:
        assumptions.append(_RUNS_UNUSED)
    if not route.takes_datasets:
        return Composed(plain(request), assumptions)

    options = request.pop("read", None) or {}
    if not isinstance(options, Mapping):
        raise InputError("/read", 'Give the options for reading by name, as in {"day_first": true}.')
    if isinstance(request.get("observations"), list | tuple):
        request["observations"] = list(request["observations"])
        for place, each in enumerate(request["observations"]):
            with within("observations", place):
                request["observations"][place] = with_times(each, assumptions, ("observations", place))
    request = plain(with_times(request, assumptions))
    if not _load_datasets(request, lambda files: load(files, plain(options))) and options:
        raise InputError("/read", "These options are for files and frames, and the request names none.")
    return Composed(request, assumptions)


def _of_data(route_name: str, data: Any, fields: Fields, assumptions: list[Notice]) -> Fields:
    if "dataset" in fields:
        raise InputError("/dataset", "The data are given twice. Give them once.")
    if is_numbers(data):
        data = dated_column(data, fields, route_name == "rt", assumptions)
    for name in fields.keys() & ReadOptions.model_fields.keys() - ANALYSES[route_name].request.model_fields.keys():
        if isinstance(options := fields.get("read") or {}, Mapping):  # or it is refused later
            fields["read"] = {**options, name: fields.pop(name)}
    return {"dataset": data, **fields}


def _complete_counts(route_name: str, request: Fields, is_written: bool, assumptions: list[Notice]) -> None:
    """Expand the shorthands of the routes that take counts alone, and assume a generation time if Rt lacks one.

    A request that the caller wrote out as a mapping (`is_written`) gets no assumption, just as over HTTP.
    """
    if route_name == "forecasts" and "region" in request and "regions" not in request:
        region = request.pop("region")
        request["regions"] = [region] if isinstance(region, str) else region
    if route_name == "rt" and type(mean := plain(request.get("generation_time"))) in (int, float):
        request["generation_time"] = {"mean": mean, "sd": mean / 2}
    elif route_name == "rt" and request.get("generation_time") is None and not is_written:
        request["generation_time"] = {"mean": 5, "sd": 2.5}
        assumptions.append(_ASSUMED)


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
