"""The values of one system's records, gathered by signal."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK, SignalSeries
from gnss_huber.core.signals import BAND_HZ, LIGHT_M_S, SYSTEMS
from gnss_huber.readers.rinex.header import ANY_SYSTEM, Header
from gnss_huber.readers.rinex.lines import BLANK, UNREADABLE, WHOLE, Lines, Numbers, is_digit
from gnss_huber.readers.rinex.records import FIELD_WIDTH, FIELDS_PER_LINE_2, Records

_VALUE_WIDTH = 14
_OTHER_SYSTEMS = {"S": "SBAS is not used", "I": "NavIC is not used"}
# RINEX 2.12 names the civil signals by letter.
_LETTER_BANDS = {"A": "1C", "B": "1X", "C": "2X", "D": "2C"}


@dataclass
class SkippedValues:
    """What was left out while one file was read."""

    skipped: Counter[str] = field(default_factory=Counter)
    passed_over: Counter[str] = field(default_factory=Counter)
    damaged_at: list[Ints] = field(default_factory=list)  # byte offsets of lines, in the part that is being read


@dataclass(frozen=True)
class _Column:
    value: Floats  # NaN where missing; float32 for Doppler and strength
    flag: Ints  # the loss-of-lock digit


class SystemValues:
    """Gathered from one part of a file after another. Which signal a column is, only all of them can tell."""

    def __init__(self, system: str, header: Header) -> None:
        self.system, self.header, self.rinex_2 = system, header, ANY_SYSTEM in header.types
        self.names = header.types.get(ANY_SYSTEM if self.rinex_2 else system, ())
        self.beyond = 0  # records with a value beyond the listed types
        # These grow in place, whereas joining the parts' arrays would need the room twice.
        self._epoch, self._prn = bytearray(), bytearray()
        self._columns: dict[int, tuple[bytearray, bytearray]] = {}  # values and flags by type, unless all are blank

    def __len__(self) -> int:
        return len(self._prn)

    def add(self, lines: Lines, records: Records, tally: SkippedValues) -> None:
        first, per_line = (0, FIELDS_PER_LINE_2) if self.rinex_2 else (3, len(self.names) + 1)
        own_lines = [lines.take(records.line + row) for row in range(max(1, -(-len(self.names) // per_line)))]
        fields = [field for own in own_lines for field in own.fields(first, _VALUE_WIDTH, per_line, FIELD_WIDTH)]
        if not self.rinex_2:
            self.beyond += (beyond := int(np.count_nonzero(fields[-1].decimals > BLANK)))
            tally.passed_over[f"lines of {self.system}: values beyond the header's types are not read"] += beyond
        for index, name in enumerate(self.names):
            if len(name) < 2 or name[0] not in "CPLDS" or (name[0] == "S" and not self.header.strength_in_dbhz):
                count = int(np.count_nonzero(fields[index].decimals > BLANK))
                tally.passed_over[f"values {self.system} {name}: no range, Doppler or C/N0 in dB-Hz"] += count
                continue
            row, place = divmod(index, per_line)
            start = first + FIELD_WIDTH * place
            column = _checked(fields[index], own_lines[row], start, records, name[0] not in "DS", tally)
            if index not in self._columns:
                if np.all(np.isnan(column.value)) and not np.any(column.flag & LLI_LOST_LOCK):
                    continue
                self._columns[index] = bytearray(np.full(len(self), np.nan, _type(name)).data), bytearray(len(self))
            values, flags = self._columns[index]
            values += (column.value / self.header.scale(self.system, name)).astype(_type(name), copy=False).data
            flags += column.flag.data
        self._epoch += records.epoch.astype(np.int32, copy=False).data
        self._prn += records.prn.data

    def signals(self, tally: SkippedValues) -> dict[str, SignalSeries]:
        """By band and attribute. A row may hold a loss-of-lock flag and nothing else. This uses up the columns."""
        system, header = self.system, self.header
        epoch, prn = np.frombuffer(self._epoch, np.int32), np.frombuffer(self._prn, np.uint8)
        by_signal = self._by_signal(tally)
        signals: dict[str, SignalSeries] = {}
        for signal, parts in by_signal.items():
            series = _series(epoch, prn, parts, _half_cycles(prn, system, signal, header) if self.rinex_2 else None)
            parts.clear()
            if system == "C":
                signal = _beidou_signal(signal, series, header, by_signal.keys() | signals.keys())
            if system not in SYSTEMS:
                tally.skipped[_OTHER_SYSTEMS.get(system, "unknown system")] += series.value_count
            elif signal[0] not in BAND_HZ[system] or not signal.isalnum() or not signal.isascii():
                tally.skipped["unknown band"] += series.value_count
            elif signal in signals:
                tally.skipped["repeated"] += series.value_count
            else:
                signals[signal] = series
        return signals

    def _by_signal(self, tally: SkippedValues) -> dict[str, dict[str, _Column]]:
        """Of two columns that mean the same, the first."""
        by_signal: dict[str, dict[str, _Column]] = {}
        present = {self.names[index] for index in self._columns}
        for index in sorted(self._columns):
            name, (values, flags) = self.names[index], self._columns.pop(index)
            column = _Column(np.frombuffer(values, _type(name)), np.frombuffer(flags, np.uint8))
            kind = "C" if name[0] == "P" else name[0]
            first = by_signal.setdefault(_signal(self.system, name, present), {}).setdefault(kind, column)
            if first is not column and kind in "CL":
                tally.skipped["repeated"] += int(np.count_nonzero(~np.isnan(column.value)))
        return by_signal


def _type(name: str) -> type[np.floating]:
    return np.float32 if name[0] in "DS" else np.float64


def _checked(
    numbers: Numbers, lines: Lines, start: int, records: Records, counted: bool, tally: SkippedValues
) -> _Column:
    value, decimals, flag = numbers
    odd = (decimals != 3) & (decimals != BLANK) & (value != 0)
    huge = np.abs(value) >= 10.0**_VALUE_WIDTH  # more digits than the field holds: a stray letter made an exponent
    if np.any(odd | huge):
        # A point out of its column means that characters were lost or added, unless the whole column is so written.
        odd &= decimals != _usual_decimals(decimals, is_digit(lines.column(start + _VALUE_WIDTH)))
        odd |= huge
        value[odd], flag[odd] = np.nan, 0
        odd &= records.sound
        tally.damaged_at.append(lines.start[odd])
        tally.skipped["unreadable"] += counted * int(np.count_nonzero(odd))
    value[value == 0] = np.nan
    if not np.all(records.sound):
        tally.skipped["in a damaged epoch"] += counted * len(np.unique(lines.start[~records.sound & ~np.isnan(value)]))
        value[~records.sound] = np.nan
    return _Column(value, flag)


def _usual_decimals(decimals: Ints, digit_follows: Mask) -> int:
    """The decimals of nearly all of a column's values, and otherwise the standard's three."""
    written = decimals != BLANK
    counts = np.bincount(decimals[written] - WHOLE)
    commonest = int(np.argmax(counts)) + WHOLE
    shifted = np.mean(digit_follows[written]) > 0.5  # the last digits lie in the column of the flags
    return commonest if counts.max() >= max(5, 0.9 * counts.sum()) and commonest != UNREADABLE and not shifted else 3


def _signal(system: str, name: str, columns: set[str]) -> str:
    """The RINEX 3 band and attribute of a type. RINEX 2 does not say which code its phases were tracked on."""
    kind, band = name[0], name[1]
    if len(name) > 2:
        return name[1:3]
    precise = "P" if system == "R" else "W"
    if band == "1":
        civil = kind == "C" or (kind != "P" and ("C1" in columns or "P1" not in columns) and "LA" not in columns)
        return "1C" if civil else f"1{precise}"
    if band == "2":
        civil = kind == "C" or (kind != "P" and "P2" not in columns and "C2" in columns)
        return ("2C" if system == "R" else "2X") if civil else f"2{precise}"
    return _LETTER_BANDS.get(band, f"{band}X")


def _beidou_signal(signal: str, series: SignalSeries, header: Header, taken: set[str]) -> str:
    """B1I was band 1 in RINEX 3.02 and is band 2 since. RINEX 2 has no rule, so there the data must tell."""
    band, attribute = signal[0], signal[1]
    if ANY_SYSTEM in header.types:
        if band in "12" and (measured := _measured_band(series)) is not None:
            band = measured
        elif band == "1" and not any(other[0] == "2" for other in taken):
            band = "2"
        return band + ("I" if band in "267" else "X")
    if signal == "1X":
        return f"{_measured_band(series) or ('2' if header.version < 3.035 else '1')}X"
    return f"2{attribute}" if signal in ("1I", "1Q") else signal


def _measured_band(series: SignalSeries) -> str | None:
    """The BeiDou band whose wavelength turns the changes of phase into those of code."""
    order = np.argsort(series.prn, kind="stable")
    code_m, cycles = np.diff(series.code_m[order]), np.diff(series.phase_cycles[order])
    usable = (np.diff(series.prn[order]) == 0) & (np.abs(code_m) > 100) & ~np.isnan(cycles)
    if np.count_nonzero(usable) < 10:
        return None
    frequency_hz = np.median(cycles[usable] / code_m[usable]) * LIGHT_M_S
    return next((band for band in "127" if abs(frequency_hz / BAND_HZ["C"][band] - 1) < 0.003), None)


def _half_cycles(prns: Ints, system: str, signal: str, header: Header) -> Ints:
    """LLI_HALF_CYCLE where a squaring receiver tracked this GPS band."""
    by_prn = np.zeros(256, np.uint8)
    if system == "G" and signal[0] in "12":
        for prn, factors in sorted(header.wavelength_factors.items()):
            by_prn[prn or slice(None)] = LLI_HALF_CYCLE * (factors[int(signal[0]) - 1] == 2)
    return by_prn[prns]


def _series(epoch: Ints, prn: Ints, parts: dict[str, _Column], half_cycles: Ints | None) -> SignalSeries:
    missing = _Column(np.full(len(prn), np.nan), np.zeros(len(prn), np.uint8))
    code, phase, doppler, strength = (parts.get(kind, missing) for kind in "CLDS")
    lli = phase.flag & (LLI_LOST_LOCK | LLI_HALF_CYCLE)
    if half_cycles is not None:
        lli ^= half_cycles  # in RINEX 2, bit 1 means the opposite of the header's factor
    lli[np.isnan(phase.value)] &= LLI_LOST_LOCK
    wanted = ~(np.isnan(code.value) & np.isnan(phase.value) & np.isnan(strength.value)) | (lli != 0)
    rows = slice(None) if wanted.all() else np.flatnonzero(wanted)
    return SignalSeries(
        epoch[rows],
        prn[rows],
        code.value[rows],
        phase.value[rows],
        doppler.value[rows].astype(np.float32, copy=False),
        strength.value[rows].astype(np.float32, copy=False),
        lli[rows],
    )
