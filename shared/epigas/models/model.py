"""What every model provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from epigas.errors import InputError
from epigas.kernels.jit import Floats
from epigas.models.arithmetic import Value, Values
from epigas.models.structure import Structure
from epigas.schema.theory import Theory

if TYPE_CHECKING:
    from epigas.models.setup import Setup


def tidy(number: float) -> float:
    """Round off the last bits, so that 3 × 0.1 and 0.3 are one parameter."""
    return float(f"{number:.15g}")


@dataclass(frozen=True)
class People:
    """The population, with its groups sorted by name. Without groups there is one, and no names."""

    names: tuple[str, ...]
    listed: tuple[str, ...]  # the names in the request's order
    sizes: Floats
    susceptibility: Floats
    contacts: Floats
    initial: dict[str, Floats]  # by compartment, the first included
    total: float
    mixing: float  # the spectral radius of the contacts among groups that are not empty


class Model(ABC):
    """A model as one request gives it."""

    source: ClassVar[str]
    example: ClassVar[dict[str, Any]]
    takes_groups: ClassVar[bool] = True
    # Each period that a change may name, with the rate that is its reciprocal.
    periods: Mapping[str, str] = {"infectious_period": "recovery_rate"}
    rates: tuple[str, ...] = ("transmission_rate",)
    methods: tuple[str, ...] = ("exact", "binomial")  # the stochastic ones
    structure: Structure

    def __init__(self, spec: Any) -> None:
        self.spec = spec

    @property
    def changeable(self) -> list[str]:
        return [*self.rates, *self.periods, *self.periods.values()]

    @abstractmethod
    def parameters(self, people: People) -> dict[str, Value]:
        """The values of the names in the structure's formulas."""

    @abstractmethod
    def theory(self, setup: "Setup") -> Theory:
        """The derived quantities of a scenario that has no interventions."""

    def r0(self, values: Values, population: float) -> float | None:
        """R0 in one well-mixed population, if the model has a formula for it."""
        return None

    def secondary_cases(self, values: Values, population: float) -> float | None:
        """The people whom a first case infects if all `population` are susceptible."""
        return self.r0(values, population)

    def check_value(self, parameter: str, value: float) -> None:
        if value < 0:
            raise InputError("/value", f"{parameter} cannot be negative.")

    def _recovery_rate(self) -> float:
        return tidy(self.spec.recovery_rate or 1 / self.spec.infectious_period)

    def _transmission(self, own: float | None, per_r0: float, people: People) -> float:
        """The model's own transmission parameter if it was given, else the one that gives `r0`."""
        if own is not None:
            return tidy(own)
        if people.mixing <= 0:
            raise InputError("/contacts", "No chain of infection can persist on these contacts, so r0 cannot be met.")
        return tidy(self.spec.r0 * per_r0 / people.mixing)
