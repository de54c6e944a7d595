"""Earth-fixed and local frames on the WGS 84 ellipsoid, for arrays whose last axis is x, y, z."""

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber.core.arrays import Floats

AXES = ("east", "north", "up")
EARTH_RATE_RAD_S = 7.2921151467e-5  # IS-GPS-200, table 20-IV

_MAJOR_M, _MINOR_M = 6_378_137.0, 6_356_752.31424518
_ECCENTRICITY_2 = 1 - (_MINOR_M / _MAJOR_M) ** 2


def geodetic(xyz_m: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Latitude and longitude in degrees, and ellipsoidal height in metres."""
    lat, lon, height_m = _geodetic_rad(xyz_m)
    return np.asarray(np.degrees(lat)), np.asarray(np.degrees(lon)), np.asarray(height_m)


def cartesian(lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike) -> Floats:
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    normal_m = _MAJOR_M / np.sqrt(1 - _ECCENTRICITY_2 * np.sin(lat) ** 2)
    from_axis_m = (normal_m + height_m) * np.cos(lat)
    z_m = (normal_m * (1 - _ECCENTRICITY_2) + height_m) * np.sin(lat)
    return np.stack([from_axis_m * np.cos(lon), from_axis_m * np.sin(lon), z_m], axis=-1)


def enu_axes(xyz_m: ArrayLike) -> Floats:
    """(..., 3, 3) with east, north and up as rows: `axes @ vector` is the vector in the local frame."""
    lat, lon, _ = _geodetic_rad(xyz_m)
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)
    east = -sin_lon, cos_lon, 0 * cos_lon
    north = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    up = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat
    return np.stack([*east, *north, *up], axis=-1).reshape(*np.shape(lat), 3, 3)


def _geodetic_rad(xyz_m: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Bowring's iteration on the reduced latitude. Two rounds reach the rounding error, from the ground to orbit."""
    xyz = np.asarray(xyz_m, dtype=float)
    from_axis_m, z_m = np.hypot(xyz[..., 0], xyz[..., 1]), xyz[..., 2]
    rise, run = _MAJOR_M**2 * z_m, _MINOR_M**2 * from_axis_m  # their ratio is the tangent of the latitude
    for _ in range(2):
        reduced = np.arctan2(_MINOR_M * rise, _MAJOR_M * run)
        sin, cos = np.sin(reduced), np.cos(reduced)
        rise = z_m + _ECCENTRICITY_2 * _MAJOR_M**2 / _MINOR_M * sin * sin * sin
        run = np.abs(from_axis_m - _ECCENTRICITY_2 * _MAJOR_M * cos * cos * cos)  # negative near the Earth's centre
    lat = np.arctan2(rise, run)
    sin = np.sin(lat)
    height_m = from_axis_m * np.cos(lat) + z_m * sin - _MAJOR_M * np.sqrt(1 - _ECCENTRICITY_2 * sin * sin)
    return lat, np.arctan2(xyz[..., 1], xyz[..., 0]), height_m
