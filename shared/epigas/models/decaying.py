"""Chowell's attenuation: new infections are β ((1 − φ) e^(−q t) + φ) S I / N a day, and R0 = β / γ."""

from epigas.kernels.table import DECAYING
from epigas.models.arithmetic import Formula, Value, Values
from epigas.models.basic_theory import attack_rate, basics, from_table, shares, to_the_end
from epigas.models.model import People
from epigas.models.setup import Setup
from epigas.models.sir import SirModel
from epigas.models.structure import Infection, sir_with
from epigas.schema.theory import BasicTheory, Theory


class DecayingModel(SirModel):
    source = "G. Chowell and others, as given in equation 1 of P. Cotton (2020), arXiv:2005.10311"
    example = {
        **SirModel.example,
        "model": {"kind": "decaying", "r0": 2.5, "infectious_period": 7, "decay_rate": 0.03, "floor": 0.5},
    }
    rates = ("transmission_rate", "decay_rate", "floor")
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

    def parameters(self, people: People) -> dict[str, Value]:
        return super().parameters(people) | {"decay_rate": self.spec.decay_rate, "floor": self.spec.floor}

    def secondary_cases(self, values: Values, population: float) -> float:
        recovery, floor = values["recovery_rate"], values["floor"]
        return float(values["transmission_rate"] * ((1 - floor) / (recovery + values["decay_rate"]) + floor / recovery))

    def theory(self, setup: Setup) -> Theory:
        if setup.people.names:
            return BasicTheory(kind="decaying", **from_table(setup))
        growth = setup.values["transmission_rate"] * shares(setup)[0] - setup.values["recovery_rate"]
        return BasicTheory(kind="decaying", **basics(attack_rate(setup, to_the_end(setup)), None, growth))
