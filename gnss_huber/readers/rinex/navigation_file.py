"""One navigation file, from its text to broadcast records (RINEX 3.05, tables A6 to A14)."""

import re

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.ephemerides import GLONASS, KEPLER, Ephemerides
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.core.times import BEIDOU_LAG_NS, DAY_NS, SECOND_NS, WEEK_NS
from gnss_huber.readers.files import Document
from gnss_huber.readers.rinex.dates import calendar_ns, gps_time_ns
from gnss_huber.readers.rinex.header import Header, read_header
from gnss_huber.readers.rinex.lines import BLANK, SPACE, UNREADABLE, Bytes, Lines, is_digit, is_letter, upper
from gnss_huber.readers.rinex.observation_file import line_number

_WIDTH = 19
_KEPLER_LINES, _GLONASS_LINES = 8, 4
# The four fields of each line. The first line's first is the date.
_KEPLER_FIELDS = (
    *("", "af0", "af1", "af2"),
    *("", "crs", "delta_n", "m0"),
    *("cuc", "e", "cus", "sqrt_a"),
    *("toe_s", "cic", "omega0", "cis"),
    *("i0", "crc", "omega", "omega_dot"),
    "i_dot",
)
_ACCURACY, _HEALTH = 24, 25
# A few times what the broadcast messages can hold (IS-GPS-200, tables 20-I and 20-III, and the other systems' likes).
_LARGEST = {"af0": 0.1, "af1": 1e-6, "af2": 1e-9, "delta_n": 1e-7, "omega_dot": 1e-5, "i_dot": 1e-8}
_LARGEST |= dict.fromkeys(("crs", "crc"), 1e4) | dict.fromkeys(("cuc", "cus", "cic", "cis"), 1e-3)
_LARGEST |= dict.fromkeys(("m0", "omega0", "omega", "i0"), 7.0)
# RINEX 4 messages with this layout. The newer ones give the same orbits by other parameters.
_LEGACY_MESSAGE = re.compile(rb"> *EPH +\w[ \d]\d +(?:LNAV|INAV|FNAV|D1|D2|FDMA)\b", re.IGNORECASE)
_FREE_DATE = re.compile(rb" *[A-Za-z]? ?\d\d? +(\d+) +(\d+) +(\d+) +(\d+) +(\d+) +(\d\d?(?:[.,]\d(?!\d))?)")
_FREE_NUMBER = re.compile(rb"[-+]?\d?[.,]\d+[DEde][-+]\d\d(?:\d(?![.,]))?")


def read_navigation_file(document: Document) -> Ephemerides:
    header, body_at = read_header(document)
    lines = Lines.of(document.data, body_at)
    words = is_letter(lines.column(0)) & is_letter(lines.column(1))  # such as a closing END OF FILE
    lines = lines.take(~lines.blank() & ~words)
    first, second = upper(lines.column(0)), lines.column(1)
    lettered = is_letter(first) & is_digit(lines.column(2))
    numbered = (is_digit(first) | (first == SPACE)) & is_digit(second) & (lines.column(2) == SPACE)
    numbered &= header.version < 3
    announces = first == ord(">")
    bounds = np.flatnonzero(lettered | numbered | announces)
    starts, lengths = bounds[~announces[bounds]], np.diff(bounds, append=len(lines))[~announces[bounds]]

    system = np.where(lettered[starts], first[starts], ord(_system_2(header))).astype(np.uint8)
    heads = lines.take(starts)
    prn = np.nan_to_num(heads.numbers(lettered[starts].astype(np.int64), 2).value).astype(np.int64)
    wanted = np.isin(system, list(SYSTEMS.encode()))
    for row in np.flatnonzero(wanted & (starts > 0) & announces[starts - 1]):
        wanted[row] = _LEGACY_MESSAGE.match(lines.text(starts[row] - 1)) is not None
    satellite = 100 * np.argmax(system[:, None] == list(SYSTEMS.encode()), axis=1) + prn

    is_glonass = system == ord("R")
    due = np.where(is_glonass, _GLONASS_LINES, _KEPLER_LINES)
    whole = wanted & (prn > 0) & ((lengths == due) | (is_glonass & (lengths == due + 1)))  # 3.05 added a fifth line
    kepler_rows, glonass_rows = np.flatnonzero(whole & ~is_glonass), np.flatnonzero(whole & is_glonass)
    toc_ns, fields = _read_records(lines, starts[kepler_rows], lettered, _KEPLER_LINES - 1)
    kepler, possible = _kepler(satellite[kepler_rows], system[kepler_rows], toc_ns, fields)
    whole[kepler_rows] = possible
    utc_ns, fields = _read_records(lines, starts[glonass_rows], lettered, _GLONASS_LINES)
    glonass, glonass_possible = _glonass(satellite[glonass_rows], gps_time_ns(utc_ns, "UTC", header.leap_s), fields)
    whole[glonass_rows] = glonass_possible

    warnings = list(document.warnings)
    if len(bad := np.flatnonzero(wanted & ~whole)) and not (warnings and bad[0] == len(starts) - 1):
        warnings.append(
            f"{document.name} has {len(bad)} navigation record{'s' * (len(bad) > 1)} that "
            f"{'are' if len(bad) > 1 else 'is'} cut off, unreadable or physically impossible, first at line "
            f"{line_number(document, heads.start[bad[0]])}. The others are used. If satellites go missing, get the "
            "file again or use --fetch-nav."
        )
    if len(starts) and not wanted.any() and np.isin(system, list(SYSTEMS.encode())).any():
        warnings.append(
            f"{document.name} holds only modernised messages such as CNAV, which are not used. Get a file with the "
            "LNAV, INAV, FNAV, D1, D2 or FDMA messages."
        )
    return Ephemerides(kepler[possible], glonass[glonass_possible], tuple(warnings))


def _system_2(header: Header) -> str:
    """RINEX 2 has a file for each system, and names it in the first line only."""
    words = header.file_type
    for system, pattern in (("R", r"GLONASS|^G\b"), ("S", r"^H|GEO|SBAS"), ("E", r"GAL|^[EL]\b"), ("J", r"QZS|^J")):
        if re.search(pattern, words):
            return system
    if re.search("BEIDOU|BDS|COMPASS", words):
        return "C"
    return words[20] if words[20:21] in tuple("RECJSI") else "G"


def _read_records(lines: Lines, starts: Ints, lettered: Mask, line_count: int) -> tuple[Ints, Floats]:
    """The dates, and (n, 4 × line_count) fields. Blank fields are zero, and an unreadable record is NaN."""
    indent = 3 + lettered[starts].astype(np.int64)
    heads, wide = lines.take(starts), lettered[starts]
    short_date = [heads.numbers(at, width) for at, width in ((2, 3), (5, 3), (8, 3), (11, 3), (14, 3), (17, 5))]
    long_date = [heads.numbers(at, width) for at, width in ((3, 5), (8, 3), (11, 3), (14, 3), (17, 3), (20, 3))]
    date = np.column_stack([np.where(wide, a.value, b.value) for a, b in zip(long_date, short_date, strict=True)])
    fields = np.zeros((len(starts), 4 * line_count))
    odd = np.isnan(date).any(axis=1)
    for index in range(1, fields.shape[1]):
        value, decimals, _ = lines.take(starts + index // 4).numbers(indent + _WIDTH * (index % 4), _WIDTH)
        fields[:, index] = np.where(decimals == BLANK, 0.0, value)
        odd |= decimals == UNREADABLE
    for row in np.flatnonzero(odd):
        date[row], fields[row] = _free_form([lines.text(starts[row] + line)[:200] for line in range(line_count)])
    time_ns, dated = calendar_ns(date)
    fields[~dated] = np.nan
    return time_ns, fields


def _free_form(texts: list[bytes]) -> tuple[Floats, Floats]:
    """A record whose numbers are whole but not in their columns."""
    unreadable = np.full(6, np.nan), np.full(4 * len(texts), np.nan)
    date = _FREE_DATE.match(texts[0])
    if date is None:
        return unreadable
    fields = np.zeros((len(texts), 4))
    for row, text in enumerate([b"0.0E+00 " + texts[0][date.end() :], *texts[1:]]):
        words = _FREE_NUMBER.findall(text)
        # Only the spare fields of the sixth line may be blank.
        if _FREE_NUMBER.sub(b"", text).strip() or not (1 if row == 5 else 4) <= len(words) <= 4:
            return unreadable
        fields[row, : len(words)] = [float(word.translate(bytes.maketrans(b"Dd,", b"ee."))) for word in words]
    return np.array([float(part.replace(b",", b".")) for part in date.groups()]), fields.ravel()


def _kepler(satellite: Ints, system: Bytes, toc_ns: Ints, fields: Floats) -> tuple[NDArray[np.void], Mask]:
    records = np.zeros(len(satellite), KEPLER)
    for index, name in enumerate(_KEPLER_FIELDS):
        if name:
            records[name] = fields[:, index]
    possible = np.all([np.abs(records[name]) <= largest for name, largest in _LARGEST.items()], axis=0)
    possible &= (records["sqrt_a"] > 4500) & (records["sqrt_a"] < 7000) & (records["e"] >= 0) & (records["e"] < 0.3)
    possible &= (records["toe_s"] >= 0) & (records["toe_s"] <= WEEK_NS / SECOND_NS)
    # Week numbers come rolled over, or as the week of transmission. The date of the clock is never in doubt.
    toe_of_week_ns = np.rint(np.where(possible, records["toe_s"], 0) * SECOND_NS).astype(np.int64)
    ahead_ns = (toe_of_week_ns - toc_ns + WEEK_NS // 2) % WEEK_NS - WEEK_NS // 2
    records["satellite"] = satellite
    records["toc_ns"] = toc_ns + BEIDOU_LAG_NS * (system == ord("C"))
    records["toe_ns"] = records["toc_ns"] + ahead_ns
    health = fields[:, _HEALTH]
    # QZSS has a bit for each signal. Bit 0 was L6, and now is L1C/B, which is sent in place of L1C/A (bit 4).
    healthy = (health == 0) | ((system == ord("J")) & ((health == 1) | (health == 16)))
    # Galileo marks a signal without a prediction of its accuracy as −1, and it is then not to be used.
    records["healthy"] = healthy & ~((system == ord("E")) & (fields[:, _ACCURACY] < 0))
    return records, possible & (np.abs(ahead_ns) <= DAY_NS)


def _glonass(satellite: Ints, time_ns: Ints, fields: Floats) -> tuple[NDArray[np.void], Mask]:
    records = np.zeros(len(satellite), GLONASS)
    records["satellite"], records["toe_ns"], records["healthy"] = satellite, time_ns, fields[:, 7] == 0
    records["clock_s"], records["drift"] = fields[:, 1], fields[:, 2]
    state = fields.clip(-1e9, 1e9)
    for offset, name in enumerate(("position_m", "velocity_m_s", "acceleration_m_s2")):
        records[name] = 1e3 * state[:, 4 + offset :: 4]
    channel = np.where(fields[:, 11] > 128, fields[:, 11] - 256, fields[:, 11])  # written as an unsigned byte
    possible = (channel >= -7) & (channel <= 24) & (np.abs(fields[:, 1]) < 0.1) & (np.abs(fields[:, 2]) < 1e-6)
    records["channel"] = np.where(possible, channel, 0)
    possible &= np.abs(np.linalg.norm(records["position_m"], axis=1) - 25.5e6) < 1e6
    possible &= np.abs(np.linalg.norm(records["velocity_m_s"], axis=1) - 3500) < 1000
    return records, possible & (np.linalg.norm(records["acceleration_m_s2"], axis=1) < 1e-3)
