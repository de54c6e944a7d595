"""Where the base is at each epoch: where it is said to stand, or where its own code puts it if it moves.

An error of metres in that track shifts the rover alike, and bends a vector of a kilometre by under a millimetre.
"""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.motion.odometry import KNOWN_M_S, Odometry, measure_odometry
from gnss_huber.model.receiver.undifferenced import Undifferenced


@dataclass(frozen=True)
class BaseTrack:
    """At the instants of the rover's K epochs."""

    marker_m: Floats  # (K, 3)
    sd_m: Floats | None = None  # (K,) on each axis, if it moves
    odometry: Odometry | None = None  # if it moves


def moving_track(base: Undifferenced, sd_m: Floats, rover: Undifferenced) -> BaseTrack:
    """The two clocks differ, and a millisecond at 30 m/s is 3 cm. So the base is carried on to the rover's instants."""
    if base.count < 2:
        return BaseTrack(base.marker_m, sd_m)
    odometry = measure_odometry(base)
    by_doppler = np.trace(odometry.doppler.fit.covariance_m2, axis1=1, axis2=2) < KNOWN_M_S**2
    by_steps_m_s = odometry.steps.shift_m / odometry.lapse_s[:, None]
    velocity_m_s = np.where(by_doppler[:, None], odometry.doppler.fit.shift_m, by_steps_m_s)
    lead_s = (rover.time_ns - base.time_ns) / SECOND_NS - (rover.clock_s - base.clock_s)
    return BaseTrack(base.marker_m + velocity_m_s * lead_s[:, None], sd_m, odometry)
