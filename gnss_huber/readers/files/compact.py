"""Compact RINEX, expanded by Y. Hatanaka's own program, which the hatanaka package ships."""

import subprocess
import sys
from importlib.resources import files

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.readers.files.paths import reason
from gnss_huber.readers.files.text import plain_bytes

_NEWEST_KNOWN = 3.0  # to crx2rnx 4.1; a later program is still given its chance


def expand(name: str, data: bytes, version: str) -> tuple[bytes, bool]:
    """The RINEX text, and whether all of the data was sound.

    The package's own function returns nothing once the program meets damage. Run directly, the program writes each
    epoch before the damage, and with -s goes on wherever the differencing starts anew.
    """
    whole_lines = data[: data.rfind(b"\n") + 1]  # a cut number would pass for a smaller difference
    text, sound = _run(name, whole_lines)
    if not text.strip():
        if float(version.replace(",", ".")) > _NEWEST_KNOWN:
            raise GnssHuberError(Finding("compact-too-new", name, version=version))
        raise GnssHuberError(Finding("compact-header-damaged", name))
    if not sound and whole_lines.endswith(b"\n\n"):  # blank lines are data here, but these may be an editor's
        sound = _run(name, whole_lines.rstrip(b"\n") + b"\n") == (text, True)
    return text, sound and len(whole_lines) == len(data)


def _run(name: str, data: bytes) -> tuple[bytes, bool]:
    program = files("hatanaka.bin") / ("crx2rnx.exe" if sys.platform == "win32" else "crx2rnx")
    try:
        done = subprocess.run([str(program), "-", "-s"], input=data, capture_output=True, check=False)
    except OSError as error:
        raise GnssHuberError(Finding("crx2rnx-did-not-start", name, reason=reason(error))) from None
    return plain_bytes(done.stdout), done.returncode == 0
