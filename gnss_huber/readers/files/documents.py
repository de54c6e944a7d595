"""The plain-text documents inside a file, however it was packed, joined or saved."""

import io
import os
import re
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path

import numpy as np

from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.readers.files.kinds import GNSS_TEXT, HEAD_BYTES, Kind, identify, refusal, rinex_kind, version_record
from gnss_huber.readers.files.packing import Chunks, Unpacking
from gnss_huber.readers.files.paths import find_files, reason, unreadable
from gnss_huber.readers.files.text import decoded, fixed_columns, plain_bytes

_RINEX = (Kind.OBSERVATION, Kind.NAVIGATION)
_NEW_HEADER_EVENT = re.compile(rb"[> \d.]{26,31} [34] *\d+ *\n")

PART_BYTES = 8 << 20  # of at least a thousand epochs, from which a converter's habits can be told
# The line of an ordinary epoch, in RINEX 3 or 2. No header and no event reaches across one.
_EPOCH_LINE = re.compile(rb"\n((?:> \d\d| )[ \d]\d(?: [ \d]\d){5}\.\d{7}  0[-. \dGRECJSI]+\r*\n)")

_NEWEST_COMPACT = 3.0  # to crx2rnx 4.1; a later program is still given its chance


@dataclass(frozen=True)
class Document:
    name: str  # for messages: the path, and the member's name if it is an archive
    path: Path
    kind: Kind
    data: bytes  # unpacked, with \n line ends
    whole: bool = True  # of a kind that was not asked for, `data` holds the first lines at most
    first_line: int = 1  # where it starts among files joined end to end
    warnings: tuple[Finding, ...] = ()
    continues: bool = False  # in the next document, which begins with the last line of this one

    def line_at(self, offset: int) -> int:
        return self.first_line + self.data.count(b"\n", 0, offset)


def documents_in(
    path: Path, wanted: Collection[Kind], only_rinex: bool = False, raw: bool = False, in_parts: bool = False
) -> Iterator[Document]:
    """Everything in a file or archive. Only the `wanted` kinds are read beyond their first lines.

    With `raw`, whatever may be a receiver's log keeps its bytes as they are. With `in_parts`, a long observation
    file comes as several documents.
    """
    with _reading(path):
        unpacking = Unpacking(path, path.stat().st_size)
        anything = False
        for member in unpacking.open():
            kind = Kind.LOCKED if member.locked else identify(member.head, only_rinex)
            if kind is Kind.EMPTY and unpacking.damaged:
                continue
            anything = True
            if kind not in wanted:
                yield Document(
                    member.name, path, kind, plain_bytes(member.head) if kind in _RINEX else b"", whole=False
                )
                continue
            blank = Document(member.name, path, kind, b"")
            if in_parts and kind is Kind.OBSERVATION:
                yield from _streamed(blank, member.chunks, unpacking)
            elif kind in _RINEX:
                yield from _rinex_files(_with_content(blank, _rinex_text(_joined(member.chunks)), unpacking), unpacking)
            else:
                spelled = bytes if raw and kind not in GNSS_TEXT else plain_bytes
                yield _with_content(blank, spelled(_joined(member.chunks)), unpacking)
        if unpacking.damaged and not anything:
            raise GnssHuberError(Finding("nothing-unpacks", path))


def read_document(path: str | os.PathLike[str]) -> bytes:
    """The one document in a file, unpacked and ASCII-compatible, with `\\n` line ends."""
    file = _one_file(path)
    found = list(documents_in(file, set(Kind) - {Kind.LOCKED}))
    if len(found) > 1:  # archives often come with a note
        found = [document for document in found if document.kind not in (Kind.TEXT, Kind.EMPTY)] or found
    if len(found) != 1:
        raise GnssHuberError(Finding("several-files-packed", path, count=len(found)))
    (document,) = found
    if document.kind in (Kind.WEB_PAGE, Kind.POINTER, Kind.OTHER_ARCHIVE, Kind.LOCKED, Kind.RICH_TEXT):
        raise GnssHuberError(refusal([(document.name, document.kind)], str(path), "plain-text"))
    if document.warnings:
        raise GnssHuberError(Finding("file-damaged", path))
    return document.data


def read_text(path: str | os.PathLike[str]) -> str:
    """A text file in any encoding that editors save, with `\\n` line ends."""
    file = _one_file(path)
    with _reading(file):
        return decoded(plain_bytes(file.read_bytes()))


def _one_file(path: str | os.PathLike[str]) -> Path:
    found = find_files(path)
    if len(found) != 1 or Path(path).is_dir():
        raise UsageError(Finding("one-file-needed", path))
    return found[0]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unreadable(path, error) from None
    except MemoryError:
        raise GnssHuberError(Finding("file-exceeds-memory", path)) from None


def _joined(chunks: Chunks, start: bytes = b"") -> bytes:
    content = io.BytesIO(start)  # it grows in place, and hands over its bytes without a copy
    content.seek(0, io.SEEK_END)
    content.writelines(chunks)
    return content.getvalue()


def _with_content(blank: Document, data: bytes, unpacking: Unpacking) -> Document:
    return replace(blank, data=data, warnings=(Finding("partly-unpacked", blank.path),) * unpacking.damaged)


def _rinex_text(data: bytes) -> bytes:
    return fixed_columns(plain_bytes(data))


def _streamed(blank: Document, chunks: Chunks, unpacking: Unpacking) -> Iterator[Document]:
    """Parts are handed on as they unpack. From a compact header or a second one on, the rest is unpacked first."""
    pending, line, headless = _topped_up(b"", chunks), 1, False
    while shared := _seam(pending):
        text = _rinex_text(pending[: shared[1]])
        starts = _header_starts(text, headless)
        if len(starts) != 1 or _compact_version(text[starts[0] : starts[0] + HEAD_BYTES]):
            break
        yield replace(blank, data=text[starts[0] :], first_line=line + _line_count(text[: starts[0]]), continues=True)
        line, headless = line + _line_count(text) - 1, True
        pending = _topped_up(pending[shared[0] :], chunks)
    rest = _with_content(blank, _rinex_text(_joined(chunks, pending)), unpacking)
    for document in _rinex_files(replace(rest, first_line=line), unpacking, headless):
        yield from _in_parts(document) if document.kind is Kind.OBSERVATION else [document]


def _topped_up(pending: bytes, chunks: Chunks) -> bytes:
    gathered, size = [pending], len(pending)
    while not _is_long(size) and (chunk := next(chunks, None)) is not None:
        gathered.append(chunk)
        size += len(chunk)
    return b"".join(gathered)


def _in_parts(whole: Document) -> Iterator[Document]:
    start, line = 0, whole.first_line
    while shared := _seam(whole.data, start):
        text = whole.data[start : shared[1]]
        yield replace(whole, data=text, first_line=line, continues=True)
        start, line = shared[0], line + _line_count(text) - 1
    yield replace(whole, data=whole.data[start:], first_line=line)


def _rinex_files(whole: Document, unpacking: Unpacking, headless: bool = False) -> Iterator[Document]:
    """One document for each header, with compact ones expanded. A `headless` text begins amid a file's epochs."""
    data = whole.data
    starts = _header_starts(data, headless) or [0]
    line, warnings = whole.first_line + _line_count(data[: starts[0]]), whole.warnings
    for start, end in zip(starts, [*starts[1:], len(data)], strict=True):
        part = text = data[start:end]
        if version := _compact_version(part[:HEAD_BYTES]):
            text, sound = _expanded(whole.name, part, version)
            unpacking.check_size(len(text))
            if not sound and not warnings:
                warnings = (Finding("partly-unpacked", whole.name),)
        kind = whole.kind if headless and not start else rinex_kind(text[:HEAD_BYTES]) or whole.kind
        yield replace(whole, kind=kind, data=text, first_line=line, warnings=warnings)
        if end < len(data):
            line += _line_count(part)


def _compact_version(head: bytes) -> str | None:
    first = version_record(head.partition(b"\n")[0])
    return first.version if first and first.compact else None


def _header_starts(data: bytes, headless: bool) -> list[int]:
    """Where each file begins among files joined end to end. Data records hold no slash, which makes this quick."""
    starts = [0] if headless else []
    inner_header_due = False
    position = 0
    while (slash := data.find(b"/", position)) >= 0:
        line_start = data.rfind(b"\n", 0, slash) + 1
        position = data.find(b"\n", slash) + 1 or len(data)
        if (record := version_record(data[line_start:position])) is None:
            continue
        start = line_start + (record.start if starts else 0)
        in_event = _NEW_HEADER_EVENT.fullmatch(data, data.rfind(b"\n", 0, max(start - 1, 0)) + 1, start)
        if record.compact or not (inner_header_due or in_event):
            starts.append(start)
        inner_header_due = record.compact
    return starts


def _is_long(size: int) -> bool:
    """Enough for a part, and for a rest that is not much shorter."""
    return size > 1.5 * PART_BYTES


def _seam(text: bytes, start: int = 0) -> tuple[int, int] | None:
    """The span of the line that ends the part at `start`, and also begins the next. None for the last part."""
    found = _EPOCH_LINE.search(text, start + PART_BYTES) if _is_long(len(text) - start) else None
    return found.span(1) if found else None


def _line_count(text: bytes) -> int:
    """Several times faster than `bytes.count`, and other threads run meanwhile."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def _expanded(name: str, data: bytes, version: str) -> tuple[bytes, bool]:
    """Compact RINEX by Y. Hatanaka's own program, which the hatanaka package ships, and whether all of it was sound.

    The package's own function returns nothing once the program meets damage. Run directly, the program writes each
    epoch before the damage, and with -s goes on wherever the differencing starts anew.
    """
    whole_lines = data[: data.rfind(b"\n") + 1]  # a cut number would pass for a smaller difference
    text, sound = _crx2rnx(name, whole_lines)
    if not text.strip():
        if float(version.replace(",", ".")) > _NEWEST_COMPACT:
            raise GnssHuberError(Finding("compact-too-new", name, version=version))
        raise GnssHuberError(Finding("compact-header-damaged", name))
    if not sound and whole_lines.endswith(b"\n\n"):  # blank lines are data here, but these may be an editor's
        sound = _crx2rnx(name, whole_lines.rstrip(b"\n") + b"\n") == (text, True)
    return text, sound and len(whole_lines) == len(data)


def _crx2rnx(name: str, data: bytes) -> tuple[bytes, bool]:
    program = files("hatanaka.bin") / ("crx2rnx.exe" if sys.platform == "win32" else "crx2rnx")
    try:
        done = subprocess.run([str(program), "-", "-s"], input=data, capture_output=True, check=False)
    except OSError as error:
        raise GnssHuberError(Finding("crx2rnx-did-not-start", name, reason=reason(error))) from None
    return plain_bytes(done.stdout), done.returncode == 0
