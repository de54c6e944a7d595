"""A receiver's multipath figures."""

import numpy as np

from gnss_huber.readers.quality.combinations import SystemCombinations, about_arc_means_m

FEWEST_IN_AN_ARC = 10  # the mean of fewer would absorb much of the error


def multipath_rms_m(combinations: SystemCombinations, signal: str) -> float | None:
    """At all elevations, about the mean of each arc. None without phase on two bands."""
    errors_m = about_arc_means_m(combinations.multipath(signal), FEWEST_IN_AN_ARC)
    errors_m = errors_m[~np.isnan(errors_m)]
    return round(float(np.sqrt(np.mean(errors_m**2))), 3) if len(errors_m) else None
