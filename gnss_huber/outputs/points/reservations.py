"""What keeps all points from passing, whatever their bounds: shared errors that could exceed the tolerance."""

from collections.abc import Iterator
from math import hypot

from gnss_huber.core.solution import Summary
from gnss_huber.outputs.points.bounds import MAX_POLE_M, SURVEY_GRADE_M

MAX_BASE_SHIFT_M = 10.0  # of all a field book's positions, from a base that took its own code solution in the field
_MAX_CODE_ERROR_M = 15.0  # of a base's own code solution, under trees too


def of_baseline(summary: Summary) -> Iterator[str]:
    settings, base, up_m = summary["settings"], summary["base"], _tolerance_m(summary)[1]
    if not summary.get("site", {}).get("anchored"):
        if base["source"] != "given":
            yield "The base's coordinates were not given, so all coordinates may share an error of metres."
        elif any(each["code"] == "base-position-off" for each in summary.get("findings", ())):
            yield "The base's own measurements contradict the position that was given."
        if inherited := base.get("earlier", {}).get("reservations"):
            yield f"The base is from a job with reservations: {' '.join(inherited)}"
        # The base's own code solution rules out the reading in feet where that is far enough off
        if_feet_m, off_m = abs(base.get("lower_if_feet_m", 0.0)), base["code_solution_distance_m"]
        if if_feet_m > up_m and (off_m is None or if_feet_m < off_m + _MAX_CODE_ERROR_M):
            yield "The base's height was typed with no unit in a grid in feet, and was taken for metres."
    yield from of_coordinates(summary, is_known_in_grid=bool(settings.get("base_grid")))
    for role in ("base", "rover") if summary["mode"] == "static" else ("base",):  # a track may be the antenna's own
        if summary[role]["antenna_height_source"] == "assumed" and up_m < MAX_POLE_M:
            yield f"The {role}'s antenna height is not known, so all heights may be wrong by it."
    if (shift_m := hypot(*summary.get("field_book", {}).get("shift_enu_m", (0, 0))[:2])) > MAX_BASE_SHIFT_M:
        yield f"All points lie {shift_m:.0f} m from the book's own positions, as they may if its clock is wrong."
    if not summary["solver"]["converged"]:
        yield "The solver stopped before it had converged, so treat the result as provisional."


def of_coordinates(summary: Summary, is_known_in_grid: bool) -> Iterator[str]:
    """Of the chain's steps. A known point that was typed in the grid came the same way, so their errors cancel."""
    site, tolerance_m = summary.get("site", {}), summary["settings"].get("tolerance")
    yield from site.get("reservations", ())
    limits = zip(site.get("accuracy_m", ()), tolerance_m or SURVEY_GRADE_M, ("horizontally", "in height"), strict=False)
    for accuracy_m, limit_m, axis in limits:
        if (accuracy_m or 0) > limit_m:
            yield f"The fit to the site's marks is good to {accuracy_m:.3f} m only {axis}."
    if is_known_in_grid or site.get("anchored"):
        return
    frame, geoid = summary.get("frame", {}), summary.get("geoid", {})
    shift, change = summary.get("grid", {}).get("datum_shift"), frame.get("change")
    if tolerance_m and shift and (shift["accuracy_m"] or 0) > tolerance_m[0]:
        yield f"The datum shift is good to {shift['accuracy_m']:g} m only, which a base given in the grid avoids."
    if change and change["accuracy_m"] is None:
        yield "The change of frame states no accuracy."
    elif change and change["accuracy_m"] > min(tolerance_m or SURVEY_GRADE_M):
        yield f"The change of frame is good to {change['accuracy_m']:g} m only."
    if frame.get("asked_epoch") not in (None, frame.get("epoch")):
        yield f"The coordinates are for {frame['epoch']}, and not for {frame['asked_epoch']} as was asked."
    if geoid.get("frame_error_m", 0.0) > _tolerance_m(summary)[1]:
        yield f"The geoid is one for {geoid['frame']}, whose heights differ by {geoid['frame_error_m']:.3f} m."


def _tolerance_m(summary: Summary) -> tuple[float, float]:
    return summary["settings"].get("tolerance") or (0.0, 0.0)
