"""A campaign's stations as points to hand on, from its tables and its summary alone."""

from collections.abc import Iterator, Mapping

import numpy as np

from gnss_huber.core.solution import Summary, Table
from gnss_huber.outputs.points.bounds import CIRCLE_95, MAX_POLE_M
from gnss_huber.outputs.points.point_list import CONTROL, PointList
from gnss_huber.outputs.points.reservations import of_coordinates
from gnss_huber.outputs.report.words import count, listing

STAGES = {"minimally_constrained": "Minimally constrained", "constrained": "Constrained"}
_DOUBTS = {"flagged": "does not fit", "suspect": "may be wrong", "differs": "differs"}
_MAX_NOISE_SCALE = 1.5  # version 0.1 scaled the noise without a test, which beyond this may hide blunders


def station_list(tables: Mapping[str, Table], summary: Summary) -> PointList:
    """A folder of version 0.1 has no table of control, no χ² test and no description of its grid."""
    stations, occupations, settings = tables["stations"], tables["occupations"], summary["settings"]
    suspects = occupations["station"][occupations["status"] == "suspect"]
    doubts = dict.fromkeys(
        np.setdiff1d(suspects, stations["station"][stations["status"] == CONTROL]).tolist(), _DOUBTS["suspect"]
    )
    doubts |= dict.fromkeys(stations["station"][stations["status"] == "moving"].tolist(), "moves")
    if control := tables.get("control"):
        known = zip(control["station"].tolist(), control["status"].tolist(), strict=True)
        doubts |= {name: _DOUBTS[status] for name, status in known if status in _DOUBTS}
    gap_m2 = (stations["ellipse_major_m"] ** 2 - stations["ellipse_minor_m"] ** 2) / CIRCLE_95**2
    points = stations | {
        "point": stations["station"],
        "cov_east_north_m2": np.nan_to_num(gap_m2 * np.sin(2 * np.radians(stations["ellipse_azimuth_deg"])) / 2),
        "visits": stations["occupations"],
        "doubt": np.array([doubts.get(name, "") for name in stations["station"].tolist()]),
    }
    first, last = np.datetime_as_string([occupations["start_gpst"].min(), occupations["end_gpst"].max()], unit="ms")
    geoid = {"geoid": {"file": settings["geoid"]}} if settings["geoid"] else {}  # 0.2 has only the setting
    return PointList(
        points,
        geoid | summary,
        (str(first), str(last)),
        basis=dict(_basis(tables, summary)),
        reservations=tuple(reservations(tables, summary)),
    )


def reservations(tables: Mapping[str, Table], summary: Summary) -> Iterator[str]:
    adjustment, loops = summary["adjustment"], tables["loops"]
    if flags := summary["flags"]:
        yield f"The checks raised {count(len(flags), 'flag')}."
    elif any(adjustment.get(stage, {}).get("passes") is False for stage in STAGES):
        yield "The χ² test fails: the residuals are larger than the stated noise allows."
    elif "constrained" not in adjustment and (scale := _largest_scale(adjustment)) > _MAX_NOISE_SCALE:
        yield f"The noise was scaled up {scale:.1f} times, which may hide blunders. Run the campaign again."
    if ((loops["kind"] == "within session") & (loops["status"] == "open")).any():
        yield "The vectors of one session disagree."
    occupations, tolerance_m = tables["occupations"], summary["settings"].get("tolerance") or (0.0, 0.0)
    assumed = (occupations.get("antenna_height_source", "") == "assumed") & (occupations["status"] != "unused")
    if assumed.any() and tolerance_m[1] < MAX_POLE_M:
        yield f"An antenna height is not known at {listing(np.unique(occupations['station'][assumed]).tolist())}."
    grid = summary.get("grid", {})
    yield from of_coordinates(summary, bool(grid) and grid.get("holds_the_control", True))
    if bare := grid.get("bare_heights"):
        yield f"The height of {listing(bare)} was typed with no unit in a grid in feet, and was taken for metres."
    if summary["failures"]:
        yield f"The run had {count(len(summary['failures']), 'failure')}."


def chi_square_text(stage: Summary) -> str:
    """Of one adjustment's χ² test."""
    if stage["passes"] is None:
        return "no redundancy to test"
    text = f"χ² {stage['chi_square']:.1f} {_outcome(stage)}"
    rest = stage["without_blunders"]
    if rest["passes"] is not None and rest["degrees_of_freedom"] < stage["degrees_of_freedom"]:
        text += f"; without what is flagged, {rest['chi_square']:.1f} {_outcome(rest)}"
    return text


def _outcome(test: Summary) -> str:
    verdict = "passes" if test["passes"] else "fails"
    return f"{verdict} (limit {test['limit']:.1f}, redundancy {test['degrees_of_freedom']})"


def _largest_scale(adjustment: Summary) -> float:
    return max(adjustment["scale_horizontal"], adjustment["scale_up"]) * max(1.0, adjustment["unit_sd"] or 0.0)


def _basis(tables: Mapping[str, Table], summary: Summary) -> Iterator[tuple[str, str]]:
    stations, adjustment = tables["stations"], summary["adjustment"]
    if "control" not in tables:
        yield "Control", f"{listing(stations['station'][stations['status'] == CONTROL].tolist())} fixed."
        if crs := summary["settings"]["crs"]:
            yield "Grid", f"{crs}. Its datum shift was not recorded."
        return
    control, roles = tables["control"], dict[str, list[str]]()
    for name, across, up in zip(*(control[key].tolist() for key in ("station", "horizontal", "height")), strict=True):
        parts = [(across, " horizontally"), (up, " in height")] if across != up else [(up, "")]
        role = " and ".join(use + side for use, side in parts if use in ("fixed", "weighted")) or "as a check"
        roles.setdefault(role, []).append(name)
    yield "Control", "; ".join(f"{listing(names)} {role}" for role, names in roles.items()) + "."
    yield "Tests", " ".join(f"{title}: {chi_square_text(adjustment[key])}." for key, title in STAGES.items())
