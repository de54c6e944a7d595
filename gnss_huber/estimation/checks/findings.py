"""What a witness found, and how far the result must be doubted for it."""

from dataclasses import dataclass

from gnss_huber.core.arrays import Ints
from gnss_huber.core.times import time_text


@dataclass(frozen=True)
class Finding:
    warning: str  # names the file, the time and the cause, and says what was done
    doubt_m: float = 0.0  # a standard deviation on each axis, of what the repair may have left in every position


def span_text(time_ns: Ints) -> str:
    """`from 2021-09-22 06:30:00 to 06:35:59`, or `at` a single time."""
    first, last = time_text(time_ns.min()), time_text(time_ns.max())
    return f"at {first}" if first == last else f"from {first} to {last.removeprefix(first[:11])}"


def length_text(length_m: float) -> str:
    if length_m >= 1000:
        return f"{length_m / 1000:.1f} km"
    return f"{length_m:.0f} m" if length_m >= 10 else f"{length_m:.2f} m"
