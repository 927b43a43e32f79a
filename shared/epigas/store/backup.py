"""All jobs and datasets as one file, which any Redis server and any later release can take back.

It is gzipped lines of JSON: a heading, and then a record to a line, with its fields in base64.
"""

import base64
import gzip
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import redis

from epigas.errors import EpigasError
from epigas.store.connection import FORMAT, Scripts

_HEADING = "epigas backup"
_LISTS = {"job": "jobs", "dataset": "datasets"}


def _records(client: redis.Redis) -> Iterator[dict[str, Any]]:
    """Every job and dataset. Each is read by one command, so it is consistent even while the service is running."""
    for kind, listed in _LISTS.items():
        for key in sorted(set(client.scan_iter(f"epigas:{kind}:*", 1000))):
            name = key.decode().split(":", 2)[2]
            fields: Any = {} if name.endswith(":work") else client.hgetall(key)
            if fields and (at := client.zscore(f"epigas:owner:{fields[b'owner'].decode()}:{listed}", name)):
                written = {field.decode(): base64.b64encode(value).decode() for field, value in fields.items()}
                yield {"list": listed, "id": name, "position": at, "fields": written}


def back_up(client: redis.Redis, path: Path) -> int:
    """Returns how many records it wrote. The file is replaced only once the new one is whole."""
    partial, count = path.with_name(f"{path.name}.partial"), 0
    try:
        partial.touch(0o600)
        with gzip.open(partial, "wt", 3) as file:
            print(json.dumps({_HEADING: FORMAT}), file=file)
            for record in _records(client):
                print(json.dumps(record), file=file)
                count += 1
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return count


def _read(path: Path) -> Iterator[dict[str, Any]]:
    try:
        with gzip.open(path, "rt") as file:
            if json.loads(file.readline())[_HEADING] > FORMAT:
                raise EpigasError(f"{path} comes from a later release of epigas. Upgrade first.")
            yield from map(json.loads, file)
    except (gzip.BadGzipFile, zlib.error, EOFError, ValueError, LookupError, TypeError):
        raise EpigasError(f"{path} is not a whole backup from `epigas backup`. Nothing was restored.") from None


def restore(client: redis.Redis, path: Path) -> tuple[int, int]:
    """Returns how many records it restored, and how many the file holds."""
    scripts, restored, held = Scripts(client), 0, sum(1 for _ in _read(path))
    for record in _read(path):
        fields = {name: base64.b64decode(value) for name, value in record["fields"].items()}
        pairs, size = (item for pair in fields.items() for item in pair), sum(map(len, fields.values()))
        restored += scripts("restore", record["list"], record["id"], repr(record["position"]), size, *pairs)
    return restored, held
