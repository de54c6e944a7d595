"""Antenna heights taped on the slant, from the marker to a mark on the antenna's rim."""

import math
import re
from typing import Any

from gnss_huber.core.errors import BadValueError
from gnss_huber.core.findings import Finding
from gnss_huber.settings.parsing.scalars import METRES, items, number, plain

Slant = tuple[float, float, float]  # the taped length; the mark's radius; its height above the reference point


def read_slant(value: Any) -> Slant:
    text = re.sub(r"(?<=\d)\s+(?=[a-zA-Z])", "", " ".join(plain(item) for item in items(value)).strip("()[] "))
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
