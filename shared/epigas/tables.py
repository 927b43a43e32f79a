"""Results as tidy tables: a row for each observation, a column for each variable."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from functools import singledispatch
from typing import Any

from epigas.schema.base import Result
from epigas.schema.communities import Communities
from epigas.schema.comparison import Comparison, Sweep
from epigas.schema.datasets import Series
from epigas.schema.estimates import CriticalDensity, Rates
from epigas.schema.fits import Fit, FittedCurve, ForecastCurve
from epigas.schema.risk import Risk
from epigas.schema.simulation import Distribution, Ensemble
from epigas.schema.solution import Solution, Timed

Row = dict[str, Any]


@singledispatch
def rows(result: Result) -> Iterator[Row]:
    raise TypeError(f"{type(result).__name__} has no table.")


def _moments(result: Timed | FittedCurve | ForecastCurve) -> list[Row]:
    if result.dates is None:
        return [{"time": time} for time in result.time]
    return [{"time": time, "date": date} for time, date in zip(result.time, result.dates, strict=True)]


def _scopes(series: dict[str, Any], groups: dict[str, Any] | None) -> Iterator[tuple[Row, Any]]:
    """Each series with its labels. Where there are groups, the whole population has an empty group."""
    scopes = {None: series} | {name: group.series for name, group in (groups or {}).items()}
    for group, curves in scopes.items():
        for name, curve in curves.items():
            yield ({"group": group} if groups else {}) | {"series": name}, curve


@rows.register
def _solution(result: Solution) -> Iterator[Row]:
    moments = _moments(result)
    for labels, curve in _scopes(result.series, result.groups):
        for moment, value in zip(moments, curve, strict=True):
            yield {**moment, **labels, "value": value}


@rows.register
def _ensemble(result: Ensemble) -> Iterator[Row]:
    moments = _moments(result)
    for subset, source in (("all", result), ("outbreak", result.outbreak)):
        for labels, band in _scopes(source.series or {}, source.groups):
            for place, moment in enumerate(moments):
                spread = {"mean": band.mean[place], "sd": band.sd[place] if band.sd else None}
                quantiles = {f"q{level}": values[place] for level, values in band.quantiles.items()}
                yield {**moment, "runs": subset, **labels, **spread, **quantiles}


@rows.register
def _risk(result: Risk) -> Iterator[Row]:
    for name in ("r0", "reproduction_number", "extinction_probability", "outbreak_probability"):
        yield {"quantity": name, "further_infections": None, "value": getattr(result, name)}
    if result.final_size:
        yield {"quantity": "final_size_mean", "further_infections": None, "value": result.final_size.mean}
        for count, chance in enumerate(result.final_size.probabilities):
            yield {"quantity": "final_size_probability", "further_infections": count, "value": chance}


@rows.register
def _communities(result: Communities) -> Iterator[Row]:
    for name, ensemble in [(None, result.aggregate), *result.communities.items()]:
        yield from ({"community": name, **row} for row in rows(ensemble))


@rows.register
def _comparison(result: Comparison) -> Iterator[Row]:
    for name, each in [(None, result.baseline), *result.alternatives.items()]:
        yield from ({"scenario": "baseline" if name is None else name, **row} for row in rows(each))


@rows.register
def _sweep(result: Sweep) -> Iterator[Row]:
    for point in result.points:
        row: Row = dict(point.values)
        for name, figure in point.summary:
            if isinstance(figure, Distribution):
                row |= {f"{name}_mean": figure.mean, f"{name}_sd": figure.sd}
                row |= {f"{name}_q{level}": value for level, value in figure.quantiles.items()}
            else:
                row[name] = figure
        if point.outbreak:
            row |= {f"outbreak_probability_{name}": value for name, value in point.outbreak.probability}
        yield row


@rows.register
def _series(result: Series) -> Iterator[Row]:
    name = "time" if result.dates is None else "date"
    moments: Sequence[object] = result.dates or result.time or [None]
    for moment, value in zip(moments, result.values, strict=False):
        yield {name: moment, "region": result.region, "measure": result.measure, "value": value}


@rows.register
def _fit(result: Fit) -> Iterator[Row]:
    for index, fitted in enumerate(result.fitted):
        labels = {"observation": index, "series": fitted.series, "group": fitted.group}
        for moment, observed, value in zip(_moments(fitted), fitted.observed, fitted.fitted, strict=True):
            yield {**labels, **moment, "observed": observed, "fitted": value}
        for ahead in (result.forecast or [])[index : index + 1]:
            for place, moment in enumerate(_moments(ahead)):
                quantiles = {f"q{level}": values[place] for level, values in ahead.quantiles.items()}
                yield {**labels, **moment, "observed": None, "fitted": ahead.estimate[place], **quantiles}


@rows.register
def _rates(result: Rates) -> Iterator[Row]:
    name = "time" if result.dates is None else "date"
    for place, moment in enumerate(result.dates or result.time or []):
        yield {name: moment} | {
            each: getattr(result, each)[place] for each in ("transmission_rate", "recovery_rate", "rt")
        }


@rows.register
def _critical_density(result: CriticalDensity) -> Iterator[Row]:
    return ({"horizon": horizon.horizon, **vars(each)} for horizon in result.horizons for each in horizon.bins)


def columns(table: Iterable[Row]) -> dict[str, list[Any]]:
    """The same table by column. A column that a row lacks is None there."""
    named: dict[str, list[Any]] = {}
    for number, row in enumerate(table):
        if row.keys() != named.keys():
            named |= {name: [None] * number for name in row if name not in named}
        for name, column in named.items():
            column.append(row.get(name))
    return named


def to_csv(table: Iterable[Row]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\r\n")
    named = columns(table)
    writer.writerow(map(_inert, named))
    for row in zip(*named.values(), strict=True):
        writer.writerow([_inert(cell) if type(cell) is str else cell for cell in row])
    return buffer.getvalue()


def _inert(text: str) -> str:
    """Keep a spreadsheet from reading text as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
