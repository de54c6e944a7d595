"""The rover's position, its covariance and its status at each block."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gnss_huber.arrays import Floats, Mask
from gnss_huber.baseline.fitting import Fit
from gnss_huber.baseline.passes import Passes
from gnss_huber.baseline.weighing import row_sd_m
from gnss_huber.frames import enu_axes
from gnss_huber.model.linearise import LARGEST_DILUTION, Linearised
from gnss_huber.model.occupations import MOVING

SITE_SHARE = 0.4  # of the phase's noise level, horizontally
BROADCAST_PER_LENGTH = 5e-8  # an orbit error of 1 m in 20 000 km
PRECISE_PER_LENGTH = 2e-8  # ocean loading and satellite antennas, which are not modelled
HEIGHT_FACTOR = 2.0


@dataclass(frozen=True)
class Track:
    """The blocks of an occupation all hold its one position."""

    position_m: Floats  # (B, 3)
    covariance_m2: Floats  # (B, 3, 3)
    has_phase: Mask  # (B,) phase, not code, determines the position
    fixed: Mask  # (B,)
    ratio: Floats  # (B,) of the integers that a fixed position rests on

    @property
    def status(self) -> NDArray[np.str_]:
        return np.select([self.fixed, self.has_phase], ["fixed", "float"], "code")


def whole_session_track(problem: Linearised, fit: Fit) -> Track:
    model = problem.model
    covariance_m2 = _own_m2(problem, fit) + fit.shared_m2
    point = model.occupations.of_epoch[model.epoch]
    for index, entries in enumerate(model.point_entry):
        chosen = np.zeros((len(fit.minimum.gamma), 3))
        chosen[entries, np.arange(3)] = 1.0
        covariance_m2[point == index] = fit.factor.solve_gamma(chosen)[entries]
    count = len(point)
    position_m = model.positions_m(fit.minimum.beta, fit.minimum.gamma)
    return Track(position_m, covariance_m2, _has_phase(problem), np.zeros(count, dtype=bool), np.zeros(count))


def forward_track(problem: Linearised, passes: Passes) -> Track:
    """β_{k|k} for a moving rover, and for an occupation the estimate at its last epoch."""
    model, recursion = problem.model, passes.recursion
    position_m = model.positions_m(recursion.beta, recursion.start[1])
    covariance_m2 = _own_m2(problem, passes.fit) + recursion.shared
    point = model.occupations.of_epoch[model.epoch]
    for look in {look.point: look for look in passes.history.points}.values():
        position_m[point == look.point], covariance_m2[point == look.point] = look.position_m, look.covariance_m2
    count = len(point)
    return Track(position_m, covariance_m2, _has_phase(problem), np.zeros(count, dtype=bool), np.zeros(count))


def with_lasting_errors(
    track: Track, problem: Linearised, fit: Fit, base_m: Floats, precise_share: float, antenna_sd_m: float
) -> Track:
    """Add what no length of session averages away: the site's own reflections, the orbits, and unknown antennas."""
    measurements = problem.measurements
    phase_sd_m = fit.weights.noise.sd_m[measurements.rows.group[measurements.is_phase]]
    site_m = SITE_SHARE * np.median(phase_sd_m) if len(phase_sd_m) else 0.0
    per_length = precise_share * PRECISE_PER_LENGTH + (1 - precise_share) * BROADCAST_PER_LENGTH
    level_m2 = site_m**2 + (per_length * np.linalg.norm(track.position_m - base_m, axis=1)[:, None, None]) ** 2
    up = enu_axes(track.position_m)[:, 2]
    upward_m2 = ((HEIGHT_FACTOR**2 - 1) * level_m2 + antenna_sd_m**2) * up[:, :, None] * up[:, None, :]
    return replace(track, covariance_m2=track.covariance_m2 + level_m2 * np.eye(3) + upward_m2)


def _own_m2(problem: Linearised, fit: Fit) -> Floats:
    return problem.own_covariance_m2(row_sd_m(problem, fit.weights.noise) / np.sqrt(fit.weight))


def _has_phase(problem: Linearised) -> Mask:
    """An occupation has it if any of its epochs does."""
    model, ones = problem.model, np.ones(len(problem.relative_sd))
    enough = (problem.fit_each_epoch(ones, ones, problem.measurements.is_phase).spread_m < LARGEST_DILUTION)[
        model.epoch
    ]
    point = model.occupations.of_epoch[model.epoch]
    return np.where(point == MOVING, enough, np.isin(point, point[enough]))
