"""Metropolis–Hastings moves for one chain, whose *walkers* move in step so that their proposals are solved together.

Each walker is a Markov chain of its own. Its *state* is a row, as `densities.py` lays out. The coordinates are the
unknowns' *scores*, in which every prior is standard normal, and the *normal numbers* that make any drift, a random walk
in transmission. There are three moves:

- An *independence* move draws the scores from a mixture that resembles the posterior, wherever the walker is. It can
  cross between modes, and with a good mixture it is a fresh draw.
- A *random-walk* move is a small step in the scores, which still works where the mixture is poor.
- A *pCN* (preconditioned Crank–Nicolson) move rotates the normal numbers by an angle towards fresh ones. It works
  however many they are (Cotter, Roberts, Stuart and White 2013).

`analyses/fits/posterior.py` runs the chains, and `sampler.py` tunes them between rounds of work. The numbers here are
chosen by judgement. They affect how fast the chains mix, and not the posterior that they sample.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from epigas.arrays import Flags, Floats
from epigas.inference.mcmc.densities import Density
from epigas.inference.mcmc.mixture import Mixture

# A chain counts its moves in tallies[outcome, kind].
ACCEPTED, TRIED = range(2)
INDEPENDENCE, RANDOM_WALK, PCN, INDEPENDENCE_WITH_PCN = range(4)
TALLIES_SHAPE = (2, 4)

# Some fresh normal numbers are of Student's t instead. Without them, a walker in a heavy tail would never leave it.
_HEAVY_SHARE = 0.25
_DEGREES_OF_FREEDOM = 4

# A *cycle* is one local move (random-walk or pCN) and then several independence moves. This share of the local moves
# are pCN moves if there is drift, and their angles are uniform in this range.
_PCN_SHARE = 0.5
_CYCLE_ANGLES = (0.1, 0.9)
# Outside cycles, independence, random-walk and pCN moves have these shares, and the rest are independence moves with a
# pCN move. The log of an angle varies this much about the tuned one.
_CUMULATIVE_KIND_SHARES = np.cumsum([0.15, 0.15, 0.25])
_LOG_ANGLE_SPREAD = 0.5

# After each window of the warm-up, the log of a step's length or angle changes by gain × (min(acceptance rate, cap) −
# target rate).
_TARGET_RATE = 0.3
_STEP_GAIN, _STEP_RATE_CAP = 3, 0.6
_ANGLE_GAIN, _ANGLE_RATE_CAP = 2.5, 0.7
_MOST_STEP_SCALE = 2.0
_ATTAINABLE_SHARE = 0.6  # of the best move's rate, which limits the target where a noisy likelihood lowers every rate

# Each pair is an acceptance rate of independence moves, and how many of them a cycle has above that rate.
_INDEPENDENCE_MOVES_BY_RATE = ((0.55, 15), (0.25, 7), (0.1, 3))
# With drift, cycles end if that rate falls to `_LEAST_CYCLE_RATE`. They resume once independence moves with a pCN move
# are accepted at over `_RESUMING_RATE`, at nearly a right angle, which is nearly a fresh drift.
_LEAST_CYCLE_RATE = 0.12
_RESUMING_RATE = 0.2
_RESUMING_ANGLE = 1.5


class Tuning(NamedTuple):
    """The settings of the moves, which stay fixed once the warm-up is over."""

    # A cycle is one local move and then this many independence moves, each with a fresh drift. Where a fresh drift is
    # seldom accepted, this is 0, and the chain makes single moves that change the drift only by pCN.
    independence_moves: int
    step_scale: float  # of a random-walk move
    angle: float  # of a pCN move outside cycles, in radians
    normals_mean: Floats  # the mean about which the normal numbers are proposed

    def adapted(self, tallies: Floats, normals_mean: Floats) -> "Tuning":
        """Give the tuning for the next window of the warm-up, from how often each kind of move was accepted."""
        rates = (tallies[ACCEPTED] + _TARGET_RATE) / (tallies[TRIED] + 1)  # An untried kind has the target rate.
        step_target = min(_TARGET_RATE, _ATTAINABLE_SHARE * rates.max())
        step_scale = self.step_scale * math.exp(_STEP_GAIN * (min(rates[RANDOM_WALK], _STEP_RATE_CAP) - step_target))
        angle = self.angle * math.exp(_ANGLE_GAIN * (min(rates[PCN], _ANGLE_RATE_CAP) - _TARGET_RATE))

        if not len(normals_mean):
            uses_cycles = True
        elif self.independence_moves:
            uses_cycles = rates[INDEPENDENCE] > _LEAST_CYCLE_RATE
        else:
            uses_cycles = rates[INDEPENDENCE_WITH_PCN] > _RESUMING_RATE and angle > _RESUMING_ANGLE
        independence_moves = _independence_moves(rates[INDEPENDENCE]) if uses_cycles else 0
        return Tuning(independence_moves, min(step_scale, _MOST_STEP_SCALE), min(angle, math.pi / 2), normals_mean)


def _independence_moves(acceptance_rate: float) -> int:
    for least_rate, moves in _INDEPENDENCE_MOVES_BY_RATE:
        if acceptance_rate > least_rate:
            return moves
    return 1


class Chain:
    """Moves some walkers with a fixed proposal and tuning, and keeps `tallies` of the moves."""

    def __init__(self, density: Density, mixture: Mixture, tuning: Tuning, rng: np.random.Generator) -> None:
        self._density = density
        self._mixture = mixture
        self._tuning = tuning
        self._rng = rng
        self.tallies = np.zeros(TALLIES_SHAPE)

    def advance(self, walkers: Floats, moves: int, report: Callable[[float], object]) -> Iterator[Floats]:
        """Move walkers[walker, column] on, and yield their states[move, walker, column] a few moves at a time."""
        done = 0
        while done < moves:
            report(done / moves)
            if self._tuning.independence_moves:
                states = self._cycle(walkers, min(self._tuning.independence_moves, moves - done - 1))
            else:
                states = self._single_move(walkers)[None]
            walkers = states[-1]
            done += len(states)
            yield states

    def _cycle(self, walkers: Floats, independence_moves: int) -> Floats:
        """Make one local move and then some independence moves, and return the states[move, walker, column].

        An independence proposal does not depend on where the walker is. So all are solved in one batch with the local
        one, and are then accepted or refused in turn.
        """
        density, mixture, tuning, rng = self._density, self._mixture, self._tuning, self._rng
        walker_count = len(walkers)
        draw_count = independence_moves * walker_count

        is_pcn = rng.random(walker_count) < (_PCN_SHARE if density.normal_count else 0.0)
        local_scores = self._stepped_scores(walkers, ~is_pcn)
        drawn_scores = mixture.draw(draw_count, rng)
        angles = np.where(is_pcn, rng.uniform(*_CYCLE_ANGLES, walker_count), 0.0)
        local_normals = self._rotated_normals(walkers, angles)
        drawn_normals = tuning.normals_mean + _fresh_normals(draw_count, density.normal_count, rng)
        proposals = np.hstack([np.vstack([local_scores, drawn_scores]), np.vstack([local_normals, drawn_normals])])
        # A walker's candidates are its state now (number 0), its local proposal (1), and its independence proposals.
        candidates = np.vstack([walkers, density.states(proposals, rng)])

        # An independence move is accepted by the ratio of importance weights, the posterior over the proposal.
        log_targets = self._log_targets(candidates)
        log_weights = (
            log_targets
            - mixture.log_density(candidates[:, density.score_columns])
            - _log_heavy_tail_ratio(candidates[:, density.normal_columns] - tuning.normals_mean)
        ).reshape(-1, walker_count)
        log_targets = log_targets.reshape(-1, walker_count)
        log_uniforms = np.log(rng.random((1 + independence_moves, walker_count)))

        accepted = np.zeros(log_uniforms.shape, bool)  # [move, walker]; move k proposes candidate k + 1
        with np.errstate(invalid="ignore"):
            accepted[0] = log_uniforms[0] < log_targets[1] - log_targets[0]
        current_log_weights = np.where(accepted[0], log_weights[1], log_weights[0])
        highest_beaten = log_weights[1:] - log_uniforms
        for move in range(1, 1 + independence_moves):
            accepted[move] = highest_beaten[move] > current_log_weights
            np.copyto(current_log_weights, log_weights[move + 1], where=accepted[move])

        self.tallies[:, RANDOM_WALK] += accepted[0, ~is_pcn].sum(), (~is_pcn).sum()
        self.tallies[:, INDEPENDENCE] += int(np.count_nonzero(accepted[1:])), draw_count
        proposed_candidate = np.arange(1, 2 + independence_moves)[:, None]
        latest_accepted = np.maximum.accumulate(np.where(accepted, proposed_candidate, 0))
        return np.asarray(candidates[latest_accepted * walker_count + np.arange(walker_count)])

    def _single_move(self, walkers: Floats) -> Floats:
        """Give each walker one move of a random kind, and return the states[walker, column]."""
        density, mixture, rng = self._density, self._mixture, self._rng
        walker_count = len(walkers)
        kinds = _CUMULATIVE_KIND_SHARES.searchsorted(rng.random(walker_count))
        draws_scores = np.isin(kinds, (INDEPENDENCE, INDEPENDENCE_WITH_PCN))
        rotates_normals = (kinds == PCN) | (kinds == INDEPENDENCE_WITH_PCN)

        scores = self._stepped_scores(walkers, kinds == RANDOM_WALK)
        scores = np.where(draws_scores[:, None], mixture.draw(walker_count, rng), scores)
        angles = self._tuning.angle * np.exp(rng.uniform(-_LOG_ANGLE_SPREAD, _LOG_ANGLE_SPREAD, walker_count))
        normals = self._rotated_normals(walkers, np.where(rotates_normals, angles, 0.0).clip(0, math.pi / 2))
        proposed = density.states(np.hstack([scores, normals]), rng)

        def log_weights(states: Floats) -> Floats:
            log_proposals = np.where(draws_scores, mixture.log_density(states[:, density.score_columns]), 0.0)
            return np.asarray(self._log_targets(states) - log_proposals)

        with np.errstate(invalid="ignore"):
            accepted = np.log(rng.random(walker_count)) < log_weights(proposed) - log_weights(walkers)
        kind_count = self.tallies.shape[1]
        self.tallies[ACCEPTED] += np.bincount(kinds[accepted], minlength=kind_count)
        self.tallies[TRIED] += np.bincount(kinds, minlength=kind_count)
        return np.where(accepted[:, None], proposed, walkers)

    def _stepped_scores(self, walkers: Floats, takes_step: Flags) -> Floats:
        """Propose scores: a random-walk step for the walkers that take one, and no change for the others."""
        scales = np.where(takes_step, self._tuning.step_scale, 0.0)[:, None]
        return walkers[:, self._density.score_columns] + scales * self._mixture.draw_steps(len(walkers), self._rng)

    def _rotated_normals(self, walkers: Floats, angles: Floats) -> Floats:
        """Propose normal numbers by pCN. An angle of 0 leaves them as they are, and a right angle makes fresh ones."""
        mean = self._tuning.normals_mean
        offsets = walkers[:, self._density.normal_columns] - mean
        fresh = self._rng.standard_normal(offsets.shape)
        return np.asarray(mean + np.cos(angles)[:, None] * offsets + np.sin(angles)[:, None] * fresh)

    def _log_targets(self, states: Floats) -> Floats:
        """The log posterior density, less that of the Gaussian in the normal numbers which a pCN move preserves."""
        density = self._density
        scores = states[:, density.score_columns]
        shift_of_mean = states[:, density.normal_columns] @ self._tuning.normals_mean
        return np.asarray(states[:, density.log_ratio_column] - np.vecdot(scores, scores) / 2 - shift_of_mean)


def _fresh_normals(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Draw rows of standard normal numbers, of which a share `_HEAVY_SHARE` are of Student's t instead."""
    normals = rng.standard_normal((count, size))
    is_heavy = rng.random(count) < _HEAVY_SHARE
    normals[is_heavy] = rng.standard_t(_DEGREES_OF_FREEDOM, (is_heavy.sum(), size))
    return normals


def _log_heavy_tail_ratio(normals: Floats) -> Floats | float:
    """The log of the ratio of the density of `_fresh_normals` to the standard normal's, for each row."""
    if not normals.size:
        return 0.0
    freedom = _DEGREES_OF_FREEDOM
    log_ratio_at_zero = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2) + math.log(2 / freedom) / 2
    log_t_ratios = (log_ratio_at_zero + normals**2 / 2 - (freedom + 1) / 2 * np.log1p(normals**2 / freedom)).sum(axis=1)
    return np.asarray(np.logaddexp(math.log(1 - _HEAVY_SHARE), math.log(_HEAVY_SHARE) + log_t_ratios))
