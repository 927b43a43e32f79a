"""The agents method: an individual-based simulation, as the model's own paper describes it.

For most such models, agents move about a square. The model gives their rules, and `solvers/agents.py` runs them. The
exception is `rgb`, Sheeley's model of red, green and blue molecules. Its agents have no positions, and are paired at
random in each step, so it brings its own solver, `PairingSolver`.

`options` is the request's `method` object, with such fields as the time step. A `System` is a scenario as arrays.
"""

from collections.abc import Callable, Mapping

from epigas.errors import InputError, within
from epigas.kernels.agents.crowd import AgentRules
from epigas.limits import Limits
from epigas.methods.base import Method, SolverRequest
from epigas.models.agent_rules import UnfitForAgentsError
from epigas.models.base import Model
from epigas.models.tiny import tiny_scenario
from epigas.schema.simulation import Agents
from epigas.solvers.agents import AgentSolver
from epigas.solvers.base import StochasticSolver
from epigas.solvers.rgb import PairingSolver
from epigas.system.system import System


class AgentsMethod(Method):
    """The method of kind `agents`."""

    # All agents follow the same rules, so they cannot stand for age groups or the like.
    takes_groups = False
    # The rules come from parameters that only a whole `System` holds. So where parameters are uncertain, each run
    # needs its own system, and cannot use the quicker arrays that other methods share.
    needs_system_per_run = True

    def supports(self, model: Model) -> bool:
        return model.has_agents

    def check_options(self, model: Model, options: Agents) -> None:
        """Refuse an option that the request has changed from its default, if this model's agents do not read it."""
        for name, field in Agents.model_fields.items():
            if name in ("kind", *model.agent_options) or getattr(options, name) == field.default:
                continue
            if model.agent_options:
                advice = f"Their options are: {', '.join(model.agent_options)}."
            else:
                advice = "They have no positions or options."
            raise InputError(f"/method/{name}", f"{model.kind} agents have no {name}. {advice}")

    def solver(self, wanted: SolverRequest, options: Agents) -> StochasticSolver:
        model = wanted.model
        if model.nonspatial_agent_solver is not None:
            with within(*wanted.location):
                return model.nonspatial_agent_solver(wanted.system)

        def rules_for(system: System, options: Agents) -> tuple[Agents, AgentRules]:
            """Get the model's rules. If agents cannot run the scenario, add to the error which methods can.

            The options come back too, with the model's defaults filled in, so that the result can report those used.
            """
            try:
                return model.agent_rules(system, options)
            except UnfitForAgentsError as error:
                advice = f" These methods can run it as it is: {', '.join(wanted.other_methods)}."
                raise InputError.of(error.errors[0].amended(suffix=advice, methods=wanted.other_methods)) from None

        # An error names the field to change by its path in the request. `within`, above, puts the scenario's own path
        # in front. It is not used here, since these errors name fields such as /method/step, outside the scenario.
        return AgentSolver(wanted.system, options, rules_for, wanted.limits)

    def warm_ups(self) -> Mapping[str, Callable[[], object]]:
        """Give the tiny runs that make numba compile this method's code, by the folder of `kernels/` that holds it."""
        return {"agents": _warm_up_moving_agents, "stochastic": _warm_up_pairings}


def _warm_up_moving_agents() -> None:
    # All moving agents share one compiled routine, so one model will do. This one requires a `staleness_rate`, at which
    # people run out of new contacts. The value is arbitrary, but agents refuse one above the transmission rate of 1.
    model, system = tiny_scenario("repeat_contact", staleness_rate=0.1)
    AgentSolver(system, Agents(kind="agents"), model.agent_rules, Limits()).warm_up(runs=1)


def _warm_up_pairings() -> None:
    _, system = tiny_scenario("rgb")
    PairingSolver(system).warm_up()
