"""Dickson's ideal gas: people are whole, and transmission follows density.

New infections are r S I a day, and R0 = r (N − 1) / γ. The pair rate r is the chance of transmission
times the share of the area that lies within the contact radius.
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
from epigas.theory.final_size import final_size, shares


class IdealGasModel(SirLike):
    spec: IdealGas
    source = "B. M. Dickson (2020), What can the ideal gas say about global pandemics?"
    example = {
        "model": {"kind": "ideal_gas", "pair_rate": 6e-7, "recovery_rate": 2e-5},
        "population": 100,
        "duration": 600_000,
        "output_step": 2000,
    }
    takes_groups = False
    rates = ("pair_rate",)
    takes_arrays = True
    has_agents = True
    binomial_solver = WalkSolver
    agent_options = ("step", "speed", "friction", "frames")
    has_quick_theory = True
    structure = sir_with(Infection("S", "I", Formula("pair_rate"), law=DENSITY))

    def parameters(self, population: Population) -> dict[str, Value]:
        spec, recovery, pair_rate = self.spec, self._recovery_rate(), self.spec.pair_rate
        if population.total <= 1 and spec.r0 is not None:
            r0 = mention("r0")
            raise InputError("/population", f"{r0} needs someone to infect. Give a population above 1.", settings=[r0])
        if spec.area is not None and spec.contact_radius is not None and spec.transmission_probability is not None:
            covered = math.pi * spec.contact_radius**2 / spec.area
            if np.max(covered) > 1:
                raise InputError("/model/contact_radius", "This circle is larger than the area. Check their units.")
            pair_rate = spec.transmission_probability * covered
        per_r0 = recovery / max(population.total - 1, 1e-300)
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
        r, gamma, total = system.values["pair_rate"], system.values["recovery_rate"], system.population.total
        s0, i0 = float(system.population.initial["S"][0]), float(system.first_cases[0])
        critical = gamma / r if r > 1e-200 else math.inf
        attack = final_size(r * total / gamma, *shares(system))
        odds = None
        if i0 >= 1 and s0 >= 1 and r * i0 < 1 and gamma < 1:
            exponent = (s0 - 1) * math.log1p(-r * i0) + (1 - i0) * math.log1p(-gamma)
            odds = s0 / critical * math.exp(exponent) if exponent < 600 else None
        return IdealGasTheory(
            kind="ideal_gas",
            **basics(attack, self.well_mixed_r0(system.values, total), r * s0 - gamma),
            critical_population=critical if critical < math.inf else None,
            early_extinction=(critical / s0) ** i0 if s0 > critical else 1.0,
            first_step_odds=odds,
            secondary_cases=-s0 * math.expm1(-r / gamma),
            peak_time_estimate=peak_time(r, gamma, s0, i0, -1) if s0 > critical else None,
            peak_time_as_printed=peak_time(r, gamma, s0, i0, +1),
        )


def peak_time(r: float, gamma: float, s0: float, i0: float, sign: int) -> float | None:
    """The time of the peak by Dickson's equation 17.

    `sign` is that of the term S0 γ / r: −1 as his integral gives it, and +1 as the paper prints it.
    """
    if min(r, s0, i0) < 1e-100:
        return None
    return math.log(s0 * (s0 + i0 + sign * gamma / r) / (i0 * gamma / r)) / (r * (s0 + i0))
