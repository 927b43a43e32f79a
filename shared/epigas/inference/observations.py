"""Each observed series, as counts to compare with the model at certain times or over certain spans."""

import calendar
import datetime
from dataclasses import dataclass, replace

import numpy as np

from epigas.errors import InputError, require
from epigas.kernels.jit import Floats
from epigas.schema.base import Notice
from epigas.schema.fits import Loss, Observation
from epigas.system.observables import observables_of
from epigas.system.system import System

_LEAD = 1e-7  # of a period: well within the solver's accuracy, and well beyond the slack of a grid of steps


@dataclass(frozen=True)
class Target:
    given: Observation
    loss: Loss
    groups: tuple[int, ...]
    starts: Floats
    ends: Floats | None  # for a flow; None for a level
    values: Floats

    @property
    def moments(self) -> tuple[Floats, Floats | None]:
        """When to read the model, at the starts and at the ends.

        An output shows the state after the moves of its time. But a count of new cases covers the period that
        begins on its day, with the moves at its start and without those at its end, so it is read just before both.
        """
        if self.ends is None or self.given.kind == "cumulative":
            return self.starts, self.ends
        lead = _LEAD * (self.ends - self.starts).min()
        starts, ends = (np.minimum(each - lead, np.nextafter(each, -np.inf)) for each in (self.starts, self.ends))
        return starts, ends

    def ahead(self, last: float, days: float, start_date: datetime.date | None) -> "Target":
        """The same series in its own rhythm, from its last observation until `days` after day `last`."""
        period = self.given.period or _usual_gap(self.starts)
        starts = [float(self.starts[-1])]
        while len(starts) == 1 or _period_end(starts[-1], period, start_date) <= last + days + 1e-9:
            starts.append(_period_end(starts[-1], period, start_date))
            if len(starts) > 5000:
                raise InputError("/forecast/days", "This is more than 5,000 of the observations' periods. Shorten it.")
        ends = None if self.ends is None else np.array([_period_end(each, period, start_date) for each in starts[1:]])
        return replace(self, starts=np.array(starts[1:]), ends=ends, values=np.zeros(0))


def _usual_gap(times: Floats) -> float:
    gaps = np.diff(np.unique(times))
    return 7.0 if len(gaps) and not (gaps % 7).any() else 1.0


def _period_end(start: float, period: float | str, start_date: datetime.date | None) -> float:
    if not isinstance(period, str):
        return start + period
    if start_date is None:
        raise InputError("/period", "Months need the scenario to have a start_date. Add one.")
    day = start_date + datetime.timedelta(start)
    return start + calendar.monthrange(day.year, day.month)[1]


def make_target(index: int, given: Observation, loss: Loss, system: System, warnings: list[Notice]) -> Target:
    def warn(code: str, message: str) -> None:
        warnings.append(Notice(code=code, message=f"Observation {index}: {message}"))

    require("/series", "series", given.series, observables_of(system).names)
    names = system.population.names
    if given.group is not None:
        require("/group", "group", given.group, names)
    if given.dates is not None and system.start_date is None:
        raise InputError("/dates", "Dates need the scenario to have a start_date. Add one, or give `time`.")
    origin = system.start_date or datetime.date.min
    times = np.array(given.time if given.dates is None else [(day - origin).days for day in given.dates], float)
    values = np.array(given.values, float)
    inside = (times >= 0) & (times <= system.duration)
    if not inside.all():
        warn("outside_window", f"{(~inside).sum()} values lie before day 0 or after the duration, and were left out.")
    period = given.period or _usual_gap(times)
    order = np.flatnonzero(inside & ~np.isnan(values))
    order = order[np.argsort(times[order], kind="stable")]
    times, values, ends = times[order], values[order], None

    flow = given.series == "incidence" or given.series.startswith("flow:")
    if flow and given.kind == "cumulative":
        if len(np.unique(times)) < len(times):
            raise InputError("/values", "Cumulative values cannot share a time. Give one for each.")
        times, ends, values = times[:-1], times[1:], np.diff(values)
        warn(
            "differenced", 'The values are cumulative, so their rises were fitted. If they are not, give "kind": "new".'
        )
    elif flow:
        ends = np.array([_period_end(time, period, system.start_date) for time in times.tolist()])
    expected = "new" if flow else "cumulative" if given.series == "cumulative" else None
    if given.kind not in (None, "cumulative", expected) and (expected or given.kind == "new"):
        warn(
            "kind_mismatch", f"The values look like {given.kind} counts, but were fitted to {given.series} as they are."
        )

    loss = given.loss or loss
    usable = (values >= 0) | (loss.kind == "squares")
    if not usable.all():
        warn("negative_counts", f"{(~usable).sum()} negative values, from day {times[~usable][0]:g}, were left out.")
    if not usable.any():
        raise InputError("", "No usable value lies between day 0 and the duration. Check start_date and duration.")
    groups = tuple(range(len(system.population.sizes))) if given.group is None else (names.index(given.group),)
    return Target(given, loss, groups, times[usable], None if ends is None else ends[usable], values[usable])
