"""Each observed series, as counts to compare with the model at certain times or over certain spans."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaincinv

from epigas.advice import give_kind, mention, suggest
from epigas.arrays import Floats
from epigas.errors import InputError, pointer_to, require_known
from epigas.periods import MONTHS, are_month_ends, days_in, months_later, period_of
from epigas.schema.base import Notice
from epigas.schema.fits import Loss, Observation
from epigas.schema.notices import warning
from epigas.schema.rt import Delay
from epigas.system.observables import observables_of
from epigas.system.system import System

_LEAD = 1e-7  # of a period: well within the solver's accuracy, and well beyond the slack of a grid of steps


@dataclass(frozen=True)
class Target:
    """One observed series, as the counts to fit and the times or spans that they cover."""

    given: Observation
    loss: Loss
    groups: tuple[int, ...]
    starts: Floats
    ends: Floats | None  # for a flow; None for a level
    values: Floats
    period: float | str

    @property
    def is_new(self) -> bool:
        """Whether it was given as counts of new cases."""
        return self.ends is not None and self.given.kind != "cumulative"

    def loss_pointer(self, index: int) -> str:
        """Where the request gives its loss, if it is the observation at this index."""
        return f"/observations/{index}/loss" if self.given.loss else "/loss"

    def on_grid(self, grid: Floats) -> Floats:
        """When to read the model for a delay, by the same rule as `moments`."""
        return grid - _LEAD * self.is_new

    @property
    def moments(self) -> tuple[Floats, Floats | None]:
        """When to read the model, at the starts and at the ends.

        An output shows the state after the moves of its time. But a count of new cases covers the period that
        begins on its day, with the moves at its start and without those at its end, so it is read just before both.
        """
        if not self.is_new:
            return self.starts, self.ends
        assert self.ends is not None
        lead = _LEAD * (self.ends - self.starts).min()
        starts, ends = (np.minimum(each - lead, np.nextafter(each, -np.inf)) for each in (self.starts, self.ends))
        return starts, ends

    def ahead(self, last: float, days: float, start_date: datetime.date | None) -> "Target":
        """The series continued at its own period, from its last observation until `days` after day `last`."""
        differenced = self.ends is not None and self.given.kind == "cumulative"
        first = self.latest if differenced else float(_later(self.starts[-1:], self.period, start_date)[0])
        edges = [first, float(_later(np.array([first]), self.period, start_date)[0])]
        while edges[-1] + differenced * (edges[-1] - edges[-2]) <= last + days + 1e-9:
            edges.append(float(_later(np.array(edges[-1:]), self.period, start_date)[0]))
            if len(edges) > 5000:
                raise InputError("/forecast/days", "This is more than 5,000 of the observations' periods. Shorten it.")
        ends = None if self.ends is None else np.array(edges[1:])
        return replace(self, starts=np.array(edges[:-1]), ends=ends, values=np.zeros(0))

    @property
    def complete_at(self) -> Floats:
        """The time at which each count is complete."""
        return self.starts if self.ends is None else self.ends

    @property
    def end(self) -> float:
        """The time at which its last count is complete."""
        return float(self.complete_at.max())

    @property
    def latest(self) -> float:
        """The day of its last observation."""
        return float((self.ends if self.ends is not None and self.given.kind == "cumulative" else self.starts)[-1])


def place_among(point: int, targets: Sequence[Target]) -> tuple[int, int]:
    """Turn an index among all targets' points into the index of the target, and the index within it."""
    firsts = np.cumsum([0, *(len(each.starts) for each in targets)])
    index = int(firsts.searchsorted(point, "right")) - 1
    return index, point - int(firsts[index])


def _soonest(delay: Delay) -> float:
    """The time within which one report in twenty comes."""
    if min(delay.mean, delay.sd) < 1e-6:
        return delay.mean
    return float(gammaincinv((delay.mean / delay.sd) ** 2, 0.05) * delay.sd**2 / delay.mean)


def _usual_period(times: Floats, start_date: datetime.date | None) -> float | str:
    gaps = np.diff(np.unique(times))
    period = period_of(
        times + (start_date.toordinal() if start_date else 0), bool(start_date) and not (times % 1).any()
    )
    return 7.0 if period == "day" and len(gaps) and not (gaps % 7).any() else days_in(period) or period


def _later(times: Floats, period: float | str, start_date: datetime.date | None, count: int = 1) -> Floats:
    if not isinstance(period, str):
        return times + count * period
    if start_date is None:
        raise InputError("/period", "Months need the scenario to have a start_date. Add one.")
    days = np.floor(times) + start_date.toordinal()
    shift = 1.0 * are_month_ends(days)  # so that the last day of one month leads to the last of the next
    return np.asarray(times + months_later(days + shift, count * MONTHS[period]) - shift - days)


def _spans(
    times: Floats, period: float | str, date_is: str | None, start_date: datetime.date | None
) -> tuple[Floats, Floats]:
    """The start and the end of the period that each count covers.

    With `date_is` "end", a period runs to the end of the day that dates it. If the times or the period are fractions of
    a day, it ends at the time itself.
    """
    if date_is != "end":
        return times, _later(times, period, start_date)
    ends = times + (not (times % 1).any() and (isinstance(period, str) or period >= 1))
    return _later(ends, period, start_date, -1), ends


def make_target(index: int, given: Observation, loss: Loss, system: System, warnings: list[Notice]) -> Target:
    def warn(code: str, message: str, *field: str, **details: object) -> None:
        """Warn about this observation, or one field of it."""
        pointer = pointer_to("observations", index, *field)
        warnings.append(warning(code, f"Observation {index}: {message}", pointer, observation=index, **details))

    require_known("/series", "series", given.series, observables_of(system).names)
    names = system.population.names
    if given.group is not None:
        require_known("/group", "group", given.group, names)
    if given.dates is not None and system.start_date is None:
        raise InputError("/dates", "Dates need the scenario to have a start_date. Add one, or give `time`.")
    origin = system.start_date or datetime.date.min
    times = np.array(given.time if given.dates is None else [(day - origin).days for day in given.dates], float)
    values = np.array(given.values, float)
    flow = given.series == "incidence" or given.series.startswith("flow:")
    if given.delay and not (flow or given.series == "cumulative"):
        detail = (
            f"A delay is for a flow or `cumulative`, and {given.series} is a compartment. Observe the flow into it."
        )
        raise InputError("/delay", detail)
    period, ends = given.period or _usual_period(times, system.start_date), None
    if flow and given.kind != "cumulative":
        times, ends = _spans(times, period, given.date_is, system.start_date)
        if given.period is None and period not in (1, 7):
            span = f"a {period}" if isinstance(period, str) else f"{period:g} days"
            advice = suggest("period", lead="give")
            message = f"The counts are evenly spaced, so each was taken to cover {span}. If not, {advice}."
            warn("period_guessed", message, "period", period=period, settings=[advice])
    inside = (times >= 0) & (times <= system.duration)
    if not inside.all():
        outside = (~inside).sum()
        message = f"{outside} values lie before day 0 or after the duration, and were left out."
        warn("outside_window", message, count=outside)
    order = np.flatnonzero(inside & ~np.isnan(values))
    order = order[np.argsort(times[order], kind="stable")]
    times, values, ends = times[order], values[order], None if ends is None else ends[order]

    if flow and given.kind == "cumulative":
        if len(np.unique(times)) < len(times):
            raise InputError("/values", "Cumulative values cannot share a time. Give one for each.")
        times, ends, values = times[:-1], times[1:], np.diff(values)
        advice = give_kind("new")
        message = f"The values are cumulative, so their rises were fitted. If they are not, {advice}."
        warn("differenced", message, "kind", settings=[advice])
    expected = "new" if flow else "cumulative" if given.series == "cumulative" else None
    if given.kind not in (None, "cumulative", expected) and (expected or given.kind == "new"):
        message = f"The values look like {given.kind} counts, but were fitted to {given.series} as they are."
        warn("kind_mismatch", message, "series", kind=given.kind, series=given.series)

    loss = given.loss or loss
    usable = (values >= 0) | (loss.kind == "squares")
    if not usable.all():
        negatives, first_day = (~usable).sum(), times[~usable][0]
        message = f"{negatives} negative values, from day {first_day:g}, were left out."
        warn("negative_counts", message, count=negatives, day=first_day)
    if not usable.any():
        start_date, duration = mention("start_date"), mention("duration")
        detail = f"No usable value lies between day 0 and the duration. Check {start_date} and {duration}."
        raise InputError("", detail, settings=[start_date, duration])
    if (
        given.delay
        and (early := values[usable & ((times if ends is None else ends) < _soonest(given.delay))].sum()) >= 5
    ):
        warn(
            "delay_before_start",
            f"{early:,.0f} people are counted in the first {_soonest(given.delay):.0f} days. With this delay they come "
            "from before day 0, where the model has nobody. Start the scenario earlier.",
            "delay",
            count=early,
            days=_soonest(given.delay),
        )
    groups = tuple(range(len(system.population.sizes))) if given.group is None else (names.index(given.group),)
    return Target(given, loss, groups, times[usable], None if ends is None else ends[usable], values[usable], period)
