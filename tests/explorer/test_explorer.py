"""The explorer, in Chromium."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.stack import require_program, running

SAMPLE = Path(__file__).parents[2] / "examples" / "outbreak.csv"
HOSTILE = "<img src=x onerror=alert(1)>'$(false)<a href=//x>"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    program = require_program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser, stack):
    """No test may raise an error in the page, open a dialog or ask another host for anything."""
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda each: each.url.startswith(("http://127.0.0.1:", "blob:")) or faults.append(each.url))
    page.goto(stack.url)
    expect(figure(page, "R0")).to_have_text("2.5")
    yield page
    page.close()
    assert faults == []


def figure(page, name):
    return page.locator(f".figures div:has(dt:text-is('{name}')) dd")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_a_slider_moves_the_curves_by_keyboard_and_the_address_keeps_it(page):
    page.get_by_label("R0 slider").focus()
    for _ in range(5):
        page.keyboard.press("ArrowLeft")
    expect(figure(page, "Ever infected")).to_contain_text("79.7%")  # z = 1 − e^(−2z)
    address = page.locator("#address").evaluate("link => link.href")
    page.goto("about:blank")
    page.goto(address)
    expect(figure(page, "R0")).to_have_text("2")


def test_an_intervention_changes_the_peak_and_an_error_stands_beside_its_field(page):
    before = figure(page, "Peak day").inner_text()
    press(page, "Add distancing")
    expect(figure(page, "Peak day")).not_to_have_text(before)
    page.get_by_label("Population").fill("-4")
    expect(page.locator("[data-pointer='/population'] .error")).to_contain_text("at least")
    page.get_by_label("Population").fill("400")
    expect(page.locator(".error")).to_have_count(0)


def test_every_model_and_example_draws(page):
    page.get_by_label("Show it under every model").check()
    expect(page.locator("#result tr")).to_have_count(8)
    page.get_by_label("Show it under every model").uncheck()
    for label in ("Model", "Worked example"):
        select = page.get_by_label(label, exact=True)
        for value in select.locator("option").evaluate_all("all => all.map(each => each.value).slice(1)"):
            select.select_option(value)
            expect(page.locator("#answer")).to_have_attribute("aria-busy", "false")
            expect(page.locator(".error, .stale")).to_have_count(0)


def test_an_ensemble_shows_its_odds_and_gives_code_and_csv_that_agree(page):
    press(page, "Chance")
    odds = figure(page, "Odds of an outbreak")
    assert float(odds.inner_text().split("%")[0]) == pytest.approx(60, abs=2)  # 1 − 1 / R0
    job = json.loads(subprocess.check_output(page.locator("#curl").text_content(), shell=True))
    expect(odds).to_contain_text(f"{100 * job['result']['outbreak']['probability']['estimate']:.3g}%")
    assert b"shape:" in subprocess.check_output([sys.executable, "-c", page.locator("#python").text_content()])
    with page.expect_download() as download:
        press(page, "Download CSV")
    assert Path(download.value.path()).read_text().startswith("time,")


def test_a_long_ensemble_shows_progress_and_can_be_cancelled(page, stack):
    press(page, "Chance")
    expect(figure(page, "Odds of an outbreak")).to_be_visible()
    page.get_by_label("Runs", exact=True).fill("5000000")
    press(page, "Run")
    expect(page.locator("progress")).not_to_have_attribute("value", "0")
    press(page, "Cancel")
    expect(page.locator("progress")).to_be_hidden()
    assert stack.http.get("/v1/jobs").json()["jobs"][0]["status"] == "cancelled"


def test_a_result_is_dimmed_if_the_form_changed_while_it_ran(page):
    press(page, "Chance")
    expect(figure(page, "Odds of an outbreak")).to_be_visible()
    page.get_by_label("Runs", exact=True).fill("30000")
    page.evaluate("""() => {
        document.querySelector("button.primary").click();
        const box = document.getElementById("field:/model/r0");
        box.value = 0.5;
        box.oninput();
    }""")
    expect(page.locator("#result h2")).to_contain_text("30,000")
    expect(page.locator("#answer")).to_have_class("stale")


def test_the_form_outlives_emptied_boxes_wrong_json_and_another_model(page):
    page.get_by_label("R0", exact=True).fill("")
    press(page, "Add distancing")
    page.get_by_text("Edit the whole scenario").click()
    page.get_by_label("Scenario as JSON").focus()
    page.get_by_label("Scenario as JSON").fill('{"model": {"kind": "sir"}, "interventions": {}}')
    page.get_by_label("R0", exact=True).fill("3")
    expect(figure(page, "R0")).to_have_text("3")
    page.get_by_label("Model", exact=True).select_option("compartments")
    expect(page.get_by_label("Population")).to_have_value("5000")
    expect(page.get_by_label("Factor", exact=True)).to_have_value("0.5")


def test_agents_are_animated(page):
    press(page, "Chance")
    press(page, "Watch a small agent run")
    expect(page.get_by_label("Frame")).not_to_have_value("0")
    expect(page.get_by_label("The agents of one run")).to_be_visible()


def test_a_file_with_a_hostile_region_is_fitted_at_phone_width(page):
    page.set_viewport_size({"width": 375, "height": 700})
    press(page, "Fit your data")
    content = SAMPLE.read_text().replace("North", HOSTILE).encode()
    page.locator("#file").set_input_files({"name": "<b>.csv", "mimeType": "text/csv", "buffer": content})
    expect(page.locator("#result table").first).to_contain_text("<b>.csv")
    page.get_by_label("Region", exact=True).select_option(HOSTILE)
    expect(page.locator("#result h2").first).to_contain_text(HOSTILE)
    page.get_by_label("Population").fill("50000")
    press(page, "Fit and forecast")
    assert float(figure(page, "R0").inner_text().split()[0]) == pytest.approx(2.2, abs=0.1)
    assert (
        json.loads(subprocess.check_output(page.locator("#curl").text_content(), shell=True))["status"] == "succeeded"
    )
    assert page.locator("#result img, #result a, #result b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_it_asks_for_a_key_where_one_is_needed(page, tmp_path):
    with running(tmp_path, workers=1, api_keys="a-long-secret") as keyed:
        page.goto(keyed.url)
        page.get_by_label("API key").fill("a-long-secret")
        page.keyboard.press("Enter")
        expect(figure(page, "R0")).to_have_text("2.5")
        assert "a-long-secret" not in page.url + page.content()
