"""Where broadcast orbits come from: named files, those beside the observations, logs, and the mirror's addresses."""

import itertools
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Ints
from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.signals import SYSTEM_NAMES
from gnss_huber.core.times import DAY_NS, SECOND_NS, from_datetime
from gnss_huber.readers.files import Document, Kind, Spec, documents_in, files_in, find_files, refusal
from gnss_huber.readers.files.kinds import FAILED_DOWNLOADS, LOGS
from gnss_huber.readers.files.paths import FOLDER_DEPTH, spec_parts
from gnss_huber.readers.receiver import Broadcast, ReceiverFiles
from gnss_huber.readers.rinex.navigation_file import read_navigation_file
from gnss_huber.readers.times import calendar_ns

_FEW_FILES = 12  # so many are read whatever their first records say, as those may be stale
# Archives that nobody named are searched only so far. A tar has no index, so looking into one costs reading it.
_MAX_SEARCHED_TAR_BYTES = 50 * 10**6
_MAX_SEARCHED_MEMBERS = 500
_SAME_ORBIT_S = 900
_RECORD_DATE = re.compile(rb"^(?:[A-Z][ \d]\d|[ \d]\d) +(\d{4}|\d\d?)" + rb" +(\d\d?)" * 5, re.MULTILINE)
_ORBIT_NAME = re.compile(r"brd|nav$|(\.\d\d[nglp]|n\.rnx|\.nav|\.sp3)(\.\w+)?$", re.IGNORECASE)

DEFAULT_MIRROR = "https://igs.bkg.bund.de/root_ftp/IGS/BRDC"  # BKG's merged daily files, which need no login


def read_navigation(specs: Spec, date: str | None = None) -> Ephemerides:
    """The broadcast records in these files, archives, folders or patterns."""
    documents = [document for spec in spec_parts(specs) for document in named_documents(spec, [Kind.NAVIGATION])]
    return Ephemerides.joined(broadcast_in(document, date) for document in documents)


def broadcast_in(document: Document, date: str | None = None, near_ns: int | None = None) -> Ephemerides:
    """Of a navigation file, or of a log that was named for its orbits. `near_ns` is the time of the job."""
    if document.kind is Kind.NAVIGATION:
        return read_navigation_file(document)
    from gnss_huber.readers.logs import open_log

    log = open_log(document, date).dated_by([])
    near_ns = int(from_datetime(date)) + DAY_NS // 2 if date else near_ns
    return replace((log.dated_near(near_ns) if near_ns else log).ephemerides(near_ns), warnings=log.warnings)


def named_documents(spec: str, kinds: Collection[Kind]) -> list[Document]:
    """The orbit files in something that a user named, which must hold at least one. Failing those, its logs."""
    for own_kinds in kinds, LOGS:
        for depth in (0, FOLDER_DEPTH):
            found = [one for path in find_files(spec, depth) for one in documents_in(path, own_kinds, raw=True)]
            if wanted := [document for document in found if document.kind in own_kinds]:
                return wanted
    others = [(document.name, document.kind) for document in found]
    raise GnssHuberError(refusal(others, spec, "navigation-data"))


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
    near = [item for item in found if distance_ns(item[1].column("toe_ns"), time_ns) <= DAY_NS]
    return near or found


def with_logged_orbits(broadcast: Broadcast, receivers: list[ReceiverFiles]) -> Broadcast:
    """Logs fill in for the satellites and hours that files lack. Some receivers pass on stale orbits as new."""
    logged = [item for receiver in receivers for item in receiver.logged_orbits()]
    if not logged:
        return broadcast
    time_ns = receivers[0].observations.time_ns
    broadcast = [item for item in broadcast if distance_ns(item[1].column("toe_ns"), time_ns) <= DAY_NS]
    filed = Ephemerides.joined(part for _, part in broadcast)
    for path, part in logged:
        own = Ephemerides(_not_in(part.kepler, filed.kepler), _not_in(part.glonass, filed.glonass))
        broadcast += [(path, own)] * bool(own.count)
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


def day_of(time_ns: int) -> date:
    return date(1980, 1, 6) + timedelta(days=int(time_ns) // DAY_NS)


def daily_file_name(day: date, source: str = "R") -> str:
    return f"BRDC00WRD_{source}_{day:%Y%j}0000_01D_MN.rnx.gz"


def daily_urls(day: date, mirror: str = DEFAULT_MIRROR) -> list[str]:
    """The likelier first. The file from the receivers' own (R) comes after its day, and that from streams (S) in it."""
    sources = "SR" if day >= datetime.now(UTC).date() else "RS"
    return [f"{mirror.rstrip('/')}/{day:%Y/%j}/{daily_file_name(day, source)}" for source in sources]


def navigation_advice(first_ns: int, last_ns: int, systems: Iterable[str]) -> Finding:
    """Which days and systems are needed, and how to get them."""
    first, last = day_of(first_ns), day_of(last_ns)
    return Finding(
        "get-navigation",
        days=f"{first} to {last}" if last > first else str(first),
        systems=[name for system, name in SYSTEM_NAMES.items() if system in set(systems)] or ["any system"],
        addresses=[daily_urls(first + timedelta(days=day))[0] for day in range((last - first).days + 1)],
    )
