"""Addresses, NTRIP as casters speak it, and links that break."""

import base64
import os
import shutil
import ssl
import subprocess
import threading
from itertools import islice

import made_up_logs as made
import pytest
from made_up_casters import HOST, TABLE, answering, heard_until, serving

from gnss_huber.core.errors import UsageError
from gnss_huber.readers.streams import links, ntrip
from gnss_huber.readers.streams.addresses import PASSWORD_VARIABLE, Address, read_address

DATA = bytes(range(256)) * 3
CHUNKED = b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\ntransfer-encoding: Chunked\r\n\r\n"


class NoWait(threading.Event):
    def wait(self, timeout=None):
        return self.is_set()


def caster_at(port, scheme="ntrip"):
    return read_address(f"{scheme}://me@firm.example:p@ss:w/rd@{HOST}:{port}/BASE")


def until_break(contents):
    data = b""
    while isinstance(content := next(contents), bytes):
        data += content
    return data, content


@pytest.mark.parametrize(
    ("text", "due"),
    [
        ("serial://COM12:921600", Address("serial", "COM12", 921_600)),
        (
            "serial:///dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0",
            Address("serial", "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0", 115_200),
        ),
        ("TCP://:5000", Address("tcp", HOST, 5000)),
        ("tcp://[::1]:5000/", Address("tcp", "::1", 5000)),
        ("ntrips://a%20b:c%25d@caster.example", Address("ntrips", "caster.example", 443, "", "a b", "c%d")),
        ("ntrip://me@caster.example/M", Address("ntrip", "caster.example", 2101, "M", "me", "from outside")),
    ],
)
def test_addresses(monkeypatch, text, due):
    monkeypatch.setenv(PASSWORD_VARIABLE, "from outside" * text.startswith("ntrip"))
    assert read_address(text) == due


@pytest.mark.parametrize(
    "text",
    [
        "http://me:secret@host/M",
        "me:secret@host:2101/M",
        "ntrip://me:secret/host/M",
        "tcp://me:secret@host:1",
        "ntrip://me:secret@host:99999",
        f"ntrip://me:secret@{'h' * 64}.example/M",
    ],
)
def test_a_wrong_address_is_named_without_its_password(text):
    with pytest.raises(UsageError, match="not a stream's address") as caught:
        read_address(text)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    "replies",
    [
        [b"ICY 200 OK\r\n" + DATA],
        [b"ICY 200 OK\r\nServer: old\r\n\r\n" + DATA],
        [b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\n\r\n" + DATA],
        [CHUNKED + made.chunked(DATA, 77) + b"0\r\n\r\n"],
        [b"", b"ICY 200 OK\r\n" + DATA],
        [b"HTTP/1.0 400 Bad Request\r\n", b"ICY 200 OK\r\n" + DATA],
    ],
    ids=["1", "1 with headers", "2", "2 in chunks", "hangs up on 2", "refuses 2"],
)
def test_a_caster_of_either_version_gives_its_bytes_alone(replies):
    with answering(*replies, requests=(requests := [])) as port:
        data, broken = until_break(links.follow(caster_at(port), NoWait()))
    assert data == DATA and "p@ss" not in str(broken) + repr(caster_at(port))
    assert base64.b64encode(b"me@firm.example:p@ss:w/rd") in requests[-1]
    assert [request.split()[2] for request in requests] == [b"HTTP/1.1", b"HTTP/1.0"][: len(replies)]


def test_chunks_may_end_anywhere():
    framed = made.chunked(DATA, 300)
    assert b"".join(ntrip.unchunked(bytes([byte]) for byte in framed)) == DATA
    with pytest.raises(ConnectionError):
        list(ntrip.unchunked(iter([DATA])))


def test_a_network_gets_the_position_that_it_waits_for():
    def greet(client):
        heard_until(client)
        client.sendall(CHUNKED)
        client.sendall(made.chunked(heard_until(client, b"\r\n"), 9))

    sentences = iter([b"", b"", b"$GPGGA,here\r\n"])
    with serving(greet) as port:
        assert (
            until_break(links.follow(caster_at(port), NoWait(), lambda: next(sentences, b"$GPGGA,here\r\n")))[0]
            == b"$GPGGA,here\r\n"
        )


@pytest.mark.parametrize(
    ("reply", "says"),
    [
        (b"HTTP/1.1 401 Unauthorized\r\n\r\n", "password"),
        (b"ERROR - Bad Password\r\n", "password"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "no such mount point"),
        (b"SOURCETABLE 200 OK\r\nServer: x\r\n\r\n" + TABLE, "It has BASE1"),
    ],
)
def test_a_refusal_at_the_start_is_not_tried_again(reply, says):
    with answering(reply, requests=(requests := [])) as port, pytest.raises(ntrip.Refusal, match=says):
        next(links.follow(caster_at(port), NoWait()))
    assert len(requests) == 1


def test_pauses_grow_and_a_later_refusal_does_not_end_the_job():
    replies = (
        b"ICY 200 OK\r\nx",
        b"",
        b"HTTP/1.1 503 Busy\r\n\r\n",
        b"SOURCETABLE 200 OK\r\n\r\n",
        b"HTTP/1.1 401 No\r\n\r\n",
    )
    with answering(*replies) as port:
        _, *breaks = islice(links.follow(caster_at(port), NoWait()), 7)
    assert [each.figures["pause_s"] for each in breaks] == [1, 2, 4, 8, 60, 60]


def test_a_silent_link_is_opened_again(monkeypatch):
    monkeypatch.setattr(ntrip, "SILENCE_S", 0.3)
    monkeypatch.setattr(links, "FIRST_PAUSE_S", 0.1)
    with serving(lambda client: (client.sendall(b"x"), client.recv(1))) as port:
        first, broken, again = islice(links.follow(read_address(f"tcp://{HOST}:{port}"), NoWait()), 3)
    assert (first, broken.figures["cause"].code, again) == (b"x", "stream-silent", b"x")


def test_a_header_without_end_is_given_up():
    with answering(b"HTTP/1.1 200 OK\r\n" + b"x" * 100_000) as port:
        assert "no caster" in str(next(links.follow(caster_at(port), NoWait())))


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_tls_serves_only_with_a_trusted_certificate(tmp_path, monkeypatch):
    words = (
        f"openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=x -addext subjectAltName=IP:{HOST}"
    )
    subprocess.run(words.split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert", tmp_path / "key")

    def greet(plain):
        with context.wrap_socket(plain, server_side=True) as client:
            heard_until(client)
            client.sendall(CHUNKED + made.chunked(DATA, 500))

    with serving(greet) as port:
        with pytest.raises(ntrip.Refusal, match="does not trust"):
            next(links.follow(caster_at(port, "ntrips"), NoWait()))
        monkeypatch.setattr(ntrip, "_tls_context", lambda: ssl.create_default_context(cafile=tmp_path / "cert"))
        assert until_break(links.follow(caster_at(port, "ntrips"), NoWait()))[0] == DATA


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="a pseudo-terminal stands in for the port")
def test_a_serial_port_that_vanishes_is_found_again(tmp_path):
    contents = links.follow(read_address(f"serial://{tmp_path / 'usb'}:115200"), NoWait())
    assert next(contents).code == "stream-broken"
    for _ in range(2):
        ours, theirs = os.openpty()
        (tmp_path / "usb").symlink_to(os.ttyname(theirs))
        arrived = threading.Event()

        def send(ours=ours, arrived=arrived):
            while not arrived.wait(0.05):
                os.write(ours, b"\xd3\r")

        (sender := threading.Thread(target=send)).start()
        data = next(contents)
        arrived.set()
        sender.join()
        for end in ours, theirs:
            os.close(end)
        (tmp_path / "usb").unlink()
        assert b"\xd3" in data and until_break(contents)[1].code == "stream-broken"
