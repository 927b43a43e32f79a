"""Behind a proxy that serves epigas under a path prefix, or over TLS."""

from urllib.parse import urlsplit

from epigas.settings import PATH_PREFIX


def split_prefix(path: str, setting: str, headers: dict[bytes, bytes]) -> tuple[str, str]:
    """The prefix that clients see, and the path after it. The proxy may have stripped it, or not."""
    announced = headers.get(b"x-forwarded-prefix", b"").decode("latin-1").rstrip("/")
    prefix = setting or (announced if PATH_PREFIX.fullmatch(announced) else "")
    # A prefix that is also a route's beginning, such as /v1, is taken to have been stripped.
    stripped = prefix in ("/v1", "/explorer", "/docs") or not f"{path}/".startswith(f"{prefix}/")
    return prefix, path if stripped else path.removeprefix(prefix)


def public_location(location: bytes, prefix: str) -> bytes:
    """A Location header as the client needs it: with the path prefix, and without the internal scheme and host."""
    parts = urlsplit(location)
    if parts.netloc:
        return parts._replace(scheme=b"", netloc=b"").geturl()
    return prefix.encode() + location
