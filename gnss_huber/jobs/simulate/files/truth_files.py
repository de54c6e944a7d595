"""The truth as tables, and a flight's photos as a DJI drone lists them."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.frames import enu_axes, geodetic
from gnss_huber.core.signals import satellite_name
from gnss_huber.core.times import SECOND_NS, WEEK_NS, to_datetime
from gnss_huber.jobs.simulate.files.photo_files import IN_FLIGHT_ERROR_M
from gnss_huber.jobs.simulate.simulation import Simulation
from gnss_huber.jobs.simulate.stop_and_go import field_book


def truth_texts(run: Simulation) -> dict[str, str]:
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
        texts["photos.MRK"] = _mrk(events)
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


def _mrk(events: NDArray[np.void]) -> str:
    """Its positions stand for the drone's own in flight, so they are the truth moved by a metre or so."""
    lines = []
    places = zip(*geodetic(events["camera_xyz_m"] + IN_FLIGHT_ERROR_M), strict=True)
    for number, (event, (lat, lon, height)) in enumerate(zip(events, places, strict=True), start=1):
        week, within_ns = divmod(int(event["time_ns"]), WEEK_NS)
        east, north, up = (round(1000 * part) for part in event["lever_enu_m"])
        lines.append(
            f"{number}\t{within_ns / SECOND_NS:.6f}\t[{week}]\t{north:6},N\t{east:6},E\t{-up:6},V\t"
            f"{lat:.8f},Lat\t{lon:.8f},Lon\t{height:.3f},Ellh\t1.000000, 1.000000, 2.000000\t16,Q\n"
        )
    return "".join(lines)
