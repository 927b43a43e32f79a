"""Cotton's agents, who wander about homes on a lattice."""

import math

import numpy as np

from epigas.advice import mention
from epigas.kernels.agents.crowd import HOMES, AgentRules
from epigas.models.agent_rules import UnfitForAgentsError, checked_chances
from epigas.models.base import Model
from epigas.schema.simulation import Agents
from epigas.system.interventions import highest_factor
from epigas.system.system import System


def home_rules(model: Model, system: System, method: Agents) -> tuple[Agents, AgentRules]:
    """The agents' rules. Homes are one unit apart, so α = β / (4π σ²) gives an agent's spread σ about its home."""
    people, beta = system.population.total, system.values["transmission_rate"]
    phases = system.phases.phases
    if any(each.values["staleness_rate"] > beta for each in phases):
        rate = mention("staleness_rate")
        reason = f"Agents need a {rate} of at most the transmission rate, or they would meet nobody."
        raise UnfitForAgentsError("/method/kind", reason, settings=[rate])
    variances = [
        beta / (4 * math.pi * a) if (a := each.values["staleness_rate"]) > 1e-12 * beta else math.inf for each in phases
    ]
    # Cells of this area for each day of a step give β meetings a day.
    areas = [
        each.values["transmission_rate"] * each.transmission / _overlap_with_others(variance, people)
        for each, variance in zip(phases, variances, strict=True)
    ]
    catching = ("transmission_rate", "transmission")
    highest = highest_factor(system.modulations, *catching)
    # By default a cell is small beside the spread, and a step short beside the epidemic's own pace.
    pace = max(highest * beta, system.values["recovery_rate"], highest * areas[0] / variances[0] / 2)
    step = method.step or 2.0 ** math.floor(math.log2(min(1.0, 0.125 / pace)))
    rows: list[tuple[float, ...]] = []
    for phase, variance, area in zip(phases, variances, areas, strict=True):
        cells = min(2**30, max(1, math.floor(math.sqrt(people / max(highest * area * step, 1e-30)))))
        chance, spread = area * step * cells**2 / people, math.sqrt(variance / people)
        rows.append((1.0, chance, phase.values["recovery_rate"] * step, cells, spread))
    memory = math.exp(-method.relaxation_rate * step) if method.relaxation_rate else 0.0
    rules = AgentRules(HOMES, step, 1.0, False, memory, 0.0, 0.0, *checked_chances(system, step, rows, (), catching))
    return method.model_copy(update={"step": step}), rules


def _overlap_with_others(variance: float, people: float) -> float:
    """The density of other people where one person is. One cannot meet oneself, so it is under 1."""

    def heights(spacing: float) -> float:
        """The sum, over a lattice, of the density of the gap between two people of one home."""
        if variance > spacing**2:
            return 1 / spacing**2
        along = np.exp(-((np.arange(-12, 13) * spacing) ** 2) / (4 * variance)).sum()
        return float(along**2 / (4 * math.pi * variance))

    return max(1e-9, heights(1.0) - heights(math.sqrt(people)))
