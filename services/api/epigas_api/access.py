"""Who may ask: bearer keys, the Host and Origin of keyless requests, and the rate of requests."""

import hashlib
import hmac
import math
import time
from urllib.parse import urlsplit

from starlette.types import Scope

from epigas.settings import Settings, is_loopback
from epigas_api.problems import ProblemError

ANONYMOUS = "anonymous"


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()


class Access:
    def __init__(self, settings: Settings) -> None:
        self._keys = [_digest(key.get_secret_value().encode()) for key in settings.api_keys]
        self._hosts = {host.lower() for host in (*settings.allowed_hosts, settings.host)}
        self._origins = set(settings.cors_origins)
        self._rate = settings.max_requests_per_second
        self._buckets: dict[str, tuple[float, float]] = {}

    def admit(self, scope: Scope, headers: dict[bytes, bytes]) -> str:
        """The request's owner; raises ProblemError if it may not go on."""
        if not self._keys:
            self._check_site(scope, headers)
        if not scope["path"].startswith(("/v1/", "/metrics")):
            return ANONYMOUS
        owner = self._owner(headers.get(b"authorization", b"")) if self._keys else ANONYMOUS
        self._spend(owner)
        return owner

    def _owner(self, authorization: bytes) -> str:
        # Digests have one length, and every key is compared, so the time taken tells nothing.
        scheme, _, key = authorization.partition(b" ")
        offered = _digest(key.strip())
        if sum(hmac.compare_digest(offered, each) for each in self._keys) and scheme.lower() == b"bearer":
            return _digest(offered).hex()[:32]
        detail = "The key is missing or wrong. Send it in the header `Authorization: Bearer KEY`."
        raise ProblemError(401, "unauthorized", detail, {"WWW-Authenticate": "Bearer"})

    def _check_site(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        """Without keys, any web page could otherwise use a service on its visitor's own machine."""
        host, origin = (headers.get(name, b"").decode("latin-1").lower() for name in (b"host", b"origin"))
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            name = ""
        if not (is_loopback(name) or name in self._hosts or "*" in self._hosts or name == scope["server"][0]):
            detail = f"The host {name[:100]!r} is not allowed. Add it to EPIGAS_ALLOWED_HOSTS, or set EPIGAS_API_KEYS."
            raise ProblemError(403, "foreign-host", detail)
        if origin and origin.partition("://")[2] != host and not self._origins & {origin, "*"}:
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
