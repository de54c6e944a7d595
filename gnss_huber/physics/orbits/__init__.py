"""Where the satellites are and what their clocks read, from broadcast records and precise orbits."""

from gnss_huber.physics.orbits.catalogue import Orbits
from gnss_huber.physics.orbits.kepler import GEOSTATIONARY_TILT_RAD, GM_M3_S2, SPIN_RAD_S
from gnss_huber.physics.orbits.precise import relativity_s
from gnss_huber.physics.orbits.selection import MAX_AGE_S, NO_RECORD, REASONS, TOO_OLD, UNHEALTHY
from gnss_huber.physics.orbits.sight import sight
from gnss_huber.physics.orbits.states import States
from gnss_huber.physics.orbits.tracks import Tracks, follow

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
    "States",
    "Tracks",
    "follow",
    "relativity_s",
    "sight",
]
