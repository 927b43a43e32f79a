"""Rt from counts, answered at once."""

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

_LONGEST_PERIOD, _MOST_DAYS = 14, 20_000
_TYPICAL_SECONDS = 0.3


def plan_rt(request: RtRequest, datasets: Datasets) -> DirectCalculation:
    return DirectCalculation(_TYPICAL_SECONDS, partial(estimate_rt, request, datasets))


def estimate_rt(request: RtRequest, datasets: Datasets) -> Rt:
    panel, published = read_panel(request, datasets, [request.region or TOTAL], others=False)
    length, values, pointer = _length(panel, request), panel.values[:, 0], counts_pointer(request)
    if np.count_nonzero(values >= 0) < 3:
        raise InputError(pointer, "Rt needs counts for at least three periods. Give more.")
    weights, delay, warnings = daily_weights(request.generation_time), request.delay, list(panel.warnings)
    grain = float(value_per_case(panel.values)[0])
    repaired = repair(values / grain, length == 1)
    if np.isnan(repaired.counts).all():
        raise InputError(pointer, "No count is left once corrections and backlogs are set aside. Give more.")
    moments = panel.days.searchsorted(published) * length + (delay.mean if delay else 0)
    if isinstance(request.method, Cori):
        counts = values if length == 1 else _spread(values, repaired, length)
        estimates = cori(counts.clip(0), weights, request.method.window).at(np.round(moments) + length - 1)
        warnings += _cori_warnings(values, length, grain, pointer)
    else:
        smoothed = smooth(repaired.counts, repaired.factors, length)
        estimates = from_smoothed(smoothed, length, weights, delay.sd if delay else 0).at(moments + (length - 1) / 2)
        warnings += _smooth_warnings(panel, repaired, pointer)
    if panel.kind == "current":
        message = "The values are current numbers, which rise and fall later and more slowly than new cases do."
        advice = give_kind("new")
        warnings.append(warning("kind_current", f"{message} If they are new, {advice}.", "/kind", settings=[advice]))
    if np.isnan(estimates["mean"][-1 - int((delay.mean if delay else 0) / length + 0.999) :]).all():
        message = "There are too few cases, or too few periods, to say what Rt is at the end."
        warnings.append(warning("few_cases", message, pointer))
    growth = estimates["growth_rate"]
    estimates["doubling_time"] = np.log(2) / np.where(growth > 1e-6, growth, np.nan)
    return Rt(
        dates=as_dates(published) if panel.calendar else None,
        time=None if panel.calendar else published.tolist(),
        **{name: or_null(each.tolist()) for name, each in estimates.items()},
        warnings=warnings,
    )


def _length(panel: Panel, request: RtRequest) -> int:
    length, pointer = days_in(panel.period), "/dataset" if request.dataset else "/dates"
    if length is None or length % 1 or length > _LONGEST_PERIOD:
        raise InputError(pointer, f"These counts are by {panel.period}. Rt needs them by day, week or fortnight.")
    if length * len(panel.days) > _MOST_DAYS:
        raise InputError(pointer, f"These counts span over {_MOST_DAYS:,} days. Give a part of them.")
    return int(length)


def _spread(values: Floats, repaired: Repaired, length: int) -> Floats:
    """Each period's count, shared among its days as the smooth curve is."""
    shares = np.exp(daily_logs(smooth(repaired.counts, repaired.factors, length).mode, length)).reshape(-1, length)
    return np.asarray((values[:, None] * shares / shares.sum(axis=1, keepdims=True)).ravel())


def _cori_warnings(values: Floats, length: int, grain: float, pointer: str) -> list[Notice]:
    warnings = []
    if negatives := (values < 0).sum():
        warnings.append(warning("negative_counts", "Negative counts were taken as 0.", pointer, count=negatives))
    if gaps := np.isnan(values[1:]).sum():
        message = "Windows that lack a count are null. Later ones bridge the gap."
        warnings.append(warning("gaps", message, pointer, count=gaps))
    if length > 1:
        message = "Each count was shared among its days along a smooth curve."
        warnings.append(warning("spread_over_days", message, "/method", days=length))
    if grain != 1:
        message = "The values are not whole, but cori takes them as counts, so its limits mean little."
        warnings.append(warning("not_counts", message, "/method"))
    return warnings


def _smooth_warnings(panel: Panel, repaired: Repaired, pointer: str) -> list[Notice]:
    missing = np.isnan(panel.values[:, 0])
    places = {
        "negative_counts": repaired.negative,
        "reported_late": repaired.late,
        "backlog": repaired.backlogs,
        "last_incomplete": repaired.incomplete,
        "gaps": np.flatnonzero(missing & ((~missing).cumsum() > 0)).tolist(),
        "days_unreported": repaired.unreported,
        "weekday_pattern": np.flatnonzero((repaired.factors < 0.9) & np.isfinite(repaired.counts))[-1:].tolist(),
    }
    return repair_notices({code: [("", index) for index in own] for code, own in places.items()}, panel, pointer)
