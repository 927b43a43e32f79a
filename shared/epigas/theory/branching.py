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
from epigas.kernels.core.table import INFECTION, INFECTION_CLOCK
from epigas.kernels.jit import Floats, Ints
from epigas.schema.base import Notice
from epigas.system.system import System
from epigas.theory.next_generation import linearise

SIMULATE_INSTEAD = "POST /v1/simulations instead, and read outbreak.probability."

# From x[group, carrier] to the survival chances, and their derivatives [group, carrier, carrier].
Survival = Callable[[Floats], tuple[Floats, Floats]]


def check_assumptions(system: System) -> list[Notice]:
    """Refuse a system whose cases do not form a branching process, and warn if the susceptible drift."""
    structure = system.structure
    if INFECTION_CLOCK in structure.laws:
        raise InputError("/model", "In your own model the infection clock is deterministic only. Use /v1/solve.")
    reactions, x = system.table.reactions, system.start
    carries = np.zeros(len(x), bool)
    carries[: system.layout.people] = system.table.slots["carrier"]
    steady = (reactions["kind"] != INFECTION) & ~carries[reactions["first"]] & ~carries[reactions["second"]]
    flows = system.table.rates[0] * x[reactions["first"]] * x[reactions["second"]] * steady
    if flows[carries[reactions["target"]]].any():
        raise InputError(
            "/model/transitions", f"New cases keep arising on their own, so none is the last. {SIMULATE_INSTEAD}"
        )
    net = np.bincount(reactions["target"], flows, len(x)) - np.bincount(reactions["source"], flows, len(x))
    at_risk = system.layout.slots_of(structure.susceptible)
    if np.abs(net[at_risk]).sum() <= 1e-3 * x[at_risk].sum():
        return []
    message = (
        "The number susceptible changes even without infection, and these odds hold it at its start. "
        "POST /v1/simulations follows it."
    )
    return [Notice(code="susceptibles_change", message=message)]


def log_extinction(system: System, dispersion: float | None) -> float:
    """ln of the chance that the chains of all first cases die out."""
    linear = linearise(system, system.start)
    cases = system.start[: system.layout.people].reshape(system.layout.groups, -1)[:, linear.carriers]
    births = sum(linear.births.values(), np.zeros(1))
    if dispersion is not None:
        births, survival = finite_offspring(linear.offspring()), negative_binomial(dispersion)
    elif INFECTION_CLOCK in system.structure.laws:
        survival = _repeating(linear.leaving[:, 0], system.structure.infections[0].fading_rate(system.values))
    else:
        survival = _markovian(linear.leaving)
    reproduction = linear.reproduction()
    subcritical = reproduction is not None and reproduction <= 1
    chances = np.zeros_like(cases) if subcritical else survival_chances(births, linear.entries, survival)
    return log_none_survive(cases, chances)


def log_none_survive(cases: Floats, chances: Floats) -> float:
    """ln of the chance that every chain dies out, given how many start and each one's chance of surviving."""
    with np.errstate(divide="ignore"):
        return float((cases[cases > 0] * np.log1p(-chances.reshape(cases.shape)[cases > 0])).sum())


def finite_offspring(offspring: Floats | None) -> Floats:
    if offspring is None:
        raise InputError("/dispersion", "Cases never recover, so their offspring have no mean. Leave out dispersion.")
    return offspring


def survival_chances(births: Floats, entries: Ints, survival: Survival) -> Floats:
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


def negative_binomial(k: float) -> Survival:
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
