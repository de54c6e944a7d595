"""A simulation's folder, and its RINEX files, which say that they are made up.

Its truth.json lists a checksum for each file, and only such files are ever replaced.
"""

import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gnss_huber.core.ephemerides import Ephemerides, NavigationRecord
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.signals import satellite_name
from gnss_huber.core.times import BEIDOU_LAG_NS, SECOND_NS, WEEK_NS
from gnss_huber.jobs.simulate.scenario import LEAP_NS, Scenario
from gnss_huber.outputs import rinex
from gnss_huber.outputs.folder import rename
from gnss_huber.readers.files.paths import sha256_of
from gnss_huber.readers.logs.orbits import BEIDOU_FIRST_WEEK

PROGRAM = "gnss-huber simulate"

_MANIFEST = "truth.json"
_PROVENANCE = rinex.Provenance(PROGRAM, "Simulated data: these satellites do not exist.", "NON_PHYSICAL")
_GALILEO_INAV = 0b10_0000_0101  # from E1-B and E5b, with the clock of that pair


def write_folder(
    target: Path,
    scenario: Scenario,
    receivers: Mapping[str, Observations],
    ephemerides: Ephemerides,
    others: Mapping[str, bytes],
    truth: Mapping[str, Any],
    progress: Progress = silent,
) -> list[Path]:
    """`receivers` and `others` are by file name. An earlier simulation stays until this is whole."""
    names = [*receivers, "brdc.nav", *others, _MANIFEST]
    try:
        own = _own_files(target)
        if taken := [name for name in names if name not in own and os.path.lexists(target / name)]:
            raise GnssHuberError(Finding("foreign-to-a-simulation", target, names=taken))
        target.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".simulating-", dir=target) as temporary:
            draft = Path(temporary)
            for name, observations in receivers.items():
                write_observations(draft / name, observations, progress)
            write_navigation(draft / "brdc.nav", ephemerides)
            for name, content in others.items():
                (draft / name).write_bytes(content)
            manifest = {
                "made_by": PROGRAM,
                **truth,
                "scenario": asdict(scenario),
                "sha256": {name: sha256_of(draft / name) for name in names[:-1]},
            }
            (draft / _MANIFEST).write_bytes(json.dumps(manifest, indent=2, default=float).encode() + b"\n")
            for name in names:
                rename(draft / name, target / name)
        for name in own.difference(names):  # an earlier flight's photos would not belong to this rover
            (target / name).unlink()
    except OSError as error:
        raise GnssHuberError(Finding("simulation-unwritable", target, cause=error.strerror or str(error))) from error
    return [target / name for name in names]


def _own_files(folder: Path) -> set[str]:
    """Those that an earlier simulation wrote here and that nobody has changed since."""
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        if manifest["made_by"] != PROGRAM:
            return set()
        listed = dict(manifest["sha256"])
    except (OSError, ValueError, LookupError, TypeError):
        return set()
    files = (path for path in folder.iterdir() if path.name in listed and path.is_file())
    return {_MANIFEST} | {path.name for path in files if sha256_of(path) == listed[path.name]}


def write_observations(path: Path, observations: Observations, progress: Progress = silent) -> None:
    rinex.write_observations(path, observations, _PROVENANCE, progress)


def write_navigation(path: Path, ephemerides: Ephemerides) -> None:
    records = [*map(_kepler, ephemerides.kepler), *map(_glonass, ephemerides.glonass)]
    rinex.write_navigation(path, records, LEAP_NS // SECOND_NS, _PROVENANCE)


def _kepler(r: np.void) -> NavigationRecord:
    system = satellite_name(r["satellite"])[0]
    lag_ns = BEIDOU_LAG_NS * (system == "C")
    week = (r["toe_ns"] - lag_ns) // WEEK_NS - BEIDOU_FIRST_WEEK * (system == "C")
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
