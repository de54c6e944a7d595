"""The iteration that every method shares: the framework around equation (7) of Chang (2006)."""

import math
from typing import NamedTuple, Protocol

from ._loss import line_search
from ._types import Matrix, Vector

# The longest step where unknowns may be open. Along such a direction the line search sees only rounding errors.
LONGEST = 100.0


class Line(NamedTuple):
    """The objective along a direction h: φ(α) = Σ ρ(r − α d) + slope α + curvature α² / 2."""

    r: Vector
    d: Vector  # the model's matrix times h
    c: Matrix
    slope: float = 0.0  # these two stand for rows that have been folded into a quadratic
    curvature: float = 0.0


class Problem(Protocol):
    """An iterate that can find a descent direction and move along it. The methods differ in nothing else."""

    def direction(self) -> Line:
        """Solve equation (7), or its stand-in, for h."""

    def move(self, alpha: float) -> float:
        """Add α h to the iterate, and return the size of that step for the stopping rule."""


def descend(problem: Problem, tolerance: float, max_iterations: int, longest: float = math.inf) -> tuple[int, bool]:
    """Iterate until a step is smaller than the tolerance. Return the number of steps, and whether that happened."""
    for iteration in range(1, max_iterations + 1):
        alpha = min(line_search(*problem.direction()), longest)
        if problem.move(alpha) < tolerance:
            return iteration, True
    return max_iterations, False
