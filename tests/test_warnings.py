"""Warnings and errors as data: the catalogue, the pointers and the details."""

import ast
import copy
import datetime
import json
import pickle
import subprocess
from pathlib import Path

import pytest

import epigas
from epigas.analyses.scenarios.solve import Solve
from epigas.counts.notices import REPAIR_MESSAGES
from epigas.datasets import isolated
from epigas.datasets.query.series import read_series
from epigas.datasets.reader import read_files
from epigas.datasets.table import Layout
from epigas.errors import InputError, within
from epigas.limits import Limits
from epigas.schema import Notice, Problem, Scenario
from epigas.schema.datasets import ReadOptions
from epigas.schema.parsing import parse
from epigas.schema.problem import as_error, invalid_request_problem
from epigas.warning_catalogue import WARNING_CATALOGUE

ENTRIES = {entry.code: entry for entry in WARNING_CATALOGUE.warnings}
SIR = {"model": {"kind": "sir", "r0": 2, "infectious_period": 5}, "population": 1000, "duration": 10}
DOSES = {"kind": "move", "source": "S", "target": "R", "count": 1500, "start": 0}
LATE = {"kind": "change", "parameter": "transmission", "scale": 70, "start": 50}
DOUBTFUL = SIR | {"initial": {"I": 1}, "interventions": [LATE, DOSES | {"start": 5}]}
DAYS = [str(datetime.date(2021, 3, 1) + datetime.timedelta(day)) for day in range(30)]


def keys_allowed(code):
    return {*ENTRIES[code].details, *WARNING_CATALOGUE.common_details}


def warnings_in_the_source():
    """The code and the keywords of each call that makes a warning with a written-out code."""
    for path in Path(epigas.__file__).parent.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            if not isinstance(call, ast.Call):
                continue
            function = getattr(call.func, "id", None) or getattr(call.func, "attr", None)
            if function == "Notice" and path.name != "notices.py":
                assert not any(keyword.arg for keyword in call.keywords), f"{path} should call warning()"
            is_logging = function == "warning" and isinstance(call.func, ast.Attribute)
            if is_logging:
                continue
            if function in ("warning", "warn", "warned") and call.args and isinstance(call.args[0], ast.Constant):
                yield call.args[0].value, {keyword.arg for keyword in call.keywords} - {None, "measure"}
    for code in REPAIR_MESSAGES:
        yield code, set()


def value_at(request, pointer):
    for part in pointer.split("/")[1:]:
        key = part.replace("~1", "/").replace("~0", "~")
        request = request[int(key) if isinstance(request, list) else key]
    return request


def by_code(result):
    """A result's warnings, once their details are seen to be catalogued and to be plain JSON."""
    for notice in result.warnings:
        assert notice.details.keys() <= keys_allowed(notice.code)
        assert json.loads(json.dumps(notice.details, allow_nan=False)) == notice.details
        assert all(setting["words"] in notice.message for setting in notice.details.get("settings", []))
    return {notice.code: notice for notice in result.warnings}


def first_fault(function, *arguments, **fields):
    with pytest.raises(InputError) as caught:
        function(*arguments, **fields)
    return caught.value.errors[0]


def test_the_catalogue_has_each_code_in_the_source_once_and_no_other():
    assert len(ENTRIES) == len(WARNING_CATALOGUE.warnings)
    assert {code for code, _ in warnings_in_the_source()} == set(ENTRIES)


def test_the_source_gives_only_catalogued_details():
    assert [(code, keys) for code, keys in warnings_in_the_source() if not keys <= keys_allowed(code)] == []


@pytest.mark.parametrize(
    ("function", "request_", "root"),
    [
        (epigas.solve, DOUBTFUL, ""),
        (epigas.simulate, {"scenario": DOUBTFUL, "runs": 4, "seed": 1, "outbreak_threshold": 1}, "/scenario"),
        (epigas.compare, {"baseline": DOUBTFUL, "alternatives": {"none": SIR | {"duration": 300}}}, "/baseline"),
        (
            epigas.compare,
            {"baseline": SIR | {"duration": 300}, "alternatives": {"a/b": DOUBTFUL}},
            "/alternatives/a~1b",
        ),
        (epigas.sweep, {"scenario": DOUBTFUL, "vary": [{"path": "model.r0", "values": [2, 3]}]}, "/scenario"),
    ],
)
def test_pointers_lead_to_the_fields_of_the_request_that_was_sent(function, request_, root):
    warnings = by_code(function(request_))
    assert warnings["factor_like_percentage"].pointer == f"{root}/interventions/0/scale"
    values = {code: value_at(request_, notice.pointer) for code, notice in warnings.items()}
    assert values.items() >= {"factor_like_percentage": 70, "intervention_too_late": 50, "move_short": 1500}.items()


def test_details_hold_the_facts_of_the_message():
    warnings = by_code(epigas.solve(SIR | {"initial": {"I": 10}, "interventions": [LATE, DOSES]}))
    assert warnings["factor_like_percentage"].details == {"factor": 70, "intervention": 0}
    assert warnings["intervention_too_late"].details == {"interventions": [0]}
    assert warnings["move_short"].details == {"intervention": 1, "compartments": ["S"], "shortfall": 1500 - 990}


def test_a_comparison_and_a_sweep_say_where_a_warning_arose():
    comparison = epigas.compare({"baseline": SIR, "alternatives": {"long": SIR | {"duration": 300}}})
    assert by_code(comparison)["still_growing"].details == {"scenario": "baseline"}
    assert by_code(comparison.baseline)["still_growing"].pointer == "/baseline/duration"
    sweep = epigas.sweep({"scenario": SIR, "vary": [{"path": "model.r0", "values": [0.5, 2, 3]}]})
    assert by_code(sweep)["still_growing"].details == {"points": 2, "total_points": 3, "varied": {"model.r0": 2}}


def test_a_step_is_pointed_at_in_the_field_that_chose_it():
    stepped = {"kind": "binomial", "step": 10}
    simulation = epigas.simulate(SIR, method=stepped, runs=2, seed=1)
    assert by_code(simulation)["step_too_long"].pointer == "/method"
    observations = [{"series": "I", "time": [10, 20], "values": [1, 1]}]
    likelihood = epigas.likelihood(
        SIR, observations=observations, process=stepped, particles=20, loss={"kind": "poisson"}
    )
    warnings = by_code(likelihood)
    assert warnings["step_too_long"].pointer == "/process"
    assert warnings["outside_window"].pointer == "/observations/0"
    assert warnings["outside_window"].details == {"observation": 0, "count": 1}


def test_two_spellings_whose_warnings_point_at_different_fields_do_not_share_a_cache_key():
    groups = [{"name": "few", "size": 100}, {"name": "many", "size": 900}]
    transposed = [[5, 1], [9, 5]]
    base = {"model": SIR["model"], "groups": groups}
    solves = [
        Solve(parse(Scenario, base | each), Limits())
        for each in ({"contacts": transposed}, {"layers": {"all": transposed}})
    ]
    assert [by_code(solve.answer())["contacts_transposed"].pointer for solve in solves] == ["/contacts", "/layers"]
    assert solves[0].identity != solves[1].identity


def test_a_repair_of_counts_has_its_number_and_date():
    values = [100] * 20 + [-5] + [100] * 9
    for result in (epigas.rt(dates=DAYS, values=values, generation_time=5), epigas.forecast(dates=DAYS, values=values)):
        notice = by_code(result)["negative_counts"]
        assert (notice.pointer, notice.details["count"]) == ("/values", 1)
        assert notice.details["last"] in notice.message


def test_a_warning_about_a_file_points_at_an_option_of_the_upload_and_later_at_the_dataset(tmp_path):
    text = "date,cases\n" + "".join(
        f"01.{month:02}.2021,{9 + month % 3}\n{month:02}.02.2022,7\n" for month in range(2, 5)
    )
    dataset, tables = read_files([("a.csv", text.encode())], ReadOptions(), 10**6)
    notice = by_code(dataset)["dates_guessed"]
    assert (notice.pointer, notice.details["file"], notice.details["read_as"]) == ("/day_first", "a.csv", "day first")
    assert notice.details["settings"] == [
        {"name": "day_first", "value": False, "lead": "give", "words": "give day_first=false"}
    ]
    assert by_code(read_series(tables, "cases"))["dates_guessed"].pointer is None

    path = tmp_path / "a.csv"
    path.write_text(text)
    observation = {"series": "incidence", "dataset": path}
    scenario = SIR | {"start_date": "2021-01-01", "duration": 500}
    likelihood = epigas.likelihood(scenario, observations=[observation, observation], process={"kind": "deterministic"})
    by_code(likelihood)
    assert [each.pointer for each in likelihood.warnings if each.code == "dates_guessed"] == ["/observations/0/dataset"]


def test_what_was_stored_without_pointers_or_details_opens():
    stored = {"code": "gaps", "message": "Some."}
    assert Notice.model_validate(stored).model_dump() == stored | {"pointer": None, "details": {}}
    layout = {"file": "a", "measures": [], "region_column": None, "dated": True, "calendar": True, "period": "day"}
    assert Layout.model_validate(layout | {"line_list": False, "warnings": [stored]}).warnings[0].details == {}
    problem = {"type": "t", "title": "T", "status": 422, "detail": "d", "errors": [{"pointer": "/a", "detail": "d"}]}
    assert as_error(Problem.model_validate(problem)).errors[0].details == {}


@pytest.mark.parametrize(
    ("change", "pointer", "details"),
    [
        ({"duration": -1}, "/duration", {"minimum": 1e-12}),
        ({"population": 1e12}, "/population", {"asked": 1e12, "limit": 1e11, "variable": "EPIGAS_MAX_POPULATION"}),
        ({"initial": {"i": 1}}, "/initial/i", {"name": "i", "suggestion": "I", "choices": ["S", "I", "R"]}),
        ({"days": 5}, "/days", {"name": "days", "suggestion": "duration"}),
        ({"initial": {"I": 2000}}, "/initial", {"placed": 2000, "people": 1000}),
    ],
)
def test_an_error_has_its_facts_as_details(change, pointer, details):
    fault = first_fault(epigas.simulate, {"scenario": SIR | change})
    assert fault.pointer == f"/scenario{pointer}"
    assert {key: fault.details[key] for key in details} == details


def test_errors_are_pairs_whose_details_survive_every_journey():
    with pytest.raises(InputError) as caught, within("scenario"):
        raise InputError("/a", "Lower it.", ("/b", "Raise it."), limit=3)
    error = caught.value
    sent = as_error(Problem.model_validate_json(invalid_request_problem(error).model_dump_json()))
    for each in (
        error,
        sent,
        copy.deepcopy(error),
        pickle.loads(pickle.dumps(error)),
        pickle.loads(pickle.dumps(sent)),
    ):
        assert each.errors == [("/scenario/a", "Lower it."), ("/scenario/b", "Raise it.")]
        assert [fault.details for fault in each.errors] == [{"limit": 3}, {}]


def test_details_survive_an_error_that_is_raised_again_with_a_prefix():
    vary = [{"path": "initial.I", "values": [1, 2000]}]
    fault = first_fault(epigas.sweep, SIR, vary=vary)
    assert (fault.details["placed"], fault.details["varied"]) == (2000, {"initial.I": 2000})
    fault = first_fault(epigas.simulate, SIR, draws={"initial.I": [1, 2, 2000]})
    assert (fault.pointer, fault.details["placed"], fault.details["entry"]) == ("/draws", 2000, 2)


def test_details_survive_reading_a_file_in_another_process(tmp_path):
    (tmp_path / "0").write_text("date,cases\n01/02/2021,1\n02/02/2021,2\n01/03/2021,3\n")
    command = isolated.command(tmp_path, ["a.csv"], ReadOptions(date_column="data"), 10**6)
    output = subprocess.run(command, capture_output=True, check=True).stdout
    fault = first_fault(isolated.collect, tmp_path, output)
    assert (fault.pointer, fault.details["suggestion"], fault.details["file"]) == ("/date_column", "date", "a.csv")


def test_a_community_that_is_seeded_too_late_is_warned_of_at_its_seed_time():
    towns = [{"name": "early", "density": 50}, {"name": "late", "density": 50, "seed_time": 500}]
    result = epigas.communities(pair_rate=0.004, recovery_rate=0.1, communities=towns, duration=20, runs=5, seed=1)
    pointers = {notice.code: notice.pointer for notice in result.warnings}
    assert pointers["intervention_too_late"] == "/communities/1/seed_time"


def test_warnings_and_errors_that_were_pickled_without_details_gain_empty_ones():
    notice = Notice(code="gaps", message="Some are missing.")
    del notice.__dict__["pointer"], notice.__dict__["details"]
    error = InputError("/runs", "Give more.")
    error.errors = [("/runs", "Give more.")]
    notice, error = pickle.loads(pickle.dumps((notice, error)))
    assert (notice.pointer, notice.details, error.errors[0].details) == (None, {}, {})


def test_a_job_class_unpickles_by_the_module_that_release_0_1_named():
    assert pickle.loads(b"cepigas.schema.jobs\nFitJob\n.") is epigas.schema.FitJob
