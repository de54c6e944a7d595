"""What a camera brings to a baseline: its events, from wherever they are, and its photos."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.events import Events, Photo
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations
from gnss_huber.core.progress import Progress
from gnss_huber.core.solution import Solution
from gnss_huber.core.times import SECOND_NS
from gnss_huber.outputs.photos import add_photos
from gnss_huber.outputs.photos.copies import with_copies_planned
from gnss_huber.outputs.photos.lists import GEOGRAPHIC
from gnss_huber.readers.files import read_document
from gnss_huber.readers.files.paths import files_in
from gnss_huber.readers.inputs import Inputs
from gnss_huber.readers.mrk import events_of, misfit, read_mrk
from gnss_huber.readers.photos import find_photos, is_mrk, read_photos
from gnss_huber.settings import Settings, each_name

if TYPE_CHECKING:
    from gnss_huber.outputs.projection.grid import MapGrid


@dataclass(frozen=True)
class Camera:
    settings: Settings
    files: dict[str, Events]  # the .MRK files, by name
    photos: list[Photo]

    @classmethod
    def read(cls, settings: Settings, inputs: Inputs, progress: Progress) -> Self:
        """Events come from --events, or else the .MRK files with the photos, those beside the rover, or the rover."""
        paths, found = find_photos(each_name(settings.photos))
        files = _read_marks(each_name(settings.events) or map(str, found))
        if paths and not files and not _has_own_mount(settings):
            folders = dict.fromkeys(Path(file.path).parent for file in inputs.files if file.role == "rover")
            files = _read_marks(str(file) for folder in folders for file in files_in(folder) if is_mrk(file))
            if inputs.rover.event_time_ns and all(misfit(file, inputs.rover) for file in files.values()):
                files = {}
        return cls(settings, files, read_photos(paths, progress))

    @property
    def marks(self) -> tuple[str, ...]:
        return tuple(self.files)

    def events(self, rover: Observations) -> Events | None:
        """A card may hold other flights besides the rover's, but a .MRK file that was named must be one of its."""
        events = events_of(rover, list(self.files.values()), each_must_fit=bool(self.settings.events))
        if self.photos and events is None:
            raise GnssHuberError(Finding("photos-without-events", file=rover.name))
        return _at_exposure(events, self.marks, self.settings) if _has_own_mount(self.settings) else events

    def add_photos(self, solution: Solution, grid: "MapGrid | None", progress: Progress) -> Solution:
        if not self.photos:
            return solution
        projection = grid.definition if grid and not self.settings.site else GEOGRAPHIC
        solution = add_photos(solution, self.photos, self.marks, projection, self.settings.geotag)
        return with_copies_planned(solution, progress) if self.settings.geotag else solution


def _read_marks(names: Iterable[str]) -> dict[str, Events]:
    return {name: read_mrk(name, read_document(Path(name))) for name in names}


def _has_own_mount(settings: Settings) -> bool:
    return settings.camera_offset_m is not None or settings.shutter_delay_s is not None


def _at_exposure(events: Events | None, marks: Sequence[str], settings: Settings) -> Events:
    if marks or events is None:
        raise UsageError(Finding("mount-with-mrk", file=marks[0]) if marks else Finding("mount-without-marks"))
    events = replace(events, time_ns=events.time_ns + round((settings.shutter_delay_s or 0.0) * SECOND_NS))
    if settings.camera_offset_m is None:
        return events
    return replace(events, lever_enu_m=np.tile([0.0, 0.0, -settings.camera_offset_m], (len(events.number), 1)))
