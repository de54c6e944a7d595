"""What a surveyor would check on a solved baseline: the antenna heights, the revisits and the grid distances."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gnss_huber.core.findings import Finding
from gnss_huber.core.solution import Solution
from gnss_huber.outputs.points.visits import revisit_warnings
from gnss_huber.settings.parsing.scalars import FOOT_M

LIKELY_HEIGHTS_M = (-0.1, 4.0)  # a reference point may lie just under a pillar's mark, and few poles reach higher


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


def _height_warnings(summary: dict[str, Any]) -> Iterator[Finding]:
    places: dict[float, list[str]] = {}
    for vector in summary["vectors"]:
        places.setdefault(round(vector["antenna_height_m"], 4), []).append(vector["point"])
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
