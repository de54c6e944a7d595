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
    lat, lon, height = (np.reshape(part, xyz.shape[:-1]) for part in pymap3d.ecef2geodetic(*xyz.reshape(-1, 3).T))
    return lat, lon, height


def cartesian(lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike) -> Floats:
    return np.stack(pymap3d.geodetic2ecef(lat_deg, lon_deg, height_m), axis=-1)


def enu_axes(xyz_m: ArrayLike) -> Floats:
    """(..., 3, 3) with east, north and up as rows: `axes @ vector` is the vector in the local frame."""
    lat, lon, _ = geodetic(xyz_m)
    rows = [np.stack(np.broadcast_arrays(*pymap3d.enu2uvw(*unit, lat, lon)), axis=-1) for unit in np.eye(3)]
    return np.stack(rows, axis=-2)
