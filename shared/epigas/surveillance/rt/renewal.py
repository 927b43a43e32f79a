"""The reproduction number from the renewal equation: new cases over the cases that can have caused them."""

from dataclasses import dataclass, fields

import numpy as np
import scipy
from scipy.special import gammaincc, gammaincinv, ndtr, ndtri

from epigas.arrays import Floats
from epigas.surveillance.rt.generation import growth_rates
from epigas.surveillance.rt.smoother import Smoothed

_PRIOR_SHAPE, _PRIOR_RATE = 1.0, 0.2  # EpiEstim's: a mean and a standard deviation of 5
_VAGUEST = 1.0  # the standard deviation of log Rt beyond which no estimate is given
_FEWEST = 0.5  # the cases, over about two generations, below which no estimate is given


@dataclass(frozen=True)
class Estimates:
    """For each day; NaN where nothing can be said."""

    mean: Floats
    low: Floats
    high: Floats
    probability_growing: Floats
    growth_rate: Floats

    def at(self, days: Floats) -> dict[str, Floats]:
        """The estimates interpolated at these days, which count from the first and may be fractional."""
        places = np.arange(len(self.mean))
        return {each.name: np.interp(days, places, getattr(self, each.name), np.nan, np.nan) for each in fields(self)}


def _infectiousness(incidence: Floats, weights: Floats) -> Floats:
    return np.asarray(scipy.signal.lfilter(np.append(0, weights), 1, incidence, axis=0))


def cori(counts: Floats, weights: Floats, window: int) -> Estimates:
    """Rt by the method of Cori and others (EpiEstim): a gamma posterior over each sliding window of days.

    The first day has no cases before it, so the first window begins on the second.
    """
    known, places = np.isfinite(counts), np.arange(len(counts))
    bridged = np.interp(places, places[known], counts[known], 0)
    cases, exposure, gaps = (
        scipy.signal.lfilter(np.ones(window), 1, each)
        for each in (bridged, _infectiousness(bridged, weights), 1.0 * ~known)
    )
    shape, rate = (
        _PRIOR_SHAPE + cases,
        np.where((places >= window) & (exposure > 1e-9) & (gaps < 0.5), _PRIOR_RATE + exposure, np.nan),
    )
    low, high = (gammaincinv(shape, level) / rate for level in (0.025, 0.975))
    return Estimates(shape / rate, low, high, gammaincc(shape, rate), growth_rates(shape / rate, weights))


def daily_logs(logs: Floats, length: int) -> Floats:
    """The log of each day's incidence, from that of periods of several days."""
    if length == 1:
        return logs
    centres = np.arange(len(logs)) * length + (length - 1) / 2
    return np.asarray(
        scipy.interpolate.CubicSpline(centres, logs, bc_type="natural")(np.arange(len(logs) * length)) - np.log(length)
    )


def from_smoothed(smoothed: Smoothed, length: int, weights: Floats, delay_sd: float) -> Estimates:
    logs = daily_logs(np.column_stack([smoothed.mode, smoothed.draws]), length)
    if delay_sd >= 0.5:
        # A delay's spread blurs the curve, which to second order adds sd² / 2 times its own curvature.
        slopes = scipy.ndimage.gaussian_filter1d(np.gradient(logs, axis=0), delay_sd / 2, axis=0, mode="nearest")
        logs = logs - np.log1p((delay_sd**2 / 2 * (np.gradient(slopes, axis=0) + slopes**2)).clip(-0.5, 1))
    slopes = np.gradient(logs, axis=0)
    # Before the first day, cases are taken to have grown as they then did, and never to have been more.
    earlier = logs[0] - np.outer(np.arange(len(weights), 0, -1), slopes[0].clip(-1 / len(weights)))
    incidence = np.exp(np.vstack([earlier, logs]).clip(-200, 200))
    exposure = _infectiousness(incidence, weights)[len(weights) :]
    log_rt = np.log(incidence[len(weights) :]) - np.log(np.maximum(exposure, 1e-300))
    centre, sd = log_rt[:, 0], np.maximum(np.sqrt(((log_rt[:, 1:] - log_rt[:, :1]) ** 2).mean(axis=1)), 1e-9)
    generation = weights @ np.arange(1, len(weights) + 1)
    said = (sd < _VAGUEST) & (exposure[:, 0] * 2 * generation > _FEWEST) & (np.arange(len(logs)) >= generation)
    centre, reach = np.where(said, centre, np.nan), ndtri(0.975) * np.minimum(sd, _VAGUEST)
    return Estimates(
        np.exp(centre),
        np.exp(centre - reach),
        np.exp(centre + reach),
        ndtr(centre / sd),
        np.where(said, slopes[:, 0], np.nan),
    )
