import math

import made_up_logs as made
import made_up_subframes as sent
import pytest
from made_up_logs import SECOND, WEEK
from pyrtcm import RTCMReader

from gnss_huber.core.signals import satellite_name
from gnss_huber.core.times import SECOND_NS, WEEK_NS, time_text
from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.receiver import read_receiver

EPOCH = made.rawx(SECOND, made.sky())


@pytest.fixture
def records(save):
    def read(*messages, epoch=EPOCH):
        (log,) = read_receiver(save(epoch + b"".join(messages), "log")).logs
        return sorted(log.navigation_records(), key=lambda record: (record.satellite, record.values))

    return read


@pytest.mark.parametrize(("number", "system"), [(1019, "G"), (1044, "J"), (1045, "E"), (1046, "E"), (1042, "C")])
def test_rtcm_orbits_are_as_pyrtcm_reads_them(records, number, system):
    message = sent.rtcm_orbit(number, sent.orbit(system))
    (record,), parsed = records(message), RTCMReader.parse(message)
    fields = sent.rtcm_fields(number)
    names = "af0 af1 af2 iode crs dn m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot i_dot"
    angles = ("dn", "m0", "omega0", "i0", "omega", "omega_dot", "i_dot")
    due = [getattr(parsed, fields[name]) * (math.pi if name in angles else 1) for name in names.split()]
    assert record.values[:20] == pytest.approx(due, rel=1e-12, abs=0)
    assert record.values[21] == WEEK - 1356 * (system == "C")
    assert (satellite_name(record.satellite), time_text(record.toc_ns)) == (f"{system}07", "2024-03-12 10:00:00")


def test_a_glonass_orbit_is_as_pyrtcm_reads_it(records):
    (record,), parsed = records(sent.rtcm_state()), RTCMReader.parse(sent.rtcm_state())
    x, y, z = ([getattr(parsed, f"DF{first + step}") for step in (1, 0, 2)] for first in (111, 114, 117))
    frame_s = 2 * 86_400 + 9 * 3600 + 40 * 60
    assert record.values == pytest.approx([98_765 / 2**30, -(2**-39), frame_s, *x, 0, *y, -4, *z, 0], rel=1e-12, abs=0)
    assert time_text(record.toc_ns) == "2024-03-12 09:45:00"


@pytest.mark.parametrize("wrapped", [sent.sfrbx, sent.raw_block])
def test_the_satellites_own_bits_give_the_orbits_that_rtcm_does(records, wrapped):
    found = records(*(wrapped(*page) for page in sent.every_page() * 2))
    assert len(found) == 7 and found == records(*sent.every_rtcm_orbit())


@pytest.mark.parametrize(("name", "pages"), [("G07", sent.lnav), ("E07", sent.inav), ("E07", sent.fnav)])
def test_pages_of_two_issues_or_two_passes_are_not_joined(records, name, pages):
    old, new = ([sent.sfrbx(name, page) for page in pages(sent.orbit(name[0], iode=k, iodc=k))] for k in (21, 22))
    assert records(new[0], *old[1:]) == []
    assert records(old[0], made.rawx(SECOND + 40_000, made.sky()), *old[1:]) == []
    assert len(records(*old[1:], old[0])) == 1


@pytest.mark.parametrize("pages", [sent.d1, sent.d2])
def test_beidou_pages_of_two_frames_are_not_joined(records, pages):
    old, new = ([sent.sfrbx("C07", page) for page in pages(sent.orbit("C"), SECOND + step)] for step in (0, 30))
    assert records(*old[:-1], new[-1]) == []


def test_glonass_strings_of_two_frames_are_not_joined(records):
    assert records(*(sent.sfrbx("R03", page, frame=1 + (k > 1)) for k, page in enumerate(sent.strings()))) == []


@pytest.mark.parametrize(("name", "pages"), [("E07", sent.inav(sent.orbit("E"))), ("R03", sent.strings())])
def test_a_page_with_a_wrong_bit_is_not_used(records, name, pages):
    spoiled = pages[0][:70] + "10"[int(pages[0][70])] + pages[0][71:]
    assert records(*(sent.sfrbx(name, page) for page in (spoiled, *pages[1:]))) == []


def test_septentrios_decoded_blocks(save):
    found = read_navigation(save(made.meas_epoch(SECOND, made.sky()) + b"".join(sent.every_decoded_block())))
    health = {satellite_name(record["satellite"]): record["healthy"] for record in found.kepler}
    assert health == {"G07": True, "J02": True, "C42": True, "E07": True, "E08": False}
    for record in found.kepler:
        lag_s = 14 * (record["satellite"] == 342)
        assert record["toe_ns"] == record["toc_ns"] == WEEK * WEEK_NS + (SECOND + lag_s) * SECOND_NS
        values = [record[name] for name in ("sqrt_a", "m0", "omega0", "crs", "crc", "af0", "af1", "i_dot")]
        assert values == [5153.5, math.pi / 4, 0.75 * math.pi, -52.375, 173.5, 2**-12, 2**-38, math.pi * 2**-33]
    (state,) = found.glonass
    assert (state["satellite"], state["channel"], state["clock_s"]) == (103, -4, -(2**-13))
    assert state["position_m"].tolist() == [-7_532_250, -20_038_500, 13_892_750]
    assert time_text(state["toe_ns"]) == "2024-03-12 09:45:18"


def test_a_stale_orbit_keeps_its_own_date(records):
    found = records(sent.rtcm_orbit(1019, sent.orbit("G", week=WEEK - 3)), sent.rtcm_state(day=71))
    assert [time_text(record.toc_ns) for record in found] == ["2024-02-20 10:00:00", "2024-03-11 09:45:00"]


@pytest.mark.parametrize("week", [WEEK, WEEK + 1])
def test_at_the_end_of_a_week_the_number_may_be_of_either(records, week):
    (record,) = records(
        sent.rtcm_orbit(1019, sent.orbit("G", week=week, toe_s=0)), epoch=made.rawx(600_000, made.sky())
    )
    assert record.toc_ns == (WEEK + 1) * WEEK_NS


def test_a_log_of_nothing_but_orbits_is_navigation_data(save):
    found = read_navigation(save(b"".join(sent.every_rtcm_orbit())))
    assert len(found.kepler) == 6 and time_text(found.glonass["toe_ns"][0]) == "2024-03-12 09:45:18"
