"""The files that a campaign names, and what each holds."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import Progress
from gnss_huber.core.times import HOUR_NS
from gnss_huber.jobs.campaign.execution.store import Record, Source, Store, key_of, source_of
from gnss_huber.jobs.campaign.execution.tasks import Scan, ScanObservations, ScanOrbits
from gnss_huber.jobs.campaign.execution.workers import Outcome, Runner
from gnss_huber.jobs.campaign.planning.description import Campaign
from gnss_huber.physics.orbits import MAX_AGE_S
from gnss_huber.readers.antex import kept_antex, read_antex
from gnss_huber.readers.files import Kind, documents_in, files_in, find_files, read_document, refusal
from gnss_huber.readers.files.kinds import LOGS
from gnss_huber.readers.files.paths import FOLDER_DEPTH

_REACH_HOURS = max(MAX_AGE_S.values()) // 3600
_MEMBERS_SEEN = 20  # of an archive that merely lies beside the observations


@dataclass(frozen=True)
class Failure:
    subject: str
    cause: Finding


@dataclass(frozen=True)
class Catalogue:
    observations: list[list[tuple[Source, Record]]]  # for each entry of the campaign, its files with their scans
    orbits: dict[Source, frozenset[int]]  # the hours that each file has records in
    antex: dict[str, Source]  # by the name in the settings. The kept file, where it serves, has the empty name
    failures: list[Failure]

    def orbits_for(self, first_ns: int, last_ns: int) -> tuple[Source, ...]:
        """Only the files that can matter, so that those of other days neither cost time nor force a new solve."""
        hours = range(first_ns // HOUR_NS - _REACH_HOURS, last_ns // HOUR_NS + _REACH_HOURS + 1)
        near = [file for file, held in self.orbits.items() if not held.isdisjoint(hours)]
        return tuple(near or islice(self.orbits, 3))  # others let the job say what they cover, and what it needs


def catalogue_of(campaign: Campaign, store: Store, run: Runner, progress: Progress) -> Catalogue:
    progress("Reading", 0.0)
    antex = {}
    for name in filter(None, {campaign.settings.antex, *(entry.settings.get("antex") for entry in campaign.entries)}):
        read_antex(name, read_document(name))  # a mistake here would fail every baseline
        antex[name] = source_of(Path(name))
    date = campaign.settings.date
    named = [ScanOrbits(source_of(path), date) for spec in campaign.nav for path in _orbit_files(spec)]

    failures = []
    files: list[list[ScanObservations]] = []
    for entry in campaign.entries:
        files.append([])
        for spec in entry.obs:
            try:
                paths = _holding(spec, {Kind.OBSERVATION, *LOGS})
                files[-1] += [ScanObservations(source_of(path), entry.settings.get("date", date)) for path in paths]
            except GnssHuberError as error:
                failures.append(Failure(f"Station {entry.station}", error.finding))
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
            orbits[task.file] = frozenset(scan["broadcast"] + scan["precise"])
            has_broadcast |= bool(scan["broadcast"])
    if not has_broadcast:
        folders = {campaign.path.absolute().parent, *(Path(task.file.path).parent for own in files for task in own)}
        for found, scan in _scanned(map(ScanOrbits, _navigation_in(folders)), store, run, progress).items():
            if not isinstance(scan, Finding):
                orbits[found.file] = frozenset(scan["broadcast"])
    for file, read in (each for own in observations for each in own):  # a log's orbits serve where nothing else does
        hours = frozenset(read["logged_orbits"])
        if hours and all(hours.isdisjoint(held) for held in orbits.values()):
            orbits[file] = hours
    return Catalogue(observations, orbits, antex, failures)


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
        if isinstance(cause, Finding) and not (converted and set(_kinds(Path(file.path), most=1)) & set(LOGS))
    ]
    # A log that is passed over may still hold the only orbits
    return [(file, scan | {"stretches": []} if is_source(scan) else scan) for file, scan in read], causes


def _orbit_files(spec: str) -> list[Path]:
    try:
        return _holding(spec, {Kind.NAVIGATION, Kind.SP3})
    except GnssHuberError:
        if logs := [path for path in find_files(spec) if set(_kinds(path, LOGS)) & set(LOGS)]:
            return logs
        raise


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


def _holding(spec: str, kinds: set[Kind]) -> list[Path]:
    """The files of a folder or pattern that hold, or were meant to hold, one of these kinds of data."""
    if Path(spec).is_dir() and Kind.NAVIGATION in kinds:  # an SP3 file that merely lies in a folder is not named
        kinds = {Kind.NAVIGATION} if any(Kind.NAVIGATION in _kinds(path) for path in find_files(spec)) else kinds
    for depth in (0, FOLDER_DEPTH):
        found = {path: _kinds(path, kinds) for path in find_files(spec, depth)}
        if wanted := [path for path, held in found.items() if _is_wanted(path, held, kinds)]:
            return wanted
    if Kind.OBSERVATION in kinds and Path(spec).is_file():  # a log may start with anything, which its reader judges
        return [Path(spec)]
    others = [(str(path), kind) for path, held in found.items() for kind in held]
    raise GnssHuberError(refusal(others, spec, "observation-data" if Kind.OBSERVATION in kinds else "navigation-data"))


def _is_wanted(path: Path, held: list[Kind], kinds: set[Kind]) -> bool:
    """A download that failed is passed on too, so that it is reported and not quietly missed."""
    failed = not held or held[0] in (Kind.EMPTY, Kind.WEB_PAGE, Kind.HEADERLESS, Kind.POINTER, Kind.LOCKED)
    packed = path.name.lower().endswith(("o", "d", ".obs", ".rnx", ".crx", ".gz", ".z", ".zip"))
    return not kinds.isdisjoint(held) or (failed and packed and Kind.OBSERVATION in kinds)


def _kinds(path: Path, until: Iterable[Kind] = (), most: int | None = None) -> list[Kind]:
    """By the first lines of each member. Empty for a file that cannot be read."""
    kinds = []
    try:
        for document in islice(documents_in(path, ()), most):
            kinds.append(document.kind)
            if document.kind in until:
                break
    except GnssHuberError:
        pass
    return kinds


def _navigation_in(folders: set[Path]) -> list[Source]:
    paths = {path.resolve(): path for folder in sorted(folders) for path in files_in(folder)}.values()
    return [source_of(path) for path in paths if Kind.NAVIGATION in _kinds(path, [Kind.NAVIGATION], _MEMBERS_SEEN)]


def _scanned(tasks: Iterable[Scan], store: Store, run: Runner, progress: Progress) -> dict[Scan, Outcome]:
    keys = {task: key_of(type(task).__name__, task.file.sha256, task.date) for task in tasks}
    outcomes: dict[Scan, Outcome] = {task: scan for task, key in keys.items() if (scan := store.get(key))}
    new = [task for task in keys if task not in outcomes]
    for done, (index, outcome) in enumerate(run(new), 1):
        outcomes[new[index]] = outcome
        if not isinstance(outcome, Finding):
            store.put(keys[new[index]], outcome)
        progress("Reading", done / len(new))
    return {task: outcomes[task] for task in keys}
