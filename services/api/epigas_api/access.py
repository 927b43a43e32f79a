"""Who may ask: bearer keys, the Host and Origin of keyless requests, and the rate of requests."""

import hashlib
import hmac
import math
import time
from urllib.parse import urlsplit

from fastapi import Request
from pydantic import SecretStr
from starlette.types import Scope

from epigas.settings import Settings, is_loopback
from epigas_api.problems import ProblemError

ANONYMOUS = "anonymous"
_METRICS = "metrics"


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()


def _own_name(key: str) -> str:
    """The owner id of a key that has no named owner. It is a hash of the key."""
    return _digest(_digest(key.encode())).hex()[:32]


def owner_of(request: Request) -> str:
    """Whose jobs, datasets and cache entries a request may see."""
    return str(request.scope["epigas.owner"])


class Access:
    def __init__(self, settings: Settings) -> None:
        named = {key: f"@{name}" for key, name in settings.named_keys.items()}
        owners = {key: _own_name(key) for key in map(SecretStr.get_secret_value, settings.api_keys)} | named
        owners |= {key.get_secret_value(): _METRICS for key in settings.metrics_keys}
        self._keys = {_digest(key.encode()): owner for key, owner in owners.items()}
        self._has_keys = settings.has_keys
        # What a key stored before it had a named owner passes to that owner.
        self.adoptions = {_own_name(key): owner for key, owner in named.items()}
        self._sites = {host.lower() for host in settings.allowed_hosts}
        self._hosts = self._sites | {settings.host.lower()}
        self._origins = set(settings.cors_origins)
        self._rate = settings.max_requests_per_second
        self._buckets: dict[str, tuple[float, float]] = {}

    def admit(self, scope: Scope, path: str, headers: dict[bytes, bytes]) -> str:
        """The owner of a request for a path without its prefix; raises ProblemError if it may not go on."""
        if path.startswith("/metrics") and self._keys:
            owner = self._owner(headers.get(b"authorization", b""))
        else:
            if not self._has_keys:
                self._check_site(scope, headers)
            if not path.startswith(("/v1/", "/metrics")):
                return ANONYMOUS
            owner = self._owner(headers.get(b"authorization", b"")) if self._has_keys else ANONYMOUS
            if owner == _METRICS:
                raise ProblemError(403, "metrics-only", "This key is for /metrics alone (EPIGAS_METRICS_KEYS).")
        self._spend(owner)
        return owner

    def _owner(self, authorization: bytes) -> str:
        # Digests have one length, and every key is compared, so the time taken tells nothing.
        scheme, _, key = authorization.partition(b" ")
        offered = _digest(key.strip())
        owners = [owner for each, owner in self._keys.items() if hmac.compare_digest(offered, each)]
        if owners and scheme.lower() == b"bearer":
            return owners[0]
        detail = "The key is missing or wrong. Send it in the header `Authorization: Bearer KEY`."
        raise ProblemError(401, "unauthorized", detail, {"WWW-Authenticate": "Bearer"})

    def _check_site(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        """Refuse a foreign Host or Origin. Without keys, any web page could otherwise use a visitor's local service."""
        host, origin = (headers.get(name, b"").decode("latin-1").lower() for name in (b"host", b"origin"))
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            name = ""
        if not (is_loopback(name) or name in self._hosts or "*" in self._hosts or name == scope["server"][0]):
            detail = f"The host {name[:100]!r} is not allowed. Add it to EPIGAS_ALLOWED_HOSTS, or set EPIGAS_API_KEYS."
            raise ProblemError(403, "foreign-host", detail)
        # A proxy may have changed the Host. No page can set Sec-Fetch-Site, which the browser does.
        own = origin.partition("://")[2] in (host, *self._sites) or headers.get(b"sec-fetch-site") == b"same-origin"
        if origin and not own and not self._origins & {origin, "*"}:
            detail = f"The origin {origin[:100]!r} is not allowed. Add it to EPIGAS_CORS_ORIGINS."
            raise ProblemError(403, "foreign-origin", detail)

    def _spend(self, owner: str) -> None:
        """A token bucket that holds one second's worth."""
        now, most = time.monotonic(), max(1.0, self._rate)
        tokens, then = self._buckets.get(owner, (most, now))
        tokens = min(most, tokens + (now - then) * self._rate)
        if tokens < 1:
            detail = f"More than {self._rate:g} requests a second (EPIGAS_MAX_REQUESTS_PER_SECOND). Slow down."
            wait = math.ceil((1 - tokens) / self._rate)
            raise ProblemError(429, "too-many-requests", detail, {"Retry-After": str(wait)})
        self._buckets[owner] = tokens - 1, now
