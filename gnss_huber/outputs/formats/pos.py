"""solution.pos and solution_events.pos, in the latitude, longitude and height layout of RTKLIB 2.4.3."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gnss_huber.core.solution import Solution, Table
from gnss_huber.core.version import PROGRAM
from gnss_huber.outputs.formats.text import as_text, cells, in_parts

_QUALITY = {"fixed": 1, "float": 2, "code": 4, "bridged": 7}
_ROW = "%s %14.9f %14.9f %10.4f %3d %3d %8.4f %8.4f %8.4f %8.4f %8.4f %8.4f %6.2f %6.1f\n"
_TITLES = (
    f"%  {'GPST':20} {'latitude(deg)':>14} {'longitude(deg)':>14} {'height(m)':>10} {'Q':>3} {'ns':>3} "
    + " ".join(f"{name + '(m)':>8}" for name in ("sdn", "sde", "sdu", "sdne", "sdeu", "sdun"))
    + " age(s)  ratio"
)


def write_pos(solution: Solution, path: Path) -> None:
    _write(solution, path, (row for part in in_parts(solution.tables["positions"]) for row in _rows(part)))


def write_events_pos(solution: Solution, path: Path) -> None:
    """As RTKLIB-EX does. Its line for an event with no position is made a comment, or RTKLIB reads 0°, 0°."""
    positions, events = solution.tables["positions"], solution.tables["events"]
    before = np.maximum(np.searchsorted(positions["time_gpst"], events["time_gpst"], side="right") - 1, 0)
    placed = events["status"] != "none"
    table = {name: values[before] for name, values in positions.items()} | events
    rows = iter(_rows({name: values[placed] for name, values in table.items()}))
    times = [time or "1980/01/06 00:00:00.000" for time in _times(events)]
    invalid = "% {}   Q=0, Time mark is not valid\n"
    _write(solution, path, (next(rows) if ok else invalid.format(time) for ok, time in zip(placed, times, strict=True)))


def _write(solution: Solution, path: Path, rows: Iterable[str]) -> None:
    """The header holds no file or marker name: readers take words such as UTC there for the layout."""
    base = solution.summary["base"]
    header = [
        f"% program   : {PROGRAM}",
        f"% pos mode  : {solution.summary['mode']}",
        f"% ref pos   : {base['lat_deg']:13.9f} {base['lon_deg']:14.9f} {base['height_m']:10.4f}",
        "%",
        "% Ellipsoidal heights, in the frame of the base coordinate. Q: 1 fixed, 2 float, 4 code only, 7 bridged.",
        _TITLES,
    ]
    with path.open("w", encoding="ascii", newline="") as stream:
        stream.write("\n".join(header) + "\n")
        stream.writelines(rows)


def _times(table: Table) -> list[str]:
    return [text.replace("-", "/").replace("T", " ") for text in cells("time_gpst", table["time_gpst"])]


def _rows(positions: Table) -> list[str]:
    times = _times(positions)
    covariances = (positions[f"cov_{pair}_m2"] for pair in ("east_north", "east_up", "north_up"))
    numbers = [
        *(positions[name] for name in ("lat_deg", "lon_deg", "height_m")),
        np.array([_QUALITY[status] for status in as_text(positions["status"]).tolist()]),
        *(positions[name] for name in ("satellites", "sd_north_m", "sd_east_m", "sd_up_m")),
        *(np.sign(covariance) * np.sqrt(np.abs(covariance)) for covariance in covariances),
        positions["age_s"],
        np.minimum(positions["ratio"], 999.9),
    ]
    return [_ROW % row for row in zip(times, *(np.nan_to_num(column).tolist() for column in numbers), strict=True)]
