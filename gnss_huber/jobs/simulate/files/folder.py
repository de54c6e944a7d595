"""A simulation's folder. Its truth.json lists a checksum for each file, and only such files are ever replaced."""

import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.progress import Progress, silent
from gnss_huber.jobs.simulate.files.photo_files import photo_files
from gnss_huber.jobs.simulate.files.rinex_files import PROGRAM, write_navigation, write_observations
from gnss_huber.jobs.simulate.files.truth_files import truth_texts
from gnss_huber.jobs.simulate.scenario import Scenario
from gnss_huber.jobs.simulate.simulation import Simulation

_ROVER, _BASE, _NAVIGATION, _MANIFEST = "rover.obs", "base.obs", "brdc.nav", "truth.json"

Writer = Callable[[Path], object]


def write(run: Simulation, folder: str | os.PathLike[str], progress: Progress = silent) -> list[Path]:
    """Write rover.obs, base.obs, brdc.nav, photos and the truth. An earlier simulation stays until this is whole."""
    contents = {name: text.encode() for name, text in truth_texts(run).items()}
    contents |= photo_files(run.truth.events) if len(run.truth.events) else {}
    writers: dict[str, Writer] = {
        _ROVER: partial(write_observations, observations=run.rover, progress=progress),
        _BASE: partial(write_observations, observations=run.base, progress=progress),
        _NAVIGATION: partial(write_navigation, ephemerides=run.ephemerides),
        **{name: partial(_write_bytes, content) for name, content in contents.items()},
    }
    return write_folder(Path(folder), writers, run.scenario, {"base_xyz_m": run.base_xyz_m})


def write_folder(target: Path, writers: Mapping[str, Writer], scenario: Scenario, truth: dict[str, Any]) -> list[Path]:
    names = [*writers, _MANIFEST]
    try:
        own = _own_files(target)
        _refuse_others(target, (name for name in names if name not in own))
        target.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".simulating-", dir=target) as temporary:
            draft = Path(temporary)
            for name, write_file in writers.items():
                write_file(draft / name)
            manifest = {
                "made_by": PROGRAM,
                **truth,
                "scenario": asdict(scenario),
                "sha256": {name: _sha256(draft / name) for name in names[:-1]},
            }
            (draft / _MANIFEST).write_bytes(json.dumps(manifest, indent=2, default=float).encode() + b"\n")
            for name in names:
                (draft / name).replace(target / name)
        for name in own.difference(names):  # an earlier flight's photos would not belong to this rover
            (target / name).unlink()
    except OSError as error:
        raise GnssHuberError(
            f"Cannot write the simulation to {target}: {error.strerror or error}. "
            "Choose a folder that you can write to, on a disk with room."
        ) from error
    return [target / name for name in names]


def _write_bytes(content: bytes, path: Path) -> None:
    path.write_bytes(content)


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
    return {_MANIFEST} | {path.name for path in files if _sha256(path) == listed[path.name]}


def _refuse_others(folder: Path, names: Iterable[str]) -> None:
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise GnssHuberError(
            f"{folder} already holds {', '.join(taken)}, which the simulator did not write or which changed since. "
            "Nothing was overwritten. Choose another folder, or move those files away."
        )


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
