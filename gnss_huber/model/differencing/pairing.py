"""From two receivers' observations to paired measurements, with counts of what was left out."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS, satellite_number
from gnss_huber.model.by_label import fill_from_neighbours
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

    def view_from(self, marker_m: Floats) -> View:
        sky = self.sky
        return view_from(self.receivers.rover, marker_m, sky.epoch, sky.states, -self.clock_s[sky.epoch])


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
    epoch, satellite = sightings(rover, epochs.rover, ~np.any(list(unwanted.values()), axis=0))
    record = orbits.select(satellite, epochs.time_ns[epoch])
    sky = locate(epoch, satellite, record, epochs.time_ns, orbits)

    code_m = any_code_m(rover, epochs.rover[sky.epoch], sky.satellite)
    marker_m = code_positions_m(sky, code_m, epochs.count, base_m)
    marker_m = fill_from_neighbours(marker_m) if np.isfinite(marker_m).any() else np.tile(base_m, (epochs.count, 1))
    clock_s = receiver_clock_s(sky.epoch, sky.states, np.zeros(len(code_m)), code_m, marker_m)
    station = station_at(rover, epochs.rover, settings.rover_height_m, antennas)
    view = view_from(station, marker_m, sky.epoch, sky.states, -clock_s[sky.epoch])

    at_base = base_side(base, base_m, settings.base_height_m, antennas, epochs, sky, orbits)
    usable = view.elevation_rad >= np.radians(settings.elevation_mask_deg)
    visible, usable = usable, usable & epochs.served[sky.epoch]
    usable &= at_base.view.elevation_rad[at_base.before] >= np.radians(
        min(BASE_HORIZON_DEG, settings.elevation_mask_deg)
    )
    channels = base.glonass_channels | rover.glonass_channels | orbits.glonass_channels
    measurements, unpaired = form_single_differences(
        RoverSide(rover, station, view), at_base, epochs, sky, usable, channels
    )

    by_choice: list[Exclusion] = [(reason, slice(None), np.flatnonzero(mask)) for reason, mask in unwanted.items()]
    exclusions = by_choice + [(reason, left_out, slice(None)) for reason, left_out in epochs.left_out.items()]
    exclusions.append((NO_BASE, epochs.rover[~epochs.served], slice(None)))
    exclusions += [
        (text, epochs.rover[epoch[record == why]], satellite[record == why]) for why, text in REASONS.items()
    ]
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
        orbit_age_s=float(np.median(orbits.age_s(sky.record, epochs.time_ns[sky.epoch]))) if len(sky.record) else 0.0,
    )
    return Paired(measurements, receivers, sky, clock_s, marker_m, view, visible, channels)


def _unwanted(settings: Settings) -> dict[str, Mask]:
    number = np.arange(SATELLITE_LIMIT)
    return {
        NOT_CHOSEN: ~np.isin(number // 100, [SYSTEMS.index(system) for system in settings.systems]),
        EXCLUDED: np.isin(number, [satellite_number(name) for name in settings.exclude]),
    }


def _unneeded(base: Observations, epochs: Epochs) -> Ints:
    return np.setdiff1d(np.arange(len(base.time_ns)), np.union1d(epochs.before, epochs.after))
