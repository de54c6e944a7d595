"""From noise levels to the scales and thresholds of the solver's rows."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.model.a_priori_noise import horizon_share
from gnss_huber.model.design.session_parameters import PRIORS
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.sampling import Sample
from gnss_huber.solver.session import Session

DROPPED_SHARE = 1e-4  # not zero, so that a dropped row still determines what nothing else does
# Errors that vary smoothly over the sky pass for position and leave no residual. On real baselines they are about as
# large as those that do. This factor on every variance moves no estimate. docs/accuracy.md has the coverage.
VARIANCE_INFLATION = 2.0
EDGE_SHARE = 0.5  # of an independent measurement, the most that a phase at an outage's edge counts as
EDGE_MARGIN = 10.0  # least ratio of the phase's weight to the motion's at an outage's edge
MAX_WEAKNESS_DB = 25.0  # beyond it, weak code is weighted down no further


@dataclass(frozen=True)
class Noise:
    sd_m: Floats  # by group: of one measurement at the zenith
    correlation_factor: Floats  # by group: so many measurements in a row tell as much as one independent one
    priors_m: dict[str, float]  # by the names in PRIORS
    long_code_share: float = 1.0  # of Huber's threshold, for code that is too long
    code_per_db: float = 0.0  # how much faster than a priori the logarithm of the code's noise grows as it weakens


@dataclass(frozen=True)
class Weights:
    noise: Noise
    c: float  # Huber's threshold in standard deviations; infinite for least squares
    share: Floats | float = 1.0  # (N,) of its weight that each measurement keeps, whatever its residual


def row_sd_m(problem: Linearised, noise: Noise) -> Floats:
    """(N,) float32, the standard deviation of each measurement."""
    sd_m = noise.sd_m.astype(np.float32)[problem.measurements.rows.group] * problem.relative_sd
    if noise.code_per_db:
        factor = code_weakness_db(problem)
        factor *= np.float32(noise.code_per_db)
        sd_m *= np.exp(factor, out=factor)
    return sd_m


def code_weakness_db(problem: Linearised) -> Floats:
    """(N,) float32, how far the rover's signal is under its strong ones; zero for phase."""
    weakness_db = problem.measurements.rows.weakness_db[:, 0].astype(np.float32)
    weakness_db *= ~problem.measurements.is_phase
    return np.minimum(weakness_db, MAX_WEAKNESS_DB, out=weakness_db)


def link_share(problem: Linearised, noise: Noise) -> Floats:
    """(K,) of their weight that the motion's rows keep.

    Correlated errors lower the weight of a mean over many epochs, but not that of a step. So the motion is weighted
    down as the measurements are, except as far as it averages them, and never overrules what they know better.
    """
    return (problem.model.links.averaged / noise.correlation_factor.min()).clip(max=1)


def pull_share(problem: Linearised, noise: Noise) -> Floats:
    """(N,) float32, a factor on each measurement's weight that leaves its threshold where it is.

    The phases on the edge of a weak stretch count for more, as the ends of an autoregression do. The motion holds on
    to them there, and must move their ambiguities and not their epoch alone.
    """
    measurements, links = problem.measurements, problem.model.links
    share = horizon_share(problem.view.elevation_rad[measurements.rows.sighting])
    if links.linked.any():
        edge = (noise.correlation_factor.min() * (EDGE_MARGIN * links.motion_weight_ratio).clip(max=EDGE_SHARE)).clip(
            min=1
        )
        share[measurements.is_phase] *= edge[measurements.epoch[measurements.is_phase]]
    return share


def loss_share(problem: Linearised, noise: Noise) -> Floats:
    """(N,) what each measurement's loss is multiplied by."""
    return pull_share(problem, noise) / (VARIANCE_INFLATION * noise.correlation_factor)[problem.measurements.rows.group]


def weigh(problem: Sample, weights: Weights) -> Session:
    """Each row's loss is divided by its group's correlation factor, and still turns linear at c standard deviations.

    So the priors weigh the same at any sampling rate, and the inverse normal matrix allows for correlation in time.
    """
    model, noise = problem.model, weights.noise
    scale, threshold = np.empty(len(model.session.y)), np.full((len(model.session.y), 2), np.inf)
    root = np.sqrt(weights.share * loss_share(problem, noise) * problem.stands_for[problem.measurements.epoch])
    scale[model.rows], threshold[model.rows] = root / row_sd_m(problem, noise), (root * weights.c)[:, None]
    threshold[model.rows[~problem.measurements.is_phase], 1] *= noise.long_code_share
    prior_m = np.sqrt(VARIANCE_INFLATION) * np.array([noise.priors_m.get(name, np.nan) for name in PRIORS])
    scale[model.prior_rows] = 1 / prior_m[model.prior_kind]
    links = model.links
    root = np.sqrt(link_share(problem, noise) / VARIANCE_INFLATION)[links.epoch]
    scale[model.link_rows] = np.where(links.is_tie, 1.0, root)
    threshold[model.link_rows] = np.where(links.is_tie, np.inf, root * weights.c)[:, None]
    return replace(model.session, scale=scale, threshold=threshold)
