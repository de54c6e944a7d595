"""What converters get wrong in files that look whole."""

import made_up_rinex as made
import pytest
from made_up_rinex import labelled

from gnss_huber.readers.antenna_setup import set_up
from gnss_huber.readers.receiver import read_observations

VERSIONS = pytest.mark.parametrize("version", [2.11, 3.04])
HEIGHT = labelled(f"{2:14.4f}{0:14.4f}{0:14.4f}", "ANTENNA: DELTA H/E/N")


def clean(save, version, **options):
    return read_observations(save(made.observations(version, **options), "clean.obs"))


def write_epoch(version, *arguments, **options):
    return (made.epoch_2 if version < 3 else made.epoch_3)(*arguments, **options)


@VERSIONS
@pytest.mark.parametrize("place", ["before", "after", "in an event"])
def test_the_other_versions_list_of_types_is_passed_over(save, version, place):
    foreign = made.types_3("G", ["L1C", "C1C"]) if version < 3 else made.types_2(["L1", "C1"])
    parts = made.parts(version, *[foreign] * (place == "after"))
    if place == "before":
        parts[0] = parts[0].replace(labelled("P1", "MARKER NAME"), labelled("P1", "MARKER NAME") + foreign)
    parts.insert(3, made.event(version, 4, foreign) * (place == "in an event"))
    found = read_observations(save(parts))
    assert made.content(found) == made.content(clean(save, version)) and not found.warnings


@VERSIONS
@pytest.mark.parametrize(
    "line", [f"{'':31}3  2", f">{'':30}3  2", f"{'':28}3  2", "  2024 03 12 10 01 30.0000000  3  2"]
)
def test_a_new_site_is_read_however_its_line_is_spelled(save, version, line):
    parts = made.parts(version)
    parts.insert(4, f"{line}\n{labelled('P2', 'MARKER NAME')}{HEIGHT}")
    found = read_observations(save(parts))
    assert [(one.first_epoch, one.marker, one.offset_enu_m[2]) for one in found.setups] == [
        (0, "P1", 1.5),
        (3, "P2", 2),
    ]
    assert made.content(found) == made.content(clean(save, version)) and not found.warnings


@VERSIONS
@pytest.mark.parametrize("start", ["> 2024  3 12", "  2024 03 12", " 24  3 12"])
def test_a_camera_event_is_read_in_either_versions_form(save, version, start):
    parts = made.parts(version)
    parts.insert(3, f"{start} 10  0 42.2500000  5  0\n")
    found = read_observations(save(parts))
    assert found.event_time_ns == (made.START_NS + 42_250_000_000,)
    assert made.content(found) == made.content(clean(save, version)) and not found.warnings


@pytest.mark.parametrize(
    ("comment", "in_gps_time"),
    [("format: u-blox UBX, option: -TADJ=1", True), ("format: RTCM 3", False), ("log: u-blox.sbf", False)],
)
def test_rtklibs_events_from_a_u_blox_are_in_gps_time(save, comment, in_gps_time):
    assert (
        read_observations(save(made.observations(3.04, labelled(comment, "COMMENT")))).events_in_gps_time == in_gps_time
    )


@VERSIONS
@pytest.mark.parametrize("width", [72, 75, 79])
def test_labels_that_are_cut_short_are_read(save, version, width):
    head, *epochs = made.parts(version, labelled(f"{90:14.4f}", "ANTENNA: ZERODIR AZI"))
    whole = read_observations(save([head, *epochs], "whole.obs"))
    found = read_observations(save([line[:width] + "\n" for line in head.splitlines()] + epochs))
    assert (found.setups, found.receiver, found.header_xyz_m) == (whole.setups, whole.receiver, whole.header_xyz_m)
    assert found.setups[0].mounting == ("ANT1            NONE", "2", 90) and found.setups[0].offset_enu_m[2] == 1.5
    assert made.content(found) == made.content(whole) and not found.warnings


def test_a_cut_label_beside_the_whole_height_is_the_place_on_a_vehicle(save):
    found = read_observations(save(made.observations(3.04, HEIGHT[:72] + "\n")))
    assert found.setups[0].offset_enu_m[2] == 1.5 and "vehicle" in str(found.warnings[0])


@VERSIONS
@pytest.mark.parametrize(
    "instead", ["", labelled("", "ANTENNA: DELTA H/E/N"), f"{'  see book':60}ANTENNA: DELTA H/E/N\n"]
)
def test_a_missing_antenna_height_is_named_unless_one_is_given(save, version, instead):
    lines = made.observations(version).decode().splitlines(True)
    found = read_observations(save([instead if "DELTA H" in line else line for line in lines], "base.obs"))
    (warning,) = map(str, set_up(found, "base", None).warnings)
    assert "base.obs has no antenna height" in warning and "--base-height" in warning
    assert (
        not set_up(found, "base", 1.2).warnings and not set_up(clean(save, version, height_m=0), "base", None).warnings
    )


def stale(epoch, satellite, name):
    return made.field(epoch - 1, satellite, name)


@VERSIONS
@pytest.mark.parametrize("epoch", [0, 4, 7])
@pytest.mark.parametrize("stale_first", [True, False])
def test_of_a_satellite_twice_in_an_epoch_the_copy_that_fits_is_kept(save, version, epoch, stale_first):
    def write(epoch, satellite, name):
        seen.append((satellite, name))
        return (stale if (seen.count((satellite, name)) == 1) == stale_first else made.field)(epoch, satellite, name)

    seen, parts = [], made.parts(version)
    parts[1 + epoch] = write_epoch(version, epoch, made.SATELLITES * 2, write=write)
    found = read_observations(save(parts))
    assert made.content(found) == made.content(clean(save, version))
    (warning,) = map(str, found.warnings)
    assert "twice with different values" in warning and "for 0 neither" in warning


@VERSIONS
@pytest.mark.parametrize("spoiled", [0, 1])
@pytest.mark.parametrize("overlap", [1, 3])
def test_files_that_disagree_in_an_epoch_give_the_copy_that_fits(save, version, spoiled, overlap):
    def write(epoch, *what):
        return (stale if epoch == 4 else made.field)(epoch, *what)

    for index, epochs in enumerate([range(4 + overlap), range(4, 8)]):
        save(made.observations(version, epochs=epochs, write=write if index == spoiled else made.field), f"in/{index}")
    found = read_observations("in")
    assert made.content(found) == made.content(clean(save, version))
    assert "at 2024-03-12 10:02:00" in str(found.warnings[0])


def test_stale_records_that_the_count_leaves_out_do_not_displace_the_fresh_ones(save):
    parts = made.parts(3.04)
    parts[5] = made.epoch_3(4, write=stale) + parts[5].partition("\n")[2]
    found = read_observations(save(parts))
    assert made.content(found) == made.content(clean(save, 3.04)) and "twice" in str(found.warnings[-1])


def test_copies_that_both_miss_are_both_left_out(save):
    def off_by(step):
        return made.epoch_3(4, ["G05"], write=lambda epoch, *what: made.field(epoch + step, *what))

    parts = made.parts(3.04, satellites=["G05"])
    found = read_observations(save([*parts[:5], off_by(1), off_by(-2), *parts[6:]]))
    assert made.content(found, [4])[4, "G05", "1C"][:2] == (None, None) and "for 2 neither" in str(found.warnings[0])


def test_files_that_count_the_phase_from_different_starts_do_not_disagree(save):
    def restarted(epoch, satellite, name):
        return f"{made.value(epoch, satellite, name) - 1000 * (name[0] == 'L'):14.3f} 7"

    save(made.observations(3.04, epochs=range(6)), "in/early")
    save(made.observations(3.04, epochs=range(2, 8), write=restarted), "in/late")
    found = read_observations("in")
    assert made.content(found, range(6)) == made.content(clean(save, 3.04), range(6))
    assert "nothing need be done" in str(found.warnings[0])
