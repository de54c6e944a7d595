import struct

import numpy as np
import pymap3d
import pyproj
import pytest
from made_up_solution import made_up_survey
from PIL import Image, TiffImagePlugin, TiffTags

from gnss_huber import GnssHuberError, UsageError
from gnss_huber.core.frames import cartesian, geodetic
from gnss_huber.outputs.georeferencing import Georeferencing
from gnss_huber.outputs.points.visits import point_list
from gnss_huber.outputs.report.signing import page_to_sign
from gnss_huber.settings import Settings

MISSOURI, MANITOBA, DELFT, CANBERRA = (
    (38.7, -92.2, 200.0),
    (50.0, -98.0, 250.0),
    (52.0, 4.4, 45.0),
    (-35.3, 149.1, 600.0),
)
FAR_M = [(0, 0, 0), (60_000, -80_000, -500)]


def surveyed(base, **keys):
    return made_up_survey("AB", FAR_M, base, sd_m=0.003, **keys)


def columns(solution, *names):
    return np.column_stack([solution.tables["positions"][name] for name in names or ("x_m", "y_m", "z_m")])


def flat_geoid(path, base, frame=None):
    """30 m above the ellipsoid. A GeoTIFF names the frame that it is for."""
    south, west = base[0] - 2, base[1] - 2
    if not frame:
        path.write_bytes(struct.pack(">4d2i9f", south, west, 2, 2, 3, 3, *[30] * 9))
        return path
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    tags[33550], tags[33922] = (2.0, 2.0, 0.0), (0.0, 0.0, 0.0, west, south + 4, 0.0)
    tags[34735] = (1, 1, 1, 3, 1024, 0, 1, 2, 1025, 0, 1, 2, 2048, 0, 1, frame)
    tags[277] = 1  # samples per pixel
    tags.tagtype |= {33550: TiffTags.DOUBLE, 33922: TiffTags.DOUBLE, 34735: TiffTags.SHORT}
    Image.fromarray(np.full((3, 3), 30, np.float32)).save(path, tiffinfo=tags)
    return path


@pytest.mark.parametrize(("source", "source_code"), [("ITRF2014", 7789), ("ITRF2020", 9988)])
@pytest.mark.parametrize(
    ("frame", "code", "base"),
    [
        ("NAD83(2011)", 6317, MISSOURI),
        ("NAD83(CSRS)v8", 10412, MANITOBA),
        ("ETRF2000", 7930, DELFT),
        ("etrf 2014", 8401, DELFT),
        ("EPSG:7844", 7842, CANBERRA),
    ],
)
def test_every_coordinate_is_within_a_millimetre_of_projs(source, source_code, frame, code, base):
    moved = surveyed(base, base_frame=f"{source}@2024.5", frame=frame)
    by_proj = pyproj.Transformer.from_crs(source_code, code).transform(*columns(surveyed(base)).T, [2024.5] * 2)
    due_m = np.transpose(by_proj[:3])
    assert columns(moved) == pytest.approx(due_m, abs=1e-3)
    assert cartesian(*columns(moved, "lat_deg", "lon_deg", "height_m").T) == pytest.approx(due_m, abs=1e-3)
    assert moved.summary["base"]["xyz_m"] == pytest.approx(due_m[0], abs=1e-3)
    assert moved.summary["vectors"][1]["vector_xyz_m"] == pytest.approx(due_m[1] - due_m[0], abs=1e-3)
    due_enu_m = pymap3d.ecef2enu(*due_m[1], *pymap3d.ecef2geodetic(*due_m[0]))
    assert columns(moved, "east_m", "north_m", "up_m")[1] == pytest.approx(due_enu_m, abs=1e-3)


@pytest.mark.parametrize(
    ("source", "given_m", "frame", "published_m"),
    [
        # The National Geodetic Survey's sheet for the station P474, which is rounded to the millimetre
        (
            "ITRF2014@2010",
            (-2441765.430, -4741246.409, 3487030.733),
            "NAD83(2011)@2010",
            (-2441764.669, -4741247.738, 3487030.813),
        ),
        # ICSM, GDA2020 Technical Manual, section 3.3.1: Alice Springs
        (
            "ITRF2014@2018",
            (-4052052.6588, 4212835.9938, -2545104.6946),
            "GDA2020",
            (-4052052.7373, 4212835.9835, -2545104.5867),
        ),
    ],
)
def test_an_agencys_published_example_comes_out(source, given_m, frame, published_m):
    moved = surveyed(tuple(map(float, geodetic(given_m))), base_frame=source, frame=frame)
    assert columns(moved)[0] == pytest.approx(published_m, abs=1e-3)
    assert not moved.findings


@pytest.mark.parametrize("base_frame", ["ITRF2020@2024.5", "the county's own"])
def test_the_bases_frame_alone_changes_no_coordinate(base_frame):
    plain, named = (surveyed(MISSOURI, base_frame=each).tables["positions"] for each in (None, base_frame))
    np.testing.assert_equal(named, plain)


def test_the_page_to_sign_names_the_operation_its_accuracy_and_the_epoch():
    listed = point_list(surveyed(CANBERRA, base_frame="ITRF2014@2024.5", frame="GDA2020", tolerance="2cm 5cm"))
    page = " ".join(page_to_sign(listed).markup().split())
    assert "GDA2020. Epoch: 2024.5. From ITRF2014@2024.5 by &#x27;ITRF2014 to GDA2020 (1)&#x27;" in page
    assert "It is good to 3.0 cm" in page
    assert listed.verdicts() == ["unconfirmed"] * 2


@pytest.mark.parametrize(
    ("base", "keys", "verdict"),
    [
        (DELFT, {"base_frame": "ETRF2000", "crs": "25831"}, "pass"),
        (DELFT, {"base_frame": "ITRF2020@2024.5", "frame": "ETRF2000", "crs": "25831"}, "pass"),
        (DELFT, {"base_frame": "WGS 84 (G2139)", "crs": "32631"}, "pass"),
        (MANITOBA, {"base_frame": "NAD83(CSRS)v8", "crs": "3158"}, "pass"),
        (DELFT, {"base_frame": "ETRS89", "frame": "ETRF2000"}, "unconfirmed"),
        (DELFT, {"base_frame": "WGS84", "crs": "25831"}, "unconfirmed"),
        (MISSOURI, {"base_frame": "WGS84", "frame": "NAD83(2011)"}, "unconfirmed"),
        (MISSOURI, {"base_frame": "ITRF2020@2024.5", "frame": "NAD83(2011)@2010"}, "unconfirmed"),
    ],
)
def test_only_a_realisation_of_the_datum_itself_costs_no_accuracy(base, keys, verdict):
    assert point_list(surveyed(base, tolerance="2cm 5cm", **keys)).verdicts() == [verdict] * 2


def test_an_epoch_that_cannot_be_reached_is_not_claimed():
    solution = surveyed(MISSOURI, base_frame="ITRF2020@2024.5", frame="NAD83(2011)@2010")
    assert solution.summary["frame"]["epoch"] == 2024.5
    assert "so the coordinates are for 2024.5" in str(solution.findings[0])


@pytest.mark.parametrize(
    ("base_frame", "frame", "says"),
    [
        ("ITRF2020@2024", "ETRS89", "several frames.*ETRF2020.*ETRF2000"),
        ("ITRF2020@2024", "WGS84", r"several frames.*G2296"),
        ("ITRF2020@2024", "NAD83", r"several frames.*NAD83\(2011\)"),
        ("ITRF2020@2024", "NAD83(CSRS)", r"several frames.*v8"),
        ("ITRF2020@2024", "ITRF", "knows no frame.*ITRF2020"),
        ("ITRF2020@2024", "ETFR2000", "knows no frame.*ETRF2000"),
        ("ITRF2020", "ETRF2000", "Give the epoch"),
        (None, "ETRF2000", "--base-frame"),
    ],
)
def test_a_frame_that_is_not_one_frame_gets_the_candidates(base_frame, frame, says):
    with pytest.raises(UsageError, match=says):
        surveyed(DELFT, base_frame=base_frame, frame=frame)


def test_an_installed_velocity_grid_carries_the_results_to_the_epoch_that_was_asked_for(tmp_path):
    """A made-up one in place of Canada's: 2 mm east, 1 mm south and 10 mm up each year."""
    doubles, shorts = (2, 2, 0, 0, 0, 0, -100, 52, 0), (1, 1, 1, 2, 1024, 0, 1, 2, 1025, 0, 1, 2)
    data = struct.pack("<9d12H27f", *doubles, *shorts, *[2, -1, 10] * 9)
    tags = {256: 3, 257: 3, 258: 32, 259: 1, 262: 1, 273: 104, 277: 3, 278: 3, 279: 108, 284: 1, 339: 3}
    entries = [(tag, 3, 1, value) for tag, value in tags.items()] + [
        (33550, 12, 3, 8),
        (33922, 12, 6, 32),
        (34735, 3, 12, 80),
    ]
    directory = struct.pack("<H", len(entries)) + b"".join(struct.pack("<HHII", *each) for each in entries) + bytes(4)
    (tmp_path / "ca_nrc_NAD83v70VG.tif").write_bytes(struct.pack("<4sI", b"II*\0", 8 + len(data)) + data + directory)
    folders = pyproj.datadir.get_data_dir()
    pyproj.datadir.append_data_dir(tmp_path)
    try:
        now, then = (surveyed(MANITOBA, base_frame="ITRF2014@2020", frame=f"NAD83(CSRS)v7{at}") for at in ("", "@2010"))
    finally:
        pyproj.datadir.set_data_dir(folders)
    moved_m = pymap3d.ecef2enu(*columns(then)[0], *geodetic(columns(now)[0]))
    assert moved_m == pytest.approx((-0.02, 0.01, -0.1), abs=1e-4)
    assert (then.summary["frame"]["epoch"], then.findings) == (2010, ())


def test_a_frame_of_another_continent_is_refused():
    with pytest.raises(GnssHuberError, match="no transformation"):
        surveyed(CANBERRA, base_frame="ITRF2020@2024", frame="ETRF2000")


@pytest.mark.parametrize(("file", "own", "crs"), [("a.gtx", None, "6511"), ("a.tif", 6318, None)])
def test_a_height_in_the_wrong_frame_for_its_geoid_cannot_pass(tmp_path, file, own, crs):
    keys = {"base_frame": "ITRF2020@2024.5", "geoid": flat_geoid(tmp_path / file, MISSOURI, own), "tolerance": "5cm"}
    wrong, right = (surveyed(MISSOURI, crs=crs, frame=frame, **keys) for frame in (None, "NAD83(2011)"))
    assert [point_list(each).verdicts()[0] for each in (wrong, right)] == ["unconfirmed", "pass"]
    apart_m = columns(right, "orthometric_height_m")[0] - columns(wrong, "orthometric_height_m")[0]
    assert [wrong.summary["geoid"]["frame_error_m"], *apart_m] == pytest.approx([1.11] * 2, abs=0.01)


def test_a_base_typed_in_the_clients_grid_comes_out_as_typed(tmp_path):
    keys = {"base_frame": "ITRF2020@2024.5", "frame": "NAD83(2011)", "crs": "6511"}
    keys |= {"base_grid": (526_000, 318_000, 170), "geoid": flat_geoid(tmp_path / "a.gtx", MISSOURI)}
    settings = Settings().updated(keys)
    base = tuple(map(float, geodetic(Georeferencing.prepare(settings).base_xyz_m(settings))))
    found = columns(surveyed(base, **keys), "easting_m", "northing_m", "orthometric_height_m")[0]
    assert found == pytest.approx(keys["base_grid"], abs=1e-4)
