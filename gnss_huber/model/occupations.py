"""Which epochs share a position in static mode."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import Setup
from gnss_huber.model.by_label import changes, medians

MOVING = -1
MIN_MOVE_M = 0.03  # a pole that is held by hand sways by less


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

    def only_at(self, solved: Mask) -> tuple["Occupations", list[int]]:
        """Those that have any of these epochs, and the numbers that they had."""
        kept = np.unique(self.of_epoch[solved & (self.of_epoch != MOVING)])
        of_epoch = np.where(np.isin(self.of_epoch, kept), np.searchsorted(kept, self.of_epoch), MOVING)
        return Occupations(of_epoch, tuple(self.names[index] for index in kept), self.still), kept.tolist()

    def without_moves(self, points: list[int], marker_m: Floats) -> "Occupations":
        """Where the rover moved during these. Among several, each keeps only its epochs near its median position.

        Held still, they would bend the ambiguities that they share with the others.
        """
        moved, of_epoch = np.isin(self.of_epoch, points), self.of_epoch.copy()
        distance_m = np.nan_to_num(np.linalg.norm(marker_m - self.held(marker_m), axis=1), nan=np.inf)
        for point in points if self.count > 1 else ():
            own = np.flatnonzero(self.of_epoch == point)
            centre_m = marker_m[own[np.argmin(distance_m[own])]]
            of_epoch[own[~(np.linalg.norm(marker_m[own] - centre_m, axis=1) <= MIN_MOVE_M)]] = MOVING
        return replace(self, of_epoch=of_epoch, still=self.still & ~moved)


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
