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
    """A resolved scenario for which a solver is wanted."""

    model: Model
    system: System
    limits: Limits
    location: Location  # of the scenario in its request, for the pointers of errors
    other_methods: list[str]  # that can run this model, for an error to suggest


class Method(ABC):
    """One way to simulate a scenario with whole people. `options` is the request's `method` object."""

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
        """Give, for each folder of `kernels/` that the method uses, a small run that compiles or loads its kernels."""
        return {}
