"""SIR with transmission that decays over time, after Chowell and others.

New infections are β ((1 − φ) e^(−q t) + φ) S I / N a day. Transmission starts at β, and falls at the `decay_rate` q
towards the share φ of that, the `floor`. Cases recover at the rate γ, and R0 = β / γ is that of time 0.
"""

from epigas.kernels.core.table import DECAYING
from epigas.models.sir import SirModel
from epigas.models.sir_like import MassActionModel
from epigas.schema.theory import BasicTheory, Theory
from epigas.system.formulas import Formula, Value, Values
from epigas.system.population import Population
from epigas.system.structure import sir_with
from epigas.system.system import System
from epigas.system.transitions import Infection
from epigas.theory.basics import basics
from epigas.theory.final_size import final_attack_rate, initial_shares, solve_to_the_end


class DecayingModel(MassActionModel):
    """The model of kind `decaying`."""

    source = "G. Chowell and others, as given in equation 1 of P. Cotton (2020), arXiv:2005.10311"
    example = {
        **SirModel.example,
        "model": {"kind": "decaying", "r0": 2.5, "infectious_period": 7, "decay_rate": 0.03, "floor": 0.5},
    }
    rates = ("transmission_rate", "decay_rate", "floor")  # what interventions may change, beside recovery
    unmodulated_parameters = ("decay_rate", "floor")  # interventions may change these in steps, but not continuously
    structure = sir_with(
        Infection(
            "S",
            "I",
            Formula("transmission_rate"),
            law=DECAYING,
            fading_rate=Formula("decay_rate"),
            floor=Formula("floor"),
        )
    )

    def parameters(self, population: Population) -> dict[str, Value]:
        return super().parameters(population) | {"decay_rate": self.spec.decay_rate, "floor": self.spec.floor}

    def secondary_cases(self, values: Values, people: float) -> float:
        """Integrate transmission over the infectious period of a case at time 0: β ((1 − φ) / (γ + q) + φ / γ)."""
        recovery = values["recovery_rate"]
        floor = values["floor"]
        effective_days = (1 - floor) / (recovery + values["decay_rate"]) + floor / recovery
        return float(values["transmission_rate"] * effective_days)

    def well_mixed_theory(self, system: System) -> Theory:
        """Give the initial growth rate, and the final size by integration. There is no fixed herd immunity level."""
        susceptible, _ = initial_shares(system)
        growth_rate = system.values["transmission_rate"] * susceptible - system.values["recovery_rate"]
        attack_rate = final_attack_rate(system, solve_to_the_end(system))
        return BasicTheory(kind="decaying", **basics(attack_rate, reproduction_number=None, growth=growth_rate))
