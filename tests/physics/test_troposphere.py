import numpy as np
import pytest

from gnss_huber.core.times import DAY_NS, from_datetime
from gnss_huber.physics.troposphere import mapping, zenith_delays_m

NEW_YEAR_NS = int(from_datetime("2012-01-01"))


# Results of the authors' own UNB3M.f, as libswiftnav's tests quote them.
@pytest.mark.parametrize(
    ("lat_deg", "height_m", "day", "elevation_deg", "slant_m"),
    [(40, 1300, 32.5, 45, 2.8567), (-10, 0, 180.5, 20, 7.4942), (75, 0, 50.5, 10, 12.9004)],
)
def test_slant_delays_are_those_of_the_published_program(lat_deg, height_m, day, elevation_deg, slant_m):
    time_ns = NEW_YEAR_NS + round((day - 1) * DAY_NS)
    factors = mapping(lat_deg, height_m, time_ns, np.radians(elevation_deg))
    assert np.dot(zenith_delays_m(lat_deg, height_m, time_ns), factors) == pytest.approx(slant_m, abs=1e-3)


def test_mapping_at_five_degrees_is_the_published_one_for_le_mans():
    """Mercier and Perosanz's figures, as Orekit's tests quote them."""
    assert mapping(48.0, 68.0, from_datetime("1994-01-01"), np.radians(5)) == pytest.approx((10.16, 10.75), abs=0.01)


def test_the_hydrostatic_delay_follows_the_pressure_of_the_standard_atmosphere():
    spring_ns = from_datetime("2024-04-28")
    dry, _ = zenith_delays_m(45.0, [0, 1000, 3000, 5000], spring_ns)
    np.testing.assert_allclose(dry / 2.2768e-3, [1013.25, 898.75, 701.09, 540.20], rtol=0.007)


def test_the_southern_winter_is_in_july():
    july, january = from_datetime(["2024-07-28T12", "2024-01-28"])
    assert zenith_delays_m(-50, 0, july) == pytest.approx(zenith_delays_m(50, 0, january), abs=1e-4)
    assert zenith_delays_m(-50, 0, july)[1] < 0.5 * zenith_delays_m(-50, 0, january)[1]


def test_delays_are_finite_and_never_grow_with_height_or_elevation():
    lat = np.linspace(-90, 90, 13)[:, None, None]
    height = np.array([-6.4e6, -500, 0, 3000, 12e3, 39e3, 1e5, 2e7])[:, None]
    for delay in zenith_delays_m(lat, height, NEW_YEAR_NS):
        assert (delay >= 0).all()
        assert (np.diff(delay, axis=1) <= 0).all()
    for factor in mapping(lat, height, NEW_YEAR_NS, np.radians(np.arange(-90, 91))):
        assert factor.shape == (13, 8, 181)
        assert (np.diff(factor, axis=2) <= 0).all()
        np.testing.assert_allclose(factor[..., -1], 1)
