"""Single differences, rover minus base, for every signal that both receivers track."""

from collections import Counter
from dataclasses import dataclass, fields

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK, Observations, SignalSeries
from gnss_huber.core.signals import SYSTEMS, wavelengths_m
from gnss_huber.model.differencing.base_side import BaseSide, base_misfit_m, hidden_slips
from gnss_huber.model.differencing.epochs import Epochs
from gnss_huber.model.differencing.lookup import band_values, rows_at, take
from gnss_huber.model.differencing.measurements import Measurements, Rows
from gnss_huber.model.differencing.signal_groups import SignalGroup, choose_groups, is_beidou_3, values_of
from gnss_huber.model.differencing.sky import Sky
from gnss_huber.model.differencing.station import Station, View, antenna_range_m

STRONG_PERCENTILE = 90  # levels differ by 15 dB between installations, so C/N0 counts only relative to this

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
    wavelength_m = np.full((len(groups), 100), np.nan)
    by_satellite = np.flatnonzero(usable)[np.argsort(sky.satellite[usable], kind="stable")].astype(np.int32)
    parts, unpaired = [], Counter[tuple[str, str]]()
    for index, group in enumerate(groups):
        wavelength_m[index] = wavelengths_m(group.system, group.band, channels)
        members = 100 * SYSTEMS.index(group.system) + np.array(group.prns)
        sighting = by_satellite[np.isin(sky.satellite[by_satellite], members)]
        rows, lost = _difference_group(rover, base, epochs, sky, sighting, index, group, wavelength_m[index])
        parts.append(rows)
        unpaired.update({(group.system, reason): count for reason, count in lost.items()})
    parts = parts or [_no_rows()]
    order = np.argsort(np.concatenate([sky.epoch[part.sighting] for part in parts]), kind="stable")
    rows = Rows(*(np.concatenate([getattr(part, field.name) for part in parts])[order] for field in fields(Rows)))
    failures = np.cumsum(rover.observations.power_failure, dtype=int)[epochs.rover]
    failures += np.cumsum(base.observations.power_failure, dtype=int)[epochs.after]
    return Measurements(
        epochs, failures, tuple(groups), wavelength_m, beidou_3, sky.epoch, sky.satellite, rows
    ), unpaired


def _difference_group(
    rover: RoverSide,
    base: BaseSide,
    epochs: Epochs,
    sky: Sky,
    sighting: Ints,
    index: int,
    group: SignalGroup,
    wavelength_m: Floats,
) -> tuple[Rows, dict[str, int]]:
    ours = rover.observations.signals[group.system, group.rover_code]
    theirs = base.observations.signals[group.system, group.base_code]
    row = rows_at(ours, epochs.rover[sky.epoch[sighting]], sky.satellite[sighting] % 100)
    value = take(values_of(ours, group.is_phase), row)
    sighting, row, value = (column[np.isfinite(value)] for column in (sighting, row, value))
    epoch, prn = sky.epoch[sighting], sky.satellite[sighting] % 100
    unit_m = wavelength_m[prn] if group.is_phase else np.ones(len(prn))

    before_m, row_before = base_misfit_m(base, group, base.before[sighting], unit_m)
    after_m, row_after = before_m, row_before
    if base.after is not base.before:
        after_m, row_after = base_misfit_m(base, group, base.after[sighting], unit_m)
    observed_m = value * unit_m - before_m - epochs.fraction[epoch] * (after_m - before_m)
    observed_m -= antenna_range_m(rover.station, rover.view, epoch, sighting, group.system, group.band)

    state: Ints = np.zeros((len(row), 3), dtype=np.uint16)
    slipped = np.zeros(len(row), dtype=bool)
    if group.is_phase:
        at_base, failures = lock_state(theirs), np.cumsum(base.observations.power_failure)
        state = lock_state(ours)[row] + at_base[row_after]
        slipped = (at_base[row_before] != at_base[row_after]).any(axis=1)
        slipped |= (failures[epochs.before] != failures[epochs.after])[epoch]
        slipped |= hidden_slips(base, sighting, after_m - before_m)

    cn0_dbhz = _strength_dbhz(rover.observations, group, ours, row)
    base_cn0_dbhz = _strength_dbhz(base.observations, group, theirs, row_before)
    tuned = np.isfinite(wavelength_m[prn])
    paired = tuned & np.isfinite(observed_m)
    rows = Rows(
        sighting=sighting,
        group=np.full(len(row), index, dtype=np.uint8),
        observed_m=observed_m,
        cn0_dbhz=cn0_dbhz,
        base_cn0_dbhz=base_cn0_dbhz.astype(np.float16),
        weakness_db=np.column_stack([weakness_db(cn0_dbhz), weakness_db(base_cn0_dbhz)]),
        losses=state[:, 0],
        gaps=state[:, 1],
        half_cycle=state[:, 2] > 0,
    )
    lost = {NO_CHANNEL: ~tuned, NOT_AT_BASE: tuned & ~paired, BASE_SLIPPED: paired & slipped}
    return rows.take(paired & ~slipped), {reason: int(mask.sum()) for reason, mask in lost.items()}


def lock_state(series: SignalSeries) -> Ints:
    """(n, 3) running counts of losses of lock and of gaps, and the half-cycle flag.

    Counts survive thinning and interpolation where flags would not: any two rows tell what happened between them.
    """
    rows = np.flatnonzero(np.isfinite(series.phase_cycles))
    rows = rows[np.argsort(series.prn[rows], kind="stable")]
    state = np.zeros((len(series.epoch), 3), dtype=np.uint16)
    state[rows, 0] = np.cumsum(series.lli[rows] & LLI_LOST_LOCK > 0)
    state[rows, 1] = np.cumsum(np.diff(series.epoch[rows], prepend=0) > 1)
    state[rows, 2] = series.lli[rows] & LLI_HALF_CYCLE > 0
    return state


def _strength_dbhz(observations: Observations, group: SignalGroup, series: SignalSeries, rows: Ints) -> Floats:
    """C/N0 of these rows; from another tracking code on the band where the series has none, as in RINEX 2."""
    if np.isfinite(series.cn0_dbhz).any():
        return take(series.cn0_dbhz, rows).astype(np.float32)
    other = band_values(observations, group.system, group.band, "cn0_dbhz", series.epoch[rows], series.prn[rows])
    return other.astype(np.float32)


def weakness_db(cn0_dbhz: Floats) -> Floats:
    known = cn0_dbhz[np.isfinite(cn0_dbhz)]
    strong_dbhz = np.percentile(known, STRONG_PERCENTILE) if len(known) else np.nan
    return np.nan_to_num(strong_dbhz - cn0_dbhz).clip(0, 60).astype(np.float16)


def _no_rows() -> Rows:
    index, real, mask = np.zeros(0, dtype=np.int32), np.zeros(0), np.zeros(0, dtype=bool)
    return Rows(index, index, real, real, real, np.zeros((0, 2)), index, index, mask)
