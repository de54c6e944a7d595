"""Huber's M-estimate of a block-angular model, y_k = X_k β_k + Z_k γ + ε_k, after Chang (2006).

X.-W. Chang, "Computation of Huber's M-estimates for a block-angular regression problem", Computational Statistics &
Data Analysis 50, 5–20. Nothing here knows of GNSS. docs/solver.md is the reference, and docs/method.md leads from
each equation to its function.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._model import Block, Estimate
from ._types import UndeterminedError

if TYPE_CHECKING:
    from ._estimators import RecursiveHuber, RecursiveLeastSquares, fit

__all__ = ["Block", "Estimate", "RecursiveHuber", "RecursiveLeastSquares", "UndeterminedError", "fit"]


def __getattr__(name: str) -> Any:
    """Load the estimators at first use: a baseline needs only the sparse core, and starts sooner without them."""
    if name in __all__:
        return getattr(import_module("._estimators", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
