"""The rows that link neighbouring positions, where unbroken phase does not.

A linked epoch's position stays in β_k and has a copy in γ, which lives for three epochs. Three rows tie the two
together, three hold the step from the epoch before to the odometry, and three hold the acceleration near zero.
"""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.frames import enu_axes
from gnss_huber.model.motion.odometry import KNOWN_M_S, Odometry

WEAK_STEP_M = 0.05  # phases that measure a step better than this, in three dimensions, need no help and get none
MOST_SMOOTHED = 10.0  # epochs. Turns last for seconds, so smoothness alone should barely move the ambiguities
TIE_SHARE = 0.05  # of the smallest standard deviation among the other rows
# The longest time from an epoch that has a position of its own, with odometry all the way and with none.
LONGEST_BRIDGE_S, LONGEST_BLIND_S = 120.0, 20.0


@dataclass(frozen=True)
class Links:
    """Rows on the corrections to the marker. Each has unit variance."""

    linked: Mask  # (K,) the epochs with a copy in γ
    epoch: Ints  # (m,) the newest that each row observes
    y: Floats  # (m,)
    own: Floats  # (m, 3) coefficients of that epoch's position in β; zero but for the ties
    copies: Floats  # (m, 3, 3) coefficients of the copies two epochs before, one before, and at that epoch
    is_tie: Mask  # (m,)
    averaged: Floats  # (K,) over so many epochs the step to each averages the measurements: 1 where they know better
    motion_weight_ratio: Floats  # (K,) at an outage's edge, the motion's weight over the good step's; elsewhere 0


def no_links(count: int) -> Links:
    rows = np.zeros(0, dtype=np.int64)
    return Links(
        np.zeros(count, bool),
        rows,
        np.zeros(0),
        np.zeros((0, 3)),
        np.zeros((0, 3, 3)),
        rows > 0,
        np.ones(count),
        np.zeros(count),
    )


def within_reach(odometry: Odometry, solved: Mask) -> Mask:
    """(K,) the `solved` epochs, and those that can be bridged from them."""
    way = np.cumsum(odometry.lapse_s / np.where(odometry.measured, LONGEST_BRIDGE_S, LONGEST_BLIND_S))
    before = np.maximum.accumulate(np.where(solved, way, -np.inf))
    after = np.minimum.accumulate(np.where(solved, way, np.inf)[::-1])[::-1]
    return np.minimum(way - before, after - way) <= 1 + 1e-9


def link_epochs(odometry: Odometry, marker_m: Floats, usable: Mask, step_sd_m: Floats) -> Links:
    """`step_sd_m` (K,) is how well the differenced measurements alone give the step to each epoch."""
    lapse_s, steps = odometry.lapse_s, odometry.steps
    joined = usable & np.roll(usable, 1) & (np.arange(len(usable)) > 0)
    acceleration_m = np.sqrt(odometry.acceleration_m2_s3.sum(axis=1) * lapse_s**3)
    helped = joined & (step_sd_m > WEAK_STEP_M) & (np.minimum(steps.sd_3d_m, acceleration_m) < 3 * step_sd_m)
    # The steps beside a weak one give it a velocity to start from.
    stepped = joined & (helped | np.roll(helped, 1) | np.append(helped[1:], False))
    linked, turned = stepped | np.roll(stepped, -1), stepped & np.roll(stepped, 1)
    taken_m = odometry.steps_of(marker_m)

    at = np.flatnonzero(stepped)
    variance_m2, directions = np.linalg.eigh(steps.covariance_m2[at])
    whitening = directions.mT / np.sqrt(variance_m2)[:, :, None]
    step_rows = _rows(at, whitening, np.tile([0.0, -1.0, 1.0], (len(at), 1)), (steps.shift_m - taken_m)[at])

    at = np.flatnonzero(turned)
    first, second = 1 / lapse_s[at - 1], 1 / lapse_s[at]
    sd_m_s = np.sqrt(odometry.acceleration_m2_s3[at - 1] * (lapse_s[at - 1] + lapse_s[at])[:, None] / 2)
    gain_m_s = taken_m[at] * second[:, None] - taken_m[at - 1] * first[:, None]
    stencil = np.column_stack([first, -first - second, second])
    turn_rows = _rows(at, enu_axes(marker_m[at]) / sd_m_s[:, :, None], stencil, -gain_m_s)

    at = np.flatnonzero(linked)
    stiffness = max(np.abs(rows[2]).max(initial=1.0) for rows in (step_rows, turn_rows)) / TIE_SHARE
    tie_rows = _rows(
        at, np.tile(stiffness * np.eye(3), (len(at), 1, 1)), np.tile([0.0, 0.0, -1.0], (len(at), 1)), marker_m[at] * 0
    )

    epoch, y, copies = (np.concatenate(parts) for parts in zip(tie_rows, step_rows, turn_rows, strict=True))
    is_tie = np.arange(len(epoch)) < len(tie_rows[0])
    # A random walk and a smooth curve average so many noisy positions before their own error is as large.
    by_odometry = (
        np.where(steps.sd_3d_m < np.maximum(acceleration_m, KNOWN_M_S * lapse_s), step_sd_m / steps.sd_3d_m, 0.0) ** 2
    )
    averaged = np.maximum(by_odometry, ((step_sd_m / acceleration_m) ** (2 / 3)).clip(max=MOST_SMOOTHED))
    loose_m = np.where(helped, np.minimum(steps.sd_3d_m, acceleration_m), np.inf)
    good_m = np.where(joined & (step_sd_m <= WEAK_STEP_M), step_sd_m, 0.0)
    motion_weight_ratio = np.maximum(good_m / np.roll(loose_m, -1), np.roll(good_m, -1) / loose_m) ** 2
    return Links(
        linked,
        epoch,
        y,
        -copies[:, 2] * is_tie[:, None],
        copies,
        is_tie,
        np.where(helped, averaged, 1.0).clip(min=1),
        motion_weight_ratio,
    )


def _rows(epoch: Ints, whitening: Floats, stencil: Floats, misfit: Floats) -> tuple[Ints, Floats, Floats]:
    """Three rows at each epoch: `whitening` (n, 3, 3) times the `stencil` (n, 3) over three epochs' copies."""
    copies = whitening[:, :, None, :] * stencil[:, None, :, None]
    return np.repeat(epoch, 3), (whitening @ misfit[:, :, None]).ravel(), copies.reshape(-1, 3, 3)
