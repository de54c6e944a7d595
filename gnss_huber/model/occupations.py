"""Which epochs share a position in static mode."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import Setup
from gnss_huber.model.by_label import changes, medians

MOVING = -1


@dataclass(frozen=True)
class Occupations:
    of_epoch: Ints  # (K,) MOVING where the epoch has a position of its own
    names: tuple[str, ...]
    still: Mask  # (K,) the rover is known to stand where it stood at the epoch before

    @property
    def count(self) -> int:
        return len(self.names)

    def held(self, marker_m: Floats) -> Floats:
        """(K, 3) the trajectory with each occupation at its median."""
        resting, held_m = self.of_epoch != MOVING, marker_m.copy()
        for axis in range(3):
            held_m[resting, axis] = medians(self.of_epoch[resting], marker_m[resting, axis], self.count)[
                self.of_epoch[resting]
            ]
        return held_m


def always_moving(count: int) -> Occupations:
    return Occupations(np.full(count, MOVING), (), np.zeros(count, dtype=bool))


def find_occupations(setups: tuple[Setup, ...], setup: Ints, solved: Mask) -> Occupations:
    """One for each site that has a solved epoch. A file that marks no site at rest counts as one occupation.

    `setup` (K,) indexes `setups`. A new antenna height on the same marker continues the occupation.
    """
    pairs = zip(setups, (setups[0], *setups[:-1]), strict=True)
    site = np.cumsum([now.new_site or then.moving or now.marker != then.marker for now, then in pairs])[setup]
    resting = ~np.array([each.moving for each in setups])[setup]
    if not (resting & solved).any():
        site, resting = np.zeros_like(site), np.ones_like(resting)
    resting &= np.isin(site, site[resting & solved])
    _, first, label = np.unique(site[resting], return_index=True, return_inverse=True)
    of_epoch = np.full(len(setup), MOVING)
    of_epoch[resting] = label
    names = [setups[index].marker or f"point {number}" for number, index in enumerate(setup[resting][first], 1)]
    return Occupations(of_epoch, tuple(names), resting & ~changes(of_epoch))
