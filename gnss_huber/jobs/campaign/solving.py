"""Solving the baselines in rounds, until each has been solved from a base that is well placed.

A base that is off by δ turns and stretches its vector by about δ over the satellites' distance. So the first round
carries coordinates from control to every station, trusting headers for the moment, and the next solves the rest and
repeats those whose base proved too far off. Waiting for each base in turn would leave a cluster idle.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats, grouped
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import enu_axes, geodetic
from gnss_huber.core.progress import Progress
from gnss_huber.core.times import SECOND_NS, from_datetime
from gnss_huber.jobs.campaign.execution.store import Record, Store, key_of, source_of
from gnss_huber.jobs.campaign.execution.tasks import SolveBaseline, is_determined
from gnss_huber.jobs.campaign.execution.workers import Outcome, Runner
from gnss_huber.jobs.campaign.graphs import Graph
from gnss_huber.jobs.campaign.planning.catalogue import Catalogue
from gnss_huber.jobs.campaign.planning.control import KnownPoint
from gnss_huber.jobs.campaign.planning.description import Campaign
from gnss_huber.jobs.campaign.planning.occupations import Occupation
from gnss_huber.jobs.campaign.planning.plan import Pair, choose, settings_of
from gnss_huber.jobs.campaign.wording import naming_the_base
from gnss_huber.model.differencing.epochs import SAME_EPOCH_S

_SATELLITE_DISTANCE_M = 2e7
_MAX_BASE_EFFECT_M = 0.0003  # in the vector
_MAX_BASE_ERROR_M = 2.0
_MOST_SOLVES = 3


@dataclass(frozen=True)
class Baseline:
    """A pair that was solved."""

    pair: Pair
    record: Record  # as SolveBaseline returns it, with the pair's own "vector" and the "base_station"
    reused: bool

    @property
    def base(self) -> Occupation:
        return self.pair.one if self.record["base_station"] == self.pair.one.station else self.pair.other

    @property
    def vector_m(self) -> Floats:
        """From the pair's one end to its other, whichever was the base."""
        return np.array(self.record["vector"]["vector_xyz_m"]) * (1 if self.base is self.pair.one else -1)


@dataclass(frozen=True)
class Attempt:
    pair: Pair
    base: Occupation
    base_m: Floats | None  # None leaves it to the header, or to the code solution

    @property
    def rover(self) -> Occupation:
        return self.pair.other if self.base is self.pair.one else self.pair.one


def solve_pairs(
    campaign: Campaign, catalogue: Catalogue, pairs: Sequence[Pair], store: Store, run: Runner, progress: Progress
) -> tuple[list[Baseline], dict[Pair, Finding]]:
    """The baselines in the order of `pairs`, and the cause of each failure."""
    solved: dict[Pair, Baseline] = {}
    failed: dict[Pair, Finding] = {}
    guessed: dict[Pair, Finding] = {}  # these failed from a base not yet placed, which may have been the cause
    keys: dict[Pair, str] = {}
    solves = Counter[Pair]()
    while True:
        known_failures = len(failed)
        wanted = choose(pairs, failed, solved) if campaign.listed is None else [p for p in pairs if p not in failed]
        for pair in (pair for pair in wanted if pair not in keys):
            try:
                keys[pair] = _key(pair, campaign, catalogue)
            except GnssHuberError as error:
                failed[pair] = error.finding
            else:
                if (record := store.get(keys[pair])) and _other_inputs_unchanged(record):
                    solved[pair] = Baseline(pair, record, reused=True)
        if len(failed) > known_failures:
            continue

        baselines = [solved[pair] for pair in pairs if pair in solved]
        placed_m = carry(campaign.known, baselines)
        attempts = _next_attempts([pair for pair in wanted if pair not in solved], guessed, placed_m, campaign)
        attempts += [
            Attempt(each.pair, each.base, placed_m[each.base.station])
            for each in baselines
            if solves[each.pair] < _MOST_SOLVES and _base_is_off(each, placed_m, campaign)
        ]
        if not attempts:
            return baselines, {pair: cause for pair, cause in (guessed | failed).items() if pair not in solved}

        attempts.sort(key=lambda each: each.pair.first_ns - each.pair.last_ns)  # no long one is left until last
        total = len({*wanted, *solved, *failed}) + sum(each.pair in solved for each in attempts)
        progress("Solving", len(solved) / total)
        outcomes = _outcomes(attempts, campaign, catalogue, run)
        for done, (attempt, outcome) in enumerate(outcomes, len(solved) + len(failed) + 1):
            pair, base = attempt.pair, attempt.base.station
            solves[pair] += 1
            if isinstance(outcome, Finding):
                causes = failed if base in placed_m else guessed
                causes[pair] = naming_the_base(outcome, base, base in campaign.control_m)
                solved.pop(pair, None)
            else:
                solved[pair] = Baseline(pair, outcome | {"base_station": base}, reused=False)
                store.put(keys[pair], solved[pair].record)
            progress("Solving", done / total)


def carry(known: Mapping[str, KnownPoint], baselines: Sequence[Baseline]) -> dict[str, Floats]:
    """The stations that vectors reach from control, each by the fewest.

    A part with no full control stands on one station for its position and on another for its height.
    """
    graph = Graph(each.pair.stations for each in baselines)

    def reached_m(starts_m: dict[str, Floats]) -> dict[str, Floats]:
        for far, near, edge, sign in graph.walk(list(starts_m)):
            starts_m[far] = starts_m[near] + sign * baselines[edge].vector_m
        return starts_m

    positions_m = {name: point.xyz_m for name, point in known.items() if point.held[0] and point.xyz_m is not None}
    placed_m = reached_m({name: xyz_m for name, xyz_m in positions_m.items() if known[name].held.all()})
    for name, xyz_m in positions_m.items():
        part_m = {} if name in placed_m else reached_m({name: xyz_m})
        if level := next((each for each in part_m if each in known and known[each].held[2]), None):
            rise_m = geodetic(known[level].near(part_m[level]))[2] - geodetic(part_m[level])[2]
            placed_m |= reached_m({name: xyz_m + rise_m * enu_axes(xyz_m)[2]})
    return placed_m


def _next_attempts(
    unsolved: list[Pair], guessed: Mapping[Pair, Finding], placed_m: Mapping[str, Floats], campaign: Campaign
) -> list[Attempt]:
    attempts = []
    for pair in unsolved:
        if ends := [end for end in pair.bases if end.station in placed_m]:
            base = min(ends, key=lambda end: end.station not in campaign.control_m)
            attempts.append(Attempt(pair, base, placed_m[base.station]))
    ready = {each.pair for each in attempts}
    others = [pair for pair in unsolved if pair not in guessed or pair in ready]
    for _, _, edge, sign in Graph(pair.stations for pair in others).walk(placed_m):
        pair, near = others[edge], others[edge].ends[sign < 0]
        base = near if near in pair.bases else pair.bases[0]
        if pair not in ready and (base.header_xyz_m or base is not near):
            attempts.append(Attempt(pair, base, None))
    # What no control reaches is still solved, for the sake of its vectors
    return attempts or [Attempt(pair, pair.bases[0], None) for pair in others]


def _base_is_off(baseline: Baseline, placed_m: Mapping[str, Floats], campaign: Campaign) -> bool:
    station = baseline.base.station
    if station not in placed_m:
        return False
    off_m = float(np.linalg.norm(placed_m[station] - baseline.record["base"]["xyz_m"]))
    if station in campaign.control_m:
        return off_m > 1e-5 or baseline.record["base"]["source"] != "given"
    effect_m = off_m * baseline.record["vector"]["length_m"] / _SATELLITE_DISTANCE_M
    return off_m > _MAX_BASE_ERROR_M or effect_m > _MAX_BASE_EFFECT_M


def _outcomes(
    attempts: list[Attempt], campaign: Campaign, catalogue: Catalogue, run: Runner
) -> Iterator[tuple[Attempt, Outcome]]:
    """The stops of one file share one solve."""
    sharing = grouped((task_for(attempt, campaign, catalogue), attempt) for attempt in attempts)
    tasks = list(sharing)
    for index, outcome in run(tasks):
        for attempt in sharing[tasks[index]]:
            yield attempt, outcome if isinstance(outcome, Finding) else _with_own_vector(outcome, attempt)


def _with_own_vector(record: Record, attempt: Attempt) -> Outcome:
    pair, rover = attempt.pair, attempt.rover

    def shared_ns(vector: Record) -> int:
        first_ns, last_ns = (int(from_datetime(vector[key])) for key in ("start_gpst", "end_gpst"))
        return min(last_ns, pair.last_ns) - max(first_ns, pair.first_ns)

    is_named_stop = rover.walk_ns and rover.marker
    named = [each for each in record["vectors"] if not is_named_stop or each["point"] == rover.marker]
    vector = max(named, key=shared_ns, default=None)
    if vector is None or shared_ns(vector) < -SAME_EPOCH_S * SECOND_NS:
        return Finding("stop-unsolved")
    if not is_determined(vector):
        return Finding("vector-undetermined")
    return {key: value for key, value in record.items() if key != "vectors"} | {"vector": vector}


def task_for(attempt: Attempt, campaign: Campaign, catalogue: Catalogue) -> SolveBaseline:
    pair, base, rover = attempt.pair, attempt.base, attempt.rover
    position: dict[str, Any] = {}
    if attempt.base_m is not None:  # a wrong position is answered in the terms that the job is given
        as_angles = base.station in campaign.control_m and not campaign.known[base.station].typed_as_xyz
        values = tuple(map(float, geodetic(attempt.base_m) if as_angles else attempt.base_m))
        position = {"base_llh" if as_angles else "base_xyz_m": values}
    settings = replace(
        settings_of(pair, campaign.settings),
        **position,
        base_height_m=base.given_height_m,
        rover_height_m=rover.given_height_m,
        base_antenna=base.given_antenna,
        rover_antenna=rover.given_antenna,
    )
    window = pair.solved_ns
    antex = catalogue.antex.get(settings.antex or "")
    return SolveBaseline(rover.files(*window), base.files(*window), catalogue.orbits_for(*window), antex, settings)


def _key(pair: Pair, campaign: Campaign, catalogue: Catalogue) -> str:
    """Of all that the vector depends on but the base's position, which `_base_is_off` judges."""
    task = task_for(Attempt(pair, min(pair.bases, key=lambda end: end.station), None), campaign, catalogue)
    contents = [sorted({file.sha256 for file in files}) for files in (task.base, task.rover, task.nav)]
    settings = task.settings.as_keys() | {"antex": task.antex and task.antex.sha256}
    return key_of("baseline", sorted(pair.stations), pair.first_ns, pair.last_ns, contents, settings)


def _other_inputs_unchanged(record: Record) -> bool:
    """Those that the job found for itself, such as fetched orbits. One that has gone since was not changed."""
    found = ((Path(path), sha256) for path, sha256 in record["other_inputs"])
    return all(not path.is_file() or source_of(path).sha256 == sha256 for path, sha256 in found)
