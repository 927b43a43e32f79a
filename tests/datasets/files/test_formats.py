import datetime as dt
import io
import json
import zipfile

import openpyxl
import polars as pl
import pytest

from tests.support.uploads import Upload, long, refused

RECORDS = [
    {"country": place, "date": f"2021-03-0{day}", "cases": value}
    for place, values in {"A": [5, None, 1.234], "B": [1000, 7, 2]}.items()
    for day, value in enumerate(values, 1)
]
CSV = "date,country,cases\n" + long(A=[5, "", "1.2340"], B=[1000, 7, 2])


def by_country(shape):
    return {place: shape([each for each in RECORDS if each["country"] == place]) for place in "AB"}


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def parquet(frame):
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def sheet(**cells):
    book = openpyxl.Workbook()
    for row in [list(RECORDS[0]), *(list(each.values()) for each in RECORDS)]:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(RECORDS),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps({"@context": "x", "count": 6, "fields": [{"name": "date"}], "result": {"value": RECORDS}}),
        json.dumps({"features": [{"attributes": each, "geometry": None} for each in RECORDS]}),
        json.dumps(by_country(lambda own: [{"date": each["date"], "cases": each["cases"]} for each in own])),
        json.dumps(by_country(lambda own: {"size": 9, "data": own})),
        json.dumps(by_country(lambda own: {each["date"]: {"cases": each["cases"]} for each in own})),
        json.dumps({name: [each[name] for each in RECORDS] for name in RECORDS[0]}),
        json.dumps({name: {str(k): each[name] for k, each in enumerate(RECORDS)} for name in RECORDS[0]}),
        json.dumps({"columns": list(RECORDS[0]), "data": [list(each.values()) for each in RECORDS]}),
        json.dumps([list(RECORDS[0]), *(list(each.values()) for each in RECORDS)]),
        parquet(pl.DataFrame(RECORDS).with_columns(pl.col("date").str.to_date(), tags=pl.lit([1]))),
        parquet(pl.DataFrame(RECORDS).with_columns(pl.col("date").str.to_datetime(time_zone="Asia/Tokyo"))),
        zipped(Info_pdf="%PDF", readme_txt="Counts as of 2021-03-04.", Data_csv=CSV),
        zipped(data_xlsx=sheet()),
        sheet(XFD1048576="x"),
        sheet(ZZ3=1, B90000="checked"),
    ],
    ids=lambda _: "",
)
def test_one_table_in_many_formats(content):
    upload = Upload(content)
    assert (upload.values("cases", "A"), upload.values("cases", "B")) == ([5, None, 1.234], [1000, 7, 2])
    assert upload.series("cases", "B").dates[0] == dt.date(2021, 3, 1)


def test_cells_far_from_a_sheets_table_are_named():
    assert "XFD1048576" in Upload(sheet(XFD1048576="x")).dataset.warnings[0].message
    assert "far from" in refused(sheet(**{f"ZZ{90_000 + k}": k for k in range(20)}))[1]


@pytest.mark.parametrize(
    ("content", "name"),
    [(zipped(a_csv=CSV, b_csv=CSV), "b.csv"), (json.dumps({"a": RECORDS, "b": RECORDS, "made": "today"}), "b")],
    ids=["zip", "json"],
)
def test_one_of_several_tables_must_be_chosen(content, name):
    assert refused(content)[0] == "/sheet"
    assert Upload(content, sheet=name).reading.sheet == name


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(RECORDS)[:-9],
        "[" * 100_000,
        '{"a": 1}\n{"a"',
        parquet(pl.DataFrame(RECORDS))[:-20],
        zipped(a_zip=zipped(a_csv=CSV)),
    ],
    ids=lambda _: "",
)
def test_a_damaged_file_is_refused(content):
    assert refused(content)[0] == "/files"


@pytest.mark.parametrize(
    "above", ['# source="A, B, C", meta={"a":1,"b":[2,3]}', "From A, B, C, D and E, with thanks", "# a, b, c"]
)
def test_a_comment_with_commas_is_no_header(above):
    assert list(Upload(f"{above}\n{CSV}").kinds) == ["cases"]


def test_numbers_under_the_names_of_places_are_measures():
    upload = Upload("date,総数,沖縄県,ID,State\n2021-03-01,30,9,4,1.5\n2021-03-02,20,3,12,2\n2021-03-03,25,4,7,2\n")
    assert (list(upload.kinds), upload.values(None, "沖縄県")) == (["総数", "沖縄県", "ID", "State"], [9, 3, 4])


def test_whatever_is_guessed_of_the_layout_can_be_stated():
    text = "x:y:z:w\nwhen:kind:id:n\n2021-03-01:1:40:3\n2021-03-01:2:50:4\n2021-03-02:1:20:5\n"
    stated = {"separator": ":", "header_line": 2, "label_columns": ["kind"], "value_columns": ["id"]}
    assert Upload(text, **stated).values("id", KIND=1) == [40, 20]
    assert Upload(text, separator=":", header_line=2, layout="line_list").values() == [2, 1]
    assert refused(text, header_line=9)[0] == "/header_line"


def test_a_pivot_table_names_each_place_once():
    upload = Upload("region,date,cases\nN,2021-03-01,5\n,2021-03-02,3\nS,2021-03-01,1\n,2021-03-02,9\n")
    assert (upload.values("cases", "S"), upload.warnings("cases", "S")[0]) == ([1, 9], "labels_filled")
