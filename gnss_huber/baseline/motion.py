"""Whether a rover that should be at rest moved."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnss_huber.arrays import Floats, Ints
from gnss_huber.model.occupations import Occupations
from gnss_huber.times import time_text

LEAST_MOVE_M = 0.03
SPREADS = 5.0
LASTING_EPOCHS = 5  # a shorter excursion is bad data
LASTING_SHARE = 0.02  # and so is one that fills less of the occupation


def motion_warnings(occupations: Occupations, time_ns: Ints, track_m: Floats, spread_m: Floats) -> tuple[str, ...]:
    """From a position for each epoch, `track_m` (K, 3), and its three-dimensional standard deviation."""
    distance_m = np.linalg.norm(track_m - occupations.held(track_m), axis=1)
    warnings = []
    for point, name in enumerate(occupations.names):
        epochs = np.flatnonzero((occupations.of_epoch == point) & np.isfinite(spread_m))
        away = distance_m[epochs] > LEAST_MOVE_M + SPREADS * spread_m[epochs]
        lasting = sliding_window_view(away, min(LASTING_EPOCHS, len(away) // 3 + 1)).all(axis=1)
        if lasting.mean() > LASTING_SHARE:
            warnings.append(
                f"The rover moved during the occupation of {name}: at {time_text(time_ns[epochs[np.argmax(lasting)]])} "
                f"it is away from its median position, and by up to {distance_m[epochs[away]].max():.2f} m. The static "
                "result is a meaningless average. Use --mode kinematic, or cut the span with --start and --end."
            )
    return tuple(warnings)
