"""The reader of ANTEX 1.4 files. A file is only indexed, and an antenna is parsed when it is asked for."""

from dataclasses import dataclass, field

import numpy as np

from gnss_huber.core.antennas import Antenna, Pattern
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.signals import BAND_HZ

_TYPE_LABEL = b"TYPE / SERIAL NO"
_LARGEST = 10_000.0  # no angle in degrees or offset in millimetres comes near


@dataclass(frozen=True)
class AntexFile:
    name: str
    data: bytes = field(repr=False)
    entries: dict[tuple[str, str], tuple[str, int]] = field(repr=False)  # type and radome: serial number and offset

    def find(self, antenna: str) -> Antenna | None:
        """By the name in a RINEX header. Without that radome in the file, the bare antenna stands in."""
        model, radome = _model_and_radome(antenna)
        listed = next((cover for cover in (radome, "NONE") if (model, cover) in self.entries), None)
        if not model or listed is None:
            return None
        serial, start = self.entries[model, listed]
        substitutions = []
        if listed != radome:
            substitutions.append(
                f"{self.name} has no calibration of {model} with the radome {radome}, so that of the bare antenna is "
                "used. A radome can shift the height by a centimetre or two: use a file that has it, if there is one."
            )
        if serial:
            substitutions.append(
                f"{self.name} has no mean calibration of {model} {listed}, so that of serial number {serial} is used. "
                "If that is not your antenna, use a file with the type's mean or with yours alone."
            )
        try:
            patterns = _patterns(self.data[start : self.data.index(b"END OF ANTENNA", start)].decode("latin-1"))
        except ValueError:
            line = self.data.count(b"\n", 0, start) + 1
            raise GnssHuberError(
                f"{self.name}, line {line}: the calibration of {model} {listed} is damaged or cut short. "
                "Download the file again, or leave out --antex."
            ) from None
        return Antenna(f"{model} {listed}", patterns, tuple(substitutions))


def read_antex(name: str, data: bytes) -> AntexFile:
    entries: dict[tuple[str, str], tuple[str, int]] = {}
    label = data.find(_TYPE_LABEL)
    while label >= 0:
        start = data.rfind(b"\n", 0, label) + 1
        line = data[start:label].decode("latin-1")
        key, serial = _model_and_radome(line[:20]), line[20:40].strip()
        if key not in entries or (entries[key][0] and not serial):  # a type's mean comes before any one antenna
            entries[key] = serial, start
        label = data.find(_TYPE_LABEL, label + 1)
    if not entries:
        raise GnssHuberError(
            f"{name} holds no antenna calibrations. --antex takes an ANTEX 1.4 file, such as the IGS's igs20.atx."
        )
    return AntexFile(name, data, entries)


def _model_and_radome(name: str) -> tuple[str, str]:
    """The radome belongs in columns 17 to 20, but names that were typed by hand have it after a single space."""
    words = name.upper().split()
    if len(words) > 1 and len(words[-1]) == 4:
        return " ".join(words[:-1]), words[-1]
    model = " ".join(words)
    return (model[:16], model[16:]) if len(model) == 20 else (model, "NONE")


def _patterns(text: str) -> dict[tuple[str, str], Pattern]:
    """Raises ValueError for whatever is amiss."""
    head, *sections = text.split("START OF FREQUENCY")
    first, last, step = _numbers(head, "ZEN1 / ZEN2 / DZEN")
    (azimuth_step,) = _numbers(head, "DAZI")
    if not (last > first and step > 0.01 and (azimuth_step == 0 or azimuth_step > 0.01)):
        raise ValueError("no grid")
    shape = (round(360 / azimuth_step) + 1 if azimuth_step else 2, round((last - first) / step) + 1)
    patterns = {}
    for before, section in zip([head, *sections], sections, strict=False):
        code = before.rpartition("\n")[2]
        system, band = code[3:4].replace(" ", "G"), code[5:6]
        if band not in BAND_HZ.get(system, {}):
            continue
        north, east, up = _numbers(section, "NORTH / EAST / UP")
        lines = section[section.index("NOAZI") + 5 : section.index("END OF FREQUENCY")].split("\n")[:-1]
        mean, *by_azimuth = (line.split() for line in lines)
        rows = [words[1:] for words in by_azimuth if words] if azimuth_step else [mean, mean]
        grid = np.array(rows, dtype=float)
        if grid.shape != shape or min(shape) < 2 or not (np.abs(grid) < _LARGEST).all():
            raise ValueError("an incomplete grid")
        offset_m = np.array([east, north, up]) / 1000
        patterns[system, band] = Pattern(offset_m, (np.radians(first), np.radians(last)), grid / 1000)
    if not patterns:
        raise ValueError("no band")
    return patterns


def _numbers(text: str, label: str) -> list[float]:
    for line in text.split("\n"):
        if line.rstrip().endswith(label):
            numbers = [float(word) for word in line.rstrip().removesuffix(label).split()]
            if all(abs(number) < _LARGEST for number in numbers):
                return numbers
    raise ValueError(f"no {label}")
