"""The models in which a case is infectious in I until it recovers, and R0 has a formula."""

from abc import abstractmethod
from typing import Self

import numpy as np

from epigas.advice import mention
from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.models.base import Model, rounded
from epigas.schema.base import Notice
from epigas.schema.theory import Theory
from epigas.system.formulas import Value, Values, tidy
from epigas.system.population import Population
from epigas.system.system import System
from epigas.theory.final_size import size_distribution
from epigas.theory.rt import has_one_course


class SirLike(Model):
    """A model with closed formulas for one well-mixed population. With groups, the next-generation matrix is used."""

    periods = {"infectious_period": "recovery_rate"}
    resolves_quickly = True

    @abstractmethod
    def well_mixed_r0(self, values: Values, people: float) -> float | None: ...

    @abstractmethod
    def well_mixed_theory(self, system: System) -> Theory: ...

    def secondary_cases(self, values: Values, people: float) -> float | None:
        """The people whom a first case infects if all are susceptible."""
        return self.well_mixed_r0(values, people)

    def force_of_infection(self, system: System, infectious: Floats) -> Floats:
        """The force for each number infectious, if `has_exact_final_size`."""
        raise NotImplementedError

    def meets_r0(self, population: Population) -> bool:
        return not population.transfers

    def with_strength(self, strength: float) -> Self:
        return self.with_spec(self.spec.model_copy(update={"doubling_time": None, "r0": strength}))

    def theory(self, system: System) -> Theory:
        return super().theory(system) if system.population.names else self.well_mixed_theory(system)

    def r0(self, system: System) -> float | None:
        if system.population.transfers:
            return super().r0(system)
        r0 = self.well_mixed_r0(system.values, system.population.total)
        return None if r0 is None else rounded(r0 * system.population.mixing)

    def reproduction_number(self, system: System, x: Floats | None = None, phase: int = 0) -> float | None:
        population, current = system.population, system.phases.phases[phase]
        if population.names or system.modulations:
            return super().reproduction_number(system, x, phase)
        cases = self.secondary_cases(current.values, population.total) if current.values["recovery_rate"] else None
        if cases is None:
            return None
        susceptible = (system.start if x is None else x)[system.layout.local["S"][0]]
        return float(cases * current.transmission * susceptible / population.total)

    def turnover(self, system: System) -> Floats | None:
        layout, phases = system.layout, system.phases.phases
        if (layout.groups > 1 or system.modulations) and not has_one_course(system):
            return None
        turnover = np.zeros((len(phases), layout.groups, layout.width))
        for row, phase in enumerate(phases):
            turnover[row, :, layout.local["I"][0]] = phase.values["recovery_rate"]
        return turnover.reshape(len(phases), -1)

    def check_branching(self, system: System) -> list[Notice]:
        return []  # cases arise only by infection, and the odds allow for the infection clock

    def final_size_chances(self, system: System) -> Floats:
        """A latent stage only delays infections, so it does not change them."""
        return size_distribution(
            lambda infectious: self.force_of_infection(system, infectious),
            system.values["recovery_rate"],
            int(system.population.initial["S"][0]),
            int(system.first_cases[0]),
        )

    def _recovery_rate(self) -> Value:
        rate = self.spec.recovery_rate
        return tidy(1 / self.spec.infectious_period if rate is None else rate)

    def _transmission(self, own: Value, per_r0: Value, population: Population) -> Value:
        """The model's own transmission parameter if it was given, else the one that gives `r0`."""
        if own is not None:
            return tidy(own)
        if population.mixing <= 0:
            r0 = mention("r0")
            detail = f"No chain of infection can persist on these contacts, so {r0} cannot be met."
            raise InputError("/contacts", detail, settings=[r0])
        return tidy(self.spec.r0 * per_r0 / population.mixing)


class MassActionModel(SirLike):
    """At first, new infections are β S I / N a day, and R0 = β / γ."""

    rates: tuple[str, ...] = ("transmission_rate",)
    takes_arrays = r0_is_of_table = True

    def parameters(self, population: Population) -> dict[str, Value]:
        recovery = self._recovery_rate()
        transmission = self._transmission(self.spec.transmission_rate, recovery, population)
        return {"transmission_rate": transmission, "recovery_rate": recovery}

    def well_mixed_r0(self, values: Values, people: float) -> float:
        return float(values["transmission_rate"] / values["recovery_rate"])

    def force_of_infection(self, system: System, infectious: Floats) -> Floats:
        return float(system.values["transmission_rate"]) * infectious / system.population.total
