"""RTCM 3 messages (RTCM 10403.3), with which a RINEX file is replayed as a stream."""

from collections.abc import Iterable

import numpy as np

from gnss_huber.core.arrays import grouped
from gnss_huber.core.observations import LLI_HALF_CYCLE, LLI_LOST_LOCK, Observations, Setup
from gnss_huber.core.signals import LIGHT_M_S, wavelengths_m
from gnss_huber.core.times import BEIDOU_LAG_NS, DAY_NS, WEEK_NS
from gnss_huber.readers.logs.framing import CRC_24Q
from gnss_huber.readers.logs.rtcm import MOST_CELLS, MSM_IDS
from gnss_huber.readers.times import MOSCOW_NS, leap_ns

Fields = list[tuple[int, int]]  # each value with its width in bits

_MS_NS, _MS_M = 1_000_000, LIGHT_M_S / 1000
_LONGEST_EXCESS_M = 800.0  # of a phase range over its code; the field holds 1171 m
_FULL_LOCK = 704
_CRC = CRC_24Q.tolist()


def station_messages(setup: Setup, antenna_m: tuple[float, float, float] | None, receiver: str) -> bytes:
    """1033 with the names, and 1006 if the place is known."""
    antenna, serial, receiver_type, blank = (
        [(len(text), 8), *((letter, 8) for letter in text)]
        for text in (
            name.encode("ascii", "replace")[:31] for name in (setup.antenna, setup.antenna_serial, receiver, "")
        )
    )
    names = _frame([(1033, 12), (0, 12), *antenna, (0, 8), *serial, *receiver_type, *blank, *blank])
    if antenna_m is None:
        return names
    x, y, z, height = (round(1e4 * each) for each in (*antenna_m, setup.offset_enu_m[2]))
    return names + _frame(
        [(1006, 12), (0, 22), (x, 38), (0, 2), (y, 38), (0, 2), (z, 38), (height * (0 < height < 2**16), 16)]
    )


class MsmEncoder:
    """Epochs must be asked for in order. A tag moves to its whole millisecond, and the ranges move with it."""

    def __init__(self, observations: Observations) -> None:
        self._observations = observations
        self._arcs: dict[tuple[str, int, int], tuple[int, int]] = {}  # its start, and the whole cycles taken off
        self._leap_ns = int(leap_ns(observations.time_ns[:1])[0])

    def epoch(self, epoch: int) -> bytes:
        observations, cells = self._observations, {}
        tag_ns = int(observations.time_ns[epoch])
        time_ns = (tag_ns + _MS_NS // 2) // _MS_NS * _MS_NS
        clock_m = (time_ns - tag_ns) / _MS_NS * _MS_M
        self._arcs = {} if observations.power_failure[epoch] else self._arcs
        for (system, signal), series in observations.signals.items():
            if (signal_id := MSM_IDS[system][1].get(signal)) is None:
                continue
            wavelength_m = wavelengths_m(system, signal[0], observations.glonass_channels)
            rows = series.take(slice(*np.searchsorted(series.epoch, np.array([epoch, epoch + 1], series.epoch.dtype))))
            for _, prn, code_m, cycles, doppler_hz, cn0, lli in zip(
                *(own.tolist() for own in vars(rows).values()), strict=True
            ):
                if prn <= 64:
                    key, length_m = (system, prn, signal_id), float(wavelength_m[prn])
                    phase_m, lock = self._phase(key, time_ns, code_m, cycles * length_m, length_m, lli)
                    cells[key] = code_m + clock_m, phase_m + clock_m, lock, lli, cn0, -doppler_hz * length_m
        messages = []
        for system, keys in grouped((key[0], key) for key in sorted(cells)).items():
            prns = sorted({prn for _, prn, own in keys if 0 < cells[system, prn, own][0] < 255 * _MS_M})
            step = MOST_CELLS // len({signal_id for *_, signal_id in keys})
            for some in (prns[at : at + step] for at in range(0, len(prns), step)):
                messages.append((system, {key[1:]: cells[key] for key in keys if key[1] in some}))
        return b"".join(self._msm7(*each, time_ns, more=each is not messages[-1]) for each in messages)

    def _phase(
        self, key: tuple[str, int, int], time_ns: int, code_m: float, phase_m: float, length_m: float, lli: int
    ) -> tuple[float, int]:
        """The phase range near its code, and the lock time's indicator (DF407)."""
        start_ns, whole = self._arcs.get(key, (0, 0))
        if not start_ns or lli & LLI_LOST_LOCK or abs(phase_m - whole * length_m - code_m) > _LONGEST_EXCESS_M:
            if np.isnan(phase_m - code_m):
                self._arcs.pop(key, None)
                return np.nan, 0
            start_ns, whole = self._arcs[key] = time_ns, round((phase_m - code_m) / length_m)
        lock_ms = (time_ns - start_ns) // _MS_NS
        doublings = max(lock_ms.bit_length() - 6, 0)
        return phase_m - whole * length_m, min(32 * doublings + (lock_ms >> doublings), _FULL_LOCK)

    def _msm7(self, system: str, cells: dict[tuple[int, int], tuple], time_ns: int, more: bool) -> bytes:
        prns, ids = (sorted(set(column)) for column in zip(*cells, strict=True))
        first = {prn: values for (prn, _), values in reversed(cells.items()) if values[0] > 0}
        rough = {prn: round(1024 * first[prn][0] / _MS_M) for prn in prns}
        rate = {prn: np.rint(first[prn][5]) for prn in prns}
        channels = self._observations.glonass_channels if system == "R" else {}
        satellites = [
            [(rough[prn] >> 10, 8), (channels.get(prn, 8) + 7, 4), (rough[prn], 10), _signed(rate[prn], 14)]
            for prn in prns
        ]
        signals = [
            [
                _signed((code_m / _MS_M - rough[prn] / 1024) * 2**29, 20),
                _signed((phase_m / _MS_M - rough[prn] / 1024) * 2**31, 24),
                (lock, 10),
                (lli & LLI_HALF_CYCLE > 0, 1),
                (round(16 * cn0) if 0 < cn0 < 63.9 else 0, 10),
                _signed(1e4 * (rate_m_s - rate[prn]), 15),
            ]
            for (prn, _), (code_m, phase_m, lock, lli, cn0, rate_m_s) in cells.items()
        ]
        fields = [
            (MSM_IDS[system][0] * 10 + 7, 12),
            (0, 12),
            (self._time_field(system, time_ns), 30),
            (more, 1),
            (0, 18),
        ]
        fields += [(sum(1 << 64 - prn for prn in prns), 64), (sum(1 << 32 - own for own in ids), 32)]
        fields += [((prn, own) in cells, 1) for prn in prns for own in ids]
        return _frame(
            fields + [field for rows in (satellites, signals) for column in zip(*rows, strict=True) for field in column]
        )

    def _time_field(self, system: str, time_ns: int) -> int:
        if system == "R":
            day, rest_ns = divmod((time_ns - self._leap_ns + MOSCOW_NS) % WEEK_NS, DAY_NS)
            return day << 27 | rest_ns // _MS_NS
        return (time_ns - BEIDOU_LAG_NS * (system == "C")) % WEEK_NS // _MS_NS


def _signed(value: float, width: int) -> tuple[int, int]:
    """The lowest value stands for one that is missing or does not fit."""
    return round(value) if abs(value) < 2 ** (width - 1) - 1 else 1 << width - 1, width


def _frame(fields: Iterable[tuple[int, int]]) -> bytes:
    bits = count = 0
    for value, width in fields:
        bits, count = bits << width | value & (1 << width) - 1, count + width
    size = -(-count // 8)
    frame, crc = b"\xd3" + size.to_bytes(2) + (bits << 8 * size - count).to_bytes(size), 0
    for byte in frame:
        crc = (crc << 8 & 0xFFFFFF) ^ _CRC[crc >> 16 ^ byte]
    return frame + crc.to_bytes(3)
