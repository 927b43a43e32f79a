"""The recent periods of every region, in the form that the forecasters learn from."""

from dataclasses import dataclass, field

import numpy as np

from epigas.arrays import Flags, Floats
from epigas.counts.reporting import catch_ups

_DAYS_FROM_MIDWEEK = np.arange(7.0)[:, None] - 3


@dataclass(frozen=True)
class History:
    """Each array is [period, region], with NaN where a value is not known."""

    reported: Floats  # as published: the target of the forecast
    cleaned: Floats  # without backlogs and late reports: the input to the forecast
    quickening: Floats  # of daily counts: how much faster they grew within the week than within the last few
    mended: dict[str, Flags] = field(default_factory=dict)  # by the code of the warning


def lagged(values: Floats, periods: int) -> Floats:
    """Each row's value from so many periods before; or after, if that is negative."""
    result = np.full(values.shape, np.nan)
    if abs(periods) < len(values):
        result[max(0, periods) : len(values) + min(0, periods)] = values[
            max(0, -periods) : len(values) - max(0, periods)
        ]
    return result


def carried_on(values: Floats) -> Floats:
    """Fill each NaN with the last known value before it."""
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]), axis=0)
    return np.take_along_axis(values, last, axis=0)


def mean_of(*arrays: Floats) -> Floats:
    """The elementwise mean of the arrays, ignoring NaN; NaN where no value is known."""
    counts = np.isfinite(arrays).sum(axis=0)
    return np.asarray(np.nansum(arrays, axis=0) / np.where(counts, counts, np.nan))


def of_periods(values: Floats) -> History:
    reported = np.where(values < 0, np.nan, values)
    cleaned, waited = catch_ups(reported, daily=False)
    mended = {"negative_counts": values < 0, "reported_late": waited}
    return _without_skipped(History(reported, cleaned, np.zeros(values.shape), mended), True)


def in_weeks(days: Floats) -> Floats:
    """[week, weekday, region], with the last week ending on the last day. A weekday that is never given has 0."""
    weeks = np.vstack([np.full((-len(days) % 7, days.shape[1]), np.nan), days]).reshape(-1, 7, days.shape[1])
    given = np.isfinite(weeks)
    running = given.any(axis=1, keepdims=True)
    never = (given.sum(axis=0) <= 0.1 * running.sum(axis=0)) & (running.sum(axis=0) > 2)
    return np.where(never & running & ~given, 0.0, weeks)


def weekday_shares(weeks: Floats) -> Floats:
    """For each week, each weekday's share of the counts in the three weeks before."""
    usual = np.nan_to_num(mean_of(*(lagged(np.maximum(weeks, 0), each) for each in (1, 2, 3))), nan=-1)
    usual = np.where(usual < 0, usual.clip(0).sum(axis=1, keepdims=True) / 7, usual) + 0.3
    return np.asarray(usual / usual.sum(axis=1, keepdims=True))


def of_days(days: Floats) -> History:
    """A weekly history from daily counts[day, region], with backlogs and days not yet reported left out."""
    as_reported = in_weeks(days)
    shared, zeros = catch_ups(as_reported.reshape(-1, days.shape[1]), daily=True)
    weeks, waited = shared.reshape(as_reported.shape), zeros.reshape(as_reported.shape)
    shares, usable = weekday_shares(weeks), weeks >= 0
    # Each day, divided by its share, estimates the week's total. One backlog cannot move their weighted median.
    totals = np.where(usable, weeks / shares, np.inf)
    order = np.argsort(totals, axis=1)
    reached = np.take_along_axis(shares * usable, order, axis=1).cumsum(axis=1)
    middle = np.take_along_axis(order, (reached >= reached[:, -1:] / 2).argmax(axis=1)[:, None], axis=1)
    typical = np.nan_to_num(np.take_along_axis(totals, middle, axis=1), posinf=0)
    base = np.maximum(typical, 0.7 * np.nan_to_num(lagged(np.nansum(np.maximum(weeks, 0), axis=1, keepdims=True), 1)))
    expected = base * shares

    backlog = (weeks > 3 * expected + 0.35 * base + 6 * np.sqrt(expected + 1)) & (base >= 7)
    trailing = np.logical_and.accumulate((weeks <= (0.3 * expected - np.sqrt(expected)).clip(0))[:, ::-1], axis=1)[
        :, ::-1
    ]
    awaited = trailing & (expected >= 8)
    counted = usable & ~backlog & ~awaited
    seen = (shares * counted).sum(axis=1)
    cleaned = np.where(counted, weeks, 0).sum(axis=1) / np.where(seen >= 0.3, seen, np.nan)

    filled = np.where(counted, weeks, cleaned[:, None] * shares) + shares
    centre = (filled * _DAYS_FROM_MIDWEEK).sum(axis=1) / filled.sum(axis=1)
    # Growth at the rate r a day moves a week's centre of mass by 4 r days.
    quickening = np.nan_to_num(centre - mean_of(*(lagged(centre, each) for each in (1, 2, 3, 4)))) * 7 / 4
    reported, last = as_reported.sum(axis=1), (np.arange(len(weeks)) == len(weeks) - 1)[:, None]
    mended = {
        "negative_counts": (weeks < 0).any(axis=1),
        "backlog": backlog.any(axis=1),
        "last_incomplete": awaited.any(axis=1) & last,
        "reported_late": (awaited.any(axis=1) & ~last & (lagged(cleaned, -1) > 0)) | waited.any(axis=1),
        "weekday_pattern": (np.abs(7 * shares - 1).mean(axis=1) > 0.15 + 3 / np.sqrt(base[:, 0] + 1))
        & last
        & (len(weeks) > 4),
    }
    return _without_skipped(History(np.where(reported < 0, np.nan, reported), cleaned, quickening, mended), False)


def _without_skipped(history: History, whole_periods: bool) -> History:
    """Blank the periods that would mislead the trend, and flag them for the warnings.

    A zero soon after a sizeable count is a period that was not reported. With `whole_periods`, a steep drop in the last
    period is an incomplete count, and a steep rise there is a backlog.
    """
    cleaned, mended = history.cleaned.copy(), dict(history.mended)
    before = lagged(carried_on(np.where(cleaned > 0, cleaned, np.nan)), 1)
    skipped = (cleaned == 0) & (before >= 20) & ((lagged(cleaned, 1) > 0) | (lagged(cleaned, 2) > 0))
    short, surplus = np.zeros((2, *cleaned.shape), bool)
    if whole_periods and len(cleaned) > 5:
        steps = np.diff(np.log(cleaned[-14:] + 0.5), axis=0)
        scatter = np.sqrt(mean_of(*np.diff(steps[:-1], axis=0) ** 2) / 3 + 2 / (cleaned[-2] + 1))
        short[-1] = (cleaned[-2] >= 30) & (steps[-1] - np.minimum(steps[-2], 0) < -np.maximum(0.5, 4 * scatter))
        short[-1] &= cleaned[-1] < 0.6 * cleaned[-3]
        surplus[-1] = (cleaned[-2] >= 30) & (steps[-1] - np.maximum(steps[-2], 0) > np.maximum(1.5, 5 * scatter))
    # Of the zeros before a region's first case, only the last says anything about its epidemic.
    cases = np.nan_to_num(cleaned).cumsum(axis=0)
    cleaned[skipped | short | surplus | ((lagged(cases, -1) == 0) & (cases[-1] > 0))] = np.nan
    spike = cleaned > 3 * np.fmax(lagged(cleaned, 1), lagged(cleaned, -1)) + 20
    spike[-1] = False
    mended["backlog"] = mended.get("backlog", False) | spike | surplus
    mended["reported_late"] = mended.get("reported_late", False) | (skipped & ~short)
    mended["last_incomplete"] = mended.get("last_incomplete", False) | short
    mended["gaps"] = (
        np.isnan(history.reported) & np.isfinite(lagged(carried_on(history.reported), 1)) & ~mended["negative_counts"]
    )
    return History(history.reported, cleaned, history.quickening, mended)
