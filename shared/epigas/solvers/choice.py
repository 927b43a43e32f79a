"""The choice among the stochastic methods that can run any table of reactions."""

from epigas.errors import InputError, Location, pointer_to
from epigas.limits import Limits
from epigas.schema.simulation import Auto, Binomial, Exact
from epigas.solvers.base import StochasticSolver
from epigas.solvers.binomial import BinomialSolver
from epigas.solvers.binomial_step import Reproduction, StepCheck
from epigas.solvers.costs import expected_workload
from epigas.solvers.exact import ExactSolver
from epigas.system.population import Population, require_whole
from epigas.system.system import System

_AFFORDABLE_SECONDS = 0.1  # for one exact run


def choose_solver(
    system: System,
    method: Auto | Exact | Binomial,
    limits: Limits,
    stepped: type[BinomialSolver] | None,
    reproduction: Reproduction,
) -> StochasticSolver:
    """The solver for a method. `auto` is exact where a run is cheap enough, and otherwise binomial.

    `stepped` is the class that runs the binomial method for this system, or None if there is none.
    """
    if stepped is None or not isinstance(method, Binomial):
        exact = ExactSolver(system, limits, expected_workload(system))
        if stepped is None or isinstance(method, Exact) or exact.process_seconds <= _AFFORDABLE_SECONDS:
            return exact
    step = (method.step or stepped.own_step) if isinstance(method, Binomial) else None
    check = StepCheck(system, stepped.exact_below, reproduction)
    step = step or check.default_step()
    if system.duration / step > 1e12:
        raise InputError("/duration", f"This is more than 10¹² steps of {step:g} days. Give a longer step.")
    solver = stepped(system, step)
    solver.warnings = check.warnings(step)
    return solver


def require_whole_people(population: Population) -> None:
    for place, size in enumerate(population.sizes):
        group: Location = ("groups", population.listed.index(population.names[place])) if population.names else ()
        counts: dict[Location, float] = {("size",) if group else ("population",): size}
        counts |= {("initial", name): each[place] for name, each in reversed(population.initial.items())}
        for field, count in counts.items():
            require_whole(pointer_to(*group, *field), count)
