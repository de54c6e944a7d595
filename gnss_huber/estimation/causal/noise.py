"""Noise levels that start from nominal figures and follow the residuals slowly."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.estimation.causal.pairing import MAX_GROUPS, Differences
from gnss_huber.model.a_priori_noise import CODE_SD_M, GLONASS_CODE_FACTOR, PHASE_SD_M, stale_variance_m2
from gnss_huber.model.epoch_fit import MEDIAN_OVER_SD
from gnss_huber.model.receiver.tracking import STRONG_PERCENTILE, variance_factor, weakness_db
from gnss_huber.model.stochastic.variance_components import MIN_LEVEL_SHARE

MEMORY_S = 1800.0  # after which a residual counts 1/e as much
INDEPENDENT_S = 30.0  # residuals closer in time tell little more of their level
PRIOR_COUNT = 10.0  # independent residuals, at which a level of their own counts as much as the one it starts from
BINS = 128
LOG_SIZES = np.log(1e-2), np.log(1e3)
CN0_DBHZ = 0.0, 64.0
GLONASS = 1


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

    def __init__(self) -> None:
        self._sizes = Histograms(LOG_SIZES)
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
        self.factor[:] = self.overall = max(np.exp(overall), MIN_LEVEL_SHARE)
        self.factor[: len(own)] = np.exp(own).clip(min=MIN_LEVEL_SHARE)


class RunningNoise:
    def __init__(self) -> None:
        self.code, self.phase = Levels(), Levels()  # by group
        self._cn0_dbhz = Histograms(CN0_DBHZ)  # by group and receiver

    def nominal_sd_m(self, rows: Differences, elevation_rad: Floats, lapse_s: float) -> tuple[Floats, Floats]:
        """Of each row by its elevation and strength, and how far the rover's signal is under its strong ones."""
        label = 2 * rows.group[:, None] + np.arange(2)
        self._cn0_dbhz.add(label.ravel(), rows.cn0_dbhz.ravel(), 1.0, np.exp(-lapse_s / MEMORY_S))
        weak_db = weakness_db(rows.cn0_dbhz, self._cn0_dbhz.percentiles(STRONG_PERCENTILE)[0][label])
        code_m = np.where(rows.satellite // 100 == GLONASS, GLONASS_CODE_FACTOR * CODE_SD_M, CODE_SD_M)
        sd_m = np.where(rows.is_phase, PHASE_SD_M, code_m) * np.sqrt(variance_factor(elevation_rad, weak_db))
        return sd_m, weak_db[:, 0].astype(float)

    def sd_m(self, rows: Differences, nominal_m: Floats) -> Floats:
        """At the levels so far, and with what the base's age adds."""
        level = np.where(rows.is_phase, self.phase.factor[rows.group], self.code.factor[rows.group])
        return np.sqrt((level * nominal_m) ** 2 + stale_variance_m2(rows.age_s))
