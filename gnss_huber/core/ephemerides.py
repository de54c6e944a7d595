"""Broadcast and precise ephemerides, as the readers hand them to the orbit models."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import HOUR_NS

NODES = 10  # epochs of a precise orbit under each polynomial; a shorter unbroken run is of no use
ORBIT_REACH_NS = 2 * HOUR_NS  # either side of a record's time: half of GPS's fit interval (IS-GPS-200, 20.3.4.4)


_COMMON = [
    ("satellite", "i2"),  # signals.satellite_number
    ("toe_ns", "i8"),  # reference time of the orbit in GPS time, whatever the system's own time scale
    ("healthy", "?"),
]

# GPS, Galileo, BeiDou and QZSS. Names follow IS-GPS-200, table 20-III; metres, seconds and radians.
KEPLER = np.dtype(
    [*_COMMON, ("toc_ns", "i8")]
    + [
        (name, "f8")
        for name in (
            *("af0", "af1", "af2", "sqrt_a", "e", "i0", "omega0", "omega", "m0", "delta_n", "omega_dot", "i_dot"),
            *("cuc", "cus", "crc", "crs", "cic", "cis"),
            *("a_dot", "delta_n_dot"),  # of CNAV and its likes (table 30-I), and otherwise zero
            "toe_s",  # second of the system's own week, as broadcast
        )
    ]
)

GLONASS = np.dtype(
    [
        *_COMMON,
        ("clock_s", "f8"),  # −τ_n
        ("drift", "f8"),  # γ_n
        ("position_m", "f8", 3),
        ("velocity_m_s", "f8", 3),
        ("acceleration_m_s2", "f8", 3),
        ("channel", "i1"),
    ]
)


@dataclass(frozen=True)
class Ephemerides:
    """Records in any order; repeats are harmless."""

    kepler: NDArray[np.void]  # (n,) of KEPLER
    glonass: NDArray[np.void]  # (m,) of GLONASS
    warnings: tuple[Finding, ...] = ()
    unused: int = 0  # sound records of other systems and of messages that are not needed

    @staticmethod
    def joined(parts: Iterable["Ephemerides"]) -> "Ephemerides":
        parts = list(parts)
        return Ephemerides(
            np.concatenate([np.zeros(0, KEPLER), *(part.kepler for part in parts)]),
            np.concatenate([np.zeros(0, GLONASS), *(part.glonass for part in parts)]),
            tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
            sum(part.unused for part in parts),
        )

    @property
    def count(self) -> int:
        return len(self.kepler) + len(self.glonass)

    def column(self, name: str) -> NDArray[Any]:
        """`satellite`, `toe_ns` or `healthy`, of every record."""
        return np.append(self.kepler[name], self.glonass[name])

    @property
    def glonass_channels(self) -> dict[int, int]:
        """By PRN, as the latest records have them."""
        records = np.sort(self.glonass, order="toe_ns")
        return dict(zip((records["satellite"] % 100).tolist(), records["channel"].tolist(), strict=True))


@dataclass(frozen=True)
class NavigationRecord:
    """A whole broadcast message, with the fields that no orbit model needs but a navigation file does."""

    satellite: int
    toc_ns: int  # reference time of the clock in the system's own time scale, which for GLONASS is UTC
    values: tuple[float, ...]  # in the order and units of RINEX 3.04, tables A6 to A14


@dataclass(frozen=True)
class PreciseOrbit:
    """The sound positions of one file, a row per satellite and epoch."""

    name: str
    interval_ns: int
    satellite: Ints  # (n,)
    time_ns: Ints  # (n,) GPS time
    position_m: Floats  # (n, 3) of the centre of mass
    clock_s: Floats  # (n,) without the relativistic term; NaN where the file has none
