"""Which phases go on from one epoch to the next. A jump breaks an arc at once."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Columns, Floats, Ints, Mask
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.estimation.causal.noise import Levels
from gnss_huber.estimation.causal.pairing import MAX_GROUPS, Differences
from gnss_huber.model import slips
from gnss_huber.model.a_priori_noise import stale_variance_m2
from gnss_huber.model.by_label import medians
from gnss_huber.model.epoch_fit import MEDIAN_OVER_SD, SNOOPING_SD, Design, fit_robustly
from gnss_huber.model.motion.odometry import CONTRADICTION_SD
from gnss_huber.model.motion.scaled_fit import UNKNOWNS

UNKNOWN_M2 = 1e12 * np.eye(3)


@dataclass(frozen=True)
class Guess:
    """Of the rover's marker, less the place that its epoch was modelled at."""

    shift_m: Floats  # (3,)
    covariance_m2: Floats  # (3, 3)

    def distance_sd(self, other: "Guess") -> float:
        apart_m = self.shift_m - other.shift_m
        return float(np.sqrt(abs(apart_m @ np.linalg.solve(self.covariance_m2 + other.covariance_m2, apart_m))))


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
        self._before: tuple[Differences, LiveArcs, Floats] | None = None

    def remember(self, phases: Differences, arcs: LiveArcs, slope: Floats, sd_m: Floats, shift_m: Floats) -> None:
        """Once the epoch's position is known."""
        self._before = replace(phases, misfit_m=phases.misfit_m - slope @ shift_m), arcs, sd_m

    def follow(
        self, phases: Differences, slope: Floats, sd_m: Floats, expected: Guess, lapse_s: float, broken_by: int
    ) -> tuple[LiveArcs, Guess]:
        """The arcs of these phases, without the new ones' whole cycles, and where those that go on put the rover.

        `expected` is where its motion does. Unless `broken_by` is UNBROKEN, all arcs begin anew for that reason.
        """
        reason = np.where(self._seen[phases.series], slips.GAP, slips.FIRST_SEEN)
        number, length, whole_cycles = (
            np.zeros(len(reason), np.int64),
            np.ones(len(reason), np.int64),
            np.zeros(len(reason)),
        )
        self._seen[phases.series], found = True, Guess(expected.shift_m, UNKNOWN_M2)
        if self._before:
            earlier, arcs, earlier_sd_m = self._before
            _, now, then = np.intersect1d(phases.series, earlier.series, assume_unique=True, return_indices=True)
            reason[now] = slips.UNBROKEN
            reason[now[phases.half_cycle[now] != earlier.half_cycle[then]]] = slips.HALF_CYCLE_FLAG
            reason[now[phases.losses[now] != earlier.losses[then]]] = slips.LOSS_OF_LOCK
            reason[now] = broken_by or reason[now]
            now, then = (each[reason[now] == slips.UNBROKEN] for each in (now, then))
            if len(now):
                change_sd_m = sd_m[now] + earlier_sd_m[then]
                slipped, found = self._test(
                    phases.take(now), earlier.take(then), slope[now], change_sd_m, expected, lapse_s
                )
                reason[now[slipped]], now, then = slips.DETECTED_SLIP, now[~slipped], then[~slipped]
            number[now], length[now], whole_cycles[now] = (
                arcs.number[then],
                arcs.length[then] + 1,
                arcs.whole_cycles[then],
            )
        new = np.flatnonzero(reason != slips.UNBROKEN)
        number[new], self.count = self.count + np.arange(len(new)), self.count + len(new)
        return LiveArcs(number, reason, length, whole_cycles), found

    def _test(
        self, now: Differences, then: Differences, slope: Floats, sd_m: Floats, expected: Guess, lapse_s: float
    ) -> tuple[Mask, Guess]:
        """Fit the rover's step to the changes of phase: what is left of a change is a jump."""
        still, count = not expected.covariance_m2.any(), len(sd_m)
        # Systems whose values come from different epochs of the base do not share its clock
        _, clock = np.unique(now.base_time_ns + then.base_time_ns // 2, return_inverse=True)
        change_m = now.misfit_m - then.misfit_m - slope @ expected.shift_m
        fit = fit_robustly(Design(np.zeros(count, np.int32), 1, clock, slope * (not still)), change_m, sd_m)
        found = Guess(expected.shift_m + fit.shift_m[0], fit.covariance_m2[0])

        usual_m = self._jumps.overall * USUAL_JUMP_M * MEDIAN_OVER_SD
        stale_m = SNOOPING_SD * np.sqrt(stale_variance_m2(np.maximum(now.age_s, then.age_s)))
        slipped = np.abs(fit.residual_m) > stale_m.clip(max(slips.SLIP_M, slips.SLIP_MEDIANS * usual_m), None)
        self._jumps.add(np.zeros(count, np.int64), fit.residual_m / USUAL_JUMP_M, lapse_s)

        seen, against = len(np.unique(now.satellite)), len(np.unique(now.satellite[slipped]))
        redundancy = seen - against - (1 if still else UNKNOWNS) - int(clock.max())
        if slips.unconfirmed(redundancy, against, not still and found.distance_sd(expected) > CONTRADICTION_SD):
            return np.ones(count, dtype=bool), Guess(expected.shift_m, UNKNOWN_M2)
        return slipped, found


USUAL_JUMP_M = 0.005


def reduce_rows(rows: Differences, arcs: LiveArcs, misfit_m: Floats) -> tuple[LiveArcs, Floats]:
    """The arcs with the new ones' whole cycles, and `misfit_m` less those cycles and most of each clock.

    A new arc takes the clock of its group's other arcs, or with none that of its system's code. GLONASS needs the
    clock to a metre or so, because its double differences keep 0.5 % of that error.
    """
    phase, system = np.flatnonzero(rows.is_phase), rows.satellite // 100
    code_clock_m = medians(system, np.where(rows.is_phase, np.nan, misfit_m), len(SYSTEMS))
    code_clock_m[np.isnan(code_clock_m)] = np.nanmedian(code_clock_m) if np.isfinite(code_clock_m).any() else 0.0
    new, wavelength_m, left_m = arcs.reason != slips.UNBROKEN, rows.wavelength_m[phase], misfit_m.copy()
    left_m[phase] = np.where(new, np.nan, misfit_m[phase] - arcs.whole_cycles * wavelength_m)
    clock_m = medians(rows.group, left_m, int(rows.group.max(initial=0)) + 1)[rows.group]
    clock_m = np.where(np.isnan(clock_m), code_clock_m[system], clock_m)
    whole_cycles = np.where(new, np.round((misfit_m - clock_m)[phase] / wavelength_m), arcs.whole_cycles)
    left_m[phase] = misfit_m[phase] - whole_cycles * wavelength_m
    return replace(arcs, whole_cycles=whole_cycles), left_m - clock_m
