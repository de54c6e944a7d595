import struct
from pathlib import Path

import numpy as np
import pyproj
import pytest
from made_up_solution import TOKYO, made_up_solution

from gnss_huber import GnssHuberError, UsageError
from gnss_huber.core.events import Events
from gnss_huber.core.frames import geodetic
from gnss_huber.outputs.georeferencing import Georeferencing
from gnss_huber.settings import Settings

EGM96 = Path("/usr/share/proj/egm96_15.gtx")  # from Debian's proj-data
AMERSFOORT = (52.15517440, 5.38720621, 43.0)  # the origin of the Dutch grid, 155 000 east and 463 000 north


def added(base, **keys):
    at_the_base = made_up_solution([0], np.zeros((1, 3)), base=base)
    solution = Georeferencing.prepare(Settings().updated(keys)).add_to(at_the_base)
    position = {name: values[0] for name, values in solution.tables["positions"].items()}
    return position, solution.summary | {"warnings": [str(each) for each in solution.findings]}


@pytest.fixture
def geoid(tmp_path):
    """A plane over 35° to 37° N and 139° to 141° E: 30 m, plus 1 m per degree north and 2 m per degree east."""
    path = tmp_path / "my géoïde +1" / "plane.gtx"
    path.parent.mkdir()
    heights = 30 + np.arange(3)[:, None] + 2 * np.arange(3)
    path.write_bytes(struct.pack(">4d2i", 35, 139, 1, 1, 3, 3) + heights.astype(">f4").tobytes())
    return path


def test_utm_on_the_central_meridian_is_the_scaled_meridian_arc():
    position, summary = added((45.0, 15.0, 0.0), crs="EPSG:32633")
    latitude = np.linspace(0, np.pi / 4, 10_001)
    e2 = 0.00669437999014
    arc_m = np.trapezoid(6378137 * (1 - e2) / (1 - e2 * np.sin(latitude) ** 2) ** 1.5, latitude)
    assert (position["easting_m"], position["northing_m"]) == pytest.approx((500_000, 0.9996 * arc_m), abs=1e-4)
    assert summary["grid"]["datum_shift"] is None
    assert not summary["warnings"]


@pytest.mark.parametrize(
    ("crs", "origin", "columns"),
    [
        ("EPSG:6677", (36, 139 + 50 / 60, 0), {"easting_m": 0, "northing_m": 0}),  # Japan's lists northing first
        ("epsg:7855", (0, 147, 0), {"easting_m": 500_000, "northing_m": 10_000_000}),
        ("2263", (40 + 10 / 60, -74, 0), {"easting_ft": 984_250, "northing_ft": 0}),
    ],
)
def test_a_modern_grid_gets_its_projection_and_no_shift(crs, origin, columns):
    position, summary = added(origin, crs=crs)
    assert {name: position[name] for name in columns} == pytest.approx(columns, abs=1e-4)
    assert summary["grid"]["datum_shift"] is None


def test_a_classical_datum_gets_its_shift_and_a_warning_that_names_it():
    position, summary = added(AMERSFOORT, crs="EPSG:28992")
    assert (position["easting_m"], position["northing_m"]) == pytest.approx((155_000, 463_000), abs=0.5)
    assert "Amersfoort to WGS 84" in summary["grid"]["datum_shift"]["name"]
    assert "datum shift" in summary["warnings"][0]


def test_a_classical_datum_on_the_modern_ellipsoid_is_shifted_too():
    assert added((38.0, 23.7, 100.0), crs="EPSG:2100")[1]["grid"]["datum_shift"]


def by_operation(code, lat, lon, height, crs, direction="FORWARD"):
    """Through one EPSG transformation, and then the bare projection."""
    lat, lon, _ = pyproj.Transformer.from_pipeline(code).transform(lat, lon, height, direction=direction)
    return pyproj.Transformer.from_crs(pyproj.CRS(crs).geodetic_crs, crs, always_xy=True).transform(lon, lat)


@pytest.mark.parametrize(
    ("crs", "place", "operation", "direction"),
    [
        ("EPSG:6984", (31.8, 35.2, 800.0), "IGD05 to IG05 Intermediate CRS", "FORWARD"),
        ("EPSG:6312", (35.1, 33.3, 200.0), "CGRS93 to ETRS89 (1)", "INVERSE"),
        ("EPSG:2056", (46.55, 7.98, 3400.0), "CH1903+ to ETRS89 (1)", "INVERSE"),
    ],
)
def test_a_grid_gets_the_shift_that_defines_it_at_the_points_height(crs, place, operation, direction):
    position, summary = added(place, crs=crs)
    expected = by_operation(operation, *place, crs, direction)
    assert (position["easting_m"], position["northing_m"]) == pytest.approx(expected, abs=1e-3)
    assert summary["grid"]["datum_shift"]


@pytest.mark.parametrize("as_wkt", [False, True])
@pytest.mark.parametrize("shift_m", [(1, -1.9, -0.5), (0, 0, 0)])
def test_a_typed_shift_is_applied_however_small(shift_m, as_wkt):
    crs = "+proj=tmerc +ellps=GRS80 +towgs84={},{},{}".format(*shift_m)
    position, summary = added((0.0, 0.0, 0.0), crs=pyproj.CRS(crs).to_wkt("WKT1_GDAL") if as_wkt else crs)
    # Here y points east and z north, and the parameters lead to WGS 84
    assert (position["easting_m"], position["northing_m"]) == pytest.approx((-shift_m[1], -shift_m[2]), abs=1e-4)
    assert bool(summary["grid"]["datum_shift"]) == any(shift_m)


@pytest.mark.parametrize(
    ("crs", "says"),
    [*((code, "cannot compute") for code in ("3052", "2218", "2985", "5017", "22700", "32700")), ("9300", "Install")],
)
def test_a_grid_that_proj_cannot_reach_is_refused_plainly(crs, says):
    with pytest.raises(GnssHuberError, match=says):
        added((52.5, -1.5, 0.0), crs=crs)


def test_a_grid_with_a_third_axis_gives_its_first_two():
    luxembourg = (49.8, 6.1, 300.0)
    assert added(luxembourg, crs="9895")[0]["easting_m"] == pytest.approx(
        added(luxembourg, crs="2169")[0]["easting_m"], abs=0.1
    )


def test_a_named_frame_is_carried_to_the_grids_at_its_epoch():
    """GDA2020 is ITRF2014 as it stood in 2020, and Australia moves about 6 cm a year to the north-north-east."""
    canberra = (-35.3, 149.1, 600.0)
    frames = (None, "GDA2020", "ITRF2014@2020", "itrf 2014 epoch 2030", "EPSG:7789@2030")
    found = [added(canberra, crs="EPSG:7855", base_frame=frame)[0]["northing_m"] for frame in frames]
    assert found[0] - np.array(found) == pytest.approx([0, 0, 0, 0.55, 0.55], abs=0.02)


@pytest.mark.parametrize(
    ("frame", "says"), [("ITRF2014", "Give the epoch"), ("ITRF", "knows no frame"), ("AGD66", "no satellite frame")]
)
def test_a_frame_that_leaves_the_shift_open_is_refused(frame, says):
    with pytest.raises(UsageError, match=says):
        added((-35.3, 149.1, 600.0), crs="EPSG:7855", base_frame=frame)


@pytest.mark.parametrize(
    ("crs", "place", "feet"), [("2263", (40.7, -74), 3937 / 1.2), ("2222", (32, -110), 1e3 / 0.3048)]
)
def test_heights_come_in_the_grids_own_foot(crs, place, feet):
    assert added((*place, 1000.0), crs=crs)[0]["height_ft"] == pytest.approx(feet, abs=1e-4)


def test_a_grid_of_another_place_is_not_passed_in_silence():
    assert "outside the area" in added(TOKYO, crs="EPSG:32653")[1]["warnings"][0]
    with pytest.raises(GnssHuberError, match="no transformation"):
        added(TOKYO, crs="EPSG:28992")


@pytest.mark.parametrize(
    ("crs", "says"), [("EPSG:0", "knows no grid"), ("EPSG:4326", "no map grid"), ("EPSG:7415", "--geoid.*EPSG:28992")]
)
def test_what_is_no_plain_grid_is_refused(crs, says):
    with pytest.raises(UsageError, match=says):
        added(AMERSFOORT, crs=crs)


@pytest.mark.parametrize(
    ("crs", "typed"),
    [
        ("EPSG:6677", (-12_000.0, -44_000.0)),
        ("EPSG:28992", (85e3, 445e3)),
        ("EPSG:27700", (53e4, 18e4)),
        ("6984", (22e4, 63e4)),
    ],
)
def test_a_base_typed_in_the_grid_comes_out_as_typed(crs, typed):
    settings = Settings(crs=crs, base_grid=(*typed, 25.0))
    position, _ = added(tuple(map(float, geodetic(Georeferencing.prepare(settings).base_xyz_m(settings)))), crs=crs)
    assert [position[name] for name in ("easting_m", "northing_m", "height_m")] == pytest.approx([*typed, 25], abs=1e-4)


def test_orthometric_height_is_ellipsoidal_height_less_the_geoids(geoid):
    position, summary = added(TOKYO, geoid=geoid)
    assert position["orthometric_height_m"] == pytest.approx(60 - (30 + 0.6 + 2 * 0.7), abs=1e-5)
    assert summary["geoid"]["undulation_at_base_m"] == pytest.approx(32)


def test_a_grid_base_has_its_height_above_the_named_geoid(geoid):
    settings = Settings(crs="EPSG:6677", geoid=geoid, base_grid=(0, 0, 10))
    height_m = geodetic(Georeferencing.prepare(settings).base_xyz_m(settings))[2]
    assert height_m == pytest.approx(10 + 30 + 1 + 2 * 50 / 60, abs=1e-5)


@pytest.mark.skipif(not EGM96.exists(), reason="needs Debian's proj-data")
def test_egm96_has_its_deepest_point_south_of_india():
    assert added((4.7, 78.8, 0.0), geoid=EGM96)[0]["orthometric_height_m"] == pytest.approx(107, abs=0.5)


def test_a_geoid_is_used_or_the_run_fails(geoid):
    with pytest.raises(GnssHuberError, match=r"no geoid height at latitude 52\.155"):
        added(AMERSFOORT, geoid=geoid)
    with pytest.raises(GnssHuberError, match="does not exist"):
        added(TOKYO, geoid=geoid.with_name("none.gtx"))
    for name, data in (
        ("text.gtx", b"<html>" * 50),
        ("text.tif", b"<html>" * 50),
        ("cut.gtx", geoid.read_bytes()[:44]),
    ):
        geoid.with_name(name).write_bytes(data)
        with pytest.raises(GnssHuberError, match=name):
            added(TOKYO, geoid=geoid.with_name(name))


def test_events_that_all_lack_a_position_get_empty_grid_cells(geoid):
    events = (
        Georeferencing.prepare(Settings(crs="EPSG:6677", geoid=geoid))
        .add_to(made_up_solution(), Events.from_times([1]))
        .tables["events"]
    )
    assert np.isnan([events["easting_m"], events["orthometric_height_m"]]).all()
