"""What one receiver's own measurements tell of their quality, by combinations in which range and clocks cancel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import LLI_LOST_LOCK, Observations
from gnss_huber.core.signals import BAND_HZ, wavelengths_m
from gnss_huber.core.times import SECOND_NS

# One cycle on both of two bands moves their difference by 5 cm or more. A lively ionosphere moves it 2 mm a second.
_JUMP_M, _IONOSPHERE_M_S = 0.05, 0.002
_CLOCK_JUMP_M = 1000.0  # some receivers reset the clock in the code alone
_GAP_INTERVALS = 1.5  # halfway between no epoch missing and one
_BANDS_APART_HZ = 150e6  # nearer bands magnify the phase's noise too much

FEWEST_IN_AN_ARC = 10  # the mean of fewer would absorb much of the error


@dataclass(frozen=True)
class Combination:
    """Rows by satellite and then time. Along an arc, the value holds only errors and a constant."""

    key: Ints  # from `key_of`
    value_m: Floats
    arc: Ints  # rising from 0

    @cached_property
    def bounds(self) -> Ints:
        """The first row of each arc, and then the count of rows."""
        return np.append(np.flatnonzero(np.diff(self.arc, prepend=-1)), len(self.arc))


@dataclass(frozen=True)
class _Phases:
    """The rows of one signal that have phase, by satellite and then time."""

    key: Ints
    code_m: Floats
    phase_m: Floats
    wavelength_m: Floats
    lock: Ints  # rises wherever lock was lost or the signal was missing
    tracked: int  # the count of such rows in all groups of satellites


def key_of(prn: Ints, epoch: Ints) -> Ints:
    return (prn.astype(np.int64) << 32) + epoch


class SystemCombinations:
    """Those of one system. GLONASS satellites whose channel is unknown are left out.

    To need less memory, take each `group` of so many `groups` of satellites in turn. No value changes by that.
    """

    def __init__(self, observations: Observations, system: str, group: int = 0, groups: int = 1) -> None:
        self.observations, self.system = observations, system
        steps_ns = np.diff(observations.time_ns)
        after_gap = np.append(False, steps_ns > _GAP_INTERVALS * np.median(steps_ns) if len(steps_ns) else steps_ns > 0)
        breaks = observations.power_failure | after_gap
        self._multipath: dict[str, Combination] = {}
        self._pairs: dict[str, tuple[Combination, Ints, Floats]] = {}
        self._phases = {
            code: self._of(code, breaks, group, groups) for own, code in observations.signals if own == system
        }
        self.signals = sorted(self._phases, key=lambda signal: -self._phases[signal].tracked)  # best tracked first

    def _of(self, signal: str, breaks: Mask, group: int, groups: int) -> _Phases:
        series = self.observations.signals[self.system, signal]
        by_prn_m = wavelengths_m(self.system, signal[0], self.observations.glonass_channels)
        usable = ~np.isnan(series.phase_cycles) & ~np.isnan(by_prn_m)[series.prn]
        rows = np.flatnonzero(usable & (series.prn % groups == group))
        rows = rows[np.argsort(series.prn[rows], kind="stable")]
        prn, epoch = series.prn[rows], series.epoch[rows]
        key, wavelength_m = key_of(prn, epoch), by_prn_m[prn]
        lost = (series.lli[rows] & LLI_LOST_LOCK > 0) | breaks[epoch] | (np.diff(key, prepend=-2) != 1)
        phase_m = series.phase_cycles[rows] * wavelength_m
        return _Phases(key, series.code_m[rows], phase_m, wavelength_m, np.cumsum(lost), int(np.count_nonzero(usable)))

    def partner(self, signal: str) -> str | None:
        """The best-tracked signal on a band far enough away."""
        bands = BAND_HZ[self.system]
        apart = (each for each in self.signals if abs(bands[each[0]] - bands[signal[0]]) > _BANDS_APART_HZ)
        return next((each for each in apart if self._phases[each].tracked), None)

    def code_minus_phase(self, signal: str) -> Combination:
        """It drifts with twice the ionosphere."""
        own = self._phases[signal]
        return _with_code(Combination(own.key, own.code_m - own.phase_m, own.lock))

    def geometry_free(self, signal: str) -> Combination:
        """The phase minus its partner's. It drifts with the ionosphere, and its arcs run through unflagged slips."""
        return self._paired(signal)[0]

    def unflagged_slips(self, geometry_free: Combination) -> Mask:
        """The rows at which it jumps within an arc. A run of like steps is the ionosphere."""
        time_s = self.observations.time_ns[geometry_free.key & 0xFFFFFFFF] / SECOND_NS
        step_m = np.diff(geometry_free.value_m, prepend=np.nan)
        step_m[geometry_free.bounds[:-1]] = np.nan
        limit_m = _JUMP_M + _IONOSPHERE_M_S * np.diff(time_s, prepend=np.nan)
        before, after = (np.abs(step_m - np.roll(step_m, shift)) < limit_m / 2 for shift in (1, -1))
        return (np.abs(step_m) > limit_m) & ~before & ~after

    def multipath(self, signal: str) -> Combination:
        """The code's error, free of the ionosphere: MP1 and MP2 of Estey and Meertens (1999), for any two bands."""
        if signal not in self._multipath:
            (free, rows, ratio), own = self._paired(signal), self._phases[signal]
            value_m = own.code_m[rows] - own.phase_m[rows] - 2 / (ratio**2 - 1) * free.value_m
            arc = free.arc + np.cumsum(self.unflagged_slips(free))
            self._multipath[signal] = _with_code(Combination(free.key, value_m, arc))
        return self._multipath[signal]

    def _paired(self, signal: str) -> tuple[Combination, Ints, Floats]:
        """The geometry-free phase, its rows among the signal's own, and the ratio of the two frequencies."""
        if signal in self._pairs:
            return self._pairs[signal]
        own, partner = self._phases[signal], self.partner(signal)
        other = self._phases[partner or signal]
        at = np.searchsorted(other.key, own.key).clip(max=len(other.key) - 1)
        rows = np.flatnonzero(other.key[at] == own.key) if partner and len(other.key) else at[:0]
        at = at[rows]
        free = Combination(own.key[rows], own.phase_m[rows] - other.phase_m[at], _arcs(own.lock[rows] + other.lock[at]))
        return self._pairs.setdefault(signal, (free, rows, other.wavelength_m[at] / own.wavelength_m[rows]))


def _arcs(label: Ints) -> Ints:
    return np.cumsum(np.diff(label, prepend=label[:1]) != 0)


def _with_code(whole: Combination) -> Combination:
    rows = ~np.isnan(whole.value_m)
    value_m = whole.value_m[rows]
    resets = np.cumsum(np.abs(np.diff(value_m, prepend=value_m[:1])) > _CLOCK_JUMP_M)
    return Combination(whole.key[rows], value_m, _arcs(whole.arc[rows] + resets))


def multipath_squares(combinations: SystemCombinations, signal: str) -> Floats:
    """The sum of the squared errors about each arc's mean, and their count. These add up over groups of satellites."""
    multipath = combinations.multipath(signal)
    counts = np.bincount(multipath.arc)
    errors_m = multipath.value_m - (np.bincount(multipath.arc, multipath.value_m) / counts)[multipath.arc]
    errors_m = errors_m[counts[multipath.arc] >= FEWEST_IN_AN_ARC]
    return np.array([np.sum(errors_m**2), len(errors_m)])


def rms_m(squares: Floats) -> float | None:
    total_m2, count = squares
    return round(float(np.sqrt(total_m2 / count)), 3) if count else None
