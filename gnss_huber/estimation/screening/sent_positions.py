"""A base whose own messages give several positions: whether it moved, or only its position was put right."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations, Setup
from gnss_huber.estimation.screening.base_motion import MIN_RESTING_SAMPLES, find_moves
from gnss_huber.estimation.screening.repairs import Fault, Repair, keeping_epochs
from gnss_huber.estimation.screening.samples import Samples
from gnss_huber.estimation.screening.steps import Steps

NOWHERE = -1  # in place of a stay: the base was on its way, or never told where it stood


def check_sent_positions(samples: Samples) -> list[Fault]:
    """The measurements divide the time into stays. Each stay stands where the last message sent during it says."""
    base, typed_m, epochs = samples.data.base, samples.data.base_xyz_m, samples.solutions["base"].epochs
    if len({setup.marker_xyz_m for setup in base.setups}) < 2:
        return []
    setups = [base.setups[index] for index in _setup_at(base, epochs)]  # by sample
    renamed, news = (
        np.array([False, *(getattr(old, name) != getattr(new, name) for old, new in pairwise(setups))])
        for name in ("marker", "marker_xyz_m")
    )
    steps, moved = find_moves(samples)
    # A typed mark is the user's word that the base came back to it.
    unseen = _unseen_moves(steps, moved | renamed, setups, news) & (typed_m is None)
    stay = np.cumsum(moved | renamed | unseen)
    places = _places(stay, setups, news | renamed)
    if not places:
        return []

    markers_m = np.array([setup.marker_xyz_m for setup in places.values()])
    home = 0 if typed_m is None else int(np.argmin(np.linalg.norm(markers_m - typed_m, axis=1)))
    stay_at = _stay_of_epochs(base, epochs, np.where(np.isin(stay, list(places)), stay, NOWHERE))
    sent_m = np.array([setup.antenna_xyz_m for setup in base.setups if setup.antenna_xyz_m])
    if len(places) > 1:
        outcome = Finding(
            "base-at-each-position", count=len(places), unseen=Finding("base-move-unseen") if unseen.any() else None
        )
    else:
        outcome = Finding("base-at-last-position" if typed_m is None else "base-at-given-position")
    lost = Finding("base-epochs-nowhere", count=np.sum(stay_at == NOWHERE)) if NOWHERE in stay_at else None
    finding = Finding("base-positions-differ", base.name, distance_m=np.linalg.norm(np.ptp(sent_m, axis=0)), lost=lost)
    return [
        Fault(finding, Repair("base", lambda each: _at_places(each, stay_at, places, markers_m[home]), outcome, True))
    ]


def _setup_at(base: Observations, epochs: Ints) -> Ints:
    return np.searchsorted([setup.first_epoch for setup in base.setups], epochs, side="right") - 1


def _unseen_moves(steps: Steps, seen: Mask, setups: list[Setup], news: Mask) -> Mask:
    """The last break in the phases before a new position, if the code is too coarse to rule out a move there."""
    unseen = np.zeros(len(news), dtype=bool)
    for earlier, sample in pairwise([0, *np.flatnonzero(news)]):
        since, sent = slice(earlier + 1, sample + 1), [setups[at].antenna_xyz_m for at in (earlier, sample)]
        if all(sent) and not seen[since].any():
            possible = ~steps.by_phase[since] & (3 * steps.sd[since] > np.linalg.norm(np.diff(np.array(sent), axis=0)))
            unseen[earlier + 1 + np.flatnonzero(possible)[-1:]] = True
    return unseen


def _places(stay: Ints, setups: list[Setup], news: Mask) -> dict[int, Setup]:
    """By stay. A position that was sent on the way is that of the next rest."""
    counts = np.bincount(stay)
    resting = np.flatnonzero(counts >= min(MIN_RESTING_SAMPLES, counts.max()))
    sent = (
        sample for sample in (0, *np.flatnonzero(news)) if setups[sample].antenna_xyz_m and stay[sample] <= resting[-1]
    )
    return {int(resting[np.searchsorted(resting, stay[sample])]): setups[sample] for sample in sent}


def _stay_of_epochs(base: Observations, epochs: Ints, stay: Ints) -> Ints:
    """Between two samples of different stays, only a new station's number tells at which epoch it changed."""
    every = np.arange(len(base.time_ns))
    before = (np.searchsorted(epochs, every, side="right") - 1).clip(min=0)
    after = np.searchsorted(epochs, every).clip(max=len(epochs) - 1)
    marker = np.array([setup.marker for setup in base.setups])[_setup_at(base, every)]
    like_before, like_after = (marker == marker[epochs[side]] for side in (before, after))
    agreed = np.where(stay[before] == stay[after], stay[before], NOWHERE)
    return np.where(like_before == like_after, agreed, np.where(like_before, stay[before], stay[after]))


def _at_places(base: Observations, stay: Ints, places: dict[int, Setup], home_m: Floats) -> Observations:
    """The header's position becomes that of the stay from which the rover is measured."""
    firsts = np.flatnonzero(np.diff(stay, prepend=NOWHERE - 1))
    own = _setup_at(base, starts := np.union1d(firsts, [setup.first_epoch for setup in base.setups]))
    setups = tuple(
        replace(_placed(base.setups[index], places.get(stay[start])), first_epoch=int(start), new_site=False)
        for start, index in zip(starts, own, strict=True)
    )
    restarts = base.power_failure | np.isin(np.arange(len(stay)), firsts[1:])
    placed = replace(base, setups=setups, power_failure=restarts, header_xyz_m=tuple(home_m.tolist()))
    return keeping_epochs(placed, stay != NOWHERE, "the base's place is not known")


def _placed(setup: Setup, place: Setup | None) -> Setup:
    """It keeps its antenna, which may have been exchanged during the stay."""
    return replace(place or setup, antenna=setup.antenna, antenna_serial=setup.antenna_serial)
