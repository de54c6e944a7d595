import csv
import json
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import netCDF4
import numpy as np
import pytest
import xarray
from made_up_solution import START, made_up_solution, without_report

import gnss_huber
from gnss_huber.outputs.formats import read_solution, to_dataset
from gnss_huber.outputs.formats.csv_tables import write_csv
from gnss_huber.outputs.formats.text import cells
from gnss_huber.outputs.results import write_results

KML = {"": "http://www.opengis.net/kml/2.2", "k": "http://earth.google.com/kml/2.1"}
AWKWARD = ["=1+1", "+A1", "-2", "@SUM(A1)", " =cmd", '<script>alert("x")</script>', "a,b;=c", "]]>&", "Côte 測点"]


def written(folder, solution, **keys):
    write_results(folder, solution, without_report(**keys))
    return folder


def rows(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_positions_keep_a_tenth_of_a_millimetre_and_round_times(tmp_path):
    solution = made_up_solution([0, 0.9999996, 2.0004])
    table = rows(written(tmp_path, solution) / "positions.csv")
    assert [row["time_gpst"] for row in table] == [f"2021-09-22T06:30:0{second}.000" for second in range(3)]
    for column, within in (("x_m", 5e-5), ("lat_deg", 5e-10), ("sd_up_m", 5e-6)):
        assert [float(row[column]) for row in table] == pytest.approx(solution.tables["positions"][column], abs=within)
    assert (table[0]["status"], table[0]["satellites"], table[0]["ls_shift_up_m"]) == ("float", "12", "")


def test_outliers_are_the_flagged_measurements(tmp_path):
    table = rows(written(tmp_path, made_up_solution()) / "outliers.csv")
    assert [(row["satellite"], row["signal"], row["kind"]) for row in table] == [
        ("E11", "2L/2X", "phase"),
        ("G05", "2L/2X", "phase"),
    ]


def test_a_long_table_loses_no_row(tmp_path):
    table = rows(written(tmp_path, made_up_solution(range(20_001))) / "positions.csv")
    assert len({row["time_gpst"] for row in table}) == len(table) == 20_001


def test_names_stay_text_in_csv_kml_and_geojson(tmp_path):
    names = [*AWKWARD, "bell\x07\n=1"]
    written(tmp_path, made_up_solution(range(len(names)), points=names, marker=names[5]), kml=True, geojson=True)
    in_csv = [row["point"] for row in rows(tmp_path / "positions.csv")]
    assert in_csv == [f"'{name}" for name in AWKWARD[:5]] + AWKWARD[5:] + ["bell\ufffd\ufffd=1"]
    placemarks = ElementTree.parse(tmp_path / "solution.kml").findall(".//Placemark/name", KML)
    assert [name.text for name in placemarks][:-1] == [f"Base {names[5]}", *AWKWARD]
    features = json.loads((tmp_path / "solution.geojson").read_bytes())["features"]
    assert [feature["properties"]["point"] for feature in features[1:]] == names


def test_geojson_has_longitude_first_and_the_csvs_values(tmp_path):
    written(tmp_path, made_up_solution(), geojson=True)
    base, *track = json.loads((tmp_path / "solution.geojson").read_bytes())["features"]
    assert base["geometry"]["coordinates"] == [139.7, 35.6, 60.0]
    assert [feature["geometry"]["coordinates"] for feature in track] == [
        [float(row[name]) for name in ("lon_deg", "lat_deg", "height_m")] for row in rows(tmp_path / "positions.csv")
    ]


@pytest.mark.parametrize(("seconds", "vertices"), [([0, 1, 2, 3, 30, 31, 60], [3, 2, 2, 1]), ([0], [1])])
def test_the_kml_track_breaks_at_gaps_and_changes_colour_with_the_status(tmp_path, seconds, vertices):
    solution = made_up_solution(seconds)
    solution.tables["positions"]["status"][:2] = "code"
    track = ElementTree.parse(written(tmp_path, solution, kml=True) / "solution.kml").find(".//Folder", KML)
    assert [len(line.text.split()) for line in track.iterfind(".//coordinates", KML)] == vertices
    assert [style.text for style in track.iterfind(".//styleUrl", KML)] == ["#code"] + ["#float"] * (len(vertices) - 1)


def test_a_pos_row_has_north_first_and_signed_roots_of_covariances(tmp_path):
    solution = made_up_solution()
    solution.tables["positions"]["status"][:2] = ["code", "fixed"]
    lines = (written(tmp_path, solution) / "solution.pos").read_text("ascii").splitlines()
    header, body = lines[:-8], [line.split() for line in lines[-8:]]
    assert all(line.startswith("%") for line in header)
    assert "% ref pos   :  35.600000000  139.700000000    60.0000" in header
    assert re.match(r"%\s+GPST\s+latitude\(deg\)", header[-1])
    assert body[0][:2] == ["2021/09/22", "06:30:00.000"]
    assert [row[5] for row in body[:3]] == ["4", "1", "2"]
    assert [float(word) for word in body[0][6:]] == [12, 0.02, 0.01, 0.03, -0.004, 0.005, 0.006, 0, 0]


@pytest.mark.skipif(not shutil.which("pos2kml"), reason="needs RTKLIB's pos2kml")
@pytest.mark.parametrize("base", [(35.6, 139.7, 60.0), (-33.9, -70.6, -12.0)])
def test_pos2kml_reads_the_same_coordinates(tmp_path, base):
    solution = made_up_solution(base=base)
    subprocess.run(["pos2kml", "-a", "-o", "out.kml", "solution.pos"], cwd=written(tmp_path, solution), check=True)
    track = ElementTree.parse(tmp_path / "out.kml").find(".//k:LineString/k:coordinates", KML).text
    lon, lat, height = np.array(re.findall(r"[-\d.]+", track), dtype=float).reshape(-1, 3).T
    positions = solution.tables["positions"]
    assert np.abs([lon - positions["lon_deg"], lat - positions["lat_deg"]]).max() < 1.1e-9
    assert np.abs(height - positions["height_m"]).max() < 6e-4


@pytest.mark.parametrize(
    "name", ["plain", "Levé 測点 [1]", *(["caf\udce9", "a\\b"] if sys.platform == "linux" else [])], ids=ascii
)
def test_a_stored_solution_comes_back_as_it_was(tmp_path, name):
    solution = made_up_solution(range(2), points=["Côte", "B"])
    solution.summary["warnings"] += ["Höhe " * 20_000]
    again = read_solution(written(tmp_path / name, solution))
    assert again.summary == solution.summary
    assert again.tables.keys() == solution.tables.keys()
    for table, columns in solution.tables.items():
        assert list(again.tables[table]) == list(columns)
        for column, values in columns.items():
            np.testing.assert_array_equal(again.tables[table][column], values, strict=column != "status")


def test_plain_xarray_opens_the_dataset_that_python_users_get(tmp_path):
    solution = made_up_solution()
    with xarray.open_dataset(written(tmp_path, solution) / "solution.nc") as plain:
        xarray.testing.assert_identical(plain, to_dataset(solution))
        xarray.testing.assert_identical(plain, gnss_huber.open_results(tmp_path))
        assert plain.east_m.sel(time_gpst=START).item() == 100
        assert plain.east_m.units == "m"
        assert list(plain.measurement_satellite[plain.measurement_outlier].values) == ["E11", "G05"]


def test_a_dataset_can_be_saved_again_by_xarray(tmp_path):
    dataset = to_dataset(made_up_solution())
    dataset.to_netcdf(tmp_path / "copy.nc")
    xarray.testing.assert_equal(xarray.load_dataset(tmp_path / "copy.nc"), dataset)


def test_a_newer_format_is_refused_with_the_remedy(tmp_path):
    with netCDF4.Dataset(written(tmp_path, made_up_solution()) / "solution.nc", "a") as file:
        file.format_version += 1
    with pytest.raises(gnss_huber.GnssHuberError, match=r"format 2.*Upgrade"):
        gnss_huber.open_results(tmp_path)


@pytest.mark.parametrize(
    ("damage", "says"),
    [
        (lambda path: path.unlink(), "does not exist"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "cannot be read"),
        (lambda path: path.write_bytes(b""), "cannot be read"),
        (lambda path: xarray.Dataset({"a": 1}).to_netcdf(path), "not written by gnss-huber"),
    ],
)
def test_missing_or_damaged_results_are_refused(tmp_path, damage, says):
    damage(written(tmp_path, made_up_solution()) / "solution.nc")
    with pytest.raises(gnss_huber.GnssHuberError, match=rf"solution\.nc.*{says}"):
        read_solution(tmp_path)


def test_the_summary_is_strict_json(tmp_path):
    solution = made_up_solution()
    solution.summary["odd"] = [np.float32(0.5), np.nan, np.eye(2, dtype=int), np.True_, START]
    stored = json.loads((written(tmp_path, solution) / "summary.json").read_bytes())
    assert stored["odd"] == [0.5, None, [[1, 0], [0, 1]], True, "2021-09-22T06:30:00.000"]


@pytest.mark.parametrize("column", ["x_m", "lat_deg", "azimuth_deg", "cov_east_up_m2", "fixed_cycles"])
@pytest.mark.parametrize("largest", [1e-6, 1e4, 1e20])
def test_csv_numbers_have_the_digits_of_every_other_format(tmp_path, column, largest):
    values = np.random.default_rng(0).normal(size=500) * np.geomspace(1e-12, largest, 500)
    values[:5] = np.nan, np.inf, -0.0, 0.99999999999, -10
    for each in (values, values.astype(np.float32)):
        write_csv(tmp_path / "table.csv", {column: each})
        assert (tmp_path / "table.csv").read_text().splitlines() == [column, *cells(column, each)]
