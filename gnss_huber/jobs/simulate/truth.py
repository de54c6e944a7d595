"""What really happened to a simulated receiver."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints

_WHERE = [("time_ns", "i8"), ("satellite", "i2"), ("signal", "U2")]
OUTLIER = np.dtype([*_WHERE, ("kind", "U5"), ("size_m", "f8"), ("sigmas", "f8")])  # the kind is "code" or "phase"
SLIP = np.dtype([*_WHERE, ("cycles", "i8")])  # at the first epoch that has the new ambiguity
ARC = np.dtype([*_WHERE, ("last_ns", "i8"), ("cycles", "i8")])  # a run of phases with one ambiguity
EVENT = np.dtype([("time_ns", "i8"), ("xyz_m", "f8", 3), ("lever_enu_m", "f8", 3), ("camera_xyz_m", "f8", 3)])


@dataclass(frozen=True)
class Truth:
    time_ns: Ints  # (K,) the receiver's time tags
    xyz_m: Floats  # (K, 3) the marker, free of tides, at the instant of each measurement
    clock_s: Floats  # (K,) the tag minus GPS time
    outliers: NDArray[np.void]  # of OUTLIER, by time
    slips: NDArray[np.void]  # of SLIP, by time; no loss-of-lock flag betrays them
    arcs: NDArray[np.void]  # of ARC, by time
    events: NDArray[np.void]  # of EVENT: the antenna and the camera at each photo

    def ambiguity_cycles(self, satellite: int, signal: str, time_ns: int) -> int:
        """The whole cycles in this receiver's phase. Differences of four of them are the double-difference ones."""
        arcs = self.arcs[(self.arcs["satellite"] == satellite) & (self.arcs["signal"] == signal)]
        return int(arcs["cycles"][(arcs["time_ns"] <= time_ns) & (time_ns <= arcs["last_ns"])].item())
