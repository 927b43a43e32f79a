"""The SEIR model: SIR with a latent stage E, and with immunity that may wane (SEIRS).

New infections are β S I / N a day. The exposed become infectious at the onset rate σ, and recover at the rate γ, so
R0 = β / γ.
"""

import math

from epigas.models.sir import SirModel
from epigas.models.sir_like import MassActionModel
from epigas.schema.models import Seir
from epigas.schema.theory import BasicTheory, Theory
from epigas.system.formulas import Formula, Value, round_last_bits
from epigas.system.population import Population
from epigas.system.structure import Structure
from epigas.system.system import System
from epigas.system.transitions import Infection, progression
from epigas.theory.basics import basics
from epigas.theory.final_size import final_size, initial_shares

_SEIR = Structure(
    ("S", "E", "I", "R"),
    (
        Infection("S", "E", Formula("transmission_rate")),
        progression("E", "I", "onset_rate"),
        progression("I", "R", "recovery_rate"),
    ),
)
_SEIRS = Structure(_SEIR.compartments, (*_SEIR.transitions, progression("R", "S", "waning_rate")))


class SeirModel(MassActionModel):
    """The model of kind `seir`. Immunity wanes if the request gives an `immunity_period`."""

    source = "The textbook extension of Kermack and McKendrick's model"
    example = {**SirModel.example, "model": {"kind": "seir", "r0": 2.5, "infectious_period": 7, "latent_period": 4}}
    has_quick_theory = True  # its theory is in closed form, so the API needs no thread for it

    def __init__(self, spec: Seir) -> None:
        super().__init__(spec)
        self.structure = _SEIR
        # Each period that an intervention may change, with the rate that is its reciprocal.
        self.periods = {**self.periods, "latent_period": "onset_rate"}
        if spec.immunity_period is not None:
            self.structure = _SEIRS
            self.periods = {**self.periods, "immunity_period": "waning_rate"}

    @property
    def has_exact_final_size(self) -> bool:
        """A latent stage only delays infections, so the final size has the same distribution as in SIR."""
        return True

    def parameters(self, population: Population) -> dict[str, Value]:
        values = super().parameters(population)
        values["onset_rate"] = round_last_bits(1 / self.spec.latent_period)
        if self.spec.immunity_period is not None:
            values["waning_rate"] = round_last_bits(1 / self.spec.immunity_period)
        return values

    def well_mixed_theory(self, system: System) -> Theory:
        """Give the final size, the herd immunity threshold and the initial growth rate, from their closed forms."""
        susceptible, infected = initial_shares(system)
        r0 = self.well_mixed_r0(system.values, system.population.total)
        attack_rate = None  # where immunity wanes, the epidemic has no final size
        if self.structure.burns_out:
            attack_rate = final_size(r0, susceptible, infected)

        # The growth rate r is the larger root of (r + σ)(r + γ) = σ γ R0 s, where s is the susceptible share.
        # This form of the quadratic formula keeps its digits when r is near 0.
        onset = system.values["onset_rate"]
        recovery = system.values["recovery_rate"]
        excess = onset * recovery * (r0 * susceptible - 1)
        discriminant = (onset - recovery) ** 2 + 4 * onset * recovery * r0 * susceptible
        growth_rate = 2 * excess / (onset + recovery + math.sqrt(discriminant))
        return BasicTheory(kind="seir", **basics(attack_rate, r0, growth_rate))
