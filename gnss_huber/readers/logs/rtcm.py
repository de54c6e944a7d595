"""The measurements in RTCM 3 messages, MSM and legacy, by RTCM 10403.3. DJI's PPKRAW.bin holds them too."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask, places_in_groups
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.readers.logs.framing import BitLayout, Messages, twos_complement, unsigned
from gnss_huber.readers.logs.measurements import (
    NAVIC,
    SBAS,
    SIGNALS,
    UNBOUNDED_MS,
    Channels,
    RawMeasurements,
    not_reported,
    signal_table,
    valid,
)

MSM_GPS, MSM_GLONASS, MSM_BEIDOU = 107, 108, 112  # a message's number without its last digit
MSM_HEADER_BYTES = 22

# GLONASS's CDMA signals and QZSS's L1C/B have the ids that receivers send and that BKG's client BNC reads.
_MSM_SIGNALS = np.array(  # by system in the order of message numbers, and by signal id
    [
        signal_table("G", "2:1C 3:1P 4:1W 8:2C 9:2P 10:2W 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X", 33),
        signal_table("R", "2:1C 3:1P 8:2C 9:2P 10:4A 11:4B 12:4X 13:6A 14:6B 15:6X 16:3I 17:3Q 18:3X", 33),
        signal_table(
            "E",
            "2:1C 3:1A 4:1B 5:1X 6:1Z 8:6C 9:6A 10:6B 11:6X 12:6Z "
            "14:7I 15:7Q 16:7X 18:8I 19:8Q 20:8X 22:5I 23:5Q 24:5X",
            33,
        ),
        np.full(33, SBAS, np.int16),
        signal_table("J", "2:1C 3:1E 9:6S 10:6L 11:6X 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X", 33),
        signal_table(
            "C",
            "2:2I 3:2Q 4:2X 8:6I 9:6Q 10:6X 14:7I 15:7Q 16:7X 22:5D 23:5P 24:5X 25:7D 26:7P 27:7Z 30:1D 31:1P 32:1X",
            33,
        ),
        np.full(33, NAVIC, np.int16),
    ]
)
MSM_IDS = {  # by system, its messages' number without the last digit, and the id of each signal
    system: (MSM_GPS + row, {SIGNALS[signal][1]: own_id for own_id, signal in enumerate(_MSM_SIGNALS[row]) if signal})
    for row, system in enumerate("GRE-JC")
    if system != "-"
}
_SATELLITE_MASK, _SIGNAL_MASK, _CELL_MASK = 73, 137, 169  # the first bits of DF394, DF395 and DF396
MOST_CELLS = 64
_NO_RANGE = 255  # DF397

LEGACY_GPS, LEGACY_GLONASS = (1002, 1004), (1010, 1012)
WITHOUT_WHOLE_RANGES = (1001, 1003, 1009, 1011)
LEGACY_HEADER_BYTES = 8
_GPS_L1 = "prn:6 kind_1:1 range:24 phase_1:20 lock_1:7 whole:8 cn0_1:8"
_GLONASS_L1 = "prn:6 kind_1:1 channel:5 range:25 phase_1:20 lock_1:7 whole:7 cn0_1:8"
_L2 = " kind_2:2 code_2:14 phase_2:20 lock_2:7 cn0_2:8"
_LEGACY_FIELDS = {1002: _GPS_L1, 1004: _GPS_L1 + _L2, 1010: _GLONASS_L1, 1012: _GLONASS_L1 + _L2}
_LEGACY_SIGNALS = {  # by band, for LEGACY_GPS and for LEGACY_GLONASS
    1: (signal_table("G", "0:1C 1:1P", 2), signal_table("R", "0:1C 1:1P", 2)),
    2: (signal_table("G", "0:2X 1:2P 2:2D 3:2W", 4), signal_table("R", "0:2C 1:2P", 4)),
}
_LEGACY_LAYOUTS = {number: BitLayout(fields) for number, fields in _LEGACY_FIELDS.items()}
_FIRST_SBAS = 40  # DF009
_NO_PHASE, _NO_CODE = -(2**19), -(2**13)  # DF012 and DF017
# DF013 counts seconds, in steps that double every 24 values. The last value stands for 937 s or more.
_LEGACY_LOCK_MS = np.array([0, *1000 * np.cumsum(2 ** (np.arange(126) // 24)), 937_000, UNBOUNDED_MS])


def msm_numbers(*kinds: int) -> list[int]:
    return [10 * (MSM_GPS + system) + kind for system in range(len(_MSM_SIGNALS)) for kind in kinds]


def systems_of(messages: Messages) -> Ints:
    """Of messages with measurements, as MSM_GPS and so on."""
    legacy = np.where(messages.number > LEGACY_GPS[-1], MSM_GLONASS, MSM_GPS)
    return np.where(messages.number > LEGACY_GLONASS[-1], messages.number // 10, legacy)


def more_follow(messages: Messages) -> Mask:
    """Whether each message with measurements says that another of the same epoch comes after it."""
    flag_bit = np.where(np.isin(messages.number, LEGACY_GLONASS), 51, 54)
    return unsigned(messages.data, 8 * messages.start + flag_bit, 1) > 0


@dataclass(frozen=True)
class _Resolution:
    code: tuple[int, float]  # width, and milliseconds in the last bit
    phase: tuple[int, float]
    lock_bits: int
    cn0: tuple[int, float]
    lock_ms: Ints  # the least lock time of each indicator, and then the limit of the last


def _extended_lock_ms() -> Ints:
    """DF407 doubles its step every 32 values. Those above 704 are reserved, and tell nothing."""
    indicator = np.arange(705)
    doublings = (indicator // 32 - 1).clip(0)
    return np.append((indicator - 32 * doublings) << doublings, UNBOUNDED_MS)


_STANDARD = _Resolution((15, 2**-24), (22, 2**-29), 4, (6, 1), np.array([0, *2 ** np.arange(5, 20), UNBOUNDED_MS]))
_EXTENDED = _Resolution((20, 2**-29), (24, 2**-31), 10, (10, 2**-4), _extended_lock_ms())


class _Columns:
    """An MSM holds one field of all its satellites or cells, then the next."""

    def __init__(self, messages: Messages, first_bit: Ints, counts: Ints) -> None:
        self._data = messages.data
        self.message, self._place = places_in_groups(counts)
        self._first_bit, self._count = first_bit[self.message], counts[self.message]

    def unsigned(self, width: int) -> Ints:
        values = unsigned(self._data, self._first_bit + self._place * width, width)
        self._first_bit += self._count * width
        return values

    def signed(self, width: int, unit: float) -> Floats:
        """The lowest value stands for none."""
        values = self.unsigned(width)
        return valid(twos_complement(values, width) * unit, values != 1 << (width - 1))


def msm_measurements(messages: Messages, channels: Channels) -> RawMeasurements:
    """Of messages that are all of one kind, such as MSM7."""
    kind = int(messages.number[0] % 10)
    has_rates, resolution = kind in (5, 7), _EXTENDED if kind >= 6 else _STANDARD
    satellite_bits = 36 if has_rates else 18
    cell_bits = resolution.code[0] + resolution.phase[0] + resolution.lock_bits + 1 + resolution.cn0[0] + 15 * has_rates

    satellite_mask, signal_mask = _mask(messages, _SATELLITE_MASK, 64), _mask(messages, _SIGNAL_MASK, 32)
    satellite_count, signal_count = _count(satellite_mask), _count(signal_mask)
    mask_bits = satellite_count * signal_count
    cell_mask = _mask(messages, _CELL_MASK, MOST_CELLS) & (np.arange(MOST_CELLS) < mask_bits[:, None])
    satellites_at = _CELL_MASK + mask_bits
    cells_at = satellites_at + satellite_bits * satellite_count
    cell_mask[(mask_bits > MOST_CELLS) | (cells_at + cell_bits * _count(cell_mask) > 8 * messages.length)] = False

    satellites = _Columns(messages, 8 * messages.start + satellites_at, satellite_count)
    satellite_prn = np.flatnonzero(satellite_mask) % 64 + 1
    whole_ms = satellites.unsigned(8)
    if has_rates:
        glonass = messages.number[satellites.message] // 10 == MSM_GLONASS
        channels.learn(satellite_prn[glonass], satellites.unsigned(4)[glonass] - 7)
    rough_ms = valid(whole_ms + satellites.unsigned(10) / 1024, (whole_ms != _NO_RANGE) & (whole_ms != 0))

    cells = _Columns(messages, 8 * messages.start + cells_at, _count(cell_mask))
    message = cells.message
    row, column = np.divmod((np.flatnonzero(cell_mask) & 63).astype(np.uint8), signal_count.astype(np.uint8)[message])
    satellite = (np.cumsum(satellite_count) - satellite_count)[message] + row
    owner, signal_id = np.nonzero(signal_mask)
    signals = _MSM_SIGNALS[messages.number[owner] // 10 - MSM_GPS, signal_id + 1]
    signal, prn = signals[(np.cumsum(signal_count) - signal_count)[message] + column], satellite_prn[satellite]
    carrier_hz, range_ms = channels.carrier_hz(signal, prn), rough_ms[satellite]

    code_m = (range_ms + cells.signed(*resolution.code)) * (LIGHT_M_S / 1000)
    phase_cycles = (range_ms + cells.signed(*resolution.phase)) * carrier_hz / 1000
    lock = cells.unsigned(resolution.lock_bits)
    reserved = lock > len(resolution.lock_ms) - 2
    half_cycle, cn0 = cells.unsigned(1) > 0, cells.unsigned(resolution.cn0[0])
    rate_m_s = (
        satellites.signed(14, 1.0)[satellite] + cells.signed(15, 1e-4) if has_rates else not_reported(len(message))
    )
    return RawMeasurements(
        message=message,
        signal=signal,
        prn=prn,
        code_m=code_m,
        phase_cycles=phase_cycles,
        doppler_hz=rate_m_s * carrier_hz / -LIGHT_M_S,
        cn0_dbhz=valid(cn0 * resolution.cn0[1], cn0 > 0),
        lock_ms=resolution.lock_ms[lock * ~reserved],
        lock_limit_ms=resolution.lock_ms.take(lock + 1, mode="clip"),
        half_cycle=half_cycle,
        half_subtracted=not_reported(len(message)),
        wrapping_cycles=not_reported(len(message)),
    )


def _mask(messages: Messages, position: int, width: int) -> Mask:
    """(n, width) of bool."""
    words = [unsigned(messages.data, 8 * messages.start + at, 32) for at in range(position, position + width, 32)]
    return np.unpackbits(np.column_stack(words).astype(">u4").view(np.uint8)).view(bool).reshape(-1, width)


def _count(mask: Mask) -> Ints:
    return np.bitwise_count(mask.view(np.uint64)).sum(axis=1, dtype=np.int64)


def legacy_measurements(messages: Messages, channels: Channels) -> RawMeasurements:
    """Of messages that all have one number."""
    number = int(messages.number[0])
    glonass, layout = number in LEGACY_GLONASS, _LEGACY_LAYOUTS[number]
    header_bits = 61 if glonass else 64
    counts = unsigned(messages.data, 8 * messages.start + header_bits - 9, 5)
    message, place = places_in_groups(counts * (header_bits + counts * layout.bit_count <= 8 * messages.length))
    first_bit = 8 * messages.start[message] + header_bits + place * layout.bit_count
    fields = layout.read(messages.data, first_bit, signed=("phase_1", "phase_2", "code_2"))
    prn = fields["prn"]
    if glonass:
        channels.learn(prn, fields["channel"] - 7)
    range_m = valid(0.02 * fields["range"] + fields["whole"] * (1 + glonass) * LIGHT_M_S / 1000, fields["whole"] > 0)

    def band(number: int, code_m: Floats) -> RawMeasurements:
        signal: Ints = np.where(prn < _FIRST_SBAS, _LEGACY_SIGNALS[number][glonass][fields[f"kind_{number}"]], SBAS)
        per_metre = channels.carrier_hz(signal, prn) / LIGHT_M_S
        phase, lock, cn0 = (fields[f"{name}_{number}"] for name in ("phase", "lock", "cn0"))
        excess_m = valid(0.0005 * phase, phase != _NO_PHASE)
        return RawMeasurements(
            message=message,
            signal=signal,
            prn=prn,
            code_m=code_m,
            phase_cycles=(range_m + excess_m) * per_metre,
            doppler_hz=not_reported(len(prn)),
            cn0_dbhz=valid(cn0 / 4, cn0 > 0),
            lock_ms=_LEGACY_LOCK_MS[lock],
            lock_limit_ms=_LEGACY_LOCK_MS[lock + 1],
            half_cycle=np.zeros(len(prn), bool),
            half_subtracted=not_reported(len(prn)),
            wrapping_cycles=(excess_m * per_metre).astype(np.float32),
        )

    bands = [band(1, range_m)]
    if "code_2" in fields:
        bands.append(band(2, valid(range_m + 0.02 * fields["code_2"], fields["code_2"] != _NO_CODE)))
    return RawMeasurements.joined(bands)
