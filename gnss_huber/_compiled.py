"""The one way to compile a loop, cached on disk wherever there is a folder to write to."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile at the first call. The result releases the interpreter lock, so threads can share the cores."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, which lets the compiler use vector instructions for them."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


class _ExpendableCache(FunctionCache):
    """A full disk or a power cut leaves files empty or cut short. Such a cache is dropped, and never ends a run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes may raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError):  # neither the package nor the user's cache folder is writable
        compiled._cache = _ExpendableCache(function)  # where cache=True would put numba's own
    return cast(Function, compiled)
