"""`epigas backup` and `epigas restore`: finding the Redis server of a running service, and saying what was done.

That server is the one at EPIGAS_REDIS_URL, or else the private one of `epigas serve`. `epigas.store.backup` does the
work, and describes the file.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import redis

from epigas.cli.embedded import embedded_url
from epigas.errors import EpigasError
from epigas.settings import Settings
from epigas.store.backup import back_up, restore
from epigas.store.connection import StoreError, connect

# This is chosen by judgement. A shorter wait could cut off a large dataset on a slow network, and a longer one would be
# slow to report a server that has hung.
_TIMEOUT_SECONDS = 60


@contextmanager
def _redis_client(settings: Settings, file: Path) -> Iterator[redis.Redis]:
    """Connect to the service's Redis, and turn a failure of Redis or of the file into an error with its remedy."""
    url = settings.redis_address if settings.redis_url else embedded_url(settings.data_dir)
    try:
        with connect(url, _TIMEOUT_SECONDS) as client:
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
    """Write a backup, and return the line to print."""
    with _redis_client(settings, file) as client:
        count = back_up(client, file)
    return f"Saved {count:,} jobs and datasets in {file}."


def load(settings: Settings, file: Path) -> str:
    """Restore a backup, and return the line to print."""
    with _redis_client(settings, file) as client:
        counts = restore(client, file)
    message = f"Restored {counts.restored:,} of {counts.in_file:,} jobs and datasets."
    if counts.restored < counts.in_file:
        message += " The others were there already, or have expired."
    return message
