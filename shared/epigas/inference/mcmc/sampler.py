"""A posterior's chains between one round of work and the next: how they are tuned, and when they may stop.

They warm up in windows that double in length. After each, the proposals are fitted to its samples, and the samples are
dropped. Then the proposals stay fixed, and samples are kept until they are worth enough. Work is counted in estimated
seconds and never by the clock, so that the result is the same on any number of workers.
"""

import math
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from epigas.arrays import Floats
from epigas.inference.mcmc.chains import JUMP, Tuning
from epigas.inference.mcmc.convergence import bulk_ess, split_rhat
from epigas.inference.mcmc.densities import Density
from epigas.inference.mcmc.mixture import Mixture
from epigas.inference.mcmc.modes import Modes
from epigas.summaries.chunks import ChunkResult, arrays_of, as_rows, with_prefix, without_prefix

CHAINS = 4
FIRST_WINDOW = 32  # moves
GOOD_RHAT = 1.02
_CHUNK_SECONDS = 2.0
_WARM_SHARE = 0.4  # of the budget, at most
_LEAST_KEPT = 4096
_MOST_COMPONENTS = 16


@dataclass
class Sampler:
    wanted: int  # draws
    budget: float  # seconds
    modes: Modes
    mixture: Mixture
    tuning: Tuning
    walkers: Floats  # [walker, column], chain by chain
    particles: int
    seconds_a_move: float  # the estimated work to move every walker once
    spent: float
    kept: Floats  # [walker, sample, column], without the normal numbers
    tallies: Floats
    normal_sums: Floats  # over the samples of this window
    rounds: int = 0
    windows: int = 0
    warm: bool = False
    converged: bool = False
    moves: int = 0  # in this window
    goal: int = FIRST_WINDOW  # the number of moves at which the window is next judged
    stride: int = 1  # moves between kept samples
    expected: float = 0.0  # seconds of work that seem to be left after that

    def as_rows(self, with_samples: bool = True) -> ChunkResult:
        rows: ChunkResult = {}
        for name, value in vars(self).items():
            if isinstance(value, tuple):
                rows |= with_prefix(name, as_rows(**getattr(value, "_asdict")()))  # noqa: B009
            else:
                rows |= as_rows(**{name: value[:, :0] if name == "kept" and not with_samples else value})
        return rows

    @classmethod
    def of(cls, rows: ChunkResult) -> Self:
        tuning = arrays_of(without_prefix("tuning", rows))
        given = {
            "modes": Modes(**arrays_of(without_prefix("modes", rows))),
            "mixture": Mixture(**arrays_of(without_prefix("mixture", rows))),
            "tuning": Tuning(**{name: each if name == "centre" else each.item() for name, each in tuning.items()}),
        }
        for each in (each for each in fields(cls) if each.name not in given):
            own = rows[each.name].values
            given[each.name] = own.item() if each.type in (int, float, bool) else own
        return cls(**given)  # type: ignore[arg-type]

    @property
    def round_moves(self) -> int:
        affordable = max(1, int(CHAINS * _CHUNK_SECONDS / self.seconds_a_move))
        return math.ceil((self.goal - self.moves) / math.ceil((self.goal - self.moves) / affordable))

    @property
    def least_ess(self) -> float:
        """The effective sample size to reach. Under a few for each walker, its estimate cannot be told from none."""
        return max(self.wanted / 2, 8 * len(self.walkers))

    def shares(self) -> tuple[float, float]:
        """The shares of all the work that are done before and after the next round."""
        whole = min(self.budget, self.spent + (self.goal - self.moves) * self.seconds_a_move + self.expected)
        return min(1.0, self.spent / whole), min(1.0, (self.spent + self.round_moves * self.seconds_a_move) / whole)

    def absorb(self, chunks: ChunkResult) -> None:
        """Take in what the chains did in a round."""
        made, moves = arrays_of(chunks), self.round_moves
        self.walkers, self.kept = made["walkers"], np.concatenate([self.kept, made["samples"]], axis=1)
        self.tallies, self.normal_sums = self.tallies + made["tallies"], self.normal_sums + made["normal sums"]
        self.spent, self.seconds_a_move = self.spent + made["spent"].item(), made["spent"].item() / moves
        self.moves, self.rounds = self.moves + moves, self.rounds + 1
        self._thin(self.moves)

    def judge(self, density: Density, rng: np.random.Generator) -> bool:
        """After a round: end the window, end the warm-up or extend the run, as needed. False once sampling is over."""
        out_of_work = self.spent + self.seconds_a_move > self.budget and self.kept.shape[1] >= 8
        if out_of_work or self.moves < self.goal:
            return not out_of_work
        unknowns = np.delete(self.kept, np.s_[density.scores.stop : density.scores.stop + 2], axis=2)
        ess, rhat = float(bulk_ess(unknowns).min()), float(split_rhat(unknowns, CHAINS).max())
        needed = self.moves * max(self.least_ess / ess, self.wanted / self.kept[..., 0].size)
        if self.warm:
            self.converged = needed <= self.moves and rhat <= GOOD_RHAT
            if self.converged:
                return False
            self._aim(min(4 * self.moves, 1.1 * max(needed, self.moves * (1 + 0.3 * (rhat > GOOD_RHAT)))))
            self.expected = max(0.0, needed - self.goal) * self.seconds_a_move
            return True
        jumping = self.tallies[0, JUMP] / max(1.0, self.tallies[1, JUMP])
        mixed = ess >= max(5 * len(self.walkers), 15 * density.scores.stop) and rhat < 1.1
        tuned = (jumping > 0.45 and self.tuning.jumps > 0) or (self.windows > 0 and 4 * self.moves > needed)
        affordable = self.spent + 2 * self.moves * self.seconds_a_move < _WARM_SHARE * self.budget
        self.warm = (mixed and (tuned or self.windows >= 5)) or not affordable
        self._adapt(density, ess, jumping, rng)
        length, self.moves, self.stride, self.windows = self.moves, 0, 1, self.windows + 1
        self._aim(max(FIRST_WINDOW, needed) if self.warm else 2 * length)
        self.expected = 0.0 if self.warm else max(needed, 4 * length) * self.seconds_a_move
        return True

    def _aim(self, moves: float) -> None:
        left = max(FIRST_WINDOW * (not self.moves) + 1, (self.budget - self.spent) / self.seconds_a_move)
        self.goal = self.moves + math.ceil(min(moves - self.moves, left))
        self._thin(self.goal)

    def _thin(self, moves: int) -> None:
        while moves // self.stride * len(self.walkers) > max(_LEAST_KEPT, 2.5 * self.wanted):
            self.kept, self.stride = self.kept[:, 1::2], 2 * self.stride

    def _adapt(self, density: Density, ess: float, jumping: float, rng: np.random.Generator) -> None:
        # A walker that is far below the rest is stuck on a plain or a minor peak, and would mislead the proposals.
        heights = self.walkers[:, density.ratio] - (self.walkers[:, density.scores] ** 2).sum(axis=1) / 2
        sound = heights >= np.quantile(heights, 0.75, method="higher") - 12 - 3 * density.scores.stop
        self.walkers = self.walkers[
            np.where(sound, np.arange(len(sound)), rng.choice(np.flatnonzero(sound), len(sound)))
        ]
        samples = self.kept[sound, self.kept.shape[1] // 4 :, density.scores]
        if sound.sum() > 1 and len(np.unique(samples[..., 0])) > 5 * (2 + samples.shape[2]):
            most = 1 if jumping > 0.55 and len(self.modes.centres) == 1 else _MOST_COMPONENTS
            self.mixture = Mixture.fitted(samples, self.modes, most, rng)
        # The mean of many normal numbers is mostly noise, so its change is shrunk, as in the James–Stein estimator.
        means = self.normal_sums / (self.moves * len(sound)) - self.tuning.centre
        centre = self.tuning.centre + means * max(0.0, 1 - len(means) / (1.5 * ess * float(means @ means) + 1e-300))
        self.tuning = self.tuning.adapted(self.tallies, centre)
        self.kept, self.tallies, self.normal_sums = self.kept[:, :0], 0 * self.tallies, 0 * self.normal_sums
