"""Position and clocks fitted to each epoch alone: for first guesses, slip detection and checks of geometry."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnss_huber._runtime.compiled import vector_kernel
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.model.by_label import medians, starts

RIDGE = 1e-10  # of the rows' weight: a direction that none determines keeps a huge, finite variance
ROBUST_ROUNDS = 60
HUBER_TOLERANCE = 0.005  # of each row's threshold
MEDIAN_OVER_SD = 0.6745  # of the size of a normal error
UNKNOWNS = 4  # a shift and one clock
THIN_ROWS = 50  # a group's own noise level counts as much as the general one at this many rows
LEVEL_ROUNDS, SETTLED_LEVEL = 4, 0.15
THIN_REDUNDANCY = 3.0  # an epoch's own scatter counts as much as the session's at this redundancy


@dataclass(frozen=True)
class EpochFit:
    shift_m: Floats  # (K, 3)
    covariance_m2: Floats  # (K, 3, 3)
    residual_m: Floats  # (n,)

    @property
    def sd_3d_m(self) -> Floats:
        """(K,) the three-dimensional standard deviation."""
        return np.sqrt(np.abs(np.trace(self.covariance_m2, axis1=1, axis2=2)))


def fit_epochs(
    epoch: Ints, count: int, clock: Ints, slope: Floats, sighting: Ints, y_m: Floats, sd_m: Floats, *, robust: bool
) -> EpochFit:
    """Fit y = slope[sighting] · shift + clock in each of `count` epochs. Rows are sorted by epoch."""
    fit = EpochFit(np.zeros((count, 3)), np.zeros((count, 3, 3)), np.zeros(len(y_m)))
    rows, sd_m = _epoch_rows(epoch, count, clock, slope, sighting, y_m), np.ascontiguousarray(sd_m, dtype=np.float32)
    _shedding_fits(rows, sd_m, ROBUST_ROUNDS if robust else 1, fit.shift_m, fit.covariance_m2, fit.residual_m)
    return fit


def huber_fits(
    epoch: Ints, count: int, clock: Ints, slope: Floats, y_m: Floats, weight: Floats, limit_m: Floats
) -> tuple[EpochFit, Floats, Floats]:
    """Each epoch's Huber minimum, with thresholds `limit_m` (n, 2) below and above zero, and a slope for each row.

    Also the share of its weight that each row kept, and its leverage.
    """
    fit, (kept, leverage) = (
        EpochFit(np.zeros((count, 3)), np.zeros((count, 3, 3)), np.zeros(len(y_m))),
        np.zeros((2, len(y_m))),
    )
    rows, weight = _epoch_rows(epoch, count, clock, slope, np.arange(len(y_m)), y_m), weight.astype(np.float64)
    _huber_fits(
        rows, weight, limit_m.astype(np.float64), fit.shift_m, fit.covariance_m2, fit.residual_m, kept, leverage
    )
    return fit, kept / weight, leverage


@dataclass(frozen=True)
class ScaledFit:
    """An EpochFit whose noise comes from its own residuals."""

    shift_m: Floats  # (K, 3)
    covariance_m2: Floats  # (K, 3, 3) wider at an epoch that fits badly or cannot be checked
    redundancy: Ints  # (K,) among the rows that fit
    residual_m: Floats  # (n,)
    sd_m: Floats  # (n,)
    level: Floats  # (groups,) the factor on the standard deviations that were given

    @property
    def normalised(self) -> Floats:
        return self.residual_m / self.sd_m

    @property
    def weight(self) -> Floats:
        """(n,) the share of its weight that each row kept."""
        return 1 / (1 + (self.normalised / 4) ** 4)


def fit_with_noise(
    epoch: Ints, count: int, slope: Floats, sighting: Ints, y_m: Floats, sd_m: Floats, group: Ints
) -> ScaledFit:
    """A robust fit with one clock, repeated under each group's own noise level."""
    clock, rows = np.zeros(len(epoch), dtype=np.uint8), np.bincount(epoch, minlength=count)
    given_m, level = sd_m, np.ones(int(group.max(initial=0)) + 1)
    for _ in range(LEVEL_ROUNDS):  # too low a level makes a robust fit shed the rows that would show it
        sd_m = (given_m * level[group]).astype(np.float32)
        fit, used = fit_epochs(epoch, count, clock, slope, sighting, y_m, sd_m, robust=True), level
        level = _levels(np.abs(fit.residual_m) / given_m, rows[epoch], group, len(level))
        if np.abs(np.log(level / used)).max() < SETTLED_LEVEL:
            break

    size = np.abs(fit.residual_m) / sd_m
    redundancy = np.bincount(epoch, size < 4, count).astype(int) - UNKNOWNS
    scatter = (np.bincount(epoch, size.clip(max=6) ** 2, count) + THIN_REDUNDANCY) / (
        (rows - UNKNOWNS).clip(min=0) + THIN_REDUNDANCY
    )
    widening = scatter.clip(min=1) * (1 + THIN_REDUNDANCY / redundancy.clip(min=0.3) ** 2)
    return ScaledFit(fit.shift_m, fit.covariance_m2 * widening[:, None, None], redundancy, fit.residual_m, sd_m, used)


def _levels(size: Floats, rows: Ints, group: Ints, count: int) -> Floats:
    """By group, from the median size of its residuals. `rows` (n,) is how many share each one's epoch."""
    telling = rows >= UNKNOWNS + 2
    size, group = size[telling] / np.sqrt(1 - UNKNOWNS / rows[telling]) / MEDIAN_OVER_SD, group[telling]
    general = (size.size * np.median(size) + THIN_ROWS) / (size.size + THIN_ROWS) if size.size else 1.0
    members = np.bincount(group, minlength=count)
    return (members * np.nan_to_num(medians(group, size, count)) + THIN_ROWS * general) / (members + THIN_ROWS)


class _EpochRows(NamedTuple):
    bounds: Ints  # (K + 1,)
    clock: Ints
    slope: Floats
    sighting: Ints
    y: Floats
    means: Floats  # (clocks, 5) room for each one's weighted mean slope, its value, and 1 / its weight


def _epoch_rows(epoch: Ints, count: int, clock: Ints, slope: Floats, sighting: Ints, y_m: Floats) -> _EpochRows:
    return _EpochRows(
        starts(epoch, count),
        np.ascontiguousarray(clock, dtype=np.uint8),
        np.ascontiguousarray(slope, dtype=np.float64),
        np.ascontiguousarray(sighting, dtype=np.int32).view(np.uint32),
        np.ascontiguousarray(y_m, dtype=np.float64),
        np.zeros((int(clock.max(initial=0)) + 1, 5)),
    )


@vector_kernel
def _shedding_fits(
    rows: _EpochRows, sd: Floats, rounds: int, shift: Floats, covariance: Floats, residual: Floats
) -> None:
    """Reweighted steps to Huber's minimum, then three with weights that fall to zero, to shed gross errors."""
    for k in range(len(rows.bounds) - 1):
        first, end = rows.bounds[k], rows.bounds[k + 1]
        own_sd, own, last_round = sd[first:end], residual[first:end], rounds - 1
        weight, before = np.zeros(end - first), np.zeros(end - first)
        for step in range(rounds):
            shedding = step > 0 and step > last_round - 3
            for i in range(len(own)):
                before[i], inverse = own[i], 1.0 / own_sd[i]
                size = abs(own[i]) * inverse
                share = 1.0 / (1.0 + size * size * size * size / 256.0) + 1e-12 if shedding else 1.5 / max(size, 1.5)
                weight[i] = share * inverse * inverse
            _least_squares(rows, k, weight, shift[k], covariance[k], own)
            unsettled = 0
            for i in range(len(own)):
                unsettled += abs(own[i] - before[i]) > 0.05 * own_sd[i]
            if not unsettled and step + 3 < last_round:
                last_round = step + 3
            if step == last_round:
                break


@vector_kernel
def _huber_fits(
    rows: _EpochRows,
    full: Floats,
    limit: Floats,
    shift: Floats,
    covariance: Floats,
    residual: Floats,
    weight: Floats,
    leverage: Floats,
) -> None:
    """Reweighted steps. `leverage` holds the residuals of the step before until the end."""
    for k in range(len(rows.bounds) - 1):
        first, end = rows.bounds[k], rows.bounds[k + 1]
        for _ in range(ROBUST_ROUNDS):
            for i in range(np.uint64(first), np.uint64(end)):
                leverage[i], own = residual[i], limit[i, 1] if residual[i] > 0.0 else limit[i, 0]
                weight[i] = full[i] / max(abs(residual[i]) / own, 1.0)
            _least_squares(rows, k, weight[first:end], shift[k], covariance[k], residual[first:end])
            unsettled = 0
            for i in range(np.uint64(first), np.uint64(end)):
                unsettled += abs(residual[i] - leverage[i]) > HUBER_TOLERANCE * limit[i, 0]
            if not unsettled:
                break
        for i in range(np.uint64(first), np.uint64(end)):
            clock, at, value = rows.clock[i], rows.sighting[i], 0.0
            for a in range(3):
                for b in range(3):
                    centred = (rows.slope[at, a] - rows.means[clock, a]) * (rows.slope[at, b] - rows.means[clock, b])
                    value += centred * covariance[k, a, b]
            leverage[i] = weight[i] * (value + rows.means[clock, 4])


@vector_kernel
def _least_squares(
    rows: _EpochRows, k: int, weight: Floats, shift: Floats, covariance: Floats, residual: Floats
) -> None:
    """Epoch k, whose rows have these weights. Taking each clock's mean from its rows eliminates the clock."""
    first, end, slope, means = rows.bounds[k], rows.bounds[k + 1], rows.slope, rows.means
    clock, sighting, y = rows.clock[first:end], rows.sighting[first:end], rows.y[first:end]
    for g in range(len(means)):
        for a in range(5):
            means[g, a] = 0.0
    sx = sy = sz = sv = sw = 0.0
    total = 1e-30
    for i in range(len(y)):
        w, at, g = weight[i], sighting[i], clock[i]
        sx, sy, sz, sv, sw = sx + w * slope[at, 0], sy + w * slope[at, 1], sz + w * slope[at, 2], sv + w * y[i], sw + w
        if i + 1 == len(y) or clock[i + 1] != g:
            means[g, 0] += sx
            means[g, 1] += sy
            means[g, 2] += sz
            means[g, 3] += sv
            means[g, 4] += sw
            total, sx, sy, sz, sv, sw = total + sw, 0.0, 0.0, 0.0, 0.0, 0.0
    for g in range(len(means)):
        means[g, 4] = 1.0 / (means[g, 4] + 1e-300)
        for a in range(4):
            means[g, a] *= means[g, 4]

    xx = yy = zz = RIDGE * total
    xy = xz = yz = xv = yv = zv = 0.0
    for i in range(len(y)):
        w, at, g = weight[i], sighting[i], clock[i]
        sx, sy, sz, sv = (
            slope[at, 0] - means[g, 0],
            slope[at, 1] - means[g, 1],
            slope[at, 2] - means[g, 2],
            y[i] - means[g, 3],
        )
        xx, xy, xz, xv = xx + w * sx * sx, xy + w * sx * sy, xz + w * sx * sz, xv + w * sx * sv
        yy, yz, yv, zz, zv = yy + w * sy * sy, yz + w * sy * sz, yv + w * sy * sv, zz + w * sz * sz, zv + w * sz * sv

    # The normal matrix as L D Lᵀ, with p, q and r under the diagonal of L⁻¹.
    p, dy = -xy / xx, 1.0 / (yy - xy * xy / xx)
    r = -(yz + p * xz) * dy
    q, dz = p * r - xz / xx, 1.0 / (zz - xz * xz / xx - r * r / dy)
    along_y, along_z = dy * (p * xv + yv), dz * (q * xv + r * yv + zv)
    shift[0], shift[1], shift[2] = xv / xx + p * along_y + q * along_z, along_y + r * along_z, along_z
    covariance[0, 0], covariance[1, 1], covariance[2, 2] = 1.0 / xx + p * p * dy + q * q * dz, dy + r * r * dz, dz
    covariance[0, 1] = covariance[1, 0] = p * dy + q * r * dz
    covariance[0, 2] = covariance[2, 0] = q * dz
    covariance[1, 2] = covariance[2, 1] = r * dz
    for g in range(len(means)):
        means[g, 3] -= means[g, 0] * shift[0] + means[g, 1] * shift[1] + means[g, 2] * shift[2]
    sx, sy, sz = shift[0], shift[1], shift[2]
    for i in range(len(y)):
        at = sighting[i]
        residual[i] = y[i] - means[clock[i], 3] - slope[at, 0] * sx - slope[at, 1] * sy - slope[at, 2] * sz
