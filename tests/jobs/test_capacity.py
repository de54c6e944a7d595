"""A job that cannot fit in memory says so before it starts, and one that can holds no more than it needs."""

import re
import shutil
import subprocess
import sys
import weakref
from pathlib import Path
from unittest.mock import Mock

import pytest
from click.testing import CliRunner

from gnss_huber._runtime import memory
from gnss_huber.cli import main
from gnss_huber.jobs import baseline, capacity
from gnss_huber.model import sampling

PAIR = ["pair/rover.obs", "pair/base.obs"]


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    CliRunner().invoke(main, ["simulate", str(folder), "--duration", "2min", "--interval", "1", "--systems", "GREC"])
    return folder


@pytest.fixture
def process(pair, tmp_path, monkeypatch):
    """Two minutes at 1 Hz on a machine with so many bytes free, where nothing counts as small."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(pair, "pair")
    monkeypatch.setattr(capacity, "SMALL_BYTES", 0)
    monkeypatch.setattr(capacity, "RESERVE_BYTES", 0)
    monkeypatch.setattr(capacity, "ROW_BYTES", 500)
    monkeypatch.setattr(capacity, "SAMPLE_BYTES", 2500)
    monkeypatch.setattr(sampling, "FEWEST_BLOCKS", 5)

    def run(available, *flags, files=PAIR):
        monkeypatch.setattr(memory, "available_bytes", lambda: available)
        return CliRunner().invoke(main, ["process", *files, "--no-report", *flags])

    return run


def needed_mb(done):
    return int(re.search(r"needs about (\d+) MB", done.stderr)[1])


def test_the_refusal_names_an_interval_with_which_the_job_runs(process):
    done = process(5 * 10**6)
    assert done.exit_code == 1 and not Path("results").exists()
    assert all(words in done.stderr for words in (*PAIR, "and 5 MB is available"))
    interval = re.search(r"With --interval (\S+) it fits", done.stderr)[1]
    assert process(5 * 10**6, "--interval", interval).exit_code == 0
    shorter = capacity.ROUND_INTERVALS_S[capacity.ROUND_INTERVALS_S.index(float(interval)) - 1]
    assert f"With --interval {interval} it fits" in process(5 * 10**6, "--interval", str(shorter)).stderr


def test_the_need_follows_the_settings(process):
    whole = needed_mb(process(3 * 10**6))
    assert needed_mb(process(3 * 10**6, "--forward")) > 2 * whole
    assert needed_mb(process(3 * 10**6, "--systems", "GE")) < 0.7 * whole
    assert process((whole + 1) * 10**6).exit_code == 0


def test_where_no_interval_is_enough_none_is_offered(process, monkeypatch):
    monkeypatch.setattr(capacity, "RESERVE_BYTES", 10**9)
    assert "No --interval is enough" in process(10**8).stderr


def test_a_wrong_span_gets_its_own_message(process):
    assert "no epoch between the chosen start and end" in process(3 * 10**6, "--start", "2040-01-01 10:00").stderr


def test_files_too_large_to_read_are_refused_unread(process, monkeypatch):
    monkeypatch.setattr(baseline, "load_inputs", None)
    done = process(10**5)
    assert done.exit_code == 1 and all(words in done.stderr for words in (*PAIR, "just to be read", "convbin"))


def test_memory_that_runs_out_while_reading_is_not_put_down_to_the_interval(process, monkeypatch):
    monkeypatch.setattr(baseline, "load_inputs", Mock(side_effect=MemoryError))
    assert "just to be read" in process(10**9).stderr


def test_photos_in_the_folder_do_not_count(process):
    Path("flight").mkdir()
    Path("flight/rover.obs").write_bytes(Path(PAIR[0]).read_bytes())
    with Path("flight/film.jpg").open("wb") as film:
        film.write(b"\xff\xd8\xff")
        film.truncate(10**8)
    assert process(3 * 10**7, files=["flight", PAIR[1]]).exit_code == 0


def test_the_observations_are_let_go_before_the_results_are_written(process, monkeypatch):
    held, alive, load = [], [], baseline.load_inputs

    def loading(*given, **named):
        inputs = load(*given, **named)
        held.extend(weakref.ref(each.code_m) for end in (inputs.rover, inputs.base) for each in end.signals.values())
        return inputs

    monkeypatch.setattr(baseline, "load_inputs", loading)
    monkeypatch.setattr(baseline, "write_results", lambda *_: alive.extend(each() is not None for each in held))
    process(10**9)
    assert alive and not any(alive)


@pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")
class TestLimits:
    @pytest.mark.parametrize(("line", "folder"), [("0::/batch/job", "batch"), ("4:memory:/unseen/here", "memory")])
    def test_a_control_group_limits_what_is_available_and_its_cache_does_not(self, tmp_path, monkeypatch, line, folder):
        limit, use, cache = memory._CGROUP_NAMES[line.split(":")[1]]
        files = {"own": f"1:cpu:/\n{line}\n", "batch/job/memory.max": "max\n", f"{folder}/{limit}": "9000\n"}
        files |= {f"{folder}/{use}": "8000\n", f"{folder}/memory.stat": f"anon 7500\n{cache[1]} 500\n"}
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        monkeypatch.setattr(memory, "CGROUPS", tmp_path)
        monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
        assert memory.available_bytes() == 1500

    def test_ulimit_limits_what_is_available(self):
        script = "from gnss_huber._runtime.memory import available_bytes; print(available_bytes())"
        command = ["sh", "-c", 'ulimit -v 300000; exec "$0" -c "$1"', sys.executable, script]
        assert 0 < int(subprocess.run(command, capture_output=True, check=True).stdout) < 300 * 10**6


def test_phases_that_often_break_cannot_be_thinned_and_need_as_much_as_every_epoch(process):
    CliRunner().invoke(main, ["simulate", "forest", "--duration", "2min", "--interval", "1", "--forest"])
    files = ["forest/rover.obs", "forest/base.obs"]
    assert needed_mb(process(3 * 10**6, files=files)) == needed_mb(process(3 * 10**6, "--forward", files=files))
