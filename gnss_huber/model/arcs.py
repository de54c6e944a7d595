"""Arcs of unbroken phase, each with one ambiguity, and which differences of them are estimable."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask, take_or
from gnss_huber.model.by_label import changes, fill_from_neighbours, medians
from gnss_huber.model.differencing.measurements import Measurements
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


def label_arcs(breaks: Breaks, count: int) -> tuple[Ints, Ints]:
    """A label for each of `count` rows, −1 for code, and each label's reason."""
    begins = breaks.reason != UNBROKEN
    label = np.full(count, -1, dtype=np.int32)
    label[breaks.rows] = np.cumsum(begins) - 1
    return label, breaks.reason[begins]


def idle_rows(measurements: Measurements, label: Ints, kept: Mask) -> dict[str, Mask]:
    """Among the kept rows, by reason, those that a clock or an ambiguity of their own would absorb whole."""
    clock = np.cumsum(changes(measurements.epoch) | changes(measurements.rows.group), dtype=np.int32)
    kept, several = kept.copy(), measurements.epochs.count > 1
    idle = {ALONE: np.zeros(len(kept), dtype=bool), ONE_EPOCH: np.zeros(len(kept), dtype=bool)}
    while True:
        alone = kept & (np.bincount(clock, kept) == 1)[clock]
        brief = kept & ~alone & (label >= 0) & (np.bincount(label + 1, kept) == 1)[label + 1] & several
        if not (alone.any() or brief.any()):
            return idle
        idle[ALONE] |= alone
        idle[ONE_EPOCH] |= brief
        kept &= ~(alone | brief)


def describe_arcs(measurements: Measurements, label: Ints, reason: Ints, misfit_m: Floats, step_m: Floats) -> Arcs:
    """The arcs that still have rows. `step_m` is Breaks.clock_step_m."""
    rows = np.flatnonzero(label >= 0)
    length = np.bincount(label[rows], minlength=len(reason))
    present = length > 0
    of_row = take_or(np.cumsum(present) - 1, label, -1).astype(np.int32)
    head, tail = np.zeros((2, int(present.sum())), dtype=np.int64)
    head[of_row[rows[::-1]]], tail[of_row[rows]] = rows[::-1], rows  # the last assignment to an entry wins
    group, first, last = measurements.rows.group[head], measurements.epoch[head], measurements.epoch[tail]
    wavelength_m = measurements.wavelengths_m(head)
    offset_m = misfit_m[head] - _phase_clock_m(measurements, misfit_m, step_m)[first]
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
        reference=_references(group, first, last),
        clock_step_m=step_m,
    )


def _phase_clock_m(measurements: Measurements, misfit_m: Floats, step_m: Floats) -> Floats:
    """(K,) the receivers' clock difference as the phases see it, good to a metre or so.

    That is close enough for GLONASS too, whose double differences keep a share of 0.5 % of this error.
    """
    code = ~measurements.is_phase
    clock_m = fill_from_neighbours(medians(measurements.epoch[code], misfit_m[code], measurements.epochs.count))
    parting_m = np.nan_to_num(step_m - np.diff(clock_m, prepend=clock_m[0]))
    return clock_m + np.cumsum(np.where(np.abs(parting_m) > CLOCK_JUMP_M, parting_m, 0.0))


def _references(group: Ints, first: Ints, last: Ints) -> Ints:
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
