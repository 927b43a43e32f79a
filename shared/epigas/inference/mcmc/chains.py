"""Metropolis–Hastings moves for several walkers in step, so that each batch of proposals is one batch of solves.

A jump is drawn from a mixture that resembles the posterior, wherever the walker is. It can cross between peaks, and a
good one is a fresh draw. A walk is a small step, which still works where the mixture is poor. A turn refreshes a
drift's normal numbers by an angle (the preconditioned Crank–Nicolson move), and works however many they are.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats
from epigas.inference.mcmc.densities import Density
from epigas.inference.mcmc.mixture import Mixture

JUMP, WALK, TURN, JUMP_AND_TURN = range(4)
_HEAVY_SHARE, _FREEDOM = 0.25, 4
_WITH_DRIFT = np.cumsum([0.15, 0.15, 0.25])  # how often each of the first three is tried


class Tuning(NamedTuple):
    jumps: int  # jumps for each walk; 0 where a drift cannot be drawn afresh, and must be turned by a smaller angle
    reach: float  # scales a walk's step
    angle: float  # of a turn
    centre: Floats  # the mean about which the drift's normal numbers are proposed

    def adapted(self, tallies: Floats, centre: Floats) -> "Tuning":
        """The tuning for the next window, from how often each kind of move was accepted and tried."""
        rates = (tallies[0] + 0.3) / (tallies[1] + 1)
        jumps = 15 if rates[JUMP] > 0.55 else 7 if rates[JUMP] > 0.25 else 3 if rates[JUMP] > 0.1 else 1
        reach = self.reach * math.exp(3 * (min(rates[WALK], 0.6) - min(0.3, 0.6 * rates.max())))
        angle = self.angle * math.exp(2.5 * (min(rates[TURN], 0.7) - 0.3))
        if len(centre) and not (rates[JUMP] > 0.12 if self.jumps else rates[JUMP_AND_TURN] > 0.2 and angle > 1.5):
            jumps = 0
        return Tuning(jumps, min(reach, 2.0), min(angle, math.pi / 2), centre)


class Chain:
    def __init__(self, density: Density, mixture: Mixture, tuning: Tuning, rng: np.random.Generator) -> None:
        self._density, self._mixture, self._tuning, self._rng = density, mixture, tuning, rng
        self.tallies = np.zeros((2, 4))  # of each kind of move: those accepted, and those tried

    def advance(self, walkers: Floats, moves: int, report: Callable[[float], object]) -> Iterator[Floats]:
        """The states[move, walker, column] after each of some moves, a few moves at a time."""
        done = 0
        while done < moves:
            report(done / moves)
            if not self._tuning.jumps:
                states = self._move_with_drift(walkers)[None]
            else:
                states = self._walk_and_jump(walkers, min(self._tuning.jumps, moves - done - 1))
            walkers, done = states[-1], done + len(states)
            yield states

    def _heights(self, states: Floats) -> Floats:
        """The log posterior density, less that of the Gaussian from which a drift's normal numbers are proposed."""
        density, scores = self._density, states[:, self._density.scores]
        return np.asarray(
            states[:, density.ratio] - np.vecdot(scores, scores) / 2 - states[:, density.normals] @ self._tuning.centre
        )

    def _turned(self, walkers: Floats, angles: Floats) -> Floats:
        offsets, centre = walkers[:, self._density.normals] - self._tuning.centre, self._tuning.centre
        fresh = self._rng.standard_normal(offsets.shape)
        return np.asarray(centre + np.cos(angles)[:, None] * offsets + np.sin(angles)[:, None] * fresh)

    def _walk_and_jump(self, walkers: Floats, jumps: int) -> Floats:
        """Jumps do not depend on where a walk or a turn ends, so all are solved together, and then judged in turn."""
        density, mixture, rng, count = self._density, self._mixture, self._rng, len(walkers)
        centre, turning = self._tuning.centre, rng.random(count) < 0.5 * bool(len(self._tuning.centre))
        steps = walkers[:, density.scores] + ~turning[:, None] * self._tuning.reach * mixture.steps(count, rng)
        scores = np.vstack([steps, mixture.draw(jumps * count, rng)])
        turned = self._turned(walkers, np.where(turning, rng.uniform(0.1, 0.9, count), 0.0))
        normals = np.vstack([turned, centre + _fresh_normals(jumps * count, len(centre), rng)])
        states = np.vstack([walkers, density.states(np.hstack([scores, normals]), rng)])
        scores, heights = states[:, density.scores], self._heights(states)
        weights = heights - mixture.log_density(scores) - _log_excess(states[:, density.normals] - centre)
        weights = weights.reshape(-1, count)
        thresholds, rows = np.log(rng.random((1 + jumps, count))), np.zeros((1 + jumps, count), np.int64)
        with np.errstate(invalid="ignore"):
            rows[0] = thresholds[0] < heights[count : 2 * count] - heights[:count]
        held, hurdles = np.where(rows[0], weights[1], weights[0]), weights[1:] - thresholds
        for move in range(1, 1 + jumps):
            accepted = hurdles[move] > held
            rows[move] = accepted * (move + 1)
            np.copyto(held, weights[move + 1], where=accepted)
        self.tallies[:, WALK] += rows[0][~turning].sum(), (~turning).sum()
        self.tallies[:, JUMP] += int(np.count_nonzero(rows[1:])), jumps * count
        return np.asarray(states[np.maximum.accumulate(rows) * count + np.arange(count)])

    def _move_with_drift(self, walkers: Floats) -> Floats:
        density, mixture, tuning, rng, count = self._density, self._mixture, self._tuning, self._rng, len(walkers)
        kinds = _WITH_DRIFT.searchsorted(rng.random(count))
        jumping, turning = np.isin(kinds, (JUMP, JUMP_AND_TURN)), kinds >= TURN
        scores = walkers[:, density.scores] + (kinds == WALK)[:, None] * tuning.reach * mixture.steps(count, rng)
        scores = np.where(jumping[:, None], mixture.draw(count, rng), scores)
        angles = np.where(turning, tuning.angle * np.exp(rng.uniform(-0.5, 0.5, count)), 0.0).clip(0, math.pi / 2)
        proposed = density.states(np.hstack([scores, self._turned(walkers, angles)]), rng)

        def weights(states: Floats) -> Floats:
            return np.asarray(self._heights(states) - jumping * mixture.log_density(states[:, density.scores]))

        with np.errstate(invalid="ignore"):
            accepted = np.log(rng.random(count)) < weights(proposed) - weights(walkers)
        self.tallies += np.bincount(kinds, accepted, 4), np.bincount(kinds, minlength=4)
        return np.where(accepted[:, None], proposed, walkers)


def _fresh_normals(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Some rows are of Student's t instead. Without them, a walker in a heavy tail would never jump out."""
    normals = rng.standard_normal((count, size))
    heavy = rng.random(count) < _HEAVY_SHARE * bool(size)
    normals[heavy] = rng.standard_t(_FREEDOM, (heavy.sum(), size))
    return normals


def _log_excess(normals: Floats) -> Floats | float:
    """The log of the ratio of the density of `_fresh_normals` to the standard normal's, for each row."""
    if not normals.size:
        return 0.0
    peak = math.lgamma((_FREEDOM + 1) / 2) - math.lgamma(_FREEDOM / 2) + math.log(2 / _FREEDOM) / 2
    heavy = (peak + normals**2 / 2 - (_FREEDOM + 1) / 2 * np.log1p(normals**2 / _FREEDOM)).sum(axis=1)
    return np.asarray(np.logaddexp(math.log(1 - _HEAVY_SHARE), math.log(_HEAVY_SHARE) + heavy))
