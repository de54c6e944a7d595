"""The event of each photo: by DJI's numbers, checked against the camera's clock, or else by that clock alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask, grouped
from gnss_huber.core.events import Photo
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import cartesian
from gnss_huber.core.solution import Table
from gnss_huber.core.times import SECOND_NS, from_datetime
from gnss_huber.outputs.photos import alignment
from gnss_huber.outputs.photos.alignment import MIN_INTERVAL_S, MIN_LEAD, NONE, UNSURE, Alignment, are_enough

Exposure = list[Photo]  # the files of one

NO_EVENT, IN_DOUBT = "no event", "match in doubt"
_MISFIT, _NO_TIME = "its time does not fit its number", "no time in its EXIF"
_PAUSE_S = 60.0  # between two flights: no battery is changed in less
_MAX_SHIFT_M = 20.0  # beyond the error of a drone's own position
_MAX_SCATTER_M = 50.0  # and beyond the lag of a camera's own receiver


@dataclass
class Matches:
    event: dict[Path, int] = field(default_factory=dict)  # each photo's row of the events table
    reason: dict[Path, str] = field(default_factory=dict)  # why a photo has none
    warnings: list[Finding] = field(default_factory=list)


@dataclass(frozen=True)
class _Series:
    """Exposures or events, by rising time. Those without one come last."""

    time_s: Floats
    number: Ints  # NONE where there is none
    xyz_m: Floats  # (n, 3) at height 0; NaN where unknown

    @property
    def timed(self) -> "_Series":
        count = np.isfinite(self.time_s).sum()
        return _Series(self.time_s[:count], self.number[:count], self.xyz_m[:count])


@dataclass(frozen=True)
class _Outcome:
    event: Ints  # of each exposure, or NONE or UNSURE
    misfit: Mask | None = None  # exposures whose number has an event, at another time
    remark: Finding | None = None


def match_photos(photos: Sequence[Photo], events: Table, marks: Sequence[str]) -> Matches:
    """`marks` are the .MRK files among the events' sources. Photos that lie with one are matched to it alone.

    The others of one camera are tried together, as they share its clock. A folder that fails so is tried by itself.
    """
    matches = Matches(reason={photo.path: photo.damage for photo in photos if photo.damage})
    readable = [photo for photo in photos if not photo.damage]
    mrk_folders = {name: Path(name).resolve().parent for name in marks}
    own = {folder: _nearest(folder.resolve(), mrk_folders) for folder in {photo.path.parent for photo in readable}}
    unowned = ~np.isin(events["source"], [name for names in own.values() for name in names])
    by_camera = grouped(((own[photo.path.parent], photo.camera), photo) for photo in readable)
    for (names, _), of_camera in by_camera.items():
        rows = np.flatnonzero(np.isin(events["source"], names) if names else unowned)
        folders = grouped((photo.path.parent, photo) for photo in of_camera).values()
        remarks = _match_camera(of_camera, events, rows, bool(marks), matches)
        failed = [each for each in folders if not any(photo.path in matches.event for photo in each)]
        if len(failed) < len(folders) or len(folders) == 1:
            matches.warnings += remarks
        for folder in failed if len(folders) > 1 else ():
            free = np.setdiff1d(rows, [matches.event.get(photo.path, NONE) for photo in of_camera])
            matches.warnings += _match_camera(folder, events, free, bool(marks), matches)
    return matches


def _nearest(folder: Path, mrk_folders: dict[str, Path]) -> tuple[str, ...]:
    """The .MRK files in a folder, or else in the nearest one above it."""
    found = (tuple(name for name, home in mrk_folders.items() if home == each) for each in (folder, *folder.parents))
    return next(filter(None, found), ())


def _match_camera(photos: list[Photo], events: Table, rows: Ints, numbered: bool, matches: Matches) -> list[Finding]:
    """Enter one camera's photos in `matches`, and return any warnings."""
    exposures = _exposures(photos)
    firsts = [files[0] for files in exposures]
    time_s = np.array([photo.time_s for photo in firsts], dtype=float)
    if len(firsts) > 1 and np.ptp(time_s) == 0:  # a clock that stands tells nothing
        time_s[:] = np.nan
    numbers = np.array([NONE if photo.number is None or not numbered else photo.number for photo in firsts])
    shots = _Series(time_s, numbers, _at_height_0(*np.transpose([photo.lat_lon_deg for photo in firsts])))
    rows = rows[np.argsort(events["time_gpst"][rows], kind="stable")]
    when = events["time_gpst"][rows]
    marks = _Series(
        np.where(np.isnat(when), np.nan, from_datetime(when) / SECOND_NS),
        events["number"][rows],
        _at_height_0(events["lat_deg"][rows], events["lon_deg"][rows]),
    )

    outcome = _match(shots, marks, _in_no_order(firsts))
    if _scatter_m(outcome.event, shots, marks) > _MAX_SCATTER_M:
        outcome = _Outcome(np.full(len(firsts), UNSURE), remark=Finding("photos-of-another-track"))
    for index, files in enumerate(exposures):
        for photo in files:
            matches.reason.pop(photo.path, None)
            if outcome.event[index] >= 0:
                matches.event[photo.path] = int(rows[outcome.event[index]])
            elif outcome.misfit is not None and outcome.misfit[index]:
                matches.reason[photo.path] = _MISFIT
            elif np.isnan(time_s[index]) and numbers[index] == NONE:
                matches.reason[photo.path] = _NO_TIME
            else:
                matches.reason[photo.path] = IN_DOUBT if outcome.event[index] == UNSURE else NO_EVENT
    remarks = [outcome.remark] if outcome.remark else []
    if (distance_m := alignment.median_distance_m(outcome.event, shots.xyz_m, marks.xyz_m)) > _MAX_SHIFT_M:
        remarks.append(Finding("photos-far-from-events", distance_m=distance_m))
    folders = list(dict.fromkeys(photo.path.parent for photo in photos))
    return [Finding("photos-in", folders=folders, remark=remark) for remark in remarks]


def _exposures(photos: list[Photo]) -> list[Exposure]:
    """By rising time. Files whose names only look like those of one exposure are told by their times."""
    exposures: list[Exposure] = []
    for files in grouped(((photo.path.parent, photo.exposure), photo) for photo in photos).values():
        exposures += [[photo] for photo in files] if np.ptp([photo.time_s for photo in files]) > 1 else [files]
    return sorted(exposures, key=lambda files: (np.nan_to_num(files[0].time_s, nan=np.inf), files[0].order))


def _at_height_0(lat_deg: Floats, lon_deg: Floats) -> Floats:
    known = (np.abs(lat_deg) <= 90) & np.isfinite(lon_deg)
    xyz_m = np.full((len(known), 3), np.nan)
    xyz_m[known] = cartesian(lat_deg[known], lon_deg[known], np.zeros(known.sum()))
    return xyz_m


def _scatter_m(event: Ints, shots: _Series, marks: _Series) -> float:
    """How far the recorded places lie from the events', less the common shift that a wrong base position makes."""
    recorded_m = shots.xyz_m[event >= 0]
    shift_m = recorded_m - marks.xyz_m[event[event >= 0]]
    known = np.isfinite(shift_m).all(axis=1)
    if len(np.unique(recorded_m[known], axis=0)) <= known.sum() / 2:  # the camera's own receiver stood still
        return 0.0
    return float(np.median(np.linalg.norm(shift_m[known] - np.median(shift_m[known], axis=0), axis=1)))


def _in_no_order(photos: list[Photo]) -> Mask:
    """Exposures of one second, where nothing says which came first."""
    keys = [(photo.time_s, photo.order) for photo in photos]
    as_last = np.array([False, *(one == other for one, other in pairwise(keys)), False])
    return as_last[:-1] | as_last[1:]


def _match(shots: _Series, marks: _Series, unordered: Mask) -> _Outcome:
    photos, events, count = shots.timed, marks.timed, len(shots.time_s)
    listed = np.isin(shots.number, marks.number)
    is_checkable = np.isin(photos.number, events.number).any()
    numbered = _by_number(photos, events) if is_checkable else None
    event = np.full(count, NONE)
    if found := _by_time(photos, events, numbered):
        event[: len(photos.time_s)], lead = found
        remark = None
        if lead < MIN_LEAD:
            remark = Finding("photos-evenly-spaced")
        elif (listed & (event >= 0) & (shots.number != marks.number[event])).any():
            remark = Finding("photos-misnumbered")
        return _Outcome(np.where(unordered & (event >= 0), UNSURE, event), remark=remark)

    if numbered or (listed.any() and not is_checkable):
        event[: len(photos.time_s)] = numbered.event if numbered else NONE
        for index in np.flatnonzero(listed & (event == NONE)):
            rows = np.flatnonzero(marks.number == shots.number[index])
            if np.isnan(shots.time_s[index] + marks.time_s[rows]).any():
                event[index] = rows[0] if len(rows) == 1 else UNSURE
        is_checked = len(photos.time_s) > 1 or count == 1
        remark = None if is_checked else Finding("photos-without-times")
        return _Outcome(event, listed & (event == NONE), remark)

    if not len(photos.time_s) or not len(marks.time_s):
        return _Outcome(event)
    cause = Finding("numbers-and-times-misfit" if listed.any() else "times-misfit")
    remark = Finding("photos-unmatched", cause=cause, exposures=count, events=len(marks.time_s))
    return _Outcome(np.full(count, UNSURE), remark=remark)


def _by_number(photos: _Series, events: _Series) -> Alignment | None:
    """None if the times speak against the numbers, or if these would fit two flights."""
    found = alignment.by_numbers(photos.time_s, photos.number, events.time_s, events.number)
    best, lead = alignment.choose(found, photos.xyz_m, events.xyz_m)
    possible = min(np.isin(photos.number, events.number).sum(), np.isin(events.number, photos.number).sum())
    return best if lead >= MIN_LEAD and are_enough(best.pairs, possible) else None


def _by_time(photos: _Series, events: _Series, numbered: Alignment | None) -> tuple[Ints, float] | None:
    """Each exposure's event and the alignment's lead. None if there is no one good alignment, or `numbered` is it."""
    possible = min(len(photos.time_s), len(events.time_s))
    if possible < MIN_LEAD:
        return None
    found = alignment.by_intervals(photos.time_s, events.time_s)
    favoured = [replace(numbered, pairs=numbered.pairs + MIN_LEAD - 0.5)] if numbered else []
    best, lead = alignment.choose(favoured + found, photos.xyz_m, events.xyz_m)
    event = best.event.copy()
    if (
        any(best.pairs == each.pairs for each in favoured)
        or lead < 1
        or not are_enough(len(event[event >= 0]), possible)
    ):
        return None
    if np.median(np.diff(events.time_s)) < MIN_INTERVAL_S and (best.outliers or best.pairs < possible):
        return None
    # The clock may have been set between two flights, and then one of them pairs up by chance alone
    for flight in np.split(event, np.flatnonzero(np.diff(photos.time_s) > _PAUSE_S) + 1):
        paired = flight[flight >= 0]
        if len(paired) and not are_enough(len(paired), min(len(flight), np.ptp(paired) + 1)):
            flight[:] = UNSURE
    return event, lead
