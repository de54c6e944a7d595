"""Where broadcast navigation data for a day can be had."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta

from gnss_huber.core.findings import Finding
from gnss_huber.core.signals import SYSTEM_NAMES
from gnss_huber.core.times import DAY_NS

DEFAULT_MIRROR = "https://igs.bkg.bund.de/root_ftp/IGS/BRDC"  # BKG's merged daily files, which need no login


def day_of(time_ns: int) -> date:
    return date(1980, 1, 6) + timedelta(days=int(time_ns) // DAY_NS)


def daily_file_name(day: date, source: str = "R") -> str:
    return f"BRDC00WRD_{source}_{day:%Y%j}0000_01D_MN.rnx.gz"


def daily_urls(day: date, mirror: str = DEFAULT_MIRROR) -> list[str]:
    """The likelier first. The file from the receivers' own (R) comes after its day, and that from streams (S) in it."""
    sources = "SR" if day >= datetime.now(UTC).date() else "RS"
    return [f"{mirror.rstrip('/')}/{day:%Y/%j}/{daily_file_name(day, source)}" for source in sources]


def navigation_advice(first_ns: int, last_ns: int, systems: Iterable[str]) -> Finding:
    """Which days and systems are needed, and how to get them."""
    first, last = day_of(first_ns), day_of(last_ns)
    return Finding(
        "get-navigation",
        days=f"{first} to {last}" if last > first else str(first),
        systems=[name for system, name in SYSTEM_NAMES.items() if system in set(systems)] or ["any system"],
        addresses=[daily_urls(first + timedelta(days=day))[0] for day in range((last - first).days + 1)],
    )
