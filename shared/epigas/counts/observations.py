"""Replaces a fit's references to uploaded datasets by the counts themselves.

An observation is one series of counts to which a model is fitted. It may name a dataset, a measure in it (such as cases
or deaths) and a region. Before its job is stored, that series is written into the request as times and values. The
workers then need no dataset, and deleting one cannot affect a job.
"""

from collections.abc import Mapping, Sequence

from pydantic import BaseModel

from epigas.advice import mention
from epigas.datasets.query.selection import Selection
from epigas.datasets.query.series import read_series
from epigas.datasets.table import Table, tables_of
from epigas.errors import InputError, within
from epigas.schema.base import LARGEST_NUMBER, Notice
from epigas.schema.datasets import Series
from epigas.schema.fits import FitRequest, Observation
from epigas.schema.likelihoods import LikelihoodRequest
from epigas.schema.notices import is_among, repointed, warnings_within
from epigas.schema.scenario import Scenario

# This and LARGEST_NUMBER are the schema's limits on an observation that is written out. They are checked here, so that
# the error can point at the dataset.
_MOST_VALUES = 100_000

_FIELDS_THAT_SELECT_A_SERIES = {"dataset", "measure", "region", "where", "sum_over"}


class InlineFit(FitRequest):
    """A fit as it is stored for the workers."""

    notices: list[Notice] = []  # the warnings from reading its datasets, which go into the result


class InlineLikelihood(LikelihoodRequest):
    """A likelihood request as it is stored for the workers."""

    notices: list[Notice] = []


def inline_datasets(request: FitRequest | LikelihoodRequest, datasets: Mapping[str, list[Table]]) -> BaseModel:
    """The request to store, with every observation written out. `datasets` has those that it names, by id."""
    observations = list(request.observations)
    notices: list[Notice] = []
    for index, observation in enumerate(request.observations):
        if observation.dataset is None:
            continue
        with within("observations", index):
            selection = Selection.of(observation, observation.region, observation.kind)
            series = read_series(tables_of(datasets, observation.dataset), observation.measure, selection)
            observations[index] = _with_counts(observation, series, request.scenario)
        new_warnings = [notice for notice in _warnings_of(series, observation) if not is_among(notice, notices)]
        # A warning that names no field of the request is pointed at this observation's `dataset`.
        notices += warnings_within(("observations", index), repointed(new_warnings, {None: "/dataset"}))
    fields = {name: getattr(request, name) for name in request.model_fields_set}
    stored_class = InlineFit if isinstance(request, FitRequest) else InlineLikelihood
    return stored_class(**(fields | {"observations": observations, "notices": notices}))


def _warnings_of(series: Series, observation: Observation) -> list[Notice]:
    """A series' warnings, less `date_is_guessed` if the observation says whether dates start or end their periods."""
    if observation.date_is:
        return [notice for notice in series.warnings if notice.code != "date_is_guessed"]
    return series.warnings


def _with_counts(observation: Observation, series: Series, scenario: Scenario) -> Observation:
    """The observation with the counts that lie within the scenario's time. Its own fields override the series'."""
    times = _days_from_start(series, scenario)
    inside = [index for index, day in enumerate(times) if 0 <= day <= scenario.duration]
    if not 1 <= len(inside) <= _MOST_VALUES:
        raise _wrong_span_error(series, times)
    values = [series.values[index] for index in inside]
    if max(abs(value or 0) for value in values) > LARGEST_NUMBER:
        raise InputError("/measure", "Its values are too large to be counts of people. Give another measure.")
    from_series = {"kind": series.kind, "period": series.period_days or series.period, "date_is": series.date_is}
    from_request = observation.model_dump(exclude=_FIELDS_THAT_SELECT_A_SERIES, exclude_none=True)
    counts = {"time": [times[index] for index in inside], "values": values}
    return Observation.model_validate(from_series | from_request | counts)


def _days_from_start(series: Series, scenario: Scenario) -> Sequence[float]:
    """The time of each count, in days from the scenario's start. Numbered days are taken to be that already."""
    start = scenario.start_date
    if series.dates is not None and start is None:
        raise InputError("/dataset", f"Its dates begin on {series.dates[0]}. Give the scenario a start_date.")
    if series.dates and start:
        return [float((date - start).days) for date in series.dates]
    if series.time is None:
        raise InputError("/dataset", "This dataset has no dates. Give one with counts over time.")
    return series.time


def _wrong_span_error(series: Series, times: Sequence[float]) -> InputError:
    moments = series.dates or times
    first = moments[0]
    last = moments[-1]
    span = f"from {first} to {last}" if series.dates else f"from day {first} to {last}"
    start_date = mention("start_date")
    duration = mention("duration")
    detail = f"Its counts run {span}. Set {start_date} and {duration} to take 1 to {_MOST_VALUES:,} of them."
    return InputError("/dataset", detail, first=first, last=last, settings=[start_date, duration])
