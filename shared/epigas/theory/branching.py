"""The chance that a chain of infection survives, from the multi-type branching process.

Let p be the survival chance of each type of new carrier. A carrier starts surviving chains with the intensity
x = Σ births × p, and its own survival chance is a function of x that its offspring distribution decides.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy
from scipy.special import exp1

from epigas.arrays import Floats, Ints
from epigas.errors import InputError
from epigas.kernels.core.table import INFECTION_CLOCK
from epigas.schema.base import Notice
from epigas.schema.notices import warning
from epigas.system.system import System
from epigas.theory.linearise import by_group, carries, flows_at
from epigas.theory.next_generation import CONVERTED, Linearised
from epigas.theory.thresholds import among_present

SIMULATE_INSTEAD = "POST /v1/simulations instead, and read outbreak.probability."

# From x[group, carrier] to the survival chances, and their derivatives [group, carrier, carrier].
Survival = Callable[[Floats], tuple[Floats, Floats]]


def check_assumptions(system: System) -> list[Notice]:
    """Refuse a system whose cases do not form a branching process, and warn where they do so only roughly."""
    structure, layout, x = system.structure, system.layout, system.start
    if INFECTION_CLOCK in structure.laws:
        raise InputError("/model", "In your own model the infection clock is deterministic only. Use /v1/solve.")
    reactions, flows = layout.reactions, flows_at(system, x, 0.0).ravel()
    if flows[np.isin(reactions["target"], layout.slots_of(structure.carriers))].any():
        raise InputError(
            "/model/transitions", f"New cases keep arising on their own, so none is the last. {SIMULATE_INSTEAD}"
        )
    warnings = []
    net = np.bincount(reactions["target"], flows, len(x)) - np.bincount(reactions["source"], flows, len(x))
    at_risk = layout.slots_of(structure.at_risk)
    if np.abs(net[at_risk]).sum() > 1e-3 * x[at_risk].sum():
        message = (
            "The number susceptible changes even without infection, and these odds hold it at its start. "
            "POST /v1/simulations follows it."
        )
        warnings.append(warning("susceptibles_change", message, "/model"))
    if system.equations and not _is_linear(system):
        message = (
            "The flows are not in proportion to the infected even while those are few, and these odds take them to be. "
            "POST /v1/simulations follows the formulas."
        )
        warnings.append(warning("flows_not_linear", message, "/model/transitions"))
    return warnings


def _is_linear(system: System) -> bool:
    """Whether the flows per carrier are the same, within 5%, with two carriers in each slot as with almost none."""
    carrying = carries(system)
    steps = [
        each.place
        for each in system.layout.steps
        if any(carrying[k] for k in (each.source, each.target) if k is not None)
    ]
    trace, few = (flows_at(system, system.start, count)[:, steps] / count for count in (1e-9, 2.0))
    return bool(np.allclose(trace, few, rtol=0.05, atol=0))


def log_extinction(system: System, dispersion: float | None) -> float:
    """ln of the chance that the chains of all first cases die out."""
    linear = among_present(system, system.start)
    if linear is None:
        raise InputError(
            "/scenario/model", f"Too many groups and stages are joined to work out these odds. {SIMULATE_INSTEAD}"
        )
    if not all(np.isfinite(each).all() for each in (linear.leaving, linear.shedding, *linear.births.values())):
        raise InputError("/scenario/model", f"A flow for each case has no limit as cases get few. {SIMULATE_INSTEAD}")
    cases = by_group(system, system.start[None])[0][:, linear.carriers].reshape(linear.leaving.shape[1:3])
    births, types = _newcomers(linear)
    if dispersion is not None:
        births, types, survival = finite_offspring(linear.offspring()[0]), linear.entries, negative_binomial(dispersion)
    elif INFECTION_CLOCK in system.structure.laws:
        if system.population.transfers:
            raise InputError(
                "/scenario/transfers",
                f"These odds do not allow for transfers on the infection clock. {SIMULATE_INSTEAD}",
            )
        survival = _repeating(linear.leaving[0, :, 0], system.structure.infections[0].fading_rate(system.values))
    else:
        survival = _markovian(linear.leaving[0])
    reproduction = linear.reproduction()
    subcritical = not len(types) or (reproduction is not None and reproduction <= 1)
    return log_none_survive(cases, np.zeros_like(cases) if subcritical else survival_chances(births, types, survival))


def _newcomers(linear: Linearised) -> tuple[Floats, Ints]:
    """The new carriers a day from one carrier, cases or not, as [type, block, carrier]; and each type's carrier."""
    shedding, (blocks, size) = linear.shedding[0], linear.leaving.shape[1:3]
    types = np.union1d(linear.entries, np.flatnonzero(shedding.any(axis=(0, 2))))
    births = np.zeros((blocks, len(types), blocks, size))
    cases = sum(each[0] for channel, each in linear.births.items() if channel != CONVERTED)
    births[:, types.searchsorted(linear.entries)] = np.reshape(cases, (blocks, len(linear.entries), blocks, size))
    births[np.arange(blocks), :, np.arange(blocks)] += shedding[:, types]
    return births.reshape(blocks * len(types), blocks, size), types


def log_none_survive(cases: Floats, chances: Floats) -> float:
    """ln of the chance that every chain dies out, given how many start and each one's chance of surviving."""
    with np.errstate(divide="ignore"):
        return float((cases[cases > 0] * np.log1p(-chances.reshape(cases.shape)[cases > 0])).sum())


def finite_offspring(offspring: Floats | None) -> Floats:
    if offspring is None or not offspring.sum() < 1e12:
        raise InputError("/dispersion", "Cases never recover, so their offspring have no mean. Leave out dispersion.")
    return offspring


def survival_chances(births: Floats, entries: Ints, survival: Survival) -> Floats:
    """The survival chance of a chain from each carrier, as the largest fixed point of `survival`.

    Newton's method starts from certain survival, and descends to that root because the map is concave.
    """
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
    """Repeat contacts: a case infectious for a time T has Ein(α T) / α days' worth of new meetings.

    T is exponential, and Ein is the entire exponential integral.
    """

    def survival(x: Floats) -> tuple[Floats, Floats]:
        def terms(stays: float) -> Floats:
            days = stays / recovery
            z = np.maximum(staleness * days, 1e-300)
            series = 1 - z / 4 * (1 - 2 * z / 9 * (1 - 3 * z / 16))
            worth = days * np.where(z < 1e-2, series, (np.euler_gamma + exp1(z) + np.log(z)) / z)
            return np.array([-np.expm1(-x * worth), worth * np.exp(-x * worth)], np.float64) / math.exp(stays)

        chances, slopes = scipy.integrate.quad_vec(terms, 0, 40, epsrel=1e-12, points=[1e-6, 1e-3, 0.1, 1, 5])[0]
        return chances, slopes[:, :, None]

    return survival
