"""Cotton's derived quantities."""

import math
from dataclasses import replace

import numpy as np
import scipy
from scipy.special import lambertw

from epigas.kernels.core.table import CALENDAR_CLOCK, CASES_SLOT, I_SLOT, S_SLOT
from epigas.kernels.ode import integration as ode
from epigas.models.sir import SirModel
from epigas.schema.theory import Hill, Overestimate, RepeatContactTheory
from epigas.solvers.ode import solve_ode
from epigas.solvers.trajectory import Trajectory
from epigas.system.system import System
from epigas.theory.basics import basics, from_table
from epigas.theory.final_size import final_attack_rate, final_size, shares, to_the_end

_HILL_POINTS = 100


def repeat_contact_theory(system: System, secondary_cases: float) -> RepeatContactTheory:
    theory = RepeatContactTheory.model_validate(
        dict.fromkeys(RepeatContactTheory.model_fields) | {"kind": "repeat_contact"}
    )
    beta, gamma, alpha = (system.values[name] for name in ("transmission_rate", "recovery_rate", "staleness_rate"))
    theory.secondary_cases = secondary_cases * system.population.mixing
    theory.chowell_floor, theory.chowell_decay_rate = 1 / 4, 2 * alpha / 3
    if system.population.names:
        return theory.model_copy(update=from_table(system))

    susceptible, infected = shares(system)
    whole = to_the_end(system)
    force = beta * susceptible
    if CALENDAR_CLOCK in system.structure.laws:
        theory = theory.model_copy(update=basics(final_attack_rate(system, whole), None, force - gamma))
        if alpha > 1e-100:
            r0 = beta / gamma
            theory.power_law_exponent = beta / alpha
            if r0 > 1 + 1e-7:
                theory.early_peak_time = float(r0 + lambertw(-r0 * math.exp(-r0)).real) / alpha
            if r0 > math.e:
                theory.early_peak_time_as_printed = float(-r0 * lambertw(-1 / r0, -1).real) / alpha
    else:
        # Euler and Lotka's equation is (β s / α) ln(1 + α / (γ + r)) = 1.
        ratio = min(alpha / force, 700.0) if force else 0.0
        growth = force * (ratio / math.expm1(ratio) if ratio else 1.0) - gamma
        attack = final_size(secondary_cases, susceptible, infected)
        theory = theory.model_copy(update=basics(attack, secondary_cases, growth))
    if whole is not None and min(infected, force) > 1e-100:
        _measure(theory, system, whole)
    return theory


def _measure(theory: RepeatContactTheory, system: System, whole: Trajectory) -> None:
    people, first = system.population.total, float(system.first_cases[0])
    cases = first + solve_ode(system.lasting(14.0, 2)).states[:, CASES_SLOT]
    theory.weekly_growth = (np.diff(np.log(cases)) / 7).tolist()
    start, end = whole.states[:, S_SLOT]
    new = whole.states[-1, CASES_SLOT]
    if end > 1e-9 and new > 0:
        theory.r_from_attack = math.log1p(new / end) / (new / people)
    height, moment = whole.peaks[0]
    theory.r_from_peak = people / start
    if moment > 0:
        climb = solve_ode(system.lasting(moment, _HILL_POINTS), turnover=np.zeros((1, system.layout.people)))
        infectious, left = climb.states[:, I_SLOT], climb.states[-1, S_SLOT]
        theory.r_from_peak = people / left if left > 1e-9 else None
        speed = climb.gauges[:, 0, ode.INFECTING] / infectious - system.values["recovery_rate"]
        theory.hill = Hill(
            distance=np.log(infectious / first).tolist(), height=((speed[0] ** 2 - speed**2) / 2).tolist()
        )
    theory.sir_overestimate = _overestimate(system, cases[1] - first, height, first + new)


def _overestimate(system: System, first_week: float, peak: float, total: float) -> Overestimate | None:
    week = replace(system.lasting(7.0), structure=SirModel.structure)

    def excess(beta: float) -> float:
        sir = replace(week, values=system.values | {"transmission_rate": beta})
        return float(solve_ode(sir).states[-1, CASES_SLOT] - first_week)

    most = 1.001 * system.values["transmission_rate"]
    if first_week <= 0 or excess(most) <= 1e-6 * first_week:
        return None  # the first week is too small or too complete to tell one β from another
    beta = scipy.optimize.brentq(excess, 0.0, most, rtol=1e-9, xtol=1e-300)
    r0, (susceptible, infected) = beta / system.values["recovery_rate"], shares(system)
    rise = susceptible - (1 + math.log(r0 * susceptible)) / r0 if r0 * susceptible > 1 else 0.0
    people = system.population.total
    return Overestimate(
        transmission_rate=beta,
        peak=(infected + rise) * people / peak,
        total=final_size(r0, susceptible, infected) * people / total,
    )
