"""Run as a program, this fills the cache with the kernels that a session needs last.

A first run starts it on a second core, compiles the early kernels itself, and finds the later ones on disk.
"""

import gc
from typing import Any

import numpy as np

from gnss_huber._compiled.calling import kinds_of

from . import _blocks, _front, _inverse, _loss, _recursion
from ._types import Indices, Matrix, Vector

LAST_NEEDED_FIRST: tuple[Any, ...] = (
    _inverse.block_leverages,
    _inverse.trailing_gain,
    _front.restore,
    _loss.next_weights,
    _loss.advance,
    _loss.line_search,
    _blocks.expand_blocks,
    _blocks.reduce_blocks,
    _loss.influence,
    _loss.first_weights,
    _recursion._residuals,
    _recursion._pack,
    _front.set_aside,
)


def signature(kernel: Any) -> tuple[Any, ...]:
    """The types that a kernel is called with, from its annotations."""
    places, vector, indices = np.zeros(1, np.uint32), np.zeros(1), np.zeros(1, np.int64)
    rows = _blocks.Rows._make((places, places, vector, places, places, vector, indices, indices, vector))
    samples = {Vector: vector, Matrix: np.zeros((2, 2)), Indices: indices, _blocks.Rows: rows, int: 0, float: 0.0}
    annotations = kernel.function.__annotations__
    return kinds_of(tuple(samples[kind] for name, kind in annotations.items() if name != "return"), [])


if __name__ == "__main__":
    gc.disable()
    for each in LAST_NEEDED_FIRST:
        each.prepare(signature(each))
