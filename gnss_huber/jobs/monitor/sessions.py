"""Cutting the stations' data into sessions, and solving those that are new or changed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import dist, inf
from typing import Any

import numpy as np

from gnss_huber.core.antennas import is_unnamed, type_and_radome
from gnss_huber.core.arrays import grouped
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.progress import Progress
from gnss_huber.core.times import HOUR_NS, SECOND_NS
from gnss_huber.jobs.campaign.execution.store import Record, Store, key_of
from gnss_huber.jobs.campaign.execution.tasks import SolveBaseline, is_determined, session_of
from gnss_huber.jobs.campaign.execution.workers import Outcome, Runner, run_and_keep
from gnss_huber.jobs.campaign.network.links import vector_noise_m2
from gnss_huber.jobs.campaign.planning.catalogue import REACH_HOURS, Catalogue
from gnss_huber.jobs.campaign.planning.description import Campaign
from gnss_huber.jobs.campaign.planning.occupations import Occupation, Stretch
from gnss_huber.jobs.campaign.planning.plan import CHANCE_OVERLAP_S, Pair, solving_settings
from gnss_huber.jobs.campaign.solving import Attempt, task_for
from gnss_huber.jobs.monitor.description import Site


@dataclass(frozen=True, slots=True)
class Session:
    """One station's."""

    start_ns: int
    first_ns: int  # of the data that it shares with its base
    last_ns: int
    outcome: Outcome  # as SolveSession returns it


@dataclass(frozen=True)
class Station:
    base: str
    sessions: list[Session]  # in order of time
    without_base: list[int]  # the start of each session of which the base has too little


@dataclass(frozen=True)
class SolveSession(SolveBaseline):
    """It keeps little, since every run reads the records of all sessions."""

    def run(self) -> Record:
        record = super().run()
        vector = max(record["vectors"], key=lambda each: each["epochs"], default=None)
        if not vector or not is_determined(vector):
            raise GnssHuberError(Finding("vector-undetermined"))
        axes = enu_axes(np.add(record["base"]["xyz_m"], vector["vector_xyz_m"]))
        return {
            **{key: vector[key] for key in ("vector_xyz_m", "status", "epochs")},
            "sd_enu_m": np.sqrt(np.diag(axes @ vector_noise_m2(record | {"vector": vector}) @ axes.T)).tolist(),
            "equipment": [_equipment(record[end]) for end in ("rover", "base")],
            "findings": record["findings"],
        }


def _equipment(receiver: Record) -> list[Any]:
    """The antenna, and its offsets from the marker. One with no name is known by its receiver."""
    name = receiver["receiver"] if is_unnamed(receiver["antenna"]) else " ".join(type_and_radome(receiver["antenna"]))
    return [name, *receiver["antenna_offset_enu_m"]]


def solve_sessions(
    site: Site, catalogue: Catalogue, setups: Sequence[Occupation], store: Store, run: Runner, progress: Progress
) -> tuple[dict[str, Station], int]:
    """By name, and how many sessions were solved in this run."""
    campaign, own = site.campaign, grouped((each.station, each) for each in setups)
    cuts = {name: _cut(own.get(name, []), site.session_ns) for name in campaign.stations}
    bases = {name: _base_of(name, own.get(name, []), campaign) for name in site.criteria}
    least_ns = min(CHANCE_OVERLAP_S * SECOND_NS, site.session_ns // 2)
    pairs = {name: _pairs(cuts[base], cuts[name], least_ns) for name, base in bases.items()}
    wanted = [pair for own in pairs.values() for pair in own.values()]
    outcomes, solved_now = _outcomes(wanted, campaign, catalogue, store, run, progress)

    stations = {}
    for name, paired in pairs.items():
        sessions = [Session(at, pair.first_ns, pair.last_ns, outcomes[pair]) for at, pair in paired.items()]
        alone = [at for at, end in cuts[name].items() if at not in paired and end.last_ns - end.first_ns >= least_ns]
        stations[name] = Station(bases[name], sessions, alone)
    return stations, solved_now


def _outcomes(
    pairs: Sequence[Pair], campaign: Campaign, catalogue: Catalogue, store: Store, run: Runner, progress: Progress
) -> tuple[dict[Pair, Outcome], int]:
    common = _common_key(campaign, catalogue)
    outcomes: dict[Pair, Outcome] = {}
    new: dict[Pair, tuple[SolveSession, str]] = {}
    for pair in pairs:
        base_m = campaign.control_m[pair.one.station]
        key = key_of(common, base_m.tolist(), *map(_content, pair.ends), _orbits(pair, catalogue))
        try:
            if record := store.get(key):
                outcomes[pair] = record
            else:
                new[pair] = SolveSession(**vars(task_for(Attempt(pair, pair.one, base_m), campaign, catalogue))), key
        except GnssHuberError as error:
            outcomes[pair] = error.finding
    keeps_failures = not campaign.settings.fetch_nav  # a download may work next time, though no file has changed
    found = run_and_keep(dict(new.values()), store, run, progress, "Solving", keeps_failures)
    outcomes |= {pair: found[task] for pair, (task, _) in new.items()}
    return outcomes, sum(not isinstance(outcomes[pair], Finding) for pair in new)


def _cut(setups: Sequence[Occupation], session_ns: int) -> dict[int, Occupation]:
    """By the session's start, in order. Where the antenna was changed within one, the longer part serves."""
    parts: dict[int, dict[Any, tuple[Occupation, list[Stretch]]]] = {}
    for setup in setups:
        stand = setup.antenna, setup.antenna_height_m, repr(setup.settings)
        for stretch in setup.stretches:
            of_session = parts.setdefault(session_of(stretch.first_ns, session_ns) * session_ns, {})
            of_session.setdefault(stand, (setup, []))[1].append(stretch)
    cut = {}
    for start_ns in sorted(parts):
        setup, own = max(parts[start_ns].values(), key=lambda part: part[1][-1].last_ns - part[1][0].first_ns)
        last_ns = max(each.last_ns for each in own)
        cut[start_ns] = replace(setup, first_ns=own[0].first_ns, last_ns=last_ns, stretches=tuple(own), walk_ns=None)
    return cut


def _base_of(name: str, setups: Sequence[Occupation], campaign: Campaign) -> str:
    """The control station that is listed with it, or else the nearest. Control is watched from the first."""
    control = [each for each in campaign.control_m if each != name]
    listed = [each for each in control if {each, name} in map(set, campaign.listed or ())]
    place_m = next((each.header_xyz_m for each in setups if each.header_xyz_m), None)
    if listed or name in campaign.control_m:
        return (listed or control)[0]
    return min(control, key=lambda each: dist(campaign.control_m[each], place_m) if place_m else inf)


def _pairs(base: Mapping[int, Occupation], rover: Mapping[int, Occupation], least_ns: int) -> dict[int, Pair]:
    both = {start_ns: (base[start_ns], end) for start_ns, end in rover.items() if start_ns in base}
    pairs = {
        start_ns: Pair(one, other, max(one.first_ns, other.first_ns), min(one.last_ns, other.last_ns))
        for start_ns, (one, other) in both.items()
    }
    return {start_ns: pair for start_ns, pair in pairs.items() if pair.last_ns - pair.first_ns >= least_ns}


def _common_key(campaign: Campaign, catalogue: Catalogue) -> str:
    settings = solving_settings(campaign.settings).as_keys() | {"antex": None, "start": None, "end": None}
    return key_of("session", settings, sorted(file.sha256 for file in catalogue.antex.values()))


def _content(end: Occupation) -> list[Any]:
    """By its measurements and not its files, so that a file which grows leaves its earlier sessions alone."""
    digests = sorted({each.digest for each in end.stretches})
    settings = {name: value for name, value in end.settings.items() if name not in ("start_ns", "end_ns")}
    return [end.first_ns, end.last_ns, digests, end.given_antenna, end.given_height_m, settings]


def _orbits(pair: Pair, catalogue: Catalogue) -> list[str]:
    """Records of later hours are left out, or each that arrives would have the last hours solved again."""
    hours = range(pair.first_ns // HOUR_NS - REACH_HOURS, pair.last_ns // HOUR_NS + 1)
    return sorted({digest for hour in hours for digest in catalogue.orbits_by_hour.get(hour, {}).values()})
