"""Counts of the code and phase values that were read, and of those left out for each reason."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gnss_huber._runtime.cores import in_parts
from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS
from gnss_huber.model.by_label import PART, previous
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.differencing.signal_groups import SignalGroup

NOT_PAIRED = "the base has this band on fewer than two of the rover's satellites"
OTHER_CODE = "another tracking code on this band was used, or the base has none"
NO_PARTNER = "no usable rover measurement to pair with"

Exclusion = tuple[str, Ints | slice, Ints | slice]  # a reason, and the epochs and satellites that it indexes


@dataclass(frozen=True)
class ExclusionCounts:
    read: int
    dropped: Counter[tuple[str, str]]  # by system, empty for any other, and reason

    def less(self, dropped: Counter[tuple[str, str]]) -> "ExclusionCounts":
        return ExclusionCounts(self.read, self.dropped + dropped)

    def reasons(self, systems: str | None = None) -> dict[str, int]:
        """Commonest first."""
        total = Counter[str]()
        for (system, reason), count in self.dropped.items():
            if systems is None or (system and system in systems):
                total[reason] += count
        return dict((+total).most_common())


def count_exclusions(
    observations: Observations, exclusions: list[Exclusion]
) -> tuple[ExclusionCounts, Counter[tuple[str, str]]]:
    """The counts after the exclusions, of which the first that applies counts; and what is left by system and band."""
    verdict = np.zeros((len(observations.time_ns), SATELLITE_LIMIT), dtype=np.uint8)
    for number, (_, epochs, satellites) in reversed(list(enumerate(exclusions, 1))):
        verdict[epochs, satellites] = number
    dropped = Counter({("", reason): count for reason, count in observations.skipped.items()})
    left = Counter[tuple[str, str]]()
    for (system, code), series in observations.signals.items():
        values = np.isfinite(series.code_m).view(np.uint8) + np.isfinite(series.phase_cycles)
        numbers = verdict.take(series.epoch * np.int64(SATELLITE_LIMIT) + series.prn + 100 * SYSTEMS.index(system))
        out = np.flatnonzero(numbers)
        counts = np.bincount(numbers[out], values[out], len(exclusions) + 1).astype(int).tolist()
        counts[0] = int(values.sum(dtype=np.uint32)) - sum(counts)
        left[system, code[0]] += counts[0]
        for (reason, _, _), count in zip(exclusions, counts[1:], strict=True):
            dropped[system, reason] += count
    return ExclusionCounts(dropped.total() + left.total(), +dropped), left


def count_rows(measurements: Measurements, which: Mask | slice, reason: str) -> Counter[tuple[str, str]]:
    dropped = Counter[tuple[str, str]]()
    of_row = measurements.rows.group[which]
    for index, group in enumerate(measurements.groups):
        dropped[group.system, reason] += int(np.count_nonzero(of_row == index))
    return +dropped


def unchosen(
    left: Counter[tuple[str, str]], groups: tuple[SignalGroup, ...], chosen: Counter[tuple[str, str]]
) -> Counter[tuple[str, str]]:
    """The rover's values that are in no group. `left` is by system and band, and `chosen` by system and anything."""
    paired_bands, dropped = {(group.system, group.band) for group in groups}, Counter[tuple[str, str]]()
    for (system, band), count in left.items():
        dropped[system, OTHER_CODE if (system, band) in paired_bands else NOT_PAIRED] += count
    for (system, _), count in chosen.items():
        dropped[system, OTHER_CODE] -= count
    return +dropped


def base_values_used(measurements: Measurements) -> int:
    """A base value counts once, however many rover epochs it serves."""
    epochs, count = measurements.epochs, len(measurements.rows.group)
    if (epochs.before == epochs.after).all() and np.diff(epochs.before).all():
        return count
    then, after = previous(measurements.series(slice(None))), np.append(epochs.after, -1)

    def first_used(rows: slice) -> int:
        epoch, last = measurements.epoch[rows], after.take(np.where(then[rows] < 0, -1, measurements.epoch[then[rows]]))
        before = epochs.before.take(epoch)
        return int(np.count_nonzero(before > last) + np.count_nonzero(after.take(epoch) > np.maximum(before, last)))

    return sum(in_parts(first_used, count, PART))
