"""Classic SIR: new infections are β S I / N a day, and R0 = β / γ."""

from epigas.models.arithmetic import Formula, Value, Values
from epigas.models.basic_theory import basics, final_size, from_table, shares
from epigas.models.model import Model, People
from epigas.models.setup import Setup
from epigas.models.structure import Infection, sir_with
from epigas.schema.theory import BasicTheory, Theory


class SirModel(Model):
    source = "W. O. Kermack and A. G. McKendrick (1927), Proc. R. Soc. Lond. A 115, 700–721"
    example = {
        "model": {"kind": "sir", "r0": 2.5, "infectious_period": 7},
        "population": 100_000,
        "initial": {"I": 10},
    }
    structure = sir_with(Infection("S", "I", Formula("transmission_rate")))

    def parameters(self, people: People) -> dict[str, Value]:
        recovery = self._recovery_rate()
        transmission = self._transmission(self.spec.transmission_rate, recovery, people)
        return {"transmission_rate": transmission, "recovery_rate": recovery}

    def r0(self, values: Values, population: float) -> float:
        return float(values["transmission_rate"] / values["recovery_rate"])

    def theory(self, setup: Setup) -> Theory:
        if setup.people.names:
            return BasicTheory(kind="sir", **from_table(setup))
        susceptible, infected = shares(setup)
        r0 = self.r0(setup.values, setup.people.total)
        growth = setup.values["recovery_rate"] * (r0 * susceptible - 1)
        return BasicTheory(kind="sir", **basics(final_size(r0, susceptible, infected), r0, growth))
