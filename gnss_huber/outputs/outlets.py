"""Where a live job's bytes go. No outlet ever makes the job wait: what a slow or broken one cannot take is dropped."""

import queue
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.readers.files.paths import reason
from gnss_huber.readers.streams.addresses import Address, is_address, read_address
from gnss_huber.readers.streams.links import serial_port

MOST_WAITING = 4096  # writes; some minutes of any stream
MOST_UNSENT_BYTES = 65536  # to one reader of NMEA, for whom older positions are of no use
MOST_READERS = 64
RETRY_S = 2.0
CLOSING_S = 5.0


class Writer:
    """Writes on a thread of its own to what `opener` opens, and opens that again after a failure."""

    def __init__(self, name: object, opener: Callable[[], AbstractContextManager[Any]]) -> None:
        self.trouble: Finding | None = None
        self._name, self._opener = name, opener
        self._waiting: queue.Queue[bytes | None] = queue.Queue(MOST_WAITING)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def write(self, data: bytes) -> None:
        try:
            self._waiting.put_nowait(data)
        except queue.Full:
            self.trouble = Finding("outlet-slow", self._name)

    def close(self) -> None:
        with suppress(queue.Full):
            self._waiting.put(None, timeout=CLOSING_S)
            self._thread.join(CLOSING_S)

    def _run(self) -> None:
        retry_s = 0.0
        while (data := self._waiting.get()) is not None:
            if time.monotonic() < retry_s:
                continue
            try:
                with self._opener() as target:
                    while data is not None:
                        target.write(data)
                        target.flush()
                        self.trouble, data = None, self._waiting.get()
                    return
            except OSError as error:
                self.trouble = Finding("outlet-failed", self._name, reason=reason(error))
                retry_s = time.monotonic() + RETRY_S


class Server:
    """Sends the same bytes to every TCP client, and hangs up on one that does not read them."""

    trouble: Finding | None = None

    def __init__(self, host: str, port: int) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._listener = socket.create_server((host, port), family=family)
        self._listener.setblocking(False)
        self._unsent: dict[socket.socket, bytes] = {}

    def write(self, data: bytes) -> None:
        with suppress(OSError):  # once nobody else is waiting
            while len(self._unsent) < MOST_READERS:
                client, _ = self._listener.accept()
                client.setblocking(False)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._unsent[client] = b""
        for client, earlier in list(self._unsent.items()):
            unsent: bytes | None = earlier + data
            try:
                unsent = (earlier + data)[client.send(earlier + data) :]
            except BlockingIOError:
                pass
            except OSError:
                unsent = None
            if unsent is None or len(unsent) > MOST_UNSENT_BYTES:
                del self._unsent[client]
                client.close()
            else:
                self._unsent[client] = unsent

    def close(self) -> None:
        for each in (self._listener, *self._unsent):
            each.close()


def outlet_opener(where: str) -> Callable[[], Server | Writer]:
    """What opens it. A mistake that shows without opening it is raised at once."""
    if where == "-":
        return partial(Writer, "Standard output", lambda: open(sys.stdout.fileno(), "wb", buffering=0, closefd=False))
    if not is_address(where):
        if Path(where).is_file() or not Path(where).exists():  # and so no pipe or device
            with Path(where).open("a+b") as file:
                file.seek(0)
                if file.read(1) not in (b"", b"$"):
                    raise UsageError(Finding("nmea-file-taken", where))
        return partial(Writer, where, partial(Path(where).open, "ab"))
    address = read_address(where)
    if address.is_caster:
        raise UsageError(Finding("nmea-to-caster", address))
    return (
        partial(_listening, address)
        if address.scheme == "tcp"
        else partial(Writer, address, partial(serial_port, address))
    )


def _listening(address: Address) -> Server:
    try:
        return Server(address.host, address.port)
    except OSError as error:
        raise GnssHuberError(Finding("cannot-listen", address, reason=reason(error))) from None
