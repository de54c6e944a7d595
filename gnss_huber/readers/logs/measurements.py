"""What every decoder returns: measurements before they are gathered by signal, the station, and events."""

from dataclasses import dataclass, field
from string import ascii_uppercase

import numpy as np

from gnss_huber.core.arrays import Columns, Floats, Ints, Mask
from gnss_huber.core.observations import Setup
from gnss_huber.core.signals import BAND_HZ, CHANNEL_STEP_HZ
from gnss_huber.readers.files.text import decoded, printable

# A signal is an index into this list. Those of no system stand for a reason to leave a measurement out.
SIGNALS = [
    *(("", why) for why in ("unknown signal or satellite", "SBAS is not used", "NavIC is not used", "second antenna")),
    *((system, band + attribute) for system in BAND_HZ for band in BAND_HZ[system] for attribute in ascii_uppercase),
]
UNKNOWN, SBAS, NAVIC, SECOND_ANTENNA, FIRST_SIGNAL = range(5)
PRN_LIMIT = 100
UNBOUNDED_MS = 2**31 - 1  # the limit of a lock time whose counter is full

_CARRIER_HZ = np.array([BAND_HZ[system][name[0]] if system else 0.0 for system, name in SIGNALS])
_STEP_HZ = np.array([CHANNEL_STEP_HZ.get((system, name[0]), 0.0) for system, name in SIGNALS])


@dataclass(frozen=True)
class RawMeasurements(Columns):
    """A row for each satellite and signal of each message. Values are NaN where missing."""

    message: Ints  # (n,) index into the messages that were decoded
    signal: Ints  # (n,) into SIGNALS
    prn: Ints
    code_m: Floats
    phase_cycles: Floats
    doppler_hz: Floats
    cn0_dbhz: Floats
    lock_ms: Ints  # the phase has been locked at least this long,
    lock_limit_ms: Ints  # and less than this long
    half_cycle: Mask  # the phase may be off by half a cycle
    half_subtracted: Floats  # 1 where the receiver has taken half a cycle off, 0 where not, and NaN if it does not say
    wrapping_cycles: Floats  # phase minus code, where the format keeps that small by steps of 1500 cycles


class Channels:
    """The GLONASS channel of each slot, as far as messages have told it."""

    def __init__(self, known: dict[int, int]) -> None:
        self._by_prn = np.full(256, np.nan)
        self._by_prn[list(known)] = list(known.values())
        self.missed: set[int] = set()  # slots whose carrier was asked for in vain

    def learn(self, prn: Ints, channel: Ints) -> None:
        possible = (channel >= -7) & (channel <= 6) & (prn > 0) & (prn < PRN_LIMIT)
        self._by_prn[prn[possible]] = channel[possible]

    def carrier_hz(self, signal: Ints, prn: Ints) -> Floats:
        """NaN where it depends on a channel that is not known."""
        carrier_hz, step_hz = _CARRIER_HZ[signal], _STEP_HZ[signal]
        rows = np.flatnonzero(step_hz)
        channel = self._by_prn[prn[rows]]
        carrier_hz[rows] += step_hz[rows] * channel
        self.missed.update(np.unique(prn[rows[np.isnan(channel)]]).tolist())
        return carrier_hz

    def known(self) -> dict[int, int]:
        return {int(prn): int(self._by_prn[prn]) for prn in np.flatnonzero(~np.isnan(self._by_prn))}


def signal_table(system: str, names: str, size: int) -> Ints:
    """Signals by a maker's own ids, from words such as `2:1C`."""
    table = np.full(size, UNKNOWN, np.int16)
    for own_id, name in (word.split(":") for word in names.split()):
        table[int(own_id)] = SIGNALS.index((system, name))
    return table


def valid(values: Floats, where: Mask) -> Floats:
    return np.where(where, values, np.nan)


def not_reported(count: int) -> Floats:
    return np.full(count, np.nan, np.float32)


@dataclass(frozen=True)
class StationDescription:
    receiver: str = ""
    setups: dict[int, Setup] = field(default_factory=dict)  # by the offset from which each holds
    glonass_biases_m: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class TimeMarks:
    time_ns: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    in_gps_time: bool = False  # or else with the receiver's clock error
    unusable: int = 0  # for want of a valid time
    missed: int = 0  # pulses that the receiver counted and the log lacks
    on_other_pins: int = 0

    @property
    def count(self) -> int:
        return len(self.time_ns) + self.unusable


def of_commonest(source: Ints) -> Mask:
    """The rows of the commonest source."""
    return source == np.bincount(source, minlength=1).argmax()


def name_in(field: bytes) -> str:
    return printable(decoded(field.partition(b"\0")[0])).strip()
