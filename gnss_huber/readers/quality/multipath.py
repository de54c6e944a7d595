"""A receiver's multipath figures."""

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.readers.quality.combinations import SystemCombinations, about_arc_means_m

FEWEST_IN_AN_ARC = 10  # the mean of fewer would absorb much of the error


def multipath_rms_m(combinations: SystemCombinations, signal: str) -> float | None:
    """At all elevations, about the mean of each arc. None without phase on two bands."""
    return rms_m(multipath_squares(combinations, signal))


def multipath_squares(combinations: SystemCombinations, signal: str) -> Floats:
    """The sum of the squared errors and their count, which add up over groups of satellites."""
    errors_m = about_arc_means_m(combinations.multipath(signal), FEWEST_IN_AN_ARC)
    errors_m = errors_m[~np.isnan(errors_m)]
    return np.array([np.sum(errors_m**2), len(errors_m)])


def rms_m(squares: Floats) -> float | None:
    total_m2, count = squares
    return round(float(np.sqrt(total_m2 / count)), 3) if count else None
