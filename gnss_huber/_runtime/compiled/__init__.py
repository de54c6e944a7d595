"""The one way to compile a loop.

numba compiles it, and the machine code is kept on disk. A later run loads that with llvmlite alone, because starting
numba takes longer than solving a small job.

A kernel takes numbers, C-contiguous arrays and named tuples of those, and returns nothing, a number or a tuple of
numbers. It may call other kernels by their plain names. It makes no arrays but by `allocate`, and raises nothing.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from gnss_huber._runtime.compiled.calling import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile at the first call. The result releases the interpreter lock, so threads can share the cores."""
    return cast(Function, Kernel(function, any_order=False))


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, which lets the compiler use vector instructions for them."""
    return cast(Function, Kernel(function, any_order=True))


def allocate(shape: tuple[int, ...], dtype: type[np.generic]) -> NDArray[Any]:
    """Zeros for a kernel's own use, which it must `release`. In a kernel this stands for C's calloc."""
    return np.zeros(shape, dtype)


def release(*arrays: NDArray[Any]) -> None:
    """In a kernel this stands for C's free."""
