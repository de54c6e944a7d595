"""The base's observed-minus-computed values at the rover's epochs."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import Observations
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.by_label import changes, medians
from gnss_huber.model.differencing.epochs import Epochs
from gnss_huber.model.differencing.signal_groups import SignalGroup, values_of
from gnss_huber.model.receiver.lookup import any_code_m, rows_at, take
from gnss_huber.model.receiver.single_point import receiver_clock_s
from gnss_huber.model.receiver.sky import Sky
from gnss_huber.model.receiver.station import Station, View, antenna_range_m, station_at, view_from
from gnss_huber.physics.orbits import Orbits, follow

SHARED_ORBIT_S = 0.005  # tags this close use the rover's satellite states, moved along their velocity
BASE_SLIP_M = 0.07  # under half a cycle, and above what a satellite's clock wanders between base epochs


@dataclass(frozen=True)
class BaseSide:
    """U sightings at the base, each with the orbit record of the rover's sightings that it serves."""

    observations: Observations
    station: Station  # at all of the base's epochs
    epoch: Ints  # (U,)
    prn: Ints  # (U,)
    view: View  # (U,) without slopes
    before: Ints  # (S,) for each of the rover's sightings
    after: Ints  # (S,)


def base_side(
    base: Observations,
    markers_m: Floats,
    height_m: float | None,
    antennas: Calibrations | None,
    epochs: Epochs,
    sky: Sky,
    orbits: Orbits,
) -> BaseSide:
    """`markers_m` has a row for each of the base's epochs."""
    count, lead_s = len(base.time_ns), (base.time_ns[epochs.before] - epochs.time_ns) / SECOND_NS
    offset_s = np.zeros(count)
    if np.abs(lead_s).max() <= SHARED_ORBIT_S and np.diff(epochs.before).all():
        before: Ints = np.arange(len(sky.epoch), dtype=np.int32)
        after = before
        own, offset_s[epochs.before] = replace(sky, epoch=epochs.before.astype(np.int32)[sky.epoch]), lead_s
    else:
        own, before, after = _own_sky(base, epochs, sky, orbits)
    clock_s = receiver_clock_s(own, offset_s, any_code_m(base, own.epoch, own.satellite)[0], markers_m)
    station = station_at(base, np.arange(count), height_m, antennas)
    view = view_from(station, markers_m, own, offset_s - clock_s, fixed=True)
    return BaseSide(base, station, own.epoch, (own.satellite % 100).astype(np.uint8), view, before, after)


def base_markers_m(base: Observations, marker_m: Floats) -> Floats:
    """(K, 3) `marker_m` is where the header's position truly is. A base that moved lies as far from it as it says."""
    header_m = base.header_xyz_m or (0.0, 0.0, 0.0)
    shift_m = np.subtract([setup.marker_xyz_m or header_m for setup in base.setups], header_m)
    return marker_m + shift_m.repeat(
        np.diff([*(setup.first_epoch for setup in base.setups), len(base.time_ns)]), axis=0
    )


def _own_sky(base: Observations, epochs: Epochs, sky: Sky, orbits: Orbits) -> tuple[Sky, Ints, Ints]:
    """Each base epoch and record that the rover's sightings need, and which serve each of those, before and after."""
    records = int(sky.record.max(initial=0)) + 1
    keys = [(side * records)[sky.epoch] + sky.record for side in (epochs.before, epochs.after)]
    needed = np.concatenate(keys)
    needed.sort()
    needed = needed[changes(needed)]
    before, after = (np.searchsorted(needed, each).astype(np.int32) for each in keys)
    epoch, record = (each.astype(np.int32) for each in np.divmod(needed, records))
    satellite = np.empty(len(needed), dtype=np.int16)
    satellite[before] = satellite[after] = sky.satellite
    return Sky(epoch, satellite, record, follow(orbits, record, epoch, base.time_ns)), before, after


def base_misfit_m(side: BaseSide, group: SignalGroup, at: Ints, unit_m: Floats | float) -> tuple[Floats, Ints]:
    """Observed minus computed at the base's sightings `at`, NaN where it has no value, and the series' rows."""
    series = side.observations.signals[group.system, group.base_code]
    at = at.astype(np.intp)
    epoch = side.epoch[at]
    rows = rows_at(series, epoch, side.prn[at])
    pattern_m = antenna_range_m(side.station, side.view, epoch, at, group.system, group.band)
    return take(values_of(series, group.is_phase), rows) * unit_m - side.view.range_m[at] - pattern_m, rows


def hidden_slips(side: BaseSide, sighting: Ints, change_m: Floats) -> Mask:
    """Where a phase jumps between two base epochs, judged by the base alone.

    Interpolation would spread such a slip over many rover epochs, in steps too small to detect. `sighting` is rising,
    and `change_m` is the base's misfit after minus before.
    """
    before, after = side.before[sighting], side.after[sighting]
    spanning = np.flatnonzero((before != after) & np.isfinite(change_m))
    slipped = np.zeros(len(sighting), dtype=bool)
    if len(spanning):
        spanning = spanning[np.argsort(side.prn[before[spanning]], kind="stable")]
        new = changes(before[spanning])
        first = spanning[new]
        epoch, prn, time_ns = side.epoch[before[first]], side.prn[before[first]], side.observations.time_ns
        step_s = (time_ns[side.epoch[after[first]]] - time_ns[epoch]) / SECOND_NS
        rate = (change_m[first] - medians(epoch, change_m[first], len(time_ns))[epoch]) / step_s
        earlier = np.where(changes(prn), 0.0, np.roll(rate, 1))
        later = np.where(np.roll(changes(prn), -1), 0.0, np.roll(rate, -1))
        excess_m = (rate - np.median([earlier, rate, later], axis=0)) * step_s
        slipped[spanning] = (np.abs(excess_m) > BASE_SLIP_M)[np.cumsum(new) - 1]
    return slipped
