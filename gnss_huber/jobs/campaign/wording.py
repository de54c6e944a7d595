"""Messages of a single job, in the terms of a campaign file."""

import re

from gnss_huber.estimation.checks.base_position import REMEDY
from gnss_huber.settings import OPTIONS

# The key of a campaign file that takes the place of each setting of one baseline's two ends
INSTEAD = {"base_xyz": "xyz_m", "base_llh": "llh", "base_grid": "grid"} | {
    f"{role}_{setting}": key
    for role in ("rover", "base")
    for setting, key in (("height", "antenna_height"), ("slant", "antenna_slant"), ("antenna", "antenna"))
}
_KEYS = {option.flag: INSTEAD.get(option.key, option.key) for option in OPTIONS.values()}


def in_campaign_terms(message: str) -> str:
    """With keys in place of flags."""
    message = message.replace(REMEDY, "Check the station's position in the campaign file.")
    message = message.replace("Use --mode kinematic, or cut", "Cut")
    message = message.replace(", and check that the rover's file comes first", "")
    return re.sub(r"(?<![\w/\\-])--[a-z-]+", lambda flag: _KEYS.get(flag[0], flag[0]), message)


def is_about_base_position(warning: str) -> bool:
    return warning.startswith("The base position") or REMEDY in warning


def is_about_unlike_antennas(warning: str) -> bool:
    return warning.startswith(("The antennas differ", "Neither antenna is named"))
