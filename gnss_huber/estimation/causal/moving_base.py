"""What a base that moves adds to a step of the recursion.

Such a base is modelled at its own code solution. The rover's position takes on that error of metres, which is another
at each epoch, and the vector between the two is free of it.
"""

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.causal.motion import UNKNOWN_M2_S2, Motion
from gnss_huber.estimation.causal.noise import Guess
from gnss_huber.estimation.causal.receiver import ReceiverEpoch
from gnss_huber.estimation.concluding.known_length import LengthRows
from gnss_huber.settings import Settings

CODE_STEP_SD_M = 1.0  # of the difference of two code solutions in the open, in which the atmosphere cancels
JUDGED_EPOCHS = 600  # the latest that the given length is held against


class MovingBase:
    def __init__(self, settings: Settings) -> None:
        self.objection: Finding | None = None  # to the given length, while it is not used
        self._length_m, self._motion = settings.length_m, Motion(settings.elevation_mask_deg)
        self._marker_m: Floats | None = None
        self._lag_m_s = np.zeros(3)  # of a velocity that is the mean over the last step, behind that at its end
        self._judged: list[LengthRows] = []

    def step(self, base: ReceiverEpoch, rover_step: Guess, lapse_s: float, unchecked_s: float) -> Guess:
        """The step to expect of the rover's position: its own, and the change in the error of the base's."""
        was_known, true_step = self._motion.known, self._motion.step(base, lapse_s, unchecked_s)
        if not (was_known and self._motion.known):  # only Doppler tells it: between towers the code jumps by 100 m
            true_step = Guess(rover_step.shift_m, UNKNOWN_M2_S2 * lapse_s**2 * np.eye(3))
        before_m, self._marker_m = self._marker_m, base.marker_m
        if before_m is None:
            return rover_step
        by_code = Guess(base.marker_m - before_m, CODE_STEP_SD_M**2 * np.eye(3))
        before_m_s = self._motion.velocity_m_s
        if not self._motion.known:
            self._motion.take_step(by_code, lapse_s)
        self._lag_m_s = (self._motion.velocity_m_s - before_m_s) / 2 * before_m_s.any()
        step_m = rover_step.shift_m + by_code.shift_m - true_step.shift_m
        return Guess(step_m, rover_step.covariance_m2 + true_step.covariance_m2)

    def carried_on(self, base: ReceiverEpoch, rover: ReceiverEpoch) -> tuple[Floats, Floats]:
        """Its marker at the rover's instant, and the covariance that this adds: a millisecond at 30 m/s is 3 cm."""
        lead_s = (rover.time_ns - base.time_ns) / SECOND_NS - (rover.clock_s - base.clock_s)
        velocity_m_s = self._motion.velocity_m_s + self._lag_m_s
        covariance = self._motion.covariance + np.outer(self._lag_m_s, self._lag_m_s) / 4
        return base.marker_m + velocity_m_s * lead_s, covariance * lead_s**2

    def length_row(self, rover_m: Floats, base_m: Floats, mounts_m: Floats, covariance_m2: Floats) -> LengthRows | None:
        """This epoch's, if a length is given and the epochs so far confirm it."""
        if not self._length_m:
            return None
        row = LengthRows.of(self._length_m, rover_m[None], base_m[None], mounts_m[None], covariance_m2[None])
        judged = LengthRows.joined([*self._judged, row]).most_telling().take(slice(-JUDGED_EPOCHS, None))
        self._judged, self.objection = [judged], judged.objection()
        return None if self.objection else row
