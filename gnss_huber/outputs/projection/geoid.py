"""The geoid's height above the ellipsoid, from a grid file that PROJ reads."""

import struct
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding

_LARGEST_UNDULATION_M = 120.0  # the geoid lies from 106 m below the ellipsoid to 86 m above it
_GEO_KEYS_TAG, _GEODETIC_CRS_KEY = 34735, 2048  # OGC GeoTIFF 1.1


@dataclass(frozen=True)
class Geoid:
    path: Path
    shift: Transformer

    @classmethod
    def open(cls, path: Path) -> Self:
        if not path.is_file():
            raise UsageError(Finding("geoid-missing", file=path))
        name = str(path.resolve())
        if "," in name:
            raise GnssHuberError(Finding("geoid-path-has-comma", file=name, setting="geoid"))
        quoted = name.replace('"', '""')
        try:
            # An explicit step fails without its grid, where a CRS with a vertical datum would pass heights through
            return cls(path, Transformer.from_pipeline(f'+proj=vgridshift +grids="{quoted}" +multiplier=1'))
        except (ProjError, UnicodeError):
            raise GnssHuberError(Finding("geoid-unreadable", file=path)) from None

    @property
    def crs(self) -> CRS | None:
        """The frame whose heights it takes, which a GeoTIFF names."""
        from PIL import Image

        ignored = OSError, SyntaxError, LookupError, ValueError, struct.error, ProjError
        with suppress(*ignored), self.path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            tags = Image.Exif()
            tags.load_from_fp(stream)
            keys = tags[_GEO_KEYS_TAG]
            return CRS.from_epsg(dict(zip(keys[4::4], keys[7::4], strict=True))[_GEODETIC_CRS_KEY])
        return None

    def undulation_m(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """NaN where there is no position. A position that the grid does not cover is an error."""
        placed = np.isfinite(lat_deg)
        undulation_m = np.full(len(lat_deg), np.nan)
        lat, lon = lat_deg[placed].tolist(), lon_deg[placed].tolist()
        undulation_m[placed] = self.shift.transform(lon, lat, [0.0] * len(lat))[2]
        outside = np.flatnonzero(placed & ~(np.abs(undulation_m) < _LARGEST_UNDULATION_M))
        if len(outside):
            first = outside[0]
            raise GnssHuberError(Finding("outside-geoid", self.path, lat_deg=lat_deg[first], lon_deg=lon_deg[first]))
        return undulation_m
