"""Working behind a reverse proxy that serves epigas under a path prefix, or over TLS. gate.py calls this."""

from urllib.parse import urlsplit

from epigas.settings import PATH_PREFIX

# A path can start with one of these whether or not the proxy has stripped it, so it is taken to have been stripped.
_AMBIGUOUS_PREFIXES = ("/v1", "/explorer", "/docs")


def split_prefix(path: str, root_path: str, headers: dict[bytes, bytes]) -> tuple[str, str]:
    """Return the prefix that clients see, and the path after it. The proxy may have stripped the prefix, or not.

    The prefix is `root_path`, which is the setting, or else a well-formed X-Forwarded-Prefix. It may be empty.
    """
    prefix = root_path
    if not prefix:
        forwarded = headers.get(b"x-forwarded-prefix", b"").decode("latin-1").rstrip("/")
        if PATH_PREFIX.fullmatch(forwarded):
            prefix = forwarded
    starts_with_prefix = f"{path}/".startswith(f"{prefix}/")  # The slashes keep /epigas from matching /epigas2.
    if starts_with_prefix and prefix not in _AMBIGUOUS_PREFIXES:
        return prefix, path.removeprefix(prefix)
    return prefix, path


def public_location(location: bytes, prefix: str) -> bytes:
    """Rewrite a Location header for the client: with the path prefix, and without the internal scheme and host."""
    url = urlsplit(location)
    if url.netloc:  # This is one of Starlette's redirects, whose path has the prefix already.
        return url._replace(scheme=b"", netloc=b"").geturl()
    return prefix.encode() + location
