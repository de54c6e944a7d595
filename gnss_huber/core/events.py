"""The instants at which a camera was triggered."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.findings import Finding

NO_TIME = -1


@dataclass(frozen=True)
class Events:
    number: Ints  # (n,)
    time_ns: Ints  # (n,) NO_TIME where the camera did not know it
    lever_enu_m: Floats | None  # (n, 3) from the antenna's phase centre to the camera; None leaves them at the marker
    source: NDArray[np.str_]  # (n,) the file of each
    warnings: tuple[Finding, ...] = ()
    tags_ns: Ints | None = None  # the rover's time tags, if `time_ns` shares their clock error

    @classmethod
    def from_times(cls, time_ns: Sequence[int], tags_ns: Ints | None = None) -> Self:
        count = len(time_ns)
        source = np.full(count, "epoch flag 5")
        return cls(np.arange(1, count + 1), np.array(time_ns, dtype=np.int64), None, source, tags_ns=tags_ns)
