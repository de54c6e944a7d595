"""The rover from the two receivers' code alone, at the sampled epochs, and the offset between their time tags."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.signals import BAND_HZ, SATELLITE_LIMIT, SYSTEMS
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.checks.screening.own_solution import OwnSolution
from gnss_huber.estimation.checks.screening.raim import clock_columns, fit_excluding
from gnss_huber.estimation.checks.screening.steps import LOWEST_SINE
from gnss_huber.model.by_label import median, medians
from gnss_huber.model.differencing.lookup import band_values

CODE_SD_M = 0.5  # at the zenith
OUTLIER_SD = 6.0
GROSS_MEDIANS = 15.0
OLDEST_BASE_S = 60.0
PERIOD_NS = 3600 * SECOND_NS
LASTING_M = 0.1  # what no averaging takes from a satellite's error, at the least


@dataclass(frozen=True)
class RelativeCode:
    time_ns: Ints  # (K,) the rover's tags
    vector_m: Floats  # (K, 3) from the base's antenna to the rover's
    sd_3d_m: Floats  # (K,) infinite where too few satellites check it
    offset_s: float  # what the rover's tags need added to agree with the base's
    offset_sd_s: float


def relative_code(rover: OwnSolution, base: OwnSolution) -> RelativeCode:
    count = len(rover.epochs)
    base_m = np.median(base.position_m[base.sound], axis=0) if base.sound.any() else np.zeros(3)
    ours, theirs = _common_sightings(rover, base)
    y_m = _code_differences_m(rover, ours, base, theirs) - rover.range_m[ours] + base.range_m[theirs]
    y_m += np.einsum("ij,ij->i", base.unit.take(theirs, 0), (base.position_m - base_m).take(base.epoch[theirs], 0))
    ours, y_m = ours[np.isfinite(y_m)], y_m[np.isfinite(y_m)]
    epoch, satellite, rate_m_s = rover.epoch[ours], rover.satellite[ours], rover.rate_m_s[ours]
    y_m -= medians(epoch, y_m, count)[epoch]
    design = np.column_stack([-rover.unit.take(ours, 0), clock_columns(satellite)])
    sd_m = CODE_SD_M * np.where(satellite // 100 == SYSTEMS.index("R"), 3.0, 1.0) / np.sqrt(rover.sine[ours])

    fit = fit_excluding(epoch, count, design, y_m, sd_m, OUTLIER_SD)
    size = np.abs(fit.residual) / sd_m
    sd_m = np.where(size > GROSS_MEDIANS * median(np.r_[size, 1.0]), 1e9, sd_m)
    plain, rates = (fit_excluding(epoch, count, design, each, sd_m, np.inf) for each in (y_m, rate_m_s))
    period = np.unique((rover.time_ns - rover.time_ns[0]) // PERIOD_NS, return_inverse=True)[1].take(epoch)
    offset_s, offset_sd_s = _offset_s(period, satellite, plain.residual, rates.residual, sd_m)
    checked = fit.redundancy > fit.excluded
    usual = float(np.median(plain.scatter[checked])) if checked.any() else 1.0
    sd_3d_m = np.where(checked, fit.sd(slice(3)) * np.maximum(plain.scatter, max(usual, 0.5)), np.inf)
    return RelativeCode(rover.time_ns, rover.position_m + fit.value[:, :3] - base_m, sd_3d_m, offset_s, offset_sd_s)


def _common_sightings(rover: OwnSolution, base: OwnSolution) -> tuple[Ints, Ints]:
    """Each of the rover's, and the base's at its nearest sample. What is left of a range changes slowly."""
    if not len(base.epoch):
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    nearest = np.searchsorted(base.time_ns[:-1] + np.diff(base.time_ns) // 2, rover.time_ns)
    served = (np.abs(base.time_ns[nearest] - rover.time_ns) < OLDEST_BASE_S * SECOND_NS) & base.sound[nearest]
    keys, wanted = (
        base.epoch.astype(np.int64) * SATELLITE_LIMIT + base.satellite,
        nearest[rover.epoch] * SATELLITE_LIMIT,
    )
    row = np.searchsorted(keys, wanted + rover.satellite).clip(max=len(keys) - 1)
    common = (keys[row] == wanted + rover.satellite) & (base.record[row] == rover.record) & (rover.sine > LOWEST_SINE)
    ours = np.flatnonzero(common & (served & rover.sound)[rover.epoch])
    return ours, row[ours]


def _code_differences_m(rover: OwnSolution, ours: Ints, base: OwnSolution, theirs: Ints) -> Floats:
    """On one band for each system: the first that most of its satellites have at both ends."""
    difference_m = np.full(len(ours), np.nan)
    for index, system in enumerate(SYSTEMS):
        rows = np.flatnonzero(rover.satellite[ours] // 100 == index)
        ends = [(own, own.epochs.take(own.epoch[at[rows]])) for own, at in ((rover, ours), (base, theirs))]
        prn = rover.satellite[ours[rows]] - 100 * index
        for band in BAND_HZ[system] if len(rows) else ():
            at_rover, at_base = (band_values(own.observations, system, band, "code_m", at, prn) for own, at in ends)
            if np.isfinite(at_rover - at_base).sum() > np.isfinite(difference_m[rows]).sum():
                difference_m[rows] = at_rover - at_base
            if np.isfinite(difference_m[rows]).mean() > 0.7:
                break
    return difference_m


def _offset_s(period: Ints, satellite: Ints, residual_m: Floats, rate_m_s: Floats, sd_m: Floats) -> tuple[float, float]:
    """Regress the residuals on the part of the range rates that no position or clock explains.

    Reflections last, so a satellite's epochs in one period count as one observation.
    """
    cell = period * SATELLITE_LIMIT + satellite
    seen = np.flatnonzero(np.bincount(cell))
    freedom = len(seen) - 1 - 3 * len(np.unique(seen // SATELLITE_LIMIT)) - len(np.unique(seen // 100))
    if freedom < 1:
        return 0.0, np.inf
    weight = np.bincount(cell, 1 / sd_m**2)[seen]
    residual_m, rate_m_s = (np.bincount(cell, each / sd_m**2)[seen] / weight for each in (residual_m, rate_m_s))
    weight = weight / weight.mean()
    information = float(weight @ rate_m_s**2) + 1e-9
    offset_s = float(weight @ (rate_m_s * residual_m)) / information
    # Two more satellites at the nominal noise keep a lucky few from looking precise.
    squares_m2 = weight @ (residual_m - offset_s * rate_m_s) ** 2 + 2 * (CODE_SD_M / 2) ** 2
    return offset_s, float(max(np.sqrt(squares_m2 / (freedom + 2)), LASTING_M) / np.sqrt(information))
