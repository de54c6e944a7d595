"""A depth-first search in a shrinking ellipsoid, trying each entry's integers from the nearest outwards."""

from dataclasses import dataclass

import numpy as np

from gnss_huber._runtime.compiled import kernel
from gnss_huber.core.arrays import Floats
from gnss_huber.integers.decorrelation import Decorrelated

MOST_STEPS = 50_000  # bounds a search's time; one that is cut short is judged by the radius that it covered


@dataclass(frozen=True)
class Candidates:
    best: Floats  # (m,) whole numbers, for the first m entries of z
    distance: float  # its squared distance from them, in the metric of their covariance
    runner_up: float  # that of the second best, or the radius if there is none within it
    complete: bool  # or else the search ran out of steps, and nearer vectors may exist


def search(problem: Decorrelated, count: int, radius: float = np.inf, most_steps: int = MOST_STEPS) -> Candidates:
    """The two integer vectors nearest to the first `count` entries, among those within the squared `radius`."""
    best, distances = np.zeros(count), np.full(2, float(radius))
    complete = _search(problem.z, problem.L, problem.D, best, distances, np.zeros((5, count)), most_steps)
    return Candidates(best, float(distances[0]), float(distances[1]), complete)


@kernel
def _search(z: Floats, L: Floats, D: Floats, best: Floats, distances: Floats, work: Floats, most_steps: int) -> bool:
    centre, trial, stride, miss, before = work[0], work[1], work[2], work[3], work[4]
    k, entering = 0, True
    for _ in range(most_steps):
        if entering:
            mean = z[k]  # given the integers chosen so far
            for j in range(k):
                mean -= L[k, j] * miss[j]
            centre[k], trial[k] = mean, np.rint(mean)
            stride[k] = 1.0 if mean > trial[k] else -1.0
        else:
            trial[k] += stride[k]
            stride[k] = -stride[k] - (1.0 if stride[k] > 0 else -1.0)
        miss[k] = centre[k] - trial[k]
        distance, entering = before[k] + miss[k] * miss[k] / D[k], False
        if not distance < distances[1]:
            if k == 0:
                return True
            k -= 1
        elif k + 1 < len(best):
            k, entering = k + 1, True
            before[k] = distance
        elif distance < distances[0]:
            distances[0], distances[1] = distance, distances[0]
            for j in range(len(best)):
                best[j] = trial[j]
        else:
            distances[1] = distance
    return False
