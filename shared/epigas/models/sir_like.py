"""The base classes of the built-in models, in which a case is infectious in I until it recovers at the rate γ.

In one well-mixed population these models have closed formulas for R0 and the like, which are exact and quick. A
subclass gives its formulas, and `SirLike` decides when they apply. Where they do not, as with groups, it falls back on
the next-generation matrix of `Model`.

A *phase* is a combination of interventions that are in force together. A *modulation* multiplies a parameter by a
seasonal wave, or by a curve through given points. A *slot* is one entry of the state vector. The *spec* is the
request's `model` object.
"""

from abc import abstractmethod
from typing import Self

import numpy as np

from epigas.advice import mention
from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.models.base import Model, rounded_r0
from epigas.schema.base import Notice
from epigas.schema.theory import Theory
from epigas.system.formulas import Value, Values, round_last_bits
from epigas.system.population import Population
from epigas.system.system import System
from epigas.theory.final_size import size_distribution
from epigas.theory.rt import cases_progress_alike


class SirLike(Model):
    """A model with closed formulas for one well-mixed population. With groups, the next-generation matrix is used."""

    periods = {"infectious_period": "recovery_rate"}
    resolves_quickly = True

    @abstractmethod
    def well_mixed_r0(self, values: Values, people: float) -> float | None:
        """Give R0 for these parameter values, in one population of this many people. It is None if it is infinite."""

    @abstractmethod
    def well_mixed_theory(self, system: System) -> Theory:
        """Derive the final size, the growth rate and the like, for a system with no groups and no interventions."""

    def secondary_cases(self, values: Values, people: float) -> float | None:
        """The people whom a first case infects if all are susceptible. It differs from R0 where transmission fades."""
        return self.well_mixed_r0(values, people)

    def force_of_infection(self, system: System, infectious: Floats) -> Floats:
        """Give a susceptible's daily rate of infection at each number infectious, if `has_exact_final_size`."""
        raise NotImplementedError

    def meets_r0(self, population: Population) -> bool:
        """Whether a formula gives the transmission for an R0. None does once people pass between groups."""
        return not population.transfers

    def with_strength(self, strength: float) -> Self:
        """Give a copy whose r0 is `strength`, which `calibration.py` tunes until it meets the request's target."""
        return self.with_spec(self.spec.model_copy(update={"doubling_time": None, "r0": strength}))

    def theory(self, system: System) -> Theory:
        return super().theory(system) if system.population.names else self.well_mixed_theory(system)

    def r0(self, system: System) -> float | None:
        """Give the well-mixed R0 times `population.mixing`, which is the spectral radius of the contact matrix."""
        if system.population.transfers:
            return super().r0(system)
        r0 = self.well_mixed_r0(system.values, system.population.total)
        return None if r0 is None else rounded_r0(r0 * system.population.mixing)

    def reproduction_number(self, system: System, x: Floats | None = None, phase: int = 0) -> float | None:
        """Give one case's offspring in the state `x[slot]`: those in a wholly susceptible population, times S / N."""
        population = system.population
        if population.names or system.modulations:
            return super().reproduction_number(system, x, phase)
        in_force = system.phases.phases[phase]
        if not in_force.values["recovery_rate"]:  # cases never recover, and the formulas would divide by 0
            return None
        cases = self.secondary_cases(in_force.values, population.total)
        if cases is None:
            return None
        state = system.start if x is None else x
        susceptible = state[system.layout.slots_in_group["S"][0]]
        return float(cases * in_force.transmission * susceptible / population.total)

    def turnover(self, system: System) -> Floats | None:
        """Give I the weight γ, so that Rt = incidence / (γ I). That needs all cases to recover alike."""
        layout = system.layout
        phases = system.phases.phases
        if (layout.groups > 1 or system.modulations) and not cases_progress_alike(system):
            return None
        weights = np.zeros((len(phases), layout.groups, layout.slots_per_group))
        infectious_slot = layout.slots_in_group["I"][0]  # within each group
        for index, phase in enumerate(phases):
            weights[index, :, infectious_slot] = phase.values["recovery_rate"]
        return weights.reshape(len(phases), -1)

    def check_branching(self, system: System) -> list[Notice]:
        """The branching process suits these models: cases arise only by infection, and it allows for fading contact."""
        return []

    def final_size_chances(self, system: System) -> Floats:
        """Find the final size's exact distribution. A latent stage only delays infections, so it can be ignored."""
        return size_distribution(
            lambda infectious: self.force_of_infection(system, infectious),
            system.values["recovery_rate"],
            int(system.population.initial["S"][0]),
            int(system.first_cases[0]),
        )

    def _recovery_rate(self) -> Value:
        """Give γ, whether the request has that or the infectious period."""
        rate = self.spec.recovery_rate
        return round_last_bits(1 / self.spec.infectious_period if rate is None else rate)

    def _transmission(self, requested: Value, per_r0: Value, population: Population) -> Value:
        """Give the model's transmission parameter: the `requested` one, or if that is None, the one that meets `r0`.

        `per_r0` is the value that would make R0 = 1 in a well-mixed population.
        """
        if requested is not None:
            return round_last_bits(requested)
        if population.mixing <= 0:
            r0 = mention("r0")
            detail = f"No chain of infection can persist on these contacts, so {r0} cannot be met."
            raise InputError("/contacts", detail, settings=[r0])
        return round_last_bits(self.spec.r0 * per_r0 / population.mixing)


class MassActionModel(SirLike):
    """A model with frequency-dependent transmission: at first, new infections are β S I / N a day, and R0 = β / γ."""

    rates: tuple[str, ...] = ("transmission_rate",)
    can_broadcast = True
    r0_is_next_generation = True

    def parameters(self, population: Population) -> dict[str, Value]:
        recovery = self._recovery_rate()
        transmission = self._transmission(self.spec.transmission_rate, recovery, population)
        return {"transmission_rate": transmission, "recovery_rate": recovery}

    def well_mixed_r0(self, values: Values, people: float) -> float:
        return float(values["transmission_rate"] / values["recovery_rate"])

    def force_of_infection(self, system: System, infectious: Floats) -> Floats:
        return float(system.values["transmission_rate"]) * infectious / system.population.total
