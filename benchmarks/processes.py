"""Running a command as a user would, and what it cost. POSIX only."""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.wall_s:.2f} s wall, {self.cpu_s:.2f} s CPU, {self.peak_mb:.0f} MB"


# A process's peak memory starts at that of its parent, so the command is started by a bare interpreter, which reports.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet), 0)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def cost_of(command: list[str], folder: Path, **environment: str) -> Cost:
    launch = [sys.executable, "-I", "-S", "-c", _LAUNCHER, *command]
    with tempfile.TemporaryFile() as errors:  # a pipe would wake this process at each line of progress
        done = subprocess.run(launch, cwd=folder, env=os.environ | environment, stdout=subprocess.PIPE, stderr=errors)
        if done.returncode:
            errors.seek(0)
            said = errors.read()[-1000:].decode(errors="replace")
            raise SystemExit(f"{' '.join(command)} failed in {folder} with status {done.returncode}\n{said}")
    wall_s, cpu_s, peak = map(float, done.stdout.split())
    return Cost(wall_s, cpu_s, peak / (2**20 if sys.platform == "darwin" else 2**10))
