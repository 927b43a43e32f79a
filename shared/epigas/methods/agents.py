"""The agents method: an individual-based simulation, as the model's own paper describes it.

For most such models, agents move about a square. The model gives their rules, and `solvers/agents.py` runs them. A
model whose agents have no positions, such as `rgb`, brings its own solver.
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

    takes_groups = False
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
            """Get the model's rules. If it refuses, add to the error which other methods would do."""
            try:
                return model.agent_rules(system, options)
            except UnfitForAgentsError as error:
                advice = f" These methods can run it as it is: {', '.join(wanted.other_methods)}."
                raise InputError.of(error.errors[0].amended(suffix=advice, methods=wanted.other_methods)) from None

        # These errors concern the request's `method`, which lies outside the scenario, so their pointers stay as given.
        return AgentSolver(wanted.system, options, rules_for, wanted.limits)

    def warm_ups(self) -> Mapping[str, Callable[[], object]]:
        return {"agents": _warm_up_moving_agents, "stochastic": _warm_up_pairings}


def _warm_up_moving_agents() -> None:
    model, system = tiny_scenario("repeat_contact", staleness_rate=0.1)
    AgentSolver(system, Agents(kind="agents"), model.agent_rules, Limits()).warm_up(runs=1)


def _warm_up_pairings() -> None:
    _, system = tiny_scenario("rgb")
    PairingSolver(system).warm_up()
