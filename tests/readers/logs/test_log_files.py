"""Logs as they come: damaged, mixed, split, packed, and among other files."""

import gzip
from dataclasses import replace
from pathlib import Path

import made_up_logs as made
import made_up_rinex
import made_up_subframes as sent
import numpy as np
import pytest
from made_up_logs import DATE, SECOND, STATION_M, WEEK

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.frames import geodetic
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.core.times import SECOND_NS, WEEK_NS
from gnss_huber.readers.inputs import load_inputs
from gnss_huber.readers.inspection import inspect
from gnss_huber.readers.receiver import read_observations

SECONDS = range(SECOND, SECOND + 8)
NMEA = b"$GNGGA,095942.00,5216.1,N,00423.9,E,1,12,0.6,1.0,M,43.0,M,,*47\r\n"
HTTP = b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\nTransfer-Encoding: chunked\r\n\r\n"
UNICORE = b"\xaa\x44\xb5" + bytes(range(90))
LOGS = {
    "ubx": [made.rawx(at, made.sky(at)) for at in SECONDS],
    "rtcm": [made.msm(7, at, made.sky(at, 2)) for at in SECONDS],
    "sbf": [made.meas_epoch(at, made.sky(at)) for at in SECONDS],
}


@pytest.fixture
def read(save):
    return lambda *messages: read_observations(save(b"".join(messages), "log"), DATE)


def steps(observations):
    return np.rint(observations.time_ns / SECOND_NS - WEEK * 604_800 - SECOND).tolist()


def elsewhere(rows):
    return [replace(row, code_m=row.code_m + 7 * row.prn) for row in rows]


@pytest.mark.parametrize("name", LOGS)
def test_damage_costs_only_the_messages_that_it_touches(read, name):
    parts = list(LOGS[name])
    parts[1] = parts[1][:30] + parts[1][50:]
    parts[3] = parts[3][:40] + bytes([parts[3][40] ^ 4]) + parts[3][41:]
    parts[6] = parts[6][:9]
    found = read(*parts)
    assert steps(found) == [0, 2, 4, 5, 7]
    (warning,) = map(str, found.warnings)
    assert f"damaged in 3 places, first at byte {len(parts[0])}" in warning


@pytest.mark.parametrize("name", LOGS)
@pytest.mark.parametrize(
    "saved",
    [
        lambda parts: parts[0][25:] + NMEA.join(parts) + parts[0][:25],
        lambda parts: NMEA * 400 + b"".join(parts),
        lambda parts: bytes(20_000) + b"".join(parts),
        lambda parts: b"ICY 200 OK\r\n\r\n" + b"\r\n".join(parts),
        lambda parts: HTTP + made.chunked(b"".join(parts), 100),
        lambda parts: made.chunked(NMEA + NMEA.join(parts), 61)[9:],
        lambda parts: b"".join(HTTP + made.chunked(b"".join(own), 7) for own in (parts[:3], parts[3:])),
        lambda parts: HTTP + made.chunked(gzip.compress(b"".join(parts)), 100),
        lambda parts: UNICORE.join(parts),
        lambda parts: gzip.compress(b"".join(parts)),
        lambda parts: made_up_rinex.zipped({"b": b"".join(parts[3:]), "a": b"".join(parts[:3]), "note": b"Hello"}),
        lambda parts: b"".join(parts[4:] + parts[:5]),
    ],
    ids=[
        *("cut at both ends", "late start", "zeros first", "from a caster", "in chunks", "chunks without a header"),
        *("reconnected", "packed by the caster", "with another protocol", "gz", "split", "joined out of order"),
    ],
)
def test_an_ordinary_log_gives_the_clean_result(read, name, saved):
    clean, found = read(*LOGS[name]), read(saved(LOGS[name]))
    assert not found.warnings and steps(found) == list(range(8))
    for column, values in vars(found.signals["G", "1C"]).items():
        np.testing.assert_array_equal(values, getattr(clean.signals["G", "1C"], column))


@pytest.mark.parametrize("name", LOGS)
@pytest.mark.parametrize("within", [1, 5, 60])
def test_a_message_that_is_split_between_two_files_is_kept(save, name, within):
    log, at = b"".join(LOGS[name]), sum(map(len, LOGS[name][:4])) + within
    found = read_observations([save(log[:at], "1"), save(log[at:], "2")], DATE)
    assert steps(found) == list(range(8)) and not found.warnings


def test_an_epoch_that_is_split_between_two_files_is_one(save):
    messages = [
        made.msm(7, at, made.sky(at, 2, system, lock_ms=9000 * (at < SECOND + 3)))
        for at in SECONDS[:4]
        for system in "GE"
    ]
    first = save(b"".join([made.names("TRM57971.00 NONE", "NETR9"), *messages[:5]]), "1")
    found = read_observations([save(b"".join(messages[5:]), "2"), first], DATE)
    assert steps(found) == [0, 1, 2, 3] and not found.warnings and len(found.setups) == 1
    assert all(series.lli.tolist() == [0] * 18 + [1] * 6 for series in found.signals.values())


def test_an_exchanged_antenna_begins_a_setup(read):
    old, new = (made.names(f"{model} NONE", "NETR9") for model in ("TRM57971.00", "TRM59800.00"))
    setups = read(*LOGS["rtcm"][:2], old, *LOGS["rtcm"][2:5], new, *LOGS["rtcm"][5:]).setups
    assert [(setup.first_epoch, setup.antenna[:8]) for setup in setups] == [(0, "TRM57971"), (5, "TRM59800")]


def test_a_long_unreadable_end_is_named_and_no_cable_is_blamed(read):
    log = b"".join(LOGS["ubx"])
    (warning,) = map(str, read(log, np.random.default_rng(1).bytes(9000)).warnings)
    assert f"1 place, first at byte {len(log)}: 9000 bytes" in warning and "cable" not in warning


def test_false_starts_take_no_longer_than_their_length_warrants(read):
    assert len(read(b"$@\0\0\xbb\x0f\xfc\x3f" * 50_000, bytes(20_000), *LOGS["sbf"]).time_ns) == 8


def early_rawx(at):
    """By a clock that is 10 ms behind, and with other whole cycles than the MSM's."""
    rows = made.sky(at)
    return made.rawx(
        at - 0.01, [replace(row, code_m=row.code_m - 0.01 * LIGHT_M_S, excess_cycles=row.prn) for row in rows]
    )


def test_msm_fills_no_short_gap_in_rawx_as_their_phases_differ_by_whole_cycles(read):
    found = read(*(early_rawx(SECOND + step) for step in (0, 1, 4, 7)), *LOGS["rtcm"], made.position())
    assert steps(found) == [0, 1, 4, 7] and (found.time_ns % SECOND_NS == 990_000_000).all()
    assert not found.signals["G", "1C"].lli.any() and not found.warnings
    assert found.header_xyz_m == STATION_M


def test_msm_stands_in_for_rawx_in_a_long_gap_on_arcs_of_its_own(read):
    seconds = range(SECOND, SECOND + 300, 30)
    native = [early_rawx(at) for at in (*seconds[:2], *seconds[8:])]
    found = read(*native, *(made.msm(7, at, made.sky(at, 2)) for at in seconds))
    series = found.signals["G", "1C"]
    assert len(found.time_ns) == 10 and np.unique(series.epoch[series.lli > 0]).tolist() == [2, 8]


def test_msm_serves_alone_where_rawx_was_set_to_a_lower_rate(read):
    found = read(*map(early_rawx, SECONDS[::2]), *LOGS["rtcm"])
    assert steps(found) == list(range(8)) and not (found.time_ns % SECOND_NS).any()


def test_the_corrections_in_a_rovers_log_are_not_taken_for_its_own(read):
    found = read(*LOGS["ubx"][::2], *(made.msm(7, at, elsewhere(made.sky(at, 2))) for at in SECONDS), made.position())
    assert steps(found) == [0, 2, 4, 6] and found.header_xyz_m is None
    assert "another receiver's RTCM" in str(found.warnings[0])


def test_msm_is_preferred_to_the_older_messages_and_msm7_to_msm4(read):
    older = [made.legacy(1002, at, made.sky(at, excess_cycles=500)) for at in SECONDS]
    found = read(*older, *(made.msm(4, at, made.sky(at, 2)) for at in SECONDS), *LOGS["rtcm"])
    for column, values in vars(read(*LOGS["rtcm"]).signals["G", "1C"]).items():
        np.testing.assert_array_equal(getattr(found.signals["G", "1C"], column), values)


@pytest.mark.parametrize("late_s", [0, 0.003])
@pytest.mark.parametrize("joined", [False, True])
def test_two_receivers_logs_are_not_taken_for_one(save, late_s, joined):
    seconds = range(SECOND, SECOND + 30)
    one = b"".join(made.rawx(at, made.sky(at)) for at in seconds)
    other = b"".join(made.rawx(at + late_s, elsewhere(made.sky(at))) for at in seconds)
    with pytest.raises(GnssHuberError, match="different receivers"):
        read_observations(save(one + other) if joined else [save(one, "a"), save(other, "b")])


def test_the_station_messages_serve_as_a_header(read):
    found = read(*LOGS["rtcm"], made.position(height_m=1.5), made.names("TRM57971.00 NONE", "TRIMBLE NETR9"))
    (setup,) = found.setups
    assert (found.receiver, setup.antenna, setup.offset_enu_m) == ("TRIMBLE NETR9", "TRM57971.00     NONE", (0, 0, 1.5))
    marker, antenna = geodetic(np.array(found.header_xyz_m)), geodetic(np.array(STATION_M))
    assert np.subtract(antenna, marker) == pytest.approx([0, 0, 1.5], abs=2e-4)


def test_septentrios_setup_serves_as_a_header(read):
    found = read(made.receiver_setup("P1", "LEIAR25.R3      LEIT", 1.25), *LOGS["sbf"])
    (setup,) = found.setups
    assert (found.receiver, setup.marker, setup.offset_enu_m) == ("SEPT POLARX5", "P1", (0, 0, 1.25))
    assert setup.antenna == "LEIAR25.R3      LEIT"


@pytest.mark.parametrize("station", [0, 7])
@pytest.mark.parametrize("split", [False, True])
def test_a_changed_station_is_a_new_site(save, station, split):
    later = [made.msm(7, at, made.sky(at, 2), station) for at in SECONDS[4:]]
    there = made.position(np.add(STATION_M, 0.5), station=station)
    parts = b"".join([made.position(), *LOGS["rtcm"][:4]]), b"".join([there, *later, there])
    found = read_observations([save(parts[0], "a"), save(parts[1], "b")] if split else save(b"".join(parts)), DATE)
    assert [(setup.first_epoch, setup.new_site) for setup in found.setups] == [(0, False), (4, True)]
    assert found.header_xyz_m == STATION_M
    assert found.setups[1].antenna_xyz_m == pytest.approx(np.add(STATION_M, 0.5), abs=1e-4, rel=0)


@pytest.mark.parametrize(("count", "computed"), [(2, True), (8, False)])
def test_a_rover_that_reports_its_own_fix_marks_no_sites(read, count, computed):
    fixes = [made.position(np.add(STATION_M, 30 * k), 0, computed=computed) for k in range(count)]
    assert len(read(*map(bytes.__add__, fixes, LOGS["rtcm"])).setups) == 1


@pytest.mark.parametrize(
    ("base", "week", "behind_s", "in_gps_time"),
    [(0, WEEK, 0, False), (1, WEEK, 0, True), (1, WEEK - 1356, 14, True), (2, WEEK, 18, True)],
    ids=["receiver", "GPS", "BeiDou", "UTC"],
)
def test_each_pulse_is_one_event_at_its_falling_edge(read, base, week, behind_s, in_gps_time):
    marks = [
        made.time_mark(at + 0.1 - behind_s, at + falling_s - behind_s, 0x41 | base << 3 | edge, week)
        for at in SECONDS[1:4]
        for falling_s, edge in ((-0.75, 0x80), (0.25, 0x04))
    ]
    found = read(*LOGS["ubx"], *marks)
    assert [(time_ns - WEEK * WEEK_NS) / SECOND_NS for time_ns in found.event_time_ns] == [
        at + 0.25 for at in SECONDS[1:4]
    ]
    assert found.events_in_gps_time == in_gps_time


@pytest.mark.filterwarnings("error")
def test_a_time_that_is_a_signalling_nan_is_passed_over(read):
    spoiled = made.ubx(0x0215, bytes.fromhex("010000000000f07f") + LOGS["ubx"][0][14:-2])
    found = read(spoiled, *LOGS["ubx"], made.time_mark(0, SECOND - 17, 0x54))
    assert steps(found) == list(range(8)) and found.event_time_ns == (found.time_ns[1],)


def test_pulses_that_the_receiver_counted_and_the_log_lacks_are_named(read):
    marks = [made.time_mark(0, SECOND + step, 0x4C, count=count) for step, count in enumerate((7, 8, 11, 0, 1))]
    found = read(*LOGS["ubx"], *marks)
    assert len(found.event_time_ns) == 5 and [each.figures for each in found.warnings] == [{"count": 2}]


@pytest.mark.parametrize("name", ["ubx", "sbf"])
def test_events_come_from_one_pin(read, name):
    def pulse(at, pin):
        return made.time_mark(0, at, 0x4C, pin=pin) if name == "ubx" else made.external_event(at, 0, 0, pin + 1)

    found = read(*LOGS[name], pulse(SECOND, 0), *(pulse(at, 1) for at in SECONDS[2:5]))
    assert found.event_time_ns == tuple(found.time_ns[2:5])
    assert [each.code for each in found.warnings] == ["log-events-on-other-pin"]


@pytest.mark.parametrize(("system", "lag_s", "linked"), [("C", 14, False), ("R", 18, False), ("R", -2, True)])
def test_a_system_in_the_wrong_time_scale_joins_the_others_epochs(read, system, lag_s, linked):
    epochs = [
        made.msm(7, at, made.sky(at, 2), more=linked) + made.msm(7, at + lag_s, made.sky(at, 2, system))
        for at in SECONDS
    ]
    found = read(*epochs)
    assert steps(found) == list(range(8)) and [each.figures["lag_s"] for each in found.warnings] == [lag_s]


@pytest.mark.parametrize("systems", ["GE", "GR", "RG", "GC"])
def test_systems_that_come_in_turn_keep_their_times(read, systems):
    seconds = range(SECOND, SECOND + 20)
    found = read(*(made.msm(7, at, made.sky(at, 2, systems[at % 2]), more=at % 2 == 0) for at in seconds))
    assert steps(found) == list(range(20)) and not found.warnings


def test_a_lidars_folder_serves_as_the_rover_and_as_the_base(save):
    save(b"".join(LOGS["rtcm"]), "lidar/DJI_0001.RTK")
    sent_by_base = [made.msm(7, at, elsewhere(made.sky(at, 2)), 9) for at in SECONDS]
    save(b"".join(sent_by_base + sent.every_rtcm_orbit()), "lidar/DJI_0001.RTB")
    inputs = load_inputs("lidar", "lidar")
    assert [file.path[-3:] for file in inputs.files] == ["RTK", "RTB", "RTB"]


def test_a_mark_without_a_valid_time_is_counted(read):
    found = read(*LOGS["ubx"], made.time_mark(0, 5, 0x0C))
    assert not found.event_time_ns and "1 external event without a valid time" in str(found.warnings[0])


@pytest.mark.parametrize(("clock_s", "due_ns"), [(3e-4, -50_000), (-2e10, 250_000)])
def test_septentrios_events_lose_the_clock_error_where_it_is_known(read, clock_s, due_ns):
    found = read(*LOGS["sbf"], made.external_event(SECOND + 2, 2.5e-4, clock_s))
    assert found.event_time_ns == (found.time_ns[2] + due_ns,) and found.events_in_gps_time == (clock_s > 0)


@pytest.mark.parametrize(
    ("log", "says"),
    [
        (made.ubx(0x0107, bytes(92)) + NMEA, "no raw measurements.*UBX-RXM-RAWX"),
        (made.sbf(4007, bytes(88)), "no raw measurements.*MeasEpoch"),
        (made.position(), "no raw measurements.*MSM7"),
        (made.rtcm(b"\x43\x10" + bytes(40)), "without whole ranges.*MSM7"),
        (made.ubx(0x0210, bytes(32)), "older u-blox.*convbin"),
        (made.sbf(4109, bytes(88)), "Meas3.*sbf2rin"),
        (made.rawx(5, made.sky(), week=0), "no satellites or no time"),
        (made.meas_epoch(SECOND, made.sky(), flags=0x80), "licence"),
        (NMEA, "NMEA.*UBX-RXM-RAWX"),
        (NMEA * 400 + UNICORE, "Unicore.*MSM7"),
        (NMEA * 400 + b"\xaa\x44\x12\x1c" + bytes(90), "NovAtel.*convbin -r nov"),
        (made.position() + UNICORE, "Unicore.*MSM7"),
    ],
    ids=range(12),
)
def test_a_log_without_measurements_says_what_to_switch_on(save, log, says):
    for attempt in read_observations, inspect:
        with pytest.raises(GnssHuberError, match=says):
            attempt(save(log * 5))


@pytest.mark.parametrize("names", [["PPKRAW.bin"], ["Rinex.obs"], ["PPKRAW.bin", "Rinex.obs"]])
def test_a_flights_folder_serves_as_the_rover(save, names):
    files = {
        "PPKRAW.bin": b"".join(LOGS["rtcm"] + sent.every_rtcm_orbit()),
        "Rinex.obs": made_up_rinex.observations(3.04),
    }
    for name in names:
        save(files[name], f"flight/{name}")
    save(b"\xff\xd8\xff\xe1" + bytes(99), "flight/DJI_0001.JPG")
    save(bytes(range(256)), "flight/EVENTLOG.bin")
    base = b"".join(made.rawx(at, elsewhere(made.sky(at))) for at in SECONDS) + sent.rtcm_state()
    inputs = load_inputs("flight", save(base, "base.ubx"))
    assert [Path(file.path) for file in inputs.files if file.role == "rover"] == [Path("flight", names[-1])]
    assert len(inputs.ephemerides.kepler) == 6 * ("PPKRAW.bin" in names) and not inputs.rover.warnings


def test_the_other_receiver_gives_msm4_its_glonass_channels(save):
    base = save(made.msm(4, SECOND, made.sky(signal_id=2, system="R")), "base")
    inputs = load_inputs(save(made.rawx(SECOND, elsewhere(made.sky(system="R"))) + sent.rtcm_state(channel=0)), base)
    due = [row.phase_cycles for row in made.sky(system="R")]
    np.testing.assert_allclose(inputs.base.signals["R", "1C"].phase_cycles, due, rtol=0, atol=0.002)
    assert not inputs.base.warnings


def test_inspect_describes_a_log_and_its_orbits(save):
    facts = inspect(save(b"".join(LOGS["rtcm"] + sent.every_rtcm_orbit())))
    assert (facts["epochs"], facts["navigation"]["records"]) == (8, 7)
    assert inspect(save(b"".join(sent.every_rtcm_orbit())))["kind"] == "navigation"


@pytest.mark.parametrize("name", LOGS)
def test_a_log_that_tells_no_antenna_height_is_said_to_have_none(save, name):
    warnings = inspect(save(b"".join(LOGS[name]), "log"), date=DATE)["warnings"]
    assert any("has no antenna height" in warning for warning in warnings)
