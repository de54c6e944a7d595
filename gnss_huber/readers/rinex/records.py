"""Which lines of an observation file hold which satellite's values at which epoch."""

import re
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.readers.rinex.epochs import BROKEN, EpochLines
from gnss_huber.readers.rinex.lines import SPACE, ZERO, Bytes, Lines, is_digit, is_letter, upper

FIELD_WIDTH = 16
FIELDS_PER_LINE_2 = 5
_SATELLITES_PER_LINE_2 = 12
_LIST_COLUMN_2 = 32
_WORDS = re.compile(rb"[A-Za-z]{2}|[^ -~]")  # no line of values or of satellites holds these


@dataclass(frozen=True)
class Records:
    """A row per satellite and epoch."""

    line: Ints  # the first of its lines
    epoch: Ints  # row of the EpochLines
    system: Bytes  # the letter
    prn: Bytes
    sound: Mask  # if not, its time or satellite is in doubt and only its loss-of-lock flags are taken

    def take(self, rows: Ints | Mask) -> "Records":
        return Records(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True)
class Layout:
    lines: Lines  # those that Records.line counts
    records: Records
    kept: Mask  # by row of the EpochLines: it holds observations that can be trusted
    damaged_at: Ints  # byte offsets of the lines where something was wrong
    cut: bool  # the last epoch is incomplete


def lay_out_3(lines: Lines, epochs: EpochLines) -> Layout:
    """Each record is one line that names its satellite."""
    holders = np.flatnonzero(epochs.observed | (epochs.flag == BROKEN))
    epoch, place = _spread(holders, (epochs.stop - epochs.line - 1)[holders])
    line = epochs.line[epoch] + 1 + place
    body = lines.take(line)
    system, prn, named = _satellites(body, 0)
    named &= system != SPACE
    strays = body.take(~named)
    line, epoch, system, prn = line[named], epoch[named], system[named], prn[named]

    found = np.bincount(epoch, minlength=len(epochs.line))
    miscounted = epochs.observed & (found != epochs.count)
    kept = epochs.observed
    habit = np.count_nonzero(miscounted) > max(1, len(kept) / 2)  # as after one system's lines were deleted
    cut = bool(epochs.flag[-1] == BROKEN or (kept[-1] and found[-1] < epochs.count[-1] and not habit))
    kept[-1] &= not cut
    if not habit:  # where a block of the file is gone, one epoch's start runs into a later one's end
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
    holders = np.flatnonzero(epochs.observed)
    epoch, place = _spread(holders, epochs.count[holders])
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


def _spread(rows: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Each row as often as its count, and the place of each copy from 0."""
    return np.repeat(rows, counts), np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _satellites(lines: Lines, column: int | Ints) -> tuple[Bytes, Bytes, Mask]:
    """The system letter and PRN of names such as `G05`, `G 5`, `G5 ` and ` 5`, and which are names at all."""
    system, tens, units = upper(lines.column(column)), lines.column(column + 1), lines.column(column + 2)
    left_aligned = is_digit(tens) & (units == SPACE) & (lines.start + column + 2 < lines.end)
    tens, units = np.where(left_aligned | (tens == SPACE), ZERO, tens), np.where(left_aligned, tens, units)
    prn = (10 * (tens - ZERO) + (units - ZERO)).astype(np.uint8)
    return system, prn, (is_letter(system) | (system == SPACE)) & is_digit(tens) & is_digit(units) & (prn > 0)
