"""The straight path of a signal from a moving satellite to a receiver on the turning Earth."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber._runtime.compiled import kernel
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.frames import EARTH_RATE_RAD_S
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.physics.orbits.kepler import GM_M3_S2
from gnss_huber.physics.orbits.states import States

_GM = GM_M3_S2["E"]


def sight(
    states: States, offset_s: ArrayLike, receiver_m: ArrayLike, epoch: Ints | None = None
) -> tuple[Floats, Floats]:
    """The (n,) range that the light travelled, and the (n, 3) Earth-fixed unit vector towards the satellite.

    The signal arrives `offset_s` after the time of the states. Up to 0.2 s, the range is good to 0.01 mm, so one
    state serves two receivers whose clocks differ. One offset or one receiver position may stand for all rows. With
    each row's `epoch`, both are by epoch.
    """
    count = len(states.clock_s)
    epochs = count if epoch is None else len(np.asarray(receiver_m))
    offsets_s, site_m = np.full(epochs, offset_s, np.float64), np.full((epochs, 3), receiver_m, np.float64)
    range_m, unit = np.empty(count), np.empty((count, 3))
    epoch = np.ascontiguousarray(np.arange(count) if epoch is None else epoch, np.int32)
    position_m, velocity_m_s = np.ascontiguousarray(states.position_m), np.ascontiguousarray(states.velocity_m_s)
    _sight(position_m, velocity_m_s, epoch, offsets_s, site_m, range_m, unit)
    return range_m, unit


@kernel
def _sight(
    position: Floats, velocity: Floats, epoch: Ints, offset_s: Floats, site: Floats, range_m: Floats, unit: Floats
) -> None:
    """Works in the inertial frame that is Earth-fixed at the time of the states."""
    for i in range(len(range_m)):
        k, px, py, pz = epoch[i], position[i, 0], position[i, 1], position[i, 2]
        vx, vy, vz = velocity[i, 0] - EARTH_RATE_RAD_S * py, velocity[i, 1] + EARTH_RATE_RAD_S * px, velocity[i, 2]
        sin = EARTH_RATE_RAD_S * offset_s[k]
        cos = 1 - sin * sin / 2
        x, y, z = (
            px - (cos * site[k, 0] - sin * site[k, 1]),
            py - (sin * site[k, 0] + cos * site[k, 1]),
            pz - site[k, 2],
        )
        rough_m, square = math.sqrt(x * x + y * y + z * z), px * px + py * py + pz * pz
        dt = offset_s[k] - rough_m * (1 / LIGHT_M_S)
        fall = _GM / 2 * dt * dt / (square * math.sqrt(square))
        x, y, z = x + (vx * dt - px * fall), y + (vy * dt - py * fall), z + (vz * dt - pz * fall)
        length_m = math.sqrt(x * x + y * y + z * z)
        inverse = 1 / length_m
        x, y, z = x * inverse, y * inverse, z * inverse
        # The light time's last microsecond
        range_m[i] = length_m - (x * vx + y * vy + z * vz) * (length_m - rough_m) * (1 / LIGHT_M_S)
        unit[i, 0], unit[i, 1], unit[i, 2] = cos * x + sin * y, cos * y - sin * x, z
