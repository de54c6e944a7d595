import csv
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from gnss_huber.cli import main
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.jobs.simulate import Scenario, Stop, simulate, write
from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.receiver import read_observations

SMALL = Scenario(duration_s=300, systems="G", bands=1)
DATA = Path(__file__).parents[3] / "data"


def run_command(*words):
    return CliRunner().invoke(main, ["simulate", *map(str, words)])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(bands=3, duration_s=300, forest=True, clock_jumps=1),
        Scenario(systems="G", speed_m_s=10, duration_s=110, interval_s=0.1),
        Scenario(systems="E", stops=(Stop("A", 0, 300), Stop("B", 600, 900, east_m=40, antenna_height_m=1.2))),
    ],
    ids=["forest", "flight", "stops"],
)
def test_the_files_read_back_as_the_simulation_in_memory(scenario, tmp_path):
    run = simulate(scenario)
    write(run, tmp_path)
    rover = read_observations(tmp_path / "rover.obs")
    assert rover.warnings == ()
    np.testing.assert_array_equal(rover.time_ns, run.rover.time_ns)
    for name in "setups", "event_time_ns", "glonass_channels", "header_xyz_m":
        assert getattr(rover, name) == getattr(run.rover, name)
    assert rover.signals.keys() == run.rover.signals.keys()
    for key, series in rover.signals.items():
        for column in fields(series):
            wanted = getattr(run.rover.signals[key], column.name)
            np.testing.assert_allclose(getattr(series, column.name), wanted, rtol=0, atol=1e-6)
    ephemerides = read_navigation([tmp_path / "brdc.nav"])
    for kind in "kepler", "glonass":
        got, wanted = (np.sort(getattr(e, kind), order=["satellite", "toe_ns"]) for e in (ephemerides, run.ephemerides))
        for name in got.dtype.names:
            np.testing.assert_allclose(got[name], wanted[name], rtol=0 if name.endswith("_ns") else 1e-12)


@pytest.mark.filterwarnings("ignore")
def test_georinex_reads_the_observations(tmp_path):
    georinex = pytest.importorskip("georinex")
    run = simulate(SMALL)
    write(run, tmp_path)
    values = georinex.load(tmp_path / "base.obs")["L1C"].sortby("sv").values
    np.testing.assert_allclose(values[np.isfinite(values)], run.base.signals["G", "1C"].phase_cycles, rtol=0, atol=1e-6)


def test_the_pair_in_data_is_what_its_readme_command_makes(tmp_path):
    assert run_command(tmp_path).exit_code == 0
    for name in "truth_positions.csv", "truth_outliers.csv", "truth_slips.csv":
        assert (tmp_path / name).read_text() == (DATA / name).read_text()
    made, kept = (read_observations(folder / "rover.obs").signals["C", "2I"] for folder in (tmp_path, DATA))
    np.testing.assert_allclose(made.phase_cycles, kept.phase_cycles, rtol=0, atol=0.0011)


def test_a_flight_lists_each_photo_in_the_mrk_file_and_in_the_truth(tmp_path):
    result = run_command(tmp_path, "--speed", "8", "--duration", "20", "--interval", "3Hz", "--systems", "gps")
    assert "60, every 0.333333 s" in result.output
    with (tmp_path / "truth_events.csv").open() as file:
        assert len(list(csv.DictReader(file))) == len((tmp_path / "photos.MRK").read_text().splitlines()) == 9


def test_a_rerun_replaces_its_own_files_and_leaves_the_rest(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write(simulate(replace(SMALL, speed_m_s=5)), tmp_path)
    write(simulate(SMALL), tmp_path)
    write(simulate(SMALL), tmp_path.parent / "fresh")
    assert contents(tmp_path) == contents(tmp_path.parent / "fresh") | {"notes.txt": b"mine"}


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize("name", ["rover.obs", "brdc.nav", "truth.json"])
def test_a_file_that_it_did_not_make_is_never_overwritten(name, earlier, tmp_path):
    if earlier:
        write(simulate(SMALL), tmp_path)
    (tmp_path / name).write_text("[1]")
    before = contents(tmp_path)
    with pytest.raises(GnssHuberError, match=f"already holds .*{name}"):
        write(simulate(SMALL), tmp_path)
    assert contents(tmp_path) == before


def test_an_interrupted_run_leaves_the_earlier_one_whole(tmp_path):
    def interrupt(stage, done):
        if "base" in stage:
            raise KeyboardInterrupt

    write(simulate(SMALL), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        write(simulate(replace(SMALL, seed=2)), tmp_path, interrupt)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--duration -5", "duration in seconds is -5"),
        ("--duration soon", "expected a number"),
        ("--duration 24h --interval 50Hz", "epochs"),
        ("--bands 4", "from 1 to 3"),
        ("--systems GX", "GLONASS"),
        ("--seed -1", "seed"),
    ],
)
def test_a_wrong_flag_is_wrong_usage_and_writes_nothing(words, cause, tmp_path):
    result = run_command(tmp_path / "new", *words.split())
    assert result.exit_code == 2
    assert cause in result.output
    assert not (tmp_path / "new").exists()


def test_a_file_in_place_of_the_folder_gets_a_plain_message(tmp_path):
    (tmp_path / "file").touch()
    result = run_command(tmp_path / "file", "--systems", "G")
    assert result.exit_code == 1
    assert "Cannot write the simulation" in result.output


def test_a_single_epoch_has_no_room_for_faults_and_says_so(tmp_path):
    assert "outliers: 0, slips: 0 (a longer session" in run_command(tmp_path, "--duration", "1").output


def test_a_walk_to_stops_is_refused_on_a_boat(tmp_path):
    result = run_command(tmp_path, "--stops", 3, "--moving-base")
    assert result.exit_code == 2 and "either --stops or --moving-base" in result.output
    assert not contents(tmp_path)
