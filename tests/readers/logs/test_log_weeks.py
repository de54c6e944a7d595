import made_up_logs as made
import made_up_rinex
import made_up_subframes as sent
import numpy as np
import pytest
from made_up_logs import DATE, SECOND, WEEK

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.times import SECOND_NS, time_text
from gnss_huber.readers.inputs import load_inputs
from gnss_huber.readers.receiver import read_observations

START = "2024-03-12 10:00:00"
UNDATED = b"".join(made.msm(7, at, made.sky(at, 2)) for at in (SECOND, SECOND + 30))
MRK = f"1\t{SECOND + 5}.0\t[{WEEK}]\t 1,N\t 2,E\t 3,V\n".encode()


def start(observations):
    return time_text(observations.time_ns[0])


def gps_orbits(week=WEEK, count=1):
    return b"".join(sent.rtcm_orbit(1019, sent.orbit("G", prn, week)) for prn in range(1, count + 1))


def test_with_no_clue_the_date_is_asked_for(save):
    with pytest.raises(GnssHuberError, match=r"on a Tuesday at 10:00.*--date"):
        read_observations(save(UNDATED))


@pytest.mark.parametrize("date", ["2024-03-09", DATE, "2024-03-15"])
def test_the_date_may_be_three_days_off(save, date):
    assert start(read_observations(save(UNDATED), date)) == START


@pytest.mark.parametrize(
    "clue",
    [
        made.system_parameters(),
        b"$GNRMC,095942.00,A,5216.1,N,00423.9,E,0.0,,120324,,,A*00\r\n",
        gps_orbits(),
        sent.rtcm_orbit(1042, sent.orbit("C")),
        sent.rtcm_orbit(1046, sent.orbit("E")),
        sent.rtcm_state(era=8),
        sent.rtcm_orbit(1019, sent.orbit("G", 9, WEEK - 6, toe_s=400_000)) * 3 + gps_orbits(),
    ],
    ids=["1013", "RMC", "1019", "1042", "1046", "1020", "among stale orbits"],
)
def test_the_logs_own_messages_tell_the_week(save, clue):
    assert start(read_observations(save(UNDATED + clue))) == START


def test_another_system_tells_gps_its_era(save):
    orbits = gps_orbits(WEEK - 1024, 3) + sent.rtcm_orbit(1046, sent.orbit("E", week=WEEK - 1024))
    assert start(read_observations(save(UNDATED + orbits))) == "2004-07-27 10:00:00"


def test_a_given_date_wins_and_a_contradiction_is_named(save):
    found = read_observations(save(UNDATED + made.system_parameters()), "2024-03-19")
    assert start(found) == "2024-03-19 10:00:00" and "its own messages are of 2024-03-12" in str(found.warnings[0])


def test_a_log_that_tells_its_week_ignores_the_date(save):
    assert start(read_observations(save(made.rawx(SECOND, made.sky())), "2020-01-01")) == START


@pytest.mark.parametrize(("name", "data"), [("flight_Timestamp.MRK", MRK), ("brdc.nav", made_up_rinex.navigation())])
def test_a_file_beside_the_log_tells_the_week(save, name, data):
    save(data, f"flight/{name}")
    assert start(read_observations(save(UNDATED + gps_orbits(WEEK - 1), "flight/PPKRAW.bin"))) == START


def test_a_file_of_another_part_of_the_week_tells_nothing(save):
    save(MRK.replace(b"208805", b"408805"), "other.MRK")
    with pytest.raises(GnssHuberError, match="--date"):
        read_observations(save(UNDATED))


def test_the_other_receiver_and_named_files_tell_the_week(save):
    log, nav = save(UNDATED, "a/log"), save(made_up_rinex.navigation(), "c/brdc.nav")
    other = save(made.msm(7, SECOND, made.sky(SECOND + 9, 2)), "b/log")
    rinex = save(made_up_rinex.observations(3.04), "d/rover.obs")
    for pair, more in ((rinex, log), {}), ((log, other), {}), ((log, other), {"event_files": [save(MRK, "e/a.MRK")]}):
        inputs = load_inputs(*pair, [nav], **more)
        assert start(inputs.rover) == start(inputs.base) == START
    rinex_only = load_inputs(save(UNDATED + gps_orbits(WEEK - 1), "f/log"), rinex)
    assert start(rinex_only.rover) == START


def test_a_base_of_last_week_is_not_moved_to_the_rovers(save):
    inputs = load_inputs(save(made_up_rinex.observations(3.04)), save(UNDATED + gps_orbits(WEEK - 1, 3), "base"))
    assert start(inputs.base) == "2024-03-05 10:00:00"


def test_every_system_runs_on_across_the_end_of_the_week(save):
    seconds = [604_800 + step for step in (-10_800, -1, 0, 13, 14, 17, 18, 19)]
    log = b"".join(
        made.msm(7, at, made.sky(at, 2, system, band="2" if system == "C" else "1"))
        for at in seconds
        for system in "RCG"
    )
    found = read_observations(save(log), "2024-03-16")
    assert (found.time_ns // SECOND_NS - WEEK * 604_800).tolist() == seconds
    assert all(np.bincount(series.epoch).tolist() == [6] * 8 for series in found.signals.values())


def test_glonass_takes_the_leap_seconds_of_its_date(save):
    log = made.legacy(1012, SECOND, made.sky(system="R"))  # written as 09:59:42 UTC
    assert start(read_observations(save(log), "2016-03-12")) == "2016-03-12 09:59:59"
