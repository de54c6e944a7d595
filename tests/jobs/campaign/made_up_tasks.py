"""Tasks that test the workers, in a module that their processes can import."""

import os
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Fatal:
    """Ends its process the first so many times."""

    tally: Path
    times: int

    def run(self):
        with self.tally.open("a") as stream:
            stream.write("x")
        if len(self.tally.read_text()) <= self.times:
            os._exit(1)
        return {"pid": os.getpid()}


@dataclass(frozen=True)
class Compiling:
    """Holds numba's lock for a while, as a compilation does."""

    folder: Path

    def run(self):
        from numba.core.compiler_lock import global_compiler_lock

        (self.folder / str(os.getpid())).touch()
        while len(list(self.folder.iterdir())) < 2:
            time.sleep(0.01)
        with global_compiler_lock:
            began = time.time()
            time.sleep(0.3)
            return {"span": (began, time.time())}
