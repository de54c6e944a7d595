"""Huber's loss, the exact line search and the iteration that the methods share: Chang (2006), section 2.

Each row has two thresholds: its loss is quadratic from −c[i, 0] to c[i, 1]. The paper's are equal. Unequal ones keep
the loss convex, with a continuous slope. A row with c = inf is quadratic throughout.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from gnss_huber._runtime.compiled import vector_kernel

from ._types import Mask, Matrix, Vector

# The longest step where unknowns may be open. Along such a direction the line search sees only rounding errors.
LONGEST = 100.0


class Line(NamedTuple):
    """The objective along a direction h: φ(α) = Σ ρ(r − α d)."""

    r: Vector
    d: Vector  # the model's matrix times h
    c: Matrix


class Problem(Protocol):
    """An iterate that can find a descent direction and move along it. The methods differ in nothing else."""

    def direction(self) -> Line:
        """Solve equation (7), or its stand-in, for h."""

    def move(self, alpha: float) -> float:
        """Add α h to the iterate, and return the size of that step for the stopping rule."""


def descend(problem: Problem, tolerance: float, max_iterations: int, longest: float = math.inf) -> tuple[int, bool]:
    """Iterate until a step is smaller than the tolerance. Return the number of steps, and whether that happened."""
    for iteration in range(1, max_iterations + 1):
        alpha = min(line_search(*problem.direction(), 0.0, 0.0), longest)
        if problem.move(alpha) < tolerance:
            return iteration, True
    return max_iterations, False


def objective(r: Vector, c: Matrix) -> float:
    """F of equations (3) and (4)."""
    psi = np.clip(r, -c[:, 0], c[:, 1])
    return float(psi @ (r - 0.5 * psi))


def active_rows(r: Vector, c: Matrix) -> Mask:
    """The set ν: rows in the quadratic part of the loss."""
    return (-c[:, 0] <= r) & (r <= c[:, 1])


@vector_kernel
def influence(r: Vector, c: Matrix, psi: Vector) -> None:
    """Set psi to ρ′(r) of equation (5), which is W r + c s in equation (7)."""
    for i in range(len(r)):
        psi[i] = _clip(r[i], c[i, 0], c[i, 1])


@vector_kernel
def _clip(t: float, below: float, above: float) -> float:
    t = above if t > above else t
    return -below if t < -below else t


@vector_kernel
def line_search(r: Vector, d: Vector, c: Matrix, slope: float, curvature: float) -> float:
    """The α ≥ 0 that minimises φ(α) = Σ ρ(r − α d) + slope α + curvature α² / 2.

    φ′ is piecewise linear and increasing, so Newton's iteration on it is exact as soon as it stands on the piece that
    holds the zero. A bracket keeps it from cycling. This takes a few passes over the rows and sorts nothing.
    """
    low, high, at_low, at_high = 0.0, np.inf, 0.0, 0.0
    alpha = 0.0
    for attempt in range(200):
        first, second, size = slope + alpha * curvature, curvature, abs(slope)
        for i in range(len(r)):
            t = r[i] - alpha * d[i]
            psi = _clip(t, c[i, 0], c[i, 1])
            first -= psi * d[i]
            size += abs(psi * d[i])
            second += d[i] * d[i] if psi == t else 0.0
        if not abs(first) > 1e-14 * size or (attempt == 0 and first > 0.0):
            return alpha
        if first < 0.0:
            low, at_low = alpha, first
        else:
            high, at_high = alpha, first
        if high - low <= 1e-14 * low:
            break
        alpha = 1.0 if attempt == 0 else alpha - first / second
        if high == np.inf:
            alpha = alpha if alpha < 16.0 * low + 1.0 else 16.0 * low + 1.0
        elif not low < alpha < high:
            alpha = low + (high - low) * (0.5 if attempt % 2 else at_low / (at_low - at_high))
    return low


@vector_kernel
def advance(r: Vector, d: Vector, c: Matrix, w: Vector, alpha: float) -> tuple[float, float]:
    """Take α d off r. Return the size of that step, or of the full step if it is longer.

    Each row's change is multiplied by the root of its weight and taken as a share of its c (of 1 if c is infinite).
    The size is given as the largest of these and as their root mean square.
    """
    largest = total = 0.0
    for i in range(len(r)):
        r[i] -= alpha * d[i]
        wider = c[i, 0] if c[i, 0] > c[i, 1] else c[i, 1]
        change = w[i] * d[i] * d[i] / (wider * wider if wider < np.inf else 1.0)
        largest = change if change > largest else largest
        total += change
    length = alpha if alpha > 1.0 else 1.0
    return length * np.sqrt(largest), length * np.sqrt(total / len(r))


@vector_kernel
def first_weights(r: Vector, c: Matrix, w: Vector, theta: float) -> None:
    """Set w to 1 in the active rows and to θ c / |r| in the others. θ = 0 is Newton's W, θ = 1 the W-algorithm's."""
    for i in range(len(r)):
        limit = c[i, 1] if r[i] > 0.0 else c[i, 0]
        w[i] = 1.0 if abs(r[i]) <= limit else theta * limit / abs(r[i])


@vector_kernel
def next_weights(r: Vector, d: Vector, c: Matrix, w: Vector, alpha: float, shrink: float, least: float) -> int:
    """Renew w after the step α d has led to r. Return how many rows entered or left the active set.

    The paper completes a singular active matrix with whole rows, smallest residual first. Where thousands of small
    groups of rows are singular at once, their steps are all of the wrong length and share one line search. So each
    inactive row lends the curvature θ c / |r| instead, with a θ of its own: the share of c by which the last Newton
    equations expected its influence to fall short. For a row that stays outside, θ dies away by the factor `shrink`
    down to `least`, which leaves Newton's matrix.
    """
    changes = 0
    for i in range(len(r)):
        limit = c[i, 1] if r[i] > 0.0 else c[i, 0]
        inside = abs(r[i]) <= limit
        changes += inside != (w[i] == 1.0)
        before = r[i] + alpha * d[i]
        expected = _clip(before, c[i, 0], c[i, 1]) - w[i] * d[i]
        theta = 1.0 - (expected if r[i] > 0.0 else -expected) / limit
        floor = shrink * (1.0 if w[i] == 1.0 else w[i] * abs(before) / (c[i, 1] if before > 0.0 else c[i, 0]))
        floor = floor if floor > least else least
        theta = floor if theta < floor else theta
        w[i] = 1.0 if inside else (theta if theta < 1.0 else 1.0) * limit / abs(r[i])
    return changes
