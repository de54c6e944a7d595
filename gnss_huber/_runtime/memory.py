"""The memory of this process: how much more it can have, and handing back what it does not use."""

import ctypes
import mmap
import sys
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# By controller, which is empty in version 2: the files of the limit and the use, and the file cache within the use
_CGROUP_NAMES = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
}
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
_WORTH_TRIMMING_BYTES = 250 * 10**6  # taking memory again costs time, which a small job would notice
_parked: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def available_bytes() -> int:
    """Without swapping, and within the limits of a container, a batch job or `ulimit -v`."""
    import psutil

    rooms = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            rooms.append(limit - process.memory_info().vms)
        with suppress(OSError):
            rooms += _cgroup_rooms()
    return max(min(rooms), 0)


def _cgroup_rooms() -> Iterator[int]:
    """Under each limit of this process's control group and of those above it."""
    for line in OWN_CGROUPS.read_text().splitlines():
        _, controller, name = line.split(":", 2)
        if controller not in _CGROUP_NAMES:
            continue
        limit, use, cache = _CGROUP_NAMES[controller]
        group = Path(name.lstrip("/"))
        for folder in (CGROUPS / controller / each for each in (group, *group.parents)):
            with suppress(OSError, ValueError):  # a group without a limit has no such file, or "max" in it
                room = int((folder / limit).read_text()) - int((folder / use).read_text())
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield room + sum(int(counts.get(each, 0)) for each in cache)


def use_one_heap() -> None:
    """For a process of our own. What one thread frees then serves the others, and is not given up and taken anew."""
    _call_glibc("mallopt", _M_ARENA_MAX, 1)
    _call_glibc("mallopt", _M_MMAP_THRESHOLD, 32 << 20)  # these two are as far as glibc would raise them by itself
    _call_glibc("mallopt", _M_TRIM_THRESHOLD, 64 << 20)


def parked(arrays: Sequence["NDArray[Any]"]) -> list["NDArray[Any]"]:
    """Read-only copies in a temporary file, which take memory only while they are read. Without room, the arrays."""
    import tempfile

    import numpy as np

    try:
        with tempfile.TemporaryFile() as file:
            offsets = []
            for array in arrays:
                offsets.append(file.tell())
                file.write(np.ascontiguousarray(array).data)
                file.write(bytes(8 - array.nbytes % 8))
            file.flush()
            _parked.add(mapped := mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    except OSError:
        return list(arrays)
    return [np.frombuffer(mapped, array.dtype, array.size, at) for array, at in zip(arrays, offsets, strict=True)]


def give_back() -> None:
    """What was read of parked arrays, and freed memory that lies between blocks in use."""
    for mapped in list(_parked) if hasattr(mmap, "MADV_DONTNEED") else ():
        mapped.madvise(mmap.MADV_DONTNEED)
    if sys.platform == "linux" and _peak_bytes() > _WORTH_TRIMMING_BYTES:
        _call_glibc("malloc_trim", ctypes.c_size_t(0))


def _peak_bytes() -> int:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def _call_glibc(name: str, *arguments: object) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
