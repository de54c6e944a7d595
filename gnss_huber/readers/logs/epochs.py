"""From messages to epochs: which of them count where a log has an epoch in several ways, and loss-of-lock flags."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gnss_huber._runtime.compiled import kernel
from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.readers.logs import rtcm, sbf, ubx
from gnss_huber.readers.logs.framing import RTCM, SBF, UBX, Messages
from gnss_huber.readers.logs.log_file import Log
from gnss_huber.readers.logs.measurements import PRN_LIMIT, SIGNALS, Channels, RawMeasurements

TWIN_NS = 25_000_000  # u-blox tags RTCM on the whole epoch, and RXM-RAWX by its own clock, up to 20 ms away
_BATCH_BYTES = 500_000  # keeps the arrays of a batch in the processor's cache
_COMPARED_TWINS = 20
_SAME_RECEIVER_M = 0.3

Decoder = Callable[[Messages, Channels], RawMeasurements]
# The protocol, the message numbers and the decoder of each kind. Of two copies, the earlier kind's is used.
_KINDS: list[tuple[int, list[int], Decoder]] = [
    (UBX, [ubx.RAWX], ubx.measurements),
    (SBF, [sbf.MEAS_EPOCH], sbf.measurements),
    *((RTCM, rtcm.msm_numbers(kind), rtcm.msm_measurements) for kind in (7, 6, 5, 4)),
    *((RTCM, [number], rtcm.legacy_measurements) for number in reversed(rtcm.LEGACY_GPS + rtcm.LEGACY_GLONASS)),
]

_WRAP_CYCLES = 1500.0  # RTCM 10403.3, DF012
_SAME_CODE_M = 1.0  # two messages of one receiver round a range differently, and may smooth it
_SOUND, _COPY, _RIVAL = 0, 1, 2
_SEEN_MS, _CODE_M, _PHASE_MS, _LOCK_MS, _SUBTRACTED, _WRAPPING = range(6)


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
    for numbers, system in (rtcm.LEGACY_GPS, rtcm.MSM_GPS), (rtcm.LEGACY_GLONASS, rtcm.MSM_GLONASS):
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


class Tracking:
    """What each satellite's signals were last known to do. It lasts from one batch of rows to the next."""

    def __init__(self) -> None:
        self._last = np.full((len(SIGNALS) * PRN_LIMIT, 6), np.nan)
        self.rival_count = 0  # measurements that came twice with different ranges

    def follow(self, rows: RawMeasurements, time_ns: Ints) -> tuple[Ints, Floats, Mask]:
        """For rows in order of time: their indicators, their unwrapped phases, and which are no copies."""
        lli, verdict = np.zeros((2, len(time_ns)), np.uint8)
        phase_cycles = rows.phase_cycles.copy()
        _follow(
            self._last,
            rows.signal.astype(np.int64) * PRN_LIMIT + rows.prn,
            (time_ns // 1_000_000).astype(float),
            rows.code_m,
            phase_cycles,
            rows.lock_ms.astype(float),
            rows.lock_limit_ms.astype(float),
            rows.half_subtracted,
            rows.wrapping_cycles,
            lli,
            verdict,
        )
        lli[rows.half_cycle & ~np.isnan(phase_cycles)] |= LLI_HALF_CYCLE
        self.rival_count += int(np.count_nonzero(verdict == _RIVAL))
        return lli, phase_cycles, verdict == _SOUND


@kernel
def _follow(
    tracks: Floats,
    track: Ints,
    time_ms: Floats,
    code_m: Floats,
    phase_cycles: Floats,
    lock_ms: Floats,
    lock_limit_ms: Floats,
    subtracted: Floats,
    wrapping_cycles: Floats,
    lli: Ints,
    verdict: Ints,
) -> None:
    """Every comparison with the NaN of a new track is false."""
    for row in range(len(track)):
        own = track[row]
        if time_ms[row] == tracks[own, _SEEN_MS]:
            verdict[row] = _RIVAL if abs(code_m[row] - tracks[own, _CODE_M]) > _SAME_CODE_M else _COPY
            continue
        tracks[own, _SEEN_MS], tracks[own, _CODE_M] = time_ms[row], code_m[row]
        if np.isnan(phase_cycles[row]):
            continue
        elapsed_ms = time_ms[row] - tracks[own, _PHASE_MS]
        wrapping = np.float64(wrapping_cycles[row])
        if (
            lock_limit_ms[row] <= tracks[own, _LOCK_MS]
            or lock_limit_ms[row] <= elapsed_ms
            or abs(subtracted[row] - tracks[own, _SUBTRACTED]) > 0
            or (elapsed_ms > 0 and np.isnan(wrapping) != np.isnan(tracks[own, _WRAPPING]))  # other whole cycles
        ):
            lli[row] = LLI_LOST_LOCK
        elif abs(tracks[own, _WRAPPING] - wrapping) > _WRAP_CYCLES / 2:
            step = _WRAP_CYCLES * np.rint((tracks[own, _WRAPPING] - wrapping) / _WRAP_CYCLES)
            phase_cycles[row] += step
            wrapping += step
        tracks[own, _PHASE_MS], tracks[own, _LOCK_MS] = time_ms[row], lock_ms[row]
        tracks[own, _SUBTRACTED], tracks[own, _WRAPPING] = subtracted[row], wrapping
