"""The known distance between two antennas on one vehicle: a test of the integers, and one more row at each epoch."""

from dataclasses import replace

import numpy as np

from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import enu_axes
from gnss_huber.estimation.solving.trajectory import MAX_FIXED_SD_M, Trajectory
from gnss_huber.model.differencing.pairing import Receivers
from gnss_huber.model.epoch_fit import OUTLIER_SD, sd_3d_m
from gnss_huber.model.linearise import Linearised

LENGTH_SD_M = 0.01  # of a tape, and of the antennas' phase centres
WRONG_LENGTH_SD = 3.0  # for the median of all epochs, whose errors may be all alike
MAX_SD_SHARE = 0.2  # of the length. With more, the sphere around the base is no plane within the position's error


def with_known_length(
    trajectory: Trajectory, length_m: float, receivers: Receivers, problem: Linearised
) -> tuple[Trajectory, list[Finding]]:
    """It is used only once positions that are good to centimetres confirm it."""
    epoch, covariance_m2 = problem.model.epoch, trajectory.covariance_m2
    base_m = receivers.base_track.marker_m[epoch]
    mounts_m = (
        receivers.rover.offset_enu_m[epoch] - receivers.base.offset_enu_m[problem.measurements.epochs.before[epoch]]
    )
    vector_m = trajectory.position_m - base_m + np.einsum("kij,ki->kj", enu_axes(base_m), mounts_m)
    found_m = np.linalg.norm(vector_m, axis=1)
    along = vector_m / found_m[:, None].clip(min=1e-9)
    gain_m2 = np.einsum("kij,kj->ki", covariance_m2, along)
    variance_m2, miss_m = (gain_m2 * along).sum(axis=1) + LENGTH_SD_M**2, length_m - found_m
    miss_sd, precise = miss_m / np.sqrt(variance_m2), sd_3d_m(covariance_m2) <= MAX_FIXED_SD_M

    judged = precise if precise.any() else np.ones_like(precise)
    if abs(np.median(miss_sd[judged])) > WRONG_LENGTH_SD:
        return trajectory, [Finding("length-wrong", given_m=length_m, found_m=np.median(found_m[judged]))]
    if not precise.any():
        return trajectory, [Finding("length-unconfirmed")]

    refuted = np.abs(miss_sd) > OUTLIER_SD
    used = ~refuted & (sd_3d_m(covariance_m2) < MAX_SD_SHARE * length_m)
    gain = gain_m2 * (used / variance_m2)[:, None]
    unexplained_m2 = (refuted * miss_m**2)[:, None, None] * np.eye(3)
    conditioned = replace(
        trajectory,
        position_m=trajectory.position_m + gain * miss_m[:, None],
        covariance_m2=covariance_m2 - gain[:, :, None] * gain_m2[:, None, :] + unexplained_m2,
        has_integers=trajectory.has_integers & ~refuted,
    )
    return conditioned, []
