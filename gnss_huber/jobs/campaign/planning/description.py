"""The campaign file: stations, their files, control and settings."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import UsageError
from gnss_huber.core.frames import geodetic
from gnss_huber.outputs.georeferencing import Georeferencing
from gnss_huber.readers.config import read_toml, with_paths_from
from gnss_huber.settings import OPTIONS, Option, Settings, canonical_key, read_keys
from gnss_huber.settings.parsing import scalars

SETUP_SD_M = 0.002  # of centring and of measuring the height: what a tribrach and a tape give

_POSITIONS = {"xyz_m": "base_xyz_m", "llh": "base_llh", "grid": "base_grid"}  # each with the setting that reads it
_ANYWHERE = ("antenna_height", "antex", "loss", "huber_c", "fix", "systems", "exclude", "elevation_mask", "interval")
_OCCUPATION_KEYS = ("obs", "start", "end", *_ANYWHERE)
_STATION_KEYS = (*_OCCUPATION_KEYS, "occupations", *_POSITIONS)
_WHOLE_CAMPAIGN = ("mode", "crs", "geoid", "fetch_nav", "nav_mirror", "report")
_TOP_KEYS = ("nav", "stations", "baselines", "centring_sd", "height_sd", "start", "end", *_ANYWHERE, *_WHOLE_CAMPAIGN)
_INSTEAD = {"base_xyz": "xyz_m", "base_llh": "llh", "base_grid": "grid", "base_height": "antenna_height"}
_INSTEAD |= {"rover_height": "antenna_height", "height": "antenna_height"}
_SETTING_KEYS = {option.key for option in OPTIONS.values()}
_SD = Option("", lambda typed: scalars.number_within(typed, 0.0001, 1, scalars.METRES), "", "")


@dataclass(frozen=True)
class Entry:
    """Files of one station that the user gave together, with what was said of them."""

    station: str
    obs: tuple[str, ...]
    antenna_height_m: float | None
    settings: dict[str, Any]  # by attribute of Settings: those of the station, under those of the occupation


@dataclass(frozen=True)
class Campaign:
    path: Path
    stations: tuple[str, ...]
    control_m: dict[str, Floats]
    entries: tuple[Entry, ...]
    nav: tuple[str, ...]
    listed: tuple[tuple[str, str], ...] | None  # None leaves the choice to the program; empty asks for every pair
    settings: Settings
    georeferencing: Georeferencing
    setup_sd_m: tuple[float, float]  # of centring, along each axis, and of the antenna height

    @property
    def first_control_deg(self) -> tuple[float, float]:
        lat_deg, lon_deg, _ = geodetic(next(iter(self.control_m.values())))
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
    control_m = {}
    for name, typed in stations.items():
        if not name.strip():
            raise UsageError(f"{where}: a station has an empty name. Name it, as [stations.ZEGV].")
        at = f"{where}, station {name}"
        keys = _table(typed, _STATION_KEYS, at)
        entries += _entries(name, keys, _height_m(top, None, where), folder, at)
        if (xyz_m := _control_m(keys, settings, georeferencing, at)) is not None:
            control_m[name] = xyz_m
    if not control_m:
        raise UsageError(
            f"{where}: no station is control, so there is nothing to tie the network to. Give at least one station "
            "its known position, as xyz_m = [X, Y, Z] or llh = [LAT, LON, H]."
        )
    centring_m, height_m = (
        _SD.value(top.get(key, SETUP_SD_M), f"{where}: {key}") for key in ("centring_sd", "height_sd")
    )
    nav, listed = _paths(top.get("nav", []), folder, f"{where}: nav"), _listed(top.get("baselines"), stations, where)
    return Campaign(
        path, tuple(stations), control_m, tuple(entries), nav, listed, settings, georeferencing, (centring_m, height_m)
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
    if key in _SETTING_KEYS and key not in _INSTEAD:
        return f"{key} does not apply to a campaign. Remove it."
    if isinstance(value, Mapping) and "obs" in value and not scalars.nearest(key, ["occupations"], 0.6):
        return f"[{spelled}] looks like a station. Write it as [stations.NAME], with quotes if the name has a dot."
    return f"'{spelled}' is not a key here. Did you mean {_INSTEAD.get(key) or scalars.nearest(key, known)}?"


def _settings(keys: Mapping[str, Any], folder: Path, where: str) -> dict[str, Any]:
    return read_keys(with_paths_from({key: keys[key] for key in keys if key in _SETTING_KEYS}, folder), where)


def _height_m(keys: Mapping[str, Any], otherwise_m: float | None, where: str) -> float | None:
    if "antenna_height" not in keys:
        return otherwise_m
    return OPTIONS["rover_height_m"].value(keys["antenna_height"], f"{where}: antenna_height")


def _entries(name: str, keys: dict[str, Any], height_m: float | None, folder: Path, where: str) -> list[Entry]:
    height_m, settings = _height_m(keys, height_m, where), _settings(keys, folder, where)
    parts = [(where, {"obs": keys["obs"]})] if "obs" in keys else []
    for number, typed in enumerate(scalars.items(keys.get("occupations", [])), 1):
        at = f"{where}, occupation {number}"
        parts.append((at, _table(typed, _OCCUPATION_KEYS, at)))
    entries = []
    for at, own in parts or [(where, {})]:
        if not (obs := _paths(own.get("obs", []), folder, f"{at}: obs")):
            raise UsageError(f'{at}: no observations are named. Add a line such as obs = ["file.obs"].')
        entries.append(Entry(name, obs, _height_m(own, height_m, at), settings | _settings(own, folder, at)))
    return entries


def _paths(typed: Any, folder: Path, where: str) -> tuple[str, ...]:
    names = (OPTIONS["antex"].value(each, where) for each in scalars.items(typed))
    return tuple(with_paths_from({"antex": name}, folder)["antex"] for name in names)


def _control_m(
    keys: Mapping[str, Any], settings: Settings, georeferencing: Georeferencing, where: str
) -> Floats | None:
    given = [key for key in _POSITIONS if key in keys]
    if not given:
        return None
    if len(given) > 1:
        raise UsageError(f"{where}: the position is given as {' and as '.join(given)}. Keep one.")
    (key,) = given
    if key == "grid" and not settings.crs:
        raise UsageError(f'{where}: grid needs to know which grid it is. Add crs = "EPSG:32633" or such at the top.')
    position = OPTIONS[_POSITIONS[key]].value(keys[key], f"{where}: {key}")
    xyz_m = georeferencing.base_xyz_m(replace(settings, **{_POSITIONS[key]: position}))
    if xyz_m is not None:
        georeferencing.check_near(xyz_m)
    return xyz_m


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
