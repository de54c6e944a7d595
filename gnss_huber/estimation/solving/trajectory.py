"""The rover's position, its covariance and what determines it, at each block."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.model.design.session_parameters import POSITION_PRIOR_M
from gnss_huber.model.epoch_fit import sd_3d_m
from gnss_huber.model.linearise import LARGEST_PDOP
from gnss_huber.model.occupations import MOVING
from gnss_huber.model.sampling import Sample
from gnss_huber.model.stochastic.residuals import Fit
from gnss_huber.model.stochastic.weights import link_share, pull_share, row_sd_m
from gnss_huber.solver.factor import factorise

MAX_FIXED_SD_M = 0.07  # in three dimensions. benchmarks/false_alarms.py counts the wrong fixes that it lets pass


@dataclass(frozen=True)
class Trajectory:
    """The blocks of an occupation all hold its one position."""

    position_m: Floats  # (B, 3)
    covariance_m2: Floats  # (B, 3, 3)
    has_phase: Mask  # (B,) phase, not code, determines the position
    has_code: Mask  # (B,) code alone would determine it. With neither, it rests on the motion
    has_integers: Mask  # (B,) phases with accepted integers determine it
    ratio: Floats  # (B,) of the test that accepted them


def whole_session_trajectory(problem: Sample, fit: Fit) -> Trajectory:
    model = problem.model
    covariance_m2 = _own_m2(problem, fit) + fit.shared_m2
    point = model.occupations.of_epoch[model.epoch]
    for index, entries in enumerate(model.point_entry):
        chosen = np.zeros((len(fit.minimum.gamma), 3))
        chosen[entries, np.arange(3)] = 1.0
        covariance_m2[point == index] = fit.factor.solve_gamma(chosen)[entries]
    if model.occupations.count and len(np.unique(point)) > 1:
        covariance_m2[point != MOVING] -= _overstated_m2(problem, fit)[point[point != MOVING]]
    position_m = model.positions_m(fit.minimum.beta, fit.minimum.gamma)
    return _unfixed(problem, position_m, covariance_m2)


def _overstated_m2(problem: Sample, fit: Fit) -> Floats:
    """(occupations, 3, 3) The mean of a short stop holds fewer correlated errors than the session's weights assume."""
    model, session = problem.model, fit.factor.session
    own_m2 = problem.own_covariance_m2(1 / (session.scale * np.sqrt(fit.factor.w))[model.rows])
    point, factor = model.occupations.of_epoch[model.epoch], float(fit.weights.noise.correlation_factor.min())
    information = np.zeros((model.occupations.count + 1, 3, 3))
    np.add.at(information, point, np.linalg.inv(own_m2))
    epochs = np.bincount(point + 1, problem.stands_for[model.epoch], model.occupations.count + 1)[1:]
    kept = np.hypot(1, 1 / (1 / epochs + 1 / factor)) / factor
    return np.linalg.inv(information[:-1] + np.eye(3) / POSITION_PRIOR_M**2) * (1 - kept).clip(min=0)[:, None, None]


def _unfixed(problem: Sample, position_m: Floats, covariance_m2: Floats) -> Trajectory:
    count = len(position_m)
    is_phase, linked = problem.measurements.is_phase, problem.model.links.linked[problem.model.epoch]
    has_code = ~linked | _determines(problem, ~is_phase) if linked.any() else ~linked
    return Trajectory(
        position_m,
        covariance_m2,
        _determines(problem, is_phase),
        has_code,
        np.zeros(count, dtype=bool),
        np.zeros(count),
    )


def _own_m2(problem: Sample, fit: Fit) -> Floats:
    """(B, 3, 3) what each block's own noise adds to the covariance that γ gives it."""
    own_m2 = problem.own_covariance_m2(row_sd_m(problem, fit.weights.noise) / np.sqrt(fit.weight))
    linked = problem.model.links.linked[problem.model.epoch]
    if linked.any():
        # γ holds a linked position's noise too, but under weights that are meant for long means. Exchange the two.
        weighted_m2, true_m2 = (_among_neighbours_m2(problem, fit, gain) for gain in (1.0, _true_gain(problem, fit)))
        smaller = np.trace(true_m2 - own_m2, axis1=1, axis2=2) < 0
        own_m2[linked] = (np.where(smaller[:, None, None], true_m2, own_m2) - weighted_m2)[linked]
    return own_m2


def _among_neighbours_m2(problem: Sample, fit: Fit, gain: Floats | float) -> Floats:
    """(B, 3, 3) of the linked positions if the ambiguities and the atmosphere were known."""
    session = fit.factor.session
    first_copy = session.Z.shape[1] - 3 * int(problem.model.links.linked.sum())
    copies = replace(session, Z=session.Z.without(session.Z.indices < first_copy), _patterns=[])
    return factorise(copies, fit.factor.w * gain, complete=True).covariance(leverages=False).shared


def _true_gain(problem: Sample, fit: Fit) -> Floats:
    """By row of the session, the factor to weights that allow only for the correlation among the epochs averaged."""
    model, measurements, noise = problem.model, problem.measurements, fit.weights.noise
    before, gain = link_share(problem, noise), np.ones(len(model.session.y))
    least = np.minimum(before, np.append(before[1:], before[-1]))
    share = pull_share(problem, noise).clip(min=1) / noise.correlation_factor[measurements.rows.group]
    gain[model.rows] = 1 / np.maximum(least[measurements.epoch], share).clip(max=1)
    gain[model.link_rows] = np.where(model.links.is_tie, 1.0, 1 / before[model.links.epoch])
    return gain


def _determines(problem: Sample, rows: Mask) -> Mask:
    """(B,) whether these rows give a position. They do for an occupation if they do at any of its epochs."""
    model, ones = problem.model, np.broadcast_to(1.0, len(rows))
    enough = (sd_3d_m(problem.precision_m2(ones, rows)) < LARGEST_PDOP)[model.epoch]
    point = model.occupations.of_epoch[model.epoch]
    return np.where(point == MOVING, enough, np.isin(point, point[enough]))
