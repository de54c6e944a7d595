import errno
import os
import runpy

import numpy as np
import pytest

from gnss_huber._runtime.compiled import kernel, on_compiling

SOURCE = """
from gnss_huber._runtime.compiled import kernel
@kernel
def inner(x):
    return {} * x
@kernel
def outer(x):
    return inner(x) + 1
"""


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loop.py").write_text(SOURCE.format(2))
    return tmp_path / "loop.py"


def run(source):
    """The result, and whether anything was compiled for it."""
    compiled = []
    with on_compiling(lambda: compiled.append(True)):
        return runpy.run_path(str(source), run_name=__name__)["outer"](20), any(compiled)


def test_a_later_run_compiles_nothing(source):
    assert [run(source), run(source)] == [(41, True), (41, False)]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:100], lambda data: bytes(len(data))])
def test_a_damaged_cache_is_dropped_and_written_again(tmp_path, source, pattern, damage):
    run(source)
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [run(source) for _ in range(3)] == [(41, True), (41, True), (41, False)]


def test_a_change_in_a_kernel_that_is_called_compiles_the_caller_again(source):
    run(source)
    source.write_text(SOURCE.format(30))
    assert run(source) == (601, True)


def test_with_no_folder_to_write_in_every_run_compiles(tmp_path, source, monkeypatch):
    for name in ("cache", "__pycache__"):
        (tmp_path / name).write_text("a file in its place")
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "cache"))
    if os.name == "nt":
        pytest.skip("Windows names the user's cache folder itself")
    assert [run(source), run(source)] == [(41, True), (41, True)]


def test_a_full_disk_costs_only_time(source, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", fail)
    assert [run(source), run(source)] == [(41, True), (41, True)]


def count_and_fail(counts):
    counts[0] += 1
    raise ValueError("its own")


def test_a_kernel_that_fails_is_not_run_again():
    counts = np.zeros(1)
    with pytest.raises(ValueError, match="its own"):
        kernel(count_and_fail)(counts)
    assert counts[0] == 1
