"""Who may ask: bearer keys, the Host and Origin of keyless requests, and the rate of requests.

The middleware in gate.py calls `Access.admit` for every request, and learns its *owner*: the name under which its jobs,
datasets, cache entries and quotas are kept. An owner is one of these:

- "@NAME", for a key in EPIGAS_OWNERS. Several keys may share it.
- A hash of the key, for a key in EPIGAS_API_KEYS.
- "metrics", for a key in EPIGAS_METRICS_KEYS, which opens /metrics alone.
- "anonymous", on a service without keys, and for pages that need none.
"""

import hashlib
import hmac
import math
import time
from typing import NamedTuple
from urllib.parse import urlsplit

from fastapi import Request
from starlette.types import Scope

from epigas.settings import Settings, is_loopback
from epigas_api.problems import ProblemError

ANONYMOUS = "anonymous"
_METRICS_OWNER = "metrics"
_PROTECTED_PATHS = ("/v1/", "/metrics")  # The explorer, the reference and the health checks need no key.


class _TokenBucket(NamedTuple):
    """The requests that an owner could still make at once, when they were last counted."""

    tokens: float
    counted_at: float


def _sha256(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _unnamed_owner(key: str) -> str:
    """Give the owner of a key that has no named one. It appears in Redis and in backups, so it is only a hash."""
    return _sha256(_sha256(key.encode())).hex()[:32]


def owner_of(request: Request) -> str:
    """Say whose jobs, datasets and cache entries an admitted request may see."""
    return str(request.scope["epigas.owner"])


class Access:
    """The rules of admission, and each owner's rate of requests to this process."""

    def __init__(self, settings: Settings) -> None:
        api_keys = [secret.get_secret_value() for secret in settings.api_keys]
        unnamed_owners = {key: _unnamed_owner(key) for key in api_keys}
        named_owners = {key: f"@{name}" for key, name in settings.named_keys.items()}
        metrics_owners = {secret.get_secret_value(): _METRICS_OWNER for secret in settings.metrics_keys}
        owners_by_key = unnamed_owners | named_owners | metrics_owners
        self._owners_by_digest = {_sha256(key.encode()): owner for key, owner in owners_by_key.items()}
        self._api_needs_key = settings.has_keys  # Keys for metrics alone do not count.
        # What a key stored before it had a named owner passes to that owner. This maps the old owner to the new.
        self.adoptions = {_unnamed_owner(key): owner for key, owner in named_owners.items()}

        self._public_hosts = {host.lower() for host in settings.allowed_hosts}
        self._allowed_hosts = self._public_hosts | {settings.host.lower()}
        self._cors_origins = set(settings.cors_origins)
        self._requests_per_second = settings.max_requests_per_second
        self._buckets: dict[str, _TokenBucket] = {}

    def admit(self, scope: Scope, path: str, headers: dict[bytes, bytes]) -> str:
        """Return a request's owner, or raise ProblemError if it may not go on. `path` is without any proxy's prefix."""
        if path.startswith("/metrics") and self._owners_by_digest:
            owner = self._authenticate(headers)  # Any kind of key will do.
        else:
            if not self._api_needs_key:
                self._check_host(scope, headers)
                self._check_origin(headers)
            if not path.startswith(_PROTECTED_PATHS):
                return ANONYMOUS
            owner = self._authenticate(headers) if self._api_needs_key else ANONYMOUS
            if owner == _METRICS_OWNER:
                raise ProblemError(403, "metrics-only", "This key is for /metrics alone (EPIGAS_METRICS_KEYS).")
        self._limit_rate(owner)
        return owner

    def _authenticate(self, headers: dict[bytes, bytes]) -> str:
        """Return the owner of a request's bearer key."""
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        offered = _sha256(key.strip())
        # Digests have one length, and every key is compared, so the time taken tells nothing about any key.
        matches = [owner for digest, owner in self._owners_by_digest.items() if hmac.compare_digest(offered, digest)]
        if matches and scheme.lower() == b"bearer":
            return matches[0]
        detail = "The key is missing or wrong. Send it in the header `Authorization: Bearer KEY`."
        raise ProblemError(401, "unauthorized", detail, {"WWW-Authenticate": "Bearer"})

    def _check_host(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        """Refuse a foreign Host. Without keys, a web page could otherwise reach a local service by DNS rebinding."""
        try:
            hostname = urlsplit(f"//{_lowercase_header(headers, b'host')}").hostname or ""
        except ValueError:
            hostname = ""
        if is_loopback(hostname) or hostname in self._allowed_hosts or "*" in self._allowed_hosts:
            return
        server_address = scope["server"][0]
        if hostname == server_address:
            return
        detail = f"The host {hostname[:100]!r} is not allowed. Add it to EPIGAS_ALLOWED_HOSTS, or set EPIGAS_API_KEYS."
        raise ProblemError(403, "foreign-host", detail)

    def _check_origin(self, headers: dict[bytes, bytes]) -> None:
        """Refuse a foreign Origin. Without keys, any web page could otherwise post to its visitor's local service."""
        origin = _lowercase_header(headers, b"origin")
        if not origin or origin in self._cors_origins or "*" in self._cors_origins:
            return
        origin_host = origin.partition("://")[2]
        if origin_host == _lowercase_header(headers, b"host") or origin_host in self._public_hosts:
            return
        # A proxy may have changed the Host. Only the browser can set Sec-Fetch-Site, so that can be trusted.
        if headers.get(b"sec-fetch-site") == b"same-origin":
            return
        detail = f"The origin {origin[:100]!r} is not allowed. Add it to EPIGAS_CORS_ORIGINS."
        raise ProblemError(403, "foreign-origin", detail)

    def _limit_rate(self, owner: str) -> None:
        """Take one token from an owner's bucket, which holds one second's worth, or refuse if it is empty."""
        rate = self._requests_per_second
        capacity = max(1.0, rate)
        now = time.monotonic()
        bucket = self._buckets.get(owner)
        tokens = capacity if bucket is None else min(capacity, bucket.tokens + (now - bucket.counted_at) * rate)
        if tokens < 1:
            detail = f"More than {rate:g} requests a second (EPIGAS_MAX_REQUESTS_PER_SECOND). Slow down."
            seconds_to_wait = math.ceil((1 - tokens) / rate)
            raise ProblemError(429, "too-many-requests", detail, {"Retry-After": str(seconds_to_wait)})
        self._buckets[owner] = _TokenBucket(tokens - 1, now)


def _lowercase_header(headers: dict[bytes, bytes], name: bytes) -> str:
    return headers.get(name, b"").decode("latin-1").lower()
