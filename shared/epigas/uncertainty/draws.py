"""The values that each run of an ensemble gives to a scenario's uncertain numbers.

A request can make a number uncertain in two ways. `uncertain` gives it a distribution, which is sampled independently
of the others. `draws` lists joint samples, such as those of a posterior, and the runs take these in turn. Here each
number is a *column* of one array, with those of `uncertain` first. `scenario.py` puts the values into a scenario.

A run's values depend only on the seed and the run's number, and so not on how the runs are divided among workers.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from epigas.arrays import Floats
from epigas.errors import pointer_to, within
from epigas.schema.base import Notice
from epigas.schema.notices import warning
from epigas.schema.uncertainty import Draws, Uncertain
from epigas.uncertainty.distributions import RARE_SCORE, Marginal

# A fit's draws can be passed on as they are. Their paths with these prefixes belong to the fit's observation model and
# to its drifting transmission. Those are not fields of the scenario, so they are ignored.
_PATHS_OF_FITS = ("observations.", "drift.")

# The first draws are unlike the rest if a column's mean differs by more than so many standard errors. It is chosen by
# judgement, and is high, so that shuffled draws with many columns hardly ever bring a warning.
_MOST_STANDARD_ERRORS = 5
_ROUNDING_SLACK = 1e-9  # relative; it keeps a constant column from seeming to differ
_LEAST_SD = 1e-300  # keeps a constant column from dividing by 0


class Column(NamedTuple):
    """One uncertain number."""

    path: str  # which names it in the scenario, such as `model.r0`
    pointer: str  # a JSON pointer to where the request gives that path, for errors and warnings


class Extreme(NamedTuple):
    """A set of values in which one column is as low or as high as any run can have it."""

    side: str  # "low" or "high"
    draw_index: int | None  # of the entry in `draws` that has this extreme; None for a column with a distribution
    values: Floats  # [column]


class UncertainNumbers:
    """A request's uncertain numbers, from which any run's values can be had."""

    def __init__(self, uncertain: Sequence[Uncertain], draws: Draws, seed: int) -> None:
        self._seed = seed
        self.columns: list[Column] = []
        self.marginals: list[Marginal] = []
        for index, number in enumerate(uncertain):
            self.columns.append(Column(number.path, f"/uncertain/{index}/path"))
            with within("uncertain", index, "distribution"):
                self.marginals.append(Marginal(number.distribution))

        used_draws = {path: values for path, values in draws.items() if not path.startswith(_PATHS_OF_FITS)}
        self.columns += [Column(path, pointer_to("draws", path)) for path in used_draws]
        # As [draw, column of `draws`]. Without any, every run takes one draw that has no columns.
        self.draws: Floats = np.array(list(used_draws.values())).T if used_draws else np.zeros((1, 0))

        # The typical values are each distribution's median, which has a score of 0, and the most central of the draws.
        medians = self.at_scores(np.zeros((1, len(uncertain))))
        self.typical = np.append(medians, _most_central(self.draws))  # [column]

    def at_scores(self, scores: Floats) -> Floats:
        """Turn standard normal scores[run, column of `uncertain`] into values, of the same shape.

        A score z stands for the value at the quantile Φ(z). Scores beyond ±`RARE_SCORE` are clipped, since their values
        have not been checked and may be impossible.
        """
        scores_by_column = scores.clip(-RARE_SCORE, RARE_SCORE).T
        values_by_column = [
            marginal.values(column_scores)
            for marginal, column_scores in zip(self.marginals, scores_by_column, strict=True)
        ]
        return np.reshape(values_by_column, scores_by_column.shape).T

    def of_runs(self, runs: range) -> Floats:
        """The values of these runs, as [run, column]. If the runs outnumber the draws, they go through them again."""
        uniforms = [self._uniforms(runs, stream=2 * column) for column in range(len(self.marginals))]
        scores = ndtri(np.reshape(uniforms, (-1, len(runs)))).T
        draw_indices = np.arange(runs.start, runs.stop) % len(self.draws)
        return np.hstack([self.at_scores(scores), self.draws[draw_indices]])

    def rounded_at_random(self, counts: Floats, runs: range, column: int) -> Floats:
        """Round a column's counts[run] up or down at random, in such a way that their mean is kept."""
        return np.floor(counts + self._uniforms(runs, stream=2 * column + 1))

    def unused_draws_warnings(self, runs: int) -> list[Notice]:
        """Warn if there are so few runs that they take only the first draws, and those are not like the rest."""
        draw_count = len(self.draws)
        if runs >= draw_count:
            return []
        taken = self.draws[:runs]
        # The standard error is that of the mean of a sample drawn without replacement.
        allowance = _MOST_STANDARD_ERRORS * self.draws.std(axis=0) * np.sqrt(1 / runs - 1 / draw_count)
        allowance += _ROUNDING_SLACK * np.abs(taken).max(axis=0)
        if (np.abs(taken.mean(axis=0) - self.draws.mean(axis=0)) <= allowance).all():
            return []
        message = (
            f"The {runs:,} runs take only the first of the {draw_count:,} draws, and those differ from the rest. "
            f"Ask for {draw_count:,} runs, or shuffle the draws."
        )
        return [warning("draws_unused", message, "/runs", runs=runs, draws=draw_count)]

    def extremes(self, column: int) -> Iterator[Extreme]:
        """A column's low and high extremes. The other columns are typical, unless they belong to the same draw."""
        first_of_draws = len(self.marginals)
        for side, score in (("low", -RARE_SCORE), ("high", RARE_SCORE)):
            values = self.typical.copy()
            draw_index = None
            if column < first_of_draws:
                values[column] = self.marginals[column].values(np.array(score))
            else:
                # Multiplying by a negative score makes the least value the greatest.
                draw_index = int((score * self.draws[:, column - first_of_draws]).argmax())
                values[first_of_draws:] = self.draws[draw_index]
            yield Extreme(side, draw_index, values)

    def _uniforms(self, runs: range, stream: int) -> Floats:
        """A uniform random number for each run. Run i has number i of the stream, whatever other runs are asked for.

        Each column has two streams: an even one for its values, and the odd one after it for rounding them.
        """
        bit_generator = np.random.PCG64([self._seed, stream]).advance(runs.start)
        return np.random.Generator(bit_generator).random(len(runs))


def _most_central(draws: Floats) -> Floats:
    """The draw nearest the columns' medians, in standard deviations.

    The medians themselves will not do, since they come from different draws and might not make a valid scenario.
    """
    with np.errstate(all="ignore"):
        distances = np.abs(draws - np.median(draws, axis=0)) / (draws.std(axis=0) + _LEAST_SD)
    return np.asarray(draws[distances.sum(axis=1).argmin()])
