import csv
import json
import re
from dataclasses import replace

import ezdxf
import numpy as np
import pytest
from made_up_solution import made_up_survey

from gnss_huber.cli.closing import point_lines
from gnss_huber.outputs.formats.maps import write_points_geojson
from gnss_huber.outputs.points.bounds import vertical_95_m
from gnss_huber.outputs.points.files import write_points_csv, write_points_dxf
from gnss_huber.outputs.points.visits import combine_visits, point_list
from gnss_huber.outputs.report.signing import page_to_sign

LONG_ISLAND = (40 + 10 / 60, -74.0, 30.48006096)  # the origin of EPSG:2263, 984,250 ft east, and 100 US feet up


def surveyed(names=("A", "B"), enu_m=((0, 0, 0), (30.48006096, 0, 0)), **more):
    return made_up_survey(names, enu_m, LONG_ISLAND, **more)


def test_visits_are_weighted_by_their_variances_and_get_no_surer_than_the_best():
    positions = surveyed("ABA", [(0, 0, 0), (5, 0, 0), (0.01, 0, 0.05)]).tables["positions"]
    for axis in ("east", "north", "up"):
        positions[f"sd_{axis}_m"][2] *= 2
    points = combine_visits(positions)
    assert points["point"].tolist() == ["A", "B"]
    assert points["height_m"][0] - LONG_ISLAND[2] == pytest.approx(0.05 / 5, abs=1e-6)
    assert (points["spread_horizontal_m"][0], points["spread_up_m"][0]) == pytest.approx((0.01, 0.05), abs=1e-6)
    assert 0.03 <= points["sd_up_m"][0] < 0.06
    assert points["doubt"].tolist() == ["", ""]


def test_visits_that_disagree_fail_any_tolerance_and_the_bounds_reach_both():
    solution = surveyed("AA", [(0, 0, 0), (0, 0, 0.2)], tolerance="1m")
    assert point_list(solution).verdicts() == ["fail"]
    assert vertical_95_m(point_list(solution).points) == pytest.approx([0.1], abs=1e-6)
    assert "0.200 m in height" in str(solution.findings[0])


def test_a_sound_visit_makes_up_for_a_spoilt_one():
    positions = surveyed("AA", [(0, 0, 3), (0, 0, 0)]).tables["positions"] | {"doubt": np.array(["rover moved", ""])}
    points = combine_visits(positions)
    assert (points["doubt"].item(), points["height_m"].item()) == ("", pytest.approx(LONG_ISLAND[2]))


def test_a_grid_in_feet_has_every_coordinate_in_its_own_foot(tmp_path):
    solution = surveyed(("Ö点{1}", "50%%d^"), crs="EPSG:2263")
    listed, expected = point_list(solution), [984_350, 0, 100]
    write_points_csv(listed, tmp_path / "points.csv")
    row = list(csv.DictReader((tmp_path / "points.csv").read_text("utf-8").splitlines()))[1]
    assert [float(row[name]) for name in ("easting", "northing", "height")] == pytest.approx(expected, abs=0.01)
    assert (row["unit"], row["height_above"]) == ("US survey foot", "ellipsoid")
    assert solution.summary["vectors"][1]["grid_distance_m"] == pytest.approx(30.48, abs=0.003)
    assert "100.0000" in list(point_lines(listed))[2][1]

    write_points_dxf(listed, tmp_path / "points.dxf")
    drawing = ezdxf.readfile(tmp_path / "points.dxf")
    assert not drawing.audit().has_errors
    assert (drawing.units, drawing.header["$MEASUREMENT"]) == (21, 0)
    assert list(drawing.query('POINT[layer=="POINTS"]')[1].dxf.location) == pytest.approx(expected, abs=0.01)
    assert [text.dxf.text for text in drawing.query('TEXT[layer=="NAMES"]')] == ["50%%%%%%d^ ", "ROVR"]
    assert [text.text for text in drawing.query("MTEXT")] == [r"\U+00D6\U+70B9\{1\}"]  # as GDAL reads them
    assert b"gnss-huber" in (tmp_path / "points.dxf").read_bytes()[:65_536]


@pytest.mark.parametrize(
    ("tolerance", "reservations", "tone", "title"),
    [
        ("6cm", (), "good", "Pass."),
        ("6cm 5cm", (), "bad", "Fail."),
        ("6cm", ("The base is rough.",), "warning", "Not passed."),
        (None, (), "good", "2 float points"),
    ],
)
def test_the_page_to_sign_passes_only_what_meets_the_tolerance(tolerance, reservations, tone, title):
    listed = point_list(surveyed(tolerance=tolerance, client="Smith & <Sons>", base_frame="ITRF2020@2021.7"))
    page = page_to_sign(replace(listed, reservations=reservations)).markup()
    assert f'<div class="callout {tone}"><p class="title">{title}' in page
    assert "Smith &amp; &lt;Sons&gt;" in page
    assert "ITRF2020. Epoch: 2021.7" in page


@pytest.mark.parametrize(("base_grid", "verdict"), [(None, "unconfirmed"), ((584_000, 4_446_000, 30), "pass")])
def test_a_datum_shift_coarser_than_the_tolerance_bars_a_pass_unless_it_cancels(base_grid, verdict):
    nad27 = surveyed(crs="EPSG:26718", tolerance="6cm", base_grid=base_grid)
    assert point_list(nad27).verdicts() == [verdict] * 2


@pytest.mark.parametrize("role", ["base", "rover"])
def test_an_unknown_antenna_height_bars_a_pass_of_any_tolerance_that_it_could_exceed(role):
    assert point_list(surveyed(assumed=role, tolerance="6cm 1m")).verdicts() == ["unconfirmed"] * 2
    assert point_list(surveyed(assumed=role, tolerance="6cm 5m")).verdicts() == ["pass"] * 2


@pytest.mark.parametrize(
    ("height", "verdict", "is_warned"),
    [("9.84", "unconfirmed", True), ("300", "pass", True), ("9.84usft", "pass", False), ("3 m", "pass", False)],
)
def test_a_bare_height_in_a_grid_in_feet_is_warned_of_and_passes_only_if_feet_are_ruled_out(height, verdict, is_warned):
    solution = surveyed(crs="EPSG:2263", base_grid=["984250", "0", height], tolerance="6cm")
    assert point_list(solution).verdicts() == [verdict] * 2
    assert bool(re.search(f"{height}usft.*{height}m", " ".join(map(str, solution.findings)))) == is_warned


def test_a_base_position_that_its_own_measurements_contradict_bars_a_pass():
    solution = surveyed(tolerance="6cm")
    solution.summary["findings"] = [{"code": "base-position-off"}]
    assert point_list(solution).verdicts() == ["unconfirmed"] * 2


def test_control_is_listed_but_not_judged_and_an_unsolved_point_fails(tmp_path):
    listed = point_list(surveyed(tolerance="6cm"))
    points = combine_visits(surveyed().tables["positions"], ("C",)) | {
        "status": np.array(["checked", "control", "unsolved"])
    }
    listed = replace(listed, points=points, base=None)
    assert listed.verdicts() == ["pass", "", "fail"]
    assert listed.on_plane(points)["easting"][:2] == pytest.approx([-30.48, 0], abs=1e-3)
    assert "1 of 2 is within" in page_to_sign(listed).markup()
    write_points_geojson(points, tmp_path / "map")
    assert len(json.loads((tmp_path / "map").read_text())["features"]) == 2


@pytest.mark.parametrize(
    ("heights_m", "says"),
    [((1.5, 6.562), "rover's.*6.562ft, which is 2.000 m"), ((-1.8, 2), "base's.*check its sign"), ((0, 3.5), "^$")],
)
def test_an_unlikely_antenna_height_gets_a_remark(heights_m, says):
    assert re.search(says, " ".join(map(str, surveyed(heights_m=heights_m).findings)))


def test_a_long_table_is_cut_short_in_the_terminal():
    lines = list(point_lines(point_list(surveyed([f"P{n}" for n in range(200)], np.zeros((200, 3))))))
    assert (len(lines), lines[-1][1]) == (53, "150 more are in points.csv.")
