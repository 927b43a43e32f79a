"""Repairs what reporting does to one series of counts, before its Rt is estimated.

It allows for the day of the week, and finds negative corrections, reports that catch up on skipped days, backlogs of
old cases, and last counts that are still incomplete. A count that says nothing about the epidemic becomes NaN.
Forecasts have a cleaner of their own, `cleaning.py`, which shares `spread_catch_ups`.

Every threshold here is chosen by judgement. One that flags more would also blank true changes in the epidemic, and one
that flags less would let more artefacts into Rt.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from epigas.arrays import Flags, Floats, Ints

_TINY = 1e-9  # keeps a sum of weights from being 0

_PATTERN_WEEKS = 13  # a weekday's factor is pooled over so many weeks, so that the pattern can change slowly
_LARGEST_WEIGHT = 50  # a day weighs as much as its week's mean count, but above some tens, more cases tell no more
_MOST_CONCENTRATION = 0.7  # where one week has about this share of the weight, no pattern can be told from noise
_NOISE_MULTIPLE = 2  # a pattern is kept only as far as its variance exceeds this many times that of sampling noise
_NEVER_REPORTED = 0.02  # a weekday with less than this of an average day's count gets a factor of 0
_FEWEST_CASES_FOR_NEVER = 8  # but only if at least so many cases were to be expected on that weekday
_RARELY_REPORTED = 0.05  # a count on a weekday with a smaller factor is not used

# A catch-up is a report that also covers the zeros before it. A false zero is a missed report with no catch-up. A
# shortfall is a last count that is still incomplete. A backlog is a batch of old cases that are reported at once.
_FEWEST_CASES_FOR_A_CATCH_UP = 8  # in a usual period; with fewer, true zeros are too common
_FEWEST_CASES_FOR_A_FALSE_ZERO = 10  # as expected from the last three counts
_FEWEST_CASES_FOR_A_SHORTFALL = 30  # in the period before the last
SHORTFALL_LOG_DROP = 0.5  # an incomplete last count is this far under its trend on a log scale, or about 40%
SHORTFALL_DEVIATIONS = 4  # and it is also this many standard deviations under that trend
_BACKLOG_MULTIPLE = 3  # a backlog is this many times the highest of its two neighbours on each side
_LAST_BACKLOG_MULTIPLE = 5  # the last count has no later neighbour, and might be a true rise
_BACKLOG_DEVIATIONS = 8  # a backlog also exceeds that multiple by so many Poisson standard deviations


@dataclass(frozen=True)
class Repaired:
    """One series after repair. Each list has the indices of the periods that were repaired for that reason."""

    counts: Floats  # NaN where a period says nothing
    factors: Floats  # multiply the expected count: for its weekday, or for the periods that the report covers
    negative: list[int]
    late: list[int]  # reported with a later day
    backlogs: list[int]
    incomplete: list[int]
    unreported: list[int]  # on weekdays that have no reports


def running_mean(counts: Floats, weights: Floats) -> Floats:
    """A centred, weighted moving average along the first axis, which skips NaN."""
    known = np.isfinite(counts)
    total = _moving_sum(np.where(known, counts, 0.0), weights)
    weight = _moving_sum(known.astype(np.float64), weights)
    return np.asarray(np.divide(total, weight, out=np.full(counts.shape, np.nan), where=weight > _TINY))


def _moving_sum(values: Floats, window: Floats) -> Floats:
    return np.asarray(scipy.ndimage.convolve1d(values, window, axis=0, mode="constant"))


def weekday_factors(counts: Floats) -> Floats:
    """The day-of-week effect on each day of a daily series.

    It is the ratio of a day's count to its week's mean, pooled over the same weekday in nearby weeks, and shrunk
    towards 1 as far as sampling noise could explain it.
    """
    if len(counts) < 2 * 7:
        return np.ones(len(counts))
    weekly_mean = running_mean(counts, np.ones(7))
    weekly_mean[:3] = weekly_mean[-3:] = np.nan  # these days lack a whole week around them
    known = np.isfinite(counts) & (weekly_mean > 0)
    weights = np.where(known, np.minimum(weekly_mean, _LARGEST_WEIGHT), 0.0)
    # A day's ratio is 7 if it has all its week's cases, so that is the cap.
    ratios = np.where(known, np.minimum(counts / np.where(known, weekly_mean, 1), 7), 0.0)

    same_weekday = np.zeros(7 * (_PATTERN_WEEKS - 1) + 1)
    same_weekday[::7] = np.bartlett(_PATTERN_WEEKS + 2)[1:-1]  # a triangle, so that nearer weeks count for more
    weekday_weight = _moving_sum(weights, same_weekday) + _TINY
    weighted_ratios = _moving_sum(weights * ratios, same_weekday)
    factors = (weighted_ratios + _TINY) / weekday_weight

    # Shrink the factors, by comparing their variance about 1 with the variance that sampling noise would give them.
    every_day = np.ones(len(same_weekday))
    nearby_weight = _moving_sum(weights, every_day) + _TINY
    residual_variance = _moving_sum(weights * (ratios - factors) ** 2, every_day) / nearby_weight
    pattern_variance = _moving_sum(weights * (factors - 1) ** 2, every_day) / nearby_weight
    # This is 1 over the effective number of weeks pooled. The cap keeps the next line's divisor away from 0.
    concentration = np.minimum(0.9, _moving_sum(weights**2, same_weekday**2) / weekday_weight**2)
    # A pooled mean has `concentration` times the variance of one ratio. One division corrects the residuals for having
    # been fitted, as Bessel's does, and the second makes the shrinking more cautious where the weeks are few.
    noise_variance = residual_variance * concentration / (1 - concentration) ** 2
    has_enough_weeks = concentration < _MOST_CONCENTRATION
    share_kept = (1 - _NOISE_MULTIPLE * noise_variance / np.maximum(pattern_variance, 1e-12)).clip(0, 1)
    factors = np.where(has_enough_weeks, 1 + (factors - 1) * share_kept, 1.0)

    is_never_reported = (weighted_ratios < _NEVER_REPORTED * weekday_weight) & has_enough_weeks
    is_never_reported &= weekday_weight > _FEWEST_CASES_FOR_NEVER
    return np.asarray(np.where(is_never_reported, 0.0, factors))


def spread_catch_ups(counts: Floats, daily: bool) -> tuple[Floats, Flags]:
    """Where zeros are followed by a report that covers their periods too, spread that report evenly over them all.

    So a weekend of 0, 0 and a Monday of 300 become 100 on each day. Returns the new counts[period, ...], and flags for
    the zeros that were filled.
    """
    most_zeros = 9 if daily else 2  # a week's holiday with both of its weekends, or two longer periods
    recent_periods = 14 if daily else 2

    # For each period: the report that would cover it, the last report before that, and the periods between the two.
    # A *report* is a period whose count is not 0, and is given here by its index.
    indices = np.arange(len(counts)).reshape(-1, *[1] * (counts.ndim - 1))
    last_report_so_far = np.maximum.accumulate(np.where(counts == 0, -1, indices), axis=0)
    last_report_before = np.concatenate([np.full_like(last_report_so_far[:1], -1), last_report_so_far[:-1]])
    covering_report = np.minimum.accumulate(np.where(counts == 0, len(counts) - 1, indices)[::-1], axis=0)[::-1]
    previous_report = np.take_along_axis(last_report_before, covering_report, axis=0)
    periods_covered = covering_report - previous_report
    covering_count = np.take_along_axis(counts, covering_report, axis=0)

    # The usual count is the mean of the recent periods, up to that previous report.
    totals = np.concatenate([np.zeros(counts[:1].shape), np.nan_to_num(counts).clip(min=0).cumsum(axis=0)])
    recent_end = previous_report + 1
    recent_start = (recent_end - recent_periods).clip(min=0)
    recent_total = np.take_along_axis(totals, recent_end, axis=0) - np.take_along_axis(totals, recent_start, axis=0)
    usual = recent_total / np.maximum(recent_end - recent_start, 1)

    # A report that covers k periods is a catch-up if, on a log scale, it is nearer to k usual counts than to one. The
    # midpoint is √k usual counts.
    is_large = covering_count > np.sqrt(periods_covered.clip(min=0)) * usual
    follows_zeros = (periods_covered > 1) & (periods_covered <= most_zeros + 1)
    is_spread = follows_zeros & (usual >= _FEWEST_CASES_FOR_A_CATCH_UP) & is_large
    return np.where(is_spread, covering_count / periods_covered.clip(min=1), counts), is_spread & (counts == 0)


def repair(values: Floats, daily: bool) -> Repaired:
    """Find each kind of reporting artefact in a series of new counts, and blank or rescale the periods that have it."""
    is_negative = values < 0
    counts, was_skipped = spread_catch_ups(np.where(is_negative, np.nan, values), daily)
    factors = weekday_factors(counts) if daily else np.ones(len(counts))
    is_unreported = factors == 0
    if daily:  # a day is skipped by habit, and is not late, if the same weekday is skipped a week before or after
        is_unreported |= was_skipped & (np.roll(was_skipped, 7) | np.roll(was_skipped, -7))

    # A catch-up is one observation. It is put in the middle of the periods that it covers, with all their factors.
    for first_zero, report in _stretches(was_skipped):
        covered = slice(first_zero, report + 1)  # the zeros, and the report that comes just after them
        middle = (first_zero + report) // 2
        counts[covered] = np.nan
        counts[middle] = values[report]
        factors[middle] = max(factors[covered].sum(), 1)  # it stands for at least one average period

    is_usable = np.isfinite(counts) & (factors > _RARELY_REPORTED)
    repaired = Repaired(
        counts=np.where(is_usable, counts, np.nan),
        factors=factors,
        negative=np.flatnonzero(is_negative).tolist(),
        late=np.flatnonzero(was_skipped & ~is_unreported).tolist(),
        backlogs=[],
        incomplete=[],
        unreported=np.flatnonzero(is_unreported).tolist(),
    )
    if is_usable.sum() < 4:  # too few to tell an outlier from the rest
        return repaired
    return _without_outliers(repaired, np.flatnonzero(is_usable), daily)


def _without_outliers(repaired: Repaired, usable: Ints, daily: bool) -> Repaired:
    """Blank false zeros, an incomplete last count and backlogs, among the periods whose indices are `usable`."""
    counts = repaired.counts[usable]
    factors = repaired.factors[usable]
    levels = counts / factors  # as if each were an average day
    is_kept = np.ones(len(usable), bool)
    late = list(repaired.late)
    incomplete: list[int] = []

    most_zeros = 7 if daily else 2  # a longer stretch may be the end of an outbreak
    for start, end in _stretches(counts == 0):
        if start == 0 or end - start > most_zeros:
            continue
        expected = np.median(levels[:start][-3:]) * factors[start]
        if expected >= _FEWEST_CASES_FOR_A_FALSE_ZERO:
            is_kept[start:end] = False
            # Zeros at the very end may yet be reported.
            reason = incomplete if end == len(counts) else late
            reason.extend(usable[start:end].tolist())

    if is_kept[-1] and _falls_short(levels[is_kept], factors[-1]):
        is_kept[-1] = False
        incomplete.append(int(usable[-1]))

    is_backlog = _backlog_flags(np.where(is_kept, levels, np.nan), factors)
    cleaned = repaired.counts.copy()
    cleaned[usable] = np.where(is_kept & ~is_backlog, counts, np.nan)
    backlogs = usable[is_backlog].tolist()
    return replace(repaired, counts=cleaned, late=sorted(late), backlogs=backlogs, incomplete=incomplete)


def _backlog_flags(levels: Floats, factors: Floats) -> Flags:
    """Flag the levels that stand far above all of their neighbours. NaN is neither flagged nor a neighbour."""
    padded = np.pad(levels, 2, constant_values=np.nan)
    highest_neighbour = np.fmax.reduce([np.roll(padded, shift)[2:-2] for shift in (-2, -1, 1, 2)])
    multiples = np.full(len(levels), _BACKLOG_MULTIPLE)
    multiples[-1] = _LAST_BACKLOG_MULTIPLE
    poisson_sd = np.sqrt(highest_neighbour / factors + 2)  # the 2 allows for neighbours that are 0 by chance
    return np.asarray(levels > multiples * highest_neighbour + _BACKLOG_DEVIATIONS * poisson_sd)


def _stretches(flags: Flags) -> list[list[int]]:
    """The start and the exclusive end of each unbroken stretch of true flags."""
    return list(np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist())


def _falls_short(levels: Floats, last_factor: float) -> bool:
    """Whether the last level drops below the recent trend by far more than the recent scatter explains."""
    growth = np.diff(np.log(levels[-15:] + 0.5))  # over two weeks of days, with half a case added for any zeros
    if len(growth) < 4:  # too few for a trend and its scatter
        return False
    expected = levels[-2] * last_factor
    if expected < _FEWEST_CASES_FOR_A_SHORTFALL:
        return False
    earlier_growth = growth[:-1]
    trend = min(np.median(earlier_growth[-3:]), 0)  # a fall is expected to go on, but a rise need not
    # For independent noise, a second difference has three times the variance of a first. Poisson noise is added to it.
    growth_sd = np.sqrt(np.mean(np.diff(earlier_growth) ** 2) / 3 + 2 / expected)
    return bool(growth[-1] - trend < -max(SHORTFALL_LOG_DROP, SHORTFALL_DEVIATIONS * growth_sd))
