"""A simulation's RINEX files, which say that they are made up."""

from pathlib import Path

import numpy as np

from gnss_huber.core.ephemerides import Ephemerides, NavigationRecord
from gnss_huber.core.observations import Observations
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.signals import satellite_name
from gnss_huber.core.times import BEIDOU_LAG_NS, SECOND_NS, WEEK_NS
from gnss_huber.jobs.simulate.scenario import LEAP_NS
from gnss_huber.outputs import rinex

PROGRAM = "gnss-huber simulate"

_PROVENANCE = rinex.Provenance(PROGRAM, "Simulated data: these satellites do not exist.", "NON_PHYSICAL")
_BEIDOU_FIRST_WEEK = 1356
_GALILEO_INAV = 0b10_0000_0101  # from E1-B and E5b, with the clock of that pair


def write_observations(path: Path, observations: Observations, progress: Progress = silent) -> None:
    rinex.write_observations(path, observations, _PROVENANCE, progress)


def write_navigation(path: Path, ephemerides: Ephemerides) -> None:
    records = [*map(_kepler, ephemerides.kepler), *map(_glonass, ephemerides.glonass)]
    rinex.write_navigation(path, records, LEAP_NS // SECOND_NS, _PROVENANCE)


def _kepler(r: np.void) -> NavigationRecord:
    system = satellite_name(r["satellite"])[0]
    lag_ns = BEIDOU_LAG_NS * (system == "C")
    week = (r["toe_ns"] - lag_ns) // WEEK_NS - _BEIDOU_FIRST_WEEK * (system == "C")
    issue = 1 if system == "C" else r["toe_s"] // 3600 + 1  # BeiDou has the age of its data in this field
    values = [r["af0"], r["af1"], r["af2"], issue]
    values += [r[field] for field in ("crs", "delta_n", "m0", "cuc", "e", "cus", "sqrt_a", "toe_s", "cic", "omega0")]
    values += [r[field] for field in ("cis", "i0", "crc", "omega", "omega_dot", "i_dot")]
    values += [{"G": 1, "J": 2, "E": _GALILEO_INAV, "C": 0}[system], week, 0]
    values += [3.12 if system == "E" else 2.0, not r["healthy"], 0, issue if system in "GJ" else 0]
    values += [r["toe_s"], {"G": 4, "J": 0, "E": 0, "C": issue}[system]]
    return NavigationRecord(int(r["satellite"]), int(r["toc_ns"] - lag_ns), tuple(values))


def _glonass(r: np.void) -> NavigationRecord:
    utc_ns = r["toe_ns"] - LEAP_NS
    kilometres = np.column_stack([r["position_m"], r["velocity_m_s"], r["acceleration_m_s2"]]) / 1000
    orbit = np.column_stack([kilometres, [not r["healthy"], r["channel"], 0]]).ravel()
    clock = r["clock_s"], r["drift"], utc_ns % WEEK_NS / SECOND_NS
    return NavigationRecord(int(r["satellite"]), int(utc_ns), (*clock, *orbit))
