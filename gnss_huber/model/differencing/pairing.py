"""From two receivers' observations to paired measurements, with counts of what was left out."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gnss_huber._runtime.cores import in_parts, side_by_side
from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS, satellite_number
from gnss_huber.model.by_label import PART, fill_from_neighbours, median
from gnss_huber.model.differencing.base_side import base_side
from gnss_huber.model.differencing.epochs import NO_BASE, Epochs
from gnss_huber.model.differencing.exclusions import Exclusion, ExclusionCounts, count_exclusions, count_rows, unchosen
from gnss_huber.model.differencing.lookup import any_code_m
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.differencing.single_differences import RoverSide, form_single_differences
from gnss_huber.model.differencing.single_point import code_positions_m, receiver_clock_s
from gnss_huber.model.differencing.sky import Sky, locate, sightings
from gnss_huber.model.differencing.station import Station, View, station_at, view_from
from gnss_huber.physics.orbits import REASONS, Orbits
from gnss_huber.settings import Settings

NOT_CHOSEN = "system not chosen"
EXCLUDED = "satellite excluded"
BELOW_MASK = "below the elevation mask"
NOT_NEEDED = "base epoch that no rover epoch needs"
BASE_HORIZON_DEG = 3.0  # on a long line the base sees a satellite lower than the rover; mapping functions end here


@dataclass(frozen=True)
class Receivers:
    """What a result needs to say about its inputs."""

    rover: Station
    base: Station
    time_ns: Ints  # (K,) GPS time, which is the rover's tag less its clock error, to a microsecond
    rover_exclusions: ExclusionCounts
    base_exclusions: ExclusionCounts
    precise_share: float  # of the sightings, with precise orbits
    orbit_age_s: float  # the median


@dataclass(frozen=True)
class Paired:
    measurements: Measurements
    receivers: Receivers
    sky: Sky
    clock_s: Floats  # (K,) of the rover
    marker_m: Floats  # (K, 3) the rover's own code solution
    view: View  # from there
    visible: Mask  # (S,) above the elevation mask
    channels: dict[int, int]  # of GLONASS, by PRN


def pair_receivers(
    rover: Observations,
    base: Observations,
    orbits: Orbits,
    epochs: Epochs,
    base_m: Floats,
    antennas: Calibrations | None,
    settings: Settings,
) -> Paired:
    unwanted = _unwanted(settings)
    sky, without_orbit = _sky(rover, orbits, epochs, ~np.any(list(unwanted.values()), axis=0))
    station = station_at(rover, epochs.rover, settings.rover_height_m, antennas)
    ends: list[Any] = side_by_side(
        partial(_rover_alone, rover, station, epochs, sky, base_m),
        partial(base_side, base, base_m, settings.base_height_m, antennas, epochs, sky, orbits),
    )
    (marker_m, clock_s, view), at_base = ends
    usable = view.elevation_rad >= np.radians(settings.elevation_mask_deg)
    visible, usable = usable, usable & epochs.served[sky.epoch]
    usable &= (at_base.view.elevation_rad >= np.radians(min(BASE_HORIZON_DEG, settings.elevation_mask_deg)))[
        at_base.before
    ]
    channels = base.glonass_channels | rover.glonass_channels | orbits.glonass_channels
    measurements, unpaired = form_single_differences(
        RoverSide(rover, station, view), at_base, epochs, sky, usable, channels
    )

    by_choice: list[Exclusion] = [(reason, slice(None), np.flatnonzero(mask)) for reason, mask in unwanted.items()]
    exclusions = by_choice + [(reason, left_out, slice(None)) for reason, left_out in epochs.left_out.items()]
    exclusions.append((NO_BASE, epochs.rover[~epochs.served], slice(None)))
    exclusions += without_orbit
    exclusions.append((BELOW_MASK, epochs.rover[sky.epoch[~usable]], sky.satellite[~usable]))
    excluded, left = count_exclusions(rover, exclusions)
    chosen: Counter[tuple[str, str]] = unpaired + count_rows(measurements, slice(None), "")
    excluded = excluded.less(unpaired + unchosen(left, measurements.groups, chosen))
    base_exclusions, _ = count_exclusions(base, [*by_choice, (NOT_NEEDED, _unneeded(base, epochs), slice(None))])
    receivers = Receivers(
        rover=station,
        base=at_base.station,
        time_ns=epochs.time_ns - np.round(clock_s * 1e6).astype(np.int64) * 1000,
        rover_exclusions=excluded,
        base_exclusions=base_exclusions,
        precise_share=float(orbits.is_precise(sky.record).sum() / max(1, len(sky.record))),
        orbit_age_s=_median_age_s(sky, orbits, epochs.time_ns),
    )
    return Paired(measurements, receivers, sky, clock_s, marker_m, view, visible, channels)


def _sky(rover: Observations, orbits: Orbits, epochs: Epochs, wanted: Mask) -> tuple[Sky, list[Exclusion]]:
    """Also the sightings that have no orbit."""
    epoch, satellite = sightings(rover, epochs.rover, wanted)
    parts = in_parts(lambda rows: orbits.select(satellite[rows], epochs.time_ns[epoch[rows]]), len(epoch), 4 * PART)
    record = np.concatenate([np.zeros(0, dtype=np.int32), *parts])
    lacking: list[Exclusion] = [
        (text, epochs.rover[epoch[record == why]], satellite[record == why]) for why, text in REASONS.items()
    ]
    return locate(epoch, satellite, record, epochs.time_ns, orbits), lacking


def _rover_alone(
    rover: Observations, station: Station, epochs: Epochs, sky: Sky, base_m: Floats
) -> tuple[Floats, Floats, View]:
    """Its own code solution, its clock, and the view from there."""
    code_m = any_code_m(rover, epochs.rover.astype(np.int32)[sky.epoch], sky.satellite)
    marker_m = code_positions_m(sky, code_m, epochs.count, base_m)
    marker_m = fill_from_neighbours(marker_m) if np.isfinite(marker_m).any() else np.tile(base_m, (epochs.count, 1))
    clock_s = receiver_clock_s(sky, np.zeros(epochs.count), code_m, marker_m)
    return marker_m, clock_s, view_from(station, marker_m, sky, -clock_s)


def _median_age_s(sky: Sky, orbits: Orbits, time_ns: Ints) -> float:
    ages_s = in_parts(lambda rows: orbits.age_s(sky.record[rows], time_ns[sky.epoch[rows]]), len(sky.record), PART)
    return median(np.concatenate(ages_s)) if ages_s else 0.0


def _unwanted(settings: Settings) -> dict[str, Mask]:
    number = np.arange(SATELLITE_LIMIT)
    return {
        NOT_CHOSEN: ~np.isin(number // 100, [SYSTEMS.index(system) for system in settings.systems]),
        EXCLUDED: np.isin(number, [satellite_number(name) for name in settings.exclude]),
    }


def _unneeded(base: Observations, epochs: Epochs) -> Ints:
    return np.flatnonzero(np.bincount(np.r_[epochs.before, epochs.after], minlength=len(base.time_ns)) == 0)
