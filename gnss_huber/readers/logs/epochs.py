"""From messages to epochs: which of them count where a log has an epoch in several ways, and loss-of-lock flags.

A receiver's own messages, its MSM and its older RTCM are three generations. Each counts a phase's whole cycles from
another start, and may keep another clock, so no arc runs from one to another.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gnss_huber._runtime.compiled import kernel
from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK, SignalSeries
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.core.times import SECOND_NS
from gnss_huber.readers.logs import rtcm, sbf, ubx, weeks
from gnss_huber.readers.logs.framing import RTCM, SBF, UBX, Messages
from gnss_huber.readers.logs.log_file import Log
from gnss_huber.readers.logs.measurements import FIRST_SIGNAL, PRN_LIMIT, SIGNALS, UNKNOWN, Channels, RawMeasurements

TWIN_NS = 25_000_000  # u-blox tags RTCM on the whole epoch, and RXM-RAWX by its own clock, up to 20 ms away
_BATCH_BYTES = 500_000  # keeps the arrays of a batch in the processor's cache
_COMPARED_TWINS = 20
_SAME_RECEIVER_M = 0.3
STAND_IN_NS = 120 * SECOND_NS  # a shorter gap is better bridged than filled, which would end every arc twice

Decoder = Callable[[Messages, Channels], RawMeasurements]
# The protocol, the message numbers and the decoder of each kind. Of two copies, the earlier kind's is used.
_KINDS: list[tuple[int, list[int], Decoder]] = [
    (UBX, [ubx.RAWX], ubx.measurements),
    (SBF, [sbf.MEAS_EPOCH], sbf.measurements),
    *((RTCM, rtcm.msm_numbers(kind), rtcm.msm_measurements) for kind in (7, 6, 5, 4)),
    *((RTCM, [number], rtcm.legacy_measurements) for number in reversed(rtcm.LEGACY_GPS + rtcm.LEGACY_GLONASS)),
]
_GENERATION = np.array([0 if protocol != RTCM else 1 if len(numbers) > 1 else 2 for protocol, numbers, _ in _KINDS])
MEASUREMENTS = [(protocol, numbers) for protocol, numbers, _ in _KINDS]

_WRAP_CYCLES = 1500.0  # RTCM 10403.3, DF012
_SAME_CODE_M = 1.0  # two messages of one receiver round a range differently, and may smooth it
_SOUND, _COPY, _RIVAL = 0, 1, 2
_SEEN_MS, _CODE_M, _PHASE_MS, _LOCK_MS, _SUBTRACTED, _WRAPPING, _OWN_GENERATION = range(7)


@dataclass(frozen=True)
class TimedMessages:
    """Messages with measurements, in order of time and then of kind."""

    messages: Messages
    time_ns: Ints
    kind: Ints  # index into _KINDS

    @staticmethod
    def of(messages: Messages, time_ns: Ints) -> "TimedMessages":
        kind = _kinds(messages)
        order = np.lexsort((kind, time_ns))
        return TimedMessages(messages.take(order), time_ns[order], kind[order])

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


@dataclass(frozen=True)
class Choice:
    """Which of a log's messages with measurements are used."""

    timed: TimedMessages
    spare: Messages  # of another generation, or else of another receiver
    foreign_rtcm: bool  # the RTCM is another receiver's
    lags_ns: dict[int, int]  # that were taken off a system's times


def choose_messages(log: Log) -> Choice:
    sent, sent_ns = log.rtcm.messages, log.rtcm_ns
    lags_ns, system = weeks.system_lags_ns(sent, sent_ns), rtcm.systems_of(sent)
    for own, lag_ns in lags_ns.items():
        sent_ns[system == own] -= lag_ns
    foreign = _is_foreign(log.native, log.native_ns, sent, sent_ns)
    wanted = np.full(len(sent), not foreign)
    for own in (rtcm.MSM_GPS, rtcm.MSM_GLONASS) if not foreign else ():
        new, old = ((system == own) & (generations(sent) == generation) for generation in (1, 2))
        wanted[new], wanted[old] = _one_at_a_time(sent_ns[new], sent_ns[old])
    native, wanted[wanted] = _one_at_a_time(log.native_ns, sent_ns[wanted])
    messages, wanted = Messages.joined([log.native, sent]), np.append(native, wanted)
    timed = TimedMessages.of(messages.take(wanted), np.append(log.native_ns, sent_ns)[wanted])
    return Choice(timed, messages.take(~wanted), foreign, lags_ns)


def _is_foreign(native: Messages, native_ns: Ints, sent: Messages, sent_ns: Ints) -> bool:
    """Whether the RTCM beside a receiver's own messages is another receiver's, by the epochs that both have."""
    if not (len(native) and len(sent)):
        return False
    twin = _nearest_row(native_ns, sent_ns)
    pairs = np.flatnonzero(np.abs(native_ns[twin] - sent_ns) <= TWIN_NS)
    apart_m = [
        _apart_m(native.take(twin[[row]]), sent.take(np.array([row])), sent_ns[row] - native_ns[twin[row]])
        for row in pairs[:: 1 + len(pairs) // _COMPARED_TWINS]
    ]
    return bool(np.sum(np.greater(apart_m, _SAME_RECEIVER_M)) > np.sum(np.less(apart_m, _SAME_RECEIVER_M)))


def generations(messages: Messages) -> Ints:
    """0 for a receiver's own messages, 1 for MSM and 2 for the older RTCM."""
    return _GENERATION[_kinds(messages)]


def _kinds(messages: Messages) -> Ints:
    table = np.zeros((3, 1 + max(max(numbers) for _, numbers, _ in _KINDS)), np.uint8)
    for kind, (protocol, numbers, _) in enumerate(_KINDS):
        table[protocol, numbers] = kind
    return table[messages.protocol, messages.number]


def _one_at_a_time(better_ns: Ints, other_ns: Ints) -> tuple[Mask, Mask]:
    """Which messages of two generations to use: the better one's, unless the other was set to a higher rate."""
    better_steps_ns, other_steps_ns = (np.diff(np.unique(each)) for each in (better_ns, other_ns))
    # The shortest step shows the rate that was set, however many messages were lost.
    if len(better_steps_ns) and len(other_steps_ns) and np.median(other_steps_ns) < 0.75 * better_steps_ns.min():
        return _in_long_gaps(better_ns, other_ns), np.ones(len(other_ns), bool)
    return np.ones(len(better_ns), bool), _in_long_gaps(other_ns, better_ns)


def _in_long_gaps(time_ns: Ints, used_ns: Ints) -> Mask:
    """Where a time lies in a long stretch without any of `used_ns`."""
    if not (len(used_ns) and len(time_ns)):
        return np.ones(len(time_ns), bool)
    edges_ns = np.sort(np.r_[used_ns, time_ns.min() - 1, time_ns.max() + 1])
    after = np.searchsorted(edges_ns, time_ns)
    is_twin = np.abs(used_ns[_nearest_row(used_ns, time_ns)] - time_ns) <= TWIN_NS
    return (edges_ns[after] - edges_ns[after - 1] > STAND_IN_NS) & ~is_twin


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
    """What each satellite's signals were last known to do. It lasts from one part of a log or a stream to the next."""

    def __init__(self, channels: Channels) -> None:
        self.channels = channels
        self.skipped = Counter[str]()  # code and phase values, by reason
        self.rival_count = 0  # measurements that came twice with different ranges
        self._last = np.full((len(SIGNALS) * PRN_LIMIT, 7), np.nan)

    def series(self, timed: TimedMessages, epoch: Ints) -> tuple[list[tuple[tuple[str, str], SignalSeries]], Mask]:
        """The signals of messages that belong to these epochs, and which of the messages held any row."""
        signals, held = [], np.zeros(len(epoch), bool)
        for rows in timed.batches(self.channels):
            held[rows.message] = True
            rows = self._usable(rows)
            message = rows.message
            lli, phase_cycles, first = self._follow(rows, timed.time_ns[message], _GENERATION[timed.kind][message])
            doppler_hz, cn0_dbhz = rows.doppler_hz.astype(np.float32), rows.cn0_dbhz.astype(np.float32)
            series = SignalSeries(
                epoch[message].astype(np.int32),
                rows.prn.astype(np.uint8),
                rows.code_m,
                phase_cycles,
                doppler_hz,
                cn0_dbhz,
                lli,
            )
            self.skipped["repeated"] += series.take(np.flatnonzero(~first)).value_count
            order = np.argsort(rows.signal.astype(np.int16), kind="stable")
            order = order[first[order]]
            for own in np.split(order, np.flatnonzero(np.diff(rows.signal[order], prepend=-1)))[1:]:
                signals.append((SIGNALS[rows.signal[own[0]]], series.take(own)))
        return signals, held

    def _usable(self, rows: RawMeasurements) -> RawMeasurements:
        values = 2 - np.isnan(rows.code_m).view(np.int8) - np.isnan(rows.phase_cycles).view(np.int8)
        known = (rows.signal >= FIRST_SIGNAL) & (rows.prn > 0) & (rows.prn < PRN_LIMIT)
        if not known.all():
            reason = np.where(rows.signal[~known] < FIRST_SIGNAL, rows.signal[~known], UNKNOWN)
            for signal, count in enumerate(np.bincount(reason, values[~known])):
                self.skipped[SIGNALS[signal][1]] += int(count)
        usable = known & (values > 0)
        return rows if usable.all() else rows.take(np.flatnonzero(usable))

    def _follow(self, rows: RawMeasurements, time_ns: Ints, generation: Ints) -> tuple[Ints, Floats, Mask]:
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
            generation.astype(float),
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
    generation: Floats,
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
            or abs(generation[row] - tracks[own, _OWN_GENERATION]) > 0
        ):
            lli[row] = LLI_LOST_LOCK
        elif abs(tracks[own, _WRAPPING] - wrapping) > _WRAP_CYCLES / 2:
            step = _WRAP_CYCLES * np.rint((tracks[own, _WRAPPING] - wrapping) / _WRAP_CYCLES)
            phase_cycles[row] += step
            wrapping += step
        tracks[own, _PHASE_MS], tracks[own, _LOCK_MS] = time_ms[row], lock_ms[row]
        tracks[own, _SUBTRACTED], tracks[own, _WRAPPING] = subtracted[row], wrapping
        tracks[own, _OWN_GENERATION] = generation[row]
