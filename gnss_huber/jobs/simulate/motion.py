"""Where a receiver's antenna is at any time: still, walking between stops, or flying."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.frames import cartesian, enu_axes, geodetic
from gnss_huber.core.observations import Setup
from gnss_huber.core.times import SECOND_NS
from gnss_huber.jobs.simulate.scenario import Receiver, Scenario

EVENT = np.dtype([("time_ns", "i8"), ("xyz_m", "f8", 3), ("lever_enu_m", "f8", 3), ("camera_xyz_m", "f8", 3)])

_LEG_M, _ALTITUDE_M = 200.0, 60.0
_TURN_RADII_M = (40.0, 30.0) * 5 + (30.0, 40.0) * 5  # unequal turns move each lap 20 m north, and then back again
_PHOTO_INTERVAL_S = 2.137  # no multiple of a usual rate, so photos fall everywhere between epochs
_PHOTO_EARLY_US = 600_000  # at most: a camera that is triggered by distance keeps no steady beat
_CAMERA_AHEAD_M, _CAMERA_BELOW_M = 0.05, 0.19


def place_m(scenario: Scenario, receiver: Receiver) -> Floats:
    """The marker of a still receiver, from which stops and flights are laid out."""
    origin = scenario.origin_xyz_m
    lat, lon, _ = geodetic(origin + np.array([receiver.east_m, receiver.north_m, 0.0]) @ enu_axes(origin))
    return cartesian(lat, lon, scenario.origin[2] + receiver.up_m).round(4)


def antenna_enu_m(receiver: Receiver, time_s: Floats) -> Floats:
    """(K, 3) from the receiver's place to its antenna's reference point."""
    if receiver.stops:
        corners = np.array([(stop.east_m, stop.north_m, stop.antenna_height_m) for stop in receiver.stops])
        enu = np.tile(corners[0], (len(time_s), 1))
        for left, right, move in zip(receiver.stops, receiver.stops[1:], np.diff(corners, axis=0), strict=False):
            share = np.clip((time_s - left.end_s) / max(right.start_s - left.end_s, 1e-3), 0, 1)
            enu += np.outer(share * share * (3 - 2 * share), move)
        return enu
    enu = np.tile([0.0, 0.0, receiver.antenna_height_m], (len(time_s), 1))
    if receiver.speed_m_s or receiver.ahead_m is not None:
        ground, heading = _flight(receiver.speed_m_s * time_s)
        ground += (receiver.ahead_m or 0.0) * heading
        enu += np.column_stack([ground.real, ground.imag, _flies(receiver) * _ALTITUDE_M + 0.5 * np.sin(time_s / 4)])
    return enu


def _flies(receiver: Receiver) -> bool:
    return bool(receiver.speed_m_s) and not receiver.canyon and receiver.ahead_m is None


def _flight(distance_m: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Position and heading as east + i north, along straight legs that are joined by half circles to the left."""
    radii = np.array(_TURN_RADII_M)
    sides = (-1.0) ** np.arange(len(radii))
    starts = np.r_[0, np.cumsum(sides * (_LEG_M + 2j * radii))]
    flown = np.r_[0, np.cumsum(_LEG_M + np.pi * radii)]
    along = distance_m % flown[-1]
    leg = np.searchsorted(flown[1:-1], along, side="right")
    along = along - flown[leg]
    heading = np.exp(1j * np.maximum(along - _LEG_M, 0) / radii[leg])
    from_start = np.minimum(along, _LEG_M) + 1j * radii[leg] * (1 - heading)
    return starts[leg] + sides[leg] * from_start, sides[leg] * heading


def setups(receiver: Receiver, time_s: Floats) -> tuple[Setup, ...]:
    """As the receiver's file states them."""
    if not (receiver.stops and receiver.marks_stops):
        height_m = receiver.antenna_height_m if receiver.written_height_m is None else receiver.written_height_m
        return (Setup(0, receiver.marker, receiver.antenna, (0.0, 0.0, height_m)),)
    first_offset = (0.0, 0.0, receiver.stops[0].antenna_height_m)
    by_epoch = {0: Setup(0, receiver.marker, receiver.antenna, first_offset, moving=True)}
    for stop in receiver.stops:
        first, end = np.searchsorted(time_s, (stop.start_s, stop.end_s)).tolist()
        offset = (0.0, 0.0, stop.antenna_height_m)
        by_epoch[first] = Setup(first, stop.name, receiver.antenna, offset, new_site=True)
        by_epoch[end] = Setup(end, stop.name, receiver.antenna, offset, moving=True)
    return tuple(setup for epoch, setup in sorted(by_epoch.items()) if epoch < len(time_s))


def antenna_heights_m(receiver: Receiver, time_s: Floats) -> Floats:
    """The true height at each time. A stop's holds until the next stop begins."""
    heights = np.array([stop.antenna_height_m for stop in receiver.stops] or [receiver.antenna_height_m])
    return heights[np.searchsorted([stop.start_s for stop in receiver.stops[1:]], time_s, side="right")]


def photos(scenario: Scenario, receiver: Receiver, time_ns: Ints) -> np.ndarray:
    """The camera events of a flight between its first and last epoch."""
    if not _flies(receiver):
        return np.empty(0, EVENT)
    step_ns = round(_PHOTO_INTERVAL_S * SECOND_NS)
    event_ns = np.arange(time_ns[0] + step_ns, time_ns[-1], step_ns)
    random = scenario.random(receiver.marker, float(receiver.start_s), "photos")
    event_ns -= 1000 * random.integers(_PHOTO_EARLY_US, size=len(event_ns))
    time_s = (event_ns - scenario.start_ns) / SECOND_NS
    ahead = _CAMERA_AHEAD_M * _flight(receiver.speed_m_s * time_s)[1]
    place = place_m(scenario, receiver)
    events = np.empty(len(event_ns), EVENT)
    events["time_ns"] = event_ns
    events["xyz_m"] = place + antenna_enu_m(receiver, time_s) @ enu_axes(place)
    events["lever_enu_m"] = np.column_stack([ahead.real, ahead.imag, np.full(len(ahead), -_CAMERA_BELOW_M)]).round(3)
    events["camera_xyz_m"] = events["xyz_m"] + events["lever_enu_m"] @ enu_axes(place)
    return events
