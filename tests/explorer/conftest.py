import pytest
from playwright.sync_api import expect

from tests.support.pages import PATIENCE, figure


@pytest.fixture
def page(browser, stack):
    """No test may raise an error in the page, open a dialog or ask another host for anything."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(PATIENCE)
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda each: each.url.startswith(("http://127.0.0.1:", "blob:")) or faults.append(each.url))
    page.goto(stack.url)
    expect(figure(page, "R0")).to_contain_text("2.5")
    yield page
    page.close()
    assert faults == []
