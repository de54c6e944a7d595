import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from report_pages import Page

from gnss_huber.outputs.report.timeline import extreme_rows

BENCHMARK = Path(__file__).parents[3] / "benchmarks/report_size.py"


@pytest.fixture(scope="module")
def long():
    """Seven hours at 1 Hz, which is past every limit, with one spike and one position of code among fixed ones."""
    solution = runpy.run_path(str(BENCHMARK))["long_solution"](25_000)
    positions = solution.tables["positions"]
    positions["up_m"][12_345] = 9999.0
    positions["status"][5000:6000] = "fixed"
    positions["status"][5503] = "code"
    return solution, Page(solution)


@given(st.integers(1, 3000), st.integers(6, 200), st.integers(0, 99))
def test_thinning_keeps_the_ends_and_the_extremes_within_its_limit(count, most, seed):
    columns = np.random.default_rng(seed).standard_cauchy((2, count))
    columns[0, 1::7] = np.nan
    rows = extreme_rows(*columns, most=most)
    assert len(rows) <= most
    assert (np.diff(rows) > 0).all()
    assert {0, count - 1, *np.nanargmin(columns, axis=1), *np.nanargmax(columns, axis=1)} <= set(rows)


def test_a_long_session_gives_a_small_page_that_says_it_is_thinned(long):
    _, page = long
    assert len(page.html.encode()) < 8e6
    assert "Thinned from 25,000 epochs" in page.text
    assert "Arcs that lie close together are joined" in page.text
    assert max(len(trace.get("x", ())) for plot in page.plots.values() for trace in plot["data"]) <= 15_000


def test_one_bad_epoch_survives_thinning(long):
    solution, page = long
    assert page.traces("position", "position")[2]["y"].max() == 9999.0
    status = page.traces("uncertainty", "status")[0]
    assert solution.tables["positions"]["time_gpst"][5503] in status["x"][status["y"] == 0]


def test_the_largest_residuals_survive_thinning(long):
    solution, page = long
    rows = solution.tables["measurements"]
    for kind, flags in zip((b"code", b"phase"), page.traces("residuals-elevation", "flagged"), strict=True):
        assert flags["y"].max() == np.abs(rows["residual_m"][rows["kind"] == kind]).max()
    sizes = page.column("episodes", "Size (σ)")
    assert (len(sizes), sizes[0]) == (1000, f"{np.abs(rows['normalised_residual']).max():.1f}")


def test_many_satellites_are_shared_among_maps_that_count_every_measurement(long):
    solution, page = long
    rows = solution.tables["measurements"]
    maps = [plot["data"][0] for name, plot in page.plots.items() if name.startswith("flags-by-time")]
    assert len(maps) == 2
    counted = sum(each["customdata"].sum(axis=(0, 1)) for each in maps)
    assert counted.tolist() == [rows["outlier"].sum(), len(rows["outlier"])]
