"""Arcs of unbroken phase, each with one ambiguity, and which differences of them are estimable."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask, take_or
from gnss_huber.model.by_label import changes, fill_from_neighbours, in_runs, medians, running_counts
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.receiver.station import View
from gnss_huber.model.slips import UNBROKEN, Breaks

CLOCK_JUMP_M = 100.0  # code and phase part by this much in one step only when one of them takes a clock jump

ALONE = "no second satellite with this signal at this epoch"
ONE_EPOCH = "a phase arc of one epoch, which its own ambiguity absorbs"


@dataclass(frozen=True)
class Arcs:
    """Sorted by group, then satellite, then time."""

    of_row: Ints  # (N,) int32, −1 for code
    group: Ints  # (A,)
    satellite: Ints  # (A,)
    first: Ints  # (A,) epoch
    last: Ints  # (A,) epoch
    length: Ints  # (A,) rows
    reason: Ints  # (A,) index into slips.REASONS
    half_cycle: Mask  # (A,)
    wavelength_m: Floats  # (A,)
    whole_cycles: Floats  # (A,) taken off the phase beforehand, so that the ambiguity left is a few cycles
    reference: Ints  # (A,) an overlapping arc of the group; −1 for the datum of each connected set
    clock_step_m: Floats  # (K,) as in Breaks

    @property
    def count(self) -> int:
        return len(self.group)

    def continued(self, epoch: Ints) -> Mask:
        """(N,) the phase rows, at these epochs, that are not the first of their arc."""
        return (self.of_row >= 0) & (take_or(self.first, self.of_row, 0) < epoch)


def label_arcs(breaks: Breaks, count: int) -> tuple[Ints, Ints, Floats]:
    """A label for each of `count` rows, −1 for code; each label's reason; and the steps of the clock."""
    begins, label = breaks.reason != UNBROKEN, np.full(count, -1, dtype=np.int32)
    series = breaks.series[begins]
    sizes = np.bincount(series)
    label[breaks.rows] = (
        running_counts(breaks.series, begins) + (np.cumsum(sizes) - sizes - 1).astype(np.int32)[breaks.series]
    )
    return label, breaks.reason[begins][np.argsort(series, kind="stable")], breaks.clock_step_m


def idle_rows(measurements: Measurements, label: Ints, kept: Mask) -> dict[str, Mask]:
    """Among the kept rows, by reason, those that a clock or an ambiguity of their own would absorb whole."""
    first = np.flatnonzero(changes(measurements.epoch) | changes(measurements.rows.group))  # of each clock's rows
    kept, several = kept.copy(), measurements.epochs.count > 1
    idle = {ALONE: np.zeros(len(kept), dtype=bool), ONE_EPOCH: np.zeros(len(kept), dtype=bool)}
    sizes, count = np.diff(first, append=len(kept)), int(label.max(initial=0)) + 1
    length = _lengths(label, count) - _lengths(label[~kept], count)
    while len(kept):
        # A clock has fewer rows than a byte can count.
        alone = kept & (np.add.reduceat(kept.view(np.uint8), first, dtype=np.uint8) == 1).repeat(sizes)
        brief = kept & ~alone & take_or((length == 1) & several, label, False)
        if not (gone := alone | brief).any():
            break
        idle[ALONE] |= alone
        idle[ONE_EPOCH] |= brief
        kept &= ~gone
        length -= _lengths(label[gone], count)
    return idle


def _lengths(label: Ints, count: int) -> Ints:
    """(count,) how many of the rows have each label. Unlike `np.bincount`, this makes no copy of them."""
    length = np.zeros(count + 1, dtype=np.int64)
    np.add.at(length, label, 1)
    return length[:-1]


def describe_arcs(measurements: Measurements, label: Ints, reason: Ints, view: View, step_m: Floats) -> Arcs:
    """The arcs that still have rows. `step_m` is Breaks.clock_step_m."""
    length = _lengths(label, len(reason))
    present = length > 0
    of_row = np.cumsum(np.r_[False, present], dtype=np.int32)[label + 1] - 1
    head, tail = np.full(present.sum() + 1, len(label), dtype=np.int32), np.zeros(present.sum() + 1, dtype=np.int32)
    rows = np.arange(len(label), dtype=np.int32)
    np.minimum.at(head, of_row, rows)
    np.maximum.at(tail, of_row, rows)
    head, tail = head[:-1], tail[:-1]  # the last entries are those of the code
    group, first, last = measurements.rows.group[head], measurements.epoch[head], measurements.epoch[tail]
    wavelength_m = measurements.wavelengths_m(head)
    offset_m = measurements.misfit_m(view, head) - _phase_clock_m(measurements, view, step_m)[first]
    return Arcs(
        of_row=of_row,
        group=group,
        satellite=measurements.satellite[head],
        first=first,
        last=last,
        length=length[present],
        reason=reason[present],
        half_cycle=measurements.rows.half_cycle[head],
        wavelength_m=wavelength_m,
        whole_cycles=np.round(offset_m / wavelength_m),
        reference=reference_arcs(group, first, last),
        clock_step_m=step_m,
    )


def _phase_clock_m(measurements: Measurements, view: View, step_m: Floats) -> Floats:
    """(K,) the receivers' clock difference as the phases see it, good to a metre or so.

    That is close enough for GLONASS too, whose double differences keep a share of 0.5 % of this error.
    """
    clock_m = np.full(measurements.epochs.count, np.nan)

    def measure(span: slice, rows: slice) -> None:
        code = ~measurements.is_phase[rows]
        epoch = measurements.epoch[rows][code] - span.start
        clock_m[span] = medians(epoch, measurements.misfit_m(view, rows)[code], span.stop - span.start)

    in_runs(measure, measurements.epoch)
    clock_m = fill_from_neighbours(clock_m)
    parting_m = np.nan_to_num(step_m - np.diff(clock_m, prepend=clock_m[0]))
    return clock_m + np.cumsum(np.where(np.abs(parting_m) > CLOCK_JUMP_M, parting_m, 0.0))


def reference_arcs(group: Ints, first: Ints, last: Ints) -> Ints:
    """Each group keeps a reference arc until it ends, and then hands over to the arc in view that lasts longest.

    An arc refers to the reference at its middle, and a reference to the one before it.
    """
    reference = np.full(len(group), -1, dtype=np.int64)
    for index in np.unique(group):
        arcs = np.flatnonzero(group == index)
        arcs = arcs[np.lexsort((-last[arcs], first[arcs]))]
        reach = np.maximum.accumulate(last[arcs])
        chain, earlier, position = [], [], 0
        while position < len(arcs):
            chain.append(arcs[position])
            earlier.append(-1)
            while reach[seen := np.searchsorted(first[arcs], last[chain[-1]], side="right") - 1] > last[chain[-1]]:
                earlier.append(chain[-1])
                chain.append(arcs[np.searchsorted(reach, reach[seen])])
            position = int(seen) + 1
        reference[arcs] = np.array(chain)[np.searchsorted(last[chain], (first[arcs] + last[arcs] + 1) // 2)]
        reference[chain] = earlier
    return reference
