"""The page's wording of real warnings and errors, which it builds from their codes, pointers and details."""

import datetime
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

import epigas
import epigas_api
from epigas.schema.problem import invalid_request_problem
from epigas.warning_catalogue import WARNING_CATALOGUE
from tests.support.pages import figure, press, settled

ENTRIES = {entry.code: entry.model_dump() for entry in WARNING_CATALOGUE.warnings}
SIR = {"model": {"kind": "sir", "r0": 2, "infectious_period": 5}, "population": 1000, "initial": {"I": 10}}
DOSES = {"kind": "move", "source": "S", "target": "R", "count": 1500, "start": 0}
CUT = {"kind": "change", "parameter": "transmission", "scale": 0.5}
DAYS = [datetime.date(2021, 3, 2) + datetime.timedelta(day) for day in range(140)]
WEEKLY = "date,new cases\n" + "".join(f"{day},{50 + 17 * index % 13}\n" for index, day in enumerate(DAYS[::7]))
LABELLED = "date,x yz,cases\n" + "".join(
    f"{day},{label},{size + 7 * index % 11}\n"
    for index, day in enumerate(DAYS)
    for label, size in (("p", 9), ("q", 40))
)
WAVE = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]


def solve(**changes):
    return lambda _: epigas.solve(SIR | changes)


def rt_of(text):
    def ask(folder):
        (folder / "a.csv").write_text(text)
        return epigas.rt(folder / "a.csv")

    return ask


def fit(population, values=WAVE, **fields):
    observation = {"series": "I", "time": list(range(1, len(values) + 1)), "values": values}
    fields = {"free": [{"path": "model.r0"}], "observations": [observation]} | fields
    return lambda _: epigas.fit(SIR | {"population": population}, **fields)


CASES = {
    "still_growing": (solve(duration=5), "may lie beyond it. Raise “Days to follow”."),
    "no_cases": (solve(initial={}), "Put some people in “Infectious at the start”."),
    "count_like_share": (solve(initial={"I": 0.2}), "Only 0.2 of a person starts in “Infectious”. That box counts"),
    "small move": (
        solve(interventions=[CUT, DOSES | {"count": 0.3}]),
        "Measure 2 moves only 0.3 of a person. To reach 30%",
    ),
    "factor_like_percentage": (solve(interventions=[CUT | {"scale": 70}]), "Measure 1 multiplies by 70."),
    "intervention_too_late": (solve(interventions=[CUT, CUT | {"start": 900}]), "Measure 2 starts after the last day"),
    "move_short": (
        solve(interventions=[DOSES]),
        "Measure 1 finds 510 fewer people than it asks for among the susceptible.",
    ),
    "period_like_rate": (solve(model=SIR["model"] | {"infectious_period": 0.2}), "“Infectious for (days)” of 0.2 days"),
    "fractional_rebound": (
        solve(interventions=[CUT | {"scale": 0, "start": 0, "end": 40}]),
        "near day 40 and then grow again. With whole people the outbreak would probably end there; the Chance tab",
    ),
    "outbreak_unclear": (
        lambda _: epigas.simulate(SIR, duration=2, runs=20, seed=1),
        "as high as 100%. Raise “Days to follow”.",
    ),
    "trigger": (
        solve(interventions=[CUT | {"when": {"series": "I", "above": 5, "release_below": 9}}]),
        "Set “Off below” under “On above”, or the measure",
    ),
    "too many": (solve(initial={"I": 2000}), "The start places 2000 people"),
    "range": (
        lambda _: epigas.simulate(
            SIR, uncertain=[{"path": "model.r0", "distribution": {"kind": "normal", "mean": 2, "sd": 2}}]
        ),
        "in a million draws, R0 is",
    ),
    "date_is_guessed": (
        rt_of(WEEKLY),
        "Under “Read it another way”, choose “A period is dated by: Its first day” or "
        "“A period is dated by: Its last day”.",
    ),
    "day_first": (
        rt_of("date,cases\n01/02/2021,1\n03/05/2021,2\n04/01/2021,3\n"),
        "Choose “01/02 is: 1 February” or “01/02 is: 2 January”.",
    ),
    "labels": (
        rt_of(LABELLED),
        "Choose under “x yz”, from: 'p', 'q'. If they are parts, choose “Add them up” under “x yz”.",
    ),
    "differenced": (
        lambda _: epigas.rt(dates=DAYS, values=list(range(0, 1400, 10)), kind="cumulative"),
        "If they are not, choose “The numbers are: New in each period”.",
    ),
    "short_history": (lambda _: epigas.forecast(dates=DAYS[:14], values=WAVE), "The series has under six weeks"),
    "counts_exceed_population": (fit(200), "The file counts 298 people, but the population is only 200"),
    "correlated_errors": (fit(763), "The series strays from the fit for days on end."),
    "at_bound": (fit(763, free=[{"path": "model.r0", "high": 1.5}]), "R0 ended on its upper bound, 1.5,"),
    "negative_counts": (
        fit(763, [*WAVE, -1], loss={"kind": "poisson"}),
        "\n1 negative values, from day 15, were left out.",
    ),
}


@pytest.fixture(scope="module")
def worded(browser, stack):
    """A function from a warning, or a field error, to the page's text for it."""
    page = browser.new_page()
    page.goto(f"{stack.url}/healthz")
    script = """async ([message, entry]) => {
        const { errorText, warningText } = await import("/explorer/wording.js");
        return message.code ? warningText(message, entry) : errorText(message);
    }"""
    yield lambda message: page.evaluate(script, [message, ENTRIES.get(message.get("code"))])
    page.close()


@pytest.mark.parametrize("name", CASES)
def test_advice_names_the_controls_and_measures_count_from_one(worded, tmp_path, name):
    ask, expected = CASES[name]
    try:
        messages = ask(tmp_path).warnings
    except epigas.InputError as error:
        messages = invalid_request_problem(error).errors
    text = "".join(f"\n{worded(message.model_dump())}" for message in messages)
    assert expected in text
    assert not re.search("undefined|NaN|–", text)


def test_a_warning_that_the_page_does_not_know_keeps_its_message(worded):
    message = "Intervention 0 is odd. Raise duration, or give kind=new."
    assert worded({"code": "from_a_later_release", "message": message}) == message


def test_the_page_words_only_catalogued_codes():
    script = (Path(epigas_api.__file__).parent / "explorer" / "wording.js").read_text()
    table = script.partition("const WARNINGS = {")[2].partition("\n};")[0]
    codes = set(re.findall(r"^  (\w+)[:(]", table, re.MULTILINE))
    assert "still_growing" in codes
    assert codes <= ENTRIES.keys()


def test_what_the_catalogue_calls_routine_is_folded_away(page):
    totals = "".join(f"{day},{round(3000 * 2 ** (index / 30))}\n" for index, day in enumerate(DAYS))
    press(page, "Your data")
    content = f"date,total_cases\n{totals}".encode()
    page.locator("#file").set_input_files({"name": "a.csv", "mimeType": "text/csv", "buffer": content})
    settled(page)
    expect(figure(page, "Trend")).to_contain_text("Growing")
    expect(page.locator("#warnings details li")).to_contain_text(["The values are running totals"])
    expect(page.locator("#warnings .warning")).to_have_count(0)
