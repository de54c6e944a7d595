"""What a log says of the receiver that wrote it, in place of a RINEX header, and of its external events."""

from dataclasses import dataclass, field

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.observations import Setup
from gnss_huber.readers.files.text import decoded, printable


@dataclass(frozen=True)
class StationDescription:
    receiver: str = ""
    xyz_m: tuple[float, float, float] | None = None  # of the first marker
    setups: dict[int, Setup] = field(default_factory=dict)  # by the offset from which each holds


@dataclass(frozen=True)
class TimeMarks:
    time_ns: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    in_gps_time: bool = False  # or else with the receiver's clock error
    unusable: int = 0

    @property
    def count(self) -> int:
        return len(self.time_ns) + self.unusable


def name_in(field: bytes) -> str:
    return printable(decoded(field.partition(b"\0")[0])).strip()


def antenna_name(text: str) -> str:
    """The IGS's 20 characters, which end with the radome. People who set up receivers often type just one space."""
    model, _, radome = text.rpartition(" ")
    return f"{model.strip():16}{radome}" if model and len(radome) == 4 and len(model.strip()) < 16 else text[:20]
