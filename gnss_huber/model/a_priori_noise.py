"""How noisy each measurement is expected to be, before the data's own noise level is known."""

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.model.by_label import in_runs
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.receiver.station import View
from gnss_huber.model.receiver.tracking import variance_factor

# Of rover minus base at the zenith, with strong signals.
CODE_SD_M = 0.5
PHASE_SD_M = 0.004
GLONASS_CODE_FACTOR = 2.0  # half the chip rate, and a delay that differs by channel

TRUSTED_ABOVE_RAD = np.radians(20.0)
CLOCK_WANDER_M2_S = 1e-3**2  # a satellite clock's random walk, which an interpolated base misses
DRIFT_M_S = 3e-4  # of orbit errors and the atmosphere, which a base that is held misses


def nominal_sd_m(measurements: Measurements) -> Floats:
    """By group."""
    return np.array(
        [
            PHASE_SD_M if group.is_phase else CODE_SD_M * (GLONASS_CODE_FACTOR if group.system == "R" else 1.0)
            for group in measurements.groups
        ]
    )


def stale_variance_m2(age_s: Floats, nearer: Floats | float = 0.0, held: Mask | bool = True) -> Floats:
    """Of a base value of this age that is `held`, or else interpolated so far from the `nearer` of its two epochs."""
    return CLOCK_WANDER_M2_S * age_s * (1 - nearer) + held * (DRIFT_M_S * age_s) ** 2


def relative_sd(measurements: Measurements, view: View) -> Floats:
    """(N,) float32, each row's standard deviation over its group's at the zenith."""
    rows, epochs = measurements.rows, measurements.epochs
    nearer = np.minimum(epochs.fraction, 1 - epochs.fraction)
    stale_m2 = stale_variance_m2(epochs.age_s, nearer, epochs.before == epochs.after)
    stale, relative = (stale_m2 / PHASE_SD_M**2).astype(np.float32), np.empty(len(rows.group), np.float32)

    def fill(_: slice, at: slice) -> None:
        variance = variance_factor(view.elevation_rad[rows.sighting[at]], rows.weakness_db[at])
        relative[at] = np.sqrt(variance + stale[measurements.epoch[at]] * is_phase[at])

    is_phase = measurements.is_phase
    in_runs(fill, measurements.epoch)
    return relative


def horizon_share(elevation_rad: Floats) -> Floats:
    """A further factor on the weights of low satellites, 1/16 at 10°.

    Near the horizon, reflections and refraction drift over many minutes, which scatter does not show. The factor
    lessens a measurement's pull, but not the size at which its residual counts as an outlier.
    """
    return np.square((elevation_rad / np.float32(TRUSTED_ABOVE_RAD)).clip(0.2, 1) ** 2)
