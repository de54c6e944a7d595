"""Files in any order, sorted for a baseline: what each is, when it was recorded, and which part it could play."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from gnss_huber.core.arrays import Ints, grouped
from gnss_huber.core.ephemerides import ORBIT_REACH_NS
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.events import NO_TIME
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import geodetic
from gnss_huber.core.observations import Observations
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.times import SECOND_NS
from gnss_huber.outputs.projection.geoid import Geoid
from gnss_huber.readers.field_book import book_table
from gnss_huber.readers.files import Kind, documents_in, find_files, read_document, read_text
from gnss_huber.readers.files.kinds import LOGS, REMEDIES
from gnss_huber.readers.mrk import read_mrk
from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.photos import find_photos, is_mrk
from gnss_huber.readers.receiver import NoMeasurementsError, date_logs, find_receiver

Span = tuple[int, int]  # GPS time in nanoseconds

_DEPTH = 8  # of folders: a whole memory card, inside a zip
_LARGEST_GUESS_BYTES = 100 * 10**6  # a file of no known kind is read whole to be tried as a log, or as a book
_SHORTEST_GAP_S = 5.0  # the motion model and the base's interpolation bridge shorter ones
_MOST_GAPS = 200  # the longest are kept, which is more than a bar can show
_SAMPLE_SIZE = 20
_UNRELATED_KINDS = (Kind.TEXT, Kind.BINARY, Kind.MEDIA, Kind.RICH_TEXT, Kind.POSITIONS, Kind.OTHER_RINEX)
_USES = {Kind.SP3: "orbits", Kind.ANTEX: "antex"}
_ROVER_NAME = re.compile(r"rover|drone|uav|ppkraw|ppkobs|\.rtk$", re.IGNORECASE)
_BASE_NAME = re.compile(r"(?<![a-z])(base|basis|cors|vrs|ref)|\.rtb$", re.IGNORECASE)


@dataclass(frozen=True)
class Item:
    """One file, or one folder of photos. It holds plain data, so that it can be stored."""

    name: str  # its path
    what: str  # the code of the words that say what it is
    use: str = ""  # rover, base, orbits, or the key of the setting that takes it
    problem: Finding | None = None
    spans_ns: Sequence[Span] = ()  # unbroken stretches
    count: int = 0  # of epochs, photos or events
    has_orbits: bool = False
    stamp: Sequence[int] = ()  # the file's size and time, by which an unchanged one is known
    # Of a receiver's observations:
    interval_s: float = 0.0
    marker: str = ""
    receiver: str = ""
    lat_lon_deg: Sequence[float] = ()
    moves: bool = False  # it says so, or has camera events
    shortest_ranges_cm: Sequence[int] = field(default=(), repr=False)  # the same in a log and in its RINEX

    @property
    def duration_ns(self) -> int:
        return sum(end - start for start, end in self.spans_ns)


def sort_files(places: Sequence[str], earlier: Sequence[Item] = (), progress: Progress = silent) -> list[Item]:
    """All that these files and folders hold, with proposed uses. Unchanged `earlier` items are not read again."""
    photos = [path for place in places for path in _photos_in(place) if not _is_geoid(path)]
    paths = sorted(set(find_files(places, _DEPTH)) - set(photos))
    known = {(item.name, *item.stamp): item for item in earlier if not item.problem}
    items = []
    for done, path in enumerate(paths):
        progress("Reading", done / len(paths))
        stamp = (path.stat().st_size, path.stat().st_mtime_ns)
        items.append(known.get((str(path), *stamp)) or replace(_described(path, []), stamp=stamp))
    # A log that does not tell its week has a second chance, with the times of the others
    times_ns = [np.array(item.spans_ns).ravel() for item in items if item.spans_ns]
    for index, item in enumerate(items):
        if item.problem and item.what == Kind.RTCM.value and times_ns:
            items[index] = replace(_described(Path(item.name), times_ns), stamp=item.stamp)
    return _with_uses([*items, *_photo_folders(photos)])


def shared_ns(ones: Iterable[Item], others: Iterable[Item]) -> int:
    """How long both sets of files were recording."""
    other_spans = _united(others)
    return sum(max(min(a[1], b[1]) - max(a[0], b[0]), 0) for a in _united(ones) for b in other_spans)


def _united(items: Iterable[Item]) -> list[Span]:
    united: list[Span] = []
    for start, end in sorted((start, end) for item in items for start, end in item.spans_ns):
        if united and start <= united[-1][1]:
            united[-1] = united[-1][0], max(united[-1][1], end)
        else:
            united.append((start, end))
    return united


# What each file is


def _described(path: Path, times_ns: list[Ints]) -> Item:
    item = Item(str(path), Kind.BINARY.value)
    try:
        if is_mrk(path):
            return _events(replace(item, what="kind-events"))
        if _is_geoid(path):
            return replace(item, what="kind-geoid", use="geoid")
        kinds = [document.kind for document in documents_in(path, ())] or [Kind.EMPTY]
        kind = next((each for each in (Kind.OBSERVATION, *LOGS, Kind.NAVIGATION) if each in kinds), kinds[0])
        item = replace(item, what=kind.value, use=_USES.get(kind, ""), has_orbits=kind is Kind.SP3)
        if kind in (Kind.OBSERVATION, *LOGS):
            return _recording(item, times_ns)
        if kind is Kind.NAVIGATION:
            return _orbits(item)
        if kind in (Kind.TEXT, Kind.BINARY, Kind.NMEA) and path.stat().st_size < _LARGEST_GUESS_BYTES:
            with suppress(GnssHuberError):
                return _field_book(item) if kind is Kind.TEXT else _recording(replace(item, what="kind-log"), times_ns)
        return item if item.use or kind in _UNRELATED_KINDS else replace(item, problem=REMEDIES[kind])
    except GnssHuberError as error:
        return replace(item, problem=error.finding)


def _recording(item: Item, times_ns: list[Ints]) -> Item:
    try:
        search = find_receiver(item.name)
    except NoMeasurementsError:
        if (orbits := _orbits(item)).has_orbits:
            return orbits
        raise
    date_logs([search], lambda: times_ns)
    files = search.read()
    observations, xyz_m = files.observations, files.observations.header_xyz_m
    steps_ns = np.diff(observations.time_ns)
    interval_ns = int(np.median(steps_ns)) if len(steps_ns) else SECOND_NS
    return replace(
        item,
        spans_ns=_stretches(observations.time_ns, interval_ns),
        count=len(observations.time_ns),
        has_orbits=bool(files.navigation or files.logged_orbits()),
        interval_s=round(interval_ns / SECOND_NS, 3),
        marker=observations.setups[0].marker,
        receiver=observations.receiver,
        lat_lon_deg=[float(angle) for angle in geodetic(xyz_m)[:2]] if xyz_m else (),
        moves=bool(observations.event_time_ns) or any(setup.moving for setup in observations.setups),
        shortest_ranges_cm=_shortest_ranges_cm(observations),
    )


def _stretches(time_ns: Ints, interval_ns: int) -> list[Span]:
    """Each epoch lasts one interval, so that a receiver's hourly files touch."""
    steps_ns = np.diff(time_ns)
    gaps = np.flatnonzero(steps_ns > interval_ns + max(1.5 * interval_ns, _SHORTEST_GAP_S * SECOND_NS))
    gaps = np.sort(gaps[np.argsort(-steps_ns[gaps])[:_MOST_GAPS]])
    starts_ns, ends_ns = time_ns[np.append(0, gaps + 1)], time_ns[np.append(gaps, -1)] + interval_ns
    return list(zip(starts_ns.tolist(), ends_ns.tolist(), strict=True))


def _shortest_ranges_cm(observations: Observations) -> list[int]:
    """Of GPS if there is any, which every converter keeps."""
    signals = [series for (system, _), series in observations.signals.items() if system == "G"]
    ranges_m = [np.sort(series.code_m)[:_SAMPLE_SIZE] for series in signals or observations.signals.values()]
    shortest_m = np.sort(np.concatenate([[], *ranges_m]))[:_SAMPLE_SIZE]
    return [round(100 * range_m) for range_m in shortest_m[np.isfinite(shortest_m)]]


def _orbits(item: Item) -> Item:
    toe_ns = np.unique(read_navigation(item.name).column("toe_ns"))
    if not len(toe_ns):
        return item
    spans_ns = _stretches(toe_ns - ORBIT_REACH_NS, 2 * ORBIT_REACH_NS)
    return replace(item, use="orbits", spans_ns=spans_ns, has_orbits=True)


def _events(item: Item) -> Item:
    time_ns = read_mrk(item.name, read_document(item.name)).time_ns
    known_ns = time_ns[time_ns != NO_TIME]
    spans_ns = [(int(known_ns.min()), int(known_ns.max()) + SECOND_NS)] if len(known_ns) else []
    return replace(item, spans_ns=spans_ns, count=len(time_ns))


def _field_book(item: Item) -> Item:
    rows = book_table(item.name, read_text(item.name)).rows
    return replace(item, what="kind-field-book", use="points", count=len(rows))


def _is_geoid(path: Path) -> bool:
    if path.suffix.lower() not in (".gtx", ".tif", ".tiff"):
        return False
    try:
        Geoid.open(path.resolve())
    except GnssHuberError:
        return False
    return True


def _photos_in(place: str) -> list[Path]:
    try:
        return find_photos([place])[0]
    except GnssHuberError:
        return []


def _photo_folders(photos: list[Path]) -> Iterator[Item]:
    """A folder is read with its subfolders, so their photos count as its own."""
    folders = {photo.parent for photo in photos}
    outermost = grouped((next(each for each in reversed(photo.parents) if each in folders), photo) for photo in photos)
    for folder, own in sorted(outermost.items()):
        yield Item(str(folder), "kind-photos", "photos", count=len(set(own)))


# Which part each could play


def _with_uses(items: list[Item]) -> list[Item]:
    """A rover and a base are proposed, with the rover's camera events. A log beside its RINEX gives only orbits."""
    recordings = sorted((item for item in items if item.interval_s), key=lambda item: item.what != "kind-observation")
    uses = {item.name: "" for item in items if item.interval_s or item.what == "kind-events"}
    originals: list[Item] = []
    for item in recordings:
        if not any(_is_copy(item, other) for other in originals):
            originals.append(item)
        elif item.has_orbits:
            uses[item.name] = "orbits"
    events = [item for item in items if item.what == "kind-events"]
    rover, base = _rover_and_base(_receivers(originals))
    uses |= {item.name: "rover" for item in rover} | {item.name: "base" for item in base}
    uses |= {item.name: "events" for item in events if shared_ns([item], rover)}
    return [replace(item, use=uses.get(item.name, item.use)) for item in items]


def _is_copy(one: Item, other: Item) -> bool:
    same = set(one.shortest_ranges_cm) & set(other.shortest_ranges_cm)
    return 2 * len(same) >= _SAMPLE_SIZE and one.duration_ns <= 1.1 * other.duration_ns


def _receivers(recordings: list[Item]) -> list[list[Item]]:
    """Files are one receiver's if their headers, or else their names but for digits, agree, and none overlap."""

    def identity(item: Item) -> tuple[str, str, float]:
        return item.marker or re.sub(r"\d+", "", item.name), item.receiver, item.interval_s

    receivers = []
    for files in grouped((identity(item), item) for item in recordings).values():
        overlap = any(shared_ns([a], [b]) > 0.1 * min(a.duration_ns, b.duration_ns) for a, b in combinations(files, 2))
        receivers += [[file] for file in files] if overlap else [files]
    return receivers


def _rover_and_base(receivers: list[list[Item]]) -> tuple[list[Item], list[Item]]:
    """Two that recorded together, if any did. A single receiver is the rover, unless its name says otherwise."""
    ranked = sorted(receivers, key=_signs_of_a_rover, reverse=True)
    if len(ranked) < 2:
        only = ranked[0] if ranked else []
        return ([], only) if only and _named_role(only[0]) < 0 else (only, [])

    def fitness(pair: tuple[list[Item], list[Item]]) -> tuple[int, ...]:
        together_ns = shared_ns(*pair)
        return together_ns > 0, _named_role(pair[0][0]) - _named_role(pair[1][0]), together_ns

    return max(combinations(ranked, 2), key=fitness)


def _signs_of_a_rover(files: list[Item]) -> tuple[float, ...]:
    """The weightiest first: its name, camera events or motion, a faster rate, and a shorter span."""
    duration_ns = sum(item.duration_ns for item in files)
    return _named_role(files[0]), any(item.moves for item in files), -files[0].interval_s, -duration_ns


def _named_role(item: Item) -> int:
    """1 for a rover and −1 for a base, by the marker, the file's name or its folder's, whichever tells first."""
    for name in (item.marker, *reversed(Path(item.name).parts[-2:])):
        if role := bool(_ROVER_NAME.search(name)) - bool(_BASE_NAME.search(name)):
            return role
    return 0
