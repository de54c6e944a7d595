"""Where the satellites are and what their clocks read, from broadcast records and precise orbits."""

from gnss_huber.orbits._orbits import Orbits
from gnss_huber.orbits._selection import MAX_AGE_S, NO_RECORD, REASONS, TOO_OLD, UNHEALTHY
from gnss_huber.orbits._sight import sight
from gnss_huber.orbits._sp3 import PreciseOrbit, read_sp3
from gnss_huber.orbits._states import States

__all__ = [
    "MAX_AGE_S",
    "NO_RECORD",
    "REASONS",
    "TOO_OLD",
    "UNHEALTHY",
    "Orbits",
    "PreciseOrbit",
    "States",
    "read_sp3",
    "sight",
]
