"""Orbits from the decoded blocks, such as GPSNav, and from the raw ones, such as GPSRawCA."""

import numpy as np

from gnss_huber.core.signals import SYSTEMS
from gnss_huber.readers.logs.framing import SBF, Messages, structure, structures_at
from gnss_huber.readers.logs.orbits import subframes
from gnss_huber.readers.logs.orbits.records import FNAV, GALILEO_FIRST_WEEK, INAV, BroadcastOrbits
from gnss_huber.readers.logs.sbf.measurements import SATELLITES, STAMP, stamp_ns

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
