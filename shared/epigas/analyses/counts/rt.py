"""The answer to `POST /v1/rt`: the reproduction number over time, from reported counts and no model of transmission.

Both methods rest on the renewal equation, in `surveillance/rt`. `cori` is that of EpiEstim (Cori and others, 2013),
which pools the counts over a sliding window. The other first repairs reporting artefacts, such as backlogs and weekday
effects, and then fits a smooth curve of incidence. This file reads the counts, calls the method, and gives warnings.
Each warning or error has a *pointer*, such as "/dataset", to the field of the request that it concerns.

A *period* is the day, week or fortnight that one count covers. A *panel* holds counts on an even grid of periods.
"""

from functools import partial

import numpy as np

from epigas.advice import give_kind
from epigas.analyses.analysis import Datasets, DirectCalculation
from epigas.arrays import Floats
from epigas.counts.notices import repair_notices
from epigas.counts.panel import Panel, as_dates, value_per_case
from epigas.counts.reporting import Repaired, repair
from epigas.counts.sources import counts_pointer, read_panel
from epigas.datasets.query.series import TOTAL, or_null
from epigas.errors import InputError
from epigas.periods import days_in
from epigas.schema.base import Notice
from epigas.schema.notices import warning
from epigas.schema.rt import Cori, Rt, RtRequest
from epigas.surveillance.rt.generation import daily_weights
from epigas.surveillance.rt.renewal import cori, daily_logs, from_smoothed
from epigas.surveillance.rt.smoother import smooth

# These are chosen by judgement.
_LONGEST_PERIOD_DAYS = 14  # a longer period would hide several generations of most infections
_MOST_DAYS = 20_000  # bounds the work of a request that is answered at once
_FEWEST_COUNTS = 3  # a request with fewer is refused
_LEAST_GROWTH_RATE = 1e-6  # per day; slower growth has no doubling time worth giving
_NOTABLE_WEEKDAY_FACTOR = 0.9  # a weekday with less than this share of the usual count shows a weekly pattern
_TYPICAL_SECONDS = 0.3  # the estimated work, which only keeps these requests from holding up quicker ones

_ALMOST_ONE = 0.999  # added before truncating, it rounds up all but a rounding error


def plan_rt(request: RtRequest, datasets: Datasets) -> DirectCalculation:
    return DirectCalculation(_TYPICAL_SECONDS, partial(estimate_rt, request, datasets))


def estimate_rt(request: RtRequest, datasets: Datasets) -> Rt:
    """Estimate Rt, the growth rate and the doubling time for each date on which a count was published."""
    panel, published_days = read_panel(request, datasets, [request.region or TOTAL], others=False)
    period_days = _checked_period_days(panel, request)
    values = panel.values[:, 0]  # of the only region, with NaN where a count is missing
    pointer = counts_pointer(request)
    if np.count_nonzero(values >= 0) < _FEWEST_COUNTS:
        raise InputError(pointer, "Rt needs counts for at least three periods. Give more.")
    generation_weights = daily_weights(request.generation_time)

    # The values may be rates, such as cases per 100,000. The smoother takes them as rough counts, whose noise can be
    # gauged. Cori's method takes the values as they are, and uses the repairs only to spread weeks over their days.
    case_value = float(value_per_case(panel.values)[0])
    repaired = repair(values / case_value, daily=period_days == 1)
    if np.isnan(repaired.counts).all():
        raise InputError(pointer, "No count is left once corrections and backlogs are set aside. Give more.")

    # The infections of a date are reported after a delay, so its Rt is read from the counts that much later.
    mean_delay = request.delay.mean if request.delay else 0
    delay_sd = request.delay.sd if request.delay else 0
    published_periods = panel.days.searchsorted(published_days)  # the panel also has the periods that lack a report
    period_starts = published_periods * period_days + mean_delay  # in days from the start of the first period
    warnings = list(panel.warnings)
    if isinstance(request.method, Cori):
        daily_counts = values if period_days == 1 else _spread_over_days(values, repaired, period_days)
        daily_estimates = cori(daily_counts.clip(min=0), generation_weights, request.method.window)
        estimates = daily_estimates.at(np.round(period_starts) + period_days - 1)  # each period's last day
        warnings += _cori_warnings(values, period_days, case_value, pointer)
    else:
        smoothed = smooth(repaired.counts, repaired.factors, period_days)
        daily_estimates = from_smoothed(smoothed, period_days, generation_weights, delay_sd)
        estimates = daily_estimates.at(period_starts + (period_days - 1) / 2)  # each period's middle
        warnings += _repair_warnings(panel, repaired, pointer)
    warnings += _prevalence_warnings(panel)
    warnings += _no_recent_estimate_warnings(estimates["mean"], mean_delay / period_days, pointer)

    growth_rates = estimates["growth_rate"]
    estimates["doubling_time"] = np.log(2) / np.where(growth_rates > _LEAST_GROWTH_RATE, growth_rates, np.nan)
    return Rt(
        dates=as_dates(published_days) if panel.calendar else None,
        time=None if panel.calendar else published_days.tolist(),
        **{name: or_null(series.tolist()) for name, series in estimates.items()},
        warnings=warnings,
    )


def _checked_period_days(panel: Panel, request: RtRequest) -> int:
    """The days that each count covers. Periods that are long or uneven are refused, and so are too many of them."""
    period_days = days_in(panel.period)
    pointer = "/dataset" if request.dataset else "/dates"
    if period_days is None or period_days % 1 or period_days > _LONGEST_PERIOD_DAYS:
        raise InputError(pointer, f"These counts are by {panel.period}. Rt needs them by day, week or fortnight.")
    if period_days * len(panel.days) > _MOST_DAYS:
        raise InputError(pointer, f"These counts span over {_MOST_DAYS:,} days. Give a part of them.")
    return int(period_days)


def _spread_over_days(values: Floats, repaired: Repaired, period_days: int) -> Floats:
    """Share each period's count among its days in proportion to a smooth curve, since Cori's method needs days."""
    smoothed = smooth(repaired.counts, repaired.factors, period_days)
    curve = np.exp(daily_logs(smoothed.mode, period_days)).reshape(-1, period_days)  # [period, day]
    daily_counts = values[:, None] * curve / curve.sum(axis=1, keepdims=True)
    return np.asarray(daily_counts.ravel())


def _cori_warnings(values: Floats, period_days: int, case_value: float, pointer: str) -> list[Notice]:
    """Say how the values were made to suit Cori's method, which needs a whole count for every day."""
    warnings = []
    negative_counts = (values < 0).sum()
    if negative_counts:
        warnings.append(warning("negative_counts", "Negative counts were taken as 0.", pointer, count=negative_counts))
    gaps = np.isnan(values[1:]).sum()  # the first is always missing where running totals were differenced
    if gaps:
        message = "Windows that lack a count are null. Later ones bridge the gap."
        warnings.append(warning("gaps", message, pointer, count=gaps))
    if period_days > 1:
        message = "Each count was shared among its days along a smooth curve."
        warnings.append(warning("spread_over_days", message, "/method", days=period_days))
    values_are_rates = case_value != 1
    if values_are_rates:
        message = "The values are not whole, but cori takes them as counts, so its limits mean little."
        warnings.append(warning("not_counts", message, "/method"))
    return warnings


def _repair_warnings(panel: Panel, repaired: Repaired, pointer: str) -> list[Notice]:
    """Say which reporting artefacts were repaired before smoothing."""
    is_missing = np.isnan(panel.values[:, 0])
    has_begun = (~is_missing).cumsum() > 0
    is_low_weekday = (repaired.factors < _NOTABLE_WEEKDAY_FACTOR) & np.isfinite(repaired.counts)
    periods_by_code = {
        "negative_counts": repaired.negative,
        "reported_late": repaired.late,
        "backlog": repaired.backlogs,
        "last_incomplete": repaired.incomplete,
        "gaps": np.flatnonzero(is_missing & has_begun).tolist(),
        "days_unreported": repaired.unreported,
        "weekday_pattern": np.flatnonzero(is_low_weekday)[-1:].tolist(),  # only the latest, since it recurs weekly
    }
    region = ""  # there is only one, so the warnings do not name it
    repairs = {}
    for code, periods in periods_by_code.items():
        repairs[code] = [(region, period) for period in periods]
    return repair_notices(repairs, panel, pointer)


def _prevalence_warnings(panel: Panel) -> list[Notice]:
    """Warn if the values are current numbers, such as beds occupied, since the renewal equation is about incidence."""
    if panel.kind != "current":
        return []
    message = "The values are current numbers, which rise and fall later and more slowly than new cases do."
    advice = give_kind("new")
    return [warning("kind_current", f"{message} If they are new, {advice}.", "/kind", settings=[advice])]


def _no_recent_estimate_warnings(rt: Floats, delay_in_periods: float, pointer: str) -> list[Notice]:
    """Warn if Rt is missing at the end for longer than the delay in reporting explains."""
    unreported_periods = int(delay_in_periods + _ALMOST_ONE)
    if not np.isnan(rt[-1 - unreported_periods :]).all():
        return []
    message = "There are too few cases, or too few periods, to say what Rt is at the end."
    return [warning("few_cases", message, pointer)]
