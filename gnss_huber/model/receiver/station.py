"""What a receiver should have measured: geometry, tides, troposphere and antenna."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.antennas import NULL_ANTENNA, Antenna, Calibrations, is_null
from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.frames import axes_at, geodetic
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.model.by_label import in_runs, starts
from gnss_huber.model.receiver.sky import Sky
from gnss_huber.physics.antennas import range_correction_m
from gnss_huber.physics.orbits import sight
from gnss_huber.physics.tides import solid_tide_m
from gnss_huber.physics.troposphere import mapping, zenith_delays_m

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

    def take(self, sightings: Mask) -> "View":
        return View(*(column.compress(sightings, axis=0) for column in vars(self).values()))

    def shifted(self, epoch: Ints, shift_m: Floats) -> "View":
        """From markers that lie `shift_m` (K, 3) further on, to first order. `epoch` (S,) is each sighting's."""
        range_m = self.range_m.copy()
        for axis in range(3):
            range_m += self.slope[:, axis] * shift_m[epoch, axis]
        return replace(self, range_m=range_m)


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
    found |= {key: NULL_ANTENNA for key in found if is_null(key[0])}
    return Station(observations.time_ns[epochs], offset_enu_m, setup, tuple(found[each.mounting] for each in setups))


def view_from(station: Station, marker_m: Floats, sky: Sky, offset_s: Floats, *, fixed: bool = False) -> View:
    """Signals arrive `offset_s` (K,) after the times of the sky's states, at an antenna over `marker_m` (K, 3).

    A marker that is `fixed` gets no slopes.
    """
    count = len(sky.epoch)
    view = View(np.empty(count), np.empty((0 if fixed else count, 3)), *np.empty((3, count), dtype=np.float32))

    def fill(span: slice, rows: slice) -> None:
        lat_deg, lon_deg, height_m = geodetic(marker_m[span])
        axes, time_ns, height_m = (
            axes_at(lat_deg, lon_deg),
            station.time_ns[span],
            height_m + station.offset_enu_m[span, 2],
        )
        antenna_m = marker_m[span] + np.einsum("kij,ki->kj", axes, station.offset_enu_m[span])
        antenna_m += solid_tide_m(marker_m[span], time_ns)
        zhd_m, zwd_m = zenith_delays_m(lat_deg, height_m + np.array([[0.0], [HEIGHT_STEP_M]]), time_ns)
        lapse = np.diff(zhd_m + zwd_m, axis=0)[0] / HEIGHT_STEP_M

        epoch, states = sky.epoch[rows] - span.start, sky.states[rows]
        repeats = np.diff(starts(epoch, len(time_ns)))
        range_m, unit = sight(states, offset_s[span], antenna_m, epoch)
        east, north, up = (np.einsum("ij,ij->i", axes[:, axis].repeat(repeats, 0), unit) for axis in range(3))
        elevation_rad, azimuth_rad = np.arcsin(up.clip(-1, 1)), np.arctan2(east, north)
        dry, wet = mapping(lat_deg, height_m, time_ns, elevation_rad.clip(min=0.02), repeats)
        delay_m = dry * zhd_m[0].repeat(repeats) + wet * zwd_m[0].repeat(repeats)
        view.range_m[rows] = range_m - LIGHT_M_S * states.clock_s + delay_m
        for axis in () if fixed else range(3):
            view.slope[rows, axis] = dry * (lapse * axes[:, 2, axis]).repeat(repeats) - unit[:, axis]
        view.elevation_rad[rows], view.azimuth_rad[rows] = elevation_rad, azimuth_rad + 2 * np.pi * (azimuth_rad < 0)
        view.wet_mapping[rows] = wet

    in_runs(fill, sky.epoch)
    return view


def antenna_range_m(station: Station, view: View, epoch: Ints, sighting: Ints, system: str, band: str) -> Floats:
    """What the antenna's offset and variations add to these sightings, whose epochs are `epoch`."""
    range_m = np.zeros(len(sighting))
    for antenna in {id(each): each for each in station.antennas if each is not None}.values():
        mounted = np.array([each is antenna for each in station.antennas])
        rows = slice(None) if mounted.all() else mounted[station.setup[epoch]]
        at = sighting[rows]
        range_m[rows] = range_correction_m(antenna, system, band, view.azimuth_rad[at], view.elevation_rad[at])
    return range_m
