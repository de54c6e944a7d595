"""Whether a rover that should be at rest moved."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnss_huber.arrays import Floats, Ints, Mask
from gnss_huber.model.occupations import Occupations
from gnss_huber.times import SECOND_NS, time_text

LEAST_MOVE_M = 0.03
SPREADS = 5.0
LASTING_EPOCHS = 5  # a shorter excursion is bad data
LASTING_SHARE = 0.02  # and so is one that fills less of the occupation
NEIGHBOURS = 30  # epochs on each side
SKY_RATE_RAD_S = 1.5e-4  # as the satellites turn, the error of the float ambiguities drifts in proportion


@dataclass(frozen=True)
class FreeTrack:
    """A float position for each epoch, and three-dimensional standard deviations."""

    position_m: Floats  # (K, 3) NaN where it has none
    spread_m: Floats  # (K,)
    step_spread_m: Floats  # (K,) of the step from the epoch before, which the phases that stay locked measure


def motion_warnings(occupations: Occupations, time_ns: Ints, track: FreeTrack) -> tuple[str, ...]:
    distance_m = np.linalg.norm(track.position_m - occupations.held(track.position_m), axis=1)
    warnings = []
    for point, name in enumerate(occupations.names):
        epochs = np.flatnonzero((occupations.of_epoch == point) & np.isfinite(track.spread_m))
        if len(epochs) < 2:
            continue
        width = min(LASTING_EPOCHS, len(epochs) // 3 + 1)
        away = distance_m[epochs] > LEAST_MOVE_M + SPREADS * track.spread_m[epochs]
        lasting = sliding_window_view(away, width).all(axis=1)
        moved = lasting if lasting.mean() > LASTING_SHARE else _steps(track, time_ns, epochs, width)
        if moved.any():
            warnings.append(
                f"The rover moved during the occupation of {name}, first near "
                f"{time_text(time_ns[epochs[np.argmax(moved)]])}, and came up to {distance_m[epochs].max():.2f} m from "
                "its median position. The static result is then no position of the marker. Use --mode kinematic, or "
                "cut the span with --start and --end."
            )
    return tuple(warnings)


def _steps(track: FreeTrack, time_ns: Ints, epochs: Ints, width: int) -> Mask:
    """Where the track jumps and stays. That shows a move far smaller than the error of a float position."""
    if len(epochs) < 2 * width:
        return np.zeros(len(epochs), dtype=bool)
    middle_m = np.median(sliding_window_view(track.position_m[epochs], width, axis=0), axis=-1)
    step_m = np.linalg.norm(middle_m[width:] - middle_m[:-width], axis=1)
    lapse_s = (time_ns[epochs[width:]] - time_ns[epochs[:-width]])[: len(step_m)] / SECOND_NS
    noise_m = sliding_window_view(track.step_spread_m[epochs[1:]], 2 * width - 1).max(axis=1)
    drift_m = sliding_window_view(track.spread_m[epochs], 2 * width).max(axis=1) * SKY_RATE_RAD_S * lapse_s
    # Waves in the ionosphere shake a long line's track for hours, so a step must also stand out from those around it.
    around = sliding_window_view(np.pad(step_m, NEIGHBOURS, mode="symmetric"), 2 * NEIGHBOURS + 1)
    usual_m = np.maximum(np.hypot(noise_m, drift_m), np.median(around, axis=1))
    return np.pad(step_m > LEAST_MOVE_M + SPREADS * usual_m, (width, width - 1))
