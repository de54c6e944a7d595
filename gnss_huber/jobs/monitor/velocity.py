"""A velocity that steps and outliers do not spoil, and the time since which the present one has held.

It is the median of slopes between pairs of sessions, as in MIDAS (Blewitt and others, 2016, J. Geophys. Res. 121).
MIDAS pairs sessions a year apart, which cancels the seasons. A series of under two years pairs its two halves.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import ndtri, stdtrit

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.times import DAY_NS
from gnss_huber.jobs.monitor.series import CONFIRMING, SD_PER_MAD, Estimate, LineFit, Series

YEAR_NS = round(365.25 * DAY_NS)
_MEDIAN_SD = np.sqrt(np.pi / 2)  # of the median of normal errors, over that of their mean
_FALSE_CHANGES = 1e-4  # of one test of two velocities. The search for the best time makes it about ten
_TRIED_TIMES = 60  # for a change of rate, closer together towards the present


def velocity(series: Series, steps: Sequence[int] = ()) -> Estimate | None:
    """In metres a year, from pairs that span none of the steps, given by their first sessions. None for too few."""
    early, late = _pairs(series.time_ns, [0, *steps, len(series)])
    if len(early) < CONFIRMING - 1:
        return None
    years = (series.time_ns[late] - series.time_ns[early])[:, None] / YEAR_NS
    slopes = (series.enu_m[late] - series.enu_m[early]) / years
    median = np.median(slopes, axis=0)
    # The slopes spread more than their noise where the station moves unevenly, or its errors wander
    noise = np.median(np.hypot(series.sd_m[late], series.sd_m[early]) / years, axis=0)
    spread = np.maximum(noise, SD_PER_MAD * np.median(np.abs(slopes - median), axis=0))
    independent = len(slopes) / _correlation_factor(np.sign(slopes - median), series.correlation).clip(max=len(slopes))
    widening = stdtrit(len(series), 0.975) / ndtri(0.975)  # so that 1.96 σ holds 95 % for a short series too
    return Estimate(median, _MEDIAN_SD * widening * spread / np.sqrt(independent))


def _pairs(time_ns: Ints, breaks: list[int]) -> tuple[Ints, Ints]:
    """The earlier and the later session of each. Pieces much shorter than the longest tell too little to count."""
    pieces = [np.arange(since, until) for since, until in pairwise(breaks)]
    spans_ns = [int(np.ptp(time_ns[piece])) for piece in pieces]
    lag_ns = max(spans_ns) // 2
    lag_ns = YEAR_NS // DAY_NS * DAY_NS if lag_ns >= YEAR_NS else lag_ns // DAY_NS * DAY_NS or lag_ns
    pairs = [
        _paired(time_ns, piece, lag_ns) for piece, span_ns in zip(pieces, spans_ns, strict=True) if span_ns >= lag_ns
    ]
    early, late = np.hstack(pairs)
    return early, late


def _paired(time_ns: Ints, piece: Ints, lag_ns: int) -> Ints:
    """(2, m) sessions a lag apart. Where gaps leave few such, the first half goes with the second in order."""
    own_ns, half = time_ns[piece], len(piece) // 2
    slack_ns = np.median(np.diff(own_ns)) / 2 if half else 0
    late = np.searchsorted(own_ns, own_ns + lag_ns - slack_ns).clip(max=len(piece) - 1)
    found = (np.abs(own_ns[late] - own_ns - lag_ns) <= slack_ns) & (own_ns[late] > own_ns)
    if 2 * found.sum() < min(half, np.count_nonzero(own_ns + lag_ns <= own_ns[-1])):
        return np.array([piece[:half], piece[len(piece) - half :]])
    return np.array([piece[found], piece[late[found]]])


def _correlation_factor(signs: Floats, correlation: float) -> Floats:
    """(3,) for a median, from the signs' autocorrelations up to the first that is not positive.

    It is no less than the noise's own correlation gives, whose signs correlate by 2 arcsin(ρ) / π.
    """
    count = len(signs)
    power = np.abs(np.fft.rfft(signs, 2 * count, axis=0)) ** 2
    seen = np.fft.irfft(power, axis=0)[1:count] / count
    seen = (seen * np.logical_and.accumulate(seen > 0)).sum(axis=0)
    least = (2 / np.pi * np.arcsin(correlation ** np.arange(1, min(count, 50)))).sum()
    return 1 + 2 * np.maximum(seen, least)


def last_change_of_rate(series: Series) -> int:
    """The session since which a series without steps has kept its velocity. Zero if that has never changed."""
    since = 0
    while len(part := series.take(slice(since, None))) >= 4 * CONFIRMING:
        line = LineFit(part)
        from_the_end = np.geomspace(2 * CONFIRMING, len(part) - 2 * CONFIRMING, _TRIED_TIMES)
        tried = np.unique(len(part) - from_the_end.round().astype(int))
        best = int(tried[line.gains(line.rate_changes(tried)).argmax()])
        before, after = velocity(part.take(slice(best + 1))), velocity(part.take(slice(best, None)))
        if not (before and after and (after - before).is_significant(_FALSE_CHANGES)):
            break
        since += best
    return since
