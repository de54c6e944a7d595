"""Against the three test cases in the header of the IERS routine DEHANTTIDEINEL."""

import numpy as np
import pytest

from gnss_huber.core.frames import cartesian, geodetic
from gnss_huber.core.times import SECOND_NS, from_datetime
from gnss_huber.physics.tides import solid_tide_m, sun_and_moon_m, tide_from_bodies_m

CASES = [  # date, station, Sun, Moon, displacement
    (
        "2009-04-13",
        (4075578.385, 931852.890, 4801570.154),
        (137859926952.015, 54228127881.4350, 23509422341.6960),
        (-179996231.920342, -312468450.131567, -169288918.592160),
        (0.077004, 0.063041, 0.055166),
    ),
    (
        "2012-07-13",
        (1112189.660, -4842955.026, 3985352.284),
        (-54537460436.2357, 130244288385.279, 56463429031.5996),
        (300396716.912, 243238281.451, 120548075.939),
        (-0.020368, 0.056583, -0.075977),
    ),
    (
        "2015-07-15",
        (1112200.5696, -4842957.8511, 3985345.9122),
        (100210282451.6279, 103055630398.3160, 56855096480.4475),
        (369817604.4348, 1897917.5258, 120804980.8284),
        (0.005096, 0.082866, -0.063663),
    ),
]


@pytest.mark.parametrize(("date", "station", "sun", "moon", "expected"), CASES)
def test_the_tide_is_within_two_millimetres_of_the_full_iers_model(date, station, sun, moon, expected):
    tide = tide_from_bodies_m(station, from_datetime(date), np.array(sun), np.array(moon))
    assert np.linalg.norm(tide - expected) < 0.002


@pytest.mark.parametrize("case", CASES[:2])
def test_sun_and_moon_have_the_distances_and_separation_of_the_iers_cases(case):
    """Those two cases give the bodies in a celestial frame, so only what a turn about the pole keeps is compared."""
    date, _, *theirs, _ = case
    ours = sun_and_moon_m(from_datetime(date))
    for own, other in zip(ours, theirs, strict=True):
        assert np.linalg.norm(own) == pytest.approx(np.linalg.norm(other), rel=2e-3)
        assert own[2] == pytest.approx(other[2], abs=3e-3 * np.linalg.norm(other))
    ratio = complex(*ours[0][:2]) / complex(*ours[1][:2]) / (complex(*theirs[0][:2]) / complex(*theirs[1][:2]))
    assert abs(np.angle(ratio, deg=True)) < 0.2


def test_the_sun_stands_over_greenwich_at_noon_when_the_equation_of_time_is_zero():
    sun, _ = sun_and_moon_m(from_datetime("2024-04-15T12:00:18"))
    assert geodetic(sun)[1] == pytest.approx(0, abs=0.15)


def test_the_tide_moves_a_station_by_decimetres_and_a_long_baseline_by_millimetres():
    time_ns = from_datetime("2024-03-10") + 600 * SECOND_NS * np.arange(144)
    here, there = (solid_tide_m(cartesian(30, lon, 0), time_ns) for lon in (10, 12))
    assert 0.2 < np.linalg.norm(here, axis=1).max() < 0.4
    assert 0.003 < np.linalg.norm(here - there, axis=1).max() < 0.02
