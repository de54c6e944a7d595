"""How far the rover went from each epoch to the next, from its own Doppler and changes of phase."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.a_priori_noise import PHASE_SD_M
from gnss_huber.model.epoch_fit import Design, sd_3d_m
from gnss_huber.model.motion.doppler import Doppler, fit_doppler
from gnss_huber.model.motion.scaled_fit import ScaledFit, fit_with_noise
from gnss_huber.model.motion.smoothness import acceleration_density, nearby_mean
from gnss_huber.model.receiver.undifferenced import Undifferenced

UNKNOWN_M2 = 1e8  # the variance of what nothing measures
LEAST_M2 = 1e-8
WELL_CONDITIONED = 1e8  # the largest ratio of variances that keeps half of a float's digits
KNOWN_M_S = 1.0  # a velocity with a smaller three-dimensional standard deviation counts as measured
DOPPLER_MEMORY_S = 1.0  # tracking loops and reflections keep an error this long
JERK_M_S3 = 0.01  # what a step may hide from the velocities at its ends, over the cube of its length in time
# One receiver alone drifts with the ionosphere and with the error of its position, for minutes on end.
DRIFT_M_S, DRIFT_MEMORY_S = 0.002, 120.0
CHECKED = 2  # the redundancy from which changes of phase show their own slips
CONTRADICTION_SD = 6.0  # between the steps by phase and by Doppler, whose errors have heavy tails
PRIOR_STEPS = 10  # that the nominal noise counts as
BEND_EPOCHS = 3  # on each side


@dataclass(frozen=True)
class Displacements:
    """Of the marker, to each epoch from the one before."""

    shift_m: Floats  # (K, 3)
    covariance_m2: Floats  # (K, 3, 3) huge where nothing measures it

    @property
    def sd_3d_m(self) -> Floats:
        return sd_3d_m(self.covariance_m2)

    def less(self, other: "Displacements") -> "Displacements":
        return bounded_displacements(self.shift_m - other.shift_m, self.covariance_m2 + other.covariance_m2)

    def distance_sd(self, other: "Displacements") -> Floats:
        """(K,) how far the two disagree, in standard deviations."""
        apart_m = (self.shift_m - other.shift_m)[:, :, None]
        return np.sqrt((apart_m * np.linalg.solve(self.covariance_m2 + other.covariance_m2, apart_m)).sum(axis=(1, 2)))


@dataclass(frozen=True)
class Odometry:
    lapse_s: Floats  # (K,) since the epoch before; the first is that of the second
    doppler: Doppler
    by_doppler: Displacements
    steps: Displacements  # from Doppler and phase together
    acceleration_m2_s3: Floats  # (K, 3) spectral density, east, north and up
    origin_m: Floats | float = 0.0  # (K, 3) the track of a base that moves. All but `doppler` is then relative to it

    @property
    def measured(self) -> Mask:
        return self.steps.sd_3d_m < KNOWN_M_S * self.lapse_s

    def steps_of(self, marker_m: Floats) -> Floats:
        """(K, 3) those that a trajectory takes, to compare with the measured ones. The first is zero."""
        relative_m = marker_m - self.origin_m
        return np.diff(relative_m, axis=0, prepend=relative_m[:1])

    def relative_to(self, base: "Odometry", track_m: Floats) -> "Odometry":
        """That of the vector from a moving base, which turns slowly however fast the two go."""
        steps = self.steps.less(base.steps)
        density = _acceleration_m2_s3(steps, self.lapse_s, enu_axes(track_m[0]))
        return Odometry(self.lapse_s, self.doppler, self.by_doppler.less(base.by_doppler), steps, density, track_m)


def measure_odometry(rover: Undifferenced) -> Odometry:
    time_s = (rover.time_ns - rover.time_ns[0]) / SECOND_NS
    lapse_s, axes = np.diff(time_s, prepend=-time_s[1]), enu_axes(rover.marker_m[0])
    doppler, changes = fit_doppler(rover), _fit_phase_changes(rover)
    by_phase = bounded_displacements(
        changes.shift_m + np.diff(rover.marker_m, axis=0, prepend=0.0), changes.covariance_m2
    )
    checked = changes.redundancy >= CHECKED
    by_doppler = _integrate(doppler.fit, lapse_s, axes, by_phase, checked)

    # A slip that too few satellites cannot show, Doppler must rule out.
    confirmed = (by_doppler.sd_3d_m < KNOWN_M_S * lapse_s) & (by_phase.distance_sd(by_doppler) < CONTRADICTION_SD)
    steps = _fuse(by_doppler, by_phase, checked | (confirmed & (changes.redundancy >= 0)))
    density = _acceleration_m2_s3(steps, lapse_s, axes)
    drift_m2 = DRIFT_M_S**2 * lapse_s * np.maximum(lapse_s, DRIFT_MEMORY_S)
    steps = Displacements(steps.shift_m, steps.covariance_m2 + drift_m2[:, None, None] * np.eye(3))
    return Odometry(lapse_s, doppler, by_doppler, steps, density)


def _acceleration_m2_s3(steps: Displacements, lapse_s: Floats, axes: Floats) -> Floats:
    known = steps.sd_3d_m < KNOWN_M_S * lapse_s
    velocity_m_s = np.where(known[:, None], steps.shift_m @ axes.T / lapse_s[:, None], np.nan)
    return acceleration_density(np.cumsum(lapse_s) - lapse_s[0], velocity_m_s)


def _fit_phase_changes(rover: Undifferenced) -> ScaledFit:
    """It corrects the markers."""
    changes = rover.range_changes()
    at = np.flatnonzero(np.isfinite(changes.change_m))
    design = Design(rover.sky.epoch[at], rover.count, 0, rover.view.slope, at)
    return fit_with_noise(design, changes.change_m[at], PHASE_SD_M * changes.relative_sd[at], changes.key[at])


def _integrate(
    velocity: ScaledFit, lapse_s: Floats, axes: Floats, by_phase: Displacements, checked: Mask
) -> Displacements:
    """The trapezoidal rule, with the lag and the error that the `checked` steps of the phases show it to have.

    Many receivers average Doppler over the past interval, so that it belongs to an earlier instant than its tag.
    """
    v, covariance = bounded_displacements(velocity.shift_m, velocity.covariance_m2).shift_m, velocity.covariance_m2
    known = np.trace(covariance, axis1=1, axis2=2) < KNOWN_M_S**2
    gain, both = np.diff(v, axis=0, prepend=v[:1]), known & np.roll(known, 1) & (np.arange(len(v)) > 0)
    shift_m, checked = lapse_s[:, None] * (v - gain / 2), checked & both
    covariance_m2 = (covariance + np.roll(covariance, 1, axis=0)) / 2 * lapse_s[:, None, None] ** 2
    covariance_m2[0] = UNKNOWN_M2 * np.eye(3)

    bend = np.diff(gain, axis=0, append=gain[-1:]) @ axes.T
    sound = (both & np.roll(both, -1))[:, None]
    bend2 = nearby_mean(bend**2, sound, BEND_EPOCHS)
    bend2 = np.where(np.isnan(bend2), (gain @ axes.T) ** 2, bend2)
    bend2[:, :2] = bend2[:, :2].mean(axis=1, keepdims=True)  # a jolt can go any way
    rule_m2 = bend2 * (lapse_s[:, None] / 4) ** 2 + (JERK_M_S3 * lapse_s[:, None] ** 3) ** 2
    covariance_m2 += np.einsum("ia,ki,ib->kab", axes, rule_m2, axes)

    weight = 1 / np.trace(covariance_m2 + by_phase.covariance_m2, axis1=1, axis2=2)[checked]
    miss_m, longest_s = (by_phase.shift_m - shift_m)[checked], min(float(np.median(lapse_s)), 1.0)
    information = weight @ (gain[checked] ** 2).sum(axis=1) + (2 / longest_s) ** 2
    lag_s = np.clip(weight @ (gain[checked] * miss_m).sum(axis=1) / information, -longest_s, longest_s)
    steps = bounded_displacements(
        shift_m + lag_s * gain, covariance_m2 + gain[:, :, None] * gain[:, None, :] / information
    )

    distance = np.append(steps.distance_sd(by_phase)[checked], np.ones(PRIOR_STEPS))
    widening = max(1.0, np.median(distance) / 1.54) ** 2  # the median of χ with three degrees of freedom
    memory = np.maximum(1.0, DOPPLER_MEMORY_S / lapse_s)
    return Displacements(steps.shift_m, steps.covariance_m2 * (widening * memory)[:, None, None])


def bounded_displacements(shift_m: Floats, covariance_m2: Floats) -> Displacements:
    """With no variance so large that the others drown in its rounding errors."""
    blank = (np.abs(covariance_m2).max(axis=(1, 2)) >= 1e12) | ~np.isfinite(shift_m).all(axis=1)
    covariance_m2 = np.nan_to_num(covariance_m2).clip(-1e12, 1e12)
    covariance_m2 = (covariance_m2 + covariance_m2.mT) / 2  # the rounding of an inverse is mostly antisymmetric
    odd = np.flatnonzero(blank | ~_within_bounds(covariance_m2))
    variance_m2, directions = np.linalg.eigh(covariance_m2[odd])
    blank[odd] |= ~(variance_m2[:, 0] > 0)
    variance_m2 = np.where(blank[odd, None], UNKNOWN_M2, variance_m2.clip(LEAST_M2, UNKNOWN_M2))
    covariance_m2[odd] = directions * variance_m2[:, None, :] @ directions.mT
    return Displacements(np.where(blank[:, None], 0.0, shift_m), covariance_m2)


def _within_bounds(covariance_m2: Floats) -> Mask:
    """Where no eigenvalue can be out of bounds: the least exceeds the determinant over the squared trace."""
    (a, b, c), (_, d, e), (_, _, f) = covariance_m2.T
    trace, minor = a + d + f, a * d - b * b
    determinant = minor * f - a * e * e + c * (2 * b * e - c * d)
    least_m2 = np.maximum(LEAST_M2, 1e-12 * trace)  # or else the determinant may be rounding error
    return (a > 0) & (minor > 0) & (determinant > least_m2 * trace**2) & (trace < UNKNOWN_M2)


def _fuse(one: Displacements, other: Displacements, where: Mask) -> Displacements:
    first, second = _inverse(one.covariance_m2), _inverse(other.covariance_m2) * where[:, None, None]
    covariance_m2 = _inverse(first + second)
    return Displacements(
        one.shift_m + (covariance_m2 @ second @ (other.shift_m - one.shift_m)[:, :, None])[..., 0], covariance_m2
    )


def _inverse(matrices: Floats) -> Floats:
    """Positive definite whatever the rounding. Elimination loses that where few satellites leave a direction open."""
    size = np.trace(matrices, axis1=1, axis2=2)
    odd, inverse = ~(np.linalg.det(matrices) * WELL_CONDITIONED > size**3), np.empty_like(matrices)
    inverse[~odd] = np.linalg.inv(matrices[~odd])
    values, directions = np.linalg.eigh(matrices[odd])
    inverse[odd] = directions / values.clip(LEAST_M2, UNKNOWN_M2)[:, None, :] @ directions.mT
    return inverse
