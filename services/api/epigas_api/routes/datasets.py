"""The routes under /v1/datasets: uploading files of case counts, and listing, reading and deleting them.

An upload is read once, into a description and some data tables, which are stored in Redis as packed *parts*. Requests
for fits, Rt and forecasts then name the dataset by its id. A caller sees only the datasets of its own *owner*, which is
the holder of its API key. A *measure* is one thing that a dataset counts, such as cases or deaths.
"""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import Field
from pydantic_core import to_json

from epigas.datasets.query.selection import Selection
from epigas.datasets.query.series import read_series
from epigas.datasets.table import Table, unpack_tables
from epigas.errors import InputError
from epigas.schema.datasets import Dataset, DatasetList, MeasureKind, ReadOptions, Series, Text
from epigas.store.retries import Retry
from epigas_api.access import owner_of
from epigas_api.formats import CSV_RESPONSES, JSON, OutputFormat, respond_with
from epigas_api.intake import StrictRoute
from epigas_api.problems import documented, not_found, storage_exceeded
from epigas_api.routes.jobs import IdempotencyKey, Limit, Offset
from epigas_api.service import compute, service_of
from epigas_api.uploads import receive_upload

router = APIRouter(prefix="/v1/datasets", tags=["datasets"], route_class=StrictRoute, responses=documented(422, 503))

DatasetId = Annotated[str, Path(alias="id", description="The dataset's id.")]

# These rough costs only choose a thread pool.
_UNPACK_SECONDS_PER_BYTE = 1e-8
_SERIES_BASE_SECONDS = 0.01
_SERIES_SECONDS_PER_ROW = 1e-7

# The upload's route streams its own body, so FastAPI cannot describe that. These do, for the OpenAPI document.
_BINARY_SCHEMA = {"type": "string", "format": "binary"}
_FORM_SCHEMA = {
    "type": "object",
    "title": "Upload",
    "required": ["files"],
    "properties": {
        "files": {
            "type": "array",
            "items": _BINARY_SCHEMA,
            "description": "CSV, xlsx, JSON or Parquet, perhaps in gzip or zip.",
        }
    },
}
_EXAMPLE_CSV = "date,region,cases,deaths,recovered\n" + "".join(
    f"2027-03-0{day},North,{10 * day**2},{day},{3 * day**2}\n2027-03-0{day},South,{min(day, 3) + 4},0,{day // 2}\n"
    for day in range(1, 10)
)
_UPLOAD_BODY = {
    "required": True,
    "content": {
        "multipart/form-data": {"schema": _FORM_SCHEMA},
        "application/octet-stream": {"schema": _BINARY_SCHEMA, "example": _EXAMPLE_CSV},
    },
}


async def load_tables(request: Request, dataset_id: str, stop_on_disconnect: bool = True) -> list[Table]:
    """Fetch and unpack the data tables of one of the caller's datasets. Routes that analyse a dataset use this too."""
    service = service_of(request)
    parts = await service.store(service.datasets.read_parts, owner_of(request), dataset_id)
    if parts is None:
        raise not_found("dataset")
    size = sum(len(part) for part in parts)
    pool = service.threads.for_work_of(_UNPACK_SECONDS_PER_BYTE * size)
    return await pool.run(request, unpack_tables, parts, stop_on_disconnect=stop_on_disconnect)


@router.post(
    "",
    summary="Upload files of counts",
    response_model=Dataset,
    status_code=201,
    responses=documented(413),
    openapi_extra={"requestBody": _UPLOAD_BODY},
)
async def upload_dataset(
    request: Request, options: Annotated[ReadOptions, Query()], idempotency_key: IdempotencyKey = None
) -> Response:
    """Read case counts as they were published: one or more `files` as multipart, or one file as the raw body."""
    service = service_of(request)
    owner = owner_of(request)
    await service.store(service.jobs.check)  # This tries a write, so no upload is read while it could not be stored.
    async with receive_upload(request, options) as upload:
        fingerprint = await asyncio.to_thread(upload.fingerprint) if idempotency_key else ""
        retry = Retry.of(owner, idempotency_key, fingerprint, upload=True)
        dataset = None
        if idempotency_key:
            dataset = await service.store(service.datasets.find_earlier, owner, retry)
        if dataset is None:
            description, parts = await upload.read(request)
            dataset = await service.store(service.datasets.store, owner, description, parts, retry)
    if dataset is None:  # The store refused it, as beyond its owner's quota.
        raise storage_exceeded(service.settings.max_stored_bytes)
    return Response(to_json(dataset), 201, {"Location": f"/v1/datasets/{dataset.id}"}, JSON)


@router.get("", summary="List your datasets")
async def list_datasets(request: Request, limit: Limit = 100, offset: Offset = 0) -> DatasetList:
    """Your datasets, newest first."""
    service = service_of(request)
    return await service.store(service.datasets.list_page, owner_of(request), offset, limit)


@router.get("/{id}", summary="See how a dataset was read", responses=documented(404))
async def get_dataset(request: Request, dataset_id: DatasetId) -> Dataset:
    """A dataset's measures and regions, and how its files were read."""
    service = service_of(request)
    dataset = await service.store(service.datasets.describe, owner_of(request), dataset_id)
    if dataset is None:
        raise not_found("dataset")
    return dataset


@router.delete("/{id}", summary="Delete a dataset", status_code=204, responses=documented(404))
async def delete_dataset(request: Request, dataset_id: DatasetId) -> None:
    """Forget a dataset. Fits that were started from it are not affected."""
    service = service_of(request)
    if not await service.store(service.datasets.delete, owner_of(request), dataset_id):
        raise not_found("dataset")


def _parse_where(clauses: list[str]) -> dict[str, list[str]]:
    """Turn the query's clauses, each COLUMN=VALUE, into the values that are wanted in each column."""
    values_by_column: dict[str, list[str]] = {}
    for clause in clauses:
        column, equals_sign, value = clause.partition("=")
        if not (column.strip() and equals_sign):
            raise InputError("/where", f"Write it as COLUMN=VALUE, such as where=sexe=0, and not as {clause[:100]!r}.")
        values_by_column.setdefault(column, []).append(value)
    return values_by_column


@router.get(
    "/{id}/series",
    summary="Read one series of a dataset",
    response_model=Series,
    responses=CSV_RESPONSES | documented(404),
)
async def get_series(
    request: Request,
    dataset_id: DatasetId,
    measure: Annotated[
        str | None, Query(max_length=700, description="The measure; by default the only one, or `cases`.")
    ] = None,
    region: Annotated[
        str | None, Query(max_length=700, description="A name or code. Without it: the file's total, or the sum.")
    ] = None,
    where: Annotated[
        list[Annotated[str, Field(max_length=700)]] | None,
        Query(
            max_length=1000,
            description="`COLUMN=VALUE` selects rows. Repeat it for other columns, or to add up values of one.",
        ),
    ] = None,
    sum_over: Annotated[
        list[Text] | None,
        Query(max_length=100, description="A column whose values are parts of one count, though nothing shows it."),
    ] = None,
    kind: Annotated[MeasureKind | None, Query(description="What the values are, if not what was judged.")] = None,
    output_format: OutputFormat = None,
) -> Response:
    """One measure in one region, as published."""
    selection = Selection(region or None, _parse_where(where or []), sum_over or (), kind)
    tables = await load_tables(request, dataset_id)
    rows = sum(len(table.rows) for table in tables)
    seconds = _SERIES_BASE_SECONDS + _SERIES_SECONDS_PER_ROW * rows
    series = await compute(request, seconds, read_series, tables, measure, selection)
    return await respond_with(request, output_format, series)
