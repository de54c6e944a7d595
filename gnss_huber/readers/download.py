"""One file from the web, whole and sound or not at all. Nothing here runs unless the user asks for it."""

import http.client
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from pathlib import Path

import truststore

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.readers.files.paths import reason

TIMEOUT_S = 20.0  # of silence
DEADLINE_S = 300.0  # for one whole download
PAUSES_S = (1.0, 3.0)  # before the second and third attempts
LONGEST_PAUSE_S = 60.0  # that a server may ask for
MAX_DOWNLOAD_BYTES = 200 * 10**6  # a day's orbits are about 2 MB, and the antenna calibrations some tens
BUSY_STATUSES = (408, 425, 429, 503)


class DownloadFailure(GnssHuberError):
    """Why an attempt failed."""

    def __init__(self, cause: Finding, final: bool = False, pause_s: float = 0.0) -> None:
        super().__init__(cause)
        self.final = final  # another attempt would go the same way
        self.pause_s = pause_s  # that the server asked for


def download(url: str, path: Path, fault_of: Callable[[Path], Finding | None]) -> Path:
    """`fault_of` says what is wrong with what arrived, or nothing."""
    pauses_s = list(PAUSES_S)
    while True:
        try:
            path.write_bytes(_attempt(url))
            if fault := fault_of(path):
                raise DownloadFailure(fault)
            return path
        except DownloadFailure as failure:
            if failure.final or not pauses_s:
                raise
            time.sleep(max(pauses_s.pop(0), failure.pause_s))


def _attempt(url: str) -> bytes:
    deadline, data = time.monotonic() + DEADLINE_S, bytearray()
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # python.org's Python for macOS has no roots of its own
    try:
        request = urllib.request.Request(url, headers={"User-Agent": "gnss-huber"})
        with urllib.request.urlopen(request, timeout=TIMEOUT_S, context=context) as response:
            while chunk := response.read1(1 << 16):
                data += chunk
                if len(data) > MAX_DOWNLOAD_BYTES:
                    raise DownloadFailure(Finding("download-too-large", limit_mb=MAX_DOWNLOAD_BYTES / 1e6), final=True)
                if time.monotonic() > deadline:
                    raise DownloadFailure(Finding("download-too-slow", limit_s=DEADLINE_S), final=True)
            if response.length:  # of what was announced and never came
                raise DownloadFailure(Finding("download-cut", got=len(data), due=len(data) + response.length))
    except urllib.error.HTTPError as error:
        error.close()
        raise _refusal(error) from None
    except urllib.error.URLError as error:
        cause = str(getattr(error.reason, "strerror", None) or error.reason)
        raise DownloadFailure(Finding("no-connection", reason=cause)) from None
    except (ValueError, http.client.InvalidURL):
        raise DownloadFailure(Finding("invalid-address"), final=True) from None
    except (OSError, http.client.HTTPException) as error:
        raise DownloadFailure(Finding("download-broke-off", reason=reason(error))) from None
    return bytes(data)


def _refusal(error: urllib.error.HTTPError) -> DownloadFailure:
    pause_s = _pause_s(error.headers.get("Retry-After", "").strip())
    if pause_s > LONGEST_PAUSE_S:
        return DownloadFailure(Finding("download-deferred", status=error.code, pause_s=round(pause_s)), final=True)
    answer = Finding("download-refused", status=error.code, meaning=http.client.responses.get(error.code))
    return DownloadFailure(answer, error.code < 500 and error.code not in BUSY_STATUSES, pause_s)


def _pause_s(retry_after: str) -> float:
    """It is a count of seconds or a date (RFC 9110, section 10.2.3)."""
    try:
        if retry_after.isdigit():
            return int(retry_after)
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
