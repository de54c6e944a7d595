"""Daily navigation files from a mirror, kept in a cache. Nothing here runs unless the user asks for it."""

import http.client
import os
import sys
import tempfile
import time
import urllib.error
import urllib.request
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.core.times import DAY_NS, SECOND_NS, from_datetime
from gnss_huber.readers.files import Kind, documents_in
from gnss_huber.readers.files.paths import reason
from gnss_huber.readers.nav_sources import daily_file_name, daily_url, day_of
from gnss_huber.readers.rinex.navigation_file import read_navigation_file
from gnss_huber.readers.rinex.nearby import Broadcast, distance_ns, record_times
from gnss_huber.readers.rinex.reading import joined, named_documents

TIMEOUT_S = 20.0  # of silence
DEADLINE_S = 300.0  # for one whole download
PAUSES_S = (1.0, 3.0)  # before the second and third attempts
MAX_DOWNLOAD_BYTES = 100 * 10**6  # a daily file is about 2 MB
MAX_DAYS = 31

_REACH_NS = 2 * 3600 * SECOND_NS  # a satellite with no record this near an epoch lacks an orbit there
_BUSY_STATUSES = (408, 425, 429)


class _Failure(Exception):
    """Why one attempt failed."""

    def __init__(self, cause: str, final: bool = False) -> None:
        super().__init__(cause)
        self.final = final  # another attempt would go the same way


def cache_folder() -> Path:
    if named := os.environ.get("GNSS_HUBER_CACHE"):
        return Path(named)
    if system_cache := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(system_cache) / "gnss-huber"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "gnss-huber"


def fetch_lacking(
    rover: Observations, base: Observations, have: Broadcast, mirror: str, warnings: list[str]
) -> Broadcast:
    """The daily files of the days on which a satellite that both receivers track lacks an orbit."""
    satellite, toe_ns = record_times(joined(part for _, part in have))
    of_rover, of_base = _tracked_ns(rover), _tracked_ns(base)
    days: set[int] = set()
    for number in of_rover.keys() & of_base.keys():
        time_ns = of_rover[number][_near(of_rover[number], of_base[number])]
        days.update(np.unique(time_ns[~_near(time_ns, np.sort(toe_ns[satellite == number]))] // DAY_NS).tolist())
    if not len(toe_ns) and not days:  # the receivers share nothing, which a later stage explains
        days = {int(rover.time_ns[0] // DAY_NS)}
    if len(days) > MAX_DAYS:
        raise GnssHuberError(
            f"{rover.name} lacks navigation data on {len(days)} days, and --fetch-nav gets at most "
            f"{MAX_DAYS}. Process a shorter span, or download the files yourself."
        )
    fetched: Broadcast = []
    failures = []
    for day in sorted(days):
        try:
            path = fetch_day(day_of(day * DAY_NS), mirror)
        except UsageError:
            raise
        except GnssHuberError as error:
            failures.append(str(error))
        else:
            fetched += [(path, read_navigation_file(one)) for one in named_documents(str(path), [Kind.NAVIGATION])]
    if failures and not fetched and distance_ns(toe_ns, rover.time_ns) > _REACH_NS:
        raise GnssHuberError("\n".join(failures))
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
    return np.searchsorted(rising_ns, time_ns - _REACH_NS) < np.searchsorted(rising_ns, time_ns + _REACH_NS, "right")


def fetch_day(day: date, mirror: str) -> Path:
    """The cached file of a day, downloaded unless a whole and sound one is there."""
    if not mirror.lower().startswith(("http://", "https://")):
        raise UsageError(
            f"The navigation mirror {mirror} is not a web address. It must start with https:// or http://."
        )
    url = daily_url(day, mirror)
    try:
        path = cache_folder() / "navigation" / daily_file_name(day)
        if path.is_file() and _was_complete(path, day) and not _fault(path, day):
            return path
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            _download_checked(url, Path(scratch) / path.name, day).replace(path)
    except (OSError, RuntimeError) as error:
        raise GnssHuberError(
            f"Navigation data cannot be saved in the cache: {reason(error)}. Set GNSS_HUBER_CACHE to a folder that "
            "you can write to."
        ) from None
    except _Failure as failure:
        if path.is_file() and not _fault(path, day):
            return path  # an early copy is better than none
        raise GnssHuberError(
            f"The navigation data of {day} could not be downloaded from {url}: {failure}. Try again later, set another "
            "mirror with --nav-mirror, or get the file yourself and name it after the base."
        ) from None
    return path


def _was_complete(path: Path, day: date) -> bool:
    """The mirror's file grows through its day, and late stations add to it on the next."""
    return datetime.fromtimestamp(path.stat().st_mtime, UTC).date() > day + timedelta(days=1)


def _download_checked(url: str, path: Path, day: date) -> Path:
    pauses_s = list(PAUSES_S)
    while True:
        try:
            path.write_bytes(_download(url))
            if fault := _fault(path, day):
                raise _Failure(fault)
            return path
        except _Failure as failure:
            if failure.final or not pauses_s:
                raise
        time.sleep(pauses_s.pop(0))


def _download(url: str) -> bytes:
    deadline, data = time.monotonic() + DEADLINE_S, bytearray()
    try:
        request = urllib.request.Request(url, headers={"User-Agent": "gnss-huber"})
        with urllib.request.urlopen(request, timeout=TIMEOUT_S) as response:
            while chunk := response.read1(1 << 16):
                data += chunk
                if len(data) > MAX_DOWNLOAD_BYTES:
                    raise _Failure(f"it is larger than {MAX_DOWNLOAD_BYTES / 1e6:g} MB", final=True)
                if time.monotonic() > deadline:
                    raise _Failure(f"it took more than {DEADLINE_S:g} s", final=True)
    except urllib.error.HTTPError as error:
        error.close()
        final = error.code < 500 and error.code not in _BUSY_STATUSES
        raise _Failure(f"the server answered {error.code} ({http.client.responses.get(error.code)})", final) from None
    except urllib.error.URLError as error:
        raise _Failure(f"no connection ({getattr(error.reason, 'strerror', None) or error.reason})") from None
    except (ValueError, http.client.InvalidURL):
        raise _Failure("that is not a valid address", final=True) from None
    except (OSError, http.client.HTTPException) as error:
        raise _Failure(f"the transfer broke off ({reason(error)})") from None
    return bytes(data)


def _fault(path: Path, day: date) -> str:
    """What is wrong with a file as the navigation data of a day, or nothing."""
    start_ns = int(from_datetime(day))
    try:
        for document in documents_in(path, [Kind.NAVIGATION]):
            if document.kind is not Kind.NAVIGATION:
                return f"what arrived is {document.kind.value}"
            if document.warnings:
                break
            found = read_navigation_file(document)
            since_ns = np.concatenate([found.kepler["toe_ns"], found.glonass["toe_ns"]]) - start_ns
            return "" if np.any((since_ns >= 0) & (since_ns < DAY_NS)) else "what arrived has no orbits of that day"
    except GnssHuberError:
        pass
    return "what arrived is cut off or damaged"
