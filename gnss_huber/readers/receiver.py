"""From the files, folders and patterns that a user names to one receiver's observations."""

import re
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations
from gnss_huber.readers.files import Document, Kind, Spec, documents_in, find_files, refusal
from gnss_huber.readers.files.kinds import FAILED_DOWNLOADS, LOGS, foreign_kind
from gnss_huber.readers.files.paths import FOLDER_DEPTH, spec_name
from gnss_huber.readers.rinex.merging import merge
from gnss_huber.readers.rinex.observation_file import ObservationFile, read_observation_file

if TYPE_CHECKING:
    from gnss_huber.readers.logs import Log

Broadcast = list[tuple[Path, Ephemerides]]

# A log may begin with minutes of NMEA, and is then taken for that. Other beginnings are tried only as a last resort.
_RECEIVER_KINDS = (Kind.OBSERVATION, *LOGS, Kind.NMEA)
_DOUBTFUL_KINDS = (Kind.BINARY, Kind.TEXT, Kind.EMPTY, Kind.NOVATEL, Kind.UNICORE, Kind.TRIMBLE, Kind.LEICA)
# Names decide nothing but whether a file that cannot be read deserves a warning.
_OBSERVATION_NAME = re.compile(r"(\.\d\d[od]|\.obs|o\.rnx|\.crx)(\.\w+)?$", re.IGNORECASE)
# A DJI lidar's folder holds two receivers' RTCM, and only the names tell which of them is the base's.
_LIDAR_ROLES = {".RTK": False, ".RTB": True}


class NoMeasurementsError(GnssHuberError):
    """A log holds none, though it may hold orbits."""


@dataclass(frozen=True)
class ReceiverFiles:
    observations: Observations
    paths: list[Path]  # the files that held them
    navigation: list[Document]  # what came in the same archives, or joined to the same files
    logs: list["Log"]  # with their orbits, whether or not their measurements were used
    lacks_channels: bool  # GLONASS phases of a log were left out, which a navigation file would bring back

    def logged_orbits(self) -> Broadcast:
        near_ns = int(self.observations.time_ns[0])
        found = [(log.path, log.ephemerides(near_ns)) for log in self.logs]
        return [(path, orbits) for path, orbits in found if orbits.count]


@dataclass
class ReceiverSearch:
    """What the files of one receiver hold. Logs become observations only when other files have had their say."""

    name: str
    date: str | None
    as_base: bool = False
    files: list[tuple[Path, ObservationFile]] = field(default_factory=list)
    logs: list["Log"] = field(default_factory=list)
    navigation: list[Document] = field(default_factory=list)
    others: list[tuple[str, Kind]] = field(default_factory=list)
    errors: list[GnssHuberError] = field(default_factory=list)

    @property
    def has_measurements(self) -> bool:
        return bool(self.files) or any(log.has_measurements for log in self.logs)

    def look_into(self, path: Path, kinds: Collection[Kind]) -> None:
        navigation = []
        count = len(self.files) + len(self.logs)
        documents = documents_in(path, kinds, raw=True, in_parts=True)
        for document in self._caught(documents):
            try:
                if document.kind is Kind.OBSERVATION:
                    self.files += [(path, _read_parts(document, documents))] if document.whole else []
                elif document.kind in kinds and (log := _log_in(document, self.date, self.logs)):
                    self.logs.append(log)
                elif Kind.OBSERVATION in kinds:  # and so this is the first look
                    hidden = foreign_kind(document.data) if document.kind is Kind.NMEA else None
                    self.others.append((document.name, hidden or document.kind))
                    navigation += [document] * (document.kind is Kind.NAVIGATION and document.whole)
            except GnssHuberError as error:
                self.errors.append(error)
        self.navigation += navigation if len(self.files) + len(self.logs) > count else []

    def _caught(self, documents: Iterator[Document]) -> Iterator[Document]:
        try:
            yield from documents
        except GnssHuberError as error:
            self.errors.append(error)

    def read(self, glonass_channels: dict[int, int] | None = None) -> ReceiverFiles:
        """Once the logs are dated. One that a RINEX file covers is taken for its source, and gives only its orbits."""
        files, lacks_channels = [file for _, file in self.files], False
        logs = [log for log in self.logs if log.has_measurements]
        if set(_LIDAR_ROLES) <= {_suffix(log) for log in logs}:
            logs = [log for log in logs if _LIDAR_ROLES.get(_suffix(log), False) == self.as_base]
        logs = [log for log in logs if not any(_overlap(log.time_ns, file.time_ns) for file in files)]
        if logs:
            from gnss_huber.readers.logs import observation_files

            decoded, lacks_channels = observation_files(logs, glonass_channels or {})
            if not (files := files + decoded):
                raise GnssHuberError(logs[0].lack_of_measurements())
        observations = merge(self.name, files)
        left_out = [Finding("file-left-out", error.finding.file, cause=error) for error in self.errors]
        left_out += [
            Finding("failed-download-left-out", other, kind=kind.finding)
            for other, kind in self.others
            if kind in FAILED_DOWNLOADS and _OBSERVATION_NAME.search(other)
        ]
        unused = [log for log in self.logs if not any(log is used for used in logs)]
        passed_over = {f"messages of {log.name}: only its orbits are used": len(log.messages) for log in unused}
        observations = replace(
            observations,
            passed_over=observations.passed_over | passed_over,
            warnings=(*observations.warnings, *left_out),
        )
        paths = dict.fromkeys([*(path for path, _ in self.files), *(log.path for log in logs)])
        return ReceiverFiles(observations, list(paths), self.navigation, self.logs, lacks_channels)


def read_observations(spec: Spec, date: str | None = None) -> Observations:
    """From a file, an archive, a folder, a pattern or a list of those. `date` is for logs that tell no week."""
    return read_receiver(spec, date).observations


def read_receiver(spec: Spec, date: str | None = None) -> ReceiverFiles:
    return read_alone(find_receiver(spec, date))


def read_alone(search: ReceiverSearch) -> ReceiverFiles:
    """With no other receiver and no named files to help, only what lies beside its own."""
    date_logs([search])
    receiver = search.read()
    if receiver.lacks_channels:
        from gnss_huber.readers.logs import orbits_beside

        beside = Ephemerides.joined(map(orbits_beside, sorted({path.parent for path in receiver.paths})))
        if channels := beside.glonass_channels:
            return search.read(channels)
    return receiver


def find_receiver(
    spec: Spec, date: str | None = None, without: Collection[Path] = (), as_base: bool = False
) -> ReceiverSearch:
    """`without` holds resolved paths of files that are known to be another receiver's."""
    search = ReceiverSearch(spec_name(spec), date, as_base)
    seen = set(without)
    for depth in (0, FOLDER_DEPTH):  # subfolders count only where a folder has no observations of its own
        for path in find_files(spec, depth):
            if path.resolve() not in seen:
                seen.add(path.resolve())
                search.look_into(path, _RECEIVER_KINDS)
        if search.has_measurements:
            return search
    if not search.errors and any(kind in _DOUBTFUL_KINDS for _, kind in search.others):
        for path in find_files(spec):
            if path.resolve() not in without:
                search.look_into(path, _DOUBTFUL_KINDS)
    if search.has_measurements:
        return search
    if search.errors:
        raise search.errors[0]
    if search.logs:
        raise NoMeasurementsError(search.logs[0].lack_of_measurements())
    raise GnssHuberError(refusal(search.others, search.name, "observation-data"))


def date_logs(searches: Sequence[ReceiverSearch], named: Callable[[], Iterable[Ints]] = tuple) -> None:
    """Each receiver helps to date the others. `named` gives the times in the job's other files."""
    if all(log.is_dated for search in searches for log in search.logs):
        return
    from gnss_huber.readers.logs import dated

    known_ns = [file.time_ns for search in searches for _, file in search.files]
    logs = iter(dated([log for search in searches for log in search.logs], known_ns, named))
    for search in searches:
        search.logs = [next(logs) for _ in search.logs]


def _read_parts(first: Document, documents: Iterator[Document]) -> ObservationFile:
    """The file's other parts are taken from `documents`, even if it cannot be read."""

    def following(part: Document) -> Iterator[Document]:
        while part.continues:
            yield (part := next(documents))

    rest = following(first)
    try:
        return read_observation_file(first, rest)
    except GnssHuberError:
        deque(rest, maxlen=0)
        raise


def _log_in(document: Document, date: str | None, earlier: list["Log"]) -> "Log | None":
    """What did not look like a log must prove to be one. Text never is, and that needs no decoder to tell."""
    if document.kind not in LOGS and document.data.isascii():
        return None
    from gnss_huber.readers.logs import open_log

    log = open_log(document, date, earlier[-1] if earlier else None)
    return log if document.kind in LOGS or log.has_measurements else None


def _suffix(log: "Log") -> str:
    return log.name.upper().removesuffix(".GZ")[-4:]


def _overlap(one_ns: Ints, other_ns: Ints) -> bool:
    """By at least half of the shorter."""
    if not len(other_ns):
        return False
    shared_ns = min(one_ns.max(), other_ns.max()) - max(one_ns.min(), other_ns.min())
    return bool(2 * shared_ns >= min(np.ptp(one_ns), np.ptp(other_ns)))
