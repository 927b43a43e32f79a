"""All jobs and datasets as one file, which any Redis server and any later release can take back.

`epigas backup` and `epigas restore` call this. The file is gzipped lines of JSON. The first is a heading with the
version of the stored format. Each of the others is a *record*, which is one job or dataset:

    {"list": "jobs" or "datasets", "id": ..., "position": its score in its owner's list, "fields": {name: base64}}

An *owner* is the holder of an API key, and its lists are sorted sets in Redis, whose scores give their order.
Work in progress and the cache are left out, so a job that was open starts afresh when it is restored.
"""

import base64
import gzip
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import redis

from epigas.errors import EpigasError
from epigas.store.connection import FORMAT, Scripts, flatten

_HEADING_KEY = "epigas backup"
_OWNER_LIST_OF_KIND = {"job": "jobs", "dataset": "datasets"}
_KEYS_PER_SCAN = 1000  # Chosen by judgement: fewer would take more round trips, and more would hold Redis up.
_GZIP_LEVEL = 3  # Chosen by judgement: it favours speed over size.


class RestoreCounts(NamedTuple):
    """How many records were restored, and how many the file holds."""

    restored: int
    in_file: int


def back_up(client: redis.Redis, path: Path) -> int:
    """Write a backup, and return the number of its records. The file is replaced only once the new one is whole."""
    partial_path = path.with_name(f"{path.name}.partial")
    count = 0
    try:
        partial_path.touch(0o600)  # It holds every owner's data, so only this user may read it.
        with gzip.open(partial_path, "wt", _GZIP_LEVEL) as file:
            print(json.dumps({_HEADING_KEY: FORMAT}), file=file)
            for record in _records_in_redis(client):
                print(json.dumps(record), file=file)
                count += 1
        partial_path.replace(path)
    finally:
        partial_path.unlink(missing_ok=True)
    return count


def restore(client: redis.Redis, path: Path) -> RestoreCounts:
    """Add a backup's records to Redis, apart from those that are there already or have expired."""
    scripts = Scripts(client)
    # Reading the whole file first means that a damaged one restores nothing.
    in_file = sum(1 for _ in _records_in_file(path))
    restored = 0
    for record in _records_in_file(path):
        fields = {name: base64.b64decode(value) for name, value in record["fields"].items()}
        size = sum(len(value) for value in fields.values())
        restored += scripts("restore", record["list"], record["id"], repr(record["position"]), size, *flatten(fields))
    return RestoreCounts(restored, in_file)


def _records_in_redis(client: redis.Redis) -> Iterator[dict[str, Any]]:
    """Yield every job and dataset. Each is read by one command, so it is consistent even while the service runs."""
    for kind, owner_list in _OWNER_LIST_OF_KIND.items():
        prefix = f"epigas:{kind}:"
        keys = set(client.scan_iter(f"{prefix}*", _KEYS_PER_SCAN))  # SCAN may give a key twice.
        for key in sorted(keys):
            record_id = key.decode().removeprefix(prefix)
            if record_id.endswith(":work"):  # an open job's work in progress
                continue
            fields: Any = client.hgetall(key)
            if not fields:  # It has expired or been deleted since the scan.
                continue
            owner = fields[b"owner"].decode()
            position = client.zscore(f"epigas:owner:{owner}:{owner_list}", record_id)
            if position:
                encoded = {name.decode(): base64.b64encode(value).decode() for name, value in fields.items()}
                yield {"list": owner_list, "id": record_id, "position": position, "fields": encoded}


def _records_in_file(path: Path) -> Iterator[dict[str, Any]]:
    try:
        with gzip.open(path, "rt") as file:
            heading = json.loads(file.readline())
            if heading[_HEADING_KEY] > FORMAT:
                raise EpigasError(f"{path} comes from a later release of epigas. Upgrade first.")
            for line in file:
                yield json.loads(line)
    except (gzip.BadGzipFile, zlib.error, EOFError, ValueError, LookupError, TypeError):
        raise EpigasError(f"{path} is not a whole backup from `epigas backup`. Nothing was restored.") from None
