"""One receiver's epochs as observed minus computed values. Many are worked out at once, each from itself alone."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gnss_huber.core.arrays import Columns, Floats, Ints, Mask
from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK, Observations
from gnss_huber.core.signals import BAND_HZ, CHANNEL_STEP_HZ, LIGHT_M_S, SATELLITE_LIMIT, SYSTEMS, wavelengths_m
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.by_label import fill_from_neighbours, starts
from gnss_huber.model.motion.doppler import HALF_SPAN_S
from gnss_huber.model.receiver.lookup import any_code_m, rows_of
from gnss_huber.model.receiver.single_point import receiver_clock_s, solve_single_point
from gnss_huber.model.receiver.sky import Sky
from gnss_huber.model.receiver.station import Station, View, antenna_range_m, view_from
from gnss_huber.physics.orbits import Orbits, sight

CODE, PHASE, DOPPLER = range(3)
BAND_STEP = 128  # a tracking code such as "1C" is numbered BAND_STEP · band + ord(attribute)
CODE_LIMIT = 10 * BAND_STEP


@dataclass(frozen=True)
class Signals(Columns):
    """A row for each value of code, phase or Doppler, sorted by satellite, kind and tracking code."""

    satellite: Ints
    kind: Ints
    code: Ints
    misfit_m: Floats  # with the receiver's clock left in; metres a second for Doppler, as if at rest
    wavelength_m: Floats
    cn0_dbhz: Floats
    half_cycle: Mask
    sighting: Ints  # the row of the epoch's view
    rate_m_s: Floats  # of a base's phase misfit, against its other phases; zero until its epochs have shown it
    record: Ints  # of the orbits
    time_ns: Ints  # the tag
    clock_ns: Ints  # that of the epoch whose clock the misfit holds


@dataclass(frozen=True)
class ReceiverEpoch:
    observations: Observations  # that it is from
    station: Station  # likewise, at all the epochs that were worked out with it
    offset_enu_m: Floats  # (3,) from the marker to the antenna
    orbits: Orbits
    time_ns: int  # the tag
    clock_s: float
    marker_m: Floats  # (3,) where the ranges were computed from
    marker_sd_m: float  # on each axis, if that is its code solution; NaN where that failed
    signals: Signals
    view: View
    lost: Ints  # CODE_LIMIT · satellite + code, of the phases flagged since the epoch that was handed on before
    power_failed: bool  # likewise


def code_name(code: int) -> str:
    return f"{code // BAND_STEP}{chr(code % BAND_STEP)}"


def _code_number(name: str) -> int:
    return BAND_STEP * int(name[0]) + ord(name[1]) % BAND_STEP


def model_epochs(
    observations: Observations,
    epochs: Ints,
    station: Station,
    orbits: Orbits,
    wanted: Mask,
    marker_m: Floats,
    *,
    moves: bool,
    first: int = 0,
) -> list[ReceiverEpoch]:
    """These rising `epochs`, with the flags of those in between from `first` on. `wanted` is by satellite.

    A receiver that `moves` is modelled at its own code solution. Where that fails, the last one serves, and
    `marker_m` before the first. One at rest may have a marker for each epoch.
    """
    sky, drift_m_s, values = _values(observations, epochs, orbits, wanted)
    markers_m = np.broadcast_to(marker_m, (len(epochs), 3)).copy()
    sd_m = np.zeros(len(epochs))
    if moves:
        solution = solve_single_point(observations, epochs, sky, marker_m)
        markers_m = fill_from_neighbours(np.vstack([marker_m, solution.position_m]))[1:]
        code_m, sd_m = solution.code_m, solution.sd_m
    else:
        code_m, _ = any_code_m(observations, epochs[sky.epoch], sky.satellite)
    clock_s = receiver_clock_s(sky, np.zeros(len(epochs)), code_m, markers_m)
    view = view_from(station, markers_m, sky, -clock_s)
    range_m = view.range_m[values.sighting] + _antenna_m(station, view, sky, values)
    rate_m_s = _range_rates_m_s(sky, clock_s, markers_m) - drift_m_s if moves else np.nan * view.range_m
    values = replace(
        values, misfit_m=values.misfit_m - np.where(values.kind == DOPPLER, rate_m_s[values.sighting], range_m)
    )
    timed = np.bincount(sky.epoch[np.isfinite(code_m)], minlength=len(epochs)) > 0  # only code tells the clock
    values = values.take(np.isfinite(values.misfit_m) & timed[sky.epoch[values.sighting]])

    sightings, rows = starts(sky.epoch, len(epochs)), starts(sky.epoch[values.sighting], len(epochs))
    values = replace(values, sighting=values.sighting - sightings[sky.epoch[values.sighting]])
    lost_at, lost = _losses_of_lock(observations, first, int(epochs[-1]) + 1)
    return [
        ReceiverEpoch(
            observations,
            station,
            station.offset_enu_m[k],
            orbits,
            int(station.time_ns[k]),
            float(clock_s[k]),
            markers_m[k],
            float(sd_m[k]),
            values.take(slice(rows[k], rows[k + 1])),
            View(*(column[sightings[k] : sightings[k + 1]] for column in vars(view).values())),
            lost[(before < lost_at) & (lost_at <= epoch)],
            bool(observations.power_failure[before + 1 : epoch + 1].any()),
        )
        for k, (before, epoch) in enumerate(pairwise([first - 1, *epochs.tolist()]))
    ]


def _values(observations: Observations, epochs: Ints, orbits: Orbits, wanted: Mask) -> tuple[Sky, Floats, Signals]:
    """The sightings that have an orbit, the drift of their clocks, and their values in the place of the misfits."""
    parts = [np.zeros((8, 0))]
    for (system, name), series in observations.signals.items():
        position, rows = rows_of(series, epochs)
        own, wavelength_m = series.take(rows), np.full(len(rows), LIGHT_M_S / BAND_HZ[system][name[0]])
        if (system, name[0]) in CHANNEL_STEP_HZ:
            wavelength_m = wavelengths_m(system, name[0], observations.glonass_channels)[own.prn]
        cell = position * SATELLITE_LIMIT + 100 * SYSTEMS.index(system) + own.prn
        by_kind = own.code_m, own.phase_cycles * wavelength_m, -own.doppler_hz * wavelength_m
        code = np.full(len(rows), _code_number(name))
        parts.append(np.array([cell, code, wavelength_m, own.cn0_dbhz, own.lli & LLI_HALF_CYCLE, *by_kind]))
    table = np.hstack(parts)
    cells, sighting = np.unique(table[0].astype(np.int64), return_inverse=True)
    epoch, satellite = (each.astype(np.int32) for each in np.divmod(cells, SATELLITE_LIMIT))
    time_ns = observations.time_ns[epochs][epoch]
    record = orbits.select(satellite, time_ns)
    used = wanted[satellite] & (record >= 0)

    kind, row = np.nonzero(np.isfinite(table[-3:]) & used[sighting] & np.isfinite(table[2]))
    order = np.lexsort((table[1, row], kind, sighting[row]))
    kind, row = kind[order], row[order]
    (_, code, wavelength_m, cn0_dbhz, half_cycle), at = table[:5, row], sighting[row]
    values = Signals(
        satellite=satellite[at],
        kind=kind,
        code=code.astype(np.int64),
        misfit_m=table[-3:][kind, row],
        wavelength_m=wavelength_m,
        cn0_dbhz=cn0_dbhz,
        half_cycle=half_cycle > 0,
        sighting=(np.cumsum(used) - 1)[at],
        rate_m_s=np.zeros(len(at)),
        record=record[at],
        time_ns=time_ns[at],
        clock_ns=time_ns[at],
    )
    count, record, time_ns = np.count_nonzero(used), record[used], time_ns[used]
    now_and_later = orbits.states(np.tile(record, 2), np.append(time_ns, time_ns + SECOND_NS))
    now, later = now_and_later[:count], now_and_later[count:]
    return Sky(epoch[used], satellite[used], record, now), LIGHT_M_S * (later.clock_s - now.clock_s), values


def _antenna_m(station: Station, view: View, sky: Sky, values: Signals) -> Floats:
    range_m = np.zeros(len(values.kind))
    if any(station.antennas):
        system_band = 10 * (values.satellite // 100) + values.code // BAND_STEP
        for each in np.unique(system_band).tolist():
            at, system, band = values.sighting[system_band == each], SYSTEMS[each // 10], str(each % 10)
            range_m[system_band == each] = antenna_range_m(station, view, sky.epoch[at], at, system, band)
    return range_m


def _range_rates_m_s(sky: Sky, clock_s: Floats, marker_m: Floats) -> Floats:
    """(S,) for a receiver at rest."""
    states = sky.states[:]
    before_m, after_m = (sight(states, s - clock_s, marker_m, sky.epoch)[0] for s in (-HALF_SPAN_S, HALF_SPAN_S))
    return (after_m - before_m) / (2 * HALF_SPAN_S)


def _losses_of_lock(observations: Observations, first: int, end: int) -> tuple[Ints, Ints]:
    """The epoch of each flag in this span, and its phase as `ReceiverEpoch.lost` numbers them."""
    parts = [np.zeros((2, 0), np.int64)]
    for (system, name), series in observations.signals.items():
        start, stop = series.epoch.searchsorted(np.array([first, end], series.epoch.dtype))
        rows = start + np.flatnonzero(series.lli[start:stop] & LLI_LOST_LOCK)
        satellite = series.prn[rows].astype(np.int64) + 100 * SYSTEMS.index(system)
        parts.append(np.array([series.epoch[rows], CODE_LIMIT * satellite + _code_number(name)]))
    epoch, phase = np.hstack(parts)
    return epoch, phase


def record_change_m(epoch: ReceiverEpoch, record: Ints, orbits: Orbits, other: Ints) -> Floats:
    """What these rows' misfits gain under `other` records of other `orbits`, in the place of their own."""
    ranges_m = []
    for states in epoch.orbits.states(record, epoch.time_ns), orbits.states(other, epoch.time_ns):
        ranges_m.append(sight(states, -epoch.clock_s, epoch.marker_m)[0] - LIGHT_M_S * states.clock_s)
    return ranges_m[0] - ranges_m[1]
