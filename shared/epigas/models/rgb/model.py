"""Sheeley's RGB model (2020): an epidemic in discrete steps, in which people are contagious for a fixed time.

People are molecules that all collide in pairs, once in each `collision_time`. Blue, red and green ones are S, I and R,
and a collision of red with blue always infects. With c collisions in an infectious period, R0 = c, and the share ever
infected after j collisions is

    ν_j = ν_(j−1) + (ν_(j−1) − ν_(j−1−c)) (1 − ν_(j−1)) / (1 − 1/N)

This recurrence is no ODE, so it has its own solvers, in `solvers/rgb.py`. The SIR structure below serves only to lay
out the state, and to name the series by which an intervention can be triggered.
"""

from typing import Self

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.kernels.stochastic.collisions import COLLISION_TIME, RED_STEPS
from epigas.models.rgb.branching import chain_survival
from epigas.models.rgb.theory import discounted_collisions, rgb_theory
from epigas.models.sir_like import SirLike
from epigas.schema.base import Notice
from epigas.schema.models import Rgb
from epigas.schema.notices import warning
from epigas.schema.theory import Theory
from epigas.solvers.rgb import PairingSolver, collision_rules, solve_recurrence
from epigas.solvers.trajectory import Trajectory
from epigas.system.formulas import Formula, Value, Values, round_last_bits
from epigas.system.population import Population
from epigas.system.structure import sir_with
from epigas.system.system import System
from epigas.system.transitions import Infection
from epigas.theory.branching import log_none_survive

_AS_IF_INFINITE = 1e18  # stands in for an infinite c, which has no whole part


class RgbModel(SirLike):
    """The model of kind `rgb`."""

    spec: Rgb
    source = "N. R. Sheeley, Jr (2020), A mathematical model for the spread of a virus"
    example = {"model": {"kind": "rgb", "r0": 2.5, "infectious_period": 7}, "population": 100_000, "initial": {"I": 10}}
    takes_groups = False  # anyone may collide with anyone
    has_ode = False
    rates = ("collision_time",)  # what interventions may change, beside recovery
    unmodulated_parameters = ("collision_time",)  # they may change it in steps, but not continuously
    # Gillespie's method and binomial steps both assume exponential waits. So the only stochastic form of this model is
    # that of agents, who are paired at random in each collision.
    has_exact_process = False
    binomial_solver = None
    has_agents = True
    nonspatial_agent_solver = PairingSolver
    structure = sir_with(Infection("S", "I", Formula("1 / collision_time", "/interventions")))

    def parameters(self, population: Population) -> dict[str, Value]:
        if population.total < 2:
            raise InputError("/population", "A collision takes two. Give a population of at least 2.")
        recovery = 0.0 if self.spec.permanent else self._recovery_rate()
        collision_time = self.spec.collision_time
        if not collision_time:  # then r0, which is c, divides the infectious period into collisions
            # The 1s are placeholders for a request with a doubling time, for which `with_strength` sets the real time.
            period = self.spec.infectious_period or 1 / (recovery or 1)
            collision_time = period / (self.spec.r0 or 1)
        return {"collision_time": round_last_bits(collision_time), "recovery_rate": recovery}

    def well_mixed_r0(self, values: Values, people: float) -> float | None:
        return 1 / (values["collision_time"] * values["recovery_rate"]) if values["recovery_rate"] else None

    def well_mixed_theory(self, system: System) -> Theory:
        return rgb_theory(system)

    def with_strength(self, strength: float) -> Self:
        """Raise transmission, to meet a doubling time, by shortening the collision time."""
        # Cases at most double in a collision, so the answer is at most the doubling time, which a strength of 1 gives.
        collision_time = 2 * (self.spec.doubling_time or 0) / (1 + strength)
        return self.with_spec(self.spec.model_copy(update={"doubling_time": None, "collision_time": collision_time}))

    def discounted_offspring(self, system: System, growth: float) -> float | None:
        """Give a case's offspring, each discounted by e^(−growth × its delay). It is 1 at the true growth rate."""
        initial_rules = collision_rules(system, duration=0)[0]
        c = min(float(initial_rules[RED_STEPS]), _AS_IF_INFINITE)
        growth_per_collision = growth * float(initial_rules[COLLISION_TIME])
        susceptible_share = system.population.initial["S"].item() / (system.population.total - 1)
        return susceptible_share * discounted_collisions(c, growth_per_collision)

    def log_extinction(self, system: System, dispersion: float | None) -> float:
        return log_none_survive(system.first_cases, chain_survival(system, dispersion))

    def warnings(self, system: System) -> list[Notice]:
        """Warn if c can rise. The recurrence takes those infected in the last c collisions to be red."""
        # c as [stretch of time between dated changes, combination of triggered changes that are on].
        c = collision_rules(system, duration=0)[:, RED_STEPS][system.phases.lookup]
        rises_on_a_date = (c[1:] > c[:-1]).any()
        changes_by_trigger = (c != c[:, :1]).any()  # it then rises either as that comes on or as it goes off
        follows_a_curve = any(modulation.parameter == "recovery_rate" for modulation in system.modulations)
        if rises_on_a_date or changes_by_trigger or follows_a_curve:
            message = "When c rises, people who had recovered within the longer period count as infectious again."
            return [warning("green_turns_red", message, "/interventions")]
        return []

    def solve(
        self, system: System, times: Floats | None = None, with_rt: bool = False, seconds: float = 10
    ) -> Trajectory:
        """Solve the recurrence. It always gives Rt, and its work is bounded by a limit on the collisions."""
        return solve_recurrence(system, times)

    def solve_steps(self, system: System) -> int:
        shortest_collision_time = collision_rules(system, system.duration)[:, COLLISION_TIME].min()
        return int(system.duration / shortest_collision_time)
