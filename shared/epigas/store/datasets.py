"""Stored datasets."""

import datetime
import secrets
from typing import Any

import redis

from epigas.schema.datasets import Dataset, DatasetList, DatasetSummary
from epigas.settings import Settings
from epigas.store.connection import FORMAT, Scripts
from epigas.store.retries import Retry


def _key(dataset_id: str) -> str:
    return f"epigas:dataset:{dataset_id}"


class Datasets:
    def __init__(self, client: redis.Redis, settings: Settings) -> None:
        self._redis, self._settings = client, settings
        self._call = Scripts(client)

    def store(self, owner: str, dataset: Dataset, parts: list[bytes], retry: Retry) -> Dataset | None:
        """The dataset with its id and times; None if its owner has no room for it."""
        now = datetime.datetime.now(datetime.UTC).replace(microsecond=0)
        expires = now + datetime.timedelta(seconds=self._settings.dataset_ttl_seconds + 1)
        dataset = dataset.model_copy(update={"id": secrets.token_hex(12), "created_at": now, "expires_at": expires})
        description = dataset.model_dump_json()
        fields = {
            "format": FORMAT,
            "summary": dataset.model_dump_json(include=set(DatasetSummary.model_fields)),
            "description": description,
            "fingerprint": retry.fingerprint,
            "parts": len(parts),
            **{f"part:{place}": part for place, part in enumerate(parts)},
        }
        size = len(description) + sum(map(len, parts))
        limits = (self._settings.max_stored_bytes, size, round(expires.timestamp() * 1000))
        pairs = (item for pair in fields.items() for item in pair)
        stored = self._call("store_dataset", dataset.id, owner, retry.key, *limits, *pairs)
        return None if stored is None else dataset if stored.decode() == dataset.id else self.earlier(owner, retry)

    def earlier(self, owner: str, retry: Retry) -> Dataset | None:
        """The dataset that an idempotency key has made, if it is still there."""
        found: Any = retry.key and self._redis.get(retry.key)
        fingerprint = found and self._field(owner, found.decode(), "fingerprint")
        if fingerprint and fingerprint.decode() != retry.fingerprint:
            raise retry.conflict()
        return self.describe(owner, found.decode()) if fingerprint else None

    def _field(self, owner: str, dataset_id: str, name: str) -> Any:
        values: Any = self._redis.hmget(_key(dataset_id), ["owner", name])
        return values[1] if values[0] == owner.encode() else None

    def describe(self, owner: str, dataset_id: str) -> Dataset | None:
        description = self._field(owner, dataset_id, "description")
        return None if description is None else Dataset.model_validate_json(description)

    def parts(self, owner: str, dataset_id: str) -> list[bytes] | None:
        count = self._field(owner, dataset_id, "parts")
        parts: Any = count and self._redis.hmget(_key(dataset_id), [f"part:{place}" for place in range(int(count))])
        return parts if parts and all(parts) else None

    def page(self, owner: str, offset: int, limit: int) -> DatasetList:
        total, summaries = self._call("list_datasets", owner, offset, offset + limit - 1)
        return DatasetList(datasets=[DatasetSummary.model_validate_json(each) for each in summaries], total=total)

    def delete(self, owner: str, dataset_id: str) -> bool:
        return bool(self._call("delete_dataset", dataset_id, owner))
