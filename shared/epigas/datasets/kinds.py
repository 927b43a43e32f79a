"""Whether a measure is new in each period, a running total or a current number, from its name and its course."""

from typing import NamedTuple

import polars as pl

from epigas.advice import suggest
from epigas.datasets.parsing import words as w
from epigas.datasets.table import UNIT, VALUE
from epigas.schema.base import Notice
from epigas.schema.notices import warning


class Judged(NamedTuple):
    kind: str
    rival: str | None = None  # what it might be instead, if it is a close call


class _Course(NamedTuple):
    """Statistics of the steps from each value to the next, over all of a measure's series."""

    rises: int
    falls: int
    falls_in_a_row: int
    stays: int  # steps of zero, at a value large enough that counts of new cases would hardly repeat it
    up: float  # the sum of the rises
    down: float  # the sum of the falls
    bends: float  # the sum of the absolute second differences
    level: float  # the sum of the absolute values
    judged: int  # whole values that are large enough to show their scatter
    steady: int  # those that lie as near their neighbours' line as 38% of Poisson counts do

    @property
    def climbs(self) -> bool:
        """Whether it rises like a running total, which is sometimes corrected downwards, but rarely."""
        return self.rises > 0 and self.falls <= 0.1 * self.rises and self.down <= 0.2 * self.up

    @property
    def may_climb(self) -> bool:
        """A looser `climbs`, which allows many small revisions among pauses, or a few large ones in a long series."""
        revised = self.down <= 0.25 * self.up and self.falls <= 0.4 * self.rises and self.stays >= self.falls
        reset = self.rises >= 30 and self.falls <= 0.06 * self.rises and self.falls_in_a_row <= self.falls / 3
        return self.climbs or (self.rises > 0 and (revised or reset))

    @property
    def lingers(self) -> bool:
        """Whether it is steadier than chance lets new counts be, as when the same people are counted again."""
        return self.judged >= 60 and self.steady > 0.62 * self.judged

    @property
    def scatters(self) -> bool:
        return self.judged >= 60 and self.steady < 0.42 * self.judged and self.bends > 0.2 * self.level


def _course(rows: pl.DataFrame) -> _Course:
    values = pl.col(VALUE)
    step = pl.when(pl.col(UNIT).diff() == 0).then(values.diff())
    telling = (values >= 10) & (values % 1 == 0) & step.diff().is_not_null()
    figures = rows.filter(values.is_finite()).select(
        rises=(step > 0).sum(),
        falls=(step < 0).sum(),
        falls_in_a_row=((step < 0) & (step.shift() < 0)).sum(),
        stays=((step == 0) & (values >= 8)).sum(),
        up=step.clip(lower_bound=0).sum(),
        down=(-step).clip(lower_bound=0).sum(),
        bends=step.diff().abs().sum(),
        level=values.abs().sum(),
        judged=telling.sum(),
        steady=(telling & (step.diff().abs() < 0.5 * (6 * values).sqrt())).sum(),
    )
    return _Course(*figures.row(0))


def judge_kind(rows: pl.DataFrame, name: str, file: str = "", of_periods: bool = False) -> Judged:
    """Judge whether a measure is new, cumulative or current. `rows` has UNIT and VALUE in order of time.

    `file` is the file's name, given if that is what says what is counted. `of_periods` says that the file speaks of
    periods, such as numbered weeks, which suggests new counts.
    """
    name, said = w.NEW_PLACES.removed_from(name), w.NEW_PLACES.removed_from(f"{name} {file}")
    course = _course(rows)
    if not course.rises + course.falls:
        return Judged("cumulative" if w.CUMULATIVE.within(said) else "new" if w.NEW.within(said) else "current")
    if w.CUMULATIVE.within(said):
        wanders = course.falls > max(20, 0.5 * course.rises) and course.down > 0.5 * course.up
        return Judged("current", "cumulative") if wanders else Judged("cumulative")
    if w.names_a_ratio(name):
        return _of_ratio(said, course)
    if w.NEW.within(name) or w.WINDOW.search(name) or (w.NEW.within(said) and not course.may_climb):
        return Judged("new", "cumulative" if course.rises >= 60 and not course.falls else None)
    if w.CURRENT.within(said) or w.IN_CARE.within(name):
        return _of_census(w.CURRENT.within(said), course)
    return _by_course(said, course, of_periods)


def _of_ratio(said: str, course: _Course) -> Judged:
    """The kind of a ratio. A rate of events per head has the kind of those events, and a share is a current number."""
    if w.NEW.within(said):
        return Judged("new")
    if not w.RATE.within(said) or any(each.within(said) for each in (w.CURRENT, w.IN_CARE, w.NOT_OF_EVENTS)):
        return Judged("current")
    return Judged("cumulative" if course.climbs and course.rises >= 20 else "new")


def _of_census(plainly: bool, course: _Course) -> Judged:
    """The kind of a measure such as people in hospital. `plainly` says that its name calls it a current number.

    Beds in use may only rise at first, but not for long. Some agencies publish all who were ever admitted instead.
    """
    if course.may_climb and course.rises >= (100 if plainly else 30):
        return Judged("cumulative", "current")
    if course.may_climb:
        return Judged("current", "cumulative" if course.rises >= 30 or not plainly else None)
    if plainly or course.lingers:
        return Judged("current")
    return Judged("new", "current") if course.scatters else Judged("current", "new")


def _by_course(said: str, course: _Course, of_periods: bool) -> Judged:
    so_far, few_falls = w.SO_FAR.within(said), course.down <= 0.2 * course.up
    if course.may_climb and of_periods and course.rises < 20 and not course.stays and not so_far:
        return Judged("new", "cumulative")
    if course.may_climb:
        return Judged(
            "cumulative", None if course.climbs and (course.rises >= (20 if course.stays else 60) or so_far) else "new"
        )
    if so_far and course.bends < 0.05 * course.level:
        return Judged("cumulative", "current") if few_falls else Judged("current")
    if course.lingers and not few_falls:
        events = w.CASES.within(said) or w.DEATHS.within(said)
        return Judged("new", "current") if events and not so_far else Judged("current", "new")
    return Judged("new", "cumulative" if few_falls and course.falls <= 0.4 * course.rises else None)


def close_call(name: str, judged: Judged) -> Notice:
    words = {"new": "new in each period", "cumulative": "a running total", "current": "a current number"}
    message = f"{name!r} was taken as {words[judged.kind]}, but it may be {words[str(judged.rival)]}."
    advice = suggest("kind", judged.rival, lead="give")
    details = {"column": name, "kind": judged.kind, "rival": judged.rival}
    return warning("kind_guessed", f"{message} If so, {advice}.", "/kind", **details, settings=[advice])


def are_fractions(values: pl.Series, name: str) -> bool:
    """Whether values that no name calls counts are not whole, as rates and shares are not."""
    if w.counts_people(w.INCIDENCE.removed_from(name)):
        return False
    telling = values.filter(values.is_finite() & (values != 0))
    return bool((telling % 1 != 0).sum() > 0.3 * len(telling))
