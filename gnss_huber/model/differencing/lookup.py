"""Finding a receiver's values by epoch and satellite."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.observations import Observations, SignalSeries
from gnss_huber.core.signals import BAND_HZ, SYSTEMS


def rows_at(series: SignalSeries, epoch: Ints, prn: Ints) -> Ints:
    """The series' row for each epoch and PRN, or −1."""
    if not len(series.epoch):
        return np.full(len(epoch), -1)
    keys, wanted = series.epoch.astype(np.int64) * 256 + series.prn, epoch.astype(np.int64) * 256 + prn
    row = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[row] == wanted, row, -1)


def take(values: Floats, rows: Ints) -> Floats:
    """The values at these rows, and NaN at −1."""
    return np.where(rows >= 0, values[rows], np.nan) if len(values) else np.full(len(rows), np.nan)


def band_values(observations: Observations, system: str, band: str, field: str, epoch: Ints, prn: Ints) -> Floats:
    """A field of SignalSeries from the first tracking code on this band that has it, or NaN."""
    values = np.full(len(epoch), np.nan)
    for (own_system, code), series in sorted(observations.signals.items(), key=lambda item: item[0]):
        missing = np.flatnonzero(np.isnan(values))
        if (own_system, code[0]) == (system, band) and len(missing):
            values[missing] = take(getattr(series, field), rows_at(series, epoch[missing], prn[missing]))
    return values


def any_code_m(observations: Observations, epoch: Ints, satellite: Ints, *, ionosphere_free: bool = False) -> Floats:
    """One pseudorange for each epoch and satellite, from the highest band that has one; NaN where none has.

    With `ionosphere_free`, it is combined with a second band where there is one.
    """
    code_m = np.full(len(epoch), np.nan)
    for index, system in enumerate(SYSTEMS):
        waiting = np.flatnonzero(satellite // 100 == index)
        first_hz = np.zeros(len(epoch))
        for band, hz in BAND_HZ[system].items():
            value_m = band_values(observations, system, band, "code_m", epoch[waiting], satellite[waiting] % 100)
            found, ratio = np.isfinite(value_m), (first_hz[waiting] / hz) ** 2
            first, second = found & (ratio == 0), found & (ratio > 1.4)
            code_m[waiting[first]], first_hz[waiting[first]] = value_m[first], hz
            code_m[waiting[second]] += (code_m[waiting[second]] - value_m[second]) / (ratio[second] - 1)
            waiting = waiting[~(second if ionosphere_free else first)]
    return code_m
