"""Transmission that wanders: a curve that starts at 1, and whose logarithm is a random walk from point to point."""

import math

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.schema import fits
from epigas.schema.interventions import Curve
from epigas.schema.uncertainty import Gamma

_MOST_FITTED, _MOST_POINTS = 400, 5000
_WEEKLY_SIZE = 0.2  # the mean of the prior on a week's step
_FARTHEST = 25.0  # of a log scale from 0, which keeps it within what a scenario may hold


class Drift:
    """The times of the drift's points, and the prior on the size of its steps.

    `logs` are the logarithms of the fitted scales: those from the second point to the first one after the data.
    """

    def __init__(self, given: fits.Drift, observed: float, foreseen: float) -> None:
        """`observed` is the time at which the data end, and `foreseen` that at which any forecast does."""
        self.every = every = float(given.every)
        self.fitted, points = (max(1, math.ceil((end - 1e-6) / every)) for end in (observed, foreseen))
        if self.fitted > _MOST_FITTED:
            least = observed / _MOST_FITTED
            detail = (
                f"This makes {self.fitted:,} points to fit, and {_MOST_FITTED} are allowed. Give {least:.3g} or more."
            )
            raise InputError("/drift/every", detail)
        if points > _MOST_POINTS:
            raise InputError("/forecast/days", f"This is more than {_MOST_POINTS:,} points of the drift. Shorten it.")
        self.times: Floats = np.asarray((every * np.arange(points + 1)).round(10), np.float64)
        mean = _WEEKLY_SIZE * math.sqrt(min(every, 100) / 7)
        self.prior = Gamma(kind="gamma", mean=mean, sd=mean)

    def curve(self, scales: Floats | None = None) -> Curve:
        listed = [1.0] * len(self.times) if scales is None else scales.tolist()
        return Curve(kind="curve", parameter="transmission", time=self.times.tolist(), scales=listed)

    def scales(self, logs: Floats, steps: Floats | None = None) -> Floats:
        """[row, point] for logs[row, fitted point]. After those it is flat, or takes steps[row, later point]."""
        whole = np.zeros((len(logs), len(self.times)))
        whole[:, 1 : 1 + self.fitted], whole[:, 1 + self.fitted :] = logs, logs[:, -1:]
        if steps is not None:
            whole[:, 1 + self.fitted :] += steps.cumsum(axis=1)
        return scales_of(whole)

    def drifting_on(self, logs: Floats, sizes: Floats, rng: np.random.Generator) -> Floats:
        """As `scales`, but after the fitted points each row continues its random walk, with steps of its own size."""
        return self.scales(logs, sizes[:, None] * rng.standard_normal((len(logs), len(self.times) - 1 - self.fitted)))


def scales_of(logs: Floats) -> Floats:
    return np.asarray(np.exp(logs.clip(-_FARTHEST, _FARTHEST)), np.float64)


def roughness(logs: Floats) -> Floats:
    """The sum of the squared steps of each row."""
    return np.asarray((np.diff(logs, prepend=0) ** 2).sum(axis=-1))
