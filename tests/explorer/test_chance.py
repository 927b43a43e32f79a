"""The explorer's ensembles, in Chromium."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.pages import choose, control, figure, fill, number_in, press, settled


def test_an_ensemble_shows_its_odds_and_gives_code_and_csv_that_agree(page):
    press(page, "Chance")
    fill(page, "Runs", "10000")
    press(page, "Run")
    assert number_in(page, "Odds of an outbreak") == pytest.approx(60, abs=2)  # 1 − 1 / R0
    job = json.loads(subprocess.check_output(page.locator("#curl").text_content(), shell=True))
    odds = job["result"]["outbreak"]["probability"]["estimate"]
    assert number_in(page, "Odds of an outbreak") == pytest.approx(100 * odds, abs=0.051)
    assert b"10,000 runs" in subprocess.check_output([sys.executable, "-c", page.locator("#python").text_content()])
    for name, header in (
        ("Download tidy CSV", "time,runs,series,"),
        ("Download for a spreadsheet", "time,all S mean,"),
    ):
        with page.expect_download() as download:
            press(page, name)
        assert Path(download.value.path()).read_text().startswith(header)


def test_a_long_ensemble_shows_progress_and_can_be_cancelled(page, stack):
    press(page, "Chance")
    fill(page, "Runs", "5000000")
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.locator("progress")).to_be_visible()  # until then, its value may be that of the tab's first ensemble
    expect(page.locator("progress")).not_to_have_attribute("value", "0")
    press(page, "Cancel")
    expect(page.locator("progress")).to_be_hidden()
    assert stack.http.get("/v1/jobs").json()["jobs"][0]["status"] == "cancelled"


def test_a_result_is_dimmed_if_the_form_changed_while_it_ran(page):
    press(page, "Chance")
    fill(page, "Runs", "30000")
    page.evaluate("""async () => {
        document.querySelector("button.primary").click();
        await new Promise(setTimeout);
        const box = document.getElementById("field:/seed");
        box.value = 7;
        box.oninput();
    }""")
    expect(page.locator("#lead h2")).to_contain_text("30,000")
    expect(page.locator("#answer")).to_have_class("stale")


def test_watching_agents_leaves_the_scenario_as_it_is(page):
    fill(page, "R0", "3.3")
    press(page, "Chance")
    control(page, "Watch a small agent run").check()
    expect(page.get_by_label("Frame")).not_to_have_value("0")
    assert [control(page, name).input_value() for name in ("Model", "R0", "Population")] == ["sir", "3.3", "5000"]


@pytest.mark.parametrize("kind", ["ideal_gas", "saturating"])
def test_agents_run_with_the_r0_of_the_form(page, stack, kind):
    choose(page, "Model", kind)
    fill(page, "Population", "600")
    press(page, "Chance")
    fill(page, "Runs", "20")
    page.get_by_text("Method and seed").click()
    offered = control(page, "Method").evaluate("menu => [...menu.options].map(option => option.value)")
    assert offered == ["auto", "exact", "binomial", "agents"]
    choose(page, "Method", "agents")
    press(page, "Run")
    settled(page)
    expect(page.get_by_label("The agents of one run")).to_be_visible()
    expect(figure(page, "Odds of an outbreak")).to_be_visible()
    sent = json.loads(page.locator("#curl").text_content().split("-d '")[1][:-1])
    assert stack.http.post("/v1/solve", json=sent["scenario"]).json()["summary"]["r0"] == pytest.approx(2.5)
