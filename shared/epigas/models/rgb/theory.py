"""The quantities that Sheeley (2020) derives for his RGB model, which `RgbModel` reports as a solve's `theory`.

People are molecules that all collide once in each *step*. A case (red) stays infectious for c collisions, so R0 = c,
and infects each susceptible (blue) that it hits. Early on, the share ever infected after j steps is ν_j ≈ σ ρ^j ν_0,
where ρ is the *growth factor* and σ the *growth coefficient*.

The quantities are of four kinds: ρ and σ, from the linearised recurrence; the shape of the whole epidemic, measured by
running the recurrence; the paper's fitted formulas for the same things; and its comparison with SIR.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from epigas.arrays import Floats
from epigas.kernels.stochastic.collisions import COHORT, RED, RED_STEPS, TOTAL
from epigas.schema.theory import RgbFits, RgbSirComparison, RgbTheory
from epigas.solvers.rgb import collision_rules, solve_recurrence
from epigas.system.system import System
from epigas.theory.basics import basics
from epigas.theory.final_size import final_size, initial_shares

# The recurrence is run again and again for longer, until the epidemic is over. These were chosen by judgement: more
# steps would follow slower epidemics to their end, but take longer to give up.
_FIRST_STEPS = 256
_LENGTHENING = 8
_MOST_STEPS = 1_100_000  # which allows five tries
_OVER_BELOW = 1e-14  # it is over once a step's new cases are this share of the initial cases

_RAMP_SHARE = 0.1  # rapid growth is said to start when this share of the final size has been infected

# These guard the arithmetic. They were chosen by judgement, to leave out only values that cannot be computed well.
_SMALLEST_DIVISOR = 1e-200  # dividing by a smaller share could overflow
_NEGLIGIBLE = 1e-12  # with fewer collisions or a smaller susceptible share, there is no growth factor
_LEAST_GROWING = 1 + 1e-9  # for a smaller c, ρ − 1 is too near 0 to divide by
_LEAST_WITH_LAG = 1 + 1e-6  # for a smaller c, SIR's two peaks are too close to tell apart
_AS_IF_PERMANENT = 1e6  # for a larger c, ρ is at its limit
_MOST_AGES = 200  # ρ is near 2 for so large a c, so later collisions add nothing to a discounted sum


class _Peak(NamedTuple):
    """The peak of an epidemic. Every field is None if it has none."""

    step: int | None = None  # the one with the most new infections
    height: float | None = None  # the share of people infected in that step
    herd_fraction: float | None = None  # the share ever infected when the number infectious peaks
    red_lag: int | None = None  # the steps from the first of those peaks to the second


def rgb_theory(system: System) -> RgbTheory:
    """Derive all of Sheeley's quantities for a system that has no interventions."""
    people = system.population.total
    c = float(collision_rules(system, duration=0)[0, RED_STEPS])
    susceptible, infected = initial_shares(system)

    # The growth rate allows for those who are immune at the start. Sheeley's ρ and σ take everyone to be susceptible.
    actual_factor = growth_factor(c, susceptible * people / (people - 1))
    growth_rate = math.log(actual_factor) / system.values["collision_time"] if actual_factor else None
    rho = growth_factor(c, 1.0) if c > _LEAST_GROWING else None
    sigma = growth_coefficient(c, rho) if rho else None

    history = _history_to_the_end(system)
    attack_rate = width = ramp_start = None
    peak = _Peak()
    if history is not None:
        attack_rate = min(1.0, float(history[-1, TOTAL]) / people)
        peak = _peak_of(history, c, people)
        if attack_rate and peak.height and peak.height > _SMALLEST_DIVISOR:
            width = attack_rate / peak.height  # the steps that the epidemic would last at its peak incidence
        if rho and sigma and infected > _SMALLEST_DIVISOR:
            # The step j at which σ ρ^j ν_0 reaches that share of the final size.
            ramp_start = math.log(_RAMP_SHARE * attack_rate / (sigma * infected)) / math.log(rho)
    return RgbTheory(
        kind="rgb",
        **basics(attack_rate, c, growth_rate),
        growth_factor=rho,
        growth_coefficient=sigma,
        peak_step=peak.step,
        peak_height=peak.height,
        width=width,
        herd_fraction=peak.herd_fraction,
        red_lag=peak.red_lag,
        ramp_start=ramp_start,
        fits=_printed_fits(c, people, infected) if rho else None,
        sir=_sir_comparison(c) if rho and c < math.inf else None,
    )


def _history_to_the_end(system: System) -> Floats | None:
    """Run the recurrence until the epidemic is over. Returns its counts[step, column], or None if it lasts too long.

    The column COHORT has the people newly infected in a step, RED those infectious, and TOTAL those ever infected.
    """
    steps = _FIRST_STEPS
    while steps <= _MOST_STEPS:
        duration = steps * system.values["collision_time"]
        history = solve_recurrence(system.with_duration(duration)).history
        assert history is not None
        if history[-1, COHORT] <= _OVER_BELOW * history[0, TOTAL]:
            return history
        steps *= _LENGTHENING
    return None


def _peak_of(history: Floats, c: float, people: float) -> _Peak:
    new_infections = history[1:, COHORT]  # step 0 holds the first cases
    if not new_infections.max() > 0:
        return _Peak()
    peak_step = 1 + int(new_infections.argmax())
    infectious = history[:, RED]
    if c < math.inf:
        infectious_peak_step = int(infectious.argmax())
    else:
        # Nobody recovers, so the count levels off. Its peak is the first step at which it is within a person of that.
        has_levelled_off = infectious > infectious[-1] - 1
        infectious_peak_step = int(has_levelled_off.argmax())
    return _Peak(
        step=peak_step,
        height=history[peak_step, COHORT] / people,
        herd_fraction=min(1.0, history[infectious_peak_step, TOTAL] / people),
        red_lag=infectious_peak_step - peak_step,
    )


def growth_factor(c: float, susceptible_share: float) -> float | None:
    """Solve the discrete Euler–Lotka equation for ρ: a case's offspring, discounted by their delay, sum to 1."""
    if susceptible_share < _NEGLIGIBLE or c < _NEGLIGIBLE:
        return None
    if c > _AS_IF_PERMANENT:
        return 1 + susceptible_share

    def excess_offspring(log_rho: float) -> float:
        return susceptible_share * discounted_collisions(c, log_rho) - 1

    # Cases grow fastest if nobody recovers. The margin keeps the root within the bracket despite rounding.
    highest = math.log1p(susceptible_share) + 1e-9
    # Where they decline, the bracket reaches down to ρ = e^−60, or as far as keeps ρ^−(c + 1) under e^600, and finite.
    lowest = 0.0 if susceptible_share * c >= 1 else -min(60.0, 600 / (int(c) + 1))
    return math.exp(scipy.optimize.brentq(excess_offspring, lowest, highest, xtol=1e-15))


def discounted_collisions(c: float, log_rho: float) -> float:
    """Count a case's c collisions, the k-th of them as ρ^−k. A fraction in c is the chance of one more collision."""
    sure_collisions = int(c)
    extra_chance = c % 1
    geometric_sum = sure_collisions if log_rho == 0 else -math.expm1(-sure_collisions * log_rho) / math.expm1(log_rho)
    return geometric_sum + extra_chance * math.exp(-(sure_collisions + 1) * log_rho)


def growth_coefficient(c: float, rho: float) -> float:
    """Find σ = ρ / ((ρ − 1) A), where A = Σ k ρ^−k is the mean age, in steps, of the infectors of new cases.

    By the renewal theorem, new cases in step j tend to ν_0 ρ^j / A. Summing them over the steps gives σ.
    """
    if c < _MOST_AGES:
        sure_collisions, extra_chance = int(c), c % 1
    else:
        sure_collisions, extra_chance = _MOST_AGES, 0.0
    mean_age = sum(age * rho**-age for age in range(1, sure_collisions + 1))
    mean_age += extra_chance * (sure_collisions + 1) * rho ** -(sure_collisions + 1)
    return rho / ((rho - 1) * mean_age)


def _printed_fits(c: float, people: float, infected: float) -> RgbFits:
    """Evaluate the formulas that Sheeley fitted to his runs, so that users can set them beside the measured values.

    The constants are his, and the comments number his equations. `RgbFits` says what each field is.
    """
    excess = c - 1
    final_fraction = -math.expm1(-1.89 * excess)  # 8.1
    inverse_width = -0.25 * math.expm1(-0.806 * excess)  # 8.2
    rho = 2 - math.exp(-0.920 * excess)  # 8.7a
    sigma = 2 / excess * math.exp(-0.372 * excess) - math.expm1(-1.019 * excess)  # 8.7b
    peak_step = 1 + math.log(final_fraction * people / sigma) / math.log(rho)  # 8.5
    root = math.sqrt(1 + 4 * excess)  # of the quadratic that ρ solves for c up to 2
    return RgbFits(
        final_fraction=final_fraction,
        width=1 / inverse_width,
        peak_height=final_fraction * inverse_width,  # 8.3
        growth_factor=rho,
        growth_coefficient=sigma,
        growth_factor_closed=(1 + root) / 2 if c <= 2 else None,  # 8.6b
        growth_coefficient_closed=(1 + c / root) / excess if c <= 2 else None,  # 8.6a
        peak_step=peak_step,
        peak_step_point_slope=6.153 + (math.log10(people) - 1.586) / math.log10(rho),  # 8.9
        peak_step_permanent=1 + math.log2(people),  # 8.8
        peak_step_point_slope_permanent=0.884 + math.log2(people),  # 8.10
        ramp_start=peak_step - 1 - 1 / math.log10(rho),  # 8.11
        herd_fraction=-math.expm1(-0.860 * excess),  # 8.12
        red_lag=0.512 * excess - 0.033 * excess**2 if c < 8.81 else 2.0,  # 8.13
        closed_form=_shares_without_recovery(infected) if c == math.inf else None,
    )


def _shares_without_recovery(infected: float) -> list[float] | None:
    """Give ν_j = 1 − (1 − ν_0)^(2^j), the paper's equation 3.9, for each step j until it reaches 1."""
    if not _SMALLEST_DIVISOR < infected < 1:
        return None
    # Once 2^j ν_0 is 40, the share left is under e^−40, which is lost in rounding.
    last_step = max(0, math.ceil(math.log2(40 / infected)))
    steps = np.arange(last_step + 1)
    ever_infected: list[float] = (-np.expm1(2.0**steps * math.log1p(-infected))).tolist()
    return ever_infected


def _sir_comparison(c: float) -> RgbSirComparison:
    """Give the classic SIR model's figures at R0 = c, as in the paper's appendix D."""
    # With u = c × the share recovered, equation D7 reads dt = du / (1 − u/c − e^(−u)), in collision times.
    # The number infectious peaks at u = ln c, and incidence before that.
    prevalence_peak = math.log(c)
    incidence_peak = prevalence_peak
    if c > _LEAST_WITH_LAG:
        incidence_peak = scipy.optimize.brentq(lambda u: (u - 1) / c + 2 * math.exp(-u) - 1, 0, prevalence_peak)
    lag = 0.0
    if incidence_peak < prevalence_peak:
        lag, _ = scipy.integrate.quad(lambda u: 1 / (-math.expm1(-u) - u / c), incidence_peak, prevalence_peak)
    return RgbSirComparison(
        final_size=final_size(c, susceptible=1.0, infected=1e-30),  # the limit of a vanishing seed
        herd_threshold=1 - 1 / c,
        peak=1 - (1 + prevalence_peak) / c,
        lag=lag,
        lag_fit=0.946 + 0.806 * math.log(c + 0.221),  # equation D11
    )
