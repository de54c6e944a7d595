"""The two passes of the estimator: the recursion, and then the whole session to its minimum."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.progress import Progress
from gnss_huber.estimation.fitting import Fit, assess
from gnss_huber.estimation.history import History
from gnss_huber.estimation.row_weights import DROPPED_SHARE, Weights, weigh
from gnss_huber.model.linearise import Linearised
from gnss_huber.solver.minimum import minimise
from gnss_huber.solver.window import Recursion, recurse

FINAL_TOLERANCE = 0.005  # of each row's threshold
REDESCENDING_STEPS = 3
TUKEY_SD = 4.685  # the biweight's usual constant, 95 % efficient on normal errors


@dataclass(frozen=True)
class Passes:
    recursion: Recursion
    history: History
    fit: Fit


def run_passes(problem: Linearised, weights: Weights, redescending: bool, progress: Progress) -> Passes:
    session, history = weigh(problem, weights), History(problem)
    recursion = recurse(session, watch=history.blocks, on_watch=history.note, progress=partial(progress, "Recursion"))
    minimum = minimise(session, recursion.start, tolerance=FINAL_TOLERANCE, progress=partial(progress, "Whole session"))
    fit = assess(problem, weights, session, minimum)
    return Passes(recursion, history, redescend(problem, fit) if redescending else fit)


def redescend(problem: Linearised, fit: Fit) -> Fit:
    """Reweighted steps from Huber's minimum with Tukey's biweight, which gives large residuals no weight at all."""
    for _ in range(REDESCENDING_STEPS):
        share = ((1 - (fit.normalised / TUKEY_SD) ** 2).clip(min=0) ** 2).clip(min=DROPPED_SHARE)
        weights = replace(fit.weights, c=np.inf, share=share)
        session = weigh(problem, weights)
        fit = assess(problem, weights, session, minimise(session, (fit.minimum.beta, fit.minimum.gamma)))
    return fit


def least_squares_m(problem: Linearised, weights: Weights) -> Floats:
    """(B, 3) where least squares on all measurements, at the same noise levels, puts the rover."""
    minimum = minimise(weigh(problem, Weights(weights.noise, np.inf)))
    return problem.model.positions_m(minimum.beta, minimum.gamma)
