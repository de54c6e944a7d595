from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.frames import EARTH_RATE_RAD_S
from gnss_huber.core.signals import LIGHT_M_S, satellite_number
from gnss_huber.core.times import SECOND_NS
from gnss_huber.jobs.simulate import Scenario, broadcast
from gnss_huber.physics.orbits import MAX_AGE_S, NO_RECORD, TOO_OLD, UNHEALTHY, Orbits, Tracks, follow, sight

SCENARIO = Scenario(duration_s=4 * 3600, start="2024-03-16T22:00:00")  # across the end of a week
SKY = broadcast(SCENARIO)
ORBITS = Orbits(SKY)
NAMES = ["G05", "R07", "E11", "C02", "C07", "C25", "J01"]
TIME_NS = SCENARIO.start_ns + SECOND_NS * np.arange(0, 4 * 3600, 317)
HOUR_NS = 3600 * SECOND_NS


@pytest.mark.parametrize("name", NAMES)
def test_velocity_is_the_rate_of_position(name):
    record = ORBITS.select(satellite_number(name), TIME_NS)
    before, now, after = (ORBITS.states(record, TIME_NS + step * SECOND_NS // 2) for step in (-1, 0, 1))
    np.testing.assert_allclose(after.position_m - before.position_m, now.velocity_m_s, rtol=0, atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_a_record_serves_beyond_its_span_and_across_the_end_of_the_week(name):
    own, other = (ORBITS.select(satellite_number(name), TIME_NS + shift) for shift in (0, -HOUR_NS))
    assert (own != other).any()
    a, b = ORBITS.states(own, TIME_NS), ORBITS.states(other, TIME_NS)
    np.testing.assert_allclose(a.position_m, b.position_m, rtol=0, atol=2e-3)
    np.testing.assert_allclose(a.clock_s, b.clock_s, rtol=0, atol=1e-13)


def test_the_nearest_record_is_chosen():
    time_ns = SCENARIO.start_ns + SECOND_NS * np.array([0, 3500, 3700, 7200])
    assert ORBITS.age_s(ORBITS.select(5, time_ns), time_ns).tolist() == [0, 3500, 3500, 0]


@pytest.mark.parametrize("name", ["G05", "R07"])
def test_a_stale_record_serves_up_to_its_limit(name):
    limit_ns = ORBITS.coverage()[name[0]][1] + MAX_AGE_S[name[0]] * SECOND_NS
    within, beyond = ORBITS.select(satellite_number(name), [limit_ns, limit_ns + 1])
    assert within >= 0
    assert beyond == TOO_OLD


def test_a_missing_satellite_has_no_record_and_no_state():
    record = ORBITS.select([99, 199], TIME_NS[:2])
    assert record.tolist() == [NO_RECORD, NO_RECORD]
    assert np.isnan(ORBITS.states(record, TIME_NS[:2]).position_m).all()


def test_no_rows_and_no_records_are_not_errors():
    empty = Orbits(Ephemerides(SKY.kepler[:0], SKY.glonass[:0]))
    assert empty.coverage() == {}
    assert empty.select(5, TIME_NS[0]).tolist() == [NO_RECORD]
    assert ORBITS.states(ORBITS.select(TIME_NS[:0], TIME_NS[:0]), TIME_NS[:0]).position_m.shape == (0, 3)


def test_a_satellite_is_unhealthy_while_any_nearest_record_says_so():
    sick = SKY.kepler[(SKY.kepler["satellite"] == 5) & (SKY.kepler["toe_ns"] == SCENARIO.start_ns)]
    sick["healthy"] = False
    orbits = Orbits(replace(SKY, kepler=np.concatenate([SKY.kepler, sick])))
    now, later = orbits.select(5, SCENARIO.start_ns + HOUR_NS * np.array([0, 2]))
    assert now == UNHEALTHY
    assert later >= 0


def test_order_and_repetition_of_records_change_nothing():
    rivals = SKY.kepler.copy()
    rivals["af0"] += 1e-9
    random = np.random.default_rng(0)
    satellite = np.resize([satellite_number(name) for name in NAMES], len(TIME_NS))
    clocks = []
    for copies in 1, 2, 3:
        kepler, glonass = np.concatenate([SKY.kepler, rivals] * copies), np.tile(SKY.glonass, copies)
        orbits = Orbits(Ephemerides(random.permutation(kepler), random.permutation(glonass)))
        clocks.append(orbits.states(orbits.select(satellite, TIME_NS), TIME_NS).clock_s.tolist())
    assert clocks[0] == clocks[1] == clocks[2]


@pytest.mark.parametrize(("field", "value"), [("sqrt_a", 0.0), ("e", 1.5), ("crs", np.nan), ("m0", 1.0)])
def test_a_garbled_record_gives_way_to_its_neighbour(field, value):
    time_ns = SCENARIO.start_ns + 2 * HOUR_NS
    kepler = SKY.kepler.copy()
    kepler[field][(kepler["satellite"] == 5) & (kepler["toe_ns"] == time_ns)] = value
    got, wanted = (
        each.states(each.select(5, time_ns), time_ns) for each in (Orbits(replace(SKY, kepler=kepler)), ORBITS)
    )
    np.testing.assert_allclose(got.position_m, wanted.position_m, rtol=0, atol=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_states_at_many_epochs_are_interpolated_to_a_hundredth_of_a_millimetre(name):
    time_ns, epoch = TIME_NS[0] + np.arange(4000) * 1_234_567_891, np.arange(4000, dtype=np.int32)
    record = ORBITS.select(satellite_number(name), time_ns)
    tracks, exact = follow(ORBITS, record, epoch, time_ns), ORBITS.states(record, time_ns)
    assert isinstance(tracks, Tracks)
    seam_m = 2e-5 * (name[0] == "R")  # where its integration turns from one whole minute to the next
    np.testing.assert_allclose(tracks[:].position_m, exact.position_m, rtol=0, atol=1e-5 + seam_m)
    np.testing.assert_allclose(tracks[:].velocity_m_s, exact.velocity_m_s, rtol=0, atol=1e-5)
    np.testing.assert_allclose(tracks[:].clock_s, exact.clock_s, rtol=0, atol=1e-5 / LIGHT_M_S)


@pytest.mark.parametrize("age_s", [-1000, 17, 1790])
def test_glonass_follows_the_equations_of_its_interface_document(age_s):
    record, spin = SKY.glonass[SKY.glonass["satellite"] == 107][2], np.array([0, 0, 7.292115e-5])

    def rates(_, state):
        (position, velocity), radius = np.split(state, 2), np.linalg.norm(state[:3])
        bulge = 1.5 * 1.08262575e-3 * (6_378_136 / radius) ** 2 * (np.array([1, 1, 3]) - 5 * (state[2] / radius) ** 2)
        turning = np.cross(spin, np.cross(spin, position) + 2 * velocity)
        return np.r_[
            velocity, record["acceleration_m_s2"] - 3.986004418e14 / radius**3 * (1 + bulge) * position - turning
        ]

    start = np.r_[record["position_m"], record["velocity_m_s"]]
    wanted_m = solve_ivp(rates, (0, age_s), start, "DOP853", rtol=1e-13).y[:3, -1]
    states = ORBITS.states(ORBITS.select(107, record["toe_ns"]), record["toe_ns"] + age_s * SECOND_NS)
    np.testing.assert_allclose(states.position_m[0], wanted_m, rtol=0, atol=1e-3)


def test_glonass_channels_come_from_the_records():
    assert ORBITS.glonass_channels[7] == SKY.glonass["channel"][SKY.glonass["satellite"] == 107][0]


@pytest.mark.parametrize("offset_s", [-0.2, 0.0, 0.001, 0.2])
@pytest.mark.parametrize("name", ["G05", "R07", "J01"])
def test_sight_solves_the_light_time_equation(name, offset_s):
    time_ns, receiver_m = TIME_NS[3], SCENARIO.origin_xyz_m
    record = ORBITS.select(satellite_number(name), time_ns)

    def line_m(flight_s):
        x, y, z = ORBITS.states(record, time_ns + round((offset_s - flight_s) * SECOND_NS)).position_m[0]
        turned = complex(x, y) * np.exp(-1j * EARTH_RATE_RAD_S * flight_s)
        return np.array([turned.real, turned.imag, z]) - receiver_m

    flight_s = brentq(lambda t: np.linalg.norm(line_m(t)) / LIGHT_M_S - t, 0.05, 0.2, xtol=1e-15)
    range_m, unit = sight(ORBITS.states(record, time_ns), offset_s, receiver_m)
    assert range_m[0] == pytest.approx(LIGHT_M_S * flight_s, abs=1e-5)
    np.testing.assert_allclose(unit[0], line_m(flight_s) / range_m, atol=1e-9)
