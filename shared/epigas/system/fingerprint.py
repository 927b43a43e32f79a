"""Turns plain data, such as a resolved scenario, into bytes from which `analyses/plan.py` makes a job's cache key.

The bytes are equal only for equal data. Every field of a dataclass counts, so a new one cannot be left out of a key.
"""

import numpy as np

from epigas.schema.base import Notice

_COMMONEST_TYPES = (float, str, type(None))  # tested for first, since most values are of these


def fingerprint(*values: object) -> bytes:
    """Serialise numbers, strings and arrays, and any dicts, sequences and dataclasses that are made of them."""
    array_contents: list[bytes] = []

    def simplified(value: object) -> object:
        """Convert to built-in types whose repr is exact. An array's repr is not, so its bytes are set aside."""
        if isinstance(value, _COMMONEST_TYPES):
            return value
        if isinstance(value, np.ndarray):
            array_contents.append(value.tobytes())
            return value.shape
        if isinstance(value, dict):
            return [(key, simplified(item)) for key, item in value.items()]
        if isinstance(value, (tuple, list)):
            return [simplified(item) for item in value]
        field_names = getattr(value, "__dataclass_fields__", None)
        if field_names:
            # A class whose equivalent objects can differ, as in the order of a list, offers a canonical form.
            canonical_form = getattr(value, "identity", None)
            return canonical_form or (type(value).__name__, [simplified(getattr(value, name)) for name in field_names])
        if isinstance(value, Notice):  # A warning's repr would abridge its details.
            return value.model_dump_json()
        return value

    outline = repr(simplified(values)).encode()
    return b"\n".join([outline, *array_contents])
