"""The tables that a campaign writes. docs/campaign.md explains each column."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats, grouped
from gnss_huber.core.frames import AXES, enu_axes, geodetic
from gnss_huber.core.solution import Table
from gnss_huber.core.times import DAY_NS, to_datetime
from gnss_huber.core.wording import list_text
from gnss_huber.jobs.campaign.network.links import Link
from gnss_huber.jobs.campaign.network.loops import Loop
from gnss_huber.jobs.campaign.outcome import messages
from gnss_huber.jobs.campaign.outcome.messages import Survey
from gnss_huber.jobs.campaign.planning.control import NO_AXES, KnownPoint
from gnss_huber.jobs.campaign.planning.occupations import Occupation
from gnss_huber.jobs.campaign.planning.plan import Pair
from gnss_huber.jobs.campaign.wording import words
from gnss_huber.outputs.points.bounds import CIRCLE_95

Row = dict[str, Any]
Flags = Mapping[Link, tuple[str, str]]  # the status and the note of each link that is blamed


def _enu(pattern: str) -> tuple[str, ...]:
    return tuple(pattern.format(axis) for axis in AXES)


COLUMNS = {
    "stations": (
        *("station", "x_m", "y_m", "z_m", "lat_deg", "lon_deg", "height_m", *_enu("sd_{}_m")),
        *("ellipse_major_m", "ellipse_minor_m", "ellipse_azimuth_deg", "status", "occupations", "days"),
        *(*_enu("repeatability_{}_m"), "note"),
    ),
    "control": (
        *("station", "horizontal", "height", "sd_horizontal_m", "sd_up_m"),
        *(*_enu("minimal_{}_m"), *_enu("constrained_{}_m"), "status", "note"),
    ),
    "baselines": (
        *("from", "to", "session", "start_gpst", "end_gpst", "status", "use", "dx_m", "dy_m", "dz_m", "length_m"),
        *(*_enu("sd_{}_m"), *(f"cov_{pair}_m2" for pair in ("xx", "xy", "xz", "yy", "yz", "zz"))),
        *(*_enu("residual_{}_m"), "base", "epochs", "outliers", "note", "pdop", "rms_m"),
    ),
    "loops": (
        *("loop", "stations", "sessions", "kind", "vectors", "length_m", *_enu("misclosure_{}_m"), "misclosure_m"),
        *("misclosure_ppm", *_enu("sd_{}_m"), "status"),
    ),
    "occupations": (
        *("station", "session", "start_gpst", "end_gpst", "files", "antenna", "antenna_height_m"),
        *("antenna_height_source", *_enu("offset_{}_m"), "status", "note"),
    ),
}
_TEXT = {"station", "stations", "sessions", "from", "to", "base", "status", "use", "kind", "files", "antenna", "note"}
_TEXT |= {"antenna_height_source", "horizontal", "height"}
_COUNTS = {"session", "occupations", "days", "epochs", "outliers", "loop", "vectors"}

# By whether a known point is control horizontally, and in height
_ROLES = {(1, 1): "control", (1, 0): "horizontal control", (0, 1): "height control", (0, 0): "check point"}


def make_tables(survey: Survey) -> dict[str, Table]:
    flags = {
        link: ("flagged" if blunder.is_identified else "suspect", words(messages.blunder_flag(blunder)))
        for blunder in survey.adjustment.blunders
        for link in blunder.links
    }
    loops = (_loop(survey, number, loop) for number, loop in enumerate(survey.loops, 1))
    return {
        "stations": table_of(COLUMNS["stations"], _stations(survey, flags)),
        "control": table_of(COLUMNS["control"], _control(survey, flags)),
        "baselines": table_of(COLUMNS["baselines"], _baselines(survey, flags)),
        "loops": table_of(COLUMNS["loops"], loops),
        "occupations": table_of(COLUMNS["occupations"], _occupations(survey, flags)),
    }


def table_of(columns: Iterable[str], rows: Iterable[Row]) -> Table:
    """What a row lacks is left empty. Counts are text, which can be empty too."""
    listed, table = list(rows), {}
    for column in columns:
        if column in _TEXT | _COUNTS:
            table[column] = np.array([" ".join(str(row.get(column, "")).split()) for row in listed], dtype=str)
        elif column.endswith("_gpst"):
            table[column] = np.array([row.get(column, "NaT") for row in listed], dtype="datetime64[ns]")
        else:
            table[column] = np.array([row.get(column, np.nan) for row in listed], dtype=float)
    return table


def _named(names: Iterable[str], values: Iterable[Any]) -> Row:
    return dict(zip(names, values, strict=True))


def _stations(survey: Survey, flags: Flags) -> Iterable[Row]:
    adjustment, unchecked = survey.adjustment, messages.unchecked_stations(survey)
    moving, offsets_m = messages.moving_stations(survey), survey.offsets_m
    links = grouped((link.tail or link.head, link) for link in survey.network.links if link.kind != "vector")
    for name in survey.campaign.stations:
        if name not in adjustment.xyz_m:
            yield {"station": name, "status": "unsolved", "note": words(messages.unplaced_cause(survey, name))}
            continue
        xyz_m, covariance_m2, own = adjustment.xyz_m[name], adjustment.covariance_m2[name], links.get(name, [])
        variances_m2, directions = np.linalg.eigh(covariance_m2[:2, :2])
        setups = {link: link.head for link in own if isinstance(link.head, Occupation)}
        days, scatter_m = _daily_scatter_m({end: offsets_m[end] for link, end in setups.items() if link not in flags})
        status = "unchecked" if name in unchecked else "checked"
        status = "suspect" if any(flags[link][0] == "suspect" for link in own if link in flags) else status
        status = "moving" if name in moving else status
        notes = [words(moving[name])] if name in moving else [flags[link][1] for link in own if link in flags]
        yield {
            "station": name,
            **_named(("x_m", "y_m", "z_m", "lat_deg", "lon_deg", "height_m"), (*xyz_m, *geodetic(xyz_m))),
            **_named(_enu("sd_{}_m"), np.sqrt(np.diag(covariance_m2))),
            **_named(("ellipse_minor_m", "ellipse_major_m"), CIRCLE_95 * np.sqrt(variances_m2.clip(min=0))),
            "ellipse_azimuth_deg": np.degrees(np.arctan2(*directions[:, 1])) % 180 if variances_m2[1] else np.nan,
            "status": _ROLES[tuple(known.held[1:])] if (known := survey.campaign.known.get(name)) else status,
            "occupations": len(setups),
            "days": days,
            **_named(_enu("repeatability_{}_m"), scatter_m),
            "note": " ".join(dict.fromkeys(notes)),
        }


def _span(pair: Pair) -> Row:
    times = to_datetime([pair.first_ns, pair.last_ns])
    return _named(("from", "to", "start_gpst", "end_gpst"), (*pair.stations, *times))


def _baselines(survey: Survey, flags: Flags) -> list[Row]:
    network, adjusted_m = survey.network, survey.adjustment.xyz_m
    verdicts = {link.baseline.pair: verdict for link, verdict in flags.items() if link.baseline}
    rows = []
    for index, each in enumerate(survey.baselines):
        pair, vector = each.pair, each.record["vector"]
        covariance_m2 = np.array(vector["covariance_xyz_m2"])
        axes = enu_axes(np.add(each.record["base"]["xyz_m"], each.vector_m * (each.base is pair.one)))
        use, *note = verdicts.get(pair, ["adjusted" if index in network.independent else "check"])
        row = {
            **_span(pair),
            "session": network.session[pair.one],
            **{key: vector[key] for key in ("start_gpst", "end_gpst", "status", "length_m", "epochs")},
            "use": use if pair.one.station in adjusted_m else "unconnected",
            **_named(("dx_m", "dy_m", "dz_m"), each.vector_m),
            **_named(_enu("sd_{}_m"), np.sqrt(np.diag(axes @ covariance_m2 @ axes.T))),
            **{f"cov_{'xyz'[i]}{'xyz'[j]}_m2": value for (i, j), value in np.ndenumerate(covariance_m2)},
            **{key: vector[key] for key in ("pdop", "rms_m") if vector.get(key) is not None},
            "base": each.base.station,
            "outliers": each.record["measurements"]["outliers"],
            "note": " ".join([*note, *map(words, messages.baseline_warnings(survey, each))]),
        }
        if pair.one.station in adjusted_m:
            residual_m = each.vector_m - adjusted_m[pair.other.station] + adjusted_m[pair.one.station]
            row |= _named(_enu("residual_{}_m"), axes @ residual_m)
        rows.append(row)
    rows += [_span(pair) | {"status": "failed", "note": words(why)} for pair, why in survey.failed.items()]
    rows.sort(key=lambda row: (np.datetime64(row["start_gpst"], "m"), row["from"], row["to"]))
    missing = messages.never_together(survey).items()
    return rows + [{"from": one, "to": other, "status": "failed", "note": words(why)} for (one, other), why in missing]


def _loop(survey: Survey, number: int, loop: Loop) -> Row:
    misclosure_m, covariance_m2 = loop.misclosure_m(), loop.covariance_m2(survey.network, survey.adjustment.scale)
    vectors = [link for link, _ in loop.steps if link.baseline]
    length_m = sum(np.linalg.norm(link.observed_m) for link in vectors)
    legs = [link.baseline.pair.stations[::sign] for link, sign in loop.steps if link.baseline]
    first = next((place for place, leg in enumerate(legs) if leg[0] != legs[place - 1][1]), 0)  # at control, if any
    route = [legs[first][0], *(end for _, end in legs[first:] + legs[:first])]
    size_m = np.linalg.norm(misclosure_m[loop.rows])
    return {
        "loop": number,
        "stations": " > ".join(route),
        "sessions": " ".join(map(str, sorted({link.session for link in vectors}))),
        "kind": "within session" if not loop.independent else "between control" if loop.on_control else "independent",
        "vectors": len(vectors),
        "length_m": length_m,
        **_named(_enu("misclosure_{}_m"), misclosure_m),
        "misclosure_m": size_m,
        "misclosure_ppm": 1e6 * size_m / max(float(length_m), 1e-3),
        **_named(_enu("sd_{}_m"), np.where(loop.rows, np.sqrt(np.diag(covariance_m2)), np.nan)),
        "status": "closes" if loop.closes(survey.network, survey.adjustment.scale) else "open",
    }


def _occupations(survey: Survey, flags: Flags) -> Iterable[Row]:
    setups = {link.head: link for link in survey.network.links if link.kind == "setup"}
    for each in survey.occupations:
        in_file = "header" if each.height_known else "assumed"
        row = {
            "station": each.station,
            "session": survey.network.session.get(each, ""),
            **_named(("start_gpst", "end_gpst"), to_datetime([each.first_ns, each.last_ns])),
            "files": list_text(messages.file_names(each), 1),
            "antenna": each.antenna,
            "antenna_height_m": each.antenna_height_m,
            "antenna_height_source": "given" if each.given_height_m is not None else in_file,
            "status": "unused",
        }
        if link := setups.get(each):
            sound = "checked" if survey.adjustment.checked.get(link, NO_AXES).all() else "unchecked", ""
            row |= _named(_enu("offset_{}_m"), survey.offsets_m[each])
            row["status"], row["note"] = flags.get(link, sound)
        yield row


def _control(survey: Survey, flags: Flags) -> Iterable[Row]:
    """How each known point fits the network."""
    adjustment, differing = survey.adjustment, messages.differing_checks(survey)
    links = {link.head: link for link in survey.network.links if link.kind == "control"}
    for name, point in survey.campaign.known.items():
        row: dict[str, Any] = {"station": name, "horizontal": _use(point, 0), "height": _use(point, 2)}
        row["sd_horizontal_m"], row["sd_up_m"] = np.where(point.given, point.sd_m, np.nan)[1:]
        if name not in adjustment.misfit_m:
            yield row | {"status": "unsolved", "note": words(messages.unplaced_cause(survey, name))}
            continue
        for stage, misfits_m in (("minimal", adjustment.minimal_misfit_m), ("constrained", adjustment.misfit_m)):
            row |= _named(_enu(stage + "_{}_m"), np.where(point.given, misfits_m[name], np.nan))
        if link := links.get(name):
            row["status"], row["note"] = flags.get(link, ("fits" if link in adjustment.checked else "unchecked", ""))
        else:
            row["status"], row["note"] = ("differs", words(differing[name])) if name in differing else ("fits", "")
        yield row


def _use(point: KnownPoint, axis: int) -> str:
    if point.held[axis]:
        return "weighted" if point.sd_m[axis] else "fixed"
    return "" if not point.given[axis] else "unused" if point.held.any() else "check"


def _daily_scatter_m(offsets_m: dict[Occupation, Floats]) -> tuple[int, Floats]:
    """The number of GPS days of one station, and the standard deviation of their means. NaN for fewer than two."""
    days = grouped((occupation.middle_ns // DAY_NS, offset_m) for occupation, offset_m in offsets_m.items())
    if len(days) < 2:
        return len(days), np.full(3, np.nan)
    return len(days), np.std([np.mean(each, axis=0) for each in days.values()], axis=0, ddof=1)
