"""The one place that decides each position's status, and adds to its covariance what the model does not hold."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import enu_axes
from gnss_huber.estimation.preparing.stage import Modelled
from gnss_huber.estimation.screening.samples import MAX_REFLECTION_M, MIN_SAMPLES, SAMPLE_INTERVAL_S
from gnss_huber.estimation.screening.stage import Screened
from gnss_huber.estimation.solving.trajectory import MAX_FIXED_SD_M, Trajectory
from gnss_huber.model.by_label import median
from gnss_huber.model.differencing.epochs import usual_interval_s
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.epoch_fit import MIN_CHECKED_SATELLITES, SNOOPING_SD, sd_3d_m
from gnss_huber.model.stochastic.weights import Noise

# Systematic errors, which no length of session averages away. docs/accuracy.md has the coverage that they give.
SITE_SHARE = 0.4  # of the phase's noise level, horizontally
BROADCAST_PER_LENGTH = 5e-8  # an orbit error of 1 m in 20 000 km
PRECISE_PER_LENGTH = 2e-8  # ocean loading and satellite antennas, which are not modelled
HEIGHT_FACTOR = 2.0  # as VDOP is about twice HDOP

MAX_FIXED_EXTRA_SD_M = 0.025  # of what a fault may have left: twice that is a fifth of a wavelength
MAX_PHASE_NOISE_M = 0.05  # a quarter of a cycle, which is the most that a reflection can add
CODE_BIAS_M, CODE_BIAS_PER_LENGTH = 1.5, 2e-5  # antennas, delays and the ionosphere part code from phase by less
SUSTAINED_SAMPLES = 5  # fewer are outliers of the code
LONGEST_REFLECTION_S = 300.0  # under trees, reflections hold a code position 13 m off for over a minute


@dataclass(frozen=True)
class Positions:
    """By block, as they are handed on."""

    xyz_m: Floats  # (B, 3)
    covariance_m2: Floats  # (B, 3, 3)
    status: NDArray[np.str_]  # (B,)
    ratio: Floats  # (B,) of the integers that a fixed position rests on; zero for the others
    withheld: Mask  # (B,) would be fixed, but for a fault

    @property
    def fixed(self) -> Mask:
        return self.status == "fixed"


def decide_status(trajectory: Trajectory, extra_sd_m: Floats, phase_unsound: Mask) -> Positions:
    """`extra_sd_m` (B,) is on each axis, for what faults may have done."""
    precise = trajectory.has_integers & (sd_3d_m(trajectory.covariance_m2) <= MAX_FIXED_SD_M)
    fixed = precise & ~phase_unsound & (extra_sd_m <= MAX_FIXED_EXTRA_SD_M)
    conditions = {"fixed": fixed, "float": trajectory.has_phase & ~phase_unsound, "code": trajectory.has_code}
    status = np.select(list(conditions.values()), list(conditions), "bridged")
    covariance_m2 = trajectory.covariance_m2 + extra_sd_m[:, None, None] ** 2 * np.eye(3)
    return Positions(trajectory.position_m, covariance_m2, status, trajectory.ratio * fixed, precise & ~fixed)


def systematic_m2(
    position_m: Floats, base_m: Floats, phase_sd_m: float, precise_share: float, antenna_sd_m: float
) -> Floats:
    """(B, 3, 3) the variance of the site's own reflections, of the orbits and of unknown antennas."""
    per_length = precise_share * PRECISE_PER_LENGTH + (1 - precise_share) * BROADCAST_PER_LENGTH
    length_m = np.linalg.norm(position_m - base_m, axis=1)[:, None, None]
    level_m2, up = (SITE_SHARE * phase_sd_m) ** 2 + (per_length * length_m) ** 2, enu_axes(position_m)[:, 2]
    upward_m2 = (HEIGHT_FACTOR**2 - 1) * level_m2 + antenna_sd_m**2
    return level_m2 * np.eye(3) + upward_m2 * up[:, :, None] * up[:, None, :]


def usual_phase_sd_m(measurements: Measurements, noise: Noise) -> float:
    levels_m = noise.sd_m.astype(np.float32)[measurements.rows.group[measurements.is_phase]]
    return median(levels_m) if len(levels_m) else 0.0


def judge_positions(
    trajectory: Trajectory, noise: Noise, screened: Screened, modelled: Modelled
) -> tuple[Positions, list[Finding]]:
    """Also what is found by holding the trajectory against the code, and the noise against what a receiver can do."""
    data, stations, model = screened.data, modelled.stations, modelled.problem.model
    time_ns, files = modelled.problem.measurements.epochs.time_ns[model.epoch], [data.rover.name, data.base.name]
    phase_sd_m = usual_phase_sd_m(modelled.problem.measurements, noise)

    findings = list[Finding]()
    apart_m = _apart_from_code_m(trajectory, modelled) * (data.held_m is None)
    if apart_m.any():
        findings.append(Finding("apart-from-code", span_ns=time_ns[apart_m > 0], distance_m=apart_m.max(), files=files))
    if phase_sd_m > MAX_PHASE_NOISE_M and data.held_m is None:
        findings.append(Finding("phase-too-noisy", span_ns=time_ns, sd_m=phase_sd_m, files=files))
        apart_m = np.maximum(apart_m, max(np.median(stations.code.sd_3d_m[stations.code.solved]), 10 * phase_sd_m))

    point, extra_m2 = model.occupations.of_epoch[model.epoch], apart_m**2 / 3
    for move in stations.moves:
        extra_m2[point == move.point] += max(move.distance_m / 2, MAX_FIXED_EXTRA_SD_M * 1.01) ** 2
    for error in screened.extra_errors if data.held_m is None else ():
        inside = (time_ns >= error.span_ns[0]) & (time_ns <= error.span_ns[1]) if error.span_ns else True
        extra_m2 += error.sd_m**2 * (inside | (model.occupations.count > 0))  # occupations share their ambiguities

    return decide_status(trajectory, np.sqrt(extra_m2), apart_m > 0), findings


def _apart_from_code_m(trajectory: Trajectory, modelled: Modelled) -> Floats:
    """(B,) how far each position is from the code's, where that is lasting and beyond both their errors; else zero.

    Where integers fit, the phases have been confirmed, and it is the code that errs.
    """
    model, code, time_ns = modelled.problem.model, modelled.stations.code, modelled.problem.measurements.epochs.time_ns
    measurements = modelled.problem.measurements
    checked = code.solved & (measurements.satellite_counts(~measurements.is_phase) >= MIN_CHECKED_SATELLITES)
    blocks = np.flatnonzero(checked[model.epoch])
    stride = min(round(SAMPLE_INTERVAL_S / max(usual_interval_s(time_ns), 1e-3)), len(blocks) // MIN_SAMPLES)
    blocks = blocks[:: max(stride, 1)]
    if len(blocks) < SUSTAINED_SAMPLES:
        return np.zeros(len(model.epoch))
    position_m, epoch = trajectory.position_m[blocks], model.epoch[blocks]
    distance_m = np.linalg.norm(position_m - code.marker_m[epoch], axis=1)
    length_m = np.linalg.norm(position_m - modelled.stations.receivers.base_track.marker_m[epoch], axis=1)
    bias_m = CODE_BIAS_M + CODE_BIAS_PER_LENGTH * length_m
    beyond = distance_m > bias_m + SNOOPING_SD * np.hypot(
        code.sd_3d_m[epoch], sd_3d_m(trajectory.covariance_m2[blocks])
    )
    run = np.cumsum(np.diff(beyond, prepend=False))
    samples, lapse_s = np.bincount(run)[run], usual_interval_s(time_ns[epoch])
    no_reflection = (distance_m > MAX_REFLECTION_M) | (samples > min(LONGEST_REFLECTION_S / lapse_s, len(blocks) / 3))
    lasting = beyond & no_reflection & (samples >= SUSTAINED_SAMPLES)
    every = np.arange(len(model.epoch))
    after, before = (
        np.searchsorted(blocks, every).clip(max=len(blocks) - 1),
        np.searchsorted(blocks, every, "right") - 1,
    )
    apart_m = np.maximum((distance_m * lasting)[before.clip(min=0)], (distance_m * lasting)[after])

    point, moved = model.occupations.of_epoch[model.epoch], [move.point for move in modelled.stations.moves]
    for index in range(model.occupations.count):  # a rover that moved has its own warning
        apart_m[point == index] = 0.0 if index in moved else np.median(apart_m[point == index])
    return apart_m * ~trajectory.has_integers
