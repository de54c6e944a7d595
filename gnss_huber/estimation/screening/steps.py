"""Steps of one receiver's antenna or time tags from each sampled epoch to the next, and tests of whether they are real.

Changes of phase measure them to centimetres and some hundredths of a millisecond. Where the phases broke, the code
stands in. One receiver cannot tell the sky or its own reflections from a step, so a step is only a hypothesis until
other measurements have had their say.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import BAND_HZ, SATELLITE_LIMIT
from gnss_huber.core.times import DAY_NS, SECOND_NS
from gnss_huber.estimation.screening.samples import SAMPLE_INTERVAL_S, Samples
from gnss_huber.model.a_priori_noise import CODE_SD_M, PHASE_SD_M
from gnss_huber.model.epoch_fit import SNOOPING_SD, TAG_UNIT_S, Design, EpochFit, fit_epochs
from gnss_huber.model.receiver.undifferenced import Key, Undifferenced

FALSE_ALARMS_A_DAY = 0.01  # of each test, before the second opinions
PHASE_DRIFT_M_S, CODE_DRIFT_M_S = 4e-4, 2e-3  # of the ionosphere and the satellite's clock, at the zenith
MAX_SKY_DRIFT = np.array([0.004, 0.004, 0.004, 2e-5 / TAG_UNIT_S])  # a second, at which the sky seems to move each
MAX_STORM_M_S = 0.1  # ten times the fastest change of a phase in moflux-storm
NEIGHBOURS = 7  # steps on each side, which show the noise around a step
PRIOR_FREEDOM = 8.0  # the degrees of freedom that they count as
MIN_LOCAL_SCALE, MAX_LOCAL_SCALE = 0.25, 4.0  # of the nominal noise; of the residuals' scatter
BROKEN_SCATTER = 3.0  # of the usual, beyond which a step's phases are taken to have slipped
UPPER_BANDS_HZ = 1.5e9
MOVE, TAG = slice(0, 3), slice(3, 4)  # among the unknowns of a fit


@dataclass(frozen=True)
class Changes:
    """Of each satellite's range since the sample before, as observed less computed for a receiver at rest."""

    receiver: Undifferenced
    change_m: Floats  # (S,) NaN where there is none
    sd_m: Floats  # (S,)

    def fit(self, *, move: bool = True, tag: bool = False, max_excluded: int | None = None) -> EpochFit:
        sky, rows = self.receiver.sky, np.flatnonzero(np.isfinite(self.change_m))
        slope = self.receiver.view.slope[rows]
        rate_m_s = -np.einsum("ij,ij->i", slope, sky.states[rows].velocity_m_s) if tag else None
        design = Design(sky.epoch[rows], self.receiver.count, 0, slope * move, rate_m_s=rate_m_s)
        return fit_epochs(
            design, self.change_m[rows], self.sd_m[rows], snooping_sd=SNOOPING_SD, max_excluded=max_excluded
        )

    def at(self, steps: Mask) -> "Changes":
        return replace(self, change_m=np.where(steps[self.receiver.sky.epoch], self.change_m, np.nan))


def changes_of(receiver: Undifferenced, *, of_phase: bool = True, keys: list[Key] | None = None) -> Changes:
    own, epoch = receiver.range_changes(of_phase=of_phase, keys=keys), receiver.sky.epoch
    modelled_m = np.einsum("ij,ij->i", receiver.view.slope, np.diff(receiver.marker_m, axis=0, prepend=0.0)[epoch])
    noise_m, drift_m_s = (PHASE_SD_M, PHASE_DRIFT_M_S) if of_phase else (CODE_SD_M, CODE_DRIFT_M_S)
    return Changes(
        receiver, own.change_m + modelled_m, np.hypot(noise_m, drift_m_s * _lapse_s(receiver))[epoch] * own.relative_sd
    )


@dataclass(frozen=True)
class Steps:
    """Step k leads to sample k."""

    changes: Changes  # of phase at the steps that are `by_phase`, and of code at the others
    by_phase: Mask  # (K,)
    unknowns: slice  # MOVE or TAG
    size: Floats  # (K, 3) or (K, 1), less the slow drift
    sd: Floats  # (K,) of its length; infinite where nothing checks it
    scale: Floats  # (K,) of the changes' noise
    chance: Floats  # (K,) of so large a step from noise alone
    redundancy: Ints  # (K,)

    @property
    def significant(self) -> Mask:
        steps_a_day = DAY_NS / SECOND_NS / _lapse_s(self.changes.receiver)
        return self.chance * steps_a_day < FALSE_ALARMS_A_DAY


def find_steps(receiver: Undifferenced, unknowns: slice) -> Steps:
    """The noise is not steady, so its level at a step is a blend of the neighbours' and the step's own residuals'."""
    changes, tag = changes_of(receiver), unknowns == TAG
    fit = changes.fit(tag=tag)
    usual = float(np.median(np.append(fit.scatter[_checked(fit)], 1.0)).clip(MIN_LOCAL_SCALE, BROKEN_SCATTER))
    by_phase = _checked(fit) & (fit.scatter < BROKEN_SCATTER * usual)
    if not by_phase[1:].all():
        code, rows = changes_of(receiver, of_phase=False), by_phase[receiver.sky.epoch]
        changes = Changes(
            receiver, np.where(rows, changes.change_m, code.change_m), np.where(rows, changes.sd_m, code.sd_m)
        )
        fit = changes.fit(tag=tag)

    checked, lapse_s, covariance = _checked(fit), _lapse_s(receiver)[:, None], fit.covariance[:, unknowns, unknowns]
    drift = _running_median(fit.estimate[:, unknowns] / lapse_s, by_phase)
    size = (
        fit.estimate[:, unknowns] - drift.clip(-MAX_SKY_DRIFT[unknowns], MAX_SKY_DRIFT[unknowns]) * lapse_s
    ) * checked[:, None]
    squares, count = _squares(size, covariance), size.shape[1]
    levels = np.sqrt(np.column_stack([fit.scatter**2, squares / (count - 0.55)]))  # by the median of χ²
    by_code = _running_median(levels, checked & ~by_phase).clip(min=1.0)
    scatter, step_level = (
        np.where(by_phase[:, None], _running_median(levels, by_phase), by_code).clip(min=MIN_LOCAL_SCALE).T
    )
    # An antenna that moves at every step is no noise, so the neighbours' steps count only so far.
    around = step_level.clip(scatter, MAX_LOCAL_SCALE * scatter)
    freedom = PRIOR_FREEDOM + fit.redundancy
    scale = np.sqrt((PRIOR_FREEDOM * around**2 + fit.redundancy * np.maximum(fit.scatter, around) ** 2) / freedom)
    sd = np.where(checked, scale * np.sqrt(np.trace(covariance, axis1=1, axis2=2)), np.inf)
    chance = tail_chance(squares / scale**2, count, freedom)
    return Steps(changes, by_phase, unknowns, size, sd, scale, chance, fit.redundancy)


def tail_chance(squares: Floats, count: int, freedom: Floats) -> Floats:
    """That `count` errors, in units of a noise level with these degrees of freedom, have a larger sum of squares.

    It is the tail of Fisher's distribution: exact for two errors, and within a small factor for one or three.
    """
    return (1 + squares / freedom) ** (-freedom / 2) * (1 + np.minimum(squares, freedom)) ** (count / 2 - 1)


def confirmed(
    steps: Steps, suspects: Mask, other: Observations, samples: Samples, predicted: Mask | bool = False
) -> Mask:
    """Those suspects that slips, the ionosphere or anything that the `other` receiver shares do not explain.

    Slips are no rival where the step has just the size that other evidence `predicted`.
    """
    if not suspects.any():
        return suspects
    changes, tag = steps.changes.at(suspects), steps.unknowns == TAG
    few = np.bincount(changes.receiver.sky.epoch, np.isfinite(changes.change_m), len(suspects)) < 10
    without = [changes.fit(move=tag, max_excluded=slips).scatter for slips in (1, 2)]
    refuted = (np.where(few & tag, *without) < 1.5 * steps.scale) & np.logical_not(predicted)
    # Two receivers on one vehicle share their motion too, but no sky is so fast.
    speed_m_s = np.linalg.norm(steps.size, axis=1) / _lapse_s(changes.receiver).clip(min=SAMPLE_INTERVAL_S)
    slow = suspects & (tag | ~steps.by_phase | (speed_m_s < MAX_STORM_M_S))
    for opinion in (_ionosphere_free(changes.receiver), _less_other(steps, suspects, other, samples).at(slow)):
        fit = opinion.at(suspects).fit(tag=tag)
        covariance = (
            fit.covariance[:, steps.unknowns, steps.unknowns]
            * fit.scatter.clip(min=MIN_LOCAL_SCALE)[:, None, None] ** 2
        )
        seen = fit.estimate[:, steps.unknowns]
        from_none, from_step, apart = (_squares(each, covariance) for each in (seen, seen - steps.size, steps.size))
        refuted |= _checked(fit) & (from_none < apart / 4) & (from_step > from_none + 2**2)
    return suspects & ~refuted


def _ionosphere_free(receiver: Undifferenced) -> Changes:
    upper = [key for key in receiver.keys if BAND_HZ[key[0]][key[1][0]] > UPPER_BANDS_HZ]
    high, low = (changes_of(receiver, keys=keys) for keys in (upper, sorted(set(receiver.keys) - set(upper))))
    gain = 1 / ((BAND_HZ["G"]["1"] / BAND_HZ["G"]["2"]) ** 2 - 1)  # which leaves a sixth of it on other pairs of bands
    return Changes(
        receiver,
        high.change_m + gain * (high.change_m - low.change_m),
        np.hypot((1 + gain) * high.sd_m, gain * low.sd_m),
    )


def _less_other(steps: Steps, suspects: Mask, other: Observations, samples: Samples) -> Changes:
    """The single differences of the suspect steps, from the other receiver's epochs that are nearest to their ends."""
    own, ends = steps.changes, np.flatnonzero(suspects)
    time_ns = own.receiver.time_ns[np.column_stack([ends - 1, ends]).ravel()]
    nearest = np.searchsorted(other.time_ns[:-1] + np.diff(other.time_ns) // 2, time_ns)
    in_step = np.abs(other.time_ns[nearest] - time_ns).reshape(-1, 2).max(axis=1) < np.diff(time_ns)[::2] / 4
    receiver, change_m = samples.model(samples.solve(other, nearest)), np.full((len(suspects), SATELLITE_LIMIT), np.nan)
    step, later = np.divmod(receiver.sky.epoch, 2)
    for of_phase in (True, False):
        rows = (later & in_step[step] & (steps.by_phase[ends[step]] == of_phase)).astype(bool)
        change_m[ends[step[rows]], receiver.sky.satellite[rows]] = changes_of(receiver, of_phase=of_phase).change_m[
            rows
        ]
    return replace(own, change_m=own.change_m - change_m[own.receiver.sky.epoch, own.receiver.sky.satellite])


def _checked(fit: EpochFit) -> Mask:
    return fit.redundancy > fit.excluded


def _lapse_s(receiver: Undifferenced) -> Floats:
    return (np.diff(receiver.time_ns, prepend=0) / SECOND_NS).clip(min=1e-3)


def _squares(size: Floats, covariance: Floats) -> Floats:
    """(K,) the squared length of each vector in the metric of its covariance."""
    return np.abs(np.einsum("ki,kij,kj->k", size, np.linalg.pinv(covariance, hermitian=True), size))


def _running_median(values: Floats, known: Mask) -> Floats:
    """(K, p) of the `known` rows nearest to each of them; zero at the others."""
    middle = np.zeros_like(values)
    if known.sum() > 2:
        padded = np.pad(values[known], ((NEIGHBOURS, NEIGHBOURS), (0, 0)), mode="reflect")
        middle[known] = np.sort(sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=0))[..., NEIGHBOURS]
    return middle
