"""The campaign file: stations, their files, control and settings."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gnss_huber.core.antennas import type_and_radome
from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding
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
_OF_SELECTION = ("start", "end", "date", "systems", "exclude", "elevation_mask", "interval")
_ANYWHERE = (*_OF_ANTENNA, *_OF_SELECTION, "antex", "loss", "huber_c", "fix")
_OCCUPATION_KEYS = ("obs", *_ANYWHERE)
_STATION_KEYS = (*_OCCUPATION_KEYS, "occupations", *CONTROL_KEYS)
# These shape what is handed on, and change no baseline
OUTPUT_KEYS = (
    *("base_frame", "frame", "crs", "geoid", "site"),
    *("tolerance", "project", "client", "surveyor", "dxf", "kml", "geojson"),
)
_WHOLE_CAMPAIGN = ("mode", "fetch_nav", "nav_mirror", "report", *OUTPUT_KEYS)
_TOP_KEYS = ("nav", "stations", "baselines", "centring_sd", "height_sd", *_ANYWHERE, *_WHOLE_CAMPAIGN)
KEYS = {"top": _TOP_KEYS, "station": _STATION_KEYS, "occupation": _OCCUPATION_KEYS}  # by where they may stand
MONITOR_KEYS = {"top": ("session", "reference", "alarm", "silence"), "station": ("reference", "alarm", "silence")}
_INSTEAD = INSTEAD | {"height": "antenna_height", "elevation": "orthometric_height"}
_SETTING_KEYS = {option.key for option in OPTIONS.values()}
_SETUP_SDS = [Option(key, scalars.within(0.0001, 1, scalars.METRES)) for key in ("centring_sd", "height_sd")]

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
        return {name: each.xyz_m for name, each in self.known.items() if each.held.all() and each.xyz_m is not None}

    @property
    def first_control_deg(self) -> tuple[float, float]:
        positions_m = (each.xyz_m for each in self.known.values() if each.held[0] and each.xyz_m is not None)
        lat_deg, lon_deg, _ = geodetic(next(positions_m))
        return float(lat_deg), float(lon_deg)


def read_campaign(path: Path) -> Campaign:
    return campaign_from(read_toml(path), path, dict.fromkeys(MONITOR_KEYS, ()))


def campaign_from(typed: Mapping[str, Any], path: Path, more_keys: Mapping[str, tuple[str, ...]]) -> Campaign:
    """`more_keys` may stand at the "top" and under a "station", and are left to the caller."""
    folder = path.parent
    with mistakes_in(path):
        top = _table(typed, _TOP_KEYS + more_keys["top"])
        settings = Settings(**_settings({"mode": "static"} | top, folder))
        if settings.mode != "static":
            raise UsageError(Finding("campaign-not-static", setting="mode"))
        stations = top.get("stations")
        if not isinstance(stations, Mapping) or len(stations) < 2:
            raise UsageError(Finding("too-few-stations"))
        if not all(map(str.strip, stations)):
            raise UsageError(Finding("station-unnamed"))
        antenna, nav, listed = _antenna(top), _paths(top, "nav", folder), _listed(top.get("baselines"), list(stations))
        centring_m, height_m = (option.value(top.get(option.key, SETUP_SD_M)) for option in _SETUP_SDS)
    georeferencing = Georeferencing.prepare(settings)

    entries: list[Entry] = []
    known = {}
    for name in stations:
        with mistakes_in(path, name):
            keys = _table(stations[name], _STATION_KEYS + more_keys["station"])
            station = Entry(name, (), *_antenna(keys, antenna), _settings(keys, folder))
            occupations = scalars.items(keys.get("occupations", []))
            entries += [_entry(station, keys, folder)] if "obs" in keys or not occupations else []
            if point := read_known_point(keys, settings, georeferencing):
                known[name] = point
        for number, occupation in enumerate(occupations, 1):
            with mistakes_in(path, name, number):
                entries.append(_entry(station, _table(occupation, _OCCUPATION_KEYS), folder))
    with mistakes_in(path):
        _require_control(known)
    setup_sd_m = centring_m, height_m
    return Campaign(path, tuple(stations), known, tuple(entries), nav, listed, settings, georeferencing, setup_sd_m)


@contextmanager
def mistakes_in(path: Path, station: str = "", occupation: int = 0) -> Iterator[None]:
    """Adds to an error where in the file it is."""
    try:
        yield
    except UsageError as error:
        under = Finding("in-station", name=station) if station else None
        within = Finding("in-occupation", number=occupation) if occupation else None
        raise UsageError(Finding("in-campaign-file", path, station=under, occupation=within, problem=error)) from None


def _table(typed: Any, known: Collection[str]) -> dict[str, Any]:
    if not isinstance(typed, Mapping):
        raise UsageError(Finding("not-a-table", typed=repr(typed)))
    keys: dict[str, Any] = {}
    for spelled, value in typed.items():
        key = canonical_key(spelled)
        if key in keys:
            raise UsageError(Finding("setting-given-twice", setting=key))
        if key not in known:
            raise UsageError(_misplaced(spelled, value, known))
        keys[key] = value
    return keys


def _misplaced(spelled: str, value: Any, known: Collection[str]) -> Finding:
    key = canonical_key(spelled)
    if key in MONITOR_KEYS["top"] and "alarm" not in known:
        return Finding("key-of-a-monitor", setting=key)
    if key in _TOP_KEYS + MONITOR_KEYS["top"]:
        return Finding("key-of-the-campaign", setting=key)
    if key in _STATION_KEYS:
        return Finding("key-of-a-station", setting=key)
    if key in ("points", "points_zone"):
        return Finding("key-of-a-field-book", setting=key)
    if key in _SETTING_KEYS and key not in _INSTEAD:
        return Finding("key-of-a-baseline", setting=key)
    if isinstance(value, Mapping) and "obs" in value and not scalars.nearest(key, ["occupations"], 0.6):
        return Finding("stray-station", typed=spelled)
    return Finding("unknown-key", typed=spelled, nearest=_INSTEAD.get(key) or scalars.nearest(key, known))


def _settings(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    return read_keys(with_paths_from({key: keys[key] for key in keys if key in _SETTING_KEYS}, folder))


def _antenna(keys: Mapping[str, Any], above: _Antenna = (None, None)) -> _Antenna:
    height_m, name = above
    if "antenna_height" in keys and "antenna_slant" in keys:
        raise UsageError(Finding("height-and-slant", setting="antenna_height"))
    if "antenna_height" in keys:
        height_m = OPTIONS["rover_height_m"].value(keys["antenna_height"])
    if "antenna_slant" in keys:
        height_m = vertical_m(OPTIONS["rover_slant"].value(keys["antenna_slant"]))
    if "antenna" in keys:
        name = " ".join(type_and_radome(OPTIONS["rover_antenna"].value(keys["antenna"]))).strip()
    return height_m, name or None


def _entry(station: Entry, keys: Mapping[str, Any], folder: Path) -> Entry:
    """With these keys laid over the station's."""
    if not (obs := _paths(keys, "obs", folder)):
        raise UsageError(Finding("station-without-files", setting="obs"))
    antenna = _antenna(keys, (station.antenna_height_m, station.antenna))
    return Entry(station.station, obs, *antenna, station.settings | _settings(keys, folder))


def _paths(keys: Mapping[str, Any], key: str, folder: Path) -> tuple[str, ...]:
    names = map(Option(key, scalars.text).value, scalars.items(keys.get(key, [])))
    return tuple(with_paths_from({"antex": name}, folder)["antex"] for name in names)


def _require_control(known: Mapping[str, KnownPoint]) -> None:
    has_position, has_height = (any(point.held[axis] for point in known.values()) for axis in (0, 2))
    if not (has_position and has_height):
        lacking = Finding("for-the-height") if has_position else Finding("for-the-position") if has_height else None
        raise UsageError(Finding("no-control", lacking=lacking))


def _listed(typed: Any, names: list[str]) -> tuple[tuple[str, str], ...] | None:
    if typed is None:
        return None
    if isinstance(typed, str) and typed.strip().lower() == "all":
        return ()
    if not isinstance(typed, list) or not typed or any(not isinstance(pair, list) or len(pair) != 2 for pair in typed):
        raise UsageError(Finding("baselines-not-pairs", setting="baselines", first=names[0], second=names[1]))
    pairs: dict[frozenset[str], tuple[str, str]] = {}
    for first, second in ((str(pair[0]), str(pair[1])) for pair in typed):
        for name in (name for name in (first, second) if name not in names):
            nearest = scalars.nearest(name.upper(), names)
            raise UsageError(Finding("baselines-name-no-station", setting="baselines", typed=name, nearest=nearest))
        if first == second:
            raise UsageError(Finding("baseline-to-itself", setting="baselines", station=first))
        pairs.setdefault(frozenset((first, second)), (first, second))
    return tuple(pairs.values())
