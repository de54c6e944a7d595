"""UBX, RTCM 3 and SBF messages, built a field at a time. RTCM's widths come import numpy as np
from pyrtcm's tables, not from ours."""

import binascii
import math
import struct
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from pyrtcm import RTCM_DATA_FIELDS, RTCM_PAYLOADS_GET, calc_crc24q

from gnss_huber.core.signals import LIGHT_M_S, frequency_hz
from gnss_huber.core.times import WEEK_NS
from gnss_huber.outputs.rtcm import MsmEncoder
from gnss_huber.readers.logs.framing import find_messages

WEEK, SECOND = 2305, 208_800  # Tuesday 2024-03-12, 10:00
DATE = "2024-03-12"
STATION_M = (3_900_000.1234, 300_000.5678, 5_020_000.9012)


@dataclass(frozen=True)
class Row:
    satellite: str = "G05"
    signal_id: int = 0  # the format's own
    band: str = "1"
    code_m: float = 21_234_567.891
    excess_cycles: float = 12.375  # phase less code
    doppler_hz: float = -1234.5
    cn0_dbhz: float = 44
    lock_ms: int = 60_000
    half_cycle: bool = False
    subtracted: bool = False
    channel: int = 0

    @property
    def prn(self):
        return int(self.satellite[1:])

    @property
    def hz(self):
        return float(frequency_hz(self.satellite[0].replace("S", "G"), self.band, self.channel))

    @property
    def phase_cycles(self):
        return self.code_m * self.hz / LIGHT_M_S + self.excess_cycles


def sky(second=SECOND, signal_id=0, system="G", **changes):
    """Six satellites whose ranges run on smoothly."""
    rows = []
    for prn in range(1, 7):
        rate_m_s = 200.0 * (prn - 3.3)
        row = Row(f"{system}{prn:02}", signal_id, code_m=2e7 + 3e5 * prn + rate_m_s * (second - SECOND) % 1e6)
        row = replace(row, channel=prn - 3)
        rows.append(replace(row, **{"doppler_hz": -rate_m_s * row.hz / LIGHT_M_S} | changes))
    return rows


def bits(*fields):
    """Pairs of value and width, as a string of binary digits."""
    return "".join(f"{round(value) % 2**width:0{width}b}" for value, width in fields if width)


def packed(digits):
    return int(digits + "0" * (-len(digits) % 8), 2).to_bytes(-(-len(digits) // 8))


def ubx(number, payload):
    body = number.to_bytes(2) + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + bytes([sum(body) % 256, sum(accumulate(body)) % 256])


def rtcm(payload):
    head = b"\xd3" + len(payload).to_bytes(2) + payload
    return head + calc_crc24q(head).to_bytes(3)


def sbf(number, body):
    body += bytes(-len(body) % 4)
    rest = struct.pack("<HH", number, 8 + len(body)) + body
    return b"$@" + struct.pack("<H", binascii.crc_hqx(rest, 0)) + rest


def chunked(data, size):
    """As HTTP sends it."""
    parts = (data[at : at + size] for at in range(0, len(data), size))
    return b"".join(b"%X\r\n%s\r\n" % (len(part), part) for part in parts)


def stamp(second):
    return struct.pack("<IH", round(1000 * second) % 604_800_000, WEEK + int(second // 604_800))


def rawx(second, rows, week=WEEK, leap_s=18):
    payload = struct.pack("<dHbBBBxx", second, week, leap_s, len(rows), 1, 1)
    for row in rows:
        status = 3 + 4 * (not row.half_cycle) + 8 * row.subtracted
        names = "GSEC-JR".index(row.satellite[0]), row.prn, row.signal_id, row.channel + 7
        quality = min(row.lock_ms, 64_500), round(row.cn0_dbhz), 3, 1, 5, status
        payload += struct.pack("<ddf4BH5Bx", row.code_m, row.phase_cycles, row.doppler_hz, *names, *quality)
    return ubx(0x0215, payload)


def time_mark(rising_s, falling_s, flags, week=WEEK, count=1, pin=0):
    parts = [part for second in (rising_s, falling_s) for part in divmod(round(second * 1e9), 10**6)]
    return ubx(0x0D03, struct.pack("<BBHHH5I", pin, flags, count, week, week, *parts, 20))


def epoch_field(system, second):
    if system == "R":
        day, rest_ms = divmod(round(1000 * (second - 18 + 10_800)), 86_400_000)
        return day % 7 << 27 | rest_ms
    return round(1000 * (second - 14 * (system == "C"))) % 604_800_000


def msm(kind, second, rows, station=0, more=False):
    system, fine, rates = rows[0].satellite[0], kind >= 6, kind % 2
    prns, ids = sorted({row.prn for row in rows}), sorted({row.signal_id for row in rows})
    cells = sorted(rows, key=lambda row: (row.prn, row.signal_id))
    first = {row.prn: row for row in reversed(cells)}
    rough = {prn: round(first[prn].code_m / LIGHT_M_S * 1_024_000) for prn in prns}
    rate = {prn: round(-first[prn].doppler_hz * LIGHT_M_S / first[prn].hz) for prn in prns}
    fields = [
        (1070 + 10 * "GRESJC".index(system) + kind, 12),
        (station, 12),
        (epoch_field(system, second), 30),
        (more, 1),
        (0, 18),
    ]
    fields += [(prn in prns, 1) for prn in range(1, 65)] + [(own in ids, 1) for own in range(1, 33)]
    fields += [(any((row.prn, row.signal_id) == (prn, own) for row in rows), 1) for prn in prns for own in ids]
    fields += [(rough[prn] >> 10, 8) for prn in prns] + [(first[prn].channel + 7, 4 * rates) for prn in prns]
    fields += [(rough[prn], 10) for prn in prns] + [(rate[prn], 14 * rates) for prn in prns]
    for seconds, scale, width in (
        (lambda row: row.code_m / LIGHT_M_S, *((2**29, 20) if fine else (2**24, 15))),
        (lambda row: row.phase_cycles / row.hz, *((2**31, 24) if fine else (2**29, 22))),
    ):
        fields += [((1000 * seconds(row) - rough[row.prn] / 1024) * scale, width) for row in cells]
    for row in cells:
        doublings = max(row.lock_ms.bit_length() - 6, 0)
        coarse = min(max(row.lock_ms.bit_length() - 5, 0), 15)
        fields.append((32 * doublings + (row.lock_ms >> doublings), 10) if fine else (coarse, 4))
    fields += [(row.half_cycle, 1) for row in cells]
    fields += [(16 * row.cn0_dbhz, 10) if fine else (row.cn0_dbhz, 6) for row in cells]
    fields += [((-row.doppler_hz * LIGHT_M_S / row.hz - rate[row.prn]) * 1e4, 15 * rates) for row in cells]
    return rtcm(packed(bits(*fields)))


def by_table(number, repeats=(), **values):
    """An RTCM message from whole numbers by data field. `repeats` holds those of each member of its group."""

    def fields(table, given):
        for name, entry in table.items():
            if isinstance(entry, tuple):
                yield from (field for member in repeats for field in fields(entry[1], member))
            else:
                kind, width = RTCM_DATA_FIELDS[name][:2]
                value = round(given.get(name, 0))
                yield (abs(value) | (value < 0) << width - 1 if kind == "SNT" else value), width

    return rtcm(packed(bits(*fields(RTCM_PAYLOADS_GET[str(number)], values | {"DF002": number}))))


def legacy(number, second, rows, l2_kind=0):
    """The second band's code is 1.5 m longer, and its phase range 2.5 m."""
    glonass, members = number > 1004, []
    for row in rows:
        whole, rest_m = divmod(row.code_m, LIGHT_M_S / 1000 * (1 + glonass))
        excess_m = ((row.excess_cycles + 750) % 1500 - 750) * LIGHT_M_S / row.hz + rest_m - round(50 * rest_m) / 50
        lock = min(row.lock_ms // 1000, 23)
        values = [row.prn, row.signal_id, 50 * rest_m, 2000 * excess_m, lock, whole, 4 * row.cn0_dbhz]
        values += [l2_kind, 75, 5000, lock, 4 * 33]
        names = [38, 39, *range(41, 51)] if glonass else range(9, 21)
        members.append({f"DF{name:03}": value for name, value in zip(names, values, strict=True)})
        members[-1]["DF040"] = row.channel + 7
    time_ms = epoch_field(rows[0].satellite[0], second)
    return by_table(number, members, DF004=time_ms, DF034=time_ms % 2**27, DF006=len(rows), DF035=len(rows))


def position(xyz_m=STATION_M, height_m=None, station=0, computed=False):
    x, y, z = (1e4 * part for part in xyz_m)
    number = 1005 if height_m is None else 1006
    return by_table(number, DF003=station, DF141=computed, DF025=x, DF026=y, DF027=z, DF028=1e4 * (height_m or 0))


def names(antenna, receiver, station=0):
    texts = [bytes([len(text)]) + text.encode() for text in (antenna, "123", receiver, "1.0", "456")]
    return rtcm(packed(bits((1033, 12), (station, 12))) + texts[0] + b"\0" + b"".join(texts[1:]))


def system_parameters(second=SECOND):
    day, rest = divmod(second - 18, 86_400)
    return by_table(1013, DF051=44_244 + 7 * WEEK + day, DF052=rest, DF054=18)


def meas_epoch(second, rows, flags=0, padding=0, antenna=0):
    body, satellites = b"", dict.fromkeys(row.satellite for row in rows)
    for satellite in satellites:
        first, *others = (row for row in rows if row.satellite == satellite)
        for row in first, *others:
            kind = min(row.signal_id, 31) + 32 * antenna
            extra = row.signal_id - 32 if row.signal_id > 31 else (row.channel + 8) * (satellite[0] == "R")
            info, cn0 = 4 * row.half_cycle + 8 * extra, round(4 * (row.cn0_dbhz - 10 * (row.signal_id not in (1, 2))))
            phase_high, phase = divmod(round(1000 * row.excess_cycles), 65_536)
            if row is first:
                code = divmod(round(1000 * row.code_m), 2**32)
                values = *code, round(1e4 * row.doppler_hz), phase, phase_high, cn0, row.lock_ms // 1000, info
                body += struct.pack("<xBBBIiHbBHBB", kind, svid(satellite), *values, len(others))
            else:
                code_high, code = divmod(round(1000 * (row.code_m - first.code_m)), 65_536)
                rate_high, rate = divmod(round(1e4 * (row.doppler_hz - first.doppler_hz * row.hz / first.hz)), 65_536)
                high, lock_s = code_high % 8 + 8 * (rate_high % 32), min(row.lock_ms // 1000, 254)
                body += struct.pack("<4BbB3H", kind, lock_s, cn0, high, phase_high, info, code, phase, rate)
            body += bytes(padding)
    return sbf(4027, stamp(second) + bytes([len(satellites), 20 + padding, 12 + padding, flags, 0, 0]) + body)


def svid(satellite):
    system, prn = satellite[0], int(satellite[1:])
    first = {"G": 0, "R": 37 + (prn > 24), "E": 70, "S": 100, "C": 140 + 42 * (prn > 40), "J": 180}
    return first[system] + prn


def external_event(second, offset_s, clock_s, pin=1):
    return sbf(5924, stamp(second) + struct.pack("<BBfdH", pin, 0, offset_s, clock_s, 0))


def receiver_setup(marker, antenna, height_m):
    texts = marker.encode(), b"", b"77", b"PolaRx5", b"5.4", b"88", antenna.encode()
    return sbf(5902, stamp(SECOND) + struct.pack("<xx60s80s20s20s20s20s20s3f", *texts, height_m, 0, 0))


def gps_orbit(record):
    """Message 1019 for a GPS record of `Ephemerides`."""
    angles = {"DF079": "i_dot", "DF087": "delta_n", "DF088": "m0", "DF095": "omega0", "DF097": "i0", "DF099": "omega"}
    plain = {"DF081": "toe_s", "DF082": "af2", "DF083": "af1", "DF084": "af0", "DF086": "crs", "DF089": "cuc"}
    plain |= {"DF090": "e", "DF091": "cus", "DF092": "sqrt_a", "DF093": "toe_s", "DF094": "cic", "DF096": "cis"}
    values = {field: record[name] / math.pi for field, name in (angles | {"DF100": "omega_dot"}).items()}
    values |= {field: record[name] for field, name in (plain | {"DF098": "crc"}).items()}
    whole = {field: float(value) / RTCM_DATA_FIELDS[field][2] for field, value in values.items()}
    return by_table(1019, DF009=int(record["satellite"]), DF076=int(record["toe_ns"]) // WEEK_NS, **whole)


def as_rtcm(observations, station, number=0):
    """A simulated receiver's MSM7. `station(epoch)` gives the messages that go before each epoch's."""
    encoder, parts = MsmEncoder(observations), []
    for epoch in range(len(observations.time_ns)):
        messages, _ = find_messages(encoder.epoch(epoch))
        bodies = map(messages.body, range(len(messages)))
        parts.append(station(epoch) + b"".join(rtcm(body[:2] + bytes([number]) + body[3:]) for body in bodies))
    return parts


def epochs_of(observations, signal_id=0):
    """The second of the week and the rows of each epoch of a simulated receiver's GPS L1."""
    series = observations.signals["G", "1C"]
    for epoch, time_ns in enumerate(observations.time_ns.tolist()):
        own = series.take((series.epoch == epoch) & np.isfinite(series.phase_cycles))
        rows = [
            Row(f"G{prn:02}", signal_id, code_m=code_m, doppler_hz=doppler_hz)
            for prn, code_m, doppler_hz in zip(own.prn, own.code_m.tolist(), own.doppler_hz.tolist(), strict=True)
        ]
        excess = [phase - row.phase_cycles for phase, row in zip(own.phase_cycles.tolist(), rows, strict=True)]
        yield (
            time_ns % WEEK_NS / 1e9,
            [replace(row, excess_cycles=x) for row, x in zip(rows, excess, strict=True)],
        )
