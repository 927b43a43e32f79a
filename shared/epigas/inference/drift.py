"""Drift: a random walk in the logarithm of transmission, with which a fit can follow several waves.

It is a curve that multiplies transmission. The curve has a *scale* at each of some evenly spaced times, its *knots*.
The first scale is 1, and each log scale is the one before plus a normal step. The steps' standard deviation is the
drift's *size*, which is estimated too. `FitProblem` makes a `Drift` if the request asks for one.
"""

import math

import numpy as np

from epigas.arrays import Floats
from epigas.errors import InputError
from epigas.inference.observations import INSTANT
from epigas.schema import fits
from epigas.schema.interventions import Curve
from epigas.schema.uncertainty import Gamma

# These are chosen by judgement. More knots would allow a finer drift, but a fit factorises matrices with a row for each
# fitted knot, and a result lists every knot.
_MOST_FITTED_KNOTS = 400
_MOST_KNOTS = 5000

# The size has an exponential prior, whose mean grows as the root of the days between knots, as a random walk's does.
# Both numbers are chosen by judgement. A larger mean follows real changes sooner, and follows more noise too.
_WEEKLY_SIZE = 0.2  # the mean for weekly knots
_LONGEST_SCALED_SPACING = 100  # days, beyond which the mean stops growing

_LARGEST_LOG_SCALE = 25.0  # in either direction, which keeps a scale within what a scenario may hold


class Drift:
    """The times of the drift's knots, and the prior on its size.

    Knot 0 is on day 0. The *fitted* knots run from knot 1 until one reaches the end of the data. Throughout
    `inference`, `log_scales` holds those alone. Any later knots belong to the forecast.
    """

    def __init__(self, options: fits.Drift, data_end: float, forecast_end: float) -> None:
        self.spacing = float(options.every)
        self.fitted_knots = self._knots_to_reach(data_end)
        if self.fitted_knots > _MOST_FITTED_KNOTS:
            least_spacing = data_end / _MOST_FITTED_KNOTS
            detail = (
                f"This makes {self.fitted_knots:,} points to fit, and {_MOST_FITTED_KNOTS} are allowed. "
                f"Give {least_spacing:.3g} or more."
            )
            raise InputError("/drift/every", detail)
        last_knot = self._knots_to_reach(forecast_end)
        if last_knot > _MOST_KNOTS:
            raise InputError("/forecast/days", f"This is more than {_MOST_KNOTS:,} points of the drift. Shorten it.")
        # The rounding makes 3 × 0.1 appear in the result as 0.3.
        self.times: Floats = np.asarray((self.spacing * np.arange(last_knot + 1)).round(10), np.float64)
        mean_size = _WEEKLY_SIZE * math.sqrt(min(self.spacing, _LONGEST_SCALED_SPACING) / 7)
        self.size_prior = Gamma(kind="gamma", mean=mean_size, sd=mean_size)

    def curve(self, scales: Floats | None = None) -> Curve:
        """Write the drift as an intervention for a scenario. Without scales[knot], it is flat."""
        listed = [1.0] * len(self.times) if scales is None else scales.tolist()
        return Curve(kind="curve", parameter="transmission", time=self.times.tolist(), scales=listed)

    def scales(self, log_scales: Floats, later_steps: Floats | None = None) -> Floats:
        """Extend log_scales[row, fitted knot] to the scales at all knots, as [row, knot].

        After the fitted knots the curve is flat, or takes later_steps[row, later knot] in its logarithm.
        """
        first_later = 1 + self.fitted_knots
        all_log_scales = np.zeros((len(log_scales), len(self.times)))
        all_log_scales[:, 1:first_later] = log_scales
        all_log_scales[:, first_later:] = log_scales[:, -1:]
        if later_steps is not None:
            all_log_scales[:, first_later:] += later_steps.cumsum(axis=1)
        return bounded_exp(all_log_scales)

    def forecast_scales(self, log_scales: Floats, sizes: Floats, rng: np.random.Generator) -> Floats:
        """As `scales`, but each row continues its random walk after the fitted knots, with steps of sizes[row]."""
        later_knots = len(self.times) - 1 - self.fitted_knots
        return self.scales(log_scales, sizes[:, None] * rng.standard_normal((len(log_scales), later_knots)))

    def _knots_to_reach(self, time: float) -> int:
        """The number of knots after day 0 that it takes to reach this time."""
        return max(1, math.ceil((time - INSTANT) / self.spacing))


def bounded_exp(log_scales: Floats) -> Floats:
    """Turn log scales into scales that a scenario may hold."""
    return np.asarray(np.exp(log_scales.clip(-_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE)), np.float64)


def sum_squared_steps(log_scales: Floats) -> Floats:
    """Sum the squared steps of log_scales[..., fitted knot]. Over 2 × size², that is the random walk's penalty."""
    return np.asarray((np.diff(log_scales, prepend=0) ** 2).sum(axis=-1))


def random_walk_precision(knot_count: int) -> Floats:
    """The precision matrix of a Gaussian random walk that starts from 0 and has steps of standard deviation 1."""
    differences = np.eye(knot_count) - np.eye(knot_count, k=-1)
    return np.asarray(differences.T @ differences)
