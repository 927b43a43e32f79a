"""The chance that an introduction dies out, from a multi-type branching process. /v1/outbreak-risk reports it.

While cases are few, each carrier (someone infectious or on the way to it) starts chains of infection independently of
the others. Let p be the chance that the chain of each type of new carrier survives, and let the *births* be the
new carriers of each type that one carrier makes. A carrier then starts surviving chains with the intensity
x = Σ births × p. The chance that its own chain survives is a function of x, which its offspring distribution decides.
The answer is the largest p that this function maps to itself. "Survival" below is always that of a chain.

The rates come from the linearisation in `next_generation.py`. It numbers carriers within blocks: one block for each
group, or a single one if carriers pass between groups. A `System` is a model and its population, resolved into arrays.

In the model of repeat contacts, a case's contacts go *stale*: it keeps meeting the same people. On the *infection
clock* this depends on the time since its own infection, so its chance of starting a chain needs an integral of its own.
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
from epigas.theory.linearise import by_group, carrier_mask, flows_at
from epigas.theory.next_generation import RECOUNTED, Linearised
from epigas.theory.thresholds import linearise_present

SIMULATE_INSTEAD = "POST /v1/simulations instead, and read outbreak.probability."

# Maps the intensities x[block, carrier] to the chances of survival [block, carrier], and to the derivatives of those
# with respect to x, [block, carrier, carrier].
Survival = Callable[[Floats], tuple[Floats, Floats]]

# All the numbers below are chosen by judgement. The first four decide the warnings, and stricter ones would warn of
# effects too small to matter. The rest trade time against accuracy.
_NOTABLE_TURNOVER = 1e-3  # the daily change in the susceptible, as a share of them, that earns a warning
# Flows are linear enough if, per carrier, they agree within 5% between a trace of carriers and two in each slot.
_TRACE_OF_CARRIERS = 1e-9
_A_FEW_CARRIERS = 2.0
_LINEARITY_TOLERANCE = 0.05
_UNBOUNDED_OFFSPRING = 1e12  # A larger mean is taken to be that of cases who never recover.
_MOST_NEWTON_STEPS = 200  # ample even near R = 1, where each step only halves the error
_NEWTON_TOLERANCE = 1e-15  # a few units in a float's last digit
# These are for the integral over the infectious period, in units of its mean. Only e⁻⁴⁰ of cases stay longer.
_LONGEST_STAY = 40
_STAY_BREAKPOINTS = [1e-6, 1e-3, 0.1, 1, 5]  # They help the quadrature to find a steep rise near 0.
_INTEGRAL_TOLERANCE = 1e-12
_SERIES_LIMIT = 1e-2  # Below this, the closed form of Ein(z) cancels badly, and four terms of its series are used.


def check_assumptions(system: System) -> list[Notice]:
    """Refuse a system whose cases do not form a branching process, and warn where they do so only roughly."""
    structure, layout = system.structure, system.layout
    if INFECTION_CLOCK in structure.laws:  # A *law* is the form of a force of infection.
        raise InputError("/model", "In your own model the infection clock is deterministic only. Use /v1/solve.")
    flows_without_carriers = flows_at(system, system.start, carriers=0.0).ravel()
    enters_carrier = np.isin(layout.reactions["target"], layout.slots_of(structure.carriers))
    if flows_without_carriers[enters_carrier].any():
        raise InputError(
            "/model/transitions", f"New cases keep arising on their own, so none is the last. {SIMULATE_INSTEAD}"
        )
    warnings = []
    if _susceptibles_change(system, flows_without_carriers):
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


def _susceptibles_change(system: System, flows: Floats) -> bool:
    """Whether flows[reaction], such as births or vaccination, notably change the numbers at risk."""
    reactions, state = system.layout.reactions, system.start
    inflow = np.bincount(reactions["target"], flows, len(state))
    outflow = np.bincount(reactions["source"], flows, len(state))
    at_risk = system.layout.slots_of(system.structure.at_risk)
    return bool(np.abs((inflow - outflow)[at_risk]).sum() > _NOTABLE_TURNOVER * state[at_risk].sum())


def _is_linear(system: System) -> bool:
    """Whether the flows into and out of the carriers are in proportion to them, while they are few."""
    carrier_slots = set(np.flatnonzero(carrier_mask(system)).tolist())
    steps = [step.index for step in system.layout.steps if step.source in carrier_slots or step.target in carrier_slots]

    def flows_per_carrier(carriers: float) -> Floats:
        return flows_at(system, system.start, carriers)[:, steps] / carriers

    with_trace = flows_per_carrier(_TRACE_OF_CARRIERS)
    with_a_few = flows_per_carrier(_A_FEW_CARRIERS)
    return bool(np.allclose(with_trace, with_a_few, rtol=_LINEARITY_TOLERANCE, atol=0))


def log_extinction(system: System, dispersion: float | None) -> float:
    """Find the natural log of the chance that the chains of all the first cases die out.

    With a `dispersion` k, offspring are negative binomial. Otherwise their distribution follows from the times that
    carriers stay in each of the model's compartments.
    """
    linear = linearise_present(system, system.start)
    if linear is None:
        raise InputError(
            "/scenario/model", f"Too many groups and stages are joined to work out these odds. {SIMULATE_INSTEAD}"
        )
    if not all(np.isfinite(rates).all() for rates in (linear.leaving, linear.shedding, *linear.births.values())):
        raise InputError("/scenario/model", f"A flow for each case has no limit as cases get few. {SIMULATE_INSTEAD}")
    people = by_group(system, system.start[None])[0]
    first_cases = people[:, linear.carriers].reshape(linear.leaving.shape[1:3])  # [block, carrier]
    if dispersion is None:  # The births are rates, per day.
        births, entries = _new_carriers_a_day(linear)
        survival = _survival_from_stays(system, linear)
    else:  # The births are means, over a case's whole infection.
        births = finite_offspring(linear.offspring()[0])
        entries = linear.entries
        survival = negative_binomial(dispersion)
    reproduction_number = linear.reproduction_number()
    is_subcritical = not len(entries) or (reproduction_number is not None and reproduction_number <= 1)
    chances = np.zeros_like(first_cases) if is_subcritical else survival_chances(births, entries, survival)
    return log_none_survive(first_cases, chances)


def _new_carriers_a_day(linear: Linearised) -> tuple[Floats, Ints]:
    """Find the rate at which one carrier makes new ones, whether they are cases or, like infected mosquitoes, not.

    Returns [type, block, carrier], and the *entries*, which are the carriers of a block that new ones enter. A type is
    one entry in one block.
    """
    shedding = linear.shedding[0]
    blocks, size = linear.leaving.shape[1:3]
    entries = np.union1d(linear.entries, np.flatnonzero(shedding.any(axis=(0, 2))))
    births = np.zeros((blocks, len(entries), blocks, size))
    # One who is counted as a case on passing from one carrier to another is no new carrier.
    new_cases = sum(rates[0] for channel, rates in linear.births.items() if channel != RECOUNTED)
    births[:, entries.searchsorted(linear.entries)] = np.reshape(new_cases, (blocks, len(linear.entries), blocks, size))
    births[np.arange(blocks), :, np.arange(blocks)] += shedding[:, entries]
    return births.reshape(blocks * len(entries), blocks, size), entries


def _survival_from_stays(system: System, linear: Linearised) -> Survival:
    """Give the survival function that follows from the model's own times in each compartment."""
    if INFECTION_CLOCK not in system.structure.laws:
        return _exponential_stays(linear.leaving[0])
    # Only the built-in repeat_contact model comes here. It has one infection, and one carrier in each group.
    if system.population.transfers:
        raise InputError(
            "/scenario/transfers", f"These odds do not allow for transfers on the infection clock. {SIMULATE_INSTEAD}"
        )
    staleness_rate = system.structure.infections[0].fading_rate(system.values)
    return _repeat_contacts(linear.leaving[0, :, 0], staleness_rate)


def log_none_survive(cases: Floats, chances: Floats) -> float:
    """Find the log of the chance that every chain dies out, given how many start and each one's chance of surviving."""
    present = cases > 0
    with np.errstate(divide="ignore"):  # A chain that is sure to survive rightly gives −∞.
        return float((cases[present] * np.log1p(-chances.reshape(cases.shape)[present])).sum())


def finite_offspring(offspring: Floats | None) -> Floats:
    """Pass on the mean numbers of offspring, or refuse them if they are unbounded."""
    if offspring is None or not offspring.sum() < _UNBOUNDED_OFFSPRING:
        raise InputError("/dispersion", "Cases never recover, so their offspring have no mean. Leave out dispersion.")
    return offspring


def survival_chances(births: Floats, entries: Ints, survival: Survival) -> Floats:
    """Find the chance that a chain from each carrier survives, as [block, carrier].

    It takes births[type, block, carrier], where a type is a block and one of the carriers `entries`. Newton's method
    starts from certain survival, and descends to the largest fixed point because the map is concave.
    """
    by_type = np.ones(len(births))
    types = len(by_type)
    for _ in range(_MOST_NEWTON_STEPS):
        # In the subscripts, t is a type, g a block, c a carrier, and e one of the entries.
        intensity = np.einsum("tgc,t->gc", births, by_type)
        chances, slopes = survival(intensity)
        residual = chances[:, entries].ravel() - by_type
        if np.abs(residual).max(initial=0) <= _NEWTON_TOLERANCE * by_type.max(initial=0):
            break
        jacobian = np.einsum("gec,tgc->get", slopes[:, entries], births).reshape(types, types)
        step, *_ = np.linalg.lstsq(np.eye(types) - jacobian, residual)
        by_type = (by_type + step).clip(0, 1)
        if np.abs(step).max() < _NEWTON_TOLERANCE:
            break
    return chances.clip(0, 1)


def _exponential_stays(leaving: Floats) -> Survival:
    """Give the survival function of carriers who move on at the constant rates V = leaving[block, to, from].

    Conditioning on a carrier's next event gives Vᵀ p = (1 − p) x, which is linear in p.
    """

    def survival(intensity: Floats) -> tuple[Floats, Floats]:
        matrix = leaving.transpose(0, 2, 1) + intensity[:, :, None] * np.eye(intensity.shape[1])
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:  # Some carriers neither leave nor infect.
            inverse = np.linalg.pinv(matrix)
        chances = np.einsum("gcd,gd->gc", inverse, intensity)
        return chances, inverse * (1 - chances[:, None, :])

    return survival


def negative_binomial(dispersion: float) -> Survival:
    """Give the survival function for negative binomial offspring: p = 1 − (1 + x / k)^(−k), with dispersion k."""

    def survival(intensity: Floats) -> tuple[Floats, Floats]:
        log_none_survives = -dispersion * np.log1p(intensity / dispersion)
        slopes = np.exp(log_none_survives) / (1 + intensity / dispersion)
        return -np.expm1(log_none_survives), slopes[:, :, None] * np.eye(intensity.shape[1])

    return survival


def _repeat_contacts(recovery_rates: Floats, staleness_rate: float) -> Survival:
    """Give the survival function of cases whose contacts go stale, with recovery_rates[group, 1].

    A case that is infectious for a time T has W = Ein(α T) / α days' worth of new meetings, where α is the staleness
    rate and Ein the entire exponential integral. So p is the mean of 1 − e^(−x W) over T, which is exponential.
    """

    def survival(intensity: Floats) -> tuple[Floats, Floats]:
        def integrand(mean_stays: float) -> Floats:
            days = mean_stays / recovery_rates
            effective_days = days * _ein_ratio(staleness_rate * days)
            chance = -np.expm1(-intensity * effective_days)
            slope = effective_days * np.exp(-intensity * effective_days)
            return np.array([chance, slope], np.float64) / math.exp(mean_stays)

        (chances, slopes), _ = scipy.integrate.quad_vec(
            integrand, 0, _LONGEST_STAY, epsrel=_INTEGRAL_TOLERANCE, points=_STAY_BREAKPOINTS
        )
        return chances, slopes[:, :, None]

    return survival


def _ein_ratio(z: Floats) -> Floats:
    """Evaluate Ein(z) / z, where Ein(z) = γ + E₁(z) + ln z and γ is Euler's constant. It is 1 at z = 0."""
    z = np.maximum(z, 1e-300)  # Both forms are evaluated, so the closed one must not divide by 0.
    series = 1 - z / 4 * (1 - 2 * z / 9 * (1 - 3 * z / 16))
    closed_form = (np.euler_gamma + exp1(z) + np.log(z)) / z
    return np.where(z < _SERIES_LIMIT, series, closed_form)
