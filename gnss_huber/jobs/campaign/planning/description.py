"""The campaign file: stations, their files, control and settings."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gnss_huber.core.antennas import type_and_radome
from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import UsageError
from gnss_huber.core.frames import geodetic
from gnss_huber.jobs.campaign.planning.control import CONTROL_KEYS, KnownPoint, read_known_point
from gnss_huber.jobs.campaign.wording import INSTEAD
from gnss_huber.outputs.georeferencing import Georeferencing
from gnss_huber.readers.config import read_toml, with_paths_from
from gnss_huber.settings import OPTIONS, Option, Settings, canonical_key, read_keys
from gnss_huber.settings.parsing import scalars
from gnss_huber.settings.parsing.coordinates import vertical_m

SETUP_SD_M = 0.002  # of centring and of measuring the height: what a tribrach and a tape give

_OF_ANTENNA = ("antenna_height", "antenna_slant", "antenna")
_ANYWHERE = (
    *_OF_ANTENNA,
    "start",
    "end",
    "date",
    "antex",
    "loss",
    "huber_c",
    "fix",
    "systems",
    "exclude",
    "elevation_mask",
    "interval",
)
_OCCUPATION_KEYS = ("obs", *_ANYWHERE)
_STATION_KEYS = (*_OCCUPATION_KEYS, "occupations", *CONTROL_KEYS)
# These shape what is handed on, and change no baseline
OUTPUT_KEYS = ("crs", "geoid", "base_frame", "tolerance", "project", "client", "surveyor", "dxf", "kml", "geojson")
_WHOLE_CAMPAIGN = ("mode", "fetch_nav", "nav_mirror", "report", *OUTPUT_KEYS)
_TOP_KEYS = ("nav", "stations", "baselines", "centring_sd", "height_sd", *_ANYWHERE, *_WHOLE_CAMPAIGN)
KEYS = {"top": _TOP_KEYS, "station": _STATION_KEYS, "occupation": _OCCUPATION_KEYS}  # by where they may stand
_INSTEAD = INSTEAD | {"height": "antenna_height", "frame": "base_frame", "elevation": "orthometric_height"}
_SETTING_KEYS = {option.key for option in OPTIONS.values()}
_SD = Option("", lambda typed: scalars.number_within(typed, 0.0001, 1, scalars.METRES), "", "")

_Antenna = tuple[float | None, str | None]  # the height and the name, where they replace the header's


@dataclass(frozen=True)
class Entry:
    """Files of one station that the user gave together, with what was said of them."""

    station: str
    obs: tuple[str, ...]
    antenna_height_m: float | None
    antenna: str | None  # type and radome
    settings: dict[str, Any]  # by attribute of Settings: those of the station, under those of the occupation


@dataclass(frozen=True)
class Campaign:
    path: Path
    stations: tuple[str, ...]
    known: dict[str, KnownPoint]
    entries: tuple[Entry, ...]
    nav: tuple[str, ...]
    listed: tuple[tuple[str, str], ...] | None  # None leaves the choice to the program; empty asks for every pair
    settings: Settings
    georeferencing: Georeferencing
    setup_sd_m: tuple[float, float]  # of centring, along each axis, and of the antenna height

    @cached_property
    def control_m(self) -> dict[str, Floats]:
        """The stations that are control in all three coordinates."""
        return {name: each.xyz_m for name, each in self.known.items() if each.pulls.all() and each.xyz_m is not None}

    @property
    def first_control_deg(self) -> tuple[float, float]:
        positions_m = (each.xyz_m for each in self.known.values() if each.pulls[0] and each.xyz_m is not None)
        lat_deg, lon_deg, _ = geodetic(next(positions_m))
        return float(lat_deg), float(lon_deg)


def read_campaign(path: Path) -> Campaign:
    where, folder = str(path), path.parent
    top = _table(read_toml(path), _TOP_KEYS, where)
    settings = Settings(**_settings({"mode": "static"} | top, folder, where))
    if settings.mode != "static":
        raise UsageError(f"{where}: a campaign is solved in static mode. Remove the line that sets mode.")
    georeferencing = Georeferencing.prepare(settings)
    stations = top.get("stations")
    if not isinstance(stations, Mapping) or len(stations) < 2:
        raise UsageError(f"{where}: a campaign needs two stations or more, each under a line such as [stations.ZEGV].")

    entries: list[Entry] = []
    known = {}
    for name, typed in stations.items():
        if not name.strip():
            raise UsageError(f"{where}: a station has an empty name. Name it, as [stations.ZEGV].")
        at = f"{where}, station {name}"
        keys = _table(typed, _STATION_KEYS, at)
        entries += _entries(name, keys, _antenna(top, (None, None), where), folder, at)
        if point := read_known_point(keys, settings, georeferencing, at):
            known[name] = point
    _require_control(known, where)
    centring_m, height_m = (
        _SD.value(top.get(key, SETUP_SD_M), f"{where}: {key}") for key in ("centring_sd", "height_sd")
    )
    nav, listed = _paths(top.get("nav", []), folder, f"{where}: nav"), _listed(top.get("baselines"), stations, where)
    return Campaign(
        path, tuple(stations), known, tuple(entries), nav, listed, settings, georeferencing, (centring_m, height_m)
    )


def _table(typed: Any, known: Collection[str], where: str) -> dict[str, Any]:
    if not isinstance(typed, Mapping):
        raise UsageError(f'{where}: expected keys such as obs = ["file.obs"] under a heading, not {typed!r}.')
    keys: dict[str, Any] = {}
    for spelled, value in typed.items():
        key = canonical_key(spelled)
        if key in keys:
            raise UsageError(f"{where}: {key} is given twice. Keep one.")
        if key not in known:
            raise UsageError(f"{where}: {_misplaced(spelled, value, known)}")
        keys[key] = value
    return keys


def _misplaced(spelled: str, value: Any, known: Collection[str]) -> str:
    key = canonical_key(spelled)
    if key in _TOP_KEYS:
        return f"{key} holds for the whole campaign. Move it above the first [stations.NAME] line."
    if key in _STATION_KEYS:
        return f"{key} belongs to a station. Move it to just below that station's [stations.NAME] line."
    if key in ("points", "points_zone"):
        return (
            "a campaign reads no field book. Solve that survey with `gnss-huber process`, or make each stop an "
            "occupation with its start and end."
        )
    if key in _SETTING_KEYS and key not in _INSTEAD:
        return f"{key} does not apply to a campaign. Remove it."
    if isinstance(value, Mapping) and "obs" in value and not scalars.nearest(key, ["occupations"], 0.6):
        return f"[{spelled}] looks like a station. Write it as [stations.NAME], with quotes if the name has a dot."
    return f"'{spelled}' is not a key here. Did you mean {_INSTEAD.get(key) or scalars.nearest(key, known)}?"


def _settings(keys: Mapping[str, Any], folder: Path, where: str) -> dict[str, Any]:
    return read_keys(with_paths_from({key: keys[key] for key in keys if key in _SETTING_KEYS}, folder), where)


def _antenna(keys: Mapping[str, Any], above: _Antenna, where: str) -> _Antenna:
    height_m, name = above
    if "antenna_height" in keys and "antenna_slant" in keys:
        raise UsageError(f"{where}: the antenna's height is given as antenna_height and as antenna_slant. Keep one.")
    if "antenna_height" in keys:
        height_m = OPTIONS["rover_height_m"].value(keys["antenna_height"], f"{where}: antenna_height")
    if "antenna_slant" in keys:
        height_m = vertical_m(OPTIONS["rover_slant"].value(keys["antenna_slant"], f"{where}: antenna_slant"))
    if "antenna" in keys:
        name = " ".join(type_and_radome(OPTIONS["rover_antenna"].value(keys["antenna"], f"{where}: antenna"))).strip()
    return height_m, name or None


def _entries(name: str, keys: dict[str, Any], antenna: _Antenna, folder: Path, where: str) -> list[Entry]:
    antenna, settings = _antenna(keys, antenna, where), _settings(keys, folder, where)
    parts = [(where, {"obs": keys["obs"]})] if "obs" in keys else []
    for number, typed in enumerate(scalars.items(keys.get("occupations", [])), 1):
        at = f"{where}, occupation {number}"
        parts.append((at, _table(typed, _OCCUPATION_KEYS, at)))
    entries = []
    for at, own in parts or [(where, {})]:
        if not (obs := _paths(own.get("obs", []), folder, f"{at}: obs")):
            raise UsageError(f'{at}: no observations are named. Add a line such as obs = ["file.obs"].')
        entries.append(Entry(name, obs, *_antenna(own, antenna, at), settings | _settings(own, folder, at)))
    return entries


def _paths(typed: Any, folder: Path, where: str) -> tuple[str, ...]:
    names = (OPTIONS["antex"].value(each, where) for each in scalars.items(typed))
    return tuple(with_paths_from({"antex": name}, folder)["antex"] for name in names)


def _require_control(known: Mapping[str, KnownPoint], where: str) -> None:
    has_position, has_height = (any(point.pulls[axis] for point in known.values()) for axis in (0, 2))
    if not (has_position and has_height):
        lacking = " for the height" if has_position else " for the horizontal position" if has_height else ""
        raise UsageError(
            f"{where}: no station is control{lacking}, so there is nothing to tie the network to. Give at least one "
            "station its known position, as xyz_m = [X, Y, Z] or llh = [LAT, LON, H], with no line that sets control."
        )


def _listed(typed: Any, stations: Collection[str], where: str) -> tuple[tuple[str, str], ...] | None:
    if typed is None:
        return None
    names = list(stations)
    if isinstance(typed, str) and typed.strip().lower() == "all":
        return ()
    if not isinstance(typed, list) or not typed or any(not isinstance(pair, list) or len(pair) != 2 for pair in typed):
        raise UsageError(f'{where}: baselines must be "all" or pairs of stations, as [["{names[0]}", "{names[1]}"]].')
    pairs: dict[frozenset[str], tuple[str, str]] = {}
    for first, second in ((str(pair[0]), str(pair[1])) for pair in typed):
        for name in (first, second):
            if name not in names:
                near = scalars.nearest(name.upper(), names)
                raise UsageError(f"{where}: baselines names '{name}', which is no station. Did you mean {near}?")
        if first == second:
            raise UsageError(f"{where}: baselines joins {first} to itself. Name two stations.")
        pairs.setdefault(frozenset((first, second)), (first, second))
    return tuple(pairs.values())
