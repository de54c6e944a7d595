"""Time tags that are off by a large part of a second or more: in UTC, in local time, or in the wrong week."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.observations import Observations
from gnss_huber.core.times import DAY_NS, SECOND_NS, WEEK_NS, time_text
from gnss_huber.estimation.checks.findings import Finding, span_text
from gnss_huber.estimation.checks.screening.editing import keeping_epochs, retimed
from gnss_huber.estimation.checks.screening.own_solution import SOUND_SD, OwnSolution, Reference, solve_alone
from gnss_huber.model.by_label import fill_from_neighbours

SUSPECT_SD = 3.0  # of an epoch's scatter
LEAST_SHIFT_S = 0.15  # smaller errors are left to the comparison of the two receivers
SURE_SD = 6.0
PROBES = 3
ZONES_S = 900.0 * np.arange(-56, 57)  # the fifth unknown finds its way from the nearest quarter of an hour
MOST_DAYS = 60
WEEK_S = WEEK_NS // SECOND_NS


def drop_stale_epochs(observations: Observations) -> tuple[Observations, list[Finding]]:
    """Without those that repeat the code of the epoch before, as a logger writes when its receiver stalls."""
    count = len(observations.time_ns)
    total_m = sum(np.bincount(each.epoch, np.nan_to_num(each.code_m), count) for each in observations.signals.values())
    stale = np.r_[False, np.diff(total_m) == 0] & (total_m != 0)
    if not stale.any():
        return observations, []
    warning = (
        f"{stale.sum()} epochs of {observations.name} {span_text(observations.time_ns[stale])} repeat the measurements "
        "of the epoch before under a new time tag. They were left out."
    )
    return keeping_epochs(observations, ~stale, "repeated epoch"), [Finding(warning)]


def mend_time_scale(own: OwnSolution, reference: Reference) -> tuple[Observations, list[Finding]]:
    observations, count = own.observations, len(own.observations.time_ns)
    suspect = ~own.settled | (own.fit.scatter > SUSPECT_SD) | (own.fit.excluded > 1)
    if not suspect.any():
        return observations, []
    shift_s = np.full(count, np.nan)
    shift_s[own.epochs[~suspect]] = 0.0
    shift_s[own.epochs[suspect]] = _shifts_s(observations, own.epochs[suspect], reference, [0.0])
    guesses_s, lost = [0.0], own.epochs[np.isnan(shift_s[own.epochs]) & ~own.sound]
    for probe in np.unique(lost[np.linspace(0, len(lost) - 1, PROBES + 2).astype(int)[1:-1]]) if len(lost) else ():
        if np.isnan(shift_s[probe]) and np.isfinite(found_s := _search_s(observations, probe, reference)):
            guesses_s.append(found_s)
            lost = lost[np.isnan(shift_s[lost])]
            shift_s[lost] = _shifts_s(observations, lost, reference, [found_s])
    if not np.nan_to_num(shift_s).any():
        return observations, []

    known = np.flatnonzero(np.isfinite(shift_s))
    for step in np.flatnonzero(np.abs(np.diff(shift_s[known])) > LEAST_SHIFT_S):
        between = np.arange(known[step] + 1, known[step + 1])
        shift_s[between] = _shifts_s(observations, between, reference, guesses_s)
    shift_s = fill_from_neighbours(_levelled_s(shift_s))
    findings = [
        Finding(_warning(observations.name, observations.time_ns[shift_s == level_s], level_s))
        for level_s in np.unique(shift_s[shift_s != 0]).tolist()
    ]
    return retimed(observations, np.round(shift_s * SECOND_NS).astype(np.int64)), findings


def require_one_week(rover: Observations, base: Observations, shifts_ns: list[int]) -> None:
    """Orbits repeat under any week's number, so they cannot tell whose date is right where the files split evenly."""
    weeks = round((base.time_ns[0] / 2 + base.time_ns[-1] / 2 - rover.time_ns[0]) / WEEK_NS)
    moved_ns = base.time_ns[[0, -1]] - weeks * WEEK_NS
    apart = base.time_ns[0] > rover.time_ns[-1] or base.time_ns[-1] < rover.time_ns[0]
    remedy = "A log that holds no week gets the wrong one if it is converted later. Convert it again with its date."
    if apart and weeks and moved_ns[0] <= rover.time_ns[-1] and moved_ns[1] >= rover.time_ns[0]:
        raise GnssHuberError(
            f"{rover.name} and {base.name} share no time, but would if they were not dated {_amount(weeks * WEEK_S)} "
            f"apart.\n  {rover.name}  {span_text(rover.time_ns)}\n  {base.name}  {span_text(base.time_ns)}\n"
            f"Get a base file of the rover's day, or correct the date. {remedy}"
        )
    if min(map(abs, shifts_ns)) > WEEK_NS - DAY_NS:
        raise GnssHuberError(
            f"{rover.name} and {base.name} begin on {time_text(rover.time_ns[0] - shifts_ns[0])[:10]}, but fit the "
            f"navigation data of {time_text(rover.time_ns[0])[:10]}, so either they or it have the wrong week.\n"
            + remedy
        )


def require_fit(own: OwnSolution) -> None:
    """After every repair, most epochs that can be checked must fit."""
    checked = own.fit.redundancy > 0
    unfit = checked & (own.fit.scatter > 3 * SOUND_SD)
    if unfit.sum() > 0.5 * checked.sum():
        raise GnssHuberError(
            f"The code in {own.observations.name} does not fit the orbits {span_text(own.time_ns[unfit])}, at its time "
            "tags or at any other time that was tried.\nCheck the file's date, its satellite numbers and observation "
            "types, and that the navigation data is of the same day."
        )


def _shifts_s(observations: Observations, epochs: Ints, reference: Reference, guesses_s: list[float]) -> Floats:
    """What each tag needs added: zero if that is too little to be sure of, and NaN if no guess leads to a fit."""
    shift_s = np.full(len(epochs), np.nan)
    for guess_s in guesses_s:
        if (waiting := np.isnan(shift_s)).any():
            shift_s[waiting] = _sure_s(
                solve_alone(observations, epochs[waiting], reference, np.full(waiting.sum(), guess_s))
            )
    return shift_s


def _sure_s(timed: OwnSolution) -> Floats:
    fit = timed.fit
    sd_s = fit.sd(slice(-1, None)) * fit.scatter.clip(min=1.0)
    sure = np.abs(timed.shift_s) > np.maximum(LEAST_SHIFT_S, SURE_SD * sd_s)
    whole_s = np.round(timed.shift_s)
    shift_s = np.where(np.abs(timed.shift_s - whole_s) < (3 * sd_s).clip(0.05, 0.5), whole_s, timed.shift_s)
    checked = timed.sound & (fit.redundancy > fit.excluded)
    return np.where(checked & (sure | (sd_s < LEAST_SHIFT_S)), shift_s * sure, np.nan)


def _search_s(observations: Observations, epoch: int, reference: Reference) -> float:
    """Try one epoch in every time zone, and on every day that has orbits."""
    spans = np.array(list(reference.orbits.coverage().values())).reshape(-1, 2)
    if not len(spans):
        return np.nan
    days = (spans - observations.time_ns[epoch]) // DAY_NS
    days = np.unique([np.arange(first, first + MOST_DAYS).clip(max=last + 1) for first, last in days])
    guesses_s = np.union1d(ZONES_S, 86_400.0 * days)
    timed = solve_alone(observations, np.full(len(guesses_s), epoch), reference, guesses_s)
    shift_s = _sure_s(timed)
    fitting = np.flatnonzero(np.isfinite(shift_s) & (timed.fit.redundancy > 1))
    return float(min(shift_s[fitting], key=abs, default=np.nan))


def _levelled_s(shift_s: Floats) -> Floats:
    """Each run of like shifts at its median. A lone epoch's is believed only if it is whole seconds."""
    known, levelled_s = np.flatnonzero(np.isfinite(shift_s)), shift_s.copy()
    for run in np.split(known, np.flatnonzero(np.abs(np.diff(shift_s[known])) > LEAST_SHIFT_S) + 1):
        level_s = round(float(np.median(shift_s[run])), 3)
        levelled_s[run] = level_s if len(run) > 2 or level_s % 1 == 0 else np.nan
    return levelled_s


def _warning(name: str, time_ns: Ints, shift_s: float) -> str:
    cause = ""
    if shift_s % WEEK_S == 0:
        cause = ", as when a log that holds no week is converted later"
    elif abs(shift_s) > 800 and min(shift_s % 900, -shift_s % 900) <= 20:
        cause = ", as if they were in local time" if abs(shift_s) < 15 * 3600 else ""
    elif shift_s in range(13, 20):
        cause = ", as if they were in UTC" + (" or BeiDou time" if shift_s == 14 else "")
    return (
        f"The time tags of {name} {span_text(time_ns)} ({len(time_ns)} epochs) are {_amount(shift_s)} "
        f"{'early' if shift_s > 0 else 'late'} for its measurements{cause}. They were corrected to GPS time."
    )


def _amount(shift_s: float) -> str:
    for unit, size_s in (("week", WEEK_S), ("day", 86_400), ("hour", 3600)):
        if shift_s % size_s == 0:
            count = round(abs(shift_s) / size_s)
            return f"{count} {unit}{'s' * (count > 1)}"
    return f"{abs(shift_s):.10g} s"
