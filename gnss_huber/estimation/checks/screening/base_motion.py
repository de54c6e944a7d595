"""Whether the base stood still, and if it did not, which part of it stood where it is said to be."""

from dataclasses import replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.observations import Observations
from gnss_huber.core.times import time_text
from gnss_huber.estimation.checks.findings import Finding, length_text, span_text
from gnss_huber.estimation.checks.screening.editing import keeping_epochs
from gnss_huber.estimation.checks.screening.own_solution import OwnSolution
from gnss_huber.estimation.checks.screening.steps import SOUND_SD, Steps, surprise

LEAST_MOVE_M = 0.04  # a pole or a light tripod sways by less
MOVED_SD = 8.0  # gusts of the atmosphere come near it
FASTEST_DRIFT_M_S = 0.004  # at which the ionosphere seems to move an antenna
RESTLESS_SHARE = 0.25  # of the epochs
RESTING_SAMPLES = 3
TOLD_APART_M = 4.0  # by the code solution, on the map
MOVED = "the base stood elsewhere"


def keep_base_at_rest(steps: Steps, said_m: Floats | None) -> tuple[Observations, list[Finding]]:
    own, base = steps.own, steps.own.observations
    if not np.isfinite(steps.scale).any():
        return base, []
    move_m, sd_m, moved = _moves(steps)
    if not moved.any():
        return base, []
    offset_m = np.cumsum(np.vstack([np.zeros(3), move_m * moved[:, None]]), axis=0)
    place = _places(offset_m, np.sqrt(np.cumsum(np.r_[0.0, np.where(moved, sd_m, 0.0) ** 2])), moved)
    samples = np.bincount(place)
    resting = np.flatnonzero(samples >= min(RESTING_SAMPLES, samples.max()))
    when = time_text(own.time_ns[np.argmax(moved) + 1])
    if moved.sum() > 2 and np.average(moved, weights=np.diff(own.epochs)) > RESTLESS_SHARE:
        raise GnssHuberError(
            f"{base.name} was given as the base, but it does not stand still: it moves "
            f"{span_text(own.time_ns[1:][moved])}, by up to {length_text(np.linalg.norm(offset_m, axis=1).max())}.\n"
            "Keep to a span in which it is at rest with --start and --end, and check that the rover's file comes first."
        )
    likely = _likely_places(own, place, resting, said_m)
    if place[0] == place[-1] and place[0] in likely:  # it was put back
        likely = place[:1]
    home = next(each for each in likely if samples[each] >= 0.25 * samples[likely].max())
    distance_m = np.linalg.norm(offset_m - offset_m[np.argmax(place == home)], axis=1)
    doubt_m = float(distance_m[np.isin(place, likely) & (place != home)].max(initial=0.0))

    # An epoch between two samples is kept if both of them are.
    every, at_home = np.arange(len(base.time_ns)), (place == home).astype(float)
    kept = np.interp(every, own.epochs, at_home) == 1
    warning = (
        f"The base in {base.name} moved by {length_text(distance_m.max())}, first near {when}. Only its epochs at one "
        f"place were used, {span_text(own.time_ns[place == home])}."
    )
    if doubt_m:
        warning += (
            " The data cannot tell which place the base position is of, so the standard deviations include the move. "
            "If you know, keep to that span with --start and --end."
        )
    restarted = replace(
        base, power_failure=base.power_failure | np.r_[False, ~kept[:-1]]
    )  # nothing carries over a move
    return keeping_epochs(restarted, kept, MOVED), [Finding(warning, doubt_m / 2)]


def _moves(steps: Steps) -> tuple[Floats, Floats, Mask]:
    """Each step's move, its standard deviation, and whether it is real. The tags are taken to be right by now."""
    fit = steps.changes.fit(slice(4))
    move_m, size = surprise(steps.assumed_m + fit.value[:, :3], fit.covariance[:, :3, :3], steps, FASTEST_DRIFT_M_S)
    moved = (size > MOVED_SD) & (np.linalg.norm(move_m, axis=1) > LEAST_MOVE_M)
    moved &= fit.scatter < SOUND_SD * steps.scale  # or else no move explains the changes
    sd_m = fit.sd(slice(3)) * steps.scale
    return move_m, sd_m, moved & ~_slips_explain(steps, moved)


def _slips_explain(steps: Steps, moved: Mask) -> Mask:
    """Where all satellites but one or two say that the antenna stood still."""
    changes, explained = steps.changes.of(moved), np.zeros(len(moved), dtype=bool)
    at_rest_m = changes.change_m + np.einsum("ij,ij->i", changes.design[:, :3], steps.assumed_m[moved][changes.step])
    still = replace(changes, change_m=at_rest_m).fit(slice(3, 4), most=2)
    explained[moved] = still.scatter < 1.5 * steps.scale[moved]
    return explained


def _places(offset_m: Floats, sd_m: Floats, moved: Mask) -> Ints:
    """(K,) a number for each place, in the order of arrival. A base that is put back is at its old place."""
    firsts = np.r_[0, np.flatnonzero(moved) + 1]
    place = np.arange(len(firsts))
    for stay in range(2, len(firsts)):
        earlier = firsts[: stay - 1]
        slack_m = (2 * np.sqrt(sd_m[firsts[stay]] ** 2 - sd_m[earlier] ** 2)).clip(LEAST_MOVE_M / 2, LEAST_MOVE_M)
        back = np.linalg.norm(offset_m[earlier] - offset_m[firsts[stay]], axis=1) < slack_m
        place[stay] = place[np.argmax(back)] if back.any() else stay
    return place[np.cumsum(np.r_[False, moved])]


def _likely_places(own: OwnSolution, place: Ints, resting: Ints, said_m: Floats | None) -> Ints:
    """Those resting places that the code solution cannot rule out. With no position to hold to, the longest."""
    if said_m is None:
        return resting[[np.argmax(np.bincount(place)[resting])]]
    weights = enu_axes(said_m) * np.array([[1.0], [1.0], [0.25]])  # the ionosphere lifts a code solution by metres
    miss_m = np.array(
        [np.linalg.norm(weights @ (np.median(own.position_m[place == each], axis=0) - said_m)) for each in resting]
    )
    return resting[miss_m < miss_m.min() + TOLD_APART_M]
