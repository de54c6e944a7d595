"""Which phases go on from one epoch to the next. A jump breaks an arc at once."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Columns, Floats, Ints, Mask
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.estimation.causal.noise import Guess, Levels, Weighted
from gnss_huber.estimation.causal.pairing import MAX_GROUPS, Differences
from gnss_huber.estimation.preparing.trial_fits import GROSS_SD
from gnss_huber.model import slips
from gnss_huber.model.a_priori_noise import stale_variance_m2
from gnss_huber.model.by_label import median, medians
from gnss_huber.model.epoch_fit import MEDIAN_OVER_SD, SNOOPING_SD, Design, fit_robustly
from gnss_huber.model.motion.odometry import CONTRADICTION_SD
from gnss_huber.model.motion.scaled_fit import UNKNOWNS

USUAL_JUMP_M = 0.005  # the standard deviation of a sound change of phase, before the data has shown its own


@dataclass(frozen=True)
class LiveArcs(Columns):
    """A row for each phase of an epoch."""

    number: Ints  # counted through the run
    reason: Ints  # why it begins at this epoch, or slips.UNBROKEN
    length: Ints  # epochs so far
    whole_cycles: Floats  # taken off the phase, so that the ambiguity left is a few cycles


class ArcFollower:
    def __init__(self) -> None:
        self.count = 0
        self._seen = np.zeros(100 * MAX_GROUPS, dtype=bool)  # by series
        self._jumps = Levels()
        self._drifted = np.zeros(0, dtype=bool)
        self._before: tuple[Weighted, LiveArcs, Floats] | None = None

    def remember(self, phases: Weighted, arcs: LiveArcs, shift_m: Floats, residual_m: Floats, drift_m: Floats) -> None:
        """Once it is known how far the rover was from the place that its epoch was modelled at, and how it fits.

        `drift_m` is how far the atmosphere may have moved each phase without the model following it.
        """
        # A diffracted phase creeps away with no jump. Once folded it would pull for good, so it gets a new ambiguity
        self._drifted = np.abs(residual_m) > np.maximum(GROSS_SD * np.hypot(phases.sd_m, drift_m), slips.SLIP_M / 2)
        self._before = phases, arcs, phases.rows.misfit_m - phases.slope @ shift_m

    def follow(
        self, phases: Weighted, drift_m: Floats, expected: Guess, lapse_s: float, broken_by: int
    ) -> tuple[LiveArcs, Guess | None]:
        """The arcs of these phases, without the new ones' whole cycles, and where those that go on put the rover.

        `expected` is where its motion does, and `drift_m` how far the atmosphere may have moved each phase. Unless
        `broken_by` is UNBROKEN, all arcs begin anew for that reason.
        """
        rows, found = phases.rows, None
        reason = np.where(self._seen[rows.series], slips.GAP, slips.FIRST_SEEN)
        arcs = LiveArcs(np.zeros_like(reason), reason, np.ones_like(reason), np.zeros(len(reason)))
        self._seen[rows.series] = True
        if self._before:
            earlier, old = self._before[0].rows, self._before[1]
            _, now, then = np.intersect1d(rows.series, earlier.series, assume_unique=True, return_indices=True)
            reason[now] = broken_by or np.where(self._drifted[then], slips.DETECTED_SLIP, slips.UNBROKEN)
            reason[now[rows.half_cycle[now] != earlier.half_cycle[then]]] = broken_by or slips.HALF_CYCLE_FLAG
            reason[now[rows.losses[now] != earlier.losses[then]]] = broken_by or slips.LOSS_OF_LOCK
            going = reason[now] == slips.UNBROKEN
            if going.any():
                slipped, found = self._test(phases, now[going], then[going], drift_m, expected, lapse_s)
                reason[now[going][slipped]] = slips.DETECTED_SLIP
            arcs.number[now], arcs.whole_cycles[now] = old.number[then], old.whole_cycles[then]
            arcs.length[now] += old.length[then] * (reason[now] == slips.UNBROKEN)
        new = np.flatnonzero(reason != slips.UNBROKEN)
        arcs.number[new], self.count = self.count + np.arange(len(new)), self.count + len(new)
        return arcs, found

    def _test(
        self, phases: Weighted, now: Ints, then: Ints, drift_m: Floats, expected: Guess, lapse_s: float
    ) -> tuple[Mask, Guess | None]:
        """Fit the rover's step to the changes of phase: what is left of a change is a jump."""
        assert self._before
        (earlier, _, level_m), rows, slope = self._before, phases.rows.take(now), phases.slope[now]
        still, epoch = not expected.covariance_m2.any(), np.zeros(len(now), np.int32)
        # Systems whose values come from different epochs of the base do not share its clock
        _, clock = np.unique(rows.base_clock_ns + earlier.rows.base_clock_ns[then] // 2, return_inverse=True)
        change_m = rows.misfit_m - level_m[then] - slope @ expected.shift_m
        fit = fit_robustly(
            Design(epoch, 1, clock, slope * (not still)), change_m, phases.sd_m[now] + earlier.sd_m[then]
        )
        found = Guess(expected.shift_m + fit.shift_m[0], fit.covariance_m2[0])

        limit_m = max(slips.SLIP_M, slips.SLIP_MEDIANS * MEDIAN_OVER_SD * USUAL_JUMP_M * self._jumps.overall)
        stale_m2 = stale_variance_m2(np.maximum(rows.age_s, earlier.rows.age_s[then]))
        slipped = np.abs(fit.residual_m) > np.maximum(limit_m, SNOOPING_SD * np.sqrt(stale_m2 + drift_m[now] ** 2))
        self._jumps.add(epoch, fit.residual_m / USUAL_JUMP_M, lapse_s)

        seen, against = len(np.unique(rows.satellite)), len(np.unique(rows.satellite[slipped]))
        redundancy = seen - against - (1 if still else UNKNOWNS) - int(clock.max())
        if slips.unconfirmed(redundancy, against, not still and found.distance_sd(expected) > CONTRADICTION_SD):
            return np.ones(len(now), dtype=bool), None
        return slipped, found


def reduce_rows(rows: Differences, arcs: LiveArcs, misfit_m: Floats) -> tuple[LiveArcs, Floats]:
    """The arcs with the new ones' whole cycles, and `misfit_m` less those cycles and most of each clock.

    A new arc takes the clock of its group's other arcs, or with none that of its system's code. GLONASS needs the
    clock to a metre or so, because its double differences keep 0.5 % of that error.
    """
    phase, system = np.flatnonzero(rows.is_phase), rows.satellite // 100
    code_clock_m = medians(system, np.where(rows.is_phase, np.nan, misfit_m), len(SYSTEMS))
    known = np.isfinite(code_clock_m)
    code_clock_m[~known] = median(code_clock_m[known]) if known.any() else 0.0
    new, wavelength_m, left_m = arcs.reason != slips.UNBROKEN, rows.wavelength_m[phase], misfit_m.copy()
    left_m[phase] = np.where(new, np.nan, misfit_m[phase] - arcs.whole_cycles * wavelength_m)
    clock_m = medians(rows.group, left_m, int(rows.group.max(initial=0)) + 1)[rows.group]
    clock_m = np.where(np.isnan(clock_m), code_clock_m[system], clock_m)
    whole_cycles = np.where(new, np.round((misfit_m - clock_m)[phase] / wavelength_m), arcs.whole_cycles)
    left_m[phase] = misfit_m[phase] - whole_cycles * wavelength_m
    return replace(arcs, whole_cycles=whole_cycles), left_m - clock_m
