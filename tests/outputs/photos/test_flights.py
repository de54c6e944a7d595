"""From a simulated flight's files to the lists and the copies, against the true camera."""

import csv
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyproj
import pytest
from click.testing import CliRunner
from made_up_photos import exiftool, needs_exiftool, write_photo
from report_pages import Page

from gnss_huber import GnssHuberError, UsageError
from gnss_huber.cli import main
from gnss_huber.core.frames import cartesian, geodetic
from gnss_huber.jobs import baseline
from gnss_huber.jobs.simulate import Scenario, simulate, write
from gnss_huber.outputs.formats import read_solution
from gnss_huber.settings import Settings

FLIGHT = Scenario(systems="GE", speed_m_s=10, duration_s=45, interval_s=0.5, baseline_m=500, outliers=0, slips=0)
DELETED, MISSED = 5, 12


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    run, folder = simulate(FLIGHT), tmp_path_factory.mktemp("flight")
    write(run, folder)
    return run, folder, {}


@pytest.fixture
def flight(flown, tmp_path, monkeypatch):
    """The true events, with a copy of the files in ./flight. The baseline is solved once for all tests."""
    run, folder, solved = flown
    shutil.copytree(folder, tmp_path / "flight")
    monkeypatch.chdir(tmp_path)
    solve = baseline.solve_baseline

    def solve_once(*arguments, **keywords):
        return solved.get("it") or solved.setdefault("it", solve(*arguments, **keywords))

    monkeypatch.setattr(baseline, "solve_baseline", solve_once)
    return run.truth.events


def process(progress=lambda *_: None, **keys):
    settings = Settings().updated({"fix": True, "photos": "flight", "report": False, **keys})
    return baseline.run_job("flight/rover.obs", "flight/base.obs", [], settings, Path("out"), progress)


def drop_line(path, pattern, index):
    lines = Path(path).read_text().splitlines(keepends=True)
    del lines[[at for at, line in enumerate(lines) if re.match(pattern, line)][index]]
    Path(path).write_text("".join(lines))


def listed():
    """By each list, the Earth-fixed place of each name."""
    projection, *rows = (line.split() for line in Path("out/geo.txt").read_text().splitlines())
    header, *table = csv.reader(Path("out/photos.csv").read_text().splitlines())
    assert projection == ["EPSG:4326"] and header[0].startswith("#")
    assert {len(row) for row in rows + table} == {9}
    return [
        {name: cartesian(float(lat), float(lon), float(height)) for name, lon, lat, height, *_ in rows},
        {name: cartesian(float(lat), float(lon), float(height)) for name, lat, lon, height, *_ in table},
    ]


def in_exif():
    paths = sorted(Path("out/photos").iterdir())
    return {
        path.name: cartesian(*(tags[f"Composite:GPS{name}"] for name in ("Latitude", "Longitude", "Altitude")))
        for path, tags in zip(paths, exiftool(*paths), strict=True)
    }


def worst_m(places, truth):
    assert places.keys() == truth.keys()
    return max(np.linalg.norm(places[name] - truth[name]) for name in truth)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def unnumbered(events):
    """Photos in ./card that know no position, from a clock that is 7 minutes off."""
    names = [f"{'zyxwvutsrqponmlkjihgfedcba'[index]}.jpg" for index in range(len(events))]
    for name, event in zip(names, events, strict=True):
        write_photo(Path("card", name), event["time_ns"] / 1e9 + 420)
    return names


@needs_exiftool
@pytest.mark.parametrize("folder", ["flight", "card"])
def test_a_deleted_photo_and_a_missed_event_leave_every_other_photo_within_3_cm(flight, folder):
    names = unnumbered(flight) if folder == "card" else sorted(path.name for path in Path(folder).glob("*.JPG"))
    Path(folder, names[DELETED]).unlink()
    drop_line("flight/photos.MRK", "", MISSED)
    originals = contents(folder)
    solution = process(photos=folder, geotag=True)

    truth = dict(zip(names, flight["camera_xyz_m"], strict=True))
    del truth[names[DELETED]], truth[names[MISSED]]
    assert max(worst_m(places, truth) for places in [*listed(), in_exif()]) < 0.03
    assert contents(folder) == originals
    assert solution.summary["photos"]["without_position"] == {names[MISSED]: "no event"}
    assert [event["number"] for event in solution.summary["photos"]["events_without_photo"]] == [DELETED + 1]
    page = Page(read_solution(Path("out")))
    assert page.column("photos", "Problem") == ["No position: no event", "No photo"]
    assert [trace["name"] for trace in page.plots["photo-map"]["data"]] == ["fixed", "no photo"]


def test_a_camera_on_the_receivers_time_marks_takes_an_offset_and_a_delay(flight):
    names = unnumbered(flight)
    Path("flight/photos.MRK").unlink()
    process(photos="card", camera_offset="19cm")
    below_m = cartesian(*(np.array(geodetic(flight["xyz_m"])) - [[0], [0], [0.19]]))
    assert worst_m(listed()[0], dict(zip(names, below_m, strict=True))) < 0.03
    process(photos="card", camera_offset="19cm", shutter_delay="5ms")  # in which it flies to where the camera was
    assert worst_m(listed()[0], dict(zip(names, flight["camera_xyz_m"], strict=True))) < 0.03


def test_a_grid_in_feet_has_heights_in_feet_for_pix4d_and_in_metres_for_opendronemap(flight):
    crs = "+proj=utm +zone=54 +ellps=GRS80 +units=ft"
    process(crs=crs)
    projection, first, *_ = Path("out/geo.txt").read_text().splitlines()
    lat, lon, height_m = map(float, geodetic(flight["camera_xyz_m"][0]))
    place = pyproj.Proj(projection)(lon, lat)
    assert [float(text) for text in first.split()[1:4]] == pytest.approx([*place, height_m], abs=0.05)
    row = Path("out/photos.csv").read_text().splitlines()[1].split(",")
    assert [float(text) for text in row[1:4]] == pytest.approx([*place, height_m / 0.3048], abs=0.1)
    process(crs="epsg:32654")
    assert Path("out/geo.txt").read_text().startswith("EPSG:32654\n")


@pytest.mark.skipif(not shutil.which("pos2kml"), reason="RTKLIB is not installed")
def test_rtklib_reads_the_events_and_passes_over_one_that_has_no_position(flight):
    mrk = Path("flight/photos.MRK")
    mrk.write_text(re.sub(r"(?m)^3\t\S+", "3\t1.0", mrk.read_text()))
    process(photos=None, events=mrk)
    assert Path("out/solution_events.pos").read_text().count("Q=0, Time mark is not valid") == 1
    subprocess.run(["pos2kml", "-a", "-c", "0", "out/solution_events.pos"], check=True, capture_output=True)
    points = re.findall(r"<coordinates>(.+)</coordinates>", Path("out/solution_events.kml").read_text())
    lon, lat, height_m = np.array([point.split(",") for point in points[:-1]], dtype=float).T  # the last is the base
    assert np.abs(cartesian(lat, lon, height_m) - np.delete(flight["camera_xyz_m"], 2, axis=0)).max() < 0.03


def test_ctrl_c_while_tagging_leaves_the_earlier_results(flight):
    process(geotag=True)
    earlier = contents("out")

    def interrupt(stage, done):
        if stage == "Tagging photos" and done > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        process(interrupt, geotag=True, crs="EPSG:32654")
    assert contents("out") == earlier


def test_a_full_disk_is_found_before_the_solve(flight, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _, real=shutil.disk_usage: real(".")._replace(free=10**6))
    monkeypatch.setattr(baseline, "solve_baseline", None)
    with pytest.raises(GnssHuberError, match="need 50 MB, and the disk of out has 1 MB free"):
        process(geotag=True)


def test_a_later_run_replaces_the_copies_and_never_takes_them_for_photos(flight):
    process(geotag=True)
    Path("flight/DJI_0003.JPG").unlink()
    assert process(photos=".", geotag=True).summary["photos"]["read"] == len(flight) - 1
    assert not Path("out/photos/DJI_0003.JPG").exists()
    process(photos=None)
    assert not any(Path("out", name).exists() for name in ("photos", "geo.txt", "photos.csv"))


@pytest.mark.parametrize(
    ("change", "keys", "said"),
    [
        (lambda: Path("out/photos/mine.jpg").touch(), {"geotag": True}, "did not write"),
        (lambda: [path.unlink() for path in Path().glob("flight/*.JPG")], {"photos": None}, "originals are no longer"),
        (lambda: None, {"photos": "out/photos"}, "is an input"),
    ],
)
def test_no_run_loses_a_photo(flight, change, keys, said):
    process(geotag=True)
    change()
    earlier = contents("out")
    with pytest.raises(GnssHuberError, match=said):
        process(**keys)
    assert contents("out") == earlier


def test_odd_files_among_the_photos_are_named_and_spoil_no_other(flight):
    Path("flight/DJI_0002.JPG").write_bytes(b"")
    Path("flight/DJI_0003.JPG").write_bytes(Path("flight/DJI_0003.JPG").read_bytes()[:90])
    Path("flight/DJI_0004.JPG").rename("flight/DJI_0004 (1).jpeg")
    Path("flight/._DJI_0005.JPG").write_bytes(b"\0\5\x16\7")
    summary = process(geotag=True).summary
    assert list(summary["photos"]["without_position"]) == ["DJI_0002.JPG", "DJI_0003.JPG"]
    assert "so it lacks DJI_0004 (1).jpeg" in summary["warnings"][-1]
    assert [len(places) for places in listed()] == [len(flight) - 3, len(flight) - 2]


def test_every_photo_is_placed_and_tagged_or_else_named_with_its_reason(flight):
    for name, spoil in (("DJI_0002.JPG", b"Exif\0\0??"), ("DJI_0007.JPG", b"Exif\0\0\0\0")):
        data = Path("flight", name).read_bytes()
        Path("flight", name).write_bytes(re.sub(rb"Exif\0\0(II|MM)", spoil, data, count=1))
    Path("flight/DJI_0003.JPG").write_bytes(b"")
    Path("flight/DJI_0004.ARW").write_bytes(b"II*\0")
    solution = process(geotag=True)
    part, given = solution.summary["photos"], {path.name for path in Path("flight").glob("DJI_*")}
    assert list(part["untagged"]) == ["DJI_0002.JPG", "DJI_0007.JPG"]
    assert list(part["without_position"]) == ["DJI_0003.JPG", "DJI_0004.ARW"]
    assert listed()[0].keys() == given - part["without_position"].keys()
    assert {path.name for path in Path("out/photos").iterdir()} == listed()[0].keys() - part["untagged"].keys()
    assert part["tagged"] == len(given) - 4
    assert "DJI_0002.JPG and DJI_0007.JPG (its metadata is damaged)" in solution.summary["warnings"][-1]
    assert Page(solution).column("photos", "Problem")[0] == "No tagged copy: its metadata is damaged"


@pytest.mark.parametrize(("crs", "first"), [("EPSG:6676", "northing_m"), ("EPSG:32654", "easting_m")])
def test_each_list_has_the_axes_and_the_unknown_angles_as_its_reader_takes_them(flight, crs, first):
    unnumbered(flight)
    process(photos="card", crs=crs)
    assert Path("out/geo.txt").read_text().splitlines()[1].split()[4:7] == ["nan"] * 3
    assert Path("out/photos.csv").read_text().startswith("#name,easting_m,")
    header, row, *_ = csv.reader(Path("out/photos_pix4d.csv").read_text().splitlines())
    lat, lon, _ = geodetic(flight["camera_xyz_m"][len(flight) - 1])
    place = pyproj.Transformer.from_crs(pyproj.CRS(crs).geodetic_crs, crs).transform(lat, lon)
    assert (header[1], [float(text) for text in row[1:3]]) == (first, pytest.approx(place, abs=0.05))


@needs_exiftool
def test_photos_are_in_the_clients_frame_and_their_list_in_the_sites_grid(flight):
    Path("marks.csv").write_text("Name,E,N,H\nBASE,1000,2000,50")
    solution = process(base_frame="ITRF2020@2024.2", frame="ITRF93", site="marks.csv", geotag=True)
    names = sorted(path.name for path in Path("flight").glob("*.JPG"))
    due_m = np.transpose(
        pyproj.Transformer.from_crs(9988, 4915).transform(*flight["camera_xyz_m"].T, [2024.2] * len(names))[:3]
    )
    assert (
        worst_m(in_exif(), dict(zip(names, due_m, strict=True))) < 0.03 < np.abs(due_m - flight["camera_xyz_m"]).max()
    )
    assert pyproj.CRS(exiftool(Path("out/photos", names[0]))[0]["XMP-Camera:HorizCS"]).name == "ITRF93"
    assert Path("out/geo.txt").read_text().startswith("EPSG:4326")
    row = Path("out/photos.csv").read_text().splitlines()[1].split(",")
    from_base_m = [solution.tables["events"][f"{axis}_m"][0] for axis in ("east", "north", "up")]
    assert np.array(row[1:4], float) - [1000, 2000, 50] == pytest.approx(from_base_m, abs=0.03)
    assert Page(read_solution(Path("out"))).column("marks", "Mark") == ["BASE"]
    process(site="out/site.toml")
    assert Path("out/site.toml").exists()


def test_what_cannot_be_done_is_refused_with_its_cause(flight):
    with pytest.raises(UsageError, match=r"photos\.MRK has each photo's own offset"):
        process(camera_offset=0.2)
    with pytest.raises(UsageError, match="--geotag needs --photos"):
        process(photos=None, geotag=True)
    unnumbered(flight[:8:3])
    with pytest.raises(GnssHuberError, match=r"(?s)No position for 3 of 3 photos.*in just one way"):
        process(photos="card", geotag=True)
    assert not Path("out").exists()


def test_two_flights_whose_names_repeat_go_in_one_command_and_float_ones_get_a_hint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario, truth = replace(FLIGHT, duration_s=200, interval_s=1, speed_m_s=3), {}
    for folder, start_s in (("100_0005", 0), ("100_0006", 150)):
        run = simulate(scenario, rover=replace(scenario.rover, start_s=start_s, duration_s=25))
        write(run, Path("DCIM", folder))
        for name in ("base.obs", "brdc.nav"):
            Path("DCIM", folder, name).replace(name)
        truth |= {f"{folder}_DJI_{n:04}.JPG": m for n, m in enumerate(run.truth.events["camera_xyz_m"], start=1)}
    photos = ["--photos", "DCIM/100_0005", "--photos", "DCIM/100_0006"]
    result = CliRunner().invoke(main, ["process", "DCIM", "base.obs", *photos, "--geotag", "-o", "out"])
    assert result.exit_code == 0, result.output
    assert "Add --fix" in result.output and "Give them the tagged copies" in " ".join(result.output.split())
    assert worst_m(listed()[0], truth) < 1  # photos are 6 m apart
    assert {path.name for path in Path("out/photos").iterdir()} == truth.keys()
    assert json.loads(Path("out/summary.json").read_text())["settings"]["photos"] == photos[1::2]
