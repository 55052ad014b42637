"""The report in a real browser. These tests need Chromium on the PATH."""

import shutil

import pytest

import bayesvine as bv

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
NAMES = ["<img src=x onerror=alert(1)>", "A" * 70, "日本 & </table>"]
OVERFLOW = """() => [...document.querySelectorAll('main *')]
    .filter(e => !e.closest('.wide') && e.getBoundingClientRect().right > innerWidth + 1).length"""
CUT = "() => [...document.querySelectorAll('.wide')].map(e => e.scrollWidth > e.clientWidth + 1)"


@pytest.fixture(scope="module")
def page(returns, tmp_path_factory):
    from playwright.sync_api import sync_playwright

    model = bv.Model(returns.iloc[-600:, :3].set_axis(NAMES, axis=1), "student", "garch")
    fits = {"mle": model.mle(), "<i>map": model.map()}
    forecast = bv.risk.forecast(fits["mle"], seed=1, paths=20_000, returns="log")
    path = tmp_path_factory.mktemp("browser") / "report.html"
    bv.write_report(path, fits, forecast, title=NAMES[0], notes=NAMES, currency="<b>")
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_page()
        page.heard = []
        for event in "request", "dialog", "console", "pageerror":
            page.on(event, page.heard.append)
        page.goto(path.as_uri())
        yield page


def test_names_stay_text_and_pictures_load_from_the_page_itself(page):
    assert [request.url for request in page.heard] == [page.url]
    assert page.title() == NAMES[0]
    assert all(name in page.inner_text("main") for name in [*NAMES, "<i>map", "<b>"])
    assert page.locator("b, i, script").count() == 0
    assert page.evaluate("[...document.images].map(e => e.naturalWidth > 0)") == [True] * 4


def test_a_phone_shows_the_answer_on_its_first_screen_and_needs_no_sideways_scroll(page):
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 360, "height": 640})
    box = page.locator(".answer").bounding_box()
    assert box["y"] + box["height"] < 640
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.evaluate(OVERFLOW) == 0
    assert page.evaluate(CUT)[0] is False  # the VaR and the ES


def test_nothing_is_cut_off_on_paper(page):
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 672, "height": 1000})  # A4 within its margins
    assert page.evaluate(OVERFLOW) == 0
    assert set(page.evaluate(CUT)) == {False}
    assert page.pdf(format="A4").count(b"/Type /Page\n") in range(3, 8)
