"""Far ends for a live job, on this machine."""

import socket
import threading
from contextlib import contextmanager, suppress

HOST = "127.0.0.1"
TABLE = (
    b"STR;FAR;Oslo;RTCM 3.2;1077(1);2;GPS;NET;NOR;59.91;10.75;0;0;x;none;B;N;0;\r\n"
    b"STR;BASE1;Suwa\x1b;RTCM 3.2;1077(1);2;GPS+GAL;NET;JPN;36.04;138.11;0;0;x;none;B;N;0;\r\n"
    b"STR;VRS;;RTCM 3.2;;2;GPS;NET;JPN;0.00;0.00;1;1;x;none;B;N;0;\r\nENDSOURCETABLE\r\n"
)


@contextmanager
def serving(greet):
    """The port of a server that hands each client to `greet` in turn, and then hangs up on it."""

    def accept():
        with suppress(OSError):
            while True:
                with server.accept()[0] as client, suppress(OSError):
                    greet(client)

    with socket.create_server((HOST, 0)) as server:
        threading.Thread(target=accept, daemon=True).start()
        yield server.getsockname()[1]


def heard_until(client, end=b"\r\n\r\n"):
    heard = b""
    while not heard.endswith(end) and (more := client.recv(1)):
        heard += more
    return heard


def answering(*replies, requests=None):
    """A caster that gives each request the next of these replies, and the last ever after."""
    requests = [] if requests is None else requests

    def greet(client):
        requests.append(heard_until(client))
        client.sendall(replies[min(len(requests), len(replies)) - 1])

    return serving(greet)
