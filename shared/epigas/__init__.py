"""Epidemic scenarios, in this process or over HTTP.

The public interface is the names in `epigas` and `epigas.schema`. All other modules are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from epigas.errors import ApiError, EpigasError, InputError
from epigas.version import VERSION

if TYPE_CHECKING:
    from epigas.client import Client
    from epigas.local import (
        communities,
        compare,
        fit,
        forecast,
        likelihood,
        outbreak_risk,
        rt,
        sensitivity,
        simulate,
        solve,
        sweep,
    )

__version__ = VERSION
__all__ = [
    "ApiError",
    "Client",
    "EpigasError",
    "InputError",
    "communities",
    "compare",
    "fit",
    "forecast",
    "likelihood",
    "outbreak_risk",
    "rt",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, since numba is slow to import and a client has no need of it.
    if name in __all__:
        return getattr(importlib.import_module("epigas.client" if name == "Client" else "epigas.local"), name)
    raise AttributeError(f"module 'epigas' has no attribute {name!r}")
