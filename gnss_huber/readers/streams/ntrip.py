"""A client for NTRIP 1 and 2 (RTCM 10410.1). HTTP libraries do not serve, since version 1 answers `ICY 200 OK`."""

import base64
import difflib
import re
import socket
import ssl
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import truststore

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.version import VERSION
from gnss_huber.readers.files.text import decoded, printable
from gnss_huber.readers.streams.addresses import PASSWORD_VARIABLE, Address

SILENCE_S = 10.0  # after which a connection counts as dead
POLL_S = 0.25
READ_BYTES = 16384
GGA_INTERVAL_S = 5.0  # networks hang up if no position follows every ten seconds or so
_LONGEST_HEADER = 16384
_LONGEST_TABLE = 20_000_000  # bytes; the largest public casters list some thousands of streams, in under 1 MB

_ICY = re.compile(rb"ICY 200[ -~]*\r?\n(?:[\w-]+:[ -~]*\r?\n)*(?:\r?\n)?")
_HEADER = re.compile(rb"(?s)(?:HTTP/1\.\d|SOURCETABLE) +(\d{3}).*?\r?\n\r?\n")
_CHUNK_MARK = re.compile(rb"(?:\r\n)?([0-9A-Fa-f]{1,8})(?:;[ -~]*)?\r\n")
_LONGEST_MARK = 256


class Refusal(GnssHuberError):
    """The far end said no, and will again unless something changes."""


@dataclass(frozen=True)
class MountPoint:
    name: str
    place: str
    format: str
    systems: str
    lat_lon_deg: tuple[float, float] | None


@contextmanager
def connected(address: Address) -> Iterator[socket.socket]:
    with socket.create_connection((address.host, address.port), SILENCE_S) as plain:
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            secure = address.scheme == "ntrips"
            link = _tls_context().wrap_socket(plain, server_hostname=address.host) if secure else plain
        except ssl.SSLCertVerificationError as error:
            raise Refusal(
                Finding("caster-untrusted", address, reason=getattr(error, "verify_message", error))
            ) from None
        with link:
            link.settimeout(POLL_S)
            yield link


def _tls_context() -> ssl.SSLContext:
    return truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def received(link: socket.socket) -> Iterator[bytes]:
    """Until the far end hangs up. Nothing, as empty bytes, comes every POLL_S."""
    while True:
        try:
            if not (data := link.recv(READ_BYTES)):
                return
        except TimeoutError:
            data = b""
        yield data


class Caster:
    """`gga` gives the rover's position as a sentence, or nothing while that is not known."""

    def __init__(self, address: Address, gga: Callable[[], bytes] = bytes) -> None:
        self._address, self._gga = address, gga
        self._versions = [2, 1]  # only the one that was understood remains

    def stream(self) -> Generator[bytes, None, None]:
        """The mount point's data, as `received` gives it."""
        with self._reply() as (link, is_table, body):
            if is_table:
                names = [point.name for point in _mount_points(body)]
                near = difflib.get_close_matches(self._address.mount.upper(), [name.upper() for name in names])
                offer = Finding("near-mount-points", names=[name for name in names if name.upper() in near])
                raise Refusal(Finding("no-such-mount-point", self._address, offer=offer if near else None))
            due_s = 0.0
            while True:
                if time.monotonic() >= due_s and (sentence := self._gga()):
                    link.sendall(sentence)
                    due_s = time.monotonic() + GGA_INTERVAL_S
                if (data := next(body, None)) is None:
                    return
                yield data

    def mount_points(self) -> list[MountPoint]:
        with self._reply() as (_, _, body):
            return _mount_points(body)

    @contextmanager
    def _reply(self) -> Iterator[tuple[socket.socket, bool, Iterator[bytes]]]:
        """The connection, whether the reply is the source table, and its body. Some casters hang up on version 2."""
        for version in self._versions:
            with connected(self._address) as link:
                link.sendall(self._request(version))
                status, header, rest = _read_header(link)
                if status in (401, 403):
                    key = "caster-wrong-password" if self._address.user else "caster-wants-password"
                    raise Refusal(Finding(key, self._address, variable=PASSWORD_VARIABLE))
                if status == 404:
                    raise Refusal(Finding("no-such-mount-point", self._address, offer=None))
                if status == 200:
                    self._versions, body = [version], _continued(rest, link)
                    is_table = re.search(rb"(?im)^SOURCETABLE|^content-type: *(gnss/sourcetable|text/html)", header)
                    chunked = re.search(rb"(?im)^transfer-encoding:.*chunked", header)
                    yield link, bool(is_table), unchunked(body) if chunked else body
                    return
                if status not in (0, 400, 501, 505):
                    break
        raise ConnectionError(f"the caster answered {status}" if status else "no caster answered")

    def _request(self, version: int) -> bytes:
        address = self._address
        lines = [f"GET /{address.mount} HTTP/1.{version - 1}", f"User-Agent: NTRIP gnss-huber/{VERSION}"]
        lines.append(f"Host: {address.host_and_port.encode('idna').decode()}")
        if version == 2:
            lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
        if address.user:
            secret = f"{address.user}:{address.password}".encode(errors="surrogateescape")
            lines.append(f"Authorization: Basic {base64.b64encode(secret).decode()}")
        return "\r\n".join([*lines, "", ""]).encode()


def _read_header(link: socket.socket) -> tuple[int, bytes, bytes]:
    """The status, or 0 if there is none; the header; and what came after it."""
    heard, deadline_s = b"", time.monotonic() + SILENCE_S
    with suppress(ConnectionResetError):
        for data in received(link):
            heard += data
            if found := _ICY.match(heard) or _HEADER.match(heard):
                return int(found[1] if found.groups() else 200), found[0], heard[found.end() :]
            if len(heard) > _LONGEST_HEADER or time.monotonic() > deadline_s:
                break
    # Older casters end a refusal with no blank line.
    refused = re.match(rb"HTTP/1\.\d +([45]\d\d)|ERROR - Bad Password", heard)
    return int(refused[1] or 401) if refused else 0, heard, b""


def _continued(first: bytes, link: socket.socket) -> Iterator[bytes]:
    yield first
    yield from received(link)


def unchunked(body: Iterator[bytes]) -> Iterator[bytes]:
    """Each byte is handed on as it comes, before its chunk is whole."""
    pending, due = b"", 0
    for data in body:
        pending, payload = pending + data, b""
        while pending:
            if due:
                part, pending = pending[:due], pending[due:]
                payload, due = payload + part, due - len(part)
            elif mark := _CHUNK_MARK.match(pending):
                due, pending = int(mark[1], 16), pending[mark.end() :]
                if not due:
                    yield payload
                    return
            elif len(pending) > _LONGEST_MARK:
                raise ConnectionError("the caster's chunks are broken")
            else:
                break
        yield payload


def _mount_points(body: Iterator[bytes]) -> list[MountPoint]:
    table, deadline_s = bytearray(), time.monotonic() + 3 * SILENCE_S
    for data in body:
        table += data
        if (
            b"ENDSOURCETABLE" in table[-len(data) - 20 :]
            or len(table) > _LONGEST_TABLE
            or time.monotonic() > deadline_s
        ):
            break
    records = (printable(line).split(";") for line in decoded(bytes(table)).splitlines() if line.startswith("STR;"))
    return [MountPoint(own[1], own[2], own[3], own[6], _place_deg(own[9:11])) for own in records if len(own) > 10]


def _place_deg(fields: list[str]) -> tuple[float, float] | None:
    """Casters write zeros where they do not know."""
    try:
        lat_deg, lon_deg = map(float, fields)
    except ValueError:
        return None
    return (lat_deg, lon_deg) if abs(lat_deg) <= 90 and abs(lon_deg) <= 360 and (lat_deg or lon_deg) else None
