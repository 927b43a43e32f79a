"""Make the solver for a request's stochastic `method`.

Every analysis that simulates calls `solver_for`. It makes the checks that all methods share, and then leaves the rest
to the method that the request names. For `auto`, it chooses between exact runs and binomial steps by their cost.
"""

from epigas.errors import InputError, Location, pointer_to, within
from epigas.limits import Limits
from epigas.methods.base import SolverRequest
from epigas.methods.binomial import BinomialMethod
from epigas.methods.exact import ExactMethod
from epigas.methods.registry import METHODS, methods_for
from epigas.models.base import Model
from epigas.schema.notices import warnings_within
from epigas.schema.simulation import Auto, Exact, StochasticMethod
from epigas.solvers.base import StochasticSolver
from epigas.solvers.rival_moves import rivalry_warnings
from epigas.system.population import Population, require_whole
from epigas.system.system import System

# `auto` is exact while one run is expected to cost at most this, so that the default 1,000 runs take under two minutes.
# It was chosen by judgement: more means longer waits, and less gives more requests the small bias of binomial steps.
_AFFORDABLE_SECONDS = 0.1


def solver_for(
    model: Model, system: System, options: Auto | StochasticMethod, limits: Limits, location: Location
) -> StochasticSolver:
    """Make the solver that runs a scenario by the method in `options`.

    Each error or warning names a field of the request. That is in /method, or else in the scenario, to which the keys
    in `location` lead.
    """
    able_methods = _require_support(model, system, options.kind)
    if not isinstance(options, Auto):
        METHODS[options.kind].check_options(model, options)
    with within(*location):
        _require_whole_people(system.population)

    other_methods = [kind for kind in able_methods if kind != options.kind]
    wanted = SolverRequest(model, system, limits, location, other_methods)
    solver = _auto_solver(wanted) if isinstance(options, Auto) else METHODS[options.kind].solver(wanted, options)
    with within(*location):
        _ = solver.schedule  # building this timetable of interventions checks that they move whole people
    # Runs differ from the ODE where two interventions, such as vaccination campaigns, empty the same compartment.
    move_warnings = warnings_within(location, rivalry_warnings(system, model.solve))
    solver.warnings = [*solver.warnings, *move_warnings]
    return solver


def _auto_solver(wanted: SolverRequest) -> StochasticSolver:
    """Choose exact runs where they are affordable or the only way, and otherwise binomial steps.

    A model that is defined by random pairings of people (`rgb`) can have neither, and gets its own solver.
    """
    model = wanted.model
    if model.nonspatial_agent_solver is not None:
        with within(*wanted.location):
            return model.nonspatial_agent_solver(wanted.system)
    exact = ExactMethod().solver(wanted, Exact(kind="exact"))
    if exact.process_seconds <= _AFFORDABLE_SECONDS or model.binomial_solver is None:
        return exact
    return BinomialMethod().solver_with_step(wanted, step=None)


def _require_support(model: Model, system: System, kind: str) -> list[str]:
    """Refuse a method that cannot run the scenario. Returns the kinds of those that can."""
    has_groups = bool(system.population.names)
    able = methods_for(model, has_groups)
    auto_has_a_choice = model.has_exact_process or model.nonspatial_agent_solver is not None
    if kind in able or (kind == "auto" and auto_has_a_choice):
        return able
    subject = f"{model.title} with groups" if has_groups else model.title
    choices = ", ".join([*able, "deterministic (/v1/solve)"])
    raise InputError("/method/kind", f"The {kind} method cannot run {subject}. These can: {choices}.", methods=able)


def _require_whole_people(population: Population) -> None:
    """Refuse a group whose size, or whose initial count in any compartment, is a fraction."""
    for index, size in enumerate(population.sizes):
        if population.names:
            # `names` is sorted, but the error must give the group's index as the request `listed` it.
            group: Location = ("groups", population.listed.index(population.names[index]))
            require_whole(pointer_to(*group, "size"), size)
        else:
            group = ()
            require_whole("/population", size)
        # The susceptible come first, and are whoever is left over. Going backwards blames a count that the user gave.
        for compartment, counts in reversed(population.initial.items()):
            require_whole(pointer_to(*group, "initial", compartment), counts[index])
