"""How far one receiver's antenna and its time tags stepped from each sampled epoch to the next.

Changes of phase tell that to centimetres and some hundredths of a millisecond. Where the phases broke, the code stands
in, at a hundredth of the precision.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import LLI_LOST_LOCK
from gnss_huber.core.signals import BAND_HZ, SYSTEMS, wavelengths_m
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.checks.screening.own_solution import OwnSolution, modelled
from gnss_huber.estimation.checks.screening.raim import RaimFit, fit_excluding
from gnss_huber.model.by_label import previous, starts
from gnss_huber.model.differencing.lookup import rows_at, take
from gnss_huber.physics.orbits import Orbits

PHASE_SD_M = 0.003  # of a change at the zenith, with the strongest signals
PHASE_DRIFT_M_S = 4e-4  # of the ionosphere and the satellite's clock
CODE_SD_M = 0.4
CODE_DRIFT_M_S = 2e-3
LOWEST_SINE = 0.17
SLIP_SD = 5.0
SOUND_SD = 3.0
QUIETEST = 0.25  # of the nominal noise
LEAP_S = 0.01  # a step of the tags that the code can confirm
NEIGHBOURS = 7  # steps on each side
MOST_SHAKING = 4.0
AT_REST_M = 30.0  # nearer than this to its median, a receiver is modelled there, which is better than any one epoch


@dataclass(frozen=True)
class RangeChanges:
    """Observed less computed, for each satellite that is seen at both ends of a step. Step k ends at sample k + 1."""

    count: int  # of steps
    step: Ints  # (n,) sorted
    satellite: Ints  # (n,)
    change_m: Floats  # (n,)
    sd_m: Floats  # (n,)
    design: Floats  # (n, 5) for the move, the clock, and what the later tag needs added

    def fit(self, columns: slice = slice(None), most: int | None = None) -> RaimFit:
        return fit_excluding(self.step, self.count, self.design[:, columns], self.change_m, self.sd_m, SLIP_SD, most)

    def of(self, steps: Mask) -> "RangeChanges":
        """Only the marked steps, numbered anew."""
        rows = steps[self.step]
        columns = (self.satellite, self.change_m, self.sd_m, self.design)
        return RangeChanges(
            int(steps.sum()), (np.cumsum(steps) - 1)[self.step[rows]], *(each[rows] for each in columns)
        )


@dataclass(frozen=True)
class Steps:
    own: OwnSolution
    changes: RangeChanges  # of phase in the steps where it is sound, and of code in the others
    fit: RaimFit
    scale: Floats  # (K − 1,) of the fit's standard deviations; infinite where nothing checks it
    assumed_m: Floats  # (K − 1, 3) the move that the changes were computed with


def find_steps(own: OwnSolution, orbits: Orbits, channels: dict[int, int]) -> Steps:
    position_m = _steadied_m(own)
    phase = range_changes(own, orbits, channels, list(own.observations.signals))
    fit = phase.fit()
    checked = fit.redundancy > fit.excluded
    usual = max(float(np.median(fit.scatter[checked])), QUIETEST) if checked.any() else 1.0
    sound = checked & (fit.scatter < SOUND_SD * min(usual, SOUND_SD))
    changes = phase
    leaps = np.abs(fit.value[:, 4]) > LEAP_S
    if not sound.all() or leaps.any():
        code = range_changes(own, orbits, channels, list(own.observations.signals), is_phase=False)
        # Phase of a wrong scale passes for a step of the tags, but the code then shows none.
        sound[leaps] &= np.abs(code.of(leaps).fit().value[:, 4] / fit.value[leaps, 4] - 1) < 0.5
        kept = np.concatenate([sound[phase.step], ~sound[code.step]])
        names = ("step", "satellite", "change_m", "sd_m", "design")
        columns = [np.concatenate([getattr(phase, name), getattr(code, name)])[kept] for name in names]
        order = np.argsort(columns[0], kind="stable")
        changes = RangeChanges(phase.count, *(column[order] for column in columns))
        fit = changes.fit()
    scale = np.maximum(fit.scatter, np.where(sound, usual, 1.0)) * (
        1 + 2 / fit.redundancy.clip(min=1)
    )  # as Student's t
    scale[fit.redundancy <= fit.excluded] = np.inf
    return Steps(own, changes, fit, scale, np.diff(position_m, axis=0))


def range_changes(
    own: OwnSolution, orbits: Orbits, channels: dict[int, int], keys: list[tuple[str, str]], *, is_phase: bool = True
) -> RangeChanges:
    """Each satellite's change on the highest of the signals `keys` that it has at both ends."""
    then, usable = previous(own.satellite), own.settled.take(own.epoch) & (own.sine > LOWEST_SINE)
    now = np.flatnonzero((own.epoch.take(then) == own.epoch - 1) & usable & usable.take(then))
    then = then[now].astype(np.intp)
    observed_m = _observed_changes_m(own, now, channels, keys, is_phase)
    now, then, observed_m = (each[np.isfinite(observed_m)] for each in (now, then, observed_m))

    step, position_m = own.epoch[then], _steadied_m(own)
    range_m = own.range_m - np.einsum("ij,ij->i", own.unit, (position_m - own.position_m).take(own.epoch, 0))
    earlier_m = range_m[then]
    if (renewed := own.record[now] != own.record[then]).any():  # two records differ by decimetres
        at = step[renewed]
        states = orbits.states(own.record[now[renewed]], own.time_ns[at])
        earlier_m[renewed] = modelled(states, at, own.clock_s, position_m)[0]
    lapse_s = np.diff(own.time_ns) / SECOND_NS
    noise_m, drift_m_s = (PHASE_SD_M, PHASE_DRIFT_M_S) if is_phase else (CODE_SD_M, CODE_DRIFT_M_S)
    change_m = observed_m - range_m[now] + earlier_m
    change_m -= change_m[
        starts(step, len(own.epochs)).take(step)
    ]  # most of the clock, which would cost the fit its digits
    design = np.column_stack([-own.unit.take(now, 0), np.ones(len(now)), own.rate_m_s[now]])
    sd_m = np.hypot(noise_m, drift_m_s * lapse_s).take(step) / own.sine[now]
    return RangeChanges(len(own.epochs) - 1, step, own.satellite[now], change_m, sd_m, design)


def surprise(value: Floats, covariance: Floats, steps: Steps, fastest_drift: float) -> tuple[Floats, Floats]:
    """(K − 1, p) stepped values less their slow drift, and (K − 1,) their size in standard deviations.

    The ionosphere makes every unknown drift, and at times shake. So a step must stand out from its neighbours, though
    only so far: a value that changes at every step is no drift.
    """
    lapse_s = np.diff(steps.own.time_ns)[:, None] / SECOND_NS
    known = np.isfinite(steps.scale)
    rate = np.where(known[:, None], value / lapse_s, np.nan)
    value = (value - _running_median(rate).clip(-fastest_drift, fastest_drift) * lapse_s) * known[:, None]
    squares = np.einsum("ij,ij->i", value, np.linalg.solve(covariance, value[:, :, None])[..., 0])
    size = np.sqrt(np.abs(squares)) / steps.scale
    usual = _running_median(np.where(known, size, np.nan)[:, None])[:, 0] / np.sqrt(value.shape[1] - 0.55)  # χ's median
    return value, size / usual.clip(1.0, MOST_SHAKING)


def _running_median(values: Floats) -> Floats:
    """Of each row's nearest rows that are not NaN."""
    known, middle = np.isfinite(values[:, 0]), np.zeros_like(values)
    if known.sum() > 2:
        padded = np.pad(values[known], ((NEIGHBOURS, NEIGHBOURS), (0, 0)), mode="reflect")
        middle[known] = np.sort(sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=0))[..., NEIGHBOURS]
    return middle


def _steadied_m(own: OwnSolution) -> Floats:
    middle_m = np.median(own.position_m[own.settled], axis=0) if own.settled.any() else np.zeros(3)
    near = np.linalg.norm(own.position_m - middle_m, axis=1) < AT_REST_M
    return np.where(near[:, None], middle_m, own.position_m) if near.mean() > 0.5 else own.position_m


def _observed_changes_m(
    own: OwnSolution, now: Ints, channels: dict[int, int], keys: list[tuple[str, str]], is_phase: bool
) -> Floats:
    change_m = np.full(len(now), np.nan)
    satellite, later, earlier = own.satellite[now], own.epochs.take(own.epoch[now]), own.epochs.take(own.epoch[now] - 1)
    for system, code in sorted(keys, key=lambda key: (-BAND_HZ[key[0]][key[1][0]], key)):
        waiting = np.flatnonzero(np.isnan(change_m) & (satellite // 100 == SYSTEMS.index(system)))
        if not len(waiting):
            continue
        series, prn = own.observations.signals[system, code], satellite[waiting] - 100 * SYSTEMS.index(system)
        last, first = rows_at(series, later[waiting], prn), rows_at(series, earlier[waiting], prn)
        if is_phase:
            wavelength_m = wavelengths_m(system, code[0], channels)[prn]
            cycles = take(series.phase_cycles, last) - take(series.phase_cycles, first)
            change_m[waiting] = np.where(series.lli[last] & LLI_LOST_LOCK, np.nan, cycles * wavelength_m)
        else:
            change_m[waiting] = take(series.code_m, last) - take(series.code_m, first)
    return change_m
