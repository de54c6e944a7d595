"""Which exposure belongs to which event, when the camera's clock tells whole seconds, is set anyhow, and drifts.

An alignment is an offset and a drift of that clock, under which exposures and events pair up. Pairs are made by time
and never by counting, so a photo or an event that is missing leaves the others as they are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints

NONE, UNSURE = -1, -2  # in place of an event's index
MIN_LEAD = 3  # pairs. Evenly spaced photos fit as well when all are moved on by one, but for the first and the last.
MIN_INTERVAL_S = 1.5  # at shorter intervals a photo may as well take the event next to its own

_MIN_PAIRED_SHARE = 0.9  # that must pair up: at an event every 2 s, three photos in four find one by chance
_ONBOARD_ERROR_M = 10.0  # what a drone's own position is good to
_SECOND_S = 1.05  # the span of the offsets of a clock that does nothing but drop the fraction
_INTERVAL_TOLERANCE_S = 0.75  # half of the clock's second, and the camera's delay in reading it
_NUMBER_TOLERANCE_S = 1.25  # a number needs only confirming, but the next event must fail
_DRIFT = 2e-4  # several times that of a poor quartz clock
_DRIFT_STEP_S, _MAX_DRIFT_STEPS = 0.25, 12  # a third of the tolerance; enough for a flight of eight hours
_PEAKS = 8  # offsets tried at each drift


@dataclass(frozen=True)
class Alignment:
    event: Ints  # (n,) of each exposure, or NONE, or UNSURE where it has a choice
    pairs: float  # that can be made, counting the unsure
    outliers: int  # pairs whose offset is not within the one second that holds the most

    def differs_from(self, other: "Alignment") -> bool:
        both = (self.event >= 0) & (other.event >= 0)
        return 2 * np.count_nonzero(self.event[both] != other.event[both]) >= both.sum()


def by_intervals(photo_s: Floats, event_s: Floats) -> list[Alignment]:
    """The likeliest alignments. Both series rise."""
    found = []
    for steady_s in _without_drift(photo_s, event_s):
        peaks = list(_peaks(np.subtract.outer(steady_s, event_s).ravel(), _INTERVAL_TOLERANCE_S))
        if len(photo_s) == len(event_s):  # among crowded events every offset has many pairs, and the peaks miss this
            peaks.append(next(_peaks(steady_s - event_s, _INTERVAL_TOLERANCE_S)))
        for offsets_s in peaks:
            moved_s = steady_s - (offsets_s[0] + offsets_s[-1]) / 2
            earliest, latest = _in_order(moved_s, event_s), _in_order(-moved_s[::-1], -event_s[::-1])[::-1]
            latest = np.where(latest == NONE, NONE, len(event_s) - 1 - latest)
            event = np.where(earliest == latest, earliest, UNSURE)
            found.append(Alignment(event, int(np.sum(earliest != NONE)), _outliers(steady_s, event_s, event)))
    return found


def by_numbers(photo_s: Floats, photo_number: Ints, event_s: Floats, event_number: Ints) -> list[Alignment]:
    """The likeliest alignments in which only equal numbers pair up. Numbers may repeat, as those of two flights do."""
    photo, event = np.nonzero(np.equal.outer(photo_number, event_number))
    found = []
    for steady_s in _without_drift(photo_s, event_s):
        pair_s = steady_s[photo] - event_s[event]
        for offsets_s in _peaks(pair_s.copy(), _NUMBER_TOLERANCE_S):
            fits = np.abs(pair_s - np.median(offsets_s)) <= _NUMBER_TOLERANCE_S
            paired = np.full(len(photo_s), NONE)
            paired[photo[fits]] = event[fits]
            found.append(Alignment(paired, int(np.sum(paired != NONE)), _outliers(steady_s, event_s, paired)))
    return found


def choose(alignments: list[Alignment], photo_m: Floats, event_m: Floats) -> tuple[Alignment, float]:
    """The best, and the pairs by which it leads any that pairs most photos otherwise.

    Among those that are nearly as good, one wins that alone agrees with the places (n, 3) that the camera recorded, or
    alone fits the clock exactly.
    """
    ranked = sorted(alignments, key=lambda each: (-each.pairs, each.outliers))
    ranked = [each for each in ranked if ranked[0].pairs - each.pairs < MIN_LEAD]
    distances_m = np.nan_to_num([median_distance_m(each.event, photo_m, event_m) for each in ranked], nan=np.inf)
    if distances_m.min() < _ONBOARD_ERROR_M:
        ranked = [
            each for each, distance_m in zip(ranked, distances_m, strict=True) if distance_m <= 3 * distances_m.min()
        ]
    if any(each.outliers == 0 and (each.event != UNSURE).all() for each in ranked):
        ranked = [each for each in ranked if each.outliers < MIN_LEAD]
    best = ranked[0]
    lead = min((best.pairs - each.pairs for each in ranked[1:] if each.differs_from(best)), default=MIN_LEAD)
    event = best.event.copy()
    for tied in (each for each in ranked[1:] if each.pairs == best.pairs):
        event[(tied.event >= 0) & (event >= 0) & (tied.event != event)] = UNSURE
    return replace(best, event=event), lead


def are_enough(pairs: float, possible: int) -> bool:
    """One may be lacking among a handful."""
    return pairs >= _MIN_PAIRED_SHARE * possible or pairs == possible - 1 >= MIN_LEAD


def median_distance_m(event: Ints, photo_m: Floats, event_m: Floats) -> float:
    """The median distance from the places that photos recorded to those of their events, or NaN."""
    distance_m = np.linalg.norm(photo_m[event >= 0] - event_m[event[event >= 0]], axis=1)
    known = np.isfinite(distance_m)
    return float(np.median(distance_m[known])) if known.any() else np.nan


def _without_drift(photo_s: Floats, event_s: Floats) -> Iterator[Floats]:
    """The photos' times under each drift that is worth trying, the least first."""
    reach_s = min(np.ptp(photo_s), np.ptp(event_s)) / 2
    steps = min(round(_DRIFT * reach_s / _DRIFT_STEP_S), _MAX_DRIFT_STEPS)
    for step in sorted(range(-steps, steps + 1), key=abs):
        yield photo_s + (photo_s - np.median(photo_s)) * _DRIFT * step / max(steps, 1)


def _peaks(offsets_s: Floats, tolerance_s: float) -> Iterator[Floats]:
    """The offsets within each of the most crowded windows. Sorts them in place."""
    offsets_s.sort()
    counts = np.searchsorted(offsets_s, offsets_s + 2 * tolerance_s) - np.arange(len(offsets_s))
    for _ in range(_PEAKS):
        if not counts.any():
            return
        first = int(counts.argmax())
        yield offsets_s[first : first + counts[first]]
        counts[slice(*np.searchsorted(offsets_s, offsets_s[first] + np.array([-tolerance_s, tolerance_s])))] = 0


def _outliers(photo_s: Floats, event_s: Floats, event: Ints) -> int:
    offsets_s = photo_s[event >= 0] - event_s[event[event >= 0]]
    return len(offsets_s) - len(next(_peaks(offsets_s, _SECOND_S / 2), ()))


def _in_order(photo_s: Floats, event_s: Floats) -> Ints:
    """Each photo takes the first event that is near enough and still free, which makes the most pairs possible."""
    firsts, ends = (np.searchsorted(event_s, photo_s + side * _INTERVAL_TOLERANCE_S).tolist() for side in (-1, 1))
    paired, free = [], 0
    for first, end in zip(firsts, ends, strict=True):
        free = max(free, first)
        paired.append(free if free < end else NONE)
        free += free < end
    return np.array(paired)
