"""The rover's velocity at each epoch, from its own Doppler shifts."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.by_label import in_runs
from gnss_huber.model.epoch_fit import Design
from gnss_huber.model.motion.scaled_fit import ScaledFit, fit_with_noise
from gnss_huber.model.receiver.undifferenced import Undifferenced
from gnss_huber.physics.orbits import sight

DOPPLER_SD_M_S = 0.03  # at the zenith, before the data's own level is known
HALF_SPAN_S = 0.05  # of the central difference that gives a range rate


@dataclass(frozen=True)
class Doppler:
    """One shift for each sighting that has any, from the highest band: the others repeat most of its error."""

    sighting: Ints  # (n,) rising
    key: Ints  # (n,) index into Undifferenced.keys
    keys: tuple[tuple[str, str], ...]
    cn0_dbhz: Floats  # (n,)
    fit: ScaledFit  # its shift is the velocity, and its unit metres a second


def fit_doppler(rover: Undifferenced) -> Doppler:
    count = len(rover.sky.epoch)
    rate_m_s, key = np.full(count, np.nan), np.zeros(count, dtype=np.uint8)
    cn0_dbhz, relative_sd = np.zeros((2, count), dtype=np.float32)
    for signal in rover.signals("doppler_hz", lambda sighting: np.isnan(rate_m_s[sighting])):
        rate_m_s[signal.sighting] = -signal.series.doppler_hz[signal.row] * signal.wavelength_m
        key[signal.sighting], relative_sd[signal.sighting] = signal.key, signal.relative_sd
        cn0_dbhz[signal.sighting] = signal.series.cn0_dbhz[signal.row]
    sighting = np.flatnonzero(np.isfinite(rate_m_s)).astype(np.int32)
    rate_m_s, key, cn0_dbhz, relative_sd = rate_m_s[sighting], key[sighting], cn0_dbhz[sighting], relative_sd[sighting]
    rate_m_s -= _range_rates_m_s(rover, sighting)
    epoch, sd_m_s = rover.sky.epoch[sighting], DOPPLER_SD_M_S * relative_sd
    fit = fit_with_noise(Design(epoch, rover.count, 0, rover.view.slope, sighting), rate_m_s, sd_m_s, key)
    return Doppler(sighting, key, rover.keys, cn0_dbhz, fit)


def _range_rates_m_s(rover: Undifferenced, sighting: Ints) -> Floats:
    """For a receiver at rest, with the drift of the satellite's clock at its record's first sighting."""
    sky, rate_m_s = rover.sky, np.empty(len(sighting))
    epoch, record = sky.epoch[sighting], sky.record[sighting]
    first = np.full(int(record.max(initial=0)) + 1, rover.count, dtype=epoch.dtype)
    np.minimum.at(first, record, epoch)
    used, drift_m_s = np.flatnonzero(first < rover.count), np.zeros(len(first))
    now_s, later_s = (rover.orbits.states(used, rover.time_ns[first[used]] + ns).clock_s for ns in (0, SECOND_NS))
    drift_m_s[used] = LIGHT_M_S * (later_s - now_s)

    def fill(span: slice, rows: slice) -> None:
        states, own = sky.states[sighting[rows]], epoch[rows] - span.start
        before_m, after_m = (
            sight(states, s - rover.clock_s[span], rover.marker_m[span], own)[0] for s in (-HALF_SPAN_S, HALF_SPAN_S)
        )
        rate_m_s[rows] = (after_m - before_m) / (2 * HALF_SPAN_S) - drift_m_s.take(record[rows])

    in_runs(fill, epoch)
    return rate_m_s
