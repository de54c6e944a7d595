"""Whatever stops a run, the folder holds one run's results and the user's own files."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from made_up_solution import made_up_solution, without_report

from gnss_huber import GnssHuberError
from gnss_huber.outputs.folder import publish, recover
from gnss_huber.outputs.results import check_destination, write_results

OLD = {"a": b"old", "b": b"old", "stale": b"old", "notes.txt": b"mine"}
NEW = {"a": b"new", "b": b"new", "c": b"new", "notes.txt": b"mine"}
RENAMES = 8  # the list, four files out and three in


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def renew(folder, data=b"new", **writers):
    publish(folder, dict.fromkeys("abc", lambda path: path.write_bytes(data)) | writers, lambda: ["stale"])


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "out").mkdir()
    for name, data in OLD.items():
        (tmp_path / "out" / name).write_bytes(data)
    return tmp_path / "out"


@pytest.fixture
def before_rename(monkeypatch):
    def arrange(count, action):
        calls, rename = [], Path.replace

        def replace(path, target):
            calls.append(path)
            if len(calls) == count + 1:
                action()
            return rename(path, target)

        monkeypatch.setattr(Path, "replace", replace)

    return arrange


def fail_with(error):
    def fail(*_):
        raise error

    return fail


def test_a_run_replaces_its_files_and_removes_stale_ones(folder):
    renew(folder)
    assert contents(folder) == NEW


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_a_stop_while_writing_changes_nothing(folder, error):
    with pytest.raises(error):
        renew(folder, c=fail_with(error()))
    assert contents(folder) == OLD


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(GnssHuberError, match=r"No space left.*Free some space"):
        renew(tmp_path / "out", c=fail_with(OSError(errno.ENOSPC, "No space left on device")))
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("count", range(RENAMES))
def test_a_rename_that_a_virus_scanner_holds_up_for_a_moment_is_tried_again(folder, before_rename, count, monkeypatch):
    monkeypatch.setattr("gnss_huber.outputs.folder.RENAME_PAUSES_S", [0.0])
    before_rename(count, fail_with(PermissionError(errno.EACCES, "Access is denied", str(folder / "a"))))
    renew(folder)
    assert contents(folder) == NEW


@pytest.mark.parametrize("count", range(RENAMES))
def test_a_file_held_open_by_another_program_changes_nothing(folder, before_rename, count, monkeypatch):
    monkeypatch.setattr("gnss_huber.outputs.folder.RENAME_PAUSES_S", [])
    before_rename(count, fail_with(PermissionError(errno.EACCES, "Access is denied", str(folder / "a"))))
    with pytest.raises(GnssHuberError, match="Close a if another program has it open"):
        renew(folder)
    assert contents(folder) == OLD


@pytest.mark.parametrize("count", range(RENAMES))
def test_ctrl_c_waits_for_the_renames_to_end(folder, before_rename, count):
    before_rename(count, lambda: signal.raise_signal(signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            renew(folder)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert contents(folder) == NEW


@pytest.mark.parametrize("count", range(RENAMES))
def test_a_kill_between_renames_shows_no_mix_and_is_undone(folder, before_rename, count):
    killed = folder.with_name("killed")  # the disk as it stood at that instant
    before_rename(count, lambda: shutil.copytree(folder, killed, ignore=shutil.ignore_patterns("*lock")))
    renew(folder)
    assert not {b"old", b"new"} <= set(contents(killed).values())
    recover(killed)
    assert {name: data for name, data in contents(killed).items() if data} == OLD
    renew(killed)
    assert contents(killed) == NEW


def test_a_killed_process_leaves_the_results_whole_and_the_folder_usable(folder):
    script = (
        "import os, pathlib, sys; from gnss_huber.outputs.folder import publish;"
        "publish(pathlib.Path(sys.argv[1]), {'a': lambda path: path.write_text('half'), 'b': lambda _: os._exit(9)})"
    )
    assert subprocess.run([sys.executable, "-c", script, folder]).returncode == 9
    assert contents(folder).items() >= OLD.items()
    renew(folder)
    assert contents(folder) == NEW


def test_two_runs_at_once_take_turns(folder):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda data: renew(folder, data), [b"1", b"2"]))
    assert len({(folder / name).read_bytes() for name in "abc"}) == 1


@pytest.mark.skipif(os.name != "posix", reason="limits the file size with setrlimit")
@pytest.mark.parametrize("room", ["0", "500000"])
def test_a_disk_that_fills_up_within_the_netcdf_library_gives_the_systems_reason(tmp_path, room):
    write_results(tmp_path, made_up_solution(), without_report())
    before = contents(tmp_path)
    script = """
import pathlib, resource, sys
from made_up_solution import made_up_solution, without_report
from gnss_huber import GnssHuberError
from gnss_huber.outputs.results import write_results
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
try:
    write_results(pathlib.Path(sys.argv[1]), made_up_solution(measurements=50_000), without_report())
except GnssHuberError as error:
    sys.exit(str(error))
"""
    command = [sys.executable, "-c", script, tmp_path, room]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    assert done.returncode == 1
    assert done.stderr.startswith(b"Cannot write results") and b"Free some space" in done.stderr
    assert os.strerror(errno.EFBIG).encode() in done.stderr
    assert contents(tmp_path) == before


def test_optional_files_of_an_earlier_run_go_and_the_users_own_stay(tmp_path):
    write_results(tmp_path, made_up_solution(), without_report(kml=True, geojson=True))
    mine = {"report.html": b"<p>To the client", "events.csv": b"time_gpst,photo", "notes.txt": b"gnss-huber"}
    for name, data in mine.items():
        (tmp_path / name).write_bytes(data)
    write_results(tmp_path, made_up_solution(), without_report())
    assert contents(tmp_path).items() >= mine.items()
    assert not {"solution.kml", "solution.geojson"} & contents(tmp_path).keys()


def test_any_result_left_alone_is_still_known_as_ours(tmp_path):
    write_results(tmp_path / "all", made_up_solution(), without_report(kml=True, geojson=True))
    for path in (tmp_path / "all").iterdir():
        (tmp_path / path.name).mkdir()
        shutil.copy(path, tmp_path / path.name)
        write_results(tmp_path / path.name, made_up_solution(range(3)), without_report(kml=True, geojson=True))
        assert (tmp_path / path.name / "positions.csv").read_text().count("\n") == 4


def test_another_programs_file_is_not_replaced(tmp_path):
    (tmp_path / "solution.pos").write_bytes(b"% program   : RTKPOST")
    with pytest.raises(GnssHuberError, match=r"solution\.pos, which gnss-huber did not write"):
        check_destination(tmp_path, without_report(), False, [])
    assert contents(tmp_path) == {"solution.pos": b"% program   : RTKPOST"}


def test_an_input_is_not_replaced(tmp_path):
    write_results(tmp_path, made_up_solution(), without_report())
    (tmp_path / "solution.pos").write_bytes(b"observations")
    with pytest.raises(GnssHuberError, match="is an input"):
        check_destination(tmp_path, without_report(), False, [tmp_path / "solution.pos"])


def test_a_folder_that_cannot_be_made_is_found_out_beforehand(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(GnssHuberError, match="file is not a folder"):
        check_destination(tmp_path / "file" / "out", without_report(), False, [])
    monkeypatch.setattr(Path, "mkdir", fail_with(PermissionError(errno.EACCES, "Permission denied")))
    with pytest.raises(GnssHuberError, match=r"Permission denied\. Choose another"):
        check_destination(tmp_path / "out", without_report(), False, [])


@pytest.mark.parametrize("report", [True, False])
def test_a_campaigns_folder_is_refused_and_keeps_its_report(tmp_path, report):
    (tmp_path / "campaign.json").write_text('{"program": "gnss-huber"}')
    (tmp_path / "report.html").write_text('<meta name="generator" content="gnss-huber">')
    before, settings = contents(tmp_path), without_report(report=report)
    with pytest.raises(GnssHuberError, match="results of a campaign"):
        check_destination(tmp_path, settings, False, [])
    with pytest.raises(GnssHuberError, match="results of a campaign"):
        write_results(tmp_path, made_up_solution(), settings)
    assert contents(tmp_path) == before
