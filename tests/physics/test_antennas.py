import numpy as np
import pytest
from made_up_antex import antex, entry
from shared_data import SHARED, needs_shared

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.physics.antennas import fallback_notes, phase_centre_height_m, range_correction_m
from gnss_huber.readers.antex import read_antex
from gnss_huber.readers.files import read_document

DATA = antex(
    entry("DISC            NONE", {"G01": (0, 0, 99)}, serial="1234"),
    entry("DISC            NONE", {"G01": (10, 20, 60), "G02": (0, 0, 80)}),
    entry("DISC            DOME", {"G01": (0, 0, 70)}),
    entry("RING            NONE", {"G01": (0, 0, 0)}, lambda az, zenith: zenith * np.sin(np.radians(az)) / 10, 30),
    entry("BOWL            NONE", {"G01": (0, 0, 0)}, lambda az, zenith: zenith / 10, serial="77"),
)
CALIBRATIONS = read_antex("made.atx", DATA)


def correction_mm(name, signal, azimuth_deg, elevation_deg):
    return 1000 * range_correction_m(
        CALIBRATIONS.find(name), *signal, np.radians(azimuth_deg), np.radians(elevation_deg)
    )


def test_an_offset_towards_the_satellite_shortens_the_range():
    np.testing.assert_allclose(correction_mm("DISC", "G1", [0, 90, 180, 0], [0, 0, 0, 90]), [-10, -20, 10, -60])


def test_variations_are_added_and_interpolated_and_hold_below_the_horizon():
    np.testing.assert_allclose(correction_mm("BOWL", "G1", 123, [90, 48, 0, -5]), [0, 4.2, 9, 9], atol=1e-9)


def test_variations_follow_the_azimuth_clockwise_and_round_through_north():
    found = correction_mm("RING", "G1", [90, -90, 270, 15, 345, 360], 30)
    np.testing.assert_allclose(found, [6, -6, -6, 1.5, -1.5, 0], atol=1e-9)


@pytest.mark.parametrize("name", ["DISC            DOME", "disc dome", " DISC  DOME "])
def test_the_radome_is_found_however_it_is_spaced(name):
    assert correction_mm(name, "G1", 0, 90) == pytest.approx(-70)
    assert fallback_notes(CALIBRATIONS.find(name), {("G", "1")}) == []


def test_an_unlisted_radome_falls_back_to_the_bare_antenna_and_says_so():
    assert correction_mm("DISC            SNOW", "G1", 0, 90) == pytest.approx(-60)
    (note,) = map(str, fallback_notes(CALIBRATIONS.find("DISC            SNOW"), {("G", "1")}))
    assert "radome SNOW" in note


def test_a_missing_band_takes_the_nearest_frequency_and_says_so():
    assert correction_mm("DISC", "E5", 0, 90) == pytest.approx(-80)
    assert correction_mm("DISC", "R1", 0, 90) == pytest.approx(-60)
    (note,) = map(str, fallback_notes(CALIBRATIONS.find("DISC"), {("G", "1"), ("E", "1"), ("E", "5")}))
    assert "Galileo band 5 uses GPS band 2." in note
    assert "Galileo band 1" not in note


def test_one_antennas_own_calibration_is_used_only_without_a_mean_and_is_named():
    assert fallback_notes(CALIBRATIONS.find("DISC"), set()) == []
    assert "serial number 77" in str(fallback_notes(CALIBRATIONS.find("BOWL"), set())[0])


@pytest.mark.parametrize("name", ["", " " * 20, "-Unknown-", "DIS"])
def test_an_unknown_antenna_has_no_calibration(name):
    assert CALIBRATIONS.find(name) is None


def spoiled_last(old, new):
    return new.join(DATA.rsplit(old, 1))


@pytest.mark.parametrize(
    "data",
    [
        DATA[:-200],
        spoiled_last(b"    8.50", b"    8.5?"),
        spoiled_last(b"    8.50", b""),
        spoiled_last(b"9.00\n", b"9.00"),
        spoiled_last(b"  90.0", b"   inf"),
        spoiled_last(b"      0.00", b"       nan"),
    ],
    ids=["cut", "garbled", "short row", "lost line end", "infinite grid", "no offset"],
)
def test_a_damaged_calibration_is_refused_with_its_line_and_spares_the_others(data):
    calibrations = read_antex("made.atx", data)
    with pytest.raises(GnssHuberError, match=r"made\.atx, line \d+: the calibration of BOWL NONE is damaged"):
        calibrations.find("BOWL")
    assert calibrations.find("DISC") is not None


def test_a_file_of_another_kind_is_refused():
    with pytest.raises(GnssHuberError, match=r"notes\.txt holds no antenna calibrations"):
        read_antex("notes.txt", b"hello\n")


@needs_shared
def test_an_igs_calibration_gives_the_figures_printed_in_its_file():
    (path,) = (SHARED / "baselines/pasaia-22km").glob("*.atx*")
    antenna = read_antex(path.name, read_document(path)).find("TRM55971.00     NONE")
    north_mm, up_mm, variation_mm = 0.85, 64.19, -3.43  # of G01, at azimuth 0° and 45° from the zenith
    expected_m = (variation_mm - (north_mm + up_mm) * np.sqrt(0.5)) / 1000
    assert range_correction_m(antenna, "G", "1", 0.0, np.pi / 4) == pytest.approx(expected_m)


def test_an_antennas_own_calibration_wins_over_its_types_mean():
    assert phase_centre_height_m(CALIBRATIONS.find("DISC", "001234")) == pytest.approx(0.099)
    assert phase_centre_height_m(CALIBRATIONS.find("DISC", "4321")) == pytest.approx(0.060)
    assert fallback_notes(CALIBRATIONS.find("BOWL", "77"), set()) == []


def test_an_antenna_turned_to_the_east_has_its_north_offset_there():
    found_m = range_correction_m(CALIBRATIONS.find("DISC", "", 90), "G", "1", np.radians([90, 180]), 0.0)
    np.testing.assert_allclose(found_m, [-0.010, -0.020])


@pytest.mark.parametrize("quoted", ["END OF ANTENNA", "START OF FREQUENCY", "BOWL  NONE  TYPE / SERIAL NO", "NOAZI"])
def test_a_label_quoted_in_a_comment_is_no_label(quoted):
    found = read_antex("made.atx", DATA.replace(b"DAZI\n", f"DAZI\n{quoted:60}COMMENT\n".encode()))
    assert found.entries.keys() == CALIBRATIONS.entries.keys()
    assert range_correction_m(found.find("BOWL"), "G", "1", 0.0, 0.0) == pytest.approx(0.009)


def test_a_calibration_without_its_end_does_not_run_into_the_next():
    with pytest.raises(GnssHuberError, match="DISC NONE is damaged"):
        read_antex("made.atx", DATA.replace(b"END OF ANTENNA", b"", 2)).find("DISC")
