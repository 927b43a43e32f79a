"""Rows are added up only over disjoint parts of one count."""

import datetime as dt

import numpy as np
import pytest

from tests.support.uploads import Upload, long

DAYS = [dt.date(2021, 3, 1) + dt.timedelta(day) for day in range(30)]


def wave(seed, size=100):
    return np.random.default_rng(seed).poisson(size * (1.2 + np.sin(np.arange(30) / 4 + seed)))


def table(header, series, **options):
    """`series` maps the labels, joined by commas, to the values."""
    rows = (
        f"{day},{labels},{value}\n" for labels, own in series.items() for day, value in zip(DAYS, own, strict=False)
    )
    return Upload(f"date,{header}\n" + "".join(rows), **options)


A, B, C, D, E = (wave(seed) for seed in range(5))
FEW = wave(9, 0.7)


def test_a_sex_that_means_both_is_known_from_the_large_places_and_holds_in_the_small():
    small = {"02,1": [0, 1, 0], "02,2": [0, 0, 0], "02,0": [0, 1, 1]}
    upload = table("dep,sexe,hosp", {"01,0": A + B + FEW, "01,1": A, "01,2": B} | small)
    series = upload.series("hosp", "02")
    assert (series.values, series.selected, series.summed_over) == ([0, 1, 1], {"dep": "02", "sexe": "0"}, [])
    assert upload.values("hosp", "01", sexe=["1", "2"]) == list(A + B)
    assert upload.series("hosp").summed_over == ["dep"]


def test_parts_that_happen_to_match_are_no_total():
    assert table("sex,cases", {"F": A + B, "M": A, "unknown": B}).values() == list(2 * (A + B))
    assert table("age,cases", {"0-14": A, "15-64": A + B, "65+": B}).values() == list(2 * (A + B))
    sparse = {"a,F": A, "b,F": [1], "b,NA": [1], "c,F": B, "c,NA": FEW}
    assert sum(table("region,sex,cases", sparse).values()) == (A + B + FEW).sum() + 2


def test_a_state_that_is_half_of_its_country_is_a_part():
    near = np.round(1.06 * (A + B + C)).astype(int)
    names = dict(zip(["Bayern", "Berlin", "Bremen", "Hessen"], [near, A, B, C], strict=True))
    assert table("name,cases", names).values() == list(near + A + B + C)
    upload = table("region,cases", dict(zip("WXYZ", names.values(), strict=True)))
    assert "sum_over=region" in upload.refusal()
    assert upload.values(sum_over=["region"]) == list(near + A + B + C)
    assert upload.values(None, "W") == list(near)


def test_a_country_among_some_of_its_states_is_their_total():
    series = table("name,cases", {"Deutschland": 3 * D + A + B + C, "Berlin": A, "Bremen": B, "Hessen": C}).series()
    assert (series.values, series.selected) == (list(3 * D + A + B + C), {"name": "Deutschland"})


def test_two_totals_that_overlap():
    parts = {"P": A, "Q": B, "R": C, "L": FEW}
    assert table("region,cases", {"X": A + B + C, "XL": A + B + C + FEW} | parts).values() == list(A + B + C + FEW)


@pytest.mark.parametrize("order", ["NabScde", "aNcdSbe"])
def test_subtotals_among_their_parts_are_not_added(order):
    known = {"a": A, "b": B, "c": C, "d": D, "e": E, "N": A + B, "S": C + D}
    upload = table("region,cases", {name: known[name] for name in order})
    assert (upload.values(), upload.warnings()) == (list(A + B + C + D + E), ["total_found"])


def test_continents_among_countries_are_not_added():
    countries = {"France": A, "Spain": B, "South Africa": C, "Japan": D, "Europe": A + B + E}
    assert table("location,cases", countries).values() == list(A + B + C + D)


@pytest.mark.parametrize(
    ("bands", "expected"),
    [
        ({"0-14": A, "15-59": B, "60+": C, "80+": FEW}, A + B + C),
        ({"00_04": FEW, "0_59": A, "60 and over": B, "unknown": C}, A + B + C),
        ({"<15": A, "15 to 64": B, "65+": C, "18+": D}, A + B + C),
        ({"0-10": A, "10-20": B, "over 20": C}, A + B + C),
        ({"0-5 months": A, "6-23 months": B, "2-4 years": C, "0-4 years": D}, D),
        ({"0-4": A, "05-Sep": B, "Oct-14": C, "15+": D, "0-14": A + B + C}, A + B + C + D),
        ({"00+": D, "00-14": A, "15+": B}, D),
    ],
)
def test_ages_that_overlap_count_everyone_once(bands, expected):
    assert table("age_group,cases", bands).values() == list(expected)


def test_ages_that_no_choice_separates_are_refused_and_those_that_follow_one_another_are_not():
    assert "'10-29'" in table("age,cases", {"0-19": A, "10-29": B}).refusal()
    rows = "2021-03-01,0-19,5\n2021-03-01,20+,1\n2021-03-02,0-9,2\n2021-03-02,10-19,2\n2021-03-02,20+,3\n"
    assert Upload("date,age,cases\n" + rows).values() == [6, 7]


@pytest.mark.parametrize("header", ["source", "model", "race", "definition", "xyz"])
def test_any_other_column_needs_evidence_or_the_users_word(header):
    upload = table(f"region,{header},cases", {"N,p": A, "N,q": B, "S,p": C, "S,q": D})
    refusal = upload.refusal("cases", "N")
    assert all(each in refusal for each in ("/where", header, "'p', 'q'"))
    assert upload.values("cases", **{header: "Q"}) == list(B + D)
    assert upload.values("cases", "N", sum_over=[header]) == list(A + B)
    shown = table(f"region,{header},cases", {"N,p": A, "N,q": B, "N,all": A + B, "S,p": C, "S,q": D})
    assert shown.values("cases") == list(A + B + C + D)


def test_a_label_that_changes_with_time_adds_nothing():
    series = Upload("date,status,cases\n2021-03-01,final,5\n2021-03-02,final,3\n2021-03-03,provisional,1\n").series()
    assert (series.values, series.summed_over, series.warnings) == ([5, 3, 1], [], [])


def test_several_columns_say_what_a_row_counts():
    rows = {
        f"{germ},{what}": own
        for germ, a in (("flu", A), ("RSV", B))
        for what, own in (("tests", 5 * a), ("detections", a), ("positivity", a / 7))
    }
    upload = table("pathogen,indicator,value", rows)
    assert "'detections'" in upload.refusal("flu")
    assert (
        upload.values("detections", pathogen="RSV")
        == upload.values("value", pathogen="RSV", indicator="detections")
        == list(B)
    )
    assert upload.values("tests", pathogen=["flu", "RSV"]) == list(5 * (A + B))
    assert "ratio" in upload.refusal("positivity", pathogen=["flu", "RSV"])
    assert upload.series("value", pathogen="flu", indicator="positivity").kind == "current"


def test_a_value_column_keeps_its_own_name_beside_the_measure_of_that_name():
    upload = table("type,cases", {"confirmed": A, "death": B, "new": C, "total": C.cumsum()})
    assert (upload.values("cases"), upload.values("cases", type="death")) == (list(A), list(B))
    assert [upload.series("cases", type=each).kind for each in ("new", "total")] == ["new", "cumulative"]
    assert "'new'" in table("type,value", {"new": C, "total": C.cumsum()}).refusal("value")


@pytest.mark.parametrize(
    ("header", "versions"), [("as_of", ["30/04/2021", "01/05/2021"]), ("issue", [9, 10]), ("version", ["v2", "v10"])]
)
def test_the_latest_version_holds(header, versions):
    first, second = versions
    upload = table(f"{header},region,cases", {f"{second},N": B[:20], f"{first},N": A, f"{first},S": C})
    assert (upload.values("cases", "N"), upload.series().selected) == ([*B[:20], *A[20:]], {header: "latest"})
    assert upload.values("cases", **{header: first}) == list(A + C)


def test_a_second_date_is_of_versions_only_if_its_values_stay_near_one_another():
    revised = table("reported,cases", {"2021-04-01": A + 20, "2021-04-08": A + 22, "2021-04-15": A + 23})
    assert (revised.values(), revised.warnings()) == (list(A + 23), ["versions_guessed"])
    arriving = {"2021-04-01": A + 20, "2021-04-08": A // 3}
    assert "sum_over=reported" in table("reported,cases", arriving).refusal()
    assert table("reported,cases", arriving, version_column="reported").values() == list(A // 3)


def test_like_records_are_different_people_and_a_table_pasted_twice_is_not():
    rows = "2021-03-01,N,1,0\n" * 3 + "2021-03-01,N,2,1\n2021-03-02,N,1,0\n2021-03-02,S,7,0\n"
    upload = Upload("date,region,cases,flag_new\n" + rows)
    assert (upload.values("cases"), upload.values("cases", flag_new=0)) == ([5, 8], [3, 8])
    assert Upload("date,region,cases\n" + long(N=[1, 1, 4]) * 2).values() == [1, 1, 4]


def test_rows_that_conflict_are_refused_where_they_are_used():
    text = "date,region,cases\n" + long(N=[10, 30, 20], S=[7, 9, 8]) + "2021-03-02,N,33\n"
    assert all(each in Upload(text).refusal() for each in ("2021-03-02", "repeats=last"))
    assert Upload(text).values("cases", "S") == [7, 9, 8]
    assert [Upload(text, repeats=how).values("cases", "N")[1] for how in ("sum", "last")] == [63, 33]


@pytest.mark.parametrize("header", ["ILIconsultationrate", "inz_entries", "pct_positive", "value", "incidence"])
def test_a_rate_is_not_summed_but_one_row_may_answer(header):
    rates = {"N,all": A / 7, "N,0-14": B / 7, "N,15+": C / 7, "S,all": D / 7}
    upload = table(f"region,age,{header}", rates)
    assert upload.refusal().startswith("/region")
    assert upload.values(None, "N") == list(A / 7)


def test_a_rates_total_is_known_from_the_counts_beside_it():
    both = {f"{sex}": [f"{n},{n / size}" for n in own] for sex, own, size in ((0, A + B, 7), (1, A, 3), (2, B, 4))}
    assert table("sexe,cas,taux", both).values("taux") == list((A + B) / 7)


def test_counts_for_each_day_are_no_ratio():
    assert table("region,cases per day,moderate", {"N": ["1,2"], "S": ["3,4"]}).values("cases per day") == [4]


def test_where_selects_by_columns_that_tell_nothing_apart_and_names_the_choices():
    upload = Upload("date,year,note,cases\n2020-12-31,2020,late,5\n2021-01-01,2021,,3\n2021-01-02,2021,late,4\n")
    assert (upload.values(year=2021), upload.values(note="late"), upload.values(note="")) == ([3, 4], [5, 4], [3])
    assert "'late'" in upload.refusal(note="lat")
    assert "'note'" in upload.refusal(notes="late")
    assert "No row" in upload.refusal(year=2020, note="")


def test_a_line_lists_places_are_its_places_alone():
    rows = [
        (1, "A", "", "rash", 30, "confirmed"),
        (2, "A", "B", "fever", 30, "confirmed"),
        (3, "B", "", "", 41, "discarded"),
    ]
    rows += [(k, "C", "A", "rash", 30, "confirmed") for k in range(4, 9)]
    text = "".join(f"2021-03-01,{','.join(map(str, row))}\n" for row in rows)
    upload = Upload("date,id,country,travel_country,symptoms,age,status\n" + text)
    assert (upload.dataset.regions, upload.values(None, "A"), upload.values(age=41)) == (["A", "B", "C"], [2], [1])
    assert (upload.warnings(), upload.warnings(status="confirmed")) == (["non_cases_counted"], [])


@pytest.mark.parametrize(
    ("missing", "values", "warnings"),
    [
        (None, [5, 3, 4], ["parts_missing", "dates_absent"]),
        ("zero", [5, 3, 0, 4], []),
        ("unknown", [None, 3, 4], ["parts_missing"]),
    ],
)
def test_what_is_missing_is_as_the_user_says(missing, values, warnings):
    rows = "2021-03-01,N,5\n2021-03-01,S,\n2021-03-02,N,2\n2021-03-02,S,1\n2021-03-04,N,1\n2021-03-04,S,3\n"
    upload = Upload("date,region,new_cases\n" + rows, missing=missing)
    assert (upload.values(), upload.warnings()) == (values, warnings)


def test_a_suppressed_count_is_never_zero_and_a_running_total_never_dips():
    upload = Upload("date,region,new_cases\n" + long(N=[7, "<5", "", "*", 9]), missing="zero")
    assert (upload.values(), upload.warnings()) == ([7, None, 0, None, 9], ["left_out"])
    totals = Upload("date,region,cumulative\n" + long(N=[10, "", 30], S=[1, 2, 3]))
    assert (totals.values(), totals.warnings()) == ([11, 12, 33], ["parts_missing"])


def test_a_region_is_listed_by_name_and_found_by_either():
    upload = table("location,location_name,value", {"01,North": A, "02,South": B})
    assert (upload.dataset.regions, upload.values(None, "2")) == (["North", "South"], list(B))
    assert [(each.name, each.role, each.count) for each in upload.reading.labels] == [
        ("location", "place", 2),
        ("location_name", "place", 2),
    ]


def test_places_across_are_regions_too():
    upload = Upload(
        "date,Lagos,Kano,Abia,Oyo\n"
        + "".join(f"{d},{a},{b},{c},{e}\n" for d, a, b, c, e in zip(DAYS, A, B, C, E, strict=True))
    )
    assert (upload.dataset.regions[0], upload.values()) == ("Lagos", list(A + B + C + E))
    assert upload.values("Kano") == upload.values(None, "Kano") == list(B)


def test_a_column_that_describes_places_hides_none_of_them():
    upload = table("region,status,cases,deaths", {"N,": ["5,1"], "S,special": ["3,0"], "W,": ["4,0"]})
    assert (list(upload.kinds), upload.values("cases")) == (["cases", "deaths"], [12])


def test_sorts_of_place_are_levels_only_if_they_repeat_one_another():
    assert "'urban'" in table("area_type,cases", {"urban": 3 * A, "rural": B}).refusal()
    assert table("admin_level_1,cases", {"N": 3 * A, "S": B}).values() == list(3 * A + B)


def test_a_country_above_its_states_and_their_counties_and_a_town_of_that_name():
    rows = "".join(f"State {k},{100 + k}\nCounty {k},{99 + k}\n" for k in range(15))
    assert Upload(f"area,population\nUnited States,1500\n{rows}").values() == [1500]
    assert Upload(f"area,population\nLebanon,200\n{rows}").values() == [200 + 2 * 1605 - 15]


def test_national_is_a_total_only_among_places():
    assert "'National'" in table("laboratory,tests", {"National": 3 * A, "Private": B}).refusal()


def test_a_region_beside_its_own_places_is_their_total_or_is_in_doubt():
    places = {"Fife": A, "Highland": B, "Moray": C}
    assert table("area,cases", places | {"Scotland": A + B + C + D // 10}).values() == list(A + B + C + D // 10)
    assert "'Scotland'" in table("area,cases", places | {"Scotland": 4 * (A + B + C)}).refusal()
    regions = {"Lombardia": A, "Veneto": B, "Lazio": C, "Sicilia": D, "Nord": A + B + FEW}
    assert "'Nord'" in table("region,cases", regions).refusal()


def test_overlaps_in_words():
    assert table("location,cases", {"Hospital": A, "of which ICU": FEW, "Home": B}).values() == list(A + B)
    assert "'Children'" in table("age,cases", {"Children": A, "Adults": 3 * B, "65+": FEW}).refusal()
    assert "'positive'" in table("indicator,value", {"tests": A + B, "positive": A, "negative": B}).refusal("value")


def test_minus_99_alone_is_a_mark_for_missing():
    upload = table("region,cases", {"N": [40, -99, 68]})
    assert (upload.values(), upload.warnings()[0]) == ([40, None, 68], "numbers_guessed")
