"""Dickson's ideal gas (2020): SIR with density-dependent transmission, among people who mix as gas particles do.

New infections are r S I a day. The `pair_rate` r is the chance of transmission, times the share of the area that lies
within the contact radius. Cases recover at the rate γ. Nobody infects themselves, so R0 = r (N − 1) / γ.

The formulas here use the paper's letters, with S0 and I0 for the people who are susceptible and infectious at the
start. `IdealGasTheory` describes each quantity, and gives the number of its equation.
"""

import math

import numpy as np

from epigas.advice import mention
from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.kernels.agents.crowd import AgentRules
from epigas.kernels.core.table import DENSITY
from epigas.models.ideal_gas.agents import gas_rules
from epigas.models.sir_like import SirLike
from epigas.schema.models import IdealGas
from epigas.schema.simulation import Agents
from epigas.schema.theory import IdealGasTheory, Theory
from epigas.solvers.walk import WalkSolver
from epigas.system.formulas import Formula, Value, Values
from epigas.system.population import Population
from epigas.system.structure import sir_with
from epigas.system.system import System
from epigas.system.transitions import Infection
from epigas.theory.basics import basics
from epigas.theory.final_size import final_size, initial_shares

# These guard the arithmetic. They were chosen by judgement, to lie far from both real values and the limits of floats.
_FEWEST_OTHERS = 1e-300  # keeps a population of one from dividing by 0
_SMALLEST_DIVISOR = 1e-200  # dividing by a smaller pair rate could overflow
_SMALLEST_FACTOR = 1e-100  # and so could dividing by a product of smaller numbers
_LARGEST_EXPONENT = 600  # e^x overflows near x = 710


class IdealGasModel(SirLike):
    """The model of kind `ideal_gas`."""

    spec: IdealGas
    source = "B. M. Dickson (2020), What can the ideal gas say about global pandemics?"
    example = {
        "model": {"kind": "ideal_gas", "pair_rate": 6e-7, "recovery_rate": 2e-5},
        "population": 100,
        "duration": 600_000,
        "output_step": 2000,
    }
    # `models/base.py` explains each of these attributes.
    takes_groups = False  # the gas is one population in one area
    rates = ("pair_rate",)
    can_broadcast = True
    has_agents = True
    binomial_solver = WalkSolver  # the paper's own random walk in fixed steps
    agent_options = ("step", "speed", "friction", "frames")
    has_quick_theory = True
    structure = sir_with(Infection("S", "I", Formula("pair_rate"), law=DENSITY))

    def parameters(self, population: Population) -> dict[str, Value]:
        """The pair rate is given outright, or follows from the geometry, or else from r0."""
        spec = self.spec
        recovery = self._recovery_rate()
        pair_rate = spec.pair_rate
        if population.total <= 1 and spec.r0 is not None:
            r0 = mention("r0")
            raise InputError("/population", f"{r0} needs someone to infect. Give a population above 1.", settings=[r0])
        if spec.area is not None and spec.contact_radius is not None and spec.transmission_probability is not None:
            share_within_radius = math.pi * spec.contact_radius**2 / spec.area
            if np.max(share_within_radius) > 1:
                raise InputError("/model/contact_radius", "This circle is larger than the area. Check their units.")
            pair_rate = spec.transmission_probability * share_within_radius
        per_r0 = recovery / max(population.total - 1, _FEWEST_OTHERS)
        return {"pair_rate": self._transmission(pair_rate, per_r0, population), "recovery_rate": recovery}

    def well_mixed_r0(self, values: Values, people: float) -> float:
        return self.secondary_cases(values, max(0.0, people - 1))

    def secondary_cases(self, values: Values, people: float) -> float:
        return float(values["pair_rate"] * people / values["recovery_rate"])

    @property
    def has_exact_final_size(self) -> bool:
        return True

    def force_of_infection(self, system: System, infectious: Floats) -> Floats:
        return float(system.values["pair_rate"]) * infectious

    def agent_rules(self, system: System, method: Agents) -> tuple[Agents, AgentRules]:
        return gas_rules(self, system, method)

    def well_mixed_theory(self, system: System) -> Theory:
        """Give Dickson's quantities, such as the critical population and the chance of early extinction."""
        r = system.values["pair_rate"]
        gamma = system.values["recovery_rate"]
        people = system.population.total
        s0 = float(system.population.initial["S"][0])
        i0 = float(system.first_cases[0])
        susceptible_share, infected_share = initial_shares(system)

        critical_population = gamma / r if r > _SMALLEST_DIVISOR else math.inf  # with fewer susceptible, cases decline
        grows = s0 > critical_population
        attack_rate = final_size(r * people / gamma, susceptible_share, infected_share)
        growth_rate = r * s0 - gamma
        return IdealGasTheory(
            kind="ideal_gas",
            **basics(attack_rate, self.well_mixed_r0(system.values, people), growth_rate),
            critical_population=critical_population if critical_population < math.inf else None,
            early_extinction=(critical_population / s0) ** i0 if grows else 1.0,
            first_step_odds=_first_step_odds(r, gamma, s0, i0, critical_population),
            # Equation 11: those whom the first case infects in a mean infectious period, each at most once.
            secondary_cases=-s0 * math.expm1(-r / gamma),
            peak_time_estimate=peak_time(r, gamma, s0, i0, sign=-1) if grows else None,
            peak_time_as_printed=peak_time(r, gamma, s0, i0, sign=+1),
        )


def _first_step_odds(r: float, gamma: float, s0: float, i0: float, critical_population: float) -> float | None:
    """Give the odds that the first one-day step adds one case rather than removes one, by Dickson's equation 12.

    They are (r S0 / γ) (1 − r I0)^(S0 − 1) (1 − γ)^(1 − I0). That needs r I0 and γ to be chances.
    """
    if not (i0 >= 1 and s0 >= 1 and r * i0 < 1 and gamma < 1):
        return None
    exponent = (s0 - 1) * math.log1p(-r * i0) + (1 - i0) * math.log1p(-gamma)
    return s0 / critical_population * math.exp(exponent) if exponent < _LARGEST_EXPONENT else None


def peak_time(r: float, gamma: float, s0: float, i0: float, sign: int) -> float | None:
    """Estimate the day of the peak by Dickson's equation 17.

    `sign` is that of the term S0 γ / r: −1 as his integral gives it, and +1 as the paper prints it.
    """
    if min(r, s0, i0) < _SMALLEST_FACTOR:
        return None
    return math.log(s0 * (s0 + i0 + sign * gamma / r) / (i0 * gamma / r)) / (r * (s0 + i0))
