"""Fields that the RINEX writers share."""

from dataclasses import dataclass
from datetime import datetime

from gnss_huber.core.times import SECOND_NS, to_datetime

_LAST_DIGIT_NS = 100


@dataclass(frozen=True)
class Provenance:
    """What a header says of where its data came from."""

    program: str
    comment: str
    marker_type: str = ""


def labelled(content: str, label: str) -> str:
    return f"{content:<60.60}{label}\n"


def opening(kind: str, time_ns: int, provenance: Provenance) -> str:
    """The first lines of a header. They are dated by the data, so that a rerun gives the same bytes."""
    return (
        labelled(f"{3.04:9.2f}{'':11}{kind:<20}M", "RINEX VERSION / TYPE")
        + labelled(f"{provenance.program:<40}{calendar(time_ns)[0]:%Y%m%d %H%M%S} GPS", "PGM / RUN BY / DATE")
        + labelled(provenance.comment, "COMMENT")
    )


def calendar(time_ns: int) -> tuple[datetime, float]:
    """The time to the whole second, and its seconds with their fraction to seven decimals."""
    time_ns = (time_ns + _LAST_DIGIT_NS // 2) // _LAST_DIGIT_NS * _LAST_DIGIT_NS
    return to_datetime(time_ns).astype("datetime64[s]").item(), time_ns % (60 * SECOND_NS) / SECOND_NS
