"""The table, linearised about a state with few cases: next-generation matrices and growth rates."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from epigas.kernels.core import table as t
from epigas.kernels.jit import Floats, Ints
from epigas.system.interventions import Move
from epigas.system.population import spectral_radius
from epigas.system.structure import Arrival
from epigas.system.system import System


@dataclass(frozen=True)
class Linearised:
    """Carriers are numbered within their group. A case's type is its group and the carrier it enters."""

    carriers: Ints  # their slots within a group
    entries: Ints  # the carriers that new cases enter
    leaving: Floats  # [group, to, from]: V, with the rate of leaving on the diagonal
    births: dict[int, Floats]  # by channel (−1 for none), [type, group, carrier]: new cases a day from one
    fading: dict[int, tuple[Floats, Floats]]  # by channel: weights, and the extra decay [weight, carrier]

    def offspring(self, growth: float = 0.0, faded: bool = True) -> Floats | None:
        """[type, group, carrier]: all cases that one carrier causes, discounted at `growth`; None if endless."""
        eye = np.eye(len(self.carriers))
        total = np.zeros_like(self.births[-1])
        for channel, births in self.births.items():
            unfaded = (np.ones(1), np.zeros((1, len(eye))))
            for weight, decay in zip(*(self.fading.get(channel, unfaded) if faded else unfaded), strict=True):
                try:
                    stay = np.linalg.inv(self.leaving + eye * (decay + growth))
                except np.linalg.LinAlgError:
                    return None
                total += weight * np.einsum("tgc,gcd->tgd", births, stay)
        return total if np.abs(total).max(initial=0) < 1e14 else None

    def generation(self, offspring: Floats) -> Floats:
        """The next-generation matrix, [type caused, type causing]."""
        return offspring[:, :, self.entries].reshape(len(offspring), len(offspring))

    def reproduction(self, growth: float = 0.0, faded: bool = True) -> float | None:
        offspring = self.offspring(growth, faded)
        return None if offspring is None else spectral_radius(self.generation(offspring))

    def growth_rate(self, faded: bool) -> float | None:
        """The root of the Euler–Lotka equation."""
        if not len(self.carriers):
            return None
        slowest = float(np.linalg.eigvals(self.leaving).real.min())
        span = float(sum(births.sum(axis=0).max(initial=0) for births in self.births.values()))

        def excess(growth: float) -> float:
            reproduction = self.reproduction(growth, faded)
            return 1.0 if reproduction is None else (reproduction - 1) / (reproduction + 1)

        low = -slowest + 1e-9 * (span + slowest)
        if span == 0 or excess(low) <= 0:
            return -slowest
        return float(brentq(excess, low, 1.001 * span, xtol=1e-13 * span))


def linearise(system: System, x: Floats, phase: int = 0) -> Linearised:
    table, layout = system.table, system.layout
    groups, width = layout.groups, layout.width
    carriers = np.flatnonzero(table.slots["carrier"][:width])
    number = {int(slot): place for place, slot in enumerate(carriers)}
    bearing = [
        (place, step)
        for place, step in enumerate(layout.steps)
        if step.target in number and step.source not in number and (step.channel >= 0 or step.partner in number)
    ]
    entries = sorted({number[step.target] for _, step in bearing if step.target is not None})
    rates = table.rates[phase].reshape(groups, -1)
    sizes = x[: layout.people].reshape(groups, width).sum(axis=1)

    leaving = np.zeros((groups, len(carriers), len(carriers)))
    for place, step in enumerate(layout.steps):
        if step.source in number and table.reactions[place]["kind"] == t.PROGRESSION:
            leaving[:, number[step.source], number[step.source]] += rates[:, place]
            if step.target in number:
                leaving[:, number[step.target], number[step.source]] -= rates[:, place]

    shape = (groups, len(entries), groups, len(carriers))
    births = {channel: np.zeros(shape) for channel in {-1} | {step.channel for _, step in bearing}}
    for place, step in bearing:
        assert step.target is not None
        entry = entries.index(number[step.target])
        rate = rates[:, place] * (1 if step.source is None else x[step.source : layout.people : width])
        if step.partner is not None:
            births[-1][:, entry, :, number[step.partner]] += np.diag(rate)
            continue
        law, first, last, _ = table.channels[step.channel].tolist()
        rate = rate * table.reach[phase, step.channel]
        contacts = table.contacts[table.patterns[phase]].T
        if law != t.DENSITY:
            contacts = contacts / np.where(sizes > 0, sizes, np.inf)
        for term in range(first, last):
            weights = table.weights[phase, term]
            births[step.channel][:, entry, :, number[table.terms[term]]] += rate[:, None] * contacts * weights
    return Linearised(
        carriers,
        np.array(entries, np.int64),
        leaving,
        {c: each.reshape(groups * len(entries), groups, len(carriers)) for c, each in sorted(births.items())},
        {c: _fading(table, phase, c, carriers) for c in births if c >= 0},
    )


def _fading(table: t.Table, phase: int, channel: int, carriers: Ints) -> tuple[Floats, Floats]:
    """A channel's fading as a mixture of exponentials."""
    law, first, last, _ = table.channels[channel].tolist()
    rate, floor = table.fading[phase, channel]
    everywhere = np.ones(len(carriers))
    if law == t.DECAYING:
        return np.array([floor, 1 - floor]), np.outer([0, rate], everywhere)
    if law not in (t.INFECTION_CLOCK, t.CALENDAR_CLOCK):
        return np.ones(1), np.zeros((1, len(carriers)))
    # n(a) is the integral of e^(−α a u) over u; the fourth power crowds the nodes where it matters.
    points, weights = _QUADRATURE
    ageing = np.isin(carriers, table.terms[first:last]) if law == t.INFECTION_CLOCK else everywhere
    return 2 * weights * ((points + 1) / 2) ** 3, np.outer(rate * ((points + 1) / 2) ** 4, ageing)


_QUADRATURE = np.polynomial.legendre.leggauss(48)


def untouched(system: System) -> Floats:
    """The state with everyone in the first compartment that can be infected."""
    layout = system.layout
    x = np.zeros(layout.size)
    x[layout.local[system.structure.untouched][0] : layout.people : layout.width] = system.population.sizes
    return x


def basic_reproduction_number(system: System) -> float | None:
    """R0: before immunity, susceptibility, repeat contacts and interventions."""
    even = replace(system.population, susceptibility=np.ones_like(system.population.sizes))
    bare = replace(system, population=even, interventions=())
    return linearise(bare, untouched(bare)).reproduction(faded=False)


def discounted_offspring(system: System, growth: float) -> float | None:
    """Among the types of case that the first carriers can lead to, or among all if there are never any."""
    structure, linear = system.structure, linearise(system, system.start)
    offspring = linear.offspring(growth, faded=not structure.laws & {t.CALENDAR_CLOCK, t.DECAYING})
    if offspring is None:
        return None
    generation, first = linear.generation(offspring), _first_carriers(system)[:, linear.carriers]
    reached = offspring[:, first].sum(axis=1) > 0 if first.any() else np.ones(len(generation), bool)
    while (further := reached | (generation @ reached > 0)).sum() > reached.sum():
        reached = further
    return spectral_radius(generation[np.ix_(reached, reached)])


def _first_carriers(system: System) -> NDArray[np.bool_]:
    """[group, slot]: where there are carriers at the start, or else where the first moves bring them."""
    layout, carriers = system.layout, system.structure.carriers
    first = system.start[: layout.people].reshape(layout.groups, -1) > 0
    rates = system.table.rates[0].reshape(layout.groups, -1)
    for place, step in enumerate(layout.steps):
        if isinstance(step.transition, Arrival) and not step.transition.per:
            first[:, step.target] |= rates[:, place] > 0
    first &= layout.slots["carrier"].reshape(first.shape)
    imports = [each for each in system.interventions if isinstance(each, Move) and each.target in carriers]
    soonest = 0.0 if first.any() else min((each.start for each in imports), default=0.0)
    for move in (each for each in imports if each.start == soonest):
        first[list(move.groups or range(layout.groups)), layout.local[move.target][0]] = True
    return first


def turnover(system: System) -> Floats:
    """[phase, slot]: one over the infectious time of a case, weighted as the slot is infectious.

    New infections a day over the sum of this times the people in each slot is rt. For SIR it is γ.
    """
    layout, table = system.layout, system.table
    result = np.zeros((len(table.rates), layout.groups, layout.width))
    for row, phase in enumerate(system.phases.phases):
        weights = np.zeros((layout.groups, layout.width))
        for infection in system.structure.infections:
            strength = infection.rate(system.values) * infection.reach(system.values)
            for name, weight in infection.by:
                weights[:, layout.local[name]] += np.reshape(strength * weight(phase.values), (-1, 1))
        linear = linearise(system, system.start, row)
        try:
            stay = np.linalg.inv(linear.leaving)[:, :, linear.entries].sum(axis=2) / max(1, len(linear.entries))
        except np.linalg.LinAlgError:
            continue
        lifetime = (weights[:, linear.carriers] * stay).sum(axis=1, keepdims=True)
        np.divide(weights, lifetime, out=result[row], where=lifetime > 0)
    return result.reshape(len(result), -1)
