"""Integer constraints between arcs, and the model in which each constrained set has one ambiguity."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask, take_or
from gnss_huber.model.arcs import Arcs
from gnss_huber.model.sampling import Sample


@dataclass(frozen=True)
class IntegerConstraints:
    """In cycles, an arc's ambiguity is its pivot's plus a whole number.

    The arcs that share a pivot are a constrained set. An arc with no constraint is its own pivot.
    """

    pivot: Ints  # (A,) the datum, in a set that has one
    cycles: Floats  # (A,)

    @classmethod
    def none(cls, count: int) -> "IntegerConstraints":
        return cls(np.arange(count), np.zeros(count))

    @property
    def constrained(self) -> Mask:
        return np.bincount(self.pivot, minlength=len(self.pivot))[self.pivot] > 1

    @property
    def count(self) -> int:
        """Of independent integers."""
        return int((self.pivot != np.arange(len(self.pivot))).sum())

    def ambiguities_m(self, problem: Sample, gamma: Floats) -> Floats:
        """(A,) from the γ that was solved under these constraints. `problem` is the float one."""
        wavelength_m, pivots_m = problem.arcs.wavelength_m, take_or(gamma, problem.model.arc_entry[self.pivot], 0.0)
        return (pivots_m / wavelength_m[self.pivot] + self.cycles) * wavelength_m

    def against_references(self, arcs: Arcs) -> Floats:
        """(A,) each arc's integer against its reference, or NaN."""
        cycles, known = (
            self.cycles + arcs.whole_cycles,
            (arcs.reference >= 0) & (self.pivot == self.pivot[arcs.reference]),
        )
        return np.where(known, cycles - cycles[arcs.reference], np.nan)

    def without(self, loose: Mask, datum: Mask) -> "IntegerConstraints":
        own = np.arange(len(loose))
        return _with_pivots(np.where(loose, own + len(own), self.pivot), self.cycles, datum)


class Joiner:
    """A union-find that keeps each arc's whole cycles from its root."""

    def __init__(self, constraints: IntegerConstraints) -> None:
        self.parent: list[int] = constraints.pivot.tolist()
        self.cycles: list[float] = constraints.cycles.tolist()

    def join(self, links: list[tuple[int, int, float]]) -> bool:
        """Each link says that one arc less another is so many cycles. If one contradicts what is known, none holds."""
        joined = []
        for arc, other, cycles in links:
            (root, above), (other_root, other_above) = self._find(arc), self._find(other)
            apart = cycles - above + other_above
            if root != other_root:
                lower, upper, sign = (root, other_root, 1) if root > other_root else (other_root, root, -1)
                self.parent[lower], self.cycles[lower] = upper, sign * apart
                joined.append(lower)
            elif apart:
                for lower in joined:
                    self.parent[lower], self.cycles[lower] = lower, 0.0
                return False
        return True

    def constraints(self, datum: Mask) -> IntegerConstraints:
        root, cycles = np.array(self.parent, dtype=np.int64), np.array(self.cycles)
        while (root != root[root]).any():
            root, cycles = root[root], cycles + cycles[root]
        return _with_pivots(root, cycles, datum)

    def _find(self, arc: int) -> tuple[int, float]:
        cycles = 0.0
        while self.parent[arc] != arc:
            arc, cycles = self.parent[arc], cycles + self.cycles[arc]
        return arc, cycles


def _with_pivots(label: Ints, cycles: Floats, datum: Mask) -> IntegerConstraints:
    order = np.argsort(~datum, kind="stable")
    labels, first = np.unique(label[order], return_index=True)
    pivot = order[first][np.searchsorted(labels, label)]
    return IntegerConstraints(pivot, cycles - cycles[pivot])


def constrain_model(problem: Sample, constraints: IntegerConstraints) -> Sample:
    """The rows of constrained arcs observe their pivot's entry of γ. The others keep their places, unobserved."""
    model, arcs = problem.model, problem.arcs
    session, Z = model.session, model.session.Z
    phase = arcs.of_row >= 0
    rows, arc = model.rows[phase], arcs.of_row[phase]
    y = session.y.copy()
    y[rows] -= (constraints.cycles * arcs.wavelength_m)[arc]

    observing = model.arc_entry[arc] >= 0
    rows, arc = rows[observing], arc[observing]
    place, entry = Z.indptr[rows], model.arc_entry[constraints.pivot]  # an ambiguity is the first entry of its row
    index, data = Z.indices.copy(), Z.data.copy()
    index[place] = entry[arc]
    data[place] = (arcs.wavelength_m / arcs.wavelength_m[constraints.pivot])[arc]  # GLONASS channels differ
    constrained = Z._replace(data=data, indices=index).without(index < 0)
    return replace(
        problem, model=replace(model, session=replace(session, y=y, Z=constrained, _patterns=[]), arc_entry=entry)
    )
