"""Real broadcast records of 2020-06-25 beside two analysis centres' precise orbits of that day."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
from shared_data import SHARED, needs_shared

from gnss_huber.core.ephemerides import GLONASS, KEPLER, Ephemerides
from gnss_huber.core.signals import LIGHT_M_S, SYSTEMS, satellite_number
from gnss_huber.core.times import SECOND_NS, from_datetime
from gnss_huber.physics.orbits import Orbits, relativity_s
from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.sp3 import read_sp3

pytestmark = needs_shared
NOTHING = Ephemerides(np.empty(0, KEPLER), np.empty(0, GLONASS))
IAC, GRG = "Sta21114.sp3.gz", "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz"


def text(name):
    return gzip.decompress((SHARED / "formats/orbits" / name).read_bytes())


@pytest.fixture(scope="module")
def precise():
    return read_sp3(IAC, text(IAC))


@pytest.fixture(scope="module")
def broadcast():
    return Orbits(read_navigation([SHARED / "baselines/wettzell-2m/brdc.nav.gz"]))


def states_at(orbits, satellite, time_ns):
    return orbits.states(orbits.select(satellite, time_ns), time_ns)


def fresh(broadcast, precise, system):
    record = broadcast.select(precise.satellite, precise.time_ns)
    young = broadcast.age_s(record, precise.time_ns) <= (900 if system == "R" else 3600)
    return (record >= 0) & young & (precise.satellite // 100 == SYSTEMS.index(system))


@pytest.mark.parametrize(("system", "median_m"), [("G", 1.5), ("R", 3.0), ("E", 1.1), ("C", 1.5), ("J", 2.0)])
def test_broadcast_orbits_lie_within_metres_of_precise_ones(broadcast, precise, system, median_m):
    rows = fresh(broadcast, precise, system)
    states = states_at(broadcast, precise.satellite[rows], precise.time_ns[rows])
    distance_m = np.linalg.norm(states.position_m - precise.position_m[rows], axis=1)
    assert len(distance_m) > 30
    assert np.median(distance_m) < median_m
    assert distance_m.max() < 30


def test_a_geostationary_beidou_satellite_lies_within_20_m_of_its_precise_orbit(broadcast, precise):
    rows = fresh(broadcast, precise, "C") & (precise.satellite == satellite_number("C05"))
    states = states_at(broadcast, precise.satellite[rows], precise.time_ns[rows])
    assert np.median(np.linalg.norm(states.position_m - precise.position_m[rows], axis=1)) < 20


@pytest.mark.parametrize("system", SYSTEMS)
def test_broadcast_clocks_follow_precise_ones_only_with_the_relativistic_term(broadcast, precise, system):
    rows = fresh(broadcast, precise, system) & np.isfinite(precise.clock_s)
    satellite = precise.satellite[rows]
    states = states_at(broadcast, satellite, precise.time_ns[rows])
    without_m = LIGHT_M_S * (states.clock_s - precise.clock_s[rows])
    with_m = without_m - LIGHT_M_S * relativity_s(states.position_m, states.velocity_m_s)

    def scatter_m(values):
        return np.mean([values[satellite == one].std() for one in np.unique(satellite)])

    assert abs(np.median(with_m)) < 30  # the time scales and reference signals differ
    assert scatter_m(with_m) < min(1.0, scatter_m(without_m) if system in "GJ" else np.inf)


@pytest.mark.parametrize("system", SYSTEMS)
def test_broadcast_velocities_agree_with_those_of_precise_orbits_to_millimetres(broadcast, precise, system):
    rows = fresh(broadcast, precise, system)
    ours, theirs = (
        states_at(orbits, precise.satellite[rows], precise.time_ns[rows])
        for orbits in (broadcast, Orbits(NOTHING, [precise]))
    )
    assert np.nanmedian(np.linalg.norm(ours.velocity_m_s - theirs.velocity_m_s, axis=1)) < 1.5e-3


def test_interpolation_recovers_epochs_left_out_even_at_twice_the_usual_spacing(precise):
    even = precise.time_ns % (1800 * SECOND_NS) == 0
    columns = {name: getattr(precise, name)[even] for name in ("satellite", "time_ns", "position_m", "clock_s")}
    orbits = Orbits(NOTHING, [replace(precise, interval_ns=1800 * SECOND_NS, **columns)])
    rows = ~even & (precise.satellite < 100)
    states = states_at(orbits, precise.satellite[rows], precise.time_ns[rows])
    assert np.median(np.linalg.norm(states.position_m - precise.position_m[rows], axis=1)) < 0.25


def test_two_analysis_centres_agree_between_their_epochs(precise):
    other = read_sp3(GRG, text(GRG))
    satellite, time_ns = other.satellite, other.time_ns + 400 * SECOND_NS
    a, b = (states_at(Orbits(NOTHING, [file]), satellite, time_ns) for file in (precise, other))
    assert np.nanmedian(np.linalg.norm(a.position_m - b.position_m, axis=1)) < 0.06


@pytest.mark.filterwarnings("ignore")
def test_the_sp3_reader_reads_what_georinex_reads(tmp_path):
    georinex = pytest.importorskip("georinex")
    (tmp_path / "day.sp3").write_bytes(text(GRG))
    theirs = georinex.load(tmp_path / "day.sp3").sel(sv="R07")
    ours = read_sp3(GRG, text(GRG))
    rows = ours.satellite == satellite_number("R07")
    np.testing.assert_array_equal(ours.time_ns[rows], from_datetime(theirs.time.values))
    np.testing.assert_allclose(ours.position_m[rows], 1e3 * theirs.position.values, rtol=0, atol=1e-6)
    np.testing.assert_allclose(ours.clock_s[rows], 1e-6 * theirs.clock.values)
