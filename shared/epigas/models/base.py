"""`Model`, the base class of every epidemic model.

A model must give two things: its *structure* (its compartments and the transitions between them) and the values of its
parameters. `resolve.py` combines those with a population and interventions into a `System`, which is the plain data
that solvers run. Everything else here has a default that is worked out from the structure, or that says "not
supported", so a model never inherits another's formula.

The *spec* is the request's `model` object. The *reaction table* is a system's transitions as arrays. A *slot* is one
entry of the state vector, such as one compartment of one group. A *phase* is a combination of interventions that are
in force together. A *change* is an intervention that scales or sets a parameter. A *season* or a *curve* is one that
multiplies a parameter by a factor that varies with time.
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
from epigas.theory.basics import numerical_basics

# Rough counts of the ODE solver's steps, chosen by judgement. They affect a solve's estimated cost, and not its result.
_TYPICAL_STEPS = 400  # for an epidemic with no interventions
_STEPS_PER_INTERVENTION = 20
_STEPS_PER_STOP = 4  # for each time at which a season, a curve or a repeated intervention makes the solver stop


class Model(ABC):
    """A model as one request gives it. Its methods take the system that was resolved from that request."""

    source: ClassVar[str]  # the paper that defines it, for `GET /v1/models`
    example: ClassVar[dict[str, Any]]  # a scenario that uses it, for the same list
    structure: Structure

    takes_groups: ClassVar[bool] = True  # whether its population may be divided into groups, such as age bands
    # Whether `parameters` works when a number in the spec is a column of values. See `broadcasting.py`.
    can_broadcast: ClassVar[bool] = False
    # Whether `r0` and `reproduction_number` match the next-generation matrix. If so, a sweep can use that matrix to
    # find them for many points at once.
    r0_is_next_generation: ClassVar[bool] = False
    has_ode: ClassVar[bool] = True  # whether `solve` integrates the reaction table's ODE
    infection_scale = 1.0  # multiplies the transitions that infect people

    # What interventions may change.
    rates: tuple[str, ...] = ()  # the parameters that a change may name, beside the periods and their rates
    periods: Mapping[str, str] = {}  # each period that a change may name, with the rate that is its reciprocal
    unmodulated_parameters: tuple[str, ...] = ()  # the parameters that cannot follow a season or a curve
    signed_parameters: ClassVar[bool] = False  # whether a parameter may be negative

    # What the stochastic methods need to know. Each of them, in `methods/`, decides from this whether it can run.
    has_exact_process = True  # whether firing the reactions one by one is the model's own random process
    binomial_solver: type[BinomialSolver] | None = BinomialSolver  # None if fixed steps cannot follow the model
    has_agents = False  # whether it gives `agent_rules` or `nonspatial_agent_solver`
    agent_options: ClassVar[tuple[str, ...]] = ()  # the fields of the agents method that it reads
    nonspatial_agent_solver: Callable[[System], StochasticSolver] | None = None  # for agents that have no positions

    # Hints for the API, which skips handing work to a thread if the work is quicker than the handing over.
    resolves_quickly: ClassVar[bool] = False  # whether building its system is that quick
    has_quick_theory: ClassVar[bool] = False  # whether `theory` is too

    def __init__(self, spec: Any) -> None:
        self.spec = spec

    @property
    def kind(self) -> str:
        return str(self.spec.kind)

    @property
    def title(self) -> str:
        """How an error names the model: its kind, with any option that decides which methods can run it."""
        return self.kind

    @property
    def changeable(self) -> Changeable:
        """The parameters that interventions may change, and the limits on how."""
        names = [*self.rates, *self.periods, *self.periods.values()]
        return Changeable(self.structure, names, self.periods, self.signed_parameters, self.unmodulated_parameters)

    @abstractmethod
    def parameters(self, population: Population) -> dict[str, Value]:
        """Give the value of each name in the structure's formulas. Rates are per day."""

    def varying(self, locations: Sequence[Location]) -> Self:
        """Prepare for `with_spec` to vary the numbers at these paths in the spec, such as ("r0",), as a sweep does."""
        return self

    def with_spec(self, spec: Any) -> Self:
        """Give the same kind of model with other numbers."""
        return type(self)(spec)

    def meets_r0(self, population: Population) -> bool:
        """Whether `parameters` itself meets an `r0` in the spec. If not, `calibration.py` searches for it."""
        return False

    def with_strength(self, strength: float) -> Self:
        """Give a copy whose transmission rises with `strength`, which calibration tunes to an `r0` or doubling time."""
        model = copy.copy(self)
        model.infection_scale = strength
        return model

    def warnings(self, system: System) -> list[Notice]:
        """What a reader of any solve or simulation of this system should know."""
        return []

    # Theory

    def theory(self, system: System) -> Theory:
        """Derive the final size, the growth rate and the like, for a system that has no interventions."""
        return BasicTheory(kind=self.spec.kind, **numerical_basics(system))

    def r0(self, system: System) -> float | None:
        """R0 as a request gives it: before immunity, susceptibility, repeat contacts and interventions."""
        return rounded_r0(thresholds.basic_reproduction_number(system))

    def why_no_r0(self, system: System) -> str | None:
        """What a reader should be told where `r0` is None."""
        return None

    def reproduction_number(self, system: System, x: Floats | None = None, phase: int = 0) -> float | None:
        """The mean number of people whom one case infects in the state `x[slot]`, by default the initial one."""
        return thresholds.reproduction_number(system, system.start if x is None else x, phase)

    def discounted_offspring(self, system: System, growth: float) -> float | None:
        """One case's offspring at the start, each discounted by e^(−growth × its delay).

        By the Euler–Lotka equation, this is 1 at the epidemic's true growth rate per day.
        """
        return thresholds.discounted_offspring(system, growth)

    def turnover(self, system: System) -> Floats | None:
        """Give the weights[phase, slot] for which Rt = incidence / Σ weight × people. For SIR, I has the weight γ.

        Returns None if there are no such weights, so that Rt needs the next-generation matrix.
        """
        return rt.turnover(system) if rt.cases_progress_alike(system) else None

    def check_branching(self, system: System) -> list[Notice]:
        """Refuse a system whose chance of an outbreak a branching process would misjudge, or warn of it."""
        return branching.check_assumptions(system)

    def log_extinction(self, system: System, dispersion: float | None) -> float:
        """The natural logarithm of the chance that the chains of infection from all the initial cases die out.

        With a `dispersion` k, the offspring are negative binomial. Otherwise they have the model's own distribution.
        """
        return branching.log_extinction(system, dispersion)

    @property
    def has_exact_final_size(self) -> bool:
        """Whether it gives `final_size_chances`."""
        return False

    def final_size_chances(self, system: System) -> Floats:
        """The distribution of the final size: the chance of 0, 1, 2, … infections beyond the first cases."""
        raise NotImplementedError

    # Solving

    def solve(
        self, system: System, times: Floats | None = None, with_rt: bool = False, seconds: float = 10
    ) -> Trajectory:
        """Find the deterministic trajectory, with at most about `seconds` of work.

        It is recorded at `times`, or else at the system's output times. `with_rt` asks for Rt too, and always takes the
        system's output times.
        """
        if with_rt:
            return rt.solve_with_rt(system, self.turnover(system), seconds)
        return solve_ode(system, times, seconds=seconds)

    def solve_steps(self, system: System) -> int:
        """Estimate how many steps a solve takes, if it is not stiff."""
        steps = _TYPICAL_STEPS + _STEPS_PER_INTERVENTION * len(system.interventions)
        repeats = any(getattr(intervention, "every", math.inf) < math.inf for intervention in system.interventions)
        if system.is_timed or repeats:
            steps += _STEPS_PER_STOP * len(system.schedule().stops)
        return steps

    def agent_rules(self, system: System, method: Agents) -> tuple[Agents, AgentRules]:
        """Give the request's method with its defaults filled in, and how agents move and meet, if it `has_agents`."""
        raise NotImplementedError


def rounded_r0(r0: float | None) -> float | None:
    """Round to 13 digits, so that an R0 which was turned into rates and back equals the one that was given."""
    return None if r0 is None else float(f"{r0:.13g}")
