"""The built site works in a real browser. `make docs` builds it; Chromium or Chrome must be installed."""

import os
import shutil
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import pytest

ROOT = Path(__file__).parents[1]
SITE = ROOT / "build/docs/html"
WIDE, NARROW = {"width": 1400, "height": 900}, {"width": 390, "height": 800}


def lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="module")
def address():
    if not (SITE / "searchindex.js").exists():
        lacking("The site is not built: run `make docs`.")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=SITE)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser(address):
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        lacking("No browser was found: install Chromium.")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        lacking("Playwright is not installed: it comes with the docs extra.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser, address):
    """A tab that may load only the site. A request for anything else, or a script's error, fails the test."""
    faults = []

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    with browser.new_context(base_url=address, viewport=WIDE) as context:
        context.set_default_timeout(120_000)
        context.route(lambda url: not url.startswith(address), refuse)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        yield page
    assert not faults


def test_the_front_page_has_its_tables_and_figure(page):
    page.goto("nbs/index.html")
    assert "Speed against cv.glmnet" in page.locator(".cell_output table th").all_inner_texts()
    assert "|" not in page.locator("article").inner_text()
    figure = page.locator(".cell_output img")
    assert figure.evaluate("image => image.naturalWidth") > 0
    assert "least squares" in figure.get_attribute("alt")


@pytest.mark.parametrize("name", ["docs/glossary", "nbs/course/02_lasso"])
def test_mathematics_is_typeset(page, name):
    page.goto(f"{name}.html")
    page.wait_for_function("window.MathJax?.startup?.promise?.then(() => true)")
    assert page.locator("article mjx-container").count() >= page.locator("article .math").count() > 10
    assert page.locator("mjx-merror, [data-mjx-error]").count() == 0


def test_search_finds_a_page(page):
    page.goto("nbs/index.html")
    page.fill("input.sidebar-search", "spectrometer")
    page.keyboard.press("Enter")
    page.locator("#search-results a[href*='cases/01_spectra']").first.click()
    page.wait_for_url("**/01_spectra.html*")


def test_the_sidebar_has_every_notebook_and_folds_the_internals(page):
    page.goto("nbs/index.html")
    links = page.locator(".sidebar-tree a").evaluate_all("links => links.map(link => link.pathname)")
    notebooks = [
        path.relative_to(ROOT).with_suffix(".html").as_posix() for path in ROOT.glob("nbs/*/*.ipynb")
    ]
    assert {f"/{name}" for name in notebooks if "/." not in name} <= set(links)
    assert page.locator(".sidebar-tree a[href*='quick_start']").is_visible()
    assert not page.locator(".sidebar-tree a[href*='solvers/']").first.is_visible()


def test_a_citation_leads_to_its_reference(page):
    page.goto("nbs/index.html")
    page.get_by_role("link", name="Zou and Hastie (2005)").click()
    assert "via the elastic net" in page.locator("p:target").inner_text()


def test_a_long_cell_is_folded_and_opens(page):
    page.goto("nbs/credible/01_credible_sets.html")
    cell = page.locator("details.above-input").first
    assert not cell.locator("pre").is_visible()
    cell.locator("summary").click()
    assert cell.locator("pre").is_visible()


@pytest.mark.parametrize("name", ["index", "start/03_from_glmnet", "cases/02_fine_mapping"])
def test_a_page_fits_a_phone(page, name):
    page.set_viewport_size(NARROW)
    page.goto(f"nbs/{name}.html")
    assert page.evaluate("document.documentElement.scrollWidth") <= NARROW["width"]
