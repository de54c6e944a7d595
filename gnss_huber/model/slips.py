"""Where a phase breaks: at the receivers' flags, at gaps, and at jumps that no flag announces."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.by_label import in_runs, median, medians, previous, starts
from gnss_huber.model.differencing.epochs import usual_interval_s
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.epoch_fit import Design, fit_robustly
from gnss_huber.model.motion.odometry import CONTRADICTION_SD, Displacements, bounded_displacements
from gnss_huber.model.motion.scaled_fit import UNKNOWNS
from gnss_huber.model.receiver.station import View

REASONS = ("", "first seen", "power failure", "gap", "loss of lock", "half-cycle flag", "detected slip")
UNBROKEN, FIRST_SEEN, POWER_FAILURE, GAP, LOSS_OF_LOCK, HALF_CYCLE_FLAG, DETECTED_SLIP = range(len(REASONS))

SLIP_M = 0.05  # half of the smallest slip, which is half a cycle
SLIP_MEDIANS = 8.0  # a jump must also exceed the median one so many times, for sparse epochs on long lines
LONGEST_PAUSE_S = 65.0  # in a whole file; over a longer one the atmosphere drifts as far as a slip
LONGEST_SPIKE = 2  # epochs; a phase that is back by then had outliers, not two slips


@dataclass(frozen=True)
class Breaks:
    rows: Ints  # (n,) the phase rows, rising
    series: Ints  # (n,) as in Measurements.series
    reason: Ints  # (n,) why an arc begins at that row, or UNBROKEN
    clock_step_m: Floats  # (K,) how far all phases moved together since the epoch before; NaN if unknown


def find_breaks(
    measurements: Measurements,
    view: View,
    sd_m: Floats,
    still: Mask,
    expected: Displacements | None,
) -> Breaks:
    """Fit each epoch's change of position and clock to the changes of phase: what is left of a change is a jump.

    At the `still` epochs no motion can hide a slip. `expected` is what Doppler makes of those changes of position.
    """
    count, rows = measurements.epochs.count, np.flatnonzero(measurements.is_phase).astype(np.int32)
    epoch, series = measurements.epoch[rows], measurements.series(rows)
    then, paused = previous(series), _pauses_s(measurements) > LONGEST_PAUSE_S
    reason, jump_m = np.empty(len(rows), dtype=np.uint8), np.zeros(len(rows), dtype=np.float32)
    shift_m, covariance_m2, clock_step_m = np.zeros((count, 3)), np.full((count, 3, 3), np.inf), np.full(count, np.nan)
    first_sighting = starts(measurements.sighting_epoch, count)

    def fit_changes(span: slice, part: slice) -> None:
        now, before = rows[part].astype(np.intp), rows.take(then[part]).astype(np.intp)
        reason[part] = _announced(measurements, now, before, paused)
        going = reason[part] == UNBROKEN
        now, before, own, epochs = now[going], before[going], epoch[part][going] - span.start, span.stop - span.start
        sightings = slice(first_sighting[span.start], first_sighting[span.stop])
        sighting = measurements.rows.sighting[now] - np.int32(sightings.start)
        moving = (
            view.slope[sightings] * ~still[measurements.sighting_epoch[sightings], None]
            if still[span].any()
            else view.slope[sightings]
        )
        change_m = measurements.misfit_m(view, now) - measurements.misfit_m(view, before)
        fit = fit_robustly(Design(own, epochs, 0, moving, sighting), change_m, sd_m[now] + sd_m[before])
        jump_m[part][going], shift_m[span], covariance_m2[span] = fit.residual_m, fit.shift_m, fit.covariance_m2
        clock_step_m[span] = medians(own, change_m, epochs)

    in_runs(fit_changes, epoch)
    going = reason == UNBROKEN
    limit_m = max(SLIP_M, SLIP_MEDIANS * median(np.abs(jump_m[going]))) if going.any() else SLIP_M
    slipped = _slips(jump_m, then, going, limit_m)
    reason[slipped] = DETECTED_SLIP

    seen, against = (measurements.satellite_counts(rows[each]) for each in (going, slipped))
    redundancy = seen - against - np.where(still, 1, UNKNOWNS)
    suspect = _pauses_s(measurements) > 0
    if expected is not None:
        suspect |= bounded_displacements(shift_m, covariance_m2).distance_sd(expected) > CONTRADICTION_SD
    reason[going & unconfirmed(redundancy, against, suspect)[epoch]] = DETECTED_SLIP
    return Breaks(rows, series, reason, clock_step_m)


def unconfirmed(redundancy: Ints | int, against: Ints | int, suspect: Mask | bool) -> Mask:
    """The fit takes the word of the phases that agree. Where they are too few to outvote the rest, none is believed."""
    return np.where(against > 0, redundancy < against, suspect & (redundancy < 1))


def _pauses_s(measurements: Measurements) -> Floats:
    """(K,) the time since the epoch before where two or more are missing, and elsewhere zero."""
    time_ns = measurements.epochs.time_ns
    lapse_s = np.diff(time_ns, prepend=time_ns[0]) / SECOND_NS
    return lapse_s * (lapse_s > 2.5 * usual_interval_s(time_ns))


def _announced(measurements: Measurements, now: Ints, before: Ints, paused: Mask) -> Ints:
    """Why each row does not continue the row `before`, which for the first of a series is not an earlier one."""
    rows, epoch, earlier = measurements.rows, measurements.epoch[now], measurements.epoch[before]
    conditions = {
        FIRST_SEEN: before >= now,
        POWER_FAILURE: measurements.power_failures.take(epoch) != measurements.power_failures.take(earlier),
        GAP: (rows.gaps[now] != rows.gaps[before]) | (epoch - earlier > 1) | paused.take(epoch),
        LOSS_OF_LOCK: rows.losses[now] != rows.losses[before],
        HALF_CYCLE_FLAG: rows.half_cycle[now] != rows.half_cycle[before],
    }
    return np.select(list(conditions.values()), list(conditions), UNBROKEN)


def _slips(jump_m: Floats, then: Ints, going: Mask, limit_m: float) -> Ints:
    """The jumps over the limit that do not come back. The rows that are `going` continue the rows `then`."""
    following = np.full(len(then) + 1, -1, dtype=np.int32)
    following[then[going]] = np.arange(len(then), dtype=np.int32)[going]
    later: list[Ints] = [np.flatnonzero(np.abs(jump_m) > limit_m)]
    for _ in range(LONGEST_SPIKE):
        later.append(following[later[-1]])
    paths = np.column_stack(later)
    back = (np.abs(jump_m[paths].cumsum(axis=1)) <= limit_m) & (paths >= 0)
    slips, settled = list[int](), set[int]()
    for path, length in zip(paths.tolist(), back.argmax(axis=1).tolist(), strict=True):
        if path[0] not in settled:
            settled.update(path[1 : length + 1])
            slips += [] if length else path[:1]
    return np.array(slips, dtype=np.intp)
