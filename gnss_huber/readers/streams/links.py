"""A stream that is opened again whenever it ends, fails or falls silent."""

import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any

from gnss_huber.core.findings import Finding
from gnss_huber.readers.files.paths import reason
from gnss_huber.readers.streams import ntrip
from gnss_huber.readers.streams.addresses import Address

FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 60.0  # casters ban a client that asks again and again
STEADY_S = 5.0  # data for this long shows that the trouble is over


class _Pace:
    """When one connection's data came, by time.monotonic."""

    def __init__(self) -> None:
        self.first_s, self.last_s, self.longest_gap_s = 0.0, time.monotonic(), 0.0

    def hear(self) -> None:
        now_s = time.monotonic()
        self.longest_gap_s = max(self.longest_gap_s, now_s - self.last_s) if self.first_s else 0.0
        self.first_s, self.last_s = self.first_s or now_s, now_s

    @property
    def is_steady(self) -> bool:
        return bool(self.first_s) and self.last_s - self.first_s >= STEADY_S


def follow(address: Address, stop: threading.Event, gga: Callable[[], bytes] = bytes) -> Iterator[bytes | Finding]:
    """The stream's bytes, and a finding each time that it breaks.

    A refusal ends it, unless the stream has worked before: then the base may be off the air, or the caster may still
    count the dead connection.
    """
    caster, pause_s, has_worked = ntrip.Caster(address, gga), FIRST_PAUSE_S, False
    while not stop.is_set():
        pace, cause = _Pace(), Finding("stream-ended")
        try:
            with closing(caster.stream() if address.is_caster else _plain_stream(address)) as stream:
                for data in stream:
                    if data:
                        pace.hear()
                        has_worked = True
                        yield data
                    elif address.is_caster and not pace.first_s and not gga():  # a network waits for the position
                        pace = _Pace()
                    # A base that sends seldom gets more time with each attempt, until its pace is known.
                    limit_s = max(ntrip.SILENCE_S, 1.5 * pace.longest_gap_s if pace.is_steady else 2 * pause_s)
                    if stop.is_set() or (not data and time.monotonic() - pace.last_s > limit_s):
                        cause = Finding("stream-silent", silence_s=limit_s)
                        break
        except ntrip.Refusal as refusal:
            if not has_worked:
                raise
            cause = refusal.finding
            pause_s = LONGEST_PAUSE_S if cause.code == "caster-wrong-password" else pause_s
        except OSError as error:
            cause = Finding("stream-failed", reason=reason(error))
        pause_s = FIRST_PAUSE_S if pace.is_steady else pause_s
        yield Finding("stream-broken", address, cause=cause, pause_s=pause_s)
        stop.wait(pause_s)
        pause_s = min(2 * pause_s, LONGEST_PAUSE_S)


def _plain_stream(address: Address) -> Generator[bytes, None, None]:
    if address.scheme == "tcp":
        with ntrip.connected(address) as link:
            yield from ntrip.received(link)
        return
    with serial_port(address) as port:
        while True:
            first = port.read(1)  # Windows would wait for the whole of a longer read
            yield first + (port.read(waiting) if first and (waiting := port.num_unread_bytes()) else b"")


@contextmanager
def serial_port(address: Address) -> Iterator[Any]:
    import serialx

    try:
        with serialx.serial_for_url(
            address.host, baudrate=address.port, read_timeout=ntrip.POLL_S, write_timeout=ntrip.SILENCE_S
        ) as port:
            yield port
    except OSError:
        raise
    except Exception as error:  # the library's own, and those of each system's driver
        raise OSError(str(error)) from None
