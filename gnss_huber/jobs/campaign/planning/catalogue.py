"""The files that a campaign names, and what each holds."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

from gnss_huber.core.arrays import grouped
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import Progress
from gnss_huber.core.times import HOUR_NS
from gnss_huber.jobs.campaign.execution.store import FileNotes, Record, Source, Store, key_of, source_of
from gnss_huber.jobs.campaign.execution.tasks import Scan, ScanObservations, ScanOrbits, Task
from gnss_huber.jobs.campaign.execution.workers import Outcome, Runner, run_and_keep
from gnss_huber.jobs.campaign.planning.description import Campaign
from gnss_huber.jobs.campaign.planning.finding import files_holding, kinds_in, navigation_in, orbit_files
from gnss_huber.physics.orbits import MAX_AGE_S
from gnss_huber.readers.antex import kept_antex, read_antex
from gnss_huber.readers.files import Kind, read_document
from gnss_huber.readers.files.kinds import LOGS

REACH_HOURS = max(MAX_AGE_S.values()) // 3600


@dataclass(frozen=True)
class Failure:
    subject: str
    cause: Finding


def by_cause(failures: Iterable[Failure]) -> list[Finding]:
    """Each cause once, with all that failed for it."""
    subjects = grouped((each.cause, each.subject) for each in failures)
    return [Finding("failure", subjects=list(dict.fromkeys(own)), cause=cause) for cause, own in subjects.items()]


@dataclass(frozen=True)
class Catalogue:
    observations: list[list[tuple[Source, Record]]]  # for each entry of the campaign, its files with their scans
    orbits: dict[Source, dict[int, str]]  # the hours that each file has records in, with the digest of those
    antex: dict[str, Source]  # by the name in the settings. The kept file, where it serves, has the empty name
    failures: list[Failure]

    @cached_property
    def orbits_by_hour(self) -> dict[int, dict[Source, str]]:
        by_hour: dict[int, dict[Source, str]] = {}
        for file, held in self.orbits.items():
            for hour, digest in held.items():
                by_hour.setdefault(hour, {})[file] = digest
        return by_hour

    def orbits_for(self, first_ns: int, last_ns: int) -> tuple[Source, ...]:
        """Only the files that can matter, so that those of other days neither cost time nor force a new solve."""
        hours = range(first_ns // HOUR_NS - REACH_HOURS, last_ns // HOUR_NS + REACH_HOURS + 1)
        near = dict.fromkeys(file for hour in hours for file in self.orbits_by_hour.get(hour, ()))
        return tuple(near or islice(self.orbits, 3))  # others let the job say what they cover, and what it needs


def catalogue_of(campaign: Campaign, store: Store, run: Runner, progress: Progress, session_ns: int = 0) -> Catalogue:
    """A monitor gives the length of its sessions. Its files may still be growing."""
    progress("Reading", 0.0)
    notes = FileNotes(store)
    source = partial(notes.source, may_grow=bool(session_ns))
    antex = {}
    for name in filter(None, {campaign.settings.antex, *(entry.settings.get("antex") for entry in campaign.entries)}):
        read_antex(name, read_document(name))  # a mistake here would fail every baseline
        antex[name] = source_of(Path(name))
    date = campaign.settings.date
    named = [ScanOrbits(source(path), date) for spec in campaign.nav for path in orbit_files(spec, notes)]

    failures = []
    files: list[list[ScanObservations]] = []
    for entry in campaign.entries:
        files.append([])
        causes: list[Finding] = []
        for spec in entry.obs:
            with _noting(causes):
                for path in files_holding(spec, {Kind.OBSERVATION, *LOGS}, notes):
                    with _noting(causes):
                        files[-1].append(ScanObservations(source(path), entry.settings.get("date", date), session_ns))
        failures += [Failure(f"Station {entry.station}", cause) for cause in causes]
    scans = _scanned([*(task for own in files for task in own), *named], store, run, progress)

    observations: list[list[tuple[Source, Record]]] = []
    for entry, own in zip(campaign.entries, files, strict=True):
        usable, causes = _without_sources({task.file: scans[task] for task in own})
        observations.append(usable)
        failures += [Failure(f"Station {entry.station}", cause) for cause in causes]

    if not campaign.settings.antex and (kept := _kept_calibrations(campaign, observations)):
        antex[""] = kept

    orbits, has_broadcast = {}, False
    for task in named:
        if isinstance(scan := scans[task], Finding):
            failures.append(Failure("Navigation", scan))
        else:
            orbits[task.file] = dict(scan["broadcast"] + scan["precise"])
            has_broadcast |= bool(scan["broadcast"])
    if not has_broadcast:
        folders = {campaign.path.absolute().parent, *(Path(task.file.path).parent for own in files for task in own)}
        beside = [ScanOrbits(source(path)) for path in navigation_in(folders, notes)]
        for found, scan in _scanned(beside, store, run, progress).items():
            if not isinstance(scan, Finding):
                orbits[found.file] = dict(scan["broadcast"])
    covered = {hour for held in orbits.values() for hour in held}
    for file, read in (each for own in observations for each in own):  # a log's orbits serve where nothing else does
        if (hours := dict(read["logged_orbits"])) and covered.isdisjoint(hours):
            orbits[file] = hours
            covered.update(hours)
    notes.save()
    return Catalogue(observations, orbits, antex, failures)


@contextmanager
def _noting(causes: list[Finding]) -> Iterator[None]:
    try:
        yield
    except GnssHuberError as error:
        causes.append(error.finding)


def _without_sources(outcomes: dict[Source, Outcome]) -> tuple[list[tuple[Source, Record]], list[Finding]]:
    """The files that were read, and why others were not. A log beside RINEX files may be what they were made from."""
    read = [(file, scan) for file, scan in outcomes.items() if not isinstance(scan, Finding)]
    converted = [stretch for _, scan in read if not scan["is_log"] for stretch in scan["stretches"]]

    def is_source(scan: Record) -> bool:
        first_ns, last_ns = scan["stretches"][0]["first_ns"], scan["stretches"][-1]["last_ns"]
        return scan["is_log"] and any(each["first_ns"] < last_ns and each["last_ns"] > first_ns for each in converted)

    causes = [
        cause
        for file, cause in outcomes.items()
        if isinstance(cause, Finding) and not (converted and set(kinds_in(Path(file.path), most=1)) & set(LOGS))
    ]
    # A log that is passed over may still hold the only orbits
    return [(file, scan | {"stretches": []} if is_source(scan) else scan) for file, scan in read], causes


def _kept_calibrations(campaign: Campaign, observations: list[list[tuple[Source, Record]]]) -> Source | None:
    """As in `process`, they serve only if they have both ends of a baseline. Then they serve all baselines alike."""
    if not (name := kept_antex()):
        return None
    calibrations = read_antex(name, read_document(name))
    served = {
        entry.station
        for entry, files in zip(campaign.entries, observations, strict=True)
        for _, scan in files
        if any(calibrations.has(entry.antenna or stretch["antenna"]) for stretch in scan["stretches"])
    }
    return source_of(Path(name)) if len(served) > 1 else None


def _scanned(tasks: Iterable[Scan], store: Store, run: Runner, progress: Progress) -> dict[Scan, Outcome]:
    keys = {task: key_of(type(task).__name__, vars(task) | {"file": task.file.sha256}) for task in tasks}
    stored = {task: scan for task, key in keys.items() if (scan := store.get(key))}
    new: dict[Task, str] = {task: key for task, key in keys.items() if task not in stored}
    found = run_and_keep(new, store, run, progress, "Reading")
    return {task: stored.get(task) or found[task] for task in keys}
