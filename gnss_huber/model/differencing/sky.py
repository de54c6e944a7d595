"""The satellites that a receiver saw, each with its orbit at that epoch."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS
from gnss_huber.physics.orbits import Orbits, States


@dataclass(frozen=True)
class Sky:
    """A row per sighting, that is per epoch and satellite, sorted so."""

    epoch: Ints  # (S,) int32, position among the epochs asked for
    satellite: Ints  # (S,) int16
    record: Ints  # (S,) the orbit record, which both receivers use
    states: States  # at the receiver's time tags


def sightings(observations: Observations, epochs: Ints, wanted: Mask) -> tuple[Ints, Ints]:
    """Position in `epochs`, and satellite, of each sighting. `wanted` is indexed by satellite."""
    seen = np.zeros((len(observations.time_ns), SATELLITE_LIMIT), dtype=bool)
    for (system, _), series in observations.signals.items():
        seen[series.epoch, 100 * SYSTEMS.index(system) + series.prn.astype(np.int16)] = True
    epoch, satellite = np.nonzero(seen[epochs] & wanted)
    return epoch.astype(np.int32), satellite.astype(np.int16)


def locate(epoch: Ints, satellite: Ints, record: Ints, time_ns: Ints, orbits: Orbits) -> Sky:
    """The sightings that have an orbit record."""
    usable = record >= 0
    epoch, record = epoch[usable], record[usable]
    return Sky(epoch, satellite[usable], record, orbits.states(record, time_ns[epoch]))
