"""The instants at which a camera was triggered, and its photos."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.findings import Finding

NO_TIME = -1


@dataclass(frozen=True)
class Events:
    number: Ints  # (n,)
    time_ns: Ints  # (n,) NO_TIME where the camera did not know it
    lever_enu_m: Floats | None  # (n, 3) from the antenna's phase centre to the camera; None leaves them at the marker
    source: NDArray[np.str_]  # (n,) the file of each
    warnings: tuple[Finding, ...] = ()
    tags_ns: Ints | None = None  # the rover's time tags, if `time_ns` shares their clock error

    @classmethod
    def from_times(cls, time_ns: Sequence[int], tags_ns: Ints | None = None) -> Self:
        count = len(time_ns)
        source = np.full(count, "epoch flag 5")
        return cls(np.arange(1, count + 1), np.array(time_ns, dtype=np.int64), None, source, tags_ns=tags_ns)


@dataclass(frozen=True)
class Photo:
    path: Path
    size: int = 0  # bytes
    number: int | None = None  # that of its row in a .MRK file, where its name is one of DJI's
    exposure: str = ""  # alike in the files of one exposure, such as the bands of a multispectral camera
    camera: str = ""  # make and model: each camera has its own clock
    time_s: float = nan  # whole seconds on that clock
    order: tuple[float, int] = (0.0, 0)  # within one second: its fraction, and the camera's count
    lat_lon_deg: tuple[float, float] = (nan, nan)  # as the camera knew it in flight
    yaw_pitch_roll_deg: tuple[float, float, float] = (nan, nan, nan)  # zero looks down with north at the top
    damage: str = ""  # why it cannot be read


@dataclass(frozen=True)
class Geotag:
    lat_deg: float
    lon_deg: float
    height_m: float
    sd_enu_m: tuple[float, float, float]
    status: str
    is_orthometric: bool = False
    frame: str = ""  # its name, if that is known
    frame_code: str = ""  # of its latitude and longitude, as EPSG:6318
