"""The chance that a chain of infection survives, from the multi-type branching process.

Let p be the survival chance of each type of case. A carrier starts surviving chains with the intensity
x = Σ births × p, and its own survival chance is a function of x that its offspring distribution decides.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import quad_vec
from scipy.special import exp1

from epigas.errors import InputError
from epigas.kernels.collisions import COLLISIONS
from epigas.kernels.jit import Floats, Ints
from epigas.kernels.table import INFECTION_CLOCK
from epigas.models.course import collision_rules
from epigas.models.generations import linearise
from epigas.models.setup import Setup

# From x[group, carrier] to the survival chances, and their derivatives [group, carrier, carrier].
Survival = Callable[[Floats], tuple[Floats, Floats]]


def log_extinction(setup: Setup, dispersion: float | None) -> float:
    """ln of the chance that the chains of all first cases die out."""
    if setup.kind == "rgb":
        cases, chances = setup.first_cases, _rgb_survival(setup, dispersion)
    else:
        linear = linearise(setup, setup.start)
        cases = setup.start[: setup.layout.people].reshape(setup.layout.groups, -1)[:, linear.carriers]
        births = sum(linear.births.values(), np.zeros(1))
        if dispersion is not None:
            births, survival = _finite(linear.offspring()), _negative_binomial(dispersion)
        elif INFECTION_CLOCK in setup.structure.laws:
            survival = _repeating(linear.leaving[:, 0], setup.values["staleness_rate"])
        else:
            survival = _markovian(linear.leaving)
        reproduction = linear.reproduction()
        subcritical = reproduction is not None and reproduction <= 1
        chances = np.zeros_like(cases) if subcritical else _solve(births, linear.entries, survival)
    with np.errstate(divide="ignore"):
        return float((cases[cases > 0] * np.log1p(-chances.reshape(cases.shape)[cases > 0])).sum())


def _finite(offspring: Floats | None) -> Floats:
    if offspring is None:
        raise InputError("/dispersion", "Cases never recover, so their offspring have no mean. Leave out dispersion.")
    return offspring


def _solve(births: Floats, entries: Ints, survival: Survival) -> Floats:
    """Newton's method from certain survival, which descends to the largest root since the map is concave."""
    p = np.ones(len(births))
    for _ in range(200):
        chances, slopes = survival(np.einsum("tgc,t->gc", births, p))
        gap = chances[:, entries].ravel() - p
        if np.abs(gap).max(initial=0) <= 1e-15 * p.max(initial=0):
            break
        jacobian = np.einsum("gec,tgc->get", slopes[:, entries], births).reshape(len(p), len(p))
        step = np.linalg.lstsq(np.eye(len(p)) - jacobian, gap)[0]
        p = (p + step).clip(0, 1)
        if np.abs(step).max() < 1e-15:
            break
    return chances.clip(0, 1)


def _markovian(leaving: Floats) -> Survival:
    """Exponential stays: Vᵀ p = (1 − p) x."""

    def survival(x: Floats) -> tuple[Floats, Floats]:
        matrix = leaving.transpose(0, 2, 1) + x[:, :, None] * np.eye(x.shape[1])
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:  # some carriers neither leave nor infect
            inverse = np.linalg.pinv(matrix)
        chances = np.einsum("gcd,gd->gc", inverse, x)
        return chances, inverse * (1 - chances[:, None, :])

    return survival


def _negative_binomial(k: float) -> Survival:
    def survival(x: Floats) -> tuple[Floats, Floats]:
        log_none = -k * np.log1p(x / k)
        return -np.expm1(log_none), (np.exp(log_none) / (1 + x / k))[:, :, None] * np.eye(x.shape[1])

    return survival


def _repeating(recovery: Floats, staleness: float) -> Survival:
    """A case that is infectious for a time T has Ein(α T) / α days' worth of new meetings."""

    def survival(x: Floats) -> tuple[Floats, Floats]:
        def terms(stays: float) -> Floats:
            days = stays / recovery
            z = np.maximum(staleness * days, 1e-300)
            series = 1 - z / 4 * (1 - 2 * z / 9 * (1 - 3 * z / 16))
            worth = days * np.where(z < 1e-2, series, (np.euler_gamma + exp1(z) + np.log(z)) / z)
            return np.array([-np.expm1(-x * worth), worth * np.exp(-x * worth)], np.float64) / math.exp(stays)

        chances, slopes = quad_vec(terms, 0, 40, epsrel=1e-12, points=[1e-6, 1e-3, 0.1, 1, 5])[0]
        return chances, slopes[:, :, None]

    return survival


def _rgb_survival(setup: Setup, dispersion: float | None) -> Floats:
    """A red molecule has ⌊c⌋ collisions, and one more with chance c − ⌊c⌋."""
    c = float(collision_rules(setup, 0)[0, COLLISIONS])
    blue = min(1.0, float(setup.people.initial["S"][0]) / (setup.people.total - 1))
    if dispersion is not None:
        births, survival = (
            _finite(np.full((1, 1, 1), c * blue) if c < math.inf else None),
            _negative_binomial(dispersion),
        )
        return _solve(births, np.zeros(1, np.int64), survival) if c * blue > 1 else np.zeros(1)
    if c == math.inf or (c >= 1 and blue == 1):
        return np.array([float(blue > 0)])
    whole, part = divmod(c, 1)

    def colliding(x: Floats) -> tuple[Floats, Floats]:
        none = (1 - x) ** whole * (1 - part * x)
        return 1 - none, (none * (whole / (1 - x) + part / (1 - part * x)))[:, :, None]

    return _solve(np.full((1, 1, 1), blue), np.zeros(1, np.int64), colliding) if c * blue > 1 else np.zeros(1)
