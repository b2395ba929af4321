"""The page, as a browser shows it."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tearless import InputError
from tearless.report import write_report

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


def opened(browser, path):
    """The page, which must ask for nothing but itself and make the browser complain of nothing."""
    page, asked, complaints = browser.new_page(viewport={"width": 1200, "height": 800}), [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(path.as_uri())
    assert (asked, complaints) == ([path.as_uri()], [])
    return page


def section(page, title):
    return page.locator("section", has=page.get_by_role("heading", name=title, exact=True)).first.inner_text()


def test_the_page_has_every_part_and_fits_wide_and_narrow_windows(browser, loop, tmp_path):
    fs, result = loop
    page = opened(browser, result.report(tmp_path / "loop.html", flowsheet=fs, units=["L", "degC"]))
    given, found = section(page, "Specifications"), section(page, "Results")
    assert "feed.temperature\t25\t°C" in given and "reactor.volume" not in given
    assert "reactor.volume\t7929.7\tL" in found and "reactor.temperature_rise\t58.7446\t°C" in found
    assert "exchanger.cold_outlet" in section(page, "Streams")
    assert "adiabatic" in section(page, "Assumptions")
    assert "energy balance\tpassed" in section(page, "Audit")
    assert "unknowns" in section(page, "Solver statistics")
    assert page.locator(".diagram .unit").count() == 3
    assert {"Levenspiel plot", "exchanger: temperatures"} <= set(page.locator("figcaption").all_inner_texts())
    assert all(figure.bounding_box()["height"] > 200 for figure in page.locator("figure svg").all())
    ids = page.evaluate("[...document.querySelectorAll('[id]')].map(element => element.id)")
    used = page.evaluate("[...document.querySelectorAll('use')].map(element => element.getAttribute('href').slice(1))")
    assert len(ids) == len(set(ids)) and used and set(used) <= set(ids)
    for width in 1200, 400:
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_names_stay_text_and_labels_do_not_collide(browser, hostile, tmp_path):
    fs, result = hostile
    page = opened(browser, result.report(tmp_path / "hostile.html", flowsheet=fs))
    assert page.title() == page.locator("h1").inner_text() == "<b>plant</b> & $x$"
    assert page.locator("b, script").count() == 0
    for name in "molar_flow[<b>]", "molar_flow[$x$]", "=1+1", '"><script>document.title=1</script>':
        assert name in section(page, "Streams")
    legends = page.locator("figure text").all_text_contents()
    assert "concentration of $x$" in legends
    boxes = [text.bounding_box() for text in page.locator(".diagram text").all()]
    for number, one in enumerate(boxes):
        for other in boxes[:number]:
            axes = ("x", "width"), ("y", "height")
            assert min(min(one[a] + one[s], other[a] + other[s]) - max(one[a], other[a]) for a, s in axes) < 2


def test_a_notebook_gets_escaped_tables_and_the_diagram(browser, hostile):
    page = browser.new_page()
    page.set_content(hostile[1]._repr_html_() + hostile[1].streams._repr_html_())
    assert page.locator("b, script").count() == 0
    assert page.locator(".diagram .unit").count() == 4
    assert page.inner_text("body").count("molar_flow[<b>]") == 2


def test_a_failure_leaves_the_earlier_page(loop, tmp_path):
    (path := tmp_path / "page.html").write_text("earlier")
    with pytest.raises(ZeroDivisionError):
        write_report(path, loop[1], figures={"mine": lambda ax: 1 / 0})
    for options, message in ({"units": "Lx3"}, "not known"), ({"flowsheet": "fs"}, "not a Flowsheet"):
        with pytest.raises(InputError, match=message):
            loop[1].report(path, **options)
    assert path.read_text() == "earlier"
