"""A document as lines of bytes, from which whole columns of numbers are read at once."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnss_huber._runtime.compiled import kernel
from gnss_huber.core.arrays import Floats, Ints, Mask

Bytes = NDArray[np.uint8]

SPACE, ZERO = ord(" "), ord("0")
BLANK, UNREADABLE, WHOLE = -1, -2, -3  # values of Numbers.decimals; WHOLE is a number without a point

_POWERS_OF_TEN = 10.0 ** np.arange(300)
_SCAN_BYTES = 1 << 19


class Numbers(NamedTuple):
    value: Floats  # NaN where blank or unreadable
    decimals: Ints  # digits after the point, or BLANK, UNREADABLE or WHOLE
    next_digit: Ints  # the digit in the column after the field, or 0


@dataclass(frozen=True)
class Lines:
    data: bytes
    start: Ints  # (n,) int64 offsets into data
    end: Ints  # (n,) the offset of the line's \n

    @classmethod
    def of(cls, data: bytes, offset: int = 0, blank_run: int = 0) -> "Lines":
        """The lines from `offset` on. Blank ones beyond `blank_run` in a row mean nothing, and may be left out."""
        buffer, parts = np.frombuffer(data, np.uint8), [cls(data, *np.zeros((2, 0), np.int64))]
        while offset < len(data):
            stop = data.find(b"\n", offset + _SCAN_BYTES) + 1 or len(data)
            end = np.flatnonzero(buffer[offset:stop] == ord("\n")) + offset
            end = end if data[stop - 1] == ord("\n") else np.append(end, stop)
            lines = cls(data, np.append(offset, end[:-1] + 1), end)
            if 16 * len(lines) > stop - offset:  # so their offsets would take more room than their text
                row = np.arange(len(lines))
                lines = lines.take(row - np.maximum.accumulate(np.where(lines.blank(), -1, row)) <= blank_run)
            parts.append(lines)
            offset = stop
        return cls(data, np.concatenate([part.start for part in parts]), np.concatenate([part.end for part in parts]))

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: Ints | Mask) -> "Lines":
        return Lines(self.data, self.start[rows], self.end[rows])

    def text(self, row: int | np.integer[Any]) -> bytes:
        return self.data[self.start[row] : self.end[row]]

    def column(self, column: int | Ints) -> Bytes:
        """The character in one column of every line, and a space where the line is shorter."""
        at = self.start + column
        characters = np.frombuffer(self.data, np.uint8).take(at, mode="clip")
        characters[at >= self.end] = SPACE
        return characters

    def numbers(self, column: int | Ints, width: int) -> Numbers:
        """One right-aligned field of every line. A field that the line's end cuts short is unreadable."""
        return self.fields(column, width, 1, 0)[0]

    def fields(self, column: int | Ints, width: int, count: int, step: int) -> list[Numbers]:
        """So many fields, `step` columns apart. Reading them together takes each line from memory once."""
        shape, text = (count, len(self)), np.frombuffer(self.data, np.uint8)
        found = np.empty(shape), np.empty(shape, np.int8), np.empty(shape, np.uint8)
        _parse(text, self.start + column, self.end, width, step, _POWERS_OF_TEN, *found)
        return [Numbers(*each) for each in zip(*found, strict=True)]

    def blank(self) -> Mask:
        return self.numbers(0, 80).decimals == BLANK


def is_digit(characters: Bytes) -> Mask:
    return (characters >= ZERO) & (characters <= ZERO + 9)


def upper(characters: Bytes) -> Bytes:
    return np.where((characters >= ord("a")) & (characters <= ord("z")), characters - 32, characters).astype(np.uint8)


def is_letter(characters: Bytes) -> Mask:
    return ((characters | 32) >= ord("a")) & ((characters | 32) <= ord("z"))


@kernel
def _parse(
    text: Bytes,
    start: Ints,
    end: Ints,
    width: int,
    step: int,
    powers: Floats,
    value: Floats,
    decimals: Ints,
    next_digit: Ints,
) -> None:
    """Fortran's I, F, E and D fields. Phones in some languages write a comma for the point."""
    for row in range(len(start)):
        for field in range(len(value)):
            at = start[row] + step * field
            field_end = at + width
            stop = field_end if field_end < end[row] else end[row]
            value[field, row], decimals[field, row], next_digit[field, row] = np.nan, BLANK, 0
            if field_end < end[row] and 48 <= text[field_end] <= 57:
                next_digit[field, row] = text[field_end] - 48
            while at < stop and text[np.uint64(at)] == 32:  # an unsigned index spares the test for a negative one
                at += 1
            if at >= stop:
                continue
            sign = -1.0 if text[at] == 45 else 1.0
            if text[at] == 45 or text[at] == 43:
                at += 1
            mantissa, digits, point = 0, 0, -1
            while at < stop:
                character = text[np.uint64(at)]
                if 48 <= character <= 57:
                    mantissa = 10 * mantissa + (character - 48)
                    digits += 1
                elif (character == 46 or character == 44) and point < 0:
                    point = digits
                else:
                    break
                at += 1
            places = digits - point if point >= 0 else 0
            exponent = 0
            if 4 <= stop - at <= 5 and 100 <= (text[at] | 32) <= 101 and (text[at + 1] == 43 or text[at + 1] == 45):
                direction = 44 - text[at + 1]  # + is 43 and − is 45
                at += 2
                while at < stop and 48 <= text[at] <= 57:
                    exponent = 10 * exponent + direction * (text[at] - 48)
                    at += 1
            exponent -= places
            while exponent < -22 and mantissa > 0 and mantissa % 10 == 0:  # powers of ten are exact up to the 22nd
                mantissa, exponent = mantissa // 10, exponent + 1
            if at != field_end or digits == 0 or digits > 18 or not -280 < exponent < 280:
                decimals[field, row] = UNREADABLE
            else:
                decimals[field, row] = places if point >= 0 else WHOLE
                value[field, row] = sign * (
                    mantissa / powers[-exponent] if exponent < 0 else mantissa * powers[exponent]
                )
