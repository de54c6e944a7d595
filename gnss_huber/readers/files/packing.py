"""Compressed files and archives, opened as streams of chunks, which give what they can of a cut file."""

import bz2
import gzip
import io
import itertools
import lzma
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.readers.files.kinds import HEAD_BYTES
from gnss_huber.readers.files.text import printable

MAX_UNPACKED_BYTES = 32 * 10**9  # a day of four systems at 10 Hz is about 5 GB
MAX_LAYERS = 6  # a tar.gz of zips of gz files has four
MAX_MEMBERS = 20_000

_DAMAGE = (EOFError, OSError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)

MAX_RATIO = 100  # gzip packs RINEX about 3 to 1, and compact RINEX about 7 to 1 of the expanded text
RATIO_FREE_BYTES = 64 * 10**6  # below this, any ratio is harmless
ZIP_ENTRY = b"PK\x03\x04"
_CHUNK_BYTES = 1 << 20
Chunks = Iterator[bytes]


@dataclass(frozen=True)
class Member:
    """A file that is not packed. Its `chunks` can be read only until the next member is asked for."""

    name: str
    head: bytes
    chunks: Chunks  # the whole content, head included
    locked: bool = False


@dataclass
class Unpacking:
    """One file being unpacked: what it has cost so far, and whether any layer of it was damaged."""

    path: Path
    size: int
    members: int = 0
    damaged: bool = False
    _bytes_by_layer: dict[int, int] = field(default_factory=dict)
    _file: "_CountedFile" = field(init=False)

    def open(self) -> Iterator[Member]:
        self._file = _CountedFile(self.path)
        with io.BufferedReader(self._file) as file:
            head = file.read(HEAD_BYTES)
            if head.startswith(b"PK"):
                yield from self._zip(str(self.path), file, 1)
            elif _is_packed(head):
                yield from self._layer(str(self.path), itertools.chain([head], _pieces(file)), 0)
            else:
                yield Member(str(self.path), head, self._plain(file))

    def check_size(self, unpacked: int) -> None:
        if unpacked > MAX_UNPACKED_BYTES:
            raise GnssHuberError(Finding("unpacks-too-large", self.path, limit_gb=MAX_UNPACKED_BYTES / 1e9))
        if _exceeds_ratio(unpacked, min(self._file.consumed, self.size)):
            raise self._ratio_error()

    def _ratio_error(self) -> GnssHuberError:
        return GnssHuberError(Finding("unpacks-too-far", self.path, limit=MAX_RATIO))

    def _plain(self, file: IO[bytes]) -> Chunks:
        self._file.consumed = self.size
        self.check_size(self.size)
        file.seek(0)
        yield from _pieces(file)

    def _guarded(self, chunks: Chunks, depth: int) -> Chunks:
        """The chunks that come before any damage, within the limits."""
        try:
            for chunk in chunks:
                self._bytes_by_layer[depth] = self._bytes_by_layer.get(depth, 0) + len(chunk)
                self.check_size(self._bytes_by_layer[depth])
                yield chunk
        except _RatioExceeded:
            raise self._ratio_error() from None
        except _DAMAGE as error:
            if "CRC" in str(error):  # all of it unpacked, so there is no telling which part is wrong
                raise GnssHuberError(Finding("checksum-failed", self.path)) from None
            self.damaged |= "Not a gzipped file" not in str(error)  # stray bytes after a whole stream do no harm

    def _layer(self, name: str, chunks: Chunks, depth: int) -> Iterator[Member]:
        if depth > MAX_LAYERS:
            raise GnssHuberError(Finding("nested-too-deep", self.path, limit=MAX_LAYERS))
        chunks, start = self._guarded(chunks, depth), b""
        while len(start) < HEAD_BYTES and (chunk := next(chunks, None)) is not None:
            start += chunk
        chunks = itertools.chain([start], chunks)
        if decompress := _decompressor(start):
            yield from self._layer(name, decompress(chunks), depth + 1)
        elif start.startswith(ZIP_ENTRY):
            yield from self._zip(name, io.BytesIO(b"".join(chunks)), depth + 1)
        elif _is_tar(start):
            yield from self._tar(name, chunks, depth + 1)
        else:
            yield Member(name, start[:HEAD_BYTES], chunks)

    def _member(self, archive: str, name: str, chunks: Chunks | None, depth: int) -> Iterator[Member]:
        self.members += 1
        if self.members > MAX_MEMBERS:
            raise GnssHuberError(Finding("too-many-members", self.path, limit=MAX_MEMBERS))
        name = f"{archive}/{printable(name)}"
        if chunks is None:
            yield Member(name, b"", iter(()), locked=True)
        elif not name.endswith("/") and not name.rpartition("/")[2].startswith("._"):  # macOS adds such twins
            yield from self._layer(name, chunks, depth)

    def _zip(self, name: str, file: IO[bytes], depth: int) -> Iterator[Member]:
        try:
            archive = zipfile.ZipFile(file)
        except (*_DAMAGE, NotImplementedError):
            self.damaged = True
            file.seek(0)
            for member_name, chunks in _zip_without_directory(file.read()):
                yield from self._member(name, member_name, chunks, depth)
            return
        for entry in archive.infolist():
            try:
                stream = archive.open(entry)
            except RuntimeError:  # a password is needed, or the method is unknown
                yield from self._member(name, entry.filename, None, depth)
            except (*_DAMAGE, OverflowError):
                self.damaged = True
            else:
                yield from self._member(name, entry.filename, _pieces(stream), depth)

    def _tar(self, name: str, chunks: Chunks, depth: int) -> Iterator[Member]:
        stream = _Stream(chunks)
        try:
            with tarfile.open(fileobj=io.BufferedReader(stream), mode="r|", bufsize=tarfile.BLOCKSIZE * 20) as archive:
                for entry in archive:
                    if entry.isreg():
                        # tarfile drops what it has of a read that comes up short, so take the bytes from under it.
                        yield from self._member(name, entry.name, _exactly(archive.fileobj, entry.size), depth)
        except (*_DAMAGE, OverflowError, RecursionError):
            self.damaged = True


class _RatioExceeded(Exception):
    """A decompressor that cannot pause has gone past the ratio."""


class _CountedFile(io.FileIO):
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


def _exceeds_ratio(unpacked: int, packed: int) -> bool:
    return unpacked > max(RATIO_FREE_BYTES, MAX_RATIO * packed)


class _Stream(io.RawIOBase):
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


def _pieces(stream: Any) -> Chunks:
    """A small piece first, since most files are opened only to see what they are."""
    size = HEAD_BYTES
    while chunk := stream.read1(size):
        yield chunk
        size = min(2 * size, _CHUNK_BYTES)


def _exactly(stream: Any, size: int) -> Chunks:
    while size > 0:
        chunk = stream.read(min(size, _CHUNK_BYTES))
        if not chunk:
            raise EOFError
        size -= len(chunk)
        yield chunk


def _is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar" and b"\0" in head[:157]


def _is_packed(head: bytes) -> bool:
    return _decompressor(head) is not None or _is_tar(head)


def _decompressor(head: bytes) -> Callable[[Chunks], Chunks] | None:
    if head.startswith(b"\x1f\x9d"):
        return _lzw
    openers: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
    opener = next((opener for magic, opener in openers.items() if head.startswith(magic)), None)
    if opener is None:
        return None
    return lambda chunks: _pieces(opener(io.BufferedReader(_Stream(chunks))))


class _Capped(io.BytesIO):
    """Takes bytes up to a size, and then ends the source. An exception through ncompress kills a Windows process."""

    def __init__(self, size: int, source: io.BytesIO) -> None:
        super().__init__()
        self._size, self._source, self.full, self.past_ratio = size, source, False, False

    def write(self, data: Any) -> int:
        self.past_ratio |= _exceeds_ratio(self.tell(), self._source.tell())
        self.full = self.past_ratio or self.tell() > self._size
        if not self.full:
            return super().write(data)
        self._source.seek(0, io.SEEK_END)
        return len(data)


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
        except ValueError as error:
            fault = error
        yield output.getvalue()[done:]
        if output.past_ratio:
            raise _RatioExceeded
        if not output.full:
            break
        done, cap = output.tell(), max(4 * cap, 10 * len(packed))
    if fault:
        raise fault


def _zip_without_directory(data: bytes) -> Iterator[tuple[str, Chunks | None]]:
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
