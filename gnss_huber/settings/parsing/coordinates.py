"""Where a marker is, Earth-fixed, geodetic or in a map grid, and an antenna's height as taped on the slant."""

import math
import re
from typing import Any

from gnss_huber.core.errors import BadValueError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import geodetic
from gnss_huber.settings.parsing.scalars import METRES, items, number, number_within, plain, quantities_text, text

Triple = tuple[float, float, float]

HEIGHT_RANGE_M = (-1000.0, 10_000.0)  # with a margin, from the Dead Sea's shore to the top of Everest

_PART = r"\d+(?:[.,]\d*)?"
_ANGLE = re.compile(
    rf"""(?P<before>[NSEW])?\s*(?P<sign>[+-])?\s*(?P<degrees>{_PART}|[.,]\d+)
    (?:(?:\s*(?:°|deg|d|:|-)\s*|\s+)(?P<minutes>{_PART})
        (?:(?:\s*(?:'|m|:|-)\s*|\s+)(?P<seconds>{_PART})(?:\s*(?:"|'')|(?-i:s)(?(before)|(?=\s*[NSEW]$)))?|\s*(?:'|m))?
    |\s*(?:°|deg|d))?
    \s*(?P<after>[NSEW])?""",
    re.VERBOSE | re.IGNORECASE,
)
Slant = tuple[float, float, float]  # the taped length; the mark's radius; its height above the reference point


class Metres(float):
    """A height that was typed with its unit, and so cannot have been meant in a grid's feet."""


def earth_fixed(value: Any) -> Triple:
    parts = _three_parts(value, "X Y Z")
    try:
        x, y, z = (number(part, METRES) for part in parts)
    except BadValueError as error:
        raise BadValueError(Finding("xyz-unreadable", problem=error)) from None
    if max(abs(x), abs(y)) <= 360 and abs(z) <= HEIGHT_RANGE_M[1]:
        raise BadValueError(Finding("xyz-like-degrees", x=x, y=y, z=z))
    radius_m = math.hypot(x, y, z)
    height_m = float(geodetic((x, y, z))[2]) if 6e6 < radius_m < 7e6 else radius_m - 6.371e6
    if not HEIGHT_RANGE_M[0] <= height_m <= HEIGHT_RANGE_M[1]:
        raise BadValueError(Finding("xyz-aloft" if height_m > 0 else "xyz-underground", km=abs(height_m) / 1000))
    return x, y, z


def latitude_longitude_height(value: Any) -> Triple:
    first, second, height = _three_parts(value, "LAT LON H")
    (lat, lat_side), (lon, lon_side) = angle_deg(first), angle_deg(second)
    if lat_side in ("E", "W") and lon_side in ("N", "S"):
        lat, lat_side, lon, lon_side = lon, lon_side, lat, lat_side
    if lat_side in ("E", "W") or lon_side in ("N", "S"):
        raise BadValueError(Finding("not-latitude-and-longitude", first=first, second=second))
    if max(abs(lat), abs(lon)) > 1e5:
        raise BadValueError(Finding("degrees-like-metres"))
    if abs(lat) > 90:
        raise BadValueError(Finding("beyond-the-pole", lat_deg=lat))
    if not -180 <= lon <= 360:
        raise BadValueError(Finding("longitude-out-of-range", lon_deg=lon))
    return lat, lon - 360 * (lon > 180), number_within(height, *HEIGHT_RANGE_M, METRES)


def grid(value: Any) -> Triple:
    easting, northing, height = _three_parts(value, "E N H")
    height_m = number_within(height, *HEIGHT_RANGE_M, METRES)
    has_unit = height[-1].isalpha() or isinstance(items(value)[-1], Metres)
    return number(easting), number(northing), Metres(height_m) if has_unit else height_m


def frame(value: Any) -> str:
    """`ETRS89`, or with the epoch of the coordinates, `ITRF2020@2024.5`."""
    name, epoch = frame_and_epoch(text(value))
    return name if epoch is None else f"{name}@{epoch}"


def frame_and_epoch(typed: str) -> tuple[str, float | None]:
    name, *epoch = re.split(r"\s*@\s*|,?\s+(?:at\s+)?epoch\s+", plain(typed), maxsplit=1, flags=re.IGNORECASE)
    if not name:
        raise BadValueError(Finding("not-a-frame", typed=typed))
    return name, number_within(epoch[0], 1980, 2200) if epoch else None


def angle_deg(text: str) -> tuple[float, str]:
    """Signed degrees, and the hemisphere letter if there was one."""
    if re.fullmatch(r"[+-]?[\d.]+e[+-]\d+", text):
        return number(text), ""
    # In 35d07m55.2s the last letter means seconds, not south
    found = _ANGLE.fullmatch(re.sub(r"(?i:(m\s*[\d.,]+))s", r'\1"', text))
    if not found or (found["before"] and found["after"]):
        raise BadValueError(Finding("not-an-angle", typed=text))
    if re.search(r"M\s*[\d.,]+S$", text) and not found["before"]:
        raise BadValueError(Finding("seconds-or-south", typed=text))
    side = (found["before"] or found["after"] or "").upper()
    if side and found["sign"] == "-":
        raise BadValueError(Finding("sign-and-hemisphere", typed=text))
    parts = [number(part) for part in found.group("degrees", "minutes", "seconds") if part]
    if any(part >= 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        raise BadValueError(Finding("not-sexagesimal", typed=text))
    size = sum(part / 60**place for place, part in enumerate(parts))
    return (-size if found["sign"] == "-" or side in ("S", "W") else size), side


def _three_parts(value: Any, names: str) -> list[str]:
    """Three values from a list, or from one text that parts them with spaces, commas or semicolons."""
    given = [plain(item) for item in items(value)]
    whole = " ".join(given).strip("()[] ")
    words = [word.strip(",;") for word in whole.split() if word.strip(",;")]
    if len(words) > 1 and words[-1].lower() in METRES:
        words[-2:] = [words[-2] + words[-1]]
    half = len(words) // 2
    candidates = [
        [part.strip(",;()[] ") for part in given],
        whole.split(";"),
        re.split(r",\s", whole),
        words,
        # Two angles written alike, as 35 07 55.2 N 139 37 26.4 E 75.8
        [" ".join(words[:half]), " ".join(words[half:-1]), *words[-1:]] if len(words) % 2 and "LAT" in names else [],
        whole.split(",") if " " not in whole or "." in whole else [],
    ]
    for parts in candidates:
        if len(parts) == 3 and all(re.search(r"\d", part) for part in parts):
            return [part.strip() for part in parts]
    raise BadValueError(Finding("not-three-values", names=names, typed=whole))


def read_slant(value: Any) -> Slant:
    text = quantities_text(value)
    parts = re.split(r"\s*;\s*|,?\s+" if re.search(r"[\s;]", text) else ",", text)
    if len(parts) != 3:
        raise BadValueError(Finding("not-a-slant", typed=text))
    length_m, radius_m, above_m = (number(part, METRES) for part in parts)
    if not (0 <= radius_m <= 0.5 and abs(above_m) <= 0.5 and radius_m < length_m <= 100):
        raise BadValueError(Finding("impossible-slant", length_m=length_m, radius_m=radius_m, above_m=above_m))
    return length_m, radius_m, above_m


def vertical_m(slant: Slant) -> float:
    """From the marker to the reference point."""
    length_m, radius_m, above_m = slant
    return round(math.sqrt(length_m**2 - radius_m**2) - above_m, 5)
