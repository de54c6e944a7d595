"""Which messages give each epoch where a log has it in several ways, and their measurements in order of time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.readers.logs import ubx
from gnss_huber.readers.logs.framing import RTCM, SBF, UBX, Messages
from gnss_huber.readers.logs.log_file import Log
from gnss_huber.readers.logs.measurements import PRN_LIMIT, Channels, RawMeasurements
from gnss_huber.readers.logs.rtcm import legacy, msm
from gnss_huber.readers.logs.sbf import measurements as sbf

TWIN_NS = 25_000_000  # u-blox tags RTCM on the whole epoch, and RXM-RAWX by its own clock, up to 20 ms away
_BATCH_BYTES = 500_000  # keeps the arrays of a batch in the processor's cache
_COMPARED_TWINS = 20
_SAME_RECEIVER_M = 0.3

Decoder = Callable[[Messages, Channels], RawMeasurements]
# The protocol, the message numbers and the decoder of each kind. Of two copies, the earlier kind's is used.
_KINDS: list[tuple[int, list[int], Decoder]] = [
    (UBX, [ubx.RAWX], ubx.measurements),
    (SBF, [sbf.MEAS_EPOCH], sbf.measurements),
    *((RTCM, msm.numbers(kind), msm.measurements) for kind in (7, 6, 5, 4)),
    *((RTCM, [number], legacy.measurements) for number in reversed(legacy.GPS + legacy.GLONASS)),
]


@dataclass(frozen=True)
class TimedMessages:
    """Messages with measurements, in order of time and then of kind."""

    messages: Messages
    time_ns: Ints
    kind: Ints  # index into _KINDS
    foreign_rtcm: bool = False  # the log also holds another receiver's RTCM, which is left out

    def batches(self, channels: Channels) -> Iterator[RawMeasurements]:
        """Their rows' `message` counts through all the messages."""
        bounds = np.flatnonzero(np.diff(np.cumsum(self.messages.length) // _BATCH_BYTES, prepend=-1))
        for rows in np.split(np.arange(len(self.kind)), bounds)[1:]:
            parts = []
            for kind in np.unique(self.kind[rows]):
                own = rows[self.kind[rows] == kind]
                with np.errstate(invalid="ignore"):  # any bytes may lie where a float should
                    part = _KINDS[kind][2](self.messages.take(own), channels)
                parts.append(replace(part, message=own[part.message]))
            batch = RawMeasurements.joined(parts)
            yield batch if len(parts) == 1 else batch.take(np.argsort(batch.message, kind="stable"))


def timed_messages(log: Log) -> TimedMessages:
    rtcm, rtcm_ns = log.rtcm.messages, log.rtcm_ns
    wanted, foreign = _one_generation(rtcm, rtcm_ns), False
    if len(log.native) and len(rtcm):
        twin = _nearest_row(log.native_ns, rtcm_ns)
        is_twin = np.abs(log.native_ns[twin] - rtcm_ns) <= TWIN_NS
        pairs = np.flatnonzero(is_twin)
        pairs = pairs[:: 1 + len(pairs) // _COMPARED_TWINS]
        apart_m = [
            _apart_m(log.native.take(twin[[row]]), rtcm.take(np.array([row])), rtcm_ns[row] - log.native_ns[twin[row]])
            for row in pairs
        ]
        foreign = bool(np.sum(np.greater(apart_m, _SAME_RECEIVER_M)) > np.sum(np.less(apart_m, _SAME_RECEIVER_M)))
        wanted &= ~is_twin & (not foreign)
    messages = Messages.joined([log.native, rtcm.take(wanted)])
    time_ns, kind = np.concatenate([log.native_ns, rtcm_ns[wanted]]), _kinds(messages)
    order = np.lexsort((kind, time_ns))
    return TimedMessages(messages.take(order), time_ns[order], kind[order], foreign)


def _kinds(messages: Messages) -> Ints:
    table = np.zeros((3, 1 + max(max(numbers) for _, numbers, _ in _KINDS)), np.uint8)
    for kind, (protocol, numbers, _) in enumerate(_KINDS):
        table[protocol, numbers] = kind
    return table[messages.protocol, messages.number]


def _one_generation(messages: Messages, time_ns: Ints) -> Mask:
    """Where a system comes both as MSM and in the older messages, whose phases differ, the MSM unless it is sparser."""
    wanted = np.ones(len(messages), bool)
    for numbers, system in (legacy.GPS, msm.GPS), (legacy.GLONASS, msm.GLONASS):
        old, new = np.isin(messages.number, numbers), messages.number // 10 == system
        if old.any() and new.any():
            both = time_ns >= max(time_ns[old].min(), time_ns[new].min())
            both &= time_ns <= min(time_ns[old].max(), time_ns[new].max())
            old_count, new_count = (len(np.unique(time_ns[own & both])) for own in (old, new))
            wanted &= ~(both & (old if new_count >= 0.9 * old_count else new))
    return wanted


def _nearest_row(time_ns: Ints, to_ns: Ints) -> Ints:
    order = np.argsort(time_ns, kind="stable")
    rising_ns = time_ns[order]
    return order[np.searchsorted(rising_ns[:-1] + np.diff(rising_ns) // 2, to_ns)]


def _apart_m(native: Messages, twin: Messages, later_ns: int) -> float:
    """How far the ranges of two messages differ, apart from a clock. NaN if they share too few."""
    channels = Channels({})
    with np.errstate(invalid="ignore"):
        one, other = (_KINDS[_kinds(own)[0]][2](own, channels) for own in (native, twin))
    tracks = (rows.signal.astype(np.int64) * PRN_LIMIT + rows.prn for rows in (one, other))
    _, own_rows, other_rows = np.intersect1d(*tracks, return_indices=True)
    one, other = one.take(own_rows), other.take(other_rows)
    carrier_hz = channels.carrier_hz(one.signal, one.prn)
    rate_m_s = -LIGHT_M_S * one.doppler_hz / np.where(carrier_hz > 0, carrier_hz, np.nan)
    apart_m = other.code_m - one.code_m
    usable = np.isfinite(apart_m + rate_m_s)
    if np.count_nonzero(usable) < 4:
        return np.nan
    # What the clocks leave of the time between the tags is time that really passed.
    apart_m = (apart_m - rate_m_s * (later_ns / 1e9 - np.median(apart_m[usable]) / LIGHT_M_S))[usable]
    return float(np.median(np.abs(apart_m - np.median(apart_m))))
