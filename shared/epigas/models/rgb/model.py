"""Sheeley's RGB model: people are contagious for a fixed time.

Blue, red and green are S, I and R. With c collisions in an infectious period, R0 = c, and the share ever
infected after j collisions is

    ν_j = ν_(j−1) + (ν_(j−1) − ν_(j−1−c)) (1 − ν_(j−1)) / (1 − 1/N)

The recurrence has a kernel of its own. The table serves it only for its slots and for triggers.
"""

from typing import Self

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.kernels.stochastic.collisions import COLLISION_TIME, COLLISIONS
from epigas.models.rgb.branching import chain_survival
from epigas.models.rgb.theory import discounted_collisions, rgb_theory
from epigas.models.sir_like import SirLike
from epigas.schema.base import Notice
from epigas.schema.models import Rgb
from epigas.schema.notices import warning
from epigas.schema.theory import Theory
from epigas.solvers.rgb import PairingSolver, collision_rules, solve_recurrence
from epigas.solvers.trajectory import Trajectory
from epigas.system.formulas import Formula, Value, Values, tidy
from epigas.system.population import Population
from epigas.system.structure import sir_with
from epigas.system.system import System
from epigas.system.transitions import Infection
from epigas.theory.branching import log_none_survive


class RgbModel(SirLike):
    spec: Rgb
    source = "N. R. Sheeley, Jr (2020), A mathematical model for the spread of a virus"
    example = {"model": {"kind": "rgb", "r0": 2.5, "infectious_period": 7}, "population": 100_000, "initial": {"I": 10}}
    takes_groups = False
    has_ode = False
    rates = ("collision_time",)
    steady = ("collision_time",)
    has_exact_process = False
    binomial_solver = None
    has_agents = True
    own_agent_solver = PairingSolver
    structure = sir_with(Infection("S", "I", Formula("1 / collision_time", "/interventions")))

    def parameters(self, population: Population) -> dict[str, Value]:
        if population.total < 2:
            raise InputError("/population", "A collision takes two. Give a population of at least 2.")
        recovery = 0.0 if self.spec.permanent else self._recovery_rate()
        period = self.spec.infectious_period or 1 / (recovery or 1)
        spacing = self.spec.collision_time or period / (self.spec.r0 or 1)
        return {"collision_time": tidy(spacing), "recovery_rate": recovery}

    def well_mixed_r0(self, values: Values, people: float) -> float | None:
        return 1 / (values["collision_time"] * values["recovery_rate"]) if values["recovery_rate"] else None

    def well_mixed_theory(self, system: System) -> Theory:
        return rgb_theory(system)

    def with_strength(self, strength: float) -> Self:
        # Cases at most double in a collision, so a longer collision time than this is never needed.
        spacing = 2 * (self.spec.doubling_time or 0) / (1 + strength)
        return self.with_spec(self.spec.model_copy(update={"doubling_time": None, "collision_time": spacing}))

    def discounted_offspring(self, system: System, growth: float) -> float | None:
        spacing, c = collision_rules(system, 0)[0, [COLLISION_TIME, COLLISIONS]].tolist()
        blue = system.population.initial["S"].item() / (system.population.total - 1)
        return blue * discounted_collisions(min(c, 1e18), growth * spacing)

    def log_extinction(self, system: System, dispersion: float | None) -> float:
        return log_none_survive(system.first_cases, chain_survival(system, dispersion))

    def warnings(self, system: System) -> list[Notice]:
        counts = collision_rules(system, 0)[:, COLLISIONS][system.phases.lookup]
        varies = any(each.parameter == "recovery_rate" for each in system.modulations)
        if varies or (counts[1:] > counts[:-1]).any() or (counts != counts[:, :1]).any():
            message = "When c rises, people who had recovered within the longer period count as infectious again."
            return [warning("green_turns_red", message, "/interventions")]
        return []

    def solve(
        self, system: System, times: Floats | None = None, gauges: bool = False, seconds: float = 10
    ) -> Trajectory:
        return solve_recurrence(system, times)

    def solve_steps(self, system: System) -> int:
        return int(system.duration / collision_rules(system, system.duration)[:, COLLISION_TIME].min())
