"""How well a receiver tracked a signal: its lock on the phase, and its strength."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK, SignalSeries
from gnss_huber.model.by_label import previous, running_counts

STRONG_PERCENTILE = 90  # levels differ by 15 dB between installations, so C/N0 counts only relative to this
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
    known = np.sort(cn0_dbhz[np.isfinite(cn0_dbhz)])
    place, share = divmod((len(known) - 1) * STRONG_PERCENTILE / 100, 1)
    return float(np.interp(share, (0, 1), np.resize(known[int(place) :][:2], 2))) if len(known) else np.nan


def weakness_db(cn0_dbhz: Floats, strong: float) -> Floats:
    """float16, how far each is under the `strong` level; 0 where unknown."""
    return np.minimum(np.fmax(strong - cn0_dbhz, 0), 60).astype(np.float16)
