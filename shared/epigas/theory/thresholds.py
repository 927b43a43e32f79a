"""R0, the reproduction number at a state, the growth rate and the herd immunity threshold, for any model.

Each chooses a state, linearises the system about it (`linearise.py`), and applies the next-generation method. They are
what `models/base.py` uses unless a model has closed forms. Each gives None, or NaN in an array, where it is undefined
or the model is too large. `factor_for` goes the other way: it finds the transmission that gives a wanted value.

A *system* is a model with its population and interventions, resolved into arrays. *Variants* are systems that differ
only in their numbers, as in a sweep, and a `Broadcast` holds many of them. A *carrier* is a compartment that is
infectious or on the way to it, and a *slot* is one stage of a compartment. A *phase* is a combination of interventions,
and phase 0 holds at the start. Transmission *fades* if it weakens with time, by decay or because people keep meeting
the same others (repeat contacts).
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from epigas.arrays import Floats, Ints
from epigas.kernels.core.table import ReactionTable
from epigas.system.system import System
from epigas.system.variants import Broadcast
from epigas.theory.assembly import TooLargeError
from epigas.theory.linearise import by_group, carrier_mask, flows_at, linearise, linearise_each
from epigas.theory.next_generation import Linearised, spectral_radii

# The settings of `factor_for`, chosen by judgement. A wider search or a tighter tolerance costs more evaluations of the
# measure. The tolerances are relative.
_PROPORTIONAL_TOLERANCE = 1e-10  # A first guess this close is right but for rounding.
_WIDENING = 4  # the factor by which each guess moves on, until the root is bracketed
_MOST_WIDENINGS = 20  # With the above, this searches about 12 orders of magnitude from the first guess.
_LARGEST_EXCESS = 1e15  # stands in for infinity, which Brent's method cannot take
_ROOT_TOLERANCE = 1e-13
_JUMP_TOLERANCE = 1e-6  # A root that misses by more is a jump in the measure, and no solution.


def disease_free_state(system: System) -> Floats:
    """Make the state vector that defines R0, in which everyone is susceptible.

    The `outside` compartments, which are not living people, are as at the start but with no infection in them.
    Mosquitoes are an example.
    """
    structure, population, layout = system.structure, system.population, system.layout
    # Where there are several fully susceptible compartments, a group is divided among them as it is at the start. A
    # group with nobody in them is divided as the whole population is. If they are all empty, the first takes everyone.
    at_start = np.array([population.initial[name] for name in structure.fully_susceptible])  # [compartment, group]
    overall = at_start.sum(axis=1, keepdims=True) if at_start.any() else np.eye(len(at_start), 1)
    weights = np.where(at_start.any(axis=0), at_start, overall)
    counts = dict(zip(structure.fully_susceptible, population.sizes * weights / weights.sum(axis=0), strict=True))
    counts |= {name: population.initial[name] for name in structure.outside - structure.carriers}
    for carrier, origin in structure.origins.items():  # Infected mosquitoes, for example, become susceptible again.
        counts[origin] = counts[origin] + population.initial[carrier]
    state = np.zeros(layout.size)
    for name, count in counts.items():
        state[layout.first_stages(name)] = count
    return state


def _try_linearise(
    system: System, state: Floats, phase: int = 0, full_state: Floats | None = None
) -> Linearised | None:
    try:
        return linearise(system, state, phase, full_state)
    except TooLargeError:
        return None


def linearise_present(system: System, state: Floats, phase: int = 0) -> Linearised | None:
    """Linearise about a state, for just the infections that are present in it or can arise from them."""
    linear = _try_linearise(system, state, phase)
    return linear.arising_from(by_group(system, state[None])) if linear else None


def basic_reproduction_number(system: System) -> float | None:
    """Find R0, which leaves out immunity, the groups' relative susceptibility, fading and interventions."""
    linear = _try_linearise(_unprotected(system), disease_free_state(system))
    return linear.reproduction_number(faded=False) if linear else None


def _unprotected(system: System) -> System:
    """Copy a system with every group fully susceptible, and no interventions."""
    population = system.population
    if (population.susceptibility != 1).any():
        system = replace(system, population=replace(population, susceptibility=np.ones_like(population.sizes)))
    return system.without_interventions


def basic_reproduction_numbers(variants: Broadcast) -> Floats:
    """Find R0 for each variant of a system whose transmission does not fade."""
    system = _unprotected(variants.system)
    depends_on_start = len(system.structure.fully_susceptible) > 1 or system.structure.outside
    if depends_on_start and (variants.starts != variants.starts[0]).any():
        states = np.array([disease_free_state(variant) for variant in variants])
    else:
        states = disease_free_state(variants[0])[None].repeat(len(variants), axis=0)
    rows = np.arange(len(variants))
    return _reproduction_numbers(system, states, variants.table_for(system), rows, only_present=False)


def reproduction_numbers(variants: Broadcast, states: Floats) -> Floats:
    """Find each variant's reproduction number at time 0, in states[variant, entry]. Transmission must not fade."""
    return _reproduction_numbers(variants.system, states, variants.table, variants.first_rows(), only_present=True)


def _reproduction_numbers(
    system: System, states: Floats, table: ReactionTable, rows: Ints, only_present: bool
) -> Floats:
    """Find the reproduction number in each state, with the coefficients in its own row of the reaction table."""
    undefined = np.full(len(states), np.nan)
    try:
        linear = linearise_each(system, states, table, rows)
    except TooLargeError:
        return undefined
    if not len(linear.entries):
        return undefined
    if only_present:
        linear = linear.arising_from(by_group(system, states))
    return spectral_radii(linear.next_generation_matrices())


def reproduction_number(system: System, state: Floats, phase: int = 0) -> float | None:
    """Find the effective reproduction number in a state, which allows for its immunity."""
    linear = linearise_present(system, state, phase)
    return linear.reproduction_number() if linear else None


def growth_rate(system: System, state: Floats, phase: int = 0) -> float | None:
    """Find the exponential growth rate per day in a state. Fading with calendar time is taken not to have begun."""
    linear = linearise_present(system, state, phase)
    return linear.growth_rate(faded=not system.structure.fades_with_time) if linear else None


def discounted_offspring(system: System, growth: float) -> float | None:
    """Sum a first case's offspring, each discounted by its delay. At the true growth rate it is 1 (Euler–Lotka)."""
    linear = _try_linearise(system, system.start)
    if linear is None:
        return None
    linear = linear.arising_from(_first_carriers(system)[None])
    return linear.reproduction_number(growth, faded=not system.structure.fades_with_time)


def _first_carriers(system: System) -> Floats:
    """Find where infection begins, as [group, slot] with a positive number there.

    It begins with the carriers at the start, or else with those that arise without any carrier to cause them. A *move*
    is an intervention that transfers people, and any carriers that one imports on day 0 count too. If there are none
    of these, the earliest moves that import carriers are used.
    """
    layout = system.layout
    is_carrier = carrier_mask(system)
    first_carriers = by_group(system, system.start[None])[0] * is_carrier
    if not first_carriers.any():
        flows_without_carriers = flows_at(system, system.start, carriers=0.0) > 0
        for step in layout.steps:
            if step.target is not None and is_carrier[step.target]:
                first_carriers[:, step.target] += flows_without_carriers[:, step.index]
    importations = [move for move in system.moves if move.target in system.structure.carriers]
    first_day = 0.0 if first_carriers.any() else min((move.start for move in importations), default=0.0)
    for move in importations:
        if move.start == first_day:
            groups = list(move.groups or range(layout.groups))
            first_carriers[groups, layout.slots_in_group[move.target][0]] = 1
    return np.asarray(first_carriers)


def herd_threshold(system: System) -> float | None:
    """Find the share of people, chosen at random, who must be immune for the reproduction number to be 1."""
    layout, structure = system.layout, system.structure
    disease_free = disease_free_state(system)
    is_person = np.isin(np.arange(layout.size), layout.slots_of(set(structure.living)))

    def reproduction_number_at(susceptible_share: float) -> float | None:
        # The immune are taken out of the state, but still count towards N.
        state = disease_free * np.where(is_person, susceptible_share, 1)
        linear = _try_linearise(system, state, full_state=disease_free)
        return linear.reproduction_number() if linear else None

    if structure.fades_with_time:  # No one reproduction number describes it.
        return None
    without_immunity = reproduction_number_at(1.0)
    if without_immunity is None:
        return None
    # R is in proportion to the share susceptible, unless the model has formulas or sheds infection, as into water.
    is_proportional = not (system.equations or structure.shedding)
    if without_immunity <= 1 or is_proportional:
        return 1 - 1 / max(1.0, without_immunity)
    susceptible_share = factor_for(reproduction_number_at, wanted=1.0, at_one=without_immunity)
    return None if susceptible_share is None else 1 - susceptible_share


def factor_for(measure: Callable[[float], float | None], wanted: float, at_one: float | None) -> float | None:
    """Find the factor at which `measure(factor)` equals `wanted`, or None if there is none.

    For example, the measure may be R as a function of the share susceptible, and `wanted` may be 1. The measure must
    rise with the factor, and gives None where it is unbounded. It is usually in proportion to the factor, so the first
    guess is `wanted / at_one`, where `at_one` is `measure(1)`. If that misses, the root is bracketed and then found by
    Brent's method.
    """
    if not at_one:
        return None

    def excess(factor: float) -> float:
        value = measure(factor)
        return math.inf if value is None else value - wanted

    def finite_excess(factor: float) -> float:
        return min(excess(factor), _LARGEST_EXCESS)

    guess = wanted / at_one
    first_excess = excess(guess)
    if abs(first_excess) <= _PROPORTIONAL_TOLERANCE * wanted:
        return guess
    for _ in range(_MOST_WIDENINGS):
        previous_guess = guess
        guess = guess / _WIDENING if first_excess > 0 else guess * _WIDENING
        has_crossed = excess(guess) * first_excess < 0
        if has_crossed:
            low, high = (guess, previous_guess) if first_excess > 0 else (previous_guess, guess)
            # SciPy requires a positive absolute tolerance, so it gets one that never binds.
            factor = float(scipy.optimize.brentq(finite_excess, low, high, xtol=1e-300, rtol=_ROOT_TOLERANCE))
            return factor if abs(excess(factor)) <= _JUMP_TOLERANCE * wanted else None
    return None
