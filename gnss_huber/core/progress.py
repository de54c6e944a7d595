"""How a long stage tells whoever is watching how far it has come."""

from collections.abc import Callable, Mapping
from typing import Any

Progress = Callable[[str, float], None]  # a stage's name, and the share of it that is done, from 0 to 1

# With the setting that a stage depends on
_STAGES = {
    "Reading": "",
    "Reading photos": "photos",
    "Pairing the receivers": "",
    "Estimating the noise": "",
    "Whole session": "",
    "Fixing ambiguities": "fix",
    "Describing the result": "",
    "Writing": "",
    "Tagging photos": "geotag",
}


def silent(stage: str, done: float) -> None:
    """The progress of a run that nobody watches."""


def stages_of(settings: Mapping[str, Any]) -> list[str]:
    """Those of a baseline with these settings, by key, in order. A stage may be come back to."""
    return [stage for stage, key in _STAGES.items() if not key or settings[key]]
