"""Whether the nearest integer vector can be believed.

A covariance from real data is right only up to a factor. With an inverse-gamma prior on that factor the errors follow
Student's distribution, under which a candidate at the squared distance q has a likelihood ∝ (ν + q)^(−(ν + n)/2).
"""

import math
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.integers.candidates import Candidates, search
from gnss_huber.integers.decorrelation import Decorrelated

FREEDOM = 8.0  # ν: nine times in ten, the true standard deviations are 0.7 to 1.7 times the stated ones


@dataclass(frozen=True)
class Verdict:
    integers: Floats  # (m,) for the first m entries of z
    distance: float  # squared, in the metric of the covariance
    ratio: float  # the second best's squared distance over that; a lower bound where the search was cut short
    threshold: float  # the ratio that the failure rate asks for; infinite if none would do
    success_rate: float

    @property
    def accepted(self) -> bool:
        return self.ratio >= self.threshold


def judge(problem: Decorrelated, count: int, failure_rate: float, prior_odds: float) -> Verdict:
    """Search the first `count` entries, and accept the best if the odds against it are below the failure rate.

    It has two rivals. One is the second best. The other is that the entries are no integers at all, which has the
    `prior_odds`. That one also stands for all further candidates, whose likelihoods add up to about that of a
    fraction spread evenly.
    """
    found = search(problem, count)
    needed = _needed_distance(problem, found, failure_rate, prior_odds)
    if not found.complete and found.runner_up >= needed:
        found = search(problem, count, radius=needed)  # it is enough to know that no rival is this near
        needed = min(needed, _needed_distance(problem, found, failure_rate, prior_odds))
    distance = max(found.distance, 1e-9)
    threshold = needed / distance if found.complete else math.inf
    rate = float(problem.success_rates[count - 1])
    return Verdict(found.best, found.distance, found.runner_up / distance, threshold, rate)


def _needed_distance(problem: Decorrelated, found: Candidates, failure_rate: float, prior_odds: float) -> float:
    """The squared distance at which the second best uses up what the other rival leaves of the failure rate."""
    count = len(found.best)
    power = (FREEDOM + count) / 2
    log_density = math.lgamma(power) - math.lgamma(FREEDOM / 2) - power * math.log1p(found.distance / FREEDOM)
    log_density -= float(np.log(math.pi * FREEDOM * problem.D[:count]).sum()) / 2
    left = failure_rate - prior_odds * math.exp(min(-log_density, 300.0))
    return (FREEDOM + found.distance) * left ** (-1 / power) - FREEDOM if left > 0 else math.inf
