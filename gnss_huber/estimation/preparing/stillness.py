"""Whether a rover that should be at rest moved, and whether one that is held at a known place stood there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.occupations import MIN_MOVE_M, Occupations

MOVED_SD = 5.0  # which a normal error exceeds once in two million
MAX_HELD_ERROR_M = 100.0  # beyond it, the residuals of a held rover say nothing of its measurements
SUSTAINED_EPOCHS = 5  # a shorter excursion is bad data
SUSTAINED_SHARE = 0.02  # and so is one that fills less of the occupation
MAX_MISFIT_AT_REST = 2.0  # three times the median size of a normal error
NEIGHBOURS = 30  # epochs on each side
MAX_IONOSPHERIC_DRIFT_M_S = 0.005  # the fastest that the ionosphere moves a position; steady steps beyond it are a walk
SKY_RATE_RAD_S = 1.5e-4  # as the satellites turn, the error of the float ambiguities drifts in proportion


@dataclass(frozen=True)
class FloatTrajectory:
    """A float position for each epoch, and three-dimensional standard deviations."""

    position_m: Floats  # (K, 3) NaN where it has none
    sd_3d_m: Floats  # (K,)
    step_sd_3d_m: Floats  # (K,) of the step from the epoch before, which the phases that stay locked measure
    misfit_at_rest: Callable[[int, int], float]  # between two epochs, the median phase's, in standard deviations


@dataclass(frozen=True)
class Move:
    point: int  # of the occupations
    time_ns: int  # when it first shows
    distance_m: float  # the farthest from the occupation's median position


def find_moves(occupations: Occupations, time_ns: Ints, trajectory: FloatTrajectory) -> tuple[Move, ...]:
    distance_m = np.linalg.norm(trajectory.position_m - occupations.held(trajectory.position_m), axis=1)
    moves = []
    for point in range(occupations.count):
        epochs = np.flatnonzero((occupations.of_epoch == point) & np.isfinite(trajectory.sd_3d_m))
        if len(epochs) < 2:
            continue
        width = min(SUSTAINED_EPOCHS, len(epochs) // 3 + 1, len(epochs) // 2)
        away = distance_m[epochs] > MIN_MOVE_M + MOVED_SD * trajectory.sd_3d_m[epochs]
        sustained = sliding_window_view(away, width).all(axis=1)
        moved = sustained if sustained.mean() > SUSTAINED_SHARE else _steps(trajectory, time_ns, epochs, width)
        if moved.any():
            moves.append(Move(point, int(time_ns[epochs[np.argmax(moved)]]), float(distance_m[epochs].max())))
    return tuple(moves)


def _steps(trajectory: FloatTrajectory, time_ns: Ints, epochs: Ints, width: int) -> Mask:
    """Where the trajectory first jumps and stays. That shows a move far smaller than the error of a float position."""
    if len(epochs) < 2 * width:
        return np.zeros(len(epochs), dtype=bool)
    position_m = trajectory.position_m[epochs]
    middle_m = np.median(sliding_window_view(position_m, width, axis=0), axis=-1)
    step_m = np.linalg.norm(middle_m[width:] - middle_m[:-width], axis=1)
    lapse_s = (time_ns[epochs[width:]] - time_ns[epochs[:-width]])[: len(step_m)] / SECOND_NS
    noise_m = sliding_window_view(trajectory.step_sd_3d_m[epochs[1:]], 2 * width - 1).max(axis=1)
    drift_m = sliding_window_view(trajectory.sd_3d_m[epochs], 2 * width).max(axis=1) * SKY_RATE_RAD_S * lapse_s
    # Waves in the ionosphere shake a long line's positions for hours, so a step must stand out from its neighbours.
    around = sliding_window_view(np.pad(step_m, NEIGHBOURS, mode="symmetric"), 2 * NEIGHBOURS + 1)
    usual_m = np.maximum(
        np.hypot(noise_m, drift_m), np.minimum(np.median(around, axis=1), MAX_IONOSPHERIC_DRIFT_M_S * lapse_s)
    )
    # Under trees one or two phases can drag a position by decimetres. A move changes most satellites' ranges.
    moved = np.zeros(len(epochs), dtype=bool)
    for step in np.flatnonzero(step_m > MIN_MOVE_M + MOVED_SD * usual_m) + width // 2:
        at = int(step) + width - width // 2
        stays = _lasting_step_m(position_m, at, width) > step_m[at - width] / 2
        if stays and trajectory.misfit_at_rest(epochs[step], epochs[step + width]) > MAX_MISFIT_AT_REST:
            moved[at] = True
            break
    return moved


def _lasting_step_m(position_m: Floats, at: int, width: int) -> float:
    """Between the stretches on either side, in whose medians a passing wave of the ionosphere is lost."""
    reach = max(width, round(2 * SUSTAINED_SHARE * len(position_m)))
    before_m, after_m = position_m[max(at - reach, 0) : at], position_m[at : at + reach]
    return float(np.linalg.norm(np.median(after_m, axis=0) - np.median(before_m, axis=0)))


def check_held_rover(name: str, held_m: Floats, trajectory: FloatTrajectory, antenna_sd_m: float) -> list[Finding]:
    solved = np.isfinite(trajectory.sd_3d_m)
    distance_m = float(np.linalg.norm(np.median(trajectory.position_m[solved], axis=0) - held_m))
    limit_m = MIN_MOVE_M + MOVED_SD * float(np.hypot(np.median(trajectory.sd_3d_m[solved]), antenna_sd_m))
    finding = Finding("rover-not-where-held", name, distance_m=distance_m, effect=None)
    if distance_m > MAX_HELD_ERROR_M + limit_m:
        raise GnssHuberError(finding)
    return [finding.with_figures(effect=Finding("residuals-hold-it"))] if distance_m > limit_m else []
