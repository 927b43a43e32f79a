"""`Client`, which asks a running service over HTTP, and returns the same results as the functions of `local.py`.

A quick analysis is answered in one exchange. A long one is a *job*: the client submits it, and then polls until it has
ended. `requests/compose.py` makes a request from a method's arguments, and `transport.py` sends it, with retries.
"""

import os
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any, Self, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel

from epigas import schema
from epigas.analyses.registry import ANALYSES, JOBS
from epigas.errors import ApiError, InputError
from epigas.requests.compose import ComposedRequest, LoadDataset, compose
from epigas.requests.data import Data, File, file_of
from epigas.requests.values import to_plain
from epigas.schema.base import LENIENT, OnProgress, Plain, Tabular
from epigas.schema.catalogue import Catalogue, WarningCatalogue
from epigas.schema.countries import CountryData, CountryList
from epigas.schema.datasets import Dataset, DatasetList, Series
from epigas.schema.jobs import UNFINISHED, JobList, JobSummary
from epigas.schema.problem import as_error, invalid_request_problem, problem
from epigas.transport import TRANSIENT_STATUSES, Transport, json_body, parse_response

_Answer = TypeVar("_Answer", bound=BaseModel)
_Result = TypeVar("_Result", bound=Tabular)

_IDEMPOTENCY_HEADER = "Idempotency-Key"  # the service treats two requests with the same value as one

# The service holds a poll open until the job ends, or for this long. All three times were chosen by judgement.
_LONG_POLL_SECONDS = 20.0  # few requests, yet short enough that a proxy is unlikely to cut one off
_PROGRESS_POLL_SECONDS = 0.25  # often enough for a progress bar to move smoothly
_OUTAGE_PAUSE_SECONDS = 1  # between polls while the service is down


class Client:
    """Talks to the service at `url`, with `key` if it needs one.

    They default to EPIGAS_URL (else http://127.0.0.1:8000) and EPIGAS_KEY. A request that meets a broken
    connection, a 429, 502, 503 or 504 is tried up to `retries` more times, which never starts a job twice. While it
    waits for a job, it sits out an outage of up to `outage` seconds, unless `retries` is 0.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        key: str | None = None,
        timeout: float = 120,
        retries: int = 6,
        outage: float = 900,
    ) -> None:
        url = url or os.environ.get("EPIGAS_URL") or "http://127.0.0.1:8000"
        key = key or os.environ.get("EPIGAS_KEY")
        self._transport = Transport(url, key, timeout, retries)
        self._long_poll_seconds = min(_LONG_POLL_SECONDS, timeout / 2)  # so that a poll ends well before its timeout
        self._outage_seconds = outage if retries else 0.0

    def close(self) -> None:
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def models(self) -> Catalogue:
        """Each model's parameters, methods and an example."""
        return self._get(Catalogue, "/v1/models")

    def warnings(self) -> WarningCatalogue:
        """Each code that a warning may have, with its meaning, its remedy and the keys of its details."""
        return self._get(WarningCatalogue, "/v1/warnings")

    def countries(self) -> CountryList:
        """The countries that a scenario may name."""
        return self._get(CountryList, "/v1/countries")

    def country(self, name: str, ages: Sequence[int] | None = None, year: int | None = None) -> CountryData:
        """A country's age groups and contacts. `ages` has the first age of each group."""
        first_ages = None if ages is None else ",".join(map(str, ages))
        query = _without_none({"ages": first_ages, "year": year})
        return self._get(CountryData, f"/v1/countries/{quote(name, safe='')}", params=query)

    def solve(self, scenario: schema.Scenario | Plain | None = None, **fields: Any) -> schema.Solution:
        """The deterministic course of a scenario."""
        return self._ask(schema.Solution, "solve", scenario, fields)

    def outbreak_risk(
        self, request: schema.RiskRequest | schema.Scenario | Plain | None = None, **fields: Any
    ) -> schema.Risk:
        """The chance that an introduction takes off."""
        return self._ask(schema.Risk, "outbreak-risk", request, fields)

    def simulate(
        self,
        request: schema.SimulationRequest | schema.Scenario | Plain | None = None,
        *,
        progress: OnProgress = None,
        **fields: Any,
    ) -> schema.Simulation:
        """An ensemble of stochastic runs. `progress` is called with the share done."""
        return self._run_job(schema.Simulation, "simulations", request, fields, progress)

    def communities(
        self, request: schema.CommunitiesRequest | Plain | None = None, *, progress: OnProgress = None, **fields: Any
    ) -> schema.Communities:
        """Separate communities beside their aggregate."""
        return self._run_job(schema.Communities, "communities", request, fields, progress)

    def compare(
        self,
        request: schema.ComparisonRequest | schema.Scenario | Plain | None = None,
        *,
        progress: OnProgress = None,
        **fields: Any,
    ) -> schema.Comparison:
        """Alternatives against a baseline, or a scenario against itself without measures."""
        return self._run_job(schema.Comparison, "comparisons", request, fields, progress)

    def sweep(
        self,
        request: schema.SweepRequest | schema.Scenario | Plain | None = None,
        *,
        progress: OnProgress = None,
        **fields: Any,
    ) -> schema.Sweep:
        """Summaries over a grid of values."""
        return self._run_job(schema.Sweep, "sweeps", request, fields, progress)

    def sensitivity(
        self,
        request: schema.SensitivityRequest | schema.Scenario | Plain | None = None,
        *,
        progress: OnProgress = None,
        **fields: Any,
    ) -> schema.Sensitivity:
        """Sobol's indices of a scenario's summary numbers, such as its peak."""
        return self._run_job(schema.Sensitivity, "sensitivities", request, fields, progress)

    def fit(
        self,
        request: schema.FitRequest | schema.Scenario | Plain | None = None,
        *,
        progress: OnProgress = None,
        **fields: Any,
    ) -> schema.Fit:
        """Parameters and a forecast from observations."""
        return self._run_job(schema.Fit, "fits", request, fields, progress)

    def likelihood(
        self,
        request: schema.LikelihoodRequest | schema.Scenario | Plain | None = None,
        *,
        progress: OnProgress = None,
        **fields: Any,
    ) -> schema.Likelihood:
        """The likelihood of observations under a scenario, and its filtered states."""
        return self._run_job(schema.Likelihood, "likelihoods", request, fields, progress)

    def forecast(
        self, request: schema.CountForecastRequest | Plain | Data = None, *, progress: OnProgress = None, **fields: Any
    ) -> schema.Forecast:
        """Quantiles of the counts to come, from counts alone."""
        return self._run_job(schema.Forecast, "forecasts", request, fields, progress)

    def rt(self, request: schema.RtRequest | Plain | Data = None, **fields: Any) -> schema.Rt:
        """The reproduction number over time, from counts alone."""
        return self._ask(schema.Rt, "rt", request, fields)

    def rates(self, request: schema.RatesRequest | Plain | Data = None, **fields: Any) -> schema.Rates:
        """The transmission rate, the recovery rate and Rt over time."""
        return self._ask(schema.Rates, "rates", request, fields)

    def critical_density(
        self, request: schema.CriticalDensityRequest | Plain | Data = None, **fields: Any
    ) -> schema.CriticalDensity:
        """The population density below which outbreaks die out, from regional counts."""
        return self._ask(schema.CriticalDensity, "critical-density", request, fields)

    def upload(self, *paths: Data, **options: str | int | list[str]) -> Dataset:
        """Read files, or frames, into one dataset. The options are the fields of ReadOptions, such as `sheet`."""
        files: list[File] = []
        for index, data in enumerate(paths):
            if isinstance(data, str | os.PathLike):
                files.append((Path(data).name, Path(data).expanduser().read_bytes()))
            else:
                files.append(file_of(data, index))
        return self._upload(files, options, uuid.uuid4().hex)

    def _upload(self, files: list[File], options: Mapping[str, Any], idempotency_key: str) -> Dataset:
        form = [("files", file) for file in files]
        headers = {_IDEMPOTENCY_HEADER: idempotency_key}
        response = self._transport.send(
            "POST", "/v1/datasets", files=form, params=_without_none(options), headers=headers
        )
        return parse_response(Dataset, response)

    def dataset(self, dataset_id: str) -> Dataset:
        """A dataset's measures and regions, and how its files were read."""
        return self._get(Dataset, _dataset_path(dataset_id))

    def datasets(self, *, limit: int = 100, offset: int = 0) -> DatasetList:
        """Your datasets, newest first."""
        return self._get(DatasetList, "/v1/datasets", params={"limit": limit, "offset": offset})

    def series(
        self,
        dataset_id: str | Dataset,
        *,
        measure: str | None = None,
        region: str | None = None,
        where: Mapping[str, str | float | Sequence[str | float]] | None = None,
        sum_over: Sequence[str] = (),
        kind: str | None = None,
    ) -> Series:
        """One measure in one region, as published. `where` selects rows by any columns, as in {"sexe": 0}."""
        conditions = []
        for column, selection in (where or {}).items():
            labels = [selection] if isinstance(selection, str | int | float) else selection
            conditions += [f"{column}={label}" for label in labels]
        summed_columns = [sum_over] if isinstance(sum_over, str) else list(sum_over)
        options = {"measure": measure, "region": region, "where": conditions, "sum_over": summed_columns, "kind": kind}
        query = {name: value for name, value in options.items() if value}
        return self._get(Series, f"{_dataset_path(dataset_id)}/series", params=query)

    def delete_dataset(self, dataset_id: str | Dataset) -> None:
        """Forget a dataset."""
        self._transport.send("DELETE", _dataset_path(dataset_id))

    def submit(self, route: str, request: BaseModel | Plain, *, idempotency_key: str | None = None) -> JobSummary:
        """Start a job at a route such as "simulations", without waiting for it."""
        response, _ = self._post(route, request, {}, idempotency_key)
        return parse_response(JobSummary, response)

    def wait(self, job_id: str, *, progress: OnProgress = None) -> Any:
        """A job's typed result, once it has one. Raises ApiError, with `job_id`, if it fails or is cancelled."""
        try:
            return self._poll_until_ended(job_id, progress)
        except ApiError as error:
            error.job_id = job_id
            raise

    def _poll_until_ended(self, job_id: str, progress: OnProgress) -> Any:
        while True:
            response = self._poll(job_id, _PROGRESS_POLL_SECONDS if progress else self._long_poll_seconds)
            job = parse_response(JobSummary, response)
            if progress:
                progress(job.progress)
            if job.status == "succeeded":  # LENIENT ignores any fields that a later release of the service has added
                return JOBS[job.kind].result.model_validate(response.json()["result"], context=LENIENT)
            if job.status not in UNFINISHED:
                raise as_error(job.error or problem(409, "no-result", f"Job {job_id} was {job.status}."))

    def _poll(self, job_id: str, wait_seconds: float) -> httpx.Response:
        """Ask for a job's state. An outage is sat out for a while, since the job is likely to outlive it."""
        deadline = time.monotonic() + self._outage_seconds
        while True:
            try:
                return self._transport.send("GET", _job_path(job_id), params={"wait": wait_seconds})
            except ApiError as error:
                if error.status not in TRANSIENT_STATUSES:
                    raise
                if time.monotonic() >= deadline:
                    error.detail += f" Job {job_id} may still be running: call wait({job_id!r}) later."
                    raise
            time.sleep(_OUTAGE_PAUSE_SECONDS)

    def job(self, job_id: str) -> JobSummary:
        """A job's state, without its result."""
        return self._get(JobSummary, _job_path(job_id))

    def job_request(self, job_id: str) -> dict[str, Any]:
        """A job's request, with any seed that was chosen for it."""
        return dict(self._transport.send("GET", f"{_job_path(job_id)}/request").json())

    def jobs(
        self, *, limit: int = 100, offset: int = 0, status: str | Sequence[str] = (), kind: str | Sequence[str] = ()
    ) -> JobList:
        """Your jobs, newest first: all, or those of some statuses and kinds."""
        query = {"limit": limit, "offset": offset, "status": status, "kind": kind}
        return self._get(JobList, "/v1/jobs", params=query)

    def cancel(self, job_id: str, *, purge: bool = False) -> JobSummary:
        """Cancel a job; with `purge`, also forget it."""
        return parse_response(JobSummary, self._transport.send("DELETE", _job_path(job_id), params={"purge": purge}))

    def _ask(self, result_class: type[_Result], route: str, request: Any, fields: Plain) -> _Result:
        """Carry out an analysis that is answered at once."""
        response, composed = self._post(route, request, fields)
        return composed.attach_to(parse_response(result_class, response))

    def _run_job(
        self, result_class: type[_Result], route: str, request: Any, fields: Plain, progress: OnProgress
    ) -> _Result:
        """Submit a job and wait for its result. Ctrl-C cancels the job."""
        response, composed = self._post(route, request, fields)
        job = parse_response(JobSummary, response)
        try:
            result: _Result = self.wait(job.id, progress=progress)
        except KeyboardInterrupt:
            self._transport.try_to_delete(_job_path(job.id))
            raise
        return composed.attach_to(result)

    def _post(
        self, route: str, request: Any, fields: Plain, idempotency_key: str | None = None
    ) -> tuple[httpx.Response, ComposedRequest]:
        """Compose and send a request. Any files or frames in it are uploaded first, and deleted afterwards.

        Deleting the uploads is safe, since a job keeps its own copy of the counts. An *idempotency key* makes the
        service treat a repeated request as the first. If the caller gave one, the uploads are kept, so that repeating
        the call sends the very same request.
        """
        uploaded_ids: list[str] = []

        def upload_dataset(files: list[File], options: dict[str, Any]) -> str:
            upload_key = uuid.uuid4()
            if idempotency_key:  # a repeat of the call then gets the same dataset id
                upload_key = uuid.uuid5(uuid.NAMESPACE_OID, f"{len(uploaded_ids)} {idempotency_key}")
            dataset = self._upload(files, options, upload_key.hex)
            uploaded_ids.append(dataset.id)
            return dataset.id

        try:
            composed = _compose(route, request, fields, upload_dataset)
            headers = {"Content-Type": "application/json", _IDEMPOTENCY_HEADER: idempotency_key or uuid.uuid4().hex}
            response = self._transport.send(
                "POST", f"/v1/{route}", content=json_body(composed.request), headers=headers
            )
            return response, composed
        finally:
            if not idempotency_key:
                for dataset_id in uploaded_ids:
                    self._transport.try_to_delete(_dataset_path(dataset_id))

    def _get(self, result_class: type[_Answer], path: str, **options: Any) -> _Answer:
        return parse_response(result_class, self._transport.send("GET", path, **options))


def _compose(route: str, request: Any, fields: Plain, upload_dataset: LoadDataset) -> ComposedRequest:
    """Compose a request. What is refused here raises the same error as if the service had refused it."""
    try:
        if route not in ANALYSES:  # it is for the service to say whether it has this route
            return ComposedRequest(to_plain(request), [])
        return compose(route, request, fields, upload_dataset)
    except InputError as error:
        refusal = error if isinstance(error, ApiError) else as_error(invalid_request_problem(error))
        raise refusal from None


def _without_none(query: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in query.items() if value is not None}


def _job_path(job_id: str) -> str:
    return f"/v1/jobs/{quote(job_id, safe='')}"


def _dataset_path(dataset: str | Dataset) -> str:
    dataset_id = dataset.id if isinstance(dataset, Dataset) else dataset
    return f"/v1/datasets/{quote(dataset_id, safe='')}"
