"""The reader of SP3 precise orbits, versions a to d.

georinex reads them too, but only from a file on disk and after importing xarray and pandas, which takes longer than
solving a small baseline.
"""

from datetime import datetime

import numpy as np

from gnss_huber.core.ephemerides import NODES, PreciseOrbit
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.signals import SYSTEMS, satellite_number
from gnss_huber.core.times import SECOND_NS, from_datetime
from gnss_huber.readers.times import gps_time_ns

# Versions a and b are in GPS time, and hold "ccc" in that field. GLO is GLONASS's UTC, as in RINEX.
_SCALES = ("GPS", "GAL", "QZS", "IRN", "CCC", "", "BDT", "BDS", "TAI", "UTC", "GLO")
_TAI_LEAD_NS = 19 * SECOND_NS
_NO_CLOCK_US = 999_999.0


def read_sp3(name: str, data: bytes) -> PreciseOrbit:
    """Lines that are damaged, zero or flagged as a manoeuvre are left out, and so become gaps."""
    lines = data.decode("latin-1").splitlines()
    scale = next((line[9:12].strip().upper() for line in lines if line.startswith("%c")), "")
    if scale not in _SCALES:
        raise GnssHuberError(Finding("sp3-time-scale", name, scale=scale))
    keys, values = [], []
    time_ns = None
    for line in lines:
        if line.startswith("*"):
            time_ns = _epoch_ns(line)
        elif line.startswith("P") and time_ns is not None and (row := _position(line)):
            keys.append((row[0], time_ns))
            values.append(row[1])
    if (epochs := len({time for _, time in keys})) < NODES:
        raise GnssHuberError(Finding("sp3-too-short" if epochs else "sp3-empty", name, epochs=epochs, needed=NODES))
    unique, first = np.unique(np.array(keys), axis=0, return_index=True)
    table = np.array(values)[first]
    interval_ns = int(np.median(np.diff(np.unique(unique[:, 1]))))
    gps_ns = gps_time_ns(unique[:, 1], scale) - _TAI_LEAD_NS * (scale == "TAI")
    return PreciseOrbit(name, interval_ns, unique[:, 0], gps_ns, table[:, :3] * 1e3, table[:, 3] * 1e-6)


def _epoch_ns(line: str) -> int | None:
    try:
        *whole, second = line[1:].split()[:6]
        year, month, day, hour, minute = map(int, whole)
        if not (1980 <= year <= 2200 and 0 <= float(second) <= 61):
            return None
        return int(from_datetime(datetime(year, month, day, hour, minute))) + round(float(second) * SECOND_NS)
    except (ValueError, OverflowError):
        return None


def _position(line: str) -> tuple[int, tuple[float, ...]] | None:
    """The satellite, then kilometres and microseconds."""
    system = line[1:2].replace(" ", "G")
    if len(line) < 46 or system not in SYSTEMS or line[78:79] == "M":
        return None
    try:
        satellite = satellite_number(system + line[2:4])
        x, y, z = float(line[4:18]), float(line[18:32]), float(line[32:46])
        clock = float(line[46:60]) if len(line.rstrip()) >= 60 and line[46:60].strip() else np.nan
    except ValueError:
        return None
    if not 1.5e4**2 < x * x + y * y + z * z < 6e4**2:
        return None
    return satellite, (x, y, z, clock if abs(clock) < _NO_CLOCK_US else np.nan)
