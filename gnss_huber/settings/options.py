"""Every choice that a user can make about a job, declared once.

A setting has one key. `elevation_mask` is the key in a config file and the keyword in Python, and `--elevation-mask`
is the flag. Its attribute here adds the unit.
"""

# ruff: noqa: RUF009 (the calls in the defaults return dataclass fields)

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import product
from typing import Any, Self

from gnss_huber.core.errors import BadValueError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.core.times import DAY_NS
from gnss_huber.settings.parsing import coordinates, scalars
from gnss_huber.settings.parsing.coordinates import Slant, Triple, read_slant, vertical_m
from gnss_huber.settings.parsing.moments import is_time_of_day, moment_ns, moment_text, time_zone
from gnss_huber.settings.parsing.scalars import DEGREES, METRES, SECONDS, text, within

_ROLES = ("rover", "base")
BASE_KEYS = ("base_xyz", "base_llh", "base_grid")  # three ways to say one thing
REPEATED_KEYS = ("events", "photos")  # their flag is given once for each name

Names = str | tuple[str, ...]  # one name stays plain text, as it is typed and stored


@dataclass(frozen=True)
class Option:
    """How a setting is typed and explained."""

    key: str
    read: Callable[[Any], Any]
    metavar: str = ""  # empty for a switch
    help: str = ""

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")

    def value(self, typed: Any, where: str | Finding = "") -> Any:
        """`where` names the value's place in a file that has keys of its own."""
        try:
            return self.read(typed)
        except BadValueError as error:
            code = "bad-value-at" if where else "bad-value"
            raise UsageError(Finding(code, setting=self.key, place=where, problem=error)) from None


def _setting(key: str, read: Callable[[Any], Any], metavar: str, help: str, default: Any = None) -> Any:
    return field(default=default, metadata={"option": Option(key, read, metavar, help)})


def _names(value: Any) -> Names | None:
    names = tuple(dict.fromkeys(map(text, scalars.items(value))))
    return names[0] if len(names) == 1 else names or None


def _day(value: Any) -> str:
    typed = scalars.plain(value)
    with suppress(ValueError):
        if not is_time_of_day(time_ns := moment_ns(typed)):
            return moment_text(time_ns)[:10]
    raise BadValueError(Finding("not-a-day", typed=typed))


def each_name(names: Names | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names or ()


def is_site_file(name: str) -> bool:
    """As against a table of marks."""
    return name.lower().endswith(".toml")


def _switch(default: bool, key: str, help: str) -> Any:
    return _setting(key, scalars.switch, "", help, default)


def _choice(key: str, known: tuple[str, ...], help: str) -> Any:
    return _setting(key, partial(scalars.choice, known=known), "|".join(known), help, known[0])


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A valid set of choices. None means that the files decide."""

    mode: str = _choice("mode", ("kinematic", "static"), "A position per epoch, or one per occupation.")
    points: str | None = _setting("points", text, "FILE", "Field book of a stop-and-go survey, as CSV.")
    points_zone: str | None = _setting(
        "points_zone", time_zone, "ZONE", "Zone of the book's times that name none, as UTC+9. Default: UTC."
    )
    base_xyz_m: Triple | None = _setting(
        "base_xyz", coordinates.earth_fixed, "X Y Z", "Base marker, Earth-fixed, in metres. Default: the header."
    )
    base_llh: Triple | None = _setting(
        "base_llh",
        coordinates.latitude_longitude_height,
        "LAT LON H",
        "Base marker in degrees, as -33.8568 or 33:51:24.5S, and ellipsoidal height in metres.",
    )
    base_grid: Triple | None = _setting(
        "base_grid",
        coordinates.grid,
        "E N H",
        "Base marker in the map grid. H is in metres: above the geoid if one is given, else ellipsoidal.",
    )
    base_from: str | None = _setting(
        "base_from", text, "DIR[:POINT]", "Base marker from an earlier result, with its frame and bounds."
    )
    base_frame: str | None = _setting(
        "base_frame", coordinates.frame, "NAME", "Frame of the base position, as ETRS89 or ITRF2020@2024.5."
    )
    rover_xyz_m: Triple | None = _setting(
        "rover_xyz", coordinates.earth_fixed, "X Y Z", "Hold the rover's marker here, to study the errors."
    )
    rover_llh: Triple | None = _setting(
        "rover_llh", coordinates.latitude_longitude_height, "LAT LON H", "The same in degrees and metres."
    )
    base_height_m: float | None = _setting(
        "base_height", within(-100, 100, METRES), "M", "Base antenna height. Replaces the header's."
    )
    rover_height_m: float | None = _setting(
        "rover_height", within(-100, 100, METRES), "M", "Rover antenna height. Replaces the header's."
    )
    base_slant: Slant | None = _setting(
        "base_slant", read_slant, "S R V", "Or taped to a mark at radius R, V above the reference point."
    )
    rover_slant: Slant | None = _setting("rover_slant", read_slant, "S R V", "The same for the rover.")
    base_antenna: str | None = _setting("base_antenna", text, "NAME", "Base antenna's IGS name. Replaces the header's.")
    rover_antenna: str | None = _setting("rover_antenna", text, "NAME", "The same for the rover.")
    antex: str | None = _setting(
        "antex", text, "FILE", "Antenna calibrations. Default: those that `gnss-huber antennas` keeps."
    )

    loss: str = _choice("loss", ("huber", "redescending", "ls"), "How large residuals are weighed.")
    huber_c: float = _setting("huber_c", within(0.1, 100), "C", "Where the loss turns linear, in sigmas.", default=1.5)
    motion: bool = _switch(True, "motion", "Let Doppler and smooth motion carry the rover where its phases do not.")
    repairs: bool = _switch(True, "repairs", "Mend the faults that the checks find in the inputs, or only name them.")
    forward: bool = _switch(False, "forward", "Each position from its own and earlier epochs only, as if live.")
    moving_base: bool = _switch(False, "moving_base", "Both receivers move. Give the vector and heading between them.")
    length_m: float | None = _setting(
        "length", within(0.05, 1000, METRES), "M", "Distance between the two antennas, if one vehicle carries both."
    )
    fix: bool = _switch(False, "fix", "Fix ambiguities to integers where that can be validated.")

    systems: str = _setting("systems", scalars.systems, "LETTERS", "GPS, GLONASS, Galileo, BeiDou, QZSS.", SYSTEMS)
    exclude: tuple[str, ...] = _setting("exclude", scalars.satellites, "SATS", "Leave out, as G05,C01-C05.", default=())
    elevation_mask_deg: float = _setting(
        "elevation_mask", within(0, 89, DEGREES), "DEG", "Leave out satellites below this elevation.", default=10.0
    )
    start_ns: int | None = _setting("start", moment_ns, "TIME", "First GPS time, as 2021-09-22T06:30 or 06:30.")
    end_ns: int | None = _setting("end", moment_ns, "TIME", "Last GPS time.")
    interval_s: float | None = _setting("interval", scalars.interval_s, "S", "Use an epoch every S seconds.")

    date: str | None = _setting("date", _day, "DAY", "Within three days of a log that does not tell its week.")
    fetch_nav: bool = _switch(False, "fetch_nav", "Download the broadcast navigation data that is missing.")
    nav_mirror: str | None = _setting(
        "nav_mirror", scalars.web_address, "URL", "Where navigation data is downloaded from. Default: BKG."
    )

    frame: str | None = _setting(
        "frame", coordinates.frame, "NAME", "Frame of all results, as ETRF2000. It needs the base's frame."
    )
    crs: str | None = _setting("crs", text, "CRS", "Add easting and northing in a grid, as EPSG:32633.")
    geoid: str | None = _setting("geoid", text, "FILE", "Add heights above this geoid (.tif or .gtx).")
    site: str | None = _setting(
        "site", text, "FILE", "Marks in a site's own grid, as CSV, or an earlier job's site.toml."
    )
    events: Names | None = _setting(
        "events", _names, "FILE", "Camera events and lever arms in a .MRK file. May be repeated."
    )
    photos: Names | None = _setting(
        "photos", _names, "DIR", "Match these photos to the events, for geo.txt and photos.csv. May be repeated."
    )
    geotag: bool = _switch(False, "geotag", "Also write copies of the photos with their new positions.")
    camera_offset_m: float | None = _setting(
        "camera_offset", within(-5, 5, METRES), "M", "From the phase centre down to a camera that has no .MRK."
    )
    shutter_delay_s: float | None = _setting(
        "shutter_delay", within(-2, 2, SECONDS), "S", "From a time mark to the middle of the exposure, as 30ms."
    )
    tolerance_m: tuple[float, float] | None = _setting(
        "tolerance", scalars.tolerance_m, "H [V]", "Largest 95 % bounds that pass, as 2cm 3cm."
    )
    project: str | None = _setting("project", scalars.label, "TEXT", "The project, for the page to sign.")
    client: str | None = _setting("client", scalars.label, "TEXT", "The client, for the page to sign.")
    surveyor: str | None = _setting("surveyor", scalars.label, "TEXT", "The surveyor, for the page to sign.")
    dxf: bool = _switch(False, "dxf", "Also write points.dxf. Static mode only.")
    kml: bool = _switch(False, "kml", "Also write solution.kml.")
    geojson: bool = _switch(False, "geojson", "Also write solution.geojson.")
    gpx: bool = _switch(False, "gpx", "Also write solution.gpx.")
    nmea: str | None = _setting("nmea", text, "FILE", "Also write the track to this file as NMEA.")
    report: bool = _switch(True, "report", "Write report.html.")

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            if getattr(self, name) is not None or DEFAULTS[name] is not None:
                object.__setattr__(self, name, option.value(getattr(self, name)))
        if sum(base is not None for base in (self.base_xyz_m, self.base_llh, self.base_grid, self.base_from)) > 1:
            raise UsageError(Finding("base-given-twice"))
        for role in _ROLES:
            if slant := getattr(self, f"{role}_slant"):
                if getattr(self, f"{role}_height_m") not in (None, vertical_m(slant)):
                    raise UsageError(Finding("rover-height-twice" if role == "rover" else "base-height-twice"))
                object.__setattr__(self, f"{role}_height_m", vertical_m(slant))
        if self.base_grid and not self.crs:
            raise UsageError(Finding("base-grid-needs-crs"))
        if sum(bool(given) for given in (self.rover_xyz_m, self.rover_llh, self.points)) > 1:
            raise UsageError(Finding("rover-given-twice"))
        if self.points or self.rover_xyz_m or self.rover_llh:
            object.__setattr__(self, "mode", "static")
        if self.length_m and not self.moving_base:
            raise UsageError(Finding("length-needs-moving-base"))
        for name in _OF_A_BASE_AT_REST if self.moving_base else ():
            if getattr(self, name) != DEFAULTS[name]:
                raise UsageError(Finding("not-with-moving-base", setting=OPTIONS[name].key))
        if self.dxf and self.mode != "static":
            raise UsageError(Finding("dxf-needs-points"))
        if self.geotag and not self.photos:
            raise UsageError(Finding("geotag-needs-photos"))
        start, end = self.start_ns, self.end_ns
        if start and end and not is_time_of_day(min(start, end)) and end < start:
            raise UsageError(Finding("end-before-start", start=moment_text(start), end=moment_text(end)))

    @property
    def bridges(self) -> bool:
        """Whether the motion model runs."""
        return self.motion and self.mode == "kinematic"

    def updated(self, typed: Mapping[str, Any], source: str = "") -> Self:
        """These settings with others laid over them, given by key as a user types them. None changes nothing."""
        return replace(self, **read_keys(typed, source))

    def as_keys(self) -> dict[str, Any]:
        """By key and fit for JSON: `Settings().updated(settings.as_keys())` gives these settings again."""
        keys = {option.key: getattr(self, name) for name, option in OPTIONS.items()}
        keys |= {key: moment_text(keys[key]) for key in ("start", "end") if keys[key] is not None}
        return {key: list(value) if isinstance(value, tuple) else value for key, value in keys.items()}

    def dated(self, first_ns: int, last_ns: int) -> Self:
        """With times of day put on the day where they fall nearest to the data, which may span midnight."""
        if not any(time_ns is not None and is_time_of_day(time_ns) for time_ns in (self.start_ns, self.end_ns)):
            return self

        def choices(time_ns: int | None, otherwise_ns: int) -> list[int]:
            if time_ns is None or not is_time_of_day(time_ns):
                return [time_ns or otherwise_ns]
            return [day * DAY_NS + time_ns for day in range(first_ns // DAY_NS, last_ns // DAY_NS + 1)]

        def misfit(window: tuple[int, int]) -> tuple[bool, int]:
            return window[0] > window[1], sum(max(first_ns - time, time - last_ns, 0) for time in window)

        start_ns, end_ns = min(product(choices(self.start_ns, first_ns), choices(self.end_ns, last_ns)), key=misfit)
        return replace(
            self, start_ns=None if self.start_ns is None else start_ns, end_ns=None if self.end_ns is None else end_ns
        )


OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(Settings)}  # by attribute
DEFAULTS: dict[str, Any] = {each.name: each.default for each in fields(Settings)}
_OF_A_BASE_AT_REST = (
    "points",
    "rover_xyz_m",
    "rover_llh",
    "mode",
    "base_xyz_m",
    "base_llh",
    "base_grid",
    "base_from",
    "photos",
    "events",
)
_ATTRIBUTES = {option.key: name for name, option in OPTIONS.items()}


def canonical_key(key: str) -> str:
    return key.strip().lstrip("-").lower().replace("-", "_")


def read_keys(typed: Mapping[str, Any], source: str = "") -> dict[str, Any]:
    """Each value checked and put under its attribute. A base position displaces its other spellings.

    `source` names the file that they came from, for messages.
    """
    try:
        values = _read_each(typed)
    except UsageError as error:
        raise UsageError(Finding("in-config", file=source, problem=error) if source else error.finding) from None
    for spellings in ({"rover_xyz_m", "rover_llh"}, *({f"{role}_height_m", f"{role}_slant"} for role in _ROLES)):
        values = dict.fromkeys(spellings) | values if values.keys() & spellings else values
    bases = [_ATTRIBUTES[key] for key in (*BASE_KEYS, "base_from")]
    return dict.fromkeys(bases) | values if values.keys() & set(bases) else values


def _read_each(typed: Mapping[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for spelled, value in typed.items():
        key = canonical_key(spelled)
        if isinstance(value, Mapping):
            raise UsageError(Finding("section-in-settings", section=spelled))
        if key not in _ATTRIBUTES:
            raise UsageError(Finding("unknown-setting", typed=spelled, nearest=scalars.nearest(key, _ATTRIBUTES)))
        name = _ATTRIBUTES[key]
        if name in values:
            raise UsageError(Finding("setting-given-twice", setting=key))
        if value is not None:
            # As text, a bare number cannot pass for a time in nanoseconds
            values[name] = OPTIONS[name].value(str(value) if isinstance(value, int) else value)
    return values
