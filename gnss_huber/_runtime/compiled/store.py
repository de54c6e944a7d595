"""Compiled kernels on disk, in the first folder that can be written. Without one, every run compiles."""

import os
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Code(NamedTuple):
    returns: str  # the layout of its result, for `struct`
    needs: list[str]  # the names of the kernels that it calls
    data: bytes  # an object file, in which the kernel has the name that it is stored under


def read(name: str) -> Code | None:
    """A full disk or a power cut leaves files empty or cut short. Those count as missing."""
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / f"{name}.kernel").read_bytes()
            if len(stored) > 4 and stored[:4] == _checksum(stored[4:]):
                head, data = stored[4:].split(b"\n", 1)
                returns, *needs = head.decode().split(" ")
                return Code(returns, needs, data)
    return None


def write(name: str, code: Code) -> None:
    content = " ".join([code.returns, *code.needs]).encode() + b"\n" + code.data
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{name}.kernel").write_bytes(_checksum(content) + content)
            return


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "gnss-huber")]
    folders = [Path(__file__).with_name("__pycache__")]
    with suppress(RuntimeError):  # the user has no home
        caches = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME") or Path.home() / ".cache"
        folders.append(Path(caches, "gnss-huber", "kernels"))
    return folders
