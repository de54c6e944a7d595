"""Huber's M-estimate of a block-angular model, y_k = X_k β_k + Z_k γ + ε_k, after Chang (2006).

X.-W. Chang, "Computation of Huber's M-estimates for a block-angular regression problem", Computational Statistics &
Data Analysis 50, 5–20. Nothing here knows of GNSS. docs/solver.md is the reference, and docs/method.md leads from
each equation to its function.
"""

from ._estimators import RecursiveHuber, RecursiveLeastSquares, fit
from ._model import Block, Estimate
from ._types import UndeterminedError

__all__ = ["Block", "Estimate", "RecursiveHuber", "RecursiveLeastSquares", "UndeterminedError", "fit"]
