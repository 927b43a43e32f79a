"""Undoing what reporting does to counts: weekdays, days that are skipped, backlogs and corrections."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from epigas.arrays import Flags, Floats

_WEEKS_OF_PATTERN = 13
_RARELY = 0.05  # a weekday with less than this of an average day's count is one that is not reported


@dataclass(frozen=True)
class Repaired:
    """One series after repair. Each list has the indices of the periods that were repaired for that reason."""

    counts: Floats  # NaN where a day says nothing
    factors: Floats  # multiply the expected count: for its weekday, or for the periods that the report covers
    negative: list[int]
    late: list[int]  # reported with a later day
    backlogs: list[int]
    incomplete: list[int]
    unreported: list[int]  # on weekdays that have no reports


def running_mean(counts: Floats, weights: Floats) -> Floats:
    known = np.isfinite(counts)
    total, weight = (
        scipy.ndimage.convolve1d(each, weights, axis=0, mode="constant")
        for each in (np.where(known, counts, 0.0), 1.0 * known)
    )
    return np.asarray(np.divide(total, weight, out=np.full(counts.shape, np.nan), where=weight > 1e-9))


def weekday_factors(counts: Floats) -> Floats:
    """Each day's count over its week's mean, pooled over the same weekday in nearby weeks and shrunk towards 1."""
    size = len(counts)
    if size < 14:
        return np.ones(size)
    usual = running_mean(counts, np.ones(7))
    usual[:3] = usual[-3:] = np.nan  # which lack a whole week
    known = np.isfinite(counts) & (usual > 0)
    weights = np.where(known, np.minimum(usual, 50), 0.0)  # above some tens, larger counts tell no more
    ratios = np.where(known, np.minimum(counts / np.where(known, usual, 1), 7), 0.0)
    comb = np.zeros(7 * (_WEEKS_OF_PATTERN - 1) + 1)
    comb[::7] = np.bartlett(_WEEKS_OF_PATTERN + 2)[1:-1]

    def pooled(values: Floats, taps: Floats = comb) -> Floats:
        return np.asarray(scipy.ndimage.convolve1d(values, taps, mode="constant"))

    total = pooled(weights) + 1e-9
    factors = (pooled(weights * ratios) + 1e-9) / total
    # Keep only the part of the factors' spread about 1 that the ratios' sampling noise cannot explain.
    month = np.ones(len(comb))
    near = pooled(weights, month) + 1e-9
    scatter = pooled(weights * (ratios - factors) ** 2, month) / near
    certainty = np.minimum(0.9, pooled(weights**2, comb**2) / total**2)
    chance = scatter * certainty / (1 - certainty) ** 2
    spread = pooled(weights * (factors - 1) ** 2, month) / near
    factors = 1 + (factors - 1) * (1 - 2 * chance / np.maximum(spread, 1e-12)).clip(0, 1) * (certainty < 0.7)
    never = (pooled(weights * ratios) < 0.02 * total) & (total > 8) & (certainty < 0.7)
    return np.asarray(np.where(never, 0.0, factors))


def catch_ups(counts: Floats, daily: bool) -> tuple[Floats, Flags]:
    """Where zeros are followed by a report that makes up for them, share that report evenly among those periods.

    Returns the new counts [period, ...], and flags for the zeros that were filled.
    """
    longest, window = (9, 14) if daily else (2, 2)
    places = np.arange(len(counts)).reshape(-1, *[1] * (counts.ndim - 1))
    last = np.maximum.accumulate(np.where(counts == 0, -1, places), axis=0)  # the latest period that is not 0
    following = np.minimum.accumulate(np.where(counts == 0, len(counts) - 1, places)[::-1], axis=0)[::-1]
    start = np.take_along_axis(np.concatenate([last[:1] * 0 - 1, last[:-1]]), following, axis=0)
    totals = np.concatenate([np.zeros(counts[:1].shape), np.nan_to_num(counts).clip(0).cumsum(axis=0)])
    first = (start + 1 - window).clip(0)
    usual = (np.take_along_axis(totals, start + 1, axis=0) - np.take_along_axis(totals, first, axis=0)) / np.maximum(
        start + 1 - first, 1
    )
    report, length = np.take_along_axis(counts, following, axis=0), following - start
    # A report is a catch-up if, on a log scale, it is nearer to the usual total of all those periods than to one's.
    shared = (length > 1) & (length <= longest + 1) & (usual >= 8) & (report > np.sqrt(length.clip(0)) * usual)
    return np.where(shared, report / length.clip(1), counts), shared & (counts == 0)


def repair(values: Floats, daily: bool) -> Repaired:
    negative = values < 0
    counts, waited = catch_ups(np.where(negative, np.nan, values), daily)
    factors = weekday_factors(counts) if daily else np.ones(len(counts))
    unreported = (factors == 0) | (daily & waited & (np.roll(waited, 7) | np.roll(waited, -7)))
    late = np.flatnonzero(waited & ~unreported).tolist()
    for first, last in _runs(waited):  # one report is one observation, in the middle of the periods that it covers
        covered, middle = slice(first, last + 1), (first + last) // 2
        counts[covered], counts[middle], factors[middle] = np.nan, values[last], max(factors[covered].sum(), 1)
    reported = np.isfinite(counts) & (factors > _RARELY)
    counts, places = np.where(reported, counts, np.nan), np.flatnonzero(reported)
    found = Repaired(
        counts, factors, np.flatnonzero(negative).tolist(), late, [], [], np.flatnonzero(unreported).tolist()
    )
    if len(places) < 4:
        return found
    own, shares, incomplete, kept = counts[places], factors[places], list[int](), np.ones(len(places), bool)
    for first, last in _runs(own == 0):
        if (
            first
            and last - first <= (7 if daily else 2)
            and np.median((own / shares)[:first][-3:]) * shares[first] >= 10
        ):
            kept[first:last] = False
            (incomplete if last == len(own) else late).extend(places[first:last].tolist())
    if kept[-1] and _falls_short(own[kept] / shares[kept], shares[-1]):
        kept[-1], incomplete = False, [*incomplete, int(places[-1])]

    level = np.where(kept, own / shares, np.nan)
    around = np.fmax.reduce([np.roll(np.pad(level, 2, constant_values=np.nan), k)[2:-2] for k in (-2, -1, 1, 2)])
    backlogs = kept & (
        level > (3 + 2 * (np.arange(len(own)) >= len(own) - 1)) * around + 8 * np.sqrt(around / shares + 2)
    )
    counts[places] = np.where(kept & ~backlogs, own, np.nan)
    return replace(found, late=sorted(late), backlogs=places[backlogs].tolist(), incomplete=incomplete)


def _runs(flags: Flags) -> list[list[int]]:
    """The start and the exclusive end of each run of true flags."""
    return list(np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist())


def _falls_short(levels: Floats, share: float) -> bool:
    """Whether the last value drops below the recent trend by far more than the recent scatter explains."""
    logs = np.log(levels[-15:] + 0.5)
    steps = np.diff(logs)
    if len(steps) < 4 or levels[-2] * share < 30:
        return False
    usual = np.median(steps[:-1][-3:])
    scatter = np.sqrt(np.mean(np.diff(steps[:-1]) ** 2) / 3 + 2 / (levels[-2] * share))
    return bool(steps[-1] - min(usual, 0) < -max(0.5, 4 * scatter))
