"""Cotton's derived quantities."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import lambertw

from epigas.kernels import ode
from epigas.kernels.table import CALENDAR_CLOCK, CASES_SLOT, I_SLOT, S_SLOT
from epigas.models.basic_theory import attack_rate, basics, final_size, from_table, shares, to_the_end
from epigas.models.course import Course, follow
from epigas.models.setup import Setup
from epigas.models.sir import SirModel
from epigas.schema.theory import Hill, Overestimate, RepeatContactTheory

_HILL_POINTS = 100


def repeat_contact_theory(setup: Setup, secondary_cases: float) -> RepeatContactTheory:
    theory = RepeatContactTheory.model_validate(
        dict.fromkeys(RepeatContactTheory.model_fields) | {"kind": "repeat_contact"}
    )
    beta, gamma, alpha = (setup.values[name] for name in ("transmission_rate", "recovery_rate", "staleness_rate"))
    theory.secondary_cases = secondary_cases * setup.people.mixing
    theory.chowell_floor, theory.chowell_decay_rate = 1 / 4, 2 * alpha / 3
    if setup.people.names:
        return theory.model_copy(update=from_table(setup))

    susceptible, infected = shares(setup)
    whole = to_the_end(setup)
    force = beta * susceptible
    if CALENDAR_CLOCK in setup.structure.laws:
        theory = theory.model_copy(update=basics(attack_rate(setup, whole), None, force - gamma))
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
        _measure(theory, setup, whole)
    return theory


def _measure(theory: RepeatContactTheory, setup: Setup, whole: Course) -> None:
    people, first = setup.people.total, float(setup.first_cases[0])
    cases = first + follow(setup.lasting(14.0, 2)).states[:, CASES_SLOT]
    theory.weekly_growth = (np.diff(np.log(cases)) / 7).tolist()
    start, end = whole.states[:, S_SLOT]
    new = whole.states[-1, CASES_SLOT]
    if end > 1e-9 and new > 0:
        theory.r_from_attack = math.log1p(new / end) / (new / people)
    height, moment = whole.peaks[0]
    theory.r_from_peak = people / start
    if moment > 0:
        climb = follow(setup.lasting(moment, _HILL_POINTS), gauges=True)
        infectious, left = climb.states[:, I_SLOT], climb.states[-1, S_SLOT]
        theory.r_from_peak = people / left if left > 1e-9 else None
        speed = climb.gauges[:, 0, ode.INFECTING] / infectious - setup.values["recovery_rate"]
        theory.hill = Hill(
            distance=np.log(infectious / first).tolist(), height=((speed[0] ** 2 - speed**2) / 2).tolist()
        )
    theory.sir_overestimate = _overestimate(setup, cases[1] - first, height, first + new)


def _overestimate(setup: Setup, first_week: float, peak: float, total: float) -> Overestimate | None:
    week = replace(setup.lasting(7.0), model=SirModel(setup.model.spec))

    def excess(beta: float) -> float:
        sir = replace(week, values=setup.values | {"transmission_rate": beta})
        return float(follow(sir).states[-1, CASES_SLOT] - first_week)

    most = 1.001 * setup.values["transmission_rate"]
    if first_week <= 0 or excess(most) <= 1e-6 * first_week:
        return None  # the first week is too small or too complete to tell one β from another
    beta = brentq(excess, 0.0, most, rtol=1e-9, xtol=1e-300)
    r0, (susceptible, infected) = beta / setup.values["recovery_rate"], shares(setup)
    rise = susceptible - (1 + math.log(r0 * susceptible)) / r0 if r0 * susceptible > 1 else 0.0
    people = setup.people.total
    return Overestimate(
        transmission_rate=beta,
        peak=(infected + rise) * people / peak,
        total=final_size(r0, susceptible, infected) * people / total,
    )
