"""Reproduction numbers and growth rates by the next-generation method (Diekmann, Heesterbeek and Metz, 1990).

While cases are few, the carriers (those who are infectious or on the way to it) follow dx/dt = (F − V) x. F holds the
rates at which they cause new cases, and V those at which they move on and recover. The reproduction number is the
spectral radius of F V⁻¹. `linearise.py` finds F and V, and `thresholds.py`, `rt.py` and `branching.py` use them.

A generation runs from one person's infection to the next, so all that passes through mosquitoes or water lies within
it. Below, "a carrier" also means one stage of such a compartment, and a case's *type* is its group and the carrier that
it enters. The entries of F are called *births*. They are kept apart by *channel*, or route of infection, since each
route may weaken (*fade*) with time in its own way.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import scipy

from epigas.arrays import Flags, Floats, Ints

# The keys of `Linearised.births` are channels, and these two stand-ins for channels.
NO_CHANNEL = -1  # for cases that need no separate force of infection; it is always present
RECOUNTED = -2  # for cases that are counted as they pass from one carrier to another

# All the numbers below are chosen by judgement. Tighter tolerances and higher limits on steps cost time, and looser
# ones cost accuracy. The extreme values need only lie far beyond those of any real model.
_SAME_IN_THE_LIMIT = 1e-6  # relative: a rate that changes less than this, as carriers vanish, has converged
# Two nudges are added to each rate of leaving, so that V can always be inverted: a share of the rate that is near
# rounding, and a tiny amount in case the rate is 0.
_RELATIVE_NUDGE = 1e-15
_ABSOLUTE_NUDGE = 1e-100
_UNBOUNDED_RADIUS = 1e12  # A larger reproduction number is taken to come from the nudges: its cases never recover.

# With more carriers than this, the growth rate is the root of the Euler–Lotka equation, and not an eigenvalue of F − V.
# That equation needs only the next-generation matrix, which is smaller.
_MOST_CARRIERS_FOR_EIGENVALUES = 64
_LEAST_GROWTH_SCALE = 1e-6  # per day: where the search for that root starts, if carriers hardly leave
_GAP_FROM_POLE = 1e-9  # how far above the fastest possible decline the search starts, relative to its scale
_GROWTH_TOLERANCE = 1e-13  # the root's accuracy, relative to the search's scale
_FASTEST_GROWTH = 1e100  # per day: where the search gives up

_MOST_ENTRIES_FOR_EIGENVALUES = 20_000  # in all matrices together; beyond this, power iteration is tried first
_MOST_POWER_STEPS = 60
_POWER_TOLERANCE = 1e-10
_LEAST_DIVISOR = 1e-300  # keeps a vector of zeros from being divided by 0
_LEAST_ENTRY = 1e-30  # keeps the iterated vector positive, as the bounds in `_power_iteration` require


class Fading(NamedTuple):
    """How a channel's transmission weakens: after a days, it is scaled by the sum of weight × e^(−decay rate × a)."""

    weights: Floats  # [component]
    decay_rates: Floats  # [component, carrier]


@dataclass(frozen=True)
class Linearised:
    """The linear equations of a model's carriers about some states: F and V of the next-generation method.

    Carriers are numbered within blocks. There is one block for each group, or a single block for all groups if carriers
    pass between them. The first axis of each array is for the states, and has length 1 where they do not differ.
    """

    carriers: Ints  # their positions among a group's entries of the state
    entries: Ints  # the carriers of a block that new cases enter
    leaving: Floats  # [state, block, to, from]: exit rates on the diagonal, minus the rates between carriers
    recounted: Floats  # the same shape: the rates between carriers at which people are counted as new cases
    shedding: Floats  # the same shape: new carriers a day that are not cases, such as infected mosquitoes
    births: dict[int, Floats]  # F by channel, as [state, type, block, carrier]: new cases a day from one carrier
    fading: dict[int, Fading]  # by channel
    possible: Flags | None = None  # [state, block, carrier]: the carriers that can occur, if not all can

    @cached_property
    def within_generation(self) -> Floats:
        """V, in the usual notation. A passage between carriers that counts as a new case belongs to F instead."""
        return self.leaving + self.recounted - self.shedding

    def in_the_limit(self, with_fewer: "Linearised") -> "Linearised":
        """Take the limit as carriers vanish, judged from a second linearisation with far fewer of them.

        A rate that is the same in both is kept. One that falls as carriers get fewer becomes 0, as for a flow in
        I ** 1.1. One that rises becomes NaN, as for I ** 0.9.
        """

        def limit(first: Floats, second: Floats) -> Floats:
            has_converged = np.isclose(first, second, rtol=_SAME_IN_THE_LIMIT, atol=0)
            otherwise = np.where(abs(second) < abs(first), 0.0, np.nan)
            return np.where(has_converged, second, otherwise)

        return replace(
            with_fewer,
            leaving=limit(self.leaving, with_fewer.leaving),
            shedding=limit(self.shedding, with_fewer.shedding),
            births={channel: limit(births, with_fewer.births[channel]) for channel, births in self.births.items()},
        )

    def arising_from(self, people: Floats) -> "Linearised":
        """Keep only the carriers present in people[state, group, slot] and those that can arise from them.

        So a strain that nobody has, or a group that infection cannot reach, does not set the reproduction number. In a
        state that has no carriers, all are kept.
        """
        possible = self._possible_carriers(people)
        if possible.all():
            return self
        births = {channel: np.where(possible[:, None], births, 0.0) for channel, births in self.births.items()}
        shedding = np.where(possible[:, :, None], self.shedding, 0.0) if self.shedding.any() else self.shedding
        return replace(self, births=births, shedding=shedding, possible=possible)

    def _possible_carriers(self, people: Floats) -> Flags:
        """Spread out from the carriers that are present until no more are reached. Gives [state, block, carrier]."""
        states = len(people)
        blocks, size = self.leaving.shape[1:3]
        possible: Flags = (people[:, :, self.carriers] > 0).reshape(states, blocks, size)
        possible |= ~possible.any(axis=(1, 2), keepdims=True)
        if possible.all():
            return possible
        leads_to = (self.leaving != 0) | (self.shedding != 0)
        any_births = reduce(np.logical_or, self.births.values())
        causes_type = any_births.reshape(*any_births.shape[:2], blocks * size) != 0
        count_before = 0
        while count_before < possible.sum() < possible.size:
            count_before = int(possible.sum())
            types_caused = causes_type @ possible.reshape(states, -1, 1)
            possible[:, :, self.entries] |= types_caused.reshape(states, blocks, len(self.entries))
            possible |= (leads_to @ possible[..., None])[..., 0]
        return possible

    def expected_stays(self, extra_exit_rate: Floats | float = 0.0) -> Floats:
        """Find V⁻¹, the expected days in each carrier within one generation, as [state, block, to, from].

        `extra_exit_rate` is added to every rate of leaving, which discounts the later days. The result is NaN where the
        days are unbounded.
        """
        identity = np.eye(self.leaving.shape[-1])
        # The nudges make a stay with no way out very long, rather than an error for all the states at once.
        nudge = _RELATIVE_NUDGE * self.leaving + _ABSOLUTE_NUDGE
        matrix = self.within_generation + identity * (nudge + extra_exit_rate)
        is_finite = np.isfinite(matrix).all(axis=(2, 3), keepdims=True)
        stays = np.linalg.inv(np.where(is_finite, matrix, identity))
        # Carriers that multiply without end inside one generation show as a negative total stay.
        is_bounded = (stays.sum(axis=2, keepdims=True) > 0).all(axis=3, keepdims=True)
        return np.where(is_finite & is_bounded, stays, np.nan)

    def offspring(self, growth: float = 0.0, faded: bool = True) -> Floats:
        """Find F V⁻¹, all the cases that one carrier causes, as [state, type, block, carrier].

        A case that is caused a days later counts as e^(−growth × a), as in the Euler–Lotka equation. If `faded` is
        False, transmission is taken not to weaken.
        """
        total = np.zeros_like(self.births[NO_CHANNEL])
        unfaded_stays = None
        for channel, births in self.births.items():
            fading = self.fading.get(channel)
            if faded and fading is not None and fading.decay_rates.any():
                components = zip(fading.weights, fading.decay_rates, strict=True)
                stays = np.asarray(sum(weight * self.expected_stays(decay + growth) for weight, decay in components))
            else:
                if unfaded_stays is None:
                    unfaded_stays = self.expected_stays(growth)
                stays = unfaded_stays
            # The blocks are brought before the types, so that the product is taken block by block.
            total += (births.transpose(0, 2, 1, 3) @ stays).transpose(0, 2, 1, 3)
        return total

    def next_generation_matrices(self, growth: float = 0.0, faded: bool = True) -> Floats:
        """Find the `offspring` of each type of new case, as [state, type caused, type causing]."""
        offspring = self.offspring(growth, faded)
        states, types = offspring.shape[:2]
        return offspring[..., self.entries].reshape(states, types, types)

    def reproduction_number(self, growth: float = 0.0, faded: bool = True) -> float | None:
        """Find the reproduction number in the first state. It is None if unbounded, or if no carrier causes cases."""
        if not len(self.entries):
            return None
        radius = spectral_radii(self.next_generation_matrices(growth, faded))[0]
        return None if np.isnan(radius) else float(radius)

    def growth_rate(self, faded: bool) -> float | None:
        """Find the exponential growth rate per day in the first state. It is None if it is undefined."""
        transitions = self.within_generation[0]
        if not len(self.carriers):
            return None
        if not all(np.isfinite(rates).all() for rates in (transitions, *self.births.values())):
            return None
        if self.possible is not None:
            # Absent carriers are made to leave faster than any other, so that they cannot set the growth rate. The
            # largest column sum bounds the eigenvalues of `leaving`, and the 1 and the 4 are a margin.
            fast_exit_rate = 1 + 4 * np.abs(self.leaving).sum(axis=2).max()
            fast_exits = np.eye(transitions.shape[1]) * fast_exit_rate
            transitions = np.where(self.possible[0][:, None], transitions, fast_exits)
        blocks, size = transitions.shape[:2]
        fades = faded and any(fading.decay_rates.any() for fading in self.fading.values())
        if blocks * size <= _MOST_CARRIERS_FOR_EIGENVALUES and not fades:
            return self._largest_eigenvalue(transitions)
        return self._euler_lotka_root(transitions, faded)

    def _largest_eigenvalue(self, transitions: Floats) -> float:
        """Find the largest real part among the eigenvalues of F − V, given V as transitions[block, to, from]."""
        blocks, size = transitions.shape[:2]
        jacobian = np.zeros((blocks, size, blocks, size))
        jacobian[np.arange(blocks), :, np.arange(blocks)] = -transitions
        for births in self.births.values():
            jacobian[:, self.entries] += births[0].reshape(blocks, len(self.entries), blocks, size)
        return float(np.linalg.eigvals(jacobian.reshape(blocks * size, -1)).real.max())

    def _euler_lotka_root(self, transitions: Floats, faded: bool) -> float | None:
        """Find the growth at which the discounted reproduction number is 1. V is transitions[block, to, from]."""
        # `transitions` is the whole of V, so the other two parts of V are set to 0.
        linear = replace(self, leaving=transitions[None], recounted=np.zeros(1), shedding=np.zeros(1))

        def excess(growth: float) -> float:
            """Has the sign of R − 1, but stays between −1 and 1 even where R is unbounded."""
            discounted = linear.reproduction_number(growth, faded)
            return 1.0 if discounted is None else (discounted - 1) / (discounted + 1)

        # Infection cannot die away faster than its slowest carriers leave. At that rate, the discounted sum has a pole.
        slowest_exit_rate = float(np.linalg.eigvals(transitions).real.min())
        scale = max(abs(slowest_exit_rate), _LEAST_GROWTH_SCALE)
        low = -slowest_exit_rate + _GAP_FROM_POLE * scale
        if not len(self.entries) or excess(low) <= 0:
            return -slowest_exit_rate
        high = 2 * scale
        while excess(high) > 0:
            scale *= 4
            if scale > _FASTEST_GROWTH:
                return None
            low = high
            high = 2 * scale
        return float(scipy.optimize.brentq(excess, low, high, xtol=_GROWTH_TOLERANCE * scale))


def spectral_radii(matrices: Floats) -> Floats:
    """Find the spectral radius of each non-negative matrices[state, to, from]; NaN where undefined or unbounded."""
    is_finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    matrices = np.where(is_finite[:, None, None], matrices, 0.0)
    if matrices.shape[1] == 1:
        radii = matrices[:, 0, 0]
    elif matrices.size > _MOST_ENTRIES_FOR_EIGENVALUES:
        radii = _power_iteration(matrices)
    else:
        radii = np.full(len(matrices), np.nan)
    unsolved = np.flatnonzero(np.isnan(radii))
    if len(unsolved):
        radii[unsolved] = np.abs(np.linalg.eigvals(matrices[unsolved])).max(axis=1)
    return np.where(is_finite & (radii < _UNBOUNDED_RADIUS), radii, np.nan)


def _power_iteration(matrices: Floats) -> Floats:
    """Find spectral radii by power iteration; NaN where it has not converged.

    A radius lies between the least and the greatest factor by which an entry of a positive vector grows (the
    Collatz–Wielandt bounds), so the iteration stops when those agree.
    """
    vectors = np.ones((*matrices.shape[:2], 1))
    for _ in range(_MOST_POWER_STEPS):
        next_vectors = matrices @ vectors
        growth_factors = next_vectors / vectors
        lower_bounds = growth_factors.min(axis=(1, 2))
        upper_bounds = growth_factors.max(axis=(1, 2))
        has_converged = upper_bounds - lower_bounds <= _POWER_TOLERANCE * upper_bounds
        if has_converged.all():
            break
        vectors = next_vectors / next_vectors.max(axis=1, keepdims=True).clip(min=_LEAST_DIVISOR) + _LEAST_ENTRY
    return np.where(has_converged, upper_bounds, np.nan)
