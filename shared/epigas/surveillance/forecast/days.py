"""Turning a weekly forecast into a daily one, with the weekdays' pattern and the scatter of single days."""

import numpy as np
from scipy.special import ndtr

from epigas.arrays import Floats
from epigas.counts.cleaning import in_weeks
from epigas.counts.reporting import running_mean

SCORES = np.linspace(-3, 3, 25)  # the weeks' quantiles are wanted at these normal scores
LEVELS: Floats = ndtr(SCORES)
_DRAWS, _WEEKS_OF_PATTERN, _ROOT = 2000, 8, 0.15


def into_days(weekly: Floats, now: float, past: Floats, horizon: int, levels: Floats, counted: bool) -> Floats:
    """[day, level] for one region. `weekly` is [week, LEVELS], `now` the last week's level, and `past` its days.

    Values that are not `counted` afresh each day have no Poisson noise of their own.
    """
    roots = (weekly + 0.5) ** _ROOT
    latest = (now + 0.5) ** _ROOT + 0.35 * (roots[0] - roots[0, len(SCORES) // 2])
    # Week 1 is centred on day 4.
    places = (np.arange(1, horizon + 1) + 3) / 7
    by_day = np.array([np.interp(places, np.arange(len(roots) + 1), each) for each in np.vstack([latest, roots]).T])
    scores = np.random.default_rng(0).permutation(np.linspace(0.5, _DRAWS - 0.5, _DRAWS) / _DRAWS)
    means = np.array([np.interp(scores, LEVELS, each) for each in by_day.T]).clip(0) ** (1 / _ROOT) - 0.5
    shares, scatter = _pattern(past, counted)
    means = means * _anchor(past, shares, now, weekly[0, len(SCORES) // 2]) ** (0.95 ** np.arange(horizon))[:, None]
    days, rng = np.arange(horizon) % 7, np.random.default_rng(1)
    means = (
        means.clip(0, 1e17) * shares[days, None] * rng.gamma(1 / scatter[days, None], scatter[days, None], means.shape)
    )
    return np.asarray(np.quantile(rng.poisson(means.clip(0, 1e18)) if counted else means, levels, axis=1).T)


def _anchor(past: Floats, shares: Floats, now: float, coming: float) -> float:
    """A factor on the first days' forecast, since weekly totals hide a steep rise within the last week.

    If the count rose on every day of that week, the factor lifts the forecast to the last day's level. Otherwise it is
    1.
    """
    levels = past[-7:] / np.maximum(shares[-len(past[-7:]) :], 1e-9)
    steep = len(levels) > 3 and (np.diff(past[-7:]) > 0).all() and past[-1] >= 20
    return float(np.clip(levels[-1] / max((now + coming) / 2, 1), 1, 5)) if steep else 1.0


def _pattern(past: Floats, counted: bool) -> tuple[Floats, Floats]:
    """Each weekday's share of a week, and the squared coefficient of variation that is left beyond Poisson's."""
    recent = in_weeks(past[-7 * (_WEEKS_OF_PATTERN + 1) :, None]).ravel()
    recent = np.where(recent < 0, np.nan, recent)
    usual = running_mean(recent, np.ones(7))
    usual[:3] = usual[-3:] = np.nan
    counts, usual = recent.reshape(-1, 7), usual.reshape(-1, 7)
    known = np.isfinite(counts) & (usual > 0)
    weights = np.where(known, np.minimum(usual, 50) * 0.65 ** np.arange(len(usual))[::-1, None], 0)
    ratios = np.where(known, counts / np.where(known, usual, 1), 0)
    factors = ((weights * ratios).sum(axis=0) + 3) / (weights.sum(axis=0) + 3)
    factors = np.where(
        ((weights * ratios)[-4:].sum(axis=0) == 0) & (weights[-4:].sum(axis=0) > 10) & (known[-4:].sum(axis=0) > 2),
        0,
        factors,
    )
    excess = (weights * ((ratios - factors) ** 2 - counted * factors / np.where(known, usual, 1))).sum(axis=0)
    sizes = (weights * factors**2).sum(axis=0)
    overall = (excess.sum() + 1) / (sizes.sum() + 20)
    scatter = 1.5 * (excess + overall * sizes.mean() + 1e-9) / (sizes + sizes.mean() + 1e-9 / 0.05)
    return factors / max(factors.sum(), 1e-9), scatter.clip(1e-4, 4)
