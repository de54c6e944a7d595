"""MeasEpoch: a sub-block of type 1 for each satellite's first signal, then one of type 2 for each of its others."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.signals import LIGHT_M_S, SYSTEMS
from gnss_huber.core.times import WEEK_NS
from gnss_huber.readers.logs.bits import places_in_groups, twos_complement
from gnss_huber.readers.logs.framing import SBF, Messages, Structures, structure, structures_at
from gnss_huber.readers.logs.measurements import (
    NAVIC,
    SBAS,
    SECOND_ANTENNA,
    SIGNALS,
    UNBOUNDED_MS,
    UNKNOWN,
    Channels,
    RawMeasurements,
    signal_table,
    untold,
    valid,
)
from gnss_huber.readers.logs.timeline import WEEKS

MEAS_EPOCH, MEAS3_RANGES = 4027, 4109
STAMP = "tow_ms:u4 week:u2"

_HEAD = structure(f"{STAMP} count:u1 size_1:u1 size_2:u1 flags:u1 _:V2")
_TYPE_1 = structure(
    "_:V1 type:u1 svid:u1 code_high:u1 code:u4 doppler:i4 phase:u2 phase_high:i1 cn0:u1 lock_s:u2 info:u1 count:u1"
)
_TYPE_2 = structure("type:u1 lock_s:u1 cn0:u1 high:u1 phase_high:i1 info:u1 code:u2 phase:u2 doppler:u2")
_E6B_USED, _SCRAMBLED, _HALF_CYCLE = 0x40, 0x80, 0x04
_EXTENDED_SIGNAL, _E6 = 31, 19
_GLONASS_FDMA, _GPS_P = (8, 9, 10, 11), (1, 2)

_SIGNALS = (
    signal_table("G", "0:1C 1:1W 2:2W 3:2L 4:5Q 5:1L", 64)
    + signal_table("R", "8:1C 9:1P 10:2P 11:2C 12:3Q", 64)
    + signal_table("E", "17:1C 19:6C 20:5Q 21:7Q 22:8Q", 64)
    + signal_table("C", "13:1P 14:5P 28:2I 29:7I 30:6I 34:7D", 64)
    + signal_table("J", "6:1C 7:2L 26:5Q 27:6L 32:1L 33:1Z 38:1E 39:5P", 64)
)
_SIGNALS[[24, 25]], _SIGNALS[[15, 37]] = SBAS, NAVIC
_SYSTEM_OF_SIGNAL = np.array([SYSTEMS.index(system) if system else -1 for system, _ in SIGNALS])


def _satellites() -> Ints:
    """By SVID; −1 for those of other systems, and for GLONASS of an unknown slot."""
    table = np.full(256, -1)
    ranges = ("G", 1, 37, 1), ("R", 38, 61, 1), ("R", 63, 68, 25), ("E", 71, 106, 1), ("C", 141, 180, 1)
    for system, first, last, first_prn in (*ranges, ("J", 181, 190, 1), ("C", 223, 245, 41)):
        table[first : last + 1] = 100 * SYSTEMS.index(system) + first_prn + np.arange(last + 1 - first)
    return table


SATELLITES = _satellites()


def stamp_ns(blocks: Structures) -> tuple[Ints, Mask]:
    """The time of each block, and whether the receiver knew it."""
    known = (blocks["week"] >= WEEKS.start) & (blocks["week"] < WEEKS.stop) & (blocks["tow_ms"] < WEEK_NS // 10**6)
    return (blocks["week"] * known).astype(np.int64) * WEEK_NS + blocks["tow_ms"].astype(np.int64) * 10**6, known


def epochs(messages: Messages) -> tuple[Messages, Ints]:
    """The blocks that have a time and measurements, and that time. A receiver without the licence scrambles them."""
    found = messages.of(SBF, MEAS_EPOCH, least=_HEAD.itemsize + _TYPE_1.itemsize)
    head = structures_at(found.data, found.start, _HEAD)
    time_ns, sound = stamp_ns(head)
    sound &= (head["size_1"] >= _TYPE_1.itemsize) & (head["flags"] & _SCRAMBLED == 0)
    return found.take(sound), time_ns[sound]


def measurements(messages: Messages, channels: Channels) -> RawMeasurements:
    head = structures_at(messages.data, messages.start, _HEAD)
    message, offset = _first_sub_blocks(messages, head)
    first = structures_at(messages.data, offset, _TYPE_1)
    satellite = SATELLITES[first["svid"]]
    fdma = np.isin(first["type"] & 31, _GLONASS_FDMA) & (satellite >= 0)
    channels.learn(satellite[fdma] % 100, (first["info"][fdma] >> 3).astype(np.int64) - 8)
    millimetres = (first["code_high"] & 15).astype(np.int64) << 32 | first["code"]
    code_m = valid(millimetres / 1000, millimetres > 0)
    doppler_hz = valid(first["doppler"] * 1e-4, first["doppler"] != -(2**31))
    e6b = head["flags"][message] & _E6B_USED > 0
    signal = _signal(first, satellite, e6b)
    carrier_hz = channels.carrier_hz(signal, satellite % 100)
    firsts = _rows(first, message, signal, satellite, code_m, doppler_hz, carrier_hz)

    owner, place = places_in_groups(first["count"].astype(np.int64))
    sizes = head[message[owner]]
    others = structures_at(messages.data, offset[owner] + sizes["size_1"] + place * sizes["size_2"], _TYPE_2)
    high = others["high"].astype(np.int64)
    code_step = twos_complement((high & 7) << 16 | others["code"], 19)
    doppler_step = twos_complement((high >> 3) << 16 | others["doppler"], 21)
    signal = _signal(others, satellite[owner], e6b[owner])
    own_hz = channels.carrier_hz(signal, satellite[owner] % 100)
    ratio = own_hz / valid(carrier_hz, carrier_hz > 0)[owner]
    code_m = valid(code_m[owner] + code_step / 1000, code_step != -(2**18))
    doppler_hz = valid(doppler_hz[owner] * ratio + doppler_step * 1e-4, doppler_step != -(2**20))
    return RawMeasurements.joined(
        [firsts, _rows(others, message[owner], signal, satellite[owner], code_m, doppler_hz, own_hz)]
    )


def _first_sub_blocks(messages: Messages, head: Structures) -> tuple[Ints, Ints]:
    """The block and offset of each sub-block of type 1. Each says how many of type 2 follow it."""
    size_1, size_2 = head["size_1"].astype(np.int64), head["size_2"].astype(np.int64)
    position, end = messages.start + _HEAD.itemsize, messages.start + messages.length
    offsets = np.full((len(messages), head["count"].max(initial=0)), -1)
    going = np.ones(len(messages), bool)
    for place in range(offsets.shape[1]):
        count = messages.data.take(position + _TYPE_1.itemsize - 1, mode="clip")
        following = position + size_1 + size_2 * count
        going &= (place < head["count"]) & (following <= end) & ((size_2 >= _TYPE_2.itemsize) | (count == 0))
        offsets[going, place], position = position[going], following
    return np.nonzero(offsets >= 0)[0], offsets[offsets >= 0]


def _signal(blocks: Structures, satellite: Ints, e6b: Mask) -> Ints:
    number = blocks["type"] & 31
    number = np.where(number == _EXTENDED_SIGNAL, 32 + (blocks["info"] >> 3), number)
    signal = np.where((number == _E6) & e6b, SIGNALS.index(("E", "6B")), _SIGNALS[number])
    signal[(_SYSTEM_OF_SIGNAL[signal] >= 0) & (_SYSTEM_OF_SIGNAL[signal] != satellite // 100)] = UNKNOWN
    return np.where(blocks["type"] >> 5 > 0, SECOND_ANTENNA, signal)


def _rows(
    blocks: Structures, message: Ints, signal: Ints, satellite: Ints, code_m: Floats, doppler_hz: Floats, hz: Floats
) -> RawMeasurements:
    """Both types give the phase as its excess over the code. The top lock time is none, and the one below is full."""
    millicycles = blocks["phase_high"].astype(np.int64) << 16 | blocks["phase"]
    lock_s, top = blocks["lock_s"].astype(np.int64), np.iinfo(blocks["lock_s"].dtype).max
    floor_dbhz = np.where(np.isin(blocks["type"] & 31, _GPS_P), 0, 10)
    return RawMeasurements(
        message=message,
        signal=signal,
        prn=satellite % 100,
        code_m=code_m,
        phase_cycles=valid(code_m * hz / LIGHT_M_S + millicycles / 1000, millicycles != -(2**23)),
        doppler_hz=doppler_hz,
        cn0_dbhz=valid(blocks["cn0"] / 4 + floor_dbhz, blocks["cn0"] != 255),
        lock_ms=1000 * lock_s * (lock_s < top),
        lock_limit_ms=np.where(lock_s < top - 1, 1000 * (lock_s + 1), UNBOUNDED_MS),
        half_cycle=blocks["info"] & _HALF_CYCLE > 0,
        half_subtracted=untold(len(blocks)),
        wrapping_cycles=untold(len(blocks)),
    )
