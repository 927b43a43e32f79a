"""Bytes that are equal only for equal plain data. Every field counts, so a new one cannot be left out of a key."""

import numpy as np

from epigas.schema.base import Notice

_SIMPLE = (float, str, type(None))


def fingerprint(*parts: object) -> bytes:
    arrays: list[bytes] = []

    def plain(part: object) -> object:
        if isinstance(part, _SIMPLE):
            return part
        if isinstance(part, np.ndarray):
            arrays.append(part.tobytes())
            return part.shape
        if isinstance(part, dict):
            return [(name, plain(each)) for name, each in part.items()]
        if isinstance(part, (tuple, list)):
            return [plain(each) for each in part]
        if names := getattr(part, "__dataclass_fields__", None):
            own = getattr(part, "identity", None)  # a canonical form, where equivalent objects can differ
            return own or (type(part).__name__, [plain(getattr(part, name)) for name in names])
        if isinstance(part, Notice):  # its repr would abridge its details
            return part.model_dump_json()
        return part

    return b"\n".join([repr(plain(parts)).encode(), *arrays])
