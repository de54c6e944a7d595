"""What went into a reader equals what it used plus what it named. Each part of a file here knows its own due."""

import io
from collections import Counter

import made_up_logs as made
import made_up_rinex as rinex
import made_up_subframes as sent
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from made_up_logs import DATE, SECOND, Row
from pyubx2 import ERR_IGNORE, UBXReader
from shared_data import SHARED, needs_shared

from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.receiver import find_receiver, read_observations

quick = settings(max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))

# Each format's message for one second's rows, its id of GPS L1 C/A, and a measurement that it holds and we do not use
FORMATS = {
    "rawx": (made.rawx, 0, Row("S23")),
    "msm4": (lambda *epoch: made.msm(4, *epoch), 2, Row("G09", 7)),
    "msm7": (lambda *epoch: made.msm(7, *epoch), 2, Row("G09", 7)),
    "1002": (lambda *epoch: made.legacy(1002, *epoch), 0, Row("G45")),
    "sbf": (made.meas_epoch, 0, Row("S23", 24)),
}
UNUSED_MESSAGES = [
    made.ubx(0x0107, bytes(92)),
    made.ubx(0x0210, bytes(32)),
    made.rawx(5, made.sky(), week=0),
    made.sbf(4007, bytes(88)),
    made.sbf(4109, bytes(88)),
    made.meas_epoch(SECOND, made.sky(), flags=0x80),
    made.rtcm(b"\xfe\x80" + bytes(9)),
    made.rtcm(b"\x43\x10" + bytes(40)),
]
USED_MESSAGES = [made.position(), made.names("ANT", "REC"), sent.rtcm_state()]
NO_MESSAGES = [
    b"$GNGGA,,,,,,0,,,,,,,,*78\r\n",
    b"\xaa\x44\xb5" + bytes(30),
    made.position()[:-1] + b"\x01\x80",
    b"\x81\x82",
]


def named(found, unit):
    return sum(count for what, count in found.passed_over.items() if what.startswith(unit))


def values(found):
    return sum(series.value_count for series in found.signals.values())


@pytest.mark.parametrize("name", FORMATS)
@quick
@given(
    st.lists(
        st.tuples(
            st.booleans(), st.booleans(), st.lists(st.sampled_from(UNUSED_MESSAGES + USED_MESSAGES + NO_MESSAGES))
        ),
        min_size=1,
        max_size=5,
    ),
    st.sampled_from([0, 50, 300]),
)
def test_every_byte_message_and_value_of_a_log_is_used_or_named(save, name, epochs, chunk_bytes):
    (message, own_id, odd_row), parts, due = FORMATS[name], [], Counter()
    for step, (with_odd_row, twice, others) in enumerate(epochs):
        rows = made.sky(SECOND + step, own_id) + [odd_row] * with_odd_row
        parts += [message(SECOND + step, rows)] * (1 + twice) + others
        due.update(used=12, values=2 * len(rows) * (1 + twice), unused=sum(map(UNUSED_MESSAGES.__contains__, others)))
    log = b"HTTP/1.1 200 OK\r\n\r\n" + made.chunked(b"".join(parts), chunk_bytes) if chunk_bytes else b"".join(parts)
    found = read_observations(save(log, "log"), DATE)
    assert (values(found), values(found) + sum(found.skipped.values())) == (due["used"], due["values"])
    assert named(found, "messages") == due["unused"]
    assert named(found, "bytes") == len(log) - sum(len(part) for part in parts if part not in NO_MESSAGES)


def test_a_message_too_short_for_its_own_masks_is_named_in_a_warning(save):
    whole = made.msm(7, SECOND + 1, made.sky(signal_id=2))
    found = read_observations(save(made.msm(7, SECOND, made.sky(signal_id=2)) + made.rtcm(whole[3:-30])), DATE)
    assert found.passed_over == {"messages RTCM 1077: malformed": 1} and "RTCM 1077" in str(found.warnings[0])


@pytest.mark.parametrize("version", [2.11, 3.04, 4.01])
@quick
@given(
    st.lists(st.sampled_from(["G12", "E07", "R03", "S23", "I02", "J01"]), unique=True),
    st.lists(st.sampled_from(["L2W", "C2W", "C9X", "L9X", "X1C", "I1C", "C1C"]), max_size=4),
    st.lists(st.integers(0, 5), min_size=1, max_size=8),
    st.integers(0, 30),
)
def test_every_value_of_a_rinex_file_is_used_or_named(save, version, satellites, names, epochs, spoiled):
    names, written = [name if version >= 3 else name[:2] for name in ("C1C", "L1C", *names)], Counter()

    def write(epoch, satellite, name):
        written["ranges" if name[0] in "CL" else "others"] += 1
        unreadable = written.total() == spoiled > 2 and name[0] in "CL"
        return "  2x345678.901 7" if unreadable else rinex.field(epoch, satellite, name)

    file = rinex.observations(version, epochs=epochs, satellites=["G05", *satellites], names=names, write=write)
    found = read_observations(save(file))
    assert values(found) + sum(found.skipped.values()) == written["ranges"]
    assert named(found, "values") == written["others"]


@pytest.mark.parametrize("version", [3.04, 4.01])
@quick
@given(st.lists(st.tuples(st.sampled_from(["G05", "E07", "R03", "C20", "I02"]), st.booleans()), max_size=8))
def test_every_record_of_a_navigation_file_is_used_or_named(save, version, others):
    spoiled = {"sqrt_a": 5.0, "x": 1e6}
    records = [rinex.record(name, version=version, **spoiled if bad else {}) for name, bad in [("G01", False), *others]]
    found = read_navigation(save(rinex.navigation(*records, version=version), "a.nav"))
    assert found.count + found.unused + sum(each.figures["count"] for each in found.warnings) == len(records)
    assert found.unused == sum(name == "I02" for name, _ in others)


@needs_shared
def test_a_real_logs_unused_messages_are_those_that_pyubx2_finds():
    (log,) = find_receiver(path := SHARED / "logs" / "reach.ubx.gz").logs
    frames = UBXReader(io.BytesIO(log.messages.data), parsing=False, quitonerror=ERR_IGNORE)
    counts = Counter(f"UBX {raw[2]:02X}-{raw[3]:02X}" for raw, _ in frames if raw[0] == 0xB5)
    unused = {what.split(":")[0][9:]: n for what, n in read_observations(path).passed_over.items() if "UBX" in what}
    assert unused == {name: count for name, count in counts.items() if name not in ("UBX 02-15", "UBX 02-13")}
