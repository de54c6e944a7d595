"""Whether the base stood where it is said to be, by its own code solution, or the two files are exchanged."""

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.frames import enu_axes
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.checks.base_position import REMEDY
from gnss_huber.estimation.checks.findings import Finding, length_text
from gnss_huber.estimation.checks.screening.own_solution import CODE_SD_M, FAULTY_SD, OwnSolution
from gnss_huber.estimation.checks.screening.raim import clock_columns, fit_excluding
from gnss_huber.estimation.checks.typing_slips import ToGrid, in_typed_terms
from gnss_huber.model.differencing.lookup import any_code_m

SAMPLES = 120
DOUBTFUL_M = 30.0  # a code solution is good to ten metres or so, on one band in a strong ionosphere too
DOUBTFUL_HEIGHT_M = 12.0  # free of the ionosphere, and with satellites to spare
OPEN_SKY_SD = 0.7  # the most that code scatters there. Under trees the height is worse in proportion
SPARE_SATELLITES = 3
IMPOSSIBLE_M = 1000.0
GEOID_M = 110.0  # the farthest that sea level lies from the ellipsoid
HEADER_AT_M = 1.5
NO_SLIP = "Look for a mistyped digit or sign, and check that the rover's file comes first."
SEA_LEVEL = (
    "A height above sea level differs so from the ellipsoidal one: add the geoid's undulation, or use --base-grid with "
    "--geoid."
)


def judge_base_position(base: OwnSolution, said_m: Floats, data: BaselineData, to_grid: ToGrid | None) -> list[Finding]:
    if not base.sound.any():
        return []
    own_m, spare, two_bands = _marker_m(base, data.settings.base_height_m)
    east_m, north_m, up_m = enu_axes(own_m) @ (said_m - own_m)
    level_m, distance_m = float(np.hypot(east_m, north_m)), float(np.linalg.norm(said_m - own_m))
    # The ionosphere only ever lifts a code solution.
    height_tells = spare >= SPARE_SATELLITES and (two_bands or up_m > 0)
    roughness = max(1.0, float(np.median(base.fit.scatter[base.sound])) / OPEN_SKY_SD)
    if distance_m <= DOUBTFUL_M and not (height_tells and abs(up_m) > DOUBTFUL_HEIGHT_M * roughness):
        return []
    name, given = base.observations.name, data.base_xyz_m is not None
    start = (
        f"The base position {'that was given' if given else f'in the header of {name}'} is {length_text(distance_m)}"
    )
    terms = in_typed_terms(said_m, own_m, data.settings, to_grid)
    slip = terms.likely_slip() if given else ""
    if distance_m > IMPOSSIBLE_M:
        raise GnssHuberError(
            f"{start} from where the measurements put the base.\n  position       {terms.text(terms.typed)}\n"
            f"  code solution  {terms.text(terms.measured)}  (of {name}, good to some metres)\n"
            f"{slip or NO_SLIP} {REMEDY}"
        )
    advice = slip or "Check its digits and its datum."
    if level_m < min(DOUBTFUL_M, abs(up_m)):
        cause = SEA_LEVEL if abs(up_m) <= GEOID_M and "feet" not in slip else advice
        advice = f"It is right on the map but {abs(up_m):.0f} m too {'high' if up_m > 0 else 'low'}. {cause}"
    return [
        Finding(f"{start} from where the base's own measurements put it, at {terms.text(terms.measured)}. {advice}")
    ]


def judge_roles(rover: OwnSolution, base: OwnSolution, given_m: Floats) -> list[Finding]:
    """On a line too short for the code to tell, only the headers can."""
    if not rover.sound.any() or not base.sound.any():
        return []
    first, second = rover.observations, base.observations
    rover_m = np.percentile(np.linalg.norm(rover.position_m[rover.sound] - given_m, axis=1), 80)
    base_m = float(np.median(np.linalg.norm(base.position_m[base.sound] - given_m, axis=1)))
    if rover_m > DOUBTFUL_M:
        return []
    if base_m > 3 * DOUBTFUL_M:
        raise GnssHuberError(
            f"The base position that was given is where {first.name} stood, {length_text(base_m)} from "
            f"{second.name}, as if the two were exchanged.\n"
            "Check which station it is of, and check that the rover's file comes first."
        )
    if first.header_xyz_m is None or second.header_xyz_m is None:
        return []
    near_m, far_m = (float(np.linalg.norm(given_m - each.header_xyz_m)) for each in (first, second))
    if near_m > HEADER_AT_M or far_m < 2 * near_m + 0.5:
        return []
    warning = (
        f"The base position that was given is {length_text(near_m)} from the one in the header of {first.name}, but "
        f"{length_text(far_m)} from that of {second.name}, as if the two were exchanged. Check which station it is of, "
        "and check that the rover's file comes first."
    )
    return [Finding(warning)]


def _marker_m(base: OwnSolution, height_m: float | None) -> tuple[Floats, float, bool]:
    """The median code solution, its usual redundancy, and whether most of it is free of the ionosphere."""
    chosen = base.sound & (np.cumsum(base.sound) % (base.sound.sum() // SAMPLES + 1) == 0)
    rows = np.flatnonzero(chosen[base.epoch])
    epoch, satellite = (np.cumsum(chosen) - 1)[base.epoch[rows]], base.satellite[rows]
    single_m, combined_m = (
        any_code_m(base.observations, base.epochs[base.epoch[rows]], satellite, ionosphere_free=free)
        for free in (False, True)
    )
    design = np.column_stack([-base.unit[rows], clock_columns(satellite)])
    sd_m = CODE_SD_M / base.sine[rows]
    fit = fit_excluding(
        epoch, int(chosen.sum()), design, base.fit.residual[rows] + combined_m - single_m, sd_m, FAULTY_SD
    )
    antenna_m = np.median(base.position_m[chosen] + fit.value[:, :3], axis=0)
    offset_enu_m = np.array(base.observations.setups[0].offset_enu_m)
    offset_enu_m[2] = offset_enu_m[2] if height_m is None else height_m
    marker_m = antenna_m - offset_enu_m @ enu_axes(antenna_m)
    return marker_m, float(np.median(fit.redundancy)), bool(np.mean(combined_m != single_m) > 0.7)
