"""Which positions the fixed measurements determine by themselves."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask, take_or
from gnss_huber.core.signals import SATELLITE_LIMIT
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.fixing.arc_errors import systematic_sd_m
from gnss_huber.estimation.fixing.constraints import IntegerConstraints
from gnss_huber.model.epoch_fit import OUTLIER_SD
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.occupations import MOVING
from gnss_huber.model.stochastic.residuals import Residuals
from gnss_huber.model.stochastic.weights import row_sd_m

MAX_SUPPORT_SD_3D_M = 0.05  # a third of the 15 cm at which a fixed position counts as wrong
LEAST_DIFFERENCES = 4  # one more than a position takes, so that the residuals can show something
FITTING_CYCLES = 0.25  # half of all residuals lie within this under wrong integers
LEAST_FITTING_SHARE = 0.75  # midway between wrong integers' half and right ones' all
BURST_NS = 120 * SECOND_NS  # over which the local noise is taken; bursts of scintillation last some minutes


@dataclass(frozen=True)
class Support:
    """The blocks of an occupation all hold its pooled figures."""

    sd_3d_m: Floats  # (B,) of the position from the fixed phases that fit, as if the atmosphere were known
    differences: Floats  # (B,) satellites with such phases, less one for each system
    fitting_share: Floats  # (B,) of the fixed phases

    @property
    def determined(self) -> Mask:
        enough = (self.differences >= LEAST_DIFFERENCES) & (self.fitting_share >= LEAST_FITTING_SHARE)
        return enough & (self.sd_3d_m <= MAX_SUPPORT_SD_3D_M)


def fixed_rows(problem: Linearised, constraints: IntegerConstraints) -> Ints:
    return np.flatnonzero(take_or(constraints.constrained, problem.arcs.of_row, False))


def residual_cycles(problem: Linearised, fit: Residuals, rows: Ints) -> Floats:
    return fit.residual_m[rows] / problem.measurements.wavelengths_m(rows)


def find_support(
    problem: Linearised, fit: Residuals, constraints: IntegerConstraints, stands_for: Floats | float
) -> Support:
    """`fit` is under these constraints. Each set has its own clock here, so that no float ambiguity lends anything.

    `stands_for` (B,) is how many epochs each block counts as within an occupation.
    """
    model, measurements = problem.model, problem.measurements
    rows, count = fixed_rows(problem, constraints), len(model.epoch)
    block = np.searchsorted(model.epoch, measurements.epoch[rows])
    _, clock = np.unique(block * problem.arcs.count + constraints.pivot[problem.arcs.of_row[rows]], return_inverse=True)
    paired = np.bincount(clock)[clock] > 1
    fitting = paired & (np.abs(residual_cycles(problem, fit, rows)) <= FITTING_CYCLES)
    point = model.occupations.of_epoch[model.epoch]
    _, place = np.unique(np.where(point == MOVING, -1 - np.arange(count), point), return_inverse=True)
    counted = np.where(point == MOVING, 1.0, stands_for)
    blocks = np.bincount(place, counted)
    offered = np.bincount(place[block[paired]], minlength=len(blocks))
    rows, block, clock = rows[fitting], block[fitting], clock[fitting]
    used = np.bincount(place[block], minlength=len(blocks))

    # A satellite's second band points the same way, so it cannot show that the first is whole cycles off.
    seen = np.unique(block * SATELLITE_LIMIT + measurements.satellite[rows])
    satellites, systems = (
        np.bincount(each // SATELLITE_LIMIT, minlength=count) for each in (seen, np.unique(seen // 100) * 100)
    )
    differences = np.zeros(len(blocks))
    np.maximum.at(differences, place, satellites - systems)
    variance_m2 = row_sd_m(problem, fit.weights.noise)[rows] ** 2 + systematic_sd_m(problem, fit.weights)[rows] ** 2
    correlation_factor = np.minimum(
        fit.weights.noise.correlation_factor[measurements.rows.group[rows]], blocks[place[block]]
    )
    weight = counted[block] * np.minimum(1.0, fit.weight[rows]) / (variance_m2 * correlation_factor)
    slope = problem.view.slope[measurements.rows.sighting[rows]]
    sd_3d_m = _sd_3d_m(slope, weight, clock, place[block], len(blocks))
    scale = local_scale(problem, fit)
    return Support(sd_3d_m[place] * scale, differences[place], (used / offered.clip(min=1))[place])


def local_scale(problem: Linearised, fit: Residuals) -> Floats:
    """(B,) how much noisier than usual a moving rover's phases are around each block, as in scintillation."""
    measurements, time_ns = problem.measurements, problem.measurements.epochs.time_ns
    rows = np.flatnonzero(measurements.is_phase)
    squares = np.cumsum(np.r_[0.0, np.minimum(fit.normalised[rows] ** 2, OUTLIER_SD**2)])
    around_ns = time_ns[problem.model.epoch] + np.array([[-BURST_NS], [BURST_NS]]) // 2
    first, end = np.searchsorted(measurements.epoch[rows], np.searchsorted(time_ns, around_ns))
    usual = max(squares[-1] / max(len(rows), 1), 1.0)
    scale = np.sqrt((squares[end] - squares[first]) / (end - first).clip(min=1) / usual).clip(min=1.0)
    return np.where(problem.model.occupations.of_epoch[problem.model.epoch] == MOVING, scale, 1.0)


def _sd_3d_m(slope: Floats, weight: Floats, clock: Ints, place: Ints, count: int) -> Floats:
    """(count,) of the position that each place's rows give, after their clocks."""
    total = np.bincount(clock, weight)[clock]
    centred = [along - np.bincount(clock, weight * along)[clock] / total for along in slope.T]
    normal = np.zeros((count, 3, 3))
    for a, b in zip(*np.tril_indices(3), strict=True):
        normal[:, a, b] = np.bincount(place, weight * centred[a] * centred[b], count)
    return np.sqrt((1 / np.linalg.eigvalsh(normal).clip(min=1e-12)).sum(axis=1))
