"""The straight path of a signal from a moving satellite to a receiver on the turning Earth."""

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber.core.arrays import Floats
from gnss_huber.core.frames import EARTH_RATE_RAD_S
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.physics.orbits.kepler import GM_M3_S2
from gnss_huber.physics.orbits.states import States, chunks


def sight(states: States, offset_s: ArrayLike, receiver_m: ArrayLike) -> tuple[Floats, Floats]:
    """The (n,) range that the light travelled, and the (n, 3) Earth-fixed unit vector towards the satellite.

    The signal arrives `offset_s` after the time of the states. Up to 0.2 s, the range is good to 0.01 mm, so one
    state serves two receivers whose clocks differ. One offset or one receiver position may stand for all rows.
    """
    count = len(states.clock_s)
    offset = np.broadcast_to(np.asarray(offset_s, dtype=float), (count,))
    receiver = np.broadcast_to(np.asarray(receiver_m, dtype=float), (count, 3))
    range_m, unit = np.empty(count), np.empty((count, 3))
    for rows in chunks(count):
        vectors = (states.position_m[rows], states.velocity_m_s[rows], receiver[rows])
        position, velocity, site = (np.array(vector.T, order="C") for vector in vectors)
        range_m[rows], unit[rows] = _sight(position, velocity, offset[rows], site)
    return range_m, unit


def _sight(position: Floats, velocity: Floats, offset_s: Floats, site: Floats) -> tuple[Floats, Floats]:
    """Works on (3, n) copies, in the inertial frame that is Earth-fixed at the time of the states."""
    velocity[0] -= EARTH_RATE_RAD_S * position[1]
    velocity[1] += EARTH_RATE_RAD_S * position[0]
    _spin(site, EARTH_RATE_RAD_S * offset_s)
    line = position - site
    rough_m = np.sqrt(_dot(line, line))
    dt = offset_s - rough_m / LIGHT_M_S
    square = _dot(position, position)
    line += velocity * dt - position * (GM_M3_S2["E"] / 2 * dt * dt / (square * np.sqrt(square)))
    range_m = np.sqrt(_dot(line, line))
    line /= range_m
    range_m -= _dot(line, velocity) * (range_m - rough_m) / LIGHT_M_S  # the light time's last microsecond
    _spin(line, -EARTH_RATE_RAD_S * offset_s)
    return range_m, line.T


def _dot(a: Floats, b: Floats) -> Floats:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _spin(vector: Floats, small_rad: Floats) -> None:
    cos = 1 - small_rad * small_rad / 2
    vector[0], vector[1] = cos * vector[0] - small_rad * vector[1], small_rad * vector[0] + cos * vector[1]
