"""Which broadcast record serves a satellite at a time."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.core.times import SECOND_NS
from gnss_huber.physics.orbits.states import States

NO_RECORD, TOO_OLD, UNHEALTHY = -1, -2, -3
REASONS = {
    NO_RECORD: "no navigation record for the satellite",
    TOO_OLD: "no navigation record near that time",
    UNHEALTHY: "satellite marked unhealthy",
}

# Well beyond the spans that the records are fitted to, because a baseline feels an orbit error only in the ratio of
# its length to 20 000 km. docs/physics.md has the errors at these ages.
MAX_AGE_S = {"G": 4 * 3600, "R": 2 * 3600, "E": 4 * 3600, "C": 4 * 3600, "J": 4 * 3600}
_STRAY_M = 2000.0  # far more than age explains
_MICROSECONDS = 2**53  # 285 years
_Model = Callable[[NDArray[np.void], Ints, Ints], Iterator[tuple[slice, States]]]


def usable(records: NDArray[np.void], plausible: Mask, model: _Model) -> NDArray[np.void]:
    """One record for each satellite and time, without those that contradict both of their neighbours.

    Merged files now and then hold a record under the wrong satellite or date. A record that reports bad health is
    always kept, since that report is all it is used for.
    """
    records = _one_per_time(records[plausible | ~records["healthy"]], model)
    satellite, toe_ns, healthy = records["satellite"], records["toe_ns"], records["healthy"]
    limit_ns = _max_age_ns(satellite[1:])
    left = np.flatnonzero((np.diff(satellite) == 0) & (np.diff(toe_ns) <= limit_ns) & healthy[1:] & healthy[:-1])
    between_ns = toe_ns[left] + np.diff(toe_ns)[left] // 2
    clash = left[_apart_m(records, left, left + 1, between_ns, model) > _STRAY_M]
    return np.delete(records, np.intersect1d(clash, clash + 1))


def _one_per_time(records: NDArray[np.void], model: _Model) -> NDArray[np.void]:
    """Sorted by satellite and time.

    Among rivals bad health wins, then one that agrees with the record before or after. Content decides the rest, never
    their order.
    """
    if not len(records):
        return records
    content = np.ascontiguousarray(records).view(f"S{records.itemsize}")
    records = records[np.lexsort((content, records["healthy"], records["toe_ns"], records["satellite"]))]
    satellite, toe_ns, healthy = records["satellite"], records["toe_ns"], records["healthy"]
    first = np.r_[True, (np.diff(satellite) != 0) | (np.diff(toe_ns) != 0)]
    group, head = np.cumsum(first) - 1, np.flatnonzero(first)
    rivals = np.flatnonzero((np.bincount(group) > 1)[group] & healthy[head[group]])
    vouched = np.zeros(len(records), dtype=bool)
    for side in (-1, 1):
        other = head[(group[rivals] + side).clip(0, len(head) - 1)]
        near = (satellite[other] == satellite[rivals]) & healthy[other] & (group[other] != group[rivals])
        near &= np.abs(toe_ns[other] - toe_ns[rivals]) <= _max_age_ns(satellite[rivals])
        own, other = rivals[near], other[near]
        vouched[own] |= _apart_m(records, own, other, (toe_ns[own] + toe_ns[other]) // 2, model) < _STRAY_M
    return records[np.lexsort((~vouched, group))[head]]


def _apart_m(records: NDArray[np.void], one: Ints, other: Ints, time_ns: Ints, model: _Model) -> Floats:
    parts = model(records, np.r_[one, other], np.tile(time_ns, 2))
    ours, theirs = np.split(np.concatenate([np.empty((0, 3)), *(part.position_m for _, part in parts)]), 2)
    return np.linalg.norm(ours - theirs, axis=1)


def _max_age_ns(satellite: Ints) -> Ints:
    return SECOND_NS * np.array([MAX_AGE_S[system] for system in SYSTEMS])[satellite // 100]


def by_satellite(satellite: Ints, listed: Ints) -> Iterator[tuple[Ints, slice]]:
    """For each satellite in both arrays: its rows in the first, and its run in the second, which is sorted."""
    order = np.argsort(satellite.astype(np.int16), kind="stable")
    numbers, starts, counts = np.unique(listed, return_index=True, return_counts=True)
    firsts, ends = np.searchsorted(satellite[order], [numbers, numbers + 1])
    for start, count, first, end in zip(starts, counts, firsts, ends, strict=True):
        if end > first:
            yield order[first:end], slice(start, start + count)


def nearest_record(records: NDArray[np.void], satellite: Ints, time_ns: Ints) -> Ints:
    """Indices into records from `usable`, or the reason why there is none."""
    if not len(records):
        return np.full(len(satellite), NO_RECORD, dtype=np.int32)
    listed, toe_ns = records["satellite"], records["toe_ns"]
    last_of_satellite = np.append(np.diff(listed) != 0, True)
    serves_until_ns = np.where(last_of_satellite, np.iinfo(np.int64).max, toe_ns + np.diff(toe_ns, append=0) // 2)
    nearest = np.searchsorted(_in_order(listed, serves_until_ns), _in_order(satellite, time_ns)).clip(
        max=len(listed) - 1
    )
    found = np.where(records["healthy"][nearest], nearest, UNHEALTHY)
    found = np.where(np.abs(time_ns - toe_ns[nearest]) <= _max_age_ns(satellite), found, TOO_OLD)
    return np.where(listed[nearest] == satellite, found, NO_RECORD).astype(np.int32)


def _in_order(satellite: Ints, time_ns: Ints) -> Ints:
    """One number that sorts by satellite and then by microsecond."""
    return satellite.astype(np.int64) * _MICROSECONDS + (time_ns // 1000).clip(0, _MICROSECONDS - 1)
