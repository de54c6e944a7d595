"""The base's observed-minus-computed values at the rover's epochs."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import Observations
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.by_label import changes, medians
from gnss_huber.model.differencing.epochs import Epochs
from gnss_huber.model.differencing.lookup import any_code_m, rows_at, take
from gnss_huber.model.differencing.signal_groups import SignalGroup, values_of
from gnss_huber.model.differencing.single_point import receiver_clock_s
from gnss_huber.model.differencing.sky import Sky
from gnss_huber.model.differencing.station import Station, View, antenna_range_m, station_at, view_from
from gnss_huber.physics.orbits import Orbits

SHARED_ORBIT_S = 0.005  # tags this close use the rover's satellite states, moved along their velocity
BASE_SLIP_M = 0.07  # under half a cycle, and above what a satellite's clock wanders between base epochs


@dataclass(frozen=True)
class BaseSide:
    """U sightings at the base, each with the orbit record of the rover's sightings that it serves."""

    observations: Observations
    station: Station  # at all of the base's epochs
    epoch: Ints  # (U,)
    prn: Ints  # (U,)
    view: View  # (U,)
    before: Ints  # (S,) for each of the rover's sightings
    after: Ints  # (S,)


def base_side(
    base: Observations,
    marker_m: Floats,
    height_m: float | None,
    antennas: Calibrations | None,
    epochs: Epochs,
    sky: Sky,
    orbits: Orbits,
) -> BaseSide:
    count = len(base.time_ns)
    lead_s = (base.time_ns[epochs.before] - epochs.time_ns) / SECOND_NS
    if np.abs(lead_s).max() <= SHARED_ORBIT_S:
        before = after = np.arange(len(sky.epoch))
        epoch, satellite, states, offset_s = epochs.before[sky.epoch], sky.satellite, sky.states, lead_s[sky.epoch]
    else:
        keys = [sky.record.astype(np.int64) * count + side[sky.epoch] for side in (epochs.before, epochs.after)]
        unique, first, inverse = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
        before, after = np.split(inverse, 2)
        epoch, satellite = unique % count, sky.satellite[first % len(sky.epoch)]
        states, offset_s = orbits.states(unique // count, base.time_ns[epoch]), np.zeros(len(unique))
    markers_m = np.tile(marker_m, (count, 1))
    clock_s = receiver_clock_s(epoch, states, offset_s, any_code_m(base, epoch, satellite), markers_m)
    station = station_at(base, np.arange(count), height_m, antennas)
    view = view_from(station, markers_m, epoch, states, offset_s - clock_s[epoch])
    return BaseSide(base, station, epoch, satellite % 100, view, before, after)


def base_misfit_m(side: BaseSide, group: SignalGroup, at: Ints, unit_m: Floats) -> tuple[Floats, Ints]:
    """Observed minus computed at the base's sightings `at`, NaN where it has no value, and the series' rows."""
    series = side.observations.signals[group.system, group.base_code]
    rows = rows_at(series, side.epoch[at], side.prn[at])
    pattern_m = antenna_range_m(side.station, side.view, side.epoch[at], at, group.system, group.band)
    return take(values_of(series, group.is_phase), rows) * unit_m - side.view.range_m[at] - pattern_m, rows


def hidden_slips(side: BaseSide, sighting: Ints, change_m: Floats) -> Mask:
    """Where a phase jumps between two base epochs, judged by the base alone.

    Interpolation would spread such a slip over many rover epochs, in steps too small to detect. `sighting` is sorted
    by satellite and then time, and `change_m` is the base's misfit after minus before.
    """
    before, after = side.before[sighting], side.after[sighting]
    spanning = np.flatnonzero((before != after) & np.isfinite(change_m))
    slipped = np.zeros(len(sighting), dtype=bool)
    if len(spanning):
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
