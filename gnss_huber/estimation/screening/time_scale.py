"""Time tags that are off by a large part of a second or more: in UTC, in local time, or in the wrong week."""

from functools import partial

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations
from gnss_huber.core.times import DAY_NS, SECOND_NS, WEEK_NS, time_text
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.screening.clock_jumps import POSITION_PER_TAG_M_S
from gnss_huber.estimation.screening.repairs import ExtraError, Fault, Repair, keeping_epochs, retimed
from gnss_huber.estimation.screening.samples import Samples, sample
from gnss_huber.model.by_label import fill_from_neighbours
from gnss_huber.model.differencing.epochs import file_span
from gnss_huber.model.receiver.single_point import MAX_SCATTER

SUSPECT_SCATTER = 3.0  # of an epoch's code, in standard deviations
MIN_SHIFT_S = 0.15  # smaller errors are left to the comparison of the two receivers
SHIFT_SD = 6.0  # by which a shift must stand out: once in a million days of samples, were the errors normal
PROBES = 3  # epochs at which every time zone and day is tried
ZONES_S = 900.0 * np.arange(-56, 57)  # from the nearest quarter of an hour, the fit finds its way
MAX_DAYS = 60  # of orbits to try, which bounds the time
MAX_STEP_S, MAX_ITERATIONS = 600.0, 6  # over which a range is near enough to linear; they reach an hour
WEEK_S = WEEK_NS // SECOND_NS


def check_stale_epochs(samples: Samples, role: str) -> list[Fault]:
    """Those that repeat the code of the epoch before, as a logger writes when its receiver stalls."""
    observations = getattr(samples.data, role)
    count = len(observations.time_ns)
    total_m = sum(np.bincount(each.epoch, np.nan_to_num(each.code_m), count) for each in observations.signals.values())
    stale = np.r_[False, np.diff(total_m) == 0] & (total_m != 0)
    if not stale.any():
        return []
    finding = Finding("stale-epochs", observations.name, observations.time_ns[stale], count=stale.sum())
    edit = partial(keeping_epochs, kept=~stale, reason="repeated epoch")
    return [Fault(finding, Repair(role, edit, Finding("measurements-left-out")))]


def check_time_scale(samples: Samples, role: str) -> list[Fault]:
    solution, needed_ns = samples.solutions[role], np.ptp(samples.solutions["rover"].time_ns)
    observations, epochs = solution.observations, np.arange(len(solution.observations.time_ns))
    if np.ptp(solution.time_ns) < 0.9 * needed_ns < np.ptp(observations.time_ns):  # the rest may be dated wrongly
        solution = samples.solve(observations, sample(observations, epochs))
    suspect = ~solution.solved | (solution.scatter > SUSPECT_SCATTER) | (solution.excluded > 1)
    if not suspect.any():
        return []

    shift_s, guesses_s = np.full(len(epochs), np.nan), [0.0]
    shift_s[solution.epochs] = 0.0
    shift_s[solution.epochs[suspect]] = _shifts_s(samples, observations, solution.epochs[suspect], guesses_s)
    lost = solution.epochs[np.isnan(shift_s[solution.epochs]) & ~solution.sound]
    for probe in np.unique(lost[np.linspace(0, len(lost) - 1, PROBES + 2).astype(int)[1:-1]]) if len(lost) else ():
        if np.isnan(shift_s[probe]) and np.isfinite(found_s := _search_s(samples, observations, probe)):
            guesses_s.append(found_s)
            lost = lost[np.isnan(shift_s[lost])]
            shift_s[lost] = _shifts_s(samples, observations, lost, [found_s])
    known = np.flatnonzero(np.isfinite(shift_s))
    for step in np.flatnonzero(np.abs(np.diff(shift_s[known])) > MIN_SHIFT_S):
        between = epochs[known[step] + 1 : known[step + 1]]
        shift_s[between] = _shifts_s(samples, observations, between, guesses_s)
    if not np.nan_to_num(shift_s).any() or not (shift_s := fill_from_neighbours(_levelled_s(shift_s))).any():
        return []

    parts = [_part(observations, shift_s == level_s, level_s) for level_s in np.unique(shift_s[shift_s != 0]).tolist()]
    finding = Finding("time-scale", observations.name, observations.time_ns[shift_s != 0], parts=parts)
    edit = partial(retimed, shift_ns=np.round(shift_s * SECOND_NS).astype(np.int64))
    unrepaired = ExtraError(POSITION_PER_TAG_M_S * np.abs(shift_s).max(), finding.span_ns)
    return [Fault(finding, Repair(role, edit, Finding("tags-in-gps-time")), unrepaired)]


def require_one_week(read: BaselineData, repaired: BaselineData) -> None:
    """Orbits repeat under any week's number, so they cannot tell whose date is right where the files split evenly."""
    rover, base = repaired.rover, repaired.base
    weeks = round((base.time_ns[0] / 2 + base.time_ns[-1] / 2 - rover.time_ns[0]) / WEEK_NS)
    moved_ns, names = base.time_ns[[0, -1]] - weeks * WEEK_NS, [rover.name, base.name]
    apart = base.time_ns[0] > rover.time_ns[-1] or base.time_ns[-1] < rover.time_ns[0]
    if apart and weeks and moved_ns[0] <= rover.time_ns[-1] and moved_ns[1] >= rover.time_ns[0]:
        spans = [file_span(rover), file_span(base)]
        raise GnssHuberError(Finding("weeks-apart", files=names, apart_s=abs(weeks) * WEEK_S, spans=spans))
    shifts_ns = rover.time_ns[0] - read.rover.time_ns[0], base.time_ns[0] - read.base.time_ns[0]
    if min(map(abs, shifts_ns)) > WEEK_NS - DAY_NS:
        stated, fitting = (time_text(each.rover.time_ns[0])[:10] for each in (read, repaired))
        raise GnssHuberError(Finding("week-undecided", files=names, stated_day=stated, fitting_day=fitting))


def require_fit(samples: Samples, role: str) -> list[Fault]:
    """After every repair, most epochs that can be checked must fit."""
    solution = samples.solutions[role]
    checked = solution.redundancy > 0
    unfit = checked & (solution.scatter > 3 * MAX_SCATTER)
    if unfit.sum() > checked.sum() / 2:
        raise GnssHuberError(Finding("code-fits-no-orbits", solution.observations.name, solution.time_ns[unfit]))
    return []


def _shifts_s(samples: Samples, observations: Observations, epochs: Ints, guesses_s: list[float]) -> Floats:
    """What each tag needs added: zero if that is too little to be sure of, and NaN if no guess leads to a fit."""
    shift_s = np.full(len(epochs), np.nan)
    for guess_s in guesses_s:
        if (waiting := np.isnan(shift_s)).any():
            shift_s[waiting] = _fit_tags_s(samples, observations, epochs[waiting], np.full(waiting.sum(), guess_s), 1)
    return shift_s


def _search_s(samples: Samples, observations: Observations, epoch: int) -> float:
    """Try one epoch in every time zone, and on every day that has orbits."""
    spans_ns = np.array(list(samples.data.orbits.coverage().values()), dtype=np.int64).reshape(-1, 2)
    days = (spans_ns - observations.time_ns[epoch]) // DAY_NS
    days = np.unique([np.arange(first, first + MAX_DAYS).clip(max=last + 1) for first, last in days])
    guesses_s = np.union1d(ZONES_S, 86_400.0 * days)
    shift_s = _fit_tags_s(samples, observations, np.full(len(guesses_s), epoch), guesses_s, 2)
    return float(min(shift_s[np.isfinite(shift_s)], key=abs, default=np.nan))


def _fit_tags_s(samples: Samples, observations: Observations, epochs: Ints, shift_s: Floats, redundancy: int) -> Floats:
    """As `_shifts_s`, from a guess `shift_s` for each epoch. A fit needs at least this redundancy."""
    for _ in range(MAX_ITERATIONS):
        solution = samples.solve(observations, epochs, np.round(shift_s * SECOND_NS).astype(np.int64))
        step_s, sd_s = solution.tag_s.T
        shift_s, settled = shift_s + step_s.clip(-MAX_STEP_S, MAX_STEP_S), np.abs(step_s) < 1.0
        if settled[solution.redundancy > 0].all():
            break
    sd_s = sd_s * solution.scatter.clip(min=1.0)
    sure = np.abs(shift_s) > np.maximum(MIN_SHIFT_S, SHIFT_SD * sd_s)
    whole_s = np.round(shift_s)
    shift_s = np.where(np.abs(shift_s - whole_s) < (3 * sd_s).clip(0.05, 0.5), whole_s, shift_s)
    checked = settled & solution.sound & (solution.redundancy > solution.excluded) & (solution.redundancy >= redundancy)
    return np.where(checked & (sure | (sd_s < MIN_SHIFT_S)), shift_s * sure, np.nan)


def _levelled_s(shift_s: Floats) -> Floats:
    """Each run of like shifts at its median. That of one or two epochs is believed only if it is whole seconds."""
    known, levelled_s = np.flatnonzero(np.isfinite(shift_s)), shift_s.copy()
    for run in np.split(known, np.flatnonzero(np.abs(np.diff(shift_s[known])) > MIN_SHIFT_S) + 1):
        level_s = round(float(np.median(shift_s[run])), 3)
        levelled_s[run] = level_s if len(run) > 2 or level_s % 1 == 0 else np.nan
    return levelled_s


def _part(observations: Observations, epochs: Mask, shift_s: float) -> Finding:
    cause = None
    if shift_s % WEEK_S == 0:
        cause = Finding("as-if-converted-later")
    elif 800 < abs(shift_s) < 15 * 3600 and min(shift_s % 900, -shift_s % 900) <= 20:
        cause = Finding("as-if-local-time")
    elif shift_s in range(13, 20):
        cause = Finding("as-if-beidou-time" if shift_s == 14 else "as-if-utc")
    span_ns, way = observations.time_ns[epochs], "early" if shift_s > 0 else "late"
    return Finding("tags-off", span_ns=span_ns, count=len(span_ns), size_s=abs(shift_s), way=way, cause=cause)
