"""The weights of an epoch's rows, from noise levels that start at nominal figures and follow the residuals slowly."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.estimation.causal.pairing import MAX_GROUPS, Differences
from gnss_huber.estimation.fixing.arc_errors import SYSTEMATIC_FLOOR_M, SYSTEMATIC_SHARE
from gnss_huber.estimation.preparing.trial_fits import GROSS_SD
from gnss_huber.estimation.solving.passes import biweight
from gnss_huber.model.a_priori_noise import CODE_SD_M, GLONASS_CODE_FACTOR, PHASE_SD_M, horizon_share, stale_variance_m2
from gnss_huber.model.epoch_fit import MEDIAN_OVER_SD, Design, fit_robustly, precision_m2, sd_3d_m
from gnss_huber.model.linearise import LARGEST_PDOP
from gnss_huber.model.receiver.station import View
from gnss_huber.model.receiver.tracking import STRONG_PERCENTILE, variance_factor, weakness_db
from gnss_huber.model.stochastic.correlation import CODE_FACTOR, MIN_CORRELATION_TIME_S
from gnss_huber.model.stochastic.variance_components import MIN_LEVEL_SHARE, MIN_RESIDUAL_SD_RATIO
from gnss_huber.model.stochastic.weights import DROPPED_SHARE, VARIANCE_INFLATION
from gnss_huber.settings import Settings

MEMORY_S = 1800.0  # after which a residual counts 1/e as much
INDEPENDENT_S = 30.0  # residuals closer in time tell little more of their level
PRIOR_COUNT = 10.0  # independent residuals, at which a level of their own counts as much as the one it starts from
MIN_PHASE_LEVEL = 0.3  # of the nominal level, which the quietest real pair has
LONG_CODE_SHARE = 0.6  # of Huber's threshold, since reflections only lengthen a range. The open baselines lose nothing
REFLECTED_CODE_FACTOR = 4.0  # at the nominal level, chosen in a forest. Noisy code is reflected, and no mean mends that
# A float position's error grows with this power of the phases' level, and by at most so much. The least power at which
# the 95 % intervals of all four real forest sessions hold 90 %
DIFFRACTION_POWER, MAX_DIFFRACTION_M = 3, 0.7
BINS = 128  # of a histogram
LOG_SIZES = np.log(1e-2), np.log(1e3)  # the range of residuals over their nominal standard deviations
CN0_DBHZ = 0.0, 64.0


@dataclass(frozen=True)
class Guess:
    """Of a shift of the rover's marker: a step, or its offset from the place that its epoch was modelled at."""

    shift_m: Floats  # (3,)
    covariance_m2: Floats  # (3, 3)

    @property
    def sd_3d_m(self) -> float:
        return float(sd_3d_m(self.covariance_m2[None])[0])

    def distance_sd(self, other: "Guess") -> float:
        apart_m = self.shift_m - other.shift_m
        return float(np.sqrt(abs(apart_m @ np.linalg.solve(self.covariance_m2 + other.covariance_m2, apart_m))))


@dataclass(frozen=True)
class Weighted:
    rows: Differences
    slope: Floats  # (n, 3)
    elevation_rad: Floats  # (n,)
    nominal_m: Floats  # (n,) the standard deviation by elevation and strength alone
    sd_m: Floats  # (n,) at the levels so far, and with what the base's age adds
    trusted: Floats  # (n,) the share of its weight that is left to code which the epoch's other code contradicts
    c: Floats  # (n, 2) Huber's thresholds, below and above zero
    time_share: float  # of one independent epoch, that this one counts as
    code_factor: float  # how many times less its code counts

    @cached_property
    def phases(self) -> "Weighted":
        phase = self.rows.is_phase
        by_row: dict[str, Any] = {
            name: each[phase] for name, each in vars(self).items() if isinstance(each, np.ndarray)
        }
        return replace(self, rows=self.rows.take(phase), **by_row)

    @property
    def kept(self) -> Floats:
        return self.trusted * horizon_share(self.elevation_rad)

    @property
    def share(self) -> Floats:
        return self.time_share / np.where(self.rows.is_phase, 1.0, self.code_factor)

    @property
    def systematic_m2(self) -> Floats:
        """Of a phase's error that lasts its whole arc, as in `fixing/arc_errors.py`."""
        return (SYSTEMATIC_FLOOR_M * self.nominal_m / PHASE_SD_M) ** 2 + (SYSTEMATIC_SHARE * self.sd_m) ** 2

    def weight(self, residual_m: Floats) -> Floats:
        """The share of its weight that the loss leaves each row."""
        return 1 / (np.abs(residual_m) / self.sd_m / np.where(residual_m > 0, self.c[:, 1], self.c[:, 0])).clip(min=1)

    def design(self, rows: Ints | slice = slice(None)) -> Design:
        return Design(np.zeros(len(self.sd_m), np.int32)[rows], 1, self.rows.group[rows], self.slope[rows])


def gives_position(weighted: Weighted, rows: Ints | slice = slice(None)) -> bool:
    return bool(sd_3d_m(precision_m2(weighted.design(rows), 1.0))[0] < LARGEST_PDOP)


class Histograms:
    """For percentiles of all values so far, by label, in a memory that does not grow."""

    def __init__(self, limits: tuple[float, float]) -> None:
        self._low, self._width = limits[0], (limits[1] - limits[0]) / BINS
        self.counts = np.zeros((0, BINS))

    def add(self, label: Ints, values: Floats, weight: float, kept: float) -> None:
        """Earlier values keep the share `kept` of their weight."""
        known = np.isfinite(values)
        place = label[known] * BINS + ((values[known] - self._low) / self._width).clip(0, BINS - 1).astype(np.int64)
        if (more := int(label.max(initial=-1)) + 1 - len(self.counts)) > 0:
            self.counts = np.pad(self.counts, ((0, more), (0, 0)))
        self.counts *= kept
        self.counts += weight * np.bincount(place, minlength=self.counts.size).reshape(-1, BINS)

    def percentiles(self, percent: float) -> tuple[Floats, Floats]:
        """By label, and the weight that each rests on. Without any, the figure means nothing."""
        below = self.counts.cumsum(axis=1)
        filled = ((below[:, -1:] * (percent / 100) - below) / (self.counts + 1e-300) + 1).clip(0, 1)
        return self._low + self._width * filled.sum(axis=1), below[:, -1]


class Levels:
    """By label, the factor on nominal standard deviations. One with few residuals leans on all the others."""

    def __init__(self, least: float = MIN_LEVEL_SHARE) -> None:
        self._sizes, self.least = Histograms(LOG_SIZES), least
        self.factor = np.ones(MAX_GROUPS)
        self.overall = 1.0

    def add(self, label: Ints, normalised: Floats, lapse_s: float) -> None:
        """Residuals over their nominal standard deviations, so long after the last ones."""
        weight = min(lapse_s / INDEPENDENT_S, 1.0) if self._sizes.counts.any() else 1.0
        self._sizes.add(label, np.log(np.abs(normalised) + 1e-9), weight, np.exp(-lapse_s / MEMORY_S))
        log_size, count = self._sizes.percentiles(50)
        log_level = log_size - np.log(MEDIAN_OVER_SD)
        overall = count @ log_level / (count.sum() + PRIOR_COUNT)
        own = (count * log_level + PRIOR_COUNT * overall) / (count + PRIOR_COUNT)
        self.factor[:] = self.overall = max(np.exp(overall), self.least)
        self.factor[: len(own)] = np.exp(own).clip(min=self.least)


class Strengths:
    """How far signals are under the strong ones of their label."""

    def __init__(self) -> None:
        self._cn0_dbhz = Histograms(CN0_DBHZ)

    def weakness_db(self, label: Ints, cn0_dbhz: Floats, lapse_s: float) -> Floats:
        self._cn0_dbhz.add(label.ravel(), cn0_dbhz.ravel(), 1.0, np.exp(-lapse_s / MEMORY_S))
        return weakness_db(cn0_dbhz, self._cn0_dbhz.percentiles(STRONG_PERCENTILE)[0][label])


class RunningNoise:
    def __init__(self, settings: Settings) -> None:
        self.c = np.inf if settings.loss == "ls" else settings.huber_c
        self.code, self.phase = Levels(), Levels(MIN_PHASE_LEVEL)  # by group
        self._redescending, self._strengths = settings.loss == "redescending", Strengths()

    @property
    def phase_sd_m(self) -> float:
        return PHASE_SD_M * self.phase.overall

    def float_factor(self, variance_m2: float) -> float:
        """On the covariance of a float position with this variance in three dimensions.

        Phases that are noisier than nominal are diffracted, and the slow part of that error hides in the ambiguities.
        """
        hidden = max(self.phase.overall, 1.0) ** (2 * DIFFRACTION_POWER) - 1
        return VARIANCE_INFLATION * (1 + min(hidden, MAX_DIFFRACTION_M**2 / (VARIANCE_INFLATION * variance_m2)))

    def weigh(self, rows: Differences, view: View, lapse_s: float, driving: bool) -> tuple[Weighted, Guess | None]:
        """Also where the epoch's code alone puts the rover. That fit tells the code's level, and its gross errors.

        Reflections last while the rover stays among the same things, and not while it is `driving`.
        """
        elevation_rad, ones = view.elevation_rad[rows.sighting], np.ones(len(rows.group))
        weak_db = self._strengths.weakness_db(2 * rows.group[:, None] + np.arange(2), rows.cn0_dbhz, lapse_s)
        code_m = CODE_SD_M * np.where(rows.satellite // 100 == SYSTEMS.index("R"), GLONASS_CODE_FACTOR, 1.0)
        nominal_m = np.where(rows.is_phase, PHASE_SD_M, code_m) * np.sqrt(variance_factor(elevation_rad, weak_db))
        c = self.c * np.column_stack([ones, np.where(rows.is_phase, 1.0, LONG_CODE_SHARE)])
        time_share = 1 / float(np.hypot(1, MIN_CORRELATION_TIME_S / lapse_s))
        factor = max(CODE_FACTOR, 0.0 if driving else REFLECTED_CODE_FACTOR * self.code.overall**2)
        sd_m, code = self._sd_m(rows, nominal_m), np.flatnonzero(~rows.is_phase)
        weighted = Weighted(
            rows, view.slope[rows.sighting], elevation_rad, nominal_m, sd_m, ones, c, time_share, factor
        )
        if not gives_position(weighted, code):
            return weighted, None

        fit = fit_robustly(weighted.design(code), rows.misfit_m[code], sd_m[code])
        _take_testable(self.code, rows.group[code], fit.residual_m / nominal_m[code], 1 - fit.leverage, lapse_s)
        sd_m, trusted = self._sd_m(rows, nominal_m), ones.copy()
        normalised = fit.residual_m / sd_m[code]
        trusted[code] = biweight(normalised) if self._redescending else 1.0
        trusted[code[np.abs(normalised) > max(GROSS_SD, 2 * self.c)]] = DROPPED_SHARE
        return replace(weighted, sd_m=sd_m, trusted=trusted), Guess(fit.shift_m[0], fit.covariance_m2[0])

    def take_residuals(self, weighted: Weighted, length: Ints, residual_m: Floats, lapse_s: float) -> Floats:
        """Follow the level of the phases, whose arcs have these lengths. Give all residuals over their own sigmas."""
        phases, phase = weighted.phases, weighted.rows.is_phase
        unknowns = 3 + len(np.unique(phases.rows.group))
        redundancy = (1 - 1 / length) * max(1 - unknowns / max(len(length), 1), 0.0)
        normalised = residual_m / weighted.sd_m
        nominal = normalised[phase] * self.phase.factor[phases.rows.group]
        # Young arcs hide a forest's slow errors, but its code shows at once what kind of site it is
        self.phase.least = float(np.clip(self.code.overall**2, MIN_PHASE_LEVEL, 1.0))
        _take_testable(self.phase, phases.rows.group, nominal, redundancy, lapse_s)
        normalised[phase] /= np.sqrt(redundancy).clip(min=MIN_RESIDUAL_SD_RATIO)
        return normalised

    def _sd_m(self, rows: Differences, nominal_m: Floats) -> Floats:
        level = np.where(rows.is_phase, self.phase.factor[rows.group], self.code.factor[rows.group])
        return np.sqrt((level * nominal_m) ** 2 + stale_variance_m2(rows.age_s))


def _take_testable(levels: Levels, group: Ints, normalised: Floats, redundancy: Floats, lapse_s: float) -> None:
    testable = redundancy > MIN_RESIDUAL_SD_RATIO**2
    levels.add(group[testable], normalised[testable] / np.sqrt(redundancy[testable]), lapse_s)
