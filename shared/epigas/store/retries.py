"""Idempotency keys, which make it safe to send a request again."""

import hashlib
from typing import NamedTuple, Self

from epigas.errors import InputError


class Retry(NamedTuple):
    key: str  # in Redis; empty if the request had none
    fingerprint: str  # of the request

    @classmethod
    def of(cls, owner: str, given: str | None, request: str, upload: bool = False) -> Self:
        key = f"epigas:owner:{owner}:idempotency:{'upload:' * upload}{_hash(given)}" if given else ""
        return cls(key, _hash(request))

    @staticmethod
    def conflict() -> InputError:
        return InputError("/Idempotency-Key", "This key was used for another request. Give each request its own.")


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
