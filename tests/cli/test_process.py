"""The command and the Python function, from the example files in data/ to the results."""

import hashlib
import io
import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray
from click.testing import CliRunner

import gnss_huber
from gnss_huber._runtime.compiled import kernel
from gnss_huber.cli import COMMANDS, main, terminal
from gnss_huber.jobs import baseline
from gnss_huber.settings import Settings

DATA = Path(__file__).parents[2] / "data"
INPUTS = {"rover.obs", "base.obs", "brdc.nav"}
RESULTS = {"positions.csv", "ambiguities.csv", "outliers.csv", "solution.nc", "solution.pos", "summary.json"}


@pytest.fixture(autouse=True)
def work(tmp_path, monkeypatch):
    for name in INPUTS:
        shutil.copy(DATA / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GNSS_HUBER_DEBUG", raising=False)


def process(*flags):
    return CliRunner().invoke(main, ["process", "rover.obs", "base.obs", "--no-report", *flags])


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def summary(folder="results"):
    return json.loads(Path(folder, "summary.json").read_bytes())


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def test_a_run_writes_its_files_and_says_what_it_rested_on():
    done = process("--rover-height", "1,85")
    assert done.exit_code == 0, done.output
    assert files("results").keys() == RESULTS
    stored = summary()
    for fact in (
        f"lat {stored['base']['lat_deg']:.9f}",
        "(from the header)",
        "rover 1.8500 m (as given)",
        f"{stored['epochs']['solved']} of {stored['epochs']['read']} solved",
        f"{stored['measurements']['outliers']} of ",
        "GPS",
        *stored["warnings"],
    ):
        assert fact in done.stdout
    assert "\r" not in done.output
    assert {file["path"]: file["sha256"] for file in stored["inputs"]} == {
        name: hashlib.sha256(Path(name).read_bytes()).hexdigest() for name in INPUTS
    }


def test_nmea_goes_to_the_named_file_and_replaces_only_nmea():
    Path("notes.txt").write_text("mine")
    for name in ("brdc.nav", "notes.txt", "results/positions.csv", "results", "-", "."):
        refused = process("--nmea", name)
        assert (refused.exit_code, "--nmea" in refused.output) == (2, True), name
    assert set(files(".")) == INPUTS | {"notes.txt"}
    Path("track").write_text("$GPGGA")
    assert process("--nmea", "track").exit_code == 0
    assert Path("track").read_bytes().count(b"$GNGGA") == summary()["epochs"]["solved"]


def test_the_dilutions_of_precision_follow_from_the_satellites_directions():
    tables = gnss_huber.tables(gnss_huber.process("rover.obs", "base.obs", systems="G", end="10:03"))
    first = tables["positions"].iloc[0]
    sky = tables["measurements"].query("time_gpst == @first.time_gpst and kind == 'code'").drop_duplicates("satellite")
    azimuth, elevation = np.radians(sky[["azimuth_deg", "elevation_deg"]].to_numpy(float).T)
    east_north = np.cos(elevation) * [np.sin(azimuth), np.cos(azimuth)]
    design = np.column_stack([*east_north, np.sin(elevation), np.ones(len(sky))])
    cofactors = np.diag(np.linalg.inv(design.T @ design))
    assert [first.hdop, first.pdop] == pytest.approx(np.sqrt(np.cumsum(cofactors)[1:3]), rel=0.01)


def test_a_static_run_prints_the_vector():
    done = process("--mode", "static")
    (vector,) = summary()["vectors"]
    assert f"length {vector['length_m']:.4f} m" in done.stdout
    assert f"azimuth {vector['azimuth_deg']:.5f}" in done.stdout


def test_results_beside_the_inputs_leave_them_alone_and_do_not_disturb_the_next_run():
    before = files(".")
    assert process("-o", ".", "--kml").exit_code == 0
    first = files(".")
    assert process("-o", ".").exit_code == 0
    assert files(".").keys() == INPUTS | RESULTS
    assert files(".").items() >= before.items()
    assert files(".")["positions.csv"] == first["positions.csv"]


def test_python_repeats_a_run_from_its_stored_settings_and_writes_nothing(caplog):
    assert process("--systems", "GE", "--elevation-mask", "15", "--interval", "60").exit_code == 0
    dataset = gnss_huber.process(Path("rover.obs"), "base.obs", **summary()["settings"])
    xarray.testing.assert_identical(dataset, gnss_huber.open_results("results"))
    assert set(os.listdir()) == INPUTS | {"results"}  # noqa: PTH208
    assert caplog.messages == summary()["warnings"]


def test_times_of_day_select_epochs_of_the_data():
    times = gnss_huber.process("rover.obs", "base.obs").time_gpst.dt.round("s").values
    start, end = (str(time)[11:19] for time in times[[10, 30]])
    chosen = gnss_huber.process("rover.obs", "base.obs", start=start, end=end)
    np.testing.assert_array_equal(chosen.time_gpst.dt.round("s"), times[10:31])


def test_the_report_can_be_written_later_and_is_removed_when_stale():
    process()
    before = files("results")
    assert CliRunner().invoke(main, ["report", "results"]).exit_code == 0
    assert files("results").items() > before.items()
    assert files("results")["report.html"].lower().startswith(b"<!doctype html>")
    process()
    assert files("results").keys() == RESULTS


@pytest.mark.parametrize(
    ("words", "meant"),
    [
        ("--base-llh -33.5 -70.25 -12", {"base_llh": (-33.5, -70.25, -12)}),
        ("--base-llh -33 30 0 -70 15 0 -12", {"base_llh": (-33.5, -70.25, -12)}),
        ("--base-llh 33° 30' S, 70° 15' W, -12 m", {"base_llh": (-33.5, -70.25, -12)}),
        ("--base-llh=-33.5,-70.25,-12", {"base_llh": (-33.5, -70.25, -12)}),
        ("--base-llh −33,5 −70,25 −12,0", {"base_llh": (-33.5, -70.25, -12)}),
        ("--base-xyz -3978242.2, 3382841.2, 3649902.3", {"base_xyz_m": (-3978242.2, 3382841.2, 3649902.3)}),
        ("--start 2021/09/22 06:30 --end 07:00", {"start_ns": "2021-09-22T06:30", "end_ns": "07:00"}),
        ("--exclude G05 e7,E8 --exclude R01", {"exclude": ("G05", "E07", "E08", "R01")}),
        ("--rover-height -0.2 --no-fix", {"rover_height_m": -0.2}),
    ],
    ids=ascii,
)
def test_a_value_of_several_words_needs_no_quotes_and_swallows_no_file(monkeypatch, words, meant):
    calls = []
    monkeypatch.setattr(baseline, "run_job", lambda *given: calls.append(given) or sys.exit())
    Path("0759").mkdir()
    CliRunner().invoke(main, ["process", *words.split(), "0759", "base.obs"])
    assert calls[0][:4] == ("0759", "base.obs", (), Settings(**meant))


@pytest.mark.parametrize(
    ("flags", "status", "says"),
    [
        (["--base-xyz", "35.132", "139.624", "75.8"], 2, "--base-llh"),
        (["--base-xyz", "1", "2"], 2, "three values"),
        (["--base-xyz", "--fix"], 2, "three values"),
        (["--elevation-maks", "5"], 2, "--elevation-mask"),
        (["--config", "none.toml"], 2, "none.toml"),
        (["--crs", "EPSG:4326"], 2, "no map grid"),
        (["-o", ""], 2, "name of a folder"),
        (["-o", "-"], 2, "name of a folder"),
        (["none.nav"], 2, "none.nav"),
        (["--antex", "none.atx"], 2, "none.atx"),
        (["--events", "brdc.nav"], 1, "brdc.nav holds no camera events"),
        (["--geoid", "none.gtx"], 2, "none.gtx"),
        (["--crs", "EPSG:28992", "--base-llh", "36 138 600"], 1, "no transformation"),
        (["-o", "rover.obs"], 1, "not a folder"),
    ],
)
def test_a_mistake_is_named_before_the_solve(monkeypatch, flags, status, says):
    monkeypatch.setattr(baseline, "solve_baseline", raising(AssertionError("the solve began")))
    done = process(*flags)
    assert done.exit_code == status
    assert says in done.stderr
    assert files(".").keys() == INPUTS


@pytest.mark.parametrize(
    ("error", "says"),
    [(MemoryError(), "--interval"), (KeyboardInterrupt(), "Stopped"), (ZeroDivisionError("x"), "GNSS_HUBER_DEBUG=1")],
)
def test_any_failure_is_one_line_and_leaves_earlier_results(monkeypatch, error, says):
    process()
    before = files("results")
    monkeypatch.setattr(baseline, "solve_baseline", raising(error))
    done = process()
    assert (done.exit_code, done.stderr.count("\n")) == (1, 1)
    assert says in done.stderr
    assert files("results") == before


def test_a_results_folder_that_is_named_like_a_file_is_said_to_be_a_folder():
    done = process("-o", "out.pos")
    assert files("out.pos").keys() == RESULTS
    assert "names a folder" in done.stderr and "gnss-huber rnx2rtkp" in done.stderr
    assert "names a folder" not in process("-o", "day.2").stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full, which is always full")
@pytest.mark.parametrize("words", ["--help", "process --help", "process rover.obs base.obs --no-report"])
def test_a_full_standard_output_is_named_in_one_line(words):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([sys.executable, "-m", "gnss_huber", *words.split()], stdout=full, stderr=subprocess.PIPE)
    said = done.stderr.decode().replace(terminal.COMPILING, "").strip().splitlines()
    assert (done.returncode, len(said)) == (1, 1)
    assert "could not be written: No space left" in said[0]


@pytest.mark.parametrize("module", ["dataclasses", "click", "numpy", "netCDF4"])
def test_ctrl_c_during_start_up_prints_no_traceback(module):
    project = tomllib.loads((DATA.parent / "pyproject.toml").read_text("utf-8"))["project"]
    script = f"""
import sys
class CtrlC:
    def find_spec(name, *_):
        if name == {module!r}:
            raise KeyboardInterrupt
sys.modules.pop({module!r}, None)
sys.meta_path.insert(0, CtrlC)
from {project["scripts"]["gnss-huber"].replace(":", " import ")} as command
command()
"""
    done = subprocess.run(
        [sys.executable, "-c", script, "process", "rover.obs", "base.obs"], input=b"", capture_output=True
    )
    assert (done.returncode, done.stderr[:8], done.stderr.count(b"\n")) == (1, b"Stopped.", 1)


def test_names_that_a_windows_code_page_lacks_do_not_stop_the_output():
    command = [sys.executable, "-m", "gnss_huber", "process", "rover.obs", "base.obs", "--no-report", "-o", "測点 é"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp437"}, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert "\\u6e2c\\u70b9 é".encode("cp437") in done.stdout
    assert files("測点 é").keys() == RESULTS


def test_a_terminal_gets_a_bar_that_is_wiped_and_one_notice_of_compiling(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    with terminal.progress_bar() as progress:
        progress("Solving", 0.5)
        assert [kernel(lambda x: x + 1)(number) for number in (1, 1.5)] == [2, 2.5]
    assert "50%  Solving" in screen.getvalue()
    assert screen.getvalue().count(terminal.COMPILING) == 1
    assert screen.getvalue().split("\r")[-2].isspace()


def test_a_mistyped_command_gets_the_nearest():
    done = CliRunner().invoke(main, ["procss"])
    assert done.exit_code == 2
    assert "gnss-huber process" in done.stderr


def modules_after(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], input=b"", capture_output=True, check=True)
        .stdout.decode()
        .split()
    )


def test_help_lists_every_command_without_loading_numpy():
    words = modules_after("from gnss_huber.cli import main; main(['--help'])")
    assert words >= set(COMMANDS)
    assert "numpy" not in words


def test_the_solver_loads_nothing_of_gnss():
    ours = {
        name.removeprefix("gnss_huber.")
        for name in modules_after("import gnss_huber.solver")
        if name.startswith("gnss_huber.")
    }
    assert {name for name in ours if not name.startswith(("solver", "_runtime"))} == {"core", "core.version"}


def test_a_run_without_a_report_loads_no_slow_library():
    loaded = modules_after("from gnss_huber.cli import main; main(['process', 'rover.obs', 'base.obs', '--no-report'])")
    assert not loaded & {"xarray", "pandas", "plotly", "pyproj", "dask"}


def test_a_plain_run_loads_nothing_of_the_features_that_it_does_not_use():
    loaded = modules_after("from gnss_huber.cli import main; main(['process', 'rover.obs', 'base.obs'])")
    assert not loaded & {"xarray", "pandas", "pyproj", "PIL", "ezdxf", "psutil"}
    features = ("readers.logs", "readers.field_book", "readers.fetching", "outputs.projection", "jobs.campaign")
    assert not loaded & {f"gnss_huber.{name}" for name in features}
