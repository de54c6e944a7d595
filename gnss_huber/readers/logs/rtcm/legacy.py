"""The observation messages from before MSM: 1002 and 1004 of GPS, and 1010 and 1012 of GLONASS."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.signals import LIGHT_M_S
from gnss_huber.readers.logs.bits import BitLayout, places_in_groups, unsigned
from gnss_huber.readers.logs.framing import Messages
from gnss_huber.readers.logs.measurements import (
    SBAS,
    UNBOUNDED_MS,
    Channels,
    RawMeasurements,
    signal_table,
    untold,
    valid,
)

GPS, GLONASS = (1002, 1004), (1010, 1012)
WITHOUT_WHOLE_RANGES = (1001, 1003, 1009, 1011)
HEADER_BYTES = 8

_GPS_L1 = "prn:6 kind_1:1 range:24 phase_1:20 lock_1:7 whole:8 cn0_1:8"
_GLONASS_L1 = "prn:6 kind_1:1 channel:5 range:25 phase_1:20 lock_1:7 whole:7 cn0_1:8"
_L2 = " kind_2:2 code_2:14 phase_2:20 lock_2:7 cn0_2:8"
_LAYOUTS = dict(
    zip(GPS + GLONASS, map(BitLayout, (_GPS_L1, _GPS_L1 + _L2, _GLONASS_L1, _GLONASS_L1 + _L2)), strict=True)
)
_SIGNALS = {  # by band, for GPS and for GLONASS
    1: (signal_table("G", "0:1C 1:1P", 2), signal_table("R", "0:1C 1:1P", 2)),
    2: (signal_table("G", "0:2X 1:2P 2:2D 3:2W", 4), signal_table("R", "0:2C 1:2P", 4)),
}
_FIRST_SBAS = 40
_NO_PHASE, _NO_CODE = -(2**19), -(2**13)
# DF013 counts seconds, in steps that double every 24 values. The last value stands for 937 s or more.
_LOCK_MS = np.array([0, *1000 * np.cumsum(2 ** (np.arange(126) // 24)), 937_000, UNBOUNDED_MS])


def measurements(messages: Messages, channels: Channels) -> RawMeasurements:
    """Of messages that all have one number."""
    number = int(messages.number[0])
    glonass, layout = number in GLONASS, _LAYOUTS[number]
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
        signal: Ints = np.where(prn < _FIRST_SBAS, _SIGNALS[number][glonass][fields[f"kind_{number}"]], SBAS)
        per_metre = channels.carrier_hz(signal, prn) / LIGHT_M_S
        phase, lock, cn0 = (fields[f"{name}_{number}"] for name in ("phase", "lock", "cn0"))
        excess_m = valid(0.0005 * phase, phase != _NO_PHASE)
        return RawMeasurements(
            message=message,
            signal=signal,
            prn=prn,
            code_m=code_m,
            phase_cycles=(range_m + excess_m) * per_metre,
            doppler_hz=untold(len(prn)),
            cn0_dbhz=valid(cn0 / 4, cn0 > 0),
            lock_ms=_LOCK_MS[lock],
            lock_limit_ms=_LOCK_MS[lock + 1],
            half_cycle=np.zeros(len(prn), bool),
            half_subtracted=untold(len(prn)),
            wrapping_cycles=(excess_m * per_metre).astype(np.float32),
        )

    bands = [band(1, range_m)]
    if "code_2" in fields:
        bands.append(band(2, valid(range_m + 0.02 * fields["code_2"], fields["code_2"] != _NO_CODE)))
    return RawMeasurements.joined(bands)
