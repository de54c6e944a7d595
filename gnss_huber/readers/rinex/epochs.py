"""The lines that start epochs and events in an observation file."""

import re
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.readers.rinex.dates import calendar_ns
from gnss_huber.readers.rinex.labels import record_of
from gnss_huber.readers.rinex.lines import BLANK, SPACE, UNREADABLE, Lines, is_digit

POWER_FAILURE, MOVING, NEW_SITE, NEW_HEADER, EXTERNAL_EVENT, SLIP_RECORDS = range(1, 7)  # the epoch flags
BROKEN = -1  # in place of a flag: the line starts an epoch but cannot be read

# Start and width of year, month, day, hour, minute, second, flag and count, each with the spaces before it.
_FIELDS_3 = ((1, 5), (6, 3), (9, 3), (12, 3), (15, 3), (18, 11), (29, 3), (32, 3))  # RINEX 3.05, table A3
_FIELDS_2 = ((0, 3), (3, 3), (6, 3), (9, 3), (12, 3), (15, 11), (26, 3), (29, 3))  # RINEX 2.11, table A2
_FREE_FORM = re.compile(
    rb" *>(?: *(\d{2,4}) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?(?:[.,]\d*)?) +| {10,})"
    rb"(\d)(?: *(\d{1,3}))?(?: +\S+)* *"
)
# Converters write events without their `>`, or as the other version of RINEX has them.
_STRAY_EVENT = re.compile(rb"[> ](?: *\d{2,4}(?: +\d\d?){5}[.,]\d+ +| {25,32})[2-5](?: *\d{1,3})?(?: +-?\d*\.\d+)? *")


@dataclass(frozen=True)
class EpochLines:
    """Epochs and events in the file's order."""

    line: Ints
    stop: Ints  # the line at which the next one starts
    time_ns: Ints  # in the file's own time system
    dated: Mask  # events may leave the time blank
    flag: Ints
    count: Ints  # of the satellites or header lines that it announces

    @property
    def observed(self) -> Mask:
        return (self.flag == 0) | (self.flag == POWER_FAILURE)

    @property
    def events(self) -> Mask:
        return (self.flag >= MOVING) & (self.flag <= EXTERNAL_EVENT)

    @classmethod
    def joined(cls, parts: list["EpochLines"]) -> "EpochLines":
        """Lines are still counted within each part."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def take(self, rows: Ints | Mask | slice) -> "EpochLines":
        return EpochLines(*(values[rows] for values in vars(self).values()))


def find_epochs(lines: Lines, rinex_2: bool) -> EpochLines:
    """Each is known by its own look, not by the count before it, so damage never spreads past one epoch."""
    regular = _looks_like_2(lines) if rinex_2 else _looks_like_3(lines)
    stray = _stray_events(lines, regular, rinex_2)
    rows = np.flatnonzero(regular | stray)
    heads = lines.take(rows)
    columns = [heads.numbers(start, width) for start, width in (_FIELDS_2 if rinex_2 else _FIELDS_3)]
    fields = np.column_stack([column.value for column in columns])
    odd = np.any([column.decimals == UNREADABLE for column in columns], axis=0)
    fields[:, 6:][np.column_stack([column.decimals == BLANK for column in columns[6:]])] = 0
    if not rinex_2:
        odd |= (heads.column(35) != SPACE) | (columns[7].decimals == BLANK)
    for row in np.flatnonzero(odd):
        fields[row] = _free_form(heads.text(row))
    for row in np.flatnonzero(stray[rows]):
        fields[row] = _free_form(b">" + heads.text(row)[1:])
    time_ns, dated = calendar_ns(fields[:, :6])
    flag, count = np.nan_to_num(fields[:, 6:], nan=BROKEN).clip(BROKEN, 999).astype(np.int64).T
    is_event = (flag >= MOVING) & (flag <= EXTERNAL_EVENT)
    flag[(flag > SLIP_RECORDS) | (count < 0) | ~(dated | is_event)] = BROKEN
    real = np.ones(len(rows), bool)
    for row in np.flatnonzero((flag == BROKEN) | (heads.column(60) > ord("9"))):
        if flag[row] == BROKEN or heads.text(row)[60:67].upper() == b"COMMENT":
            real[row] = record_of(heads.text(row)) is None  # a comment may start like an epoch
    rows = rows[real]
    return EpochLines(rows, np.append(rows, len(lines))[1:], time_ns[real], dated[real], flag[real], count[real])


def _looks_like_3(lines: Lines) -> Mask:
    first = lines.column(0)
    return (first == ord(">")) | ((first == SPACE) & (lines.column(1) == ord(">")))


def _looks_like_2(lines: Lines) -> Mask:
    """Observations have their decimal points in columns 10 and 26, where these lines never do."""
    point = lines.column(18)
    found = ((point == ord(".")) | (point == ord(","))) & (lines.column(15) == SPACE) & is_digit(lines.column(14))
    flag = lines.column(28)
    rows = np.flatnonzero((flag >= ord("2")) & (flag <= ord("5")) & (lines.column(27) == SPACE))
    found[rows[lines.take(rows).numbers(0, 28).decimals == BLANK]] = True
    return found


def _stray_events(lines: Lines, regular: Mask, rinex_2: bool) -> Mask:
    first = lines.column(0)
    suspect = (first == SPACE) & ~regular
    if rinex_2:  # a line of values has no count in this column without a point to follow
        suspect &= is_digit(lines.column(34)) & (lines.column(32) == SPACE) & (lines.column(35) == SPACE)
        suspect |= first == ord(">")
    found = np.zeros(len(lines), bool)
    for row in np.flatnonzero(suspect):
        found[row] = _STRAY_EVENT.fullmatch(lines.text(row)[:100]) is not None
    return found


def _free_form(line: bytes) -> Floats:
    """A RINEX 3 epoch line whose fields are not in their columns."""
    found = _FREE_FORM.fullmatch(line[:100])
    if found is None:
        return np.full(8, np.nan)
    *date, flag, count = found.groups()
    if count is None and int(flag) < MOVING:
        return np.full(8, np.nan)
    return np.array([float(part.replace(b",", b".")) if part else np.nan for part in (*date, flag, count or b"0")])
