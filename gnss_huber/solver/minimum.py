"""Newton's method with an exact line search over a whole session: the final pass to the Huber minimum."""

import math
from dataclasses import dataclass

import numpy as np

from ._loss import LONGEST, Line, advance, descend, first_weights, influence, next_weights
from ._types import Progress, Vector
from .factor import Factor, factorise
from .session import Session

# The curvature θ that inactive rows lend (see `next_weights`): at first, its decay, and at least.
FIRST_THETA, SHRINK, LEAST_THETA = 0.4, 0.1, 1e-6
FROZEN_THETA = 1e-3  # the least in a factor that is kept. With less, a row that turns active meets no resistance


@dataclass(frozen=True)
class Minimum:
    beta: Vector  # (Σ p_k,)
    gamma: Vector  # (q,)
    residuals: Vector  # (N,) not scaled
    iterations: int
    converged: bool


def minimise(
    session: Session,
    start: tuple[Vector, Vector] | None = None,
    *,
    tolerance: float = 1e-3,
    rms_tolerance: float = 0.0,
    max_iterations: int = 100,
    frozen_for: int = 1,
    progress: Progress | None = None,
) -> Minimum:
    """Descend from the start, or from least squares, until a step changes no residual by this share of its c.

    An inactive row's change counts only by the root of its weight. A rough fit may stop sooner, once the root
    mean square of those shares is below `rms_tolerance`: the last iterations mostly settle a handful of rows.
    Unknowns that the rows leave open stay near their start. Each factor of γ serves `frozen_for` iterations.
    """
    quadratic = bool(np.isinf(session.c).all())
    if quadratic:
        beta, gamma = _least_squares(session, start)
    elif start is None:
        beta, gamma = factorise(session, complete=True).solve(session.y)
    else:
        beta, gamma = (np.array(part, np.float64) for part in start)
    iterations, converged = 1, True
    if not quadratic:
        whole = _Whole(session, beta, gamma, tolerance, rms_tolerance, frozen_for, progress)
        iterations, converged = descend(whole, tolerance, max_iterations, LONGEST)
    if progress:
        progress(1.0)
    return Minimum(beta, gamma, session.residuals(beta, gamma), iterations, converged)


def _least_squares(session: Session, start: tuple[Vector, Vector] | None) -> tuple[Vector, Vector]:
    factor = factorise(session, complete=True)
    beta, gamma = start or factor.solve(session.y)
    for _ in range(2 if start else 1):  # refinement wins back the digits that equation (12) loses
        h, h_gamma = factor.solve(session.residuals(beta, gamma))
        beta, gamma = beta + h, gamma + h_gamma
    return beta, gamma


class _Whole:
    """The iterate of a whole session. It changes `beta` and `gamma` in place."""

    def __init__(
        self,
        session: Session,
        beta: Vector,
        gamma: Vector,
        tolerance: float,
        rms_tolerance: float,
        frozen_for: int,
        progress: Progress | None,
    ) -> None:
        self.session, self.beta, self.gamma = session, beta, gamma
        self.tolerance, self.rms_tolerance, self.progress, self.done = tolerance, rms_tolerance, progress, 0.0
        self.frozen_for, self.iteration = frozen_for, 0
        self.r = session.residuals(beta, gamma)
        self.r *= session.scale
        self.w, self.d = np.empty_like(self.r), np.empty_like(self.r)
        first_weights(self.r, session.c, self.w, FIRST_THETA)

    def direction(self) -> Line:
        influence(self.r, self.session.c, self.d)
        if self.iteration % self.frozen_for:
            self.session.by_halves(self.factor.refactor)  # R̃, which costs most, stays frozen
        else:
            self.factor: Factor = factorise(self.session, self.w, complete=True)
        self.iteration += 1
        self.h, self.h_gamma = self.factor.solve_normal(self.d)
        return Line(self.r, self.d, self.session.c)

    def move(self, alpha: float) -> float:
        self.beta += alpha * self.h
        self.gamma += alpha * self.h_gamma
        size, rms = advance(self.r, self.d, self.session.c, self.w, alpha)
        least = LEAST_THETA if self.frozen_for == 1 else FROZEN_THETA
        next_weights(self.r, self.d, self.session.c, self.w, alpha, SHRINK, least)
        if self.progress and size > self.tolerance > 0:
            self.done = max(self.done, 1 / (1 + math.log10(size / self.tolerance)))
            self.progress(self.done)
        return 0.0 if rms < self.rms_tolerance else size
