"""`live`, from bytes to positions, sentences and its folder."""

import csv
import json
import math
import socket
import threading
from dataclasses import replace
from pathlib import Path

import made_up_logs as made
import numpy as np
import pytest
from click.testing import CliRunner
from made_up_casters import HOST, TABLE, answering, serving
from pynmeagps import NMEAReader
from simulated_baseline import CLEAN, keeping

from gnss_huber.cli import main
from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.frames import displaced
from gnss_huber.jobs.live import LiveJob
from gnss_huber.jobs.live.positioning import Positioning
from gnss_huber.jobs.live.replay import portions
from gnss_huber.jobs.simulate import observe, simulate, write_navigation, write_observations
from gnss_huber.outputs import outlets
from gnss_huber.outputs.formats import nmea
from gnss_huber.readers.receiver import read_observations
from gnss_huber.settings import Settings

SCENARIO = replace(CLEAN, duration_s=16, interval_s=1, baseline_m=300)


@pytest.fixture(scope="module")
def run():
    return simulate(SCENARIO)


@pytest.fixture
def files(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_observations(Path("rover.obs"), run.rover)
    write_observations(Path("base.obs"), replace(run.base, header_xyz_m=run.base_xyz_m))
    write_navigation(Path("brdc.nav"), run.ephemerides)
    return "rover.obs", "base.obs", "brdc.nav"


def live(*words):
    return CliRunner().invoke(main, ["live", *map(str, words)], catch_exceptions=False)


def errors_m(rows, run):
    xyz_m = np.array([[float(row[f"{axis}_m"]) for axis in "xyz"] for row in rows])
    return np.linalg.norm(xyz_m - run.truth.xyz_m[0], axis=1)


def test_a_replay_gives_true_positions_and_keeps_an_earlier_run(run, files):
    for _ in range(2):
        result = live(*files, "--fix", "--speed", "1000", "--nmea", "track.nmea")
        assert result.exit_code == 0 and "Warning" not in result.output
    rows = list(csv.DictReader(Path("live/positions.csv").read_text().splitlines()))
    assert len(rows) == 16 and rows[-1]["status"] == "fixed" and errors_m(rows, run)[-1] < 0.04
    *_, gga, _ = map(NMEAReader.parse, Path("track.nmea").read_bytes().splitlines(keepends=True))
    assert (gga.quality, gga.alt) == (4, pytest.approx(float(rows[-1]["height_m"]), abs=1e-4))
    state = json.loads(Path("live/live.json").read_text())
    assert not state["running"] and len(state["sky"]) >= int(rows[-1]["satellites"]) and not state["warnings"]
    stored = json.loads((Path(__file__).parent / "live-format-1.json").read_text())
    assert stored.keys() <= state.keys() and stored["position"].keys() <= state["position"].keys()
    assert Path("live/rover.1.log").read_bytes() == Path("live/rover.log").read_bytes()


def test_a_rinex_file_that_is_replayed_reads_back(tmp_path):
    observations, _ = observe(
        replace(SCENARIO, systems="GRECJ", bands=3, duration_s=60), replace(SCENARIO.rover, slips=3)
    )
    (tmp_path / "log").write_bytes(b"".join(data for _, data in portions(observations)))
    back = read_observations(tmp_path / "log", made.DATE)
    assert (
        back.signals.keys() == observations.signals.keys() and back.setups[0].antenna == observations.setups[0].antenna
    )
    for key, due in observations.signals.items():
        own = back.signals[key]
        np.testing.assert_allclose(own.code_m, due.code_m, rtol=0, atol=1e-3)
        np.testing.assert_allclose((own.phase_cycles - due.phase_cycles + 0.5) % 1, 0.5, rtol=0, atol=1e-3)
        np.testing.assert_array_equal(own.lli[own.epoch > 0], due.lli[due.epoch > 0])


def positioned(run, base_parts, filed=None, **settings):
    """The rows, and the codes of the troubles after each epoch."""
    filed = run.ephemerides if filed is None else filed
    settings = Settings(fix=True, **settings)
    positioning = Positioning({"rover": "R", "base": "B"}, settings, filed, (), int(run.rover.time_ns[0]))
    rows, troubles = [], []
    for base, (_, rover) in zip(base_parts, portions(run.rover), strict=True):
        rows += positioning.feed("base", base)
        positioning.look_for_orbits(at_once=True)
        rows += positioning.feed("rover", rover)
        troubles.append([each.code for each in positioning.troubles()])
    return rows, troubles


def station(mark_m, height_m=1.5, number=0):
    return made.position(displaced(mark_m, (0, 0, 1.5)), height_m, number)


def test_a_typed_mark_waits_for_the_height_that_the_base_will_tell(run):
    parts = made.as_rtcm(run.base, lambda epoch: station(run.base_xyz_m, None) * (epoch == 4))
    rows, troubles = positioned(run, parts, base_xyz_m=run.base_xyz_m)
    assert [row["status"] for row in rows[:4]] == ["single"] * 4 and troubles[3] == ["live-base-height-awaited"]
    assert errors_m(rows, run)[-1] < 0.04 and rows[-1]["sd_up_m"] > 0.05  # as the antennas may differ


@pytest.mark.parametrize("typed", [False, True])
def test_a_virtual_station_that_moves_is_followed(run, typed):
    later, truth = observe(SCENARIO, replace(SCENARIO.base, start_s=6, east_m=2000))
    parts = made.as_rtcm(run.base, lambda _: station(run.base_xyz_m, number=1), 1)[:6]
    parts += made.as_rtcm(later, lambda epoch: station(truth.xyz_m[0], number=2) * (epoch == 2), 2)
    rows, _ = positioned(run, parts, base_xyz_m=run.base_xyz_m if typed else None)
    fixed = np.array([row["status"] == "fixed" for row in rows])
    assert fixed[-1] and rows[-1]["age_s"] < 1 and errors_m(rows, run)[fixed].max() < 0.06


@pytest.mark.parametrize(
    ("sent", "code"),
    [
        (lambda mark_m, epoch: b"", "live-base-unplaced"),
        (lambda mark_m, epoch: station(displaced(mark_m, (200, 0, 0))), "live-base-off"),
        (lambda mark_m, epoch: station(displaced(mark_m, (0, 20_000, 0))), "live-base-impossible"),
    ],
)
def test_a_base_that_is_not_where_it_says_is_named(run, sent, code):
    rows, troubles = positioned(run, made.as_rtcm(run.base, lambda epoch: sent(run.base_xyz_m, epoch)))
    assert troubles[-1] == [code] and (code == "live-base-off" or rows[-1]["status"] == "single")


def test_a_base_that_sends_its_systems_in_turn_gives_fixes(run):
    base = keeping(run.base, lambda system, rows: rows.epoch % 2 == (system == "E"))
    rows, _ = positioned(run, made.as_rtcm(base, lambda _: station(run.base_xyz_m)))
    assert [row["status"] for row in rows[-5:]] == ["fixed"] * 5 and errors_m(rows, run)[-5:].max() < 0.05


def test_an_old_base_is_named(run):
    rows, troubles = positioned(run, made.as_rtcm(run.base, lambda _: station(run.base_xyz_m))[:3] + [b""] * 13)
    assert troubles[-1] == ["live-base-old"] and rows[-1]["age_s"] == pytest.approx(13, abs=0.01)


def test_orbits_may_come_from_the_base(run):
    orbits = b"".join(made.gps_orbit(each) for each in run.ephemerides.kepler if each["satellite"] < 100)
    parts = made.as_rtcm(run.base, lambda epoch: station(run.base_xyz_m) + orbits * (epoch == 3))
    rows, troubles = positioned(run, parts, Ephemerides.joined([]))
    assert troubles[2] == ["live-no-orbits"] and len(rows) == 13 and errors_m(rows, run)[-1] < 1


@pytest.fixture(scope="module")
def boat():
    return simulate(replace(SCENARIO, moving_base=True, baseline_m=2.0, speed_m_s=30, interval_s=0.5, duration_s=14))


def base_parts(run):
    return [data for _, data in portions(run.base)]


@pytest.mark.parametrize("doppler", [True, False])
@pytest.mark.parametrize("late", [0, 1, 3])
def test_a_moving_base_is_waited_for_and_gives_the_heading(boat, late, doppler):
    silent = {key: replace(each, doppler_hz=each.doppler_hz * np.nan) for key, each in boat.base.signals.items()}
    parts = base_parts(boat if doppler else replace(boat, base=replace(boat.base, signals=silent)))
    rows, troubles = positioned(boat, ([b""] * late + parts)[:28], moving_base=True, length_m=2.0)
    assert len(rows) == 28 - late and not any(troubles)
    for row in rows[2:]:
        assert row["status"] == "fixed" and row["length_m"] == pytest.approx(2.0, abs=0.015)
        assert abs(row["pitch_deg"]) < 3 * row["sd_pitch_deg"] < 10 and row["base_sd_m"] > 1
    *_, hdt = map(NMEAReader.parse, nmea.sentences(rows[2]).splitlines(keepends=True))
    assert hdt.headingT == pytest.approx(90, abs=1)


def test_a_moving_base_that_is_slower_gives_its_own_epochs_and_one_that_is_lost_gives_no_heading(boat):
    parts = [data * (epoch % 2 == 0 and epoch < 12) for epoch, data in enumerate(base_parts(boat))]
    rows, troubles = positioned(boat, parts, moving_base=True)
    assert [row["status"] for row in rows[1:]] == ["fixed"] * 5 + ["single"] * 10
    assert b"$GNHDT,,T" in nmea.sentences(rows[-1]) and not any(troubles)


def test_a_moving_base_that_measures_at_other_instants_and_a_wrong_length_are_named(boat):
    rover, base = (
        keeping(each, lambda _, rows, odd=odd: rows.epoch % 2 == odd)
        for odd, each in enumerate([boat.rover, boat.base])
    )
    rows, troubles = positioned(replace(boat, rover=rover), base_parts(replace(boat, base=base)), moving_base=True)
    assert {row["status"] for row in rows} == {"single"} and troubles[-1] == ["live-not-simultaneous"]
    rows, troubles = positioned(boat, base_parts(boat), moving_base=True, length_m=2.3)
    assert troubles[-1] == ["length-wrong"] and rows[-1]["length_m"] == pytest.approx(2.0, abs=0.015)


@pytest.mark.parametrize(("speed_m_s", "interval_s"), [(30, 0.5), (1, 0.2), (0.5, 5)])
def test_a_base_that_sails_away_from_its_stated_place_is_named_and_no_longer_used(speed_m_s, interval_s):
    motion = {"speed_m_s": speed_m_s, "interval_s": interval_s, "duration_s": 16 * interval_s}
    run = simulate(replace(SCENARIO, moving_base=True, baseline_m=2.0, **motion))
    rows, troubles = positioned(run, made.as_rtcm(run.base, lambda _: station(run.base_truth.xyz_m[0])))
    assert troubles[0] == [] and troubles[-1] == ["live-base-moved"]
    assert {row["status"] for row in rows[2 * math.ceil(1 / interval_s) :]} == {"single"}


def test_a_base_that_creeps_too_slowly_for_its_phases_is_named_by_its_code():
    run = simulate(replace(SCENARIO, moving_base=True, baseline_m=2.0, speed_m_s=0.15, interval_s=30, duration_s=600))
    _, troubles = positioned(run, made.as_rtcm(run.base, lambda _: station(run.base_truth.xyz_m[0])))
    assert troubles[1] == [] and troubles[-1] == ["live-base-off"]


def test_streams_are_recorded_as_they_came_and_the_password_is_not(run, files):
    rover, base = (b"".join(data for _, data in portions(each)) for each in (run.rover, run.base))
    reply, done = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + made.chunked(base, 333), threading.Event()
    with serving(lambda client: (client.sendall(rover), done.wait(60))) as rover_port, answering(reply, b"") as port:
        job = LiveJob(f"tcp://{HOST}:{rover_port}", f"ntrip://me:secret@{HOST}:{port}/B", ["brdc.nav"], Settings())
        (worker := threading.Thread(target=job.run, args=(Path("out"),))).start()
        while worker.is_alive() and not any(each.code == "stream-broken" for each in job.state.troubles):
            worker.join(0.1)
        job.stop.set()
        worker.join()
        done.set()
    assert (Path("out/rover.log").read_bytes(), Path("out/base.log").read_bytes()) == (rover, base)
    assert b"Trying again" in Path("out/live.json").read_bytes()
    assert not any(b"secret" in path.read_bytes() for path in Path("out").iterdir())


def test_without_a_mount_point_the_nearest_comes_first():
    gga = b"$GNGGA,095942.00,3600.0,N,13800.0,E,1,12,0.6,600.0,M,43.0,M,,*47\r\n"
    with (
        serving(lambda client: client.sendall(gga)) as rover_port,
        answering(b"SOURCETABLE 200 OK\r\n\r\n" + TABLE) as port,
    ):
        result = live(f"tcp://{HOST}:{rover_port}", f"ntrip://{HOST}:{port}")
    assert [line.split()[0] for line in result.stdout.splitlines()] == ["BASE1", "FAR", "VRS"]
    assert " 11 km" in result.stdout and "\x1b" not in result.stdout


@pytest.mark.parametrize(
    ("words", "says"),
    [
        (["rover.obs", "ntrip://me:secret@127.0.0.1/B"], "two streams, or two files"),
        (["rover.obs", "base.obs", "ntrip://me:secret@127.0.0.1/B"], "navigation file is expected"),
        (["rover.obs", "base.obs", "--speed", "ntrip://me:secret@127.0.0.1/B"], "--speed"),
        (["rover.obs", "base.obs", "--rover-height", "ntrip://me:secret@127.0.0.1/B"], "--rover-height"),
        (["rover.obs", "base.obs", "--nmea", "ntrip://me:secret@127.0.0.1/B"], "NMEA cannot go"),
        (["rover.obs", "base.obs", "--nmea", "base.obs"], "left as it is"),
    ],
)
def test_wrong_usage_is_named_without_the_password(files, words, says):
    result = live(*words)
    assert result.exit_code == 2 and says in result.output and "secret" not in result.output


def test_a_reader_that_never_reads_is_dropped_and_holds_up_no_other():
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    server = outlets.Server(HOST, port)
    with socket.create_connection((HOST, port)) as idle, socket.create_connection((HOST, port)) as keen:
        for _ in range(2000):
            server.write(bytes(10_000))
            assert len(keen.recv(10_000, socket.MSG_WAITALL)) == 10_000
        assert len(idle.makefile("rb").read()) < 20_000_000
    server.close()


def test_a_file_that_cannot_be_written_is_named_and_then_tried_again(tmp_path, monkeypatch):
    monkeypatch.setattr(outlets, "RETRY_S", 0)
    writer = outlets.Writer("log", lambda: (tmp_path / "card" / "log").open("ab"))
    writer.write(b"lost")
    while not writer.trouble:
        threading.Event().wait(0.01)
    assert "cannot be written" in str(writer.trouble)
    (tmp_path / "card").mkdir()
    writer.write(b"kept")
    writer.close()
    assert (tmp_path / "card" / "log").read_bytes() == b"kept" and not writer.trouble
