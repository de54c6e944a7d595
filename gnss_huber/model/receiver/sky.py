"""The satellites that a receiver saw, each with its orbit at that epoch."""

from dataclasses import dataclass

import numpy as np

from gnss_huber._runtime.cores import in_parts
from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS
from gnss_huber.model.by_label import PART
from gnss_huber.model.receiver.lookup import rows_of
from gnss_huber.physics.orbits import Orbits, States, Tracks, follow

EPOCHS_AT_A_TIME = 4096


@dataclass(frozen=True)
class Sightings:
    """A row per epoch and satellite, sorted so."""

    epoch: Ints  # (S,) int32, position among the epochs asked for
    satellite: Ints  # (S,) int16
    record: Ints  # (S,) the orbit record, which both receivers use, or a negative key of orbits.REASONS


@dataclass(frozen=True)
class Sky(Sightings):
    states: States | Tracks  # at the receiver's time tags; either gives the States of some rows


def _sightings(observations: Observations, epochs: Ints, wanted: Mask) -> tuple[Ints, Ints]:
    """Position in `epochs`, and satellite, of each sighting. `wanted` is indexed by satellite."""

    def part(span: slice) -> tuple[Ints, Ints]:
        seen = np.zeros((span.stop - span.start, SATELLITE_LIMIT), dtype=bool)
        for (system, _), series in observations.signals.items():
            position, rows = rows_of(series, epochs[span])
            seen.ravel()[position * SATELLITE_LIMIT + series.prn.take(rows) + 100 * SYSTEMS.index(system)] = True
        cell = np.flatnonzero(seen & wanted).astype(np.int32)
        position = cell // SATELLITE_LIMIT
        return position + span.start, (cell - position * SATELLITE_LIMIT).astype(np.int16)

    parts = in_parts(part, len(epochs), EPOCHS_AT_A_TIME) or [part(slice(0, 0))]
    epoch, satellite = map(np.concatenate, zip(*parts, strict=True))
    return epoch, satellite


def sky_of(
    observations: Observations, epochs: Ints, orbits: Orbits, wanted: Mask, shift_ns: Ints | int = 0
) -> tuple[Sky, Sightings]:
    """The sightings that have an orbit at the tags plus `shift_ns`, and the others. `wanted` is by satellite."""
    time_ns = observations.time_ns[epochs] + shift_ns
    epoch, satellite = _sightings(observations, epochs, wanted)
    parts = in_parts(lambda rows: orbits.select(satellite[rows], time_ns[epoch[rows]]), len(epoch), 4 * PART)
    record = np.concatenate([np.zeros(0, dtype=np.int32), *parts])
    lacking = Sightings(epoch[record < 0], satellite[record < 0], record[record < 0])
    epoch, satellite, record = epoch[record >= 0], satellite[record >= 0], record[record >= 0]
    return Sky(epoch, satellite, record, follow(orbits, record, epoch, time_ns)), lacking
