"""The solid Earth tide: the leading terms of the IERS Conventions (2010), section 7.1.1, good to about 2 mm.

Nearly all of the tide, and of that error, is common to both ends of a baseline.
"""

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber.core.arrays import Floats
from gnss_huber.core.times import DAY_NS

_EARTH_RADIUS_M = 6_378_136.6
_SUN_MASS, _MOON_MASS = 332_946.0482, 0.0123000371  # in Earth masses
_J2000_DAYS = 7300.5  # since GPS time began


def solid_tide_m(xyz_m: ArrayLike, time_ns: ArrayLike) -> Floats:
    """The (..., 3) displacement to add to a tide-free position, such as one in the ITRF."""
    return tide_from_bodies_m(xyz_m, time_ns, *sun_and_moon_m(time_ns))


def tide_from_bodies_m(xyz_m: ArrayLike, time_ns: ArrayLike, sun_m: Floats, moon_m: Floats) -> Floats:
    xyz = np.asarray(xyz_m, dtype=float)
    up = xyz / np.maximum(np.linalg.norm(xyz, axis=-1, keepdims=True), 1.0)
    x, y, z = up[..., 0:1], up[..., 1:2], up[..., 2:3]
    legendre = 1.5 * z * z - 0.5
    h2, l2, h3, l3 = 0.6078 - 0.0006 * legendre, 0.0847 + 0.0002 * legendre, 0.292, 0.015  # equation 7.2

    # The K₁ wave resonates with the core, the one large term of step 2 (table 7.3a): 12 mm sin 2φ sin(θ + π + λ).
    angle = _sidereal_rad(_days(time_ns))[..., None]
    tide = -0.024 * z * (x * np.sin(angle) + y * np.cos(angle)) * up
    for body, mass in (sun_m, _SUN_MASS), (moon_m, _MOON_MASS):
        distance = np.linalg.norm(body, axis=-1, keepdims=True)
        cos = np.sum(body * up, axis=-1, keepdims=True) / distance
        across = body / distance - cos * up
        parallax = _EARTH_RADIUS_M / distance
        second = h2 * (1.5 * cos**2 - 0.5) * up + 3 * l2 * cos * across  # equation 7.5
        third = h3 * (2.5 * cos**2 - 1.5) * cos * up + l3 * (7.5 * cos**2 - 1.5) * across  # equation 7.6
        tide = tide + mass * _EARTH_RADIUS_M * parallax**3 * (second + parallax * third)
    return tide


def sun_and_moon_m(time_ns: ArrayLike) -> tuple[Floats, Floats]:
    """Earth-fixed, to about 0.1°, by the series of Montenbruck and Gill, Satellite Orbits, section 3.3.2."""
    days = _days(time_ns)
    centuries = days / 36525
    mean, m, s, f, d = (  # the Moon's longitude, its anomaly, the Sun's, the argument of latitude, the elongation
        np.radians(start + rate * centuries)
        for start, rate in (
            (218.31617, 481267.88088),
            (134.96292, 477198.86753),
            (357.52543, 35999.04944),
            (93.27283, 483202.01873),
            (297.85027, 445267.11135),
        )
    )
    sin, cos, arcsecond = np.sin, np.cos, np.radians(1 / 3600)
    sun_lon = mean - d + arcsecond * (6892 * sin(s) + 72 * sin(2 * s))
    sun_distance = 1e9 * (149.619 - 2.499 * cos(s) - 0.021 * cos(2 * s))
    lead = 22640 * sin(m) + 769 * sin(2 * m) - 4586 * sin(m - 2 * d) + 2370 * sin(2 * d) - 668 * sin(s)
    lead += -412 * sin(2 * f) - 212 * sin(2 * m - 2 * d) - 206 * sin(m + s - 2 * d) + 192 * sin(m + 2 * d)
    moon_lat = 18520 * sin(f + arcsecond * (lead + 412 * sin(2 * f) + 541 * sin(s))) - 526 * sin(f - 2 * d)
    moon_km = 385000 - 20905 * cos(m) - 3699 * cos(2 * d - m) - 2956 * cos(2 * d) - 570 * cos(2 * m)
    return (
        _from_ecliptic(sun_lon, np.zeros_like(days), sun_distance, days),
        _from_ecliptic(mean + arcsecond * lead, arcsecond * moon_lat, 1e3 * moon_km, days),
    )


def _from_ecliptic(lon_rad: Floats, lat_rad: Floats, distance_m: Floats, days: Floats) -> Floats:
    obliquity, angle = np.radians(23.43929), _sidereal_rad(days)
    x, y, z = np.cos(lat_rad) * np.cos(lon_rad), np.cos(lat_rad) * np.sin(lon_rad), np.sin(lat_rad)
    y, z = np.cos(obliquity) * y - np.sin(obliquity) * z, np.sin(obliquity) * y + np.cos(obliquity) * z
    x, y = np.cos(angle) * x + np.sin(angle) * y, np.cos(angle) * y - np.sin(angle) * x
    return np.stack([distance_m * x, distance_m * y, distance_m * z], axis=-1)


def _days(time_ns: ArrayLike) -> Floats:
    """Since J2000. GPS time stands in for UT1, which turns the Earth by under 0.1°."""
    return np.asarray(np.asarray(time_ns) / DAY_NS - _J2000_DAYS)


def _sidereal_rad(days: Floats) -> Floats:
    return np.asarray(np.radians(280.46061837 + 360.98564736629 * days))
