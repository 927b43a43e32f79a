"""What a stochastic method provides, so that nothing outside its own files needs to know it by name."""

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
    # Whether its solver has rules beside the reaction table. Each run's uncertain values then need a whole `System`.
    reads_systems: ClassVar[bool] = False

    @abstractmethod
    def supports(self, model: Model) -> bool:
        """Whether this method can run the model."""

    def check_options(self, model: Model, options: Any) -> None:  # noqa: B027
        """Refuse options that mean nothing for this model. By default, all of them apply to every model."""

    @abstractmethod
    def solver(self, wanted: SolverRequest, options: Any) -> StochasticSolver:
        """The solver that makes the runs."""

    def warm_ups(self) -> Mapping[str, Callable[[], object]]:
        """For each family of kernels that the method adds to, a small run that compiles or loads those kernels."""
        return {}
