"""How far an arc's float ambiguity may lie from its integer, beyond what the normal matrix says."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.model.differencing.epochs import usual_interval_s
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.sampling import Sample
from gnss_huber.model.stochastic.weights import Weights, pull_share, row_sd_m

# Multipath, diffraction and the antennas' patterns leave an error that lasts a whole arc. The float ambiguity absorbs
# it, so no float residual shows it. At the zenith it is taken as a floor and a share of the noise that does show.
SYSTEMATIC_FLOOR_M = 0.002
SYSTEMATIC_SHARE = 0.5
BRIEF_S = 5.0  # the correlation time that counts between an arc of seconds and its neighbours


@dataclass(frozen=True)
class ArcErrors:
    systematic_m2: Floats  # (A,) the variance of the error that lasts the whole arc
    surplus_m2: Floats  # (A,) by how much the normal matrix overstates an arc shorter than its errors' correlation time


def systematic_sd_m(problem: Linearised, weights: Weights) -> Floats:
    """(N,) of the systematic error, at each row's elevation and signal strength."""
    return np.hypot(SYSTEMATIC_FLOOR_M * problem.relative_sd, SYSTEMATIC_SHARE * row_sd_m(problem, weights.noise))


def arc_errors(problem: Sample, weights: Weights) -> ArcErrors:
    """The normal matrix gives a mean of n errors the variance σ² · correlation factor / n, but it is at most σ²."""
    arcs = problem.arcs
    phase = arcs.of_row >= 0
    stands_for = problem.stands_for[problem.measurements.epoch[phase]]

    def typical_m2(sd_m: Floats) -> Floats:
        return arcs.length / np.bincount(arcs.of_row[phase], stands_for / sd_m[phase] ** 2, arcs.count)

    sd_m, noise = row_sd_m(problem, weights.noise), weights.noise
    boosted_m2 = typical_m2(sd_m / np.sqrt(pull_share(problem, noise).clip(min=1)))
    surplus_m2 = noise.correlation_factor[arcs.group] / arcs.length * boosted_m2 - typical_m2(sd_m)
    return ArcErrors(typical_m2(systematic_sd_m(problem, weights)), surplus_m2.clip(min=0))


def for_brief_arcs(problem: Sample, weights: Weights) -> Weights:
    """Weights that suit a mean over minutes hide how well an arc of seconds is known against its neighbours."""
    measurements, noise = problem.measurements, weights.noise
    is_phase = np.array([group.is_phase for group in measurements.groups])
    brief = max(1.0, BRIEF_S / max(usual_interval_s(measurements.epochs.time_ns), 1e-3))
    factor = np.where(is_phase, noise.correlation_factor.clip(max=brief), noise.correlation_factor)
    return replace(weights, noise=replace(noise, correlation_factor=factor))
