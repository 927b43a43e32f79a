"""R0, the herd threshold and the growth rate of any system, and the factor on infection that gives a wanted one."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy

from epigas.arrays import Floats, Ints
from epigas.kernels.core.table import Table
from epigas.system.system import System
from epigas.system.variants import Broadcast
from epigas.theory.linearise import TooLargeError, by_group, carries, flows_at, linearise, linearise_each
from epigas.theory.next_generation import Linearised, spectral_radii


def untouched(system: System) -> Floats:
    """The disease-free state that defines R0.

    Everyone is susceptible. The outside compartments are as at the start, but with no infection in them.
    """
    structure, population, layout = system.structure, system.population, system.layout
    start = np.array([population.initial[name] for name in structure.untouched])
    overall = start.sum(axis=1, keepdims=True) if start.any() else np.eye(len(start), 1)
    shares = np.where(start.any(axis=0), start, overall)
    counts = dict(zip(structure.untouched, population.sizes * shares / shares.sum(axis=0), strict=True))
    counts |= {name: population.initial[name] for name in structure.outside - structure.carriers}
    for name, origin in structure.origins.items():
        counts[origin] = counts[origin] + population.initial[name]
    x = np.zeros(layout.size)
    for name, count in counts.items():
        x[layout.local[name][0] : layout.people : layout.width] = count
    return x


def _linear(system: System, x: Floats, phase: int = 0, whole: Floats | None = None) -> Linearised | None:
    try:
        return linearise(system, x, phase, whole)
    except TooLargeError:
        return None


def among_present(system: System, x: Floats, phase: int = 0) -> Linearised | None:
    """The system linearised about a state, for the infections that are present in it or can arise from them."""
    linear = _linear(system, x, phase)
    return linear.arising_from(by_group(system, x[None])) if linear else None


def basic_reproduction_number(system: System) -> float | None:
    """R0: before immunity, susceptibility, repeat contacts and interventions."""
    linear = _linear(_unprotected(system), untouched(system))
    return linear.reproduction(faded=False) if linear else None


def _unprotected(system: System) -> System:
    population = system.population
    if (population.susceptibility != 1).any():
        system = replace(system, population=replace(population, susceptibility=np.ones_like(population.sizes)))
    return system.plain


def basic_reproduction_numbers(variants: Broadcast) -> Floats:
    """R0 for each variant of a system whose transmission does not fade; NaN where it is undefined."""
    system, structure = _unprotected(variants.system), variants.system.structure
    if (len(structure.untouched) > 1 or structure.outside) and (variants.starts != variants.starts[0]).any():
        x = np.array([untouched(each) for each in variants])
    else:
        x = untouched(variants[0])[None].repeat(len(variants), axis=0)
    return _radii(system, x, variants.table_for(system), np.arange(len(variants)), False)


def reproduction_numbers(variants: Broadcast, x: Floats) -> Floats:
    """The reproduction number at time 0 of each variant, in its own state. Transmission must not fade."""
    return _radii(variants.system, x, variants.table, variants.first_rows(), True)


def _radii(system: System, x: Floats, table: Table, rows: Ints, only_present: bool) -> Floats:
    with suppress(TooLargeError):
        linear = linearise_each(system, x, table, rows)
        if len(linear.entries):
            return spectral_radii((linear.arising_from(by_group(system, x)) if only_present else linear).generations())
    return np.full(len(x), np.nan)


def reproduction_number(system: System, x: Floats, phase: int = 0) -> float | None:
    linear = among_present(system, x, phase)
    return linear.reproduction() if linear else None


def growth_rate(system: System, x: Floats, phase: int = 0) -> float | None:
    linear = among_present(system, x, phase)
    return linear.growth_rate(faded=not system.structure.fades_with_time) if linear else None


def discounted_offspring(system: System, growth: float) -> float | None:
    """One first case's offspring, each discounted by its delay. At the growth rate they sum to 1 (Euler and Lotka)."""
    linear = _linear(system, system.start)
    faded = not system.structure.fades_with_time
    return linear.arising_from(_first_carriers(system)[None]).reproduction(growth, faded) if linear else None


def _first_carriers(system: System) -> Floats:
    """[group, slot]: positive where there are carriers at the start, or else where the first ones are imported."""
    layout, first = system.layout, by_group(system, system.start[None])[0] * carries(system)
    imports = [each for each in system.moves if each.target in system.structure.carriers]
    if not first.any():
        entering = flows_at(system, system.start, 0.0) > 0
        for step in (step for step in layout.steps if step.target is not None):
            first[:, step.target] += entering[:, step.place] * carries(system)[step.target]
    soonest = 0.0 if first.any() else min((each.start for each in imports), default=0.0)
    for move in (each for each in imports if each.start == soonest):
        first[list(move.groups or range(layout.groups)), layout.local[move.target][0]] = 1
    return np.asarray(first)


def herd_threshold(system: System) -> float | None:
    """The share immune, chosen at random, at which the reproduction number is 1."""
    whole, layout = untouched(system), system.layout
    living = np.isin(np.arange(layout.size), layout.slots_of(set(system.structure.living)))

    def reproduction(susceptible: float) -> float | None:
        linear = _linear(system, whole * np.where(living, susceptible, 1), whole=whole)
        return linear.reproduction() if linear else None

    if system.structure.fades_with_time or (untouched_number := reproduction(1.0)) is None:
        return None
    if untouched_number <= 1 or not (system.equations or system.structure.shedding):
        return 1 - 1 / max(1.0, untouched_number)
    susceptible = factor_for(reproduction, 1.0, untouched_number)
    return None if susceptible is None else 1 - susceptible


def factor_for(measure: Callable[[float], float | None], wanted: float, at_one: float | None) -> float | None:
    """The factor at which `measure(factor)` equals `wanted`, or None if there is none.

    The measure must rise with the factor. It is usually in proportion to it, so the first try is `wanted / at_one`,
    where `at_one` is `measure(1)`.
    """
    if not at_one:
        return None

    def excess(factor: float) -> float:
        value = measure(factor)
        return math.inf if value is None else value - wanted

    low = high = wanted / at_one
    if abs(first := excess(low)) <= 1e-10 * wanted:
        return low
    for _ in range(20):
        low, high = (low / 4, low) if first > 0 else (high, high * 4)
        if excess(low if first > 0 else high) * first < 0:
            factor = float(
                scipy.optimize.brentq(lambda each: min(excess(each), 1e15), low, high, xtol=1e-300, rtol=1e-13)
            )
            return factor if abs(excess(factor)) <= 1e-6 * wanted else None
    return None
