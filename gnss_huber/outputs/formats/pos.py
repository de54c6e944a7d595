"""Positions in the layouts of RTKLIB 2.4.3's .pos files: appendix B.1 of its manual."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats
from gnss_huber.core.frames import AXES, enu_axes
from gnss_huber.core.solution import Solution, Table
from gnss_huber.core.times import SECOND_NS, WEEK_NS, from_datetime, to_datetime, to_utc
from gnss_huber.core.version import PROGRAM
from gnss_huber.outputs.tables import as_text, in_parts, rows_of, xyz_of

_QUALITY = {"fixed": 1, "float": 2, "code": 4, "bridged": 7}
_JST = np.timedelta64(9, "h")  # ahead of UTC
_STEPS_PER_SECOND = 10**5  # of arc


@dataclass(frozen=True)
class Layout:
    """By default that of solution.pos."""

    coordinates: str = "llh"  # or dms, xyz or enu
    height: str = "height_m"  # the column
    time_system: str = "GPST"  # or UTC or JST
    calendar: bool = True  # or else the week and its seconds
    time_decimals: int = 3
    separator: str = " "
    header: bool = True
    velocity: bool = False


SOLUTION_POS = Layout()


class _Field(NamedTuple):
    title: str
    width: int
    decimals: int | None  # None for text
    values: Any


def write_pos(solution: Solution, path: Path, layout: Layout = SOLUTION_POS) -> None:
    parts = in_parts(solution.tables["positions"])
    _write(solution, path, layout, (row for part in parts for row in _rows(_fields(part, layout), layout)))


def write_events_pos(solution: Solution, path: Path, layout: Layout = SOLUTION_POS) -> None:
    """As RTKLIB-EX does. Its line for an event with no position is made a comment, or RTKLIB reads 0°, 0°."""
    positions, events = solution.tables["positions"], solution.tables["events"]
    before = np.maximum(np.searchsorted(positions["time_gpst"], events["time_gpst"], side="right") - 1, 0)
    placed, table = events["status"] != "none", rows_of(positions, before) | events
    table.pop("base_sd_m", None)  # the events' standard deviations hold it already
    rows = _rows(_fields(rows_of(table, placed), layout), layout)
    times = _times(np.where(np.isnat(events["time_gpst"]), to_datetime(0), events["time_gpst"]), layout)
    invalid = "% {}   Q=0, Time mark is not valid\n"
    lines = (next(rows) if ok else invalid.format(time) for ok, time in zip(placed, times, strict=True))
    _write(solution, path, layout, lines)


def _write(solution: Solution, path: Path, layout: Layout, rows: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.writelines(_header(solution, layout) if layout.header else ())
        stream.writelines(rows)


def _header(solution: Solution, layout: Layout) -> list[str]:
    """It holds no file or marker name: readers take words such as UTC there for the layout."""
    base = solution.summary["base"]
    place = {name: np.array([base[name]]) for name in ("lat_deg", "lon_deg", "height_m")}
    place |= {f"{axis}_m": np.array([value]) for axis, value in zip("xyz", base["xyz_m"], strict=True)}
    reference = _place(place, layout.coordinates.replace("enu", "llh"), "height_m", layout.separator)
    time, *fields = _fields(rows_of(solution.tables["positions"], slice(1)), layout)
    titles = [f"%  {time.title}".ljust(time.width), *(field.title.rjust(field.width) for field in fields)]
    heights = "Ellipsoidal heights" if layout.height == "height_m" else "Heights above the geoid"
    return [
        f"% program   : {PROGRAM}\n",
        f"% pos mode  : {solution.summary['mode']}\n",
        f"% ref pos   :{next(_rows(reference, layout))}",
        "%\n",
        f"% {heights}, in the frame of the job. Q: 1 fixed, 2 float, 4 code only, 7 bridged.\n",
        layout.separator.join(titles) + "\n",
    ]


def _rows(fields: list[_Field], layout: Layout) -> Iterator[str]:
    formats = (f"%{each.width}s" if each.decimals is None else f"%{each.width}.{each.decimals}f" for each in fields)
    row_format = layout.separator.replace("%", "%%").join(formats) + "\n"
    columns = (each.values if each.decimals is None else np.nan_to_num(each.values).tolist() for each in fields)
    return (row_format % row for row in zip(*columns, strict=True))


def _fields(table: Table, layout: Layout) -> list[_Field]:
    times = _times(table["time_gpst"], layout)
    axes = {"xyz": "xyz", "enu": "enu"}.get(layout.coordinates, "neu")
    rotation = _rotation(table, axes)
    base_sd_m = 0.0 if axes == "enu" else table.get("base_sd_m", 0.0)  # a moving base's error is not in the vector
    covariance_m2 = rotation @ _covariance_m2(table, base_sd_m) @ rotation.transpose(0, 2, 1)
    roots_m = np.sign(covariance_m2) * np.sqrt(np.abs(covariance_m2))
    entries = {axes[i] + axes[j] * (i != j): (i, j) for i, j in ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (2, 0))}
    fields = [
        _Field(layout.time_system, max(map(len, times), default=0), None, times),
        *_place(table, layout.coordinates, layout.height, layout.separator),
        _Field("Q", 3, 0, [_QUALITY[status] for status in as_text(table["status"]).tolist()]),
        _Field("ns", 3, 0, table["satellites"]),
        *(_Field(f"sd{name}(m)", 8, 4, roots_m[:, i, j]) for name, (i, j) in entries.items()),
        _Field("age(s)", 6, 2, table["age_s"]),
        _Field("ratio", 6, 1, np.minimum(table["ratio"], 999.9)),
    ]
    if layout.velocity:  # as RTKLIB does, with zero for what is not estimated
        zeros = np.zeros(len(times))
        enu_m_s = np.column_stack([table.get(f"velocity_{axis}_m_s", zeros) for axis in AXES])
        velocity_m_s = np.einsum("nij,nj->in", rotation, enu_m_s)
        fields += [_Field(f"v{axis}(m/s)", 10, 5, values) for axis, values in zip(axes, velocity_m_s, strict=True)]
        fields += [_Field(f"sdv{name}", 8, 5, zeros) for name in entries]
    return fields


def _place(table: Table, coordinates: str, height: str, separator: str) -> list[_Field]:
    if coordinates == "xyz":
        return [_Field(f"{axis}-ecef(m)", 14, 4, table[f"{axis}_m"]) for axis in "xyz"]
    if coordinates == "enu":
        return [_Field(f"{axis[0]}-baseline(m)", 14, 4, table[f"{axis}_m"]) for axis in AXES]
    angles = {"latitude": table["lat_deg"], "longitude": table["lon_deg"]}
    if coordinates == "dms":
        fields = [_Field(f"{name}(d'\")", 16, None, _sexagesimal(each, separator)) for name, each in angles.items()]
    else:
        fields = [_Field(f"{name}(deg)", 14, 9, each) for name, each in angles.items()]
    return [*fields, _Field("height(m)", 10, 4, table[height])]


def _sexagesimal(angles_deg: Floats, separator: str) -> Iterator[str]:
    """Rounded before they are split, so that no second reads 60. The sign stands even before 0 degrees."""
    for angle_deg in angles_deg.tolist():
        minutes, steps = divmod(round(abs(angle_deg) * 3600 * _STEPS_PER_SECOND), 60 * _STEPS_PER_SECOND)
        degrees = f"{'-' if angle_deg < 0 else ''}{minutes // 60}"
        yield separator.join([degrees, f"{minutes % 60:02}", f"{steps / _STEPS_PER_SECOND:08.5f}"])


def _times(time_gpst: NDArray[np.datetime64], layout: Layout) -> list[str]:
    decimals, step_ns = layout.time_decimals, 10 ** (9 - layout.time_decimals)
    time = {"GPST": time_gpst, "UTC": to_utc(time_gpst), "JST": to_utc(time_gpst) + _JST}[layout.time_system]
    time_ns = (from_datetime(time) + step_ns // 2) // step_ns * step_ns
    fraction = decimals + 1 if decimals else 0  # its width, with the point
    if layout.calendar:
        texts = np.datetime_as_string(to_datetime(time_ns)).tolist()
        return [text[: 19 + fraction].replace("-", "/").replace("T", " ") for text in texts]
    weeks = (divmod(each_ns, WEEK_NS) for each_ns in time_ns.tolist())
    return [f"{week:4}{layout.separator}{rest_ns / SECOND_NS:{6 + fraction}.{decimals}f}" for week, rest_ns in weeks]


def _covariance_m2(table: Table, base_sd_m: Floats | float) -> Floats:
    """(n, 3, 3) in east, north and up."""
    east, north, up = (table[f"sd_{axis}_m"] ** 2 + base_sd_m**2 for axis in AXES)
    east_north, east_up, north_up = (table[f"cov_{pair}_m2"] for pair in ("east_north", "east_up", "north_up"))
    rows = [[east, east_north, east_up], [east_north, north, north_up], [east_up, north_up, up]]
    return np.nan_to_num(rows).transpose(2, 0, 1)


def _rotation(table: Table, axes: str) -> Floats:
    """(n, 3, 3) from east, north and up at the rover to these axes."""
    if axes == "xyz":
        return enu_axes(xyz_of(table)).transpose(0, 2, 1)
    return np.broadcast_to(np.eye(3)[["enu".index(axis) for axis in axes]], (len(table["time_gpst"]), 3, 3))
