"""The explorer's view of a file, in Chromium."""

import json
import math
import subprocess
from datetime import date, timedelta
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.pages import choose, control, figure, fill, number_in, press, settled, traces

SAMPLE = Path(__file__).parents[2] / "examples" / "outbreak.csv"
HOSTILE = "<img src=x onerror=alert(1)>'$(false)<a href=//x>"


def upload(page, text, name="counts.csv"):
    press(page, "Your data")
    page.locator("#file").set_input_files({"name": name, "mimeType": "text/csv", "buffer": text.encode()})
    settled(page)


def doubling(places, more=""):
    """Running totals of counts that double every ten days."""
    days = [(date(2027, 1, 1) + timedelta(k), round(3000 * 2 ** (k / 10))) for k in range(60)]
    return "".join(f"{day},{place},{total}{more}\n" for place in places for day, total in days)


def test_the_sample_leads_in_four_presses_to_what_a_measure_averts(page):
    press(page, "Your data")
    page.get_by_role("button", name="Try it on sample data").click()
    expect(figure(page, "The 95% limits held")).to_be_visible()
    expect(figure(page, "Trend")).to_contain_text("Growing")
    expect(page.locator(".warning")).to_have_count(0)
    press(page, "Fit a model")
    press(page, "Fit and forecast")
    press(page, "Ask “what if” with this fit")
    drawn = traces(page)
    assert sum(drawn["Without"]["y"][1:125]) == pytest.approx(sum(drawn["Implied by the file"]["y"]), rel=0.05)
    assert number_in(page, "Infections averted") > 0
    expect(page.locator(".warning")).to_have_count(0)
    fill(page, "Infectious for (days)", "6")
    expect(page.locator("#warnings")).to_contain_text("no longer the fit")


def test_deaths_are_not_fitted_as_cases_nor_more_cases_than_people(page):
    upload(page, "date,country,total_deaths\n" + doubling(["Norway"]))
    press(page, "Fit a model")
    for share, refusal in (("", "Give the percentage"), ("1", "infected among")):
        fill(page, "Infections reported (%)", share)
        press(page, "Fit and forecast")
        expect(page.locator("[data-pointer='/reporting'] .error")).to_contain_text(refusal)


def test_a_national_file_needs_no_settings_and_a_new_region_keeps_the_dates(page):
    upload(page, "date,country,total_cases\n" + doubling(["Kenya", "Norway"]))
    choose(page, "Region", "Norway")
    assert number_in(page, "Doubles in") == pytest.approx(10, rel=0.02)
    press(page, "Fit a model")
    assert 5e6 < float(control(page, "Population").input_value()) < 6e6
    fill(page, "First date", "2027-01-20")
    choose(page, "Region", "Kenya")
    assert 5e7 < float(control(page, "Population").input_value()) < 6e7
    expect(control(page, "First date")).to_have_value("2027-01-20")
    press(page, "Fit and forecast")
    assert number_in(page, "R0 at the end") == pytest.approx(1 + 5 * math.log(2) / 10, abs=0.03)
    assert "cumulative" not in page.locator("#answer").inner_text()
    assert page.locator("#lead .plot").evaluate("box => box.layout.shapes[0].x0") == "2027-01-20"


@pytest.mark.parametrize(("header", "more", "population"), [(",population", ",7654321", "7654321"), ("", "", "")])
def test_a_population_comes_from_the_file_and_a_state_is_not_taken_for_a_country(page, header, more, population):
    upload(page, f"date,state,total_cases{header}\n" + doubling(["Georgia", "Ohio", "Texas"], more))
    choose(page, "Region", "Georgia")
    press(page, "Fit a model")
    expect(control(page, "Population")).to_have_value(population)


def test_a_file_that_cannot_say_how_to_read_it_offers_the_choices(page):
    upload(page, "year,week,cases\n" + "".join(f"2026,{week},{week**2}\n" for week in range(5, 25)))
    expect(page.locator("#controls .error")).to_contain_text("Weeks start on: Monday (ISO)")
    choose(page, "Weeks start on", "iso")
    expect(figure(page, "Trend")).to_contain_text("Growing")


def test_a_file_that_needs_an_option_does_not_inherit_the_last_files_settings(page):
    upload(page, "date,cases\n" + "".join(f"2027-01-{day:02},{day**2}\n" for day in range(1, 29)))
    press(page, "Fit a model")
    fill(page, "Population", "123456")
    upload(page, "year,week,cases\n" + "".join(f"2026,{week},{week**2}\n" for week in range(5, 25)))
    choose(page, "Weeks start on", "iso")
    expect(control(page, "Population")).to_have_value("")


def test_a_file_with_a_hostile_region_is_fitted_at_phone_width(page):
    page.set_viewport_size({"width": 375, "height": 700})
    upload(page, SAMPLE.read_text().replace("North", HOSTILE), "<b>.csv")
    choose(page, "Region", HOSTILE)
    expect(page.locator("#headline h2")).to_contain_text(HOSTILE)
    press(page, "Fit a model")
    fill(page, "Population", "50000")
    control(page, "Let transmission drift").uncheck()
    press(page, "Fit and forecast")
    assert number_in(page, "R0") == pytest.approx(2.2, abs=0.1)
    job = json.loads(subprocess.check_output(page.locator("#curl").text_content(), shell=True))
    assert job["status"] == "succeeded"
    assert page.locator(".result img, .result a, .result b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
