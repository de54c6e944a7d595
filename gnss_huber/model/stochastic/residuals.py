"""What the residuals of a whole-session minimum say about each measurement."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.model.epoch_fit import OUTLIER_SD
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.sampling import Sample
from gnss_huber.model.stochastic.weights import DROPPED_SHARE, Noise, Weights, pull_share, row_sd_m
from gnss_huber.solver.factor import Factor, factorise
from gnss_huber.solver.minimum import Minimum
from gnss_huber.solver.session import Session

LEAST_REDUNDANCY = 1e-4  # keeps the normalised residual of an unchecked row finite
LEAST_LINKED_REDUNDANCY = 0.15  # the motion leaves residuals on rows that nothing else checks


@dataclass(frozen=True)
class Residuals:
    weights: Weights
    residual_m: Floats  # (N,) float32
    weight: Floats  # (N,) float32, the share of its weight that each measurement kept
    normalised: Floats  # (N,) float32, each residual over its own standard deviation

    @property
    def outlier(self) -> Mask:
        return np.abs(self.normalised) > OUTLIER_SD

    @property
    def dropped(self) -> Mask:
        return self.weight <= 2 * DROPPED_SHARE


@dataclass(frozen=True)
class Fit(Residuals):
    minimum: Minimum
    factor: Factor  # of the rows as the loss weights them
    shared_m2: Floats  # (B, 3, 3) what the uncertainty of γ adds to a moving rover's covariance
    residual_sd_ratio: Floats  # (N,) float32, the standard deviation of each residual over that of its measurement
    prior_redundancy: Floats  # (M,)


def assess(problem: Sample, weights: Weights, session: Session, minimum: Minimum) -> Fit:
    """`session` is the problem under these weights."""
    rows = problem.model.rows
    limit = np.where(minimum.residuals > 0, session.c[:, 1], session.c[:, 0])
    kept = 1 / (np.abs(minimum.residuals) * session.scale / limit).clip(min=1.0)
    factor = factorise(session, kept, complete=True)
    leverage, prior_redundancy, shared_m2 = _from_inverse(problem, factor)
    weight = kept.astype(np.float32)[rows] * weights.share
    residual_m, ratio = minimum.residuals.astype(np.float32)[rows], sd_ratio(problem, weights.noise, weight, leverage)
    normalised = residual_m / (row_sd_m(problem, weights.noise) * ratio)
    return Fit(weights, residual_m, weight, normalised, minimum, factor, shared_m2, ratio, prior_redundancy)


def sd_ratio(problem: Linearised, noise: Noise, weight: Floats, leverage: Floats) -> Floats:
    """(N,) the standard deviation of each residual over that of its measurement.

    A row of weight w and leverage h leaves the variance 1 − 2h + h/w: at full weight its redundancy 1 − h, and
    without weight its own variance plus that of the value that the other rows predict for it.
    """
    pull = weight * pull_share(problem, noise).clip(max=1)
    linked = problem.model.links.linked[problem.measurements.epoch]
    least = np.where(linked, np.float32(LEAST_LINKED_REDUNDANCY), np.float32(LEAST_REDUNDANCY))
    return np.sqrt((1 - 2 * leverage + leverage / pull).clip(min=least))


def _from_inverse(problem: Sample, factor: Factor) -> tuple[Floats, Floats, Floats]:
    """Each measurement's leverage, each prior's redundancy, and what γ adds to each position's covariance."""
    model, covariance = problem.model, factor.covariance()
    leverage = covariance.leverage.astype(np.float32)[model.rows].clip(0, 1)
    return leverage, 1 - covariance.leverage[model.prior_rows], covariance.shared
