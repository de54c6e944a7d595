"""The folder of tagged copies: whether there is room for it, and whether one that exists may be replaced."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.events import Geotag, Photo
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import AXES
from gnss_huber.core.progress import Progress, silent
from gnss_huber.core.solution import Solution
from gnss_huber.outputs.formats import read_solution
from gnss_huber.outputs.photos.lists import by_reason
from gnss_huber.outputs.tables import height_column
from gnss_huber.readers.files.paths import reason

COPIES = "photos"
_SPARE_BYTES = 50_000_000  # for the other results
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")  # what a file manager leaves in a folder that it has shown


def with_copies_planned(solution: Solution, progress: Progress = silent) -> Solution:
    """Each photo is tried without writing, so that the results can name those that get no copy."""
    from gnss_huber.outputs.photos.tagging import changes

    untagged, geotags = {}, _geotags(solution)
    for done, (name, path, geotag) in enumerate(geotags):
        progress("Checking photos", done / len(geotags))
        try:
            with path.open("rb") as original:
                changes(original, geotag)
        except (OSError, ValueError) as error:
            untagged[name] = reason(error)
    part = solution.summary["photos"] | {"tagged": len(geotags) - len(untagged), "untagged": untagged}
    warnings = [Finding("photos-untagged", count=len(untagged), photos=by_reason(untagged))] if untagged else []
    return Solution(solution.tables, solution.summary | {"photos": part}, (*solution.findings, *warnings))


def write_copies(solution: Solution, folder: Path, progress: Progress = silent) -> None:
    from gnss_huber.outputs.photos.tagging import write_tagged

    geotags = _geotags(solution)
    folder.mkdir()
    for done, (name, path, geotag) in enumerate(geotags):
        progress("Tagging photos", done / len(geotags))
        try:
            with path.open("rb") as original:
                write_tagged(original, folder / name, geotag)
        except (OSError, ValueError) as error:
            if isinstance(error, OSError) and os.access(path, os.R_OK):
                raise  # the trouble is with the disk of the results
            raise GnssHuberError(Finding("cannot-tag", file=path, cause=reason(error))) from None


def _geotags(solution: Solution) -> list[tuple[str, Path, Geotag]]:
    """The name, the original and the new position of each photo that is to get a copy."""
    photos, events, summary = solution.tables["photos"], solution.tables["events"], solution.summary
    height, frame = height_column(photos), summary.get("frame", {"name": "", "code": ""})
    geotags = []
    for row in np.flatnonzero(photos["status"] != "none"):
        lat_deg, lon_deg, height_m = (float(photos[name][row]) for name in ("lat_deg", "lon_deg", height))
        east_m, north_m, up_m = (float(events[f"sd_{axis}_m"][photos["event"][row]]) for axis in AXES)
        place = lat_deg, lon_deg, height_m, (east_m, north_m, up_m), str(photos["status"][row])
        geotag = Geotag(*place, height != "height_m", frame["name"], frame["code"])
        geotags.append((str(photos["name"][row]), Path(photos["path"][row]), geotag))
    return [each for each in geotags if each[0] not in summary["photos"].get("untagged", ())]


def check_room(results: Path, photos: Sequence[Photo]) -> None:
    """Earlier copies stay until the new ones are whole, so their room does not count."""
    needed = sum(photo.size for photo in photos) + _SPARE_BYTES
    free = shutil.disk_usage(next(path for path in (results, *results.absolute().parents) if path.exists())).free
    if free < needed:
        raise GnssHuberError(
            Finding("no-room-for-copies", results, count=len(photos), needed_mb=needed / 1e6, free_mb=free / 1e6)
        )


def earlier_copies(results: Path) -> dict[Path, Path] | None:
    """Each copy and its original, if the folder is that of the run stored here and holds nothing else."""
    folder = results / COPIES
    if folder.is_symlink() or not folder.is_dir():
        return None
    try:
        earlier = read_solution(results)
    except GnssHuberError:
        return None
    if not earlier.summary.get("photos", {}).get("tagged") and any(folder.iterdir()):
        return None
    if not (photos := earlier.tables.get("photos")):
        return None
    placed = photos["status"] != "none"
    originals = dict(zip(photos["name"][placed].tolist(), photos["path"][placed].tolist(), strict=True))
    present = [path for path in folder.iterdir() if path.name not in _LITTER and not path.name.startswith("._")]
    if any(path.name not in originals for path in present):
        return None
    return {path: Path(originals[path.name]) for path in present}


def check_replaceable(results: Path, inputs: Sequence[Path]) -> None:
    """Every run removes earlier copies, as their positions are no longer its own.

    The copy of a photo that was culled goes too. Those from a card that was wiped may be all that is left of them.
    """
    copies = earlier_copies(results) or {}
    if not {copy.resolve() for copy in copies}.isdisjoint(path.resolve() for path in inputs if copies):
        raise GnssHuberError(Finding("copies-are-input", file=results / COPIES))
    kept = {original.parent for original in copies.values() if original.exists()}
    if lost := [original.parent for original in copies.values() if original.parent not in kept]:
        raise GnssHuberError(Finding("copies-without-originals", file=results / COPIES, folder=lost[0]))
