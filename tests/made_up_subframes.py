"""The bits that satellites send, placed by the bit numbers of each system's interface document."""

import struct

from made_up_logs import SECOND, WEEK, bits, by_table, packed, sbf, stamp, svid, ubx
from pyrtcm import calc_crc24q
from pysbf2 import SBF_BLOCKS, SBF_MSGIDS

# One orbit in whole numbers, which fit the fields of every system.
ORBIT = {"af0": -123_456, "af1": -321, "af2": -3, "crs": -1234, "dn": 12_345, "m0": -1_234_567_890, "cuc": -2345}
ORBIT |= {"e": 87_654_321, "cus": 3456, "sqrt_a": 2_702_000_123, "cic": -45, "omega0": 987_654_321, "cis": 56}
ORBIT |= {"i0": 660_000_111, "crc": 6789, "omega": -456_789_012, "omega_dot": -22_333, "i_dot": -777, "tgd": -9}
STATE = {"x": -15_426_000, "y": 30_000_123, "z": -39_880_000, "vx": 2_900_001, "vy": -1_000_002, "vz": -1_870_003}
STATE |= {"ax": -1, "ay": 2, "az": -3, "tau": -98_765, "gamma": -2, "tb": 51, "day": 72}

_RTCM_ORDER = "af2 af1 af0 crs dn m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot tgd"
_RTCM_FIELDS = {
    1019: ([82, 83, 84, *range(86, 102)], {"prn": 9, "week": 76, "toc": 81, "i_dot": 79, "iode": 71, "iodc": 85}),
    1042: ([494, 495, 496, *range(498, 514)], {"prn": 488, "week": 489, "toc": 493, "i_dot": 491, "iode": 492}),
    1044: ([431, 432, 433, *range(435, 450), 455], {"prn": 429, "week": 452, "toc": 430, "i_dot": 450, "iode": 434}),
    1045: (range(294, 313), {"prn": 252, "week": 289, "toc": 293, "i_dot": 292, "iode": 290}),
}
_RTCM_FIELDS[1046] = _RTCM_FIELDS[1045]
_RTCM_FIELDS[1044][1]["iodc"] = 456


def orbit(system, prn=7, week=WEEK, toe_s=SECOND, **changes):
    toe = toe_s // {"C": 8, "E": 60}.get(system, 16)
    week -= {"C": 1356, "E": 1024}.get(system, 0)
    return ORBIT | {"prn": prn, "week": week, "toe": toe, "toc": toe, "iode": 21, "iodc": 21} | changes


def rtcm_fields(number):
    numbers, others = _RTCM_FIELDS[number]
    return {name: f"DF{own:03}" for name, own in [*zip(_RTCM_ORDER.split(), numbers, strict=True), *others.items()]}


def rtcm_orbit(number, values):
    return by_table(number, **{field: values[name] for name, field in rtcm_fields(number).items()})


def rtcm_state(prn=3, channel=-4, era=0, **changes):
    values = STATE | changes
    numbers = dict(zip(["tb", "vx", "x", "ax", "vy", "y", "ay", "vz", "z", "az"], range(110, 120), strict=True))
    numbers |= {"gamma": 121, "tau": 124, "day": 129}
    fields = {f"DF{own}": values[name] for name, own in numbers.items()}
    return by_table(1020, DF038=prn, DF040=channel + 7, DF107=12 << 7 | 40 << 1, DF131=era > 0, DF134=era, **fields)


def _pages(length, values, *tables):
    """A table has words such as `m0@107+8`, with the first bit counted from 1. A field's parts come high bits first."""
    places = [
        (page, name, *map(int, place.split("+")))
        for page, table in enumerate(tables)
        for name, place in (word.split("@") for word in table.split())
    ]
    pages, rest = [["0"] * length for _ in tables], {}
    for page, name, first, width in places:
        if name not in rest:
            whole = name.startswith("=")  # sent whole on each page
            total = width if whole else sum(own[3] for own in places if own[1] == name)
            rest[name] = bits((int(name[1:]) if whole and name[1:].isdigit() else values[name.lstrip("=")], total))
        pages[page][first - 1 : first - 1 + width], rest[name] = rest[name][:width], rest[name][width:]
        if not rest[name]:
            del rest[name]
    return ["".join(page) for page in pages]


def lnav(values):
    return _pages(
        300,
        values,
        "=139@1+8 =1@50+3 week@61+10 iodc@83+2 tgd@197+8 iodc@211+8 toc@219+16 af2@241+8 af1@249+16 af0@271+22",
        "=139@1+8 =2@50+3 =iode@61+8 crs@69+16 dn@91+16 m0@107+8 m0@121+24 cuc@151+16 e@167+8 e@181+24 cus@211+16 "
        "sqrt_a@227+8 sqrt_a@241+24 toe@271+16",
        "=139@1+8 =3@50+3 cic@61+16 omega0@77+8 omega0@91+24 cis@121+16 i0@137+8 i0@151+24 crc@181+16 omega@197+8 "
        "omega@211+24 omega_dot@241+24 =iode@271+8 i_dot@279+14",
    )


def _with_crc(digits):
    return digits + bits((calc_crc24q(packed("0" * (-len(digits) % 8) + digits)), 24))


def inav(values):
    """The even page of 114 bits, and then the odd one."""
    words = _pages(
        128,
        values,
        "=1@1+6 =iode@7+10 toe@17+14 m0@31+32 e@63+32 sqrt_a@95+32",
        "=2@1+6 =iode@7+10 omega0@17+32 i0@49+32 omega@81+32 i_dot@113+14",
        "=3@1+6 =iode@7+10 omega_dot@17+24 dn@41+16 cuc@57+16 cus@73+16 crc@89+16 crs@105+16",
        "=4@1+6 =iode@7+10 prn@17+6 cic@23+16 cis@39+16 toc@55+14 af0@69+31 af1@100+21 af2@121+6",
        "=5@1+6 tgd@48+10 week@74+12",
    )
    return [_with_crc(f"00{word[:112]}10{word[112:]}" + "0" * 64) for word in words]


def fnav(values):
    pages = _pages(
        214,
        values,
        "=1@1+6 prn@7+6 =iode@13+10 toc@23+14 af0@37+31 af1@68+21 af2@89+6 tgd@144+10 week@156+12",
        "=2@1+6 =iode@7+10 m0@17+32 omega_dot@49+24 e@73+32 sqrt_a@105+32 omega0@137+32 i_dot@169+14",
        "=3@1+6 =iode@7+10 i0@17+32 omega@49+32 dn@81+16 cuc@97+16 cus@113+16 crc@129+16 crs@145+16 toe@161+14",
        "=4@1+6 =iode@7+10 cic@17+16 cis@33+16",
    )
    return list(map(_with_crc, pages))


def _beidou(values, second, step_s, tables):
    starts = [divmod(second + step_s * index, 4096) for index in range(len(tables))]
    heads = [f"=1810@1+11 ={high}@19+8 ={low}@31+12 " for high, low in starts]
    return _pages(300, values, *(head + table for head, table in zip(heads, tables, strict=True)))


def d1(values, second=SECOND):
    tables = (
        "=1@16+3 week@61+13 toc@74+9 toc@91+8 tgd@99+10 af2@215+11 af0@226+7 af0@241+17 af1@258+5 af1@271+17 "
        "iode@288+5",
        "=2@16+3 dn@43+10 dn@61+6 cuc@67+16 cuc@91+2 m0@93+20 m0@121+12 e@133+10 e@151+22 cus@181+18 crc@199+4 "
        "crc@211+14 crs@225+8 crs@241+10 sqrt_a@251+12 sqrt_a@271+20 toe@291+2",
        "=3@16+3 toe@43+10 toe@61+5 i0@66+17 i0@91+15 cic@106+7 cic@121+11 omega_dot@132+11 omega_dot@151+13 "
        "cis@164+9 cis@181+9 i_dot@190+13 i_dot@211+1 omega0@212+21 omega0@241+11 omega@252+11 omega@271+21",
    )
    return _beidou(values, second, 6, tables)


def d2(values, second=SECOND):
    tables = (
        "week@65+13 toc@78+5 toc@91+12 tgd@103+10",
        "",
        "af0@101+12 af0@121+12 af1@133+4",
        "af1@47+6 af1@61+12 af2@73+10 af2@91+1 iode@92+5 dn@97+16 cuc@121+14",
        "cuc@47+4 m0@51+2 m0@61+22 m0@91+8 cus@99+14 cus@121+4 e@125+10",
        "e@47+6 e@61+16 sqrt_a@77+6 sqrt_a@91+22 sqrt_a@121+4 cic@125+10",
        "cic@47+6 cic@61+2 cis@63+18 toe@81+2 toe@91+15 i0@106+7 i0@121+14",
        "i0@47+6 i0@61+5 crc@66+17 crc@91+1 crs@92+18 omega_dot@110+3 omega_dot@121+16",
        "omega_dot@47+5 omega0@52+1 omega0@61+22 omega0@91+9 omega@100+13 omega@121+14",
        "omega@47+5 i_dot@52+1 i_dot@61+13",
    )
    return _beidou(values, second, 3, [f"=1@16+3 ={page}@43+4 {table}" for page, table in enumerate(tables, 1)])


def strings(**changes):
    """GLONASS's strings 1 to 4. Its document counts bits from the other end, so bit n there is 86 − n here."""
    widths = {
        "x": 27,
        "y": 27,
        "z": 27,
        "vx": 24,
        "vy": 24,
        "vz": 24,
        "ax": 5,
        "ay": 5,
        "az": 5,
        "tau": 22,
        "gamma": 11,
    }
    values = {name: abs(own) | (own < 0) << widths.get(name, 1) - 1 for name, own in (STATE | changes).items()}
    tables = [f"={k}@2+4 v{axis}@22+24 a{axis}@46+5 {axis}@51+27" for k, axis in enumerate("xyz", 1)]
    extras = " =12@10+5 =40@15+6", " tb@10+7", " gamma@7+11"
    tables = [*map(str.__add__, tables, extras), "=4@2+4 tau@6+22 day@60+11"]
    return list(map(_with_hamming, _pages(77, values, *tables)))


def _with_hamming(digits):
    places = [place for place in range(1, 85) if place.bit_count() > 1]
    checks = 0
    for place, digit in zip(places, reversed(digits), strict=True):
        checks ^= place * int(digit)
    return digits + bits((digits.count("1") + checks.bit_count(), 1), (checks, 7))


def _words(digits, count):
    return struct.pack(f"<{count}I", *struct.unpack(f">{count}I", packed(digits.ljust(32 * count, "0"))))


def _padded(page):
    return "".join("00" + page[at : at + 30] for at in range(0, 300, 30))


def sfrbx(satellite, page, channel=-4, frame=1):
    system = satellite[0]
    if system == "R":
        words = _words(page, 3) + struct.pack("<I", frame)
    elif system == "E":
        words = _words(page[:114].ljust(128, "0") + page[114:] if len(page) == 220 else page, 8)
    else:
        words = _words(_padded(page), 10)
    head = bytes(["GSEC-JR".index(system), int(satellite[1:]), 0, channel + 7, len(words) // 4, 0, 2, 0])
    return ubx(0x0213, head + words)


def raw_block(satellite, page, channel=-4, second=SECOND + 20):
    number, count = {"G": (4017, 10), "J": (4066, 10), "R": (4026, 3), "E": (4023, 8), "C": (4047, 10)}[satellite[0]]
    words = _words(_padded(page) if satellite[0] in "GJ" else page, count)
    head = stamp(second) + bytes([svid(satellite), 1, 0, 0, channel + 8, 0])
    return sbf(4022 if len(page) == 238 else number, head + words)


def every_page():
    """Pairs of satellite and page, with one orbit of each kind of message."""
    kinds = ("G07", lnav), ("J07", lnav), ("E07", inav), ("E07", fnav), ("C07", d1), ("C03", d2)
    pages = [(name, page) for name, kind in kinds for page in kind(orbit(name[0], int(name[1:])))]
    return pages + [("R03", page) for page in strings()]


def every_rtcm_orbit():
    kinds = {1019: "G", 1044: "J", 1046: "E", 1045: "E", 1042: "C"}
    found = [rtcm_orbit(number, orbit(system)) for number, system in kinds.items()]
    return [*found, rtcm_orbit(1042, orbit("C", 3)), rtcm_state()]


def decoded_block(name, **values):
    """An SBF block by pysbf2's table. Its fields of bits are given whole."""
    codes = {"U001": "B", "U002": "H", "U004": "I", "F004": "f", "F008": "d", "X002": "H"}
    kinds = {field: kind[0] if isinstance(kind, tuple) else kind for field, kind in SBF_BLOCKS[name].items()}
    values = {"TOW": 1000 * SECOND, "WNc": WEEK} | values
    body = b"".join(struct.pack("<" + codes[kind], values.get(field, 0)) for field, kind in kinds.items())
    return sbf(next(number for number, entry in SBF_MSGIDS.items() if entry[0] == name), body)


def every_decoded_block():
    orbit = {"SQRT_A": 5153.5, "e": 0.01, "M_0": 0.25, "i_0": 0.3, "omega": -0.5, "OMEGA_0": 0.75, "C_rs": -52.375}
    orbit |= {"C_rc": 173.5, "a_f0": 2**-12, "a_f1": 2**-38, "IDOT": 2**-33, "t_oe": SECOND, "t_oc": SECOND}
    state = {"X": -7532.25, "Y": -20038.5, "Z": 13892.75, "Dx": -0.25, "Dy": -1.875, "Dz": -2.75, "tau": 2**-13}
    return [
        decoded_block("GPSNav", PRN=7, WNt_oe=WEEK % 1024, **orbit),
        decoded_block("QZSNav", PRN=182, WNt_oe=WEEK % 1024, health=1, **orbit),
        decoded_block("GALNav", SVID=77, Source=2, WNt_oe=WEEK, Health_OSSOL_bit=0x11, BGD_L1E5a=-2e10, **orbit),
        decoded_block("GALNav", SVID=78, Source=16, WNt_oe=WEEK, Health_OSSOL_bit=0x700, **orbit),
        decoded_block("BDSNav", PRN=224, WNt_oe=WEEK - 1356, **orbit),
        decoded_block("GLONav", SVID=40, FreqNr=4, tb=765, N_T=72, **state),
    ]
