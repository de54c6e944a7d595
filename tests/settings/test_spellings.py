import datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnss_huber import UsageError
from gnss_huber.cli.process import command as process_command
from gnss_huber.core.times import from_datetime
from gnss_huber.settings import OPTIONS, Settings

SYDNEY = (-(33 + 51 / 60 + 24.5 / 3600), 151 + 12 / 60 + 55.1 / 3600, 20.3)
XYZ = (-3978242.2014, 3382841.1851, 3649902.3097)


def typed(**keys):
    return Settings().updated(keys)


def ns(text):
    return int(from_datetime(text))


@pytest.mark.parametrize(
    "spelling",
    [
        SYDNEY,
        np.array(SYDNEY),
        "-33.85680555556 151.21530555556 20.3",
        "-33.85680555556, 151.21530555556, 20.3",
        "-33.85680555556,151.21530555556,20.3",
        "(-33.85680555556, 151.21530555556, 20.3)",
        "-33,85680555556 151,21530555556 20,3",
        "-33,85680555556; 151,21530555556; 20,3",
        "−33.85680555556° +151.21530555556° 20.3m",
        "33.85680555556S 151.21530555556E 20.3",
        "33.85680555556° S, 151.21530555556° E, 20.3 m",
        "S33.85680555556 E151.21530555556 20.3",
        "-33:51:24.5 151:12:55.1 20.3",
        "33:51:24.5s 151:12:55.1e 20.3",
        "33-51-24.5S 151-12-55.1E 20.3",
        "33°51'24.5\"S 151°12'55.1\"E 20.3",
        "33º51’24.5”S 151º12’55.1”E 20.3",
        "33° 51′ 24.5″ S 151° 12′ 55.1″ E 20.3",
        "33°51'24.5''S 151°12'55.1''E 20.3",
        "33°51'24,5\"S 151°12'55,1\"E 20,3",
        "33d51'24.5S 151d12'55.1E 20.3",
        "-33d51m24.5s 151d12m55.1s 20.3",
        "33d51m24.5sS 151d12m55.1sE 20.3",
        "-33 51 24.5 151 12 55.1 20.3",
        "S 33 51 24.5 E 151 12 55.1 20.3",
        ["33 51 24.5 S", "151 12 55.1 E", 20.3],
        "33°51.408333333'S 151°12.918333333'E 20.3",
        "151:12:55.1E 33:51:24.5S 20.3",
        "－３３:５１:２４．５ 151:12:55.1 20.3",
    ],
    ids=ascii,
)
def test_every_spelling_of_a_place_gives_the_same_place(spelling):
    assert typed(base_llh=spelling).base_llh == pytest.approx(SYDNEY, abs=1e-10)


def test_the_sign_survives_within_a_degree_of_the_equator_and_of_greenwich():
    assert typed(base_llh="-0:30:00 0:15:00W -5").base_llh == (-0.5, -0.25, -5)
    assert typed(base_llh=(1e-05, 359.5, 0)).base_llh == (1e-05, -0.5, 0)


@pytest.mark.parametrize(
    "spelling",
    [
        XYZ,
        "-3,978,242.2014 3,382,841.1851 3,649,902.3097",
        "-3.978.242,2014 3.382.841,1851 3.649.902,3097",
        ["-3 978 242,2014", "3 382 841,1851", "3 649 902,3097"],
        "-3.9782422014e6 3.3828411851E+06 3649902.3097",
    ],
)
def test_every_spelling_of_earth_fixed_metres_gives_the_same_place(spelling):
    assert typed(base_xyz=spelling).base_xyz_m == XYZ


@pytest.mark.parametrize(
    ("key", "value", "says"),
    [
        ("base_xyz", "35.132 139.624 75.8", "--base-llh"),
        ("base_xyz", "35:07:55N 139:37:26E 75.8", "--base-llh"),
        ("base_xyz", "0 0 0", "--base-llh"),
        ("base_xyz", "-397824.2 3382841.1 3649902.3", "km below the Earth's surface.*--base-llh"),
        ("base_xyz", "1 2", "three values"),
        ("base_llh", XYZ, "--base-xyz"),
        ("base_llh", "139.6 35.1 75", "order is latitude"),
        ("base_llh", "-33.5S 151E 0", "minus sign and a hemisphere"),
        ("base_llh", "33:61:00 151 0", "under 60"),
        ("base_llh", "33D51M24.5S 151D12M55.1S 0", "seconds or south"),
        ("base_llh", "33N 15S 0", "latitude .* and then a longitude"),
        ("base_llh", "35 139 nan", "three values"),
        ("base_llh", "35 07 55.2 139 37 26.4", "three values"),
        ("base_grid", "1 2 3", "needs --crs"),
        ("rover_height", "inf", "expected a number"),
        ("rover_height", "6yd", "number of m"),
        ("rover_height", "1850", "-100 to 100"),
        ("rover_height", True, "expected a number"),
        ("elevation_mask", "90", "0 to 89"),
        ("interval", "0", "0.001 to"),
        ("mode", "statik", r"Did you mean static\?"),
        ("systems", "GX", r"G \(GPS\)"),
        ("systems", "", r"G \(GPS\)"),
        ("exclude", "5", "such as G05"),
        ("exclude", "G09-G02", "such as G05"),
        ("fix", "maybe", "true or false"),
        ("start", "01/02/2024 10:00", "year first"),
        ("start", "2021-02-30", "no date"),
        ("start", "06:61", "no time of day"),
        ("start", "2021-09-22T06:30:00Z", "GPS time"),
        ("start", "2021-09-22T15:30:00+09:00", "GPS time"),
        ("start", 600, "year first"),
        ("start", "", "year first"),
        ("nav_mirror", "ftp.example.org", "https://"),
        ("elevation_maks", 5, r"Did you mean elevation_mask\?"),
        ("base_height_m", 5, r"Did you mean base_height\?"),
    ],
)
def test_a_wrong_value_is_refused_with_what_to_type(key, value, says):
    with pytest.raises(UsageError, match=says):
        typed(**{key: value})


@pytest.mark.parametrize(
    "spelling",
    [
        "2021-09-22T18:30:00",
        "2021-09-22 18:30",
        "2021/9/22 18:30:00.000",
        "2021.09.22 18:30:00,0 GPST",
        "2021-09-22 6:30 pm",
        "20210922T183000",
        "22.09.2021 18:30",
        "9/22/2021 6:30:00 PM",
        "22-Sep-2021 18:30",
        "September 22, 2021 18:30",
        "20210922183000",
        "2021 09 22 18 30 00",
        datetime.datetime(2021, 9, 22, 18, 30),
        np.datetime64("2021-09-22T18:30"),
    ],
    ids=str,
)
def test_every_spelling_of_a_time_gives_the_same_time(spelling):
    assert typed(start=spelling).start_ns == ns("2021-09-22T18:30")


@pytest.mark.parametrize(
    ("span", "start", "end", "expected"),
    [
        (("22T06:00", "22T07:00"), "06:30", "06:45:10.5", ("22T06:30", "22T06:45:10.5")),
        (("22T06:00", "22T07:00"), "05:00", "08:00", ("22T05:00", "22T08:00")),
        (("22T06:00", "22T07:00"), "00:00", "23:59", ("22T00:00", "22T23:59")),
        (("22T22:00", "23T02:00"), "23:30", "00:30", ("22T23:30", "23T00:30")),
        (("22T22:00", "23T02:00"), "00:30", "01:00", ("23T00:30", "23T01:00")),
        (("22T00:00", "22T23:59"), "00:00", "24:00", ("22T00:00", "23T00:00")),
        (("22T20:00", "22T21:00"), "00:00", "20:30", ("22T00:00", "22T20:30")),
        (("22T06:00", "22T07:00"), "2021-09-22 06:10", "06:20", ("22T06:10", "22T06:20")),
    ],
)
def test_a_time_of_day_falls_on_the_day_of_the_data(span, start, end, expected):
    dated = typed(start=start, end=end).dated(*(ns(f"2021-09-{time}") for time in span))
    assert (dated.start_ns, dated.end_ns) == tuple(ns(f"2021-09-{time}") for time in expected)


@pytest.mark.parametrize("day", ["", "2021-09-22 "])
def test_an_end_before_the_start_is_refused(day):
    with pytest.raises(UsageError, match="before --start"):
        typed(start=day + "06:45", end=day + "06:30").dated(ns("2021-09-22T06:00"), ns("2021-09-22T07:00"))


def test_units_names_and_lists_are_understood():
    chosen = typed(
        rover_height="1,850",
        base_height="152.5 cm",
        elevation_mask="15°",
        interval="5Hz",
        systems="galileo + GPS, bds",
        exclude=["g5", "C01-C03; E11"],
        mode="Static",
        fix="Yes",
        antex=Path("a.atx"),
    )
    assert chosen == Settings(
        rover_height_m=1.85,
        base_height_m=152.5 * 0.01,
        elevation_mask_deg=15,
        interval_s=0.2,
        systems="GEC",
        exclude=("C01", "C02", "C03", "E11", "G05"),
        mode="static",
        fix=True,
        antex="a.atx",
    )


def test_two_base_positions_are_refused():
    with pytest.raises(UsageError, match="once"):
        typed(base_xyz=XYZ, base_llh=SYDNEY)


def test_fixing_does_not_go_with_the_recursions_own_estimates():
    assert typed(fix=True, forward=True).forward


def test_stored_settings_give_the_same_settings_again():
    chosen = typed(base_llh=SYDNEY, start="2021-09-22T06:30:00.125", end="07:00", exclude="G05", rover_height=0)
    assert Settings().updated(chosen.as_keys()) == chosen


@settings(derandomize=True, max_examples=500, deadline=None, database=None)
@given(
    st.sampled_from([option.key for option in OPTIONS.values()]),
    st.text("0123456789 .,:;-+eENSWdms°'\"TG/²") | st.floats() | st.integers() | st.lists(st.floats(), max_size=4),
)
def test_any_value_is_refused_or_read_for_good(key, value):
    try:
        chosen = typed(**{key: value})
    except UsageError:
        return
    assert Settings().updated(chosen.as_keys()) == chosen


@pytest.mark.parametrize(
    ("typed", "metres"), [("248.7ft", 75.80376), ("248.7 ft", 75.80376), ("3937 usft", 1200), ("3937ftUS", 1200)]
)
def test_heights_may_be_typed_in_feet(typed, metres):
    assert Settings().updated({"base_llh": f"35.1 139.6 {typed}"}).base_llh[2] == pytest.approx(metres, abs=1e-9)
    assert Settings().updated({"base_grid": f"1, 2, {typed}", "crs": "2263"}).base_grid[2] == pytest.approx(metres)


@pytest.mark.parametrize(
    "typed", ["2cm 3cm", "2 cm 3 cm", "0.02,0.03", "0,02; 0,03", "20mm/30mm", [0.02, 0.03], "2cm,3cm"]
)
def test_a_tolerance_is_horizontal_then_vertical(typed):
    assert Settings().updated({"tolerance": typed}).tolerance_m == pytest.approx((0.02, 0.03))


@pytest.mark.parametrize("typed", ["0,02", "2 cm", 0.02])
def test_one_tolerance_serves_for_both(typed):
    assert Settings().updated({"tolerance": typed}).tolerance_m == pytest.approx((0.02, 0.02))


@pytest.mark.parametrize("height", ["248.7ft", "248.7 ft"])
def test_a_shell_may_split_a_unit_from_its_number(height):
    words = f"--base-llh 35.1 139.6 {height} --tolerance 2 cm 0.1ft rover.obs base.obs".split()
    typed = process_command.make_context("process", words).params
    settings = Settings().updated({key: typed[key] for key in ("base_llh", "tolerance")})
    assert (settings.base_llh[2], *settings.tolerance_m) == pytest.approx((75.80376, 0.02, 0.03048))
    assert typed["rover"] == "rover.obs"
