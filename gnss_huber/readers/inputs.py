"""Everything that a baseline needs from disk: both receivers' observations, and orbits for their time."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from gnss_huber._runtime.cores import side_by_side
from gnss_huber.core.arrays import Ints
from gnss_huber.core.ephemerides import ORBIT_REACH_NS, Ephemerides
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations
from gnss_huber.core.progress import Progress, silent
from gnss_huber.readers.files import Document, Kind, Spec, find_files
from gnss_huber.readers.files.paths import sha256_of, spec_name, spec_parts
from gnss_huber.readers.nav_sources import (
    DEFAULT_MIRROR,
    broadcast_in,
    named_documents,
    navigation_advice,
    navigation_beside,
    near_misses,
    with_logged_orbits,
)
from gnss_huber.readers.receiver import Broadcast, ReceiverFiles, ReceiverSearch, date_logs, find_receiver

_STAGE = "Reading"


@dataclass(frozen=True)
class InputFile:
    role: str  # rover, base, navigation or precise orbits
    path: str
    size: int  # bytes, as stored
    sha256: str


@dataclass(frozen=True)
class Inputs:
    rover: Observations
    base: Observations
    ephemerides: Ephemerides
    precise: tuple[tuple[str, bytes], ...]  # the name and text of each SP3 file
    files: tuple[InputFile, ...]
    warnings: tuple[Finding, ...] = ()  # besides those of the observations and ephemerides


def load_inputs(
    rover: Spec,
    base: Spec,
    nav: Sequence[str | os.PathLike[str]] = (),
    *,
    fetch_nav: bool = False,
    nav_mirror: str | None = DEFAULT_MIRROR,
    date: str | None = None,
    event_files: Sequence[str] = (),
    progress: Progress = silent,
) -> Inputs:
    """`nav` names navigation and SP3 files. If it names no navigation file, those beside the observations are used.

    `date` and the .MRK `event_files` help to date a log that does not tell its week.
    """
    progress(_STAGE, 0.0)
    searches = _find_receivers(rover, base, date)
    date_logs(searches, lambda: _named_times_ns(event_files, nav))
    receivers = side_by_side(*(search.read for search in searches))
    progress(_STAGE, 0.7)
    observed = receivers[0].observations, receivers[1].observations
    _check_measurements(*observed)
    _check_distinct(*observed)

    named = [document for spec in spec_parts(nav) for document in named_orbits(spec)]
    precise = [document for document in named if document.kind is Kind.SP3]
    warnings = [warning for document in precise for warning in document.warnings]
    start_ns = int(observed[0].time_ns[0])
    broadcast = [(one.path, broadcast_in(one, date, start_ns)) for one in named if one.kind is not Kind.SP3]
    searched = _folders([rover, base], receivers) if not broadcast else []
    if searched:
        broadcast = navigation_beside(searched, receivers, warnings)
    broadcast = with_logged_orbits(broadcast, receivers)
    if fetch_nav:
        from gnss_huber.readers.fetching import fetch_lacking

        broadcast += fetch_lacking(*observed, broadcast, nav_mirror or DEFAULT_MIRROR, warnings)
    ephemerides = Ephemerides.joined(part for _, part in broadcast)
    if not ephemerides.count and not precise:
        raise _no_navigation(*observed, broadcast, searched, [*warnings, *ephemerides.warnings])
    if any(receiver.lacks_channels for receiver in receivers):
        channels = observed[0].glonass_channels | observed[1].glonass_channels | ephemerides.glonass_channels
        observed = searches[0].read(channels).observations, searches[1].read(channels).observations

    paths = {
        "rover": receivers[0].paths,
        "base": receivers[1].paths,
        "navigation": [path for path, _ in broadcast],
        "precise orbits": [document.path for document in precise],
    }
    files = side_by_side(*(partial(describe, role, path) for role in paths for path in dict.fromkeys(paths[role])))
    progress(_STAGE, 1.0)
    texts = tuple((document.name, document.data) for document in precise)
    return Inputs(*observed, ephemerides, texts, tuple(files), tuple(warnings))


def _find_receivers(rover: Spec, base: Spec, date: str | None) -> list[ReceiverSearch]:
    """A folder may stand for one receiver while the other's files, which are named, lie in it too."""
    rover_paths, base_paths = ({path.resolve() for path in find_files(spec)} for spec in (rover, base))
    return side_by_side(
        partial(find_receiver, rover, date, base_paths if base_paths < rover_paths else ()),
        partial(find_receiver, base, date, rover_paths if rover_paths < base_paths else (), as_base=True),
    )


def describe(role: str, path: Path) -> InputFile:
    return InputFile(role, str(path), sha256=sha256_of(path), size=path.stat().st_size)


def _check_measurements(*receivers: Observations) -> None:
    for observations in receivers:
        if not observations.signals:
            left_out = [Finding("values-left-out", count=n, reason=why) for why, n in observations.skipped.items()]
            details = [*left_out, *observations.warnings, Finding("log-raw-measurements")]
            raise GnssHuberError(Finding("no-measurements", observations.name, details=details))


def _check_distinct(one: Observations, other: Observations) -> None:
    """By the measurements, so that a renamed, compressed or shortened copy is caught too."""
    common_ns, own_epochs, other_epochs = np.intersect1d(one.time_ns, other.time_ns, True, return_indices=True)
    same = compared = 0
    for place in np.linspace(0, len(common_ns) - 1, min(len(common_ns), 5)).astype(int):
        for key in one.signals.keys() & other.signals.keys():
            values = []
            for series, epoch in ((one.signals[key], own_epochs[place]), (other.signals[key], other_epochs[place])):
                rows = slice(*np.searchsorted(series.epoch, np.array([epoch, epoch + 1], series.epoch.dtype)))
                found = np.concatenate([series.code_m[rows], series.phase_cycles[rows]])
                values.append(set(found[~np.isnan(found)].tolist()))
            same, compared = same + len(values[0] & values[1]), compared + min(map(len, values))
    if compared and same == compared:
        raise GnssHuberError(Finding("same-data", rover=one.name, base=other.name))


def named_orbits(spec: str) -> list[Document]:
    """An SP3 file that merely lies in a named folder has not been named, unless the folder holds nothing else."""
    found = named_documents(spec, [Kind.NAVIGATION, Kind.SP3])
    broadcast = [document for document in found if document.kind is Kind.NAVIGATION]
    return broadcast if broadcast and Path(spec).is_dir() else found


def _named_times_ns(event_files: Sequence[str], nav: Sequence[str | os.PathLike[str]]) -> list[Ints]:
    from gnss_huber.readers.logs.log_file import photo_times_ns

    named = (one for spec in spec_parts(nav) for one in named_orbits(spec) if one.kind is not Kind.SP3)
    return [photo_times_ns(map(Path, event_files)), Ephemerides.joined(map(broadcast_in, named)).column("toe_ns")]


def _folders(specs: list[Spec], receivers: list[ReceiverFiles]) -> list[Path]:
    folders = [Path(part) for spec in specs for part in spec_parts(spec) if Path(part).is_dir()]
    folders += [path.parent for receiver in receivers for path in receiver.paths]
    return list({folder.resolve(): folder for folder in folders}.values())


def _no_navigation(
    rover: Observations, base: Observations, broadcast: Broadcast, searched: list[Path], notes: list[Finding]
) -> GnssHuberError:
    shared = (rover.time_ns >= base.time_ns[0] - ORBIT_REACH_NS) & (rover.time_ns <= base.time_ns[-1] + ORBIT_REACH_NS)
    time_ns = rover.time_ns[shared] if shared.any() else rover.time_ns
    systems = {system for system, _ in rover.signals} & {system for system, _ in base.signals}
    advice = navigation_advice(time_ns[0], time_ns[-1], systems)
    if broadcast:
        names = spec_name([str(path) for path, _ in broadcast])
        return GnssHuberError(Finding("no-usable-navigation", names, details=[*notes, advice]))
    places = spec_name([str(folder.resolve()) for folder in searched])
    return GnssHuberError(Finding("no-navigation-file", places, details=[*notes, *near_misses(searched), advice]))
