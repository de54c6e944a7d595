"""What a receiver should have measured: geometry, tides, troposphere and antenna."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.antennas import Antenna, Calibrations
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.frames import enu_axes, geodetic
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.physics.antennas import range_correction_m
from gnss_huber.physics.orbits import States, sight
from gnss_huber.physics.tides import solid_tide_m
from gnss_huber.physics.troposphere import mapping, zenith_delays_m

CHUNK = 200_000  # sightings at a time, which bounds the temporary arrays
HEIGHT_STEP_M = 10.0  # for the slope of the troposphere with height


@dataclass(frozen=True)
class Station:
    """A receiver and its antenna at K chosen epochs."""

    time_ns: Ints  # (K,)
    offset_enu_m: Floats  # (K, 3) from the marker to the antenna reference point
    setup: Ints  # (K,) index into Observations.setups and `antennas`
    antennas: tuple[Antenna | None, ...]


@dataclass(frozen=True)
class View:
    """A row per sighting."""

    range_m: Floats  # (S,) without the receiver's clock, the ionosphere and the antenna's pattern
    slope: Floats  # (S, 3) of range_m with the marker's x, y and z
    elevation_rad: Floats  # (S,) float32
    azimuth_rad: Floats  # (S,) float32
    wet_mapping: Floats  # (S,) float32


def station_at(
    observations: Observations, epochs: Ints, height_m: float | None, antennas: Calibrations | None
) -> Station:
    """`height_m` replaces the file's antenna height. East and north offsets stay."""
    setups = observations.setups
    setup = np.searchsorted([each.first_epoch for each in setups], epochs, side="right") - 1
    offset_enu_m = np.array([each.offset_enu_m for each in setups], dtype=float)[setup]
    if height_m is not None:
        offset_enu_m[:, 2] = height_m
    found = {key: antennas.find(*key) if antennas else None for key in {each.mounting for each in setups}}
    return Station(observations.time_ns[epochs], offset_enu_m, setup, tuple(found[each.mounting] for each in setups))


def view_from(station: Station, marker_m: Floats, epoch: Ints, states: States, offset_s: Floats) -> View:
    """Signals arrive `offset_s` (S,) after the states' times, at an antenna over `marker_m` (K, 3)."""
    axes = enu_axes(marker_m)
    antenna_m = marker_m + np.einsum("kij,ki->kj", axes, station.offset_enu_m)
    lat_deg, _, height_m = geodetic(antenna_m)
    antenna_m += solid_tide_m(marker_m, station.time_ns)
    zhd_m, zwd_m = zenith_delays_m(lat_deg, height_m, station.time_ns)
    above_m = np.add(*zenith_delays_m(lat_deg, height_m + HEIGHT_STEP_M, station.time_ns))
    lapse = (above_m - zhd_m - zwd_m) / HEIGHT_STEP_M

    count = len(epoch)
    view = View(np.empty(count), np.empty((count, 3)), *(np.empty(count, dtype=np.float32) for _ in range(3)))
    for first in range(0, count, CHUNK):
        rows = slice(first, first + CHUNK)
        k = epoch[rows]
        part = states[rows]
        range_m, unit = sight(part, offset_s[rows], antenna_m[k])
        east, north, up = np.einsum("nij,nj->in", axes[k], unit)
        elevation_rad = np.arcsin(up.clip(-1, 1))
        dry, wet = mapping(lat_deg[k], height_m[k], station.time_ns[k], elevation_rad.clip(min=0.02))
        view.range_m[rows] = range_m - LIGHT_M_S * part.clock_s + dry * zhd_m[k] + wet * zwd_m[k]
        view.slope[rows] = (lapse[k] * dry)[:, None] * axes[k, 2] - unit
        view.elevation_rad[rows], view.azimuth_rad[rows] = elevation_rad, np.arctan2(east, north) % (2 * np.pi)
        view.wet_mapping[rows] = wet
    return view


def antenna_range_m(station: Station, view: View, epoch: Ints, sighting: Ints, system: str, band: str) -> Floats:
    """What the antenna's offset and variations add to these sightings, whose epochs are `epoch`."""
    range_m = np.zeros(len(sighting))
    for antenna in {id(each): each for each in station.antennas if each is not None}.values():
        rows = np.array([each is antenna for each in station.antennas])[station.setup[epoch]]
        at = sighting[rows]
        range_m[rows] = range_correction_m(antenna, system, band, view.azimuth_rad[at], view.elevation_rad[at])
    return range_m
