"""Repaired copies of a receiver's observations. Values that are left out are counted under their reason."""

from collections import Counter
from dataclasses import replace

import numpy as np

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.observations import Observations, SignalSeries

Signals = dict[tuple[str, str], SignalSeries]


def with_signals(observations: Observations, signals: Signals, reason: str) -> Observations:
    skipped = Counter(observations.skipped)
    skipped[reason] += _values(observations.signals) - _values(signals)
    signals = {key: series for key, series in signals.items() if len(series.epoch)}
    return replace(observations, signals=signals, skipped=dict(+skipped))


def keeping_epochs(observations: Observations, kept: Mask, reason: str) -> Observations:
    return _rearranged(observations, np.flatnonzero(kept), reason)


def retimed(observations: Observations, shift_ns: Ints) -> Observations:
    """With `shift_ns` (K,) added to the tags, and to the events that share their clock."""
    events_ns = np.array(observations.event_time_ns, dtype=np.int64)
    if not observations.events_in_gps_time:
        events_ns += shift_ns[(np.searchsorted(observations.time_ns, events_ns, side="right") - 1).clip(min=0)]
    shifted = replace(
        observations, time_ns=observations.time_ns + shift_ns, event_time_ns=tuple(sorted(events_ns.tolist()))
    )
    if (np.diff(shifted.time_ns) > 0).all():
        return shifted
    return _rearranged(shifted, np.unique(shifted.time_ns, return_index=True)[1], "repeated epoch")


def _rearranged(observations: Observations, epochs: Ints, reason: str) -> Observations:
    """Only these epochs, in this order."""
    place = np.full(len(observations.time_ns), -1, dtype=np.int32)
    place[epochs] = np.arange(len(epochs))
    signals = {}
    for key, series in observations.signals.items():
        rows = np.flatnonzero(place[series.epoch] >= 0)
        rows = rows[np.argsort(place[series.epoch[rows]], kind="stable")]
        signals[key] = replace(series.take(rows), epoch=place[series.epoch[rows]])
    setup = np.searchsorted([each.first_epoch for each in observations.setups], epochs, side="right") - 1
    firsts = np.flatnonzero(np.diff(setup, prepend=-1))
    return replace(
        with_signals(observations, signals, reason),
        time_ns=observations.time_ns[epochs],
        power_failure=observations.power_failure[epochs],
        setups=tuple(replace(observations.setups[setup[first]], first_epoch=int(first)) for first in firsts),
    )


def _values(signals: Signals) -> int:
    return sum(int(np.isfinite(each.code_m).sum() + np.isfinite(each.phase_cycles).sum()) for each in signals.values())
