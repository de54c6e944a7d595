"""Whether a link holds a blunder, and whether another link would explain the misfit as well.

The test is Baarda's: by how much the sum of squared residuals falls when the link, or its height alone, is set free.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.jobs.campaign.network.equations import Weighed

# What the fall must exceed: 4 σ for a height. Freeing east and north too must gain another 12, which chance does
# once in 400 times.
_HEIGHT_COST, _WHOLE_COST = 16.0, 28.0
_MARGIN = 9.0  # an explanation within this of the best cannot be ruled out: the odds are under 90 to 1
_RIDGE = 1e-10  # on residual variances, which are zero but for rounding where nothing checks a link
_NEIGHBOURS = 40


@dataclass(frozen=True)
class Suspect:
    link: int
    height_only: bool

    @property
    def rows(self) -> slice:
        return slice(2 if self.height_only else 0, 3)

    @property
    def cost(self) -> float:
        return _HEIGHT_COST if self.height_only else _WHOLE_COST


def explanations(weighed: Weighed, link: int, testable: Collection[int], setups: Collection[int]) -> list[Suspect]:
    """The likeliest causes of this link's misfit, the best first: one if the data can tell, none if it is no blunder.

    Only an occupation's setup, and control, can be wrong in height alone: these are `setups`.
    """
    r = weighed.residuals(weighed.least_squares_m)
    covariance = {link: weighed.residual_covariance(link)}

    def fall(suspect: Suspect, freed: Suspect | None = None) -> float:
        """Less its cost, and after `freed` has taken what it can."""
        own, column = suspect.rows, covariance[suspect.link]
        residual, variance = r[suspect.link, own], column[suspect.link][own, own]
        if freed:
            cross = column[freed.link][freed.rows, own]
            gain = _solved(covariance[freed.link][freed.link][freed.rows, freed.rows], cross).T
            residual, variance = residual - gain @ r[freed.link, freed.rows], variance - gain @ cross
        return float(residual @ _solved(variance, residual)) - suspect.cost

    symptom = max(Suspect(link, True), Suspect(link, False), key=fall)
    if fall(symptom) <= 0:
        return []
    near = _neighbours(weighed, covariance[link], testable)
    falls = {}
    for other in near:
        covariance[other] = covariance[link] if other == link else weighed.residual_covariance(other)
        best = max([Suspect(other, True)] * (other in setups) + [Suspect(other, False)], key=fall)
        if fall(symptom, best) <= 0:
            falls[best] = fall(best)
    ranked = sorted(falls, key=lambda suspect: (-round(falls[suspect], 3), suspect.link))
    if not ranked or falls[ranked[0]] <= 0:
        return []
    return [each for each in ranked if falls[each] > falls[ranked[0]] - _MARGIN]


def _neighbours(weighed: Weighed, covariance: Floats, testable: Collection[int]) -> list[int]:
    """The links whose errors would show most in the residuals that `covariance` belongs to."""
    effect = np.abs(covariance.transpose(0, 2, 1) @ weighed.whitening).max(axis=(1, 2))
    return [other for other in np.argsort(-effect, kind="stable").tolist() if other in testable][:_NEIGHBOURS]


def _solved(variance: Floats, values: Floats) -> Floats:
    sizes, directions = np.linalg.eigh((variance + variance.T) / 2)
    return directions / (sizes.clip(min=0) + _RIDGE) @ directions.T @ values
