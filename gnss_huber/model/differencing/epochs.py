"""Which rover epochs are processed, and which base epochs serve each."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations
from gnss_huber.core.times import DAY_NS, SECOND_NS
from gnss_huber.settings import Settings

SAME_EPOCH_S = 0.02  # tags drift by milliseconds; each receiver is still modelled at its own
LONGEST_INTERPOLATION_S = 121.0  # between two base epochs: beyond it satellite clocks wander by centimetres
LONGEST_HOLD_S = 30.0  # before the base's first epoch or after its last, and never more than its interval

SAMPLED_EPOCHS = 120  # enough for a median, or to meet every satellite of a day

OUTSIDE_SPAN = "outside the chosen start and end"
THINNED = "between the epochs of the chosen interval"
NO_BASE = "no base epoch near this time"


@dataclass(frozen=True)
class Epochs:
    rover: Ints  # (K,) index into the rover's epochs
    time_ns: Ints  # (K,) the rover's tags
    before: Ints  # (K,) index into the base's epochs
    after: Ints  # (K,) the same as `before` unless the base is interpolated
    fraction: Floats  # (K,) of the way from `before` to `after`
    age_s: Floats  # (K,) to the nearer of the two
    served: Mask  # (K,) the base has data near enough. The others can only be bridged
    left_out: dict[str, Ints]  # the rover's other epochs, by reason

    @property
    def count(self) -> int:
        return len(self.rover)


def usual_interval_s(time_ns: Ints) -> float:
    """The median step; zero for a single epoch."""
    return float(np.median(np.diff(time_ns))) / SECOND_NS if len(time_ns) > 1 else 0.0


def sampled(by_epoch: Ints) -> Ints:
    """At most SAMPLED_EPOCHS of them, at even steps."""
    return by_epoch[:: len(by_epoch) // SAMPLED_EPOCHS + 1]


def choose_epochs(rover: Observations, base: Observations, settings: Settings) -> Epochs:
    slack_ns = round(SAME_EPOCH_S * SECOND_NS)
    in_span = np.ones(len(rover.time_ns), dtype=bool)
    if settings.start_ns is not None:
        in_span &= rover.time_ns >= settings.start_ns - slack_ns
    if settings.end_ns is not None:
        in_span &= rover.time_ns <= settings.end_ns + slack_ns
    if not in_span.any():
        raise GnssHuberError(Finding("no-epoch-in-span", rover.name, rover.time_ns, spans=[file_span(rover)]))
    chosen = np.flatnonzero(in_span)
    wanted = chosen if settings.interval_s is None else chosen[thinned(rover.time_ns[chosen], settings.interval_s)]

    time_ns = rover.time_ns[wanted]
    after = np.searchsorted(base.time_ns, time_ns).clip(max=len(base.time_ns) - 1)
    before = np.where(base.time_ns[after] > time_ns, after - 1, after).clip(min=0)
    since_s, until_s = (np.abs(time_ns - base.time_ns[side]) / SECOND_NS for side in (before, after))
    age_s = np.minimum(since_s, until_s)
    between = (before != after) & (age_s > SAME_EPOCH_S) & (since_s + until_s <= LONGEST_INTERPOLATION_S)
    held = age_s <= max(SAME_EPOCH_S, min(LONGEST_HOLD_S, usual_interval_s(base.time_ns) - SAME_EPOCH_S))
    nearest = np.where(since_s <= until_s, before, after)
    served = between | held
    if settings.moving_base:  # each of its epochs serves the one of the rover that is simultaneous
        served = age_s <= min(SAME_EPOCH_S, 0.4 * usual_interval_s(rover.time_ns) or SAME_EPOCH_S)
        between = np.zeros_like(served)
    if not served.any():
        within = None if in_span.all() else Finding("within-chosen-span")
        names, spans = [rover.name, base.name], [file_span(rover), file_span(base)]
        raise GnssHuberError(Finding("no-common-time", base.name, time_ns, files=names, within=within, spans=spans))
    # The motion model may bridge these. It sets its own limit, which is a little shorter.
    kept = served | ((settings.bridges and not settings.moving_base) & (age_s <= LONGEST_INTERPOLATION_S))
    return Epochs(
        rover=wanted[kept],
        time_ns=time_ns[kept],
        before=np.where(between, before, nearest)[kept],
        after=np.where(between, after, nearest)[kept],
        fraction=np.where(between, since_s / np.maximum(since_s + until_s, SAME_EPOCH_S), 0.0)[kept],
        age_s=age_s[kept],
        served=served[kept],
        left_out={
            OUTSIDE_SPAN: np.flatnonzero(~in_span),
            THINNED: np.setdiff1d(chosen, wanted, assume_unique=True),
            NO_BASE: wanted[~kept],
        },
    )


def thinned(time_ns: Ints, interval_s: float) -> Ints:
    """The epoch nearest to each multiple of the interval, counted from midnight."""
    step_ns = max(1, round(interval_s * SECOND_NS))
    since_ns = time_ns - time_ns[0] // DAY_NS * DAY_NS
    slot = (since_ns + step_ns // 2) // step_ns
    miss_ns = np.abs(since_ns - slot * step_ns)
    order = np.lexsort((miss_ns, slot))
    best = order[np.unique(slot[order], return_index=True)[1]]
    on_grid = miss_ns[best] <= (usual_interval_s(time_ns) / 2 + SAME_EPOCH_S) * SECOND_NS
    return best[on_grid] if on_grid.any() else best


def file_span(observations: Observations) -> Finding:
    return Finding("span-of", span_ns=observations.time_ns, name=observations.name)
