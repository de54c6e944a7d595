"""Control of every kind in a campaign file, and what is handed on."""

import json
import re
import struct

import ezdxf
import numpy as np
import pytest
from click.testing import CliRunner
from jobs.campaign.made_up_network import Field, Run, run, visit
from pyproj import Transformer
from shared_data import SHARED, needs_shared
from test_manual import follow

from gnss_huber.cli import main
from gnss_huber.core.frames import geodetic
from gnss_huber.jobs.earlier_base import EarlierBase

pytestmark = pytest.mark.usefixtures("solves")

UNDULATION_M = 40.0
GRID = 'fix = true\ncrs = "EPSG:32654"\ngeoid = "flat.gtx"\n'


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    visits = [visit(name, start_s) for name in "ABC" for start_s in (0, 2000)]
    field = Field(tmp_path_factory.mktemp("field"), visits, interval_s=120)
    geoid = struct.pack(">4d2i", 35.0, 137.0, 1.0, 1.0, 3, 3) + np.full(9, UNDULATION_M, ">f4").tobytes()
    (field.folder / "flat.gtx").write_bytes(geoid)
    return field


def known(field, name):
    """Easting, northing and height above the geoid."""
    lat_deg, lon_deg, height_m = map(float, geodetic(field.true_m[name]))
    return [*Transformer.from_crs(4326, 32654).transform(lat_deg, lon_deg), height_m - UNDULATION_M]


def page_of(result):
    return (result.folder / "report.html").read_text("utf-8").partition("<script>")[0]


def test_a_horizontal_point_and_a_benchmark_hold_the_network_and_a_check_only_reports(field):
    stations = {
        "A": f'grid = {known(field, "A")[:2]}\ncontrol = "horizontal"',
        "B": f"orthometric_height = {known(field, 'B')[2]}",
        "C": f'grid = {known(field, "C")}\ncontrol = "check"',
    }
    result = run(field.file(GRID, control="", **stations), field.folder / "out")
    assert (result.status, result.summary["flags"], result.summary["warnings"]) == (0, [], []), result.text
    errors_m = field.errors_m(result)
    assert [*errors_m["A"][:2], errors_m["B"][2]] == pytest.approx([0, 0, 0], abs=2e-4)
    assert max(map(np.linalg.norm, errors_m.values())) < 0.02
    assert [row["status"] for row in result.rows("stations")] == ["horizontal control", "height control", "check point"]
    uses = [(row["horizontal"], row["height"], row["status"]) for row in result.rows("control")]
    assert uses == [("fixed", "", "unchecked"), ("", "fixed", "unchecked"), ("check", "check", "fits")]

    before_m = result.xyz_m
    stations["C"] = f'grid = {np.add(known(field, "C"), (0, 0, 0.1)).tolist()}\ncontrol = "check"'
    result = run(field.file(GRID + "report = true", control="", **stations), field.folder / "out")
    assert all(result.xyz_m[name] == pytest.approx(before_m[name], abs=1e-4) for name in "ABC")
    assert float(result.rows("control")[2]["constrained_up_m"]) == pytest.approx(-0.1, abs=0.02)
    assert ["check point C" in flag for flag in result.summary["flags"]] == [True]
    assert "callout good" not in page_of(result)
    assert not run(field.file(GRID + 'tolerance = "15cm"', control="", **stations), result.folder).summary["flags"]


def test_a_campaign_goes_into_the_clients_frame_and_site_and_gives_a_later_job_its_base(field):
    marks = (
        f"{name},{east - 200_000},{north - 3_900_000},{up + 5}"
        for name in "ABC"
        for east, north, up in [known(field, name)]
    )
    (field.folder / "marks.csv").write_text("\n".join(["Name,E,N,H", *marks]))
    top = 'fix = true\nreport = true\nbase_frame = "ITRF2020@2024.2"\n'
    plain_m = run(field.file(top), field.folder / "out").xyz_m
    result = run(field.file(top + 'frame = "ITRF93"\nsite = "marks.csv"\ntolerance = "5cm"'), field.folder / "out")
    for name in "ABC":
        due_m = Transformer.from_crs(9988, 4915).transform(*plain_m[name], 2024.2)[:3]
        assert result.xyz_m[name] == pytest.approx(due_m, abs=1e-3)
    rows = result.rows("points")
    listed = np.array([[float(row[key]) for key in ("easting", "northing", "height")] for row in rows])
    assert listed + np.array([200_000, 3_900_000, -5]) == pytest.approx(
        np.array([known(field, name) for name in "ABC"]), abs=0.02
    )
    assert [row["verdict"] for row in rows] == ["", "pass", "pass"]
    assert "surveyed minus listed" in page_of(result) and (result.folder / "site.toml").exists()
    base = EarlierBase.read(f"{result.folder}:B")
    assert (base.frame, base.xyz_m) == ("ITRF93@2024.2", pytest.approx(result.xyz_m["B"]))


def test_control_in_a_grid_in_feet_needs_a_unit_on_its_height(field):
    crs = "+proj=utm +zone=54 +ellps=WGS84 +units=ft"
    east, north, up = known(field, "A")
    top = f'fix = true\ncrs = "{crs}"\ngeoid = "flat.gtx"\ntolerance = "5cm"'
    for unit, verdict in (("", "unconfirmed"), ("m", "pass")):
        station = f'grid = [{east / 0.3048}, {north / 0.3048}, "{up}{unit}"]'
        assert run(field.file(top, control="", A=station), field.folder / "out").rows("points")[1]["verdict"] == verdict


def test_weighted_control_is_adjusted_and_its_doubt_reaches_every_station(field):
    result = run(
        field.file(GRID, control="AB", A='control_sd = ["1 cm", "3 cm"]', B="control_sd = 0.03"), field.folder / "out"
    )
    assert [float(row["sd_up_m"]) for row in result.rows("stations")] == pytest.approx([0.03 / 2**0.5] * 3, abs=0.002)
    assert [row["horizontal"] for row in result.rows("control")] == ["weighted"] * 2


def test_a_campaign_hands_on_what_process_does_and_the_report_is_rebuilt_the_same(field, solves):
    def handed_on(top):
        file = field.file(GRID + top)
        file.write_text(file.read_text().replace("stations.B", 'stations."=B"'))
        return run(file, field.folder / "out")

    handed_on("")
    solves.clear()
    top = 'report = true\ndxf = true\nkml = true\ngeojson = true\ntolerance = "3cm"\nproject = "Quay <7>"\n'
    result = handed_on(top + 'base_frame = "WGS 84 (G2296)@2024.2"')
    assert (result.status, solves) == (0, []), result.text
    rows = result.rows("points")
    assert list(rows[0])[:5] == ["point", "northing", "easting", "height", "description"]
    assert [row["verdict"] for row in rows] == ["", "pass", "pass"]
    true = np.array([known(field, name) for name in "ABC"])
    listed = np.array([[float(row[key]) for key in ("easting", "northing", "height")] for row in rows])
    drawn = [point.dxf.location.xyz for point in ezdxf.readfile(result.folder / "points.dxf").query("POINT")]
    assert (listed, np.array(drawn)) == (pytest.approx(true, abs=0.02), pytest.approx(listed, abs=1e-4))
    assert len(json.loads((result.folder / "solution.geojson").read_bytes())["features"]) == 3
    assert (result.folder / "solution.kml").read_text("utf-8").count("<Placemark>") == 3

    page = page_of(result)
    order = ("Pass.", "Quay &lt;7&gt;", "Signature", "<h3>Minimally constrained", "<h3>Constrained", "To repeat")
    assert sorted(order, key=page.index) == list(order)
    assert all(file["sha256"] in page for file in result.summary["inputs"])
    (result.folder / "report.html").unlink()
    assert CliRunner().invoke(main, ["report", str(result.folder)]).exit_code == 0
    without_figures = r"<script.*?</script>|<[^>]*>|[-\d.]+"  # the tables' digits are rounded
    texts = [re.sub(without_figures, "", each) for each in (page, page_of(result))]
    assert texts[0] == texts[1]
    assert rows[2]["easting"] in page_of(result)

    handed_on("")
    assert not [*result.folder.glob("solution.*"), *result.folder.glob("*.dxf")]


def test_the_walk_through_finds_its_blunder_and_passes_once_that_is_mended(tmp_path, monkeypatch):
    said, _ = follow("docs/campaign.md", tmp_path, monkeypatch)
    true_m = json.loads((tmp_path / "network" / "truth.json").read_bytes())["stations_xyz_m"]
    result = Run(0, said, tmp_path / "adjusted")
    assert ["P1_2.obs" in flag for flag in result.summary["flags"]] == [True]
    assert ("Not passed" in page_of(result), said.count("fails (limit")) == (True, 2)
    assert max(np.linalg.norm(result.xyz_m[name] - true_m[name]) for name in true_m) < 0.01

    (height_m,) = (row["antenna_height_m"] for row in result.rows("occupations") if row["status"] == "flagged")
    visits = f'occupations = [{{obs = "P1_[13].obs"}}, {{obs = "P1_2.obs", antenna_height = {float(height_m) - 0.09}}}]'
    file = tmp_path / "network" / "campaign.toml"
    file.write_text(file.read_text().replace('obs = ["P1_*.obs"]', visits))
    assert "Pass. " in page_of(run(file, result.folder))


def test_a_campaign_leaves_a_baselines_point_list_alone(field, tmp_path):
    files = [str(field.folder / name) for name in ("B_0.obs", "A_0.obs")]
    CliRunner().invoke(main, ["process", *files, "--mode", "static", "--no-report", "-o", str(tmp_path)])
    before = (tmp_path / "points.csv").read_bytes()
    assert (run(field.file(), tmp_path).status, (tmp_path / "points.csv").read_bytes()) == (1, before)


@needs_shared
def test_a_wrong_antenna_height_and_wrong_control_are_both_found_and_nothing_is_green(tmp_path):
    result = run(SHARED / "network" / "two-blunders" / "campaign.toml", tmp_path)
    assert [row["files"] for row in result.rows("occupations") if row["status"] == "flagged"] == ["A_2.obs.gz"]
    assert [row["status"] for row in result.rows("control")] == ["suspect", "suspect"]
    assert "callout good" not in page_of(result)
