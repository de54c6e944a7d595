"""The whole messages among a log's bytes, found by their checksums, and the fields in many of them at once."""

import re
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gnss_huber._runtime.compiled import kernel
from gnss_huber.core.arrays import Ints, Mask

UBX, RTCM, SBF = 0, 1, 2

Structures = NDArray[np.void]

LONGEST = 16384  # no message that we read is longer
_SHORTEST = 6
_BROKEN = re.compile(rb"[\t\n\r -~]*?(?:\xb5\x62|\xd3[\0-\3]|\$@)")  # after any text
_HEADER_BYTES, _CHECKSUM_BYTES = np.array([[6, 3, 8], [2, 3, 0]])  # before and after the body, by protocol
_HTTP_HEADER = re.compile(rb"(?:HTTP/1\.[01]|ICY) 200 [ -~]*\r\n(?:[\w-]+:[ -~]*\r\n)*(?:\r\n)?")
_CHUNK_MARK = re.compile(rb"(?:^|\r\n)([0-9A-Fa-f]{1,8})(?:;[ -~]{0,200})?\r\n")
_MOST_PACKED = 100  # times; measurements hardly pack at all
_CHUNK = 65536  # messages found at a time
_WASTE = 200  # checksums that fail may cover the bytes read this many times, which bounds the time for any input

Fields = dict[str, Ints]
Spans = Sequence[tuple[int, int]]  # the first bit and the width of each run of data between parity or padding
_UNBROKEN = ((0, 1 << 30),)


def crc_table(polynomial: int, width: int) -> Ints:
    """The remainder of each byte, for a CRC that starts at the most significant bit."""
    table = np.arange(256, dtype=np.int64) << (width - 8)
    for _ in range(8):
        table = (table << 1) ^ np.where(table >> (width - 1), polynomial, 0)
    return table


CRC_24Q = crc_table(0x1864CFB, 24)
_CRC_CCITT = crc_table(0x11021, 16)


@dataclass(frozen=True)
class Messages:
    """In the order of the file. Bodies are UBX and RTCM payloads, and SBF blocks from their TOW on."""

    data: NDArray[np.uint8]  # the whole log
    protocol: Ints  # (n,)
    number: Ints  # (n,) UBX class × 256 + id, RTCM message number, or SBF block number
    start: Ints  # (n,) offset of the body
    length: Ints  # (n,) bytes of the body

    def __len__(self) -> int:
        return len(self.start)

    @property
    def ends(self) -> Ints:
        """The offset after each message's checksum."""
        return self.start + self.length + _CHECKSUM_BYTES[self.protocol]

    @property
    def byte_count(self) -> int:
        """With their headers and checksums."""
        return int(np.sum(self.ends - self.start + _HEADER_BYTES[self.protocol]))

    @property
    def end(self) -> int:
        return int(self.ends[-1]) if len(self) else 0

    def take(self, rows: Ints | Mask | slice) -> "Messages":
        return replace(self, **{name: values[rows] for name, values in vars(self).items() if name != "data"})

    @staticmethod
    def joined(parts: Sequence["Messages"]) -> "Messages":
        """Of one log."""
        names = vars(parts[0]).keys() - {"data"}
        return replace(parts[0], **{name: np.concatenate([vars(part)[name] for part in parts]) for name in names})

    def of(self, protocol: int, *numbers: int, least: int = 0) -> "Messages":
        """Those with one of these numbers and a body of at least `least` bytes."""
        wanted = np.isin(self.number, numbers, kind="table")
        return self.take(np.flatnonzero(wanted & (self.protocol == protocol) & (self.length >= least)))

    def among(self, kinds: Sequence[tuple[int, Sequence[int]]]) -> Mask:
        """Where the protocol and the number are those of one of these kinds."""
        keys = [protocol << 16 | number for protocol, numbers in kinds for number in numbers]
        return np.isin(self.protocol << 16 | self.number, keys)

    def names(self) -> dict[str, int]:
        """How many there are of each, by names such as `RTCM 1230` and `UBX 01-07`."""
        keys, counts = np.unique(self.protocol << 16 | self.number, return_counts=True)
        return {_name(*divmod(key, 1 << 16)): count for key, count in zip(keys.tolist(), counts.tolist(), strict=True)}

    def frame(self, row: int) -> bytes:
        """The whole message."""
        start, protocol = self.start[row], self.protocol[row]
        return self.data[
            start - _HEADER_BYTES[protocol] : start + self.length[row] + _CHECKSUM_BYTES[protocol]
        ].tobytes()

    def body(self, row: int) -> bytes:
        return self.data[self.start[row] : self.start[row] + self.length[row]].tobytes()


def _name(protocol: int, number: int) -> str:
    return (
        f"UBX {number >> 8:02X}-{number & 255:02X}" if protocol == UBX else f"{('RTCM', 'SBF')[protocol - 1]} {number}"
    )


@dataclass(frozen=True)
class Gaps:
    """The stretches between messages that are not text."""

    start: Ints  # (n,) offsets
    length: Ints
    broken: Mask  # it begins as a message does, so that message failed its checksum


def structure(text: str) -> np.dtype[np.void]:
    """Little-endian fields written as `name:type`, in the order that they are sent. `_` is passed over."""
    fields = [word.split(":") for word in text.split()]
    packed = np.dtype([("" if name == "_" else name, f"<{kind}") for name, kind in fields])
    return packed[[name for name, _ in fields if name != "_"]]


def structures_at(data: NDArray[np.uint8], offsets: Ints, dtype: np.dtype[Any]) -> NDArray[Any]:
    """A value of `dtype` from each offset."""
    if not len(offsets):
        return np.zeros(0, dtype)
    return sliding_window_view(data, dtype.itemsize)[offsets].view(dtype)[:, 0]


def without_transport(log: bytes) -> bytes:
    """A caster's replies that were saved as they came, less HTTP's headers, chunk marks and compression."""
    if not (_HTTP_HEADER.search(log, 0, LONGEST) or _is_chunked(log)):
        return log
    return b"".join(_payload(reply) for reply in _HTTP_HEADER.split(log))


def _is_chunked(data: bytes) -> bool:
    """A mark tells how far it is to the next one."""
    marks = _CHUNK_MARK.finditer(data, 0, 4 * LONGEST)
    return any(mark.end() + int(mark[1], 16) == following.start() for mark, following in pairwise(marks))


def _payload(reply: bytes) -> bytes:
    """The marks are found by their looks and not by counting, so a recording may lack bytes."""
    if _CHUNK_MARK.match(reply) or _is_chunked(reply):
        reply = _CHUNK_MARK.sub(b"", reply).removesuffix(b"\r\n")
    if reply.startswith((b"\x1f\x8b", b"\x78")):  # gzip, or zlib
        with suppress(zlib.error):
            return zlib.decompressobj(32 + zlib.MAX_WBITS).decompress(reply, _MOST_PACKED * len(reply))
    return reply


def straddling(earlier: Messages, log: bytes) -> bytes:
    """The end of an earlier file, if it begins a message that this one completes. Loggers split files by size."""
    rest = earlier.data[earlier.end :][-LONGEST:].tobytes()
    seam, _ = find_messages(rest + log[:LONGEST])
    return rest if len(seam) and seam.start[0] - _HEADER_BYTES[seam.protocol[0]] < len(rest) else b""


def find_messages(log: bytes) -> tuple[Messages, Gaps]:
    data = np.frombuffer(log, np.uint8)
    chunks: list[Ints] = []
    state = np.zeros(2, np.int64)
    while not chunks or state[0] <= len(data) - _SHORTEST:
        found = np.empty((min(_CHUNK, len(data) // _SHORTEST + 1), 5), np.int64)
        chunks.append(found[: _scan(data, state, CRC_24Q, _CRC_CCITT, found)])
    protocol, number, start, length, lost = np.concatenate(chunks).T.copy()
    messages = Messages(data, protocol, number, start, length)
    # A logger starts and stops at any byte, so a part of one message at either end is no damage. Nor is padding.
    lost, since = np.append(lost, len(data) - messages.end), np.append(0, messages.ends)
    for end in 0, -1:
        stretch = data[since[end] : since[end] + lost[end]]
        lost[end] *= np.count_nonzero((stretch > 0x7F) & (stretch < 0xFF)) > LONGEST // 8
    start, length = since[lost > 0], lost[lost > 0]
    return messages, Gaps(start, length, np.array([bool(_BROKEN.match(log, at)) for at in start.tolist()], bool))


@kernel
def _scan(data: NDArray[np.uint8], state: Ints, crc_24q: Ints, crc_ccitt: Ints, found: Ints) -> int:
    """Fill `found` with rows of protocol, number, start, length and bytes lost before. `state` is offset and waste."""
    at, count, end, binary = state[0], 0, state[0], False
    while at + _SHORTEST <= len(data) and count < len(found):
        sync, second, protocol, size = data[at], data[at + 1], UBX, 0
        if sync == 0xB5 and second == 0x62:
            size = 8 + data[at + 4] + 256 * np.int64(data[at + 5])
        elif sync == 0xD3 and second < 4:
            protocol, size = RTCM, 6 + 256 * np.int64(second) + data[at + 2]
        elif sync == 0x24 and second == 0x40 and at + 8 <= len(data) and data[at + 6] % 4 == 0:
            protocol, size = SBF, data[at + 6] + 256 * np.int64(data[at + 7])
        sound = _SHORTEST <= size <= LONGEST and at + size <= len(data) and state[1] <= _WASTE * (at + LONGEST)
        if sound:
            a, b, number, head, tail = 0, 0, 0, _HEADER_BYTES[protocol], _CHECKSUM_BYTES[protocol]
            if protocol == UBX:
                for index in range(at + 2, at + size - 2):
                    a += data[np.uint64(index)]
                    b += a
                sound = a & 0xFF == data[at + size - 2] and b & 0xFF == data[at + size - 1]
                number = 256 * np.int64(data[at + 2]) + data[at + 3]
            elif protocol == RTCM:
                for index in range(at, at + size):
                    a = ((a << 8) & 0xFFFFFF) ^ crc_24q[np.uint64((a >> 16) ^ data[np.uint64(index)])]
                sound = a == 0
                number = 16 * np.int64(data[at + 3]) + (data[at + 4] >> 4)
            else:
                for index in range(at + 4, at + size):
                    a = ((a << 8) & 0xFFFF) ^ crc_ccitt[np.uint64((a >> 8) ^ data[np.uint64(index)])]
                sound = a == data[at + 2] + 256 * np.int64(data[at + 3])
                number = data[at + 4] + 256 * np.int64(data[at + 5] & 0x1F)
            if sound:
                found[count, 0], found[count, 1], found[count, 2] = protocol, number, at + head
                found[count, 3], found[count, 4] = size - head - tail, (at - end) * binary
                at += size
                count, end, binary = count + 1, at, False
                continue
            state[1] += size
        binary |= sync > 0x7E or (sync < 0x20 and sync != 0x09 and sync != 0x0A and sync != 0x0D)
        at += 1
    state[0] = at
    return count


def unsigned(data: NDArray[np.uint8], first_bit: Ints, width: int) -> Ints:
    """The field of up to 56 bits at each position. Bits beyond the data read as zero."""
    values = np.empty(len(first_bit), np.int64)
    readable = data.view()
    readable.flags.writeable = False  # as bytes are, so that the loop is compiled once
    _gather(readable, np.ascontiguousarray(first_bit, np.int64), int(width), values)
    return values


def twos_complement(values: Ints, width: int) -> Ints:
    return values - ((values >> (width - 1)) << width)


def sign_magnitude(values: Ints, width: int) -> Ints:
    magnitude = values & ((1 << (width - 1)) - 1)
    return np.where(values >> (width - 1), -magnitude, magnitude)


class BitLayout:
    """Fields written as `name:width`, in the order that they are sent.

    `_` is passed over. A name that comes again continues its field with less significant bits.
    """

    def __init__(self, text: str) -> None:
        self.parts = [(name, int(width)) for name, width in (word.split(":") for word in text.split())]
        self.bit_count = sum(width for _, width in self.parts)

    def width(self, name: str) -> int:
        return sum(width for own, width in self.parts if own == name)

    def read(
        self, data: NDArray[np.uint8], first_bit: Ints, signed: Collection[str] = (), spans: Spans = _UNBROKEN
    ) -> Fields:
        fields: Fields = {}
        position = 0
        for name, width in self.parts:
            for start, length in pieces(spans, position, width) if name != "_" else ():
                piece = unsigned(data, first_bit + start, length)
                fields[name] = (fields[name] << length) | piece if name in fields else piece
            position += width
        return fields | {name: twos_complement(fields[name], self.width(name)) for name in fields if name in signed}


def pieces(spans: Spans, position: int, width: int) -> Iterator[tuple[int, int]]:
    """Where the data bits from `position` on really lie."""
    for start, length in spans:
        first, stop = max(position, 0), min(position + width, length)
        if first < stop:
            yield start + first, stop - first
        position -= length


@kernel
def _gather(data: NDArray[np.uint8], first_bit: Ints, width: int, values: Ints) -> None:
    byte_count = (width + 14) >> 3
    for row in range(len(values)):
        first, value = first_bit[row] >> 3, np.int64(0)
        for index in range(first, first + byte_count):
            value = (value << 8) | (np.int64(data[np.uint64(index)]) if 0 <= index < len(data) else 0)
        values[row] = (value >> (8 * byte_count - (first_bit[row] & 7) - width)) & ((1 << width) - 1)
