"""Cotton's repeat-contact model: SIR in which people keep meeting the same people, so that transmission fades.

A meeting at time a is with someone new with chance n(a) = (1 − e^(−α a)) / (α a), where α is the `staleness_rate`. New
infections are β P̄ S I / N a day, and cases recover at the rate γ. The request's `clock` decides what P̄ is:

- On the *calendar clock* it is n(t), so everyone's contacts grow stale from the start of the epidemic.
- On the *infection clock* it is the mean of n over the infection ages of the infectious, so each case starts afresh.

R0 = β / γ is nominal, since it ignores that fading. A first case really infects (β/α) ln(1 + α/γ) people.
"""

import math

from epigas.kernels.agents.crowd import AgentRules
from epigas.kernels.core.table import CALENDAR_CLOCK, INFECTION_CLOCK
from epigas.models.repeat_contact.agents import home_rules
from epigas.models.repeat_contact.theory import repeat_contact_theory
from epigas.models.sir import SirModel
from epigas.models.sir_like import MassActionModel
from epigas.schema.models import RepeatContact
from epigas.schema.simulation import Agents
from epigas.schema.theory import Theory
from epigas.system.formulas import Formula, Value, Values
from epigas.system.population import Population
from epigas.system.structure import sir_with
from epigas.system.system import System
from epigas.system.transitions import Infection

# For each clock that a request can name, the code by which the solvers know its formula for the force of infection.
CLOCKS = {"infection": INFECTION_CLOCK, "calendar": CALENDAR_CLOCK}
_STRUCTURES = {
    clock: sir_with(Infection("S", "I", Formula("transmission_rate"), law=law, fading_rate=Formula("staleness_rate")))
    for clock, law in CLOCKS.items()
}


class RepeatContactModel(MassActionModel):
    """The model of kind `repeat_contact`."""

    source = "P. Cotton (2020), arXiv:2005.10311"
    example = {
        **SirModel.example,
        "model": {"kind": "repeat_contact", "r0": 2.5, "infectious_period": 7, "staleness_rate": 0.15},
    }
    rates = ("transmission_rate", "staleness_rate")  # what interventions may change, beside recovery
    unmodulated_parameters = ("staleness_rate",)  # interventions may change it in steps, but not continuously
    agent_options = ("step", "relaxation_rate", "frames")

    def __init__(self, spec: RepeatContact) -> None:
        super().__init__(spec)
        self.structure = _STRUCTURES[spec.clock]
        # On the infection clock each case has its own age of infection. Agents follow that, and binomial steps cannot.
        if spec.clock == "infection":
            self.has_agents = True
            self.binomial_solver = None

    @property
    def title(self) -> str:
        return f"{self.kind} on the {self.spec.clock} clock"

    @property
    def has_exact_final_size(self) -> bool:
        return not self.spec.staleness_rate  # it is then plain SIR

    def parameters(self, population: Population) -> dict[str, Value]:
        return super().parameters(population) | {"staleness_rate": self.spec.staleness_rate}

    def secondary_cases(self, values: Values, people: float) -> float:
        """Give (β/α) ln(1 + α/γ), as R0 times the share of a case's meetings that are with someone new."""
        relative_staleness = values["staleness_rate"] / values["recovery_rate"]
        novel_share = math.log1p(relative_staleness) / relative_staleness if relative_staleness else 1.0
        return self.well_mixed_r0(values, people) * novel_share

    def agent_rules(self, system: System, method: Agents) -> tuple[Agents, AgentRules]:
        return home_rules(self, system, method)

    def theory(self, system: System) -> Theory:
        """Give Cotton's quantities even with groups. Those that groups leave undefined are None."""
        return self.well_mixed_theory(system)

    def well_mixed_theory(self, system: System) -> Theory:
        return repeat_contact_theory(system, self.secondary_cases(system.values, system.population.total))
