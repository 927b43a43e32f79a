"""SIR with a latent stage, and immunity that may wane. R0 = β / γ."""

import math

from epigas.models.sir import SirModel
from epigas.models.sir_like import MassActionModel
from epigas.schema.models import Seir
from epigas.schema.theory import BasicTheory, Theory
from epigas.system.formulas import Formula, Value, tidy
from epigas.system.population import Population
from epigas.system.structure import Structure
from epigas.system.system import System
from epigas.system.transitions import Infection, progression
from epigas.theory.basics import basics
from epigas.theory.final_size import final_size, shares

_LASTING = Structure(
    ("S", "E", "I", "R"),
    (
        Infection("S", "E", Formula("transmission_rate")),
        progression("E", "I", "onset_rate"),
        progression("I", "R", "recovery_rate"),
    ),
)
_WANING = Structure(_LASTING.compartments, (*_LASTING.transitions, progression("R", "S", "waning_rate")))


class SeirModel(MassActionModel):
    source = "The textbook extension of Kermack and McKendrick's model"
    example = {**SirModel.example, "model": {"kind": "seir", "r0": 2.5, "infectious_period": 7, "latent_period": 4}}
    has_quick_theory = True

    def __init__(self, spec: Seir) -> None:
        super().__init__(spec)
        self.structure = _LASTING if spec.immunity_period is None else _WANING
        waning = {} if spec.immunity_period is None else {"immunity_period": "waning_rate"}
        self.periods = {**self.periods, "latent_period": "onset_rate", **waning}

    @property
    def has_exact_final_size(self) -> bool:
        return True

    def parameters(self, population: Population) -> dict[str, Value]:
        own = {rate: tidy(1 / getattr(self.spec, period)) for period, rate in list(self.periods.items())[1:]}
        return super().parameters(population) | own

    def well_mixed_theory(self, system: System) -> Theory:
        susceptible, infected = shares(system)
        r0 = self.well_mixed_r0(system.values, system.population.total)
        onset, recovery = system.values["onset_rate"], system.values["recovery_rate"]
        # The larger root of (r + σ)(r + γ) = σ γ R, in the form that does not cancel.
        excess = onset * recovery * (r0 * susceptible - 1)
        root = math.sqrt((onset - recovery) ** 2 + 4 * onset * recovery * r0 * susceptible)
        attack = final_size(r0, susceptible, infected) if self.structure.burns_out else None
        return BasicTheory(kind="seir", **basics(attack, r0, 2 * excess / (onset + recovery + root)))
