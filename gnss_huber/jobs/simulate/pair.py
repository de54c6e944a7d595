"""A rover and a base under one sky, and their files with the truth."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.observations import Observations
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.signals import satellite_name
from gnss_huber.core.times import SECOND_NS, to_datetime
from gnss_huber.jobs.simulate.constellation import broadcast
from gnss_huber.jobs.simulate.files import write_folder
from gnss_huber.jobs.simulate.photos import mrk_text, photo_files
from gnss_huber.jobs.simulate.receiver import Truth, observe
from gnss_huber.jobs.simulate.scenario import LEAP_NS, Receiver, Scenario

_DESCRIPTIONS = ("boundary stone", "fence post", "manhole", "kerb")


@dataclass(frozen=True)
class Simulation:
    scenario: Scenario
    rover: Observations
    base: Observations
    ephemerides: Ephemerides  # of the satellites that either receiver tracked
    truth: Truth  # the rover's
    base_truth: Truth

    @property
    def base_xyz_m(self) -> tuple[float, float, float]:
        x, y, z = self.base_truth.xyz_m[0].round(4).tolist()
        return x, y, z


def simulate(
    scenario: Scenario, *, rover: Receiver | None = None, base: Receiver | None = None, progress: Progress = silent
) -> Simulation:
    """The scenario's own pair, unless others are given. The same arguments always give the same data."""
    rover_observations, truth = observe(scenario, rover or scenario.rover, progress)
    base_observations, base_truth = observe(scenario, base or scenario.base, progress)
    tracked = np.union1d(truth.arcs["satellite"], base_truth.arcs["satellite"])
    sky = broadcast(scenario)
    kepler, glonass = (records[np.isin(records["satellite"], tracked)] for records in (sky.kepler, sky.glonass))
    return Simulation(scenario, rover_observations, base_observations, Ephemerides(kepler, glonass), truth, base_truth)


def write(run: Simulation, folder: str | os.PathLike[str], progress: Progress = silent) -> list[Path]:
    """Write rover.obs, base.obs, brdc.nav, photos and the truth."""
    receivers, truth = {"rover.obs": run.rover, "base.obs": run.base}, {"base_xyz_m": run.base_xyz_m}
    others = {name: text.encode() for name, text in _truth_texts(run).items()}
    others |= photo_files(run.truth.events) if len(run.truth.events) else {}
    return write_folder(Path(folder), run.scenario, receivers, run.ephemerides, others, truth, progress)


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
        texts["book.csv"] = _field_book(run.scenario)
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


def _field_book(scenario: Scenario) -> str:
    """In the local time of the scenario's longitude, written as Emlid Flow writes it."""
    hours = round(scenario.origin[1] / 15)

    def local(time_s: float) -> str:
        time = to_datetime(scenario.start_ns - LEAP_NS + round((time_s + 3600 * hours) * SECOND_NS))
        return f"{str(time)[:21].replace('T', ' ')} UTC{hours:+03}:00"

    names = list(dict.fromkeys(stop.name for stop in scenario.stops))
    rows = (
        f"{stop.name},{_DESCRIPTIONS[names.index(stop.name) % len(_DESCRIPTIONS)]},{stop.antenna_height_m:.3f},"
        f"{local(stop.start_s)},{local(stop.end_s)}\n"
        for stop in scenario.stops
    )
    return "Name,Description,Antenna height,Start,End\n" + "".join(rows)
