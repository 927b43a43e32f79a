"""Whether a measure is new in each period, a running total or a current number, from its name and its course."""

from typing import NamedTuple

import polars as pl

from epigas.datasets import words as w
from epigas.datasets.table import UNIT, VALUE
from epigas.schema.base import Notice


class Judged(NamedTuple):
    kind: str
    rival: str | None = None  # what it might be instead, if it is a close call


class _Course(NamedTuple):
    rises: int
    falls: int
    falls_in_a_row: int
    stays: int  # at a value that counts of new cases would hardly repeat
    up: float
    down: float
    bends: float
    level: float

    @property
    def climbs(self) -> bool:
        """Totals are sometimes corrected downwards, but rarely."""
        return self.rises > 0 and self.falls <= 0.1 * self.rises and self.down <= 0.2 * self.up

    @property
    def nearly_climbs(self) -> bool:
        """With many small revisions among pauses, or with a few large ones in a long course."""
        revised = self.down <= 0.25 * self.up and self.falls <= 0.4 * self.rises and self.stays >= self.falls
        reset = self.rises >= 30 and self.falls <= 0.06 * self.rises and self.falls_in_a_row <= self.falls / 3
        return self.rises > 0 and (revised or reset)


def _course(rows: pl.DataFrame) -> _Course:
    values = pl.col(VALUE)
    step = pl.when(pl.col(UNIT).diff() == 0).then(values.diff())
    figures = rows.filter(values.is_finite()).select(
        rises=(step > 0).sum(),
        falls=(step < 0).sum(),
        falls_in_a_row=((step < 0) & (step.shift() < 0)).sum(),
        stays=((step == 0) & (values >= 8)).sum(),
        up=step.clip(lower_bound=0).sum(),
        down=(-step).clip(lower_bound=0).sum(),
        bends=step.diff().abs().sum(),
        level=values.abs().sum(),
    )
    return _Course(*figures.row(0))


def judge_kind(rows: pl.DataFrame, name: str, file: str = "", of_periods: bool = False) -> Judged:
    """`rows` has UNIT and VALUE in order of time. `file` is its name, if that is what says what is counted.

    `of_periods` says that the file speaks of periods, such as numbered weeks, which suggests new counts.
    """
    name, said = w.NEW_PLACES.removed_from(name), w.NEW_PLACES.removed_from(f"{name} {file}")
    course = _course(rows)
    climbs = course.climbs or course.nearly_climbs
    if w.CUMULATIVE.within(said):
        return Judged("cumulative")
    if not course.rises + course.falls or w.names_a_ratio(name):
        return Judged("new" if w.NEW.within(said) else "current")
    if w.NEW.within(name) or (w.NEW.within(said) and not climbs):
        return Judged("new", "cumulative" if course.rises >= 60 and not course.falls else None)
    if w.CURRENT.within(said):
        return (
            Judged("current", "cumulative" if climbs and course.rises >= 30 else None)
            if course.rises < 100 or not climbs
            else Judged("cumulative", "current")
        )
    smooth = course.bends < 0.25 * course.level
    if w.IN_CARE.within(name):
        if climbs:
            return Judged("cumulative", "current") if course.rises >= 30 else Judged("current", "cumulative")
        return Judged("current", None if smooth else "new")
    if climbs and of_periods and course.rises < 20 and not course.stays and not w.SO_FAR.within(said):
        return Judged("new", "cumulative")
    if climbs:
        return Judged("cumulative", None if course.climbs and (course.rises >= 20 or w.SO_FAR.within(said)) else "new")
    if w.SO_FAR.within(name) and course.bends < 0.05 * course.level:
        return Judged("cumulative", "current") if course.down <= 0.2 * course.up else Judged("current")
    return Judged(
        "new", "cumulative" if course.down <= 0.2 * course.up and course.falls <= 0.4 * course.rises else None
    )


def close_call(name: str, judged: Judged) -> Notice:
    words = {"new": "new in each period", "cumulative": "a running total", "current": "a current number"}
    message = f"{name!r} was taken as {words[judged.kind]}, but it may be {words[str(judged.rival)]}."
    return Notice(code="kind_guessed", message=f"{message} If so, give kind={judged.rival}.")


def are_fractions(values: pl.Series, name: str) -> bool:
    """Whether values that no name calls counts are not whole, as rates and shares are not."""
    if w.counts_people(w.INCIDENCE.removed_from(name)):
        return False
    telling = values.filter(values.is_finite() & (values != 0))
    return bool((telling % 1 != 0).sum() > 0.3 * len(telling))
