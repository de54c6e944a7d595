"""One navigation file, from its text to broadcast records (RINEX 3.05, tables A6 to A14)."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.ephemerides import GLONASS, KEPLER, ORBIT_REACH_NS, Ephemerides, NavigationRecord
from gnss_huber.core.findings import Finding
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.core.times import BEIDOU_LAG_NS, DAY_NS, SECOND_NS, WEEK_NS
from gnss_huber.readers.files import Document
from gnss_huber.readers.rinex.header import Header, read_header
from gnss_huber.readers.rinex.lines import BLANK, SPACE, UNREADABLE, Bytes, Lines, is_digit, is_letter, upper
from gnss_huber.readers.times import calendar_ns, gps_time_ns, nearest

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
_LARGEST |= {"a_dot": 10.0, "delta_n_dot": 1e-9}
# RINEX 4 announces each message. The modernised ones have more lines, and their health in this field.
_ANNOUNCEMENT = re.compile(rb"> *EPH +(\w)[ \d]\d +(\w+)")
_LEGACY_MESSAGES = (b"LNAV", b"INAV", b"FNAV", b"D1", b"D2", b"FDMA")
_MODERN_LINES_AND_HEALTH = {
    **dict.fromkeys(((b"G", b"CNAV"), (b"J", b"CNAV")), (9, 25)),
    **dict.fromkeys(((b"G", b"CNV2"), (b"J", b"CNV2")), (10, 25)),
    **dict.fromkeys(((b"C", b"CNV1"), (b"C", b"CNV2")), (10, 33)),
    (b"C", b"CNV3"): (9, 29),
}
_A_DOT, _TOE, _DELTA_N_DOT = 4, 12, 21  # of the modernised ones
_SYSTEMS_2 = {"R": r"GLONASS|^G\b", "S": "^H|GEO|SBAS", "E": r"GAL|^[EL]\b", "J": "QZS|^J", "C": "BEIDOU|BDS|COMPASS"}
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
    is_glonass = system == ord("R")
    due, health_at = np.where(is_glonass, _GLONASS_LINES, _KEPLER_LINES), np.full(len(starts), _HEALTH)
    for row in np.flatnonzero(wanted & (starts > 0) & announces[starts - 1]):
        message = _ANNOUNCEMENT.match(lines.text(starts[row] - 1).upper())
        if message and (layout := _MODERN_LINES_AND_HEALTH.get((message[1], message[2]))):
            due[row], health_at[row] = layout
        else:
            wanted[row] = message is not None and message[2] in _LEGACY_MESSAGES
    satellite = 100 * np.argmax(system[:, None] == list(SYSTEMS.encode()), axis=1) + prn

    whole = wanted & (prn > 0) & ((lengths == due) | (is_glonass & (lengths == due + 1)))  # 3.05 added a fifth line
    kepler_rows, glonass_rows = np.flatnonzero(whole & ~is_glonass), np.flatnonzero(whole & is_glonass)
    toc_ns, fields = _read_records(lines, starts[kepler_rows], lettered, _KEPLER_LINES - 1)
    kepler, possible = _kepler(satellite[kepler_rows], system[kepler_rows], toc_ns, fields)
    modern = due[kepler_rows] > _KEPLER_LINES
    rows = kepler_rows[modern]
    health = lines.take(starts[rows] + health_at[rows] // 4).numbers(4 + _WIDTH * (health_at[rows] % 4), _WIDTH).value
    kepler[modern], possible[modern] = _modern(satellite[rows], system[rows], toc_ns[modern], fields[modern], health)
    whole[kepler_rows] = possible
    utc_ns, fields = _read_records(lines, starts[glonass_rows], lettered, _GLONASS_LINES)
    glonass, glonass_possible = _glonass(satellite[glonass_rows], gps_time_ns(utc_ns, "UTC", header.leap_s), fields)
    whole[glonass_rows] = glonass_possible

    warnings = list(document.warnings)
    if len(bad := np.flatnonzero(wanted & ~whole)) and not (warnings and bad[0] == len(starts) - 1):
        line = document.line_at(heads.start[bad[0]])
        warnings.append(Finding("navigation-records-bad", document.name, count=len(bad), line=line))
    if len(starts) and not wanted.any() and np.isin(system, list(SYSTEMS.encode())).any():
        warnings.append(Finding("navigation-messages-unused", document.name))
    kepler, glonass = _legacy_first(kepler[possible], modern[possible]), glonass[glonass_possible]
    return Ephemerides(kepler, glonass, tuple(warnings), unused=len(starts) - len(bad) - len(kepler) - len(glonass))


def ephemerides_of(records: Sequence[NavigationRecord]) -> Ephemerides:
    """Messages that came from elsewhere than a file, without those that are physically impossible."""
    satellite = np.array([record.satellite for record in records], np.int64)
    toc_ns = np.array([record.toc_ns for record in records], np.int64)
    system = np.frombuffer(SYSTEMS.encode(), np.uint8)[satellite // 100]
    fields = np.zeros((len(records), 4 * _KEPLER_LINES))
    for row, record in zip(fields, records, strict=True):
        row[1 : 1 + len(record.values)] = record.values
    own = system == ord("R")
    kepler, possible = _kepler(satellite[~own], system[~own], toc_ns[~own], fields[~own])
    glonass, sound = _glonass(satellite[own], gps_time_ns(toc_ns[own], "UTC"), fields[own, : 4 * _GLONASS_LINES])
    return Ephemerides(kepler[possible], glonass[sound])


def _system_2(header: Header) -> str:
    """RINEX 2 has a file for each system, and names it in the first line only."""
    words = header.file_type
    for system, pattern in _SYSTEMS_2.items():
        if re.search(pattern, words):
            return system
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
    ahead_ns = nearest(toe_of_week_ns, toc_ns, WEEK_NS) - toc_ns
    records["satellite"] = satellite
    records["toc_ns"] = toc_ns + BEIDOU_LAG_NS * (system == ord("C"))
    records["toe_ns"] = records["toc_ns"] + ahead_ns
    health = fields[:, _HEALTH]
    # QZSS has a bit for each signal. Bit 0 was L6, and now is L1C/B, which is sent in place of L1C/A (bit 4).
    healthy = (health == 0) | ((system == ord("J")) & ((health == 1) | (health == 16)))
    # Galileo marks a signal without a prediction of its accuracy as −1, and it is then not to be used.
    records["healthy"] = healthy & ~((system == ord("E")) & (fields[:, _ACCURACY] < 0))
    return records, possible & (np.abs(ahead_ns) <= DAY_NS)


def _modern(
    satellite: Ints, system: Bytes, toc_ns: Ints, fields: Floats, health: Floats
) -> tuple[NDArray[np.void], Mask]:
    """CNAV and CNV1 to CNV3. Those of GPS and QZSS have one reference time for clock and orbit."""
    fields = fields.copy()
    fields[:, _TOE] = np.where(system == ord("C"), fields[:, _TOE], toc_ns % WEEK_NS / SECOND_NS)
    records, possible = _kepler(satellite, system, toc_ns, fields)
    records["a_dot"], records["delta_n_dot"] = fields[:, _A_DOT], fields[:, _DELTA_N_DOT]
    # GPS has a bit for each of L1, L2 and L5, and sets the last on sound satellites while L5 is pre-operational.
    records["healthy"] = (health == 0) | ((system == ord("G")) & (health == 1))
    in_range = [np.abs(records[name]) <= _LARGEST[name] for name in ("a_dot", "delta_n_dot")]
    return records, possible & np.all(in_range, axis=0) & ~np.isnan(health)


def _legacy_first(records: NDArray[np.void], modern: Mask) -> NDArray[np.void]:
    """Without the modernised records of a satellite that has an older message near their time."""
    kept = ~modern
    for satellite in np.unique(records["satellite"][modern]):
        own = records["satellite"] == satellite
        apart_ns = np.abs(records["toe_ns"][own & modern, None] - records["toe_ns"][own & ~modern])
        kept[own & modern] = ~np.any(apart_ns <= ORBIT_REACH_NS, axis=1)
    return records[kept]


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
