"""A line of a RINEX header as a record: its label, however that is spelled, and its content."""

import math
import re
from dataclasses import dataclass

from gnss_huber.readers.files.text import decoded, printable

NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d+)?")
EITHER_DELTA = "ANTENNA: DELTA"  # cut short before H/E/N or X/Y/Z

_LABELS = (
    *("COMMENT", "END OF HEADER", "RINEX VERSION / TYPE", "MARKER NAME", "MARKER NUMBER", "REC # / TYPE / VERS"),
    *("ANT # / TYPE", "APPROX POSITION XYZ", "ANTENNA: DELTA H/E/N", "# / TYPES OF OBSERV", "SYS / # / OBS TYPES"),
    *("WAVELENGTH FACT L1/2", "SYS / SCALE FACTOR", "OBS SCALE FACTOR", "SIGNAL STRENGTH UNIT", "TIME OF FIRST OBS"),
    *("TIME OF LAST OBS", "GLONASS SLOT / FRQ #", "LEAP SECONDS", "ANTENNA: DELTA X/Y/Z", "ANTENNA: ZERODIR AZI"),
    *("SYS / DCBS APPLIED", "SYS / PCVS APPLIED"),
    # These have no effect, but begin as others do.
    *("MARKER TYPE", "SYS / PHASE SHIFT", "GLONASS COD/PHS/BIS", "TIME SYSTEM CORR", "ANTENNA: PHASECENTER"),
)
_LABEL_BY_LETTERS = {label.replace(" ", "").encode(): label for label in _LABELS}
_LABEL = re.compile(
    b"|".join(b" *".join(re.escape(bytes([letter])) for letter in letters) for letters in _LABEL_BY_LETTERS),
    re.IGNORECASE,
)
_FEWEST_LETTERS = 4


@dataclass(frozen=True)
class Record:
    label: str
    content: bytes

    def text(self, start: int = 0, stop: int | None = None) -> str:
        """Columns of the content. Writers pad accented text either to 60 bytes or to 60 letters."""
        part = decoded(self.content[start:stop]) if len(self.content) == 60 else decoded(self.content)[start:stop]
        return printable(part).rstrip()

    def numbers(self) -> list[float]:
        found = (float(re.sub("[dD]", "e", word).replace(",", ".")) for word in NUMBER.findall(self.text()))
        return [number for number in found if math.isfinite(number)]


def record_of(line: bytes) -> Record | None:
    """The record on a line, if its label is one that matters here, in any case and in or near its column."""
    line = line[:200].rstrip()
    letters = line[60:80].replace(b" ", b"").upper()
    if label := _LABEL_BY_LETTERS.get(letters) or _completed(letters):
        return Record(label, line[:60])
    found = list(_LABEL.finditer(line))
    if found and (found[-1].end() == len(line) or found[-1].start() == 60):
        record = Record(_LABEL_BY_LETTERS[found[-1][0].replace(b" ", b"").upper()], line[: found[-1].start()])
        return None if record.label == "END OF HEADER" and record.content.strip() else record
    return None


def _completed(letters: bytes) -> str | None:
    """The label that these first letters can only mean."""
    if len(letters) < _FEWEST_LETTERS:
        return None
    labels = [label for whole, label in _LABEL_BY_LETTERS.items() if whole.startswith(letters)]
    if len(labels) == 2 and all(label.startswith(EITHER_DELTA) for label in labels):
        return EITHER_DELTA
    return labels[0] if len(labels) == 1 else None
