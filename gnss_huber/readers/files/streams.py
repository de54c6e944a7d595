"""Decompressors as streams of chunks, which give what they can of a cut file."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from gnss_huber.readers.files.kinds import HEAD_BYTES

MAX_RATIO = 100  # gzip packs RINEX about 3 to 1, and compact RINEX about 7 to 1 of the expanded text
RATIO_FREE_BYTES = 64 * 10**6  # below this, any ratio is harmless
ZIP_ENTRY = b"PK\x03\x04"

_CHUNK_BYTES = 1 << 20

Chunks = Iterator[bytes]


class Swelling(Exception):
    """A decompressor that cannot pause has gone past the ratio."""


class CountedFile(io.FileIO):
    """Knows how much was read, so that the ratio is judged as unpacking goes and not at its end."""

    consumed = 0

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self.consumed += count
        return count

    def readall(self) -> bytes:
        data = super().readall()
        self.consumed += len(data)
        return data


def swells(unpacked: int, packed: int) -> bool:
    return unpacked > max(RATIO_FREE_BYTES, MAX_RATIO * packed)


class Stream(io.RawIOBase):
    """Chunks as the file that the standard library's decompressors want."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks, self._rest = chunks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._rest and (chunk := next(self._chunks, None)) is not None:
            self._rest = memoryview(chunk)
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count


def pieces(stream: Any) -> Chunks:
    """A small piece first, since most files are opened only to see what they are."""
    size = HEAD_BYTES
    while chunk := stream.read1(size):
        yield chunk
        size = min(2 * size, _CHUNK_BYTES)


def exactly(stream: Any, size: int) -> Chunks:
    while size > 0:
        chunk = stream.read(min(size, _CHUNK_BYTES))
        if not chunk:
            raise EOFError
        size -= len(chunk)
        yield chunk


def is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar" and b"\0" in head[:157]


def is_packed(head: bytes) -> bool:
    return decompressor(head) is not None or is_tar(head)


def decompressor(head: bytes) -> Callable[[Chunks], Chunks] | None:
    if head.startswith(b"\x1f\x9d"):
        return _lzw
    openers: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
    opener = next((opener for magic, opener in openers.items() if head.startswith(magic)), None)
    if opener is None:
        return None
    return lambda chunks: pieces(opener(io.BufferedReader(Stream(chunks))))


class _Capped(io.BytesIO):
    """Takes bytes up to a size, and then stops whoever writes."""

    def __init__(self, size: int, source: io.BytesIO) -> None:
        super().__init__()
        self._size, self._source = size, source

    def write(self, data: Any) -> int:
        if swells(self.tell(), self._source.tell()):
            raise Swelling
        if self.tell() > self._size:
            raise BufferError
        return super().write(data)


def _lzw(chunks: Chunks) -> Chunks:
    """Unix compress. The library cannot pause, so it starts again with a larger cap each time that more is wanted."""
    import ncompress

    packed = b"".join(chunks)
    done, cap = 0, HEAD_BYTES
    while True:
        source = io.BytesIO(packed)
        output, fault = _Capped(cap, source), None
        try:
            ncompress.decompress(source, output)
        except (BufferError, ValueError) as error:
            fault = error
        yield output.getvalue()[done:]
        if fault is None:
            return
        if isinstance(fault, ValueError):
            raise fault
        done, cap = output.tell(), max(4 * cap, 10 * len(packed))


def zip_without_directory(data: bytes) -> Iterator[tuple[str, Chunks | None]]:
    """The members of a cut zip file, by their local headers (PKWARE's APPNOTE, section 4.3.7)."""
    start = data.find(ZIP_ENTRY)
    while 0 <= start <= len(data) - 30:
        flags, method, size, name_length, extra_length = struct.unpack_from("<6xHH8xI4xHH", data, start)
        name = data[start + 30 : start + 30 + name_length].decode(errors="replace")
        start += 30 + name_length + extra_length
        following = data.find(ZIP_ENTRY, start + (size if size != 0xFFFFFFFF else 0))
        content = memoryview(data)[start : start + size if size else following if following >= 0 else None]
        if flags & 1 or method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            yield name, None
        else:
            yield name, _inflate(content) if method == zipfile.ZIP_DEFLATED else iter([bytes(content)])
        start = following


def _inflate(content: memoryview) -> Chunks:
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    for start in range(0, len(content), HEAD_BYTES):
        yield inflater.decompress(content[start : start + HEAD_BYTES])
        if inflater.eof:
            return
