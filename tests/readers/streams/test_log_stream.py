"""Bytes in any portions give the epochs of the whole file."""

import gzip
import re

import made_up_logs as made
import made_up_subframes as sent
import numpy as np
import pytest
from made_up_logs import SECOND, STATION_M, WEEK
from shared_data import SHARED, needs_shared

from gnss_huber.core.times import SECOND_NS, WEEK_NS
from gnss_huber.readers.logs.framing import LONGEST
from gnss_huber.readers.logs.measurements import Channels
from gnss_huber.readers.logs.stream import LogStream
from gnss_huber.readers.receiver import read_receiver

START_NS = WEEK * WEEK_NS + SECOND * SECOND_NS
SECONDS = range(SECOND, SECOND + 6)


def new_stream(near_ns=START_NS, is_base=True):
    return LogStream("base", near_ns, Channels({}), is_base)


def fed(stream, data, size):
    return [epoch for at in range(0, len(data), size) for epoch in stream.feed(data[at : at + size])]


def msm(at, systems="GE", linked=True, station=0, **changes):
    return b"".join(
        made.msm(7, at, made.sky(at, 2, system, **changes), station, more=linked and system != systems[-1])
        for system in systems
    )


def outline(epochs):
    return [(round((epoch.time_ns[0] - START_NS) / SECOND_NS), epoch.systems) for epoch in epochs]


@pytest.mark.parametrize(
    "message", [msm, lambda at: made.rawx(at, made.sky(at)), lambda at: made.meas_epoch(at, made.sky(at))]
)
def test_an_epoch_comes_with_its_last_byte(message):
    stream = new_stream()
    for step, at in enumerate(SECONDS):
        assert not fed(stream, b"$GNTXT,junk\r\n\xd3\x03" + message(at)[:-1], 97)
        assert outline(stream.feed(message(at)[-1:]))[0][0] == step


def test_a_receiver_that_never_says_that_more_follow_is_learnt():
    stream = new_stream()
    epochs = [outline(stream.feed(msm(at, "GEC", linked=False))) for at in SECONDS]
    assert epochs[1:] == [[(step, "GEC")] for step in range(1, 6)]


def test_late_repeated_and_lost_messages():
    parts = [msm(SECOND), msm(SECOND + 2), msm(SECOND + 1), msm(SECOND + 2), msm(SECOND + 3)[:-9], msm(SECOND + 4)]
    assert outline(new_stream().feed(b"".join(parts))) == [(0, "GE"), (2, "GE"), (3, "G"), (4, "GE")]


def test_a_recording_that_starts_again_is_followed():
    assert outline(new_stream().feed(msm(SECOND + 500) + msm(SECOND))) == [(500, "GE"), (0, "GE")]


def test_beidou_in_gps_time_is_soon_brought_into_step():
    seconds = range(SECOND, SECOND + 60)
    data = b"".join(
        made.msm(7, at, made.sky(at, 2), more=True) + made.msm(7, at + 14, made.sky(at, 2, "C")) for at in seconds
    )
    assert outline(new_stream().feed(data))[-5:] == [(step, "GC") for step in range(55, 60)]


def test_a_slip_in_a_skipped_epoch_shows_in_the_next():
    stream = new_stream()
    stream.feed(msm(SECOND))
    assert not stream.feed(msm(SECOND + 1, lock_ms=0), skip=True)
    assert stream.feed(msm(SECOND + 2, lock_ms=1000))[0].signals["G", "1C"].lli.all()


def test_a_rovers_corrections_are_not_taken_for_its_own():
    data = b"".join(made.rawx(at, made.sky(at)) + made.position() + msm(at + 0.5) for at in SECONDS)
    epochs = new_stream(is_base=False).feed(data)
    assert [epoch.systems for epoch in epochs] == ["G"] * 6 and epochs[-1].header_xyz_m is None


def test_the_position_is_that_of_the_station_that_measures():
    there, stream = tuple(np.add(STATION_M, 5000).round(4)), new_stream()
    parts = [made.position(station=1) + msm(SECOND, station=1), msm(SECOND + 1, station=2)]
    parts.append(made.position(there, station=2) + msm(SECOND + 2, station=2))
    epochs = stream.feed(b"".join(parts))
    assert [epoch.header_xyz_m for epoch in epochs] == [STATION_M, None, there]
    assert [epoch.power_failure[0] for epoch in epochs] == [False, True, False]


def test_a_position_outlasts_a_break_only_once_it_has_proved_fixed():
    stream, placed = new_stream(), []
    for at in SECONDS[:6:2]:
        placed += stream.feed(msm(at) + made.position() + msm(at + 1))[:1]
        stream.interrupt()
    assert [epoch.header_xyz_m for epoch in placed] == [None, None, STATION_M]


def test_a_wandering_code_fix_is_held_until_it_settles():
    ups_m = [0, 1, 2, 3, 3, 4]
    data = b"".join(made.position(np.add(STATION_M, up_m)) + msm(at) for up_m, at in zip(ups_m, SECONDS, strict=True))
    assert [round(epoch.header_xyz_m[0] - STATION_M[0]) for epoch in new_stream().feed(data)] == [0, 0, 0, 0, 3, 4]


@pytest.mark.parametrize(
    ("data", "says"),
    [
        (b"$GNGGA,095942.00,5216.1,S,00423.9,E,1,12,0.6,1.0,M,43.0,M,,*47\r\n", "only NMEA.*RXM-RAWX"),
        (made.ubx(0x0107, bytes(92)), "switch on UBX-RXM-RAWX"),
        (np.random.default_rng(1).bytes(5000), "baud rate"),
    ],
    ids=["NMEA", "UBX", "noise"],
)
def test_a_stream_without_measurements_stays_small_and_is_explained(data, says):
    stream = new_stream(is_base=False)
    assert not fed(stream, data * (100_000 // len(data)), 9000) and len(stream._unread) <= LONGEST
    assert re.search(says, str(stream.lack_of_measurements()))
    assert stream.own_fix == (pytest.approx((-52.26833, 4.39833, 1), abs=1e-5) if b"GGA" in data else None)


def test_orbits_come_from_the_stream():
    stream = new_stream()
    stream.feed(msm(SECOND) + b"".join(sent.every_rtcm_orbit()))
    assert stream.new_orbits().count == 7 and stream.new_orbits() is None


@needs_shared
@pytest.mark.parametrize("name", ["f9p.ubx", "reach-base.rtcm3", "msm7.rtcm3", "septentrio.sbf"])
def test_a_real_log_gives_the_same_as_a_stream_and_as_a_file(name):
    receiver = read_receiver(path := SHARED / "logs" / f"{name}.gz", "2017-04-24" if "reach" in name else None)
    whole, stream = receiver.observations, new_stream(int(receiver.observations.time_ns[0]))
    epochs = fed(stream, gzip.decompress(path.read_bytes()), 3001)
    assert [epoch.time_ns[0] for epoch in epochs] == whole.time_ns.tolist()[: len(epochs)] and len(whole.time_ns) - len(
        epochs
    ) <= 1
    for key, series in whole.signals.items():
        for column in "code_m", "phase_cycles", "lli":
            values = np.concatenate([getattr(epoch.signals[key], column) for epoch in epochs if key in epoch.signals])
            np.testing.assert_array_equal(values, getattr(series, column)[series.epoch < len(epochs)])
    assert epochs[-1].header_xyz_m == whole.header_xyz_m
    logged = stream.new_orbits()
    assert (logged.count if logged else 0) == sum(orbits.count for _, orbits in receiver.logged_orbits())
