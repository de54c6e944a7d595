"""The float solution: from the trial fit to the minimum of the loss over the whole session."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.progress import Progress
from gnss_huber.estimation.preparing.stage import Prepared
from gnss_huber.estimation.preparing.trial_fits import FROZEN_FOR
from gnss_huber.estimation.solving.history import History
from gnss_huber.estimation.solving.trajectory import Trajectory, whole_session_trajectory
from gnss_huber.model.sampling import Sample
from gnss_huber.model.stochastic.residuals import Fit, Residuals, assess
from gnss_huber.model.stochastic.weights import DROPPED_SHARE, Weights, weigh
from gnss_huber.settings import Settings
from gnss_huber.solver.minimum import Minimum, minimise

FINAL_TOLERANCE = 0.005  # of each row's threshold
REDESCENDING_STEPS = 3
TUKEY_SD = 4.685  # the biweight's usual constant, 95 % efficient on normal errors


@dataclass(frozen=True)
class FloatSolution:
    history: History
    fit: Fit
    trajectory: Trajectory
    least_squares: Minimum  # on all measurements, at the same noise levels


def solve_float(prepared: Prepared, settings: Settings, progress: Progress) -> FloatSolution:
    problem, weights = prepared.sample, prepared.weights
    session, history = weigh(problem, weights), History(problem)
    least_squares = minimise(weigh(problem, Weights(weights.noise, np.inf)))
    minimum = minimise(
        session,
        prepared.start,
        tolerance=FINAL_TOLERANCE,
        frozen_for=FROZEN_FOR,
        progress=partial(progress, "Whole session"),
    )
    fit = assess(problem, weights, session, minimum)
    for block, entries, step, covariance in fit.factor.forward(history.blocks, minimum.residuals):
        history.note(block, entries, minimum.gamma[entries] + step, covariance)
    fit = redescend(problem, fit) if settings.loss == "redescending" else fit
    return FloatSolution(history, fit, whole_session_trajectory(problem, fit), least_squares)


def redescend(problem: Sample, fit: Fit) -> Fit:
    """Reweighted steps from Huber's minimum with Tukey's biweight, which gives large residuals no weight at all."""
    for _ in range(REDESCENDING_STEPS):
        weights = biweights(fit)
        session = weigh(problem, weights)
        fit = assess(problem, weights, session, minimise(session, (fit.minimum.beta, fit.minimum.gamma)))
    return fit


def biweights(fit: Residuals) -> Weights:
    return replace(fit.weights, c=np.inf, share=biweight(fit.normalised))


def biweight(normalised: Floats) -> Floats:
    return ((1 - (normalised / TUKEY_SD) ** 2).clip(min=0) ** 2).clip(min=DROPPED_SHARE)
