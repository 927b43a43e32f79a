"""What every model provides.

A model must give its structure and its parameters. Everything else has a default that is worked out from the
structure, or that says "not supported", so a model never inherits another's formula.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

from epigas.arrays import Floats
from epigas.errors import Location
from epigas.kernels.agents.crowd import AgentRules
from epigas.schema.base import Notice
from epigas.schema.simulation import Agents
from epigas.schema.theory import BasicTheory, Theory
from epigas.solvers.base import StochasticSolver
from epigas.solvers.binomial import BinomialSolver
from epigas.solvers.ode import solve_ode
from epigas.solvers.trajectory import Trajectory
from epigas.system.formulas import Value
from epigas.system.interventions import Changeable
from epigas.system.population import Population
from epigas.system.structure import Structure
from epigas.system.system import System
from epigas.theory import branching, rt, thresholds
from epigas.theory.basics import from_table

_TYPICAL_STEPS = 400


class Model(ABC):
    """A model as one request gives it. Its methods take the system that was resolved from that request."""

    source: ClassVar[str]
    example: ClassVar[dict[str, Any]]
    structure: Structure

    takes_groups: ClassVar[bool] = True
    takes_arrays: ClassVar[bool] = False  # whether `parameters` works with a column of variants in place of a number
    r0_is_of_table: ClassVar[bool] = False  # whether `r0` and `reproduction_number` match the next-generation matrix
    has_ode: ClassVar[bool] = True  # whether `solve` is that of the table's ODE
    rates: tuple[str, ...] = ()  # the parameters that a change may name, beside the periods and their rates
    periods: Mapping[str, str] = {}  # each period that a change may name, with the rate that is its reciprocal
    steady: tuple[str, ...] = ()  # the parameters that cannot follow a season or a curve
    infection_scale = 1.0  # multiplies the transitions that infect people
    signed_parameters: ClassVar[bool] = False  # whether a parameter may be negative
    # What the stochastic methods need to know. Each of them, in `methods/`, decides from this whether it can run.
    has_exact_process = True  # whether firing the table's reactions one by one is the model's own random process
    binomial_solver: type[BinomialSolver] | None = BinomialSolver  # None if fixed steps cannot follow the model
    has_agents = False  # whether it gives `agent_rules` or `own_agent_solver`
    agent_options: ClassVar[tuple[str, ...]] = ()  # the fields of the agents method that it reads
    own_agent_solver: Callable[[System], StochasticSolver] | None = None  # for agents that have no positions
    # Hints for the API, which answers on its event loop what costs less than a thread would.
    resolves_quickly: ClassVar[bool] = False
    has_quick_theory: ClassVar[bool] = False

    def __init__(self, spec: Any) -> None:
        self.spec = spec

    @property
    def kind(self) -> str:
        return str(self.spec.kind)

    @property
    def title(self) -> str:
        """Its kind, with any option that decides which methods can run it."""
        return self.kind

    @property
    def changeable(self) -> Changeable:
        names = [*self.rates, *self.periods, *self.periods.values()]
        return Changeable(self.structure, names, self.periods, self.signed_parameters, self.steady)

    @abstractmethod
    def parameters(self, population: Population) -> dict[str, Value]:
        """The values of the names in the structure's formulas."""

    def varying(self, places: Sequence[Location]) -> Self:
        """The same model, made ready for `with_spec` to change these places in its spec many times."""
        return self

    def with_spec(self, spec: Any) -> Self:
        return type(self)(spec)

    def meets_r0(self, population: Population) -> bool:
        """Whether `parameters` itself meets an `r0` in the spec."""
        return False

    def with_strength(self, strength: float) -> Self:
        """A copy whose transmission rises with `strength`, which calibration tunes to an `r0` or `doubling_time`."""
        model = copy.copy(self)
        model.infection_scale = strength
        return model

    def warnings(self, system: System) -> list[Notice]:
        """What a reader of any solve or simulation of this system should know."""
        return []

    # Theory

    def theory(self, system: System) -> Theory:
        """The derived quantities of a system that has no interventions."""
        return BasicTheory(kind=self.spec.kind, **from_table(system))

    def r0(self, system: System) -> float | None:
        """R0 as a request gives it: before immunity, susceptibility, repeat contacts and interventions."""
        return rounded(thresholds.basic_reproduction_number(system))

    def why_no_r0(self, system: System) -> str | None:
        """What a reader should be told where `r0` is None."""
        return None

    def reproduction_number(self, system: System, x: Floats | None = None, phase: int = 0) -> float | None:
        """The people whom one case infects in a state, by default the initial one."""
        return thresholds.reproduction_number(system, system.start if x is None else x, phase)

    def discounted_offspring(self, system: System, growth: float) -> float | None:
        """One case's offspring at the start, each discounted by its delay at this growth rate."""
        return thresholds.discounted_offspring(system, growth)

    def turnover(self, system: System) -> Floats | None:
        """[phase, slot]: the weights of `theory.rt.turnover`, or None if rt needs the next-generation matrix."""
        return rt.turnover(system) if rt.has_one_course(system) else None

    def check_branching(self, system: System) -> list[Notice]:
        """Refuse a system whose odds of an outbreak a branching process would misjudge, or warn of it."""
        return branching.check_assumptions(system)

    def log_extinction(self, system: System, dispersion: float | None) -> float:
        """ln of the chance that the chains of all first cases die out."""
        return branching.log_extinction(system, dispersion)

    @property
    def has_exact_final_size(self) -> bool:
        return False

    def final_size_chances(self, system: System) -> Floats:
        """The chance of each number of further infections, if `has_exact_final_size`."""
        raise NotImplementedError

    # Solving

    def solve(
        self, system: System, times: Floats | None = None, gauges: bool = False, seconds: float = 10
    ) -> Trajectory:
        """The deterministic trajectory, with rt at its output times if `gauges`. It may do about `seconds` of work."""
        return (
            rt.solve_with_rt(system, self.turnover(system), seconds)
            if gauges
            else solve_ode(system, times, None, seconds)
        )

    def solve_steps(self, system: System) -> int:
        """Roughly how many steps a solve takes, if it is not stiff."""
        repeated = system.is_timed or any(getattr(each, "every", math.inf) < math.inf for each in system.interventions)
        return _TYPICAL_STEPS + 20 * len(system.interventions) + (4 * len(system.schedule().stops) if repeated else 0)

    def agent_rules(self, system: System, method: Agents) -> tuple[Agents, AgentRules]:
        """The method with its defaults filled in, and how agents behave, if it `has_agents`."""
        raise NotImplementedError


def rounded(r0: float | None) -> float | None:
    """Round to 13 digits, so that an R0 which was turned into rates and back equals the one that was given."""
    return None if r0 is None else float(f"{r0:.13g}")
