"""The exact method: every event at its own time."""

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
    def supports(self, model: Model) -> bool:
        return model.has_exact_process

    def solver(self, wanted: SolverRequest, options: Exact) -> ExactSolver:
        with within(*wanted.location):
            return ExactSolver(wanted.system, wanted.limits, expected_workload(wanted.system))

    def warm_ups(self) -> Mapping[str, Callable[[], object]]:
        return {"stochastic": _warm_up}


def _warm_up() -> None:
    _, system = tiny_scenario()
    ExactSolver(system, Limits(), Workload(100, 50)).warm_up()
