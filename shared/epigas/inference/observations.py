"""Turn each observation in a request into a series of counts that can be compared with the model.

A series is either a level or a flow. A level, such as the people in hospital, is read at one time for each count. A
flow, such as new cases, is counted over a period from a start to an end. `FitProblem` calls `prepare_series` for each
observation, which also drops the values that cannot be fitted and warns of them. Times are days from the scenario's
start.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaincinv

from epigas.advice import give_kind, mention, suggest
from epigas.arrays import Flags, Floats, Ints
from epigas.errors import InputError, pointer_to, require_known
from epigas.periods import MONTHS, are_month_ends, days_in, months_later, period_of
from epigas.schema.base import Notice
from epigas.schema.fits import Loss, Observation
from epigas.schema.notices import warning
from epigas.schema.rt import Delay
from epigas.system.observables import observables_of
from epigas.system.system import System

INSTANT = 1e-6  # days: a span this short is taken as zero. It is far more than any rounding error in a time.

# The share of a period by which new cases are read early. It is well within the solver's accuracy, and well beyond the
# slack of a grid of steps.
_READ_EARLY_BY = 1e-7
_ROUNDING = 1e-9  # days by which a forecast's last period may pass its horizon
_MOST_FORECAST_PERIODS = 5000  # chosen by judgement; more would allow longer forecasts, and larger results

# Reports that come sooner than this quantile of their delay were probably of events before day 0. It takes a few of
# them to raise a warning. Both numbers are chosen by judgement, and trade missed mistakes against needless warnings.
_EARLY_QUANTILE = 0.05
_FEWEST_EARLY_REPORTS = 5


@dataclass(frozen=True)
class ObservedSeries:
    """One observed series: the counts to fit, in order of time, and the times or periods that they cover."""

    observation: Observation  # as the request gives it
    loss: Loss  # the distribution of its counts, such as Poisson: the observation's, or else the request's
    groups: tuple[int, ...]  # the indices of the population groups that it adds up
    starts: Floats  # [count]: the start of a flow's period, or the time of a level
    ends: Floats | None  # [count]: the end of a flow's period; None for a level
    values: Floats  # [count]; empty for the periods of a forecast
    period: float | str  # days between counts, or a calendar period such as "month"

    @property
    def is_new_cases(self) -> bool:
        """Whether it is a flow that was given as the count in each period."""
        return self.ends is not None and self.observation.kind != "cumulative"

    @property
    def is_differenced(self) -> bool:
        """Whether it is a flow that was given as a running total, whose rises are the counts."""
        return self.ends is not None and self.observation.kind == "cumulative"

    @property
    def complete_at(self) -> Floats:
        """The time at which each count is complete."""
        return self.starts if self.ends is None else self.ends

    @property
    def end(self) -> float:
        """The time at which its last count is complete."""
        return float(self.complete_at.max())

    @property
    def last_day(self) -> float:
        """The day that dates its last count. A rise in a running total is dated by its end, and others by the start."""
        days = self.complete_at if self.is_differenced else self.starts
        return float(days[-1])

    def loss_pointer(self, index: int) -> str:
        """The JSON pointer to this series' loss in the request, given the `index` of its observation."""
        return f"/observations/{index}/loss" if self.observation.loss else "/loss"

    @property
    def reading_times(self) -> tuple[Floats, Floats | None]:
        """When to read the model for the counts' starts, and for their ends.

        A *move* is an intervention that transfers people at one instant, as an importation does. The model's output
        shows the state after any moves at its time. But a count of new cases covers the moves at the start of its
        period and not those at the end, so it is read just before both.
        """
        if not self.is_new_cases:
            return self.starts, self.ends
        assert self.ends is not None
        lead = _READ_EARLY_BY * (self.ends - self.starts).min()
        return _just_before(self.starts, lead), _just_before(self.ends, lead)

    def grid_reading_times(self, grid: Floats) -> Floats:
        """When to read the model for the grid on which a reporting delay is applied, by the rule of `reading_times`."""
        return grid - _READ_EARLY_BY if self.is_new_cases else grid

    def continued(self, last_day: float, days: float, start_date: datetime.date | None) -> "ObservedSeries":
        """Make the periods of a forecast, which follow this series' last count until `days` after `last_day`."""

        def one_period_after(time: float) -> float:
            return float(_add_periods(np.array([time]), self.period, start_date)[0])

        first_start = self.last_day if self.is_differenced else one_period_after(self.starts[-1])
        edges = [first_start, one_period_after(first_start)]
        while True:
            next_day = edges[-1]
            if self.is_differenced:  # The next count would be dated by its end.
                next_day += edges[-1] - edges[-2]
            if next_day > last_day + days + _ROUNDING:
                break
            edges.append(one_period_after(edges[-1]))
            if len(edges) > _MOST_FORECAST_PERIODS:
                detail = f"This is more than {_MOST_FORECAST_PERIODS:,} of the observations' periods. Shorten it."
                raise InputError("/forecast/days", detail)
        ends = None if self.ends is None else np.array(edges[1:])
        return replace(self, starts=np.array(edges[:-1]), ends=ends, values=np.zeros(0))

    def subset(self, chosen: Ints | Flags) -> "ObservedSeries":
        """The same series with only the chosen counts."""
        ends = None if self.ends is None else self.ends[chosen]
        return replace(self, starts=self.starts[chosen], ends=ends, values=self.values[chosen])


def locate_count(index: int, observed_series: Sequence[ObservedSeries]) -> tuple[int, int]:
    """Turn an index among the counts of all series, end to end, into the series' index and the index within it."""
    first_indices = np.cumsum([0, *(len(series.starts) for series in observed_series)])
    series_index = int(first_indices.searchsorted(index, "right")) - 1
    return series_index, index - int(first_indices[series_index])


@dataclass(frozen=True)
class _Warner:
    """Adds warnings about one observation, or one field of it, to a request's list."""

    index: int
    warnings: list[Notice]

    def __call__(self, code: str, message: str, *field: str, **details: object) -> None:
        pointer = pointer_to("observations", self.index, *field)
        message = f"Observation {self.index}: {message}"
        self.warnings.append(warning(code, message, pointer, observation=self.index, **details))


def prepare_series(
    index: int, observation: Observation, default_loss: Loss, system: System, warnings: list[Notice]
) -> ObservedSeries:
    """Check the observation at this index of the request, and make its series.

    `system` is the scenario with every name resolved. Any warnings are added to `warnings`.
    """
    warn = _Warner(index, warnings)
    _check_against_scenario(observation, system)
    series = _as_given(observation, default_loss, system, warn)
    series = _within_duration(series, system.duration, warn)
    if _is_flow(observation) and observation.kind == "cumulative":
        series = _differenced(series, warn)
    _warn_of_wrong_kind(observation, warn)
    series = _without_negatives(series, warn)
    _warn_of_early_reports(series, warn)
    return series


def _is_flow(observation: Observation) -> bool:
    return observation.series == "incidence" or observation.series.startswith("flow:")


def _check_against_scenario(observation: Observation, system: System) -> None:
    name = observation.series
    require_known("/series", "series", name, observables_of(system).names)
    if observation.group is not None:
        require_known("/group", "group", observation.group, system.population.names)
    if observation.dates is not None and system.start_date is None:
        raise InputError("/dates", "Dates need the scenario to have a start_date. Add one, or give `time`.")
    if observation.delay and not (_is_flow(observation) or name == "cumulative"):
        detail = f"A delay is for a flow or `cumulative`, and {name} is a compartment. Observe the flow into it."
        raise InputError("/delay", detail)


def _as_given(observation: Observation, default_loss: Loss, system: System, warn: _Warner) -> ObservedSeries:
    """Make a series of all the observation's values, in the request's order, with missing ones as NaN."""
    if observation.dates is None:
        times = np.array(observation.time, float)
    else:
        assert system.start_date
        times = np.array([(date - system.start_date).days for date in observation.dates], float)

    period = observation.period or _guess_period(times, system.start_date)
    ends = None
    if _is_flow(observation) and observation.kind != "cumulative":
        times, ends = _period_bounds(times, period, observation.date_is, system.start_date)
        if observation.period is None and period not in (1, 7):  # Daily and weekly counts are too usual to warn of.
            span = f"a {period}" if isinstance(period, str) else f"{period:g} days"
            advice = suggest("period", lead="give")
            message = f"The counts are evenly spaced, so each was taken to cover {span}. If not, {advice}."
            warn("period_guessed", message, "period", period=period, settings=[advice])

    if observation.group is None:
        groups = tuple(range(len(system.population.sizes)))
    else:
        groups = (system.population.names.index(observation.group),)
    values = np.array(observation.values, float)
    return ObservedSeries(observation, observation.loss or default_loss, groups, times, ends, values, period)


def _within_duration(series: ObservedSeries, duration: float, warn: _Warner) -> ObservedSeries:
    """Keep the values that are present and lie within the scenario, and sort them by time."""
    is_inside = (series.starts >= 0) & (series.starts <= duration)
    if not is_inside.all():
        outside = (~is_inside).sum()
        message = f"{outside} values lie before day 0 or after the duration, and were left out."
        warn("outside_window", message, count=outside)
    kept = series.subset(is_inside & ~np.isnan(series.values))
    return kept.subset(np.argsort(kept.starts, kind="stable"))


def _differenced(series: ObservedSeries, warn: _Warner) -> ObservedSeries:
    """Turn a running total into its rises, since the errors of a running total are not independent."""
    times = series.starts
    if len(np.unique(times)) < len(times):
        raise InputError("/values", "Cumulative values cannot share a time. Give one for each.")
    advice = give_kind("new")
    message = f"The values are cumulative, so their rises were fitted. If they are not, {advice}."
    warn("differenced", message, "kind", settings=[advice])
    return replace(series, starts=times[:-1], ends=times[1:], values=np.diff(series.values))


def _warn_of_wrong_kind(observation: Observation, warn: _Warner) -> None:
    """Warn if the kind of the values, such as new cases, is not that of the model's series that they are fitted to."""
    kind, name = observation.kind, observation.series
    if _is_flow(observation):
        is_wrong = kind not in (None, "cumulative", "new")
    elif name == "cumulative":
        is_wrong = kind not in (None, "cumulative")
    else:
        is_wrong = kind == "new"
    if is_wrong:
        message = f"The values look like {kind} counts, but were fitted to {name} as they are."
        warn("kind_mismatch", message, "series", kind=kind, series=name)


def _without_negatives(series: ObservedSeries, warn: _Warner) -> ObservedSeries:
    """Drop negative values, which only least squares can fit, and refuse a series that has nothing left."""
    is_usable = (series.values >= 0) | (series.loss.kind == "squares")
    if not is_usable.all():
        negative_days = series.starts[~is_usable]
        message = f"{len(negative_days)} negative values, from day {negative_days[0]:g}, were left out."
        warn("negative_counts", message, count=len(negative_days), day=negative_days[0])
    if not is_usable.any():
        start_date, duration = mention("start_date"), mention("duration")
        detail = f"No usable value lies between day 0 and the duration. Check {start_date} and {duration}."
        raise InputError("", detail, settings=[start_date, duration])
    return series.subset(is_usable)


def _warn_of_early_reports(series: ObservedSeries, warn: _Warner) -> None:
    delay = series.observation.delay
    if not delay:
        return
    soonest = _soonest_report(delay)
    early_reports = series.values[series.complete_at < soonest].sum()
    if early_reports >= _FEWEST_EARLY_REPORTS:
        message = (
            f"{early_reports:,.0f} people are counted in the first {soonest:.0f} days. With this delay they come "
            "from before day 0, where the model has nobody. Start the scenario earlier."
        )
        warn("delay_before_start", message, "delay", count=early_reports, days=soonest)


def _soonest_report(delay: Delay) -> float:
    """The gamma delay's `_EARLY_QUANTILE`, in days."""
    if min(delay.mean, delay.sd) < INSTANT:
        return delay.mean
    shape = (delay.mean / delay.sd) ** 2
    return float(gammaincinv(shape, _EARLY_QUANTILE) * delay.sd**2 / delay.mean)


def _guess_period(times: Floats, start_date: datetime.date | None) -> float | str:
    """Guess the period that each count covers from the spacing of the times: in days, or as a calendar period."""
    day_zero = start_date.toordinal() if start_date else 0
    are_dates = start_date is not None and _are_whole(times)
    period = period_of(times + day_zero, are_dates)
    gaps = np.diff(np.unique(times))
    if period == "day" and len(gaps) and not (gaps % 7).any():  # It is weekly, with weeks missing.
        return 7.0
    return days_in(period) or period


def _period_bounds(
    times: Floats, period: float | str, date_is: str | None, start_date: datetime.date | None
) -> tuple[Floats, Floats]:
    """Find the start and the end of the period that each count covers.

    With `date_is` "end", a period runs to the end of the day that dates it. If the times or the period are fractions of
    a day, it ends at the time itself.
    """
    if date_is != "end":
        return times, _add_periods(times, period, start_date)
    in_whole_days = _are_whole(times) and (isinstance(period, str) or period >= 1)
    ends = times + 1 if in_whole_days else times
    return _add_periods(ends, period, start_date, count=-1), ends


def _add_periods(times: Floats, period: float | str, start_date: datetime.date | None, count: int = 1) -> Floats:
    """Move each time on by `count` periods. Calendar periods vary in length, so they need the scenario's start date."""
    if not isinstance(period, str):
        return times + count * period
    if start_date is None:
        raise InputError("/period", "Months need the scenario to have a start_date. Add one.")
    ordinals = np.floor(times) + start_date.toordinal()
    # The last day of a month is moved as the first of the next, so that it leads to the last day of another month.
    shift = np.where(are_month_ends(ordinals), 1.0, 0.0)
    return np.asarray(times + months_later(ordinals + shift, count * MONTHS[period]) - shift - ordinals)


def _are_whole(numbers: Floats) -> bool:
    return not (numbers % 1).any()


def _just_before(times: Floats, lead: float) -> Floats:
    """Each time less `lead`, and at least one floating-point number earlier, in case the lead is lost in rounding."""
    return np.minimum(times - lead, np.nextafter(times, -np.inf))
