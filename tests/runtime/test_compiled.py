import runpy
import subprocess
import sys
from contextlib import nullcontext
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pytest

from gnss_huber._runtime.compiled import allocate, calling, kernel, release
from gnss_huber._runtime.compiled.calling import around_compiling

SOURCE = """
from gnss_huber._runtime.compiled import kernel
FACTOR = {}
@kernel
def inner(x):
    return FACTOR * x
@kernel
def outer(x):
    return inner(x) + 1
"""


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loop.py").write_text(SOURCE.format(2))
    return tmp_path / "loop.py"


def result_and_compilations(source):
    noted = []
    with around_compiling(lambda: nullcontext(noted.append(1))), patch.object(calling, "_loaded", {}):
        return runpy.run_path(source)["outer"](20), len(noted)


@pytest.mark.parametrize("kept", [0, 100, -1])
def test_a_damaged_cache_is_dropped_and_written_again(tmp_path, source, kept):
    assert result_and_compilations(source) == (41, 1)
    (file,) = tmp_path.rglob("*.kernel")
    file.write_bytes(file.read_bytes()[:kept])
    assert [result_and_compilations(source) for _ in range(2)] == [(41, 1), (41, 0)]


def test_a_change_in_a_kernel_that_is_called_compiles_the_caller_again(source):
    assert result_and_compilations(source) == (41, 1)
    source.write_text(SOURCE.format(3))
    assert result_and_compilations(source) == (61, 1)


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path, source):
    (tmp_path / "cache").write_text("a file in its place")
    assert [result_and_compilations(source) for _ in range(2)] == [(41, 1), (41, 1)]


def test_a_later_process_runs_the_kernel_without_numba(source):
    source.write_text(source.read_text() + "import sys\nprint(outer(20), 'numba' in sys.modules)")
    said = [subprocess.run([sys.executable, source], capture_output=True, check=True).stdout.split() for _ in range(2)]
    assert said == [[b"41", b"True"], [b"41", b"False"]]


class Table(NamedTuple):
    values: np.ndarray
    gain: float


def weighted_corner(table, rows, negate, count):
    sums = allocate((2, count), np.float64)
    for row in rows:
        for column in range(count):
            sums[1, column] += table.values[row, 1, column] * table.gain
    last = sums[1, count - 1]
    release(sums)
    return negate, -last if negate else last, count + 1


@pytest.mark.parametrize(("dtype", "negate"), [(np.float32, True), (np.int16, np.False_)])
def test_every_kind_of_argument_and_result_passes_as_in_python(dtype, negate):
    arguments = (
        Table(np.arange(60).astype(dtype).reshape(5, 3, 4)[1:], 0.5),
        np.array([3, 0], np.uint8),
        negate,
        np.int32(3),
    )
    assert kernel(weighted_corner)(*arguments) == weighted_corner(*arguments)


def test_an_array_with_strides_is_refused():
    with pytest.raises(TypeError, match="contiguous"):
        kernel(lambda values: values[1])(np.arange(6.0)[::2])


def test_a_kernel_whose_long_callee_is_gone_from_disk_is_compiled_again(tmp_path, source):
    source.write_text(SOURCE.format(2).replace("FACTOR * x", "FACTOR * x" + " + x - x" * 40))
    assert result_and_compilations(source) == (41, 2)
    assert result_and_compilations(source) == (41, 0)
    (file,) = tmp_path.rglob("kernel_inner*")
    file.unlink()
    assert result_and_compilations(source) == (41, 2)
