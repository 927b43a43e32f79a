"""When a count is, what span it covers, and whether it is new, a running total or current."""

import datetime as dt

import numpy as np
import pytest

from tests.support.uploads import Upload, refused


def timed(header, *cells, **options):
    rows = "".join(f"{cell},{7 + 5 * place % 11}\n" for place, cell in enumerate(cells))
    return Upload(f"{header},cases\n{rows}", **options)


def every(step, count, first=dt.date(2021, 3, 6)):
    return [first + dt.timedelta(step * k) for k in range(count)]


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("week_ending", every(7, 2), {}, ("2021-03-06", "week", "end")),
        ("target_end_date", every(7, 3), {}, ("2021-03-06", "week", "end")),
        ("date", every(7, 3), {"date_is": "end"}, ("2021-03-06", "week", "end")),
        ("date", ["2021-W09", "2021-W10"], {"date_is": "end"}, ("2021-03-07", "week", "end")),
        ("date", ["2021-01-31", "2021-02-28", "2021-03-31"], {}, ("2021-01-31", "month", "end")),
        ("date", every(14, 5), {}, ("2021-03-06", "fortnight", "start")),
        ("date", every(3, 5), {}, ("2021-03-06", "3 days", "start")),
        ("date", every(3, 5), {"period": "day"}, ("2021-03-06", "day", "start")),
        ("datum", [202052, 202053, 202101], {"week_system": "iso"}, ("2020-12-21", "week", "start")),
        ("date", ["2020-12", "2020-13", "2020-14"], {"week_system": "iso"}, ("2020-03-16", "week", "start")),
        ("time", [202011, 202012, 202101], {}, ("2020-11-01", "month", "start")),
        ("date", [202003, 202004], {"time_unit": "week", "week_system": "iso"}, ("2020-01-13", "week", "start")),
        ("time", [1950, 1950.04, 1950.08, 1950.12, 1950.15, 1950.19], {}, ("1950-01-01", "fortnight", "start")),
        ("time", [1950.917, 1951, 1951.083, 1951.167], {}, ("1950-12-01", "month", "start")),
        ("time", ["2020.03", "2020.04"], {"time_unit": "month"}, ("2020-03-01", "month", "start")),
        ("year", [2001, 2002, 2003], {}, ("2001-01-01", "year", "start")),
        ("period", ["2020-Q4", "2021-Q1"], {}, ("2020-10-01", "quarter", "start")),
        ("date", [1614556800000, 1614643200000], {}, ("2021-03-01", "day", "start")),
        ("date", [1614524400, 1614610800], {}, ("2021-03-01", "day", "start")),
        ("år,veckonummer", ["2020,53", "2021,1"], {"week_system": "iso"}, ("2020-12-28", "week", "start")),
        ("Año,Semana epidemiológica", ["2021,1", "2021,2"], {"week_system": "mmwr"}, ("2021-01-03", "week", "start")),
        ("date", ["2021年第9週", "2021年第10週"], {"week_system": "iso"}, ("2021-03-01", "week", "start")),
        ("season,week", ["2019/20,52", "2019/20,1"], {"week_system": "iso"}, ("2019-12-23", "week", "start")),
        ("W/E", every(7, 3), {}, ("2021-03-06", "week", "end")),
        ("year,month,date", ["2021,3,1", "2021,3,2"], {}, ("2021-03-01", "day", "start")),
    ],
)
def test_the_first_date_the_period_and_which_day_of_it(header, cells, options, expected):
    series = timed(header, *cells, **options).series()
    assert (str(series.dates[0]), series.period, series.date_is) == expected
    assert len(series.values) == len(cells)


@pytest.mark.parametrize("cells", [[202003, 202004], ["2020.03", "2020.04"], [7_000_001, 7_000_002]])
def test_numbers_that_could_count_several_things_are_refused(cells):
    assert refused("time,cases\n" + "".join(f"{cell},3\n" for cell in cells))[0] == "/time_unit"


def test_numbered_time_is_in_the_unit_given():
    assert timed("time", 0, 1, 2, time_unit="week").series().time == [0, 7, 14]
    assert timed("time", 1950, 1951, time_unit="day").series().time == [1950, 1951]


def test_a_weekly_date_that_is_no_monday_is_a_guess():
    assert (timed("date", *every(7, 4)).warnings(), timed("date", *every(7, 4), date_is="start").warnings()) == (
        ["date_is_guessed"],
        [],
    )


@pytest.mark.parametrize(
    "weeks",
    [
        ["2004,52", "2005,53", "2005,1"],
        ["2005,51", "2006,52", "2006,1"],
        ["2019,52", "2019,1", "2020,2"],
        ["2005,1", "2005,53", "2004,52"],
    ],
)
def test_a_week_that_is_filed_under_the_other_year(weeks):
    dates = timed("year,week", *weeks, week_system="iso").series().dates
    assert np.diff(dates).tolist() == [dt.timedelta(7)] * 2


def test_rows_of_several_periods_are_never_mixed():
    months = "".join(f"A,2009-0{m}-01,2009-0{m}-{last},{n}\n" for m, last, n in ((1, 31, 5), (2, 28, 9), (3, 31, 4)))
    upload = Upload(
        f"country,start_date,end_date,cases\nA,2009-01-01,2009-12-31,99\n{months}B,2009-01-04,2009-01-10,2\n"
    )
    series = upload.series("cases", "A")
    assert (series.values, series.period, upload.warnings("cases", "A")) == ([5, 9, 4], "month", ["periods_mixed"])
    assert (upload.values("cases", "A", period="year"), upload.series("cases", "B").period) == ([99], "week")
    assert "where=period=month" in upload.refusal()


def test_daily_counts_that_turn_weekly_are_warned_of():
    assert "periods_mixed" in timed("date", *every(1, 20), *every(7, 9, dt.date(2021, 4, 1))).warnings()


@pytest.mark.parametrize(
    "spell",
    [
        lambda day: f"{day:%m-%d-%Y}" if day.day < 13 else f"{day.month}/{day.day}/21",
        lambda day: f"{day:%Y-%d-%m}" if day.day < 13 else f"{day:%d/%m/%Y}",
        lambda day: f"{day:%Y-%m-%d}" if day.day < 13 else f"{day:%d/%m/%Y}",
        lambda day: f"{day:%d/%m/%y}" if day.day < 13 else f"{day:%d/%m/%Y}",
    ],
)
@pytest.mark.parametrize("count", [25, 400])
def test_dates_that_a_spreadsheet_respelt_in_part(spell, count):
    days = [day for day in every(1, count, dt.date(2021, 1, 25)) if day.year == 2021]
    series = timed("date", *map(spell, days)).series()
    assert (series.dates, series.values) == (days, [7 + 5 * place % 11 for place in range(len(days))])


def kind_of(header, values):
    rows = "".join(f"{day},{value}\n" for day, value in zip(every(1, len(values)), values, strict=True))
    upload = Upload(f"date,{header}\n{rows}")
    return upload.series().kind, "kind_guessed" in upload.warnings()


RNG = np.random.default_rng(3)
ADMITTED = RNG.poisson(12 + 8 * np.sin(np.arange(200) / 20))
IN_BED = np.convolve(ADMITTED, np.ones(10, int))[:200]
REVISED = [0, 2, 3, 6, 10, 14, 14, 13, 13, 16, 16, 18, 19, 23, 25, 24, 24, 24, 22, 22, 22]


@pytest.mark.parametrize(
    ("header", "values", "expected"),
    [
        ("cases", REVISED, ("cumulative", True)),
        ("cases", ADMITTED.cumsum(), ("cumulative", False)),
        ("cases", [*ADMITTED[:100].cumsum(), *ADMITTED[100:].cumsum()], ("cumulative", True)),
        ("cases", np.round(10 * 1.13 ** np.arange(30)), ("cumulative", True)),
        ("cases", ADMITTED, ("new", False)),
        ("terapia_intensiva", ADMITTED[:20].cumsum(), ("current", False)),
        ("hospitalized", ADMITTED[:20].cumsum(), ("current", True)),
        ("hospitalized", ADMITTED.cumsum(), ("cumulative", True)),
        ("hospitalized", IN_BED, ("current", False)),
        ("hospitaladmissions", ADMITTED, ("new", False)),
        ("Lothian", IN_BED, ("current", True)),
        ("hosp_cum", IN_BED, ("current", True)),
        ("ILI rate", ADMITTED / 7, ("new", False)),
    ],
)
def test_a_kind_and_whether_it_is_a_close_call(header, values, expected):
    assert kind_of(header, values) == expected


def test_a_kind_can_be_stated_and_a_models_compartments_are_current():
    upload = Upload("time,S,I,R\n0,294,6,0\n0.5,270,15,15\n1,231,25,44\n1.5,200,20,80\n")
    assert (upload.kinds["I"], upload.series("I").period_days) == ("current", 0.5)
    assert (upload.series("R", kind="new").kind, upload.warnings("R", kind="new")) == ("new", [])


@pytest.mark.parametrize(
    ("opening", "rows", "expected"),
    [
        ("date,cases\n", "2020-01-0{} 00:00:00,4{}\n", [41, 42, 43]),
        ("Counts\ndate,cases\n", "2020-01-0{}T08:30:00,4{}\n", [41, 42, 43]),
        ("reported\n", "2020-01-0{} 08:30:00,12{}\n", [1, 1, 1]),
    ],
)
def test_a_count_after_a_timestamp_is_not_a_fraction_of_its_second(opening, rows, expected):
    assert Upload(opening + "".join(rows.format(k, k) for k in (1, 2, 3))).series().values == expected
