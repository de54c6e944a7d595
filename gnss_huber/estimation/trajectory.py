"""The rover's position, its covariance and its status at each block."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.estimation.fitting import Fit
from gnss_huber.estimation.passes import Passes
from gnss_huber.estimation.row_weights import row_sd_m
from gnss_huber.model.linearise import LARGEST_PDOP, Linearised
from gnss_huber.model.occupations import MOVING


@dataclass(frozen=True)
class Trajectory:
    """The blocks of an occupation all hold its one position."""

    position_m: Floats  # (B, 3)
    covariance_m2: Floats  # (B, 3, 3)
    has_phase: Mask  # (B,) phase, not code, determines the position
    fixed: Mask  # (B,)
    ratio: Floats  # (B,) of the integers that a fixed position rests on

    @property
    def status(self) -> NDArray[np.str_]:
        return np.select([self.fixed, self.has_phase], ["fixed", "float"], "code")


def whole_session_trajectory(problem: Linearised, fit: Fit) -> Trajectory:
    model = problem.model
    covariance_m2 = _own_m2(problem, fit) + fit.shared_m2
    point = model.occupations.of_epoch[model.epoch]
    for index, entries in enumerate(model.point_entry):
        chosen = np.zeros((len(fit.minimum.gamma), 3))
        chosen[entries, np.arange(3)] = 1.0
        covariance_m2[point == index] = fit.factor.solve_gamma(chosen)[entries]
    position_m = model.positions_m(fit.minimum.beta, fit.minimum.gamma)
    return _unfixed(problem, position_m, covariance_m2)


def forward_trajectory(problem: Linearised, passes: Passes) -> Trajectory:
    """β_{k|k} for a moving rover, and for an occupation the estimate at its last epoch."""
    model, recursion = problem.model, passes.recursion
    position_m = model.positions_m(recursion.beta, recursion.start[1])
    covariance_m2 = _own_m2(problem, passes.fit) + recursion.shared
    point = model.occupations.of_epoch[model.epoch]
    for look in {look.point: look for look in passes.history.points}.values():
        position_m[point == look.point], covariance_m2[point == look.point] = look.position_m, look.covariance_m2
    return _unfixed(problem, position_m, covariance_m2)


def _unfixed(problem: Linearised, position_m: Floats, covariance_m2: Floats) -> Trajectory:
    count = len(position_m)
    return Trajectory(position_m, covariance_m2, _has_phase(problem), np.zeros(count, dtype=bool), np.zeros(count))


def _own_m2(problem: Linearised, fit: Fit) -> Floats:
    return problem.own_covariance_m2(row_sd_m(problem, fit.weights.noise) / np.sqrt(fit.weight))


def _has_phase(problem: Linearised) -> Mask:
    """An occupation has it if any of its epochs does."""
    model, ones = problem.model, np.ones_like(problem.relative_sd)
    enough = (problem.precision_from(ones, problem.measurements.is_phase).sd_3d_m < LARGEST_PDOP)[model.epoch]
    point = model.occupations.of_epoch[model.epoch]
    return np.where(point == MOVING, enough, np.isin(point, point[enough]))
