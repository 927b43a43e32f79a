"""What a search with drift finds: the best fit, and a Gaussian (Laplace) approximation to the posterior around it.

Drift is a random walk in the log of transmission, and its *size* is the standard deviation of a step. `search.py` makes
an estimate from each start. The plans in `analyses/fits` pass those between workers as arrays, and keep the best.
"""

from typing import NamedTuple, Self

import numpy as np

from epigas.arrays import Floats
from epigas.inference.drift_fit.transport import LOG_SIZE_STEP, LinearisedFit
from epigas.summaries.chunks import ChunkResult, arrays_of, as_rows, with_prefix, without_prefix

# The sizes that are considered, from 0.0003 to 7.4. They are chosen by judgement, to run from no drift to more than any
# data need.
SIZE_GRID = np.exp(LOG_SIZE_STEP * np.arange(-160, 41))


class DriftEstimate(NamedTuple):
    """The best fit from one start. Its variables are the free parameters' coordinates, and then the log scales."""

    linearised: LinearisedFit
    noises: Floats  # [series]: each one's dispersion or standard deviation
    size_probabilities: Floats  # the posterior on `SIZE_GRID`, with all the variables integrated out
    covariance: Floats  # [variable, variable]
    leverages: Floats  # [count]: how far each fitted count follows its observation, from 0 to 1
    neg_log_likelihood: float
    converged: bool

    def as_rows(self) -> ChunkResult:
        """Pack it as named arrays, for a worker to hand on."""
        fields = self._asdict()
        linearised = fields.pop("linearised")
        return with_prefix("linearised", as_rows(**linearised._asdict())) | as_rows(**fields)

    @classmethod
    def from_rows(cls, rows: ChunkResult) -> Self:
        """Unpack what `as_rows` made."""
        arrays = arrays_of(rows)
        return cls(
            linearised=LinearisedFit(**arrays_of(without_prefix("linearised", rows))),
            noises=arrays["noises"],
            size_probabilities=arrays["size_probabilities"],
            covariance=arrays["covariance"],
            leverages=arrays["leverages"],
            neg_log_likelihood=arrays["neg_log_likelihood"].item(),
            converged=arrays["converged"].item(),
        )

    @classmethod
    def best_of(cls, total: ChunkResult, start_count: int) -> Self:
        """Choose the estimate with the lowest AIC, from a job's merged results, keyed by the number of the start."""
        estimates = (cls.from_rows(without_prefix(str(start), total)) for start in range(start_count))
        return min(estimates, key=lambda estimate: estimate.aic)

    @property
    def aic(self) -> float:
        """Akaike's criterion, with the sum of the leverages as the effective number of parameters."""
        return 2 * (self.neg_log_likelihood + float(self.leverages.sum()))

    @property
    def size(self) -> float:
        """The likeliest size of the drift."""
        return float(SIZE_GRID[self.size_probabilities.argmax()])

    @property
    def parameter_covariance(self) -> Floats:
        """The covariance of the free parameters alone, in search coordinates."""
        count = len(self.linearised.point)
        return self.covariance[:count, :count]

    def size_quantiles(self, levels: Floats) -> Floats:
        """Quantiles of the size's posterior, by interpolation between the middles of the grid's cells."""
        cumulative = self.size_probabilities.cumsum() - self.size_probabilities / 2
        return np.asarray(np.interp(levels, cumulative, SIZE_GRID))
