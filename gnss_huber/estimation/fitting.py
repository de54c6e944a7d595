"""What the residuals of a whole-session minimum say about each measurement."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.estimation.row_weights import DROPPED_SHARE, Weights, pull_share, row_sd_m
from gnss_huber.model.linearise import Linearised
from gnss_huber.solver.factor import Factor, factorise
from gnss_huber.solver.minimum import Minimum
from gnss_huber.solver.session import Session

OUTLIER_SD = 4.0  # a normal error is larger once in 16 000 times
LEAST_REDUNDANCY = 1e-4
LEAST_LINKED_REDUNDANCY = 0.15  # the motion leaves residuals on rows that nothing else checks


@dataclass(frozen=True)
class Fit:
    weights: Weights
    minimum: Minimum
    factor: Factor  # of the rows as the loss weights them
    shared_m2: Floats  # (B, 3, 3) what the uncertainty of γ adds to a moving rover's covariance
    weight: Floats  # (N,) float32, the share of its weight that each measurement kept
    residual_sd_ratio: Floats  # (N,) float32, the standard deviation of each residual over that of its measurement
    normalised: Floats  # (N,) float32, each residual over its own standard deviation
    prior_redundancy: Floats  # (M,)

    @property
    def outlier(self) -> Mask:
        return np.abs(self.normalised) > OUTLIER_SD

    @property
    def dropped(self) -> Mask:
        return self.weight <= 2 * DROPPED_SHARE


def assess(problem: Linearised, weights: Weights, session: Session, minimum: Minimum) -> Fit:
    """`session` is the problem under these weights."""
    rows = problem.model.rows
    limit = np.where(minimum.residuals > 0, session.c[:, 1], session.c[:, 0])
    kept = 1 / (np.abs(minimum.residuals) * session.scale / limit).clip(min=1.0)
    factor = factorise(session, kept, complete=True)
    leverage, prior_redundancy, shared_m2 = _from_inverse(problem, factor)
    weight = kept.astype(np.float32)[rows] * weights.share
    # A row of weight w and leverage h leaves the variance 1 − 2h + h/w: at full weight its redundancy 1 − h, and
    # without weight its own variance plus that of the value that the other rows predict for it.
    pull = weight * pull_share(problem, weights.noise).clip(max=1)
    linked = problem.model.links.linked[problem.measurements.epoch]
    least = np.where(linked, np.float32(LEAST_LINKED_REDUNDANCY), np.float32(LEAST_REDUNDANCY))
    residual_sd_ratio = np.sqrt((1 - 2 * leverage + leverage / pull).clip(min=least))
    normalised = minimum.residuals.astype(np.float32)[rows] / (row_sd_m(problem, weights.noise) * residual_sd_ratio)
    return Fit(weights, minimum, factor, shared_m2, weight, residual_sd_ratio, normalised, prior_redundancy)


def _from_inverse(problem: Linearised, factor: Factor) -> tuple[Floats, Floats, Floats]:
    """Each measurement's leverage, each prior's redundancy, and what γ adds to each position's covariance."""
    model, covariance = problem.model, factor.covariance()
    leverage = covariance.leverage.astype(np.float32)[model.rows].clip(0, 1)
    return leverage, 1 - covariance.leverage[model.prior_rows], covariance.shared
