"""Messages of a single job, in the terms of a campaign file."""

import re

from gnss_huber.estimation.checks.base_position import REMEDY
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
