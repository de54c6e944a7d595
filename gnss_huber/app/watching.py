"""What a `live` job has written to its folder so far. The job runs on its own, and is only read."""

import csv
import json
import math
import os
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from gnss_huber.app.store import Record
from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import enu_axes
from gnss_huber.outputs.report.kit.palette import GREY, STATUS

_POSITIONS, _STATE = "positions.csv", "live.json"
_TAIL_BYTES = 500_000  # of the positions: some thousands of epochs
_SILENT_S = 10.0  # the state is written every second
_NUMBERS = ("lat_deg", "lon_deg", "height_m", "sd_east_m", "sd_north_m", "sd_up_m", "satellites", "age_s")


def live_view(folder: Path) -> Record:
    if not (folder / _STATE).is_file():
        raise UsageError(Finding("not-a-live-folder", folder))
    state = json.loads((folder / _STATE).read_bytes())
    rows = _last_rows(folder / _POSITIONS)
    return {
        "running": state["running"] and _age_s(folder / _STATE) < _SILENT_S,
        "sky": state["sky"],
        "warnings": state["warnings"],
        "newest": _newest(rows[-1], folder) if rows else None,
        "track": _track(rows) if rows else [],
        "track_start_gpst": rows[0]["time_gpst"] if rows else None,
        "colours": {row["status"]: STATUS.get(row["status"], GREY) for row in rows},
    }


def _age_s(path: Path) -> float:
    return time.time() - path.stat().st_mtime


def _last_rows(path: Path) -> list[dict[str, str]]:
    """The first line that is read may lack its beginning, and the last its end."""
    with suppress(FileNotFoundError), path.open("rb") as file:
        titles = file.readline()
        file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        lines = [titles, *file.read().split(b"\n")[1:-1]]
        return list(csv.DictReader(line.decode() for line in lines))
    return []


def _newest(row: dict[str, str], folder: Path) -> Record:
    numbers = {name: float(row[name] or "nan") for name in _NUMBERS}
    known = {name: value for name, value in numbers.items() if math.isfinite(value)}
    return known | {"time_gpst": row["time_gpst"], "status": row["status"], "since_s": _age_s(folder / _POSITIONS)}


def _track(rows: list[dict[str, str]]) -> list[tuple[float, float, str]]:
    """Metres east and north of the newest position, and the status."""
    xyz_m = np.array([[row["x_m"], row["y_m"], row["z_m"]] for row in rows], float)
    enu_m = ((xyz_m - xyz_m[-1]) @ enu_axes(xyz_m[-1]).T).round(4).tolist()
    return [(east_m, north_m, row["status"]) for (east_m, north_m, _), row in zip(enu_m, rows, strict=True)]
