"""Positions from the past alone, an epoch at a time: `process --forward` and `live`. docs/forward.md describes it."""

from gnss_huber.estimation.causal.estimator import CausalEstimator, Position
from gnss_huber.estimation.causal.pairing import MAX_BASE_AGE_S

__all__ = ["MAX_BASE_AGE_S", "CausalEstimator", "Position"]
