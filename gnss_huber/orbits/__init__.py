"""Where the satellites are and what their clocks read, from broadcast records and precise orbits."""

from gnss_huber.orbits._kepler import GEOSTATIONARY_TILT_RAD, GM_M3_S2, SPIN_RAD_S
from gnss_huber.orbits._orbits import Orbits
from gnss_huber.orbits._precise import relativity_s
from gnss_huber.orbits._selection import MAX_AGE_S, NO_RECORD, REASONS, TOO_OLD, UNHEALTHY
from gnss_huber.orbits._sight import sight
from gnss_huber.orbits._sp3 import PreciseOrbit, read_sp3
from gnss_huber.orbits._states import States

__all__ = [
    "GEOSTATIONARY_TILT_RAD",
    "GM_M3_S2",
    "MAX_AGE_S",
    "NO_RECORD",
    "REASONS",
    "SPIN_RAD_S",
    "TOO_OLD",
    "UNHEALTHY",
    "Orbits",
    "PreciseOrbit",
    "States",
    "read_sp3",
    "relativity_s",
    "sight",
]
