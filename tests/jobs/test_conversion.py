"""From logs to results: `process` on them as they are, and `convert`."""

import csv
import gzip
import shutil
import subprocess

import made_up_logs as made
import made_up_subframes as sent
import numpy as np
import pytest
from click.testing import CliRunner
from shared_data import SHARED, needs_shared

from gnss_huber.cli import main
from gnss_huber.core.frames import displaced
from gnss_huber.core.times import SECOND_NS
from gnss_huber.jobs.simulate import Scenario, simulate
from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.receiver import read_observations


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """A u-blox rover, and a base whose RTCM has the orbits."""
    folder = tmp_path_factory.mktemp("logs")
    simulation = simulate(Scenario(systems="G", bands=1, duration_s=900, baseline_m=200, outliers=0, slips=0))
    rover = [made.rawx(*epoch) for epoch in made.epochs_of(simulation.rover)]
    marks = [made.time_mark(0, made.SECOND + after_s, 0x4C) for after_s in (45.5, 2000)]
    (folder / "rover.ubx.gz").write_bytes(gzip.compress(b"".join(rover + marks)))
    base = [made.msm(6, *epoch) for epoch in made.epochs_of(simulation.base, signal_id=2)]
    orbits = [made.gps_orbit(record) for record in simulation.ephemerides.kepler]
    station = made.position(displaced(simulation.base_xyz_m, simulation.base.setups[0].offset_enu_m))
    (folder / "base.rtcm3").write_bytes(b"".join([station, *base, *orbits]))
    return folder, simulation


def test_two_logs_give_the_true_position(pair, tmp_path):
    folder, simulation = pair
    rover_m, base_m = (own.setups[0].offset_enu_m[2] for own in (simulation.rover, simulation.base))
    flags = (
        "--rover-height",
        rover_m,
        "--base-height",
        base_m,
        "--mode",
        "static",
        "--fix",
        "--no-report",
        "-o",
        tmp_path,
    )
    assert run("process", folder / "rover.ubx.gz", folder / "base.rtcm3", *flags).exit_code == 0
    with (tmp_path / "positions.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert [float(row[f"{axis}_m"]) for axis in "xyz"] == pytest.approx(simulation.truth.xyz_m[0].tolist(), abs=0.02)


def assert_reads_back(log, folder, stem):
    own, back = read_observations(log), read_observations(folder / f"{stem}.obs")
    np.testing.assert_array_equal(back.time_ns, own.time_ns)
    assert back.signals.keys() == own.signals.keys() and not back.warnings
    assert [setup.height_known for setup in back.setups] == [setup.height_known for setup in own.setups]
    for key, series in own.signals.items():
        first = ~np.array([prn in series.prn[:row] for row, prn in enumerate(series.prn)])
        for column, values in (vars(series) | {"lli": series.lli | first}).items():
            np.testing.assert_allclose(getattr(back.signals[key], column), values, rtol=0, atol=0.001)
    assert back.event_time_ns == pytest.approx(own.event_time_ns, abs=100)
    assert back.events_in_gps_time == own.events_in_gps_time or not own.event_time_ns
    return back


def test_a_converted_log_reads_back_the_same(pair, tmp_path):
    folder, simulation = pair
    assert "none in the log" in run("convert", folder / "rover.ubx.gz", "-o", tmp_path).output
    assert len(assert_reads_back(folder / "rover.ubx.gz", tmp_path, "rover").event_time_ns) == 2
    for _ in range(2):  # its own files are replaced
        assert run("convert", folder / "base.rtcm3", "-o", tmp_path).exit_code == 0
    back = assert_reads_back(folder / "base.rtcm3", tmp_path, "base")
    assert np.linalg.norm(np.subtract(back.header_xyz_m, simulation.base_xyz_m)) == pytest.approx(1.5, abs=3e-4)
    got, due = (
        np.sort(e.kepler, order=["satellite", "toe_ns"]) for e in (read_navigation(tmp_path), simulation.ephemerides)
    )
    assert got["toe_ns"].tolist() == due["toe_ns"].tolist()
    np.testing.assert_allclose(np.cos(got["m0"] - due["m0"]), 1)


def test_many_signals_and_every_kind_of_orbit_are_written(tmp_path):
    rows = [made.Row("G05", own_id, band) for own_id, band in ((2, "1"), (4, "1"), (10, "2"), (16, "2"), (23, "5"))]
    rows = [made.Row(**vars(row) | {"doppler_hz": row.hz / 1e6}) for row in rows]
    impossible = sent.rtcm_orbit(1019, sent.orbit("G", 9, sqrt_a=5))
    (log := tmp_path / "a.log").write_bytes(
        b"".join([made.msm(7, made.SECOND, rows), impossible, *sent.every_rtcm_orbit()])
    )
    assert "Orbits    7" in run("convert", log, "-o", tmp_path).output
    assert_reads_back(log, tmp_path, "a")
    written = read_navigation(tmp_path / "a.nav")
    assert (len(written.kepler), len(written.glonass), written.warnings) == (6, 1, ())


def converted(tmp_path, messages, *flags):
    (tmp_path / "a.log").write_bytes(b"".join(messages))
    result = run("convert", tmp_path / "a.log", "-o", tmp_path, "--date", made.DATE, *flags)
    assert result.exit_code == 0, result.output
    return read_observations(tmp_path / "a.obs"), (tmp_path / "a.obs").read_text(), result.output


SECONDS = range(made.SECOND, made.SECOND + 12)
MSM = [made.msm(7, at, made.sky(at, 2)) for at in SECONDS]


def test_what_is_known_and_unknown_of_each_site_survives(tmp_path):
    there = np.add(made.STATION_M, 40).round(4)
    later = [made.msm(7, at, made.sky(at, 2), 7) for at in SECONDS[6:]]
    messages = [made.position(), made.names("ANT NONE", "REC"), *MSM[:6], made.position(there, 1.25, 7), *later]
    found, _, said = converted(tmp_path, messages)
    assert [(each.height_known, each.offset_enu_m[2]) for each in found.setups] == [(False, 0), (True, 1.25)]
    np.testing.assert_allclose([each.antenna_xyz_m for each in found.setups], [made.STATION_M, there], 0, 2e-4)
    assert found.setups[0].antenna_serial == "123" and "--height" in said


def test_a_typed_height_lowers_the_marker_under_the_antenna_that_was_sent(tmp_path):
    found, _, said = converted(
        tmp_path, [made.position(), *MSM], "--height", "150cm", "--antenna", "TRM57971.00", "TZGD"
    )
    (setup,) = found.setups
    assert (setup.antenna, setup.offset_enu_m) == ("TRM57971.00     TZGD", (0, 0, 1.5)) and "Warning" not in said
    assert np.linalg.norm(made.STATION_M) - np.linalg.norm(found.header_xyz_m) == pytest.approx(1.5, abs=2e-4)


def test_a_thinned_span_keeps_the_slips_of_the_epochs_that_it_leaves_out(tmp_path):
    messages = [made.msm(7, at, made.sky(at, 2, lock_ms=1000 * ((at - SECONDS[5]) % 100))) for at in SECONDS]
    found, _, said = converted(tmp_path, messages, "--interval", "2", "--start", "10:00:01.5", "--end", "10:00:08")
    series = found.signals["G", "1C"]
    assert (found.time_ns // SECOND_NS % 60).tolist() == [2, 4, 6, 8]
    assert series.lli[series.prn == 1].tolist() == [1, 0, 1, 0]
    assert "60 values: outside the chosen" in said and "36 values: between the epochs" in said


def test_a_reversed_doppler_gets_rinexs_sign(tmp_path):
    def reversed_sky(at):
        return [made.Row(**vars(row) | {"doppler_hz": -row.doppler_hz}) for row in made.sky(at, 2)]

    found, _, _ = converted(tmp_path, [made.msm(7, at, reversed_sky(at)) for at in SECONDS])
    assert found.signals["G", "1C"].doppler_hz[:6] == pytest.approx([row.doppler_hz for row in made.sky()], abs=0.01)


@pytest.mark.parametrize(
    ("biases", "due"),
    [(b"", ""), (made.rtcm(bytes.fromhex("4ce0000a03b9ffce")), " C1C   19.060 C1P          C2C   -1.000 C2P")],
)
def test_glonass_biases_are_those_of_message_1230_or_blank(tmp_path, biases, due):
    _, text, _ = converted(tmp_path, [made.msm(7, made.SECOND, made.sky(signal_id=2, system="R")), biases])
    assert f"\n{due:60}GLONASS COD/PHS/BIS" in text and f"\n{'R':60}SYS / PHASE SHIFT" in text


def test_nothing_but_an_earlier_conversion_is_replaced(pair, tmp_path):
    shutil.copy(pair[0] / "base.rtcm3", tmp_path / "base.obs")
    result = run("convert", tmp_path / "base.obs", "-o", tmp_path)
    assert result.exit_code == 1 and "Nothing was overwritten" in result.output
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [(pair[0] / "base.rtcm3").read_bytes()]


@pytest.mark.parametrize("date", ["soon", "06:30", "2024-13-01", "03/04/2024"])
def test_a_wrong_date_is_wrong_usage(pair, tmp_path, date):
    result = run("convert", pair[0] / "base.rtcm3", "-o", tmp_path, "--date", date)
    assert result.exit_code == 2 and "expected a day" in result.output


@needs_shared
def test_a_real_rover_gives_one_event_for_each_pulse():
    found = read_observations(SHARED / "logs" / "m8p-rover.ubx.gz")
    assert len(found.event_time_ns) == 318 and found.events_in_gps_time
    assert found.time_ns[0] < found.event_time_ns[0] and np.diff(found.event_time_ns).min() > 1.5 * SECOND_NS


@needs_shared
@pytest.mark.skipif(not shutil.which("convbin"), reason="RTKLIB is not installed")
@pytest.mark.parametrize(("name", "kind"), [("f9p.ubx", "ubx"), ("msm7.rtcm3", "rtcm3"), ("septentrio.sbf", "sbf")])
def test_real_logs_are_read_as_convbin_reads_them(tmp_path, name, kind):
    (log := tmp_path / name).write_bytes(gzip.decompress((SHARED / "logs" / f"{name}.gz").read_bytes()))
    command = f"convbin -r {kind} -tr 2018/01/02 12:00:00 -v 3.04 -od -os -o c.obs -n c.nav {name}"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    ours, theirs = read_observations(log), read_observations(tmp_path / "c.obs")
    for key, due in theirs.signals.items():
        own = ours.signals[key]
        keys = (
            found.time_ns[series.epoch] // 1000 * 100 + series.prn for found, series in ((ours, own), (theirs, due))
        )
        _, rows, due_rows = np.intersect1d(*keys, return_indices=True)
        own, known = own.take(rows), due.take(due_rows)
        assert len(rows) == len(due.prn) and np.nanmax(np.abs(own.code_m - known.code_m)) < 0.002
        assert np.nanmax(np.abs(own.doppler_hz - known.doppler_hz)) < 0.002
        assert np.nanmax(np.abs((own.phase_cycles - known.phase_cycles + 0.125) % 0.25 - 0.125)) < 0.004
    ours, theirs = read_navigation(log), read_navigation(tmp_path / "c.nav")
    for due in theirs.kepler:
        same = ours.kepler[(ours.kepler["satellite"] == due["satellite"]) & (ours.kepler["toe_ns"] == due["toe_ns"])]
        assert same[0].tolist() == pytest.approx(due.tolist(), rel=1e-7)
