"""The files of a results folder: which ones a run writes, and how they are told from the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.events import Photo
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.solution import Solution
from gnss_huber.outputs.folder import check_writable, publish
from gnss_huber.outputs.formats import csv_tables, maps, netcdf, pos, read_solution, summary
from gnss_huber.outputs.photos import copies, lists
from gnss_huber.outputs.photos.copies import COPIES
from gnss_huber.outputs.points.files import CSV_MARK, write_points_csv, write_points_dxf
from gnss_huber.outputs.points.point_list import PointList
from gnss_huber.outputs.points.visits import point_list
from gnss_huber.settings import Settings

_MARK_WITHIN_BYTES = 65_536


@dataclass(frozen=True)
class ResultFile:
    write: Callable[[Solution, Path], None]
    mark: bytes = b"gnss-huber"  # found near the start of a file that we wrote
    switch: str = ""  # what asks for it; empty if every run writes it


def _write_report(solution: Solution, path: Path) -> None:
    from gnss_huber.outputs.report import render_report

    path.write_bytes(render_report(solution).encode("utf-8", "backslashreplace"))


def _write_points(write: Callable[[PointList, Path], None], solution: Solution, path: Path) -> None:
    write(point_list(solution), path)


# summary.json comes last, so a script that waits for it finds all the others
FILES = {
    "positions.csv": ResultFile(csv_tables.write_positions, b"ls_shift_up_m"),
    "ambiguities.csv": ResultFile(csv_tables.write_ambiguities, b"reference_start_gpst"),
    "outliers.csv": ResultFile(csv_tables.write_outliers, b"normalised_residual"),
    "events.csv": ResultFile(csv_tables.write_events, b"lever_east_m", "events"),
    "points.csv": ResultFile(partial(_write_points, write_points_csv), CSV_MARK, "points"),
    "points.dxf": ResultFile(partial(_write_points, write_points_dxf), switch="dxf"),
    "geo.txt": ResultFile(lists.write_geo_txt, switch="photos"),
    "photos.csv": ResultFile(lists.write_photos_csv, b"roll_deg,sd_horizontal_m", "photos"),
    "solution.pos": ResultFile(pos.write_pos),
    "solution_events.pos": ResultFile(pos.write_events_pos, switch="events"),
    "solution.kml": ResultFile(maps.write_kml, switch="kml"),
    "solution.geojson": ResultFile(maps.write_geojson, switch="geojson"),
    "solution.nc": ResultFile(netcdf.write_netcdf),
    "report.html": ResultFile(_write_report, switch="report"),
    COPIES: ResultFile(copies.write_copies, switch="geotag"),
    "summary.json": ResultFile(summary.write_summary, b'"program": "gnss-huber"'),
}


def file_names(settings: Settings, has_events: bool) -> list[str]:
    asked = {
        "": True,
        "events": has_events,
        "points": settings.mode == "static",
        "dxf": settings.dxf,
        "photos": bool(settings.photos),
        "geotag": settings.geotag,
        "kml": settings.kml,
        "geojson": settings.geojson,
        "report": settings.report,
    }
    return [name for name, file in FILES.items() if asked[file.switch]]


def check_destination(
    folder: Path, settings: Settings, has_events: bool, inputs: Sequence[Path], photos: Sequence[Photo] = ()
) -> None:
    """Refuse a folder that cannot be written, or where a result would replace a file that is none."""
    check_writable(folder)
    names = file_names(settings, has_events)
    for target in (folder / name for name in names):
        if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
            raise GnssHuberError(f"{target} is an input, and a result would replace it. Choose another folder with -o.")
    _refuse_foreign(folder, names)
    copies.check_replaceable(folder, [photo.path for photo in photos])
    if settings.geotag:
        copies.check_room(folder, photos)


def write_results(folder: Path, solution: Solution, settings: Settings, progress: Progress = silent) -> None:
    """Replace the results of an earlier run, including those that this run does not write."""
    names = file_names(settings, "events" in solution.tables)
    _refuse_foreign(folder, names)
    # The netCDF library prints its errors on any thread but the one that loaded it, so its file goes first.
    writers = {name: partial(FILES[name].write, solution) for name in ("solution.nc", *names)}
    if COPIES in writers:
        writers[COPIES] = partial(copies.write_copies, solution, progress=progress)
    publish(
        folder,
        writers,
        stale=lambda: [name for name in FILES if name not in names and _is_ours(folder, name)],
        progress=progress,
    )


def rewrite_report(folder: Path) -> Path:
    solution = read_solution(folder)
    folder = folder if folder.is_dir() else folder.parent
    check_writable(folder)
    _refuse_foreign(folder, ["report.html"])
    publish(folder, {"report.html": partial(_write_report, solution)})
    return folder / "report.html"


def _refuse_foreign(folder: Path, names: Sequence[str]) -> None:
    if _holds(folder / "campaign.json", FILES["summary.json"].mark):
        raise GnssHuberError(
            f"{folder} holds the results of a campaign, which a baseline's would replace. Choose another folder."
        )
    foreign = [name for name in names if (folder / name).exists() and not _is_ours(folder, name)]
    if foreign:
        raise GnssHuberError(
            f"The results would replace {', '.join(str(folder / name) for name in foreign)}, which gnss-huber did not "
            "write. Move or delete what is in the way, or choose another folder."
        )


def _is_ours(folder: Path, name: str) -> bool:
    """It bears our mark, or it is one that every run writes and another such file beside it does."""
    if name == COPIES:
        return copies.earlier_copies(folder) is not None
    if name == "geo.txt":  # its layout has no place for a mark
        return (folder / name).is_file() and _is_ours(folder, "photos.csv")
    always = [each for each, file in FILES.items() if not file.switch]
    witnesses = [name, "summary.json", "solution.nc"] if name in always else [name]
    return (folder / name).is_file() and any(_holds(folder / each, FILES[each].mark) for each in witnesses)


def _holds(path: Path, mark: bytes) -> bool:
    try:
        with path.open("rb") as stream:
            return mark in stream.read(_MARK_WITHIN_BYTES)
    except OSError:
        return False
