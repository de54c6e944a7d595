"""Septentrio blocks, by the SBF reference in the mosaic Reference Guide."""

import numpy as np

from gnss_huber.core.antennas import igs_name
from gnss_huber.core.arrays import Floats, Ints, Mask, places_in_groups
from gnss_huber.core.observations import Setup
from gnss_huber.core.signals import LIGHT_M_S, SYSTEMS
from gnss_huber.core.times import SECOND_NS, WEEK_NS
from gnss_huber.readers.logs import subframes
from gnss_huber.readers.logs.framing import SBF, Messages, Structures, structure, structures_at, twos_complement
from gnss_huber.readers.logs.measurements import (
    NAVIC,
    SBAS,
    SECOND_ANTENNA,
    SIGNALS,
    UNBOUNDED_MS,
    UNKNOWN,
    Channels,
    RawMeasurements,
    StationDescription,
    TimeMarks,
    name_in,
    not_reported,
    of_commonest,
    signal_table,
    valid,
)
from gnss_huber.readers.logs.orbits import FNAV, GALILEO_FIRST_WEEK, INAV, BroadcastOrbits
from gnss_huber.readers.times import WEEKS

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

_CLOCK_AND_ORBIT = (
    "toc:u4 af2:f4 af1:f4 af0:f4 crs:f4 delta_n:f4 m0:f8 cuc:f4 e:f8 cus:f4 sqrt_a:f8 toe:u4 cic:f4 omega0:f8 cis:f4 "
    "i0:f8 crc:f4 omega:f8 omega_dot:f4 i_dot:f4 _:V2 week:u2"
)
_LNAV = (
    f"_:V3 codes:u1 accuracy:u1 health:u1 p_data:u1 iodc:u2 iode:u1 iode_again:u1 fit:u1 _:V1 tgd:f4 {_CLOCK_AND_ORBIT}"
)
_DECODED = {
    5891: ("G", _LNAV),
    4095: ("J", _LNAV),
    4081: ("C", f"_:V3 accuracy:u1 health:u1 iodc:u1 iode:u1 _:V2 tgd:f4 tgd2:f4 {_CLOCK_AND_ORBIT}"),
    4002: (
        "E",
        "source:u1 sqrt_a:f8 m0:f8 e:f8 i0:f8 omega:f8 omega0:f8 omega_dot:f4 i_dot:f4 delta_n:f4 cuc:f4 cus:f4 crc:f4 "
        "crs:f4 cic:f4 cis:f4 toe:u4 toc:u4 af2:f4 af1:f4 af0:f8 week:u2 _:V2 iode:u2 status:u2 _:V1 sisa_e5a:u1 "
        "sisa_e5b:u1 _:V1 tgd:f4 tgd2:f4",
    ),
    4004: (
        "R",
        "channel:u1 x:f8 y:f8 z:f8 vx:f4 vy:f4 vz:f4 ax:f4 ay:f4 az:f4 gamma:f4 tau:f4 _:V12 age:u1 health:u1 tb:u2 "
        "_:V4 day:u2",
    ),
}
_FROM_FNAV = 16
_DO_NOT_USE = -2e10
_RAW = structure(f"{STAMP} svid:u1 checked:u1 _:V2 channel:u1 _:V1")
_GPS_CA, _QZSS_CA, _GLONASS_CA, _GALILEO_INAV, _GALILEO_FNAV, _BEIDOU = 4017, 4066, 4026, 4023, 4022, 4047
_INAV_SPANS = ((0, 114), (114, 120))

RECEIVER_SETUP, _EXTERNAL_EVENT = 5902, 5924
_SETUP = structure(f"{STAMP} _:V2 marker:S60 _:V100 receiver:S20 _:V20 serial:S20 antenna:S20 up:f4 east:f4 north:f4")
_PRODUCT_AT = _SETUP.itemsize + 60  # from revision 3 on
_EVENT = structure(f"{STAMP} pin:u1 falling:u1 offset_s:f4 clock_s:f8")
_DEFAULTS = ("Unknown", "SEPT")
ORBITS = (*_DECODED, _GPS_CA, _QZSS_CA, _GLONASS_CA, _GALILEO_INAV, _GALILEO_FNAV, _BEIDOU)
OTHERS_READ = (*ORBITS, RECEIVER_SETUP, _EXTERNAL_EVENT)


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
        half_subtracted=not_reported(len(blocks)),
        wrapping_cycles=not_reported(len(blocks)),
    )


def orbits(messages: Messages) -> list[BroadcastOrbits]:
    return [*(_decoded(messages, number) for number in _DECODED), *_raw(messages)]


def _decoded(messages: Messages, number: int) -> BroadcastOrbits:
    system, text = _DECODED[number]
    dtype = structure(f"_:V6 svid:u1 {text}")
    found = messages.of(SBF, number, least=dtype.itemsize)
    blocks = structures_at(found.data, found.start, dtype)
    with np.errstate(invalid="ignore"):  # a signalling NaN
        fields = {name: blocks[name].astype(float) for name in dtype.names or ()}
    for name in fields.keys() & {"tgd", "tgd2"}:
        fields[name][fields[name] == _DO_NOT_USE] = 0
    satellite = SATELLITES[blocks["svid"]]
    fields["prn"] = satellite % 100.0
    sound = satellite // 100 == SYSTEMS.index(system)
    if system in "GJ":
        sound &= blocks["iode"] == blocks["iode_again"]
    elif system == "R":
        fields |= {"channel": fields["channel"] - 8, "tb": 60 * fields["tb"], "health": fields["health"] // 4}
    elif system == "E":
        fnav = blocks["source"] == _FROM_FNAV
        # Four bits for each of E1, E5b and E5a. The lowest says whether the other three are known.
        e1, e5b, e5a = ((blocks["status"] >> at + 1 & 7) * (blocks["status"] >> at & 1) for at in (0, 4, 8))
        fields |= {
            "source": np.where(fnav, FNAV, INAV).astype(float),
            "accuracy": np.where(fnav, fields["sisa_e5a"], fields["sisa_e5b"]),
            "health": (e1 | e5a << 3 | e5b << 6).astype(float),
            "week": fields["week"] - GALILEO_FIRST_WEEK,
        }
    return BroadcastOrbits(system, found.start, fields).take(sound)


def _raw(messages: Messages) -> list[BroadcastOrbits]:
    def pages(number: int, system: str, word_count: int) -> subframes.Pages:
        found = messages.of(SBF, number, least=_RAW.itemsize + 4 * word_count)
        head = structures_at(found.data, found.start, _RAW)
        satellite, (time_ns, sound) = SATELLITES[head["svid"]], stamp_ns(head)
        sound &= (head["checked"] > 0) & (satellite // 100 == SYSTEMS.index(system))
        offset = found.start[sound] + _RAW.itemsize
        return subframes.pages_at(found.data, offset, word_count, satellite[sound] % 100, time_ns[sound])

    strings = pages(_GLONASS_CA, "R", 3)
    channel = messages.data[strings.offset - 2].astype(np.int64) - 8
    frame = (strings.received_ns // 10**9 - 10) // 30  # frames start on UTC's half minutes, and the first 8 s matter
    return [
        subframes.lnav("G", pages(_GPS_CA, "G", 10)),
        subframes.lnav("J", pages(_QZSS_CA, "J", 10)),
        subframes.inav(pages(_GALILEO_INAV, "E", 8), _INAV_SPANS),
        subframes.fnav(pages(_GALILEO_FNAV, "E", 8)),
        *subframes.beidou(pages(_BEIDOU, "C", 10), word_bits=30),
        subframes.glonass(strings, channel, frame),
    ]


def station(messages: Messages) -> StationDescription:
    found = messages.of(SBF, RECEIVER_SETUP, least=_SETUP.itemsize)
    blocks = structures_at(found.data, found.start, _SETUP)
    setups: dict[int, Setup] = {}
    last = None
    for offset, block in zip(found.start.tolist(), blocks, strict=True):
        east, north, up = (round(float(block[axis]), 4) for axis in ("east", "north", "up"))
        offset_m = (east, north, up) if all(abs(part) < 1000 for part in (east, north, up)) else (0.0, 0.0, 0.0)
        marker, antenna, serial = (_given(block[name]) for name in ("marker", "antenna", "serial"))
        known = any(offset_m)  # zero is the factory's setting
        setup = Setup(0, marker, igs_name(antenna), offset_m, height_known=known, antenna_serial=serial)
        if setup != last:
            setups[offset if setups else 0] = last = setup
    if not setups:
        return StationDescription()
    product = name_in(found.body(0)[_PRODUCT_AT : _PRODUCT_AT + 40]) or _given(blocks["receiver"][0])
    return StationDescription(f"SEPT {product.upper().removeprefix('SEPT ')}" if product else "", setups)


def _given(field: bytes) -> str:
    return "" if (name := name_in(field)) in _DEFAULTS else name


def time_marks(messages: Messages) -> TimeMarks:
    """The stamp and its offset are in receiver time, and the block has the clock's error while there is a fix."""
    found = messages.of(SBF, _EXTERNAL_EVENT, least=_EVENT.itemsize)
    events = structures_at(found.data, found.start, _EVENT)
    own = of_commonest(events["pin"])
    events = events[own]
    time_ns, usable = stamp_ns(events)
    usable &= np.abs(events["offset_s"]) < 1
    events = events[usable]
    in_gps_time = bool(np.all(np.abs(events["clock_s"]) < 1))
    step_s = events["offset_s"].astype(float) - (events["clock_s"] if in_gps_time else 0)
    time_ns = time_ns[usable] + np.rint(step_s * SECOND_NS).astype(np.int64)
    return TimeMarks(np.unique(time_ns), in_gps_time, int(np.sum(~usable)), on_other_pins=int(np.sum(~own)))
