"""A photo as its camera described it, and the position that it is to carry."""

from dataclasses import dataclass
from math import nan
from pathlib import Path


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
