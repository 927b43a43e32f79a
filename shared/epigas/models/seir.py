"""SIR with a latent stage, and immunity that may wane. R0 = β / γ."""

import math

from epigas.models.arithmetic import Formula, Value
from epigas.models.basic_theory import basics, final_size, from_table, shares
from epigas.models.model import People, tidy
from epigas.models.setup import Setup
from epigas.models.sir import SirModel
from epigas.models.structure import Infection, Structure, progression
from epigas.schema.models import Seir
from epigas.schema.theory import BasicTheory, Theory

_LASTING = Structure(
    ("S", "E", "I", "R"),
    (
        Infection("S", "E", Formula("transmission_rate")),
        progression("E", "I", "onset_rate"),
        progression("I", "R", "recovery_rate"),
    ),
)
_WANING = Structure(_LASTING.compartments, (*_LASTING.transitions, progression("R", "S", "waning_rate")))


class SeirModel(SirModel):
    source = "The textbook extension of Kermack and McKendrick's model"
    example = {**SirModel.example, "model": {"kind": "seir", "r0": 2.5, "infectious_period": 7, "latent_period": 4}}

    def __init__(self, spec: Seir) -> None:
        super().__init__(spec)
        self.structure = _WANING if spec.immunity_period else _LASTING
        waning = {"immunity_period": "waning_rate"} if spec.immunity_period else {}
        self.periods = {**self.periods, "latent_period": "onset_rate", **waning}

    def parameters(self, people: People) -> dict[str, Value]:
        own = {rate: tidy(1 / getattr(self.spec, period)) for period, rate in list(self.periods.items())[1:]}
        return super().parameters(people) | own

    def theory(self, setup: Setup) -> Theory:
        if setup.people.names:
            return BasicTheory(kind="seir", **from_table(setup))
        susceptible, infected = shares(setup)
        r0 = self.r0(setup.values, setup.people.total)
        onset, recovery = setup.values["onset_rate"], setup.values["recovery_rate"]
        # The larger root of (r + σ)(r + γ) = σ γ R, in the form that does not cancel.
        excess = onset * recovery * (r0 * susceptible - 1)
        root = math.sqrt((onset - recovery) ** 2 + 4 * onset * recovery * r0 * susceptible)
        attack = final_size(r0, susceptible, infected) if self.structure.burns_out else None
        return BasicTheory(kind="seir", **basics(attack, r0, 2 * excess / (onset + recovery + root)))
