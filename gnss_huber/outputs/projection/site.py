"""A site's own grid: the last step after the projection and the geoid, and site.toml, which keeps it."""

import json
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.solution import Solution
from gnss_huber.core.version import PROGRAM
from gnss_huber.outputs.formats.text import printable
from gnss_huber.readers.files import read_text

FORMAT_VERSION = 1  # of site.toml
# What a fit may hold, by its count of parameters
PLANE_FITS = {0: "none", 1: "shift", 2: "shift, rotation and scale"}
HEIGHT_FITS = {0: "none", 1: "shift", 3: "tilted plane"}
PLANE, HEIGHT = range(2)  # the two fits, as `axis`
USED, LEFT_OUT, CHECK, DIFFERS = "used", "left out", "check", "differs"

_HEAD = f"""\
# A site's grid, from {PROGRAM}. Give this file to later jobs on the site, in place of the marks.
# The pipeline is for PROJ and QGIS. It takes longitude and latitude in degrees, and a height in metres:
# above the geoid if one is named here, and else ellipsoidal.
"""


@dataclass(frozen=True)
class Mark:
    name: str
    listed: list[float]  # easting, northing and height, in the site's unit; NaN where it has none
    measured: list[float]
    in_plane: str  # its part in the fit; empty if it has no position
    in_height: str

    def part(self, axis: int) -> str:
        return (self.in_plane, self.in_height)[axis]

    def misfit(self, axis: int) -> float:
        """In the site's unit."""
        east, north, up = np.subtract(self.measured, self.listed)
        return float((np.hypot(east, north), abs(up))[axis])


@dataclass(frozen=True)
class Site:
    """A place in `crs`, less `origin_m`, is turned, scaled and shifted. Its height gains a shift and a tilt."""

    marks_file: str
    frame: str  # of the coordinates that it takes; empty if that was not named
    crs: str
    is_local: bool  # whether that projection was made for the site
    geoid: str  # the file's name, or empty
    base_was_given: bool
    unit: str = "metre"
    unit_m: float = 1.0
    plane_fit: str = PLANE_FITS[0]
    height_fit: str = HEIGHT_FITS[0]
    origin_m: Sequence[float] = (0.0, 0.0)
    shift_m: Sequence[float] = (0.0, 0.0, 0.0)
    scale: float = 1.0
    rotation_deg: float = 0.0  # anticlockwise
    tilt_ppm: Sequence[float] = (0.0, 0.0)
    sd_m: Sequence[float] = (0.0, 0.0)  # of a mark, along an axis of the plane and in height
    reservations: Sequence[str] = ()  # sentences that keep its points from passing
    pipeline: str = ""
    marks: Sequence[Mark] = ()

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            stored = tomllib.loads(read_text(path))
            if stored["format_version"] > FORMAT_VERSION:
                raise GnssHuberError(Finding("site-too-new", path))
            values = {each.name: stored[each.name] for each in fields(cls)}
            values["marks"] = [Mark(**mark) for mark in stored["marks"]]
            site = cls(**values)
            site._check()
        except (LookupError, TypeError, ValueError, ArithmeticError):
            raise GnssHuberError(Finding("site-damaged", path)) from None
        return site

    def _check(self) -> None:
        """Raises ValueError or TypeError where a hand has spoilt the file."""
        np.array([mark.listed + mark.measured for mark in self.marks], dtype=float).reshape(len(self.marks), 6)
        numbers = np.append(self.placed(np.zeros((1, 3))), np.reshape(self.sd_m, 2))
        are_known = self.plane_fit in PLANE_FITS.values() and self.height_fit in HEIGHT_FITS.values()
        are_texts = all(isinstance(each, str) for each in (self.crs, self.frame, *(mark.name for mark in self.marks)))
        if not (np.isfinite(numbers).all() and are_known and are_texts):
            raise ValueError(self)

    def affine(self) -> tuple[Floats, Floats]:
        """The matrix and the offset, from metres east, north and up to the site's unit."""
        turn = self.scale * np.exp(1j * np.radians(self.rotation_deg))
        tilt_east, tilt_north = 1e-6 * np.array(self.tilt_ppm)
        matrix = np.array([[turn.real, -turn.imag, 0], [turn.imag, turn.real, 0], [tilt_east, tilt_north, 1]])
        return matrix / float(self.unit_m), (self.shift_m - matrix[:, :2] @ np.array(self.origin_m)) / self.unit_m

    def placed(self, grid_m: Floats) -> Floats:
        """(n, 3) easting, northing and height in the site's unit."""
        matrix, offset = self.affine()
        return grid_m @ matrix.T + offset

    def affine_step(self, grid_unit_m: float) -> str:
        """For a PROJ pipeline, after the projection."""
        matrix, offset = self.affine()
        terms = {f"{axis}off": value for axis, value in zip("xyz", offset, strict=True)}
        terms |= {
            f"s{row + 1}{column + 1}": value
            for (row, column), value in np.ndenumerate(matrix * [grid_unit_m, grid_unit_m, 1])
        }
        return "+step +proj=affine " + " ".join(f"+{name}={value:.15g}" for name, value in terms.items())


def write_site(solution: Solution, path: Path) -> None:
    site = {each.name: solution.summary["site"][each.name] for each in fields(Site)}
    marks = site.pop("marks")
    lines = [_HEAD, *_toml({"format_version": FORMAT_VERSION, **site})]
    lines += [line for mark in marks for line in ("\n[[marks]]", *_toml(mark))]
    path.write_bytes("".join(f"{line}\n" for line in lines).encode())


def _toml(table: Mapping[str, Any]) -> Iterator[str]:
    def text(value: Any) -> str:
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(text, value))}]"
        if value is None:
            return "nan"
        return json.dumps(printable(value) if isinstance(value, str) else value, ensure_ascii=False)

    return (f"{key} = {text(value)}" for key, value in table.items())
