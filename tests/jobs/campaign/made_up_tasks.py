"""Tasks that test the workers, in a module that their processes can import."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

from gnss_huber._runtime.compiled import kernel, on_compiling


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
    """Compiles a loop that no run has seen, and says whether it had to."""

    folder: Path

    def run(self):
        (self.folder / f"{os.getpid()}.ready").touch()
        while len(list(self.folder.glob("*.ready"))) < 2:
            time.sleep(0.01)
        compiled = []
        with on_compiling(lambda: compiled.append(True)):
            return {"result": kernel(lambda x: x + 1)(1), "compiled": any(compiled)}
