"""Where a phase breaks: at the receivers' flags, at gaps, and at jumps that no flag announces."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.by_label import changes, medians
from gnss_huber.model.differencing.epochs import usual_interval_s
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.epoch_fit import UNKNOWNS, fit_epochs
from gnss_huber.model.motion.odometry import CONTRADICTION_SD, Displacements, bounded_displacements

REASONS = ("", "first seen", "power failure", "gap", "loss of lock", "half-cycle flag", "detected slip")
UNBROKEN, FIRST_SEEN, POWER_FAILURE, GAP, LOSS_OF_LOCK, HALF_CYCLE_FLAG, DETECTED_SLIP = range(len(REASONS))

SLIP_M = 0.05  # half of the smallest slip, which is half a cycle
SLIP_MEDIANS = 8.0  # a jump must also exceed the median one so many times, for sparse epochs on long lines
LONGEST_PAUSE_S = 65.0  # in a whole file; over a longer one the atmosphere drifts as far as a slip
LONGEST_SPIKE = 2  # epochs; a phase that is back by then had outliers, not two slips


@dataclass(frozen=True)
class Breaks:
    rows: Ints  # (n,) the phase rows, by group, then satellite, then time
    reason: Ints  # (n,) why an arc begins at that row, or UNBROKEN
    clock_step_m: Floats  # (K,) how far all phases moved together since the epoch before; NaN if unknown


def find_breaks(
    measurements: Measurements,
    misfit_m: Floats,
    slope: Floats,
    sd_m: Floats,
    still: Mask,
    expected: Displacements | None,
) -> Breaks:
    """Fit each epoch's change of position and clock to the changes of phase: what is left of a change is a jump.

    At the `still` epochs no motion can hide a slip. `expected` is what Doppler makes of those changes of position.
    """
    slope = slope * ~still[measurements.sighting_epoch, None]
    rows = np.flatnonzero(measurements.is_phase).astype(np.int32)
    series = measurements.rows.group[rows].astype(np.uint16) * 100 + (measurements.satellite[rows] % 100).astype("u2")
    order = np.argsort(series, kind="stable")
    rows, series = rows[order], series[order]
    reason = _announced(measurements, rows, series)

    count = measurements.epochs.count
    going = np.flatnonzero(reason == UNBROKEN)
    going = going[np.argsort(rows[going])]
    now, then = rows[going], rows[going - 1]
    epoch, change_m = measurements.epoch[now], misfit_m[now] - misfit_m[then]
    clock = np.zeros(len(now), dtype=np.uint8)
    fit = fit_epochs(
        epoch, count, clock, slope, measurements.rows.sighting[now], change_m, sd_m[now] + sd_m[then], robust=True
    )
    jump_m = np.zeros(len(rows))
    jump_m[going] = fit.residual_m
    limit_m = max(SLIP_M, SLIP_MEDIANS * float(np.median(np.abs(fit.residual_m)))) if len(now) else SLIP_M
    reason[_slips(jump_m, reason, limit_m)] = DETECTED_SLIP

    # The fit takes the word of the phases that agree. Where they are too few to outvote the rest, none is believed.
    slipped = reason[going] == DETECTED_SLIP
    seen, against = (measurements.satellite_counts(each) for each in (now, now[slipped]))
    redundancy = seen - against - np.where(still, 1, UNKNOWNS)
    suspect = _pauses_s(measurements) > 0
    if expected is not None:
        suspect |= bounded_displacements(fit.shift_m, fit.covariance_m2).distance_sd(expected) > CONTRADICTION_SD
    doubted = np.where(against > 0, redundancy < against, suspect & (redundancy < 1))
    reason[going[doubted[epoch]]] = DETECTED_SLIP
    return Breaks(rows, reason, medians(epoch, change_m, count))


def _pauses_s(measurements: Measurements) -> Floats:
    """(K,) the time since the epoch before where two or more are missing, and elsewhere zero."""
    time_ns = measurements.epochs.time_ns
    lapse_s = np.diff(time_ns, prepend=time_ns[0]) / SECOND_NS
    return lapse_s * (lapse_s > 2.5 * usual_interval_s(time_ns))


def _announced(measurements: Measurements, rows: Ints, series: Ints) -> Ints:
    epoch, pause = measurements.epoch[rows], _pauses_s(measurements) > LONGEST_PAUSE_S
    conditions = {
        FIRST_SEEN: changes(series),
        POWER_FAILURE: changes(measurements.power_failures[epoch]),
        GAP: changes(measurements.rows.gaps[rows]) | (np.diff(epoch, prepend=0) > 1) | pause[epoch],
        LOSS_OF_LOCK: changes(measurements.rows.losses[rows]),
        HALF_CYCLE_FLAG: changes(measurements.rows.half_cycle[rows]),
    }
    return np.select(list(conditions.values()), list(conditions), UNBROKEN).astype(np.uint8)


def _slips(jump_m: Floats, reason: Ints, limit_m: float) -> list[int]:
    """The jumps over the limit that do not come back."""
    slips, settled = [], -1
    for first in np.flatnonzero(np.abs(jump_m) > limit_m).tolist():
        if first <= settled:
            continue
        total_m = jump_m[first]
        for later in range(first + 1, min(first + 1 + LONGEST_SPIKE, len(jump_m))):
            total_m += jump_m[later]
            if reason[later] != UNBROKEN:
                break
            if abs(total_m) <= limit_m:
                settled = later
                break
        if settled < first:
            slips.append(first)
    return slips
