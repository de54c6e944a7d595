"""What a station's series says: how far it has moved, in which steps, how fast, and whether that raises an alarm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.jobs.monitor.series import CONFIRMING, Estimate, Series, outliers, with_empirical_noise
from gnss_huber.jobs.monitor.steps import find_steps
from gnss_huber.jobs.monitor.velocity import last_change_of_rate, velocity

ALARM_SIGMAS = 4.0  # of one session. The median of three at rest is beyond this about once in a million
DIRECTIONS = (slice(0, 2), slice(2, 3))  # the axes of the two limits of an alarm

_FALSE_MOVEMENTS = 1e-4  # of each test that calls a station moved
_FALSE_DIFFERENCES = 1e-3  # of the test that two stations moved differently
_WEAK_SD_RATIO = 3.0  # to the best quarter of the sessions. Float ones among fixed are beyond it
_VISIBLE_SIGMAS = 5.0  # a step of this size is found in 95 % of cases


@dataclass(frozen=True)
class EquipmentChange:
    sessions: range  # one of these is the first with the new equipment
    explains_m: Floats  # (3,) the largest step that it can cause


@dataclass(frozen=True)
class AttributedStep:
    """A step, and whose it is."""

    before: int  # the last sound session at the old position
    first: int  # the first at the new one
    size: Estimate
    cause: Literal["station", "equipment", "base"]


@dataclass(frozen=True)
class Movement:
    series: Series  # from the reference, and without the equipment's steps
    outlier: Mask  # (n,) none of the newest, which may be the start of a step
    reference: Ints  # the sessions that give the zero
    reference_is_cut: bool  # by a step
    zero_m: Floats  # (3,) what was taken from the positions
    steps: list[AttributedStep]
    velocity: Estimate | None  # of the whole series
    steady_since: int  # the session since which the rate has not changed
    recent_velocity: Estimate | None  # since then
    alarm_since: int | None  # the first of the sessions that raised it

    def state(self, alarm_m: tuple[float, float] | None) -> str:
        """Short of an alarm."""
        newest_m, sd_m = self.series.enu_m[-1], self.series.sd_m[-1]
        for axes, limit_m in zip(DIRECTIONS, alarm_m or (), strict=False):
            if np.linalg.norm(newest_m[axes]) > limit_m and np.linalg.norm((newest_m / sd_m)[axes]) > ALARM_SIGMAS:
                return "unconfirmed"
        if len(self.series) < 2 * CONFIRMING:
            return "starting"
        stepped = any(step.cause != "equipment" and step.first > self.reference[0] for step in self.steps)
        estimates = filter(None, (self.series.latest(), self.recent_velocity))
        return "moved" if stepped or any(each.is_significant(_FALSE_MOVEMENTS) for each in estimates) else "steady"


def assess(
    stated: Series,
    in_reference: Mask,
    alarm_m: tuple[float, float] | None = None,
    changes: Sequence[EquipmentChange] = (),
) -> Movement:
    """`stated` has the sessions' own standard deviations. At least one is in the reference."""
    series = with_empirical_noise(stated)
    outlier = outliers(series)
    outlier &= not outlier.all()
    sound = np.flatnonzero(~outlier)
    expected = np.searchsorted(sound, [change.sessions[-1] for change in changes]).tolist()
    found = find_steps(series.take(sound), expected)
    steps = [_attributed(int(sound[each.first - 1]), int(sound[each.first]), each.size, changes) for each in found]

    without_steps = with_empirical_noise(replace(stated, enu_m=stated.enu_m - _sum_m(steps, len(stated))))
    series = replace(without_steps, enu_m=stated.enu_m)
    reference = _reference(in_reference, sound, steps)
    series = _without_equipment(series, [step for step in steps if step.cause == "equipment"], reference[0])
    zero = series.take(reference).mean()
    displaced = replace(series, enu_m=series.enu_m - zero.value, sd_m=np.hypot(series.sd_m, zero.sd))

    smooth, breaks = without_steps.take(sound), np.array([each.first for each in found], dtype=int)
    since = last_change_of_rate(smooth)
    overall = velocity(smooth, breaks.tolist())
    recent = velocity(smooth.take(slice(since, None)), (breaks[breaks > since] - since).tolist()) if since else overall
    return Movement(
        series=displaced,
        outlier=outlier & (np.arange(len(outlier)) <= len(outlier) - CONFIRMING),
        reference=reference,
        reference_is_cut=any(step.first > reference[0] and in_reference[step.first] for step in steps),
        zero_m=zero.value,
        steps=steps,
        velocity=overall,
        steady_since=int(sound[since]) if since else 0,
        recent_velocity=recent,
        alarm_since=_alarm_since(displaced, alarm_m, reference[0]) if alarm_m else None,
    )


def _attributed(before: int, first: int, size: Estimate, changes: Sequence[EquipmentChange]) -> AttributedStep:
    """To the equipment if that changed then, and can account for it."""
    for change in changes:
        coincides = before <= change.sessions[-1] and first >= change.sessions[0] - 1
        if coincides and (np.abs(size.value) <= change.explains_m + ALARM_SIGMAS * size.sd).all():
            return AttributedStep(before, first, size, "equipment")
    return AttributedStep(before, first, size, "station")


def _sum_m(steps: Sequence[AttributedStep], count: int) -> Floats:
    """(n, 3) of the steps up to each session."""
    sizes_m = np.zeros((count, 3))
    for step in steps:
        sizes_m[step.first] = step.size.value
    return sizes_m.cumsum(axis=0)


def _reference(in_reference: Mask, sound: Ints, steps: Sequence[AttributedStep]) -> Ints:
    """A zero is one position, so it ends at a step."""
    rows = sound[in_reference[sound]]
    rows = rows if len(rows) else np.flatnonzero(in_reference)
    return rows[rows < min((step.first for step in steps if step.first > rows[0]), default=len(in_reference))]


def _without_equipment(series: Series, steps: Sequence[AttributedStep], reference: int) -> Series:
    """The error of each step's size goes to the sessions on its other side from the reference."""
    rows, variance_m2 = np.arange(len(series)), series.sd_m**2
    for step in steps:
        variance_m2 = variance_m2 + np.outer((rows >= step.first) != (reference >= step.first), step.size.sd**2)
    taken_m = _sum_m(steps, len(series))
    return replace(series, enu_m=series.enu_m - taken_m + taken_m[reference], sd_m=np.sqrt(variance_m2))


def _alarm_since(series: Series, alarm_m: tuple[float, float], first: int) -> int | None:
    """Weak sessions may confirm each other, but those between strong ones cannot keep these from doing so."""
    rows, size_m = np.arange(first, len(series)), np.linalg.norm(series.sd_m[first:], axis=1)
    strong = rows[size_m <= _WEAK_SD_RATIO * np.quantile(size_m, 0.25)]
    beyond_limit = [
        int(session)
        for own in (rows, strong)
        for axes, limit_m in zip(DIRECTIONS, alarm_m, strict=True)
        for session in own[_confirmed(series.enu_m[own, axes], series.sd_m[own, axes], limit_m)[:1]]
    ]
    return min(beyond_limit, default=None)


def _confirmed(offset_m: Floats, sd_m: Floats, limit_m: float) -> Ints:
    """The sessions that begin a run which is beyond the limit in one direction, and beyond its noise."""
    if len(offset_m) < CONFIRMING:
        return np.zeros(0, dtype=int)
    runs_m, sds_m = (sliding_window_view(each, CONFIRMING, axis=0) for each in (offset_m, sd_m))
    median_m = np.median(runs_m, axis=2)
    along_m2 = np.einsum("rak,ra->rk", runs_m, median_m)
    beyond = along_m2.min(axis=1) > limit_m * np.linalg.norm(median_m, axis=1)
    return np.flatnonzero(beyond & (np.linalg.norm(median_m / np.median(sds_m, axis=2), axis=1) > ALARM_SIGMAS))


def with_steps_of_the_base(movement: Movement, peers: Sequence[Movement]) -> Movement:
    """A step is the base's if another station on that base has it too, and none that would show it lacks it."""

    def is_shared(step: AttributedStep) -> bool:
        verdicts = {_has_step(peer, step.size, movement.series.time_ns[[step.before, step.first]]) for peer in peers}
        return step.cause == "station" and True in verdicts and False not in verdicts

    steps = [replace(step, cause="base") if is_shared(step) else step for step in movement.steps]
    return replace(movement, steps=steps)


def _has_step(peer: Movement, size: Estimate, between_ns: Ints) -> bool | None:
    """None if it has too few sessions around that time, or too much noise, to tell."""
    before, first = np.searchsorted(peer.series.time_ns, between_ns)
    for step in peer.steps:
        if step.before <= first + 1 and step.first >= before - 1:
            return _are_alike(step.size, size)
    if not CONFIRMING <= first <= len(peer.series) - CONFIRMING:
        return None
    return False if np.linalg.norm(size.value / np.median(peer.series.sd_m, axis=0)) > _VISIBLE_SIGMAS else None


def drift_alike(movements: Sequence[Movement]) -> bool:
    """Whether all the stations of one base have the same velocity, and at least two of them clearly one at all."""
    velocities = [each.recent_velocity for each in movements if each.recent_velocity]
    moving = sum(each.is_significant(_FALSE_MOVEMENTS) for each in velocities)
    return moving > 1 and all(_are_alike(*pair) for pair in combinations(velocities, 2))


def _are_alike(one: Estimate, other: Estimate) -> bool:
    return not (one - other).is_significant(_FALSE_DIFFERENCES)
