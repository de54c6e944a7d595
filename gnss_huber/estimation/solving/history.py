"""What the epochs up to each of some moments say of each ambiguity and each static position."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, take_or
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.occupations import MOVING
from gnss_huber.model.sampling import Sample

EVEN_LOOKS = 120  # over the session, and at least one every LONGEST_LOOK_S
LONGEST_LOOK_S = 300
EARLY_LOOKS = 20  # more in each occupation, closer together at its start, where the estimates move most


@dataclass(frozen=True)
class PointLook:
    point: int
    epoch: int
    position_m: Floats  # (3,)
    covariance_m2: Floats  # (3, 3)


class History:
    """Collects the estimate as it stood at its `blocks`."""

    def __init__(self, problem: Sample) -> None:
        self._problem = problem
        epoch = problem.model.epoch
        self.blocks = watched(problem.measurements.epochs.time_ns[epoch], problem.model.occupations.of_epoch[epoch])
        self.points: list[PointLook] = []
        self.ambiguities: list[tuple[Ints, Ints, Floats, Floats]] = []  # arc, block, metres and their variance

    def note(self, block: int, entries: Ints, values: Floats, covariance: Floats) -> None:
        model, arcs = self._problem.model, self._problem.arcs
        epoch = model.epoch[block]
        alive = np.flatnonzero((arcs.first <= epoch) & (epoch <= arcs.last) & (arcs.reference >= 0))
        alive = alive[(arcs.first[arcs.reference[alive]] <= epoch) & (epoch <= arcs.last[arcs.reference[alive]])]
        ours, theirs = (places(entries, model.arc_entry[arc]) for arc in (alive, arcs.reference[alive]))
        value_m, variance_m2 = np.append(values, 0.0), difference_variance(covariance, ours, theirs)
        self.ambiguities.append((alive, np.full(len(alive), block), value_m[ours] - value_m[theirs], variance_m2))
        point = int(model.occupations.of_epoch[epoch])
        if point != MOVING:
            at = places(entries, model.point_entry[point])
            self.points.append(PointLook(point, epoch, model.marker_m[epoch] + values[at], covariance[np.ix_(at, at)]))


def places(entries: Ints, wanted: Ints) -> Ints:
    """Where the wanted entries of γ stand among `entries`. A datum, −1, stays −1."""
    order = np.argsort(entries)
    return np.where(wanted < 0, -1, take_or(order, np.searchsorted(entries, wanted, sorter=order), -1))


def difference_variance(covariance: Floats, ours: Ints, theirs: Ints) -> Floats:
    """Of the differences between these places, where −1 is a datum and has no variance."""
    padded = np.zeros((len(covariance) + 1,) * 2)
    padded[:-1, :-1] = covariance
    return (padded[ours, ours] + padded[theirs, theirs] - 2 * padded[ours, theirs]).clip(min=0)


def watched(time_ns: Ints, point: Ints) -> Ints:
    """Which of these epochs are looked at. `point` is each one's occupation."""
    looks = max(EVEN_LOOKS, int((time_ns[-1] - time_ns[0]) / SECOND_NS / LONGEST_LOOK_S))
    spans = [np.flatnonzero(point == index) for index in np.unique(point[point != MOVING])] or [np.arange(len(point))]
    early = [span[np.geomspace(1, len(span), EARLY_LOOKS).round().astype(int) - 1] for span in spans]
    return np.unique(np.concatenate([np.linspace(0, len(point) - 1, looks).round().astype(int), *early]))
