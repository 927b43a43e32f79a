"""Sheeley's derived quantities: measured on the recurrence, from its linearisation, and as he fitted them."""

import math

import numpy as np
import scipy

from epigas.arrays import Floats
from epigas.kernels.stochastic.collisions import COLLISIONS, NEW, RED, TOTAL
from epigas.schema.theory import RgbFits, RgbSirComparison, RgbTheory
from epigas.solvers.rgb import collision_rules, solve_recurrence
from epigas.system.system import System
from epigas.theory.basics import basics
from epigas.theory.final_size import final_size, shares

_MOST_STEPS = 1_100_000


def rgb_theory(system: System) -> RgbTheory:
    spacing, people = system.values["collision_time"], system.population.total
    c = float(collision_rules(system, 0)[0, COLLISIONS])
    susceptible, infected = shares(system)
    real = growth_factor(c, susceptible * people / (people - 1))
    rho = growth_factor(c, 1.0) if c > 1 + 1e-9 else None
    sigma = growth_coefficient(c, rho) if rho else None

    history = _whole_history(system)
    final = peak_step = height = herd = lag = ramp = None
    if history is not None:
        final = min(1.0, float(history[-1, TOTAL]) / people)
        if history[1:, NEW].max() > 0:
            peak_step = 1 + int(history[1:, NEW].argmax())
            # Where red levels off for good, its peak is the step at which it comes within a person of that.
            red_step = int(
                history[:, RED].argmax() if c < math.inf else (history[:, RED] > history[-1, RED] - 1).argmax()
            )
            height, herd = history[peak_step, NEW] / people, min(1.0, history[red_step, TOTAL] / people)
            lag = red_step - peak_step
        if rho and sigma and infected > 1e-200:
            ramp = math.log(0.1 * final / (sigma * infected)) / math.log(rho)
    return RgbTheory(
        kind="rgb",
        **basics(final, c, math.log(real) / spacing if real else None),
        growth_factor=rho,
        growth_coefficient=sigma,
        peak_step=peak_step,
        peak_height=height,
        width=final / height if final and height and height > 1e-200 else None,
        herd_fraction=herd,
        red_lag=lag,
        ramp_start=ramp,
        fits=_printed_fits(c, people, infected) if rho else None,
        sir=_sir_at(c) if rho and c < math.inf else None,
    )


def _whole_history(system: System) -> Floats | None:
    steps = 256
    while steps <= _MOST_STEPS:
        history = solve_recurrence(system.lasting(steps * system.values["collision_time"])).history
        assert history is not None
        if history[-1, NEW] <= 1e-14 * history[0, TOTAL]:
            return history
        steps *= 8
    return None


def growth_factor(c: float, blue: float) -> float | None:
    """The growth factor ρ per collision, at which a red molecule's offspring, discounted by their age, sum to 1."""
    if blue < 1e-12 or c < 1e-12:
        return None
    if c > 1e6:
        return 1 + blue
    low, high = 0.0 if blue * c >= 1 else -min(60.0, 600 / (int(c) + 1)), math.log1p(blue) + 1e-9
    return math.exp(
        scipy.optimize.brentq(lambda log_rho: blue * discounted_collisions(c, log_rho) - 1, low, high, xtol=1e-15)
    )


def discounted_collisions(c: float, log_rho: float) -> float:
    """A red molecule's c collisions, the k-th of them counted as ρ^−k."""
    whole, part = int(c), c % 1
    earlier = whole if log_rho == 0 else -math.expm1(-whole * log_rho) / math.expm1(log_rho)
    return earlier + part * math.exp(-(whole + 1) * log_rho)


def growth_coefficient(c: float, rho: float) -> float:
    """σ, as the residue at ρ: new cases are ρ^j over the mean discounted age of their infectors."""
    whole, part = (int(c), c % 1) if c < 200 else (200, 0.0)
    age = sum(k * rho**-k for k in range(1, whole + 1)) + part * (whole + 1) * rho ** -(whole + 1)
    return rho / ((rho - 1) * age)


def _printed_fits(c: float, people: float, infected: float) -> RgbFits:
    excess = c - 1
    final, sharpness = -math.expm1(-1.89 * excess), -0.25 * math.expm1(-0.806 * excess)
    rho = 2 - math.exp(-0.920 * excess)
    sigma = 2 / excess * math.exp(-0.372 * excess) - math.expm1(-1.019 * excess)
    root = math.sqrt(1 + 4 * excess)
    peak_step = 1 + math.log(final * people / sigma) / math.log(rho)
    closed_form = None
    if c == math.inf and 1e-200 < infected < 1:
        steps = np.arange(max(0, math.ceil(math.log2(40 / infected))) + 1)
        closed_form = (-np.expm1(2.0**steps * math.log1p(-infected))).tolist()
    return RgbFits(
        final_fraction=final,
        width=1 / sharpness,
        peak_height=final * sharpness,
        growth_factor=rho,
        growth_coefficient=sigma,
        growth_factor_closed=(1 + root) / 2 if c <= 2 else None,
        growth_coefficient_closed=(1 + c / root) / excess if c <= 2 else None,
        peak_step=peak_step,
        peak_step_point_slope=6.153 + (math.log10(people) - 1.586) / math.log10(rho),
        peak_step_permanent=1 + math.log2(people),
        peak_step_point_slope_permanent=0.884 + math.log2(people),
        ramp_start=peak_step - 1 - 1 / math.log10(rho),
        herd_fraction=-math.expm1(-0.860 * excess),
        red_lag=0.512 * excess - 0.033 * excess**2 if c < 8.81 else 2.0,
        closed_form=closed_form,
    )


def _sir_at(c: float) -> RgbSirComparison:
    """The classic SIR model's figures at R0 = c, for Sheeley's comparison."""
    # In u = c G, equation D7 reads dt = du / (1 − u/c − e^(−u)). Incidence peaks before u = ln c.
    herd = math.log(c)
    fastest = scipy.optimize.brentq(lambda u: (u - 1) / c + 2 * math.exp(-u) - 1, 0, herd) if c > 1 + 1e-6 else herd
    lag = scipy.integrate.quad(lambda u: 1 / (-math.expm1(-u) - u / c), fastest, herd)[0] if fastest < herd else 0.0
    return RgbSirComparison(
        final_size=final_size(c, 1.0, 1e-30),
        herd_threshold=1 - 1 / c,
        peak=1 - (1 + herd) / c,
        lag=lag,
        lag_fit=0.946 + 0.806 * math.log(c + 0.221),
    )
