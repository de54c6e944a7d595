import numpy as np
import pymap3d
import pytest
from pyproj import Transformer

from gnss_huber.core.frames import cartesian, enu_axes, geodetic

LAT_DEG, LON_DEG = np.meshgrid(np.linspace(-90, 90, 37), np.linspace(-175, 175, 15))


@pytest.mark.parametrize("height_m", [-500.0, 0.0, 9000.0])
def test_places_agree_with_proj_and_come_back(height_m):
    xyz_m = cartesian(LAT_DEG, LON_DEG, height_m)
    by_proj = Transformer.from_crs(4979, 4978).transform(LAT_DEG, LON_DEG, np.full(LAT_DEG.shape, height_m))
    assert np.abs(xyz_m - np.stack(by_proj, axis=-1)).max() < 2e-8
    lat_deg, lon_deg, found_m = geodetic(xyz_m)
    assert np.abs([lat_deg - LAT_DEG, lon_deg - LON_DEG]).max() < 1e-12
    assert np.abs(found_m - height_m).max() < 2e-8


def test_local_axes_agree_with_pymap3d():
    axes = enu_axes(cartesian(LAT_DEG, LON_DEG, 100.0))
    for row, unit in enumerate(np.eye(3)):
        assert np.abs(axes[..., row, :] - np.stack(pymap3d.enu2uvw(*unit, LAT_DEG, LON_DEG), axis=-1)).max() < 1e-14


def test_the_centre_of_the_earth_and_missing_places_raise_no_warning():
    with np.errstate(all="raise"):
        assert np.isfinite(geodetic([0, 0, 0])).all()
        assert np.isnan(geodetic([np.nan] * 3)).all()
