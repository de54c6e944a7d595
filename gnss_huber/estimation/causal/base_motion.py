"""Whether a base that should be at rest is under way, by the changes of its own phases.

Taken as bases, the receivers at rest of all real baselines show five such steps in 31,000 epochs, and no two in a row.
"""

import numpy as np

from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.causal.receiver import CODE_LIMIT, PHASE, ReceiverEpoch
from gnss_huber.model.epoch_fit import MIN_CHECKED_SATELLITES, SNOOPING_SD, Design, fit_robustly
from gnss_huber.model.slips import SLIP_M

SHORTEST_STEP_S = 0.95
MIN_SPEED_M_S = 0.25  # a stated position that is 1 km off looks like 0.2 m/s, and a storm in the ionosphere like less
CHANGE_SD_M_S = 0.005  # of one receiver's phase, with the ionosphere and the satellite's clock
MAX_STEP_SCATTER = 2.0  # in standard deviations; with more, it is no step that the phases agree on
CONFIRMING_STEPS = 2  # in a row, which no jump of a clock gives


class BaseMotion:
    """Once the base has moved, its place is unknown until it is given another marker."""

    def __init__(self) -> None:
        self._before: ReceiverEpoch | None = None
        self._steps = 0

    @property
    def has_moved(self) -> bool:
        return self._steps >= CONFIRMING_STEPS

    def take(self, base: ReceiverEpoch) -> None:
        before = self._before
        if not (before and np.array_equal(before.marker_m, base.marker_m)):
            self._before, self._steps = base, 0
        elif not self.has_moved and (lapse_s := abs(base.time_ns - before.time_ns) / SECOND_NS) >= SHORTEST_STEP_S:
            self._before, self._steps = base, (self._steps + 1) * _is_step(before, base, lapse_s)


def _is_step(before: ReceiverEpoch, after: ReceiverEpoch, lapse_s: float) -> bool:
    then, now = (each.signals.take(each.signals.kind == PHASE) for each in (before, after))
    keys_then, keys_now = (CODE_LIMIT * each.satellite + each.code for each in (then, now))
    _, earlier, later = np.intersect1d(keys_then, keys_now, return_indices=True)
    then, now = then.take(earlier), now.take(later)
    if len(np.unique(now.satellite)) < MIN_CHECKED_SATELLITES:
        return False
    design = Design(np.zeros(len(later), np.int32), 1, 0, after.view.slope, now.sighting)
    sd_m = np.full(len(later), np.hypot(SLIP_M / 2, CHANGE_SD_M_S * lapse_s))
    fit = fit_robustly(design, now.misfit_m - then.misfit_m, sd_m)
    least_m = max(MIN_SPEED_M_S * lapse_s, SNOOPING_SD * fit.sd_3d_m[0])
    return bool(fit.scatter[0] < MAX_STEP_SCATTER and np.linalg.norm(fit.shift_m[0]) > least_m)
