"""Compressed files and archives, opened as streams in memory. Nothing is ever written to disk."""

import io
import itertools
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.readers.files.kinds import HEAD_BYTES
from gnss_huber.readers.files.streams import (
    MAX_RATIO,
    ZIP_ENTRY,
    Chunks,
    CountedFile,
    Stream,
    Swelling,
    decompressor,
    exactly,
    is_packed,
    is_tar,
    pieces,
    swells,
    zip_without_directory,
)
from gnss_huber.readers.files.text import printable

MAX_UNPACKED_BYTES = 32 * 10**9  # a day of four systems at 10 Hz is about 5 GB
MAX_LAYERS = 6  # a tar.gz of zips of gz files has four
MAX_MEMBERS = 20_000

_DAMAGE = (EOFError, OSError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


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
    _file: CountedFile = field(init=False)

    def open(self) -> Iterator[Member]:
        self._file = CountedFile(self.path)
        with io.BufferedReader(self._file) as file:
            head = file.read(HEAD_BYTES)
            if head.startswith(b"PK"):
                yield from self._zip(str(self.path), file, 1)
            elif is_packed(head):
                yield from self._layer(str(self.path), itertools.chain([head], pieces(file)), 0)
            else:
                yield Member(str(self.path), head, self._plain(file))

    def check_size(self, unpacked: int) -> None:
        if unpacked > MAX_UNPACKED_BYTES:
            raise GnssHuberError(Finding("unpacks-too-large", self.path, limit_gb=MAX_UNPACKED_BYTES / 1e9))
        if swells(unpacked, min(self._file.consumed, self.size)):
            raise self._swollen()

    def _swollen(self) -> GnssHuberError:
        return GnssHuberError(Finding("unpacks-too-far", self.path, limit=MAX_RATIO))

    def _plain(self, file: IO[bytes]) -> Chunks:
        self._file.consumed = self.size
        self.check_size(self.size)
        file.seek(0)
        yield from pieces(file)

    def _guarded(self, chunks: Chunks, depth: int) -> Chunks:
        """The chunks that come before any damage, within the limits."""
        try:
            for chunk in chunks:
                self._bytes_by_layer[depth] = self._bytes_by_layer.get(depth, 0) + len(chunk)
                self.check_size(self._bytes_by_layer[depth])
                yield chunk
        except Swelling:
            raise self._swollen() from None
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
        if decompress := decompressor(start):
            yield from self._layer(name, decompress(chunks), depth + 1)
        elif start.startswith(ZIP_ENTRY):
            yield from self._zip(name, io.BytesIO(b"".join(chunks)), depth + 1)
        elif is_tar(start):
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
            for member_name, chunks in zip_without_directory(file.read()):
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
                yield from self._member(name, entry.filename, pieces(stream), depth)

    def _tar(self, name: str, chunks: Chunks, depth: int) -> Iterator[Member]:
        stream = Stream(chunks)
        try:
            with tarfile.open(fileobj=io.BufferedReader(stream), mode="r|", bufsize=tarfile.BLOCKSIZE * 20) as archive:
                for entry in archive:
                    if entry.isreg():
                        # tarfile drops what it has of a read that comes up short, so take the bytes from under it.
                        yield from self._member(name, entry.name, exactly(archive.fileobj, entry.size), depth)
        except (*_DAMAGE, OverflowError, RecursionError):
            self.damaged = True
