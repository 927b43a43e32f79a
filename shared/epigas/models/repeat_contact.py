"""Cotton's repeat contacts: people keep meeting the same people.

A meeting at time a is with someone new with chance n(a) = (1 − e^(−α a)) / (α a). New infections are
β P̄ S I / N a day, where P̄ is n(t) on the calendar clock, and on the infection clock the mean of n over
the infection ages of the infectious. R0 = β / γ is nominal: one case infects (β/α) ln(1 + α/γ).
"""

import math

from epigas.kernels.table import CALENDAR_CLOCK, INFECTION_CLOCK
from epigas.models.arithmetic import Formula, Value, Values
from epigas.models.model import People
from epigas.models.repeat_contact_theory import repeat_contact_theory
from epigas.models.setup import Setup
from epigas.models.sir import SirModel
from epigas.models.structure import Infection, sir_with
from epigas.schema.models import RepeatContact
from epigas.schema.theory import Theory

CLOCKS = {"infection": INFECTION_CLOCK, "calendar": CALENDAR_CLOCK}
_STRUCTURES = {
    clock: sir_with(Infection("S", "I", Formula("transmission_rate"), law=law, fading_rate=Formula("staleness_rate")))
    for clock, law in CLOCKS.items()
}


class RepeatContactModel(SirModel):
    source = "P. Cotton (2020), arXiv:2005.10311"
    example = {
        **SirModel.example,
        "model": {"kind": "repeat_contact", "r0": 2.5, "infectious_period": 7, "staleness_rate": 0.15},
    }
    rates = ("transmission_rate", "staleness_rate")

    def __init__(self, spec: RepeatContact) -> None:
        super().__init__(spec)
        self.structure = _STRUCTURES[spec.clock]
        self.methods = ("exact", "agents") if spec.clock == "infection" else ("exact", "binomial")

    def parameters(self, people: People) -> dict[str, Value]:
        return super().parameters(people) | {"staleness_rate": self.spec.staleness_rate}

    def secondary_cases(self, values: Values, population: float) -> float:
        ratio = values["staleness_rate"] / values["recovery_rate"]
        return self.r0(values, population) * (math.log1p(ratio) / ratio if ratio else 1.0)

    def theory(self, setup: Setup) -> Theory:
        return repeat_contact_theory(setup, self.secondary_cases(setup.values, setup.people.total))
