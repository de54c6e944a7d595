"""The rover's velocity at each epoch, from its own Doppler shifts."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.core.times import SECOND_NS
from gnss_huber.model.epoch_fit import ScaledFit, fit_with_noise
from gnss_huber.model.motion.own_signals import RoverSignals
from gnss_huber.physics.orbits import sight

DOPPLER_SD_M_S = 0.03  # at the zenith, before the data's own level is known
HALF_SPAN_S = 0.05  # of the central difference that gives a range rate


@dataclass(frozen=True)
class Doppler:
    """One shift for each sighting that has any, from the highest band: the others repeat most of its error."""

    sighting: Ints  # (n,) rising
    key: Ints  # (n,) index into RoverSignals.keys
    keys: tuple[tuple[str, str], ...]
    cn0_dbhz: Floats  # (n,)
    fit: ScaledFit  # its shift is the velocity, and its unit metres a second


def fit_doppler(rover: RoverSignals) -> Doppler:
    count = len(rover.sky.epoch)
    rate_m_s, key = np.full(count, np.nan), np.zeros(count, dtype=np.uint8)
    cn0_dbhz, relative_sd = np.zeros((2, count), dtype=np.float32)
    for signal in rover.signals("doppler_hz", lambda sighting: np.isnan(rate_m_s[sighting])):
        rate_m_s[signal.sighting] = -signal.series.doppler_hz[signal.row] * signal.wavelength_m
        key[signal.sighting], relative_sd[signal.sighting] = signal.key, signal.relative_sd
        cn0_dbhz[signal.sighting] = signal.series.cn0_dbhz[signal.row]
    sighting = np.flatnonzero(np.isfinite(rate_m_s)).astype(np.int32)
    misfit_m_s = rate_m_s[sighting] - _range_rate_m_s(rover, sighting)
    sd_m_s, key = DOPPLER_SD_M_S * relative_sd[sighting], key[sighting]
    fit = fit_with_noise(rover.sky.epoch[sighting], rover.count, rover.view.slope, sighting, misfit_m_s, sd_m_s, key)
    return Doppler(sighting, key, rover.keys, cn0_dbhz[sighting], fit)


def _range_rate_m_s(rover: RoverSignals, sighting: Ints) -> Floats:
    """For a receiver at rest, with the drift of the satellite's clock."""
    sky, epoch = rover.sky, rover.sky.epoch[sighting]
    states, site_m = sky.states[sighting], rover.marker_m[epoch]
    before_m, after_m = (sight(states, s - rover.clock_s[epoch], site_m)[0] for s in (-HALF_SPAN_S, HALF_SPAN_S))
    records, first, own = np.unique(sky.record[sighting], return_index=True, return_inverse=True)
    later = rover.orbits.states(records, rover.time_ns[epoch[first]] + SECOND_NS)
    return (after_m - before_m) / (2 * HALF_SPAN_S) - LIGHT_M_S * (later.clock_s - states.clock_s[first])[own]
