"""Finding things in the explorer, and working its controls. Each action waits until the page has settled."""

from playwright.sync_api import expect

PATIENCE = 60_000  # milliseconds. It is there to end a hung test, not to time anything
expect.set_options(timeout=PATIENCE)


def figure(page, name):
    """The large figure with this label, and the note under it."""
    return page.locator(f".figures div:has(dt:text-is('{name}')) dd")


def number_in(page, name):
    """The number that a large figure shows at this moment."""
    return float(figure(page, name).inner_text().split()[0].replace(",", "").rstrip("%"))


def control(page, label):
    return page.get_by_label(label, exact=True)


def settled(page):
    """Wait until the page has its answers and has drawn them. A plain `assert` needs this, since it does not retry."""
    page.evaluate("new Promise(setTimeout)")  # after a press, the page draws its form on the next tick
    expect(page.locator("#answer")).to_have_attribute("aria-busy", "false")
    # Plots are drawn later still, once Plotly's script has arrived.
    page.locator(".plot").evaluate_all("async boxes => { await Promise.all(boxes.map(box => box.drawn)); }")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
    settled(page)


def go_back(page):
    """Press Back, and wait until the page has seen it. Playwright's own wait ends at any change of address."""
    page.evaluate("""() => new Promise((seen) => {
        addEventListener("hashchange", () => seen(), { once: true });
        history.back();
    })""")
    settled(page)


def choose(page, label, value):
    control(page, label).select_option(value)
    settled(page)


def fill(page, label, value):
    control(page, label).fill(value)
    settled(page)


def traces(page):
    """The leading chart's lines, dots and bands, as Plotly holds them, by name."""
    return page.locator("#lead .plot").evaluate(
        "async box => (await box.drawn, Object.fromEntries(box.data.map(each => [each.name, each])))"
    )
