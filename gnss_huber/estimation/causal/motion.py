"""The rover's velocity from its Doppler shifts, and the step that it makes of it."""

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.estimation.causal.noise import Guess, Levels, Strengths
from gnss_huber.estimation.causal.receiver import DOPPLER, ReceiverEpoch
from gnss_huber.model.by_label import changes
from gnss_huber.model.epoch_fit import Design, fit_robustly
from gnss_huber.model.motion.doppler import DOPPLER_SD_M_S
from gnss_huber.model.motion.odometry import KNOWN_M_S
from gnss_huber.model.motion.scaled_fit import UNKNOWNS, widening
from gnss_huber.model.motion.smoothness import LEAST_M2_S3, PRIOR_M2_S3
from gnss_huber.model.receiver.tracking import variance_factor
from gnss_huber.model.stochastic.correlation import MIN_CORRELATION_TIME_S

UNKNOWN_M2_S2 = 300.0**2  # of the speed of an aircraft
UNBIASED_S = 15.0  # for so long the errors of Doppler count as independent; chosen on two drives between towers
WALKING_M_S = 2.0  # at most


class Motion:
    """The velocity as a random walk, which Doppler shifts and steps of the phases measure."""

    def __init__(self, elevation_mask_deg: float) -> None:
        self.velocity_m_s, self.covariance = np.zeros(3), UNKNOWN_M2_S2 * np.eye(3)
        self._mask_rad = np.radians(elevation_mask_deg)
        self._levels, self._strengths = Levels(), Strengths()

    @property
    def known(self) -> bool:
        return bool(np.trace(self.covariance) < KNOWN_M_S**2)

    @property
    def driving(self) -> bool:
        return self.known and bool(np.linalg.norm(self.velocity_m_s) > WALKING_M_S)

    @property
    def measured_m_s(self) -> Floats:
        return self.velocity_m_s if self.known else np.full(3, np.nan)

    def step(self, rover: ReceiverEpoch, lapse_s: float, unchecked_s: float) -> Guess:
        """The way since the last epoch by the trapezoidal rule. No phases have measured a step for `unchecked_s`.

        Reflections give the velocity a bias that wanders for minutes, so the later steps of a long stretch count less.
        """
        before_m_s, before = self.velocity_m_s, self.covariance
        self.covariance = before + PRIOR_M2_S3.max() * lapse_s * np.eye(3)
        self._take_doppler(rover, lapse_s)
        bend_m2 = LEAST_M2_S3.max() * lapse_s**3 / 12 * np.eye(3)
        step_m = (before_m_s + self.velocity_m_s) * lapse_s / 2
        lasting = max(min(unchecked_s, MIN_CORRELATION_TIME_S) / max(UNBIASED_S, lapse_s), 1.0) ** 2
        return Guess(step_m, lasting * (before + self.covariance) * lapse_s**2 / 2 + bend_m2)

    def take_step(self, step: Guess, lapse_s: float) -> None:
        """One that the phases measured. It gives the mean velocity, from which the last has walked away."""
        self._take(step.shift_m / lapse_s, step.covariance_m2 / lapse_s**2 + LEAST_M2_S3.max() * lapse_s * np.eye(3))

    def _take_doppler(self, rover: ReceiverEpoch, lapse_s: float) -> None:
        """One shift for each satellite: its other bands repeat most of the error."""
        signals, view = rover.signals, rover.view
        shifts = np.flatnonzero((signals.kind == DOPPLER) & (view.elevation_rad >= self._mask_rad)[signals.sighting])
        rows = signals.take(shifts[changes(signals.satellite[shifts])])
        if (count := len(rows.kind)) < UNKNOWNS:
            return
        system, epoch = rows.satellite // 100, np.zeros(count, np.int32)
        weak_db = self._strengths.weakness_db(system, rows.cn0_dbhz, lapse_s)
        nominal_m_s = DOPPLER_SD_M_S * np.sqrt(variance_factor(view.elevation_rad[rows.sighting], weak_db[:, None]))
        sd_m_s = nominal_m_s * self._levels.factor[system]
        fit = fit_robustly(Design(epoch, 1, 0, view.slope, rows.sighting), rows.misfit_m, sd_m_s)
        if count >= UNKNOWNS + 2:
            self._levels.add(system, fit.residual_m / nominal_m_s / np.sqrt(1 - UNKNOWNS / count), lapse_s)
        self._take(fit.shift_m[0], fit.covariance_m2[0] * widening(np.abs(fit.residual_m) / sd_m_s, epoch, 1)[1])

    def _take(self, velocity_m_s: Floats, covariance: Floats) -> None:
        gain = np.linalg.solve(self.covariance + covariance, self.covariance).T
        self.velocity_m_s = self.velocity_m_s + gain @ (velocity_m_s - self.velocity_m_s)
        self.covariance = self.covariance - gain @ self.covariance
