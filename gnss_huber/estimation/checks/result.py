"""The last witnesses: the trajectory against the relative code solution, and the noise against what a receiver can do.

What they doubt, and what the screening could not mend, reaches the status and the standard deviations here.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.frames import enu_axes
from gnss_huber.estimation.checks.findings import Finding, length_text, span_text
from gnss_huber.estimation.checks.screening import Screened
from gnss_huber.estimation.checks.screening.relative_code import RelativeCode
from gnss_huber.estimation.estimate import Estimate
from gnss_huber.estimation.preparation import Prepared

APART_SD = 5.0
LEAST_APART_M = 1.5  # antennas, the ionosphere and the receivers' delays part code from phase by less
APART_PER_LENGTH = 2e-5
SUSTAINED_SAMPLES = 5
NOISIEST_PHASE_M = 0.05  # a quarter of a cycle, which is the most that a reflection can add
LARGEST_FIXED_DOUBT_M = 0.025


def check_result(screened: Screened, prepared: Prepared, estimate: Estimate) -> tuple[Estimate, list[str]]:
    """The estimate with every doubt in it, and the warnings of all witnesses."""
    if screened.data.held_m is not None:  # the position is the user's, and held_rover.py has checked it
        return estimate, [finding.warning for finding in screened.findings]
    trajectory, code, problem = estimate.trajectory, screened.code, prepared.problem
    epoch, receivers = problem.model.epoch, prepared.stations.receivers
    time_ns, base_m = problem.measurements.epochs.time_ns[epoch], prepared.stations.origin.xyz_m
    offset_enu_m = (
        receivers.rover.offset_enu_m[epoch] - receivers.base.offset_enu_m[problem.measurements.epochs.before[epoch]]
    )
    vector_m = trajectory.position_m - base_m + offset_enu_m @ enu_axes(base_m)
    variance_m2 = np.trace(trajectory.covariance_m2, axis1=1, axis2=2)
    findings, files = list(screened.findings), f"{screened.data.rover.name} and {screened.data.base.name}"

    doubt_m = np.full(len(epoch), np.sqrt(sum(finding.doubt_m**2 for finding in findings)))
    apart_m = _apart_m(code, time_ns, vector_m, variance_m2)
    point = problem.model.occupations.of_epoch[epoch]
    for index, name in enumerate(problem.model.occupations.names):
        moved = any(move.point == name for move in prepared.stations.moves)  # which has its own warning
        apart_m[point == index] = 0.0 if moved else apart_m[point == index].max(initial=0.0)
    unsound: Mask = apart_m > 0
    if unsound.any():
        warning = (
            f"The positions {span_text(time_ns[unsound])} lie up to {length_text(apart_m.max())} from where the code "
            f"of {files} alone puts the rover, so code or phase is faulty there. Their status is `code`, and their "
            "standard deviations include that distance."
        )
        findings.append(Finding(warning))
    noise_m = _phase_noise_m(prepared, estimate)
    if noise_m > NOISIEST_PHASE_M:
        warning = (
            f"The phase of {files} scatters by {length_text(noise_m)} {span_text(time_ns)}, which no carrier phase "
            "does. The positions have the status and the standard deviations of the code. Check the time tags, and "
            "that the base stood still."
        )
        findings.append(Finding(warning))
        known_m = code.sd_3d_m[np.isfinite(code.sd_3d_m)]
        apart_m = np.maximum(apart_m, max(np.median(known_m) if len(known_m) else 0.0, 10 * noise_m))
        unsound = np.ones(len(epoch), dtype=bool)

    doubt_m = np.hypot(doubt_m, apart_m / np.sqrt(3))
    if doubt_m.any():
        fixed = trajectory.fixed & ~unsound & (doubt_m <= LARGEST_FIXED_DOUBT_M)
        trajectory = replace(
            trajectory,
            covariance_m2=trajectory.covariance_m2 + doubt_m[:, None, None] ** 2 * np.eye(3),
            has_phase=trajectory.has_phase & ~unsound,
            fixed=fixed,
            ratio=trajectory.ratio * fixed,
        )
    return replace(estimate, trajectory=trajectory), [finding.warning for finding in findings]


def _apart_m(code: RelativeCode, time_ns: Ints, vector_m: Floats, variance_m2: Floats) -> Floats:
    """(B,) how far each position is from the code's, where that is lasting and beyond both their errors; else zero."""
    block = np.searchsorted(time_ns[:-1] + np.diff(time_ns) // 2, code.time_ns)
    samples = np.flatnonzero((np.abs(time_ns[block] - code.time_ns) < 20_000_000) & np.isfinite(code.sd_3d_m))
    if len(samples) < SUSTAINED_SAMPLES:
        return np.zeros(len(time_ns))
    block = block[samples]
    distance_m = np.linalg.norm(vector_m[block] - code.vector_m[samples], axis=1)
    limit_m = LEAST_APART_M + APART_PER_LENGTH * np.linalg.norm(vector_m[block], axis=1)
    beyond = distance_m > limit_m + APART_SD * np.sqrt(code.sd_3d_m[samples] ** 2 + variance_m2[block])
    lasting = np.convolve(sliding_window_view(beyond, SUSTAINED_SAMPLES).all(axis=1), np.ones(SUSTAINED_SAMPLES)) > 0
    after = np.searchsorted(block, np.arange(len(time_ns))).clip(max=len(block) - 1)
    before = (np.searchsorted(block, np.arange(len(time_ns)), side="right") - 1).clip(min=0)
    return np.maximum((distance_m * lasting)[before], (distance_m * lasting)[after])


def _phase_noise_m(prepared: Prepared, estimate: Estimate) -> float:
    """At the zenith, of the median phase measurement's signal."""
    measurements = prepared.sample.measurements
    sd_m = estimate.residuals.weights.noise.sd_m[measurements.rows.group[measurements.is_phase]]
    return float(np.median(sd_m)) if len(sd_m) else 0.0
