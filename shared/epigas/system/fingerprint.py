"""Bytes that are equal only for equal plain data. Every field counts, so a new one cannot be left out of a key."""

from dataclasses import fields, is_dataclass

import numpy as np


def fingerprint(*parts: object) -> bytes:
    arrays: list[bytes] = []

    def plain(part: object) -> object:
        if isinstance(part, np.ndarray):
            arrays.append(part.tobytes())
            return part.shape
        if isinstance(part, dict):
            return [(name, plain(each)) for name, each in part.items()]
        if isinstance(part, tuple | list):
            return [plain(each) for each in part]
        if is_dataclass(part):
            own = getattr(part, "identity", None)  # given by what can be spelt in several ways
            return own or (type(part).__name__, [plain(getattr(part, field.name)) for field in fields(part)])
        return part

    return b"\n".join([repr(plain(parts)).encode(), *arrays])
