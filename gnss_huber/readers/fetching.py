"""Daily navigation files from a mirror, kept in a cache. Nothing here runs unless the user asks for it."""

import tempfile
from datetime import UTC, date, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.ephemerides import ORBIT_REACH_NS, Ephemerides
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.core.times import DAY_NS, from_datetime
from gnss_huber.readers.download import BUSY_STATUSES, DownloadFailure, download
from gnss_huber.readers.files import Kind, documents_in
from gnss_huber.readers.files.paths import reason, user_folder
from gnss_huber.readers.nav_sources import Broadcast, daily_file_name, daily_urls, day_of, distance_ns, named_documents
from gnss_huber.readers.rinex.navigation_file import read_navigation_file

MAX_DAYS = 31

# These may befall one file and not the other. Storage services answer 403 for a file that is not there.
_OF_ONE_NAME = ("download-refused", "download-cut", "arrived-damaged", "arrived-other-kind", "arrived-other-day")


def fetch_lacking(
    rover: Observations, base: Observations, have: Broadcast, mirror: str, warnings: list[Finding]
) -> Broadcast:
    """The daily files of the days on which a satellite that both receivers track lacks an orbit."""
    known = Ephemerides.joined(part for _, part in have)
    satellite, toe_ns = known.column("satellite"), known.column("toe_ns")
    of_rover, of_base = _tracked_ns(rover), _tracked_ns(base)
    days: set[int] = set()
    for number in of_rover.keys() & of_base.keys():
        time_ns = of_rover[number][_near(of_rover[number], of_base[number])]
        days.update(np.unique(time_ns[~_near(time_ns, np.sort(toe_ns[satellite == number]))] // DAY_NS).tolist())
    if not len(toe_ns) and not days:  # the receivers share nothing, which a later stage explains
        days = {int(rover.time_ns[0] // DAY_NS)}
    if len(days) > MAX_DAYS:
        raise GnssHuberError(Finding("too-many-days", rover.name, days=len(days), limit=MAX_DAYS))
    fetched: Broadcast = []
    failures = []
    for day in sorted(days):
        try:
            path = fetch_day(day_of(day * DAY_NS), mirror)
        except UsageError:
            raise
        except GnssHuberError as error:
            failures.append(error.finding)
        else:
            fetched += [(path, read_navigation_file(one)) for one in named_documents(str(path), [Kind.NAVIGATION])]
    if failures and not fetched and distance_ns(toe_ns, rover.time_ns) > ORBIT_REACH_NS:
        raise GnssHuberError(Finding("navigation-downloads-failed", failures=failures))
    warnings += failures
    return fetched


def _tracked_ns(observations: Observations) -> dict[int, Ints]:
    """The rising times at which each satellite has any value."""
    tracked: dict[int, Mask] = {}
    for (system, _), series in observations.signals.items():
        for prn in np.flatnonzero(np.bincount(series.prn)[:100]).tolist():
            epochs = tracked.setdefault(100 * SYSTEMS.index(system) + prn, np.zeros(len(observations.time_ns), bool))
            epochs[series.epoch[series.prn == prn]] = True
    return {number: observations.time_ns[epochs] for number, epochs in tracked.items()}


def _near(time_ns: Ints, rising_ns: Ints) -> Mask:
    earlier = np.searchsorted(rising_ns, time_ns - ORBIT_REACH_NS)
    return earlier < np.searchsorted(rising_ns, time_ns + ORBIT_REACH_NS, "right")


def fetch_day(day: date, mirror: str) -> Path:
    """The cached file of a day, downloaded unless a whole and sound one is there."""
    if not mirror.lower().startswith(("http://", "https://")):
        raise UsageError(Finding("mirror-no-address", setting="nav_mirror", mirror=mirror))
    urls = daily_urls(day, mirror)
    try:
        path = user_folder("cache") / "navigation" / daily_file_name(day)
        if path.is_file() and _was_complete(path, day) and not _fault(path, day):
            return path
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            _download_first(urls, Path(scratch) / path.name, day).replace(path)
    except (OSError, RuntimeError) as error:
        raise GnssHuberError(Finding("cache-unwritable", reason=reason(error))) from None
    except DownloadFailure as failure:
        if path.is_file() and not _fault(path, day):
            return path  # an early copy is better than none
        raise GnssHuberError(Finding("navigation-download-failed", day=str(day), url=urls[0], cause=failure)) from None
    return path


def _was_complete(path: Path, day: date) -> bool:
    """The mirror's file grows through its day, and late stations add to it on the next."""
    return datetime.fromtimestamp(path.stat().st_mtime, UTC).date() > day + timedelta(days=1)


def _download_first(urls: list[str], path: Path, day: date) -> Path:
    first, other = urls
    try:
        return download(first, path, partial(_fault, day=day))
    except DownloadFailure as failure:
        if failure.finding.code not in _OF_ONE_NAME or failure.finding.figures.get("status") in BUSY_STATUSES:
            raise
        try:
            return download(other, path, partial(_fault, day=day))
        except DownloadFailure:
            raise failure from None


def _fault(path: Path, day: date) -> Finding | None:
    """What is wrong with a file as the navigation data of a day, or nothing."""
    start_ns = int(from_datetime(day))
    try:
        for document in documents_in(path, [Kind.NAVIGATION]):
            if document.kind is not Kind.NAVIGATION:
                return Finding("arrived-other-kind", kind=document.kind.finding)
            if document.warnings:
                break
            since_ns = read_navigation_file(document).column("toe_ns") - start_ns
            return None if np.any((since_ns >= 0) & (since_ns < DAY_NS)) else Finding("arrived-other-day")
    except GnssHuberError:
        pass
    return Finding("arrived-damaged")
