"""Numbers, times and lists as a person would write them."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import grouped
from gnss_huber.core.frames import AXES
from gnss_huber.core.solution import Table
from gnss_huber.core.wording import list_text
from gnss_huber.outputs.formats.text import to_millisecond
from gnss_huber.outputs.report.kit.markup import Column, Html, tag

_SPACE = "\u00a0"  # keeps a number with its unit


def length(metres: float | None) -> str:
    """An error or a shift, to the two digits that mean something."""
    if metres is None or not math.isfinite(metres):
        return "unknown"
    rounded_m = float(f"{metres:.2g}") if abs(metres) >= 1e-3 else round(metres, 4)
    scale, unit = (1, "m") if abs(rounded_m) >= 1 else (100, "cm") if abs(rounded_m) >= 0.01 else (1000, "mm")
    value = rounded_m * scale
    return f"{value:,.{1 if abs(value) < 9.95 else 0}f}{_SPACE}{unit}"


def lengths(horizontal_m: float, up_m: float) -> str:
    return f"{length(horizontal_m)} horizontally and {length(up_m)} in height"


def shift(enu_m: Iterable[float]) -> str:
    return listed(f"{value:+.3f} m {axis}" for axis, value in zip(AXES, enu_m, strict=True))


def distance(metres: float) -> str:
    return f"{metres / 1000:,.2f}{_SPACE}km" if metres >= 1000 else f"{metres:.1f}{_SPACE}m"


def duration(seconds: float) -> str:
    if seconds < 119.5:
        return f"{seconds:.3g}{_SPACE}s"
    amount, units = (seconds, ("min", "s")) if seconds < 599.5 else (seconds / 60, ("h", "min"))
    parts = zip(divmod(round(amount), 60), units, strict=True)
    return _SPACE.join(f"{value}{_SPACE}{unit}" for value, unit in parts if value)


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def share(part: float, whole: float) -> str:
    """Never 0 % of something, nor 100 % of less than all."""
    percent = 100 * part / whole if whole else 0.0
    if 0 < percent < 0.01 or 99.9 < percent < 100:
        return f"under 0.01{_SPACE}%" if percent < 1 else f"over 99.9{_SPACE}%"
    return f"{percent:.{3 if percent > 99 else 2}g}{_SPACE}%"


def listed(items: Iterable[str]) -> str:
    names = list(items)
    return listing(names, most=len(names))


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def span(start_gpst: str, end_gpst: str) -> str:
    start, end = time_texts(np.array([start_gpst, end_gpst], dtype="datetime64[ns]"), dated=True)
    return start if start == end else f"{start} to {end.removeprefix(start[:11])}"


def time_texts(times: NDArray[Any], dated: bool = False) -> list[str]:
    """With the date if the times need it, and with the decimals that they have."""
    rounded = to_millisecond(times)
    known = rounded[~np.isnat(rounded)]
    dated = dated or len(np.unique(known.astype("datetime64[D]"))) > 1
    end = next(end for end, step_ms in ((19, 1000), (21, 100), (23, 1)) if not (known.view(np.int64) % step_ms).any())
    texts = np.datetime_as_string(rounded).tolist()
    return ["" if text == "NaT" else text[0 if dated else 11 : end].replace("T", " ") for text in texts]


def time_column(title: str, times: NDArray[Any]) -> Column:
    cells: list[Html] = [tag("time", text or "–") for text in time_texts(times)]
    return Column(title, cells, keys=np.argsort(np.argsort(times)))


def duration_column(title: str, seconds: NDArray[Any]) -> Column:
    return Column(title, [duration(each) for each in seconds.tolist()], keys=seconds)


def millimetre_columns(rows: Table, pattern: str, title: str = "", form: str = ".1f") -> list[Column]:
    """For east, north and up, from the columns of a pattern such as `sd_{}_m`."""
    titles = {axis: f"{title} {axis}" if title else axis.capitalize() for axis in AXES}
    return [Column(f"{titles[axis]} (mm)", 1000 * rows[pattern.format(axis)], form) for axis in AXES]


def listing(names: list[str], most: int = 6) -> str:
    return list_text(names, most - 1) or "none"


def failure_lines(failures: list[dict[str, str]]) -> list[str]:
    """Each cause once, after all that it befell."""
    subjects = grouped((failure["cause"], failure["subject"]) for failure in failures)
    return [f"{listing(list(dict.fromkeys(names)))}: {cause}" for cause, names in subjects.items()]
