"""Which occupations overlap, and which of their baselines are worth solving."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from math import dist
from typing import Any

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import DAY_NS, SECOND_NS, time_text
from gnss_huber.jobs.campaign.graphs import DisjointSets
from gnss_huber.jobs.campaign.planning.description import OUTPUT_KEYS, Campaign
from gnss_huber.jobs.campaign.planning.occupations import SHORTEST_DAY_NS, Occupation
from gnss_huber.model.differencing.epochs import LONGEST_HOLD_S
from gnss_huber.settings import DEFAULTS, OPTIONS, Settings

CHANCE_OVERLAP_S = 600  # less than this, and than half of the shorter occupation, is a late packing-up
_SHORT_M = 2000.0  # below this, length hardly adds to a vector's error
_UNKNOWN_M = 1e6  # a station with no position is joined last, and so never carries others
_FAILURES_TO_GIVE_UP = 2

_STRICTER: dict[str, Any] = {
    "elevation_mask_deg": max,
    "interval_s": max,
    "fix": min,
    "systems": lambda one, other: "".join(letter for letter in one if letter in other),
    "exclude": lambda one, other: (*one, *other),
}


@dataclass(frozen=True, eq=False, slots=True)
class Pair:
    """Two occupations and the time that they share. The vector is reported from `one` to `other`."""

    one: Occupation
    other: Occupation
    first_ns: int
    last_ns: int

    @property
    def ends(self) -> tuple[Occupation, Occupation]:
        return self.one, self.other

    @property
    def stations(self) -> tuple[str, str]:
        return self.one.station, self.other.station

    @property
    def label(self) -> str:
        return f"{self.one.station} to {self.other.station} from {time_text(self.first_ns)}"

    @property
    def bases(self) -> tuple[Occupation, ...]:
        """The ends that may serve as the base. A stop is the rover, and of two stops the shorter."""
        if self.one.walk_ns or self.other.walk_ns:
            return (min(self.ends, key=lambda end: (bool(end.walk_ns), end.first_ns - end.last_ns, end.station)),)
        return self.ends

    @property
    def solved_ns(self) -> tuple[int, int]:
        """The span that is solved. For a stop that is all of its file that the base saw, as in `process`."""
        base = self.bases[0]
        walk_ns = (self.other if base is self.one else self.one).walk_ns
        if not walk_ns:
            return self.first_ns, self.last_ns
        first_ns, last_ns = max(walk_ns[0], base.first_ns), min(walk_ns[1], base.last_ns)
        if not base.walk_ns:
            first_ns, last_ns = max(walk_ns[0], first_ns - base.hold_ns), min(walk_ns[1], last_ns + base.hold_ns)
        return min(first_ns, self.first_ns), max(last_ns, self.last_ns)


def overlapping_pairs(campaign: Campaign, occupations: Sequence[Occupation]) -> list[Pair]:
    """Those that the file allows, the short and long-observed first. `occupations` are in order of time."""
    order = {name: (name not in campaign.control_m, place) for place, name in enumerate(campaign.stations)}
    control_m = {name: xyz_m.tolist() for name, xyz_m in campaign.control_m.items()}
    listed = set(campaign.listed or ())
    costs = {}
    for index, early in enumerate(occupations):
        for late in occupations[index + 1 :]:
            if late.first_ns > early.last_ns + LONGEST_HOLD_S * SECOND_NS:
                break
            one, other = (early, late) if order[early.station] < order[late.station] else (late, early)
            if (other.station, one.station) in listed:
                one, other = other, one
            elif one.station == other.station or (listed and (one.station, other.station) not in listed):
                continue
            if window := _shared_ns(one, other):
                here_m, there_m = (control_m.get(end.station, end.header_xyz_m) for end in (one, other))
                length_m = dist(here_m, there_m) if here_m and there_m else _UNKNOWN_M
                costs[Pair(one, other, *window)] = (length_m + _SHORT_M) / max(1, window[1] - window[0])
    return sorted(costs, key=costs.__getitem__)


def _shared_ns(one: Occupation, other: Occupation) -> tuple[int, int] | None:
    first_ns, last_ns = max(one.first_ns, other.first_ns), min(one.last_ns, other.last_ns)
    if bool(one.walk_ns) != bool(other.walk_ns):
        stop, base = (one, other) if one.walk_ns else (other, one)
        first_ns = max(stop.first_ns, base.first_ns - base.hold_ns)
        last_ns = min(stop.last_ns, base.last_ns + base.hold_ns)
    if one.is_cut != other.is_cut:  # a visit that crosses midnight is one baseline, to the day that holds its middle
        day, visit = (one, other) if one.is_cut else (other, one)
        since_ns, until_ns = day.stretches[0].first_ns, max(each.last_ns for each in day.stretches)
        first_ns, last_ns = max(visit.first_ns, since_ns), min(visit.last_ns, until_ns)
        middle_ns = min(max((first_ns + last_ns) // 2, since_ns + SHORTEST_DAY_NS), until_ns - SHORTEST_DAY_NS - 1)
        if middle_ns // DAY_NS != day.middle_ns // DAY_NS:
            return None
    shorter_ns = min(end.last_ns - end.first_ns for end in (one, other))
    needed_ns = min(CHANCE_OVERLAP_S * SECOND_NS, shorter_ns // 2)
    return (first_ns, last_ns) if last_ns - first_ns >= needed_ns else None


def choose(pairs: Sequence[Pair], failed: Collection[Pair], solved: Collection[Pair]) -> list[Pair]:
    """For each session its shortest spanning tree, and the best other baseline, which closes a loop as a check.

    Others take the place of those that failed, until an occupation has failed twice and never worked.
    """
    failures = Counter(end for pair in failed for end in pair.ends)
    sound = {end for pair in solved for end in pair.ends}
    abandoned = {end for end, count in failures.items() if count >= _FAILURES_TO_GIVE_UP and end not in sound}
    usable = [pair for pair in pairs if pair not in failed and abandoned.isdisjoint(pair.ends)]
    joined = DisjointSets[Occupation]()
    tree = {pair: joined.join(*pair.ends) for pair in usable}
    checks: dict[Occupation, Pair] = {}
    for pair in usable:
        if not tree[pair]:
            checks.setdefault(joined.root(pair.one), pair)
    return [*(pair for pair in usable if tree[pair]), *checks.values()]


def settings_of(pair: Pair, campaign: Settings) -> Settings:
    """What either end says replaces the campaign's setting. Where both ends speak, the stricter holds."""
    start_ns, end_ns = pair.solved_ns
    is_dated = campaign.date or any(end.settings.get("date") for end in pair.ends)
    span = {"start_ns": start_ns, "end_ns": end_ns, "date": time_text(start_ns)[:10] if is_dated else None}
    one, other = (end.settings | span for end in pair.ends)
    merged: dict[str, Any] = one | other
    for name in one.keys() & other.keys():
        if one[name] != other[name]:
            merged[name] = _STRICTER[name](one[name], other[name]) if name in _STRICTER else ""
            if merged[name] == "":
                key, values = OPTIONS[name].key, [one[name], other[name]]
                raise GnssHuberError(Finding("ends-disagree", setting=key, stations=pair.stations, values=values))
    return solving_settings(campaign, **merged)


def solving_settings(campaign: Settings, **changes: Any) -> Settings:
    """Without those that only shape what is handed on."""
    plain = {name: DEFAULTS[name] for name, option in OPTIONS.items() if option.key in OUTPUT_KEYS}
    return replace(campaign, **changes, **plain, report=False)
