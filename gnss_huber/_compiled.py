"""The one way to compile a loop, cached on disk wherever there is a folder to write to."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile at the first call. The result releases the interpreter lock, so threads can share the cores."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, which lets the compiler use vector instructions for them."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return cast(Function, numba.njit(**options)(function))
