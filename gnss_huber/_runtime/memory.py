"""How much more memory this process can have."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# By controller, which is empty in version 2: the files of the limit and the use, and the file cache within the use
_CGROUP_NAMES = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
}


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
