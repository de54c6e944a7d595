"""Systematic errors, which no length of session averages away."""

from dataclasses import replace

import numpy as np

from gnss_huber.core.frames import enu_axes
from gnss_huber.estimation.fitting import Fit
from gnss_huber.estimation.preparation import Prepared
from gnss_huber.estimation.trajectory import Trajectory

SITE_SHARE = 0.4  # of the phase's noise level, horizontally
BROADCAST_PER_LENGTH = 5e-8  # an orbit error of 1 m in 20 000 km
PRECISE_PER_LENGTH = 2e-8  # ocean loading and satellite antennas, which are not modelled
HEIGHT_FACTOR = 2.0


def with_systematic_errors(trajectory: Trajectory, prepared: Prepared, fit: Fit) -> Trajectory:
    """With the variance of the site's own reflections, of the orbits, of unknown antennas and of a pole that moved."""
    measurements, precise_share = prepared.sample.measurements, prepared.stations.receivers.precise_share
    base_m, antenna_sd_m = prepared.stations.origin.xyz_m, prepared.stations.antennas.height_sd_m
    phase_sd_m = fit.weights.noise.sd_m[measurements.rows.group[measurements.is_phase]]
    site_m = SITE_SHARE * np.median(phase_sd_m) if len(phase_sd_m) else 0.0
    per_length = precise_share * PRECISE_PER_LENGTH + (1 - precise_share) * BROADCAST_PER_LENGTH
    level_m2 = site_m**2 + (per_length * np.linalg.norm(trajectory.position_m - base_m, axis=1)[:, None, None]) ** 2
    up = enu_axes(trajectory.position_m)[:, 2]
    upward_m2 = ((HEIGHT_FACTOR**2 - 1) * level_m2 + antenna_sd_m**2) * up[:, :, None] * up[:, None, :]
    model = prepared.problem.model
    moved_m = np.array([*(prepared.stations.moved_m.get(point, 0.0) for point in range(model.occupations.count)), 0.0])
    moved_m = moved_m[model.occupations.of_epoch[model.epoch]]
    level_m2 = level_m2 + (moved_m[:, None, None] / 2) ** 2
    return replace(
        trajectory,
        covariance_m2=trajectory.covariance_m2 + level_m2 * np.eye(3) + upward_m2,
        fixed=trajectory.fixed & (moved_m == 0),
        ratio=trajectory.ratio * (moved_m == 0),
    )
