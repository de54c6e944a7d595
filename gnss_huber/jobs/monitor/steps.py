"""Steps in a series: sudden, lasting changes of position, told from creep and from a change of pace.

Every place where the positions jump is a candidate. Each is tested by generalised least squares on the sessions around
it, as far as its neighbours, and the weakest is dropped until all that remain are significant.
"""

from bisect import insort
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtri, fdtri

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.jobs.monitor.series import CONFIRMING, Estimate, LineFit, Series, running_median

FALSE_STEPS = 0.002  # the chance that a series at rest shows one, however long it is
_FALSE_EXPECTED_STEPS = 0.01  # the same for a time at which one is expected
_WINDOW = 30  # sessions on each side. A step of 5 σ then stands at 7.5 of its own σ, with a correlation of 0.3
_STRADDLING_CHI_SQUARE = chdtri(3, 0.05)  # between a session at a step and its neighbour on that side
_NEW_RATE_CHI_SQUARE = chdtri(3, 0.001)  # what a change of rate at the step must explain to be fitted
_ABRUPT_CHI_SQUARE = chdtri(3, 0.05)  # by how much a step must fit better than any change of rate alone
_LEAST_SHARE_AT_ONCE = 0.4  # of a step, between the sessions next to it. A ramp of 8 sessions has less


@dataclass(frozen=True)
class Step:
    first: int  # the first session at the new position
    size: Estimate
    test_ratio: float  # its test statistic over the critical value


def find_steps(series: Series, expected: Collection[int] = ()) -> list[Step]:
    """In order of time, in a series without outliers. Less evidence is asked for where one is `expected`."""
    count = len(series)
    if count < 2 * CONFIRMING:
        return []
    near, far = _jumps(series, CONFIRMING), _jumps(series, min(_WINDOW, count // 2) // 3)
    places = [0, count]
    for place in [*expected, *_peaks(near), *_peaks(far)]:
        if np.abs(np.subtract(places, place)).min() >= CONFIRMING:
            insort(places, place)
    is_expected = [place in expected for place in places]
    critical = 3 * fdtri(3, 3 * count, 1 - FALSE_STEPS / count)  # of F, as the noise is known only from the series

    def tested(at: int) -> Step:
        since, place, until = places[at - 1 : at + 2]
        step = _tested(series, near.value, since, place, until, None if is_expected[at] else critical)
        places[at] = step.first
        return step

    steps = [tested(at) for at in range(1, len(places) - 1)]
    while steps and (weakest := min(steps, key=lambda step: step.test_ratio)).test_ratio < 1:
        at = places.index(weakest.first)
        del places[at], is_expected[at], steps[at - 1]
        for neighbour in (each for each in (at - 1, at) if 0 < each <= len(steps)):
            steps[neighbour - 1] = tested(neighbour)
    return steps


def _jumps(series: Series, width: int) -> Estimate:
    """(n, 3) the mean of some sessions from each one on, less that of those before it, less the usual such change."""
    weights, at = series.sd_m**-2, np.arange(1, len(series))
    sums = np.pad(np.cumsum([weights * series.enu_m, weights], axis=1), ((0, 0), (1, 0), (0, 0)))
    after = sums[:, np.minimum(at + width, len(series))] - sums[:, at]
    before = sums[:, at] - sums[:, np.maximum(at - width, 0)]
    jump_m = after[0] / after[1] - before[0] / before[1]
    jump_m -= running_median(jump_m, 4 * width)
    sd_m = np.sqrt(min(width, series.correlation_factor) * (1 / after[1] + 1 / before[1]))
    return Estimate(np.vstack([np.zeros(3), jump_m]), np.vstack([np.ones(3), sd_m]))


def _peaks(jumps: Estimate) -> list[int]:
    """The largest first. Noise alone gives about one, and a step of 5 σ all but always gives its own."""
    squares = ((jumps.value / jumps.sd) ** 2).sum(axis=1)
    squares[:CONFIRMING] = squares[1 - CONFIRMING :] = 0
    highest = sliding_window_view(np.pad(squares, CONFIRMING - 1), 2 * CONFIRMING - 1).max(axis=1)
    peaks = np.flatnonzero((squares == highest) & (squares > chdtri(3, 2 / len(squares))))
    return peaks[np.argsort(-squares[peaks])].tolist()


def _tested(series: Series, jump_m: Floats, since: int, place: int, until: int, critical: float | None) -> Step:
    """The best step at about this place, between two others. An expected one has no `critical` value."""
    pauses_ns = np.diff(series.time_ns[max(since, place - _WINDOW) : min(until, place + _WINDOW)])
    reach = _WINDOW + int(pauses_ns.max() / np.median(pauses_ns))  # a rate must be carried across any gap
    rows: Ints = np.arange(max(since, place - reach), min(until, place + reach))
    slack = CONFIRMING - 1 if critical else 1
    firsts = np.arange(max(place - slack, since + CONFIRMING), min(place + slack, until - CONFIRMING) + 1)
    first = int(firsts[LineFit(series.take(rows)).gains(rows[:, None] >= firsts).argmax()])

    rows = _without_straddler(series, rows, first)
    line, after = LineFit(series.take(rows)), rows >= first
    fit = line.with_terms(after)
    with_new_rate = line.with_terms(after, line.rate_changes(np.flatnonzero(after)[:1])[:, 0])
    penalty = 0.0
    if with_new_rate.squares + _NEW_RATE_CHI_SQUARE < fit.squares:
        fit, penalty = with_new_rate, _NEW_RATE_CHI_SQUARE
    misfit = max(1.0, fit.squares / fit.dof)
    size = Estimate(fit.term.value, fit.term.sd * np.sqrt(misfit))
    test_ratio = ((size.value / size.sd) ** 2).sum() / (critical or chdtri(3, _FALSE_EXPECTED_STEPS))
    if test_ratio < 1 or critical is None:
        return Step(first, size, test_ratio)

    gradual_squares = line.squares - line.gains(line.rate_changes(np.arange(1, len(rows) - 1))).max()
    beats_a_rate_change = gradual_squares - fit.squares - penalty > _ABRUPT_CHI_SQUARE * misfit
    direction = size.value / size.sd**2
    beats_a_ramp = jump_m[first] @ direction > _LEAST_SHARE_AT_ONCE * size.value @ direction
    # A gradual change outlasts the insignificant candidates, without which it may yet prove to be abrupt
    return Step(first, size, test_ratio if beats_a_rate_change and beats_a_ramp else 0.999)


def _without_straddler(series: Series, rows: Ints, first: int) -> Ints:
    """The session during which the step happened lies between the two positions, and fits neither."""
    near = series.take(slice(first - 2, first + 2))
    apart = np.linalg.norm(np.diff(near.enu_m, axis=0) / np.hypot(near.sd_m[1:], near.sd_m[:-1]), axis=1)[[0, 2]]
    return rows[rows != first - 1 + apart.argmax()] if apart.max() ** 2 > _STRADDLING_CHI_SQUARE else rows
