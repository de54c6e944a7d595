"""Calling machine code from Python, with one version of a kernel for each combination of argument types."""

import ctypes
import hashlib
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import update_wrapper
from typing import Any, NamedTuple

import numpy as np

from gnss_huber._runtime.compiled import machine, store

# What an argument is: (dtype, axes) for an array, a `struct` letter for a number, (class, kinds) for a named tuple.
Kind = Any
Watcher = Callable[[], AbstractContextManager[Any]]


class Loaded(NamedTuple):
    name: str
    returns: str
    entry: Callable[..., int]


_LETTERS = {"b": "?", "i": "q", "u": "q", "f": "d"}
_Results = ctypes.c_char * 64
_watchers: list[Watcher] = []
_loaded: dict[str, Loaded] = {}
_one_at_a_time = threading.RLock()


@contextmanager
def around_compiling(watcher: Watcher) -> Iterator[None]:
    """Meanwhile, each kernel that is not on disk is looked for again and compiled within the watcher's context."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


class Kernel:
    def __init__(self, function: Any, any_order: bool) -> None:
        self.function, self.any_order = function, any_order
        self.versions: dict[tuple[Kind, ...], tuple[Loaded, Callable[..., bytes]]] = {}
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        words: list[Any] = []
        kinds, results = kinds_of(arguments, words), _Results()
        version, pack = self.versions.get(kinds) or self.prepare(kinds)
        if version.entry(results, pack(*words)) > 0:
            raise RuntimeError("A compiled loop failed.")
        values = struct.unpack_from(version.returns, results)
        return values if len(values) > 1 else values[0] if values else None

    def prepare(self, kinds: tuple[Kind, ...]) -> tuple[Loaded, Callable[..., bytes]]:
        """The machine code for these arguments, and what packs them for it."""
        digest = hashlib.sha256(repr((self._recipe(), kinds, machine.description())).encode()).hexdigest()
        name = f"kernel_{self.function.__name__.strip('<_>')}_{digest[:24]}"
        with _one_at_a_time, ExitStack() as watching:
            if not _is_at_hand(name):
                for watcher in list(_watchers):
                    watching.enter_context(watcher())
            if not _is_at_hand(name):
                from gnss_huber._runtime.compiled.lowering import lower

                store.write(name, code := lower(self, kinds, name))
                _load(name, code)
        return self.versions.setdefault(kinds, (_loaded[name], struct.Struct("=" + _letters(kinds)).pack))

    def used_globals(self) -> dict[str, Any]:
        known = self.function.__globals__
        return {name: known[name] for name in self.function.__code__.co_names if name in known}

    def _recipe(self) -> list[Any]:
        """All that the machine code depends on: the bytecode, the constants and the kernels that it calls."""
        code, used = self.function.__code__, self.used_globals().values()
        called = [value._recipe() for value in used if isinstance(value, Kernel)]
        constants = [
            np.asarray(value).tolist() for value in used if isinstance(value, int | float | tuple | np.ndarray)
        ]
        return [code.co_code, code.co_consts, code.co_names, self.any_order, constants, called]


def kinds_of(arguments: tuple[Any, ...], words: list[Any]) -> tuple[Kind, ...]:
    """Also add to `words` each number, and the address of each array's object."""
    kinds: list[Kind] = []
    for value in arguments:
        if isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise TypeError("A kernel takes only C-contiguous arrays.")
            kinds.append((value.dtype, value.ndim))
            words.append(id(value))
        elif isinstance(value, tuple):
            kinds.append((type(value), kinds_of(value, words)))
        else:
            kinds.append(
                "q" if type(value) is int else "d" if type(value) is float else _LETTERS[np.dtype(type(value)).kind]
            )
            words.append(value)
    return tuple(kinds)


def _letters(kinds: tuple[Kind, ...]) -> str:
    """Eight bytes for each word."""
    return "".join(
        kind.replace("?", "?7x") if isinstance(kind, str) else "Q" if isinstance(kind[1], int) else _letters(kind[1])
        for kind in kinds
    )


def _is_at_hand(name: str) -> bool:
    """Loaded before, or now from disk with the kernels that it calls."""
    if name not in _loaded and (code := store.read(name)) and all(map(_is_at_hand, code.needs)):
        _load(name, code)
    return name in _loaded


def _load(name: str, code: store.Code) -> None:
    _loaded[name] = Loaded(name, code.returns, machine.load(name, code))
