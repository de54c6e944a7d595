"""The work that is handed to other processes or machines. It reads files, writes none, and returns plain data."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Ints, grouped
from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations, Setup
from gnss_huber.core.times import HOUR_NS, SECOND_NS
from gnss_huber.jobs.baseline import run_job
from gnss_huber.jobs.campaign.execution.store import Record, Source
from gnss_huber.model.differencing.epochs import SAME_EPOCH_S, usual_interval_s
from gnss_huber.readers.files import Kind, documents_in
from gnss_huber.readers.files.kinds import LOGS
from gnss_huber.readers.files.paths import sha256_of
from gnss_huber.readers.nav_sources import broadcast_in
from gnss_huber.readers.receiver import read_receiver
from gnss_huber.readers.sp3 import read_sp3
from gnss_huber.settings import Settings

_EARLY_TAG_NS = round(SAME_EPOCH_S * SECOND_NS)
_KEPT = ("base", "rover", "vectors", "measurements", "uncalibrated_height_sd_m", "findings")


@dataclass(frozen=True)
class ScanObservations:
    """When a file's antenna stood still, and how."""

    file: Source
    date: str | None = None
    session_ns: int = 0  # a monitor's, at whose multiples the stretches are cut

    def run(self) -> Record:
        _check_same([self.file])
        receiver = read_receiver(self.file.path, self.date)
        observations = receiver.observations
        stretches, time_ns = _stretches(observations, self.session_ns), observations.time_ns
        moving = {setup.moving for setup in observations.setups}
        walks = len(moving) > 1 or len({each["marker"] for each in stretches}) > 1
        return {
            "header_xyz_m": observations.header_xyz_m,
            "stretches": stretches,
            "is_log": bool(receiver.logs),
            "logged_orbits": _by_hour(each for _, orbits in receiver.logged_orbits() for each in _records(orbits)),
            "interval_s": usual_interval_s(time_ns),
            "walk_ns": time_ns[[0, -1]].tolist() if walks else None,
        }


@dataclass(frozen=True)
class ScanOrbits:
    """The hours in which a file has broadcast records, and those with precise positions, each with a digest."""

    file: Source
    date: str | None = None

    def run(self) -> Record:
        _check_same([self.file])
        records: dict[str, list[tuple[int, bytes]]] = {"broadcast": [], "precise": []}
        for document in documents_in(Path(self.file.path), [Kind.NAVIGATION, Kind.SP3, *LOGS], raw=True):
            if document.kind in (Kind.NAVIGATION, *LOGS):
                records["broadcast"] += _records(broadcast_in(document, self.date))
            elif document.kind is Kind.SP3:
                orbit = read_sp3(document.name, document.data)
                positions = map(np.ndarray.tobytes, orbit.position_m)
                records["precise"] += zip(orbit.time_ns.tolist(), positions, strict=True)
        return {kind: _by_hour(found) for kind, found in records.items()}


@dataclass(frozen=True)
class SolveBaseline:
    rover: tuple[Source, ...]
    base: tuple[Source, ...]
    nav: tuple[Source, ...]
    antex: Source | None
    settings: Settings

    def run(self) -> Record:
        named = [*self.rover, *self.base, *self.nav, *filter(None, [self.antex])]
        _check_same(named)
        rover, base, nav = ([file.path for file in files] for files in (self.rover, self.base, self.nav))
        settings = replace(self.settings, antex=self.antex.path if self.antex else None)
        summary = run_job(rover, base, nav, settings, None).summary
        known = {file.sha256 for file in named}
        others = [[file["path"], file["sha256"]] for file in summary["inputs"] if file["sha256"] not in known]
        return {key: summary[key] for key in _KEPT} | {"other_inputs": others}


Scan = ScanObservations | ScanOrbits
Task = Scan | SolveBaseline


def is_determined(vector: Record) -> bool:
    return bool(np.isfinite(np.array([vector["vector_xyz_m"], *vector["covariance_xyz_m2"]], dtype=float)).all())


def _check_same(files: list[Source]) -> None:
    for file in files:
        if not Path(file.path).is_file():
            raise GnssHuberError(Finding("worker-lacks-file", file.path))
        if sha256_of(Path(file.path), file.size) != file.sha256:
            raise GnssHuberError(Finding("worker-sees-other-file", file.path))


def _records(orbits: Ephemerides) -> list[tuple[int, bytes]]:
    return [(int(record["toe_ns"]), record.tobytes()) for own in (orbits.kepler, orbits.glonass) for record in own]


def _by_hour(records: Iterable[tuple[int, bytes]]) -> list[tuple[int, str]]:
    """Each hour that has records, with their digest."""
    hours = grouped((time_ns // HOUR_NS, record) for time_ns, record in sorted(set(records)))
    return [(hour, _digest(own)) for hour, own in hours.items()]


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def session_of(time_ns: Any, session_ns: int) -> Any:
    """Sessions are counted from the start of GPS time. A tag that the clock's error put just before one is its own."""
    return (time_ns + _EARLY_TAG_NS) // session_ns


def _stretches(observations: Observations, session_ns: int) -> list[Record]:
    """One for each setup at rest, and a new one after each gap of over an hour and for each session."""
    setups, stretches = observations.setups, []
    parts: list[Ints] = np.split(observations.time_ns, [setup.first_epoch for setup in setups[1:]])
    resting = [(setup, time_ns) for setup, time_ns in zip(setups, parts, strict=True) if not setup.moving]
    for setup, time_ns in resting or zip(setups, parts, strict=True):  # phones mark even a tripod as moving
        breaks = (np.diff(time_ns) > HOUR_NS) | (np.diff(session_of(time_ns, session_ns)) > 0 if session_ns else False)
        for run_ns in filter(len, np.split(time_ns, np.flatnonzero(breaks) + 1)):
            stretches.append(
                {
                    "first_ns": int(run_ns[0]),
                    "last_ns": int(run_ns[-1]),
                    "marker": setup.marker,
                    "height_known": setup.height_known,
                    "antenna": " ".join(setup.antenna.upper().split()),
                    "offset_enu_m": list(setup.offset_enu_m),
                    **({"digest": _digest(_measured(observations, setup, run_ns))} if session_ns else {}),
                }
            )
    return stretches


def _measured(observations: Observations, setup: Setup, time_ns: Ints) -> Iterator[bytes]:
    """What a solve takes from these epochs, wherever in a file they lie."""
    first = int(np.searchsorted(observations.time_ns, time_ns[0]))
    yield repr((observations.receiver, replace(setup, first_epoch=0))).encode()
    yield time_ns.tobytes() + observations.power_failure[first : first + len(time_ns)].tobytes()
    for signal, series in sorted(observations.signals.items()):
        own = series.take(slice(*np.searchsorted(series.epoch, [first, first + len(time_ns)])))
        if len(own.epoch):
            yield repr(signal).encode()
            yield from (column.tobytes() for column in vars(replace(own, epoch=own.epoch - first)).values())
