"""The points of a static baseline: the visits to each name compared and combined, and what a surveyor would check."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats, grouped
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import AXES, enu_axes
from gnss_huber.core.solution import Solution, Summary, Table
from gnss_huber.outputs.points import reservations
from gnss_huber.outputs.points.bounds import LINE_95, MAX_POLE_M
from gnss_huber.outputs.points.point_list import PointList
from gnss_huber.outputs.tables import enu_of, rows_of, xyz_of
from gnss_huber.settings.parsing.scalars import FOOT_M

APART_SD = 3.5  # two visits to one place differ by more, on one of three axes, once in 700 times
CENTRING_M = 0.005  # standard deviation of setting a pole on a mark, and of its height
_COORDINATES = ("x_m", "y_m", "z_m", "lat_deg", "lon_deg", "height_", "easting_", "northing_", "ortho", "site_")
LIKELY_HEIGHTS_M = (-0.1, MAX_POLE_M)  # a reference point may lie just under a pillar's mark


def point_list(solution: Solution) -> PointList:
    summary, base = solution.summary, solution.summary["base"]
    return PointList(
        combine_visits(solution.tables["positions"], summary.get("field_book", {}).get("unsolved", ())),
        summary,
        (summary["span"]["start_gpst"], summary["span"]["end_gpst"]),
        base | {"point": base["marker"]} | dict(zip(("x_m", "y_m", "z_m"), base["xyz_m"], strict=True)),
        reservations=tuple(reservations.of_baseline(summary)),
    )


def combine_visits(positions: Table, unsolved: tuple[str, ...] = ()) -> Table:
    """A row for each name, in the order of the first visits. Those in `unsolved` come last, with no position."""
    names = positions["point"].tolist()
    sound, rows = positions.get("doubt", np.array("")) == "", []
    for name in dict.fromkeys(names):
        visits = positions["point"] == name
        visits = visits & sound if (visits & sound).any() else visits  # a sound visit makes up for a spoilt one
        rows.append(_combined(rows_of(positions, visits)))
    empty = {column: "" if isinstance(value, str) else np.nan for column, value in rows[0].items()}
    lacking = {"status": "unsolved", "visits": 0, "doubt": "no data"}
    rows += [empty | lacking | {"point": name} for name in dict.fromkeys(unsolved) if name not in names]
    return {column: np.array([row[column] for row in rows]) for column in rows[0]}


def revisit_warnings(positions: Table) -> list[Finding]:
    points = combine_visits(positions)
    return [
        Finding(
            "visits-differ",
            point=points["point"][row],
            horizontal_m=points["spread_horizontal_m"][row],
            up_m=points["spread_up_m"][row],
        )
        for row in np.flatnonzero(np.char.startswith(points["doubt"], "visits differ"))
    ]


def _combined(visits: Table) -> dict[str, Any]:
    """The weighted mean. Visits of one session share most of their errors, so it is no surer than they are."""
    xyz_m = xyz_of(visits)
    sd_m = enu_of(visits, "sd_{}_m").clip(min=1e-6)
    weight = 1 / (sd_m**2).sum(axis=1)
    weight /= weight.sum()
    offset_m = (xyz_m - weight @ xyz_m) @ enu_axes(xyz_m[0]).T
    between_m = np.abs(offset_m[:, None] - offset_m)
    variance_m2 = sd_m**2 + CENTRING_M**2
    apart = bool((between_m > APART_SD * np.sqrt(variance_m2[:, None] + variance_m2)).any())
    # Where the visits disagree, any of them may be the right one, so the bounds reach them all
    mean_sd_m = np.maximum(weight @ sd_m, apart * np.abs(offset_m).max(axis=0) / LINE_95)
    covariances_m2 = {}
    for one, other in combinations(range(3), 2):
        name = f"cov_{AXES[one]}_{AXES[other]}_m2"
        correlation = 0.0 if apart else weight @ (visits[name] / sd_m[:, one] / sd_m[:, other])
        covariances_m2[name] = correlation * mean_sd_m[one] * mean_sd_m[other]
    several = len(weight) > 1
    notes = [*["visits differ"] * apart, *visits.get("doubt", ())]
    return {
        "point": str(visits["point"][0]),
        "description": next((str(text) for text in visits.get("description", ()) if text), ""),
        **{name: _mean(name, values, weight) for name, values in visits.items() if name.startswith(_COORDINATES)},
        **{f"sd_{axis}_m": sd for axis, sd in zip(AXES, mean_sd_m, strict=True)},
        **covariances_m2,
        "status": str(visits["status"][np.argmax(weight)]),
        "visits": len(weight),
        "spread_horizontal_m": np.hypot(between_m[..., 0], between_m[..., 1]).max() if several else np.nan,
        "spread_up_m": between_m[..., 2].max() if several else np.nan,
        "doubt": "; ".join(dict.fromkeys(filter(None, notes))),
    }


def _mean(name: str, values: Floats, weight: Floats) -> float:
    steps = values - values[0]
    return float(values[0] + weight @ ((steps + 180) % 360 - 180 if name == "lon_deg" else steps))


def with_remarks(solution: Solution) -> Solution:
    summary, positions = solution.summary, solution.tables["positions"]
    vectors, warnings = summary["vectors"], [*solution.findings, *_height_warnings(summary)]
    if vectors:
        doubts = zip(vectors, positions.get("doubt", [""] * len(vectors)), strict=True)
        positions = positions | {
            "doubt": np.array(["rover moved" if each.get("moved_m") else doubt for each, doubt in doubts])
        }
        warnings += revisit_warnings(positions)
    if vectors and (grid := summary.get("grid")):
        steps = [
            values - summary["base"][name]
            for name, values in positions.items()
            if name.startswith(("easting", "northing"))
        ]
        distances_m = (grid["unit_m"] * np.hypot(*steps)).tolist()
        vectors = [vector | {"grid_distance_m": each} for vector, each in zip(vectors, distances_m, strict=True)]
    return Solution(solution.tables | {"positions": positions}, summary | {"vectors": vectors}, tuple(warnings))


def _height_warnings(summary: Summary) -> Iterator[Finding]:
    places = grouped((round(vector["antenna_height_m"], 4), vector["point"]) for vector in summary["vectors"])
    heights_m = [(Finding("height-of-base"), summary["base"]["antenna_height_m"])]
    if len(places) > 1:
        heights_m += [(Finding("height-at", names=names), height_m) for height_m, names in places.items()]
    else:
        heights_m.append((Finding("height-of-rover"), next(iter(places), summary["rover"]["antenna_height_m"])))
    for subject, height_m in heights_m:
        if height_m < LIKELY_HEIGHTS_M[0]:
            yield Finding("antenna-under-marker", subject=subject, height_m=height_m)
        elif height_m > LIKELY_HEIGHTS_M[1]:
            yield Finding("antenna-too-high", subject=subject, height_m=height_m, if_feet_m=height_m * FOOT_M)
