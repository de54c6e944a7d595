"""The work that is handed to other processes or machines. It reads files, writes none, and returns plain data."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations
from gnss_huber.core.times import HOUR_NS
from gnss_huber.jobs.baseline import run_job
from gnss_huber.jobs.campaign.execution.store import Record, Source, source_of
from gnss_huber.model.differencing.epochs import usual_interval_s
from gnss_huber.readers.files import Kind, documents_in
from gnss_huber.readers.files.kinds import LOGS
from gnss_huber.readers.nav_sources import broadcast_in
from gnss_huber.readers.receiver import read_receiver
from gnss_huber.readers.sp3 import read_sp3
from gnss_huber.settings import Settings

_KEPT = ("base", "rover", "vectors", "measurements", "uncalibrated_height_sd_m", "findings")


@dataclass(frozen=True)
class ScanObservations:
    """When a file's antenna stood still, and how."""

    file: Source
    date: str | None = None

    def run(self) -> Record:
        _check_same([self.file])
        receiver = read_receiver(self.file.path, self.date)
        observations = receiver.observations
        stretches, time_ns = _stretches(observations), observations.time_ns
        moving = {setup.moving for setup in observations.setups}
        walks = len(moving) > 1 or len({each["marker"] for each in stretches}) > 1
        return {
            "header_xyz_m": observations.header_xyz_m,
            "stretches": stretches,
            "is_log": bool(receiver.logs),
            "logged_orbits": sorted({hour for _, orbits in receiver.logged_orbits() for hour in _hours(orbits)}),
            "interval_s": usual_interval_s(time_ns),
            "walk_ns": time_ns[[0, -1]].tolist() if walks else None,
        }


@dataclass(frozen=True)
class ScanOrbits:
    """The hours in which a file has broadcast records, and those in which it has precise positions."""

    file: Source
    date: str | None = None

    def run(self) -> Record:
        _check_same([self.file])
        hours: dict[str, set[int]] = {"broadcast": set(), "precise": set()}
        for document in documents_in(Path(self.file.path), [Kind.NAVIGATION, Kind.SP3, *LOGS], raw=True):
            if document.kind in (Kind.NAVIGATION, *LOGS):
                hours["broadcast"].update(_hours(broadcast_in(document, self.date)))
            elif document.kind is Kind.SP3:
                hours["precise"].update((read_sp3(document.name, document.data).time_ns // HOUR_NS).tolist())
        return {kind: sorted(found) for kind, found in hours.items()}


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


def _check_same(files: list[Source]) -> None:
    for file in files:
        if not Path(file.path).is_file():
            raise GnssHuberError(Finding("worker-lacks-file", file.path))
        if source_of(Path(file.path)) != file:
            raise GnssHuberError(Finding("worker-sees-other-file", file.path))


def _hours(orbits: Ephemerides) -> list[int]:
    return (np.append(orbits.kepler["toe_ns"], orbits.glonass["toe_ns"]) // HOUR_NS).tolist()


def _stretches(observations: Observations) -> list[Record]:
    """One for each setup at rest, and a new one after each gap of over an hour."""
    setups, stretches = observations.setups, []
    parts: list[Ints] = np.split(observations.time_ns, [setup.first_epoch for setup in setups[1:]])
    resting = [(setup, time_ns) for setup, time_ns in zip(setups, parts, strict=True) if not setup.moving]
    for setup, time_ns in resting or zip(setups, parts, strict=True):  # phones mark even a tripod as moving
        for run_ns in filter(len, np.split(time_ns, np.flatnonzero(np.diff(time_ns) > HOUR_NS) + 1)):
            stretches.append(
                {
                    "first_ns": int(run_ns[0]),
                    "last_ns": int(run_ns[-1]),
                    "marker": setup.marker,
                    "height_known": setup.height_known,
                    "antenna": " ".join(setup.antenna.upper().split()),
                    "offset_enu_m": list(setup.offset_enu_m),
                }
            )
    return stretches
