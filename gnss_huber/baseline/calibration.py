"""Trial fits that settle the model: where to linearise, where the arcs break, and how to weigh the rows."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.arrays import Floats, Mask
from gnss_huber.baseline.fitting import Fit, assess
from gnss_huber.baseline.motion import motion_warnings
from gnss_huber.baseline.noise import estimate_noise, nominal_noise
from gnss_huber.baseline.weighing import Noise, Weights, row_sd_m, weigh
from gnss_huber.frames import geodetic
from gnss_huber.model import atmosphere
from gnss_huber.model.blocks import POSITION_PRIOR_M
from gnss_huber.model.grouping import fill_from_neighbours
from gnss_huber.model.linearise import Linearised, linearise
from gnss_huber.model.measure import Paired
from gnss_huber.model.occupations import MOVING, Occupations, always_moving
from gnss_huber.progress import Progress
from gnss_huber.solver.minimum import minimise

ROUNDS = 2
TRIAL_TOLERANCE = 0.3  # of each row's threshold
GROSS_SD = 5.0
DROPPED_SHARE = 1e-4  # not zero, so that a dropped row still determines what nothing else does


@dataclass(frozen=True)
class Calibrated:
    problem: Linearised
    weights: Weights
    warnings: tuple[str, ...]


def nominal_priors_m(marker_m: Floats, base_m: Floats, band_offset_m: float) -> dict[str, float]:
    """For the far end of the track `marker_m` (n, 3), leaving out what is negligible."""
    length_m = float(np.percentile(np.linalg.norm(marker_m - base_m, axis=1), 90))
    rise_m = float(np.percentile(np.abs(geodetic(marker_m)[2] - geodetic(base_m)[2]), 90))
    priors_m = {
        "position": POSITION_PRIOR_M,
        "ionosphere": atmosphere.ionosphere_prior_m(length_m),
        "zenith delay": atmosphere.zenith_delay_prior_m(length_m, rise_m),
        "band offset": band_offset_m,
    }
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
    marker_m, spread_m, noise = _first_track(paired, marker_m, solved, Weights(nominal, c))
    moved = motion_warnings(occupations, paired.measurements.epochs.time_ns, marker_m, spread_m)
    if moved:
        occupations = replace(occupations, still=np.zeros_like(occupations.still))
    else:
        marker_m = occupations.held(marker_m)
    usable = solved | (occupations.of_epoch != MOVING)  # at rest, even two satellites contribute
    problem = linearise(paired.measurements, paired.view_from(marker_m), marker_m, usable, occupations, priors_m)

    weights, start = Weights(noise, c), None
    for done in range(ROUNDS):
        progress("Estimating the noise", (done + 1) / (ROUNDS + 1))
        fit = _trial(problem, weights, start)
        weights, start = _reweighed(problem, fit, nominal), (fit.minimum.beta, fit.minimum.gamma)
        del fit
    return Calibrated(problem, weights, moved)


def _first_track(paired: Paired, marker_m: Floats, solved: Mask, weights: Weights) -> tuple[Floats, Floats, Noise]:
    """A float position and its spread for each epoch, in either mode. A code position is too rough to find slips."""
    count, nominal = len(solved), weights.noise
    view = paired.view_from(marker_m)
    problem = linearise(paired.measurements, view, marker_m, solved, always_moving(count), nominal.priors_m)
    fit = _trial(problem, weights, None)
    noise, epoch = estimate_noise(problem, fit, nominal), problem.model.epoch
    track_m, spread_m = np.full((count, 3), np.nan), np.full(count, np.inf)
    track_m[epoch] = problem.model.positions_m(fit.minimum.beta, fit.minimum.gamma)
    own_m2 = problem.own_covariance_m2(row_sd_m(problem, noise) / np.sqrt(fit.weight))
    spread_m[epoch] = np.sqrt(np.trace(own_m2 + fit.shared_m2, axis1=1, axis2=2))
    return fill_from_neighbours(track_m), spread_m, noise


def _trial(problem: Linearised, weights: Weights, start: tuple[Floats, Floats] | None) -> Fit:
    session = weigh(problem, weights)
    return assess(problem, weights, session, minimise(session, start, tolerance=TRIAL_TOLERANCE))


def _reweighed(problem: Linearised, fit: Fit, nominal: Noise) -> Weights:
    """With the noise that the fit shows, and without its gross outliers. Least squares keeps every row."""
    noise, c = estimate_noise(problem, fit, nominal), fit.weights.c
    if np.isinf(c):
        return Weights(noise, c)
    size = np.abs(fit.normalised) * (fit.weights.noise.sd_m / noise.sd_m)[problem.measurements.rows.group]
    return Weights(noise, c, np.where(size > max(GROSS_SD, 2 * c), DROPPED_SHARE, 1.0).astype(np.float32))
