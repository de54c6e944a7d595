"""From the files, folders and patterns that a user names to observations and ephemerides."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from gnss_huber.core.ephemerides import GLONASS, KEPLER, Ephemerides
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.observations import Observations
from gnss_huber.readers.files import Document, Kind, Spec, documents_in, find_files, refusal
from gnss_huber.readers.files.kinds import FAILED_DOWNLOADS
from gnss_huber.readers.files.paths import FOLDER_DEPTH, spec_name, spec_parts
from gnss_huber.readers.rinex.merging import merge
from gnss_huber.readers.rinex.navigation_file import read_navigation_file
from gnss_huber.readers.rinex.observation_file import ObservationFile, read_observation_file

# Names decide nothing but whether a file that cannot be read deserves a warning.
_OBSERVATION_NAME = re.compile(r"(\.\d\d[od]|\.obs|o\.rnx|\.crx)(\.\w+)?$", re.IGNORECASE)


@dataclass(frozen=True)
class ReceiverFiles:
    observations: Observations
    paths: list[Path]  # the files that held them
    navigation: list[Document]  # what came in the same archives, or joined to the same files


@dataclass
class _Search:
    """What the files of one receiver have given so far."""

    files: list[tuple[Path, ObservationFile]] = field(default_factory=list)
    navigation: list[Document] = field(default_factory=list)
    others: list[tuple[str, Kind]] = field(default_factory=list)
    errors: list[GnssHuberError] = field(default_factory=list)

    def read(self, path: Path) -> None:
        navigation = []
        count = len(self.files)
        for document in self._caught(documents_in(path, [Kind.OBSERVATION])):
            if document.kind is not Kind.OBSERVATION:
                self.others.append((document.name, document.kind))
                navigation += [document] * (document.kind is Kind.NAVIGATION and document.whole)
                continue
            try:
                self.files.append((path, read_observation_file(document)))
            except GnssHuberError as error:
                self.errors.append(error)
        self.navigation += navigation if len(self.files) > count else []

    def _caught(self, documents: Iterator[Document]) -> Iterator[Document]:
        try:
            yield from documents
        except GnssHuberError as error:
            self.errors.append(error)


def read_observations(spec: Spec) -> Observations:
    """One receiver's observations from a file, an archive, a folder, a pattern, or a list of those."""
    return read_receiver(spec).observations


def read_receiver(spec: Spec, without: Collection[Path] = ()) -> ReceiverFiles:
    """`without` holds resolved paths of files that are known to be another receiver's."""
    name, search = spec_name(spec), _Search()
    seen = set(without)
    for depth in (0, FOLDER_DEPTH):  # subfolders count only where a folder has no observations of its own
        for path in find_files(spec, depth):
            if path.resolve() not in seen:
                seen.add(path.resolve())
                search.read(path)
        if search.files:
            break
    else:
        if search.errors:
            raise search.errors[0]
        raise GnssHuberError(refusal(search.others, name, "RINEX observation data"))
    observations = merge(name, [file for _, file in search.files])
    left_out = [f"A file is left out. {error}" for error in search.errors]
    left_out += [
        f"{other} is {kind.value}, and is left out. If it should hold observations, get it again."
        for other, kind in search.others
        if kind in FAILED_DOWNLOADS and _OBSERVATION_NAME.search(other)
    ]
    observations = replace(observations, warnings=(*observations.warnings, *left_out))
    return ReceiverFiles(observations, list(dict.fromkeys(path for path, _ in search.files)), search.navigation)


def read_navigation(specs: Spec) -> Ephemerides:
    """The broadcast records in these files, archives, folders or patterns."""
    documents = [document for spec in spec_parts(specs) for document in named_documents(spec, [Kind.NAVIGATION])]
    return joined(read_navigation_file(document) for document in documents)


def named_documents(spec: str, kinds: Collection[Kind]) -> list[Document]:
    """The orbit files in something that a user named, which must hold at least one."""
    for depth in (0, FOLDER_DEPTH):
        found = [document for path in find_files(spec, depth) for document in documents_in(path, kinds)]
        if wanted := [document for document in found if document.kind in kinds]:
            return wanted
    others = [(document.name, document.kind) for document in found]
    raise GnssHuberError(refusal(others, spec, "RINEX navigation data"))


def joined(parts: Iterable[Ephemerides]) -> Ephemerides:
    parts = list(parts)
    return Ephemerides(
        np.concatenate([np.zeros(0, KEPLER), *(part.kepler for part in parts)]),
        np.concatenate([np.zeros(0, GLONASS), *(part.glonass for part in parts)]),
        tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
    )
