"""Earth-fixed and local frames on the WGS 84 ellipsoid, for arrays whose last axis is x, y, z."""

import numpy as np
import pymap3d
from numpy.typing import ArrayLike

from gnss_huber.core.arrays import Floats

AXES = ("east", "north", "up")
EARTH_RATE_RAD_S = 7.2921151467e-5  # IS-GPS-200, table 20-IV


def geodetic(xyz_m: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Latitude and longitude in degrees, and ellipsoidal height in metres."""
    xyz = np.asarray(xyz_m, dtype=float)
    lat_deg, lon_deg, height_m = (each.reshape(xyz.shape[:-1]) for each in pymap3d.ecef2geodetic(*xyz.reshape(-1, 3).T))
    return lat_deg, lon_deg, height_m


def cartesian(lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike) -> Floats:
    return np.stack(pymap3d.geodetic2ecef(*np.broadcast_arrays(lat_deg, lon_deg, height_m)), axis=-1)


def enu_axes(xyz_m: ArrayLike) -> Floats:
    """(..., 3, 3) with east, north and up as rows: `axes @ vector` is the vector in the local frame."""
    return axes_at(*geodetic(xyz_m)[:2])


def axes_at(lat_deg: Floats, lon_deg: Floats) -> Floats:
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)
    east = -sin_lon, cos_lon, 0 * cos_lon
    north = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    up = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat
    return np.stack([*east, *north, *up], axis=-1).reshape(*np.shape(lat), 3, 3)


def displaced(xyz_m: ArrayLike, enu_m: ArrayLike) -> tuple[float, float, float]:
    """The place that lies so far east, north and up, to a tenth of a millimetre."""
    start_m = np.asarray(xyz_m, dtype=float)
    x, y, z = (start_m + np.asarray(enu_m) @ enu_axes(start_m)).round(4).tolist()
    return x, y, z
