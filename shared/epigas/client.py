"""A client for a running service. It returns the same results as the functions that run in this process."""

import email.utils
import os
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Self, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from epigas import schema
from epigas.analyses.registry import ANALYSES, JOBS
from epigas.errors import ApiError, EpigasError, InputError
from epigas.requests.compose import Composed, Load, compose
from epigas.requests.data import Data, File, file_of
from epigas.requests.values import plain
from epigas.schema.base import LENIENT, OnProgress, Plain, Tabular
from epigas.schema.catalogue import Catalogue, WarningCatalogue
from epigas.schema.countries import CountryData, CountryList
from epigas.schema.datasets import Dataset, DatasetList, Series
from epigas.schema.jobs import OPEN, JobList, JobSummary
from epigas.schema.problem import Problem, as_error, invalid, problem

_Result = TypeVar("_Result", bound=BaseModel)
_Table = TypeVar("_Table", bound=Tabular)

_RETRY_KEY = "Idempotency-Key"
_RETRIED = (429, 502, 503, 504)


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
        if not url.startswith(("http://", "https://")):
            raise EpigasError(f"The service's address must start with http:// or https://, unlike {url!r}.")
        if key and not (key.isascii() and key.isprintable()):
            raise EpigasError("The key has a character that no key has, such as a line break. Copy it again.")
        try:
            self._http = httpx.Client(
                base_url=url, timeout=timeout, headers={"Authorization": f"Bearer {key}"} if key else {}
            )
        except httpx.InvalidURL as error:
            raise EpigasError(f"The service's address is wrong. {error}") from None
        self._retries, self._patience = retries, min(20.0, timeout / 2)
        self._outage = outage if retries else 0.0

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def models(self) -> Catalogue:
        """Each model's parameters, methods and an example."""
        return _read(Catalogue, self._send("GET", "/v1/models"))

    def warnings(self) -> WarningCatalogue:
        """Each code that a warning may have, with its meaning, its remedy and the keys of its details."""
        return _read(WarningCatalogue, self._send("GET", "/v1/warnings"))

    def countries(self) -> CountryList:
        """The countries that a scenario may name."""
        return _read(CountryList, self._send("GET", "/v1/countries"))

    def country(self, name: str, ages: Sequence[int] | None = None, year: int | None = None) -> CountryData:
        """A country's age groups and contacts. `ages` has the first age of each group."""
        query = {"ages": None if ages is None else ",".join(map(str, ages)), "year": year}
        given = {key: value for key, value in query.items() if value is not None}
        return _read(CountryData, self._send("GET", f"/v1/countries/{quote(name, safe='')}", params=given))

    def solve(self, scenario: schema.Scenario | Plain | None = None, **fields: Any) -> schema.Solution:
        """The deterministic course of a scenario."""
        return self._ask(schema.Solution, "solve", scenario, fields)

    def outbreak_risk(
        self, request: schema.RiskRequest | schema.Scenario | Plain | None = None, **fields: Any
    ) -> schema.Risk:
        """The odds that an introduction takes off."""
        return self._ask(schema.Risk, "outbreak-risk", request, fields)

    def simulate(
        self,
        request: schema.SimulationRequest | schema.Scenario | Plain | None = None,
        *,
        progress: OnProgress = None,
        **fields: Any,
    ) -> schema.Simulation:
        """An ensemble of stochastic runs. `progress` is called with the share done."""
        return self._run(schema.Simulation, "simulations", request, fields, progress)

    def communities(
        self, request: schema.CommunitiesRequest | Plain | None = None, *, progress: OnProgress = None, **fields: Any
    ) -> schema.Communities:
        """Separate communities beside their aggregate."""
        return self._run(schema.Communities, "communities", request, fields, progress)

    def compare(
        self,
        request: schema.ComparisonRequest | schema.Scenario | Plain | None = None,
        *,
        progress: OnProgress = None,
        **fields: Any,
    ) -> schema.Comparison:
        """Alternatives against a baseline, or a scenario against itself without measures."""
        return self._run(schema.Comparison, "comparisons", request, fields, progress)

    def sweep(
        self,
        request: schema.SweepRequest | schema.Scenario | Plain | None = None,
        *,
        progress: OnProgress = None,
        **fields: Any,
    ) -> schema.Sweep:
        """Summaries over a grid of values."""
        return self._run(schema.Sweep, "sweeps", request, fields, progress)

    def sensitivity(
        self,
        request: schema.SensitivityRequest | schema.Scenario | Plain | None = None,
        *,
        progress: OnProgress = None,
        **fields: Any,
    ) -> schema.Sensitivity:
        """Sobol's indices of a scenario's figures."""
        return self._run(schema.Sensitivity, "sensitivities", request, fields, progress)

    def fit(
        self,
        request: schema.FitRequest | schema.Scenario | Plain | None = None,
        *,
        progress: OnProgress = None,
        **fields: Any,
    ) -> schema.Fit:
        """Parameters and a forecast from observations."""
        return self._run(schema.Fit, "fits", request, fields, progress)

    def likelihood(
        self,
        request: schema.LikelihoodRequest | schema.Scenario | Plain | None = None,
        *,
        progress: OnProgress = None,
        **fields: Any,
    ) -> schema.Likelihood:
        """The likelihood of observations under a scenario, and its filtered states."""
        return self._run(schema.Likelihood, "likelihoods", request, fields, progress)

    def forecast(
        self, request: schema.CountForecastRequest | Plain | Data = None, *, progress: OnProgress = None, **fields: Any
    ) -> schema.Forecast:
        """Quantiles of the counts to come, from counts alone."""
        return self._run(schema.Forecast, "forecasts", request, fields, progress)

    def rt(self, request: schema.RtRequest | Plain | Data = None, **fields: Any) -> schema.Rt:
        """The reproduction number over time, from counts alone."""
        return self._ask(schema.Rt, "rt", request, fields)

    def rates(self, request: schema.RatesRequest | Plain | Data = None, **fields: Any) -> schema.Rates:
        """The transmission rate, the recovery rate and Rt over time."""
        return self._ask(schema.Rates, "rates", request, fields)

    def critical_density(
        self, request: schema.CriticalDensityRequest | Plain | Data = None, **fields: Any
    ) -> schema.CriticalDensity:
        """The critical density, from regional counts."""
        return self._ask(schema.CriticalDensity, "critical-density", request, fields)

    def upload(self, *paths: Data, **options: str | int | list[str]) -> Dataset:
        """Read files, or frames, into one dataset. The options are the fields of ReadOptions, such as `sheet`."""
        named = (str, os.PathLike)
        files = [
            (Path(each).name, Path(each).expanduser().read_bytes()) if isinstance(each, named) else file_of(each, place)
            for place, each in enumerate(paths)
        ]
        return self._upload(files, options, uuid.uuid4().hex)

    def _upload(self, files: list[File], options: Mapping[str, Any], key: str) -> Dataset:
        parts, given = [("files", each) for each in files], {k: each for k, each in options.items() if each is not None}
        return _read(Dataset, self._send("POST", "/v1/datasets", files=parts, params=given, headers={_RETRY_KEY: key}))

    def dataset(self, dataset_id: str) -> Dataset:
        """A dataset's measures and regions, and how its files were read."""
        return _read(Dataset, self._send("GET", _dataset(dataset_id)))

    def datasets(self, *, limit: int = 100, offset: int = 0) -> DatasetList:
        """Your datasets, newest first."""
        return _read(DatasetList, self._send("GET", "/v1/datasets", params={"limit": limit, "offset": offset}))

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
        lists = {column: [own] if isinstance(own, str | int | float) else own for column, own in (where or {}).items()}
        conditions = [f"{column}={each}" for column, own in lists.items() for each in own]
        summed = [sum_over] if isinstance(sum_over, str) else list(sum_over)
        asked = {"measure": measure, "region": region, "where": conditions, "sum_over": summed, "kind": kind}
        given = {name: value for name, value in asked.items() if value}
        return _read(Series, self._send("GET", f"{_dataset(dataset_id)}/series", params=given))

    def delete_dataset(self, dataset_id: str | Dataset) -> None:
        """Forget a dataset."""
        self._send("DELETE", _dataset(dataset_id))

    def submit(self, route: str, request: BaseModel | Plain, *, idempotency_key: str | None = None) -> JobSummary:
        """Start a job at a route such as "simulations", without waiting for it."""
        return _read(JobSummary, self._post(route, request, {}, idempotency_key)[0])

    def wait(self, job_id: str, *, progress: OnProgress = None) -> Any:
        """A job's typed result, once it has one. Raises ApiError, with `job_id`, if it fails or is cancelled."""
        try:
            return self._wait(job_id, progress)
        except ApiError as error:
            error.job_id = job_id
            raise

    def _poll(self, job_id: str, seconds: float) -> httpx.Response:
        deadline = time.monotonic() + self._outage
        while True:
            try:
                return self._send("GET", _job(job_id), params={"wait": seconds})
            except ApiError as error:
                if error.status not in _RETRIED:
                    raise
                if time.monotonic() >= deadline:
                    error.detail += f" Job {job_id} may still be running: call wait({job_id!r}) later."
                    raise
            time.sleep(1)

    def _wait(self, job_id: str, progress: OnProgress) -> Any:
        while True:
            response = self._poll(job_id, 0.25 if progress else self._patience)
            job = _read(JobSummary, response)
            if progress:
                progress(job.progress)
            if job.status == "succeeded":
                return JOBS[job.kind].result.model_validate(response.json()["result"], context=LENIENT)
            if job.status not in OPEN:
                raise as_error(job.error or problem(409, "no-result", f"Job {job_id} was {job.status}."))

    def job(self, job_id: str) -> JobSummary:
        """A job's state, without its result."""
        return _read(JobSummary, self._send("GET", _job(job_id)))

    def job_request(self, job_id: str) -> dict[str, Any]:
        """A job's request, with any seed that was chosen for it."""
        return dict(self._send("GET", f"{_job(job_id)}/request").json())

    def jobs(
        self, *, limit: int = 100, offset: int = 0, status: str | Sequence[str] = (), kind: str | Sequence[str] = ()
    ) -> JobList:
        """Your jobs, newest first: all, or those of some statuses and kinds."""
        query = {"limit": limit, "offset": offset, "status": status, "kind": kind}
        return _read(JobList, self._send("GET", "/v1/jobs", params=query))

    def cancel(self, job_id: str, *, purge: bool = False) -> JobSummary:
        """Cancel a job; with `purge`, also forget it."""
        return _read(JobSummary, self._send("DELETE", _job(job_id), params={"purge": purge}))

    def _ask(self, kind: type[_Table], route: str, request: Any, fields: Plain) -> _Table:
        response, composed = self._post(route, request, fields)
        return composed.attach(_read(kind, response))

    def _run(self, kind: type[_Table], route: str, request: Any, fields: Plain, progress: OnProgress) -> _Table:
        response, composed = self._post(route, request, fields)
        job = _read(JobSummary, response)
        try:
            result: _Table = self.wait(job.id, progress=progress)
        except KeyboardInterrupt:
            with suppress(httpx.HTTPError):
                self._http.delete(_job(job.id), timeout=5)
            raise
        return composed.attach(result)

    def _post(self, route: str, request: Any, fields: Plain, key: str | None = None) -> tuple[httpx.Response, Composed]:
        """Compose and send a request. Any files or frames in it are uploaded first, and deleted afterwards.

        Deleting them is safe, since a job keeps its own copy of the counts. If the caller gave an idempotency key they
        are kept, so that repeating the call sends the very same request.
        """
        uploaded: list[str] = []

        def load(files: list[File], options: dict[str, Any]) -> str:
            own = uuid.uuid5(uuid.NAMESPACE_OID, f"{len(uploaded)} {key}") if key else uuid.uuid4()
            uploaded.append(self._upload(files, options, own.hex).id)
            return uploaded[-1]

        try:
            composed = _composed(route, request, fields, load)
            headers = {"Content-Type": "application/json", _RETRY_KEY: key or uuid.uuid4().hex}
            return self._send("POST", f"/v1/{route}", content=_json(composed.request), headers=headers), composed
        finally:
            for each in [] if key else uploaded:
                with suppress(httpx.HTTPError):
                    self._http.delete(_dataset(each), timeout=5)

    def _send(self, method: str, path: str, **options: Any) -> httpx.Response:
        for attempt in range(self._retries + 1):
            pause, last = min(8.0, 0.2 * 2**attempt), attempt == self._retries
            try:
                response = self._http.request(method, path, **options)
            except httpx.TransportError as error:
                if last:
                    detail = f"Cannot reach epigas at {self._http.base_url.copy_with(userinfo=b'')}: {error}"
                    raise as_error(problem(503, "unreachable", detail)) from error
            else:
                if response.is_success:
                    return response
                if last or response.status_code not in _RETRIED:
                    raise as_error(_problem_in(response))
                pause = _retry_after(response) or pause
            time.sleep(pause)
        raise EpigasError("retries must not be negative.")


def _composed(route: str, request: Any, fields: Plain, load: Load) -> Composed:
    """What is refused here raises the same error as if the service had refused it."""
    try:
        return compose(route, request, fields, load) if route in ANALYSES else Composed(plain(request), [])
    except InputError as error:
        raise error if isinstance(error, ApiError) else as_error(invalid(error)) from None


def _json(request: Plain) -> bytes:
    def refuse(value: object) -> None:
        raise TypeError(f"a {type(value).__name__}")

    try:
        return to_json(request, fallback=refuse)
    except (TypeError, ValueError) as error:
        raise InputError("", f"The request holds what JSON cannot: {error}.") from None


def _job(job_id: str) -> str:
    return f"/v1/jobs/{quote(job_id, safe='')}"


def _dataset(dataset: str | Dataset) -> str:
    return f"/v1/datasets/{quote(dataset.id if isinstance(dataset, Dataset) else dataset, safe='')}"


def _read(kind: type[_Result], response: httpx.Response) -> _Result:
    try:
        return kind.model_validate_json(response.content, context=LENIENT)
    except ValidationError as error:
        raise as_error(problem(502, "unexpected-answer", f"The answer is not epigas's {kind.__name__}.")) from error


def _problem_in(response: httpx.Response) -> Problem:
    try:
        return Problem.model_validate_json(response.content)
    except ValidationError:
        return problem(response.status_code, "unexpected-answer", f"{response.status_code}: {response.text[:200]}")


def _retry_after(response: httpx.Response) -> float | None:
    """The header holds seconds, or a date."""
    text = response.headers.get("Retry-After", "")
    with suppress(ValueError):
        return (
            int(text) if text.isdigit() else max(0, email.utils.parsedate_to_datetime(text).timestamp() - time.time())
        )
    return None
