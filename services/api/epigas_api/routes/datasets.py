"""Uploaded case counts."""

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
from epigas_api.formats import CSV_TOO, JSON, Format, respond_with
from epigas_api.intake import StrictRoute
from epigas_api.problems import documented, not_found, storage_exceeded
from epigas_api.routes.jobs import IdempotencyKey, Limit, Offset
from epigas_api.service import compute, service_of
from epigas_api.uploads import received

router = APIRouter(prefix="/v1/datasets", tags=["datasets"], route_class=StrictRoute, responses=documented(422, 503))

DatasetId = Annotated[str, Path(alias="id", description="The dataset's id.")]

_BINARY = {"type": "string", "format": "binary"}
_FORM = {
    "type": "object",
    "title": "Upload",
    "required": ["files"],
    "properties": {
        "files": {
            "type": "array",
            "items": _BINARY,
            "description": "CSV, xlsx, JSON or Parquet, perhaps in gzip or zip.",
        }
    },
}
_EXAMPLE = "date,region,cases,deaths,recovered\n" + "".join(
    f"2027-03-0{day},North,{10 * day**2},{day},{3 * day**2}\n2027-03-0{day},South,{min(day, 3) + 4},0,{day // 2}\n"
    for day in range(1, 10)
)
_BODY = {
    "required": True,
    "content": {
        "multipart/form-data": {"schema": _FORM},
        "application/octet-stream": {"schema": _BINARY, "example": _EXAMPLE},
    },
}


async def load_tables(request: Request, dataset_id: str, watched: bool = True) -> list[Table]:
    service = service_of(request)
    parts = await service.store(service.datasets.parts, owner_of(request), dataset_id)
    if parts is None:
        raise not_found("dataset")
    lane = service.threads.for_work_of(1e-8 * sum(map(len, parts)))
    return await lane.run(request, unpack_tables, parts, watched=watched)


@router.post(
    "",
    summary="Upload files of counts",
    response_model=Dataset,
    status_code=201,
    responses=documented(413),
    openapi_extra={"requestBody": _BODY},
)
async def upload_dataset(
    request: Request, options: Annotated[ReadOptions, Query()], key: IdempotencyKey = None
) -> Response:
    """Read case counts as they were published: one or more `files` as multipart, or one file as the raw body."""
    service = service_of(request)
    await service.store(service.jobs.check)  # so that no upload is read while it could not be stored
    async with received(request, options) as upload:
        owner = owner_of(request)
        retry = Retry.of(owner, key, await asyncio.to_thread(upload.fingerprint) if key else "", upload=True)
        dataset = await service.store(service.datasets.earlier, owner, retry) if key else None
        dataset = dataset or await service.store(service.datasets.store, owner, *await upload.read(request), retry)
    if dataset is None:
        raise storage_exceeded(service.settings.max_stored_bytes)
    return Response(to_json(dataset), 201, {"Location": f"/v1/datasets/{dataset.id}"}, JSON)


@router.get("", summary="List your datasets")
async def list_datasets(request: Request, limit: Limit = 100, offset: Offset = 0) -> DatasetList:
    """Your datasets, newest first."""
    service = service_of(request)
    return await service.store(service.datasets.page, owner_of(request), offset, limit)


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


def _conditions(given: list[str]) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for each in given:
        column, equals, value = each.partition("=")
        if not (column.strip() and equals):
            raise InputError("/where", f"Write it as COLUMN=VALUE, such as where=sexe=0, and not as {each[:100]!r}.")
        conditions.setdefault(column, []).append(value)
    return conditions


@router.get(
    "/{id}/series", summary="Read one series of a dataset", response_model=Series, responses=CSV_TOO | documented(404)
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
    chosen: Format = None,
) -> Response:
    """One measure in one region, as published."""
    selection = Selection(region or None, _conditions(where or []), sum_over or (), kind)
    tables = await load_tables(request, dataset_id)
    seconds = 0.01 + 1e-7 * sum(len(table.rows) for table in tables)
    series = await compute(request, seconds, read_series, tables, measure, selection)
    return await respond_with(request, chosen, series)
