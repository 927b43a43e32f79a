"""A file with a column for each place, turned so that those places are its regions."""

import polars as pl

from epigas.datasets.layout.tidy import COUNT, Stated, Tidy
from epigas.datasets.parsing import words as w
from epigas.datasets.parsing.places import are_places, peers

_PLACE = "place"
_LEAST_PLACES = 3


def with_places_down(tidy: Tidy) -> Tidy | None:
    """The table unpivoted so that its columns become regions, or None unless the headers are plainly places.

    The original table is kept too, with those columns as its measures.
    """
    others = (w.CURRENT, w.IN_CARE, w.CUMULATIVE, w.RATIO)
    known = peers(tidy.measures.values())
    places = {
        column: name
        for column, name in tidy.measures.items()
        if name in known
        or w.TOTAL.names(name)
        or not (w.counts_people(w.NEW_PLACES.removed_from(name)) or any(each.within(name) for each in others))
    }
    taken = {*tidy.labels.values(), *tidy.remarks.values(), *tidy.measures.values()} & {_PLACE, COUNT}
    if taken or len(places) < max(_LEAST_PLACES, 0.9 * len(tidy.measures)) or not are_places(places.values()):
        return None
    kept = [each for each in tidy.frame.columns if each not in tidy.measures]
    frame = tidy.frame.unpivot(list(places), index=kept, variable_name=_PLACE, value_name=COUNT)
    frame = frame.with_columns(pl.col(_PLACE).replace(places).cast(pl.Categorical))
    report = tidy.report.for_part("")
    report.bearing = [(column and COUNT, notice) for column, notice in report.bearing]
    stated = Stated(_PLACE, tidy.stated.version, {_PLACE, *tidy.stated.labels}, set())
    labels = {_PLACE: _PLACE, **tidy.labels}
    return Tidy(
        frame, labels, {COUNT: COUNT}, tidy.calendar, tidy.date_is, stated, report, dict(tidy.remarks), tidy.dates
    )
