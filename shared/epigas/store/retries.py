"""Idempotency keys, which make it safe for a client to send a request again.

A request that submits a job or uploads a dataset may have the header Idempotency-Key. The store maps that key to the
id of what the request made, and keeps a fingerprint of the request with it. The same key and fingerprint then give the
same job or dataset, and the same key with another fingerprint is refused. An *owner* is the holder of an API key.
"""

import hashlib
from typing import NamedTuple, Self

from epigas.errors import InputError


class Retry(NamedTuple):
    """What the store needs in order to recognise a request that is sent again."""

    key: str  # the Redis key that holds the id of what the request made; empty if it had no Idempotency-Key
    fingerprint: str  # a hash of the request

    @classmethod
    def of(cls, owner: str, header_value: str | None, request_text: str, upload: bool = False) -> Self:
        """Make it from a request's Idempotency-Key header. Two owners, or a job and an upload, may use one value."""
        fingerprint = _sha256(request_text)
        if not header_value:
            return cls("", fingerprint)
        namespace = "idempotency:upload" if upload else "idempotency"
        return cls(f"epigas:owner:{owner}:{namespace}:{_sha256(header_value)}", fingerprint)

    @staticmethod
    def conflict() -> InputError:
        """Make the error for a key that came before with a different request. It points at the header by name."""
        return InputError("/Idempotency-Key", "This key was used for another request. Give each request its own.")


def _sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
