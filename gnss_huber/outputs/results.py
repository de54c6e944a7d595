"""The files of a results folder: which ones a job writes, and how they are told from the user's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.events import Photo
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.solution import Solution
from gnss_huber.outputs.folder import check_writable, publish
from gnss_huber.outputs.formats import maps, pos
from gnss_huber.outputs.formats.csv_tables import write_outliers, write_table
from gnss_huber.outputs.formats.dataset import write_netcdf
from gnss_huber.outputs.formats.text import write_summary
from gnss_huber.outputs.photos import copies, lists
from gnss_huber.outputs.photos.copies import COPIES
from gnss_huber.outputs.points.files import CSV_MARK, write_points_csv, write_points_dxf
from gnss_huber.outputs.points.point_list import PointList
from gnss_huber.outputs.points.visits import point_list
from gnss_huber.settings import Settings, is_site_file

BASELINE, CAMPAIGN, MONITOR = "baseline", "campaign", "monitor"
_BOTH = (BASELINE, CAMPAIGN)
_MARK_WITHIN_BYTES = 65_536
_SUMMARY_MARK = b'"program": "gnss-huber"'


@dataclass(frozen=True)
class ResultFile:
    write: Callable[[Solution, Path], None]
    mark: bytes = b"gnss-huber"  # found near the start of a file that we wrote
    switch: str = ""  # the setting that asks for it, or "static"; empty if every run writes it
    jobs: tuple[str, ...] = (BASELINE,)
    is_kept: bool = False  # by a later run that does not write it


def job_of(result: Solution) -> str:
    return MONITOR if "series" in result.tables else CAMPAIGN if "stations" in result.tables else BASELINE


def points_of(result: Solution) -> PointList:
    if job_of(result) == BASELINE:
        return point_list(result)
    from gnss_huber.outputs.points.stations import station_list

    return station_list(result.tables, result.summary)


def _write_points(write: Callable[[PointList, Path], None], result: Solution, path: Path) -> None:
    write(points_of(result), path)


def _write_kml(result: Solution, path: Path) -> None:
    if job_of(result) == BASELINE:
        return maps.write_kml(result, path)
    name = result.summary["settings"]["project"] or result.summary["campaign"]
    return maps.write_points_kml(points_of(result).points, name, path)


def _write_geojson(result: Solution, path: Path) -> None:
    if job_of(result) == BASELINE:
        return maps.write_geojson(result, path)
    return maps.write_points_geojson(points_of(result).points, path)


def _write_site(result: Solution, path: Path) -> None:
    from gnss_huber.outputs.projection.site import write_site

    write_site(result, path)


def _write_report(result: Solution, path: Path) -> None:
    from gnss_huber.outputs.report import monitoring, network
    from gnss_huber.outputs.report.baseline import render_report

    render = {BASELINE: render_report, CAMPAIGN: network.render, MONITOR: monitoring.render}[job_of(result)]
    path.write_bytes(render(result).encode("utf-8", "backslashreplace"))


# The summaries come last, so a script that waits for one finds all the others
FILES = {
    "stations.csv": ResultFile(write_table, b"ellipse_azimuth_deg", jobs=(CAMPAIGN,)),
    "control.csv": ResultFile(write_table, b"constrained_east_m", jobs=(CAMPAIGN,)),
    "baselines.csv": ResultFile(write_table, b"cov_zz_m2", jobs=(CAMPAIGN,)),
    "loops.csv": ResultFile(write_table, b"misclosure_ppm", jobs=(CAMPAIGN,)),
    "occupations.csv": ResultFile(write_table, b"antenna_height_source", jobs=(CAMPAIGN,)),
    "series.csv": ResultFile(write_table, b"sd_up_m,status,use,epochs", jobs=(MONITOR,)),
    "positions.csv": ResultFile(write_table, b"ls_shift_up_m"),
    "ambiguities.csv": ResultFile(write_table, b"reference_start_gpst"),
    "outliers.csv": ResultFile(write_outliers, b"normalised_residual"),
    "events.csv": ResultFile(write_table, b"lever_east_m", "events"),
    "points.csv": ResultFile(partial(_write_points, write_points_csv), CSV_MARK, "static", _BOTH),
    "points.dxf": ResultFile(partial(_write_points, write_points_dxf), switch="dxf", jobs=_BOTH),
    "site.toml": ResultFile(_write_site, switch="marks", jobs=_BOTH, is_kept=True),
    "geo.txt": ResultFile(lists.write_geo_txt, switch="photos"),
    "photos.csv": ResultFile(lists.write_photos_csv, b"roll_deg,sd_horizontal_m", "photos"),
    "photos_pix4d.csv": ResultFile(
        partial(lists.write_photos_csv, in_axis_order=True), b"roll_deg,sd_horizontal_m", "photos in a grid"
    ),
    "solution.pos": ResultFile(pos.write_pos),
    "solution_events.pos": ResultFile(pos.write_events_pos, switch="events"),
    "solution.kml": ResultFile(_write_kml, switch="kml", jobs=_BOTH),
    "solution.geojson": ResultFile(_write_geojson, switch="geojson", jobs=_BOTH),
    "solution.gpx": ResultFile(maps.write_gpx, switch="gpx"),
    "solution.nc": ResultFile(write_netcdf),
    "report.html": ResultFile(_write_report, switch="report", jobs=(*_BOTH, MONITOR)),
    COPIES: ResultFile(copies.write_copies, switch="geotag"),
    "summary.json": ResultFile(write_summary, _SUMMARY_MARK),
    "campaign.json": ResultFile(write_summary, _SUMMARY_MARK, jobs=(CAMPAIGN,)),
    "monitor.json": ResultFile(write_summary, _SUMMARY_MARK, jobs=(MONITOR,)),
}


def file_names(settings: Mapping[str, Any], has_events: bool = False, job: str = BASELINE) -> list[str]:
    """For settings by key."""
    asked = {**settings, "": True, "events": has_events, "static": settings["mode"] == "static"}
    asked["photos in a grid"] = settings["photos"] and settings["crs"] and not settings.get("site")
    asked["marks"] = settings.get("site") and not is_site_file(settings["site"])
    return [name for name, file in FILES.items() if job in file.jobs and asked[file.switch]]


def check_destination(
    folder: Path,
    settings: Settings,
    has_events: bool = False,
    inputs: Sequence[Path] = (),
    photos: Sequence[Photo] = (),
    job: str = BASELINE,
) -> None:
    """Refuse a folder that cannot be written, or where a result would replace a file that is none."""
    check_writable(folder)
    names = file_names(settings.as_keys(), has_events, job)
    for target in (folder / name for name in names):
        if any(_is_same(target, path) for path in inputs):
            raise GnssHuberError(Finding("result-replaces-input", target))
    _refuse_foreign(folder, names, job)
    copies.check_replaceable(folder, [photo.path for photo in photos])
    if settings.geotag:
        copies.check_room(folder, photos)


def write_results(folder: Path, result: Solution, settings: Settings, progress: Progress = silent) -> None:
    """Replace the results of an earlier run, including those that this run does not write."""
    job = job_of(result)
    names = file_names(settings.as_keys(), "events" in result.tables, job)
    _refuse_foreign(folder, names, job)
    # The netCDF library prints its errors on any thread but the one that loaded it, so its file goes first.
    writers = {name: partial(FILES[name].write, result) for name in sorted(names, key="solution.nc".__ne__)}
    if COPIES in writers:
        writers[COPIES] = partial(copies.write_copies, result, progress=progress)
    unwritten = [name for name, file in FILES.items() if job in file.jobs and name not in names and not file.is_kept]
    publish(folder, writers, lambda: [name for name in unwritten if _is_ours(folder, name, job)], progress)


def check_single_file(path: Path, setting: str, taken: Sequence[Path], start: bytes = b"") -> None:
    """Refuse a file that the user named, if it is another of the job's, or is there and lacks this `start`."""
    if path.is_dir() or path.name == "-":
        raise UsageError(Finding("output-is-no-file", path, setting=setting))
    if any(_is_same(path, each) for each in taken):
        raise UsageError(Finding("output-is-taken", path, setting=setting))
    if path.is_file():
        with path.open("rb") as stream:
            if not start.startswith(stream.read(len(start))):
                raise UsageError(Finding("output-of-another-kind", path, setting=setting))
    if not _is_a_stream(path):
        check_writable(path.resolve().parent, setting)


def write_single_file(path: Path, write: Callable[[Path], None], setting: str) -> None:
    """In full or not at all, unless it is a pipe or a device."""
    if _is_a_stream(path):
        return write(path)
    return publish(path.resolve().parent, {path.resolve().name: write}, setting=setting)


def _is_same(one: Path, other: Path) -> bool:
    return one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()


def _is_a_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


def rewrite_report(folder: Path, result: Solution) -> Path:
    check_writable(folder)
    _refuse_foreign(folder, ["report.html"], job_of(result))
    publish(folder, {"report.html": partial(_write_report, result)})
    return folder / "report.html"


def _refuse_foreign(folder: Path, names: Sequence[str], job: str) -> None:
    for other in (CAMPAIGN, MONITOR):
        if job != other and _holds(folder, f"{other}.json"):
            raise GnssHuberError(Finding("folder-of-another-job", folder, theirs=other, ours=job))
    if foreign := [folder / name for name in names if (folder / name).exists() and not _is_ours(folder, name, job)]:
        code = "foreign-to-a-baseline" if job == BASELINE else "foreign-to-a-campaign"
        raise GnssHuberError(Finding(code, paths=foreign, job=job))


def _is_ours(folder: Path, name: str, job: str) -> bool:
    """It bears our mark, or it is one that every baseline writes and another such file beside it does."""
    if job != BASELINE:
        is_a_baselines = BASELINE in FILES[name].jobs and (folder / "solution.nc").exists()
        return _holds(folder, name) and not is_a_baselines
    if name == COPIES:
        return copies.earlier_copies(folder) is not None
    if name == "geo.txt":  # its layout has no place for a mark
        return (folder / name).is_file() and _holds(folder, "photos.csv")
    marked = [name] if FILES[name].switch else [name, "summary.json", "solution.nc"]
    return (folder / name).is_file() and any(_holds(folder, each) for each in marked)


def _holds(folder: Path, name: str) -> bool:
    """Whether the file is there, with its mark."""
    try:
        with (folder / name).open("rb") as stream:
            return FILES[name].mark in stream.read(_MARK_WITHIN_BYTES)
    except OSError:
        return False
