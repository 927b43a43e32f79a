"""Kolokolnikov and Iron's saturation: one can only go out so often.

New infections are μ (1 − e^(−α I / N)) S a day, and R0 = μ α / γ. The reach α is the density times the
chance of transmission times the area within the contact radius.
"""

import math

from epigas.kernels.table import SATURATING
from epigas.models.arithmetic import Formula, Value, Values
from epigas.models.basic_theory import attack_rate, basics, from_table, shares, to_the_end
from epigas.models.model import Model, People
from epigas.models.setup import Setup
from epigas.models.structure import Infection, sir_with
from epigas.schema.models import Saturating
from epigas.schema.theory import BasicTheory, Theory


class SaturatingModel(Model):
    spec: Saturating
    source = "T. Kolokolnikov and D. Iron (2020), Infectious Disease Modelling, doi:10.1016/j.idm.2020.11.002"
    example = {
        "model": {"kind": "saturating", "r0": 2.5, "infectious_period": 7, "interaction_rate": 0.03},
        "population": 100_000,
        "initial": {"I": 10},
    }
    rates = ("interaction_rate", "reach")
    methods = ("exact", "binomial", "agents")
    structure = sir_with(Infection("S", "I", Formula("interaction_rate"), law=SATURATING, reach=Formula("reach")))

    def parameters(self, people: People) -> dict[str, Value]:
        spec, recovery, reach = self.spec, self._recovery_rate(), self.spec.reach
        if spec.density and spec.contact_radius and spec.transmission_probability is not None:
            reach = spec.density * spec.transmission_probability * math.pi * spec.contact_radius**2
        return {
            "reach": self._transmission(reach, recovery / spec.interaction_rate, people),
            "interaction_rate": spec.interaction_rate,
            "recovery_rate": recovery,
        }

    def r0(self, values: Values, population: float) -> float:
        return float(values["interaction_rate"] * values["reach"] / values["recovery_rate"])

    def theory(self, setup: Setup) -> Theory:
        if setup.people.names:
            return BasicTheory(kind="saturating", **from_table(setup))
        r0 = self.r0(setup.values, setup.people.total)
        growth = setup.values["recovery_rate"] * (r0 * shares(setup)[0] - 1)
        return BasicTheory(kind="saturating", **basics(attack_rate(setup, to_the_end(setup)), r0, growth))
