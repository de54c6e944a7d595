"""Where a stream comes from or goes to, as people type it. No text made here holds the password."""

import os
import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding

PASSWORD_VARIABLE = "GNSS_HUBER_NTRIP_PASSWORD"
_USUAL_PORTS = {"ntrip": 2101, "ntrips": 443}
_USUAL_BAUD = 115_200

_SERIAL = re.compile(r"(?i)serial://(?P<device>[^@]+?)(?::(?P<baud>[1-9]\d{2,6}))?")
# A user's name is often an email address, and a password may hold anything, so the last @ ends them.
# A part of a host's name has at most 63 letters (RFC 1035, section 2.3.4).
_NETWORK = re.compile(
    r"(?i)(?P<scheme>tcp|ntrips?)://(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?"
    r"(?:(?P<host>(?:[\w-]{1,63}(?![\w-])\.?)*+)|\[(?P<numeric>[\da-f:.]+)\])(?::(?P<port>\d{1,5}))?(?:/(?P<mount>[!-?A-~]*))?"
)


@dataclass(frozen=True)
class Address:
    scheme: str  # serial, tcp, ntrip or ntrips
    host: str  # or the serial port's name
    port: int  # or the baud rate
    mount: str = ""
    user: str = ""
    password: str = field(default="", repr=False)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host_and_port}{'/' * bool(self.mount)}{self.mount}"

    @property
    def host_and_port(self) -> str:
        return (
            f"[{self.host}]:{self.port}" if ":" in self.host and self.scheme != "serial" else f"{self.host}:{self.port}"
        )

    @property
    def is_caster(self) -> bool:
        return self.scheme in _USUAL_PORTS


def is_address(text: str) -> bool:
    """Or is meant for one, since a file of that name is not there."""
    return "://" in text or ("@" in text and ":" in text and not os.path.exists(text))  # noqa: PTH110 (Path's may raise)


def read_address(text: str) -> Address:
    if serial := _SERIAL.fullmatch(text.strip()):
        return Address("serial", serial["device"], int(serial["baud"] or _USUAL_BAUD))
    if found := _NETWORK.fullmatch(text.strip()):
        scheme, host = found["scheme"].lower(), found["numeric"] or found["host"] or "127.0.0.1"
        port = int(found["port"] or _USUAL_PORTS.get(scheme, 0))
        user, password = unquote(found["user"] or ""), unquote(found["password"] or "")
        password = password or os.environ.get(PASSWORD_VARIABLE, "")
        if 0 < port < 65536 and (scheme != "tcp" or not (user or found["mount"])):
            return Address(scheme, host, port, found["mount"] or "", user, password)
    raise UsageError(Finding("not-a-stream", typed=without_password(text)))


def without_password(text: str) -> str:
    """Of an address that may be malformed. If the @ is missing, whatever follows a colon may be the password."""
    scheme, rest = re.fullmatch(r"(?s)(\w+://)?(.*)", text).groups("")  # type: ignore[union-attr]
    return scheme + (
        f"...@{rest.rpartition('@')[2]}" if "@" in rest else re.sub(r"(?s):(?!\d{1,5}(/|$)).*", ":...", rest)
    )
