"""Next-generation matrices and growth rates.

A generation runs from one person's infection to the next, so all that passes through outside compartments lies
within it. A case's type is its group and the carrier that it enters.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import scipy

from epigas.arrays import Flags, Floats, Ints

CONVERTED = -2  # stands as the channel of cases that are counted as they pass from one carrier to another
_ENDLESS = 1e12
_FEW_CARRIERS = 64


@dataclass(frozen=True)
class Linearised:
    """The linear equations of a system's carriers about some states: F and V of the next-generation method.

    Carriers are numbered within blocks. There is one block for each group, or a single block for all groups if carriers
    pass between them. The first axis of each array is for the states, and has length 1 where they do not differ.
    """

    carriers: Ints  # their slots within a group
    entries: Ints  # the carriers of a block that new cases enter
    leaving: Floats  # [state, block, to, from]: exit rates on the diagonal, minus the rates between carriers
    recounted: Floats  # the same shape: the moves between carriers that count as new cases
    shedding: Floats  # the same shape: new carriers a day that are not cases
    births: dict[int, Floats]  # by channel (−1 for none), [state, type, block, carrier]: new cases a day from one
    fading: dict[int, tuple[Floats, Floats]]  # by channel: weights, and the extra decay [weight, carrier]
    alive: Flags | None = None  # [state, block, carrier], the carriers that can occur, if not all can

    @cached_property
    def within_generation(self) -> Floats:
        """V, in the usual notation."""
        return self.leaving + self.recounted - self.shedding

    def in_the_limit(self, nearer: "Linearised") -> "Linearised":
        """The limit as carriers vanish, judged from a second linearisation with far fewer of them.

        A rate that is the same in both is kept. One that is falling becomes 0, and one that is rising becomes NaN.
        """

        def limit(far: Floats, near: Floats) -> Floats:
            return np.where(np.isclose(far, near, rtol=1e-6, atol=0), near, np.where(abs(near) < abs(far), 0.0, np.nan))

        births = {channel: limit(each, nearer.births[channel]) for channel, each in self.births.items()}
        return replace(
            nearer,
            leaving=limit(self.leaving, nearer.leaving),
            shedding=limit(self.shedding, nearer.shedding),
            births=births,
        )

    def arising_from(self, x: Floats) -> "Linearised":
        """Keep only the carriers present in x[state, group, slot] and those that can arise from them.

        In a state that has no carriers, all are kept.
        """
        alive = (x[:, :, self.carriers] > 0).reshape(len(x), *self.leaving.shape[1:3])
        alive |= ~alive.any(axis=(1, 2), keepdims=True)
        if alive.all():
            return self
        onward = (self.leaving != 0) | (self.shedding != 0)
        born = reduce(np.logical_or, self.births.values()).reshape(*self.births[-1].shape[:2], alive[0].size) != 0
        count = 0
        while count < (count := int(alive.sum())):
            if count == alive.size:
                return self
            alive[:, :, self.entries] |= (born @ alive.reshape(len(x), -1, 1)).reshape(
                *alive.shape[:2], len(self.entries)
            )
            alive |= (onward @ alive[..., None])[..., 0]
        births = {channel: np.where(alive[:, None], each, 0.0) for channel, each in self.births.items()}
        shedding = np.where(alive[:, :, None], self.shedding, 0.0) if self.shedding.any() else self.shedding
        return replace(self, births=births, shedding=shedding, alive=alive)

    def stays(self, extra: Floats | float = 0.0) -> Floats:
        """V⁻¹ as [state, block, to, from]: the expected days in each carrier within one generation.

        `extra` is added to every rate of leaving. The result is NaN where those days are unbounded.
        """
        eye = np.eye(self.leaving.shape[-1])
        # The nudge makes a stay with no way out very long, rather than an error for all the states at once.
        matrix = self.within_generation + eye * (1e-15 * self.leaving + 1e-100 + extra)
        sound = np.isfinite(matrix).all(axis=(2, 3), keepdims=True)
        stays = np.linalg.inv(np.where(sound, matrix, eye))
        return np.where(sound & (stays.sum(axis=2, keepdims=True) > 0).all(axis=3, keepdims=True), stays, np.nan)

    def offspring(self, growth: float = 0.0, faded: bool = True) -> Floats:
        """[state, type, block, carrier]: all cases that one carrier causes, discounted at `growth`."""
        total, unfaded = np.zeros_like(self.births[-1]), None
        for channel, births in self.births.items():
            weights, decays = self.fading.get(channel, ((1.0,), np.zeros(1)))
            if not (faded and decays.any()):
                unfaded = self.stays(growth) if unfaded is None else unfaded
                stays = unfaded
            else:
                stays = np.asarray(
                    sum(weight * self.stays(decay + growth) for weight, decay in zip(weights, decays, strict=True))
                )
            total += (births.transpose(0, 2, 1, 3) @ stays).transpose(0, 2, 1, 3)
        return total

    def generations(self, growth: float = 0.0, faded: bool = True) -> Floats:
        """The next-generation matrices, [state, type caused, type causing]."""
        offspring = self.offspring(growth, faded)
        return offspring[..., self.entries].reshape(*offspring.shape[:2], offspring.shape[1])

    def reproduction(self, growth: float = 0.0, faded: bool = True) -> float | None:
        """The reproduction number in the first state; None if it is unbounded, or if no carrier causes cases."""
        radius = spectral_radii(self.generations(growth, faded))[0] if len(self.entries) else np.nan
        return None if np.isnan(radius) else float(radius)

    def growth_rate(self, faded: bool) -> float | None:
        """The exponential growth rate in the first state, which is the root of the Euler–Lotka equation."""
        matrix = self.within_generation[0]
        if not len(self.carriers) or not all(np.isfinite(each).all() for each in (matrix, *self.births.values())):
            return None
        if self.alive is not None:  # make absent carriers leave so fast that they cannot set the growth rate
            absent = np.eye(matrix.shape[1]) * (1 + 4 * np.abs(self.leaving).sum(axis=2).max())
            matrix = np.where(self.alive[0][:, None], matrix, absent)
        if len(matrix) * matrix.shape[1] <= _FEW_CARRIERS and not (
            faded and any(each.any() for _, each in self.fading.values())
        ):
            return self._largest_eigenvalue(matrix)
        own = replace(self, leaving=matrix[None], recounted=np.zeros(1), shedding=np.zeros(1))
        slowest = float(np.linalg.eigvals(matrix).real.min())

        def excess(growth: float) -> float:
            reproduction = own.reproduction(growth, faded)
            return 1.0 if reproduction is None else (reproduction - 1) / (reproduction + 1)

        reach = max(abs(slowest), 1e-6)
        low = -slowest + 1e-9 * reach
        if not len(self.entries) or excess(low) <= 0:
            return -slowest
        while excess(high := 2 * reach) > 0:
            if (reach := 4 * reach) > 1e100:
                return None
            low = high
        return float(scipy.optimize.brentq(excess, low, high, xtol=1e-13 * reach))

    def _largest_eigenvalue(self, within_generation: Floats) -> float:
        """The largest real part among the eigenvalues of F − V, which is the growth rate if nothing fades."""
        blocks, size = within_generation.shape[:2]
        jacobian = np.zeros((blocks, size, blocks, size))
        jacobian[np.arange(blocks), :, np.arange(blocks)] = -within_generation
        for births in self.births.values():
            jacobian[:, self.entries] += births[0].reshape(blocks, len(self.entries), blocks, size)
        return float(np.linalg.eigvals(jacobian.reshape(blocks * size, -1)).real.max())


def spectral_radii(matrices: Floats) -> Floats:
    """The spectral radius of each non-negative matrices[state, to, from]; NaN where it is undefined or unbounded."""
    sound = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    matrices, radii = np.where(sound[:, None, None], matrices, 0.0), np.full(len(matrices), np.nan)
    if matrices.shape[1] == 1:
        radii = matrices[:, 0, 0]
    elif matrices.size > 20_000:
        radii = _by_powers(matrices)
    if len(left := np.flatnonzero(np.isnan(radii))):
        radii[left] = np.abs(np.linalg.eigvals(matrices[left])).max(axis=1)
    return np.where(sound & (radii < _ENDLESS), radii, np.nan)


def _by_powers(matrices: Floats) -> Floats:
    """Spectral radii by power iteration; NaN where it has not converged.

    A radius lies between the least and the greatest factor by which an entry of a positive vector grows (the
    Collatz–Wielandt bounds), so the iteration stops when those agree.
    """
    vectors = np.ones((*matrices.shape[:2], 1))
    for _ in range(60):
        onward = matrices @ vectors
        least, most = (onward / vectors).min(axis=(1, 2)), (onward / vectors).max(axis=(1, 2))
        if (settled := most - least <= 1e-10 * most).all():
            break
        vectors = onward / onward.max(axis=1, keepdims=True).clip(1e-300) + 1e-30
    return np.where(settled, most, np.nan)
