"""Single differences, rover minus base, for every signal that both receivers track."""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

from gnss_huber._runtime.cores import side_by_side
from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import Observations, SignalSeries
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS, wavelengths_m
from gnss_huber.model.by_label import starts
from gnss_huber.model.differencing.base_side import BaseSide, base_misfit_m, hidden_slips
from gnss_huber.model.differencing.epochs import Epochs
from gnss_huber.model.differencing.measurements import Measurements, Rows
from gnss_huber.model.differencing.signal_groups import SignalGroup, choose_groups, is_beidou_3, values_of
from gnss_huber.model.receiver.lookup import band_values, rows_at, take
from gnss_huber.model.receiver.sky import Sky
from gnss_huber.model.receiver.station import Station, antenna_range_m
from gnss_huber.model.receiver.tracking import lock_of, strong_dbhz, weakness_db
from gnss_huber.model.receiver.undifferenced import Undifferenced

NO_CHANNEL = "GLONASS channel unknown"
NOT_AT_BASE = "the base lacks this satellite or signal at this time"
BASE_SLIPPED = "the base's phase broke between the epochs that it is interpolated from"


class _Found(NamedTuple):
    """The sightings at which the rover has a value of one group."""

    place: Ints  # among all rows
    sighting: Ints
    epoch: Ints
    prn: Ints
    row: Ints  # of the rover's series


def form_single_differences(
    rover: Undifferenced, station: Station, base: BaseSide, epochs: Epochs, usable: Mask
) -> tuple[Measurements, Counter[tuple[str, str]]]:
    """The measurements of the `usable` sightings, and by system and reason the rover's values left unpaired."""
    sky, channels = rover.sky, rover.observations.glonass_channels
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
        found = _find(rover.observations, epochs, sky, members[key], firsts[:, index] - bounds[key][:-1], group)
        rows.sighting[found.place], rows.group[found.place] = found.sighting, index
        lost = _difference_group(rover, station, base, epochs, found, group, wavelength_m[index], rows)
        filled[found.place] = ~np.any(list(lost.values()), axis=0)
        return Counter({(group.system, reason): int(np.count_nonzero(mask)) for reason, mask in lost.items()})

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


def _find(rover: Observations, epochs: Epochs, sky: Sky, sighting: Ints, offset: Ints, group: SignalGroup) -> _Found:
    """A sighting's place is its position in `sighting` plus its epoch's `offset`."""
    series = rover.signals[group.system, group.rover_code]
    epoch, prn = sky.epoch.take(sighting), sky.satellite.take(sighting) - 100 * SYSTEMS.index(group.system)
    row = rows_at(series, epochs.rover.take(epoch), prn)
    at = np.flatnonzero(np.isfinite(take(values_of(series, group.is_phase), row)))
    if len(at) < len(row):
        sighting, epoch, prn, row = (column[at] for column in (sighting, epoch, prn, row))
    return _Found(at + offset.take(epoch), sighting, epoch, prn, row)


def _difference_group(
    rover: Undifferenced,
    station: Station,
    base: BaseSide,
    epochs: Epochs,
    found: _Found,
    group: SignalGroup,
    wavelength_m: Floats,
    rows: Rows,
) -> dict[str, Mask]:
    """Fill in the group's `rows`, and say by reason which of them are not to be used."""
    ours = rover.observations.signals[group.system, group.rover_code]
    theirs = base.observations.signals[group.system, group.base_code]
    place, sighting, epoch, prn, row = found
    unit_m = wavelength_m.take(prn) if group.is_phase else 1.0
    base_m, row_before = base_misfit_m(base, group, base.before.take(sighting), unit_m)
    row_after, slipped = row_before, np.zeros(len(row), dtype=bool)
    lock = lock_of(theirs) if group.is_phase else None
    if base.after is not base.before:
        change_m, row_after = base_misfit_m(base, group, base.after.take(sighting), unit_m)
        change_m -= base_m
        base_m += epochs.fraction.take(epoch) * change_m
        if lock:
            failures = np.cumsum(base.observations.power_failure)
            slipped = ~lock.held(row_before, row_after) | hidden_slips(base, sighting, change_m)
            slipped |= (failures[epochs.before] != failures[epochs.after]).take(epoch)
    base_m += antenna_range_m(station, rover.view, epoch, sighting, group.system, group.band)
    rows.observed_m[place] = values_of(ours, group.is_phase).take(row) * unit_m - base_m

    rows.cn0_dbhz[place] = cn0_dbhz = _strength_dbhz(rover.observations, group, ours, row)
    rows.base_cn0_dbhz[place] = base_cn0_dbhz = _strength_dbhz(base.observations, group, theirs, row_before)
    for column, own_dbhz in zip(rows.weakness_db.T, (cn0_dbhz, base_cn0_dbhz), strict=True):
        column[place] = weakness_db(own_dbhz, strong_dbhz(own_dbhz))
    if lock:
        at_rover = lock_of(ours)
        rows.losses[place] = at_rover.losses.take(row) + lock.losses.take(row_after)
        rows.gaps[place] = at_rover.gaps.take(row) + lock.gaps.take(row_after)
        rows.half_cycle[place] = at_rover.half_cycle.take(row) | lock.half_cycle.take(row_after)
    tuned, at_base = np.isfinite(wavelength_m).take(prn), np.isfinite(base_m)
    return {NO_CHANNEL: ~tuned, NOT_AT_BASE: tuned & ~at_base, BASE_SLIPPED: tuned & at_base & slipped}


def _strength_dbhz(observations: Observations, group: SignalGroup, series: SignalSeries, rows: Ints) -> Floats:
    """C/N0 of these rows; from another tracking code on the band where the series has none, as in RINEX 2."""
    if np.isfinite(series.cn0_dbhz).any():
        return take(series.cn0_dbhz, rows).astype(np.float32, copy=False)
    other = band_values(observations, group.system, group.band, "cn0_dbhz", series.epoch[rows], series.prn[rows])
    return other.astype(np.float32)
