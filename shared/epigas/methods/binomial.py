"""The binomial method: a chain-binomial model, in which the people who move in each fixed time step are drawn at once.

It is approximate, but its cost does not grow with the population. This file settles the step and makes the solver.
`solvers/binomial_step.py` judges a step's accuracy, and `solvers/binomial.py` makes the runs.
"""

from collections.abc import Callable, Iterable, Mapping

from epigas.errors import InputError, within
from epigas.methods.base import Method, SolverRequest
from epigas.models.base import Model
from epigas.models.tiny import tiny_scenario
from epigas.schema.simulation import Binomial
from epigas.solvers.binomial import BinomialSolver
from epigas.solvers.binomial_step import StepCheck
from epigas.solvers.walk import WalkSolver

_MOST_STEPS = 1e12  # beyond this, a step is close to the rounding error of the time that it is added to


class BinomialMethod(Method):
    """The method of kind `binomial`. Its one option is the step, in days."""

    def supports(self, model: Model) -> bool:
        return model.binomial_solver is not None

    def solver(self, wanted: SolverRequest, options: Binomial) -> BinomialSolver:
        """Make a solver with the request's step, or else the model's own, or else one that suits the scenario."""
        solver_class = wanted.model.binomial_solver
        assert solver_class is not None
        return self.solver_with_step(wanted, options.step or solver_class.default_step)

    def solver_with_step(self, wanted: SolverRequest, step: float | None) -> BinomialSolver:
        """Make a solver with this step. If that is None, choose a step that is short enough to match the ODE."""
        model, system = wanted.model, wanted.system
        assert model.binomial_solver is not None
        with within(*wanted.location):  # an error's path, such as /duration, then starts from the scenario's
            check = StepCheck(system, model.binomial_solver.exact_below, model.reproduction_number)
            step = step or check.default_step()
            if system.duration / step > _MOST_STEPS:
                raise InputError("/duration", f"This is more than 10¹² steps of {step:g} days. Give a longer step.")
            solver = model.binomial_solver(system, step)
            solver.warnings = check.warnings(step)
        return solver

    def warm_ups(self) -> Mapping[str, Callable[[], object]]:
        """Give a tiny run that makes numba compile this method's code, which is in `kernels/stochastic`."""
        return {"stochastic": _warm_up}


def binomial_steps(methods: Iterable[object]) -> list[float]:
    """Give the steps of the binomial methods among these, so that scenarios being compared can share the shortest."""
    # Callers pass the methods of solvers, whose steps are filled in, so the 1 only stands in for the type's None.
    return [method.step or 1 for method in methods if isinstance(method, Binomial)]


def _warm_up() -> None:
    _, system = tiny_scenario()
    BinomialSolver(system, step=1.0).warm_up()
    WalkSolver(system, step=1.0).warm_up()  # the `ideal_gas` model's form of this method, which has its own code
