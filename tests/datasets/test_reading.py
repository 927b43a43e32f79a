import datetime as dt
import gzip
import io
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epigas.errors import InputError, TooLargeError
from tests.support.uploads import Upload, long, refused


def column(*cells, header="date"):
    return f"{header};cases\n" + "".join(f"{cell};{place + 1}\n" for place, cell in enumerate(cells))


def counts(*cells, header="cases", separator=";"):
    return f"date{separator}{header}\n" + "".join(
        f"2021-03-{day:02}{separator}{cell}\n" for day, cell in enumerate(cells, 1)
    )


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    "cells",
    [
        ("2021-03-12", "2021-03-13"),
        ("2021-03-12T23:30:00-05:00", "2021-03-13 00:10"),
        ("12/03/2021", "13/03/2021"),
        ("3/12/21", "3/13/21 6:00 PM"),
        ("12.03.2021", "2021-03-13"),
        ("12/03/2021", "2021-03-13"),
        ("12 Mar 2021", "March 13th, 2021"),
        ("12-Mar-21", "Sat, 13 Mar 2021"),
        ("12. März 2021", "13 de marzo de 2021"),
        ("20210312", "20210313"),
        ("2021年3月12日", "２０２１/３/１３"),
        ("44267", "13/03/2021"),
    ],
)
def test_spellings_of_a_date(cells):
    assert Upload(column(*cells)).dates() == ["2021-03-12", "2021-03-13"]


def test_an_order_of_day_and_month_that_nothing_settles_is_refused():
    text = column("01/02/2021", "02/02/2021", "03/02/2021")
    pointer, detail = refused(text)
    assert (pointer, "01/02/2021" in detail) == ("/day_first", True)
    assert Upload(text, day_first=True).dates()[0] == "2021-02-01"
    assert Upload(text, day_first=False).dates()[0] == "2021-01-02"
    assert refused(column("13/02/2021", "14/02/2021"), day_first=False)[0] == "/day_first"


def test_a_short_year_first_is_not_read_as_a_day():
    assert Upload(column("21-03-01", "21-03-08", "21-03-27")).dates()[-1] == "2021-03-27"


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        (column("2020-W53", "2021-W01"), {}, "2020-12-28"),
        (column("202053", "202101", header="MMWR week"), {}, "2020-12-27"),
        (column("2020-53", "2021-01", header="year_week"), {"week_system": "iso"}, "2020-12-28"),
        ("year,week,cases\n2020,53,1\n2021,1,2\n", {"week_system": "mmwr"}, "2020-12-27"),
        ("year,week,cases\n2014,53,1\n2015,1,2\n", {}, "2014-12-28"),
        ("Jahr,KW,Fälle\n2020,53,1\n2021,1,2\n", {}, "2020-12-28"),
    ],
)
def test_a_week_is_its_first_day(text, options, first):
    series = Upload(text, **options).series()
    assert series.dates == [dt.date.fromisoformat(first) + dt.timedelta(days) for days in (0, 7)]
    assert series.period == "week"


def test_weeks_of_an_unknown_system_are_refused():
    assert refused("year,week,cases\n2020,52,1\n2020,53,2\n")[0] == "/week_system"


def test_other_ways_to_say_when():
    assert Upload("y,Year,Month,Day,cases\na,2021,3,12,5\na,2021,3,13,4\n").dates() == ["2021-03-12", "2021-03-13"]
    assert Upload(column("Jan 2021", "Feb 2021", header="month")).series().period == "month"
    for text in ("day,in bed\n1,3\n2,8\n4,26\n", "school,1,2,3,4\nA,3,8,,26\n"):
        series = Upload(text).series()
        assert series.dates is None
        assert {day: value for day, value in zip(series.time, series.values, strict=True) if value} == {
            1: 3,
            2: 8,
            4: 26,
        }


def test_several_columns_of_dates():
    text = "onset,report,cases\n2021-03-01,2021-03-04,1\n2021-03-02,2021-03-09,2\n"
    assert refused(text)[0] == "/date_column"
    assert Upload(text, date_column="Report").dates() == ["2021-03-04", "2021-03-09"]
    assert (
        Upload("week end,week start,cases\n2021-03-07,2021-03-01,1\n2021-03-14,2021-03-08,2\n").dates()[0]
        == "2021-03-01"
    )
    assert refused(column("15-Mar", "16-Mar"))[0] == "/date_column"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (counts("1.234,5", "2,25", "-3"), [1234.5, 2.25, -3]),
        (counts("987", "1.234", "12.345"), [987, 1234, 12345]),
        (counts("987", '"1,234"', '"1,234,567"', separator=","), [987, 1234, 1234567]),
        (counts("1 234", "1\u202f234\xa0567", "1'234"), [1234, 1234567, 1234]),
        (counts("1.234", "0.5", "1e3", separator=","), [1.234, 0.5, 1000]),
        (counts("1,234", "1,105", header="R"), [1.234, 1.105]),
        (counts("12*", "13 (r12)", "−4", "٤٢"), [12, 13, -4, 42]),
        (counts("1", "NA", "", ".", "X", "-", "n/a", "0"), [1, None, None, None, None, None, None, 0]),
    ],
)
def test_spellings_of_a_number(text, values):
    upload = Upload(text)
    assert (upload.values(), upload.reading.left_out) == (values, [])


def test_a_separator_that_could_be_either_is_refused():
    text = counts("1,234", "2,345", header="value")
    assert refused(text)[0] == "/decimal_comma"
    assert Upload(text, decimal_comma=False).values() == [1234, 2345]


def test_what_is_left_out_is_reported_with_its_place():
    upload = Upload(
        "Weekly report,,\n# updated 2021-03-09\n\n,date,cases\n1,2021-03-01,5\n2,2021-03-02,<5\n3,2021-02-30,9\n"
        "4,2021-03-04,1,234\n5,2021-03-05,7\n6,2021-03-05,7\n,,\n,Total,12\nSource: the ministry, 2021\n"
    )
    assert upload.values() == [5, None, 7]
    assert [(each.line, each.last_line, each.column) for each in upload.reading.left_out] == [
        (1, 2, None), (6, 6, "cases"), (7, 7, None), (8, 8, None), (10, 10, None), (12, 13, None),
    ]  # fmt: skip
    assert (upload.reading.header_line, list(upload.kinds)) == (4, ["cases"])


def test_a_quote_that_is_never_closed_is_refused_with_its_line():
    assert "line 3" in refused('date,place,cases\n2021-03-01,A,1\n2021-03-02,"A,2\n2021-03-03,A,3\n2021-03-04,A,4\n')[1]


@pytest.mark.parametrize(
    ("encoding", "header", "place"),
    [
        ("utf-8-sig", "Fälle", "Köln"),
        ("utf-16", "感染者数", "東京都"),
        ("utf-16-be", "Fälle", "Köln"),
        ("cp1252", "Décès", "São Paulo"),
        ("cp1250", "Liczba przypadków", "Łódź, śląskie, małopolskie"),
        ("cp1251", "Случаи заражения", "Московская область"),
        ("cp932", "新規の感染者数", "東京都の新宿区です"),
    ],
)
def test_encodings(encoding, header, place):
    upload = Upload(f"date;region;{header}\n2021-03-01;{place};4\n2021-03-02;{place};2\n".encode(encoding))
    assert upload.values(header, place) == [4, 2]
    assert ("encoding_guessed" in upload.codes) == encoding.startswith("cp")


def test_compression_is_known_by_content_and_bounded():
    text = counts(5, 3)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("inner.csv", text)
    assert Upload(gzip.compress(text.encode())).values() == Upload(buffer.getvalue()).values() == [5, 3]
    assert "damaged" in refused(gzip.compress(text.encode())[:-9])[1]
    with pytest.raises(TooLargeError):
        Upload(gzip.compress(b"0" * 100_000), most=50_000)


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"date,cases\n",
        b"%PDF-1.4",
        b"<!DOCTYPE html>",
        b'{"a": 1}',
        bytes(range(256)),
        b"a,b\nc,d\n",
        b"date,cases\n2021-03-01,\n2021-03-02,\n",
    ],
)
def test_what_is_no_table_is_refused(content):
    assert refused(content)[0] == "/files"


def test_a_workbook_with_notes_and_mixed_dates():
    rows = [
        [],
        [None, "Cases in 2021"],
        [None, "Date", "Cases", "R"],
        [None, dt.datetime(2021, 3, 12), 4, 1.234],
        [None, "13/03/2021", "1,200", 1.5],
    ]
    upload = Upload(workbook(Notes=[["About"], ["Updated", dt.date(2021, 4, 1)]], Data=rows))
    assert (upload.dates("cases"), upload.values("cases"), upload.values("R")) == (
        ["2021-03-12", "2021-03-13"],
        [4, 1200],
        [1.234, 1.5],
    )
    assert (upload.reading.sheet, upload.reading.header_line) == ("Data", 3)
    both = workbook(A=rows, B=rows)
    assert refused(both)[0] == "/sheet"
    assert Upload(both, sheet="b").reading.sheet == Upload(both, sheet="2").reading.sheet == "B"


WIDE = (
    "Province/State,Country/Region,Lat,Long,1/30/20,1/31/20,2/1/20\n"
    ",France,46.2,2.2,{0}0,{0}1,{0}2\nReunion,France,-21.1,55.5,0,1,1\nMayotte,France,-12.8,45.1,0,0,1\n"
    'Quebec,Canada,52.9,-73.5,1,2,3\nOntario,Canada,51.2,-85.3,1,1,{0}\n,"Korea, South",35.9,127.7,2,2,2\n'
)


def test_wide_files_name_their_measures_and_derive_more():
    names = ["confirmed_global.csv", "deaths_global.csv", "recovered_global.csv"]
    upload = Upload(*(WIDE.format(digit) for digit in (9, 1, 2)), names=names)
    assert upload.values("cases", "France") == [90, 92, 94]
    assert upload.values("removed", "canada") == [4, 6, 9]
    assert upload.values("active", "Korea, South") == [-2, -2, -2]
    assert upload.values("deaths", "Reunion") == [0, 1, 1]
    assert upload.values("cases") == [94, 97, 108]
    assert upload.dataset.regions == ["France", "Canada", "Korea, South"]
    assert Upload(WIDE.format(1)).kinds == {"count": "cumulative"}


def test_namibia_is_a_place_and_codes_match_without_their_zeros():
    upload = Upload("date,geoId,fips,cases\n" + long(NA_01001=[1, "NA", 3], ZA_1003=[5, 5, 4]))
    assert upload.values("cases", "NA") == upload.values("cases", "1001") == [1, None, 3]
    assert upload.values("cases", "001003") == [5, 5, 4]
    assert [warning.code for warning in upload.series().warnings] == ["parts_missing"]


@pytest.mark.parametrize("name", ["Total", "Insgesamt", "Ruritania", ""])
def test_a_total_among_its_parts_is_used_and_not_added(name):
    upload = Upload("date,region,cases\n" + long(A=[1, 7, 2], B=[5, 3, 9], **{name: [6, 10, 11]}))
    assert upload.values() == [6, 10, 11]


def test_totals_inside_a_region():
    upload = Upload("date,state,sex,cases\n" + long(A_m=[1, 2], A_f=[1, 2], A_all=[3, 4], B_m=[5, 1], B_f=[5, 1]))
    assert (upload.values("cases", "A"), upload.values("cases", "B"), upload.values()) == ([3, 4], [10, 2], [13, 6])


def test_a_region_at_two_levels_is_counted_once():
    text = "date,areaType,areaName,cases\n" + long(
        upper_Leeds=[4, 1], upper_Kent=[5, 9], lower_Leeds=[4, 1], lower_Dover=[2, 2], lower_Kent=[3, 7]
    )
    upload = Upload(text)
    assert (upload.values("cases", "Leeds"), upload.values()) == ([4, 1], [9, 10])
    assert upload.values("cases", "Kent, upper") == [5, 9]
    with pytest.raises(InputError, match="several levels"):
        upload.values("cases", "Kent")


def test_namesakes_must_be_told_apart():
    upload = Upload("date,county,state,cases\n" + long(Lake_OR=[1, 2], Lake_OH=[30, 10], Lane_OR=[4, 4]))
    assert upload.dataset.regions == ["Lake, OR", "Lake, OH", "Lane"]
    assert (upload.values("cases", "Lake, OH"), upload.values("cases", "OR")) == ([30, 10], [5, 6])
    with pytest.raises(InputError, match="Lake, OR"):
        upload.values("cases", "Lake")
    with pytest.raises(InputError, match="'Lane'"):
        upload.values("cases", "Lanne")


def test_a_column_that_names_the_measure_is_never_summed_over():
    upload = Upload(
        "date,country,type,value\n" + long(A_confirmed=[9, 8], A_deaths=[1, 0], B_confirmed=[2, 1], B_deaths=[0, 1])
    )
    assert (upload.values("cases"), upload.values("deaths", "B")) == ([11, 9], [0, 1])


def test_a_ratio_is_not_summed():
    with pytest.raises(InputError, match="ratio"):
        Upload("date,region,cases per 100k\n" + long(A=[1.5, 2], B=[3, 1])).values()


def test_a_line_list_counts_its_rows():
    upload = Upload(
        "case_id,onset,age,sex,district\n1,2021-03-01,34,f,N\n2,2021-03-01,34,f,N\n3,2021-03-04,71,m,S\n3,2021-03-04,71,m,S\n4,,8,m,S\n"
    )
    assert (upload.values("count"), upload.values("count", "S")) == ([2, 0, 0, 1], [0, 0, 0, 1])
    assert (upload.kinds, upload.reading.left_out_count) == ({"count": "new"}, 2)
    assert Upload("Date of onset\n1 March 2021\n1 March 2021\n2 March 2021\n").values() == [2, 1]


def test_a_table_of_regions_with_two_header_rows():
    upload = Upload("GEO.id,HD01,HD02\nId,Population,Density\n01001,54571(r1),91.8\n01003,182265,114.6\n")
    assert (upload.reading.layout, upload.values("Population", "1001"), upload.values("HD02", "1003")) == (
        "regions",
        [54571],
        [114.6],
    )


def test_kinds_of_measure():
    rows = "".join(
        f"2021-03-{day:02},{day**2 - (day == 9) * 20},{day % 7},{200 - (day - 15) ** 2}\n" for day in range(1, 29)
    )
    assert Upload("date,cases,deaths,in hospital\n" + rows).kinds == {
        "cases": "cumulative",
        "deaths": "new",
        "in hospital": "current",
    }


def test_files_with_the_same_columns_continue_one_another():
    assert Upload(counts(5, 3), "date;cases\n2021-03-03;1\n", names=["a.csv", "b.csv"]).values() == [5, 3, 1]


@pytest.mark.slow
@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.data())
def test_random_tables_in_random_dialects_read_back(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    first = data.draw(st.dates(dt.date(2015, 1, 1), dt.date(2030, 1, 1)))
    days = [first + dt.timedelta(day) for day in range(data.draw(st.integers(14, 20)))]
    places = data.draw(
        st.lists(st.sampled_from(["NA", "Köln", "A, B", 'the "C"', "X", "=1+1"]), min_size=1, max_size=3, unique=True)
    )
    number = st.one_of(st.integers(-50, 3_000_000), st.integers(0, 99))
    table = {
        place: [data.draw(number if day in (days[0], days[-1]) else number | st.none()) for day in days]
        for place in places
    }
    separator, missing, thousands = pick(",", ";", "\t", "|"), pick("", "NA", "-", "."), pick("", ",", ".", " ")
    spelling = pick("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%Y-%m-%dT08:00:00Z")

    def cell(value):
        return missing if value is None else f"{value:,}".replace(",", thousands)

    order = pick(1, -1)
    if pick("long", "wide") == "wide":
        rows = [["Region", *(day.strftime(spelling) for day in days[::order])]]
        rows += [[place, *map(cell, values[::order])] for place, values in table.items()]
    else:
        rows = [[pick("Date", " DATUM "), "Region", pick("Cases", "new_cases")]]
        rows += [
            [day.strftime(spelling), place, cell(table[place][i])] for i, day in enumerate(days) for place in places
        ][::order]
    if pick(True, False):
        rows = [[str(index or ""), *row] for index, row in enumerate(rows)]
    always = pick(True, False)
    quoted = [
        ['"' + each.replace('"', '""') + '"' if always or separator in each or '"' in each else each for each in row]
        for row in rows
    ]
    lines = [
        *pick([], ["A title"], ["# made on 2031-01-01", ""]),
        *map(separator.join, quoted),
        *pick([], ["", "* provisional, for now"]),
    ]
    content = pick("\n", "\r\n", "\r").join(lines).encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    upload = Upload(gzip.compress(content) if pick(True, False) else content)
    for place, values in table.items():
        series = upload.series(None, place)
        assert (series.dates, series.values) == (days, values)


def test_a_stray_byte_does_not_spoil_utf_8():
    upload = Upload(("date,region,cases\n" + long(Köln=[3, 1, 2, 1])).encode() + b"Quelle: \xa9 Stadt\n")
    assert (upload.dataset.regions, "encoding_guessed" in upload.codes) == (["Köln"], True)


def test_spellings_of_one_place_are_one_region_but_accents_may_tell_two_apart():
    upload = Upload("date,region,cases\n2021-03-01,Nord,1\n2021-03-02,NORD ,2\n" + long(Canas=[5, 4], Cañas=[9, 7]))
    assert (upload.dataset.regions, upload.values("cases", "nord")) == (["Nord", "Canas", "Cañas"], [1, 2])
    assert upload.values("cases", "Cañas") == [9, 7]


def test_odd_digits_serial_headers_and_cells_over_several_lines():
    assert Upload(counts("１２．５", "3")).values() == [12.5, 3]
    assert Upload("Region,44267,44268,44269\nA,5,3,4\nB,1,1,9\n").dates("count", "A")[0] == "2021-03-12"
    upload = Upload('date,cases,note\n2021-03-01,5,"two\nlines"\n2021-03-02,3?,\n2021-03-03,1,\n')
    assert (upload.values(), upload.reading.left_out[0].line) == ([5, None, 1], 4)
