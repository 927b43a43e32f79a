"""The quantities that Cotton (2020, arXiv:2005.10311) derives for his repeat-contact model, for a solve's `theory`.

The model is SIR with transmission rate β and recovery rate γ, except that contacts grow stale at the rate α. A meeting
at time a is with someone new with chance n(a) = (1 − e^(−α a)) / (α a). On the *calendar clock*, a is the time since
the start. On the *infection clock*, it is the time since the case was infected.

Some quantities have closed forms. The rest are measured on the ODE's solution, and show how an observer who assumed
plain SIR would be misled. `RepeatContactTheory` describes every field.
"""

import math
from dataclasses import replace

import numpy as np
import scipy
from scipy.special import lambertw

from epigas.kernels.core.table import CALENDAR_CLOCK, CASES_SLOT, I_SLOT, S_SLOT
from epigas.kernels.ode.integration import NEW_INFECTIONS
from epigas.models.sir import SirModel
from epigas.schema.theory import Hill, Overestimate, RepeatContactTheory
from epigas.solvers.ode import solve_ode
from epigas.solvers.trajectory import Trajectory
from epigas.system.system import System
from epigas.theory.basics import basics, numerical_basics
from epigas.theory.final_size import final_attack_rate, final_size, initial_shares, solve_to_the_end

_WEEK = 7.0  # days
_HILL_INTERVALS = 100  # chosen by judgement: fewer would plot less smoothly, and more would lengthen the answer

# These guard the arithmetic. They were chosen by judgement, to leave out only values that cannot be computed well.
_NEGLIGIBLE = 1e-100  # a smaller rate or share counts as 0
_FEWEST_SUSCEPTIBLE = 1e-9  # people; fewer are not divided by
_LARGEST_EXPONENT = 700.0  # e^x overflows near x = 710
_LEAST_GROWING_R0 = 1 + 1e-7  # R0 = 1 is the branch point of Lambert's W, near which it loses its digits
_BRACKET_MARGIN = 1.001  # plain SIR needs at most the model's own β to match it, so a little more brackets the root
_LEAST_EXCESS = 1e-6  # relative; the ODE's solution is no more accurate than this


def repeat_contact_theory(system: System, secondary_cases: float) -> RepeatContactTheory:
    """Derive Cotton's quantities for a system that has no interventions. Those that are undefined stay None.

    `secondary_cases` is (β/α) ln(1 + α/γ), the people whom one case infects if all are susceptible.
    """
    empty_fields = dict.fromkeys(RepeatContactTheory.model_fields)
    theory = RepeatContactTheory.model_validate(empty_fields | {"kind": "repeat_contact"})
    beta = system.values["transmission_rate"]
    gamma = system.values["recovery_rate"]
    alpha = system.values["staleness_rate"]
    # `mixing` is the spectral radius of the contact matrix, which is 1 without groups.
    theory.secondary_cases = secondary_cases * system.population.mixing
    # Chowell's model (`decaying`) fades transmission by (1 − φ) e^(−q t) + φ. With this floor φ and decay rate q, it
    # mimics Cotton's early on, since that factor has the same first two derivatives as n(t) at time 0.
    theory.chowell_floor = 1 / 4
    theory.chowell_decay_rate = 2 * alpha / 3
    if system.population.names:  # the rest needs one well-mixed population
        return theory.model_copy(update=numerical_basics(system))

    susceptible, infected = initial_shares(system)
    epidemic = solve_to_the_end(system)
    infections_per_case = beta * susceptible  # a day, before any contact is stale
    if CALENDAR_CLOCK in system.structure.laws:
        attack_rate = final_attack_rate(system, epidemic)
        growth_rate = infections_per_case - gamma
        # Transmission fades with time, so no one reproduction number sets a herd immunity threshold.
        theory = theory.model_copy(update=basics(attack_rate, reproduction_number=None, growth=growth_rate))
        if alpha > _NEGLIGIBLE:
            _add_calendar_figures(theory, beta, gamma, alpha)
    else:
        attack_rate = final_size(secondary_cases, susceptible, infected)
        growth_rate = _growth_on_infection_clock(infections_per_case, gamma, alpha)
        theory = theory.model_copy(update=basics(attack_rate, secondary_cases, growth_rate))
    if epidemic is not None and min(infected, infections_per_case) > _NEGLIGIBLE:
        _add_measured_figures(theory, system, epidemic)
    return theory


def _add_calendar_figures(theory: RepeatContactTheory, beta: float, gamma: float, alpha: float) -> None:
    """Fill in the closed forms of the calendar clock. The early peak solves R0 n(t) = 1, by Lambert's W function."""
    r0 = beta / gamma
    theory.power_law_exponent = beta / alpha  # n(t) tends to 1 / (α t), so growth slows from exponential to t^(β/α)
    if r0 > _LEAST_GROWING_R0:
        theory.early_peak_time = float(r0 + lambertw(-r0 * math.exp(-r0)).real) / alpha
    if r0 > math.e:  # otherwise the paper's formula has no real root
        theory.early_peak_time_as_printed = float(-r0 * lambertw(-1 / r0, -1).real) / alpha


def _growth_on_infection_clock(infections_per_case: float, gamma: float, alpha: float) -> float:
    """Solve the Euler–Lotka equation (β s / α) ln(1 + α / (γ + r)) = 1 for r, where β s is `infections_per_case`."""
    exponent = min(alpha / infections_per_case, _LARGEST_EXPONENT) if infections_per_case else 0.0
    slowing = exponent / math.expm1(exponent) if exponent else 1.0
    return infections_per_case * slowing - gamma


def _add_measured_figures(theory: RepeatContactTheory, system: System, epidemic: Trajectory) -> None:
    """Fill in what is measured on solutions of the ODE. `epidemic` holds the first state and the final one."""
    people = system.population.total
    first_cases = float(system.first_cases[0])
    two_weeks = solve_ode(system.with_duration(2 * _WEEK, 2))
    cumulative_by_week = first_cases + two_weeks.states[:, CASES_SLOT]  # on days 0, 7 and 14
    theory.weekly_growth = (np.diff(np.log(cumulative_by_week)) / _WEEK).tolist()

    # Cotton's Ri: the R0 that SIR's final size equation would infer from the attack rate.
    initial_susceptible, final_susceptible = epidemic.states[:, S_SLOT]
    infections = epidemic.states[-1, CASES_SLOT]
    if final_susceptible > _FEWEST_SUSCEPTIBLE and infections > 0:
        theory.r_from_attack = math.log1p(infections / final_susceptible) / (infections / people)

    # Cotton's Rn: the R0 that SIR would infer from the susceptible at the peak, which may be at the very start.
    # In plain SIR with few first cases, Ri and Rn are both R0, so a gap between them is a sign that transmission fades.
    peak_height, peak_time = epidemic.peaks[0]
    theory.r_from_peak = people / initial_susceptible
    if peak_time > 0:
        # `turnover` holds weights for Rt, which is not wanted here. But passing any makes the solver record incidence.
        no_turnover = np.zeros((1, system.layout.people))
        rise = solve_ode(system.with_duration(peak_time, _HILL_INTERVALS), turnover=no_turnover)
        susceptible_at_peak = rise.states[-1, S_SLOT]
        theory.r_from_peak = people / susceptible_at_peak if susceptible_at_peak > _FEWEST_SUSCEPTIBLE else None
        theory.hill = _hill(system, rise, first_cases)

    first_week_infections = cumulative_by_week[1] - first_cases
    theory.sir_overestimate = _sir_overestimate(system, first_week_infections, peak_height, first_cases + infections)


def _hill(system: System, rise: Trajectory, first_cases: float) -> Hill:
    """Trace the paper's figure 5, which pictures what slows the epidemic as a hill that a sliding body climbs.

    The body's position is ln I, so its speed is the growth rate. The hill's height is the kinetic energy that it has
    lost, and it comes to rest at the epidemic's peak. So the slope shows when, and how hard, growth is braked.
    """
    infectious = rise.states[:, I_SLOT]
    incidence = rise.rt_terms[:, 0, NEW_INFECTIONS]
    growth_rate = incidence / infectious - system.values["recovery_rate"]
    distance = np.log(infectious / first_cases)
    height = (growth_rate[0] ** 2 - growth_rate**2) / 2
    return Hill(distance=distance.tolist(), height=height.tolist())


def _sir_overestimate(
    system: System, first_week_infections: float, true_peak: float, true_total: float
) -> Overestimate | None:
    """Fit plain SIR's β to the first week's infections, and give its peak and total over the true ones (figure 4)."""
    sir_week = replace(system.with_duration(_WEEK), structure=SirModel.structure)

    def excess_infections(beta: float) -> float:
        trial = replace(sir_week, values=system.values | {"transmission_rate": beta})
        return float(solve_ode(trial).states[-1, CASES_SLOT] - first_week_infections)

    highest_beta = _BRACKET_MARGIN * system.values["transmission_rate"]
    if first_week_infections <= 0 or excess_infections(highest_beta) <= _LEAST_EXCESS * first_week_infections:
        return None  # the first week is too small or too complete to tell one β from another
    beta = scipy.optimize.brentq(excess_infections, 0.0, highest_beta, rtol=1e-9, xtol=1e-300)

    r0 = beta / system.values["recovery_rate"]
    susceptible, infected = initial_shares(system)
    rise_to_peak = 0.0
    if r0 * susceptible > 1:  # SIR's peak prevalence is then i + s − (1 + ln(R0 s)) / R0
        rise_to_peak = susceptible - (1 + math.log(r0 * susceptible)) / r0
    people = system.population.total
    return Overestimate(
        transmission_rate=beta,
        peak=(infected + rise_to_peak) * people / true_peak,
        total=final_size(r0, susceptible, infected) * people / true_total,
    )
