"""The functions that Python users call. Each imports what it needs, so that none waits for the others' libraries."""

import logging
import os
import tempfile
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.solution import Solution
from gnss_huber.outputs.formats import read_solution, to_dataset
from gnss_huber.outputs.formats.dataset import from_dataset
from gnss_huber.settings import DEFAULTS, OPTIONS, Settings
from gnss_huber.settings.parsing import scalars

if TYPE_CHECKING:
    import pandas
    import plotly.graph_objects
    import xarray

FileName = str | os.PathLike[str]
FileNames = FileName | Sequence[FileName]
Number = float | str  # text may carry a unit, as "185cm"
Numbers = Sequence[Number] | str


def process(
    rover: FileNames,
    base: FileNames,
    *more_nav: FileNames,
    nav: FileNames = (),
    output: FileName | None = None,
    config: FileName | None = None,
    mode: Literal["kinematic", "static"] | None = None,
    points: FileName | None = None,
    points_zone: str | None = None,
    base_xyz: Numbers | None = None,
    base_llh: Numbers | None = None,
    base_grid: Numbers | None = None,
    base_from: FileName | None = None,
    base_frame: str | None = None,
    rover_xyz: Numbers | None = None,
    rover_llh: Numbers | None = None,
    base_height: Number | None = None,
    rover_height: Number | None = None,
    base_slant: Numbers | None = None,
    rover_slant: Numbers | None = None,
    base_antenna: str | None = None,
    rover_antenna: str | None = None,
    antex: FileName | None = None,
    loss: Literal["huber", "redescending", "ls"] | None = None,
    huber_c: Number | None = None,
    motion: bool | None = None,
    repairs: bool | None = None,
    forward: bool | None = None,
    moving_base: bool | None = None,
    length: Number | None = None,
    fix: bool | None = None,
    systems: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    elevation_mask: Number | None = None,
    start: datetime | str | None = None,
    end: datetime | str | None = None,
    interval: Number | None = None,
    date: date | str | None = None,
    fetch_nav: bool | None = None,
    nav_mirror: str | None = None,
    frame: str | None = None,
    crs: str | None = None,
    geoid: FileName | None = None,
    site: FileName | None = None,
    events: FileNames | None = None,
    photos: FileNames | None = None,
    geotag: bool | None = None,
    camera_offset: Number | None = None,
    shutter_delay: Number | None = None,
    tolerance: Number | Numbers | None = None,
    project: str | None = None,
    client: str | None = None,
    surveyor: str | None = None,
    dxf: bool | None = None,
    kml: bool | None = None,
    geojson: bool | None = None,
    gpx: bool | None = None,
    nmea: FileName | None = None,
    report: bool | None = None,
    **settings: Any,
) -> "xarray.Dataset":
    """Solve a baseline, as `gnss-huber process` does, and return what it would store in solution.nc.

    `rover` and `base` are each a file, a folder, a pattern or a list of these. Navigation and SP3 files follow them or
    are given as `nav`; with none, they are found beside them. Files are written only if `output` names a folder.

    Warnings go to the logger `gnss_huber` and to the attribute `warnings`. Raises `UsageError` for a wrong setting
    and `GnssHuberError` for data that cannot be solved. `tables` and `figures` take the result.

    Each flag of the command is a keyword, which wins over the TOML file `config` unless it is None:
    """
    typed = {key: value for key, value in locals().items() if key in _KEYS and value is not None}

    from gnss_huber.jobs.baseline import run_job
    from gnss_huber.readers.config import load_settings

    chosen = load_settings(config, typed | settings)
    orbits = [name for names in (*more_nav, nav) for name in scalars.items(names or ())]
    solution = run_job(rover, base, orbits, chosen, None if output is None else Path(output))
    _log(solution.summary["warnings"])
    return to_dataset(solution)


_KEYS = {option.key for option in OPTIONS.values()}
process.__doc__ = (process.__doc__ or "").rstrip() + "".join(
    f"\n        {option.key}: {option.help}" + (f" Default: {DEFAULTS[name]!r}." if DEFAULTS[name] else "")
    for name, option in OPTIONS.items()
)


def open_results(folder: FileName) -> "xarray.Dataset":
    """The Dataset of an earlier run, from its results folder or its solution.nc. No file is left open."""
    return to_dataset(read_solution(Path(folder)))


def tables(result: "xarray.Dataset | FileName") -> dict[str, "pandas.DataFrame"]:
    """A DataFrame for each table of a result or a results folder: `positions`, `measurements`, `ambiguities` and so on.

    The columns are those of the CSV files. `measurements` has every measurement, flagged or not, and its `system`.
    """
    from gnss_huber.outputs.formats.dataframes import solution_frames

    return solution_frames(_solution(result))


def figures(
    result: "xarray.Dataset | FileName", satellite: str | None = None
) -> dict[str, "plotly.graph_objects.Figure"]:
    """The report's plots by name, such as `sky`, `canopy` and `flags-by-time`.

    `residuals-time` is of `satellite`, or else of the one with the most flags.
    """
    from gnss_huber.outputs.report.baseline import report_plots

    if satellite is not None:
        try:
            (satellite,) = scalars.satellites(satellite)
        except ValueError:
            raise UsageError(Finding("not-one-satellite", typed=str(satellite))) from None
    return {name: plot.for_notebook() for name, plot in report_plots(_solution(result), satellite).items()}


def read_observations(path: FileNames, *, date: date | str | None = None) -> "pandas.DataFrame":
    """One receiver's measurements, a row for each epoch, satellite and signal.

    `path` and `date` are what `process` takes, so a receiver's own log will do.
    """
    from gnss_huber.outputs.formats.dataframes import observation_frame
    from gnss_huber.readers import receiver

    observations = receiver.read_observations(path, _day(date))
    _log(map(str, observations.warnings))
    return observation_frame(observations)


def inspect(path: FileName, *, date: date | str | None = None) -> dict[str, Any]:
    """What a file holds and how good it is: what `gnss-huber inspect --json` prints."""
    from gnss_huber.readers import inspection

    return inspection.inspect(os.fspath(path), _day(date))


def campaign(
    file: FileName, *, output: FileName | None = None, jobs: int | None = None, scheduler: str | None = None
) -> dict[str, Any]:
    """Solve and adjust a network, as `gnss-huber campaign` does. Files are kept only if `output` names a folder.

    Returns a DataFrame for each table, such as `stations` and `baselines`, and campaign.json under `summary`. What
    failed is listed there and logged. It starts other processes, so a script must call it under
    `if __name__ == "__main__":`.
    """
    from gnss_huber.jobs.campaign.run import run_campaign
    from gnss_huber.outputs.formats.dataframes import data_frame

    if jobs is not None and (jobs < 1 or scheduler):
        raise UsageError(Finding("jobs-or-scheduler", setting="jobs"))
    with tempfile.TemporaryDirectory() as scratch:
        results = run_campaign(Path(file).expanduser(), Path(output or scratch), jobs, scheduler)
    summary = results.summary
    failures = ["{subject}: {cause}".format(**each) for each in summary["failures"]]
    _log(summary["flags"] + summary["warnings"] + failures)
    return {name: data_frame(table) for name, table in results.tables.items()} | {"summary": summary}


def _day(typed: date | str | None) -> str | None:
    return Settings().updated({"date": typed}).date


def _solution(result: "xarray.Dataset | FileName") -> Solution:
    return read_solution(Path(result)) if isinstance(result, str | os.PathLike) else from_dataset(result)


def _log(warnings: Iterable[str]) -> None:
    for warning in warnings:
        logging.getLogger("gnss_huber").warning(warning)
