"""Plan a particle filter's work: when it stops to weigh its particles, and how it reads each count from them.

The count that a particle would have reported is a weighted sum of one of the model's series at several times. There is
one *term* for a level such as prevalence, two for a flow (its running total at the end, less that at the start), and
many with a reporting delay. A *stage* runs from one time at which some counts are complete to the next.
`ParticleFilter` advances its particles stage by stage, and hands each stage's terms and counts to the compiled routine
`weigh` (`kernels/inference/particles.py`, which defines the records `TERM` and `POINT`).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.errors import InputError
from epigas.inference.delays import delay_grid, delay_weights, locate_on_grid
from epigas.inference.observations import ObservedSeries
from epigas.kernels.inference.losses import KINDS
from epigas.kernels.inference.particles import POINT, TERM

_MOST_TERMS = 20_000_000  # chosen by judgement; more would allow longer series with delays, and take more memory


class Stage(NamedTuple):
    """A filter's work between one time at which some counts are complete and the next."""

    until: float
    terms: Records  # of `TERM`; each one's time is an index among the output times of this stage
    counts: Records  # of `POINT`: the counts that are complete at `until`
    count_indices: Ints  # of those counts among all series', end to end


class _WeightedSum(NamedTuple):
    """How one count is read from its series."""

    times: Floats
    weights: Floats


class Stages:
    """A filter's stages, in order. `times` are all the times at which the particles' states are needed.

    A particle builds up each count's sum in a column of a ring buffer, which is free again once the count is complete.
    The ring has `ring_width` columns.
    """

    def __init__(self, all_series: Sequence[ObservedSeries], observation_count: int, move_lag: float) -> None:
        """`all_series` has a series for each observation, and may then have another for each in a forecast.

        The filter makes interventions that move people `move_lag` days after their time.
        """
        grid = delay_grid(all_series)
        sums: list[_WeightedSum] = []
        for series in all_series:
            sums += _weighted_sums(series, grid, move_lag)
        self.total_counts = len(sums)
        self.total_terms = sum(len(count_sum.times) for count_sum in sums)
        if self.total_terms > _MOST_TERMS:
            raise InputError("/observations", "These delays span too many counts for a filter. Fit a shorter window.")
        self.times: Floats = np.unique(np.concatenate([count_sum.times for count_sum in sums]))

        # For each count, these are the indices among `times` of its first term and of its last.
        begins = self.times.searchsorted([count_sum.times.min() for count_sum in sums])
        completions = self.times.searchsorted([count_sum.times.max() for count_sum in sums])
        order = np.argsort(completions, kind="stable")
        self.ring_width = _ring_width(begins[order], completions[order])

        counts = _count_records(all_series, observation_count, sums)
        counts["column"][order] = np.arange(len(order)) % self.ring_width
        terms = self._term_records(sums, counts)
        self._stages = self._divide(terms, counts, order, completions[order])

    def __iter__(self) -> Iterator[Stage]:
        return iter(self._stages)

    def __len__(self) -> int:
        return len(self._stages)

    def _term_records(self, sums: Sequence[_WeightedSum], counts: Records) -> Records:
        """List the terms of all counts, by time and then by series, so that `weigh` reads each value once."""
        terms_per_count = [len(count_sum.times) for count_sum in sums]
        terms = np.zeros(self.total_terms, TERM)
        terms["time"] = self.times.searchsorted(np.concatenate([count_sum.times for count_sum in sums]))
        terms["weight"] = np.concatenate([count_sum.weights for count_sum in sums])
        terms["series"] = counts["series"].repeat(terms_per_count)
        terms["column"] = counts["column"].repeat(terms_per_count)
        return terms[np.lexsort((terms["series"], terms["time"]))]

    def _divide(self, terms: Records, counts: Records, order: Ints, completions: Ints) -> list[Stage]:
        """Make a stage for each time at which counts are complete. `order` and `completions` list those by time."""
        term_times = terms["time"].astype(np.int64)
        stages = []
        first_time = 0
        for last_time in np.unique(completions).tolist():
            first_term, end_term = term_times.searchsorted([first_time, last_time + 1])
            stage_terms = terms[first_term:end_term].copy()
            stage_terms["time"] -= first_time
            first_count, end_count = completions.searchsorted([last_time, last_time + 1])
            count_indices = order[first_count:end_count]
            stages.append(Stage(float(self.times[last_time]), stage_terms, counts[count_indices], count_indices))
            first_time = last_time + 1
        return stages


def _ring_width(begins: Ints, completions: Ints) -> int:
    """Find the columns that the ring needs, for counts in order of completion.

    When a count is complete, the ring must reach from it to the last count whose sum has begun.
    """
    earliest_begin_from_here = np.minimum.accumulate(begins[::-1])[::-1]
    counts_begun = earliest_begin_from_here.searchsorted(completions, "right")
    return int((counts_begun - np.arange(len(begins))).max())


def _count_records(
    all_series: Sequence[ObservedSeries], observation_count: int, sums: Sequence[_WeightedSum]
) -> Records:
    """Describe every count for `weigh`, apart from its column in the ring."""
    counts = np.zeros(len(sums), POINT)
    first = 0
    for index, series in enumerate(all_series):
        span = slice(first, first + len(series.starts))
        counts["series"][span] = index % observation_count
        counts["kind"][span] = KINDS.index(series.loss.kind)
        counts["count"][span] = series.values if len(series.values) else np.nan  # A forecast has no values to weigh.
        if series.observation.series == "cumulative":  # The initial cases are in every term of such a count.
            counts["first_cases"][span] = [count_sum.weights.sum() for count_sum in sums[span]]
        first = span.stop
    return counts


def _weighted_sums(series: ObservedSeries, grid: Floats, move_lag: float) -> Iterator[_WeightedSum]:
    """Write each of a series' counts as a weighted sum. `grid` holds the times on which a delay is applied."""
    # New cases are read before any people are moved at the same time, and everything else after.
    offset = 0.0 if series.is_new_cases else 2 * move_lag
    if series.ends is None:
        edges = series.starts[:, None]
        signs = np.array([1.0])
    else:
        edges = np.column_stack([series.starts, series.ends])
        signs = np.array([-1.0, 1.0])

    delay = series.observation.delay
    if not delay or not len(series.starts):
        for times in edges:
            yield _WeightedSum(times + offset, signs)
        return

    lag_weights = delay_weights(delay.mean, delay.sd, grid[1], len(grid))
    for times in edges:
        # Each edge is interpolated between two grid times, and the delay then spreads those weights back in time.
        cells, fractions = locate_on_grid(grid, times)
        end = cells.max() + 2
        weights = np.zeros(end)
        np.add.at(weights, cells, signs * (1 - fractions))
        np.add.at(weights, cells + 1, signs * fractions)
        weights = np.convolve(weights[cells.min() :], lag_weights[::-1])[-end:]
        yield _WeightedSum(grid[end - len(weights) : end] + offset, weights)
