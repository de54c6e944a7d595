"""How well a receiver tracked a signal: its lock on the phase, and its strength."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK, SignalSeries
from gnss_huber.model.by_label import previous, running_counts

STRONG_PERCENTILE = 90  # levels differ by 15 dB between installations, so C/N0 counts only relative to this
FULL_STRENGTH_DB = 3.0  # a signal is weighted down once it is this far under the strong ones
STRENGTH_SAMPLES = 50_000  # enough for a percentile
NO_PHASE = 255  # in the place of a PRN


@dataclass(frozen=True)
class Lock:
    """For each row of a series, running counts for its satellite.

    Counts survive thinning and interpolation where flags would not: any two rows tell what happened between them.
    """

    losses: Ints  # (n,) uint16
    gaps: Ints  # (n,) uint16
    half_cycle: Mask  # (n,)

    def held(self, one: Ints, other: Ints) -> Mask:
        """Where nothing happened between two rows of a satellite."""
        return np.all([column.take(one) == column.take(other) for column in vars(self).values()], axis=0)


def lock_of(series: SignalSeries) -> Lock:
    prn = np.where(np.isfinite(series.phase_cycles), series.prn, np.uint16(NO_PHASE))
    flags = series.lli & LLI_LOST_LOCK > 0, series.epoch - series.epoch.take(previous(prn)) > 1
    losses, gaps = (running_counts(prn, each).astype(np.uint16) for each in flags)
    return Lock(losses, gaps, series.lli & LLI_HALF_CYCLE > 0)


def strong_dbhz(cn0_dbhz: Floats) -> float:
    """The level of the strong signals, or NaN."""
    known = cn0_dbhz[:: len(cn0_dbhz) // STRENGTH_SAMPLES + 1]
    known = known[np.isfinite(known)]
    return float(np.percentile(known, STRONG_PERCENTILE)) if len(known) else np.nan


def weakness_db(cn0_dbhz: Floats, strong: Floats | float) -> Floats:
    """float16, how far each is under the `strong` level; 0 where unknown."""
    return np.minimum(np.fmax(strong - cn0_dbhz, 0), 60).astype(np.float16)


def variance_factor(elevation_rad: Floats, weakness_db: Floats) -> Floats:
    """(n,) over that of a strong signal at the zenith. `weakness_db` has a column for each receiver."""
    by_elevation = (1 + 1 / np.sin(elevation_rad).clip(min=0.05) ** 2) / 2
    by_strength = 10 ** ((weakness_db.astype(np.float32) - FULL_STRENGTH_DB).clip(min=0) / 10)
    return by_elevation + sum(by_strength.T) / by_strength.shape[1] - 1  # a low signal is weak too: count it once
