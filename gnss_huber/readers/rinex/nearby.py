"""Navigation data that nobody named: it lies beside the observations, or came in their archives."""

import itertools
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Ints
from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import DAY_NS, SECOND_NS
from gnss_huber.readers.files import Kind, documents_in, files_in
from gnss_huber.readers.files.kinds import FAILED_DOWNLOADS
from gnss_huber.readers.rinex.dates import calendar_ns
from gnss_huber.readers.rinex.navigation_file import read_navigation_file
from gnss_huber.readers.rinex.reading import Broadcast, ReceiverFiles, joined

_FEW_FILES = 12  # so many are read whatever their first records say, as those may be stale
# Archives that nobody named are searched only so far. A tar has no index, so looking into one costs reading it.
_MAX_SEARCHED_TAR_BYTES = 50 * 10**6
_MAX_SEARCHED_MEMBERS = 500
_SAME_ORBIT_S = 900
_RECORD_DATE = re.compile(rb"^(?:[A-Z][ \d]\d|[ \d]\d) +(\d{4}|\d\d?)" + rb" +(\d\d?)" * 5, re.MULTILINE)
_ORBIT_NAME = re.compile(r"brd|nav$|(\.\d\d[nglp]|n\.rnx|\.nav|\.sp3)(\.\w+)?$", re.IGNORECASE)


def navigation_beside(folders: list[Path], receivers: list[ReceiverFiles], warnings: list[Finding]) -> Broadcast:
    """The navigation files near the session's time or, if there are none, some others for the error to speak of."""
    time_ns = receivers[0].observations.time_ns
    own = {path.resolve() for receiver in receivers for path in receiver.paths}
    away_ns = {
        path: distance
        for folder in folders
        for path in files_in(folder)
        if (distance := _first_records_distance_ns(path, path.resolve() in own, time_ns)) is not None
    }
    nearest_first = sorted(away_ns, key=away_ns.__getitem__)
    paths = [path for rank, path in enumerate(nearest_first) if rank < _FEW_FILES or away_ns[path] <= 2 * DAY_NS]
    found = [(one.path, read_navigation_file(one)) for receiver in receivers for one in receiver.navigation]
    for path in sorted(paths):
        try:
            for document in documents_in(path, [Kind.NAVIGATION]):
                if document.kind is Kind.NAVIGATION:
                    found.append((path, read_navigation_file(document)))
        except GnssHuberError as error:
            warnings.append(Finding("navigation-file-left-out", path, cause=error))
    near = [item for item in found if distance_ns(record_times(item[1])[1], time_ns) <= DAY_NS]
    return near or found


def with_logged_orbits(broadcast: Broadcast, receivers: list[ReceiverFiles]) -> Broadcast:
    """Logs fill in for the satellites and hours that files lack. Some receivers pass on stale orbits as new."""
    logged = [item for receiver in receivers for item in receiver.logged_orbits()]
    if not logged:
        return broadcast
    time_ns = receivers[0].observations.time_ns
    broadcast = [item for item in broadcast if distance_ns(record_times(item[1])[1], time_ns) <= DAY_NS]
    filed = joined(part for _, part in broadcast)
    for path, part in logged:
        own = Ephemerides(_not_in(part.kepler, filed.kepler), _not_in(part.glonass, filed.glonass))
        broadcast += [(path, own)] * bool(len(own.kepler) or len(own.glonass))
    return broadcast


def _not_in(records: NDArray[np.void], others: NDArray[np.void]) -> NDArray[np.void]:
    keys, other_keys = (
        own["satellite"].astype(np.int64) << 40 | own["toe_ns"] // SECOND_NS for own in (records, others)
    )
    other_keys.sort()
    return records[
        np.searchsorted(other_keys, keys - _SAME_ORBIT_S) == np.searchsorted(other_keys, keys + _SAME_ORBIT_S)
    ]


def near_misses(folders: list[Path]) -> list[Finding]:
    """Why files that are named like orbits did not serve, a line for each of the first few."""
    lines = []
    for path in (path for folder in folders for path in files_in(folder) if _ORBIT_NAME.search(path.name)):
        try:
            for document in itertools.islice(documents_in(path, ()), 1):
                if document.kind is Kind.SP3:
                    lines.append(Finding("sp3-not-named", document.name))
                elif document.kind in (*FAILED_DOWNLOADS, Kind.TEXT, Kind.BINARY):
                    lines.append(Finding("file-of-kind", document.name, kind=document.kind.finding))
        except GnssHuberError as error:
            lines.append(error.finding)
    return lines[:5]


def record_times(ephemerides: Ephemerides) -> tuple[Ints, Ints]:
    """The satellite and time of every record."""
    kepler, glonass = ephemerides.kepler, ephemerides.glonass
    return np.append(kepler["satellite"], glonass["satellite"]), np.append(kepler["toe_ns"], glonass["toe_ns"])


def distance_ns(record_ns: Ints, time_ns: Ints) -> float:
    """From the span of the epochs to the nearest record."""
    return float(np.maximum(time_ns[0] - record_ns, record_ns - time_ns[-1]).clip(0).astype(float).min(initial=np.inf))


def _first_records_distance_ns(path: Path, own: bool, time_ns: Ints) -> float | None:
    """None if the file holds no navigation data."""
    distances_ns = []
    try:
        large = not own and path.stat().st_size > _MAX_SEARCHED_TAR_BYTES and path.suffix.lower() != ".zip"
        for document in itertools.islice(
            documents_in(path, (), only_rinex=True), None if own else _MAX_SEARCHED_MEMBERS
        ):
            if document.kind is Kind.NAVIGATION:
                dates = [[float(part) for part in date] for date in _RECORD_DATE.findall(document.data)]
                record_ns, valid = calendar_ns(np.array(dates))
                distances_ns.append(distance_ns(record_ns[valid], time_ns) if valid.any() else 0.0)
            elif large:
                break
    except (GnssHuberError, OSError):
        pass  # nobody named this file, so its troubles are not the job's
    return min(distances_ns, default=None)
