"""Layouts that health agencies use, in miniature."""

import io

import openpyxl
import pytest

from tests.support.uploads import Upload, long, refused


def test_a_line_list_with_serial_numbers_and_a_yes_or_no_column():
    rows = "1,2021-03-01,30,0\n2,2021-03-01,41,1\n3,2021-03-03,52,0\n"
    for header in ("case_id,onset,age,died", "number,date,age,died"):
        assert Upload(f"{header}\n{rows}").values("count") == [2, 0, 1]


def test_mostly_suppressed_counts_are_still_counts():
    upload = Upload("date,region,cases\n" + long(A=["<5", "<5", 12], B=["<5", 30, "<5"]))
    assert (upload.values("cases", "A"), upload.reading.left_out_count) == ([12], 4)


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("Year,Month,Day,cases\n2020,April,1,5\n2020,March,31,4\n", "2020-03-31"),
        ("Current MMWR Year,MMWR WEEK,cases\n2022,1,5\n2022,2,4\n", "2022-01-02"),
        ("year,iso_week,cases\n2020,W10,5\n2020,W11,4\n", "2020-03-02"),
        ("period,cases\n2020-03-02 to 2020-03-08,5\n2020-03-09 to 2020-03-15,4\n", "2020-03-02"),
        ("place,2020-03-04 (prov.),2020-03-05,2020-03-06\nA,1,2,3\n", "2020-03-04"),
    ],
)
def test_dates_in_parts_and_spans(text, first):
    assert Upload(text).dates()[0] == first


@pytest.mark.parametrize(
    "text",
    [
        "Season,Week,cases\n2019/20,30,5\n2019/20,31,4\n",
        "week,cases\n52,5\n1,4\n",
        "Month,cases\nJan-20,5\nFeb-20,4\n",
        "place,1-Mar,2-Mar,3-Mar\nA,1,2,3\nB,4,5,6\n",
        "Date,Cases,,Date,Cases\n2020-03-01,1,,2020-04-01,7\n2020-03-02,2,,2020-04-02,8\n",
    ],
)
def test_times_that_cannot_be_placed_are_refused(text):
    assert refused(text)[0] in ("/date_column", "/files")


def test_a_total_of_the_sexes_under_any_name_or_number():
    for male, female, both in ("MFT", "120"):
        rows = "".join(
            f"2021-03-0{day},{sex},{n}\n" for day in (1, 2, 3) for sex, n in ((male, day), (female, 5), (both, day + 5))
        )
        assert Upload(f"jour,sexe,hosp\n{rows}").values() == [6, 7, 8]


def test_a_descriptive_column_does_not_hide_the_files_total():
    rows = long(France_tests=[3, 4], Spain_=[5, 1], World_=[9, 6])
    assert Upload(f"date,location,units,new_cases\n{rows}").values() == [9, 6]


def test_rows_that_differ_in_an_unused_column_are_not_repeats():
    rows = "2021-03-05,2021-03-01,1,0\n2021-03-05,2021-03-02,1,0\n2021-03-06,2021-03-02,4,0\n"
    assert Upload(f"Meldedatum,Refdatum,AnzahlFall,NeuerFall\n{rows}", date_column="Meldedatum").values("cases") == [
        2,
        4,
    ]


def test_new_york_is_not_a_new_count():
    rows = "".join(f"2021-03-{day:02},{day**2}\n" for day in range(1, 28))
    assert Upload(f"date,New York\n{rows}").kinds == {"New York": "cumulative"}


def test_merged_cells_and_spanning_headers():
    book = openpyxl.Workbook()
    rows = [["Place", "Date", "Men", None, "Women"], [None, None, "Cases", "Deaths", "Cases", "Deaths"]]
    for row in [*rows, ["N", "2021-03-01", 9, 1, 8, 0], [None, "2021-03-02", 7, 0, 6, 2]]:
        book.active.append(row)
    for cells in ("A1:A2", "B1:B2", "C1:D1", "E1:F1", "A3:A4"):
        book.active.merge_cells(cells)
    book.save(buffer := io.BytesIO())
    assert Upload(buffer.getvalue()).values("Women Cases", "N") == [8, 6]


def test_codes_written_as_floats_groups_of_countries_and_odd_headers():
    places = {"1001.0_A_AFRO_x": [1, 2], "1003.0_B_AFRO_y": [5, 1], "7.0_C_EURO_z": [2, 2]}
    upload = Upload("date,FIPS,Country,WHO_region,^a.*$,cases\n" + long(**places))
    assert (upload.values("cases", "01001"), upload.values("cases", "AFRO")) == ([1, 2], [6, 3])
