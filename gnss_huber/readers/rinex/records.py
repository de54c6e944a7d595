"""Which lines of an observation file start epochs and events, and which hold each satellite's values."""

import re
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Columns, Floats, Ints, Mask, places_in_groups
from gnss_huber.readers.rinex.header import record_of
from gnss_huber.readers.rinex.lines import BLANK, SPACE, UNREADABLE, ZERO, Bytes, Lines, is_digit, is_letter, upper
from gnss_huber.readers.times import calendar_ns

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

FIELD_WIDTH = 16  # F14.3, then the loss-of-lock and strength digits
FIELDS_PER_LINE_2 = 5
_SATELLITES_PER_LINE_2 = 12
_LIST_COLUMN_2 = 32
_WORDS = re.compile(rb"[A-Za-z]{2}|[^ -~]")  # no line of values or of satellites holds these


@dataclass(frozen=True)
class EpochLines(Columns):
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


@dataclass(frozen=True)
class Records(Columns):
    """A row per satellite and epoch."""

    line: Ints  # the first of its lines
    epoch: Ints  # row of the EpochLines
    system: Bytes  # the letter
    prn: Bytes
    sound: Mask  # if not, its time or satellite is in doubt and only its loss-of-lock flags are taken


@dataclass(frozen=True)
class Layout:
    lines: Lines  # those that Records.line counts
    records: Records
    kept: Mask  # by row of the EpochLines: it holds observations that can be trusted
    damaged_at: Ints  # byte offsets of the lines where something was wrong
    cut: bool  # the last epoch is incomplete


def lay_out_3(lines: Lines, epochs: EpochLines) -> Layout:
    """Each record is one line that names its satellite."""
    has_records = epochs.observed | (epochs.flag == BROKEN)
    epoch, place = places_in_groups((epochs.stop - epochs.line - 1) * has_records)
    line = epochs.line[epoch] + 1 + place
    body = lines.take(line)
    system, prn, named = _satellites(body, 0)
    named &= system != SPACE
    strays = body.take(~named)
    line, epoch, system, prn = line[named], epoch[named], system[named], prn[named]

    found = np.bincount(epoch, minlength=len(epochs.line))
    miscounted = epochs.observed & (found != epochs.count)
    kept = epochs.observed
    systematic = np.count_nonzero(miscounted) > max(1, len(kept) / 2)  # as after one system's lines were deleted
    cut = bool(epochs.flag[-1] == BROKEN or (kept[-1] and found[-1] < epochs.count[-1] and not systematic))
    kept[-1] &= not cut
    if not systematic:  # where a block of the file is gone, one epoch's start runs into a later one's end
        kept &= ~(miscounted & _before_gap(epochs) & (np.abs(found - 2 * epochs.count) > 1))
    sound = kept[epoch]
    first = np.cumsum(found) - found
    # With no gap after it, an epoch's surplus is copies, between which the neighbouring epochs decide later.
    ends_run = _before_gap(epochs) | (np.arange(len(kept)) == len(kept) - 1)
    for row in np.flatnonzero(miscounted & (found > epochs.count) & ends_run):
        block = slice(first[row], first[row] + found[row])
        repeats = found[row] - len(set(zip(system[block], prn[block], strict=True)))
        if repeats > 1:  # an epoch line was lost, and the surplus belongs to another time
            sound[block][epochs.count[row] :] = False
    troubled = miscounted | (epochs.flag == BROKEN)
    troubled[-1:] &= not cut
    stray_at = other_than_comments(strays)
    if cut:
        stray_at = stray_at[stray_at < lines.start[epochs.line[-1]]]
    damaged_at = np.concatenate([lines.start[epochs.line[troubled]], stray_at])
    return Layout(lines, Records(line, epoch, system, prn, sound), kept, damaged_at, cut)


def _before_gap(epochs: EpochLines) -> Mask:
    rows, found = np.flatnonzero(epochs.observed), np.zeros(len(epochs.line), bool)
    if len(steps_ns := np.diff(epochs.time_ns[rows])):
        found[rows[:-1]] = steps_ns > 1.5 * np.median(steps_ns)
    return found


def lay_out_2(lines: Lines, epochs: EpochLines, type_count: int, default_system: str) -> Layout:
    """The epoch lists its satellites, and each has the same number of lines, some of which may be blank."""
    each = -(-type_count // FIELDS_PER_LINE_2)
    listing = np.maximum(1, -(-epochs.count // _SATELLITES_PER_LINE_2))
    due = listing + each * epochs.count
    present = epochs.stop - epochs.line
    laid, first_line, fits, strays = _refitted(lines, epochs, due, each)

    kept = epochs.observed & fits
    epoch, place = places_in_groups(epochs.count * epochs.observed)
    list_line = np.minimum(first_line[epoch] + place // _SATELLITES_PER_LINE_2, len(laid) - 1)
    system, prn, named = _satellites(laid.take(list_line), _LIST_COLUMN_2 + 3 * (place % _SATELLITES_PER_LINE_2))
    system[system == SPACE] = ord(default_system)
    line = first_line[epoch] + listing[epoch] + each * place
    records = Records(line, epoch, system, prn, kept[epoch] & named)
    if not np.all(records.sound):
        # Before the damage, records lie where they should. After it, they do when counted from the epoch's end.
        doubtful = ~kept[epoch]
        rows = np.concatenate([np.arange(len(line)), np.flatnonzero(doubtful)])
        line = np.concatenate([line, (line + (present - due)[epoch])[doubtful]])
        inside = (line > epochs.line[epoch[rows]]) & (line + each <= epochs.stop[epoch[rows]])
        records = Records(line, epoch[rows], system[rows], prn[rows], records.sound[rows])
        records = records.take(named[rows] & (records.sound | inside))

    troubled = (epochs.observed & ~fits) | (epochs.flag == BROKEN)
    at_end = len(kept) > 0 and epochs.stop[-1] == len(lines)
    cut = bool(at_end and troubled[-1] and (present[-1] < due[-1] or epochs.flag[-1] == BROKEN))
    troubled[epoch[~named]] = True
    troubled[-1:] &= not cut
    damaged_at = np.append(lines.start[epochs.line[troubled]], other_than_comments(strays))
    return Layout(laid, records, kept, damaged_at, cut)


def other_than_comments(strays: Lines) -> Ints:
    """The offsets of stray lines that are a sign of damage."""
    strays = strays.take(~strays.blank())
    is_comment = [strays.text(row).rstrip().upper().endswith(b"COMMENT") for row in range(len(strays))]
    return strays.start[~np.array(is_comment, bool)]


def _refitted(lines: Lines, epochs: EpochLines, due: Ints, each: int) -> tuple[Lines, Ints, Mask, Lines]:
    """Epochs that have gained blank or stray lines get their `due` lines anew, after the file's own.

    Returns all lines, each epoch's first among them, whether it now has what is due, and the stray lines.
    """
    fits, first_line, total = epochs.stop - epochs.line == due, epochs.line.copy(), len(lines)
    misfits = np.flatnonzero(epochs.observed & ~fits)
    if not len(misfits):
        return lines, first_line, fits, lines.take(misfits)
    blank, is_stray = lines.blank(), np.zeros(len(lines), bool)
    laid: list[Ints] = [np.arange(total)]
    for row in misfits:
        own, last = np.arange(epochs.line[row], epochs.stop[row]), epochs.stop[row] == len(lines)
        is_stray[own[1:]] = [_WORDS.search(lines.text(line)) is not None for line in own[1:]]
        is_stray[-1] |= last and len(own) > due[row] and not lines.data.endswith(b"\n")  # the stump of an epoch line
        own = own[~is_stray[own]]
        if (rows := _mended(own, blank[own], int(due[row]), each, last)) is not None:
            laid.append(rows)
            fits[row], first_line[row], total = True, total, total + len(rows)
    rows = np.concatenate(laid)
    all_lines = Lines(lines.data, lines.start[rows], np.where(rows < 0, 0, lines.end[rows]))
    return all_lines, first_line, fits, lines.take(is_stray)


def _mended(own: Ints, blank: Mask, due: int, each: int, last: bool) -> Ints | None:
    """The `due` lines of an epoch among its `own`, with −1 for a blank one, or None if that is in doubt."""
    if len(own) < due:  # editors strip the blank lines at the end of a file
        return np.append(own, np.full(due - len(own), -1)) if last and due - len(own) < each else None
    if np.count_nonzero(~blank) == due:
        return own[~blank]
    if len(own) >= 2 * due - 1 and np.all(blank[1::2]) and np.all(blank[2 * due :]):  # line ends were doubled
        return own[: 2 * due : 2]
    return own[:due] if np.all(blank[due:]) else None


def _satellites(lines: Lines, column: int | Ints) -> tuple[Bytes, Bytes, Mask]:
    """The system letter and PRN of names such as `G05`, `G 5`, `G5 ` and ` 5`, and which are names at all."""
    system, tens, units = upper(lines.column(column)), lines.column(column + 1), lines.column(column + 2)
    left_aligned = is_digit(tens) & (units == SPACE) & (lines.start + column + 2 < lines.end)
    tens, units = np.where(left_aligned | (tens == SPACE), ZERO, tens), np.where(left_aligned, tens, units)
    prn = (10 * (tens - ZERO) + (units - ZERO)).astype(np.uint8)
    return system, prn, (is_letter(system) | (system == SPACE)) & is_digit(tens) & is_digit(units) & (prn > 0)
