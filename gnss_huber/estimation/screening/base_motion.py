"""Whether the base stood still, and if it did not, which part of it stood where it is said to be."""

from dataclasses import replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.observations import Observations
from gnss_huber.core.times import time_text
from gnss_huber.estimation.screening.repairs import ExtraError, Fault, Repair, keeping_epochs
from gnss_huber.estimation.screening.samples import MAX_REFLECTION_M, Samples
from gnss_huber.estimation.screening.steps import MOVE, NEIGHBOURS, Steps, confirmed, find_steps
from gnss_huber.model.receiver.single_point import SinglePointSolution

MIN_BASE_MOVE_M = 0.04  # a light tripod sways by less, and one receiver's phases show no less
MAX_MOVING_SHARE = 0.25  # of the epochs, beyond which there is no base to speak of
MIN_RESTING_SAMPLES = 3  # for a median of its code positions
CODE_RESOLUTION_M = 4.0  # by the code solution, on the map


def find_moves(samples: Samples) -> tuple[Steps, Mask]:
    """The base's steps from sample to sample, and which of them are moves."""
    steps = find_steps(samples.receivers["base"], MOVE)
    suspects = steps.significant & (np.linalg.norm(steps.size, axis=1) > MIN_BASE_MOVE_M)
    suspects &= _lasts(steps, suspects, samples.solutions["base"])
    return steps, confirmed(steps, suspects, samples.data.rover, samples)


def check_base_motion(samples: Samples) -> list[Fault]:
    solution, base = samples.solutions["base"], samples.data.base
    if len({setup.antenna_xyz_m for setup in base.setups}) > 1:  # its own messages have placed each of its stays
        return []
    steps, moved = find_moves(samples)
    if not moved.any():
        return []

    offset_m = np.cumsum(steps.size * moved[:, None], axis=0)
    if moved.sum() > 2 and np.average(moved[1:], weights=np.diff(solution.epochs)) > MAX_MOVING_SHARE:
        farthest_m, advice = np.linalg.norm(offset_m, axis=1).max(), Finding("rover-comes-first")
        raise GnssHuberError(
            Finding("base-keeps-moving", base.name, solution.time_ns[moved], distance_m=farthest_m, advice=advice)
        )
    place = _places(offset_m, np.cumsum(np.where(moved, steps.sd, 0.0) ** 2), moved)
    likely = _likely_places(solution, place, samples.data.stated_base_m)
    counts = np.bincount(place)
    home = next(each for each in likely if counts[each] >= 0.25 * counts[likely].max())
    distance_m = np.linalg.norm(offset_m - offset_m[np.argmax(place == home)], axis=1)
    open_m = float(distance_m[np.isin(place, likely) & (place != home)].max(initial=0.0))

    kept = np.interp(np.arange(len(base.time_ns)), solution.epochs, place == home) == 1  # between samples, if both are
    finding = Finding(
        "base-moved",
        base.name,
        base.time_ns[~kept],
        distance_m=distance_m.max(),
        first_gpst=time_text(solution.time_ns[np.argmax(moved)]),
        undecided=Finding("base-place-undecided") if open_m else None,
    )
    repair = Repair("base", lambda each: _at_rest(each, kept), Finding("base-kept-at-rest", span_ns=base.time_ns[kept]))
    unrepaired = ExtraError(distance_m.max() / 2, None if open_m else finding.span_ns)
    return [Fault(finding, repair, unrepaired, ExtraError(open_m / 2))]


def _lasts(steps: Steps, suspects: Mask, solution: SinglePointSolution) -> Mask:
    """A reflection can shift the code of one step by tens of metres. A move shifts the positions that follow too."""
    lasts = np.ones(len(suspects), dtype=bool)
    for step in np.flatnonzero(suspects & ~steps.by_phase):
        sides = (solution.position_m[max(step - NEIGHBOURS, 0) : step], solution.position_m[step : step + NEIGHBOURS])
        before_m, after_m = (np.nanmedian(side, axis=0) for side in sides)
        size_m = np.linalg.norm(steps.size[step])
        lasts[step] = size_m > MAX_REFLECTION_M or np.linalg.norm(after_m - before_m - steps.size[step]) < size_m / 2
    return lasts


def _places(offset_m: Floats, variance_m2: Floats, moved: Mask) -> Ints:
    """(K,) a number for each place, in the order of arrival. A base that is put back is at its old place."""
    firsts = np.r_[0, np.flatnonzero(moved)]
    place = np.arange(len(firsts))
    for stay in range(2, len(firsts)):
        earlier = firsts[: stay - 1]
        slack_m = (2 * np.sqrt(variance_m2[firsts[stay]] - variance_m2[earlier])).clip(
            MIN_BASE_MOVE_M / 2, MIN_BASE_MOVE_M
        )
        back = np.linalg.norm(offset_m[earlier] - offset_m[firsts[stay]], axis=1) < slack_m
        place[stay] = place[np.argmax(back)] if back.any() else stay
    return place[np.cumsum(moved)]


def _likely_places(solution: SinglePointSolution, place: Ints, stated_m: Floats | None) -> Ints:
    """Those resting places that the code solution cannot rule out. With no position to hold to, the longest."""
    counts = np.bincount(place[solution.solved])
    resting = np.flatnonzero(counts >= min(MIN_RESTING_SAMPLES, counts.max()))
    if stated_m is None:
        return resting[[np.argmax(counts[resting])]]
    weights = enu_axes(stated_m) * np.array([[1.0], [1.0], [0.25]])  # the ionosphere lifts a code solution by metres
    medians_m = np.array([np.nanmedian(solution.position_m[place == each], axis=0) for each in resting])
    miss_m = np.linalg.norm((medians_m - stated_m) @ weights.T, axis=1)
    likely = resting[miss_m < miss_m.min() + CODE_RESOLUTION_M]
    return place[:1] if place[0] == place[-1] and place[0] in likely else likely  # it was put back


def _at_rest(base: Observations, kept: Mask) -> Observations:
    """No phase carries over a move."""
    restarted = replace(base, power_failure=base.power_failure | np.r_[False, ~kept[:-1]])
    return keeping_epochs(restarted, kept, "the base stood elsewhere")
