"""Bit fields, most significant bit first, read from many messages at once."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from gnss_huber._runtime.compiled import kernel
from gnss_huber.core.arrays import Ints

Fields = dict[str, Ints]
Spans = Sequence[tuple[int, int]]  # the first bit and the width of each run of data between parity or padding

_UNBROKEN = ((0, 1 << 30),)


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


def places_in_groups(counts: Ints) -> tuple[Ints, Ints]:
    """For groups of these sizes laid end to end, each member's group and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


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
