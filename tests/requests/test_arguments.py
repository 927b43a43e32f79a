"""Bare scenarios, files, frames and columns give what the request written out in full gives."""

import csv
import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import epigas
from epigas import schema
from tests.support.scenarios import change, scenario

FILE = Path(__file__).parents[2] / "examples" / "two_waves.csv"
ROWS = list(csv.DictReader(FILE.read_text().splitlines()[1:]))
DATES, CASES = [row["date"] for row in ROWS], [int(row["cases"]) for row in ROWS]
GENERATION = {"mean": 6, "sd": 3}


def frame():
    return pd.read_csv(FILE, comment="#", parse_dates=["date"])


FORMS = {
    "text": lambda: (str(FILE), {}),
    "path in a request": lambda: ({"dataset": FILE}, {}),
    "polars": lambda: (pl.read_csv(FILE, comment_prefix="#", try_parse_dates=True), {}),
    "lazy polars": lambda: (pl.scan_csv(FILE, comment_prefix="#"), {}),
    "pandas": lambda: (frame(), {}),
    "shuffled pandas": lambda: (frame().sample(frac=1, random_state=1).convert_dtypes(), {}),
    "dates east of Greenwich": lambda: (frame().set_index("date").tz_localize("Asia/Tokyo"), {}),
    "periods": lambda: (frame().set_index("date").to_period("D")["cases"], {}),
    "running totals": lambda: (frame().set_index("date")["cases"].cumsum().rename("total_cases"), {}),
    "dates across": lambda: (frame().set_index("date")[["cases"]].T.reset_index(drop=True).assign(region="A"), {}),
    "polars column": lambda: (pl.Series("cases", CASES), {"dates": pl.Series(DATES).str.to_date()}),
    "columns in other orders": lambda: (frame()["cases"][::-1], {"dates": frame()["date"]}),
    "the same in a request": lambda: ({"values": frame()["cases"][::-1], "dates": frame()["date"]}, {}),
    "records": lambda: (frame().to_dict("records"), {}),
    "array": lambda: (np.array(CASES), {"dates": np.array(DATES, "datetime64[ns]")}),
    "columns in a request": lambda: ({"dates": frame()["date"], "values": frame()["cases"]}, {}),
    "column with its index": lambda: ({"values": frame().set_index("date")["cases"]}, {}),
}


@pytest.fixture(params=["in process", pytest.param("client", marks=pytest.mark.slow)])
def api(request):
    if request.param == "in process":
        yield epigas
    else:
        with epigas.Client(request.getfixturevalue("stack").url) as client:
            before = client.datasets().total
            yield client
            assert client.datasets().total == before


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_data_gives_the_rt_of_its_numbers(api, form):
    data, fields = FORMS[form]()
    found = api.rt(data, generation_time=GENERATION, method={"kind": "cori"}, **fields)
    expected = epigas.rt({"dates": DATES, "values": CASES, "generation_time": GENERATION, "method": {"kind": "cori"}})
    assert (found.dates[-60:], found.mean[-60:]) == (expected.dates[-60:], pytest.approx(expected.mean[-60:]))


def test_a_missing_value_is_missing_and_a_decimal_is_no_thousand(api):
    given = frame().assign(cases=lambda own: (own["cases"] / 1000 + 1).mask(own.index == 120))
    observed = api.forecast(given[["date", "cases"]], horizon=1).regions["total"].observed.values
    assert observed[-6:] == [None, *(pytest.approx(each / 1000 + 1) for each in CASES[-5:])]


def test_counts_at_several_times_of_a_day_are_added_up_or_refused(api):
    halves = pd.Series(np.repeat(CASES, 2), pd.date_range(DATES[0], periods=2 * len(CASES), freq="12h"), name="cases")
    for given in (
        halves,
        halves.reset_index(),
        pl.DataFrame({"date": halves.index.to_numpy(), "cases": halves.values}),
    ):
        assert api.forecast(given, horizon=1).regions["total"].observed.values[-3:] == [2 * each for each in CASES[-3:]]
    with pytest.raises(epigas.InputError, match="on one day"):
        api.forecast(values=halves)


def test_an_assumed_generation_time_is_said_and_a_request_must_still_give_one(api):
    assert {"generation_time_assumed", "days_assumed"} <= {each.code for each in api.rt(CASES).warnings}
    assert api.rt(FILE, generation_time=6, decimal_comma=False) == api.rt(FILE, generation_time=GENERATION)
    with pytest.raises(epigas.InputError, match="generation_time"):
        api.rt({"dates": DATES, "values": CASES})


def test_a_fit_reads_a_file_with_options(api, tmp_path):
    (tmp_path / "beds.csv").write_text("date,ill\n01/02/2027,3\n02/02/2027,8\n03/02/2027,26\n04/02/2027,76\n")
    fixed = scenario(start_date="2027-01-31", duration=10)
    fields = {"free": [{"path": "model.r0"}], "observations": [{"series": "I", "dataset": tmp_path / "beds.csv"}]}
    (curve,) = api.fit(fixed, **fields, read={"day_first": True}).fitted
    assert (curve.dates[-1], curve.observed) == (datetime.date(2027, 2, 4), [3, 8, 26, 76])


def test_a_bare_scenario_takes_its_routes_fields_and_its_own(api):
    written = api.simulate({"scenario": scenario(duration=30), "runs": 100, "seed": 1})
    assert api.simulate(scenario(), runs=np.int64(100), seed=1, duration=30) == written
    assert api.simulate(schema.Scenario(**scenario(duration=30)), runs=100, seed=1) == written
    assert api.outbreak_risk(scenario()) == api.outbreak_risk({"scenario": scenario()})


def test_a_bare_scenario_is_compared_with_itself_without_measures(api):
    season = {"kind": "season", "parameter": "transmission", "amplitude": 0.2}
    imported = {"kind": "move", "source": "S", "target": "I", "count": 3, "start": 4}
    compared = api.compare(scenario(interventions=[change(scale=0.5), season, imported]))
    assert compared.baseline.summary == epigas.solve(scenario(interventions=[season, imported])).summary


def test_a_keyword_holds_for_every_scenario_that_is_compared(api):
    acting = scenario(interventions=[change(scale=0.5)])
    compared = api.compare(scenario(), alternatives={"a": acting}, population=5000, runs=7)
    assert (compared.baseline.scenario.population, compared.alternatives["a"].scenario.population) == (5000, 5000)
    assert (acting["population"], compared.warnings[-1].code) == (1000, "runs_unused")
    with pytest.raises(epigas.InputError, match="differ in interventions"):
        api.compare(scenario(), alternatives={"a": acting}, interventions=[])


@pytest.mark.parametrize(
    "arrange",
    [
        lambda own: own.sort_index(),
        lambda own: own.sort_index(axis=1),
        lambda own: pl.DataFrame({"old": [2, 1], "young": [3, 10]}),
    ],
)
def test_a_frame_of_contacts_goes_by_its_labels(api, arrange):
    given = {"model": scenario()["model"], "groups": [{"name": "young", "size": 900}, {"name": "old", "size": 300}]}
    contacts = pd.DataFrame([[10, 1], [3, 2]], index=["young", "old"], columns=["young", "old"])
    assert api.solve(given, contacts=arrange(contacts)).scenario.contacts == [[10, 1], [3, 2]]


def test_weeks_in_an_index_are_said_to_be_taken_by_their_first_day(api):
    weekly = frame().set_index("date")["cases"].resample("W").sum()
    assert "date_is_guessed" in [each.code for each in api.forecast(values=weekly).warnings]
    assert api.forecast(values=weekly, date_is="end").as_of == datetime.date(2027, 5, 9)


def test_a_class_needs_no_kind_and_what_is_added_to_it_later_counts(api):
    built = schema.Scenario(model=schema.Sir(r0=2, infectious_period=5), population=1e6)
    assert built.model_dump(exclude_defaults=True, exclude_unset=True)["model"]["kind"] == "sir"
    built.interventions.append(schema.Change(parameter="transmission", scale=0))
    assert api.solve(built).summary.total_infected == 1


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda api: api.forecast("nowhere.csv"), "Cannot read nowhere.csv"),
        (lambda api: api.forecast(CASES), "needs its dates"),
        (lambda api: api.forecast(CASES, dates=DATES[1:]), "as many of each"),
        (lambda api: api.rt(frame()["cases"][::-1]), "count up by one"),
        (lambda api: api.rt(CASES, dates=DATES[0]), "a list or a column"),
        (lambda api: api.rt(frame().set_index("date")["cases"][::-1], dates=DATES), "its own index"),
        (lambda api: api.rt(values=frame()["cases"].rename_axis("week")), "may not count days"),
        (lambda api: api.forecast(scenario()), "not a scenario"),
        (lambda api: api.forecast(FILE, read={"day_frist": True}), "'day_first'"),
        (lambda api: api.forecast(pd.DataFrame([[1, 2]], columns=["a", "a"])), "two columns"),
        (lambda api: api.simulate("scenario.json"), "as a dict"),
        (lambda api: api.compare(scenario()), "no measures"),
    ],
)
def test_a_wrong_argument_names_its_cause(api, ask, cause):
    with pytest.raises(epigas.InputError, match=cause):
        ask(api)


def test_dir_lists_the_public_names_and_each_exists():
    assert {"simulate", "Client", "schema", "rates"} <= set(dir(epigas))
    assert [name for name in dir(epigas) if not hasattr(epigas, name) or name in ("importlib", "Any")] == []
