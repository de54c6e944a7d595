"""Changes to a TIFF structure, such as EXIF, that move nothing.

Maker notes point at their own values by offsets that only their maker knows how to find, so a library that writes the
structure anew breaks them. Here a new value takes the room of an old one, which is blanked, or else goes at the end.
Pillow decodes and encodes the GPS directory.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, NamedTuple

from PIL.TiffImagePlugin import ImageFileDirectory_v2

from gnss_huber.readers.photos import GPS_TAG, TIFF_STARTS

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4), start=1))  # TIFF 6.0, section 2
_BYTE, _LONG = 1, 4
_LAST_GPS_TAG = 255  # EXIF 3.0 ends at 31
_DAMAGED = "its metadata is damaged"

Edit = tuple[int, bytes]  # an offset, and what to write there


def apply_edits(stream: BinaryIO, edits: list[Edit]) -> None:
    for start, data in edits:
        stream.seek(start)
        stream.write(data)


class _Entry(NamedTuple):
    tag: int
    type: int
    length: int  # in values of its type
    field: bytes  # the value if it fits in four bytes, or else its offset

    @property
    def size(self) -> int:
        return self.length * _TYPE_BYTES.get(self.type, 0)


class TiffEditor:
    """Of the first directory. It only reads the stream, and raises ValueError where the structure leads outside it."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._end = stream, stream.seek(0, 2)
        self._header = self._read(0, 8)
        if self._header[:4] not in TIFF_STARTS:
            raise ValueError(_DAMAGED)
        self.order = "<" if self._header.startswith(b"II") else ">"
        self._start = self._number(self._header[4:])
        self._entries = self._directory(self._start)
        self._count = len(self._entries)
        self._room: list[tuple[int, int]] = []  # blanked stretches, as start and end
        self._edits: list[Edit] = []

    def value(self, tag: int) -> bytes:
        """Empty if the tag is absent."""
        entry = self._entry(tag)
        return self._read(self._number(entry.field), entry.size) if entry and entry.size > 4 else b""

    def replace(self, tag: int, data: bytes) -> None:
        """The value of a tag that holds bytes or text."""
        if data == self.value(tag):
            return
        entry = self._entry(tag)
        if entry and entry.size > 4:
            self._blank(self._number(entry.field), entry.size)
        else:
            entry = _Entry(tag, _BYTE, 0, b"")
        offset = self._find_room(len(data))
        self._write(offset, data)
        self._put(entry._replace(length=len(data) // _TYPE_BYTES[entry.type], field=self._field(offset)))

    @contextmanager
    def gps(self) -> Iterator[ImageFileDirectory_v2]:
        """The GPS directory, to be changed within the block."""
        directory = ImageFileDirectory_v2(self._header, group=GPS_TAG)
        if (pointer := self._entry(GPS_TAG)) and (start := self._number(pointer.field)):
            entries = self._directory(start)
            if start == self._start or any(each.tag > _LAST_GPS_TAG for each in entries):
                raise ValueError(_DAMAGED)
            self._stream.seek(start)
            directory.load(self._stream)
            directory.update(dict(directory))  # Pillow decodes a tag when it is asked for, and writes only those
            self._blank(start, 6 + 12 * len(entries))
            for entry in (each for each in entries if each.size > 4):
                self._blank(self._number(entry.field), entry.size)
        yield directory
        offset = self._find_room(len(directory.tobytes()))
        self._write(offset, directory.tobytes(offset))
        self._put(_Entry(GPS_TAG, _LONG, 1, self._field(offset)))

    def finish(self) -> list[Edit]:
        """All changes, in order. The first directory moves only if it has gained an entry."""
        start, link = self._start, self._read(self._start + 2 + 12 * self._count, 4)
        if len(self._entries) > self._count:
            self._blank(start, 6 + 12 * self._count)
            start = self._find_room(6 + 12 * len(self._entries))
            self._write(4, self._field(start))
        entries = b"".join(struct.pack(self.order + "HHI4s", *entry) for entry in self._entries)
        self._write(start, struct.pack(self.order + "H", len(self._entries)) + entries + link)
        return self._edits

    def _entry(self, tag: int) -> _Entry | None:
        return next((entry for entry in self._entries if entry.tag == tag), None)

    def _put(self, new: _Entry) -> None:
        if self._entry(new.tag):
            self._entries = [new if entry.tag == new.tag else entry for entry in self._entries]
        else:
            self._entries.insert(sum(entry.tag < new.tag for entry in self._entries), new)

    def _directory(self, start: int) -> list[_Entry]:
        data = self._read(start + 2, 12 * self._number(self._read(start, 2)))
        return [_Entry(*fields) for fields in struct.iter_unpack(self.order + "HHI4s", data)]

    def _blank(self, start: int, size: int) -> None:
        if start < len(self._header) or start + size > self._end:
            raise ValueError(_DAMAGED)
        self._write(start, bytes(size))
        self._room.append((start, start + size))

    def _find_room(self, size: int) -> int:
        """An even offset, as TIFF asks."""
        joined: list[tuple[int, int]] = []
        for start, end in sorted(self._room):
            if joined and start <= joined[-1][1]:
                start, end = joined[-1][0], max(end, joined.pop()[1])
            joined.append((start, end))
        for index, (start, end) in enumerate(joined):
            if (start := start + start % 2) + size <= end:
                joined[index], self._room = (start + size, end), joined
                return start
        start = self._end + self._end % 2
        self._end = start + size
        return start

    def _read(self, start: int, size: int) -> bytes:
        self._stream.seek(start)
        if start + size > self._end or len(data := self._stream.read(size)) < size:
            raise ValueError(_DAMAGED)
        return data

    def _write(self, start: int, data: bytes) -> None:
        self._edits.append((start, data))

    def _number(self, data: bytes) -> int:
        return int.from_bytes(data, "little" if self.order == "<" else "big")

    def _field(self, offset: int) -> bytes:
        return struct.pack(self.order + "I", offset)
