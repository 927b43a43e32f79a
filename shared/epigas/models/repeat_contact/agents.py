"""The rules of the repeat-contact model's agents: Cotton's people, who wander about homes on a lattice.

An agent's offset from its home is normal, with the standard deviation σ, its *spread*. The periodic square is divided
into cells, and agents who are in one cell in a step meet. The smaller the spread, the sooner a case runs out of new
people to meet. With homes one unit apart, the model's *staleness rate*, at which that happens, is α = β / (4π σ²),
where β is its transmission rate.

`RepeatContactModel` calls `home_rules`, which works back from α and β to the spread and the size of the cells. It does
so for each *phase*, which is a combination of interventions that are in force together.
"""

import math

import numpy as np

from epigas.advice import mention
from epigas.kernels.agents.crowd import HOMES, AgentRules
from epigas.models.agent_rules import PhaseRules, UnfitForAgentsError, checked_chances
from epigas.models.base import Model
from epigas.schema.simulation import Agents
from epigas.system.interventions import highest_factor
from epigas.system.system import System

_TRANSMISSION = ("transmission_rate", "transmission")  # the parameters to which the chance of infection is proportional
# The default step times the fastest rate is at most this. It was chosen by judgement: less is more exact, but slower.
_STEP_TIMES_RATE = 0.125
_MOST_CELLS_PER_SIDE = 2**30  # so that a cell's number fits in a 64-bit integer

# These guard the arithmetic against dividing by 0. They were chosen by judgement, to lie far below any real value.
_NEGLIGIBLE_STALENESS = 1e-12  # of β; with less, the spread is infinite, and so people are well mixed
_SMALLEST_AREA = 1e-30
_LEAST_DENSITY = 1e-9
_LATTICE_TERMS = 12  # either side of a home; the next term of the sum is under e^−42


def home_rules(model: Model, system: System, method: Agents) -> tuple[Agents, AgentRules]:
    """Give the request's method with its step filled in, and the rules of the agents."""
    people = system.population.total
    beta = system.values["transmission_rate"]
    phases = system.phases.phases
    if any(phase.values["staleness_rate"] > beta for phase in phases):
        rate = mention("staleness_rate")
        reason = f"Agents need a {rate} of at most the transmission rate, or they would meet nobody."
        raise UnfitForAgentsError("/method/kind", reason, settings=[rate])

    variances = [_offset_variance(beta, phase.values["staleness_rate"]) for phase in phases]
    # A cell that has this area for each day of a step gives the phase's β meetings a day.
    daily_areas = [
        phase.values["transmission_rate"] * phase.transmission / _density_of_others(variance, people)
        for phase, variance in zip(phases, variances, strict=True)
    ]
    peak_factor = highest_factor(system.modulations, *_TRANSMISSION)  # the most that time-varying factors reach
    # By default a step is short beside infection and recovery, and so short that a cell is small beside the spread.
    cell_rate = peak_factor * daily_areas[0] / variances[0] / 2
    fastest_rate = max(peak_factor * beta, system.values["recovery_rate"], cell_rate)
    step = method.step or _power_of_two_below(min(1.0, _STEP_TIMES_RATE / fastest_rate))

    phase_rules = []
    for phase, variance, daily_area in zip(phases, variances, daily_areas, strict=True):
        # The square's area is the number of people. A whole number of cells must span it, so they are made at least as
        # large as transmission ever needs, and the chance of infection at a meeting makes up the difference.
        needed_area = max(peak_factor * daily_area * step, _SMALLEST_AREA)
        cells_per_side = math.floor(math.sqrt(people / needed_area))
        cells_per_side = min(_MOST_CELLS_PER_SIDE, max(1, cells_per_side))
        phase_rules.append(
            PhaseRules(
                going_out=1.0,
                infecting=daily_area * step * cells_per_side**2 / people,
                recovering=phase.values["recovery_rate"] * step,
                cells=cells_per_side,
                spread=math.sqrt(variance / people),
            )
        )
    by_phase, factors = checked_chances(system, step, phase_rules, going_out=(), catching=_TRANSMISSION)

    # With a relaxation rate the offset is an Ornstein–Uhlenbeck process. Without, it is drawn afresh in each step.
    autocorrelation = math.exp(-method.relaxation_rate * step) if method.relaxation_rate else 0.0
    rules = AgentRules(
        HOMES,
        step,
        radius=1.0,  # unused, since agents meet by cell
        walls=False,
        autocorrelation=autocorrelation,
        mean_displacement=0.0,  # this and the next are for the ideal gas only
        displacement_sd=0.0,
        by_phase=by_phase,
        factors=factors,
    )
    return method.model_copy(update={"step": step}), rules


def _offset_variance(beta: float, alpha: float) -> float:
    """Solve α = β / (4π σ²) for σ²."""
    if alpha > _NEGLIGIBLE_STALENESS * beta:
        return beta / (4 * math.pi * alpha)
    return math.inf


def _power_of_two_below(days: float) -> float:
    """Round down to a power of two, so that whole days fall on steps."""
    return 2.0 ** math.floor(math.log2(days))


def _density_of_others(variance: float, people: float) -> float:
    """Give the mean density of other people where one person is. One cannot meet oneself, so it is under 1."""
    everyone = _lattice_density(variance, spacing=1.0)
    oneself = _lattice_density(variance, spacing=math.sqrt(people))  # the periodic square repeats one's own home
    return max(_LEAST_DENSITY, everyone - oneself)


def _lattice_density(variance: float, spacing: float) -> float:
    """Give the mean density, where one person is, of people whose homes form a lattice through that person's home.

    The difference of two people's offsets is normal with twice the variance. This sums its density over the lattice.
    """
    if variance > spacing**2:  # people then spread so far that they are as good as uniform
        return 1 / spacing**2
    distances = np.arange(-_LATTICE_TERMS, _LATTICE_TERMS + 1) * spacing
    sum_along_one_axis = np.exp(-(distances**2) / (4 * variance)).sum()
    return float(sum_along_one_axis**2 / (4 * math.pi * variance))
