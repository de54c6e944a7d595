"""Broadcast records as a RINEX 3.04 navigation file."""

from collections.abc import Sequence
from pathlib import Path

from gnss_huber.core.ephemerides import NavigationRecord
from gnss_huber.core.signals import satellite_name
from gnss_huber.outputs.rinex.text import Provenance, calendar, labelled, opening


def write_navigation(path: Path, records: Sequence[NavigationRecord], leap_s: int, provenance: Provenance) -> None:
    header = opening("N: GNSS NAV DATA", min(record.toc_ns for record in records), provenance)
    header += labelled(f"{leap_s:6}", "LEAP SECONDS") + labelled("", "END OF HEADER")
    path.write_bytes((header + "".join(sorted(map(_text, records)))).encode("ascii", "replace"))


def _text(record: NavigationRecord) -> str:
    fields = [f"{calendar(record.toc_ns)[0]:%Y %m %d %H %M %S}", *(f"{float(value):19.12E}" for value in record.values)]
    lines = ("".join(fields[k : k + 4]) for k in range(0, len(fields), 4))
    return satellite_name(record.satellite) + " " + "\n    ".join(lines) + "\n"
