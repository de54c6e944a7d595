"""Finding a receiver's values by epoch and satellite."""

import numpy as np

from gnss_huber._runtime.compiled import kernel
from gnss_huber._runtime.cores import in_parts
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.observations import Observations, SignalSeries
from gnss_huber.core.signals import BAND_HZ, SYSTEMS
from gnss_huber.model.by_label import PART

LEAST_BAND_RATIO = 1.4  # of the squared frequencies. Nearer bands would multiply the noise many times


def rows_at(series: SignalSeries, epoch: Ints, prn: Ints) -> Ints:
    """The series' row for each epoch and PRN, or −1. It is fastest if they are sorted as the series is."""
    rows, plain = np.empty(len(epoch), dtype=np.int64), np.ascontiguousarray
    _find(
        plain(series.epoch, np.int32), plain(series.prn, np.uint8), plain(epoch, np.int32), plain(prn, np.uint8), rows
    )
    return rows


def rows_of(series: SignalSeries, epochs: Ints) -> tuple[Ints, Ints]:
    """All the series' rows at these epochs: the position of each in `epochs`, and the row."""
    first, end = np.searchsorted(series.epoch, np.array([epochs, epochs + 1], dtype=series.epoch.dtype))
    position = np.repeat(np.arange(len(epochs)), end - first)
    return position, np.arange(len(position)) + (end - np.cumsum(end - first))[position]


def take(values: Floats, rows: Ints) -> Floats:
    """The values at these rows, and NaN at −1."""
    taken = values.take(rows) if len(values) else np.empty(len(rows))
    taken[rows < 0] = np.nan
    return taken


def on_band(observations: Observations, system: str, band: str) -> dict[str, SignalSeries]:
    """By tracking code, in alphabetical order."""
    codes = sorted(code for own, code in observations.signals if own == system and code[0] == band)
    return {code: observations.signals[system, code] for code in codes}


def band_values(observations: Observations, system: str, band: str, field: str, epoch: Ints, prn: Ints) -> Floats:
    """A field of SignalSeries from the first tracking code on this band that has it, or NaN."""
    values = np.full(len(epoch), np.nan)
    for rank, series in enumerate(on_band(observations, system, band).values()):
        missing = np.flatnonzero(np.isnan(values)) if rank else slice(None)
        values[missing] = take(getattr(series, field), rows_at(series, epoch[missing], prn[missing]))
    return values


def any_code_m(
    observations: Observations, epoch: Ints, satellite: Ints, *, ionosphere_free: bool = False
) -> tuple[Floats, Ints]:
    """One pseudorange for each epoch and satellite, from the highest band that has one; NaN where none has.

    With `ionosphere_free`, it is combined with a second band where there is one. Also the system's index, the second
    band and the first, as three digits: each band has its own delay in the receiver, and a phone's differ by 2 km.
    """
    code_m, bands = np.full(len(epoch), np.nan), np.zeros(len(epoch), dtype=np.uint16)

    def look_up(rows: slice) -> None:
        first_hz, of_system = np.zeros(len(code_m[rows])), satellite[rows] // 100
        for index, system in enumerate(SYSTEMS):
            waiting = np.flatnonzero(of_system == index)
            for band, hz in BAND_HZ[system].items():
                if not len(waiting) or not on_band(observations, system, band):
                    continue
                prn = satellite[rows][waiting] - 100 * index
                value_m = band_values(observations, system, band, "code_m", epoch[rows][waiting], prn)
                found, ratio = np.isfinite(value_m), (first_hz[waiting] / hz) ** 2
                first, second = found & (ratio == 0), found & (ratio > LEAST_BAND_RATIO)
                code_m[rows][waiting[first]], first_hz[waiting[first]] = value_m[first], hz
                bands[rows][waiting[first]] = 100 * index + int(band)
                at = waiting[second]
                code_m[rows][at] += (code_m[rows][at] - value_m[second]) / (ratio[second] - 1)
                bands[rows][at] += 10 * int(band)
                waiting = waiting[~(second if ionosphere_free else first)]

    in_parts(look_up, len(epoch), 2 * PART)
    return code_m, bands


@kernel
def _find(own_epoch: Ints, own_prn: Ints, epoch: Ints, prn: Ints, rows: Ints) -> None:
    """Each search starts where the last one ended, in steps that double, and then halves what they enclose."""
    count, low = len(own_epoch), 0
    for i in range(len(rows)):
        key, high, step = epoch[i] * 256 + prn[i], low, 1
        while low > 0 and own_epoch[low - 1] * 256 + own_prn[low - 1] >= key:
            high, low, step = low - 1, max(low - step, 0), 2 * step
        while high < count and own_epoch[high] * 256 + own_prn[high] < key:
            low, high, step = high + 1, min(high + step, count), 2 * step
        while low < high:
            middle = (low + high) >> 1
            if own_epoch[middle] * 256 + own_prn[middle] < key:
                low = middle + 1
            else:
                high = middle
        found = low < count and own_epoch[low] * 256 + own_prn[low] == key
        rows[i] = low if found else -1
        low += found
