"""The exact method: Gillespie's stochastic simulation, in which every event happens at its own random time.

This file only makes the method available to requests. The runs are made by `solvers/exact.py`.
"""

from collections.abc import Callable, Mapping

from epigas.errors import within
from epigas.limits import Limits
from epigas.methods.base import Method, SolverRequest
from epigas.models.base import Model
from epigas.models.tiny import tiny_scenario
from epigas.schema.simulation import Exact
from epigas.solvers.costs import Workload, expected_workload
from epigas.solvers.exact import ExactSolver


class ExactMethod(Method):
    """The method of kind `exact`. It has no options."""

    def supports(self, model: Model) -> bool:
        return model.has_exact_process

    def solver(self, wanted: SolverRequest, options: Exact) -> ExactSolver:
        with within(*wanted.location):  # the field that an error names is then found from the root of the request
            return ExactSolver(wanted.system, wanted.limits, expected_workload(wanted.system))

    def warm_ups(self) -> Mapping[str, Callable[[], object]]:
        """Give a tiny run that makes numba compile this method's code, which is in `kernels/stochastic`."""
        return {"stochastic": _warm_up}


def _warm_up() -> None:
    _, system = tiny_scenario()
    # The scenario's fifty people can each be infected and recover once. Giving that bound saves solving the ODE for it.
    workload = Workload(events=100, peak=50)
    ExactSolver(system, Limits(), workload).warm_up()
