"""RTKLIB's options as our settings, and a baseline's result in the form that they ask for.

Keys and values are those of appendix B.4 of RTKLIB's manual, and of RTKLIB 2.4.3 and RTKLIB-EX. What says where and
when is obeyed, or refused. Whatever is not asked for here is tuning, and is named as ignored.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gnss_huber.core.errors import BadValueError, UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import AXES, cartesian
from gnss_huber.core.progress import Progress
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.core.solution import Solution
from gnss_huber.core.times import from_datetime
from gnss_huber.jobs.baseline import run_job
from gnss_huber.outputs.formats import nmea, pos
from gnss_huber.outputs.results import check_single_file, write_single_file
from gnss_huber.outputs.tables import rows_of
from gnss_huber.readers.files import Kind, documents_in, find_files, read_text
from gnss_huber.readers.rinex.header import read_header
from gnss_huber.settings import Settings
from gnss_huber.settings.parsing import scalars

_SWITCH = ("off", "on")
_MODES = {
    **dict.fromkeys(("2", "kinematic", "static-start"), "kinematic"),  # the last only helps a filter to its first fix
    **dict.fromkeys(("3", "static"), "static"),
    **dict.fromkeys(("4", "movingbase"), "moving base"),  # as in the manual; RTKLIB-EX numbers it 5
}
_SYSTEM_BITS = {"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}
_GEOID_ENDINGS = (".tif", ".tiff", ".gtx")
_UNREAD_ENDING = re.compile(r"(?i).*\.(clk\w*|sbs|ems|\d\d[ih]|hnav|inx|erp)(\.\w+)?")  # clocks, SBAS and ionosphere
_NAME_KEYWORD = re.compile("%[YymdhHMSnWDNtrb]")  # of section 3.5 of the manual


class Options:
    """Values as text, by RTKLIB's key. Each is taken out as it is translated."""

    def __init__(self, values: Mapping[str, str]) -> None:
        self.left = {key: value for key, value in values.items() if value}

    def text(self, key: str) -> str:
        return self.left.pop(key, "")

    def number(self, key: str, default: float, low: float, high: float) -> float:
        try:
            return scalars.number_within(self.text(key) or default, low, high, None)
        except BadValueError as error:
            raise UsageError(Finding("bad-value", setting=key, problem=error)) from None

    def choice(self, key: str, names: Sequence[str], default: str) -> str:
        """As in RTKLIB, it is given by its number from 0, or by the start of its name."""
        typed = self.text(key).lower() or default
        for number, name in enumerate(names):
            if typed == str(number) or name.startswith(typed):
                return name
        raise UsageError(Finding("rtklib-not-a-choice", setting=key, typed=typed, names=names))


@dataclass(frozen=True)
class Translation:
    settings: Settings
    layout: pos.Layout | None  # None for NMEA
    every_epoch: bool  # a static position is repeated for each
    above_header_m: float | None  # the base's height, where RTKLIB counts it from the header's antenna
    max_sd_m: float  # of the rows that are written
    findings: tuple[Finding, ...]


def read_options(path: str) -> dict[str, str]:
    lines = (line.partition("#")[0].strip() for line in read_text(path).splitlines())
    pairs = [line.partition("=") for line in lines if line]
    if stray := [key for key, equals, _ in pairs if not equals]:
        raise UsageError(Finding("rtklib-not-an-option", path, text=stray[0][:200]))
    return {key.strip(): value.strip() for key, _, value in pairs}


def translate(values: Mapping[str, str]) -> Translation:
    """`start`, `end` and `interval`, for which RTKLIB has no keys, come under ours."""
    options = Options(values)
    keys = _method(options) | _selection(options)
    keys |= {} if "moving_base" in keys else _base_position(options)
    antennas = _antenna(options, "ant1", "rover") | _antenna(options, "ant2", "base")
    if values.get("ant1-anttype") or values.get("ant2-anttype"):  # or else RTKLIB uses no calibration
        keys["antex"] = options.text("file-rcvantfile") or None
    above_header_m = None if keys.keys() & {"base_llh", "base_xyz", "moving_base"} else antennas["base_height"]
    if values.get("file-geoidfile", "").lower().endswith(_GEOID_ENDINGS):
        keys["geoid"] = options.text("file-geoidfile")
    layout = _layout(options, has_geoid="geoid" in keys)
    every_epoch = options.choice("out-solstatic", ("all", "single"), "all") == "all"
    max_sd_m = options.number("out-maxsolstd", 0, 0, 1e9) or np.inf
    ignored = [Finding("rtklib-option", setting=key) for key in options.left]
    findings = [Finding("rtklib-ignored", names=ignored)] if ignored else []
    if layout is None and "geoid" not in keys:
        findings.append(Finding("rtklib-nmea-ellipsoidal"))
    settings = Settings().updated(keys | antennas)
    return Translation(settings, layout, every_epoch, above_header_m, max_sd_m, tuple(findings))


def _method(options: Options) -> dict[str, Any]:
    typed = options.text("pos1-posmode").lower() or "kinematic"
    if (mode := _MODES.get(typed)) is None:
        raise UsageError(Finding("rtklib-mode-lacking", setting="pos1-posmode", typed=typed))
    fix = options.text("pos2-armode").lower() not in ("off", "0")
    if re.fullmatch(r"0*\.?0*", options.left.get("pos2-arthres", "3")):
        fix = not options.text("pos2-arthres")
    if options.left.get("pos1-soltype", "").startswith(("c", "2", "3")):  # combined, as every solution is here
        options.text("pos1-soltype")
    if mode == "moving base":
        return {"moving_base": True, "length": options.number("pos2-baselen", 0, 0, 1000) or None, "fix": fix}
    return {"mode": mode, "fix": fix}


def _selection(options: Options) -> dict[str, Any]:
    """SBAS and NavIC are never used, so it changes nothing to name them."""
    systems = options.text("pos1-navsys")
    if systems.isdecimal():
        systems = "".join(letter for letter, bit in _SYSTEM_BITS.items() if int(systems) & bit) or systems
    # A bare number is a GPS satellite, or one of SBAS from 120 on. A plus asks for one that is unhealthy
    names = (
        f"G{name}" if name.isdecimal() and len(name) < 3 else name for name in options.text("pos1-exclsats").split()
    )
    return {
        "systems": re.sub("[IS,]", "", systems) or systems or SYSTEMS,
        "exclude": [name for name in names if not re.match(r"[+IS\d]", name)],
        "elevation_mask": options.text("pos1-elmask") or None,
        "start": _moment(options.text("start"), unsaid=0),
        "end": _moment(options.text("end"), unsaid=59),
        "interval": options.number("interval", 0, 0, 86_400) or None,
    }


def _moment(typed: str, unsaid: int) -> str | None:
    """RTKLIB also takes `0:0:0`, `10:30` and `24:00:00`. What is no such time is left for the setting to refuse."""
    with suppress(ValueError, OverflowError):
        day, clock = typed.split()
        hours, minutes, seconds, *_ = *map(float, clock.split(":")), unsaid, unsaid
        since_midnight = timedelta(hours=hours, minutes=minutes, seconds=seconds)
        return (datetime.strptime(day, "%Y/%m/%d") + since_midnight).isoformat()
    return typed or None


def _base_position(options: Options) -> dict[str, Any]:
    position = [options.text(f"ant2-pos{number}") for number in (1, 2, 3)]
    sources = ("llh", "xyz", "single", "posfile", "rinexhead", "rtcm", "raw")
    source = options.choice("ant2-postype", sources, "llh" if any(position) else "single")
    if source == "posfile":
        raise UsageError(Finding("rtklib-position-file", setting="ant2-postype"))
    return {f"base_{source}": position} if source in ("llh", "xyz") else {}


def _antenna(options: Options, prefix: str, role: str) -> dict[str, Any]:
    """RTKLIB takes a header's antenna and height only where the type is `*`, and then no others."""
    name = options.text(f"{prefix}-anttype")
    if name == "*":
        return {f"{role}_height": None}
    for key in (f"{prefix}-antdele", f"{prefix}-antdeln"):
        if options.number(key, 0, -100, 100):
            raise UsageError(Finding("rtklib-eccentric-antenna", setting=key, prefix=prefix))
    return {f"{role}_height": options.number(f"{prefix}-antdelu", 0, -100, 100), f"{role}_antenna": name or None}


def _layout(options: Options, has_geoid: bool) -> pos.Layout | None:
    coordinates = options.choice("out-solformat", ("llh", "xyz", "enu", "nmea"), "llh")
    in_seconds = options.choice("out-degform", ("deg", "dms"), "deg") == "dms"
    on_geoid = options.choice("out-height", ("ellipsoidal", "geodetic"), "ellipsoidal") == "geodetic"
    if on_geoid and coordinates == "llh" and not has_geoid:
        raise UsageError(Finding("rtklib-geoid-lacking", setting="out-height"))
    layout = pos.Layout(
        coordinates="dms" if in_seconds and coordinates == "llh" else coordinates,
        height="orthometric_height_m" if on_geoid and coordinates == "llh" else "height_m",
        time_system=options.choice("out-timesys", ("gpst", "utc", "jst"), "gpst").upper(),
        calendar=options.choice("out-timeform", ("tow", "hms"), "hms") == "hms",
        time_decimals=min(int(options.number("out-timendec", 3, 0, 20)), 9),
        separator=options.text("out-fieldsep").replace("\\t", "\t") or " ",
        header=options.choice("out-outhead", _SWITCH, "on") == "on",
        velocity=options.choice("out-outvel", _SWITCH, "off") == "on" and coordinates != "enu",
    )
    return None if coordinates == "nmea" else layout


def solve(names: Sequence[str], asked: Translation, output: Path, progress: Progress) -> Solution:
    """Files come in any order. The first with observations is the rover's, and the second the base's."""
    unread = [name for name in names if _UNREAD_ENDING.fullmatch(name)]
    observed = [name for name in names if name not in unread and _has_observations(name)]
    if len(observed) != 2:
        raise UsageError(Finding("rtklib-receivers", count=len(observed), names=names))
    if keyword := _NAME_KEYWORD.search(str(output)):
        raise UsageError(Finding("rtklib-name-keyword", output, setting="output", keyword=keyword[0]))
    check_single_file(output, "output", find_files([name for name in names if name not in unread]))
    orbits = [name for name in names if name not in observed + unread]
    settings, unapplied = _with_header_heights(asked, *observed)
    solution = run_job(observed[0], observed[1], orbits, settings, None, progress)
    check_single_file(output, "output", [Path(file["path"]) for file in solution.summary["inputs"]])
    written = _as_asked(solution, asked)
    for path, write in _writers(written, asked.layout, output).items():
        write_single_file(path, write, "output")
    findings = [*map(Finding.from_data, solution.summary["findings"]), *unapplied, *asked.findings, *written.findings]
    findings += [Finding("rtklib-files-unread", names=unread)] if unread else []
    return replace(solution, findings=tuple(findings))


def _has_observations(name: str) -> bool:
    kinds = (document.kind for path in find_files(name) for document in documents_in(path, ()))
    return any(kind not in (Kind.NAVIGATION, Kind.SP3) for kind in kinds)


def _with_header_heights(asked: Translation, rover: str, base: str) -> tuple[Settings, list[Finding]]:
    """The base's counts where its position is the header's too. Any other that no height replaces is named."""
    settings, ends = asked.settings, {"ant1": (rover, asked.settings.rover_height_m)}
    if asked.above_header_m is not None:
        height_m = asked.above_header_m + _header_height_m(base) if asked.above_header_m else None
        settings = replace(settings, base_height_m=height_m)
    else:
        ends["ant2"] = base, settings.base_height_m
    return settings, [
        Finding("rtklib-height-unapplied", name, height_m=header_m, prefix=prefix)
        for prefix, (name, given_m) in ends.items()
        if given_m == 0 and (header_m := _header_height_m(name))
    ]


def _header_height_m(name: str) -> float:
    wanted = (Kind.OBSERVATION,)
    documents = (each for path in find_files(name) for each in documents_in(path, wanted, in_parts=True))
    return next((read_header(each)[0].offset_enu_m[2] for each in documents if each.kind in wanted), 0.0)


def _writers(solution: Solution, layout: pos.Layout | None, output: Path) -> dict[Path, Callable[[Path], None]]:
    if layout is None:
        return {output: partial(nmea.write_nmea, solution)}
    writers: dict[Path, Callable[[Path], None]] = {output: partial(pos.write_pos, solution, layout=layout)}
    if "events" in solution.tables and not (output.exists() and not output.is_file()):  # under RTKLIB-EX's name
        writers[output.with_name(f"{output.stem}_events.pos")] = partial(pos.write_events_pos, solution, layout=layout)
    return writers


def _as_asked(solution: Solution, asked: Translation) -> Solution:
    tables, summary = dict(solution.tables), dict(solution.summary)
    positions = tables["positions"]
    if asked.every_epoch and summary["mode"] == "static":
        times = np.unique(tables["measurements"]["time_gpst"])
        occupation = np.searchsorted(positions["time_gpst"], times, side="right") - 1
        ends_ns = from_datetime([vector["end_gpst"] for vector in summary["vectors"]])
        within = (occupation >= 0) & (from_datetime(times) <= ends_ns[occupation] + 1_000_000)  # it is given in ms
        positions = rows_of(positions, occupation[within]) | {"time_gpst": times[within]}
    too_weak = np.max([positions[f"sd_{axis}_m"] for axis in AXES], axis=0) > asked.max_sd_m
    tables["positions"] = rows_of(positions, ~too_weak)
    left_out = Finding("rtklib-rows-left-out", setting="out-maxsolstd", count=too_weak.sum())
    if asked.above_header_m is not None:
        base = summary["base"]
        lift_m = base["antenna_height_m"] - asked.above_header_m
        place = base["lat_deg"], base["lon_deg"], base["height_m"] + lift_m
        summary["base"] = base | {"height_m": place[2], "xyz_m": cartesian(*place)}
        for name in tables.keys() & {"positions", "events"}:
            tables[name] = tables[name] | {"up_m": tables[name]["up_m"] - lift_m}
    return Solution(tables, summary, (left_out,) if too_weak.any() else ())
