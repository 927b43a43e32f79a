"""`Method`, the base class of the stochastic methods that a request can choose.

A method says which models it can run, and makes the solver (in `solvers/`) that does the runs. `choice.py` finds it in
`registry.py`, so nothing outside its own files needs to know it by name.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from epigas.errors import Location
from epigas.limits import Limits
from epigas.models.base import Model
from epigas.solvers.base import StochasticSolver
from epigas.system.system import System


@dataclass(frozen=True)
class SolverRequest:
    """A scenario for which a solver is wanted, as its model and its `System`, which is the arrays that solvers run."""

    model: Model
    system: System
    limits: Limits  # the service's bounds on the size of a request
    location: Location  # the keys that lead to the scenario in its request, so that an error can name a field in it
    other_methods: list[str]  # the other methods that can run this model, for an error to suggest


class Method(ABC):
    """One way to simulate a scenario with whole people. `options` is the request's `method` object."""

    # Whether it can run a population that is divided into groups, such as age bands.
    takes_groups: ClassVar[bool] = True
    # Whether its solver reads more of a `System` than its reaction table, which is its transitions as arrays.
    # Runs with uncertain parameters then each need a whole `System`, which is slower to build.
    needs_system_per_run: ClassVar[bool] = False

    @abstractmethod
    def supports(self, model: Model) -> bool:
        """Whether this method can run the model."""

    def check_options(self, model: Model, options: Any) -> None:  # noqa: B027
        """Refuse options that mean nothing for this model. By default, all of them apply to every model."""

    @abstractmethod
    def solver(self, wanted: SolverRequest, options: Any) -> StochasticSolver:
        """Make the solver for a scenario, or raise an `InputError` that says why this method cannot run it."""

    def warm_ups(self) -> Mapping[str, Callable[[], object]]:
        """Give the method's *warm-ups*: tiny runs, made at start-up, so that no request waits for numba to compile.

        Each key is the folder of `kernels/` whose numba routines that run calls. `warmup.py` takes a folder at a time.
        """
        return {}
