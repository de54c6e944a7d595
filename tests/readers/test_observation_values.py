"""Header records and flags that change what a value means."""

import made_up_rinex as made
import numpy as np
import pytest
from made_up_rinex import START_NS, content, labelled, value

from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK, Setup
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.readers.receiver import read_observations

VERSIONS = pytest.mark.parametrize("version", [2.11, 3.04])
ANTENNA = "ANT1            NONE"


def locks(found, key=("G", "1C"), prn=5):
    return found.signals[key].lli[found.signals[key].prn == prn].tolist()


def changed(changes):
    """A writer that replaces G05's fields, by epoch and the first two letters of the type."""
    return lambda epoch, one, name: (one == "G05" and changes.get((epoch, name[:2]))) or made.field(epoch, one, name)


def flagged(epoch, name, digit):
    return f"{value(epoch, 'G05', name):14.3f}{digit}7"


@pytest.mark.parametrize("version", [2.11, 3.04, 4.01])
def test_every_value_and_header_fact_is_read(save, version):
    found = read_observations(save(made.observations(version)))
    rows = content(found)
    assert len(rows) == 8 * 5 * 2 - (8 if version < 3 else 0)  # Galileo has no band 2
    for (epoch, satellite, signal), row in rows.items():
        assert row == (*(value(epoch, satellite, kind + signal) for kind in "CLS"), 0)
    assert found.time_ns.tolist() == [START_NS + 30 * 10**9 * epoch for epoch in range(8)]
    assert found.setups == (Setup(0, "P1", ANTENNA, (0.02, -0.03, 1.5), antenna_serial="2"),)
    assert (found.receiver, found.header_xyz_m, found.warnings) == ("MADE UP", (4e6, 1e6, 4.85e6), ())


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (("C1", "P1", "L1", "C2", "P2", "L2"), {"G1C": "CL", "G1W": "C", "G2X": "C", "G2W": "CL"}),
        (("P1", "L1", "C2", "L2", "C5", "L5"), {"G1W": "CL", "G2X": "CL", "G5X": "CL"}),
        (("CA", "LA", "P1", "L1", "CC", "LC"), {"G1C": "CL", "G1W": "CL", "G2X": "CL"}),
    ],
)
def test_rinex_2_phases_join_the_code_that_holds_data(save, names, expected):
    signals = read_observations(save(made.observations(2.11, names=names, satellites=["G05"]))).signals
    held = {
        system + signal: "C" * bool(series.code_m[0] > 0) + "L" * bool(series.phase_cycles[0] > 0)
        for (system, signal), series in signals.items()
    }
    assert held == expected


def test_a_listed_type_without_data_takes_no_phase(save):
    def write(epoch, one, name):
        return " " * 16 if name == "P2" else made.field(epoch, one, name)

    text = made.observations(2.11, names=("C2", "P2", "L2"), satellites=["G05", "R03"], write=write)
    assert set(read_observations(save(text)).signals) == {("G", "2X"), ("R", "2C")}


@VERSIONS
def test_lists_of_types_and_satellites_continue_on_further_lines(save, version):
    names = [f"{kind}{band}{'X' * (version >= 3)}" for band in "1576" for kind in "CLDS"]
    satellites = [f"E{prn:02}" for prn in range(1, 27)]
    rows = content(read_observations(save(made.observations(version, names=names, satellites=satellites))))
    assert len(rows) == 8 * 26 * 4
    assert rows[7, "E26", "6X"] == (*(value(7, "E26", f"{kind}6") for kind in "CLS"), 0)


@VERSIONS
def test_loss_of_lock_bits_keep_their_meanings(save, version):
    write = changed({(epoch, "L1"): flagged(epoch, "L1", epoch) for epoch in range(8)})
    assert locks(read_observations(save(made.observations(version, write=write)))) == [0, 1, 2, 3, 0, 1, 2, 3]


@VERSIONS
@pytest.mark.parametrize("nothing", [" " * 14, f"{0:14.3f}", f"{0:14.1f}"])
def test_a_flag_without_phase_goes_to_the_next_phase(save, version, nothing):
    write = changed({(2, "L1"): f"{nothing}1 ", (3, "L1"): f"{nothing}  "})
    found = read_observations(save(made.observations(version, write=write)))
    assert locks(found) == [0, 0, 0, 0, LLI_LOST_LOCK, 0, 0, 0]
    assert content(found)[2, "G05", "1C"][1] is None and not any(locks(found, prn=12)) and not found.warnings


@VERSIONS
def test_the_flags_of_a_dropped_epoch_go_to_the_next(save, version):
    parts = made.parts(version, write=changed({(3, "L1"): flagged(3, "L1", 1)}))
    parts[4] = parts[4].replace(" 03 12 ", " 03 72 ") if version >= 3 else parts[4][: parts[4][:-1].rfind("\n") + 1]
    assert locks(read_observations(save(parts))) == [0, 0, 0, LLI_LOST_LOCK, 0, 0, 0]


def test_wavelength_factor_2_is_half_cycle_and_bit_1_reverses_it(save):
    lines = [labelled(text, "WAVELENGTH FACT L1/2") for text in ("     1     2", "     1     1     1   G12")]
    found = read_observations(save(made.observations(2.11, *lines, write=changed({(1, "L2"): flagged(1, "L2", 2)}))))
    assert locks(found, ("G", "2W"))[:3] == [LLI_HALF_CYCLE, 0, LLI_HALF_CYCLE]
    assert not any(locks(found) + locks(found, ("G", "2W"), 12) + locks(found, ("R", "2P"), 3))


@pytest.mark.parametrize(
    ("version", "line", "factors"),
    [
        (3.04, labelled("G   10   1 L1C", "SYS / SCALE FACTOR"), (1, 10, 1)),
        (3.04, labelled("G  100", "SYS / SCALE FACTOR"), (100, 100, 100)),
        (2.12, labelled("    10     2    C1    L1", "OBS SCALE FACTOR"), (10, 10, 1)),
    ],
)
def test_scale_factors_divide_the_values(save, version, line, factors):
    row = content(read_observations(save(made.observations(version, line))))[0, "G05", "1C"]
    assert np.multiply(row[:3], factors) == pytest.approx([value(0, "G05", f"{kind}1") for kind in "CLS"], rel=1e-7)


@VERSIONS
@pytest.mark.parametrize(("name", "lag_s"), [("GPS", 0), ("GAL", 0), ("QZS", 0), ("BDT", 14), ("GLO", 18), ("   ", 0)])
def test_time_systems_become_gps_time(save, version, name, lag_s):
    stale = labelled(f"  1999     1     1     0     0    0.0000000     {name}", "TIME OF FIRST OBS")
    assert read_observations(save(made.observations(version, stale))).time_ns[0] == START_NS + lag_s * 10**9


@VERSIONS
def test_a_glonass_file_is_in_utc_unless_it_says_otherwise(save, version):
    text = made.observations(version, satellites=["R03"], system="R")
    assert read_observations(save(text)).time_ns[0] == START_NS + 18 * 10**9


@VERSIONS
@pytest.mark.parametrize("applied", "01")
def test_a_clock_offset_changes_neither_the_tag_nor_the_values(save, version, applied):
    parts = made.parts(version, labelled(f"{applied:>6}", "RCV CLOCK OFFS APPL"))
    line, rest = parts[1].replace(" 0.0000000", " 0.0001234", 1).split("\n", 1)
    parts[1] = f"{line:41}-0.000123456789\n{rest}" if version >= 3 else f"{line:68}-0.000123456\n{rest}"
    found = read_observations(save(parts))
    assert found.time_ns[0] == START_NS + 123_400 and not found.warnings
    assert found.signals["G", "1C"].code_m[0] == value(0, "G05", "C1")


@pytest.mark.parametrize(
    ("version", "written", "carrier_hz", "signal"),
    [
        *((3.02, "1I", 0, "2I"), (3.02, "1Q", 0, "2Q"), (3.02, "1X", 0, "2X"), (3.04, "1I", 0, "2I")),
        *((3.04, "1X", 0, "1X"), (3.02, "1X", 1575.42e6, "1X"), (3.04, "1X", 1561.098e6, "2X")),
        *((2.11, "1", 1561.098e6, "2I"), (2.11, "1", 1575.42e6, "1X"), (2.11, "2", 1207.14e6, "7I")),
    ],
)
def test_beidou_bands_are_those_of_todays_rinex(save, version, written, carrier_hz, signal):
    def write(epoch, one, name):
        return f"{value(epoch, one, 'C1') * (carrier_hz / LIGHT_M_S if name[0] == 'L' else 1):14.3f}  "

    text = made.observations(version, names=[f"C{written}", f"L{written}"], satellites=["C11", "C20"], write=write)
    assert set(read_observations(save(text)).signals) == {("C", signal)}


@VERSIONS
def test_flag_4_redefines_the_types(save, version):
    names, write_epoch = (["L1C", "C1C"], made.epoch_3) if version >= 3 else (["C1", "L1"], made.epoch_2)
    types = made.types_3("G", names) if version >= 3 else made.types_2(names)
    parts = [*made.parts(version, epochs=range(4)), made.event(version, 4, types), write_epoch(4, ["G05"], names)]
    found = read_observations(save(parts))
    assert content(found)[4, "G05", "1C"] == (value(4, "G05", "C1"), value(4, "G05", "L1"), None, 0)
    assert content(found, range(4)) == content(read_observations(save(made.observations(version))), range(4))


@VERSIONS
def test_flags_2_3_and_4_begin_setups(save, version):
    height = labelled(f"{2:14.4f}{0:14.4f}{0:14.4f}", "ANTENNA: DELTA H/E/N")
    parts = made.parts(version)
    parts.insert(7, made.event(version, 4, height))
    parts.insert(6, made.event(version, 4, labelled("battery low", "COMMENT")))
    parts.insert(5, made.event(version, 3, labelled("P2", "MARKER NAME")))
    parts.insert(3, made.event(version, 2))
    first = (0.02, -0.03, 1.5)
    assert read_observations(save(parts)).setups == (
        Setup(0, "P1", ANTENNA, first, antenna_serial="2"),
        Setup(2, "P1", ANTENNA, first, moving=True, antenna_serial="2"),
        Setup(4, "P2", ANTENNA, first, new_site=True, antenna_serial="2"),
        Setup(6, "P2", ANTENNA, (0, 0, 2), antenna_serial="2"),
    )


@VERSIONS
def test_flag_1_is_a_power_failure_5_an_event_and_6_no_observation(save, version):
    write_epoch = made.epoch_3 if version >= 3 else made.epoch_2
    parts = made.parts(version)
    parts[3] = write_epoch(2, flag=1)
    parts.insert(5, write_epoch(3, write=made.other_receiver, flag=6))
    parts.insert(2, made.event(version, 5, time=f" {2024 if version >= 3 else 24} 03 12 10 00 19.4375000"))
    found = read_observations(save(parts))
    assert np.flatnonzero(found.power_failure).tolist() == [2]
    assert found.event_time_ns == (START_NS + 19_437_500_000,)
    assert content(found) == content(read_observations(save(made.observations(version)))) and not found.warnings


def test_what_is_not_used_is_counted_by_reason(save):
    text = made.observations(3.04, satellites=["G05", "S31", "I03"], names=["C1C", "L1C", "S1C", "C9A"])
    assert read_observations(save(text)).skipped == {"SBAS is not used": 24, "NavIC is not used": 24, "unknown band": 8}


def test_strength_in_another_unit_is_no_cn0(save):
    found = read_observations(save(made.observations(3.04, labelled("AMU", "SIGNAL STRENGTH UNIT"))))
    assert np.isnan(found.signals["G", "1C"].cn0_dbhz).all()


def test_glonass_channels_come_from_the_header(save):
    lines = [labelled(text, "GLONASS SLOT / FRQ #") for text in ("  9 R01  1 R 2 -4", "    R09 -2")]
    assert read_observations(save(made.observations(3.04, *lines))).glonass_channels == {1: 1, 2: -4, 9: -2}


@pytest.mark.parametrize(
    ("line", "says"),
    [
        (labelled("G CC2NONCC          p1c1bias.hist", "SYS / DCBS APPLIED"), "corrections applied"),
        (labelled(f"{1:14.4f}{0:14.4f}{0:14.4f}", "ANTENNA: DELTA X/Y/Z"), "vehicle"),
        (made.types_3("G", made.TYPES_3[:4]), "lists no type"),
        (made.types_3("G", made.TYPES_3).replace("G    7", "G    9"), "announces 9"),
    ],
)
def test_a_header_that_casts_doubt_on_the_values_gives_a_warning(save, line, says):
    (warning,) = map(str, read_observations(save(made.observations(3.04, line))).warnings)
    assert says in warning and "rover.obs" in warning


@pytest.mark.parametrize(("name", "field"), [("C1", "code_m"), ("S1", "cn0_dbhz")])
def test_a_value_too_large_for_its_field_is_damage_even_in_a_column_of_exponents(save, name, field):
    def write(epoch, one, kind):
        number = 1e60 if (epoch, one) == (1, "G05") else value(epoch, one, kind)
        return f"{number:14.7E}  " if kind[:2] == name else made.field(epoch, one, kind)

    found = read_observations(save(made.parts(3.04, write=write)))
    assert np.nanmax(getattr(found.signals["G", "1C"], field)) < 1e8
    assert found.warnings
