"""Loss-of-lock indicators, from the lock times and half-cycle bits that logs have in their place."""

import numpy as np

from gnss_huber._runtime.compiled import kernel
from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK
from gnss_huber.readers.logs.measurements import PRN_LIMIT, SIGNALS, RawMeasurements

_WRAP_CYCLES = 1500.0  # RTCM 10403.3, DF012
_SAME_CODE_M = 1.0  # two messages of one receiver round a range differently, and may smooth it
_SOUND, _COPY, _RIVAL = 0, 1, 2
_SEEN_MS, _CODE_M, _PHASE_MS, _LOCK_MS, _SUBTRACTED, _WRAPPING = range(6)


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
