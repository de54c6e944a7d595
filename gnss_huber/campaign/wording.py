"""Messages of a single job, in the terms of a campaign file."""

import re

from gnss_huber.baseline.base_position import REMEDY
from gnss_huber.report.words import listed
from gnss_huber.settings import OPTIONS

_KEYS = {option.flag: option.key for option in OPTIONS.values()} | {
    "--base-xyz": "xyz_m",
    "--base-llh": "llh",
    "--base-grid": "grid",
    "--base-height": "antenna_height",
    "--rover-height": "antenna_height",
}


def in_campaign_terms(message: str) -> str:
    """With keys in place of flags."""
    message = message.replace(REMEDY, "Check the station's position in the campaign file.")
    message = message.replace("Use --mode kinematic, or cut", "Cut")
    message = message.replace(", and check that the rover's file comes first", "")
    return re.sub(r"(?<![\w/\\-])--[a-z-]+", lambda flag: _KEYS.get(flag[0], flag[0]), message)


def is_about_base_position(warning: str) -> bool:
    return warning.startswith("The base position") or REMEDY in warning


def listing(names: list[str], most: int = 6) -> str:
    return listed(names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"])


def failure_lines(failures: list[dict[str, str]]) -> list[str]:
    """Each cause once, after all that it befell."""
    subjects: dict[str, list[str]] = {}
    for failure in failures:
        subjects.setdefault(failure["cause"], []).append(failure["subject"])
    return [f"{listing(list(dict.fromkeys(names)))}: {cause}" for cause, names in subjects.items()]
