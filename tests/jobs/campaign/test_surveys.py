"""From simulated or real files to results."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from jobs.campaign.made_up_network import Field, run, visit
from shared_data import SHARED, needs_shared

from gnss_huber.core.frames import enu_axes
from gnss_huber.jobs.campaign.execution import store
from gnss_huber.jobs.simulate import Stop, broadcast, write_navigation

pytestmark = pytest.mark.usefixtures("solves")


@pytest.fixture
def field(tmp_path):
    return Field(tmp_path / "field", [visit(name) for name in "ABC"])


def pairs(result, **having):
    rows = (row for row in result.rows("baselines") if having.items() <= row.items())
    return sorted(row["from"] + row["to"] for row in rows)


def test_a_height_wrong_by_10_cm_in_one_of_three_occupations_is_named_and_moves_no_other_station(tmp_path, solves):
    visits = [visit(name, start_s, 3600) for start_s in (0, 5400, 10800) for name in "ABCDEFGH"]
    field = Field(tmp_path / "field", visits, interval_s=120)
    clean = run(field.file(), tmp_path / "out")
    clean_m = clean.xyz_m
    assert (clean.status, clean.summary["flags"], clean.summary["adjustment"]["redundancy"]) == (0, [], 42)
    assert max(map(np.linalg.norm, field.errors_m(clean).values())) < 0.025

    field.record(visit("D", 5400, 3600, written_height_m=1.6))
    result = run(field.file(), tmp_path / "out")
    flagged = [row for row in result.rows("occupations") if row["status"] != "checked"]
    assert [(row["files"], row["status"]) for row in flagged] == [("D_5400.obs", "flagged")]
    assert float(flagged[0]["offset_up_m"]) == pytest.approx(-0.1, abs=0.02)
    assert "D_5400.obs" in result.text
    assert "too low" in result.text
    assert float(result.text.partition("1.600 m, where ")[2][:5]) == pytest.approx(1.5, abs=0.02)
    assert {row["status"] for row in result.rows("loops") if row["kind"] == "within session"} == {"closes"}
    assert all("D" in row["stations"] for row in result.rows("loops") if row["status"] == "open")
    assert max(np.linalg.norm(result.xyz_m[name] - clean_m[name]) for name in "ABCEFGH") < 0.005

    occupations = '{obs = ["D_0.obs", "D_10800.obs"]}, {obs = "D_5400.obs", antenna_height = "150 cm"}'
    mended = run(field.file(D=f"occupations = [{occupations}]"), tmp_path / "out")
    assert mended.summary["flags"] == []
    assert mended.xyz_m["D"] == pytest.approx(clean_m["D"], abs=2e-4)


def test_with_two_occupations_both_are_suspect_and_the_message_says_why(tmp_path):
    field = Field(tmp_path / "field", [visit(name, start_s) for name in "ABC" for start_s in (0, 2000)])
    field.record(visit("C", written_height_m=2.5))
    result = run(field.file("report = true"), tmp_path / "out")
    (flag,) = result.summary["flags"]
    assert all(words in flag for words in ("in height", "redundancy is too low", "C_0.obs", "C_2000.obs"))
    assert [row["status"] for row in result.rows("stations")] == ["control", "checked", "suspect"]


def test_each_station_takes_its_own_stop_from_a_stop_and_go_file(tmp_path):
    stops = (Stop("P1", 0, 1200), Stop("P2", 1500, 2700, east_m=100))
    field = Field(tmp_path / "field", [visit("A", 0, 2700), visit("B", 0, 2700, stops=stops)], interval_s=30)
    field.true_m = {"A": field.true_m["A"]} | dict.fromkeys(("P1", "P2", "P3"), np.zeros(3))
    result = run(field.file(**dict.fromkeys(("P1", "P2", "P3"), 'obs = "B_0.obs"')), tmp_path / "out")
    assert np.linalg.norm(result.xyz_m["P2"] - result.xyz_m["P1"]) == pytest.approx(100, abs=0.2)
    assert "visits the markers P1 and P2, and none is P3" in result.text


@needs_shared
def test_three_dutch_stations_land_within_5_cm_of_their_published_positions(tmp_path):
    delft = (SHARED / "baselines" / "delft-35km").as_posix()
    (tmp_path / "nl.toml").write_text(
        f"nav = ['{delft}/brdc.nav.gz']\ninterval = 120\nreport = false\n"
        f"[stations.ZEGV]\nobs = ['{delft}/base.obs.gz']\nxyz_m = [3908910.3663, 330932.7742, 5012262.5786]\n"
        f"[stations.DELF]\nobs = ['{delft}/rover.obs.gz']\n"
        f"[stations.EIJS]\nobs = ['{SHARED.as_posix()}/network/eijs*']\n",
        encoding="utf-8",
    )
    found_m = run(tmp_path / "nl.toml", tmp_path / "out").xyz_m
    published_m = {"DELF": (3924687.702, 301132.766, 5001910.775), "EIJS": (4023086.5325, 400394.8618, 4916655.3315)}
    for name, xyz_m in published_m.items():
        assert np.linalg.norm(enu_axes(xyz_m)[:2] @ (found_m[name] - xyz_m)) < 0.05


def test_a_rerun_solves_only_what_changed(field, tmp_path, solves, monkeypatch):
    def solved(*file, **extra):
        solves.clear()
        assert run(field.file(*file, **extra), tmp_path / "out").status == 0
        return len(solves)

    assert solved() == 3
    before = (tmp_path / "out" / "stations.csv").read_bytes()
    assert solved() == 0
    assert (tmp_path / "out" / "stations.csv").read_bytes() == before
    field.folder = field.folder.rename(tmp_path / "moved")
    write_navigation(field.folder / "later.nav", broadcast(replace(field.scenario, start="2024-03-15T10:00:00")))
    assert solved('crs = "EPSG:32654"\nheight_sd = 0.003') == 0
    assert solved(C="elevation_mask = 15") == 2
    field.record(visit("B", outliers=2))
    assert solved() == 2
    field.true_m["A"] = field.true_m["A"] + 0.01
    assert solved() == 2
    for record in (tmp_path / "out" / store.FOLDER).iterdir():
        record.write_text(record.read_text().replace('"epochs": ', '"epochs": 1'))
    assert solved() == 3
    monkeypatch.setattr(store, "VERSION", "99")
    assert solved() == 3


def test_a_failed_baseline_is_listed_with_its_cause_and_the_others_go_on(tmp_path):
    field = Field(tmp_path / "field", [visit(name) for name in "ABC"], systems="G")
    result = run(field.file(B='systems = "E"'), tmp_path / "out")
    assert result.status == 1
    assert (pairs(result, status="failed"), pairs(result, use="adjusted")) == (["AB", "BC"], ["AC"])
    assert all("Galileo" in row["note"] for row in result.rows("baselines") if row["status"] == "failed")
    assert "Baseline A to B" in result.text
    assert "--systems" not in result.text
    assert sorted(result.xyz_m) == ["A", "C"]


@pytest.mark.parametrize("content", [None, b"", b"<html>Not found</html>", b"\x1f\x8b\x08 cut off"])
def test_a_missing_or_broken_file_costs_only_its_station(field, tmp_path, content):
    (field.folder / "B_0.obs").unlink() if content is None else (field.folder / "B_0.obs").write_bytes(content)
    result = run(field.file(), tmp_path / "out")
    assert (result.status, sorted(result.xyz_m)) == (1, ["A", "C"])
    assert [(each["subject"], "B_" in each["cause"]) for each in result.summary["failures"]] == [("Station B", True)]


def test_stations_with_no_path_to_control_are_told_why(tmp_path):
    field = Field(tmp_path / "field", [visit("A"), visit("B"), visit("C", 2000), visit("D", 2000), visit("E", 4000)])
    result = run(field.file(), tmp_path / "out")
    notes = {row["station"]: row["note"] for row in result.rows("stations") if row["status"] == "unsolved"}
    assert (result.status, sorted(notes), pairs(result, use="unconnected")) == (1, ["C", "D", "E"], ["CD"])
    assert "no path to control: its vectors reach D" in notes["C"]
    assert "no path to control: it observed from 2024-03-12 11:06:40" in notes["E"]
    assert "header" not in result.text


@pytest.mark.parametrize("header_off_m", [(8, -5, 3), (200, 0, 0), (50_000, 0, 0), None])
def test_a_base_stands_where_control_puts_it_whatever_its_header_says(field, tmp_path, solves, header_off_m):
    file = field.file('baselines = [["A", "B"], ["B", "C"]]')
    expected_m = run(file, tmp_path / "true").xyz_m
    field.record(visit("B"), header_off_m)
    result = run(file, tmp_path / "out")
    assert result.status == 0
    assert np.linalg.norm(solves[-1].settings.base_xyz_m - field.true_m["B"]) < 0.1
    assert result.xyz_m["C"] == pytest.approx(expected_m["C"], abs=3e-4)
    assert "header" not in result.text
    assert "base position" not in result.text
    assert run(file, tmp_path / "out").summary["baselines"]["reused"] == 2


def test_listed_baselines_keep_their_direction_and_one_with_no_common_time_fails(tmp_path):
    field = Field(tmp_path / "field", [visit("A", 0, 4000), visit("B"), visit("C", 2000)])
    result = run(field.file('baselines = [["B", "A"], ["A", "C"], ["B", "C"]]'), tmp_path / "out")
    assert (result.status, pairs(result, use="adjusted"), pairs(result, status="failed")) == (1, ["AC", "BA"], ["BC"])
    row = result.rows("baselines")[0]
    assert [float(row[f"d{axis}_m"]) for axis in "xyz"] == pytest.approx(field.true_m["A"] - field.true_m["B"], abs=0.1)


def test_antenna_heights_replace_the_headers_and_a_stations_own_wins(field, tmp_path):
    before_m = field.errors_m(run(field.file(), tmp_path / "out"))
    after_m = field.errors_m(run(field.file("antenna_height = 2.0", B="antenna_height = 1.8"), tmp_path / "out"))
    assert after_m["B"] - before_m["B"] == pytest.approx([0, 0, 0.2], abs=0.001)
    assert after_m["C"] - before_m["C"] == pytest.approx([0, 0, 0], abs=0.001)


def test_continuous_files_are_cut_into_days_for_the_repeatability(tmp_path):
    visits = [visit(name, 0, 2 * 86_400) for name in "AB"]
    field = Field(tmp_path / "field", visits, interval_s=600, systems="G")
    result = run(field.file("report = true"), tmp_path / "out")
    spans = [(row["start_gpst"][8:16], row["end_gpst"][8:16]) for row in result.rows("baselines")]
    assert spans == [("12T10:00", "12T23:50"), ("13T00:00", "13T23:50"), ("14T00:00", "14T09:50")]
    daily_m = [[float(row[f"d{axis}_m"]) for axis in "xyz"] for row in result.rows("baselines")]
    expected_m = np.std(daily_m @ enu_axes(field.true_m["B"]).T, axis=0, ddof=1)
    row = result.rows("stations")[1]
    assert row["days"] == "3"
    scatter_m = [float(row[f"repeatability_{axis}_m"]) for axis in ("east", "north", "up")]
    assert scatter_m == pytest.approx(expected_m, abs=2e-4)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(f'id="{part}"' in page for part in ("network", "repeatability", "days", "loops"))


def test_navigation_is_found_beside_the_files_and_a_folder_can_be_a_station(field, tmp_path):
    (field.folder / "b").mkdir()
    shutil.move(field.folder / "B_0.obs", field.folder / "b")
    (field.folder / "b" / "notes.txt").write_text("windy")
    file = field.file(B='obs = "b"')
    file.write_text(file.read_text().partition("\n")[2])
    assert run(file, tmp_path / "out").status == 0


def test_without_orbits_the_error_says_once_where_to_get_them(field, tmp_path):
    (field.folder / "brdc.nav").unlink()
    file = field.file()
    file.write_text(file.read_text().partition("\n")[2])
    result = run(file, tmp_path / "out")
    assert (result.status, result.text.count("No navigation file"), "fetch_nav" in result.text) == (1, 1, True)


def test_a_run_that_solves_nothing_leaves_earlier_results_and_no_run_replaces_a_users_file(field, tmp_path):
    run(field.file(), tmp_path / "out")
    before = (tmp_path / "out" / "stations.csv").read_bytes()
    result = run(field.file("elevation_mask = 89"), tmp_path / "out")
    assert (result.status, (tmp_path / "out" / "stations.csv").read_bytes()) == (1, before)
    assert "Baseline A to B" in result.text

    (field.folder / "stations.csv").write_text("mine")
    assert run(field.file(), field.folder).status == 1
    assert (field.folder / "stations.csv").read_text() == "mine"


def test_a_stations_name_stays_text_and_grid_coordinates_are_added(field, tmp_path):
    file = field.file('report = true\ncrs = "EPSG:32654"')
    file.write_text(file.read_text().replace("stations.B", 'stations."=<i>Pünkt,1"'), encoding="cp1252")
    rows = run(file, tmp_path / "out").rows("stations")
    assert rows[1]["station"] == "'=<i>Pünkt,1"
    assert "<i>Pünkt" not in (tmp_path / "out" / "report.html").read_text("utf-8")
    grid_m = np.array([[float(row["easting_m"]), float(row["northing_m"])] for row in rows])
    assert np.linalg.norm(grid_m[1] - grid_m[0]) == pytest.approx(np.hypot(2100, 300), rel=1e-3)
