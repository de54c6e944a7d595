"""Run as a program, this fills the cache with the kernels that a session needs last.

A first run starts it on a second core, compiles the early kernels itself, and finds the later ones on disk.
"""

import gc
from typing import Any

import numpy as np

from gnss_huber._runtime.compiled.calling import kinds_of

from . import factor, window
from ._blocks import Rows
from ._types import Indices, Matrices, Matrix, Vector

NEEDED_LATE: tuple[Any, ...] = (window._run, factor._sweep, window._whiten)  # and all that these call


def signature(kernel: Any) -> tuple[Any, ...]:
    """The types that a kernel is called with, from its annotations."""
    return kinds_of(tuple(_sample(kind) for name, kind in kernel.__annotations__.items() if name != "return"), [])


def _sample(kind: Any) -> Any:
    places, vector, indices = np.zeros(1, np.uint32), np.zeros(1), np.zeros(1, np.int64)
    if kind is Rows:
        return Rows._make((places, places, vector, places, places, vector, indices, indices, vector))
    if hasattr(kind, "_fields"):
        return kind._make(map(_sample, kind.__annotations__.values()))
    samples = {Vector: vector, Matrix: np.zeros((1, 1)), Matrices: np.zeros((1, 1, 1)), Indices: indices}
    return samples[kind] if kind in samples else kind()


if __name__ == "__main__":
    gc.disable()
    for each in NEEDED_LATE:
        each.prepare(signature(each))
