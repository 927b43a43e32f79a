"""Composing one request from the arguments of a Python function, such as `epigas.rt("cases.csv", region="North")`.

The functions in `local.py` and the methods of `Client` both call `compose`, so they take the same arguments. The first
argument is a whole request, a bare scenario, or data (a path, a frame or a column of counts). Keywords add fields to
it. The outcome is the request as the HTTP API takes it, and a warning for each assumption that was made on the way.

A *bare scenario* is a model with its population and interventions, not wrapped in a request. An `Analysis` is the
record of one route, such as `rt`. A request's `read` holds the options for reading its files, such as `day_first`. The
HTTP API takes those with the upload, so they are taken out of the request here.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel

from epigas.advice import suggest
from epigas.analyses.analysis import Analysis
from epigas.analyses.registry import ANALYSES
from epigas.errors import InputError, Location, within
from epigas.requests.columns import dated_column, with_times
from epigas.requests.data import File, files_of, is_column_of_counts, is_dataset_id
from epigas.requests.scenarios import scenario_request
from epigas.requests.values import Fields, fields_of, to_plain
from epigas.schema.base import Notice, Tabular
from epigas.schema.datasets import Dataset, ReadOptions
from epigas.schema.notices import warning

# Makes a dataset from files and the options for reading them, and gives its id. A client does that by uploading them.
LoadDataset = Callable[[list[File], Fields], str]
_Result = TypeVar("_Result", bound=Tabular)

# Both are chosen by judgement. The default, in days, is about as for COVID-19, and a longer one would put Rt further
# from 1. The ratio gives an sd to a caller who gives only a mean.
_DEFAULT_GENERATION_TIME = {"mean": 5, "sd": 2.5}
_GENERATION_SD_OVER_MEAN = 0.5

_RUNS_UNUSED = warning(
    "runs_unused",
    'Each scenario was solved once, so `runs` had no effect. For random runs, give "method": {"kind": "auto"}.',
    "/runs",
)
_GENERATION_TIME = suggest("generation_time", written="generation time")
_GENERATION_TIME_ASSUMED = warning(
    "generation_time_assumed",
    "The time from one infection to the next was taken as 5 days, with an sd of 2.5, about as for COVID-19. "
    f"Whether Rt is above 1 does not depend on that, but how far does. Give your disease's own {_GENERATION_TIME}.",
    "/generation_time",
    **_DEFAULT_GENERATION_TIME,
    settings=[_GENERATION_TIME],
)


class ComposedRequest(NamedTuple):
    """A request as plain data, with warnings about what was assumed in composing it."""

    request: Fields
    assumptions: list[Notice]

    def attach_to(self, result: _Result) -> _Result:
        """Record the request on its result, for titles and plots, and add the assumptions to its warnings."""
        result._remember(self.request)
        getattr(result, "warnings", []).extend(self.assumptions)
        return result


class DataField(NamedTuple):
    """A field of a request that names data, by a dataset's id, a path or a frame."""

    location: Location  # in the whole request
    parent: Fields  # the object that has the field
    name: str

    @property
    def data(self) -> Any:
        return self.parent.get(self.name)

    def replace(self, data: Any) -> None:
        """Change the field in the request itself."""
        self.parent[self.name] = data


def compose(route: str, argument: Any, keywords: Mapping[str, Any], load_dataset: LoadDataset) -> ComposedRequest:
    """Build the request for a route from a function's first argument and its keywords.

    Each path or frame in it is passed to `load_dataset`, and replaced by the id which that returns.
    """
    analysis = ANALYSES[route]
    assumptions: list[Notice] = []
    request = _merge_arguments(analysis, argument, keywords, assumptions)
    # A `model` marks a scenario. `solve` has no field for one, because its whole request is the scenario.
    if "model" in request and route != "solve" and not analysis.scenario_field:
        expected = "counts" if analysis.takes_datasets else "no model"
        raise InputError("/model", f"{route} takes {expected}, not a scenario.")

    # These two routes are deterministic by default, which a caller who gives `runs` may not expect.
    runs_may_differ = any(request.get(name) is not None for name in ("method", "uncertain", "draws"))
    if route in ("comparisons", "sweeps") and "runs" in request and not runs_may_differ:
        assumptions.append(_RUNS_UNUSED)

    if not analysis.takes_datasets:
        return ComposedRequest(to_plain(request), assumptions)

    read_options = request.pop("read", None) or {}
    if not isinstance(read_options, Mapping):
        raise InputError("/read", 'Give the options for reading by name, as in {"day_first": true}.')
    request = to_plain(_with_times_of_all_counts(request, assumptions))
    datasets_loaded = _replace_data_by_ids(request, read_options, load_dataset)
    if read_options and not datasets_loaded:
        raise InputError("/read", "These options are for files and frames, and the request names none.")
    return ComposedRequest(request, assumptions)


def _merge_arguments(
    analysis: Analysis, argument: Any, keywords: Mapping[str, Any], assumptions: list[Notice]
) -> Fields:
    """One dict in the shape of the analysis's request. It may still hold arrays, frames and paths."""
    # A `Dataset` is a pydantic object too, but it stands for uploaded data and not for a request.
    if isinstance(argument, BaseModel) and not isinstance(argument, Dataset):
        argument = fields_of(argument)
    is_data = argument is not None and not isinstance(argument, Mapping)

    if analysis.takes_counts_alone:  # it works from data, with no scenario
        if is_data:
            request = _request_for_data(analysis, argument, dict(keywords), assumptions)
        else:
            request = {**(argument or {}), **keywords}
        if analysis.route == "forecasts":
            _expand_region(request)
        if analysis.route == "rt":
            # A request that the caller wrote out in full gets no default, just as over HTTP.
            _expand_generation_time(request, assumptions, may_assume=not isinstance(argument, Mapping))
        return request

    if is_data:
        expected = "a scenario or a request" if analysis.scenario_field else "a request"
        detail = f"Give {expected} as a dict, or as a class from epigas.schema, not a {type(argument).__name__}."
        raise InputError("", detail)
    if analysis.scenario_field:
        return scenario_request(analysis, argument or {}, keywords)
    return {**(argument or {}), **keywords}


def _request_for_data(analysis: Analysis, data: Any, keywords: Fields, assumptions: list[Notice]) -> Fields:
    """The request when the first argument is the data. Keywords such as `day_first` are moved into its `read`."""
    if "dataset" in keywords:
        raise InputError("/dataset", "The data are given twice. Give them once.")
    if is_column_of_counts(data):
        data = dated_column(data, keywords, assumptions, may_assume_daily=analysis.route == "rt")
    read_option_names = ReadOptions.model_fields.keys() - analysis.request.model_fields.keys()
    for name in keywords.keys() & read_option_names:
        read_options = keywords.get("read") or {}
        if isinstance(read_options, Mapping):  # anything else is refused later
            keywords["read"] = {**read_options, name: keywords.pop(name)}
    return {"dataset": data, **keywords}


def _expand_region(request: Fields) -> None:
    """Let a forecast take `region`, as the other analyses of counts do, in place of its list of `regions`."""
    if "region" in request and "regions" not in request:
        region = request.pop("region")
        request["regions"] = [region] if isinstance(region, str) else region


def _expand_generation_time(request: Fields, assumptions: list[Notice], *, may_assume: bool) -> None:
    """Take a bare number as the mean generation time. If there is none at all, assume one where that is allowed."""
    generation_time = to_plain(request.get("generation_time"))
    if type(generation_time) in (int, float):  # which leaves out bool
        request["generation_time"] = {"mean": generation_time, "sd": generation_time * _GENERATION_SD_OVER_MEAN}
    elif request.get("generation_time") is None and may_assume:
        request["generation_time"] = dict(_DEFAULT_GENERATION_TIME)
        assumptions.append(_GENERATION_TIME_ASSUMED)


def _with_times_of_all_counts(request: Fields, assumptions: list[Notice]) -> Any:
    """Take times from the index of each pandas series of counts, which is lost once the request is plain data."""
    if isinstance(request.get("observations"), list | tuple):
        observations = []
        for index, observation in enumerate(request["observations"]):
            with within("observations", index):
                observations.append(with_times(observation, assumptions, ("observations", index)))
        request = {**request, "observations": observations}
    return with_times(request, assumptions)


def data_fields(request: Fields) -> list[DataField]:
    """The fields in which a request names data: its own dataset, a table of densities, and a fit's observations."""
    candidates = [DataField(("dataset",), request, "dataset")]
    densities = request.get("densities")
    if isinstance(densities, dict):
        candidates.append(DataField(("densities", "dataset"), densities, "dataset"))
    observations = request.get("observations")
    if isinstance(observations, list):
        for index, observation in enumerate(observations):
            if isinstance(observation, dict):
                candidates.append(DataField(("observations", index, "dataset"), observation, "dataset"))
    if not isinstance(densities, dict):  # `densities` may also be the table's id, path or frame itself
        candidates.append(DataField(("densities",), request, "densities"))
    return [field for field in candidates if field.data is not None]


def _replace_data_by_ids(request: Fields, read_options: Mapping[str, Any], load_dataset: LoadDataset) -> int:
    """Load each path or frame, and put its id in the request. Returns how many datasets were loaded.

    Data that are named twice, as by two observations of a fit, are loaded once.
    """
    ids_by_files: dict[tuple[File, ...], str] = {}
    for field in data_fields(request):
        if isinstance(field.data, Dataset):
            field.replace(field.data.id)
        elif not is_dataset_id(field.data):
            with within(*field.location):
                files = tuple(files_of(field.data))
            if files not in ids_by_files:
                ids_by_files[files] = load_dataset(list(files), to_plain(read_options))
            field.replace(ids_by_files[files])
    return len(ids_by_files)
