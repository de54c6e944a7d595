"""The Python functions, as a notebook uses them."""

import csv
import inspect
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import gnss_huber
from gnss_huber.outputs.formats.dataset import from_dataset
from gnss_huber.outputs.report.baseline import render_report
from gnss_huber.settings import OPTIONS

DATA = Path(__file__).parents[2] / "data"
PAIR = DATA / "rover.obs", DATA / "base.obs"
OLD = Path(__file__).parents[1] / "outputs/formats/format-1"


@pytest.fixture(scope="module", params=["kinematic", "static"])
def run(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    return gnss_huber.process(*PAIR, nav=DATA / "brdc.nav", mode=request.param, systems="GE", output=folder), folder


def test_tables_have_the_rows_and_columns_of_the_csv_files(run):
    result, folder = run
    tables = gnss_huber.tables(result)
    flagged = tables["measurements"].query("outlier")
    for name, table in {**tables, "outliers": flagged.drop(columns=["outlier", "system"])}.items():
        if name in ("positions", "ambiguities", "outliers"):
            header, *rows = csv.reader((folder / f"{name}.csv").read_text().splitlines())
            assert (list(table), len(table)) == (header, len(rows))
    assert set(tables["measurements"].system) == {"G", "E"} and "rover" in set(flagged.likely_receiver)
    with xarray.open_dataset(folder / "solution.nc") as opened:
        for other in (folder, opened):
            for name, table in gnss_huber.tables(other).items():
                pd.testing.assert_frame_equal(table, tables[name])


def test_tables_take_a_selection_of_rows(run):
    result, _ = run
    assert gnss_huber.tables(result.isel(measurement=result.measurement_outlier))["measurements"].outlier.all()


def test_results_of_the_first_version_give_tables_and_figures():
    table = gnss_huber.tables(gnss_huber.open_results(OLD))["measurements"]
    assert len(table) and table.base_cn0_dbhz.isna().all() and (table.system == table.satellite.str[0]).all()
    assert {"sky", "residuals-time"} <= gnss_huber.figures(OLD).keys()


def test_figures_are_all_of_the_reports_plots(run):
    result, folder = run
    page = (folder / "report.html").read_text("utf-8")
    assert render_report(from_dataset(result)) == page
    assert list(gnss_huber.figures(result)) == re.findall(r'<div id="([^"]+)" class="plot"', page)


def test_a_chosen_satellites_residuals_are_drawn_through_time(run):
    table = gnss_huber.tables(run[0])["measurements"]
    satellite = table.satellite.iloc[0]
    own = table.query("satellite == @satellite and kind == 'code' and signal == '1C'")
    line = gnss_huber.figures(run[0], satellite=satellite.lower())["residuals-time"].data[0]
    np.testing.assert_array_equal(line.y, own.residual_m)
    assert np.abs(line.x - own.time_gpst.to_numpy()).max() <= np.timedelta64(1, "ms")
    with pytest.raises(gnss_huber.UsageError, match=f"R01 has no measurements.*{satellite}"):
        gnss_huber.figures(run[0], satellite="R01")


def test_observations_come_as_the_file_has_them():
    table = gnss_huber.read_observations(PAIR[0])
    line = PAIR[0].read_text().partition("END OF HEADER")[2].splitlines()[2]
    first = table[(table.satellite == line[:3]) & (table.signal == "1C")].iloc[0]
    assert (first.code_m, first.phase_cycles) == (float(line[3:17]), float(line[19:33]))
    assert table.time_gpst.nunique() == gnss_huber.inspect(PAIR[0])["epochs"] == 50
    assert table.time_gpst.is_monotonic_increasing and not table.duplicated(["time_gpst", "satellite", "signal"]).any()


@pytest.mark.parametrize("nav", [[DATA / "brdc.nav"], (str(DATA / "brdc.nav"),), DATA / "brdc.nav", [], None])
def test_navigation_files_may_be_a_list_in_third_place(nav):
    result = gnss_huber.process(*PAIR, nav, systems="G", interval=300)
    assert json.loads(result.summary)["arguments"]["nav"] == [str(DATA / "brdc.nav")] * bool(nav)


def test_process_shows_every_setting_as_a_keyword():
    """A new setting needs a line in the signature of `process`."""
    for option in OPTIONS.values():
        assert option.key in inspect.signature(gnss_huber.process).parameters
        assert f"{option.key}: {option.help}" in gnss_huber.process.__doc__
    with pytest.raises(gnss_huber.UsageError, match="Did you mean elevation_mask"):
        gnss_huber.process(*PAIR, elevation_msk=5)


def test_a_campaign_returns_its_tables_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rover, base = (json.dumps(str(path)) for path in PAIR)
    Path("net.toml").write_text(f"[stations.B]\nobs = {base}\nllh = [36, 138, 600]\n[stations.R]\nobs = {rover}\n")
    found = gnss_huber.campaign("net.toml", jobs=1)
    assert found["stations"].station.tolist() == ["B", "R"] and not found["summary"]["failures"]
    assert found["baselines"].length_m.item() == pytest.approx(2000, abs=0.5)
    assert [path.name for path in tmp_path.iterdir()] == ["net.toml"]
