"""Single differences, rover minus base, for every signal that both receivers track."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber._cores import side_by_side
from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import Observations, SignalSeries
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS, wavelengths_m
from gnss_huber.model.by_label import starts
from gnss_huber.model.differencing.base_side import BaseSide, base_misfit_m, hidden_slips
from gnss_huber.model.differencing.epochs import Epochs
from gnss_huber.model.differencing.lookup import band_values, rows_at, take
from gnss_huber.model.differencing.measurements import Measurements, Rows
from gnss_huber.model.differencing.signal_groups import SignalGroup, choose_groups, is_beidou_3, values_of
from gnss_huber.model.differencing.sky import Sky
from gnss_huber.model.differencing.station import Station, View, antenna_range_m
from gnss_huber.model.differencing.tracking import lock_of, strong_dbhz, weakness_db

NO_CHANNEL = "GLONASS channel unknown"
NOT_AT_BASE = "the base lacks this satellite or signal at this time"
BASE_SLIPPED = "the base's phase broke between the epochs that it is interpolated from"


@dataclass(frozen=True)
class RoverSide:
    observations: Observations
    station: Station
    view: View  # by sighting


def form_single_differences(
    rover: RoverSide, base: BaseSide, epochs: Epochs, sky: Sky, usable: Mask, channels: dict[int, int]
) -> tuple[Measurements, Counter[tuple[str, str]]]:
    """The measurements of the `usable` sightings, and by system and reason the rover's values left unpaired."""
    beidou_3 = is_beidou_3(rover.observations, base.observations)
    groups = choose_groups(rover.observations, base.observations, epochs, sky, usable, beidou_3)
    wavelength_m = np.array([wavelengths_m(group.system, group.band, channels) for group in groups]).reshape(-1, 100)

    # Each group writes to places of its own, one for each sighting of its satellites. Those left empty are then closed.
    members = {key: _sightings_of(sky, usable, *key) for key in {(group.system, group.prns) for group in groups}}
    bounds = {key: starts(sky.epoch[sighting], epochs.count) for key, sighting in members.items()}
    sizes = np.array([np.diff(bounds[group.system, group.prns]) for group in groups], dtype=np.int64)
    sizes = sizes.reshape(len(groups), epochs.count).T
    firsts = sizes.cumsum().reshape(sizes.shape) - sizes
    rows, filled = Rows.blank(int(sizes.sum())), np.zeros(sizes.sum(), dtype=bool)

    def fill(index: int, group: SignalGroup) -> Counter[tuple[str, str]]:
        key = group.system, group.prns
        place = np.arange(len(members[key])) + (firsts[:, index] - bounds[key][:-1]).repeat(sizes[:, index])
        own, at, lost = _difference_group(rover, base, epochs, sky, members[key], index, group, wavelength_m[index])
        place = place[at]
        for source, target in zip(_columns(own), _columns(rows), strict=True):
            target[place] = source
        filled[place] = True
        return Counter({(group.system, reason): count for reason, count in lost.items()})

    unpaired = sum(side_by_side(*(partial(fill, *each) for each in enumerate(groups))), Counter[tuple[str, str]]())
    rows = rows if filled.all() else rows.packed(filled, rows)
    failures = np.cumsum(rover.observations.power_failure, dtype=int)[epochs.rover]
    failures += np.cumsum(base.observations.power_failure, dtype=int)[epochs.after]
    return Measurements(
        epochs, failures, tuple(groups), wavelength_m, beidou_3, sky.epoch, sky.satellite, rows
    ), unpaired


def _sightings_of(sky: Sky, usable: Mask, system: str, prns: tuple[int, ...]) -> Ints:
    chosen = np.zeros(SATELLITE_LIMIT, dtype=bool)
    chosen[100 * SYSTEMS.index(system) + np.array(prns)] = True
    return np.flatnonzero(usable & chosen[sky.satellite]).astype(np.int32)


def _columns(rows: Rows) -> list[NDArray[Any]]:
    return [column for field in vars(rows).values() for column in np.atleast_2d(field.T)]


def _difference_group(
    rover: RoverSide,
    base: BaseSide,
    epochs: Epochs,
    sky: Sky,
    sighting: Ints,
    index: int,
    group: SignalGroup,
    wavelength_m: Floats,
) -> tuple[Rows, Ints, dict[str, int]]:
    """The rows, the place of each in `sighting`, and by reason how many of the rover's values have none."""
    ours = rover.observations.signals[group.system, group.rover_code]
    theirs = base.observations.signals[group.system, group.base_code]
    epoch, prn = sky.epoch.take(sighting), sky.satellite.take(sighting) - 100 * SYSTEMS.index(group.system)
    row = rows_at(ours, epochs.rover.take(epoch), prn)
    value = take(values_of(ours, group.is_phase), row)
    at = np.flatnonzero(np.isfinite(value))
    if len(at) < len(value):
        sighting, epoch, prn, row, value = (column[at] for column in (sighting, epoch, prn, row, value))
    tuned = np.isfinite(wavelength_m).take(prn)
    unit_m = wavelength_m.take(prn) if group.is_phase else 1.0

    before_m, row_before = base_misfit_m(base, group, base.before.take(sighting), unit_m)
    observed_m, row_after = value * unit_m - before_m, row_before
    lock, slipped = lock_of(theirs) if group.is_phase else None, np.zeros(len(row), dtype=bool)
    if base.after is not base.before:
        after_m, row_after = base_misfit_m(base, group, base.after.take(sighting), unit_m)
        observed_m -= epochs.fraction.take(epoch) * (after_m - before_m)
        if lock:
            failures = np.cumsum(base.observations.power_failure)
            slipped = ~lock.held(row_before, row_after) | hidden_slips(base, sighting, after_m - before_m)
            slipped |= (failures[epochs.before] != failures[epochs.after]).take(epoch)
    observed_m -= antenna_range_m(rover.station, rover.view, epoch, sighting, group.system, group.band)

    rows = replace(
        Rows.blank(len(row)),
        sighting=sighting,
        observed_m=observed_m,
        cn0_dbhz=_strength_dbhz(rover.observations, group, ours, row),
    )
    base_cn0_dbhz = _strength_dbhz(base.observations, group, theirs, row_before)
    rows.group[:], rows.base_cn0_dbhz[:] = index, base_cn0_dbhz
    for end, cn0_dbhz in enumerate((rows.cn0_dbhz, base_cn0_dbhz)):
        rows.weakness_db[:, end] = weakness_db(cn0_dbhz, strong_dbhz(cn0_dbhz))
    if lock:
        own = lock_of(ours)
        rows.losses[:] = own.losses.take(row) + lock.losses.take(row_after)
        rows.gaps[:] = own.gaps.take(row) + lock.gaps.take(row_after)
        rows.half_cycle[:] = own.half_cycle.take(row) | lock.half_cycle.take(row_after)
    paired = tuned & np.isfinite(observed_m)
    kept, lost = paired & ~slipped, {NO_CHANNEL: ~tuned, NOT_AT_BASE: tuned & ~paired, BASE_SLIPPED: paired & slipped}
    return rows.take(kept), at[kept], {reason: int(np.count_nonzero(mask)) for reason, mask in lost.items()}


def _strength_dbhz(observations: Observations, group: SignalGroup, series: SignalSeries, rows: Ints) -> Floats:
    """C/N0 of these rows; from another tracking code on the band where the series has none, as in RINEX 2."""
    if np.isfinite(series.cn0_dbhz).any():
        return take(series.cn0_dbhz, rows).astype(np.float32, copy=False)
    other = band_values(observations, group.system, group.band, "cn0_dbhz", series.epoch[rows], series.prn[rows])
    return other.astype(np.float32)
