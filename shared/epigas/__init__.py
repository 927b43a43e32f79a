"""Epidemic scenarios, fits, Rt and forecasts, in this process or over HTTP.

Functions such as `epigas.solve` work in this process. `epigas.Client` has methods of the same names, which ask a
running service. `epigas.schema` has the classes of their requests and results.

The public interface is the names in `epigas` and `epigas.schema`. All other modules are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from epigas.errors import ApiError, EpigasError, InputError
from epigas.version import VERSION

if TYPE_CHECKING:
    from epigas import schema
    from epigas.client import Client
    from epigas.local import (
        communities,
        compare,
        critical_density,
        fit,
        forecast,
        likelihood,
        outbreak_risk,
        rates,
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
    "critical_density",
    "fit",
    "forecast",
    "likelihood",
    "outbreak_risk",
    "rates",
    "rt",
    "schema",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    """Import a public name on first use, since numba is slow to import and a client has no need of it."""
    if name == "schema":
        return importlib.import_module("epigas.schema")
    if name == "Client":
        return importlib.import_module("epigas.client").Client
    if name in __all__:
        return getattr(importlib.import_module("epigas.local"), name)
    raise AttributeError(f"module 'epigas' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
