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
from gnss_huber.model.differencing.base_holes import with_holes_filled
from gnss_huber.model.differencing.base_side import BaseSide, base_markers_m, base_side
from gnss_huber.model.differencing.base_track import BaseTrack, moving_track
from gnss_huber.model.differencing.epochs import NO_BASE, Epochs
from gnss_huber.model.differencing.exclusions import Exclusion, ExclusionCounts, count_exclusions, count_rows, unchosen
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.differencing.single_differences import form_single_differences
from gnss_huber.model.receiver.single_point import solve_single_point
from gnss_huber.model.receiver.sky import Sky, sky_of
from gnss_huber.model.receiver.station import Station, station_at
from gnss_huber.model.receiver.undifferenced import Undifferenced, modelled_at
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
    base_track: BaseTrack
    time_ns: Ints  # (K,) GPS time, which is the rover's tag less its clock error, to a microsecond
    rover_exclusions: ExclusionCounts
    base_exclusions: ExclusionCounts
    base_filled: int  # code and phase values that stand in for those that the base's epochs lack
    precise_share: float  # of the sightings, with precise orbits
    orbit_age_s: float  # the median


@dataclass(frozen=True)
class Paired:
    measurements: Measurements
    receivers: Receivers
    rover: Undifferenced  # at its own code solution


def pair_receivers(
    rover: Observations,
    base: Observations,
    orbits: Orbits,
    epochs: Epochs,
    base_m: Floats,
    antennas: Calibrations | None,
    settings: Settings,
) -> Paired:
    unwanted, wanted = _unwanted(settings), wanted_satellites(settings)
    sky, without_orbit = sky_of(rover, epochs.rover, orbits, wanted)
    station = station_at(rover, epochs.rover, settings.rover_height_m, antennas)

    def by_own_code(observations: Observations, at: Ints, sky: Sky, station: Station) -> tuple[Undifferenced, Floats]:
        """Also the standard deviations of its positions."""
        solution = solve_single_point(observations, at, sky, base_m)
        known = solution.solved.any()
        marker_m = fill_from_neighbours(solution.position_m) if known else np.tile(base_m, (epochs.count, 1))
        return modelled_at(solution, marker_m, station, orbits, settings.elevation_mask_deg), solution.sd_m

    def base_at_rest() -> BaseSide:
        filled = with_holes_filled(base, np.union1d(epochs.before, epochs.after), base_m, orbits)
        return base_side(filled, base_markers_m(base, base_m), settings.base_height_m, antennas, epochs, sky, orbits)

    rover_alone = partial(by_own_code, rover, epochs.rover, sky, station)
    if settings.moving_base:
        base_sky, _ = sky_of(base, epochs.before, orbits, wanted)
        base_station = station_at(base, epochs.before, settings.base_height_m, antennas)
        base_alone = partial(by_own_code, base, epochs.before, base_sky, base_station)
        (own, _), (moving, sd_m) = side_by_side(rover_alone, base_alone)
        markers_m = np.tile(base_m, (len(base.time_ns), 1))
        markers_m[epochs.before] = moving.marker_m
        at_base = base_side(base, markers_m, settings.base_height_m, antennas, epochs, sky, orbits)
        track = moving_track(moving, sd_m, own)
    else:
        ends: list[Any] = side_by_side(rover_alone, base_at_rest)
        (own, _), at_base = ends
        track = BaseTrack(np.broadcast_to(base_m, (epochs.count, 3)))
    usable = own.visible & epochs.served[sky.epoch]
    usable &= (at_base.view.elevation_rad >= np.radians(min(BASE_HORIZON_DEG, settings.elevation_mask_deg)))[
        at_base.before
    ]
    measurements, unpaired = form_single_differences(own, station, at_base, epochs, usable)

    by_choice: list[Exclusion] = [(reason, slice(None), np.flatnonzero(mask)) for reason, mask in unwanted.items()]
    exclusions = by_choice + [(reason, left_out, slice(None)) for reason, left_out in epochs.left_out.items()]
    exclusions.append((NO_BASE, epochs.rover[~epochs.served], slice(None)))
    for why, text in REASONS.items():
        lacking = without_orbit.record == why
        exclusions.append((text, epochs.rover[without_orbit.epoch[lacking]], without_orbit.satellite[lacking]))
    exclusions.append((BELOW_MASK, epochs.rover[sky.epoch[~usable]], sky.satellite[~usable]))
    excluded, left = count_exclusions(rover, exclusions)
    chosen: Counter[tuple[str, str]] = unpaired + count_rows(measurements, slice(None), "")
    excluded = excluded.less(unpaired + unchosen(left, measurements.groups, chosen))
    base_exclusions, _ = count_exclusions(base, [*by_choice, (NOT_NEEDED, _unneeded(base, epochs), slice(None))])
    receivers = Receivers(
        rover=station,
        base=at_base.station,
        base_track=track,
        time_ns=epochs.time_ns - np.round(own.clock_s * 1e6).astype(np.int64) * 1000,
        rover_exclusions=excluded,
        base_exclusions=base_exclusions,
        base_filled=sum(
            series.value_count - base.signals[key].value_count
            for key, series in at_base.observations.signals.items()
            if series is not base.signals[key]
        ),
        precise_share=float(orbits.is_precise(sky.record).sum() / max(1, len(sky.record))),
        orbit_age_s=_median_age_s(sky, orbits, epochs.time_ns),
    )
    return Paired(measurements, receivers, own)


def _median_age_s(sky: Sky, orbits: Orbits, time_ns: Ints) -> float:
    ages_s = in_parts(lambda rows: orbits.age_s(sky.record[rows], time_ns[sky.epoch[rows]]), len(sky.record), PART)
    return median(np.concatenate(ages_s)) if ages_s else 0.0


def wanted_satellites(settings: Settings) -> Mask:
    """By satellite: of a chosen system, and not excluded."""
    return ~np.any(list(_unwanted(settings).values()), axis=0)


def _unwanted(settings: Settings) -> dict[str, Mask]:
    number = np.arange(SATELLITE_LIMIT)
    return {
        NOT_CHOSEN: ~np.isin(number // 100, [SYSTEMS.index(system) for system in settings.systems]),
        EXCLUDED: np.isin(number, [satellite_number(name) for name in settings.exclude]),
    }


def _unneeded(base: Observations, epochs: Epochs) -> Ints:
    return np.flatnonzero(np.bincount(np.r_[epochs.before, epochs.after], minlength=len(base.time_ns)) == 0)
