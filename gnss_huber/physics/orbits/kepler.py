"""Broadcast orbits of GPS, Galileo, BeiDou and QZSS, with velocities: IS-GPS-200, tables 20-IV and 30-II."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.frames import EARTH_RATE_RAD_S
from gnss_huber.core.signals import LIGHT_M_S, SYSTEMS
from gnss_huber.core.times import SECOND_NS
from gnss_huber.physics.orbits.states import States, chunks

# Each system's records are fitted with the constants of its own interface document.
GM_M3_S2 = {"G": 3.986005e14, "R": 3.986004418e14, "E": 3.986004418e14, "C": 3.986004418e14, "J": 3.986005e14}
SPIN_RAD_S = dict.fromkeys(SYSTEMS, EARTH_RATE_RAD_S) | {"R": 7.292115e-5, "C": 7.292115e-5}
GEOSTATIONARY_TILT_RAD = np.radians(-5.0)  # BeiDou's elements refer to a tilted plane, to keep their node defined

_GM = np.array([GM_M3_S2[system] for system in SYSTEMS])
_SPIN = np.array([SPIN_RAD_S[system] for system in SYSTEMS])


def is_plausible(records: NDArray[np.void]) -> Mask:
    """Whether each record describes a navigation satellite's orbit at all. Merged files hold some that do not."""
    numbers = [records[name] for name in records.dtype.names or () if records[name].dtype.kind == "f"]
    size, e = records["sqrt_a"], records["e"]
    return np.isfinite(numbers).all(axis=0) & (size > 4500) & (size < 7000) & (e >= 0) & (e < 0.3)


def is_geostationary(satellite: Ints) -> Mask:
    prn = satellite % 100
    return (satellite // 100 == SYSTEMS.index("C")) & ((prn <= 5) | (prn >= 59))


def kepler_states(records: NDArray[np.void], record: Ints, time_ns: Ints) -> Iterator[tuple[slice, States]]:
    for rows in chunks(len(record)):
        yield rows, _states(records.take(record[rows]), time_ns[rows])


def _states(r: NDArray[np.void], time_ns: Ints) -> States:
    system = r["satellite"] // 100
    gm, spin = _GM[system], _SPIN[system]
    t = (time_ns - r["toe_ns"]) / SECOND_NS
    e, a = r["e"].copy(), r["sqrt_a"] ** 2
    motion = np.sqrt(gm / a) / a + r["delta_n"] + r["delta_n_dot"] * t / 2  # the mean since the reference time
    a = a + r["a_dot"] * t
    sin_e, cos_e = _eccentric_anomaly(r["m0"] + motion * t, e)
    nearness, flatness = 1 / (1 - e * cos_e), np.sqrt(1 - e * e)
    e_rate = (motion + r["delta_n_dot"] * t / 2) * nearness
    phi = np.arctan2(flatness * sin_e, cos_e - e) + r["omega"]
    phi_rate = e_rate * flatness * nearness
    sin_2, cos_2 = np.sin(2 * phi), np.cos(2 * phi)

    def harmonic(sine: str, cosine: str) -> tuple[Floats, Floats]:
        return r[sine] * sin_2 + r[cosine] * cos_2, 2 * phi_rate * (r[sine] * cos_2 - r[cosine] * sin_2)

    (du, du_rate), (dr, dr_rate), (di, di_rate) = harmonic("cus", "cuc"), harmonic("crs", "crc"), harmonic("cis", "cic")
    radius, radius_rate = a / nearness + dr, a * e * sin_e * e_rate + r["a_dot"] / nearness + dr_rate
    position, velocity = np.zeros((3, len(t))), np.zeros((3, len(t)))
    position[0], velocity[0] = radius, radius_rate
    _turn(position, velocity, 2, phi + du, phi_rate + du_rate)
    _turn(position, velocity, 0, r["i0"] + r["i_dot"] * t + di, r["i_dot"] + di_rate)

    tilted = is_geostationary(r["satellite"])
    node_rate = r["omega_dot"] - np.where(tilted, 0.0, spin)
    _turn(position, velocity, 2, r["omega0"] + node_rate * t - spin * r["toe_s"], node_rate)
    if tilted.any():  # BDS-SIS-ICD-B1I, table 5-11: undo the tilt first, and only then follow the Earth
        p, v = position[:, tilted], velocity[:, tilted]
        _turn(p, v, 0, -GEOSTATIONARY_TILT_RAD, 0.0)
        _turn(p, v, 2, -spin[tilted] * t[tilted], -spin[tilted])
        position[:, tilted], velocity[:, tilted] = p, v

    age = (time_ns - r["toc_ns"]) / SECOND_NS
    relativity = -2 * np.sqrt(gm * a) * e * sin_e / LIGHT_M_S**2  # IS-GPS-200, 20.3.3.3.3.1
    return States(position.T, velocity.T, r["af0"] + age * (r["af1"] + age * r["af2"]) + relativity)


def _eccentric_anomaly(mean_rad: Floats, e: Floats) -> tuple[Floats, Floats]:
    """Its sine and cosine, by Newton's method on Kepler's equation."""
    anomaly = mean_rad
    while True:
        sin, cos = np.sin(anomaly), np.cos(anomaly)
        step = (mean_rad - anomaly + e * sin) / (1 - e * cos)
        if not (np.abs(step) > 1e-6).any():  # the square of this step is below a tenth of a millimetre
            return sin + step * cos, cos - step * sin
        anomaly = anomaly + step


def _turn(position: Floats, velocity: Floats, axis: int, angle_rad: Floats, rate_rad_s: Floats | float) -> None:
    """Turn (3, n) vectors in place, anticlockwise about an axis, through an angle that itself changes."""
    i, j = (axis + 1) % 3, (axis + 2) % 3
    sin, cos = np.sin(angle_rad), np.cos(angle_rad)
    for vector in position, velocity:
        vector[i], vector[j] = cos * vector[i] - sin * vector[j], sin * vector[i] + cos * vector[j]
    velocity[i] -= rate_rad_s * position[j]
    velocity[j] += rate_rad_s * position[i]
