"""The form: a field for each setting, what it holds as a recipe for a run, and findings in its own words."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from gnss_huber.app.store import INPUTS, RECEIVERS, RECORD, Record, harmless
from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.wording import Wording, helping_setting, templates
from gnss_huber.jobs.sorting import Item, shared_ns
from gnss_huber.readers.config import FILE_KEYS
from gnss_huber.settings import BASE_KEYS, DEFAULTS, OPTIONS, REPEATED_KEYS, Option, Settings

NEW_FORM = {"kind": None, "base_key": "base_llh", "uses": {}, "values": {"fix": True}}

_OPTIONS = {option.key: option for option in OPTIONS.values()}
BASE_WAYS = (*BASE_KEYS, "base_from")  # one field serves for them all
_BASE = [*BASE_WAYS, "base_height"]
_MAP = ["crs", "geoid"]
_TO_SIGN = ["tolerance", "project", "client", "surveyor", "fix", "dxf"]
# What each kind of job asks for. Every other setting is folded away.
KINDS: dict[str, Record] = {
    kind: {"label": label, "help": help, "asks": [*_BASE, *asks]}
    for kind, label, help, asks in (
        ("track", "A track", "A position for each epoch", ["rover_height", *_MAP, "fix", "kml"]),
        ("static", "A static point", "The rover stood still", ["rover_height", *_MAP, *_TO_SIGN]),
        ("survey", "A survey", "Points from a field book", ["rover_height", "points", *_MAP, *_TO_SIGN]),
        ("flight", "A flight", "A position for each photo", ["photos", *_MAP, "fix", "geotag"]),
    )
}
_ONLY_FOR = {"points": "survey", "photos": "flight"}

# Where a key is not label enough
_LABELS = {
    "base_llh": "Base latitude, longitude, height",
    "base_xyz": "Base X, Y, Z",
    "base_grid": "Base easting, northing, height",
    "base_from": "Base from an earlier job",
    "rover_llh": "Rover latitude, longitude, height",
    "rover_xyz": "Rover X, Y, Z",
    "base_height": "Base antenna height",
    "rover_height": "Rover antenna height",
    "base_slant": "Base slant height",
    "rover_slant": "Rover slant height",
    "points": "Field book",
    "points_zone": "Field book's time zone",
    "antex": "Antenna calibrations",
    "huber_c": "Huber's c",
    "fix": "Fix ambiguities",
    "fetch_nav": "Download orbits",
    "nav_mirror": "Source of orbits",
    "frame": "Frame of the results",
    "crs": "Map grid",
    "site": "Site marks",
    "events": "Camera events",
    "geotag": "Tag the photos",
    "geojson": "GeoJSON",
    **{key: key.upper() for key in ("dxf", "kml", "gpx", "nmea")},
}
# By the first setting under each
_HEADINGS = {"points": "Stations", "loss": "Estimator", "systems": "Data", "frame": "Results"}
_UNITS = {"M": "m", "S": "s", "DEG": "°"}
_WRITTEN_KEYS = ("nmea",)
# Each is one of the uses that a file can have
_INPUT_KEYS = [key for key in FILE_KEYS if key not in (*_WRITTEN_KEYS, *BASE_WAYS)]


def label(key: str) -> str:
    return _LABELS.get(key, key.replace("_", " ").capitalize())


def fields() -> Iterator[Record]:
    """The kind of job stands for the mode."""
    heading = ""
    for name, option in OPTIONS.items():
        heading, default = _HEADINGS.get(option.key, heading), DEFAULTS[name]
        if option.key != "mode":
            yield {
                "key": option.key,
                "label": label(option.key),
                "help": option.help.removesuffix(" May be repeated."),
                "heading": heading,
                "control": _control(option),
                "choices": option.metavar.split("|"),
                "unit": _UNITS.get(option.metavar, ""),
                "default": default if default != () else None,
            }


def _control(option: Option) -> str:
    if option.key in _INPUT_KEYS:
        return "file"
    return "switch" if not option.metavar else "choice" if "|" in option.metavar else "text"


class PageWording(Wording):
    """A setting is called by its field's label."""

    def setting(self, key: str, value: str) -> str:
        if key == "mode":
            return f"“{KINDS['static' if value == 'static' else 'track']['label']}”" if value else "the kind of job"
        named = f"“{label(key)}”"
        return {"": named, "true": named, "false": f"{named} switched off"}.get(value, f"{named} {value}")

    def template(self, finding: Finding) -> str:
        return templates().get(f"app:{finding.code}") or super().template(finding)


def message(finding: Finding) -> Record:
    """Its words, and the field that helps."""
    return {"text": PageWording().words(finding), "setting": helping_setting(finding)}


def is_sound(form: Any) -> bool:
    """Whether it has the shape of NEW_FORM. What is typed in it may be anything."""
    match form:
        case {"kind": kind, "base_key": base_key, "uses": dict(uses), "values": dict(values)}:
            plain = all(isinstance(each, str | bool) for each in (*uses.values(), *values.values()))
            return plain and kind in (None, *KINDS) and base_key in BASE_WAYS
    return False


def stored(item: Item) -> Record:
    return asdict(item) | {"problem": item.problem and item.problem.as_data()}


class Form:
    """What the user chose, over what the files suggest."""

    def __init__(self, record: Record) -> None:
        form = record["form"]
        self.items = [
            Item(**item | {"use": form["uses"].get(item["name"], item["use"]), "problem": _finding(item["problem"])})
            for item in record["items"]
        ]
        self.kind = form["kind"] or self._likely_kind()
        hidden = {"mode", *_INPUT_KEYS, *BASE_WAYS} - {form["base_key"]}
        values = {key: value for key, value in form["values"].items() if key in _OPTIONS and key not in hidden}
        self.values = {key: value for key, value in values.items() if str(value).strip()}

    def used_as(self, use: str) -> list[Item]:
        return [item for item in self.items if item.use == use]

    def _likely_kind(self) -> str:
        has_events = self.used_as("events") or any(item.moves for item in self.used_as("rover"))
        return "survey" if self.used_as("points") else "flight" if self.used_as("photos") and has_events else "track"

    def title(self) -> str:
        rovers = (item.marker or harmless(item.name).name for item in self.used_as("rover"))
        return str(self.values.get("project") or next(rovers, "New job"))

    def readings(self) -> Iterator[tuple[str, Any]]:
        """Each typed value as it is understood, or the finding that says why it is not."""
        for key, typed in self.values.items():
            try:
                yield key, _OPTIONS[key].value(typed)
            except UsageError as error:
                yield key, error.finding

    def lat_lon_deg(self) -> tuple[float, float] | None:
        """Roughly where the job is."""
        typed = dict(self.readings()).get("base_llh")
        known = (item.lat_lon_deg for role in RECEIVERS for item in self.used_as(role) if item.lat_lon_deg)
        place = typed if isinstance(typed, tuple) else next(known, None)
        return (place[0], place[1]) if place else None

    def remarks(self) -> Iterator[Finding]:
        """What the files lack, as far as that shows before solving."""
        rover, base = map(self.used_as, RECEIVERS)
        yield from (Finding("receiver-lacking", role=role) for role in RECEIVERS if not self.used_as(role))
        if all(any(item.spans_ns for item in files) for files in (rover, base)):
            whole_ns, covered_ns = shared_ns(rover, rover), shared_ns(rover, base)
            if not covered_ns:
                yield Finding("base-covers-nothing")
            elif (percent := 100 * covered_ns // whole_ns) < 99:
                yield Finding("base-covers-part", percent=percent)
        has_orbits = self.used_as("orbits") or any(item.has_orbits for item in rover + base)
        if rover and base and not has_orbits and not self.values.get("fetch_nav"):
            yield Finding("orbits-lacking")

    def recipe(self) -> Record:
        """The files and the typed settings of a run. Every input is one of the job's items."""
        typed = self.values | {"mode": "static" if self.kind in ("static", "survey") else "kinematic"}
        for key in _INPUT_KEYS:
            if (names := [item.name for item in self.used_as(key)]) and _ONLY_FOR.get(key, self.kind) == self.kind:
                typed[key] = names if len(names) > 1 else names[0]
        if "base_from" in typed:  # a job's name, and perhaps one of its points
            job, colon, point = str(typed["base_from"]).strip().partition(":")
            typed["base_from"] = f"../{harmless(job).name}{colon}{point}"
        files = {use: [item.name for item in self.used_as(use)] for use in (*RECEIVERS, "orbits")}
        return files | {"typed": typed}

    def settings(self) -> Settings:
        """Or the error that a run would begin with."""
        typed = self.recipe()["typed"]
        for role in RECEIVERS:
            if not self.used_as(role):
                raise GnssHuberError(Finding("receiver-lacking", role=role))
        for key, kind in _ONLY_FOR.items():
            if kind == self.kind and key not in typed:
                raise UsageError(Finding("kind-needs-file", setting=key, kind=KINDS[kind]["label"]))
        for key in _INPUT_KEYS:
            if len(self.used_as(key)) > 1 and key not in REPEATED_KEYS and key in typed:
                raise UsageError(Finding("one-file-for-use", setting=key))
        for key, name in self.values.items():
            if key in _WRITTEN_KEYS and not _is_free_name(str(name)):
                raise UsageError(Finding("not-a-plain-name", setting=key, typed=name))
        return Settings().updated(typed)


def _is_free_name(name: str) -> bool:
    return name == harmless(name).name and name.lower() not in (RECORD, INPUTS, *RECEIVERS)


def _finding(data: Record | None) -> Finding | None:
    return Finding.from_data(data) if data else None
