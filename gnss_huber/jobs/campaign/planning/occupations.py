"""From the stretches of data in the files to occupations: one station, one setup of the antenna, at most a day."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import DAY_NS, HOUR_NS, SECOND_NS, time_text
from gnss_huber.jobs.campaign.execution.store import Record, Source
from gnss_huber.jobs.campaign.planning.catalogue import Catalogue, Failure
from gnss_huber.jobs.campaign.planning.description import Campaign, Entry
from gnss_huber.model.differencing.epochs import LONGEST_HOLD_S, LONGEST_INTERPOLATION_S, SAME_EPOCH_S

SHORTEST_DAY_NS = HOUR_NS  # less, at either end of a long setup, stays with the day next to it
_UNBROKEN_NS = round(LONGEST_INTERPOLATION_S * SECOND_NS)  # nobody sets a tripod up again in less
_BEFORE_MIDNIGHT_NS = round(1.5 * SAME_EPOCH_S * SECOND_NS)  # so that the epoch at midnight falls in one day alone


@dataclass(frozen=True)
class Stretch:
    file: Source
    first_ns: int
    last_ns: int
    digest: str = ""  # of its measurements, where it is a monitor's session or part of one


@dataclass(frozen=True, eq=False)
class Occupation:
    station: str
    first_ns: int
    last_ns: int
    stretches: tuple[Stretch, ...]  # of the whole setup, which is longer if this is one day of it
    antenna: str
    antenna_height_m: float
    given_height_m: float | None  # None where the height is the header's
    header_xyz_m: tuple[float, float, float] | None
    settings: dict[str, Any]
    is_cut: bool = False  # at midnight, from a longer setup
    walk_ns: tuple[int, int] | None = None  # of a stop: the span of its stop-and-go file, through which phase runs on
    given_antenna: str | None = None
    marker: str = ""
    height_known: bool = True  # or else the header has none
    hold_ns: int = 0  # for how long before its first epoch and after its last it can serve as a base

    @property
    def middle_ns(self) -> int:
        return (self.first_ns + self.last_ns) // 2

    @property
    def label(self) -> str:
        return f"{self.station} from {time_text(self.first_ns)}"

    def files(self, first_ns: int, last_ns: int) -> tuple[Source, ...]:
        within = (each for each in self.stretches if each.first_ns <= last_ns and each.last_ns >= first_ns)
        return tuple({each.file.sha256: each.file for each in within}.values())


def find_occupations(campaign: Campaign, catalogue: Catalogue) -> tuple[list[Occupation], list[Failure]]:
    """In order of time."""
    setups, failures = find_setups(campaign, catalogue)
    days = (day for setup in setups for day in _by_day(setup))
    return sorted(days, key=lambda each: (each.first_ns, each.station)), failures


def find_setups(campaign: Campaign, catalogue: Catalogue) -> tuple[list[Occupation], list[Failure]]:
    """Occupations of any length, in order of time."""
    found, failures = [], []
    for entry, files in zip(campaign.entries, catalogue.observations, strict=True):
        try:
            found += _of_entry(campaign, entry, files) if files else []
        except GnssHuberError as error:
            failures.append(Failure(f"Station {entry.station}", error.finding))
    occupations: list[Occupation] = []
    latest: dict[str, Occupation] = {}
    for each in sorted(found, key=lambda each: (each.first_ns, each.station)):
        earlier = latest.get(each.station)
        if earlier and min(earlier.last_ns, each.last_ns) - each.first_ns >= _twice_ns(each):
            file, other = each.stretches[0].file.path, earlier.stretches[0].file.path
            cause = Finding("occupations-overlap", file, [each.first_ns], other=other)
            failures.append(Failure(f"Station {each.station}", cause))
        else:
            latest[each.station] = each
            occupations.append(each)
    return occupations, failures


def _twice_ns(occupation: Occupation) -> int:
    """The overlap with another occupation of its station from which the two cannot both be real."""
    return min(_UNBROKEN_NS + 1, occupation.last_ns - occupation.first_ns)


def _of_entry(campaign: Campaign, entry: Entry, files: list[tuple[Source, Record]]) -> list[Occupation]:
    """Files that follow each other without a break or a change of setup, such as hourly ones, are joined."""
    settings = replace(campaign.settings, **entry.settings)
    parts = []
    for file, scan in ((file, scan) for file, scan in files if scan["stretches"]):
        dated = settings.dated(scan["stretches"][0]["first_ns"], scan["stretches"][-1]["last_ns"])
        start_ns, end_ns = dated.start_ns or 0, dated.end_ns or 2**63
        within = [each for each in scan["stretches"] if _is_within(each, start_ns, end_ns)]
        for each in _on_station(entry.station, file, within):
            first_ns, last_ns = max(each["first_ns"], start_ns), min(each["last_ns"], end_ns)
            stretch = Stretch(file, first_ns, last_ns, each.get("digest", ""))
            walk_ns = scan["walk_ns"] and (max(scan["walk_ns"][0], start_ns), min(scan["walk_ns"][1], end_ns))
            parts.append((stretch, each, scan, walk_ns))

    occupations: list[Occupation] = []
    joined: list[list[Stretch]] = []
    previous, until_ns = None, 0
    for stretch, setup, scan, walk_ns in sorted(parts, key=lambda part: part[0].first_ns):
        east_m, north_m, height_m = setup["offset_enu_m"]
        height_m = height_m if entry.antenna_height_m is None else entry.antenna_height_m
        stand = setup["marker"], setup["antenna"], east_m, north_m, height_m
        if stand == previous and not walk_ns and stretch.first_ns - until_ns <= _UNBROKEN_NS:
            joined[-1].append(stretch)
            until_ns = max(until_ns, stretch.last_ns)
            continue
        previous, until_ns = None if walk_ns else stand, stretch.last_ns
        joined.append([stretch])
        occupations.append(
            Occupation(
                station=entry.station,
                first_ns=stretch.first_ns,
                last_ns=stretch.last_ns,
                stretches=(stretch,),
                antenna=entry.antenna or setup["antenna"],
                given_antenna=entry.antenna,
                antenna_height_m=height_m,
                given_height_m=entry.antenna_height_m,
                header_xyz_m=tuple(scan["header_xyz_m"]) if scan["header_xyz_m"] else None,
                settings=entry.settings,
                marker=setup["marker"],
                height_known=setup["height_known"],
                walk_ns=walk_ns,
                hold_ns=round(max(0, min(LONGEST_HOLD_S, scan["interval_s"] - SAME_EPOCH_S)) * SECOND_NS),
            )
        )
    return [
        replace(occupation, last_ns=max(each.last_ns for each in own), stretches=tuple(own))
        for occupation, own in zip(occupations, joined, strict=True)
    ]


def _is_within(stretch: Record, start_ns: int, end_ns: int) -> bool:
    """Merely touching the span counts only for a stop of one epoch."""
    first_ns, last_ns = stretch["first_ns"], stretch["last_ns"]
    return (first_ns < end_ns and last_ns > start_ns) or start_ns <= first_ns == last_ns <= end_ns


def _on_station(station: str, file: Source, stretches: list[Record]) -> list[Record]:
    """A stop-and-go file visits several markers, of which the station's own is wanted."""
    markers = list(dict.fromkeys(each["marker"] for each in stretches))
    if len(markers) < 2:
        return stretches
    if own := [each for each in stretches if each["marker"].casefold() == station.casefold()]:
        return own
    names = [name or "(unnamed)" for name in markers]
    raise GnssHuberError(Finding("marker-not-visited", file.path, markers=names, station=station))


def _by_day(whole: Occupation) -> list[Occupation]:
    """Cut at GPS midnight if it lasts for more than a day. A shorter survey that crosses midnight stays whole."""
    if whole.last_ns - whole.first_ns <= DAY_NS + SHORTEST_DAY_NS:
        return [whole]
    first_midnight_ns = (whole.first_ns + SHORTEST_DAY_NS) // DAY_NS * DAY_NS + DAY_NS
    midnights = range(first_midnight_ns, whole.last_ns - SHORTEST_DAY_NS, DAY_NS)
    days = []
    for start_ns, end_ns in pairwise([whole.first_ns, *midnights, whole.last_ns + _BEFORE_MIDNIGHT_NS]):
        end_ns -= _BEFORE_MIDNIGHT_NS
        # Ending with its data, a day's file gives the same occupation before and after the next day's arrives
        own = [each for each in whole.stretches if each.first_ns < end_ns and each.last_ns > start_ns]
        first_ns, last_ns = min(each.first_ns for each in own), max(each.last_ns for each in own)
        days.append(replace(whole, first_ns=max(first_ns, start_ns), last_ns=min(last_ns, end_ns), is_cut=True))
    return days
