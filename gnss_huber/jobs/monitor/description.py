"""The monitor's file: a campaign's, with the sessions' length, and each station's reference and alarms."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gnss_huber.core.errors import BadValueError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import SECOND_NS
from gnss_huber.jobs.campaign.planning.description import (
    MONITOR_KEYS,
    OUTPUT_KEYS,
    Campaign,
    campaign_from,
    mistakes_in,
)
from gnss_huber.readers.config import read_toml
from gnss_huber.settings import Option, canonical_key
from gnss_huber.settings.parsing import scalars
from gnss_huber.settings.parsing.moments import is_time_of_day, moment_ns

_DAY_S = 86_400
_SECONDS = scalars.SECONDS | {
    spelling: size_s
    for size_s, spellings in ((60, "minute minutes"), (3600, "hour hours"), (_DAY_S, "d day days"))
    for spelling in spellings.split()
}
# These may say how the base's position is typed. The other keys of what a campaign hands on do nothing here
_IDLE_KEYS = {*OUTPUT_KEYS, "centring_sd", "height_sd"} - {"crs", "geoid", "base_frame", "project"}


@dataclass(frozen=True)
class Criteria:
    """What is asked of one station."""

    reference_ns: tuple[int, int] | None
    alarm_m: tuple[float, float] | None  # horizontally, and in height
    silence_ns: int | None


@dataclass(frozen=True)
class Site:
    campaign: Campaign
    session_ns: int
    criteria: dict[str, Criteria]  # of all stations but the first control station, which is only a base
    idle_keys: list[str]


def _duration_ns(typed: Any, longest_s: float) -> int:
    return round(scalars.number_within(typed, 60, longest_s, _SECONDS)) * SECOND_NS


def _span_ns(typed: Any) -> tuple[int, int]:
    times_ns = [moment_ns(str(each)) for each in scalars.items(typed)]
    if len(times_ns) != 2 or is_time_of_day(times_ns[0]) or times_ns[0] >= times_ns[1]:
        raise BadValueError(Finding("not-a-span"))
    return times_ns[0], times_ns[1]


_SESSION = Option("session", partial(_duration_ns, longest_s=_DAY_S))
_CRITERIA = (
    Option("reference", _span_ns),
    Option("alarm", scalars.tolerance_m),
    Option("silence", partial(_duration_ns, longest_s=366 * _DAY_S)),
)


def read_site(path: Path) -> Site:
    typed = read_toml(path)
    top = _by_key(typed)
    campaign = campaign_from(typed if "fix" in top else typed | {"fix": True}, path, MONITOR_KEYS)
    with mistakes_in(path):
        session_ns = _SESSION.value(top.get("session", "1 h"))
        _criteria(top)
        if not campaign.control_m:
            raise UsageError(Finding("no-base"))
    criteria = {}
    for name in (name for name in campaign.stations if name != next(iter(campaign.control_m))):
        with mistakes_in(path, name):
            criteria[name] = _criteria(top | _by_key(top["stations"][name]))
    return Site(campaign, session_ns, criteria, sorted(_IDLE_KEYS & top.keys()))


def _by_key(typed: Mapping[str, Any]) -> dict[str, Any]:
    return {canonical_key(spelled): value for spelled, value in typed.items()}


def _criteria(keys: Mapping[str, Any]) -> Criteria:
    """A station can switch off what the top of the file asks for."""
    typed = ((option, keys.get(option.key, False)) for option in _CRITERIA)
    return Criteria(*(None if str(each).lower() in ("false", "off") else option.value(each) for option, each in typed))
