"""Cleans the recent counts of every region at once, into the `History` that the forecasters learn from.

Daily counts are summed into weeks, and longer periods stay as they are. Negative corrections, backlogs of old cases,
skipped reports and an incomplete last period are kept out of the trend, and flagged so that each gets a warning. Rt has
a cleaner of its own, `reporting.py`.

Every threshold here is chosen by judgement. One that flags more would also hide true turns of the epidemic, and one
that flags less would let more artefacts into the forecast.
"""

from dataclasses import dataclass, field

import numpy as np

from epigas.arrays import Flags, Floats
from epigas.counts.reporting import SHORTFALL_DEVIATIONS, SHORTFALL_LOG_DROP, spread_catch_ups

_DAYS_FROM_MIDWEEK = np.arange(7.0)[:, None] - 3

# For daily counts.
_NEVER_REPORTED = 0.1  # a weekday with a value in no more than this share of the weeks is one that has no reports
_PRIOR_CASES_PER_WEEKDAY = 0.3  # added to each weekday's usual count, to keep its share above 0
_SHARE_OF_LAST_WEEK = 0.7  # a week is expected to have at least this much of the total of the week before
# A day is a backlog if its count exceeds the sum of three terms: a multiple of its expected count, a share of its
# week's expected total, and some Poisson standard deviations. Whole periods use the same multiple, of their neighbours.
_BACKLOG_MULTIPLE = 3
_BACKLOG_SHARE_OF_WEEK = 0.35
_BACKLOG_DEVIATIONS = 6
_FEWEST_WEEKLY_CASES_FOR_A_BACKLOG = 7
# A day at a week's end is awaited, or not yet reported, if its count is a standard deviation under this share of its
# expected count, and at least so many cases were expected.
_AWAITED_SHARE = 0.3
_FEWEST_CASES_AWAITED = 8
_LEAST_SHARE_SEEN = 0.3  # a week's total is scaled up from its good days only if they usually hold this share of it
_NOTABLE_WEEKDAY_EFFECT = 0.15  # the mean departure from an even week, beyond noise, that gets a warning

# For whole periods. A false zero is a missed report. A shortfall is a last count that is still incomplete, and a
# surplus is a last count that holds a backlog.
_FEWEST_CASES_FOR_A_FALSE_ZERO = 20  # in the last period that had any
_FEWEST_CASES_FOR_A_LAST_OUTLIER = 30  # in the period before the last
# An incomplete last count is as far under its trend as `reporting.py` asks. It is also under this share of the count
# two periods before, so that it does not just follow a spike.
_SHORTFALL_SHARE = 0.6
_SURPLUS_LOG_RISE = 1.5  # a backlog in the last period is this far over its trend, or about 4.5 times
_SURPLUS_DEVIATIONS = 5  # and it is also this many standard deviations over that trend
_SPIKE_MARGIN = 20  # a backlog in an earlier period exceeds the multiple of its higher neighbour by so many cases


@dataclass(frozen=True)
class History:
    """Each array is [period, region], with NaN where a value is not known."""

    reported: Floats  # as published: the target of the forecast
    cleaned: Floats  # without backlogs and late reports: the input to the forecast
    within_week_acceleration: Floats  # how much faster daily counts grew within the week than within the last few
    anomaly_flags: dict[str, Flags] = field(default_factory=dict)  # by the code of the warning


def lagged(values: Floats, periods: int) -> Floats:
    """Each row's value from so many periods before, or after if that is negative. NaN where there is none."""
    result = np.full(values.shape, np.nan)
    overlap = len(values) - abs(periods)
    if overlap > 0 and periods >= 0:
        result[periods:] = values[:overlap]
    elif overlap > 0:
        result[:overlap] = values[-periods:]
    return result


def carried_on(values: Floats) -> Floats:
    """Fill each NaN of values[period, region] with the last known value before it."""
    known_indices = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    last_known = np.maximum.accumulate(known_indices, axis=0)
    return np.take_along_axis(values, last_known, axis=0)


def mean_of(*arrays: Floats) -> Floats:
    """The elementwise mean of the arrays, ignoring NaN; NaN where no value is known."""
    counts = np.isfinite(arrays).sum(axis=0)
    return np.asarray(np.nansum(arrays, axis=0) / np.where(counts, counts, np.nan))


def _mean_of_previous(values: Floats, periods: int) -> Floats:
    return mean_of(*(lagged(values, lag) for lag in range(1, periods + 1)))


def of_periods(values: Floats) -> History:
    """The history of counts[period, region] that are weekly or less frequent."""
    reported = np.where(values < 0, np.nan, values)
    cleaned, was_skipped = spread_catch_ups(reported, daily=False)
    flags = {"negative_counts": values < 0, "reported_late": was_skipped}
    return _without_misleading_periods(History(reported, cleaned, np.zeros(values.shape), flags), check_last=True)


def in_weeks(days: Floats) -> Floats:
    """Arrange counts[day, region] as [week, weekday, region], with the last week ending on the last day.

    A weekday on which a region does not report gets 0 in place of NaN, so that its weeks have totals.
    """
    regions = days.shape[1]
    padding = np.full((-len(days) % 7, regions), np.nan)
    weeks = np.vstack([padding, days]).reshape(-1, 7, regions)
    has_value = np.isfinite(weeks)
    week_has_values = has_value.any(axis=1, keepdims=True)
    weeks_with_values = week_has_values.sum(axis=0)
    is_never_reported = (has_value.sum(axis=0) <= _NEVER_REPORTED * weeks_with_values) & (weeks_with_values > 2)
    return np.where(is_never_reported & week_has_values & ~has_value, 0.0, weeks)


def weekday_shares(weeks: Floats) -> Floats:
    """For each week of weeks[week, weekday, region], each weekday's share of the counts in the three weeks before."""
    usual = _mean_of_previous(np.maximum(weeks, 0), 3)
    average_day = np.nan_to_num(usual).sum(axis=1, keepdims=True) / 7
    usual = np.where(np.isnan(usual), average_day, usual) + _PRIOR_CASES_PER_WEEKDAY
    return np.asarray(usual / usual.sum(axis=1, keepdims=True))


def of_days(days: Floats) -> History:
    """A weekly history from daily counts[day, region], with backlogs and days not yet reported left out."""
    as_reported = in_weeks(days)
    spread, was_skipped = spread_catch_ups(as_reported.reshape(-1, days.shape[1]), daily=True)
    weeks = spread.reshape(as_reported.shape)
    was_skipped = was_skipped.reshape(as_reported.shape)
    shares = weekday_shares(weeks)
    expected_total = _robust_weekly_totals(weeks, shares)
    expected = expected_total * shares

    is_backlog = _backlog_days(weeks, expected, expected_total)
    is_awaited = _awaited_days(weeks, expected)
    # A week's cleaned total is that of its good days, divided by the share of a week that those days usually hold.
    is_good = (weeks >= 0) & ~is_backlog & ~is_awaited
    share_seen = (shares * is_good).sum(axis=1)
    cleaned = np.where(is_good, weeks, 0).sum(axis=1) / np.where(share_seen >= _LEAST_SHARE_SEEN, share_seen, np.nan)
    filled = np.where(is_good, weeks, cleaned[:, None] * shares) + shares  # one more case keeps a week from being 0

    is_last_week = (np.arange(len(weeks)) == len(weeks) - 1)[:, None]
    has_awaited_days = is_awaited.any(axis=1)
    reports_resumed = ~is_last_week & (lagged(cleaned, -1) > 0)
    weekday_effect = np.abs(7 * shares - 1).mean(axis=1)
    weekday_noise = 3 / np.sqrt(expected_total[:, 0] + 1)  # about a day's relative Poisson error, √(7 / total)
    has_weekday_pattern = (weekday_effect > _NOTABLE_WEEKDAY_EFFECT + weekday_noise) & (len(weeks) > 4)
    flags = {
        "negative_counts": (weeks < 0).any(axis=1),
        "backlog": is_backlog.any(axis=1),
        "last_incomplete": has_awaited_days & is_last_week,
        "reported_late": (has_awaited_days & reports_resumed) | was_skipped.any(axis=1),
        "weekday_pattern": has_weekday_pattern & is_last_week,
    }
    reported = as_reported.sum(axis=1)
    history = History(np.where(reported < 0, np.nan, reported), cleaned, _within_week_acceleration(filled), flags)
    return _without_misleading_periods(history, check_last=False)


def _robust_weekly_totals(weeks: Floats, shares: Floats) -> Floats:
    """What each week's total would be without any one bad day, as [week, 1, region].

    Each day, divided by its share, estimates the week's total. One backlog cannot move their weighted median.
    """
    is_usable = weeks >= 0
    estimates = np.where(is_usable, weeks / shares, np.inf)
    order = np.argsort(estimates, axis=1)
    cumulative_share = np.take_along_axis(shares * is_usable, order, axis=1).cumsum(axis=1)
    median_rank = (cumulative_share >= cumulative_share[:, -1:] / 2).argmax(axis=1)[:, None]
    median_day = np.take_along_axis(order, median_rank, axis=1)
    median = np.nan_to_num(np.take_along_axis(estimates, median_day, axis=1), posinf=0)
    totals = np.nansum(np.maximum(weeks, 0), axis=1, keepdims=True)
    return np.asarray(np.maximum(median, _SHARE_OF_LAST_WEEK * np.nan_to_num(lagged(totals, 1))))


def _backlog_days(weeks: Floats, expected: Floats, expected_total: Floats) -> Flags:
    poisson_sd = np.sqrt(expected + 1)
    limit = _BACKLOG_MULTIPLE * expected + _BACKLOG_SHARE_OF_WEEK * expected_total + _BACKLOG_DEVIATIONS * poisson_sd
    return np.asarray((weeks > limit) & (expected_total >= _FEWEST_WEEKLY_CASES_FOR_A_BACKLOG))


def _awaited_days(weeks: Floats, expected: Floats) -> Flags:
    """Flag the days that seem not yet reported: those that are far too low, as is every later day of their week."""
    is_low = weeks <= (_AWAITED_SHARE * expected - np.sqrt(expected)).clip(min=0)
    is_low_to_the_end = np.logical_and.accumulate(is_low[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(is_low_to_the_end & (expected >= _FEWEST_CASES_AWAITED))


def _within_week_acceleration(weeks: Floats) -> Floats:
    """The growth per week within each week, less its mean over the four before, which cancels the weekday pattern.

    Growth at the rate r a day moves a week's centre of mass by 4 r days, since 4 is the variance of its seven days. So
    the shift times 7 / 4 is the growth per week.
    """
    centre = (weeks * _DAYS_FROM_MIDWEEK).sum(axis=1) / weeks.sum(axis=1)
    return np.asarray(np.nan_to_num(centre - _mean_of_previous(centre, 4)) * 7 / 4)


def _without_misleading_periods(history: History, check_last: bool) -> History:
    """Blank the periods that would mislead the trend, and flag them for the warnings.

    A zero soon after a sizeable count is a period that was not reported. With `check_last`, a steep drop in the last
    period is an incomplete count, and a steep rise there is a backlog. `of_days` does without that check, since it has
    already checked each day.
    """
    cleaned = history.cleaned.copy()
    last_positive = lagged(carried_on(np.where(cleaned > 0, cleaned, np.nan)), 1)
    had_cases_lately = (lagged(cleaned, 1) > 0) | (lagged(cleaned, 2) > 0)
    is_false_zero = (cleaned == 0) & (last_positive >= _FEWEST_CASES_FOR_A_FALSE_ZERO) & had_cases_lately
    is_shortfall = np.zeros(cleaned.shape, bool)
    is_surplus = np.zeros(cleaned.shape, bool)
    if check_last and len(cleaned) > 5:  # fewer periods give too little to measure the scatter
        is_shortfall[-1], is_surplus[-1] = _last_period_outliers(cleaned)
    # Of the zeros before a region's first case, only the last says anything about its epidemic.
    cases_so_far = np.nan_to_num(cleaned).cumsum(axis=0)
    is_before_epidemic = (lagged(cases_so_far, -1) == 0) & (cases_so_far[-1] > 0)
    cleaned[is_false_zero | is_shortfall | is_surplus | is_before_epidemic] = np.nan

    # An earlier spike is flagged for the warning, but stays in the counts.
    is_spike = cleaned > _BACKLOG_MULTIPLE * np.fmax(lagged(cleaned, 1), lagged(cleaned, -1)) + _SPIKE_MARGIN
    is_spike[-1] = False
    flags = dict(history.anomaly_flags)
    flags["backlog"] = flags.get("backlog", False) | is_spike | is_surplus
    flags["reported_late"] = flags["reported_late"] | (is_false_zero & ~is_shortfall)
    flags["last_incomplete"] = flags.get("last_incomplete", False) | is_shortfall
    has_begun = np.isfinite(lagged(carried_on(history.reported), 1))
    flags["gaps"] = np.isnan(history.reported) & has_begun & ~flags["negative_counts"]
    return History(history.reported, cleaned, history.within_week_acceleration, flags)


def _last_period_outliers(counts: Floats) -> tuple[Flags, Flags]:
    """For each region, whether its last count is far under its trend, and whether it is far over it."""
    growth = np.diff(np.log(counts[-14:] + 0.5), axis=0)  # over 13 periods, with half a case added for zeros
    # For independent noise, a second difference has three times the variance of a first. Poisson noise is added to it.
    second_differences = np.diff(growth[:-1], axis=0)
    growth_sd = np.sqrt(mean_of(*second_differences**2) / 3 + 2 / (counts[-2] + 1))
    is_sizeable = counts[-2] >= _FEWEST_CASES_FOR_A_LAST_OUTLIER

    drop = np.minimum(growth[-2], 0) - growth[-1]  # beyond any fall that was already under way
    is_steep_drop = drop > np.maximum(SHORTFALL_LOG_DROP, SHORTFALL_DEVIATIONS * growth_sd)
    is_shortfall = is_sizeable & is_steep_drop & (counts[-1] < _SHORTFALL_SHARE * counts[-3])
    rise = growth[-1] - np.maximum(growth[-2], 0)
    is_surplus = is_sizeable & (rise > np.maximum(_SURPLUS_LOG_RISE, _SURPLUS_DEVIATIONS * growth_sd))
    return is_shortfall, is_surplus
