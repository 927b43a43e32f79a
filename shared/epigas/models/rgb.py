"""Sheeley's RGB model: people are contagious for a fixed time.

Blue, red and green are S, I and R. With c collisions in an infectious period, R0 = c, and the share ever
infected after j collisions is

    ν_j = ν_(j−1) + (ν_(j−1) − ν_(j−1−c)) (1 − ν_(j−1)) / (1 − 1/N)

The recurrence has a kernel of its own. The table serves it only for its slots and for triggers.
"""

from epigas.errors import InputError
from epigas.models.arithmetic import Formula, Value, Values
from epigas.models.model import Model, People, tidy
from epigas.models.rgb_theory import rgb_theory
from epigas.models.setup import Setup
from epigas.models.structure import Infection, sir_with
from epigas.schema.models import Rgb
from epigas.schema.theory import Theory


class RgbModel(Model):
    spec: Rgb
    source = "N. R. Sheeley, Jr (2020), A mathematical model for the spread of a virus"
    example = {"model": {"kind": "rgb", "r0": 2.5, "infectious_period": 7}, "population": 100_000, "initial": {"I": 10}}
    takes_groups = False
    rates = ("collision_time",)
    methods = ("agents",)
    structure = sir_with(Infection("S", "I", Formula("1 / collision_time", "/interventions")))

    def parameters(self, people: People) -> dict[str, Value]:
        if people.total < 2:
            raise InputError("/population", "A collision takes two. Give a population of at least 2.")
        recovery = 0.0 if self.spec.permanent else self._recovery_rate()
        period = self.spec.infectious_period or 1 / (recovery or 1)
        spacing = self.spec.collision_time or period / (self.spec.r0 or 1)
        return {"collision_time": tidy(spacing), "recovery_rate": recovery}

    def r0(self, values: Values, population: float) -> float | None:
        return 1 / (values["collision_time"] * values["recovery_rate"]) if values["recovery_rate"] else None

    def theory(self, setup: Setup) -> Theory:
        return rgb_theory(setup)
