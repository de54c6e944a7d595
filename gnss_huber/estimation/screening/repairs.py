"""What a check returns, and the changes to a receiver's observations that a repair can ask for."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations, SignalSeries

Signals = dict[tuple[str, str], SignalSeries]


@dataclass(frozen=True)
class Repair:
    target: str  # rover, base or orbits
    edit: Callable[[Any], Any]  # gives a repaired copy of it
    outcome: Finding  # says what it does
    is_exclusion: bool = False  # of an unusable signal, which is no repair in the user's terms and is always made


@dataclass(frozen=True)
class ExtraError:
    sd_m: float = 0.0  # on each axis of the positions
    span_ns: tuple[int, int] | None = None  # or else of all


@dataclass(frozen=True)
class Fault:
    finding: Finding  # if there is a repair, its words end with the `outcome`
    repair: Repair | None = None
    unrepaired: ExtraError = ExtraError()  # what it can do to the result
    repaired: ExtraError = ExtraError()  # and what the repair leaves of that

    def worded(self, repaired: bool) -> Finding:
        if not self.repair:
            return self.finding
        return self.finding.with_figures(outcome=self.repair.outcome if repaired else Finding("not-repaired"))


def with_signals(observations: Observations, signals: Signals, reason: str) -> Observations:
    """With these in place of its own. Values that are left out are counted under the reason."""
    skipped, signals = Counter(observations.skipped), observations.signals | signals
    skipped[reason] += _count_values(observations.signals) - _count_values(signals)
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


def _count_values(signals: Signals) -> int:
    return sum(int(np.isfinite(each.code_m).sum() + np.isfinite(each.phase_cycles).sum()) for each in signals.values())
