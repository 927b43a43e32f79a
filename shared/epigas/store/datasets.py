"""Uploaded datasets in Redis, for the API's routes. The writes are made by datasets.lua.

A dataset is stored as its description, which is what the API shows of it, and its *parts*, which are the byte strings
that its data tables were packed into. Each belongs to an *owner*, the holder of an API key. To any other owner it looks
as if it did not exist. A `Retry` (`retries.py`) recognises an upload that a client sends again.
"""

import datetime
import secrets
from typing import Any

import redis

from epigas.schema.datasets import Dataset, DatasetList, DatasetSummary
from epigas.settings import Settings
from epigas.store.connection import FORMAT, Scripts, flatten
from epigas.store.retries import Retry


def _dataset_key(dataset_id: str) -> str:
    return f"epigas:dataset:{dataset_id}"


class Datasets:
    """Stores, reads, lists and deletes datasets. Every method blocks on Redis."""

    def __init__(self, client: redis.Redis, settings: Settings) -> None:
        self._redis = client
        self._settings = settings
        self._scripts = Scripts(client)

    def store(self, owner: str, dataset: Dataset, parts: list[bytes], retry: Retry) -> Dataset | None:
        """Store a dataset, and return it with its id and times. Returns None if it is beyond its owner's quota."""
        created_at = datetime.datetime.now(datetime.UTC).replace(microsecond=0)
        # The further second makes up for the fraction that was just cut off.
        expires_at = created_at + datetime.timedelta(seconds=self._settings.dataset_ttl_seconds + 1)
        new_id = secrets.token_hex(12)
        dataset = dataset.model_copy(update={"id": new_id, "created_at": created_at, "expires_at": expires_at})

        description = dataset.model_dump_json()
        fields = {
            "format": FORMAT,
            "summary": dataset.model_dump_json(include=set(DatasetSummary.model_fields)),
            "description": description,
            "fingerprint": retry.fingerprint,
            "parts": len(parts),
            **{f"part:{index}": part for index, part in enumerate(parts)},
        }
        size = len(description) + sum(len(part) for part in parts)
        expires_at_ms = round(expires_at.timestamp() * 1000)
        quota_bytes = self._settings.max_stored_bytes
        stored_id = self._scripts(
            "store_dataset", new_id, owner, retry.key, quota_bytes, size, expires_at_ms, *flatten(fields)
        )

        if stored_id is None:
            return None
        if stored_id.decode() == new_id:
            return dataset
        # A request with the same idempotency key got there first.
        return self.find_earlier(owner, retry)

    def find_earlier(self, owner: str, retry: Retry) -> Dataset | None:
        """Return the dataset that an idempotency key has made, if it is still there.

        Raises InputError if the key was used for other files or options.
        """
        if not retry.key:
            return None
        earlier_id: Any = self._redis.get(retry.key)
        if not earlier_id:
            return None
        fingerprint = self._read_field(owner, earlier_id.decode(), "fingerprint")
        if not fingerprint:
            return None
        if fingerprint.decode() != retry.fingerprint:
            raise retry.conflict()
        return self.describe(owner, earlier_id.decode())

    def describe(self, owner: str, dataset_id: str) -> Dataset | None:
        """Return a dataset's description, or None if this owner has no such dataset."""
        description = self._read_field(owner, dataset_id, "description")
        return None if description is None else Dataset.model_validate_json(description)

    def read_parts(self, owner: str, dataset_id: str) -> list[bytes] | None:
        """Return a dataset's packed data tables, or None if this owner has no such dataset."""
        count = self._read_field(owner, dataset_id, "parts")
        if not count:
            return None
        parts: Any = self._redis.hmget(_dataset_key(dataset_id), [f"part:{index}" for index in range(int(count))])
        # The dataset may have been deleted between the two reads.
        return parts if parts and all(parts) else None

    def list_page(self, owner: str, offset: int, limit: int) -> DatasetList:
        """List up to `limit` of an owner's datasets, newest first, after skipping `offset` of them."""
        total, summaries = self._scripts("list_datasets", owner, offset, offset + limit - 1)
        datasets = [DatasetSummary.model_validate_json(summary) for summary in summaries]
        return DatasetList(datasets=datasets, total=total)

    def delete(self, owner: str, dataset_id: str) -> bool:
        """Delete a dataset. Returns False if this owner has no such dataset."""
        return bool(self._scripts("delete_dataset", dataset_id, owner))

    def _read_field(self, owner: str, dataset_id: str, name: str) -> bytes | None:
        """Return one field of a dataset's hash, or None if this owner has no such dataset."""
        values: Any = self._redis.hmget(_dataset_key(dataset_id), ["owner", name])
        stored_owner, value = values
        return value if stored_owner == owner.encode() else None
