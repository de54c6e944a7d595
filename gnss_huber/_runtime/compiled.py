"""Loops that numba compiles at their first call, and keeps in its cache for later runs.

numba compiles a kernel anew for each combination of argument types, and compiles its callees again within it. So give
a kernel one set of types, and keep calls shallow. Its cache notices changes only in the kernel's own file, so a kernel
calls only kernels of that file.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """It releases the interpreter lock, so threads can share the cores. It divides by zero as numpy does."""
    return _compiled(function, {"error_model": "numpy", "fastmath": False})


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, which lets the compiler use vector instructions for them."""
    return _compiled(function, {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}})


def _compiled(function: Function, options: Any) -> Function:
    """`numba.njit(cache=True)`, except that a cache which cannot be read or written costs only time."""
    jit: Any = partial(numba.njit, function, nogil=True, no_cfunc_wrapper=True, **options)
    try:
        dispatcher = jit(cache=True)
    except RuntimeError:  # there is no folder to write in
        dispatcher = jit()

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        called = dispatcher
        try:
            return called(*arguments)
        except Exception as error:
            if tuple(map(numba.typeof, arguments)) not in called.signatures:  # a damaged file can raise anything
                with suppress(OSError, RuntimeError):
                    jit(cache=True).recompile()  # empties this kernel's cache, for the next run to fill
                dispatcher = jit()
            elif not isinstance(error, OSError):  # which only says that the compiled code could not be saved
                raise
        return dispatcher(*arguments)

    overload(call, jit_options=options, strict=False)(lambda *arguments: function)  # lets kernels call it
    return cast(Function, call)


class _Listener(event.Listener):
    def __init__(self, start: Callable[[], None], end: Callable[[], None]) -> None:
        self.start, self.end = start, end

    def on_start(self, _: event.Event) -> None:
        self.start()

    def on_end(self, _: event.Event) -> None:
        self.end()


def on_compiling(notify: Callable[[], None]) -> AbstractContextManager[Any]:
    """Meanwhile, `notify` is called before each kernel that is not in the cache is compiled."""
    return event.install_listener("numba:compile", _Listener(notify, lambda: None))


def around_cache(acquire: Callable[[], None], release: Callable[[], None]) -> AbstractContextManager[Any]:
    """Meanwhile, each kernel is looked up, compiled and saved between these two calls. The pairs may be nested."""
    return event.install_listener("numba:compiler_lock", _Listener(acquire, release))
