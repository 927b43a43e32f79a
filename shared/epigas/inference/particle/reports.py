"""What the observations would have reported, as weighted sums of the series at the times that a filter records."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from epigas.arrays import Floats, Ints, Records
from epigas.errors import InputError
from epigas.inference.delays import between, delay_grid, delay_weights
from epigas.inference.observations import Target
from epigas.kernels.inference.losses import KINDS
from epigas.kernels.inference.particles import POINT, TERM

_MOST_TERMS = 20_000_000


class Stage(NamedTuple):
    """A filter's work between one time at which some counts are complete and the next."""

    until: float
    terms: Records  # their times count from the stage's first
    points: Records
    places: Ints  # of those points among all, target by target


class Stages:
    def __init__(self, targets: Sequence[Target], series: int, lag: float) -> None:
        """`series` is the number of observed series. `targets` has one for each, and another for each in a forecast.

        Moves are made `lag` days after their time.
        """
        grid = delay_grid(targets)
        sums = [each for target in targets for each in _sums(target, grid, lag)]
        if sum(len(times) for times, _ in sums) > _MOST_TERMS:
            raise InputError("/observations", "These delays span too many counts for a filter. Fit a shorter window.")
        self.times: Floats = np.unique(np.concatenate([times for times, _ in sums]))
        opens, dues = (self.times.searchsorted([end(times) for times, _ in sums]) for end in (np.min, np.max))
        order = np.argsort(dues, kind="stable")
        # Each point's sum builds up in a column of a ring buffer, which is free again once the point is due.
        # So the ring needs a column for each point whose sum has begun by then.
        latest = np.minimum.accumulate(opens[order][::-1])[::-1].searchsorted(dues[order], "right")
        self.width = int((latest - np.arange(len(order))).max())
        points = np.zeros(len(sums), POINT)
        points["column"][order] = np.arange(len(order)) % self.width
        owners = np.repeat(np.arange(len(targets)), [len(each.starts) for each in targets])
        points["series"] = owners % series
        points["kind"] = np.array([KINDS.index(each.loss.kind) for each in targets])[owners]
        points["count"] = np.concatenate(
            [each.values if len(each.values) else each.starts * np.nan for each in targets]
        )
        points["first_cases"] = [weights.sum() for _, weights in sums]
        points["first_cases"] *= np.array([each.given.series == "cumulative" for each in targets])[owners]
        lengths = [len(times) for times, _ in sums]
        terms = np.zeros(sum(lengths), TERM)
        terms["time"] = self.times.searchsorted(np.concatenate([times for times, _ in sums]))
        terms["weight"] = np.concatenate([weights for _, weights in sums])
        terms["series"], terms["column"] = (points[name].repeat(lengths) for name in ("series", "column"))
        terms = terms[np.lexsort((terms["series"], terms["time"]))]
        self._stages, first = [], 0
        term_times, point_times = terms["time"].astype(np.int64), dues[order]
        for due in np.unique(dues).tolist():
            own = terms[slice(*term_times.searchsorted([first, due + 1]))].copy()
            own["time"] -= first
            places = order[slice(*point_times.searchsorted([due, due + 1]))]
            self._stages.append(Stage(float(self.times[due]), own, points[places], places))
            first = due + 1
        self.terms, self.points = len(terms), len(points)

    def __iter__(self) -> Iterator[Stage]:
        return iter(self._stages)

    def __len__(self) -> int:
        return len(self._stages)


def _sums(target: Target, grid: Floats, lag: float) -> Iterator[tuple[Floats, Floats]]:
    """The times and the weights for each point. New cases are read before the moves of a time, and the rest after."""
    delay, after = target.given.delay, 2 * lag * (not target.is_new)
    edges = [target.starts] if target.ends is None else [target.starts, target.ends]
    signs = np.array([-1.0, 1.0])[-len(edges) :]
    kernel = delay_weights(delay.mean, delay.sd, grid[1], len(grid)) if delay and len(target.starts) else None
    for times in np.column_stack(edges):
        if kernel is None:
            yield times + after, signs
            continue
        cells, shares = between(grid, times)
        weights = np.zeros(cells.max() + 2)
        np.add.at(weights, np.append(cells, cells + 1), np.append(signs * (1 - shares), signs * shares))
        first = cells.min()
        weights = np.convolve(weights[first:], kernel[::-1])[-len(weights) :]
        yield grid[cells.max() + 2 - len(weights) : cells.max() + 2] + after, weights
