"""Messages of a single job, in the terms of a campaign file."""

import re

from gnss_huber.core.findings import Finding
from gnss_huber.settings import OPTIONS

REMEDY = str(Finding("give-base-position"))
# The key of a campaign file that takes the place of each setting of one baseline's two ends
INSTEAD = {"base_xyz": "xyz_m", "base_llh": "llh", "base_grid": "grid"} | {
    f"{role}_{setting}": key
    for role in ("rover", "base")
    for setting, key in (("height", "antenna_height"), ("slant", "antenna_slant"), ("antenna", "antenna"))
}
_KEYS = {option.flag: INSTEAD.get(option.key, option.key) for option in OPTIONS.values()}


# Advice that makes no sense in a campaign, each with what takes its place
_ADVICE = {
    re.escape(REMEDY): "Check the control in the campaign file.",
    r"Use --mode kinematic, or cut|Check that the rover's file comes first, or cut": "Cut",
    r",? and check that the rover's file comes first| For the others, use --mode kinematic\.": "",
    r"Give the rover's file first and the base's second": "Name each file once, under its own station",
    r"name it after the base": "name it under nav",
    r"Give the day with --date, as --date (\S+)\.$": r'Add date = "\1" or such.',
    r"Add --fetch-nav": "Add fetch_nav = true",
    r"--rover-antenna and --base-antenna": "antenna",
}


def in_campaign_terms(message: str) -> str:
    """With keys in place of flags."""
    for pattern, instead in _ADVICE.items():
        message = re.sub(pattern, instead, message)
    return re.sub(r"(?<![\w/\\-])--[a-z-]+", lambda flag: _KEYS.get(flag[0], flag[0]), message)


def naming_the_base(message: str, station: str, is_control: bool) -> str:
    source = "that was given" if is_control else "as carried from the control"
    return message.replace("The base position that was given", f"The position of {station} {source}")


def doubts_the_control(warning: str) -> bool:
    """After `naming_the_base`. No loop shows an error that all the control shares."""
    return warning.startswith("The position of ")


def is_about_base_position(warning: str) -> bool:
    return warning.startswith("The base position") or REMEDY in warning


def is_about_unlike_antennas(warning: str) -> bool:
    return warning.startswith(("The antennas differ", "Neither antenna is named"))
