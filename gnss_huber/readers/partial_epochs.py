"""Epochs of a base that lack a whole system, as RTCM's do when one message is lost or is sent less often."""

from dataclasses import replace

import numpy as np

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.observations import LLI_LOST_LOCK, Observations, SignalSeries
from gnss_huber.core.times import SECOND_NS

_FEWEST_SATELLITES = 3  # fewer may well all fade at once
_LONGEST_GAP_NS = 30 * SECOND_NS  # a base is interpolated over this at a cost of millimetres


def without_partial_epochs(base: Observations, rover: Observations) -> Observations:
    """Such an epoch would end every arc of the system that it lacks, whereas one that is not there is interpolated."""
    count = len(base.time_ns)
    partial = np.zeros(count, bool)
    for system in {system for system, _ in base.signals} & {system for system, _ in rover.signals}:
        own = [series for key, series in base.signals.items() if key[0] == system]
        satellites = np.max([np.bincount(series.epoch, minlength=count) for series in own], axis=0)
        partial |= _in_short_gap(base, satellites == 0, satellites >= _FEWEST_SATELLITES)
    dropped = _in_short_gap(base, partial, ~partial)
    if not dropped.any():
        return base
    following: Ints = (np.cumsum(~dropped) - ~dropped).astype(np.int32)  # each epoch's new index, or the next one's
    signals = {key: _kept(series, dropped) for key, series in base.signals.items()}
    setups = {int(following[setup.first_epoch]): setup for setup in base.setups}
    return replace(
        base,
        time_ns=base.time_ns[~dropped],
        power_failure=np.bincount(following, base.power_failure) > 0,
        signals={key: replace(own, epoch=following[own.epoch]) for key, own in signals.items() if len(own.epoch)},
        setups=tuple(replace(setup, first_epoch=epoch) for epoch, setup in setups.items()),
    )


def _in_short_gap(base: Observations, lacking: Mask, whole: Mask) -> Mask:
    """The `lacking` epochs that lie between two `whole` ones near to each other."""
    whole_ns = base.time_ns[whole]
    short = np.concatenate([[False], np.diff(whole_ns) <= _LONGEST_GAP_NS, [False]])
    return lacking & short[np.searchsorted(whole_ns, base.time_ns)]


def _kept(series: SignalSeries, dropped: Mask) -> SignalSeries:
    """A loss of lock in a dropped epoch passes to the satellite's next phase."""
    gone = dropped[series.epoch]
    rows = np.flatnonzero(np.isfinite(series.phase_cycles))
    rows = rows[np.argsort(series.prn[rows], kind="stable")]
    losses = np.cumsum(series.lli[rows] & LLI_LOST_LOCK > 0)[~gone[rows]]
    rows = rows[~gone[rows]]
    lli = series.lli.copy()
    lli[rows[np.diff(losses, prepend=0) > 0]] |= LLI_LOST_LOCK
    return replace(series, lli=lli).take(~gone)
