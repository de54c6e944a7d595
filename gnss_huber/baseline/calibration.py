"""Trial fits that settle the model: where to linearise, where the arcs break, and how to weigh the rows."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.arrays import Floats, Mask
from gnss_huber.baseline.fitting import Fit, assess
from gnss_huber.baseline.motion import FreeTrack, motion_warnings
from gnss_huber.baseline.noise import estimate_noise, nominal_noise
from gnss_huber.baseline.weighing import DROPPED_SHARE, Noise, Weights, row_sd_m, weigh
from gnss_huber.frames import geodetic
from gnss_huber.model import atmosphere
from gnss_huber.model.grouping import fill_from_neighbours
from gnss_huber.model.lasting import POSITION_PRIOR_M
from gnss_huber.model.linearise import Linearised, linearise
from gnss_huber.model.measure import Paired
from gnss_huber.model.occupations import MOVING, Occupations, always_moving
from gnss_huber.progress import Progress
from gnss_huber.solver.minimum import minimise

TRIAL_TOLERANCE = 0.3  # of each row's threshold
GROSS_SD = 5.0


@dataclass(frozen=True)
class Calibrated:
    problem: Linearised
    weights: Weights
    warnings: tuple[str, ...]


def nominal_priors_m(marker_m: Floats, base_m: Floats, band_offset_m: float) -> dict[str, float]:
    """For the far end of the track `marker_m` (n, 3), leaving out what is negligible."""
    length_m = float(np.percentile(np.linalg.norm(marker_m - base_m, axis=1), 90))
    rise_m = float(np.percentile(np.abs(geodetic(marker_m)[2] - geodetic(base_m)[2]), 90))
    priors_m = {"position": POSITION_PRIOR_M, "band offset": band_offset_m, **atmosphere.priors_m(length_m, rise_m)}
    return {name: sd_m for name, sd_m in priors_m.items() if sd_m > atmosphere.NEGLIGIBLE_M}


def calibrate(
    paired: Paired,
    marker_m: Floats,
    solved: Mask,
    occupations: Occupations,
    priors_m: dict[str, float],
    c: float,
    progress: Progress,
) -> Calibrated:
    """From the code solution `marker_m` (K, 3), which the `solved` epochs have."""
    progress("Estimating the noise", 0.0)
    nominal = nominal_noise(paired.measurements, priors_m)
    track, noise = _free_track(paired, marker_m, solved, Weights(nominal, c))
    moved = motion_warnings(occupations, paired.measurements.epochs.time_ns, track)
    marker_m = track.position_m if moved else occupations.held(track.position_m)
    occupations = replace(occupations, still=occupations.still & (not moved))
    progress("Estimating the noise", 0.5)
    usable = solved | (occupations.of_epoch != MOVING)  # at rest, even two satellites contribute
    problem = linearise(paired.measurements, paired.view_from(marker_m), marker_m, usable, occupations, priors_m)

    return Calibrated(problem, _reweighed(problem, _trial(problem, Weights(noise, c)), nominal), moved)


def _free_track(paired: Paired, marker_m: Floats, solved: Mask, weights: Weights) -> tuple[FreeTrack, Noise]:
    """A float position for each epoch, in either mode: a code position is too rough to find slips from."""
    count, nominal = len(solved), weights.noise
    view = paired.view_from(marker_m)
    kinds = [kind for kind in nominal.priors_m if "gradient" not in kind]  # they cost much, and move it little
    problem = linearise(paired.measurements, view, marker_m, solved, always_moving(count), kinds)
    fit = _trial(problem, weights)
    noise, epoch = estimate_noise(problem, fit, nominal), problem.model.epoch
    track_m, spread_m = np.full((count, 3), np.nan), np.full(count, np.inf)
    track_m[epoch] = problem.model.positions_m(fit.minimum.beta, fit.minimum.gamma)
    sd_m, arcs = row_sd_m(problem, noise) / np.sqrt(fit.weight), problem.arcs
    spread_m[epoch] = np.sqrt(np.trace(problem.own_covariance_m2(sd_m) + fit.shared_m2, axis1=1, axis2=2))
    locked = np.append(arcs.first, count)[arcs.of_row] < problem.measurements.epoch
    step_spread_m = problem.fit_each_epoch(sd_m, sd_m, locked).spread_m
    return FreeTrack(fill_from_neighbours(track_m), spread_m, step_spread_m), noise


def _trial(problem: Linearised, weights: Weights) -> Fit:
    session = weigh(problem, weights)
    return assess(problem, weights, session, minimise(session, tolerance=TRIAL_TOLERANCE))


def _reweighed(problem: Linearised, fit: Fit, nominal: Noise) -> Weights:
    """With the noise that the fit shows, and without its gross outliers. Least squares keeps every row."""
    noise, c = estimate_noise(problem, fit, nominal), fit.weights.c
    if np.isinf(c):
        return Weights(noise, c)
    size = np.abs(fit.normalised) * (fit.weights.noise.sd_m / noise.sd_m)[problem.measurements.rows.group]
    return Weights(noise, c, np.where(size > max(GROSS_SD, 2 * c), DROPPED_SHARE, 1.0).astype(np.float32))
