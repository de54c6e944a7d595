"""A simulation's folder. Its truth.json lists a checksum for each file, and only such files are ever replaced."""

import json
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.signals import satellite_name
from gnss_huber.core.times import to_datetime
from gnss_huber.jobs.simulate.files.photo_files import mrk_text, photo_files
from gnss_huber.jobs.simulate.files.rinex_files import PROGRAM, write_navigation, write_observations
from gnss_huber.jobs.simulate.scenario import Scenario
from gnss_huber.jobs.simulate.simulation import Simulation
from gnss_huber.jobs.simulate.stop_and_go import field_book
from gnss_huber.outputs.folder import rename
from gnss_huber.readers.files.paths import sha256_of

_ROVER, _BASE, _NAVIGATION, _MANIFEST = "rover.obs", "base.obs", "brdc.nav", "truth.json"

Writer = Callable[[Path], object]


def write(run: Simulation, folder: str | os.PathLike[str], progress: Progress = silent) -> list[Path]:
    """Write rover.obs, base.obs, brdc.nav, photos and the truth. An earlier simulation stays until this is whole."""
    contents = {name: text.encode() for name, text in _truth_texts(run).items()}
    contents |= photo_files(run.truth.events) if len(run.truth.events) else {}
    writers: dict[str, Writer] = {
        _ROVER: partial(write_observations, observations=run.rover, progress=progress),
        _BASE: partial(write_observations, observations=run.base, progress=progress),
        _NAVIGATION: partial(write_navigation, ephemerides=run.ephemerides),
        **{name: partial(Path.write_bytes, data=content) for name, content in contents.items()},
    }
    return write_folder(Path(folder), writers, run.scenario, {"base_xyz_m": run.base_xyz_m})


def write_folder(target: Path, writers: Mapping[str, Writer], scenario: Scenario, truth: dict[str, Any]) -> list[Path]:
    names = [*writers, _MANIFEST]
    try:
        own = _own_files(target)
        if taken := [name for name in names if name not in own and os.path.lexists(target / name)]:
            raise GnssHuberError(Finding("foreign-to-a-simulation", target, names=taken))
        target.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".simulating-", dir=target) as temporary:
            draft = Path(temporary)
            for name, write_file in writers.items():
                write_file(draft / name)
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


def _truth_texts(run: Simulation) -> dict[str, str]:
    """By file name. Columns are named as in the results of `process`."""
    truth, base = run.truth, np.array(run.base_xyz_m)
    enu_m = (truth.xyz_m - base) @ enu_axes(base).T
    texts = {
        "truth_positions.csv": _table(
            "x_m,y_m,z_m,east_m,north_m,up_m", truth.time_ns, map(_metres, np.hstack([truth.xyz_m, enu_m]))
        ),
        "truth_outliers.csv": _table(
            "satellite,signal,kind,size_m,sigmas",
            truth.outliers["time_ns"],
            (f"{_signal(row)},{row['kind']},{row['size_m']:.4f},{row['sigmas']:.1f}" for row in truth.outliers),
        ),
        "truth_slips.csv": _table(
            "satellite,signal,cycles",
            truth.slips["time_ns"],
            (f"{_signal(row)},{row['cycles']}" for row in truth.slips),
        ),
    }
    if run.scenario.field_book:
        texts["book.csv"] = field_book(run.scenario)
    if len(events := truth.events):
        texts["photos.MRK"] = mrk_text(events)
        texts["truth_events.csv"] = _table(
            "x_m,y_m,z_m,camera_x_m,camera_y_m,camera_z_m",
            events["time_ns"],
            map(_metres, np.hstack([events["xyz_m"], events["camera_xyz_m"]])),
        )
    return texts


def _table(columns: str, time_ns: Ints, rows: Iterable[str]) -> str:
    times = np.datetime_as_string(to_datetime(time_ns), unit="ms")
    return f"time_gpst,{columns}\n" + "".join(f"{time},{row}\n" for time, row in zip(times, rows, strict=True))


def _metres(values: Floats) -> str:
    return ",".join(f"{value:.4f}" for value in values)


def _signal(row: np.void) -> str:
    return f"{satellite_name(row['satellite'])},{row['signal']}"
