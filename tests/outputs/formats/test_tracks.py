"""NMEA, GPX and KML's times, as other programs read them."""

import json
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from made_up_solution import made_up_solution, without_report

from gnss_huber.core.times import to_utc
from gnss_huber.outputs.formats import nmea
from gnss_huber.outputs.results import write_results

BARE = {"time_gpst": np.datetime64("2024-03-12T00:00:10", "ns"), "lat_deg": -33.5, "lon_deg": -70.25, "height_m": 5.0}
BARE |= {"status": "single"}


def fields(sentence):
    return sentence.decode().partition("*")[0].split(",")


@pytest.mark.skipif(not shutil.which("gpsdecode"), reason="needs gpsd's gpsdecode")
@pytest.mark.parametrize("base", [(35.6, 139.7, 60.0), (-0.001, -70.0, -20.0)])
def test_gpsd_reads_the_place_time_speed_and_errors(tmp_path, base):
    solution = made_up_solution(base=base)
    positions = solution.tables["positions"]
    positions |= {"orthometric_height_m": positions["height_m"] - 36.7, "status": np.full(8, "fixed")}
    positions |= {"velocity_east_m_s": np.full(8, 3.0), "velocity_north_m_s": np.full(8, -4.0)}
    nmea.write_nmea(solution, tmp_path / "track")
    decoded = subprocess.run(["gpsdecode"], input=(tmp_path / "track").read_bytes(), capture_output=True, check=True)
    reports = {report["class"]: report for report in map(json.loads, decoded.stdout.splitlines())}
    last, errors = reports["TPV"], reports["GST"]
    assert (last["time"], last["status"]) == ("2021-09-22T06:29:49.000Z", 3)  # gpsd's number for RTK fixed
    assert [last["lat"], last["lon"]] == pytest.approx([positions["lat_deg"][-1], positions["lon_deg"][-1]], abs=3e-9)
    assert [last["altHAE"], last["geoidSep"]] == pytest.approx([positions["height_m"][-1], 36.7], abs=2e-4)
    assert [last["speed"], last["track"]] == pytest.approx([5.0, 143.13], abs=0.002)
    assert [errors["lat"], errors["lon"], errors["alt"]] == [0.02, 0.01, 0.03]


def test_an_epoch_needs_only_its_time_place_and_status():
    assert [fields(line) for line in nmea.sentences(BARE).splitlines()] == [
        fields(b"$GNRMC,235952.00,A,3330.0000000,S,07015.0000000,W,,,110324,,,A"),
        fields(b"$GNGGA,235952.00,3330.0000000,S,07015.0000000,W,1,,,5.0000,M,0.0000,M,,"),
        fields(b"$GNGST,235952.00,,,,,,,"),
    ]


def test_rounding_carries_into_degrees_and_days():
    late = BARE | {"time_gpst": np.datetime64("2024-03-12T00:00:17.9996"), "lat_deg": 35.9999999999}
    assert [fields(nmea.rmc(late))[at] for at in (1, 3, 9)] == ["000000.00", "3600.0000000", "120324"]
    assert fields(nmea.gga(BARE | {"time_gpst": np.datetime64("2024-03-12T00:00:18.125")}))[1] == "000000.125"


def test_the_error_ellipse_has_the_covariances_eigenvectors():
    epoch = BARE | {"sd_east_m": 0.3, "sd_north_m": 0.2, "sd_up_m": 1.0, "cov_east_north_m2": -0.04}
    variances, vectors = np.linalg.eigh([[0.09, -0.04], [-0.04, 0.04]])
    major, minor, azimuth = map(float, fields(nmea.gst(epoch))[3:6])
    assert [minor, major] == pytest.approx(np.sqrt(variances), abs=1e-4)
    assert azimuth == pytest.approx(np.degrees(np.arctan2(*vectors[:, 1])) % 180, abs=0.1)


def test_utc_follows_the_leap_seconds():
    gpst = np.array(["2005-04-02T00:00:13", "2017-01-01T00:00:16", "2017-01-01T00:00:18"], "datetime64[s]")
    assert to_utc(gpst).astype(str).tolist() == ["2005-04-02T00:00:00", "2016-12-31T23:59:59", "2017-01-01T00:00:00"]


def test_gpx_and_kml_have_every_position_in_utc_and_cross_no_gap(tmp_path):
    solution = made_up_solution([0, 1, 2, 3, 60, 61])
    solution.tables["positions"]["pdop"] = np.array([1.5, np.nan, 2, 2, 2, 2])
    write_results(tmp_path, solution, without_report(gpx=True, kml=True))
    gpx, kml = (ElementTree.parse(tmp_path / f"solution.{ending}") for ending in ("gpx", "kml"))
    assert [len(segment) for segment in gpx.iterfind(".//{*}trkseg")] == [4, 2]
    assert [len(track.findall("{*}coord")) for track in kml.iterfind(".//{*}Track")] == [4, 2]
    points = gpx.findall(".//{*}trkpt")
    times = [point.findtext("{*}time") for point in points]
    assert times == [when.text for when in kml.iterfind(".//{*}when")]
    assert times[0] == "2021-09-22T06:29:42.000Z"
    assert [point.findtext("{*}pdop") for point in points[:2]] == ["1.5", None]
    assert float(points[-1].get("lon")) == pytest.approx(solution.tables["positions"]["lon_deg"][-1], abs=1e-9)


def test_occupations_are_waypoints_whose_names_stay_text(tmp_path):
    names = ["<b>&", "Côte 測点"]
    write_results(tmp_path, made_up_solution([0, 60], points=names), without_report(gpx=True))
    assert [name.text for name in ElementTree.parse(tmp_path / "solution.gpx").iterfind("{*}wpt/{*}name")] == names
