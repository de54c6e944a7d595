"""Orbits from the bits that satellites send, which come a page at a time and must be of one issue."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.times import SECOND_NS
from gnss_huber.readers.logs.framing import (
    CRC_24Q,
    BitLayout,
    Fields,
    Spans,
    sign_magnitude,
    structures_at,
    twos_complement,
    unsigned,
)
from gnss_huber.readers.logs.orbits import FNAV, INAV, SIGN_MAGNITUDE, SIGNED, BroadcastOrbits, galileo_health, scaled

_SAME_PASS_NS = 900 * SECOND_NS  # issue numbers come round again, so pages further apart are never joined


def _layouts(head: str, pages: dict[int, str]) -> dict[int, BitLayout]:
    return {number: BitLayout(f"{head} {text}") for number, text in pages.items()}


# Without parity. Names that start with `own_` are each page's own, and all others run on from page to page.
_LNAV = _layouts(  # IS-GPS-200, figure 20-1
    "_:48",
    {
        1: "week:10 codes:2 accuracy:4 health:6 iodc:2 p_data:1 _:87 tgd:8 iodc:8 toc:16 af2:8 af1:16 af0:22",
        2: "iode:8 crs:16 delta_n:16 m0:32 cuc:16 e:32 cus:16 sqrt_a:32 toe:16 fit:1",
        3: "cic:16 omega0:32 cis:16 i0:32 crc:16 omega:32 omega_dot:24 iode_again:8 i_dot:14",
    },
)
_INAV = _layouts(  # Galileo's OS SIS ICD, section 4.3.5
    "_:8",
    {
        1: "own_issue:10 toe:14 m0:32 e:32 sqrt_a:32",
        2: "own_issue:10 omega0:32 i0:32 omega:32 i_dot:14",
        3: "own_issue:10 omega_dot:24 delta_n:16 cuc:16 cus:16 crc:16 crs:16 accuracy:8",
        4: "own_issue:10 sender:6 cic:16 cis:16 toc:14 af0:31 af1:21 af2:6",
        5: "_:41 tgd:10 tgd2:10 e5b_health:2 e1_health:2 e5b_validity:1 e1_validity:1 week:12",
    },
)
_FNAV = _layouts(  # section 4.2.4
    "_:6",
    {
        1: "sender:6 own_issue:10 toc:14 af0:31 af1:21 af2:6 accuracy:8 _:41 tgd:10 e5a_health:2 week:12 _:20 "
        "e5a_validity:1",
        2: "own_issue:10 m0:32 omega_dot:24 e:32 sqrt_a:32 omega0:32 i_dot:14",
        3: "own_issue:10 i0:32 omega:32 delta_n:16 cuc:16 cus:16 crc:16 crs:16 toe:14",
        4: "own_issue:10 cic:16 cis:16",
    },
)
_D1 = _layouts(  # BeiDou's B1I ICD, section 5.2.3
    "_:18 own_second:20",
    {
        1: "health:1 iodc:5 accuracy:4 week:13 toc:17 tgd:10 tgd2:10 _:64 af2:11 af0:24 af1:22 iode:5",
        2: "delta_n:16 cuc:18 m0:32 e:32 cus:18 crc:18 crs:18 sqrt_a:32 toe:2",
        3: "toe:15 i0:32 cic:18 omega_dot:24 cis:18 i_dot:14 omega0:32 omega:32",
    },
)
_D2 = _layouts(  # section 5.3.2. Page 2 is of the ionosphere
    "_:18 own_second:20 _:4",
    {
        1: "health:1 iodc:5 accuracy:4 week:13 toc:17 tgd:10 tgd2:10",
        3: "_:38 af0:24 af1:4",
        4: "af1:18 af2:11 iode:5 delta_n:16 cuc:14",
        5: "cuc:4 m0:32 cus:18 e:10",
        6: "e:22 sqrt_a:32 cic:10",
        7: "cic:8 cis:18 toe:17 i0:21",
        8: "i0:11 crc:18 crs:18 omega_dot:19",
        9: "omega_dot:5 omega0:32 omega:27",
        10: "omega:5 i_dot:14",
    },
)
_STRINGS = _layouts(  # GLONASS's ICD, table 4.6
    "_:5",
    {
        1: "_:4 hour:5 minute:6 half_minute:1 vx:24 ax:5 x:27",
        2: "health:1 _:3 tb:7 _:5 vy:24 ay:5 y:27",
        3: "_:1 gamma:11 _:4 vz:24 az:5 z:27",
        4: "tau:22 _:5 age:5 _:22 day:11",
    },
)
_LNAV_SPANS = [(32 * word + 2, 24) for word in range(10)]
_WHOLE_PAGE = [(0, 256)]
_LNAV_PREAMBLE, _BEIDOU_PREAMBLE = 0x8B, 0x712


@dataclass(frozen=True)
class Pages:
    """Subframes, pages or strings of one system, in the order of the log."""

    data: NDArray[np.uint8]  # their words, most significant byte first
    first_bit: Ints  # (n,) into `data`
    offset: Ints  # (n,) in the log
    prn: Ints
    received_ns: Ints

    def bits(self, position: int, width: int) -> Ints:
        return unsigned(self.data, self.first_bit + position, width)


def pages_at(log: NDArray[np.uint8], offset: Ints, word_count: int, prn: Ints, received_ns: Ints) -> Pages:
    """u-blox and Septentrio both store the bits in little-endian words of 32."""
    words = structures_at(log, offset, np.dtype([("words", "<u4", word_count)]))["words"]
    data = words.astype(">u4").reshape(-1).view(np.uint8)
    return Pages(data, 32 * word_count * np.arange(len(offset)), offset, prn.astype(np.int64), received_ns)


def lnav(system: str, pages: Pages) -> BroadcastOrbits:
    number = pages.bits(32 + 2 + 19, 3) * (pages.bits(2, 8) == _LNAV_PREAMBLE)
    rows, fields, _ = _assembled(pages, number, _LNAV, _LNAV_SPANS)
    one_issue = (fields["iode"] == fields["iode_again"]) & (fields["iode"] == fields["iodc"] & 0xFF)
    return _orbits(system, pages, rows, fields, one_issue)


def inav(pages: Pages, spans: Spans) -> BroadcastOrbits:
    """`spans` hold the even page and the odd one. The words that we read end 16 bits into the odd page's data."""
    number = pages.bits(2, 6) * (pages.bits(0, 2) == 0)
    number = _checked_by_crc(pages, number * (number <= max(_INAV)), 196, spans)
    return _galileo(pages, number, _INAV, [spans[0], (spans[1][0] + 2, 16)], INAV)


def fnav(pages: Pages) -> BroadcastOrbits:
    number = pages.bits(0, 6)
    number = _checked_by_crc(pages, number * (number <= max(_FNAV)), 214, _WHOLE_PAGE)
    return _galileo(pages, number, _FNAV, _WHOLE_PAGE, FNAV)


def beidou(pages: Pages, word_bits: int) -> list[BroadcastOrbits]:
    """D1 and D2 have no issue number, so their pages must follow one another. Their words take `word_bits` each."""
    lead = word_bits - 30
    spans = [(word_bits * word + lead, 22 if word else 26) for word in range(10)]
    subframe = pages.bits(lead + 15, 3) * (pages.bits(lead, 11) == _BEIDOU_PREAMBLE)
    page = pages.bits(word_bits + lead + 12, 4) * (subframe == 1)
    found = []
    for number, layouts, step_s in (subframe, _D1, 6), (page, _D2, 3):
        rows, fields, second = _assembled(pages, number, layouts, spans)
        frame_s = second - step_s * np.array(list(layouts))[:, None]
        found.append(_orbits("C", pages, rows, fields, _alike(frame_s) & (fields["toc"] == fields["toe"])))
    return found


def glonass(pages: Pages, channel: Ints, frame: Ints) -> BroadcastOrbits:
    """`frame` is any number that the strings of one frame share."""
    number = pages.bits(1, 4)
    candidates = np.flatnonzero(number <= max(_STRINGS))
    number[candidates] *= _passes_hamming(pages.data, pages.first_bit[candidates])
    rows, fields, _ = _assembled(pages, number, _STRINGS, _WHOLE_PAGE)
    return _orbits("R", pages, rows, fields | {"channel": channel[rows[0]]}, _alike(frame[rows]))


def _galileo(pages: Pages, number: Ints, layouts: dict[int, BitLayout], spans: Spans, source: int) -> BroadcastOrbits:
    rows, fields, issue = _assembled(pages, number, layouts, spans)
    fields |= {"iode": issue[0], "health": galileo_health(fields), "source": np.full(len(issue[0]), source)}
    return _orbits("E", pages, rows, fields, _alike(issue) & (fields["sender"] == pages.prn[rows[0]]))


def _assembled(pages: Pages, number: Ints, layouts: dict[int, BitLayout], spans: Spans) -> tuple[Ints, Fields, Ints]:
    """As each page arrives, its satellite's latest of each number: their rows, their fields and their own field."""
    order = np.flatnonzero(np.isin(number, list(layouts)))
    order = order[np.argsort(pages.prn[order].astype(np.uint8), kind="stable")]
    places = np.arange(len(order))
    latest = np.array([np.maximum.accumulate(np.where(number[order] == own, places, -1)) for own in layouts])
    rows = order[latest[:, np.all(latest >= 0, axis=0)]]
    rows = rows[:, _alike(pages.prn[rows]) & (np.ptp(pages.received_ns[rows], axis=0) <= _SAME_PASS_NS)]
    fields: Fields = {}
    own_fields = []
    for own_rows, layout in zip(rows, layouts.values(), strict=True):
        for name, values in layout.read(pages.data, pages.first_bit[own_rows], spans=spans).items():
            if name.startswith("own_"):
                own_fields.append(values)
            else:
                fields[name] = (fields[name] << layout.width(name)) | values if name in fields else values
    for name in fields.keys() & {*SIGNED, *SIGN_MAGNITUDE}:
        width = sum(layout.width(name) for layout in layouts.values())
        fields[name] = (twos_complement if name in SIGNED else sign_magnitude)(fields[name], width)
    return rows, fields, np.array(own_fields)


def _alike(values: Ints) -> Mask:
    return np.all(values == values[0], axis=0)


def _orbits(system: str, pages: Pages, rows: Ints, fields: Fields, one_issue: Mask) -> BroadcastOrbits:
    return scaled(system, pages.offset[rows.max(axis=0)], fields | {"prn": pages.prn[rows[0]]}).take(one_issue)


def _checked_by_crc(pages: Pages, number: Ints, bit_count: int, spans: Spans) -> Ints:
    """The pages' numbers, or zero where the CRC that follows `bit_count` bits is wrong."""
    rows = np.flatnonzero(number)
    widths: Sequence[int] = [bit_count % 8, *[8] * (bit_count // 8 + 3)]
    layout = BitLayout(" ".join(f"{index}:{width}" for index, width in enumerate(widths)))
    remainder = np.zeros(len(rows), np.int64)
    for byte in layout.read(pages.data, pages.first_bit[rows], spans=spans).values():
        remainder = ((remainder << 8) & 0xFFFFFF) ^ CRC_24Q[(remainder >> 16) ^ byte]
    checked = number.copy()
    checked[rows[remainder != 0]] = 0
    return checked


def _passes_hamming(data: NDArray[np.uint8], first_bit: Ints) -> Mask:
    """GLONASS's ICD, section 4.7. Bits 1 to 7 are the checks, 8 is the overall parity, and 9 to 85 are data."""
    syndromes = [1 << check for check in range(7)] + [0] + [place for place in range(3, 85) if place & (place - 1)]
    low, high = unsigned(data, first_bit + 40, 45), unsigned(data, first_bit, 40)
    passes = np.ones(len(first_bit), bool)
    for check in range(8):
        mask = sum(1 << bit for bit, syndrome in enumerate(syndromes) if (syndrome | 0x80) >> check & 1)
        passes &= (np.bitwise_count(low & (mask & (1 << 45) - 1)) + np.bitwise_count(high & (mask >> 45))) % 2 == 0
    return passes
