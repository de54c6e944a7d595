"""Values and flags. The libraries read our made-up messages too, so that a slip in building them cannot hide one."""

from dataclasses import replace

import made_up_logs as made
import made_up_subframes as sent
import numpy as np
import pyrtcm.rtcmtables
import pytest
from made_up_logs import DATE, SECOND, WEEK, Row
from pyrtcm import RTCMReader
from pysbf2 import SBFReader
from pysbf2.sbftypes_decodes import SIGNAL_TYPE
from pyubx2 import UBXReader
from pyubx2.ubxtypes_decodes import SIGID

from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.core.times import SECOND_NS, WEEK_NS
from gnss_huber.readers.receiver import read_observations

START_NS = WEEK * WEEK_NS + SECOND * SECOND_NS
SYSTEMS = {"GPS": "G", "GLONASS": "R", "GALILEO": "E", "BEIDOU": "C", "QZSS": "J"}
# Each format's message for one second's rows, and its id of GPS L1 C/A
FORMATS = {
    "rawx": (made.rawx, 0),
    "msm4": (lambda *epoch: made.msm(4, *epoch), 2),
    "msm7": (lambda *epoch: made.msm(7, *epoch), 2),
    "1002": (lambda *epoch: made.legacy(1002, *epoch), 0),
    "sbf": (made.meas_epoch, 0),
}


@pytest.fixture
def read(save):
    return lambda *messages: read_observations(save(b"".join(messages), "log"), DATE)


def assert_holds(series, row, code_m=0.001, cycles=0.002, doppler=True):
    (at,) = np.flatnonzero(series.prn == row.prn)
    assert series.code_m[at] == pytest.approx(row.code_m, abs=code_m)
    assert series.phase_cycles[at] == pytest.approx(row.phase_cycles, abs=cycles)
    assert series.doppler_hz[at] == pytest.approx(row.doppler_hz if doppler else np.nan, abs=0.001, nan_ok=True)
    assert series.cn0_dbhz[at] == row.cn0_dbhz


def test_rawx_has_every_signal_that_pyubx2_lists(read):
    bands = {"L1": "1", "L2": "2", "L5": "5", "E1": "1", "E6": "6", "E5_a": "5", "E5_b": "7", "B1I": "2", "B1_I": "2"}
    bands |= {"B2I": "7", "B3I": "6", "B1_C": "1", "B2_a": "5"}
    rows = [
        Row(f"{'GSEC-JR'[system]}{6 + signal_id:02}", signal_id, next(bands[b] for b in bands if name.startswith(b)))
        for (system, signal_id), name in SIGID.items()
        if system not in (1, 7)
    ]
    message = made.rawx(SECOND + 0.004, [*rows, Row("S23"), Row("R255"), Row("G01", 99)])
    parsed, found = UBXReader.parse(message), read(message)
    assert (parsed.prMes_02, parsed.sigId_02, parsed.halfCyc_02) == (rows[1].code_m, rows[1].signal_id, 1)
    assert found.time_ns.tolist() == [START_NS + 4_000_000]
    assert found.skipped == {"SBAS is not used": 2, "unknown signal or satellite": 4}
    for row in rows:
        (key,) = (key for key, series in found.signals.items() if key[0] == row.satellite[0] and row.prn in series.prn)
        assert key[1][0] == row.band
        assert_holds(found.signals[key], row)


@pytest.mark.parametrize("kind", [4, 5, 6, 7])
@pytest.mark.parametrize("name", SYSTEMS)
def test_msm_has_every_signal_that_pyrtcm_lists(read, name, kind):
    system, table = SYSTEMS[name], getattr(pyrtcm.rtcmtables, f"{name}_SIG_MAP")
    rows = {
        (prn, signal): Row(
            f"{system}{prn:02}", own_id, signal[0], 2.1e7 + 1e5 * prn + own_id, -3.5 * own_id, channel=-4
        )
        for own_id, (_, signal) in table.items()
        for prn in (3, 5, 9)
        if (prn + own_id) % 4  # leaves holes in the cell mask
    }
    rows = {key: replace(row, doppler_hz=(700.123 - 150 * row.prn) * row.hz / LIGHT_M_S) for key, row in rows.items()}
    message = made.msm(kind, SECOND, list(rows.values()))
    found, parsed = read(message, *(sent.rtcm_state(prn) for prn in (3, 5, 9))), RTCMReader.parse(message)
    assert found.time_ns.tolist() == [START_NS] and parsed.NCell == len(rows) and not found.warnings
    for (_, signal), row in rows.items():
        assert_holds(found.signals[system, signal], row, 0.001 if kind > 5 else 0.01, doppler=kind % 2)
    first_ms = parsed.DF397_01 + parsed.DF398_01 + (parsed.DF405_01 if kind > 5 else parsed.DF400_01)
    assert found.signals[system, parsed.CELLSIG_01].code_m[0] == pytest.approx(first_ms * LIGHT_M_S / 1000, abs=1e-6)


def test_glonass_phases_of_msm4_wait_for_their_channels(read):
    found = read(made.msm(4, SECOND, made.sky(signal_id=2, system="R")), sent.rtcm_state(prn=3, channel=0))
    assert np.isfinite(found.signals["R", "1C"].phase_cycles).tolist() == [False, False, True, False, False, False]
    assert "channels of 5 GLONASS satellites" in str(found.warnings[0])


@pytest.mark.parametrize(
    ("number", "l2_kind", "second_signal"),
    [(1002, 0, None), (1010, 0, None), (1004, 0, "2X"), (1004, 3, "2W"), (1012, 0, "2C"), (1012, 1, "2P")],
)
def test_the_older_rtcm_messages(read, number, l2_kind, second_signal):
    row = Row("G05" if number < 1010 else "R05", channel=-4)
    found = read(made.legacy(number, SECOND, [replace(row, satellite=row.satellite[0] + "02"), row], l2_kind))
    assert found.time_ns.tolist() == [START_NS] and len(found.signals) == 1 + bool(second_signal)
    assert_holds(found.signals[row.satellite[0], "1C"], row, 0.011, doppler=False)
    if second_signal:
        other = replace(row, band="2", code_m=row.code_m + 1.5, cn0_dbhz=33)
        other = replace(other, excess_cycles=other.hz / LIGHT_M_S)
        assert_holds(found.signals[row.satellite[0], second_signal], other, 0.011, 0.05, doppler=False)


def test_a_phase_that_rolls_over_by_1500_cycles_runs_on_even_into_the_next_file(save):
    rows = [Row(excess_cycles=740 + 7 * step) for step in range(4)]
    messages = [made.legacy(1002, SECOND + step, [row]) for step, row in enumerate(rows)]
    series = read_observations([save(messages[3], "b"), save(b"".join(messages[:3]), "a")], DATE).signals["G", "1C"]
    np.testing.assert_allclose(series.phase_cycles, [row.phase_cycles for row in rows], rtol=0, atol=0.002)
    assert not series.lli.any()


@pytest.mark.parametrize("padding", [0, 4])
def test_meas_epoch_has_every_signal_that_pysbf2_lists(read, padding):
    prns = {"G": 32, "R": 26, "E": 36, "C": 45, "J": 7}
    listed = {own_id: (SYSTEMS.get(entry[1].upper()), entry[3][:2] or "6L") for own_id, entry in SIGNAL_TYPE.items()}
    rows = {
        (system, signal): Row(
            f"{system}{prns[system]:02}", own_id, signal[0], 2.2e7 - own_id, 70 - 9 * own_id, channel=5
        )
        for own_id, (system, signal) in listed.items()
        if system
    }
    rows = {key: replace(row, doppler_hz=row.hz / 1e6 - row.signal_id) for key, row in rows.items()}
    message = made.meas_epoch(SECOND, list(rows.values()), padding=padding)
    found = read(message)
    assert pytest.approx(next(iter(rows.values())).doppler_hz) == SBFReader.parse(message).Doppler_01
    assert found.signals.keys() == rows.keys() and found.glonass_channels == {26: 5}
    for key, row in rows.items():
        assert_holds(found.signals[key], row)


def test_a_second_antenna_is_counted_and_left_out(read):
    found = read(made.meas_epoch(SECOND, [Row()]), made.meas_epoch(SECOND, [Row(code_m=2e7)], antenna=1))
    assert_holds(found.signals["G", "1C"], Row())
    assert found.skipped == {"second antenna": 2}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(
    ("seconds_and_locks_s", "slips"),
    [
        ([(0, 9), (1, 10), (2, 11), (12, 21)], [0, 0, 0, 0]),
        ([(0, 20), (1, 21), (2, 0), (3, 1)], [0, 0, 1, 0]),
        ([(0, 1), (30, 5), (31, 6)], [0, 1, 0]),  # it rose, but by less than the time that passed
        ([(0, 0), (1, 0), (2, 1)], [0, 1, 0]),
    ],
)
def test_lock_times_tell_slips(read, name, seconds_and_locks_s, slips):
    message, own_id = FORMATS[name]
    epochs = [message(SECOND + at, [Row(signal_id=own_id, lock_ms=1000 * lock)]) for at, lock in seconds_and_locks_s]
    assert read(*epochs).signals["G", "1C"].lli.tolist() == slips


@pytest.mark.parametrize("name", ["rawx", "msm4"])
def test_a_full_lock_counter_is_no_slip_after_a_long_gap(read, name):
    message, own_id = FORMATS[name]
    epochs = [message(SECOND + at, [Row(signal_id=own_id, lock_ms=10**7)]) for at in (0, 2000)]
    assert not read(*epochs).signals["G", "1C"].lli.any()


@pytest.mark.parametrize("name", ["rawx", "msm4", "msm7", "sbf"])
def test_the_half_cycle_state_is_kept(read, name):
    message, own_id = FORMATS[name]
    epochs = [message(SECOND + at, [Row(signal_id=own_id, half_cycle=at == 1)]) for at in range(3)]
    assert read(*epochs).signals["G", "1C"].lli.tolist() == [0, 2, 0]


def test_a_half_cycle_that_the_receiver_takes_off_is_a_slip(read):
    epochs = [made.rawx(SECOND + at, [Row(subtracted=at > 0)]) for at in range(3)]
    assert read(*epochs).signals["G", "1C"].lli.tolist() == [0, 1, 0]


def test_a_slip_between_two_files_is_seen(save):
    names = [save(made.rawx(SECOND + at, [Row(lock_ms=lock)]), f"{at}.ubx") for at, lock in ((1, 300), (0, 9000))]
    assert read_observations(names).signals["G", "1C"].lli.tolist() == [0, 1]
