"""The classic SIR model of Kermack and McKendrick (1927).

New infections are β S I / N a day, where β is the transmission rate. Cases recover at the rate γ, so R0 = β / γ.
"""

from epigas.models.sir_like import MassActionModel
from epigas.schema.theory import BasicTheory, Theory
from epigas.system.formulas import Formula
from epigas.system.structure import sir_with
from epigas.system.system import System
from epigas.system.transitions import Infection
from epigas.theory.basics import basics
from epigas.theory.final_size import final_size, initial_shares


class SirModel(MassActionModel):
    """The model of kind `sir`. Its parameters and its R0 are those of the base class."""

    source = "W. O. Kermack and A. G. McKendrick (1927), Proc. R. Soc. Lond. A 115, 700–721"
    example = {
        "model": {"kind": "sir", "r0": 2.5, "infectious_period": 7},
        "population": 100_000,
        "initial": {"I": 10},
    }
    has_quick_theory = True  # its theory is in closed form, so the API needs no thread for it
    structure = sir_with(Infection("S", "I", Formula("transmission_rate")))

    @property
    def has_exact_final_size(self) -> bool:
        """The base class can find the whole distribution of a stochastic epidemic's final size."""
        return True

    def well_mixed_theory(self, system: System) -> Theory:
        """Give the final size, the herd immunity threshold and the initial growth rate, from their closed forms."""
        susceptible, infected = initial_shares(system)
        r0 = self.well_mixed_r0(system.values, system.population.total)
        attack_rate = final_size(r0, susceptible, infected)
        growth_rate = system.values["recovery_rate"] * (r0 * susceptible - 1)
        return BasicTheory(kind="sir", **basics(attack_rate, r0, growth_rate))
