import re
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from report_pages import FLIGHT, PLAIN, STOPS, processed

from gnss_huber.core.solution import Solution
from gnss_huber.outputs.report.baseline import render_report

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH")

ON_EVERY_PAGE = {"flags-by-time", "sky", "strength", "residuals-elevation", "residuals-cn0"}
ON_EVERY_PAGE |= {"arcs", "ambiguity-history", "ambiguity-age", "canopy", "residuals-time"}
DRAWN = """Object.fromEntries([...document.querySelectorAll(".plot")].map((plot) => [plot.id,
    plot.querySelectorAll(".trace path.point, .trace path.js-line, .trace .point path, .hm image").length]))"""
WIDEST_PLOT = "Math.max(...[...document.querySelectorAll('.plot')].map((plot) => plot.layout.width))"
MARKUP = "</script><b>%{x}</b><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """Opens a report with the network off and no WebGL. Any message, dialog or request fails the test."""

    @contextmanager
    def opened(solution, **device):
        path = tmp_path_factory.mktemp("page") / "report.html"
        path.write_text(render_report(solution), encoding="utf-8")
        page, faults = browser.new_page(offline=True, timezone_id="Asia/Kathmandu", **device), []
        page.set_default_timeout(120_000)
        for event in ("console", "pageerror"):
            page.on(event, lambda fault: faults.append(str(fault)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on(
            "request", lambda request: request.url.startswith((path.as_uri(), "data:")) or faults.append(request.url)
        )
        page.goto(path.as_uri())
        page.wait_for_selector("html[data-drawn]")
        yield page
        page.close()
        assert faults == []

    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-3d-apis"])
        yield opened
        browser.close()


@pytest.fixture(scope="module")
def flight(opened):
    with opened(processed(FLIGHT, events=True, fix=True)[1]) as page:
        yield page


def shown_cells(page, table, column):
    return page.locator(f"#{table} tbody tr:visible td:nth-child({column})").all_inner_texts()


def test_every_plot_of_a_flight_is_drawn(flight):
    drawn = flight.evaluate(DRAWN)
    of_a_track = {"ground-track", "height", "position", "uncertainty", "least-squares"}
    assert set(drawn) == ON_EVERY_PAGE | of_a_track | {"fractions"}
    assert all(drawn.values()), drawn


def test_plots_show_gps_time_in_any_time_zone(flight):
    assert flight.evaluate("document.getElementById('position').layout.xaxis.range[0]").startswith("2024-03-12 10:00")


def test_a_click_sorts_the_episodes_and_another_reverses_them(flight):
    elevation = flight.locator("#episodes th", has_text="Elev.")
    before = [float(text) for text in shown_cells(flight, "episodes", 8)]
    assert before not in (sorted(before), sorted(before, reverse=True))
    for descending in (True, False):
        elevation.click()
        assert [float(text) for text in shown_cells(flight, "episodes", 8)] == sorted(before, reverse=descending)
    flight.locator("#episodes th", has_text="Start").click()
    assert shown_cells(flight, "episodes", 2) == sorted(shown_cells(flight, "episodes", 2))


def test_a_folded_table_sorts_all_its_rows_and_unfolds(flight):
    count = processed(FLIGHT, events=True, fix=True)[1].summary["events"]["read"]
    flight.locator("#events th", has_text="Event").click()
    assert shown_cells(flight, "events", 1) == [str(count - n) for n in range(10)]
    flight.locator("#section-events").get_by_text("Show all").click()
    assert len(shown_cells(flight, "events", 1)) == count


def test_hover_names_the_satellite_and_its_flags(flight):
    flight.locator("#flags-by-time").scroll_into_view_if_needed()
    flight.locator("#flags-by-time .nsewdrag").hover(position={"x": 100, "y": 5}, force=True)
    label = flight.locator("#flags-by-time .hovertext").text_content()
    assert re.fullmatch(r"G\d\d at 2024-03-12 10:00:\d\d\.000\d of 5 flagged", label)


def test_plots_are_drawn_again_at_the_width_of_the_paper(flight):
    on_screen = flight.evaluate(WIDEST_PLOT)
    flight.evaluate(f"addEventListener('beforeprint', () => (window.onPaper = {WIDEST_PLOT}))")
    assert flight.pdf(format="A4").startswith(b"%PDF")
    assert flight.evaluate("onPaper") <= 190 / 25.4 * 96 < on_screen == flight.evaluate(WIDEST_PLOT)


def test_a_static_page_fits_a_phone_and_shows_markup_in_names_as_text(opened):
    solution = processed(STOPS, mode="static")[1]
    positions = solution.tables["positions"]
    named = positions | {"point": positions["point"].astype("U80")}
    named["point"][0] = MARKUP
    summary = solution.summary | {"base": solution.summary["base"] | {"marker": MARKUP}, "warnings": [MARKUP]}
    phone = {"viewport": {"width": 360, "height": 740}, "has_touch": True}
    with opened(Solution(solution.tables | {"positions": named}, summary), **phone) as page:
        drawn = page.evaluate(DRAWN)
        assert set(drawn) == ON_EVERY_PAGE | {"plan", "ellipses", "convergence"}
        assert all(drawn.values()), drawn
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator("#plan .textpoint").all_text_contents() == [MARKUP, "P2"]
        assert shown_cells(page, "points", 1) == [MARKUP, "P2"]
        assert MARKUP in page.title()


def test_a_single_epoch_is_visible_in_every_plot(opened):
    with opened(processed(PLAIN, start="10:05", end="10:05")[1]) as page:
        drawn = page.evaluate(DRAWN)
        assert {"ground-track", "position", "uncertainty", "flags-by-time"} <= set(drawn)
        assert all(drawn.values()), drawn


def test_a_long_name_and_twenty_points_are_signed_on_one_sheet_and_readable_on_a_phone(opened):
    solution = processed(STOPS, mode="static", crs="EPSG:32653")[1]
    rows = [0, 1] * 10
    positions = {name: values[rows] for name, values in solution.tables["positions"].items()}
    positions["point"] = np.array(["N" * 60, *map(str, range(19))])
    summary = solution.summary | {"vectors": [solution.summary["vectors"][row] for row in rows]}
    overhang = """Math.max(...[...document.querySelectorAll("td")].map((cell) => cell.getBoundingClientRect().right))
        - document.body.getBoundingClientRect().right"""
    signed = "document.querySelector('.signature').getBoundingClientRect().bottom"
    with opened(
        Solution(solution.tables | {"positions": positions}, summary), viewport={"width": 360, "height": 740}
    ) as page:
        assert page.evaluate(overhang) <= 0
        page.evaluate("fitForPaper(true)")
        assert page.evaluate(overhang) <= 1
        assert page.evaluate(signed) < (11 * 25.4 - 2 * 14) / 25.4 * 96
