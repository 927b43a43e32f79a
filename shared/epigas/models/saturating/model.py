"""Kolokolnikov and Iron's model (2020): SIR in which infection saturates, since one can only go out so often.

People go out at the `interaction_rate` μ, and an outing infects with chance 1 − e^(−α I / N). So new infections are
μ (1 − e^(−α I / N)) S a day. Cases recover at the rate γ, and R0 = μ α / γ. The `reach` α is the density of people,
times the chance of transmission, times the area within the contact radius.
"""

import math

import numpy as np

from epigas.arrays import Floats
from epigas.kernels.agents.crowd import AgentRules
from epigas.kernels.core.table import SATURATING
from epigas.models.saturating.agents import foraging_rules
from epigas.models.sir_like import SirLike
from epigas.schema.base import Notice
from epigas.schema.models import Saturating
from epigas.schema.notices import warning
from epigas.schema.simulation import Agents
from epigas.schema.theory import BasicTheory, Theory
from epigas.system.formulas import Formula, Value, Values
from epigas.system.population import Population
from epigas.system.structure import sir_with
from epigas.system.system import System
from epigas.system.transitions import Infection
from epigas.theory.basics import basics
from epigas.theory.final_size import final_attack_rate, initial_shares, solve_to_the_end

# The chance of an outbreak gets a warning if the reach is over this share of the population. One case's force of
# infection is then 2.5% under the linear one that the branching process assumes. The level was chosen by judgement: a
# lower one would warn of errors too small to matter, and a higher one would let larger errors pass.
_SATURATING_REACH = 0.05


class SaturatingModel(SirLike):
    """The model of kind `saturating`."""

    spec: Saturating
    source = "T. Kolokolnikov and D. Iron (2020), Infectious Disease Modelling, doi:10.1016/j.idm.2020.11.002"
    example = {
        "model": {"kind": "saturating", "r0": 2.5, "infectious_period": 7, "interaction_rate": 0.03},
        "population": 100_000,
        "initial": {"I": 10},
    }
    # `models/base.py` explains each of these attributes.
    rates = ("interaction_rate", "reach")
    can_broadcast = True
    has_agents = True
    agent_options = ("step", "boundary", "frames")
    structure = sir_with(Infection("S", "I", Formula("interaction_rate"), law=SATURATING, reach=Formula("reach")))

    def parameters(self, population: Population) -> dict[str, Value]:
        """The reach is given outright, or follows from the geometry, or else from r0."""
        spec = self.spec
        recovery = self._recovery_rate()
        reach = spec.reach
        if spec.density is not None and spec.contact_radius is not None and spec.transmission_probability is not None:
            reach = spec.density * spec.transmission_probability * math.pi * spec.contact_radius**2
        return {
            "reach": self._transmission(reach, recovery / spec.interaction_rate, population),
            "interaction_rate": spec.interaction_rate,
            "recovery_rate": recovery,
        }

    def well_mixed_r0(self, values: Values, people: float) -> float:
        return float(values["interaction_rate"] * values["reach"] / values["recovery_rate"])

    @property
    def has_exact_final_size(self) -> bool:
        return True

    def force_of_infection(self, system: System, infectious: Floats) -> Floats:
        chance_per_outing: Floats = -np.expm1(-system.values["reach"] * infectious / system.population.total)
        return float(system.values["interaction_rate"]) * chance_per_outing

    def check_branching(self, system: System) -> list[Notice]:
        """Warn if infection saturates from the first case, since a branching process then overstates the risk."""
        reach = system.values["reach"]
        people = system.population.total
        if reach <= _SATURATING_REACH * people:
            return []
        message = (
            "One case reaches much of this population, so infection saturates at once and these odds, which are "
            "the limit for a large population, overstate an outbreak. Read final_size, or use /v1/simulations."
        )
        return [warning("population_too_small", message, "/population", reach=reach, people=people)]

    def agent_rules(self, system: System, method: Agents) -> tuple[Agents, AgentRules]:
        return foraging_rules(self, system, method)

    def well_mixed_theory(self, system: System) -> Theory:
        """Give the initial growth rate, which is SIR's, and the final size by integration."""
        r0 = self.well_mixed_r0(system.values, system.population.total)
        susceptible, _ = initial_shares(system)
        growth_rate = system.values["recovery_rate"] * (r0 * susceptible - 1)
        attack_rate = final_attack_rate(system, solve_to_the_end(system))
        return BasicTheory(kind="saturating", **basics(attack_rate, r0, growth_rate))
