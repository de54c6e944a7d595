"""The measurements counted by satellite, time, sky and size, and the scales that the maps of these counts share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEM_NAMES, SYSTEMS, satellite_name
from gnss_huber.core.solution import Solution, Table
from gnss_huber.outputs.report import words
from gnss_huber.outputs.report.kit import palette
from gnss_huber.outputs.report.kit.plots import Spec
from gnss_huber.outputs.report.timeline import SECOND
from gnss_huber.outputs.tables import in_parts

ROWS_AT_ONCE = 200_000
MOST_STEPS = 240  # of time across a plot
ROUND_STEPS_S = (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600)
AZIMUTH_STEP_DEG, ELEVATION_STEP_DEG = 10, 5
SKY_SHAPE = (90 // ELEVATION_STEP_DEG, 360 // AZIMUTH_STEP_DEG)
KINDS = ("code", "phase", "doppler")
KIND_NAMES = ("code", "phase", "Doppler")
KIND_UNITS = ("m", "m", "m/s")
AGAINST = {"elevation_deg": 5.0, "cn0_dbhz": 2.0}  # what residuals are plotted against, and the width of a class
CLASSES = 50
SMALLEST_M, SIZES_PER_DECADE, SIZES = 1e-5, 40, 400

_SYSTEM_OF_LETTER = np.zeros(256, dtype=np.int32)
_SYSTEM_OF_LETTER[list(SYSTEMS.encode())] = range(len(SYSTEMS))
_KIND_OF_LETTER = np.zeros(256, dtype=np.int32)
_KIND_OF_LETTER[[ord(kind[0]) for kind in KINDS]] = range(len(KINDS))

ROW_PX = 12
MOST_ROWS = 68
FRAME_PX = 110  # above and below the rows
_STEPS_PERCENT = (5, 10, 25, 50)
FLAGGED_KEY = "Flagged (%)", ("none", "<5", "5–10", "10–25", "25–50", "≥50")
_STEPS = len(palette.STEPS)
COLOUR_AXIS = {
    "cmin": -0.5,
    "cmax": _STEPS - 0.5,
    "colorscale": [[(step + end) / _STEPS, each] for step, each in enumerate(palette.STEPS) for end in (0, 1)],
    "showscale": False,
}


@dataclass(frozen=True)
class TimeGrid:
    """Equal steps over the session, each of a whole number of epochs, whose edges fall between epochs."""

    start: np.datetime64
    step_s: float
    count: int

    def index(self, times: NDArray[Any]) -> Ints:
        return ((times - self.start).view(np.int64) // round(self.step_s * 1e9)).clip(0, self.count - 1)

    def at(self, steps: Floats) -> NDArray[Any]:
        return self.start + np.round(steps * self.step_s * 1e9).astype("timedelta64[ns]")


@dataclass(frozen=True)
class Tally:
    grid: TimeGrid
    by_time: Ints  # (SATELLITE_LIMIT, grid.count, 2) sound and flagged
    by_sky: Ints  # (*SKY_SHAPE, 2) sound and flagged
    by_size: dict[str, Ints]  # for each of AGAINST: (kind, CLASSES, SIZES)
    flagged: Ints  # rows of the measurements


def tally_measurements(solution: Solution) -> Tally:
    measurements = solution.tables["measurements"]
    grid = _time_grid(solution.summary["span"])
    by_time, by_sky = np.zeros((SATELLITE_LIMIT, grid.count, 2), dtype=int), np.zeros((*SKY_SHAPE, 2), dtype=int)
    by_size = {name: np.zeros((len(KINDS), CLASSES, SIZES), dtype=int) for name in AGAINST}
    for part in in_parts(measurements, ROWS_AT_ONCE):
        step = satellite_numbers(part["satellite"]) * grid.count + grid.index(part["time_gpst"])
        _add(by_time, 2 * step + part["outlier"])
        _add(by_sky, 2 * sky_cells(part) + part["outlier"])
        kind, size = kind_index(part["kind"]), size_classes(part["residual_m"])
        for name, width in AGAINST.items():
            known = np.isfinite(part[name])
            across = (part[name][known] / width).clip(0, CLASSES - 1).astype(np.int32)
            _add(by_size[name], (kind[known] * CLASSES + across) * SIZES + size[known])
    return Tally(grid, by_time, by_sky, by_size, np.flatnonzero(measurements["outlier"]))


def satellite_numbers(names: NDArray[np.bytes_]) -> Ints:
    letter, tens, ones = np.ascontiguousarray(names, dtype="S3").view(np.uint8).reshape(-1, 3).T
    return 100 * _SYSTEM_OF_LETTER[letter] + 10 * (tens - ord("0")) + (ones - ord("0"))


def kind_index(kinds: NDArray[np.bytes_]) -> Ints:
    """Into KINDS, by the first letter, which is many times faster than comparing the words."""
    return _KIND_OF_LETTER[np.ascontiguousarray(kinds).view(np.uint8)[:: kinds.itemsize]]


def sky_cells(rows: Table) -> Ints:
    ring = (np.nan_to_num(rows["elevation_deg"]) / ELEVATION_STEP_DEG).clip(0, SKY_SHAPE[0] - 1).astype(np.int32)
    sector = (np.nan_to_num(rows["azimuth_deg"]) / AZIMUTH_STEP_DEG + SKY_SHAPE[1]).astype(np.int32) % SKY_SHAPE[1]
    return ring * SKY_SHAPE[1] + sector


def size_classes(residual_m: Floats) -> Ints:
    decades = np.log10(np.fmax(np.abs(residual_m), SMALLEST_M) / SMALLEST_M)
    return (decades * SIZES_PER_DECADE).clip(0, SIZES - 1).astype(np.int32)


def _add(counts: Ints, cells: Ints) -> None:
    counts += np.bincount(cells, minlength=counts.size).reshape(counts.shape)


def _time_grid(span: dict[str, Any]) -> TimeGrid:
    times = np.array([span["start_gpst"], span["end_gpst"]], dtype="datetime64[ns]")
    interval_s = span["interval_s"] or 1.0
    length_s = float(np.ptp(times) / SECOND) + interval_s
    step_s = interval_s * np.ceil(length_s / MOST_STEPS / interval_s - 1e-6)
    if step_s > interval_s:
        step_s = next((s for s in ROUND_STEPS_S if s >= step_s and round(s / interval_s, 3) % 1 == 0), step_s)
    start = times[0] - np.timedelta64(round(interval_s * 5e8), "ns")
    return TimeGrid(start, float(step_s), max(int(np.ceil(length_s / step_s - 1e-3)), 1))


def flagged_classes(counts: Ints) -> Floats:
    """From (..., 2) sound and flagged. One flag among thousands still leaves the class of none; no data is NaN."""
    total = counts.sum(axis=-1)
    classes = np.digitize(100 * counts[..., 1] / total.clip(min=1), _STEPS_PERCENT) + (counts[..., 1] > 0)
    return np.where(total > 0, classes, np.nan).astype(np.float32)


def satellite_groups(satellites: Ints) -> dict[str, Ints]:
    """Whole systems, as many together as fit a printed page, by what to add to the title of their plot."""
    groups: list[Ints] = []
    for system in np.unique(satellites // 100):
        its = satellites[satellites // 100 == system]
        groups.append(np.r_[groups.pop(), its] if groups and len(groups[-1]) + len(its) <= MOST_ROWS else its)
    names = (words.listed(SYSTEM_NAMES[SYSTEMS[index]] for index in np.unique(each // 100)) for each in groups)
    return {f": {name}" * (len(groups) > 1): group for name, group in zip(names, groups, strict=True)}


def satellite_axis(satellites: Ints) -> tuple[Spec, int]:
    """A row for each from the top, and the height of a plot that has room for their names."""
    return {
        "tickvals": list(range(len(satellites))),
        "ticktext": [satellite_name(number) for number in satellites.tolist()],
        "tickfont": {"size": 10},
        "range": [len(satellites) - 0.5, -0.5],
        "showgrid": False,
        "zeroline": False,
        "automargin": False,
    }, min(max(240 // len(satellites), ROW_PX), 30) * len(satellites) + FRAME_PX
