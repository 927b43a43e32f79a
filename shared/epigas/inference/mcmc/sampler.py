"""The state of a posterior's chains between one round of work and the next: how they are tuned, and when they may stop.

In each *round* of a job, workers move every chain on for a while. `analyses/fits/posterior.py` then gives their results
to the `Sampler`, which plans the next round. Each chain has several *walkers*, which are Markov chains of their own. A
*move* is one Metropolis–Hastings iteration, and `chains.py` describes the kinds of move.

The warm-up, or burn-in, has *windows* that double in length, each of one or more rounds. After each, the proposals are
fitted to its samples, and the samples are dropped. Then the proposals stay fixed, and samples are kept until their
effective sample size (ESS) and R-hat are good enough. Work is counted in estimated seconds and never by the clock, so
that the result is the same on any number of workers.
"""

import math
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from epigas.arrays import Flags, Floats
from epigas.inference.mcmc.chains import ACCEPTED, INDEPENDENCE, TRIED, Tuning
from epigas.inference.mcmc.convergence import bulk_ess, split_rhat
from epigas.inference.mcmc.densities import Density
from epigas.inference.mcmc.mixture import Mixture
from epigas.inference.mcmc.modes import Modes
from epigas.summaries.chunks import ChunkResult, arrays_of, as_rows, with_prefix, without_prefix

# All the numbers here are chosen by judgement. They trade the time that a posterior takes against the risk of stopping
# too soon.
CHAINS = 4
FIRST_WINDOW_MOVES = 32
_CHUNK_SECONDS = 2.0  # of one chain's work in one round

# Sampling may stop at this R-hat, once the ESS reaches both half the wanted draws and a minimum for each walker.
GOOD_RHAT = 1.02
_LEAST_ESS_PER_WALKER = 8  # a lower estimate could come from walkers that have not mixed at all
_FEWEST_SAMPLES_PER_WALKER = 8  # which the diagnostics need, even when the work runs out

# Otherwise the run is extended to the moves that seem to be needed, with a margin, and by no more than a factor.
_EXTENSION_MARGIN = 1.1
_MOST_EXTENSION = 4
_EXTENSION_FOR_RHAT = 1.3  # at least, if R-hat is not yet good

# The warm-up ends once the chains have mixed and more tuning would not pay, or at a share of the budget.
_MIXED_RHAT = 1.1
_MIXED_ESS_PER_WALKER = 5
_MIXED_ESS_PER_UNKNOWN = 15
_GOOD_ACCEPTANCE = 0.45  # of independence moves
_WINDOWS_OF_SAMPLING = 4  # more tuning does not pay if sampling would take fewer than this many of the latest window
_MOST_TUNING_WINDOWS = 5
_MOST_WARM_UP_SHARE = 0.4

# Samples are thinned to the larger of a number and a multiple of the draws that are wanted, which bounds the memory.
_KEPT_SAMPLES = 4096
_KEPT_PER_DRAW = 2.5

# A walker is stuck if its log density is below the walkers' upper quartile by a gap, and a further gap per unknown.
_STUCK_GAP = 12
_STUCK_GAP_PER_UNKNOWN = 3

_MOST_COMPONENTS = 16  # of the proposal mixture
_ONE_COMPONENT_ACCEPTANCE = 0.55  # above this rate, a posterior with one mode needs only one component
_SAMPLES_PER_DIMENSION = 5  # distinct ones, without which the mixture is not fitted again
_SHRINKAGE_ESS_FACTOR = 1.5  # the ESS assumed for the mean in `_normals_mean`, as a multiple of the worst unknown's


@dataclass
class Sampler:
    """All that is carried from one round to the next. A walker's state is a row, as `densities.py` lays out."""

    wanted_draws: int
    budget_seconds: float
    modes: Modes
    mixture: Mixture
    tuning: Tuning
    walkers: Floats  # [walker, column], chain by chain
    particles: int  # in each filter; 0 for a deterministic model
    seconds_per_move: float  # the estimated work to move every walker once
    seconds_spent: float
    samples: Floats  # [walker, sample, column], of this window, as `Density.as_samples` gives them
    tallies: Floats  # [accepted or tried, kind of move], in this window
    # A drift, or random walk in transmission, is made from standard normal numbers. These are their sums in this
    # window.
    normal_sums: Floats
    rounds: int = 0
    windows: int = 0
    is_warmed_up: bool = False
    converged: bool = False
    moves: int = 0  # in this window
    goal_moves: int = FIRST_WINDOW_MOVES  # at which the window is next reviewed
    thinning: int = 1  # moves between kept samples
    seconds_after_goal: float = 0.0  # of work that seem to be left then, for the progress report

    def as_rows(self, with_samples: bool = True) -> ChunkResult:
        """Pack it as named arrays. A round's workers do not need the samples."""
        plain = dict(vars(self))
        if not with_samples:
            plain["samples"] = self.samples[:, :0]
        rows: ChunkResult = {}
        for name in ("modes", "mixture", "tuning"):
            rows |= with_prefix(name, as_rows(**plain.pop(name)._asdict()))
        return rows | as_rows(**plain)

    @classmethod
    def from_rows(cls, rows: ChunkResult) -> Self:
        """Unpack what `as_rows` made, in which each single number became an array."""
        tuning = arrays_of(without_prefix("tuning", rows))
        unpacked: dict[str, Any] = {
            "modes": Modes(**arrays_of(without_prefix("modes", rows))),
            "mixture": Mixture(**arrays_of(without_prefix("mixture", rows))),
            "tuning": Tuning(
                independence_moves=tuning["independence_moves"].item(),
                step_scale=tuning["step_scale"].item(),
                angle=tuning["angle"].item(),
                normals_mean=tuning["normals_mean"],
            ),
        }
        for field in fields(cls):
            if field.name not in unpacked:
                array = rows[field.name].values
                unpacked[field.name] = array.item() if field.type in (int, float, bool) else array
        return cls(**unpacked)

    @property
    def round_moves(self) -> int:
        """The moves of the next round. Those that are left before the goal are spread evenly over a few rounds."""
        moves_left = self.goal_moves - self.moves
        most_in_a_round = max(1, int(CHAINS * _CHUNK_SECONDS / self.seconds_per_move))
        rounds_left = math.ceil(moves_left / most_in_a_round)
        return math.ceil(moves_left / rounds_left)

    @property
    def wanted_ess(self) -> float:
        """The effective sample size that every unknown must reach."""
        return max(self.wanted_draws / 2, _LEAST_ESS_PER_WALKER * len(self.walkers))

    def progress_shares(self) -> tuple[float, float]:
        """The shares of all the work that are done before and after the next round."""
        at_goal = self.seconds_spent + (self.goal_moves - self.moves) * self.seconds_per_move
        total = min(self.budget_seconds, at_goal + self.seconds_after_goal)
        after_round = self.seconds_spent + self.round_moves * self.seconds_per_move
        return min(1.0, self.seconds_spent / total), min(1.0, after_round / total)

    def absorb(self, chains: ChunkResult) -> None:
        """Take in what the chains did in a round."""
        results = arrays_of(chains)
        moves = self.round_moves
        seconds = results["seconds"].item()
        self.walkers = results["walkers"]
        self.samples = np.concatenate([self.samples, results["samples"]], axis=1)
        self.tallies = self.tallies + results["tallies"]
        self.normal_sums = self.normal_sums + results["normal_sums"]
        self.seconds_spent += seconds
        self.seconds_per_move = seconds / moves
        self.moves += moves
        self.rounds += 1
        self._thin_for(self.moves)

    def review(self, density: Density, rng: np.random.Generator) -> bool:
        """After a round, end the window, end the warm-up or extend the run. It returns whether sampling goes on."""
        is_out_of_work = self.seconds_spent + self.seconds_per_move > self.budget_seconds
        if is_out_of_work and self.samples.shape[1] >= _FEWEST_SAMPLES_PER_WALKER:
            return False
        if self.moves < self.goal_moves:
            return True

        monitored = density.monitored(self.samples)
        ess = float(bulk_ess(monitored).min())
        rhat = float(split_rhat(monitored, CHAINS).max())
        sample_count = self.samples.shape[0] * self.samples.shape[1]
        needed_moves = self.moves * max(self.wanted_ess / ess, self.wanted_draws / sample_count)
        if not self.is_warmed_up:
            self._end_window(density, ess, rhat, needed_moves, rng)
            return True
        self.converged = needed_moves <= self.moves and rhat <= GOOD_RHAT
        if not self.converged:
            self._extend(rhat, needed_moves)
        return not self.converged

    def _extend(self, rhat: float, needed_moves: float) -> None:
        least_moves = self.moves * _EXTENSION_FOR_RHAT if rhat > GOOD_RHAT else self.moves
        self._set_goal(min(_MOST_EXTENSION * self.moves, _EXTENSION_MARGIN * max(needed_moves, least_moves)))
        self.seconds_after_goal = max(0.0, needed_moves - self.goal_moves) * self.seconds_per_move

    def _end_window(
        self, density: Density, ess: float, rhat: float, needed_moves: float, rng: np.random.Generator
    ) -> None:
        """Tune the chains from a window of the warm-up, and begin either a longer window or the sampling."""
        length = self.moves
        acceptance = self.tallies[ACCEPTED, INDEPENDENCE] / max(1.0, self.tallies[TRIED, INDEPENDENCE])
        mixed_ess = max(_MIXED_ESS_PER_WALKER * len(self.walkers), _MIXED_ESS_PER_UNKNOWN * density.unknown_count)
        has_mixed = ess >= mixed_ess and rhat < _MIXED_RHAT
        # More tuning would not pay if the proposal is good, if sampling would be short anyway, or after many windows.
        is_tuned = (
            (acceptance > _GOOD_ACCEPTANCE and self.tuning.independence_moves > 0)
            or (self.windows > 0 and _WINDOWS_OF_SAMPLING * length > needed_moves)
            or self.windows >= _MOST_TUNING_WINDOWS
        )
        seconds_after_next = self.seconds_spent + 2 * length * self.seconds_per_move
        can_afford_next = seconds_after_next < _MOST_WARM_UP_SHARE * self.budget_seconds
        self.is_warmed_up = (has_mixed and is_tuned) or not can_afford_next

        is_sound = self._replace_stuck_walkers(density, rng)
        self._refit_mixture(density, is_sound, acceptance, rng)
        self.tuning = self.tuning.adapted(self.tallies, self._normals_mean(ess))

        self.samples = self.samples[:, :0]
        self.tallies = np.zeros_like(self.tallies)
        self.normal_sums = np.zeros_like(self.normal_sums)
        self.moves = 0
        self.thinning = 1
        self.windows += 1
        if self.is_warmed_up:
            self._set_goal(max(FIRST_WINDOW_MOVES, needed_moves))
            self.seconds_after_goal = 0.0
        else:
            self._set_goal(2 * length)
            self.seconds_after_goal = max(needed_moves, _WINDOWS_OF_SAMPLING * length) * self.seconds_per_move

    def _set_goal(self, moves: float) -> None:
        """Aim for this many moves in the window, as far as the budget allows. A new window always gets a few."""
        always_allowed = 1 if self.moves else FIRST_WINDOW_MOVES + 1
        affordable = max(always_allowed, (self.budget_seconds - self.seconds_spent) / self.seconds_per_move)
        self.goal_moves = self.moves + math.ceil(min(moves - self.moves, affordable))
        self._thin_for(self.goal_moves)

    def _thin_for(self, moves: int) -> None:
        """Drop every other sample, until a window of this many moves would not keep too many."""
        most_samples = max(_KEPT_SAMPLES, _KEPT_PER_DRAW * self.wanted_draws)
        while moves // self.thinning * len(self.walkers) > most_samples:
            self.samples = self.samples[:, 1::2]
            self.thinning *= 2

    def _replace_stuck_walkers(self, density: Density, rng: np.random.Generator) -> Flags:
        """Replace each walker that is far below the rest by a copy of another, and return which ones were sound.

        Such a walker is on a plateau or a minor mode, and would mislead the proposals.
        """
        scores = self.walkers[:, density.score_columns]
        log_densities = self.walkers[:, density.log_ratio_column] - (scores**2).sum(axis=1) / 2
        upper_quartile = np.quantile(log_densities, 0.75, method="higher")
        is_sound: Flags = log_densities >= upper_quartile - _STUCK_GAP - _STUCK_GAP_PER_UNKNOWN * density.unknown_count
        replacements = rng.choice(np.flatnonzero(is_sound), len(is_sound))
        self.walkers = self.walkers[np.where(is_sound, np.arange(len(is_sound)), replacements)]
        return is_sound

    def _refit_mixture(self, density: Density, is_sound: Flags, acceptance: float, rng: np.random.Generator) -> None:
        """Fit the proposal to the sound walkers' samples after the window's first quarter, if there are enough."""
        scores = self.samples[is_sound, self.samples.shape[1] // 4 :, density.score_columns]
        distinct_samples = len(np.unique(scores[..., 0]))
        if is_sound.sum() > 1 and distinct_samples > _SAMPLES_PER_DIMENSION * (2 + density.unknown_count):
            is_simple = acceptance > _ONE_COMPONENT_ACCEPTANCE and len(self.modes.centres) == 1
            self.mixture = Mixture.fitted(scores, self.modes, 1 if is_simple else _MOST_COMPONENTS, rng)

    def _normals_mean(self, ess: float) -> Floats:
        """Estimate the mean of a drift's normal numbers.

        There is a mean for each knot of the drift, and their changes since the last window are mostly noise. So the
        changes are shrunk towards zero, as in the James–Stein estimator.
        """
        previous = self.tuning.normals_mean
        change = self.normal_sums / (self.moves * len(self.walkers)) - previous
        signal = _SHRINKAGE_ESS_FACTOR * ess * float(change @ change)
        return np.asarray(previous + change * max(0.0, 1 - len(change) / (signal + 1e-300)))
