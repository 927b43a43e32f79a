"""Observations that name a dataset are written out in full, so that a fit no longer needs the dataset."""

from collections.abc import Mapping

from pydantic import BaseModel

from epigas.advice import mention
from epigas.datasets.query.selection import Selection
from epigas.datasets.query.series import read_series
from epigas.datasets.table import Table, tables_of
from epigas.errors import InputError, within
from epigas.schema.base import Notice
from epigas.schema.fits import FitRequest, Observation
from epigas.schema.likelihoods import LikelihoodRequest
from epigas.schema.notices import is_among, repointed, warnings_within


class InlineFit(FitRequest):
    """A fit as it is stored for the workers."""

    notices: list[Notice] = []


class InlineLikelihood(LikelihoodRequest):
    """A likelihood request as it is stored for the workers."""

    notices: list[Notice] = []


def inline_datasets(request: FitRequest | LikelihoodRequest, datasets: Mapping[str, list[Table]]) -> BaseModel:
    observations: list[Observation] = []
    notices: list[Notice] = []
    for index, each in enumerate(request.observations):
        with within("observations", index):
            observations.append(each if each.dataset is None else _inline(index, each, request, datasets, notices))
    fields = {name: getattr(request, name) for name in request.model_fields_set}
    inline = InlineFit if isinstance(request, FitRequest) else InlineLikelihood
    return inline(**(fields | {"observations": observations, "notices": notices}))


def _inline(
    index: int,
    given: Observation,
    request: FitRequest | LikelihoodRequest,
    datasets: Mapping[str, list[Table]],
    notices: list[Notice],
) -> Observation:
    assert given.dataset is not None
    series = read_series(
        tables_of(datasets, given.dataset), given.measure, Selection.of(given, given.region, given.kind)
    )
    settled = ["date_is_guessed"] * bool(given.date_is)
    fresh = [each for each in series.warnings if not is_among(each, notices) and each.code not in settled]
    notices += warnings_within(("observations", index), repointed(fresh, {None: "/dataset"}))
    start = request.scenario.start_date
    if series.dates is not None and start is None:
        raise InputError("/dataset", f"Its dates begin on {series.dates[0]}. Give the scenario a start_date.")
    time = [float((day - start).days) for day in series.dates] if series.dates and start else series.time
    if time is None:
        raise InputError("/dataset", "This dataset has no dates. Give one with counts over time.")
    inside = [place for place, day in enumerate(time) if 0 <= day <= request.scenario.duration]
    if not inside or len(inside) > 100_000:
        span = f"from {series.dates[0]} to {series.dates[-1]}" if series.dates else f"from day {time[0]} to {time[-1]}"
        start_date, duration = mention("start_date"), mention("duration")
        detail = f"Its counts run {span}. Set {start_date} and {duration} to take 1 to 100,000 of them."
        moments = series.dates or time
        raise InputError("/dataset", detail, first=moments[0], last=moments[-1], settings=[start_date, duration])
    if max(abs(series.values[place] or 0) for place in inside) > 1e15:
        raise InputError("/measure", "Its values are too large to be counts of people. Give another measure.")
    own = given.model_dump(exclude={"dataset", "measure", "region", "where", "sum_over"}, exclude_none=True)
    defaults = {"kind": series.kind, "period": series.period_days or series.period, "date_is": series.date_is}
    return Observation.model_validate(
        defaults
        | own
        | {"time": [time[place] for place in inside], "values": [series.values[place] for place in inside]}
    )
