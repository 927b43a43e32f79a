"""The explorer's curves and its form, in Chromium."""

import json
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.pages import choose, control, figure, fill, go_back, number_in, press, settled, traces
from tests.support.stack import eventually, running

EXAMPLE = "Start from an example"


def test_a_slider_moves_the_curves_by_keyboard_and_the_address_keeps_it(page):
    page.get_by_label("R0 slider").focus()
    for _ in range(5):
        page.keyboard.press("ArrowLeft")
    expect(figure(page, "Ever infected")).to_contain_text("79.7%")  # z = 1 − e^(−2z)
    address = page.locator("#address").evaluate("link => link.href")
    page.goto("about:blank")
    page.goto(address)
    assert number_in(page, "R0") == 2


def test_a_measure_is_drawn_against_the_course_without_it_and_back_undoes_each_step(page):
    unchecked = number_in(page, "Ever infected")
    press(page, "Add distancing")
    fill(page, "From day", "0")
    fill(page, "Until day", "")
    fill(page, "Transmission cut by (%)", "20")
    assert number_in(page, "Infections averted") == pytest.approx(5000 * (0.8926 - 0.7968), abs=3)  # R0 of 2.5 and of 2
    assert max(traces(page)["Without"]["y"]) > max(traces(page)["With measures"]["y"])
    go_back(page)
    expect(control(page, "Transmission cut by (%)")).to_have_value("50")
    go_back(page)
    expect(control(page, "Until day")).not_to_have_value("")
    go_back(page)
    expect(control(page, "From day")).not_to_have_value("0")
    go_back(page)
    expect(page.locator("fieldset")).to_have_count(0)
    settled(page)
    assert number_in(page, "Ever infected") == unchecked


def test_back_is_not_undone_by_a_change_of_address_that_was_still_waiting(page):
    page.evaluate("""() => {
        const onBack = onhashchange;
        onhashchange = () => setTimeout(onBack, 1000);  // as on a busy machine
        const box = document.getElementById("field:/model/r0");
        box.focus();
        for (const digits of ["3", "3.5"]) {
            box.value = digits;
            box.oninput();
        }
        history.back();
    }""")
    expect(control(page, "R0")).to_have_value("2.5")


def test_a_range_gives_limits_that_the_final_size_equation_confirms(page):
    press(page, "Add seasons")  # before the measure, so that the range's path must be renumbered
    fill(page, "Swing (± %)", "0")
    press(page, "Add distancing")
    for label, value in {"From day": "0", "Until day": "", "Days to follow": "900"}.items():
        fill(page, label, value)
    press(page, "Range for Transmission cut by (%)")
    fill(page, "Least for Transmission cut by (%)", "0")
    fill(page, "Most for Transmission cut by (%)", "20")
    page.get_by_role("button", name="Remove").first.click()
    settled(page)
    low, high = figure(page, "Infections averted").inner_text().split("90%: ")[1].split(" to ")
    # R0 of 2.475 and 2.025; 400 draws fix a 5% quantile to 0.011 of the range, which is 5 people
    assert (float(low), float(high)) == pytest.approx((17, 446), abs=20)


def test_errors_and_warnings_speak_of_the_controls(page):
    fill(page, "Population", "-4")
    expect(page.locator("[data-pointer='/population'] .error")).to_contain_text("at least")
    fill(page, "Population", "40000000000")
    expect(page.locator(".error")).to_have_count(0)
    assert control(page, "Population").evaluate("box => box.scrollWidth <= box.clientWidth")
    fill(page, "Days to follow", "20")
    expect(page.locator(".warning")).to_contain_text("Raise “Days to follow”")


def test_every_example_draws_with_a_story_and_each_slider_of_its_model_has_an_effect(page):
    for name in control(page, EXAMPLE).locator("option").evaluate_all("all => all.map(each => each.value).slice(1)"):
        choose(page, EXAMPLE, name)
        expect(page.locator(".error, .stale")).to_have_count(0)
        assert len(page.locator("#headline p").first.inner_text()) > 40
    choose(page, EXAMPLE, "measles_school")
    press(page, "Curves")
    for slider in page.locator("[id^='slider:']").all():
        before = page.locator("#headline").inner_text()
        slider.press("PageDown")
        settled(page)
        expect(page.locator("#headline")).not_to_have_text(before, use_inner_text=True)


def test_an_own_model_leads_with_its_beds_and_is_drawn_as_a_diagram(page):
    choose(page, EXAMPLE, "bed_capacity")
    assert traces(page)["Beds: 300"]["y"] == [300, 300]
    assert number_in(page, "Deaths averted") > 1000
    assert page.locator(".diagram g > text").all_text_contents() == list("SIHRD")
    expect(page.locator(".diagram [marker-end]")).to_have_count(5)
    colour = traces(page)["With measures"]["line"]["color"]
    press(page, "Everyone")
    assert traces(page)["In hospital"]["line"]["color"] == colour
    control(page, "Log scale").check()
    with page.expect_download() as download:
        press(page, "Save image")
    assert Path(download.value.path()).read_bytes().startswith(b"\x89PNG")


def test_no_models_line_hides_anothers(page):
    control(page, "Show it under every model").check()
    expect(page.locator("#details tr")).to_have_count(8)
    assert "Classic SIR = Ideal gas" in traces(page)


def test_a_tour_of_the_models_loses_nothing_that_was_typed(page):
    fill(page, "R0", "3.3")
    choose(page, "Model", "seir")
    fill(page, "Latent for (days)", "9")
    choose(page, "Country, for its ages and contacts", "Kenya")
    press(page, "Close schools")
    before = page.locator("#headline").inner_text()
    for kind in ("rgb", "compartments", "ideal_gas", "saturating", "repeat_contact", "decaying", "seir"):
        choose(page, "Model", kind)
        expect(control(page, "R0")).to_have_value("3.3")
        expect(page.locator(".error")).to_have_count(0)
    assert (page.locator("#headline").inner_text(), control(page, "Latent for (days)").input_value()) == (before, "9")


def test_a_country_or_another_model_keeps_the_disease_of_a_model_that_is_given_by_rates(page):
    choose(page, EXAMPLE, "boarding_school")
    choose(page, "Country, for its ages and contacts", "Italy")
    assert number_in(page, "R0") == pytest.approx(1.669 / 0.443, abs=0.005)
    choose(page, EXAMPLE, "bed_capacity")
    choose(page, "Country, for its ages and contacts", "Italy")
    expect(control(page, "R0")).to_have_value("1.75")
    expect(page.locator("#warnings")).to_contain_text("Each group has “beds” to itself")
    assert "Beds: 300" not in traces(page)
    choose(page, EXAMPLE, "hospital_trigger")
    choose(page, "Model", "seir")
    assert [control(page, name).input_value() for name in ("R0", "Infectious for (days)", "Latent for (days)")] == [
        "2.4",
        "6",
        "4",
    ]


def test_a_value_outside_its_range_is_warned_of(page):
    press(page, "Range for R0")
    fill(page, "R0", "5")
    expect(page.locator("#warnings")).to_contain_text("R0 lies outside its range")


def test_wrong_json_stays_in_its_box_with_the_reason(page):
    page.get_by_text("Edit the whole scenario").click()
    settled(page)  # opening the fold renews the text in the box
    for text, reason in (
        ('{"population": 60,000}', "60000"),
        ('{"population": 60', "This is not JSON."),
        ('{"model": {"kind": "sir"}, "interventions": {}}', "list"),
    ):
        control(page, "Scenario as JSON").fill(text)
        control(page, "Scenario as JSON").blur()
        expect(page.locator("#controls .error")).to_contain_text(reason)
        expect(control(page, "Scenario as JSON")).to_have_value(text)
    own = {"model": {"kind": "sir", "r0": 4, "infectious_period": 3}, "population": 900}
    control(page, "Scenario as JSON").fill(json.dumps(own))
    press(page, "Add distancing")  # the press itself ends the edit, and must not be lost to it
    expect(page.locator("fieldset")).to_have_count(1)
    expect(control(page, "R0")).to_have_value("4")


def test_on_a_phone_the_chart_stays_in_view_above_a_slider(page):
    page.set_viewport_size({"width": 375, "height": 700})
    choose(page, EXAMPLE, "hospital_trigger")
    control(page, "Off below slider").evaluate("slider => slider.scrollIntoView()")
    expect(page.locator("#lead .plot")).to_be_in_viewport(ratio=1)
    control(page, "Off below slider").click()
    settled(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_tab_that_is_pressed_while_the_page_loads_opens(page, stack):
    held = []
    page.goto("about:blank")
    page.route("**/main.js", lambda route: held.append(route))
    page.goto(stack.url, wait_until="commit")
    page.get_by_role("button", name="Your data").click()

    def held_requests():
        page.evaluate("null")  # Playwright calls a route's handler only during one of its own calls
        return held

    eventually(held_requests)[0].continue_()
    expect(page.get_by_role("button", name="Try it on sample data")).to_be_visible()


def test_it_asks_for_a_key_where_one_is_needed(page, tmp_path):
    with running(tmp_path, workers=1, api_keys="a-long-secret") as keyed:
        page.goto(keyed.url)
        page.get_by_label("API key").fill("a-long-secret")
        page.keyboard.press("Enter")
        expect(figure(page, "R0")).to_contain_text("2.5")
        assert "a-long-secret" not in page.url + page.content()
