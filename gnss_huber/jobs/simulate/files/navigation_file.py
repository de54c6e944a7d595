"""Broadcast records as a RINEX 3.04 navigation file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.signals import satellite_name
from gnss_huber.core.times import BEIDOU_LAG_NS, SECOND_NS, WEEK_NS
from gnss_huber.jobs.simulate.files.text import calendar, labelled, opening
from gnss_huber.jobs.simulate.scenario import LEAP_NS

_BEIDOU_FIRST_WEEK = 1356
_GALILEO_INAV = 0b10_0000_0101  # from E1-B and E5b, with the clock of that pair


def write_navigation(path: Path, ephemerides: Ephemerides) -> None:
    first_ns = int(np.concatenate([ephemerides.kepler["toe_ns"], ephemerides.glonass["toe_ns"]]).min())
    header = opening("N: GNSS NAV DATA", first_ns) + labelled(f"{LEAP_NS // SECOND_NS:6}", "LEAP SECONDS")
    records = [*map(_kepler, ephemerides.kepler), *map(_glonass, ephemerides.glonass)]
    path.write_bytes((header + labelled("", "END OF HEADER") + "".join(sorted(records))).encode("ascii"))


def _kepler(r: np.void) -> str:
    name = satellite_name(r["satellite"])
    system = name[0]
    lag_ns = BEIDOU_LAG_NS * (system == "C")
    week = (r["toe_ns"] - lag_ns) // WEEK_NS - _BEIDOU_FIRST_WEEK * (system == "C")
    issue = 1 if system == "C" else r["toe_s"] // 3600 + 1  # BeiDou has the age of its data in this field
    values = [r["af0"], r["af1"], r["af2"], issue]
    values += [r[field] for field in ("crs", "delta_n", "m0", "cuc", "e", "cus", "sqrt_a", "toe_s", "cic", "omega0")]
    values += [r[field] for field in ("cis", "i0", "crc", "omega", "omega_dot", "i_dot")]
    values += [{"G": 1, "J": 2, "E": _GALILEO_INAV, "C": 0}[system], week, 0]
    values += [3.12 if system == "E" else 2.0, not r["healthy"], 0, issue if system in "GJ" else 0]
    values += [r["toe_s"], {"G": 4, "J": 0, "E": 0, "C": issue}[system]]
    return _record(name, r["toc_ns"] - lag_ns, values)


def _glonass(r: np.void) -> str:
    utc_ns = r["toe_ns"] - LEAP_NS
    kilometres = np.column_stack([r["position_m"], r["velocity_m_s"], r["acceleration_m_s2"]]) / 1000
    orbit = np.column_stack([kilometres, [not r["healthy"], r["channel"], 0]]).ravel()
    return _record(
        satellite_name(r["satellite"]), utc_ns, [r["clock_s"], r["drift"], utc_ns % WEEK_NS / SECOND_NS, *orbit]
    )


def _record(name: str, time_ns: int, values: Sequence[float]) -> str:
    fields = [f"{calendar(int(time_ns))[0]:%Y %m %d %H %M %S}", *(f"{float(value):19.12E}" for value in values)]
    return name + " " + "\n    ".join("".join(fields[k : k + 4]) for k in range(0, len(fields), 4)) + "\n"
