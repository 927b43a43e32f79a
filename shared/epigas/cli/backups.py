"""`epigas backup` and `epigas restore`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import redis

from epigas.cli.embedded import embedded_url
from epigas.errors import EpigasError
from epigas.settings import Settings
from epigas.store.backup import back_up, restore
from epigas.store.connection import StoreError, connect

_TIMEOUT = 60


@contextmanager
def _server(settings: Settings, file: Path) -> Iterator[redis.Redis]:
    url = settings.redis_address if settings.redis_url else embedded_url(settings.data_dir)
    try:
        with connect(url, _TIMEOUT) as client:
            client.ping()
            yield client
    except StoreError as error:
        if settings.redis_url or not isinstance(error, redis.ConnectionError):
            raise EpigasError(f"Cannot use the Redis server: {error}") from None
        raise EpigasError(
            f"No `epigas serve` is running on {settings.data_dir}. Start it, or give --data-dir or EPIGAS_REDIS_URL."
        ) from None
    except OSError as error:
        raise EpigasError(f"Cannot use {file}: {error.strerror}.") from None


def save(settings: Settings, file: Path) -> str:
    with _server(settings, file) as client:
        return f"Saved {back_up(client, file):,} jobs and datasets in {file}."


def load(settings: Settings, file: Path) -> str:
    with _server(settings, file) as client:
        restored, held = restore(client, file)
    rest = " The others were there already, or have expired." * (restored < held)
    return f"Restored {restored:,} of {held:,} jobs and datasets.{rest}"
