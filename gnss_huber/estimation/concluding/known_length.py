"""The known distance between two antennas on one vehicle: a test of the integers, and one more row at each epoch."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Columns, Floats, Mask
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import enu_axes
from gnss_huber.estimation.solving.trajectory import MAX_FIXED_SD_M, Trajectory
from gnss_huber.model.differencing.pairing import Receivers
from gnss_huber.model.epoch_fit import OUTLIER_SD, sd_3d_m
from gnss_huber.model.linearise import Linearised

LENGTH_SD_M = 0.01  # of a tape, and of the antennas' phase centres
WRONG_LENGTH_SD = 3.0  # for the median of all epochs, whose errors may be all alike
MAX_SD_SHARE = 0.2  # of the length. With more, the sphere around the base is no plane within the position's error


@dataclass(frozen=True)
class LengthRows(Columns):
    """The given length against the vectors between the antennas at K epochs."""

    found_m: Floats  # (K,)
    miss_m: Floats  # (K,) given minus found
    variance_m2: Floats  # (K,) of that
    cross_m2: Floats  # (K, 3) the covariance of the vector with its length
    covariance_m2: Floats  # (K, 3, 3) of the vector

    @staticmethod
    def of(length_m: float, rover_m: Floats, base_m: Floats, mounts_m: Floats, covariance_m2: Floats) -> "LengthRows":
        """For (K, 3) markers. `mounts_m` is the rover's antenna offset less the base's, in east, north and up."""
        vector_m = rover_m - base_m + np.einsum("kij,ki->kj", enu_axes(base_m), mounts_m)
        found_m = np.linalg.norm(vector_m, axis=1)
        along = vector_m / found_m[:, None].clip(min=1e-9)
        cross_m2 = np.einsum("kij,kj->ki", covariance_m2, along)
        variance_m2 = (cross_m2 * along).sum(axis=1) + LENGTH_SD_M**2
        return LengthRows(found_m, length_m - found_m, variance_m2, cross_m2, covariance_m2)

    @property
    def miss_sd(self) -> Floats:
        return self.miss_m / np.sqrt(self.variance_m2)

    @property
    def refuted(self) -> Mask:
        return np.abs(self.miss_sd) > OUTLIER_SD

    @property
    def precise(self) -> Mask:
        return sd_3d_m(self.covariance_m2) <= MAX_FIXED_SD_M

    def most_telling(self) -> "LengthRows":
        return self.take(self.precise) if self.precise.any() else self

    def objection(self) -> Finding | None:
        """The length is used only once vectors that are good to centimetres confirm it."""
        rows = self.most_telling()
        if abs(np.median(rows.miss_sd)) > WRONG_LENGTH_SD:
            return Finding("length-wrong", given_m=rows.found_m[0] + rows.miss_m[0], found_m=np.median(rows.found_m))
        return None if rows.precise.any() else Finding("length-unconfirmed")

    def conditioned(self) -> tuple[Floats, Floats]:
        """Each vector's shift and new covariance. One that the length refutes stays, and gains that miss as error."""
        used = ~self.refuted & (sd_3d_m(self.covariance_m2) < MAX_SD_SHARE * (self.found_m + self.miss_m))
        gain = self.cross_m2 * (used / self.variance_m2)[:, None]
        unexplained_m2 = (self.refuted * self.miss_m**2)[:, None, None] * np.eye(3)
        covariance_m2 = self.covariance_m2 - gain[:, :, None] * self.cross_m2[:, None, :] + unexplained_m2
        return gain * self.miss_m[:, None], covariance_m2


def with_known_length(
    trajectory: Trajectory, length_m: float | None, receivers: Receivers, problem: Linearised
) -> tuple[Trajectory, list[Finding]]:
    if not length_m:
        return trajectory, []
    epoch, at_base = problem.model.epoch, problem.measurements.epochs.before[problem.model.epoch]
    mounts_m = receivers.rover.offset_enu_m[epoch] - receivers.base.offset_enu_m[at_base]
    base_m = receivers.base_track.marker_m[epoch]
    rows = LengthRows.of(length_m, trajectory.position_m, base_m, mounts_m, trajectory.covariance_m2)
    if objection := rows.objection():
        return trajectory, [objection]
    shift_m, covariance_m2 = rows.conditioned()
    position_m, has_integers = trajectory.position_m + shift_m, trajectory.has_integers & ~rows.refuted
    return replace(trajectory, position_m=position_m, covariance_m2=covariance_m2, has_integers=has_integers), []
