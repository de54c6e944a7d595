"""The instants at which a camera was triggered."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gnss_huber.core.arrays import Floats, Ints

NO_TIME = -1


@dataclass(frozen=True)
class Events:
    number: Ints  # (n,)
    time_ns: Ints  # (n,) NO_TIME where the camera did not know it
    lever_enu_m: Floats | None  # (n, 3) from the antenna to the camera; None places the events at the marker
    source: str
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_times(cls, time_ns: Sequence[int]) -> Self:
        return cls(np.arange(1, len(time_ns) + 1), np.array(time_ns, dtype=np.int64), None, "epoch flag 5")
