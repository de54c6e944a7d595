"""The rover's velocity, and which of its Doppler shifts are shown and flagged."""

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.concluding.status import Positions
from gnss_huber.estimation.preparing.stage import Stations
from gnss_huber.model.epoch_fit import OUTLIER_SD
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.motion.doppler import Doppler

LONGEST_DIFFERENCE_S = 5.0  # a change of position over a longer time is no velocity at an instant
DIFFERENCE_SD_M = 0.01  # of a step that phases measure


def velocity_m_s(problem: Linearised, positions: Positions, stations: Stations) -> Floats:
    """(B, 3) Earth-fixed: Doppler's, or the derivative of the positions where that is sharper. NaN with neither."""
    epoch, odometry, time_ns = problem.model.epoch, stations.odometry, stations.receivers.time_ns
    by_phase = np.isin(positions.status, ("fixed", "float")) & (stations.receivers.base_track.sd_m is None)
    velocity: Floats = np.full((len(epoch), 3), np.nan)
    sd_m_s: Floats = np.full(len(epoch), np.inf)
    if len(epoch) > 2:
        time_s = (time_ns[epoch] - time_ns[epoch[0]]) / SECOND_NS
        steps_s, velocity = np.diff(time_s), np.gradient(positions.xyz_m, time_s, axis=0, edge_order=2)
        lapse_s = np.pad(np.maximum(steps_s[1:], steps_s[:-1]), 1, mode="edge")
        bend_m_s = np.pad(np.linalg.norm(np.diff(velocity, 2, axis=0), axis=1), 1, mode="edge") / 6
        sd_m_s = np.hypot(bend_m_s, np.where(by_phase, DIFFERENCE_SD_M, 1.0) / lapse_s)
        velocity[lapse_s > LONGEST_DIFFERENCE_S], sd_m_s[lapse_s > LONGEST_DIFFERENCE_S] = np.nan, np.inf
    if odometry:
        fit = odometry.doppler.fit
        sharper = np.trace(fit.covariance_m2[epoch], axis1=1, axis2=2) < np.minimum(sd_m_s, 1.0) ** 2
        velocity[sharper] = fit.shift_m[epoch[sharper]]
    return velocity


def doppler_flags(problem: Linearised, doppler: Doppler) -> tuple[Mask, Mask]:
    """The shifts at epochs that have a position, and those of them that are flagged."""
    solved = np.bincount(problem.model.epoch, minlength=problem.measurements.epochs.count) > 0
    shown = solved[problem.measurements.sighting_epoch][doppler.sighting]
    return shown, shown & (np.abs(doppler.fit.normalised) > OUTLIER_SD)
