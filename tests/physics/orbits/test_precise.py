import numpy as np
import pytest

from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.signals import satellite_name
from gnss_huber.core.times import SECOND_NS, to_datetime
from gnss_huber.jobs.simulate import Scenario, broadcast, precise_orbit
from gnss_huber.physics.orbits import TOO_OLD, Orbits
from gnss_huber.readers.sp3 import read_sp3

SCENARIO = Scenario(duration_s=6 * 3600, systems="GR")
SKY, TABLE = broadcast(SCENARIO), precise_orbit(SCENARIO)
NOTHING = Ephemerides(SKY.kepler[:0], SKY.glonass[:0])
EPOCHS_NS = np.unique(TABLE.time_ns)
TIME_NS = SCENARIO.start_ns + SECOND_NS * np.arange(0, 6 * 3600, 97)


def sp3(epochs_ns=EPOCHS_NS, scale="GPS", lag_s=0, edit=lambda epoch, line: line):
    lines = ["#dP2024  3 12  9 10  0.00000000", f"%c M  cc {scale} ccc"]
    for epoch, time_ns in enumerate(epochs_ns):
        date = to_datetime(time_ns - lag_s * SECOND_NS).astype("datetime64[s]").item()
        lines.append(f"*  {date:%Y %m %d %H %M %S}.00000000")
        for row in np.flatnonzero((TABLE.time_ns == time_ns) & (TABLE.satellite % 100 == 5)):
            values = "".join(f"{value:14.6f}" for value in (*TABLE.position_m[row] / 1e3, TABLE.clock_s[row] * 1e6))
            lines.append(edit(epoch, f"P{satellite_name(TABLE.satellite[row])}{values}"))
    return read_sp3("made.sp3", "\n".join([*lines, "EOF"]).encode())


def assert_true_states(orbits, satellite=5):
    record, truth = orbits.select(satellite, TIME_NS), Orbits(SKY)
    got, wanted = orbits.states(record, TIME_NS), truth.states(truth.select(satellite, TIME_NS), TIME_NS)
    np.testing.assert_allclose(got.position_m, wanted.position_m, rtol=0, atol=0.01)
    np.testing.assert_allclose(got.velocity_m_s, wanted.velocity_m_s, rtol=0, atol=1e-3)
    np.testing.assert_allclose(got.clock_s, wanted.clock_s, rtol=0, atol=2e-10)
    return orbits.is_precise(record)


@pytest.mark.parametrize("satellite", [5, 105])
def test_a_precise_orbit_alone_gives_states_between_its_epochs(satellite):
    assert assert_true_states(Orbits(NOTHING, [sp3()]), satellite).all()


@pytest.mark.parametrize(("scale", "lag_s"), [("BDT", 14), ("TAI", -19), ("ccc", 0)])
def test_other_time_scales_become_gps_time(scale, lag_s):
    np.testing.assert_array_equal(sp3(scale=scale, lag_s=lag_s).time_ns, sp3().time_ns)


def test_broadcast_orbits_serve_where_the_file_does_not_cover():
    orbits = Orbits(SKY, [sp3(EPOCHS_NS[:20])])
    np.testing.assert_array_equal(assert_true_states(orbits), EPOCHS_NS[19] >= TIME_NS)
    assert not assert_true_states(orbits, satellite=6).any()


def test_without_broadcast_records_an_orbit_reaches_one_interval_past_its_end():
    within, beyond = Orbits(NOTHING, [sp3()]).select(5, EPOCHS_NS[-1] + SECOND_NS * np.array([599, 601]))
    assert within >= 0
    assert beyond == TOO_OLD


@pytest.mark.parametrize(
    "spoil",
    [
        lambda line: line[:4] + f"{0:14.6f}" * 3 + line[46:],
        lambda line: line[:30],
        lambda line: line[:10] + "?" + line[11:],
        lambda line: f"{line:<78}M",
    ],
    ids=["zeros", "cut", "garbled", "manoeuvre"],
)
def test_a_bad_position_is_a_gap_that_no_polynomial_crosses(spoil):
    orbits = Orbits(SKY, [sp3(edit=lambda epoch, line: spoil(line) if epoch == 20 else line)])
    np.testing.assert_array_equal(~assert_true_states(orbits), (EPOCHS_NS[19] < TIME_NS) & (EPOCHS_NS[21] > TIME_NS))


@pytest.mark.parametrize("clock", [" 999999.999999", ""])
def test_a_missing_clock_comes_from_the_broadcast_record(clock):
    assert assert_true_states(Orbits(SKY, [sp3(edit=lambda epoch, line: line[:46] + clock)])).all()


@pytest.mark.parametrize("overlap", [0, 1, 12])
def test_files_are_joined_in_any_order(overlap):
    early, late = sp3(EPOCHS_NS[: 20 + overlap]), sp3(EPOCHS_NS[20:])
    assert assert_true_states(Orbits(NOTHING, [early, late])).all()
    assert assert_true_states(Orbits(NOTHING, [late, early, late])).all()


def test_a_file_without_positions_is_refused_by_name():
    with pytest.raises(GnssHuberError, match=r"empty\.sp3 holds no SP3 positions"):
        read_sp3("empty.sp3", b"#dP2024  3 12  9 10  0.00000000\nEOF\n")


def test_a_file_too_short_to_interpolate_is_refused():
    with pytest.raises(GnssHuberError, match=r"made\.sp3 .* 9 epochs"):
        sp3(EPOCHS_NS[:9])


@pytest.mark.parametrize("scale", ["UTC", "GLO"])
def test_utc_and_glonass_time_gain_the_leap_seconds(scale):
    np.testing.assert_array_equal(sp3(scale=scale).time_ns, sp3().time_ns + 18 * 10**9)


def test_an_unknown_time_scale_is_refused():
    with pytest.raises(GnssHuberError, match="time scale 'TDB'"):
        sp3(scale="TDB")


@pytest.mark.parametrize("epoch", ["2024 3 12 12 0 099999999999999999999", "9024 3 12 12 0 0", "2024 3 12 12 0 nan"])
def test_positions_under_an_impossible_epoch_are_left_out(epoch):
    spoiled = sp3(edit=lambda index, line: f"*  {epoch}\n{line}" if index == 20 else line)
    np.testing.assert_array_equal(np.unique(spoiled.time_ns), np.delete(EPOCHS_NS, 20))
